//! A small network: hubs and mock devices on links that can lose, delay and reflect packets.
//!
//! Link `n` is `10.n.0.0/16` and `fd0n::/64`. Hub `h` has host number `h + 1` on each of its links.
//! Nothing happens except within [`World::run_for`] and its kin.

mod browser;
mod clients;
mod devices;
mod node;
mod pipes;
mod subscriber;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

pub use browser::{Browser, Stack};
pub use clients::{Place, Reply, Stream, query};
pub use devices::{Responder, SrpDevice, mdns_probe, mdns_query, mdns_response};
pub use node::{Node, PARTNERS, TRUE_START, parse_settings};
pub use subscriber::{Subscriber, changes_in, question_bytes};

use crate::base::{Interface, LinkId, LinkKind, Map, Time};
use crate::hub::{Client, Hub, Output, Snapshot};
use crate::mdns::{Arrival, PORT};
use crate::wire::{Class, Message, Name, Record, Type};

pub const SRP_ZONE: &str = "openthread.thread.home.arpa";
pub const ALIAS: &str = "default.service.arpa";

/// A stretch of wire. Its name is that of the hubs' interfaces on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Net(pub u8, pub &'static str);

pub const LAN: Net = Net(2, "lan");
pub const IOT: Net = Net(3, "iot");
pub const GUEST: Net = Net(4, "guest");
pub const THREAD: Net = Net(5, "wpan0");

impl Net {
    pub fn id(self) -> LinkId {
        LinkId(self.0.into())
    }

    pub fn ipv4(self, host: u16) -> IpAddr {
        Ipv4Addr::new(10, self.0, (host >> 8) as u8, host as u8).into()
    }

    pub fn ipv6(self, host: u16) -> IpAddr {
        Ipv6Addr::new(0xfd00 | u16::from(self.0), 0, 0, 0, 0, 0, 0, host).into()
    }

    pub fn interface(self, host: u16) -> Interface {
        let prefix = |address, length| ipnet::IpNet::new(address, length).unwrap();
        let (kind, addresses) = match self {
            THREAD => (LinkKind::Thread, vec![prefix(self.ipv6(host), 64)]),
            _ => (LinkKind::Multicast, vec![prefix(self.ipv4(host), 16), prefix(self.ipv6(host), 64)]),
        };
        let (other_prefixes, routed_prefixes) = (Vec::new(), Vec::new());
        Interface {
            id: self.id(),
            name: self.1.to_owned(),
            kind,
            mtu: 1500,
            addresses,
            other_prefixes,
            routed_prefixes,
        }
    }
}

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// A name in the SRP zone.
pub fn srp(relative: &str) -> String {
    format!("{relative}.{SRP_ZONE}")
}

/// A name in the zone that the hub called `hub` has for a link.
pub fn on(net: Net, relative: &str) -> String {
    format!("{relative}.hub-{}.home.arpa", net.1)
}

