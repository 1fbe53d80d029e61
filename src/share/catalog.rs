//! The entries of one link, with the indexes between them and a bound on their number.

use std::net::IpAddr;
use std::time::Duration;

use super::entry::{Condition, Entry};
use crate::base::{Limit, Map, Set, Time, Usage};
use crate::config::Limits;
use crate::wire::Name;

/// An answer may leave this long after its question, and must still be fresh then.
const LOOKAHEAD: Duration = Duration::from_secs(2);
/// How soon a device that has failed a check is put through another.
const RETRY_GAP: Duration = Duration::from_secs(120);

#[derive(Debug, Default)]
pub struct Catalog {
    entries: Map<Name, Entry>,
    /// The instances on each host, and under each type and subtype.
    members: Map<Name, Set<Name>>,
    units: Usage,
}

/// The names under which an entry is a member.
fn groups(entry: &Entry) -> impl Iterator<Item = &Name> {
    entry.host.iter().chain(entry.claim.pointers.iter().map(|pointer| &pointer.name))
}

impl Catalog {
    pub fn get(&self, name: &Name) -> Option<&Entry> {
        self.entries.get(name)
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn host_of(&self, instance: &Entry) -> Option<&Entry> {
        self.get(instance.host.as_ref()?)
    }

    /// The instances on a host, or those that answer a browse.
    pub fn members(&self, name: &Name) -> impl Iterator<Item = &Entry> + use<'_> {
        self.members.get(name).into_iter().flatten().filter_map(|member| self.get(member))
    }

    pub fn has_members(&self, name: &Name) -> bool {
        self.members.contains_key(name)
    }

    /// Of an entry and its host, those that have to be checked before they can be answered for.
    pub fn in_doubt<'a>(&'a self, entry: &'a Entry, now: Time) -> impl Iterator<Item = &'a Entry> {
        let host = self.host_of(entry);
        let is_native = host.is_none_or(|host| !host.is_copy());
        [entry].into_iter().chain(host).filter(move |entry| match entry.condition {
            Condition::Ready => is_native && !entry.is_whole(now + LOOKAHEAD),
            _ => is_native && entry.given_up + RETRY_GAP < now,
        })
    }

    pub fn insert(&mut self, entry: Entry) {
        let name = entry.name().clone();
        self.remove(&name);
        for group in groups(&entry) {
            self.members.entry(group.clone()).or_default().insert(name.clone());
        }
        self.units.add(entry.sender, entry.units());
        self.entries.insert(name, entry);
    }

    pub fn remove(&mut self, name: &Name) -> Option<Entry> {
        let entry = self.entries.swap_remove(name)?;
        for group in groups(&entry) {
            if let Some(members) = self.members.get_mut(group)
                && members.swap_remove(name)
                && members.is_empty()
            {
                self.members.swap_remove(group);
            }
        }
        self.units.remove(entry.sender, entry.units());
        Some(entry)
    }

    /// The limit that leaves a sender no room to grow by so much.
    pub fn limit_against(&self, sender: IpAddr, growth: usize, limits: &Limits) -> Option<Limit> {
        let limits = [
            (Limit::SharedServicesPerSource, self.units.of(sender), limits.shared_services_per_source),
            (Limit::SharedServices, self.units.total(), limits.shared_services),
        ];
        limits.into_iter().find(|(_, used, most)| growth > 0 && used + growth > *most).map(|(limit, ..)| limit)
    }

    /// An instance that is offered to nobody and can make room, of one sender's or of anybody's.
    pub fn spare_instance(&self, sender: Option<IpAddr>, now: Time) -> Option<&Entry> {
        let is_spare = |entry: &&Entry| {
            let has_failed = |entry: &Entry| entry.condition != Condition::Ready && entry.given_up > Time::LONG_AGO;
            !entry.is_host()
                && sender.is_none_or(|sender| sender == entry.sender)
                && (has_failed(entry) || entry.has_lapsed(now))
        };
        self.entries().filter(is_spare).min_by_key(|entry| entry.given_up.max(entry.heard))
    }
}
