//! One cached record, and the records at one name.

use std::cmp::Ordering;
use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Set, Time};
use crate::mdns::tsr::TsrStamp;
use crate::wire::{Record, Type};

/// How long a withdrawn or replaced record lingers, so that another holder can rescue it.
pub const GRACE: Duration = Duration::from_secs(1);
/// The same for a record from before a name's latest update. It is long enough to ask and be answered.
const STALE_GRACE: Duration = Duration::from_secs(3);
/// A record counts once against the limit for each this many bytes that it has begun.
pub const BYTES_PER_UNIT: usize = 512;
/// Up to this many records at a name are searched in turn.
const FEW: usize = 32;

/// From the most trusted to the least. Hearing a record again always makes it `Current`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordStatus {
    Current,
    /// Queries do not list it as a known answer, so that its owner answers a browse again.
    Requested,
    /// It is being reconfirmed, and is evicted if the reconfirmation ends without it.
    InDoubt,
    /// It had a goodbye or was replaced, and expires in a moment.
    Withdrawn,
}

#[derive(Clone, Debug)]
pub struct Cached {
    /// With the TTL that it was sent with.
    pub record: Record,
    pub expires: Time,
    pub source: IpAddr,
    pub received: Time,
    pub status: RecordStatus,
    /// Whether it came with the cache-flush bit, by which its sender says that the set is whole.
    pub(super) is_unique: bool,
    /// When a neighbour first asked for it in vain.
    pub(super) unanswered_since: Option<Time>,
}

impl Cached {
    pub fn remaining_ttl(&self, now: Time) -> u32 {
        self.expires.since(now).as_millis().div_ceil(1000) as u32
    }

    /// Whether a query should list it, so that its holder need not answer.
    pub fn is_known_answer(&self, now: Time) -> bool {
        self.status == RecordStatus::Current && self.remaining_ttl(now) > self.record.ttl / 2
    }

    pub(super) fn is_trusted(&self) -> bool {
        matches!(self.status, RecordStatus::Current | RecordStatus::Requested)
    }

    pub(super) fn withdraw_by(&mut self, deadline: Time) {
        self.expires = self.expires.min(deadline);
        self.status = RecordStatus::Withdrawn;
    }

    pub(super) fn units(&self) -> usize {
        1 + self.record.data.len() / BYTES_PER_UNIT
    }
}

#[derive(Debug, Default)]
pub(super) struct CachedName {
    pub records: Vec<Cached>,
    /// The same records in the same order, once there have been more than [`FEW`].
    pub index: Option<Box<Set<Record>>>,
    pub stamp: Option<TsrStamp>,
}

impl CachedName {
    pub fn position(&self, record: &Record) -> Option<usize> {
        match &self.index {
            Some(index) => index.get_index_of(record),
            None => self.records.iter().position(|cached| cached.record == *record),
        }
    }

    pub fn push(&mut self, cached: Cached) {
        // Most names have one or two records, and spare room at each of them would add up.
        if self.records.len() < 4 {
            self.records.reserve_exact(1);
        }
        self.records.push(cached);
        if self.records.len() > FEW || self.index.is_some() {
            let index = self.index.get_or_insert_default();
            let unindexed = &self.records[index.len()..];
            index.extend(unindexed.iter().map(|cached| cached.record.clone()));
        }
    }

    pub fn remove_where(&mut self, is_removed: impl Fn(&Cached) -> bool) -> Vec<Cached> {
        let Some(index) = &mut self.index else {
            return self.records.extract_if(.., |cached| is_removed(cached)).collect();
        };
        let mut removed = Vec::new();
        for position in (0..self.records.len()).rev() {
            if is_removed(&self.records[position]) {
                index.swap_remove_index(position);
                removed.push(self.records.swap_remove(position));
            }
        }
        removed
    }

    /// Compares an arriving record's stamp with that of the records held. Returns false if the arrival is the staler.
    pub fn accept_stamp(&mut self, stamp: Option<TsrStamp>, rtype: Type, is_known: bool, now: Time) -> bool {
        let supersedes = match (stamp, self.stamp) {
            (Some(new), Some(old)) => match new.compare(old, now) {
                Some(Ordering::Less) => return false,
                Some(Ordering::Equal) => return true,
                Some(Ordering::Greater) | None => true,
            },
            // A reflector repeats records without their stamp.
            (None, Some(_)) if is_known => return true,
            (None, Some(_)) => true,
            (_, None) => false,
        };
        if supersedes {
            for old in &mut self.records {
                let grace = if old.record.rtype == rtype { GRACE } else { STALE_GRACE };
                old.withdraw_by(now + grace);
            }
        }
        self.stamp = stamp;
        true
    }
}
