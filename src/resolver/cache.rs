//! Answers kept for their TTL, within a number of entries and of bytes.
//!
//! When it is full, a hand goes round and drops the first entry that has expired or that nobody
//! has read since the last round. So reading takes no exclusive lock.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::RwLock;

use super::answer::Answer;
use super::request::Lookup;
use crate::base::Map;

/// The mean size that answers may have before bytes, and not entries, are the bound.
const BYTES_PER_ENTRY: usize = 512;

pub struct Cache {
    pub capacity: usize,
    table: RwLock<Table>,
}

#[derive(Default)]
struct Table {
    entries: Map<Lookup, Entry>,
    bytes: usize,
    hand: usize,
}

struct Entry {
    answer: Answer,
    stored: Instant,
    was_read: AtomicBool,
}

impl Entry {
    /// In seconds. None once it has expired.
    fn age(&self, now: Instant) -> Option<u32> {
        let age = u32::try_from(now.saturating_duration_since(self.stored).as_secs()).ok()?;
        (age < self.answer.lifetime).then_some(age)
    }
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, table: RwLock::default() }
    }

    /// Calls `read` with the answer and its age in seconds, if there is one.
    pub fn read<T>(&self, lookup: &Lookup, now: Instant, read: impl FnOnce(&Answer, u32) -> T) -> Option<T> {
        let table = self.table.read();
        let entry = table.entries.get(lookup)?;
        let age = entry.age(now)?;
        // Writing only on a change keeps the cache line shared between cores.
        if !entry.was_read.load(Ordering::Relaxed) {
            entry.was_read.store(true, Ordering::Relaxed);
        }
        Some(read(&entry.answer, age))
    }

    pub fn clear(&self) {
        *self.table.write() = Table::default();
    }

    pub fn insert(&self, lookup: Lookup, answer: &Answer, now: Instant) {
        let Some(room) = self.capacity.saturating_mul(BYTES_PER_ENTRY).checked_sub(answer.size()) else { return };
        if answer.lifetime == 0 {
            return;
        }
        let mut table = self.table.write();
        if let Some(index) = table.entries.get_index_of(&lookup) {
            table.remove(index);
        }
        while table.entries.len() >= self.capacity || table.bytes > room {
            table.move_hand(now);
        }
        table.bytes += answer.size();
        table.entries.insert(lookup, Entry { answer: answer.clone(), stored: now, was_read: AtomicBool::new(false) });
    }
}

impl Table {
    fn move_hand(&mut self, now: Instant) {
        let index = if self.hand < self.entries.len() { self.hand } else { 0 };
        let entry = &self.entries[index];
        if !entry.was_read.swap(false, Ordering::Relaxed) || entry.age(now).is_none() {
            self.remove(index);
        }
        // A removal puts the newest entry here, which thereby gets a whole round.
        self.hand = index + 1;
    }

    fn remove(&mut self, index: usize) {
        if let Some((_, entry)) = self.entries.swap_remove_index(index) {
            self.bytes -= entry.answer.size();
        }
    }
}
