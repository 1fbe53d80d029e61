//! What other devices on the link have said, and for how long it holds (RFC 6762 §10).

use std::cmp::{Ordering, Reverse};
use std::net::IpAddr;
use std::time::Duration;

use super::packet::{Heard, Packet};
use super::tsr::TsrStamp;
use crate::base::{Map, Set, Time, Timers};
use crate::wire::reverse::Reverse as ReverseName;
use crate::wire::{Name, Record, Section, Shape, Type};

/// How long a withdrawn or replaced record lingers, so that another holder can rescue it.
const GRACE: Duration = Duration::from_secs(1);
/// The same for a record from before a name's latest update: long enough to ask and be answered.
const STALE_GRACE: Duration = Duration::from_secs(3);
/// The packets of one announcement, on both families, come within this time.
const ROUND: Duration = Duration::from_millis(100);
/// How long a record in doubt has to be confirmed.
const DOUBT: Duration = Duration::from_secs(10);
/// A record counts once against the limit for each this many bytes that it has begun.
pub const BYTES_PER_UNIT: usize = 512;
/// A query gets all the records at a name, so one name may not have them all.
const MAX_PER_NAME: usize = 4096;
/// Up to this many records at a name are searched in turn.
const FEW: usize = 32;

/// What a record's owner last said of it. What a reflector repeats does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Word {
    None,
    Given {
        at: Time,
        until: Time,
    },
    /// By a goodbye, or by a new set in its place.
    Withdrawn,
}

#[derive(Clone, Debug)]
pub struct Cached {
    /// With the TTL that it was sent with.
    pub record: Record,
    pub expires: Time,
    pub source: IpAddr,
    pub received: Time,
    pub word: Word,
    /// Whether its sender vouched that the set is whole.
    is_unique: bool,
    /// Whether it is to go early unless it is heard again.
    pub(super) in_doubt: bool,
    /// When a neighbour first asked for it in vain.
    unanswered_since: Option<Time>,
}

impl Cached {
    pub fn remaining_ttl(&self, now: Time) -> u32 {
        self.expires.since(now).as_millis().div_ceil(1000) as u32
    }

    /// Whether a query should list it, so that its holder need not answer.
    pub(super) fn is_known_answer(&self, now: Time) -> bool {
        !self.in_doubt && self.remaining_ttl(now) > self.record.ttl / 2
    }

    /// Whether it was asked for, by anybody, and has not come since.
    pub fn was_missed(&self) -> bool {
        self.in_doubt || self.unanswered_since.is_some()
    }

    fn doubt_until(&mut self, deadline: Time) {
        self.expires = self.expires.min(deadline);
        self.in_doubt = true;
    }

    fn withdraw(&mut self, packet: &Packet, now: Time) {
        self.doubt_until(now + GRACE);
        if !packet.is_reflected {
            self.word = Word::Withdrawn;
        }
    }

    fn units(&self) -> usize {
        1 + self.record.data.len() / BYTES_PER_UNIT
    }
}

#[derive(Debug, Default)]
struct Entry {
    records: Vec<Cached>,
    /// The same records in the same order, once there have been more than [`FEW`].
    index: Option<Box<Set<Record>>>,
    stamp: Option<TsrStamp>,
    /// Of an instance: where its SRV pointed, even if that has since expired.
    last_host: Option<Name>,
}

#[derive(Debug, Default)]
pub struct Changes {
    /// Names at which a record came, went or was heard again.
    pub names: Set<Name>,
    /// The same for the PTRs of types and subtypes, one by one.
    pub pointers: Set<Record>,
    /// Those of `names` at which any other record came or went.
    pub others: Set<Name>,
    /// Instances and hosts whose SRVs or addresses came or went, which may change what is shown at other names.
    pub moved: Set<Name>,
    pub reached_limit: bool,
    /// The instances that a type's PTR was heard to lead to, each with who said so.
    pub listed: Map<Name, IpAddr>,
    /// The types' PTRs and the SRVs that went.
    pub gone: Vec<Cached>,
}

