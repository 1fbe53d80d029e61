//! Multicast DNS on one link (RFC 6762).
//!
//! Every device on a link hears every question and every answer. The [`Cache`] keeps what others
//! say for as long as the TTLs run, and the table of [`Services`] remembers the devices beyond that.
//! The [`Querier`] asks for what our clients want, and the [`Responder`] wins, announces and
//! defends the names that we publish. IPv4 and IPv6 are one link: each packet goes out on both.

mod beacon;
mod cache;
mod claim;
mod echo;
mod outgoing;
mod packet;
mod querier;
mod query;
mod reconfirm;
mod repair;
mod responder;
mod services;
mod shared;
mod tsr;

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

pub use beacon::Beacon;
pub use cache::{Cache, Changes, RecordStatus};
pub use claim::{Claim, LONG_TTL, SHORT_TTL};
pub use echo::Echoes;
pub use outgoing::Transmit;
pub use packet::Packet;
pub use querier::Querier;
pub use query::Replies;
pub use responder::{Event, Farewell, Freshness, Responder, Rival, is_libp2p_peer};
pub use services::{
    DEVICE_INFO, Departure, ObservedRecord, Service, ServiceEvent, ServiceEventKind, ServiceState, Services,
};
pub use shared::SharedRecords;
pub use tsr::TsrStamp;

use crate::base::{Interface, Set, Time};
use crate::config::{Config, TsrLayout};
use crate::wire::{Name, Record, Type};
use outgoing::Format;
use reconfirm::Checks;

pub const PORT: u16 = 5353;
/// With its IP and UDP headers (RFC 6762 §17).
pub const LARGEST_PACKET: usize = 9000;
/// A host that has spoken this lately has shown that it is awake.
pub const JUST_NOW: Duration = Duration::from_secs(1);

/// Hubs that look for partners answer for this name, and so show their beacons.
pub static PARTNER_CALL: LazyLock<Name> = LazyLock::new(|| Name::known("_dnssd-hub._tcp.local"));

/// How a packet reached us.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub source: SocketAddr,
    /// Whether it was sent to the group, and not to one of our addresses.
    pub multicast: bool,
}

/// All of mDNS on one link.
///
/// Its driver passes each packet through [`Self::read`] to [`Self::handle_packet`]. After that, and whenever
/// [`Self::next_deadline`] has come, it calls [`Self::handle_timeout`], takes the events of `services` and of
/// `responder`, and calls [`Self::poll_transmit`] until nothing is left to send.
#[derive(Debug)]
pub struct Link {
    pub cache: Cache,
    pub services: Services,
    pub querier: Querier,
    pub responder: Responder,
    /// Whether answers may yet come from another link.
    pub is_shared_to: bool,
    /// Ours, if we have partners or look for some.
    pub beacon: Option<Beacon>,
    checks: Checks,
    /// The bound on `services`, in units.
    table_capacity: usize,
    tsr_layout: TsrLayout,
    server_id: u32,
}

impl Link {
    /// `hears_unicast` is false where another program had the port first (RFC 6762 §15.1). `services` is empty,
    /// or is what [`Self::close`] returned when the link was last lost.
    pub fn new(config: &Config, services: Services, hears_unicast: bool, seed: u64) -> Self {
        Self {
            cache: Cache::new(config.limits.cached_records),
            services,
            querier: Querier::new(config.mdns.query_rate, config.limits.questions_in_progress, hears_unicast),
            responder: Responder::new(hears_unicast, seed),
            is_shared_to: false,
            beacon: None,
            checks: Checks::default(),
            table_capacity: config.limits.cached_records,
            tsr_layout: config.mdns.tsr_layout,
            server_id: (seed >> 32) as u32,
        }
    }

    /// Returns what is worth remembering of a link that is no longer heard.
    pub fn close(mut self, now: Time) -> Services {
        self.services.expire_all(now);
        self.services
    }

    pub fn reconfigure(&mut self, config: &Config) {
        self.table_capacity = config.limits.cached_records;
        self.cache.set_capacity(config.limits.cached_records);
        self.querier.set_limits(config.mdns.query_rate, config.limits.questions_in_progress);
        self.tsr_layout = config.mdns.tsr_layout;
    }

