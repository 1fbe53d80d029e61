//! An SRV query for a name that the hub has never heard of.
//!
//! A mock device answers the hub's mDNS question after a pause, with its address added as real
//! ones do. Its delay, from the question's arrival to the sending of its answer, is measured each
//! time and taken off the time that the client waited.

use std::net::UdpSocket;
use std::thread::sleep;
use std::time::{Duration, SystemTime};

use hickory_proto::op::{Message, OpCode};

use crate::fleet::DEVICES;
use crate::queries::srv_questions;
use crate::race::Question;
use crate::report::{Report, Samples};
use crate::sockets::{self, millis_between};
use crate::subject::Subject;
use crate::support::mdns::{self, CACHE_FLUSH_IN};
use crate::support::{Host, link_zone};

const QUERIES: usize = 21;
const DEVICE_DELAY: Duration = Duration::from_millis(10);
/// Keeps clear of the hub's limit on mDNS queries a second.
const GAP: Duration = Duration::from_millis(350);

fn mdns_response(mut records: Question) -> Vec<u8> {
    records.answers.iter_mut().chain(&mut records.additionals).for_each(|record| record.dns_class = CACHE_FLUSH_IN);
    let mut message = Message::response(0, OpCode::Query);
    message.metadata.authoritative = true;
    message.add_answers(records.answers).add_additionals(records.additionals);
    message.to_vec().unwrap()
}

/// Returns the device's delay in milliseconds.
fn answer_once(device: &UdpSocket, instance: &[u8], response: &[u8]) -> f64 {
    loop {
        let (packet, asked) = sockets::receive(device).expect("the hub asks the link");
        if packet.windows(instance.len()).any(|bytes| bytes == instance) {
            sleep(DEVICE_DELAY);
            let answered = SystemTime::now();
            device.send_to(response, (mdns::GROUP_V4, mdns::PORT)).unwrap();
            return millis_between(asked, answered);
        }
    }
}

pub fn srv(report: &mut Report) {
    let subject = Subject::empty();
    let device_port = Host::new().plug("eth0", &subject.home.links[0]);
    let (device, client) = (sockets::join_mdns(&device_port), subject.query_socket());
    subject.usage().settle();

    let devices = &DEVICES[..QUERIES];
    let questions = srv_questions(devices, &link_zone(&subject.port().name));
    let responses = srv_questions(devices, "local").into_iter().map(mdns_response);
    let mut added = Vec::new();
    for ((question, response), owner) in questions.iter().zip(responses).zip(devices) {
        let request = question.message().to_vec().unwrap();
        sleep(GAP);
        let sent = SystemTime::now();
        client.send(&request).unwrap();
        let delay = answer_once(&device, &owner.services[0].instance, &response);
        let (reply, arrival) = sockets::receive(&client).expect("the hub replies");
        question.check(&reply).unwrap();
        added.push(millis_between(sent, arrival) - delay);
    }
    let added: Samples = added.into_iter().collect();
    let figure = format!("the device's delay plus {} ms", added.spread(2));
    report.judge("Cold SRV through the proxy", figure, "plus 2 ms", added.median() <= 2.0);
}