impl Changes {
    fn note(&mut self, record: &Record) {
        if record.rtype == Type::PTR && matches!(Shape::of(&record.name), Shape::Type | Shape::Subtype) {
            self.pointers.insert(record.clone());
        } else {
            self.others.insert(record.name.clone());
        }
    }

    fn note_coming_or_going(&mut self, record: &Record) {
        if record.rtype == Type::SRV || record.rtype.is_address() {
            self.moved.extend(record.target().into_iter().chain([record.name.clone()]));
        }
    }
}

#[derive(Debug)]
pub struct Cache {
    entries: Map<Name, Entry>,
    /// For each host the instances whose SRV points at it, and for each instance the subtypes that list it.
    referrers: Map<Name, Vec<Name>>,
    expiries: Timers<Name>,
    units: usize,
    capacity: usize,
    changes: Changes,
}

impl Cache {
    pub(super) fn new(capacity: usize) -> Self {
        let (entries, referrers) = (Map::default(), Map::default());
        Self { entries, referrers, expiries: Timers::default(), units: 0, capacity, changes: Changes::default() }
    }

    pub(super) fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    pub fn at(&self, name: &Name) -> &[Cached] {
        self.entries.get(name).map_or(&[], |entry| &entry.records)
    }

    pub fn get(&self, record: &Record) -> Option<&Cached> {
        self.entries.get(&record.name).and_then(|entry| entry.records.get(entry.place_of(record)?))
    }

    /// Whether a name has so many records that a change to one should not have all of them looked at.
    pub(super) fn is_crowded(&self, name: &Name) -> bool {
        self.entries.get(name).is_some_and(|entry| entry.index.is_some())
    }

