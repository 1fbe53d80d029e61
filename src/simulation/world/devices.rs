//! Mock devices. Their mDNS is the least that works, and shares no logic with `src/mdns`.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ring::signature::EcdsaKeyPair;

use super::{ALIAS, Delivery, Net, Packet, Place, World, millis, name};
use crate::base::{Set, Time};
use crate::client::update::{Service, Update, throwaway_key};
use crate::mdns::PORT;
use crate::wire::sig0::Validity;
use crate::wire::{Class, Dialect, Flags, Message, Question, Rcode, Record, Section, Type, Writer};

const TOP_BIT: u16 = 0x8000;

pub fn mdns_query(questions: &[(&str, Type)], known: &[Record]) -> Vec<u8> {
    let mut writer = Writer::new(0, Flags::NONE, 65535, Dialect::Multicast);
    questions.iter().for_each(|(owner, rtype)| writer.question(&Question::new(name(owner), *rtype)).unwrap());
    known.iter().for_each(|record| writer.record(Section::Answer, record).unwrap());
    writer.finish()
}

/// A probe for the names of these records.
pub fn mdns_probe(records: &[Record]) -> Vec<u8> {
    let mut writer = Writer::new(0, Flags::NONE, 9000, Dialect::Multicast);
    let names: Set<_> = records.iter().map(|record| record.name.clone()).collect();
    names.into_iter().for_each(|owner| writer.question(&Question::new(owner, Type::ANY)).unwrap());
    records.iter().for_each(|record| writer.record(Section::Authority, record).unwrap());
    writer.finish()
}

/// All but PTR records get the flush bit, unless they are goodbyes.
pub fn mdns_response(records: &[Record]) -> Vec<u8> {
    let mut writer = Writer::new(0, Flags::RESPONSE | Flags::AUTHORITATIVE, 65535, Dialect::Multicast);
    for record in records {
        let flush = if record.rtype == Type::PTR || record.ttl == 0 { 0 } else { TOP_BIT };
        writer.record(Section::Answer, &Record { class: Class(Class::IN.0 | flush), ..record.clone() }).unwrap();
    }
    writer.finish()
}

/// Answers questions and probes, by unicast if that is asked for. It minds known answers, and never gives way.
#[derive(Clone, Debug)]
pub struct Responder {
    pub net: Net,
    pub host: u16,
    pub records: Vec<Record>,
    pub delay: Duration,
    /// Whether an answer brings the device's other records along.
    pub sends_all: bool,
    /// In power save it hears questions only when it wakes.
    pub wakes_every: Option<Duration>,
    /// The one type of question that a terse device understands.
    pub answers_only: Option<Type>,
    /// Whether it multicasts every answer, as small stacks do.
    pub ignores_unicast_bit: bool,
    /// It does not multicast a record twice within a second (RFC 6762 §6), and so not before this time.
    pub rate_limited_until: Option<Time>,
    /// If set, each record goes in a packet of its own, the last record first, with this gap between them.
    pub splits_with_gap: Option<Duration>,
}

impl Responder {
    pub fn new(net: Net, host: u16, records: Vec<Record>) -> Self {
        Self {
            net,
            host,
            records,
            delay: millis(20),
            sends_all: true,
            wakes_every: None,
            answers_only: None,
            ignores_unicast_bit: false,
            rate_limited_until: None,
            splits_with_gap: None,
        }
    }

    /// A device called `device-<host>.local`, with an address of each family and one service.
    pub fn service(net: Net, host: u16, instance: &str) -> Self {
        let (instance, host_name) = (name(&format!("{instance}.local")), name(&format!("device-{host}.local")));
        let records = vec![
            Record::from_target(name("_services._dns-sd._udp.local"), Type::PTR, 4500, &instance.parent()),
            Record::from_target(instance.parent(), Type::PTR, 4500, &instance),
            Record::from_service(instance.clone(), 120, 631, &host_name),
            Record::from_strings(instance, 4500, ["txtvers=1"]).unwrap(),
            Record::from_address(host_name.clone(), 120, net.ipv4(host)),
            Record::from_address(host_name, 120, net.ipv6(host)),
        ];
        Self::new(net, host, records)
    }

    /// How long after a question its answer leaves.
    pub(super) fn delay_at(&self, now: Time) -> Duration {
        let clock = now.since(Time::default()).as_millis() as u64;
        let period = self.wakes_every.map_or(1, |period| period.as_millis() as u64);
        millis(clock.next_multiple_of(period) - clock) + self.delay
    }

    /// The packets that carry some of its records, each with its delay after the first.
    pub(super) fn packets_for(&self, records: &[Record]) -> Vec<(Duration, Vec<u8>)> {
        let Some(gap) = self.splits_with_gap else {
            return vec![(Duration::ZERO, mdns_response(records))];
        };
        let singles = records.rchunks(1).map(mdns_response);
        (0..).map(|number| gap * number).zip(singles).collect()
    }

