//! The hub's tombstones, and which of them the store has yet to hear of.

use std::sync::Arc;

use crate::base::{Set, Time};
use crate::config::Config;
use crate::srp::{Correction, Host, Tombstone, TombstoneKey, Tombstones};
use crate::wire::Name;

/// Tombstones that are kept for each host that may register. Beyond that the oldest go.
const PER_HOST: usize = 4;

#[derive(Debug, Default)]
pub struct Removals {
    tombstones: Tombstones,
    unwritten: Set<TombstoneKey>,
    /// These need no write of their own: a spent tombstone that the store brings back is dropped again.
    spent: Set<TombstoneKey>,
}

impl Removals {
    pub(super) fn new(stored: Vec<Tombstone>) -> Self {
        let mut removals = Self::default();
        stored.into_iter().for_each(|tombstone| removals.tombstones.replace(tombstone));
        removals
    }

    pub(super) fn add(&mut self, tombstone: &Tombstone) -> bool {
        let is_new = self.tombstones.insert(tombstone);
        if is_new {
            self.unwritten.insert(tombstone.tombstone_key());
        }
        is_new
    }

    pub fn note_written(&mut self, tombstone_key: &TombstoneKey) {
        self.unwritten.swap_remove(tombstone_key);
    }

    pub fn get(&self, tombstone_key: &TombstoneKey) -> Option<&Tombstone> {
        self.tombstones.get(tombstone_key)
    }

    pub(super) fn tombstone_keys(&self) -> impl Iterator<Item = TombstoneKey> {
        self.tombstones.all().map(Tombstone::tombstone_key)
    }

    /// What the removals leave of a host.
    pub fn sift(&self, host: &Arc<Host>) -> Option<Arc<Host>> {
        self.tombstones.sift(host)
    }

    /// When a name was last given up by a key, and the inception of the signature that did it.
    pub fn last_signed(&self, name: &Name, key: u64) -> Option<(Time, u32)> {
        self.get(&(name.clone(), key)).and_then(|tombstone| Some((tombstone.made, tombstone.signed_at?)))
    }

    pub(super) fn correct(&mut self, correction: Correction) {
        let moved = self.tombstones.all().filter(|it| correction.revision(it.before) != it.before);
        for tombstone in moved.cloned().collect::<Vec<_>>() {
            self.unwritten.insert(tombstone.tombstone_key());
            self.tombstones.replace(Tombstone { before: correction.revision(tombstone.before), ..tombstone });
        }
    }

    /// No hub holds a name for longer than the longest key lease, so none can bring one back after that.
    pub(super) fn expire(&mut self, config: &Config, now: Time) {
        let (life, most) = (config.srp.max_key_lease.0, config.limits.hosts.saturating_mul(PER_HOST));
        while let Some(tombstone_key) = self.tombstones.pop_spent(life, most, now) {
            self.unwritten.swap_remove(&tombstone_key);
            if self.spent.len() < most {
                self.spent.insert(tombstone_key);
            }
        }
    }

    pub(super) fn next_expiry(&self, config: &Config) -> Option<Time> {
        self.tombstones.next_expiry(config.srp.max_key_lease.0)
    }

    pub fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// `None` for one that is no more.
    pub fn take_unwritten(&mut self) -> Vec<(TombstoneKey, Option<Tombstone>)> {
        let tombstone_keys = std::mem::take(&mut self.spent).into_iter().chain(std::mem::take(&mut self.unwritten));
        tombstone_keys.map(|tombstone_key| (tombstone_key.clone(), self.get(&tombstone_key).cloned())).collect()
    }

    /// After a write that has failed.
    pub fn mark_unwritten(&mut self, tombstone_keys: impl IntoIterator<Item = TombstoneKey>) {
        self.unwritten.extend(tombstone_keys);
    }
}
