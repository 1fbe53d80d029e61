//! The records that other devices on the link have sent, for as long as their TTLs run (RFC 6762 §10).
//!
//! The cache does not judge whether a device is there. It passes what it hears to the table of services as
//! [`Observation`]s, and evicts what a reconfirmation has failed to bring back.

mod cached;

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

pub use cached::{BYTES_PER_UNIT, Cached, RecordStatus};
use cached::{CachedName, GRACE};

use super::packet::{Heard, Packet};
use crate::base::{Map, Set, Time, Timers};
use crate::wire::reverse::Reverse as ReverseName;
use crate::wire::{Name, Record, Section, Shape, Type};

/// The packets of one announcement, on both families, come within this time.
const ROUND: Duration = Duration::from_millis(100);
/// How long a record stays after neighbours have twice asked for it in vain (RFC 6762 §10.5).
const UNANSWERED_LIFE: Duration = Duration::from_secs(10);
/// A query gets all the records at a name, so one name may not have them all.
const MAX_PER_NAME: usize = 4096;

/// What a response has said about one record.
#[derive(Clone, Debug)]
pub(super) enum Observation {
    Heard(Record),
    Goodbye(Record),
}

/// What has changed in the cache, for the queries and subscriptions that are answered from it.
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
            self.moved.extend(record.target());
            self.moved.insert(record.name.clone());
        }
    }
}

#[derive(Debug)]
pub struct Cache {
    entries: Map<Name, CachedName>,
    /// For each host the instances whose SRV points at it, and for each instance the subtypes that list it.
    referrers: Map<Name, Vec<Name>>,
    expiries: Timers<Name>,
    record_count: usize,
    units: usize,
    capacity: usize,
    changes: Changes,
}

/// Reading.
impl Cache {
    pub fn at(&self, name: &Name) -> &[Cached] {
        self.entries.get(name).map_or(&[], |entry| &entry.records)
    }