    /// The records of the reply, and whom it is for unless that is the group.
    pub(super) fn answer(&self, packet: &Packet) -> Option<(Option<SocketAddr>, Vec<Record>)> {
        let query = Message::parse(&packet.bytes).ok().filter(|message| !message.header.is_response())?;
        let understood =
            query.questions.iter().filter(|asked| self.answers_only.is_none_or(|only| asked.rtype == only));
        let draws =
            |asked: &Question, record: &Record| asked.name == record.name && asked.rtype.is_answered_by(record.rtype);
        let is_asked = |record: &&Record| understood.clone().any(|asked| draws(asked, record));
        let is_known =
            |record: &&Record| query.answers.iter().any(|known| known == *record && known.ttl >= record.ttl / 2);
        let answers: Vec<Record> =
            self.records.iter().filter(is_asked).filter(|record| !is_known(record)).cloned().collect();
        let mut answered = understood.clone().filter(|asked| answers.iter().any(|record| draws(asked, record)));
        let wants_unicast = answered.all(|asked| asked.class != Class::IN) && !self.ignores_unicast_bit;
        let is_unicast = packet.to.is_some() || wants_unicast;
        let is_rate_limited = !is_unicast && self.rate_limited_until.is_some_and(|until| packet.time < until);
        if answers.is_empty() || is_rate_limited {
            return None;
        }
        let records = if self.sends_all { self.records.clone() } else { answers };
        Some((is_unicast.then_some(packet.source), records))
    }
}

impl World {
    /// Adds a device that says nothing until it is asked, and returns its number.
    pub fn add_responder(&mut self, responder: Responder) -> usize {
        self.responders.push(responder);
        self.responders.len() - 1
    }

    pub fn announce(&mut self, responder: usize) {
        let device = self.responders[responder].clone();
        let source = SocketAddr::new(device.net.ipv4(device.host), PORT);
        for (delay, bytes) in device.packets_for(&device.records) {
            let packet = Packet { time: self.now, net: device.net, source, to: None, hub: None, bytes };
            if delay.is_zero() {
                self.broadcast(packet);
            } else {
                self.schedule(delay, Delivery::OntoLink(packet));
            }
        }
    }

    /// Has a device probe for its names and then announce them twice, as it does when it boots or wakes.
    pub fn boot(&mut self, responder: usize) {
        let Responder { net, host, records, .. } = self.responders[responder].clone();
        let unique: Vec<Record> = records.into_iter().filter(|record| record.rtype != Type::PTR).collect();
        for _ in 0..3 {
            self.multicast(net, host, mdns_probe(&unique));
            self.run_for(millis(250));
        }
        self.announce(responder);
        self.run_for(millis(1000));
        self.announce(responder);
    }

    /// Has a device say goodbye and fall silent.
    pub fn retire(&mut self, responder: usize) {
        self.responders[responder].records.iter_mut().for_each(|record| record.ttl = 0);
        self.announce(responder);
        self.responders[responder].records.clear();
    }
}

/// An SRP client. Change `update`, then have it register.
pub struct SrpDevice {
    pub key: EcdsaKeyPair,
    pub update: Update,
    last_id: u16,
}

impl SrpDevice {
    pub fn new(host: &str, address: IpAddr) -> Self {
        let update = Update { ttl: 7200, ..Update::new(name(ALIAS), name(host), vec![address]) };
        Self { key: throwaway_key(), update, last_id: 0 }
    }

    /// The host `lamp`, on IOT, with the instance `Desk._matter._tcp`.
    pub fn lamp() -> Self {
        Self::new("lamp", super::IOT.ipv6(9)).offering("Desk._matter._tcp")
    }

    /// Has its signatures say that it is this many seconds after 1970.
    pub fn set_clock(&mut self, wall: i64) {
        self.update.validity = Some(Validity { inception: (wall - 300) as u32, expiry: (wall + 300) as u32 });
    }

    /// Adds an instance such as `Lamp._matter._tcp`.
    pub fn offering(mut self, instance: &str) -> Self {
        self.update.services.push(Service::new(name(instance), 5540));
        self
    }

    pub fn message(&mut self) -> Vec<u8> {
        self.last_id = self.last_id.wrapping_add(1);
        self.update.sign(self.last_id, &self.key).unwrap()
    }

    pub fn register(&mut self, world: &mut World, place: impl Into<Place>) -> Rcode {
        world.exchange(place, &self.message()).rcode()
    }

    /// Registers, and lets the announcements finish.
    pub fn settled(mut self, world: &mut World, place: impl Into<Place>) -> Self {
        assert_eq!(self.register(world, place), Rcode::NOERROR);
        world.settle();
        self
    }

    /// Removes the host, and keeps its names.
    pub fn remove(&mut self, world: &mut World, place: impl Into<Place>) -> Rcode {
        let lease = std::mem::take(&mut self.update.lease.records);
        let rcode = self.register(world, place);
        self.update.lease.records = lease;
        rcode
    }
}
