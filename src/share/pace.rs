//! Holding a link's arrivals and changes to a rate, so that a flood there does not reach the other links.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Map, Time, Usage};
use crate::config::Limits;
use crate::wire::Name;

/// The answers to the first browse are no flood, however many one border router gives.
const HEAD_START: Duration = Duration::from_secs(2);

/// What the links that are shared to have to be told about a name. A later kind includes the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    /// Nothing has been added to it, so passing it on costs no announcement.
    Refreshed,
    Changed,
    /// It was unknown or Gone. It may have come from a link that it is shared to.
    Arrived,
    /// Its device has announced it on purpose, and it is to be announced whole.
    Reannounced,
}

#[derive(Debug)]
pub struct Pace {
    free_until: Time,
    second_ends: Time,
    spent: Usage,
    /// Names whose news has to wait, with their senders. Their records are read from the table when their turn comes.
    waiting: Map<Name, (IpAddr, News)>,
}

impl Pace {
    pub fn new(now: Time) -> Self {
        Self { free_until: now + HEAD_START, second_ends: now, spent: Usage::default(), waiting: Map::default() }
    }

    /// Lets all news through for a moment from `start` on.
    pub fn give_head_start(&mut self, start: Time) {
        self.free_until = start + HEAD_START;
    }

    pub fn is_waiting(&self, name: &Name) -> bool {
        self.waiting.contains_key(name)
    }

    fn has_room(&self, sender: IpAddr, limits: &Limits) -> bool {
        self.spent.has_room(sender, limits.shared_changes, limits.shared_changes.div_ceil(4))
    }

    /// Charges a sender for news. Returns false if the sender has no room left in this second.
    pub fn charge(&mut self, sender: IpAddr, units: usize, limits: &Limits, now: Time) -> bool {
        self.start_second_if_due(now);
        if now < self.free_until {
            return true;
        }
        if !self.has_room(sender, limits) {
            return false;
        }
        self.spent.add(sender, units);
        true
    }

    /// Has a name's news wait. Only names of the link's table do, and the table is bounded.
    pub fn defer(&mut self, name: &Name, sender: IpAddr, news: News) {
        let (_, waiting_news) = self.waiting.entry(name.clone()).or_insert((sender, news));
        *waiting_news = news.max(*waiting_news);
    }

    pub fn cancel(&mut self, name: &Name) {
        self.waiting.swap_remove(name);
    }

    fn start_second_if_due(&mut self, now: Time) {
        if self.second_ends <= now {
            self.second_ends = now + Duration::from_secs(1);
            self.spent = Usage::default();
        }
    }

    /// The first waiting name whose sender has room again.
    pub fn pop_ready(&mut self, limits: &Limits, now: Time) -> Option<(Name, News)> {
        self.start_second_if_due(now);
        let position = self.waiting.values().position(|(sender, _)| self.has_room(*sender, limits))?;
        let (name, (_, news)) = self.waiting.shift_remove_index(position)?;
        Some((name, news))
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if self.waiting.is_empty() { None } else { Some(self.second_ends) }
    }
}
