//! Asking a link once for what is already there when it comes to have a part in a share.
//!
//! A device announces itself when it arrives. The survey finds those that arrived before the hub was listening.

use std::time::Duration;

use crate::base::{Set, Time, Timers};
use crate::mdns::{self, Replies};
use crate::wire::{ENUMERATION, Name, Shape, Type};

/// A device that has just multicast a record does not do so again for a second (RFC 6762 §6).
pub const REPEAT_DELAY: Duration = Duration::from_millis(1100);
/// A link that is both shared and shared to has two surveys, which need not both ask.
const SAME_QUESTION_GAP: Duration = Duration::from_millis(500);
/// Anybody can list made-up types, so only this many are surveyed until some of them have expired.
const MAX_LISTED_TYPES: usize = 1024;

#[derive(Debug, Default)]
pub struct Survey {
    asked: Set<Name>,
    repeats: Timers<Name>,
}

impl Survey {
    /// Asks for a type, a host or the list of types, now and once more after a second. Returns false if it has
    /// done so before.
    pub fn ask_for(&mut self, name: &Name, link: &mut mdns::Link, now: Time) -> bool {
        if !self.asked.insert(name.clone()) {
            return false;
        }
        for &rtype in question_types(name) {
            link.ask(name, rtype, Replies::Unicast, SAME_QUESTION_GAP, now);
        }
        self.repeats.set(name, now + REPEAT_DELAY);
        true
    }

    /// Does the same for each type that the link lists and for which `is_wanted` holds.
    pub fn ask_for_listed_types(&mut self, is_wanted: impl Fn(&Name) -> bool, link: &mut mdns::Link, now: Time) {
        let listed: Set<Name> = listed_types(link).into_iter().collect();
        if self.asked.len() >= MAX_LISTED_TYPES {
            self.asked.retain(|name| listed.contains(name) || Shape::of(name) != Shape::Type);
        }
        for service_type in listed {
            if self.asked.len() < MAX_LISTED_TYPES && is_wanted(&service_type) {
                self.ask_for(&service_type, link, now);
            }
        }
    }

    pub fn handle_timeout(&mut self, link: &mut mdns::Link, now: Time) {
        while let Some(name) = self.repeats.pop_due(now) {
            for &rtype in question_types(&name) {
                if Shape::of(&name).is_browsed() || !link.cache.is_settled(&name, rtype) {
                    link.ask(&name, rtype, Replies::Multicast, SAME_QUESTION_GAP, now);
                }
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.repeats.next()
    }
}

/// The types that the devices of a link have given in answer to the list of types (RFC 6763 §9).
pub fn listed_types(link: &mdns::Link) -> Vec<Name> {
    let listed = link.cache.answers(&ENUMERATION, Type::PTR).filter_map(|cached| cached.record.target());
    listed.filter(|name| Shape::of(name) == Shape::Type).collect()
}

/// The record types by which a name of which nothing is known is asked for.
pub fn question_types(name: &Name) -> &'static [Type] {
    match Shape::of(name) {
        Shape::Host => &[Type::A, Type::AAAA],
        Shape::Instance => &[Type::SRV, Type::TXT],
        _ => &[Type::PTR],
    }
}
