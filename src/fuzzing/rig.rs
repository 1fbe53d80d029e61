//! A hub on two links, with virtual time, whose every output is checked.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::samples::{self, neighbour};
use super::script::Effort;
use crate::base::{Interface, LinkId, LinkKind, Map, Time};
use crate::config::{Config, Label};
use crate::hub::why::{Lookup, WhyRequest};
use crate::hub::{Client, Commit, Datagram, Hub, Output, Saved, Setup, Snapshot, Triage};
use crate::mdns::{self, Arrival};
use crate::push::ConnectionId;
use crate::srp::{Checked, Host};
use crate::visibility::View;
use crate::wire::{Header, Message, Name, Opcode, Query, Transport, dso};
use crate::zones::{Endpoints, Ports, ReplyCache, Requester};

pub const LINKS: [LinkId; 2] = [LinkId(2), LinkId(3)];
/// 2027-01-15.
pub const WALL: i64 = 1_800_000_000;
/// RFC 6762 §17, less the IPv6 and UDP headers.
const LARGEST_MDNS: usize = 9000 - 48;
/// With so little data, a hub that needs more turns to finish one instant's work is spinning.
const MAX_TURNS: usize = 1000;
/// A long wait stops for this many deadlines, and then jumps as a suspended machine does.
const MAX_STOPS: usize = 24;
/// For all the waits of a quick input together: enough to probe a name.
const QUICK_STOPS: usize = 5;

/// The limits are low enough for a short input to reach them.
const SETTINGS: &str = r#"
search-domain = "lan.example"
allow = ["192.0.2.0/24"]
proxy.host-zones = true
links.lan1.deny-types = ["_ssh._tcp"]
share = { from = ["*"], to = ["*"], services = ["*"], except = ["x*"], hosts = ["nas"] }
limits = { shared-services = 8, shared-changes = 8, hosts = 6, services-per-host = 8, cached-records = 48, questions-in-progress = 64, subscriptions-per-session = 6 }
"#;

pub static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| Arc::new(toml::from_str(SETTINGS).unwrap()));

pub static REGISTERED: LazyLock<Vec<Arc<Host>>> = LazyLock::new(|| {
    let mut rig = Rig::new(Saved::default());
    for host in ["lamp", "lock"] {
        rig.ask(&samples::signed(&samples::device(host)), requester(0));
    }
    rig.wait(Duration::from_secs(2));
    assert_eq!(rig.stored.len(), 2);
    rig.stored.into_values().collect()
});

/// Bits 0 and 1 of `choice` pick the view, and bit 2 picks TCP over UDP.
pub fn requester(choice: u8) -> Requester {
    let (source, view) = match usize::from(choice % 4) {
        link @ (0 | 1) => (neighbour(link, 9), View::Link(LINKS[link])),
        2 => ([127, 0, 0, 1].into(), View::Machine),
        _ => ([192, 0, 2, 9].into(), View::Remote { asked: neighbour(0, 1), is_public: true }),
    };
    Requester { source, view, transport: if choice & 4 == 0 { Transport::Udp } else { Transport::Tcp } }
}

pub fn interfaces() -> Vec<Interface> {
    let interface = |(link, id)| Interface {
        id,
        name: format!("lan{link}"),
        kind: LinkKind::Multicast,
        mtu: 1500,
        addresses: [format!("10.0.{link}.1/24"), format!("fd00:{link}::1/64")].map(|net| net.parse().unwrap()).into(),
        other_prefixes: Vec::new(),
        routed_prefixes: Vec::new(),
    };
    LINKS.into_iter().enumerate().map(interface).collect()
}

pub struct Rig {
    pub hub: Hub,
    pub now: Time,
    pub multicast: Vec<Vec<u8>>,
    pub replies: Vec<Vec<u8>>,
    pub stored: Map<Name, Arc<Host>>,
    pub commits: Vec<Commit>,
    pub has_ended_connection: bool,
    pub effort: Effort,
    stops_left: usize,
    reply_cache: ReplyCache,
}

