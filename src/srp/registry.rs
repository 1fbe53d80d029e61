//! All registered hosts, indexed for queries.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{Holders, Host, NameLease};
use crate::base::{Time, Timers, Usage};
use crate::mdns::SharedRecords;
use crate::wire::{Name, Record};

/// A client that has missed our reply sends its update again within this time.
const RETRANSMISSION_TIME: Duration = Duration::from_secs(10);

/// One host before and after. At least one of the two is there.
#[derive(Debug)]
pub struct Change {
    pub name: Name,
    pub before: Option<Arc<Host>>,
    pub after: Option<Arc<Host>>,
}

impl Change {
    /// Whether the host has gone from one link to another.
    pub fn has_moved(&self) -> bool {
        self.before.as_ref().zip(self.after.as_ref()).is_some_and(|(a, b)| a.link_name() != b.link_name())
    }

    /// Whether queries can tell the difference. A renewal is no such change.
    pub fn is_visible(&self) -> bool {
        fn claims(host: &Option<Arc<Host>>) -> impl Iterator<Item = &Arc<crate::mdns::Claim>> {
            host.iter().flat_map(|host| host.leases()).filter_map(NameLease::claim)
        }
        self.has_moved()
            || claims(&self.before).count() != claims(&self.after).count()
            || claims(&self.before).any(|old| !claims(&self.after).any(|new| Arc::ptr_eq(old, new)))
    }

    /// Whether the device has registered what it had before, at a time when no renewal was due. It has then most
    /// likely booted, and its controllers are waiting to hear of it.
    pub fn is_restart(&self, now: Time) -> bool {
        let (Some(before), Some(after)) = (&self.before, &self.after) else { return false };
        let (former, latest) = (&before.last_update, &after.last_update);
        let is_news = now < latest.received + RETRANSMISSION_TIME;
        let age = latest.received.since(former.received);
        let lease = Duration::from_secs(former.grant.records.into());
        is_news && age > RETRANSMISSION_TIME && !is_time_to_renew(age, lease) && !self.is_visible()
    }

    /// Gives each name whose answers may differ. For a list, also the one instance that it is about.
    pub fn for_each_touched(&self, mut touch: impl FnMut(&Name, Option<&[Name]>)) {
        for (host, other) in [(&self.before, &self.after), (&self.after, &self.before)] {
            for claim in host.iter().flat_map(|host| host.leases()).filter_map(NameLease::claim) {
                touch(&claim.name, None);
                let counterpart = other.as_deref().and_then(|other: &Host| other.lease(&claim.name)?.claim());
                let is_kept = |pointer: &&_| {
                    let kept = counterpart.and_then(|claim| claim.pointers.iter().find(|kept| kept == pointer));
                    !self.has_moved() && kept.is_some_and(|kept| kept.ttl == pointer.ttl)
                };
                for pointer in claim.pointers.iter().filter(|pointer| !is_kept(pointer)) {
                    touch(&pointer.name, Some(pointer.target().as_slice()));
                }
            }
        }
    }
}

/// RFC 9664 renews at 80% of a lease, OpenThread two minutes before its end, and some clients at half of it.
fn is_time_to_renew(age: Duration, lease: Duration) -> bool {
    let is_about_half = (lease * 45 / 100..=lease * 55 / 100).contains(&age);
    is_about_half || age >= lease * 3 / 4 || age + Duration::from_secs(150) >= lease
}

#[derive(Debug, Default)]
pub struct Registry {
    holders: Holders,
    pointers: SharedRecords<()>,
    expiries: Timers<Name>,
    sources: Usage,
    bytes: Usage,
}

impl Registry {
    pub fn holders(&self) -> &Holders {
        &self.holders
    }

    /// The host that holds a name, its own or a service's.
    pub fn holder(&self, name: &Name) -> Option<&Arc<Host>> {
        self.holders.holder(name)
    }

    /// Whether a name has records, and is not merely held.
    pub fn is_live(&self, name: &Name) -> bool {
        self.holders.is_live(name)
    }

    pub fn hosts(&self) -> impl Iterator<Item = &Arc<Host>> {
        self.holders.hosts()
    }

