//! What a question on a link that is shared to makes the hub ask on the shared one.

use super::catalog::Catalog;
use super::checks::{Checks, REPEAT_GAP};
use super::entry::{Condition, Entry, FRESH};
use super::policy::Policy;
use crate::base::Time;
use crate::mdns::{self, Replies};
use crate::wire::{Name, Shape, Type};

pub struct Demand<'a> {
    pub policy: &'a Policy,
    pub catalog: &'a Catalog,
    pub checks: &'a mut Checks,
    /// The shared link.
    pub link: &'a mut mdns::Link,
    pub now: Time,
}

impl<'a> Demand<'a> {
    pub fn attend(&mut self, name: &Name, rtype: Type) {
        let asks_for = |types: &[Type]| rtype == Type::ANY || types.contains(&rtype);
        let is_covered = self.policy.covers(name);
        match Shape::of(name) {
            Shape::Enumeration if asks_for(&[Type::PTR]) => self.list_types(name),
            Shape::Type | Shape::Subtype if asks_for(&[Type::PTR]) && is_covered => self.browse(name),
            Shape::Instance if asks_for(&[Type::SRV, Type::TXT, Type::NULL]) && is_covered => self.resolve(name, rtype),
            Shape::Host if asks_for(&[Type::A, Type::AAAA]) && (is_covered || self.members(name).next().is_some()) => {
                self.resolve(name, rtype);
            }
            _ => {}
        }
    }

    /// The instances on a host or under a type that the requester may be offered.
    fn members(&self, name: &Name) -> impl Iterator<Item = &'a Entry> + use<'a> {
        let policy = self.policy;
        self.catalog.members(name).filter(move |entry| may_be_admitted(policy, entry))
    }

    /// Of a browse's answers and their hosts, those that need a check and do not have one.
    fn unchecked(&self, browsed: &Name) -> Vec<&'a Entry> {
        let stale = self.members(browsed).flat_map(|entry| self.catalog.in_doubt(entry, self.now));
        stale.filter(|entry| !self.checks.is_running(entry.name())).collect()
    }

    fn list_types(&mut self, enumeration: &Name) {
        if self.policy.has_all_types() {
            self.checks.ask(self.link, (enumeration, Type::PTR), Replies::Multicast, FRESH, self.now);
        }
        for service_type in self.unchecked(enumeration).iter().filter_map(|entry| entry.name().service_type()) {
            if !self.unchecked(&service_type).is_empty() {
                self.browse(&service_type);
            }
        }
    }

    fn browse(&mut self, name: &Name) {
        if !self.catalog.has_members(name) {
            return self.checks.guess(self.link, name, self.now);
        }
        let stale = self.unchecked(name);
        // With nothing stale, it is for the devices whose announcements were missed.
        let gap = if stale.is_empty() { FRESH } else { REPEAT_GAP };
        let has_browsed = self.checks.ask(self.link, (name, Type::PTR), Replies::Unicast, gap, self.now);
        stale.iter().for_each(|entry| self.checks.start(entry.name(), has_browsed, self.now));
    }

    fn resolve(&mut self, name: &Name, rtype: Type) {
        let now = self.now;
        match self.catalog.get(name) {
            Some(entry) if entry.is_copy() || !(entry.is_host() || may_be_admitted(self.policy, entry)) => return,
            Some(entry) if entry.condition == Condition::Ready => {
                self.catalog.in_doubt(entry, now).for_each(|stale| self.checks.start(stale.name(), false, now));
                let is_old = entry.heard_of(rtype).map_or(!entry.freshness.denies_family, |heard| heard + FRESH < now);
                if is_old && rtype != Type::ANY && !self.checks.is_running(name) {
                    self.checks.ask(self.link, (name, rtype), Replies::Multicast, REPEAT_GAP, now);
                }
            }
            _ => self.checks.guess(self.link, name, now),
        }
        // A host is offered only along with a service.
        for silent in self.members(name).filter(|instance| instance.condition == Condition::Silent) {
            self.checks.guess(self.link, silent.name(), now);
        }
    }
}

/// The names that `only` and `except` go by are not all known of an instance that is not ready.
fn may_be_admitted(policy: &Policy, instance: &Entry) -> bool {
    match instance.condition {
        Condition::Ready if !instance.is_lone_txt() => {
            policy.admits(instance.name(), instance.host.as_ref(), &instance.claim.records)
        }
        _ => policy.covers(instance.name()),
    }
}