/// The seeds for a run of random faults: one, or as many as SEEDS says.
pub fn seeds() -> impl Iterator<Item = u64> {
    (0..std::env::var("SEEDS").map_or(1, |count| count.parse().unwrap())).inspect(|seed| println!("seed {seed}"))
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// An mDNS packet as it was put on a link.
#[derive(Clone, Debug)]
pub struct Packet {
    pub time: Time,
    pub net: Net,
    pub source: SocketAddr,
    /// `None` for the group.
    pub to: Option<SocketAddr>,
    /// Which hub sent it, if one did.
    pub hub: Option<usize>,
    pub bytes: Vec<u8>,
}

impl Packet {
    /// With the top bit of each class still in place.
    pub fn message(&self) -> Message {
        Message::parse(&self.bytes).unwrap()
    }

    pub fn is_probe(&self) -> bool {
        let message = self.message();
        !message.header.is_response() && !message.authorities.is_empty()
    }

    /// A response's answers and additional records, without their flush bits.
    pub fn published(&self) -> Vec<Record> {
        let message = self.message();
        let records = message.answers.into_iter().chain(message.additionals).filter(|record| record.rtype != Type::OPT);
        records.filter(|_| message.header.is_response()).map(|record| Record { class: Class::IN, ..record }).collect()
    }
}

/// How badly a link behaves. Each receiver of a packet has luck of its own.
#[derive(Clone, Debug, Default)]
pub struct Weather {
    pub loss: f64,
    /// Beyond one millisecond.
    pub max_delay: Duration,
    /// Hubs that are cut off from everybody else.
    pub isolated: Vec<usize>,
}

#[derive(Debug)]
enum Delivery {
    ToHub(usize, LinkId, Packet),
    ToResponder(usize, Packet),
    ToBrowser(usize, Packet),
    OntoLink(Packet),
    CommitDone(usize),
    ToPartner(pipes::Socket),
}

/// Repeats every multicast packet of one link on another, byte for byte.
#[derive(Clone, Copy, Debug)]
pub struct Reflector {
    pub from: Net,
    pub to: Net,
    pub delay: Duration,
}

const REFLECTOR_HOST: u16 = 250;

/// Messages with their times of arrival.
type Inbox = Vec<(Time, Vec<u8>)>;

pub struct World {
    pub now: Time,
    pub nodes: Vec<Node>,
    pub responders: Vec<Responder>,
    pub browsers: Vec<Browser>,
    pub reflectors: Vec<Reflector>,
    pub weather: Weather,
    /// Every mDNS packet since it was last cleared.
    pub packets: Vec<Packet>,
    pub random: fastrand::Rng,
    /// Unicast messages from the hubs that nobody has collected.
    inboxes: Map<(usize, Client), Inbox>,
    /// How connections were ended by their hubs: true for a reset.
    endings: Map<(usize, Client), bool>,
    /// How many messages partners have sent each other.
    pub partner_messages: usize,
    /// What happens to each of those on its way.
    pub tamper: Option<fn(Vec<u8>) -> Vec<u8>>,
    pipes: Map<pipes::Socket, pipes::End>,
    in_flight: BTreeMap<(Time, u64), Delivery>,
    serial: u64,
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            now: Time::default(),
            nodes: Vec::new(),
            responders: Vec::new(),
            browsers: Vec::new(),
            reflectors: Vec::new(),
            weather: Weather::default(),
            packets: Vec::new(),
            random: fastrand::Rng::with_seed(seed),
            inboxes: Map::default(),
            endings: Map::default(),
            partner_messages: 0,
            tamper: None,
            pipes: Map::default(),
            in_flight: BTreeMap::new(),
            serial: 0,
        }
    }

    /// One hub, called `hub`, on LAN and IOT, that has finished announcing itself.
    pub fn home(settings: &str) -> Self {
        Self::with_hub(settings, &[LAN, IOT])
    }

    pub fn with_hub(settings: &str, nets: &[Net]) -> Self {
        let mut world = Self::new(1);
        world.add_hub("hub", settings, nets);
        world.settle();
        world
    }

    /// Starts a hub, and returns its number. Forwarding is on, though nothing is ever forwarded.
    pub fn add_hub(&mut self, hostname: &str, settings: &str, nets: &[Net]) -> usize {
        let number = self.nodes.len();
        self.nodes.push(Node::new(hostname, settings, nets, number as u16 + 1));
        self.start(number, true);
        number
    }

    /// Starts a hub from its disk. Only without a reboot does it know how long it was down.
    pub fn start(&mut self, hub: usize, has_rebooted: bool) {
        self.nodes[hub].start(has_rebooted, self.random.u64(..), self.now);
    }

    /// As SIGKILL. A commit that was under way may or may not have reached the disk.
    pub fn kill(&mut self, hub: usize) {
        self.drop_pipes(hub, true);
        self.nodes[hub].kill(self.random.bool());
        self.in_flight.retain(|_, delivery| !matches!(delivery, Delivery::CommitDone(owner) if *owner == hub));
        self.inboxes.retain(|(owner, client), _| *owner != hub || matches!(client, Client::Datagram(_)));
        self.endings.retain(|(owner, _), _| *owner != hub);
    }

    /// The same, with no word to its partners.
    pub fn cut_power(&mut self, hub: usize) {
        self.drop_pipes(hub, false);
        self.kill(hub);
    }

    /// As SIGTERM.
    pub fn stop(&mut self, hub: usize) {
        self.edit(hub, Hub::shut_down);
        self.run_for(millis(100));
        self.nodes[hub].kill(true);
    }

    pub fn hub(&self, hub: usize) -> &Hub {
        self.nodes[hub].hub.as_ref().expect("the hub is running")
    }

    pub fn snapshot(&self, hub: usize) -> Snapshot {
        self.hub(hub).observer().snapshot(self.time_of(hub))
    }

    /// A hub's own time.
    pub fn time_of(&self, hub: usize) -> Time {
        self.nodes[hub].time(self.now)
    }

    /// Calls a running hub with its own time.
    pub fn edit<T>(&mut self, hub: usize, change: impl FnOnce(&mut Hub, Time) -> T) -> T {
        let now = self.time_of(hub);
        change(self.nodes[hub].hub.as_mut().expect("the hub is running"), now)
    }

    /// Changes a hub's interfaces, each with the link that it is plugged into.
    pub fn rewire(&mut self, hub: usize, change: impl FnOnce(&mut Vec<(Net, Interface)>)) {
        change(&mut self.nodes[hub].ports);
        let interfaces = self.nodes[hub].interfaces();
        self.edit(hub, |hub, now| hub.set_interfaces(interfaces, now));
    }

    /// As SIGHUP with a new file.
    pub fn reload(&mut self, hub: usize, settings: &str) {
        self.nodes[hub].config = parse_settings(settings);
        let (config, interfaces) = (self.nodes[hub].config.clone(), self.nodes[hub].interfaces());
        self.edit(hub, |hub, now| hub.set_config(config, interfaces, now));
    }

    /// Puts a packet on a link from port 5353 of a host's IPv4 address.
    pub fn multicast(&mut self, net: Net, host: u16, bytes: Vec<u8>) {
        self.send_mdns(net, SocketAddr::new(net.ipv4(host), PORT), None, bytes);
    }

    pub fn send_mdns(&mut self, net: Net, source: SocketAddr, to: Option<SocketAddr>, bytes: Vec<u8>) {
        self.broadcast(Packet { time: self.now, net, source, to, hub: None, bytes });
    }

    /// What a hub has sent on a link.
    pub fn sent_by(&self, hub: usize, net: Net) -> impl Iterator<Item = &Packet> + Clone {
        self.packets.iter().filter(move |packet| packet.hub == Some(hub) && packet.net == net)
    }

    /// Each record that a hub has sent in a response on a link.
    pub fn published_by(&self, hub: usize, net: Net) -> Vec<Record> {
        self.sent_by(hub, net).flat_map(Packet::published).collect()
    }

    /// The records that a hub has said goodbye for on a link, each as `<name> <type>`.
    pub fn goodbyes_by(&self, hub: usize, net: Net) -> Vec<String> {
        let goodbyes = self.published_by(hub, net).into_iter().filter(|record| record.ttl == 0);
        goodbyes.map(|record| format!("{} {}", record.name, record.rtype)).collect()
    }

    /// What the hubs tell a plain mDNS client with nothing cached.
    pub fn resolve(&mut self, net: Net, owner: &str, rtype: Type) -> Vec<Record> {
        // A record is multicast at most once a second.
        self.run_for(millis(1100));
        let start = self.packets.len();
        self.multicast(net, 200, mdns_query(&[(owner, rtype)], &[]));
        self.run_for(millis(200));
        let replies = self.packets[start..].iter().filter(|packet| packet.hub.is_some() && packet.net == net);
        let is_answer = |record: &Record| record.name == name(owner) && record.rtype == rtype && record.ttl > 0;
        replies.flat_map(Packet::published).filter(is_answer).collect::<crate::base::Set<_>>().into_iter().collect()
    }

    pub fn refusals(&self, hub: usize) -> Vec<crate::hub::status::RefusalStatus> {
        self.snapshot(hub).overview().refusals
    }

    pub fn hosts(&self, hub: usize) -> Vec<crate::hub::status::HostStatus> {
        self.snapshot(hub).hosts()
    }

    /// Lets probes and announcements finish, and forgets them.
    pub fn settle(&mut self) {
        self.run_for(seconds(5));
        self.packets.clear();
    }

    pub fn run_for(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// False if the condition has not come true within the time.
    pub fn run_until(&mut self, longest: Duration, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let end = self.now + longest;
        loop {
            self.drive();
            if condition(self) {
                return true;
            }
            let deadlines = self.nodes.iter().filter_map(|node| node.next_deadline(self.now));
            let deadlines = deadlines.chain(self.browsers.iter().map(Browser::next_deadline));
            match deadlines.chain(self.in_flight.keys().next().map(|(time, _)| *time)).min() {
                Some(next) if next <= end => self.now = next,
                _ => {
                    self.now = end;
                    return false;
                }
            }
        }
    }

    /// Does all that is due now.
    fn drive(&mut self) {
        while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= self.now) {
            let delivery = entry.remove();
            self.deliver(delivery);
        }
        for at in 0..self.browsers.len() {
            let browser = &mut self.browsers[at];
            let (net, host) = (browser.net, browser.host);
            if let Some(query) = (browser.next_deadline() <= self.now).then(|| browser.step(self.now)).flatten() {
                self.multicast(net, host, query);
            }
        }
        for hub in 0..self.nodes.len() {
            let mut rounds = 0;
            while self.nodes[hub].next_deadline(self.now) == Some(self.now) {
                self.step(hub);
                rounds += 1;
                assert!(rounds < 100_000, "the hub keeps asking to be called at once");
            }
        }
    }

    fn step(&mut self, hub: usize) {
        self.edit(hub, Hub::handle_timeout);
        for (net, interface) in self.nodes[hub].ports.clone() {
            while let Some(transmit) = self.edit(hub, |hub, now| hub.poll_transmit(interface.id, now)) {
                let is_suitable = |address: &IpAddr| transmit.to.is_none_or(|to| to.is_ipv4() == address.is_ipv4());
                let source = SocketAddr::new(interface.own_addresses().find(is_suitable).unwrap(), PORT);
                self.broadcast(Packet {
                    time: self.now,
                    net,
                    source,
                    to: transmit.to,
                    hub: Some(hub),
                    bytes: transmit.bytes,
                });
            }
        }
        while let Some(output) = self.edit(hub, |hub, _| hub.poll_output()) {
            match output {
                Output::Send(client, message) => {
                    self.inboxes.entry((hub, client)).or_default().push((self.now, message))
                }
                Output::Push(subscribers, changes) => {
                    let messages = changes.encode();
                    for id in subscribers {
                        let inbox = self.inboxes.entry((hub, Client::Connection(id))).or_default();
                        inbox.extend(messages.iter().map(|message| (self.now, message.clone())));
                    }
                }
                Output::Close(id) | Output::Abort(id) => {
                    self.endings.insert((hub, Client::Connection(id)), matches!(output, Output::Abort(_)));
                    self.close_pipe_of(hub, id);
                }
                Output::Dial(id, address) => self.dial(hub, id, address),
                Output::ToPartner(id, messages) => self.send_to_partner(hub, id, messages),
                Output::Transfer(id, mut response) => {
                    while let Some(message) = response.next_message(self.wall_of(hub)) {
                        self.edit(hub, |hub, now| hub.continue_transfer(id, &mut response, now));
                        self.inboxes.entry((hub, Client::Connection(id))).or_default().push((self.now, message));
                    }
                }
                Output::Notice(notice) => self.nodes[hub].notices.push(notice),
                Output::Commit(commit) => {
                    assert!(self.nodes[hub].writing.replace(*commit).is_none(), "two commits at once");
                    self.schedule(self.nodes[hub].write_time, Delivery::CommitDone(hub));
                }
            }
        }
    }

    fn schedule(&mut self, delay: Duration, delivery: Delivery) {
        self.serial += 1;
        self.in_flight.insert((self.now + delay, self.serial), delivery);
    }

    fn broadcast(&mut self, packet: Packet) {
        let is_for = |address: IpAddr| packet.to.is_none_or(|to| to == SocketAddr::new(address, PORT));
        let is_isolated = |hub: Option<usize>| hub.is_some_and(|hub| self.weather.isolated.contains(&hub));
        let is_connected = |hub: Option<usize>| hub == packet.hub || !(is_isolated(hub) || is_isolated(packet.hub));
        let mut deliveries = Vec::new();
        for (hub, node) in self.nodes.iter().enumerate().filter(|(hub, _)| is_connected(Some(*hub))) {
            let ports = node
                .ports
                .iter()
                .filter(|(net, interface)| *net == packet.net && interface.own_addresses().any(is_for));
            deliveries.extend(ports.map(|(_, interface)| Delivery::ToHub(hub, interface.id, packet.clone())));
        }
        let is_query = crate::wire::Header::parse(&packet.bytes).is_some_and(|header| !header.is_response());
        let reaches = |net: Net, host: u16| {
            let own = [net.ipv4(host), net.ipv6(host)];
            net == packet.net && own.into_iter().any(is_for) && !own.contains(&packet.source.ip())
        };
        if is_connected(None) && is_query {
            let on_link = self.responders.iter().enumerate().filter(|(_, device)| reaches(device.net, device.host));
            deliveries.extend(on_link.map(|(at, _)| Delivery::ToResponder(at, packet.clone())));
        }
        let browsers = self.browsers.iter().enumerate().filter(|(_, browser)| reaches(browser.net, browser.host));
        deliveries
            .extend(browsers.filter(|_| is_connected(None)).map(|(at, _)| Delivery::ToBrowser(at, packet.clone())));
        for delivery in deliveries {
            if self.random.f64() >= self.weather.loss {
                let delay = millis(1) + self.weather.max_delay.mul_f64(self.random.f64());
                self.schedule(delay, delivery);
            }
        }
        let is_reflected = packet.source.ip() == packet.net.ipv4(REFLECTOR_HOST);
        for reflector in self.reflectors.clone() {
            if reflector.from == packet.net && packet.to.is_none() && !is_reflected {
                let source = SocketAddr::new(reflector.to.ipv4(REFLECTOR_HOST), PORT);
                self.schedule(
                    reflector.delay,
                    Delivery::OntoLink(Packet { net: reflector.to, source, hub: None, ..packet.clone() }),
                );
            }
        }
        self.packets.push(packet);
    }

    fn deliver(&mut self, delivery: Delivery) {
        match delivery {
            // Another program on the machine has taken it.
            Delivery::ToHub(hub, _, packet) if packet.to.is_some() && !self.nodes[hub].hears_unicast_mdns => {}
            Delivery::ToHub(hub, id, packet) if self.nodes[hub].hub.is_some() => {
                let arrival = Arrival { source: packet.source, multicast: packet.to.is_none() };
                self.edit(hub, |hub, now| hub.handle_mdns(id, &packet.bytes, arrival, now));
            }
            Delivery::ToHub(..) => {}
            Delivery::ToResponder(at, packet) => {
                let Some(responder) = self.responders.get(at) else { return };
                let source = SocketAddr::new(responder.net.ipv4(responder.host), PORT);
                let Some((to, records)) = responder.answer(&packet) else { return };
                let first_delay = responder.delay_at(self.now);
                for (delay, bytes) in responder.packets_for(&records) {
                    let reply = Packet { source, to, hub: None, bytes, ..packet };
                    self.schedule(first_delay + delay, Delivery::OntoLink(reply));
                }
            }
            Delivery::ToBrowser(at, packet) => {
                if let Some(browser) = self.browsers.get_mut(at) {
                    browser.hear(&packet, self.now);
                }
            }
            Delivery::OntoLink(packet) => self.broadcast(Packet { time: self.now, ..packet }),
            Delivery::ToPartner(socket) => self.deliver_to_partner(socket),
            Delivery::CommitDone(hub) => {
                let is_durable = self.nodes[hub].finish_write();
                self.edit(hub, |hub, now| hub.handle_commit(is_durable, now));
            }
        }
    }
}
