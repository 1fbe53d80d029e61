//! Holding a link's arrivals and changes to a rate, so that a flood there does not reach the other links.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Map, Time, Usage};
use crate::config::Limits;
use crate::wire::Name;

/// The answers to the first browse are no flood, however many one border router gives.
const HEAD_START: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Pace {
    free_until: Time,
    second_ends: Time,
    spent: Usage,
    /// Names whose news has to wait, with their senders. It is read from the cache when its turn comes.
    waiting: Map<Name, IpAddr>,
}

impl Pace {
    pub fn new(now: Time) -> Self {
        Self { free_until: now + HEAD_START, second_ends: now, spent: Usage::default(), waiting: Map::default() }
    }

    pub fn restart(&mut self, now: Time) {
        self.free_until = now + HEAD_START;
    }

    fn has_room(&self, sender: IpAddr, limits: &Limits) -> bool {
        self.spent.has_room(sender, limits.shared_changes, limits.shared_changes.div_ceil(4))
    }

    /// Charges a sender for news of a name, or has the name wait.
    pub fn admit(&mut self, name: &Name, sender: IpAddr, units: usize, limits: &Limits, now: Time) -> bool {
        self.turn(now);
        let is_admitted = now < self.free_until || self.has_room(sender, limits);
        if !is_admitted && self.waiting.len() < limits.shared_services {
            self.waiting.insert(name.clone(), sender);
        } else if is_admitted && now >= self.free_until {
            self.spent.add(sender, units);
        }
        is_admitted
    }

    fn turn(&mut self, now: Time) {
        if self.second_ends <= now {
            (self.second_ends, self.spent) = (now + Duration::from_secs(1), Usage::default());
        }
    }

    /// The longest waiting name whose sender has room again.
    pub fn pop_ready(&mut self, limits: &Limits, now: Time) -> Option<Name> {
        self.turn(now);
        let at = self.waiting.values().position(|sender| self.has_room(*sender, limits))?;
        self.waiting.shift_remove_index(at).map(|(name, _)| name)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        (!self.waiting.is_empty()).then_some(self.second_ends)
    }
}
