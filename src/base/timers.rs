//! Deadlines for many things at once.

use std::collections::BTreeMap;
use std::hash::Hash;

use super::{Map, Time};

/// At most one deadline per key. Equal deadlines fire in the order in which they were set.
#[derive(Debug)]
pub struct Timers<K> {
    queue: BTreeMap<(Time, u64), K>,
    places: Map<K, (Time, u64)>,
    serial: u64,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { queue: BTreeMap::new(), places: Map::default(), serial: 0 }
    }
}

impl<K: Clone + Eq + Hash> Timers<K> {
    /// Replaces the key's deadline.
    pub fn set(&mut self, key: &K, at: Time) {
        self.serial += 1;
        let place = (at, self.serial);
        if let Some(former) = self.places.insert(key.clone(), place) {
            self.queue.remove(&former);
        }
        self.queue.insert(place, key.clone());
    }

    /// Replaces the key's deadline, or cancels it for `None`.
    pub fn reset(&mut self, key: &K, at: Option<Time>) {
        match at {
            Some(at) => self.set(key, at),
            None => self.cancel(key),
        }
    }

    pub fn cancel(&mut self, key: &K) {
        if let Some(place) = self.places.swap_remove(key) {
            self.queue.remove(&place);
        }
        if self.places.is_empty() && self.places.capacity() > 64 {
            self.places = Map::default();
        }
    }

    pub fn get(&self, key: &K) -> Option<Time> {
        self.places.get(key).map(|(at, _)| *at)
    }

    pub fn next(&self) -> Option<Time> {
        self.queue.first_key_value().map(|((at, _), _)| *at)
    }

    /// The first key whose deadline has come, left in place.
    pub fn peek_due(&self, now: Time) -> Option<&K> {
        self.queue.first_key_value().filter(|((at, _), _)| *at <= now).map(|(_, key)| key)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<K> {
        let key = self.peek_due(now)?.clone();
        self.cancel(&key);
        Some(key)
    }
}