    /// `None` for what is no mDNS packet, or is sent straight to us from beyond the link.
    pub fn read(&self, bytes: &[u8], arrival: Arrival, interface: &Interface, now: Time) -> Option<Packet> {
        let is_ours_to_read = arrival.multicast || interface.is_on_link(arrival.source.ip());
        if !is_ours_to_read {
            return None;
        }
        let mut packet = Packet::parse(bytes, arrival, self.tsr_layout, now)?;
        packet.is_from_partner =
            packet.beacon.zip(self.beacon).is_some_and(|(theirs, ours)| theirs.group == ours.group);
        Some(packet)
    }

    pub fn handle_packet(&mut self, packet: Packet, interface: &Interface, now: Time) {
        let arrival = packet.arrival;
        let on_link = interface.is_on_link(arrival.source.ip());
        let from_responder = arrival.source.port() == PORT;
        if packet.is_response {
            if arrival.multicast || self.responder.expects_unicast(now) || self.querier.expects_unicast(now) {
                self.handle_response(packet, now);
            }
        } else if from_responder {
            self.responder.handle_query(&packet, on_link, now);
            if arrival.multicast {
                self.cache.observe_query(&packet, now);
                self.querier.observe_query(&packet, &self.cache, now);
            }
            if !packet.is_reflected {
                for name in packet.probed_names() {
                    self.services.note_probe(&name, now);
                }
            }
        } else if on_link {
            self.responder.handle_one_shot_query(&packet, self.is_shared_to, now);
        }
    }

    fn handle_response(&mut self, mut packet: Packet, now: Time) {
        let peers = repair::libp2p_records(&packet);
        if packet.arrival.source.port() == PORT {
            self.responder.handle_response(&packet, now);
            repair::complete_names(&mut packet, &self.cache, |name| self.responder.is_listed(name));
            repair::replace_loopback_addresses(&mut packet, &self.services);
            packet.records.extend(peers);
        } else {
            // Nothing else is believed of another port (RFC 6762 §6).
            packet.records = peers;
        }
        let mut records = std::mem::take(&mut packet.records);
        // Another hub may know one more address of a shared host. Only its whole set shows that it is that host.
        let mut differing_hosts: Set<Name> = Set::default();
        for record in records.iter().map(|heard| &heard.record).filter(|record| record.rtype.is_address()) {
            if self.responder.is_standing_in(&record.name) && !self.responder.speaks_for(record) {
                differing_hosts.insert(record.name.clone());
            }
        }
        records.retain(|heard| {
            differing_hosts.contains(&heard.record.name) || self.is_to_be_cached(&heard.record, &packet)
        });
        packet.records = records;
        let observations = self.cache.learn(&packet, |name| self.querier.wants_name(name), now);
        if !packet.arrival.multicast {
            self.checks.note_unicast_reply(now);
        }
        for event in self.services.learn(observations, &packet, &self.cache, now) {
            self.follow_response_event(&event, now);
        }
        self.services.make_room(self.table_capacity);
    }

    fn is_to_be_cached(&self, record: &Record, packet: &Packet) -> bool {
        if self.responder.speaks_for(record) {
            return false;
        }
        // As a known answer, a hub's call would keep it from showing its beacon.
        if record.name == *PARTNER_CALL {
            return false;
        }
        // What a partner has registered is in the SRP zone, or is about to be, and not in the link's as well.
        if packet.is_from_partner && self.is_replicated(record, packet) {
            return false;
        }
        if !packet.is_reflected {
            return true;
        }
        // A reflector may go on repeating a device that the table has found to be gone.
        let subject = record.subject();
        let is_gone = self.services.get(&subject).is_some_and(Service::is_gone);
        !is_gone || self.services.believes_reflector(&subject, packet.arrival.source.ip())
    }

    fn is_replicated(&self, record: &Record, packet: &Packet) -> bool {
        let is_registered = |name: &Name| packet.stamps.contains_key(name) || self.responder.is_registered(name);
        match record.target() {
            Some(target) if record.rtype == Type::PTR => {
                is_registered(&record.name) || is_registered(&target) || self.responder.lists_type(&target)
            }
            _ => is_registered(&record.name),
        }
    }