    /// The PTR records at a type, a subtype or the list of types.
    pub fn pointers(&self, name: &Name) -> impl Iterator<Item = &Record> + use<'_> {
        self.pointers.at(name).map(|(record, ())| record)
    }

    /// Our copy of one of those.
    pub fn pointer(&self, pointer: &Record) -> Option<&Record> {
        self.pointers.get(pointer)
    }

    /// Hosts whose names are merely held count too.
    pub fn host_count(&self) -> usize {
        self.sources.total()
    }

    pub fn hosts_from(&self, source: IpAddr) -> usize {
        self.sources.of(source)
    }

    pub fn bytes(&self) -> &Usage {
        &self.bytes
    }

    /// Puts in what is left of a host at `now`. If another host has one of its services' names,
    /// the later registration keeps it; a change to that other host comes first in the result.
    pub fn install(&mut self, host: &Arc<Host>, now: Time) -> Vec<Change> {
        let mut changes = Vec::new();
        let mut after = host.aged(now);
        for service in after.clone().iter().flat_map(|aged| &aged.services) {
            let Some(other) = self.holder(&service.name).filter(|other| other.name() != host.name()).cloned() else {
                continue;
            };
            let rank = |lease: &NameLease| (lease.live.as_ref().map(|live| live.update.received), lease.held_until);
            let drop_service = |host: &mut Host| host.services.retain(|held| held.name != service.name);
            if other.lease(&service.name).is_none_or(|theirs| rank(theirs) <= rank(service)) {
                changes.extend(self.edit(other.name(), drop_service));
            } else if let Some(after) = &mut after {
                drop_service(Arc::make_mut(after));
            }
        }
        changes.extend(self.replace(host.name(), after));
        changes
    }

    /// Changes the host that holds a name.
    pub fn edit(&mut self, name: &Name, change: impl FnOnce(&mut Host)) -> Option<Change> {
        let mut host = Host::clone(self.holder(name)?);
        change(&mut host);
        self.replace(&host.name().clone(), Some(Arc::new(host)))
    }

    /// Frees a name. A host takes its services along.
    pub fn forget(&mut self, name: &Name) -> Option<Change> {
        if self.holder(name)?.name() == name {
            return self.replace(name, None);
        }
        self.edit(name, |host| host.services.retain(|service| service.name != *name))
    }

    pub fn pop_expired(&mut self, now: Time) -> Option<Change> {
        let name = self.expiries.pop_due(now)?;
        let after = self.holder(&name)?.aged(now);
        self.replace(&name, after)
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.expiries.next()
    }

    /// `name` is a host's, and no other host has any of its names.
    pub fn replace(&mut self, name: &Name, after: Option<Arc<Host>>) -> Option<Change> {
        fn pointers(host: &Host) -> impl Iterator<Item = &Record> {
            host.services.iter().filter_map(NameLease::claim).flat_map(|claim| &claim.pointers)
        }
        let before = self.holder(name).cloned();
        self.expiries.reset(name, after.as_ref().map(|host| host.next_expiry()));
        // Adding before removing keeps whatever stays in its place in the answers.
        if let Some(host) = &after {
            self.holders.0.extend(host.leases().map(|lease| (lease.name.clone(), host.clone())));
            pointers(host).for_each(|pointer| self.pointers.hold(pointer));
            self.sources.add(host.origin.source, 1);
            self.bytes.add(host.origin.source, host.size());
        }
        if let Some(host) = &before {
            for lease in host.leases() {
                if self.holder(&lease.name).is_some_and(|holder| Arc::ptr_eq(holder, host))
                    && after.as_ref().is_none_or(|after| !Arc::ptr_eq(after, host))
                {
                    self.holders.0.swap_remove(&lease.name);
                }
            }
            for pointer in pointers(host) {
                self.pointers.release(pointer);
            }
            self.sources.remove(host.origin.source, 1);
            self.bytes.remove(host.origin.source, host.size());
        }
        (before.is_some() || after.is_some()).then(|| Change { name: name.clone(), before, after })
    }
}
