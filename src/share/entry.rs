//! What a device has said of one of its names, and the part of that which may cross to other links.
//!
//! An entry outlives the cache's records. So a device that is heard again is no news, and a name that
//! nobody has asked for in days can still be looked for.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::base::{Reach, Time};
use crate::mdns::{BYTES_PER_UNIT, Cache, Cached, Claim, Freshness, Word};
use crate::wire::{ENUMERATION, Name, Record, Shape, Type};

/// Nothing is offered of a device that has not been heard for this long.
pub const FRESH: Duration = Duration::from_secs(30);
/// A host may give its addresses in several packets (RFC 6762 §10.2).
const ADDRESS_SPREAD: Duration = Duration::from_secs(1);
/// RFC 6762 §10
const LONG_TTL: u32 = 4500;
const SHORT_TTL: u32 = 120;
const MAX_RECORDS: usize = 32;
const MAX_SUBTYPES: usize = 64;
/// The type of the lone TXT record by which a file server tells its model.
pub const DEVICE_INFO: &[u8] = b"_device-info";

#[derive(Clone, Debug)]
struct Said {
    record: Record,
    at: Time,
    until: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// It had all that an offer needs, and has failed no check since.
    Ready,
    /// An instance with no SRV, or a host with no address on its link.
    Lacking,
    /// It was ready, and then left a check unanswered.
    Silent,
}

#[derive(Clone, Debug)]
pub struct Entry {
    /// The records at the name, then the pointers to it.
    said: Vec<Said>,
    pub claim: Arc<Claim>,
    pub freshness: Freshness,
    pub condition: Condition,
    /// An instance's. It is kept while the instance is silent.
    pub host: Option<Name>,
    pub sender: IpAddr,
    /// When the owner last gave the SRV or address that shows it to be there.
    pub heard: Time,
    /// When a check of it last ended without success.
    pub given_up: Time,
}

/// What the hub makes of a host's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// On the host's link, which shows that the host is native to it.
    Native,
    /// Of no link that the hub knows. It crosses along with a native one.
    Unplaced,
    /// Link-local, or of another link.
    None,
}

impl Entry {
    pub fn new(name: &Name, sender: IpAddr) -> Self {
        Self {
            said: Vec::new(),
            claim: Arc::new(Claim::new(name.clone(), Vec::new(), Vec::new())),
            freshness: Freshness {
                fresh_until: Time::LONG_AGO,
                news_until: Time::LONG_AGO,
                expiries: Arc::default(),
                denies_family: false,
            },
            condition: Condition::Lacking,
            host: None,
            sender,
            heard: Time::LONG_AGO,
            given_up: Time::LONG_AGO,
        }
    }

    pub fn name(&self) -> &Name {
        &self.claim.name
    }

    pub fn is_host(&self) -> bool {
        Shape::of(self.name()) == Shape::Host
    }

    /// Takes in what the cache has from the owner. False if the owner has withdrawn the instance.
    pub fn learn(&mut self, cache: &Cache, use_of: impl Fn(IpAddr) -> Use) -> bool {
        let (had_pointer, had_records) = (self.has_pointer(), !self.claim.records.is_empty());
        let name = self.name().clone();
        let types: &[Type] = if self.is_host() { &[Type::A, Type::AAAA] } else { &[Type::SRV, Type::TXT, Type::NULL] };
        let own = cache.at(&name).iter().filter(|cached| types.contains(&cached.record.rtype));
        own.rev().take(MAX_RECORDS).chain(cached_pointers(cache, &name)).for_each(|cached| self.note(cached));
        self.drop_replaced();
        if self.is_host() {
            self.claim_addresses(cache, use_of);
            return true;
        }
        self.claim_service();
        self.has_pointer() || !(had_pointer || (had_records && self.heard == Time::LONG_AGO))
    }

    fn note(&mut self, cached: &Cached) {
        let place = self.said.iter().position(|said| said.record == cached.record);
        match (cached.word, place) {
            (Word::Given { at, until }, Some(place)) => (self.said[place].at, self.said[place].until) = (at, until),
            (Word::Given { at, until }, None) => {
                // This is the most that is given. Its freshness has the real TTL, so that a new one is no change of
                // the claim.
                let is_lasting = matches!(cached.record.rtype, Type::PTR | Type::TXT);
                let record = cached.record.with_ttl(if is_lasting { LONG_TTL } else { SHORT_TTL });
                self.said.push(Said { record, at, until });
            }
            (Word::Withdrawn, Some(place)) => drop(self.said.remove(place)),
            _ => {}
        }
    }

