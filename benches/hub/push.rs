//! One change told to 1,000 subscribers, each on a TLS connection of its own, from five hosts.
//!
//! A device changes its TXT record by SRP. Time runs from the sending of that update, so it holds
//! the signature check and the disk, to the arrival of the PUSH at each subscriber's socket. The
//! messages are decrypted and checked once all have come.

use std::time::SystemTime;

use crate::fleet::DEVICES;
use crate::report::{Report, Samples};
use crate::sockets::{self, millis_between};
use crate::subject::Subject;
use crate::subscriber::Subscriber;
use crate::support::{Channel, Host, Port, RecordType, ResponseCode, SRP_ZONE};

const SUBSCRIBERS: usize = 1000;
/// The hub takes 256 connections from one address.
const SOURCES: usize = 5;
const CHANGES: usize = 20;

pub fn fan_out(report: &mut Report) {
    let subject = Subject::with_hosts(100);
    let mut device = DEVICES[0].clone();
    let sources: Vec<Port> = (0..SOURCES).map(|_| Host::new().plug("eth0", &subject.home.links[0])).collect();
    let subscribe = |source: &Port| {
        let mut subscriber = Subscriber::new(&subject, source, device.services[0].name_in(SRP_ZONE), RecordType::TXT);
        subscriber.expect_push(&device.services[0].txt[0]);
        subscriber
    };
    let mut subscribers: Vec<Subscriber> = sources.iter().cycle().take(SUBSCRIBERS).map(subscribe).collect();

    let mut registrar = Channel::Datagrams(subject.srp_socket());
    let mut latencies = Vec::new();
    for change in 0..CHANGES {
        let text = format!("change={change:03}");
        device.services[0].txt[0].clone_from(&text);
        let update = device.update();
        let sent = SystemTime::now();
        assert_eq!(registrar.exchange(&update).metadata.response_code, ResponseCode::NoError);
        let arrivals = subscribers.iter().map(|subscriber| sockets::next_arrival(&subscriber.socket).unwrap());
        latencies.extend(arrivals.map(|arrival| millis_between(sent, arrival)));
        subscribers.iter_mut().for_each(|subscriber| subscriber.expect_push(&text));
    }
    let latencies: Samples = latencies.into_iter().collect();
    let is_met = latencies.percentile(99) < 50.0;
    report.judge("One change to 1,000 Push subscribers", latencies.tail(), "p99 under 50 ms", is_met);
}
