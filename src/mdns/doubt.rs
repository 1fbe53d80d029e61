//! Finding out whether a device that has said nothing is still there (RFC 6762 §10.4).
//!
//! A record in doubt is asked for again, and goes in ten seconds unless it comes.

use std::time::Duration;

use super::Link;
use super::cache::Cached;
use super::query::Replies;
use crate::base::Time;
use crate::wire::{Name, Record, Shape, Type};

/// The life that RFC 6762 §10 gives an SRV or address. Some hosts give theirs 75 minutes.
const HOST_RECORD_LIFE: Duration = Duration::from_secs(120);
/// A host that has spoken this lately has shown that it is awake.
pub const JUST_NOW: Duration = Duration::from_secs(1);

fn is_old(cached: &Cached, now: Time) -> bool {
    (cached.record.rtype == Type::SRV || cached.record.rtype.is_address()) && cached.received + HOST_RECORD_LIFE < now
}

impl Link {
    /// Doubts a cached record and asks for it again.
    pub fn reconfirm(&mut self, record: &Record, now: Time) {
        if let Some(deadline) = self.cache.doubt(record, now) {
            self.querier.ask_again(&record.name, record.rtype, deadline, &self.cache, now);
        }
    }

    fn reconfirm_where(&mut self, name: &Name, rtype: Type, is_chosen: impl Fn(&Cached) -> bool, now: Time) {
        let chosen = self.cache.answers(name, rtype).filter(|cached| !cached.in_doubt && is_chosen(cached));
        for record in chosen.map(|cached| cached.record.clone()).collect::<Vec<_>>() {
            self.reconfirm(&record, now);
        }
    }

    /// Asks an instance or host whether it is there, unless it has been heard since a time. True while that is open.
    pub fn check_on(&mut self, name: &Name, since: Time, now: Time) -> bool {
        let types: &[Type] = if Shape::of(name) == Shape::Host { &[Type::A, Type::AAAA] } else { &[Type::SRV] };
        let proofs = || types.iter().flat_map(|rtype| self.cache.answers(name, *rtype));
        if proofs().any(|cached| cached.received >= since) {
            return false;
        }
        let is_cached = proofs().next().is_some();
        for &rtype in types {
            self.reconfirm_where(name, rtype, |_| true, now);
            if !is_cached && self.querier.has_room_to_spare() {
                self.want(name, rtype, now);
            }
        }
        true
    }

    /// Checks what a client is about to rely on.
    pub(super) fn check_answers(&mut self, name: &Name, rtype: Type, now: Time) {
        if !Shape::of(name).is_browsed() {
            self.reconfirm_where(name, rtype, |cached| is_old(cached, now), now);
        }
    }

    /// Many hosts meet a question for a type that they lack with silence. Asking also for an address
    /// that they have tells that silence from sleep, so that the denial need not wait.
    pub(super) fn call_on_host(&mut self, name: &Name, rtype: Type, now: Time) {
        let cached = self.cache.at(name);
        let is_asked = self.querier.interest(name, rtype).is_some_and(|interest| interest.asked_since(now).is_some());
        if !is_asked
            && self.cache.answers(name, rtype).next().is_none()
            && self.cache.denial(name, rtype).is_none()
            && cached.iter().all(|cached| cached.received + JUST_NOW / 2 < now)
            && let Some(address) = cached.iter().find(|cached| cached.record.rtype.is_address())
        {
            self.querier.ask_once(name, address.record.rtype, Replies::Multicast);
        }
    }

    /// A host or instance has left a question unanswered: doubts all that leads to it. That also
    /// reaches a device which answers nothing but the browse.
    pub(super) fn suspect(&mut self, name: &Name, now: Time) {
        match Shape::of(name) {
            Shape::Instance => self.suspect_instance(name, now),
            // A host that lacks one family is not thereby gone.
            Shape::Host if self.cache.at(name).iter().any(|cached| !cached.in_doubt && !is_old(cached, now)) => {}
            Shape::Host => {
                for instance in self.cache.instances_on(name).to_vec() {
                    self.suspect_instance(&instance, now);
                }
            }
            _ => {}
        }
    }

    fn suspect_instance(&mut self, instance: &Name, now: Time) {
        let Some(service_type) = instance.service_type() else { return };
        for browsed in [&[service_type], self.cache.subtypes_of(instance)].concat() {
            self.reconfirm(&Record::from_target(browsed, Type::PTR, 0, instance), now);
        }
        self.reconfirm_where(instance, Type::ANY, |_| true, now);
        if let Some(host) = self.cache.last_host_of(instance).cloned() {
            self.check_answers(&host, Type::ANY, now);
        }
    }
}
