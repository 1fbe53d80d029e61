//! Removals, kept for as long as a partner that was away could bring the name back.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Host, NameLease, Revision};
use crate::base::{Map, Time, Timers};
use crate::wire::Name;

/// A name, and the id of the key that had it. One key's removal says nothing about another's claim.
pub type TombstoneKey = (Name, u64);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tombstone {
    pub name: Name,
    pub key: u64,
    /// Earlier revisions of the name are gone. For a host, so are its services'.
    pub before: Revision,
    pub made: Time,
    /// Whether the owner freed the name.
    pub is_forgotten: bool,
    /// The inception of the removal's signature. An update that was signed earlier is a replay.
    pub signed_at: Option<u32>,
}

impl Tombstone {
    pub fn new(name: &Name, host: &Host, before: Revision, made: Time) -> Self {
        Self { name: name.clone(), key: host.key_id(), before, made, is_forgotten: false, signed_at: None }
    }

    /// For what a host's last update has ended. `removed` are the services that it named for that, held or not.
    pub fn of_update(host: &Host, removed: &[Name]) -> Vec<Self> {
        let ended = host.leases().filter(|_| host.own.live.is_none()).map(|lease| &lease.name);
        let tombstone = |name| Self {
            signed_at: host.validity.map(|validity| validity.inception),
            ..Self::new(name, host, host.own.revision, host.last_update.received)
        };
        ended.chain(removed).map(tombstone).collect()
    }

    pub fn tombstone_key(&self) -> TombstoneKey {
        (self.name.clone(), self.key)
    }
}

#[derive(Debug, Default)]
pub struct Tombstones {
    by_key: Map<TombstoneKey, Tombstone>,
    by_age: Timers<TombstoneKey>,
}

impl Tombstones {
    pub fn get(&self, tombstone_key: &TombstoneKey) -> Option<&Tombstone> {
        self.by_key.get(tombstone_key)
    }

    pub fn all(&self) -> impl Iterator<Item = &Tombstone> {
        self.by_key.values()
    }

    /// False if it says nothing new.
    pub fn insert(&mut self, tombstone: &Tombstone) -> bool {
        let is_new = self.get(&tombstone.tombstone_key()).is_none_or(|known| known.before < tombstone.before);
        if is_new {
            self.replace(tombstone.clone());
        }
        is_new
    }

    pub fn replace(&mut self, tombstone: Tombstone) {
        self.by_age.set(&tombstone.tombstone_key(), tombstone.made);
        self.by_key.insert(tombstone.tombstone_key(), tombstone);
    }

    pub fn next_expiry(&self, life: Duration) -> Option<Time> {
        self.by_age.next().map(|made| made + life)
    }

    /// Drops the oldest, if its life is over or there are too many.
    pub fn pop_spent(&mut self, life: Duration, most: usize, now: Time) -> Option<TombstoneKey> {
        let made_by = if self.by_key.len() > most { self.by_age.next()? } else { now - life };
        self.by_age.pop_due(made_by).inspect(|tombstone_key| drop(self.by_key.swap_remove(tombstone_key)))
    }

    /// What the removals leave of a host.
    pub fn sift(&self, host: &Arc<Host>) -> Option<Arc<Host>> {
        let key = host.key_id();
        let before = |name: &Name| self.get(&(name.clone(), key)).map_or(Revision::FIRST, |it| it.before);
        let for_all = before(host.name());
        let stands = |lease: &NameLease| lease.revision >= for_all.max(before(&lease.name));
        let mut host = Some(host.clone()).filter(|host| stands(&host.own))?;
        if !host.services.iter().all(stands) {
            Arc::make_mut(&mut host).services.retain(stands);
        }
        Some(host)
    }
}
