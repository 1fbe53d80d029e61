//! Answering on LAN for the devices of IOT.

mod agreement;
mod answers;
mod bounds;
mod choices;
mod differential;
mod filters;
mod gateways;
mod likeness;
mod owners;
mod staleness;
mod weeks;

use std::net::SocketAddr;

use super::world::*;
use crate::base::Set;
use crate::hub::status::ShareStatus;
use crate::mdns::PORT;
use crate::wire::{Class, Dialect, Flags, Question, Record, Type, Writer};

const IPP: &str = "_ipp._tcp.local";
const OFFICE: &str = "Office._ipp._tcp.local";
const HOST: &str = "device-20.local";
/// The host that asks in these tests.
const CLIENT: u16 = 200;

fn sharing(services: &str) -> String {
    format!("[[share]]\nfrom = 'iot'\nto = 'lan'\nservices = {services}\n")
}

/// A hub on three links that has started after these devices, and has finished announcing them.
fn home(settings: &str, devices: impl IntoIterator<Item = Responder>) -> World {
    let mut world = World::new(1);
    world.responders.extend(devices);
    world.add_hub("hub", settings, &[LAN, IOT, GUEST]);
    world.settle();
    world
}

fn printer() -> Responder {
    Responder::service(IOT, 20, "Office._ipp._tcp")
}

fn with_printer() -> World {
    home(&sharing("['print']"), [printer()])
}

fn unicast_query(questions: &[(&str, Type)]) -> Vec<u8> {
    let mut writer = Writer::new(0, Flags::NONE, 9000, Dialect::Multicast);
    for (owner, rtype) in questions {
        writer.question(&Question { class: Class(0x8001), ..Question::new(name(owner), *rtype) }).unwrap();
    }
    writer.finish()
}

/// Each as `<name> <type>`, sorted, and without the hubs' own addresses.
fn described(records: impl IntoIterator<Item = Record>) -> Vec<String> {
    let others = records.into_iter().filter(|record| !record.name.to_string().ends_with("-dnssd.local"));
    let mut lines: Vec<_> = others.map(|record| format!("{} {}", record.name, record.rtype)).collect();
    lines.sort();
    lines.dedup();
    lines
}

fn whole_printer() -> Vec<String> {
    described(printer().records.into_iter().skip(1))
}

impl World {
    /// What the hubs say on a link in the time after a query.
    fn replies_to(&mut self, net: Net, port: u16, query: Vec<u8>, wait: u64) -> Vec<Record> {
        let start = self.packets.len();
        self.send_mdns(net, SocketAddr::new(net.ipv4(CLIENT), port), None, query);
        self.run_for(millis(wait));
        self.packets[start..]
            .iter()
            .filter(|it| it.hub.is_some() && it.net == net)
            .flat_map(Packet::published)
            .collect()
    }

    /// The instances that the hubs give a new browser in 1.5 s, sorted.
    fn browse(&mut self, net: Net, browsed: &str) -> Vec<String> {
        let replies = self.replies_to(net, PORT, mdns_query(&[(browsed, Type::PTR)], &[]), 1500);
        let pointers = replies.into_iter().filter(|record| record.name == name(browsed) && record.ttl > 0);
        let labels = pointers.map(|it| String::from_utf8_lossy(it.target().unwrap().first_label()).into_owned());
        let mut instances: Vec<_> = labels.collect::<Set<_>>().into_iter().collect();
        instances.sort();
        instances
    }

    fn shares(&self) -> Vec<ShareStatus> {
        self.snapshot(0).shares()
    }

    /// Each as `<name>: <reason>`.
    fn withheld(&self) -> Vec<String> {
        let withheld = self.shares().into_iter().flat_map(|share| share.withheld);
        withheld.map(|offer| format!("{}: {}", offer.name, offer.reason.unwrap())).collect()
    }

    /// The hubs' questions on a link, each as `<name> <type>`.
    fn questions_on(&self, net: Net) -> Vec<String> {
        let queries = self.packets.iter().filter(|it| it.hub.is_some() && it.net == net).map(Packet::message);
        let questions = queries.filter(|message| !message.header.is_response()).flat_map(|message| message.questions);
        questions.map(|asked| format!("{} {}", asked.name, asked.rtype)).collect()
    }

    /// Lets what is under way end, and then requires an hour without a packet from any hub.
    fn assert_falls_silent(&mut self) {
        self.run_for(seconds(30));
        self.packets.clear();
        self.run_for(seconds(3600));
        assert_eq!(
            self.packets.iter().find(|packet| packet.hub.is_some()).map(Packet::message).map(|it| format!("{it:?}")),
            None
        );
    }
}
