//! What has been heard of each service instance and its host, kept beyond the life of its records.
//!
//! A record that nobody asks for runs out while its device is well. So an instance has left only if it said goodbye,
//! or if it was asked for in vain.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::history::{DeviceChange, Event, History};
use crate::base::{Map, Reach, Time, Usage};
use crate::mdns::{self, Cached, Word};
use crate::wire::{Name, Record, Shape, Type};

/// For how long a device that has gone is still listed.
const MEMORY: Duration = Duration::from_secs(7 * 86400);
const MAX_ADDRESSES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present,
    /// Its records ran out at this time, with nobody asking.
    Quiet(Time),
    SaidGoodbye(Time),
    StoppedAnswering(Time),
}

#[derive(Clone, Debug)]
pub struct Remembered {
    /// An instance's SRV and TXT, or a host's addresses.
    pub records: Vec<Record>,
    pub heard: Time,
    /// A host's says nothing: it is there for as long as one of its instances is.
    pub presence: Presence,
    /// Whether the cache has its type's PTR to it.
    is_listed: bool,
    sender: IpAddr,
}

impl Remembered {
    pub fn host(&self) -> Option<Name> {
        self.records.iter().find_map(Record::srv).map(|srv| srv.target).filter(|host| !host.is_root())
    }

    fn units(&self) -> usize {
        1 + self.records.iter().map(|record| record.data.len()).sum::<usize>() / mdns::BYTES_PER_UNIT
    }
}

type Entries = Map<Name, Remembered>;

#[derive(Debug, Default)]
pub struct Inventory {
    /// By the link's name, which outlasts its interface.
    links: Map<Arc<str>, Entries>,
    units: usize,
}

impl Inventory {
    pub fn get(&self, link: &str, name: &Name) -> Option<&Remembered> {
        self.links.get(link)?.get(name)
    }

    /// Each with its link.
    pub fn instances(&self, now: Time) -> impl Iterator<Item = (&Arc<str>, &Name, &Remembered)> {
        let all = self.links.iter().flat_map(|(link, entries)| entries.iter().map(move |(name, it)| (link, name, it)));
        all.filter(move |(_, name, entry)| {
            Shape::of(name) == Shape::Instance && (entry.presence == Presence::Present || entry.heard + MEMORY > now)
        })
    }

    /// Takes in what has changed in a link's cache. `capacity` is for all links, in the cache's units.
    pub fn follow(&mut self, on: Watch, changes: &mdns::Changes, capacity: usize) {
        if !changes.names.is_empty() {
            self.edit(on, |editor| editor.follow(changes));
        }
        if self.units > capacity {
            self.make_room(capacity - capacity / 8);
        }
    }

    /// Gives up the quiet instances that have since been asked for in vain, and returns the types of the rest.
    pub fn review_quiet(&mut self, on: Watch, patience: Duration) -> Vec<Name> {
        self.edit(on, |editor| editor.review_quiet(patience))
    }

    /// A link that is no longer heard has lost its cache.
    pub fn keep_links(&mut self, is_heard: impl Fn(&str) -> bool, now: Time) {
        for entry in self.links.iter_mut().filter(|(link, _)| !is_heard(link)).flat_map(|(_, it)| it.values_mut()) {
            entry.is_listed = false;
            if entry.presence == Presence::Present {
                entry.presence = Presence::Quiet(now);
            }
        }
    }

    fn edit<T>(&mut self, on: Watch, change: impl FnOnce(&mut Editor) -> T) -> T {
        let at = self.links.get_index_of(on.name).unwrap_or_else(|| {
            self.links.retain(|_, entries| !entries.is_empty());
            self.links.insert_full(on.name.into(), Entries::default()).0
        });
        let (link_name, entries) = self.links.get_index_mut(at).expect("it was just found");
        change(&mut Editor { link_name, entries, units: &mut self.units, on })
    }

    /// Whoever has filled the most of it goes first, so a flood costs only its sender.
    fn make_room(&mut self, target: usize) {
        let entries = self.links.values().flat_map(Entries::values);
        let mut shares = Usage::default();
        entries.clone().for_each(|entry| shares.add(entry.sender, entry.units()));
        let rank = |it: &Remembered| (Reverse(shares.of(it.sender)), it.presence == Presence::Present, it.heard);
        let mut ranked: Vec<_> = entries.enumerate().map(|(at, entry)| (rank(entry), at, entry.units())).collect();
        ranked.sort_unstable();
        let mut stays = vec![true; ranked.len()];
        for (_, at, units) in ranked {
            if self.units > target {
                (self.units, stays[at]) = (self.units - units, false);
            }
        }
        let mut stays = stays.into_iter();
        self.links.values_mut().for_each(|entries| entries.retain(|_, _| stays.next() == Some(true)));
    }
}