    pub fn get(&self, record: &Record) -> Option<&Cached> {
        let entry = self.entries.get(&record.name)?;
        entry.records.get(entry.position(record)?)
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

    pub fn instances_on(&self, host: &Name) -> &[Name] {
        match self.referrers.get(host) {
            Some(instances) if Shape::of(host) != Shape::Instance => instances,
            _ => &[],
        }
    }

    /// The records at a name. For an instance, also the PTRs of its type and subtypes that lead to it.
    pub(super) fn about(&self, name: &Name) -> Vec<&Cached> {
        if Shape::of(name) != Shape::Instance {
            return self.at(name).iter().filter(|cached| cached.record.subject() == *name).collect();
        }
        let subtypes = self.referrers.get(name).into_iter().flatten().cloned();
        let lists = name.service_type().into_iter().chain(subtypes);
        let pointers = lists.filter_map(|list| self.get(&Record::from_target(list, Type::PTR, 0, name)));
        self.at(name).iter().chain(pointers).collect()
    }

    pub fn record_count(&self) -> usize {
        self.record_count
    }

    /// Whether one device has given the whole answer, so that there is nobody else to wait for.
    pub fn is_settled(&self, name: &Name, rtype: Type) -> bool {
        let mut answers = self.answers(name, rtype).peekable();
        if answers.peek().is_none() {
            return self.denial(name, rtype).is_some();
        }
        rtype != Type::ANY
            && !Shape::of(name).is_browsed()
            && answers.any(|cached| cached.is_unique && cached.is_trusted())
    }

    /// The NSEC by which a name's owner has said that it has no such type.
    pub fn denial(&self, name: &Name, rtype: Type) -> Option<&Cached> {
        if rtype == Type::ANY || Shape::of(name).is_browsed() {
            return None;
        }
        let records = self.at(name);
        let nsec = records.iter().rfind(|cached| cached.record.rtype == Type::NSEC && cached.is_trusted())?;
        let omits = |rtype: Type| nsec.record.lists_type(rtype) == Some(false);
        // Some responders list the types that they lack. Believe none that contradicts what we know.
        let is_credible = match Shape::of(name) {
            Shape::Host => {
                records.iter().all(|cached| cached.record.rtype == Type::NSEC || !omits(cached.record.rtype))
            }
            Shape::Instance => !omits(Type::SRV),
            _ => false,
        };
        if is_credible && omits(rtype) { Some(nsec) } else { None }
    }
}

/// Learning from the link.
impl Cache {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            entries: Map::default(),
            referrers: Map::default(),
            expiries: Timers::default(),
            record_count: 0,
            units: 0,
            capacity,
            changes: Changes::default(),
        }
    }

    pub(super) fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    /// Takes in a response. Of a sender's records, those at names for which `is_wanted` holds are the last to make room.
    pub(super) fn learn(&mut self, packet: &Packet, is_wanted: impl Fn(&Name) -> bool, now: Time) -> Vec<Observation> {
        let mut observations = Vec::new();
        let mut touched = Set::default();
        let owners: Set<&Name> = packet.records.iter().map(|heard| &heard.record.name).collect();
        for heard in packet.records.iter().filter(|heard| heard.section != Section::Authority) {
            let name = &heard.record.name;
            let is_of_link = name.is_within(Name::local()) || ReverseName::parse(name).is_some();
            if !is_of_link {
                continue;
            }
            let was_stamped = self.entries.get(name).is_some_and(|entry| entry.stamp.is_some());
            self.changes.note(&heard.record);
            observations.extend(self.learn_record(heard, packet, &owners, now));
            // Only a stamp or a flush bit lets one record change the others at its name.
            let leaves_others_alone = Shape::of(name).is_browsed() && !was_stamped && !packet.stamps.contains_key(name);
            if leaves_others_alone && self.is_crowded(name) {
                self.note_change_of(&heard.record);
            } else {
                touched.insert(name);
            }
        }
        for name in touched {
            self.note_change(name);
        }
        if self.units > self.capacity {
            self.make_room(is_wanted);
        }
        observations
    }

    /// Returns `None` for a record that is staler than what the cache has.
    fn learn_record(&mut self, heard: &Heard, packet: &Packet, owners: &Set<&Name>, now: Time) -> Option<Observation> {
        let record = self.sharing_bytes(&heard.record, owners);
        let entry = self.entries.entry(record.name.clone()).or_default();
        let position = entry.position(&record);
        if !entry.accept_stamp(packet.stamps.get(&record.name).copied(), record.rtype, position.is_some(), now) {
            return None;
        }
        if record.ttl == 0 {
            if let Some(position) = position {
                entry.records[position].withdraw_by(now + GRACE);
            }
            return Some(Observation::Goodbye(record));
        }

        // A device that sets the flush bit on a browsed name would wipe out its neighbours.
        let is_unique = heard.flushes && !Shape::of(&record.name).is_browsed();
        if is_unique {
            flush_others(entry, record.rtype, position, now);
        }
        let fresh = Cached {
            expires: now + Duration::from_secs(record.ttl.into()),
            record: record.clone(),
            source: packet.arrival.source.ip(),
            received: now,
            status: RecordStatus::Current,
            is_unique,
            unanswered_since: None,
        };
        match position {
            Some(position) => entry.records[position] = fresh,
            None if entry.records.len() >= MAX_PER_NAME => self.changes.reached_limit = true,
            None => self.insert(fresh, owners),
        }
        Some(Observation::Heard(record))
    }

    /// The same record, using the bytes that are already held where they are equal. A device's name is in most of its
    /// records, and each packet brings new copies of it. `owners` are the names of the packet's records.
    fn sharing_bytes(&self, record: &Record, owners: &Set<&Name>) -> Record {
        let name = self.one_copy_of(&record.name, owners);
        if let Some(cached) = self.get(record)
            && cached.record.data == record.data
        {
            return Record { name, data: cached.record.data.clone(), ..record.clone() };
        }
        match record.target() {
            Some(target) if record.rtype == Type::PTR => {
                Record::from_target(name, Type::PTR, record.ttl, &self.one_copy_of(&target, owners))
            }
            _ => Record { name, ..record.clone() },
        }
    }

    fn one_copy_of(&self, name: &Name, owners: &Set<&Name>) -> Name {
        let in_packet = owners.get(name).copied().filter(|owner| owner.as_wire() == name.as_wire());
        self.held_name(in_packet.unwrap_or(name))
    }

    /// The cache's own copy of a name, if it has one in the same letter case.
    pub(super) fn held_name(&self, name: &Name) -> Name {
        match self.entries.get_key_value(name) {
            Some((held, _)) if held.as_wire() == name.as_wire() => held.clone(),
            _ => name.clone(),
        }
    }

    fn insert(&mut self, cached: Cached, owners: &Set<&Name>) {
        let record = &cached.record;
        self.record_count += 1;
        self.units += cached.units();
        self.changes.note_coming_or_going(record);
        if let Some(target) = indexed_target(record) {
            let target = self.one_copy_of(&target, owners);
            self.referrers.entry(target).or_insert_with(|| Vec::with_capacity(1)).push(record.name.clone());
        }
        self.entries.entry(record.name.clone()).or_default().push(cached);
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
            ranked.extend(entry.records.iter().map(|cached| (rank(cached, wanted), cached)));
        }
        ranked.sort_by_key(|(rank, _)| *rank);

        let mut surplus = self.units - (self.capacity - self.capacity / 8);
        let mut victims = Vec::new();
        for (_, cached) in ranked {
            if surplus == 0 {
                break;
            }
            surplus = surplus.saturating_sub(cached.units());
            victims.push(cached.record.clone());
        }
        self.evict(&victims);
    }

    /// Notes questions that should draw cached records, and shortens the life of those that twice fail to come
    /// (RFC 6762 §10.5).
    pub(super) fn observe_query(&mut self, packet: &Packet, now: Time) {
        let known = packet.known_answers();
        for question in packet.open_questions() {
            let Some(entry) = self.entries.get_mut(&question.name) else { continue };
            let mut has_changed = false;
            for cached in &mut entry.records {
                // A holder that has just spoken may keep silent.
                let is_due = cached.record.rtype == question.rtype && cached.received + GRACE < now;
                if !is_due || known.contains(&cached.record) {
                    continue;
                }
                // One query comes on both families, and counts once.
                let first_missed = *cached.unanswered_since.get_or_insert(now);
                if first_missed + GRACE / 2 < now {
                    cached.expires = cached.expires.min(now + UNANSWERED_LIFE);
                    has_changed = true;
                }
            }
            if has_changed {
                self.note_change(&question.name);
            }
        }
    }
}

