//! The order of changes to a name, which is the same on every partner.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::Time;

/// When a change was accepted, in microseconds on the timeline that partners share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Revision(pub i64);

impl Revision {
    pub const FIRST: Self = Self(i64::MIN);

    /// For a hub that has met no partner.
    pub fn at(time: Time) -> Self {
        Self(time.as_millis().saturating_mul(1000))
    }

    pub fn shifted(self, micros: i64) -> Self {
        Self(self.0.saturating_add(micros))
    }

    pub fn next(self) -> Self {
        self.shifted(1)
    }

    pub fn micros_since(self, earlier: Self) -> i64 {
        self.0.saturating_sub(earlier.0)
    }

    /// Zero if `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.micros_since(earlier).try_into().unwrap_or(0))
    }
}

/// What a hub makes of its data on learning that its clock was wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Correction {
    /// Later revisions were taken from the wrong clock, and move by `micros`.
    pub after: Revision,
    pub micros: i64,
    /// For the others, the revision is right, and the times on the hub's own timeline move by this.
    pub millis: i64,
}

impl Correction {
    /// Moves times, and no revision.
    pub fn of_times(millis: i64) -> Self {
        Self { after: Revision(i64::MAX), micros: 0, millis }
    }

    pub fn revision(self, revision: Revision) -> Revision {
        if revision > self.after { revision.shifted(self.micros) } else { revision }
    }

    /// A time that belongs to a change with this revision.
    pub fn time(self, time: Time, revision: Revision) -> Time {
        if revision > self.after { time } else { time.shifted(self.millis) }
    }
}
