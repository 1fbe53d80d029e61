//! Asking a link whose services are shared: for what is there, and whether a device still is.
//!
//! The first questions ask for unicast, which spares the link the answers. The later ones do not, since
//! some devices ignore that, and another program on this machine may get the replies.

use std::time::Duration;

use super::entry::{Entry, FRESH};
use crate::base::{Map, Recent, Time, Timers};
use crate::mdns::{self, Replies};
use crate::wire::{Name, Shape, Type};

/// Each try of a check, and the milliseconds until the next. Neighbours drop a record after four unanswered
/// questions that they could have heard the answer to, so only three are of that kind.
const TRIES: [(Replies, u64); 5] = [
    (Replies::Unicast, 750),
    (Replies::Multicast, 2000),
    (Replies::Multicast, 4000),
    (Replies::Multicast, 5000),
    (Replies::Unicast, 3000),
];
/// How long a browse has to bring a device's records before they are asked for by name.
const BROWSE_WAIT: Duration = Duration::from_millis(250);
/// The same question is not passed on sooner. Two hubs would otherwise pass it back and forth.
pub const REPEAT_GAP: Duration = Duration::from_secs(3);
const SECOND: Duration = Duration::from_secs(1);
/// Questions a second for names that may not exist.
const GUESSES: usize = 32;
const UNICAST_PAUSE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug)]
struct Check {
    began: Time,
    tries: usize,
}

#[derive(Debug)]
pub struct Checks {
    running: Map<Name, Check>,
    steps: Timers<Name>,
    /// First browses, which are repeated once.
    repeats: Timers<Name>,
    asked: Recent,
    /// The end of the current second, and the guesses made in it.
    guesses: (Time, usize),
    pub unicast_heard: Time,
    unicast_paused_until: Time,
}

impl Default for Checks {
    fn default() -> Self {
        Self {
            running: Map::default(),
            steps: Timers::default(),
            repeats: Timers::default(),
            asked: Recent::new(4096, FRESH),
            guesses: (Time::LONG_AGO, 0),
            unicast_heard: Time::LONG_AGO,
            unicast_paused_until: Time::LONG_AGO,
        }
    }
}

/// The types that show whether a name is there.
fn main_types(name: &Name) -> &'static [Type] {
    match Shape::of(name) {
        Shape::Host => &[Type::A, Type::AAAA],
        Shape::Instance => &[Type::SRV, Type::TXT],
        _ => &[Type::PTR],
    }
}

impl Checks {
    /// Asks, unless the same was asked within `gap`. Says whether it did.
    pub fn ask(
        &mut self,
        link: &mut mdns::Link,
        question: (&Name, Type),
        replies: Replies,
        gap: Duration,
        now: Time,
    ) -> bool {
        let is_due = self.asked.age_of(&question, now).is_none_or(|age| age >= gap);
        if is_due {
            self.asked.insert(&question, now);
            let replies = if now < self.unicast_paused_until { Replies::Multicast } else { replies };
            link.querier.ask_once(question.0, question.1, replies);
        }
        is_due
    }

    /// Asks for a name of which nothing is known. Anybody can make such names up, so there is a bound.
    pub fn guess(&mut self, link: &mut mdns::Link, name: &Name, now: Time) {
        if self.guesses.0 <= now {
            self.guesses = (now + SECOND, 0);
        }
        if self.guesses.1 < GUESSES {
            let asked = main_types(name)
                .iter()
                .filter(|rtype| self.ask(link, (name, **rtype), Replies::Multicast, REPEAT_GAP, now));
            self.guesses.1 += asked.count().min(1);
        }
    }

    /// Asks for a type or host now and after a second, as at the start of sharing.
    pub fn survey(&mut self, link: &mut mdns::Link, name: &Name, now: Time) {
        for rtype in main_types(name) {
            self.ask(link, (name, *rtype), Replies::Unicast, Duration::ZERO, now);
        }
        self.repeats.set(name, now + SECOND);
    }

    pub fn is_running(&self, name: &Name) -> bool {
        self.running.contains_key(name)
    }

    /// `follows_browse` says that a browse has just been sent, which may well be enough.
    pub fn start(&mut self, name: &Name, follows_browse: bool, now: Time) {
        if !self.is_running(name) {
            self.running.insert(name.clone(), Check { began: now, tries: 0 });
            self.steps.set(name, if follows_browse { now + BROWSE_WAIT } else { now });
        }
    }

    /// Ends a name's check if its owner has answered in full.
    pub fn note(&mut self, entry: &Entry, now: Time) {
        let is_answered = |check: &&Check| entry.heard >= check.began && entry.is_whole(now);
        if let Some(check) = self.running.get(entry.name()).filter(is_answered) {
            if check.tries > 1 && self.unicast_heard < check.began {
                self.unicast_paused_until = now + UNICAST_PAUSE;
            }
            self.cancel(entry.name());
        }
    }

    pub fn cancel(&mut self, name: &Name) {
        self.running.swap_remove(name);
        self.steps.cancel(name);
    }

    pub fn pop_due(&mut self, link: &mut mdns::Link, now: Time) -> Option<Name> {
        while let Some(name) = self.repeats.pop_due(now) {
            for rtype in main_types(&name) {
                if Shape::of(&name).is_browsed() || !link.cache.is_settled(&name, *rtype) {
                    self.ask(link, (&name, *rtype), Replies::Multicast, Duration::ZERO, now);
                }
            }
        }
        self.steps.pop_due(now)
    }

    /// Makes a check's next try. `browsed` is the type whose browse draws the entry, as that is all that some
    /// devices answer. If no try is left, returns when the check began.
    pub fn try_again(
        &mut self,
        link: &mut mdns::Link,
        entry: &Entry,
        browsed: Option<Name>,
        now: Time,
    ) -> Option<Time> {
        let name = entry.name();
        let check = *self.running.get(name)?;
        let types = main_types(name);
        // The rate limit has held the last question back, so the owner has had no chance.
        let mut questions = types.iter().map(|rtype| (name, *rtype)).chain(browsed.iter().map(|it| (it, Type::PTR)));
        if questions.any(|(name, rtype)| link.querier.is_queued(name, rtype)) {
            self.steps.set(name, now + BROWSE_WAIT);
            return None;
        }
        let Some(&(replies, wait)) = TRIES.get(check.tries) else {
            self.cancel(name);
            return Some(check.began);
        };
        let is_possible = |rtype: &Type| !entry.freshness.denies_family || entry.heard_of(*rtype).is_some();
        for rtype in types.iter().copied().filter(is_possible).chain(entry.expired(now)) {
            self.ask(link, (name, rtype), replies, Duration::ZERO, now);
        }
        if let Some(browsed) = browsed.filter(|_| check.tries > 0) {
            self.ask(link, (&browsed, Type::PTR), replies, Duration::from_millis(TRIES[0].1), now);
        }
        self.running.insert(name.clone(), Check { tries: check.tries + 1, ..check });
        self.steps.set(name, now + Duration::from_millis(wait));
        None
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.steps.next().into_iter().chain(self.repeats.next()).min()
    }
}