    /// Keeps the newest of each set. The cache lets the old linger, but browsers are waiting for the change.
    fn drop_replaced(&mut self) {
        let newest = |rtype: Type| self.of_type(rtype).map(|said| said.at).max();
        let is_current = |said: &&Said| match said.record.rtype {
            Type::PTR => true,
            rtype if rtype.is_address() => Some(said.at + ADDRESS_SPREAD) >= newest(rtype),
            rtype => Some(said.at) == newest(rtype),
        };
        let mut said: Vec<Said> = self.said.iter().filter(is_current).cloned().collect();
        let is_subtype = |said: &Said| Shape::of(&said.record.name) == Shape::Subtype;
        said.sort_by_key(|said| (said.record.rtype == Type::PTR, is_subtype(said), std::cmp::Reverse(said.at)));
        said.truncate(MAX_RECORDS + MAX_SUBTYPES);
        self.said = said;
    }

    fn claim_addresses(&mut self, cache: &Cache, use_of: impl Fn(IpAddr) -> Use) {
        let use_of = |said: &Said| said.record.address().map_or(Use::None, &use_of);
        let is_native = self.said.iter().any(|said| use_of(said) == Use::Native);
        let shown: Vec<Said> =
            self.said.iter().filter(|said| is_native && use_of(said) != Use::None).cloned().collect();
        let lacks = |rtype: &Type| shown.iter().all(|said| said.record.rtype != *rtype);
        let is_denied = |rtype| self.of_type(rtype).next().is_some() || cache.denial(self.name(), rtype).is_some();
        let was_denied = |rtype| self.freshness.denies_family && self.claim.of_type(rtype).next().is_none();
        let mut lacking = [Type::A, Type::AAAA].into_iter().filter(lacks);
        let denies_family = is_native && lacking.any(|rtype| is_denied(rtype) || was_denied(rtype));
        self.set_claim(shown, Type::is_address, denies_family);
    }

    fn claim_service(&mut self) {
        // Of several hosts one is enough, and the same must be chosen each time.
        let is_host = |target: &Name| target.is_within(Name::local()) && Shape::of(target) == Shape::Host;
        let hosts = self.of_type(Type::SRV).filter_map(|said| said.record.target()).filter(is_host);
        let host = hosts.min_by(|a, b| a.as_wire().cmp(b.as_wire()));
        let mut shown = self.said.clone();
        shown.retain(|said| said.record.rtype != Type::SRV || said.record.target() == host);
        let service_type = self.name().service_type().filter(|_| self.has_pointer());
        if let Some((service_type, last)) = service_type.zip(shown.last().cloned()) {
            shown.push(Said {
                record: Record::from_target(ENUMERATION.clone(), Type::PTR, LONG_TTL, &service_type),
                ..last
            });
        }
        self.host = host.or(self.host.take());
        let proof = if self.is_lone_txt() { Type::TXT } else { Type::SRV };
        self.set_claim(shown, |rtype| rtype == proof, false);
    }

    /// `is_proof` tells the types whose records show that the owner is there.
    fn set_claim(&mut self, mut shown: Vec<Said>, is_proof: impl Fn(Type) -> bool, denies_family: bool) {
        let old: Vec<&Record> = self.claim.records.iter().chain(&self.claim.pointers).collect();
        let place = |said: &Said| old.iter().position(|record| **record == said.record);
        if shown.len() == old.len() && shown.iter().all(|said| place(said).is_some()) {
            shown.sort_by_key(place);
        } else {
            let (pointers, records) =
                shown.iter().map(|said| said.record.clone()).partition(|it| it.rtype == Type::PTR);
            self.claim = Arc::new(Claim::new(self.name().clone(), records, pointers));
        }
        let proofs = shown.iter().filter(|said| is_proof(said.record.rtype));
        self.heard = proofs.clone().map(|said| said.at).max().unwrap_or(Time::LONG_AGO);
        let fresh_until = proofs.map(|said| said.until.min(said.at + FRESH)).max().unwrap_or(Time::LONG_AGO);
        let news_until = shown.iter().map(|said| said.at + FRESH).max().unwrap_or(Time::LONG_AGO);
        self.freshness = Freshness {
            fresh_until,
            news_until,
            expiries: shown.iter().map(|said| said.until).collect(),
            denies_family,
        };
        if self.heard > Time::LONG_AGO {
            self.condition = Condition::Ready;
        }
    }