    /// The records that answer a question. An mDNS NSEC is never an answer.
    pub fn answers(&self, name: &Name, rtype: Type) -> impl Iterator<Item = &Cached> + Clone + use<'_> {
        let answers =
            move |cached: &&Cached| rtype.is_answered_by(cached.record.rtype) && cached.record.rtype != Type::NSEC;
        self.at(name).iter().filter(answers)
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.entries.keys()
    }

    pub fn instances_on(&self, host: &Name) -> &[Name] {
        self.referrers.get(host).filter(|_| Shape::of(host) != Shape::Instance).map_or(&[], Vec::as_slice)
    }

    pub fn subtypes_of(&self, instance: &Name) -> &[Name] {
        self.referrers.get(instance).filter(|_| Shape::of(instance) == Shape::Instance).map_or(&[], Vec::as_slice)
    }

    pub(super) fn last_host_of(&self, instance: &Name) -> Option<&Name> {
        self.entries.get(instance)?.last_host.as_ref()
    }

    pub fn record_count(&self) -> usize {
        self.entries.values().map(|entry| entry.records.len()).sum()
    }

    /// Whether one device has given the whole answer, so that there is nobody else to wait for.
    pub fn is_settled(&self, name: &Name, rtype: Type) -> bool {
        let mut answers = self.answers(name, rtype).peekable();
        if answers.peek().is_none() {
            return self.denial(name, rtype).is_some();
        }
        rtype != Type::ANY
            && !Shape::of(name).is_browsed()
            && answers.any(|cached| cached.is_unique && !cached.in_doubt)
    }

    /// The NSEC by which a name's owner has said that it has no such type.
    pub fn denial(&self, name: &Name, rtype: Type) -> Option<&Cached> {
        let records = Some(self.at(name)).filter(|_| !Shape::of(name).is_browsed())?;
        let nsec = records.iter().rfind(|cached| cached.record.rtype == Type::NSEC && !cached.in_doubt)?;
        let omits = |rtype: Type| nsec.record.lists_type(rtype) == Some(false);
        // Some responders list the types that they lack. Believe none that contradicts what we know.
        let is_credible = match Shape::of(name) {
            Shape::Host => {
                records.iter().all(|cached| cached.record.rtype == Type::NSEC || !omits(cached.record.rtype))
            }
            Shape::Instance => !omits(Type::SRV),
            _ => false,
        };
        (is_credible && rtype != Type::ANY && omits(rtype)).then_some(nsec)
    }

    /// Takes in a response. Names for which `is_wanted` holds are the last to make room.
    pub(super) fn learn(
        &mut self,
        packet: &Packet,
        is_foreign: impl Fn(&Record) -> bool,
        is_wanted: impl Fn(&Name) -> bool,
        now: Time,
    ) {
        let mut touched = Set::default();
        for heard in packet.records.iter().filter(|heard| heard.section != Section::Authority) {
            let name = &heard.record.name;
            if (name.is_within(Name::local()) || ReverseName::parse(name).is_some()) && is_foreign(&heard.record) {
                let was_stamped = self.entries.get(name).is_some_and(|entry| entry.stamp.is_some());
                self.changes.note(&heard.record);
                self.learn_record(heard, packet, now);
                // Only a stamp or a flush bit has a record change the others.
                let is_alone = Shape::of(name).is_browsed()
                    && self.is_crowded(name)
                    && !was_stamped
                    && !packet.stamps.contains_key(name);
                if is_alone { self.note_change_of(&heard.record) } else { _ = touched.insert(name) }
            }
        }
        for name in touched {
            self.note_change(name);
        }
        if self.units > self.capacity {
            self.make_room(is_wanted);
        }
    }

    fn learn_record(&mut self, heard: &Heard, packet: &Packet, now: Time) {
        let record = &heard.record;
        let entry = self.entries.entry(record.name.clone()).or_default();
        let place = entry.place_of(record);
        if !entry.accept_stamp(packet.stamps.get(&record.name).copied(), record.rtype, place.is_some(), now) {
            return;
        }
        if record.ttl == 0 {
            if let Some(place) = place {
                entry.records[place].withdraw(packet, now);
            }
            return;
        }

        let expires = now + Duration::from_secs(record.ttl.into());
        let former_word = place.map_or(Word::None, |place| entry.records[place].word);
        let word = if packet.is_reflected { former_word } else { Word::Given { at: now, until: expires } };
        // A device that sets the flush bit on a browsed name would wipe out its neighbours.
        let is_unique = heard.flushes && !Shape::of(&record.name).is_browsed();
        if is_unique {
            // The last second's records may be the rest of the set, unless it has since been repeated without them.
            let last_round = place.map(|place| entry.records[place].received).filter(|heard| *heard + ROUND <= now);
            let is_replaced = |old: &&mut Cached| {
                old.record.rtype == record.rtype && (old.received + GRACE <= now || Some(old.received) < last_round)
            };
            entry.records.iter_mut().filter(is_replaced).for_each(|old| old.withdraw(packet, now));
        }
        let fresh = Cached {
            record: record.clone(),
            expires,
            source: packet.arrival.source.ip(),
            received: now,
            word,
            is_unique,
            in_doubt: false,
            unanswered_since: None,
        };
        if place.is_none() && entry.records.len() >= MAX_PER_NAME {
            self.changes.reached_limit = true;
            return;
        }
        self.changes.listed.extend(listed_instance(record).map(|instance| (instance, fresh.source)));
        match place {
            Some(place) => entry.records[place] = fresh,
            None => {
                self.units += fresh.units();
                entry.push(fresh);
                self.changes.note_coming_or_going(record);
                if let Some(target) = indexed_target(record) {
                    if record.rtype == Type::SRV {
                        entry.last_host = Some(target.clone());
                    }
                    self.referrers.entry(target).or_default().push(record.name.clone());
                }
            }
        }
    }

    /// Drops an eighth of the cache, starting with whoever has filled the most of it.
    fn make_room(&mut self, is_wanted: impl Fn(&Name) -> bool) {
        self.changes.reached_limit = true;
        let mut shares: Map<IpAddr, usize> = Map::default();
        for cached in self.entries.values().flat_map(|entry| &entry.records) {
            *shares.entry(cached.source).or_default() += cached.units();
        }
        let rank = |cached: &Cached, wanted: bool| (Reverse(shares[&cached.source]), wanted, cached.received);
        let mut ranked = Vec::new();
        for (name, entry) in &self.entries {
            let wanted = is_wanted(name);
            ranked.extend(entry.records.iter().enumerate().map(|(at, cached)| (rank(cached, wanted), name, at)));
        }
        ranked.sort_by_key(|(rank, ..)| *rank);

        let mut surplus = self.units - (self.capacity - self.capacity / 8);
        let mut victims: Map<Name, Vec<usize>> = Map::default();
        for (_, name, at) in ranked {
            if surplus == 0 {
                break;
            }
            surplus = surplus.saturating_sub(self.at(name)[at].units());
            victims.entry(name.clone()).or_default().push(at);
        }
        for (name, places) in victims {
            for at in places {
                self.entries[&name].records[at].expires = Time::LONG_AGO;
            }
            self.remove_where(&name, |cached| cached.expires == Time::LONG_AGO);
        }
    }

    /// Notes questions that should draw cached records, and drops those that twice fail to come
    /// (RFC 6762 §10.5).
    pub(super) fn observe_query(&mut self, packet: &Packet, now: Time) {
        let known = packet.known_answers();
        for question in packet.open_questions() {
            let Some(entry) = self.entries.get_mut(&question.name) else { continue };
            let mut doubted = false;
            for cached in &mut entry.records {
                // A holder that has just spoken may keep silent, and a query comes on both families.
                let is_due = cached.record.rtype == question.rtype && cached.received + GRACE < now;
                if is_due
                    && !known.contains(&cached.record)
                    && *cached.unanswered_since.get_or_insert(now) + GRACE / 2 < now
                {
                    cached.expires = cached.expires.min(now + DOUBT);
                    doubted = true;
                }
            }
            if doubted {
                self.note_change(&question.name);
            }
        }
    }

    /// Puts a record in doubt, and says when it will go. `None` if it is absent or already in doubt.
    pub(super) fn doubt(&mut self, record: &Record, now: Time) -> Option<Time> {
        let entry = self.entries.get_mut(&record.name)?;
        let place = entry.place_of(record).filter(|place| !entry.records[*place].in_doubt)?;
        entry.records[place].doubt_until(now + DOUBT);
        self.note_change_of(record);
        Some(now + DOUBT)
    }

    /// Takes what was said about a name before a time, and the pointers to it, as no longer its owner's word.
    pub fn retract(&mut self, name: &Name, before: Time) {
        let lists = [name.service_type().as_slice(), self.subtypes_of(name)].concat();
        for owner in lists.iter().chain([name]) {
            let records = self.entries.get_mut(owner).into_iter().flat_map(|entry| &mut entry.records);
            for cached in
                records.filter(|cached| owner == name || cached.record.data.eq_ignore_ascii_case(name.as_wire()))
            {
                if matches!(cached.word, Word::Given { at, .. } if at < before) {
                    cached.word = Word::None;
                }
            }
        }
    }

    /// Drops what others said about a name that is now ours, and the given pointers to it.
    pub(super) fn forget(&mut self, name: &Name, pointers: &[Record]) {
        if self.entries.contains_key(name) {
            self.remove_where(name, |_| true);
        }
        for pointer in pointers.iter().filter(|pointer| pointer.target().as_ref() == Some(name)) {
            if self.get(pointer).is_some() {
                self.remove_where(&pointer.name, |cached| cached.record == *pointer);
            }
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        while let Some(name) = self.expiries.pop_due(now) {
            self.remove_where(&name, |cached| cached.expires <= now);
        }
    }

    fn remove_where(&mut self, name: &Name, goes: impl Fn(&Cached) -> bool) {
        let Some(entry) = self.entries.get_mut(name) else { return };
        for gone in entry.remove_where(goes) {
            self.units -= gone.units();
            self.changes.note(&gone.record);
            self.changes.note_coming_or_going(&gone.record);
            if let Some(target) = indexed_target(&gone.record)
                && let Some(referrers) = self.referrers.get_mut(&target)
            {
                if let Some(at) = referrers.iter().position(|referrer| referrer == name) {
                    referrers.swap_remove(at);
                }
                if referrers.is_empty() {
                    self.referrers.swap_remove(&target);
                }
            }
            let listed = listed_instance(&gone.record);
            listed.iter().for_each(|instance| _ = self.changes.listed.swap_remove(instance));
            if (listed.is_some() || gone.record.rtype == Type::SRV) && self.changes.gone.len() < self.capacity {
                self.changes.gone.push(gone);
            }
        }
        self.note_change(name);
    }

    fn note_change(&mut self, name: &Name) {
        let first_expiry = self.at(name).iter().map(|cached| cached.expires).min();
        self.expiries.reset(name, first_expiry);
        if first_expiry.is_none() {
            self.entries.swap_remove(name);
        }
        self.changes.names.insert(name.clone());
    }

    /// The same for one record. The name's timer may be left early, which costs one look at its records.
    fn note_change_of(&mut self, record: &Record) {
        let expiry = self.get(record).map(|cached| cached.expires);
        if let Some(expiry) =
            expiry.filter(|expiry| self.expiries.get(&record.name).is_none_or(|first| *expiry < first))
        {
            self.expiries.set(&record.name, expiry);
        }
        self.changes.names.insert(record.name.clone());
    }

    pub(super) fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        if self.changes.names.is_empty() { self.expiries.next() } else { Some(Time::LONG_AGO) }
    }
}

