//! The hub's tombstones, and which of them the store has yet to hear of.

use std::sync::Arc;

use crate::base::{Set, Time};
use crate::config::Config;
use crate::srp::{Correction, Grave, Host, Tombstone, Tombstones};
use crate::wire::Name;

/// Tombstones that are kept for each host that may register. Beyond that the oldest go.
const PER_HOST: usize = 4;

#[derive(Debug, Default)]
pub struct Removals {
    tombstones: Tombstones,
    unwritten: Set<Grave>,
    /// These need no write of their own: a spent tombstone that the store brings back is dropped again.
    spent: Set<Grave>,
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
            self.unwritten.insert(tombstone.grave());
        }
        is_new
    }

    pub fn note_written(&mut self, grave: &Grave) {
        self.unwritten.swap_remove(grave);
    }

    pub fn get(&self, grave: &Grave) -> Option<&Tombstone> {
        self.tombstones.get(grave)
    }

    pub(super) fn graves(&self) -> impl Iterator<Item = Grave> {
        self.tombstones.all().map(Tombstone::grave)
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
            self.unwritten.insert(tombstone.grave());
            self.tombstones.replace(Tombstone { before: correction.revision(tombstone.before), ..tombstone });
        }
    }

    /// No hub holds a name for longer than the longest key lease, so none can bring one back after that.
    pub(super) fn expire(&mut self, config: &Config, now: Time) {
        let (life, most) = (config.srp.max_key_lease.0, config.limits.hosts.saturating_mul(PER_HOST));
        while let Some(grave) = self.tombstones.pop_spent(life, most, now) {
            self.unwritten.swap_remove(&grave);
            if self.spent.len() < most {
                self.spent.insert(grave);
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
    pub fn take_unwritten(&mut self) -> Vec<(Grave, Option<Tombstone>)> {
        let graves = std::mem::take(&mut self.spent).into_iter().chain(std::mem::take(&mut self.unwritten));
        graves.map(|grave| (grave.clone(), self.get(&grave).cloned())).collect()
    }

    /// After a write that has failed.
    pub fn mark_unwritten(&mut self, graves: impl IntoIterator<Item = Grave>) {
        self.unwritten.extend(graves);
    }
}
