//! What the hub has the store write, and what it starts from again.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Hub, Output};
use crate::base::{Set, Time};
use crate::partners::{Known, Timeline};
use crate::srp::{Grave, Host, Tombstone};
use crate::wire::Name;
use crate::zones::Mesh;

/// Hosts in one commit. More would hold up queries while they are put in.
const COMMIT_SIZE: usize = 128;
/// How soon a failed write is tried again when no update comes to cause one.
const RETRY: Duration = Duration::from_secs(10);

/// All that is stored beside the hosts. This is part of the store's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Notes {
    /// When they were written.
    pub time: Time,
    /// Seconds since 1970 at that time, unless the wall clock was known to be wrong.
    pub wall: Option<i64>,
    /// How often our own name has been changed.
    pub own_name_number: u32,
    /// Updates received up to this time are older than they seem by a downtime of unknown length.
    pub age_unknown_until: Option<Time>,
    pub mesh: Option<Mesh>,
    /// Unless the hub has never looked for partners.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeline: Option<Timeline>,
    /// The highest that a secondary may have of the SRP zone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub serial: Option<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Saved {
    pub hosts: Vec<Arc<Host>>,
    pub tombstones: Vec<Tombstone>,
    pub hubs: Vec<Known>,
    pub notes: Notes,
}

impl Saved {
    /// The time at which to go on. `measured` is the downtime by a clock that cannot jump, which is
    /// to be had only if the machine has not restarted. A wall clock earlier than the last write
    /// means that no time has passed.
    pub fn resume(&mut self, measured: Option<Duration>, wall: i64) -> Time {
        let by_wall = self.notes.wall.and_then(|written| u64::try_from(wall.checked_sub(written)?).ok());
        // Both readings are cut to seconds, so one second of the difference may not have passed.
        let downtime = measured.or(by_wall.map(|seconds| Duration::from_secs(seconds.saturating_sub(1))));
        let last_received = self.hosts.iter().map(|host| host.last_update.received).max();
        let written = self.notes.time.max(last_received.unwrap_or(Time::LONG_AGO));
        if downtime.is_none() && last_received.is_some() {
            self.notes.age_unknown_until = Some(written);
        }
        // A wall clock that stood still while the machine was off looks sound, so a partner's word is better than any.
        if let Some(timeline) = self.notes.timeline.as_mut().filter(|_| measured.is_none()) {
            timeline.note_reboot(written);
        }
        (self.notes.time + downtime.unwrap_or_default()).max(written + Duration::from_millis(1))
    }
}

/// To be written whole, and made durable, before the hub is told of success.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    /// `None` for a host that is gone.
    pub hosts: Vec<(Name, Option<Arc<Host>>)>,
    /// `None` for one that is no longer needed.
    pub tombstones: Vec<(Grave, Option<Tombstone>)>,
    /// All the other hubs, if any has changed.
    pub hubs: Option<Vec<Known>>,
    pub notes: Notes,
}

/// What has to be written again if a commit fails, and the serial that is safe if it does not.
#[derive(Debug)]
struct InFlight {
    marked: Vec<Name>,
    graves: Vec<Grave>,
    has_hubs: bool,
    serial: Option<u32>,
}

/// Changes that no update is waiting on, such as expiries. They take effect before they are written.
#[derive(Debug)]
pub(super) struct Writes {
    pub own_name_number: u32,
    unwritten: Set<Name>,
    are_notes_unwritten: bool,
    /// The commit that is out, if one is.
    in_flight: Option<InFlight>,
    retry_at: Option<Time>,
}

impl Writes {
    pub fn new(own_name_number: u32) -> Self {
        Self { own_name_number, unwritten: Set::default(), are_notes_unwritten: false, in_flight: None, retry_at: None }
    }

    pub fn mark(&mut self, host: &Name) {
        self.unwritten.insert(host.clone());
    }
}

