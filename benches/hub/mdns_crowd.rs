//! Thousands of mock mDNS devices on the hub's first link, played by one host over IPv4.
//!
//! They are the fleet's devices, with five records each, and differ in two ways. Each has an address of its own on the
//! link, because only such a device is shared, and hosts with one address count as one device. They are spread over
//! ten service types, because the hub caches at most 4,096 records at one name.
//!
//! Each device announces itself once, and answers any question for its instance or its host with all its records.
//! Browses get no answer: the pointers' TTLs outlast a scenario.

use std::collections::HashMap;
use std::net::{Ipv6Addr, UdpSocket};
use std::sync::{Arc, Weak};
use std::thread::{self, sleep};
use std::time::Duration;

use hickory_proto::op::{Message, MessageType};
use hickory_proto::rr::Name;

use crate::fleet;
use crate::sockets;
use crate::subject::Subject;
use crate::support::dns::name;
use crate::support::{Device, Home, Host, Port, Service, mdns};

/// Settings with room for 10,000 devices. At the usual rate of queries, asking whether their names are free on the
/// other link would take four minutes.
pub const ROOMY: &str = "limits = { cached-records = 131072, shared-services = 16384, shared-services-per-source = 16384, shared-changes = 100000 }\n\
    mdns.query-rate = 1000\n";
const SERVICE_TYPES: usize = 10;
const ANNOUNCEMENT_GAP: Duration = Duration::from_micros(500);

fn service_type(number: usize) -> String {
    format!("_crowd{}._tcp", number % SERVICE_TYPES)
}

/// The setting that shares the crowd from a home's first link to its second.
pub fn share_setting(home: &Home) -> String {
    let (from, to) = (&home.router_ports[0].name, &home.router_ports[1].name);
    let services: Vec<String> = (0..SERVICE_TYPES).map(service_type).collect();
    format!("share = {{ from = '{from}', to = '{to}', services = {services:?} }}\n")
}

fn device(number: usize, port: &Port) -> Device {
    let mut device = fleet::DEVICES[number].clone();
    let matter = device.services.remove(0);
    let mut service = Service::new(matter.instance, &service_type(number), matter.port);
    service.subtypes = matter.subtypes;
    service.txt = matter.txt;
    device.services.push(service);
    // The link's real hosts differ only in the last 16 bits.
    device.addresses = vec![Ipv6Addr::from_bits(port.v6.to_bits() + ((number as u128 + 1) << 16)).into()];
    device
}

/// The devices answer until this is dropped.
pub struct MdnsCrowd {
    socket: UdpSocket,
    announcements: Vec<Vec<u8>>,
    /// For each instance name and host name, the index of its announcement.
    owners: HashMap<Name, usize>,
}

impl MdnsCrowd {
    /// Returns once all have announced themselves. The hub may still be busy with them.
    pub fn arrive(subject: &Subject, count: usize) -> Arc<Self> {
        let port = Host::new().plug("eth0", &subject.home.links[0]);
        let mut crowd = Self { socket: sockets::join_mdns(&port), announcements: Vec::new(), owners: HashMap::new() };
        for number in 0..count {
            let device = device(number, &port);
            crowd.announcements.push(fleet::announcement(&device));
            crowd.owners.insert(device.services[0].name_in("local"), number);
            crowd.owners.insert(name(&format!("{}.local", device.host)), number);
        }

        let crowd = Arc::new(crowd);
        let weak = Arc::downgrade(&crowd);
        thread::spawn(move || Self::answer_until_dropped(&weak));
        for number in 0..count {
            crowd.announce(number);
            sleep(ANNOUNCEMENT_GAP);
        }
        crowd
    }

    fn announce(&self, number: usize) {
        self.socket.send_to(&self.announcements[number], (mdns::GROUP_V4, mdns::PORT)).unwrap();
    }

    fn answer_until_dropped(crowd: &Weak<Self>) {
        while let Some(crowd) = crowd.upgrade() {
            if let Some((packet, _)) = sockets::receive(&crowd.socket) {
                crowd.answer(&packet);
            }
        }
    }

    fn answer(&self, packet: &[u8]) {
        let message = Message::from_vec(packet).expect("the hub's mDNS packets can be read");
        if message.metadata.message_type != MessageType::Query {
            return;
        }
        for question in &message.queries {
            if let Some(&number) = self.owners.get(question.name()) {
                self.announce(number);
            }
        }
    }
}
