//! A table that threads share, within a number of entries and of bytes.
//!
//! When it is full, the oldest entry goes, unless it has been read since it was last in that place.
//! Readers set a bit and change no order, so they never wait for one another.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::base::{SharedMap, shared_map};

/// The mean size that entries may have before bytes, and not entries, are the bound.
const BYTES_PER_ENTRY: usize = 512;

pub struct Table<K, V> {
    capacity: usize,
    entries: SharedMap<K, Entry<V>>,
    /// Held by whoever writes.
    order: Mutex<Order<K>>,
}

struct Order<K> {
    oldest_first: VecDeque<K>,
    bytes: usize,
}

struct Entry<V> {
    value: V,
    size: usize,
    was_read: AtomicBool,
}

impl<K: Clone + Eq + Hash, V> Table<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, entries: shared_map(), order: Mutex::new(Order { oldest_first: VecDeque::new(), bytes: 0 }) }
    }

    pub fn read<T>(&self, key: &K, read: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        let entry = self.entries.get(key)?;
        let found = read(&entry.value)?;
        // Writing only on a change keeps the cache line shared between cores.
        if !entry.was_read.load(Ordering::Relaxed) {
            entry.was_read.store(true, Ordering::Relaxed);
        }
        Some(found)
    }

    /// Changes a value, if it is there, in a way that leaves its size as it is.
    pub fn change(&self, key: &K, change: impl FnOnce(&mut V)) {
        if let Some(mut entry) = self.entries.get_mut(key) {
            change(&mut entry.value);
        }
    }

    /// Says whether a value of this size can be kept at all.
    pub fn insert(&self, key: K, value: V, size: usize) -> bool {
        let room = self.capacity.saturating_mul(BYTES_PER_ENTRY);
        if self.capacity == 0 || size > room {
            return false;
        }
        let mut order = self.order.lock();
        order.bytes += size;
        // Its requester is its first reader, if the name has been asked for before.
        let was_read = AtomicBool::new(self.entries.contains_key(&key));
        match self.entries.insert(key.clone(), Entry { value, size, was_read }) {
            Some(replaced) => order.bytes -= replaced.size,
            None => order.oldest_first.push_back(key.clone()),
        }
        // One round of reprieves is all, however busy the readers are.
        let mut reprieves = order.oldest_first.len();
        while order.oldest_first.len() > self.capacity || order.bytes > room {
            let Some(oldest) = order.oldest_first.pop_front() else { break };
            let is_unread = |_: &K, entry: &Entry<V>| !entry.was_read.swap(false, Ordering::Relaxed) || reprieves == 0;
            match (oldest != key).then(|| self.entries.remove_if(&oldest, is_unread)).flatten() {
                Some((_, entry)) => order.bytes -= entry.size,
                None => order.oldest_first.push_back(oldest),
            }
            reprieves = reprieves.saturating_sub(1);
        }
        true
    }

    pub fn clear(&self) {
        let mut order = self.order.lock();
        self.entries.clear();
        (order.oldest_first, order.bytes) = (VecDeque::new(), 0);
    }
}