impl Hub {
    /// Has the notes written even if no host has changed.
    pub fn request_write(&mut self) {
        self.writes.are_notes_unwritten = true;
        self.writes.retry_at = None;
    }

    /// The same, unless there are no leases or partners for the time in them to matter to.
    pub(super) fn request_write_if_needed(&mut self) {
        if self.registry.host_count() > 0 || self.partners.is_on() {
            self.request_write();
        }
    }

    fn has_unwritten(&self) -> bool {
        self.writes.are_notes_unwritten
            || !self.writes.unwritten.is_empty()
            || self.partners.removals.has_unwritten()
            || self.partners.roster.is_unwritten
    }

    /// `Some(true)` once the store has all that the hub does, `Some(false)` if writing it has failed.
    pub fn is_stored(&self) -> Option<bool> {
        let writes = &self.writes;
        let is_writing = writes.in_flight.is_some() || (self.has_unwritten() && writes.retry_at.is_none());
        (!is_writing).then_some(!self.has_unwritten())
    }

    pub(super) fn next_commit(&self) -> Option<Time> {
        match &self.writes {
            Writes { in_flight: Some(_), .. } => None,
            _ if self.updates.has_ready() => Some(Time::LONG_AGO),
            writes => self.has_unwritten().then(|| writes.retry_at.unwrap_or(Time::LONG_AGO)),
        }
    }

    pub(super) fn start_commit(&mut self, now: Time) {
        if self.next_commit().is_none_or(|due| due > now) {
            return;
        }
        let count = self.writes.unwritten.len();
        let marked: Vec<Name> = self.writes.unwritten.drain(count.saturating_sub(COMMIT_SIZE)..).collect();
        // An update comes later in the commit, and so wins over a mark for the same host.
        let mut hosts: Vec<_> = marked.iter().map(|name| (name.clone(), self.registry.holder(name).cloned())).collect();
        let mut tombstones = self.partners.removals.take_unwritten();
        let graves = tombstones.iter().filter(|(_, it)| it.is_some()).map(|(grave, _)| grave.clone()).collect();
        for (host, removed) in self.updates.take_ready(COMMIT_SIZE) {
            hosts.push((host.name().clone(), host.aged(now)));
            if self.partners.is_on() {
                tombstones.extend(Tombstone::of_update(host, removed).into_iter().map(|it| (it.grave(), Some(it))));
            }
        }
        let hubs = std::mem::take(&mut self.partners.roster.is_unwritten).then(|| self.partners.roster.all().to_vec());
        let notes = Notes {
            time: now,
            wall: self.clock.plausible(now),
            own_name_number: self.writes.own_name_number,
            age_unknown_until: Some(self.age_unknown_until).filter(|time| *time > Time::LONG_AGO),
            mesh: self.site.mesh.clone(),
            timeline: Some(&self.partners.timeline).filter(|timeline| timeline.is_named()).cloned(),
            serial: self.transfers.next_serial(self.clock.plausible(now)),
        };
        let serial = notes.serial.filter(|_| self.transfers.is_on());
        self.writes.in_flight = Some(InFlight { marked, graves, has_hubs: hubs.is_some(), serial });
        self.writes.are_notes_unwritten = false;
        self.outputs.push_back(Output::Commit(Box::new(Commit { hosts, tombstones, hubs, notes })));
    }

    /// Takes the outcome of the last [`Output::Commit`].
    pub fn handle_commit(&mut self, is_durable: bool, now: Time) {
        let Some(InFlight { marked, graves, has_hubs, serial }) = self.writes.in_flight.take() else { return };
        self.writes.retry_at = (!is_durable).then_some(now + RETRY);
        if !is_durable {
            self.writes.unwritten.extend(marked);
            self.partners.removals.mark_unwritten(graves);
            self.partners.roster.is_unwritten |= has_hubs;
            self.writes.are_notes_unwritten = true;
        }
        self.finish_updates(is_durable, now);
        serial.filter(|_| is_durable).into_iter().for_each(|serial| self.publish_zone(serial, now));
    }
}