impl Rig {
    pub fn new(saved: Saved) -> Self {
        Self::with_config(CONFIG.clone(), saved)
    }

    pub fn with_config(config: Arc<Config>, mut saved: Saved) -> Self {
        let now = saved.resume(None, WALL);
        let setup = Setup {
            config,
            hostname: Label::nearest("hub"),
            ports: Ports { dns: 53, tls: 853, srp: 53535 },
            interfaces: interfaces(),
            hears_unicast_mdns: true,
            wall: WALL,
            saved,
            seed: 1,
        };
        let (multicast, replies, stored, commits, reply_cache) = Default::default();
        let hub = Hub::new(setup, now);
        let mut rig = Self {
            hub,
            now,
            multicast,
            replies,
            stored,
            commits,
            has_ended_connection: false,
            effort: Effort::Thorough,
            stops_left: usize::MAX,
            reply_cache,
        };
        rig.settle();
        rig
    }

    /// A hub that has just started with two registrations, and has yet to probe their names.
    pub fn with_hosts() -> Self {
        Self::new(Saved { hosts: REGISTERED.clone(), ..Saved::default() })
    }

    /// A quick one takes every signature for good, and makes no reports.
    pub fn suited_to(self, input: &[u8]) -> Self {
        let effort = Effort::of(input);
        Self { effort, stops_left: if effort == Effort::Quick { QUICK_STOPS } else { usize::MAX }, ..self }
    }

