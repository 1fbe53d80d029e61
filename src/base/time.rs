//! The hub's own timeline.

use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The start of 2026, in seconds since 1970. A wall clock that shows less has not been set, since this
/// program did not exist.
pub const EARLIEST_DATE: u64 = 1_767_225_600;

/// Milliseconds on a clock that never steps and that carries on across restarts.
///
/// It is unrelated to the wall clock, which on a router may say 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(i64);

impl Time {
    /// Earlier than anything that has happened.
    pub const LONG_AGO: Self = Self(i64::MIN / 2);

    /// The time from `earlier` to `self`, or zero if that is negative.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0))
    }

    pub fn as_millis(self) -> i64 {
        self.0
    }

    pub fn shifted(self, millis: i64) -> Self {
        Self(self.0.saturating_add(millis))
    }
}

fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}
