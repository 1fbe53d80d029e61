//! Recognising what we said ourselves when it comes back: from the kernel, over a second interface
//! on the same link, or late from a reflector.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use crate::base::{Map, Time};
use crate::wire::Header;

/// When each thing was last seen, for a while and up to a number. Only their hashes are kept.
#[derive(Debug)]
pub(super) struct Recent {
    hasher: foldhash::quality::RandomState,
    seen: Map<u64, Time>,
    order: VecDeque<(u64, Time)>,
    capacity: usize,
    memory: Duration,
}

impl Recent {
    pub fn new(capacity: usize, memory: Duration) -> Self {
        Self { hasher: <_>::default(), seen: Map::default(), order: VecDeque::new(), capacity, memory }
    }

    pub fn insert(&mut self, thing: &(impl Hash + ?Sized), now: Time) {
        while let Some(&(oldest, time)) = self.order.front()
            && (self.order.len() >= self.capacity || time + self.memory < now)
        {
            self.order.pop_front();
            if self.seen.get(&oldest) == Some(&time) {
                self.seen.swap_remove(&oldest);
            }
        }
        let hash = self.hasher.hash_one(thing);
        if self.seen.insert(hash, now) != Some(now) {
            self.order.push_back((hash, now));
        }
    }

    /// How long ago it was seen, if that is still remembered.
    pub fn age_of(&self, thing: &(impl Hash + ?Sized), now: Time) -> Option<Duration> {
        self.seen.get(&self.hasher.hash_one(thing)).map(|seen| now.since(*seen)).filter(|age| *age <= self.memory)
    }
}

/// The packets that we sent on any link.
#[derive(Debug)]
pub struct Echoes(Recent);

impl Default for Echoes {
    fn default() -> Self {
        Self(Recent::new(16384, Duration::from_secs(180)))
    }
}

impl Echoes {
    pub fn note_sent(&mut self, packet: &[u8], now: Time) {
        self.0.insert(packet, now);
    }

    pub fn is_echo(&self, packet: &[u8], from_own_address: bool, now: Time) -> bool {
        // Anybody may ask the very question that we did, in the very same bytes.
        let is_plain_query = Header::parse(packet).is_some_and(|header| !header.is_response() && header.counts[2] == 0);
        if is_plain_query {
            from_own_address && self.0.age_of(packet, now).is_some_and(|age| age < Duration::from_millis(900))
        } else {
            // A late echo understates its records' age, and would pass for a newer registration.
            self.0.age_of(packet, now).is_some()
        }
    }
}
