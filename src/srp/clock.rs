//! How far to believe the wall clock.
//!
//! Leases never use it. Signature times do (RFC 2931 §3.3), but a router boots in 1970 or at the
//! time of its last shutdown, and a good signature must not be refused for our own mistake.

use std::time::Duration;

use crate::base::{EARLIEST_DATE, Time};
use crate::wire::sig0::Validity;

/// A smaller step, in seconds, is drift or rounding.
const JUMP: i64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    Full,
    /// It may have stood still while the machine was off.
    MayLag,
    /// It has jumped, and either reading may be the wrong one.
    None,
}

#[derive(Clone, Debug)]
pub struct WallClock {
    /// Seconds since 1970, as read at `read_at`.
    reading: i64,
    read_at: Time,
    /// A time that it has shown before.
    floor: i64,
    trust: Trust,
}

impl WallClock {
    /// `last_write` is what the clock showed when the store was last written.
    pub fn new(reading: i64, last_write: Option<i64>, now: Time) -> Self {
        let trust = if last_write.is_some() { Trust::MayLag } else { Trust::Full };
        Self { reading, read_at: now, floor: last_write.unwrap_or(0), trust }
    }

    /// Takes a new reading, and says whether the clock has jumped.
    pub fn observe(&mut self, reading: i64, now: Time) -> bool {
        let expected = self.at(now);
        let has_jumped = (reading - expected).abs() > JUMP;
        if has_jumped {
            self.floor = self.floor.max(expected);
            self.trust = Trust::None;
        }
        (self.reading, self.read_at) = (reading, now);
        has_jumped
    }

    /// Seconds since 1970 at any time, right or wrong.
    pub fn at(&self, time: Time) -> i64 {
        let seconds = |span: Duration| span.as_secs() as i64;
        self.reading + seconds(time.since(self.read_at)) - seconds(self.read_at.since(time))
    }

    /// The reading, unless it is known to be wrong.
    pub fn plausible(&self, now: Time) -> Option<i64> {
        Some(self.at(now)).filter(|reading| *reading >= (EARLIEST_DATE as i64).max(self.floor - JUMP))
    }

    pub fn is_trusted(&self, now: Time) -> bool {
        self.trust != Trust::None && self.plausible(now).is_some()
    }

    /// Checks a signature's times. The error is how many seconds ahead of us the signer's clock seems.
    pub fn check(&mut self, validity: Validity, now: Time) -> Result<(), i64> {
        let ahead = |time: u32| i64::from(time.wrapping_sub(self.at(now) as u32) as i32);
        let (start, end) = (ahead(validity.inception), ahead(validity.expiry));
        if start <= 0 && end >= 0 {
            // Another clock agrees with ours.
            (self.trust, self.floor) = (Trust::Full, 0);
            return Ok(());
        }
        let is_our_doubt = !self.is_trusted(now) || (self.trust == Trust::MayLag && start > 0);
        if is_our_doubt { Ok(()) } else { Err(i64::midpoint(start, end)) }
    }
}