    fn of_type(&self, rtype: Type) -> impl Iterator<Item = &Said> {
        self.said.iter().filter(move |said| said.record.rtype == rtype)
    }

    /// Whether its type's PTR leads to it.
    pub fn has_pointer(&self) -> bool {
        self.of_type(Type::PTR).any(|said| Shape::of(&said.record.name) == Shape::Type)
    }

    pub fn is_lone_txt(&self) -> bool {
        self.host.is_none() && self.name().parent().first_label().eq_ignore_ascii_case(DEVICE_INFO)
    }

    /// When the owner last gave a set.
    pub fn heard_of(&self, rtype: Type) -> Option<Time> {
        self.of_type(rtype).map(|said| said.at).max()
    }

    /// Whether it can be answered for in full at a time.
    pub fn is_whole(&self, time: Time) -> bool {
        time < self.freshness.fresh_until && self.expired(time).next().is_none()
    }

    /// The types of its own records that have expired by a time.
    pub fn expired(&self, time: Time) -> impl Iterator<Item = Type> {
        // An icon is large, and is fetched only for whoever asks for it.
        let records =
            self.claim.records.iter().zip(self.freshness.expiries.iter()).filter(|(it, _)| it.rtype != Type::NULL);
        records.filter(move |(_, expiry)| **expiry <= time).map(|(record, _)| record.rtype)
    }

    /// Whether nothing that it said holds any longer.
    pub fn has_lapsed(&self, now: Time) -> bool {
        self.said.iter().all(|said| said.until <= now)
    }

    /// Forgets what a check has not brought back: all but the pointers if the owner has answered, or else everything.
    pub fn give_up(&mut self, check_began: Time, now: Time) {
        self.given_up = now;
        let has_spoken = self.said.iter().any(|said| said.at >= check_began);
        if self.heard >= check_began {
            self.said.retain(|said| said.record.rtype == Type::PTR || said.until > now);
        } else if has_spoken || self.condition == Condition::Lacking {
            self.said.retain(|said| said.at >= check_began || self.heard == Time::LONG_AGO);
            self.condition = Condition::Lacking;
        } else {
            let (host, condition) = (self.host.take(), Condition::Silent);
            *self = Self { host, condition, given_up: now, ..Self::new(self.name(), self.sender) };
        }
    }

    /// What it counts for against the limits. A host counts with its instances.
    pub fn units(&self) -> usize {
        let bytes: usize = self.said.iter().map(|said| said.record.data.len()).sum();
        if self.is_host() { 0 } else { 1 + bytes / BYTES_PER_UNIT }
    }

    /// Whether it has a record that another lacks.
    pub fn adds_to(&self, other: &Self) -> bool {
        self.said.iter().any(|said| other.said.iter().all(|old| old.record != said.record))
    }

    /// The addresses that the host gave, whether or not they cross.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.said.iter().filter_map(|said| said.record.address())
    }

    /// Whether a host's addresses are all of somewhere else, as in what another hub or a reflector says.
    pub fn is_copy(&self) -> bool {
        self.condition == Condition::Lacking
            && self.addresses().next().is_some()
            && !self.has_only_link_local_addresses()
    }

    pub fn has_only_link_local_addresses(&self) -> bool {
        self.addresses().next().is_some() && self.addresses().all(|address| Reach::of(address) >= Reach::Link)
    }

    /// Of the addresses that cross. Hubs that have one name from several links take the lowest, and so agree.
    pub fn lowest_address(&self) -> IpAddr {
        self.claim.records.iter().filter_map(Record::address).min().unwrap_or(IpAddr::from([u16::MAX; 8]))
    }
}

/// The PTRs of an instance's type and subtypes that lead to it.
pub fn cached_pointers<'a>(cache: &'a Cache, instance: &'a Name) -> impl Iterator<Item = &'a Cached> {
    let service_type = instance.service_type();
    let subtypes = cache.subtypes_of(instance).iter().filter(|subtype| subtype.service_type() == service_type);
    let lists: Vec<Name> = service_type.iter().chain(subtypes.take(MAX_SUBTYPES)).cloned().collect();
    lists.into_iter().filter_map(move |list| cache.get(&Record::from_target(list, Type::PTR, 0, instance)))
}