/// A link as the inventory sees it, and where its events go.
#[derive(Debug)]
pub struct Watch<'a> {
    pub name: &'a str,
    pub link: &'a mdns::Link,
    pub history: &'a mut History,
    pub now: Time,
}

struct Editor<'a, 'w> {
    link_name: &'a Arc<str>,
    entries: &'a mut Entries,
    units: &'a mut usize,
    on: Watch<'w>,
}

impl Editor<'_, '_> {
    fn follow(&mut self, changes: &mdns::Changes) {
        changes.gone.iter().for_each(|cached| self.note_gone(cached));
        for (instance, sender) in &changes.listed {
            self.hear_instance(instance, Some(*sender));
        }
        for name in &changes.names {
            match Shape::of(name) {
                Shape::Instance => self.hear_instance(name, None),
                Shape::Host if self.entries.contains_key(name) => self.hear_host(name, None),
                _ => {}
            }
        }
    }

    /// A type's PTR or an SRV has left the cache.
    fn note_gone(&mut self, cached: &Cached) {
        let (record, link, now) = (&cached.record, self.on.link, self.on.now);
        let is_pointer = record.rtype == Type::PTR;
        let Some(instance) = (if is_pointer { record.target() } else { Some(record.name.clone()) }) else { return };
        // It was a copy of what the hub now says there itself.
        if link.responder.is_listed(&instance) {
            *self.units -= self.entries.swap_remove(&instance).map_or(0, |entry| entry.units());
        }
        let Some(entry) = self.entries.get_mut(&instance) else { return };
        entry.is_listed &= !is_pointer;
        let has_service = link.cache.answers(&instance, Type::SRV).next().is_some();
        if entry.presence != Presence::Present || entry.is_listed || (has_service && !is_pointer) {
            return;
        }
        // No query lists a record as known in the second half of its life.
        let half_life = cached.received + Duration::from_secs(record.ttl.into()) / 2;
        if cached.word == Word::Withdrawn {
            self.end(&instance, Presence::SaidGoodbye(now), DeviceChange::SaidGoodbye);
        } else if cached.was_missed()
            || link.querier.has_asked(&record.name, record.rtype, half_life, Duration::ZERO, now)
        {
            self.end(&instance, Presence::StoppedAnswering(now), DeviceChange::StoppedAnswering);
        } else if !has_service {
            entry.presence = Presence::Quiet(now);
        }
    }

    fn end(&mut self, instance: &Name, presence: Presence, change: DeviceChange) {
        self.entries[instance].presence = presence;
        self.tell(instance, change);
    }

    /// `lister` has just given the type's PTR to it.
    fn hear_instance(&mut self, instance: &Name, lister: Option<IpAddr>) {
        let (cache, now) = (&self.on.link.cache, self.on.now);
        let latest = |rtype| {
            let standing = cache.answers(instance, rtype).filter(|cached| cached.word != Word::Withdrawn);
            standing.max_by_key(|cached| cached.received)
        };
        let (service, text) = (latest(Type::SRV), latest(Type::TXT));
        let old = self.entries.get(instance).cloned();
        let proof = lister.map(|sender| (now, sender)).or(service.map(|cached| (cached.received, cached.source)));
        let Some(mut entry) = old.clone().or(proof.map(|(heard, sender)| new_entry(heard, sender))) else { return };
        let is_back = match entry.presence {
            Presence::Present => false,
            Presence::Quiet(since) | Presence::SaidGoodbye(since) | Presence::StoppedAnswering(since) => {
                if lister.is_none() && proof.is_none_or(|(heard, _)| heard < since) {
                    return;
                }
                !matches!(entry.presence, Presence::Quiet(_))
            }
        };
        for cached in service.into_iter().chain(text) {
            entry.records.retain(|record| record.rtype != cached.record.rtype);
            entry.records.reserve_exact(1);
            entry.records.push(cached.record.clone());
        }
        entry.heard = proof.map_or(entry.heard, |(heard, _)| heard.max(entry.heard));
        entry.is_listed |= lister.is_some();
        entry.presence = Presence::Present;
        let (host, sender) = (entry.host(), entry.sender);
        self.put(instance, entry);

        let Some(host) = host else { return };
        if !self.entries.contains_key(&host) && Shape::of(&host) == Shape::Host {
            self.hear_host(&host, Some(sender));
        }
        // An instance may have several hosts at once, and then names each in turn.
        let has_one_host = || cache.answers(instance, Type::SRV).filter(|it| it.word != Word::Withdrawn).count() == 1;
        match old.and_then(|old| old.host()) {
            None => self.tell(instance, DeviceChange::FirstHeard),
            Some(_) if is_back => self.tell(instance, DeviceChange::Returned),
            Some(former) if former != host && has_one_host() => {
                self.tell(instance, DeviceChange::renamed(&former, &host))
            }
            Some(_) => {}
        }
    }

