//! What the hub has the store write, and what it starts from again.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::partners::{KnownHub, Timeline};
use crate::srp::{Host, Tombstone, TombstoneKey};
use crate::wire::Name;
use crate::zones::Mesh;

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
    pub hubs: Vec<KnownHub>,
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
    pub tombstones: Vec<(TombstoneKey, Option<Tombstone>)>,
    /// All the other hubs, if any has changed.
    pub hubs: Option<Vec<KnownHub>>,
    pub notes: Notes,
}