    /// Publishes a claim. Once the link hears it from us, what another proxy said of it is past.
    pub fn publish(&mut self, claim: Arc<Claim>, stamp: Option<TsrStamp>, now: Time) {
        self.responder.publish(claim.clone(), stamp, now);
        self.forget_others(&claim);
    }

    /// Answers for a name whose owner is on another link. `marker` is our own name.
    pub fn stand_in(&mut self, claim: Arc<Claim>, freshness: Freshness, marker: &Name, now: Time) {
        self.responder.stand_in(claim.clone(), freshness, marker, now);
        self.forget_others(&claim);
    }

    fn forget_others(&mut self, claim: &Claim) {
        if !self.responder.is_listed(&claim.name) {
            return;
        }
        if self.services.get(&claim.name).is_some() || !self.cache.at(&claim.name).is_empty() {
            self.cache.evict(&self.cached_records_about(&claim.name));
            self.services.forget(&claim.name);
        }
    }

    /// Keeps asking on behalf of a plain query. False if too many questions are in progress.
    pub fn want(&mut self, name: &Name, rtype: Type, now: Time) -> bool {
        self.reconfirm_old_answers(name, rtype, now);
        self.ask_for_known_address(name, rtype, now);
        self.querier.want(name, rtype, &self.cache, now)
    }

    /// Many hosts meet a question for a type that they lack with silence. Asking also for an address
    /// that they have tells that silence from sleep, so that the denial need not wait.
    fn ask_for_known_address(&mut self, name: &Name, rtype: Type, now: Time) {
        let cached = self.cache.at(name);
        let is_asked = self.querier.interest(name, rtype).is_some_and(|interest| interest.asked_since(now).is_some());
        if !is_asked
            && self.cache.answers(name, rtype).next().is_none()
            && self.cache.denial(name, rtype).is_none()
            && cached.iter().all(|cached| cached.received + JUST_NOW / 2 < now)
            && let Some(address) = cached.iter().find(|cached| cached.record.rtype.is_address())
        {
            self.querier.ask_once(name, address.record.rtype, Replies::Multicast);
        }
    }

    /// Keeps asking until [`Querier::unpin`]. False if too many questions are in progress.
    pub fn pin(&mut self, name: &Name, rtype: Type, now: Time) -> bool {
        self.reconfirm_old_answers(name, rtype, now);
        self.querier.pin(name, rtype, &self.cache, now)
    }

    /// Lets time pass, and returns the names whose cached records have changed since the last call.
    pub fn handle_timeout(&mut self, now: Time) -> Changes {
        for expired in self.cache.expire(now) {
            self.handle_expired(&expired, now);
        }
        self.run_due_checks(now);
        self.responder.handle_timeout(now);
        let changes = self.cache.take_changes();
        for name in changes.names.iter().filter(|name| !self.cache.is_crowded(name) || changes.others.contains(*name)) {
            self.querier.reschedule_name(name, &self.cache, now);
        }
        for pointer in changes.pointers.iter().filter(|pointer| self.cache.is_crowded(&pointer.name)) {
            if let Some(cached) = self.cache.get(pointer) {
                self.querier.reschedule_for(cached, now);
            }
        }
        changes
    }

    pub fn poll_transmit(&mut self, interface: &Interface, now: Time) -> Option<Transmit> {
        let format = Format::new(interface.mtu, self.tsr_layout, self.server_id, self.beacon, now);
        let families = usize::from(interface.has_ipv4()) + usize::from(interface.has_ipv6());
        let query = self.querier.poll_transmit(&self.cache, &mut self.responder, format, families);
        for name in self.querier.take_silent() {
            self.reconfirm_unanswered(&name, now);
        }
        query.or_else(|| self.responder.poll_transmit(format))
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if self.services.has_events() {
            return Some(Time::LONG_AGO);
        }
        let deadlines = [
            self.cache.next_deadline(),
            self.checks.next_deadline(),
            self.querier.next_deadline(),
            self.responder.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
