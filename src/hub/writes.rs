//! When to write to the store, and what: one commit at a time.

use std::time::Duration;

use super::registrar::Registrar;
use super::saved::{Commit, Notes};
use crate::base::Time;
use crate::partners::Partners;
use crate::srp::{Tombstone, TombstoneKey};
use crate::wire::Name;

/// Hosts in one commit. More would hold up queries while they are put in.
const COMMIT_SIZE: usize = 128;
/// How soon a failed write is tried again when no update comes to cause one.
const RETRY: Duration = Duration::from_secs(10);

/// What has to be written again if a commit fails, and the serial that is safe if it does not.
#[derive(Debug)]
struct InFlight {
    marked: Vec<Name>,
    tombstone_keys: Vec<TombstoneKey>,
    has_hubs: bool,
    serial: Option<u32>,
}

#[derive(Debug, Default)]
pub struct Writes {
    are_notes_unwritten: bool,
    /// The commit that is out, if one is.
    in_flight: Option<InFlight>,
    retry_at: Option<Time>,
}

impl Writes {
    /// Has the notes written even if no host has changed.
    pub fn request(&mut self) {
        (self.are_notes_unwritten, self.retry_at) = (true, None);
    }

    fn has_unwritten(&self, registrar: &Registrar, partners: &Partners) -> bool {
        self.are_notes_unwritten
            || registrar.has_unwritten()
            || partners.removals.has_unwritten()
            || partners.known_hubs.is_unwritten
    }

    /// `Some(true)` once the store has everything, `Some(false)` if writing it has failed.
    pub fn is_stored(&self, registrar: &Registrar, partners: &Partners) -> Option<bool> {
        let has_unwritten = self.has_unwritten(registrar, partners);
        let is_writing = self.in_flight.is_some() || (has_unwritten && self.retry_at.is_none());
        (!is_writing).then_some(!has_unwritten)
    }

    pub fn next_deadline(&self, registrar: &Registrar, partners: &Partners) -> Option<Time> {
        match self.in_flight {
            Some(_) => None,
            None if registrar.has_ready() => Some(Time::LONG_AGO),
            None => self.has_unwritten(registrar, partners).then(|| self.retry_at.unwrap_or(Time::LONG_AGO)),
        }
    }

    /// `serial` is the one that secondaries may be given once the commit is durable.
    pub fn start(
        &mut self,
        notes: Notes,
        serial: Option<u32>,
        registrar: &mut Registrar,
        partners: &mut Partners,
    ) -> Commit {
        let marked = registrar.take_unwritten(COMMIT_SIZE);
        // An update comes later in the commit, and so wins over a mark for the same host.
        let mut hosts: Vec<_> =
            marked.iter().map(|name| (name.clone(), registrar.registry().holder(name).cloned())).collect();
        let mut tombstones = partners.removals.take_unwritten();
        let tombstone_keys =
            tombstones.iter().filter(|(_, it)| it.is_some()).map(|(tombstone_key, _)| tombstone_key.clone()).collect();
        for (host, removed) in registrar.take_ready(COMMIT_SIZE) {
            hosts.push((host.name().clone(), host.aged(notes.time)));
            if partners.is_on() {
                tombstones
                    .extend(Tombstone::of_update(host, removed).into_iter().map(|it| (it.tombstone_key(), Some(it))));
            }
        }
        let hubs = std::mem::take(&mut partners.known_hubs.is_unwritten).then(|| partners.known_hubs.all().to_vec());
        self.in_flight = Some(InFlight { marked, tombstone_keys, has_hubs: hubs.is_some(), serial });
        self.are_notes_unwritten = false;
        Commit { hosts, tombstones, hubs, notes }
    }

    /// Takes the outcome of the commit that is out, and returns its serial if that is now safe.
    pub fn finish(
        &mut self,
        is_durable: bool,
        registrar: &mut Registrar,
        partners: &mut Partners,
        now: Time,
    ) -> Option<u32> {
        let InFlight { marked, tombstone_keys, has_hubs, serial } = self.in_flight.take()?;
        self.retry_at = (!is_durable).then_some(now + RETRY);
        if !is_durable {
            marked.iter().for_each(|host| registrar.mark_unwritten(host));
            partners.removals.mark_unwritten(tombstone_keys);
            partners.known_hubs.is_unwritten |= has_hubs;
            self.are_notes_unwritten = true;
        }
        serial.filter(|_| is_durable)
    }
}
