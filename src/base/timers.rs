//! Deadlines for many things at once.

use std::hash::Hash;

use super::{Map, Time};

/// At most one deadline per key. Equal deadlines fire in the order in which they were set.
#[derive(Debug)]
pub struct Timers<K> {
    /// Kept in the order of a binary heap, so that one table serves both kinds of lookup.
    heap: Map<K, (Time, u64)>,
    serial: u64,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { heap: Map::default(), serial: 0 }
    }
}

impl<K: Clone + Eq + Hash> Timers<K> {
    /// Replaces the key's deadline.
    pub fn set(&mut self, key: &K, at: Time) {
        self.serial += 1;
        let (place, _) = self.heap.insert_full(key.clone(), (at, self.serial));
        self.sift(place);
    }

    /// Replaces the key's deadline, or cancels it for `None`.
    pub fn reset(&mut self, key: &K, at: Option<Time>) {
        match at {
            Some(at) => self.set(key, at),
            None => self.cancel(key),
        }
    }

    pub fn cancel(&mut self, key: &K) {
        if let Some((place, ..)) = self.heap.swap_remove_full(key).filter(|(place, ..)| *place < self.heap.len()) {
            self.sift(place);
        }
        if self.heap.is_empty() && self.heap.capacity() > 64 {
            self.heap = Map::default();
        }
    }

    fn sift(&mut self, mut place: usize) {
        let heap = &mut self.heap;
        while let Some(parent) = place.checked_sub(1).map(|it| it / 2).filter(|parent| heap[place] < heap[*parent]) {
            heap.swap_indices(place, parent);
            place = parent;
        }
        while let Some(child) = (2 * place + 1..heap.len()).take(2).min_by_key(|child| heap[*child])
            && heap[child] < heap[place]
        {
            heap.swap_indices(place, child);
            place = child;
        }
    }

    pub fn get(&self, key: &K) -> Option<Time> {
        self.heap.get(key).map(|(at, _)| *at)
    }

    pub fn next(&self) -> Option<Time> {
        self.heap.first().map(|(_, (at, _))| *at)
    }

    /// The first key whose deadline has come, left in place.
    pub fn peek_due(&self, now: Time) -> Option<&K> {
        self.heap.first().filter(|(_, (at, _))| *at <= now).map(|(key, _)| key)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<K> {
        let key = self.peek_due(now)?.clone();
        self.cancel(&key);
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn timers_fire_as_a_list_would_that_is_sorted_by_deadline() {
        let (mut timers, mut list, mut random) = (Timers::default(), Vec::new(), fastrand::Rng::with_seed(1));
        for _ in 0..20_000 {
            let (key, at) = (random.u8(..100), Time::default() + Duration::from_secs(random.u64(..20)));
            if random.u8(..8) == 0 {
                let first = list.first().is_some_and(|(_, due)| *due <= at).then(|| list.remove(0).0);
                assert_eq!(timers.pop_due(at), first);
            } else {
                let at = Some(at).filter(|_| random.u8(..4) > 0);
                timers.reset(&key, at);
                list.retain(|(other, _)| *other != key);
                list.extend(at.map(|at| (key, at)));
                list.sort_by_key(|(_, due)| *due);
            }
            assert_eq!(timers.next(), list.first().map(|(_, due)| *due));
        }
    }
}