impl Entry {
    fn place_of(&self, record: &Record) -> Option<usize> {
        match &self.index {
            Some(index) => index.get_index_of(record),
            None => self.records.iter().position(|cached| cached.record == *record),
        }
    }

    fn push(&mut self, cached: Cached) {
        if self.records.len() < 4 {
            self.records.reserve_exact(1);
        }
        self.records.push(cached);
        if self.records.len() > FEW || self.index.is_some() {
            let index = self.index.get_or_insert_default();
            let unindexed = &self.records[index.len()..];
            index.extend(unindexed.iter().map(|cached| cached.record.clone()));
        }
    }

    fn remove_where(&mut self, goes: impl Fn(&Cached) -> bool) -> Vec<Cached> {
        let Some(index) = &mut self.index else { return self.records.extract_if(.., |cached| goes(cached)).collect() };
        let mut gone = Vec::new();
        for at in (0..self.records.len()).rev() {
            if goes(&self.records[at]) {
                index.swap_remove_index(at);
                gone.push(self.records.swap_remove(at));
            }
        }
        gone
    }

    /// Weighs a record's stamp against that of what we hold. False if the record is the staler.
    fn accept_stamp(&mut self, stamp: Option<TsrStamp>, rtype: Type, is_known: bool, now: Time) -> bool {
        let supersedes = match (stamp, self.stamp) {
            (Some(new), Some(old)) => match new.compare(old, now) {
                Some(Ordering::Less) => return false,
                Some(Ordering::Equal) => return true,
                Some(Ordering::Greater) | None => true,
            },
            // A reflector repeats records without their stamp.
            (None, Some(_)) if is_known => return true,
            (None, Some(_)) => true,
            (_, None) => false,
        };
        if supersedes {
            for old in &mut self.records {
                old.doubt_until(now + if old.record.rtype == rtype { GRACE } else { STALE_GRACE });
            }
        }
        self.stamp = stamp;
        true
    }
}

fn listed_instance(record: &Record) -> Option<Name> {
    let is_list = record.rtype == Type::PTR && Shape::of(&record.name) == Shape::Type;
    is_list.then(|| record.target())?.filter(|it| Shape::of(it) == Shape::Instance && it.is_within(&record.name))
}

/// An SRV's host, or a subtype's instance.
fn indexed_target(record: &Record) -> Option<Name> {
    let is_subtype = record.rtype == Type::PTR && Shape::of(&record.name) == Shape::Subtype;
    let target = record.target().filter(|_| is_subtype || record.rtype == Type::SRV)?;
    (is_subtype == (Shape::of(&target) == Shape::Instance)).then_some(target)
}