    /// Does all that is due, which must leave the next deadline in the future.
    pub fn settle(&mut self) {
        for _ in 0..MAX_TURNS {
            self.hub.handle_timeout(self.now);
            for link in LINKS {
                if let Some(transmit) = self.hub.poll_transmit(link, self.now) {
                    assert!(transmit.bytes.len() <= LARGEST_MDNS);
                    Message::parse(&transmit.bytes).expect("our mDNS packet parses");
                    self.multicast.push(transmit.bytes);
                }
            }
            while let Some(output) = self.hub.poll_output() {
                self.carry_out(output);
            }
            if self.hub.next_deadline().is_none_or(|deadline| deadline > self.now) {
                return;
            }
        }
        panic!("the hub never reaches a deadline in the future");
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Send(_, message) => {
                check_sent(&message);
                self.replies.push(message);
            }
            Output::Push(subscribers, changes) => {
                for (id, message) in subscribers.into_iter().flat_map(|id| std::iter::repeat(id).zip(changes.encode()))
                {
                    self.carry_out(Output::Send(Client::Connection(id), message));
                }
            }
            Output::Commit(commit) => {
                for (name, host) in commit.hosts.clone() {
                    self.stored.swap_remove(&name);
                    self.stored.extend(host.map(|host| (name, host)));
                }
                self.commits.push(*commit);
                self.hub.handle_commit(true, self.now);
            }
            Output::Close(_) | Output::Abort(_) => self.has_ended_connection = true,
            Output::ToPartner(id, messages) => {
                messages.into_iter().for_each(|message| self.carry_out(Output::Send(Client::Connection(id), message)))
            }
            Output::Dial(id, _) => self.hub.fail_dial(id, "refused", self.now),
            Output::Transfer(id, mut response) => {
                while let Some(message) = response.next_message(WALL) {
                    self.hub.continue_transfer(id, &mut response, self.now);
                    self.carry_out(Output::Send(Client::Connection(id), message));
                }
            }
            Output::Notice(_) => {}
        }
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        for _ in 0..MAX_STOPS.min(self.stops_left) {
            let Some(deadline) = self.hub.next_deadline().filter(|deadline| *deadline < end) else { break };
            (self.now, self.stops_left) = (deadline.max(self.now), self.stops_left - 1);
            self.settle();
        }
        self.now = end;
        self.settle();
    }

    pub fn hear(&mut self, link: usize, packet: &[u8], arrival: Arrival) {
        self.hub.handle_mdns(LINKS[link], packet, arrival, self.now);
        self.settle();
    }

    pub fn hear_neighbour(&mut self, packet: &[u8]) {
        self.hear(0, packet, Arrival { source: (neighbour(0, 7), mdns::PORT).into(), multicast: true });
    }

    /// Takes a query or an update as the daemon does.
    pub fn ask(&mut self, message: &[u8], requester: Requester) {
        let (peer, asked) = (SocketAddr::new(requester.source, 4000), SocketAddr::new(neighbour(0, 1), 53));
        self.ask_as(Client::Datagram(Datagram { peer, asked, arrival: LINKS[0] }), message, requester);
    }

    fn ask_as(&mut self, client: Client, message: &[u8], requester: Requester) {
        match self.hub.triage(message, &requester, &self.reply_cache, self.now) {
            Triage::Reply(reply) => {
                check_reply(message, &reply, requester.transport);
                self.replies.push(reply);
            }
            Triage::Update(header) => {
                let is_quick = self.effort == Effort::Quick;
                let checked =
                    Checked::judged_by(header, message.into(), |signature, key| is_quick || signature.is_by(key));
                self.hub.handle_update(checked, &requester, client, self.now);
            }
            Triage::AskLinks(query) => self.hub.handle_query(query, requester, client, self.now),
            Triage::Transfer(query) => self.hub.handle_transfer(query, message, &requester, client, self.now),
            Triage::Ignore | Triage::Forward(_) => {}
        }
        self.settle();
    }

    pub fn connect(&mut self, link: usize, transport: Transport) -> ConnectionId {
        self.has_ended_connection = false;
        let way = Some(LINKS[link]);
        let endpoints =
            Endpoints { source: neighbour(link, 9), asked: neighbour(link, 1), leaves_by: way, routed_to: way };
        self.hub.open_connection(endpoints, true, transport, self.now).unwrap()
    }

    pub fn write(&mut self, id: ConnectionId, message: &[u8]) {
        match self.hub.handle_stream(id, message, self.now) {
            Some(requester) => self.ask_as(Client::Connection(id), message, requester),
            None => self.settle(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.hub.observer().snapshot(self.now)
    }

    /// Makes the operator's reports, which show names from the network.
    pub fn report(&self) {
        if self.effort == Effort::Quick {
            return;
        }
        let snapshot = self.snapshot();
        serde_json::to_string(&(snapshot.overview(), snapshot.hosts(), snapshot.services(), snapshot.shares()))
            .unwrap();
        let would_answer = |lookup: Lookup| self.hub.observer().would_answer(lookup, self.now);
        let request = WhyRequest { text: "e", from: None, reader: None, since: self.now, would_answer: &would_answer };
        let why = snapshot.why(request).map(|(why, _)| why);
        let told = (snapshot.devices(None), snapshot.events(None), why, snapshot.problems());
        assert!(!format!("{told:?}").contains("\\u{1b}"), "text from the network is made printable");
    }
}

/// A reply must parse, carry the request's ID, and fit what its requester takes.
pub fn check_reply(request: &[u8], reply: &[u8], transport: Transport) {
    let header = Message::parse(reply).expect("our reply parses").header;
    assert!(header.is_response() && reply[..2] == request[..2]);
    let query = Header::parse(request).and_then(|header| Query::parse(header, request).ok());
    assert!(reply.len() <= query.map_or(512, |query| query.reply_limit(transport)), "the reply is too large");
}

fn check_sent(message: &[u8]) {
    assert!(message.len() <= usize::from(u16::MAX));
    if Message::parse(message).expect("our message parses").header.flags.opcode() == Opcode::DSO {
        for tlv in dso::split_tlvs(message).expect("our TLVs parse").iter().filter(|tlv| tlv.kind == dso::PUSH) {
            let mut reader = tlv.reader();
            while !reader.is_done() {
                reader.record().expect("a pushed record parses");
            }
        }
    }
}
