//! The clock from which partners take revisions.
//!
//! It is a hub's own time plus an offset. Every message bears a reading, and a hub that is behind catches up, so
//! a change that follows another has the later revision wherever it was made. A hub that has booted without a clock is
//! behind by just the downtime that it could not measure, and so learns that from the first partner that it meets.

use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::srp::{Correction, Revision};

/// A downtime by the wall clock is short by up to this many microseconds, which is not worth rewriting the store for.
const ROUNDING: i64 = 3_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reading {
    /// Of two timelines, that with the greater of these two fields is kept. So a newcomer's gives way.
    is_shared: bool,
    id: u32,
    now: Revision,
}

impl Reading {
    /// Whether sums with it stay far from overflow.
    pub fn is_sound(self) -> bool {
        self.now.0.unsigned_abs() < 1 << 60
    }
}

/// This is part of the store's format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timeline {
    /// 0 until the hub looks for partners.
    id: u32,
    is_shared: bool,
    offset: i64,
    latest: Revision,
    /// The reading before a reboot, since which no partner has told the time.
    rebooted_after: Option<Revision>,
}

impl Timeline {
    pub fn is_named(&self) -> bool {
        self.id != 0
    }

    pub(super) fn name(&mut self, id: u32) {
        self.id = id.max(1);
    }

    pub fn at(&self, time: Time) -> Revision {
        Revision::at(time).shifted(self.offset)
    }

    /// For a change that is accepted now.
    pub fn issue(&mut self, now: Time) -> Revision {
        self.latest = self.at(now).max(self.latest.next());
        self.latest
    }

    /// `written` is when the store was last written.
    pub fn note_reboot(&mut self, written: Time) {
        self.rebooted_after.get_or_insert(self.reading(written).now);
    }

    pub(super) fn reading(&self, now: Time) -> Reading {
        Reading { is_shared: self.is_shared, id: self.id, now: self.at(now).max(self.latest) }
    }

    pub(super) fn is_same(&self, theirs: Reading) -> bool {
        self.id == theirs.id
    }

    /// How long ago a partner took a reading.
    pub(super) fn age_of(&self, theirs: Reading, now: Time) -> std::time::Duration {
        self.at(now).since(theirs.now)
    }

    /// Catches up with a partner, and says what that means for our data.
    pub(super) fn follow(&mut self, theirs: Reading, now: Time) -> Option<Correction> {
        let ours = self.reading(now);
        let lag = theirs.now.micros_since(ours.now);
        let rebooted_after = self.rebooted_after.take();
        if !self.is_same(theirs) {
            if theirs < ours {
                return None;
            }
            (self.id, self.is_shared) = (theirs.id, true);
            self.advance(lag);
            return Some(Correction { after: Revision::FIRST, micros: lag, millis: 0 });
        }
        self.is_shared = true;
        self.advance(lag.max(0));
        let after = rebooted_after.filter(|_| lag > 0)?;
        Some(Correction { after, micros: lag, millis: if lag > ROUNDING { -lag / 1000 } else { 0 } })
    }

    fn advance(&mut self, micros: i64) {
        (self.offset, self.latest) = (self.offset.saturating_add(micros), self.latest.shifted(micros));
    }
}