    /// `sender` is needed of a host that is new.
    fn hear_host(&mut self, host: &Name, sender: Option<IpAddr>) {
        let known = self.entries.get(host).cloned();
        let Some(mut entry) = known.or(sender.map(|sender| new_entry(Time::LONG_AGO, sender))) else { return };
        let (mut lost, mut kept) = (Vec::new(), Vec::new());
        for rtype in [Type::A, Type::AAAA] {
            let cached = self.on.link.cache.answers(host, rtype);
            let (withdrawn, current): (Vec<_>, Vec<_>) = cached.partition(|cached| cached.word == Word::Withdrawn);
            let is_in = |all: &[&Cached], record: &Record| all.iter().any(|cached| cached.record == *record);
            let is_new = |cached: &&Cached| is_routable(&cached.record) && !entry.records.contains(&cached.record);
            let has_new = current.iter().any(is_new);
            // An address that has merely run out may come in the next packet.
            let is_lost = |record: &mut Record| {
                let is_absent = record.rtype == rtype && !current.is_empty() && !is_in(&current, record);
                is_absent && (has_new || is_in(&withdrawn, record))
            };
            let lost_before = lost.len();
            lost.extend(entry.records.extract_if(.., is_lost).filter(is_routable).filter_map(|it| it.address()));
            for cached in &current {
                entry.heard = entry.heard.max(cached.received);
                if entry.records.len() < MAX_ADDRESSES && !entry.records.contains(&cached.record) {
                    entry.records.reserve_exact(1);
                    entry.records.push(cached.record.clone());
                }
                kept.extend(
                    cached.record.address().filter(|_| lost.len() > lost_before && is_routable(&cached.record)),
                );
            }
        }
        self.put(host, entry);
        if !kept.is_empty() {
            self.tell(host, DeviceChange::readdressed(lost, kept));
        }
    }

    fn review_quiet(&mut self, patience: Duration) -> Vec<Name> {
        let quiet = self.entries.iter().filter_map(|(name, entry)| match entry.presence {
            Presence::Quiet(since) => Some((name.clone(), name.service_type()?, since)),
            _ => None,
        });
        let mut types = Vec::new();
        for (instance, service_type, since) in quiet.collect::<Vec<_>>() {
            if self.on.link.querier.has_asked(&service_type, Type::PTR, since, patience, self.on.now) {
                self.end(&instance, Presence::StoppedAnswering(self.on.now), DeviceChange::StoppedAnswering);
            } else {
                types.push(service_type);
            }
        }
        types
    }

    fn put(&mut self, name: &Name, entry: Remembered) {
        *self.units += entry.units();
        *self.units -= self.entries.insert(name.clone(), entry).map_or(0, |old| old.units());
    }

    /// Records a change of an instance or host. An instance that was never resolved has no device to tell of.
    fn tell(&mut self, name: &Name, change: DeviceChange) {
        let is_host = Shape::of(name) == Shape::Host;
        let entry = &self.entries[name];
        let Some(host) = (if is_host { Some(name.clone()) } else { entry.host() }) else { return };
        // A device speaks from an address of each family, and its events must stay together.
        let sender = self.entries.get(&host).unwrap_or(entry).sender;
        let services = Vec::from_iter((!is_host).then(|| name.clone()));
        let link = Some(self.link_name.clone());
        self.on.history.record(sender, Event { time: self.on.now, host, link, is_registered: false, services, change });
    }
}

fn new_entry(heard: Time, sender: IpAddr) -> Remembered {
    Remembered { records: Vec::new(), heard, presence: Presence::Present, is_listed: false, sender }
}

fn is_routable(record: &Record) -> bool {
    record.address().is_some_and(|address| Reach::of(address) < Reach::Link)
}