/// Doubting and removing.
impl Cache {
    /// Does nothing to a record that is absent, or that is already trusted less than `status` says.
    pub(super) fn lower_status(&mut self, record: &Record, status: RecordStatus, now: Time) {
        let Some(entry) = self.entries.get_mut(&record.name) else { return };
        let Some(position) = entry.position(record) else { return };
        let cached = &mut entry.records[position];
        if cached.status >= status {
            return;
        }
        match status {
            RecordStatus::Withdrawn => cached.withdraw_by(now + GRACE),
            _ => cached.status = status,
        }
        self.note_change_of(record);
    }

    pub(super) fn evict(&mut self, records: &[Record]) {
        let evicted: Set<&Record> = records.iter().collect();
        let names: Set<&Name> = records.iter().map(|record| &record.name).collect();
        for name in names {
            self.remove_where(name, |cached| evicted.contains(&cached.record));
        }
    }

    /// Removes the records whose time has come, and returns them.
    pub(super) fn expire(&mut self, now: Time) -> Vec<Cached> {
        let mut expired = Vec::new();
        while let Some(name) = self.expiries.pop_due(now) {
            expired.append(&mut self.remove_where(&name, |cached| cached.expires <= now));
        }
        expired
    }

    fn remove_where(&mut self, name: &Name, is_removed: impl Fn(&Cached) -> bool) -> Vec<Cached> {
        let Some(entry) = self.entries.get_mut(name) else { return Vec::new() };
        let removed = entry.remove_where(is_removed);
        for cached in &removed {
            self.record_count -= 1;
            self.units -= cached.units();
            self.changes.note(&cached.record);
            self.changes.note_coming_or_going(&cached.record);
            self.remove_referrer(&cached.record);
        }
        self.note_change(name);
        removed
    }

    fn remove_referrer(&mut self, record: &Record) {
        let Some(target) = indexed_target(record) else { return };
        let Some(referrers) = self.referrers.get_mut(&target) else { return };
        if let Some(position) = referrers.iter().position(|referrer| *referrer == record.name) {
            referrers.swap_remove(position);
        }
        if referrers.is_empty() {
            self.referrers.swap_remove(&target);
        }
    }

    fn note_change(&mut self, name: &Name) {
        let first_expiry = self.at(name).iter().map(|cached| cached.expires).min();
        self.expiries.reset(&self.held_name(name), first_expiry);
        if first_expiry.is_none() {
            self.entries.swap_remove(name);
        }
        self.changes.names.insert(name.clone());
    }

    /// The same for one record. The name's timer may be left early, which costs one look at its records.
    fn note_change_of(&mut self, record: &Record) {
        if let Some(expiry) = self.get(record).map(|cached| cached.expires)
            && self.expiries.get(&record.name).is_none_or(|first| expiry < first)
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

/// Applies the cache-flush bit of a record of type `rtype`, which `entry` has at `position` if it is not new.
fn flush_others(entry: &mut CachedName, rtype: Type, position: Option<usize>, now: Time) {
    // The records of the last second may be the rest of the set, sent in another packet (RFC 6762 §10.2). But if the
    // arriving record was heard in an earlier round too, those from before that round have twice been left out.
    let previous_round =
        position.map(|position| entry.records[position].received).filter(|heard| *heard + ROUND <= now);
    for (other_position, old) in entry.records.iter_mut().enumerate() {
        if old.record.rtype != rtype || Some(other_position) == position {
            continue;
        }
        if old.received + GRACE <= now || previous_round.is_some_and(|round| old.received < round) {
            old.withdraw_by(now + GRACE);
        }
    }
}

/// An SRV's host, or a subtype's instance.
fn indexed_target(record: &Record) -> Option<Name> {
    let is_instance = |target: &Name| Shape::of(target) == Shape::Instance;
    match record.rtype {
        Type::SRV => record.target().filter(|host| !is_instance(host)),
        Type::PTR if Shape::of(&record.name) == Shape::Subtype => record.target().filter(is_instance),
        _ => None,
    }
}
