//! What a question on a link that is shared to makes the hub ask on the shared link.

use std::time::Duration;

use super::claims::{Crossing, FRESH};
use super::policy::Policy;
use super::survey::question_types;
use crate::base::Time;
use crate::mdns::{self, Replies, Service, Services};
use crate::wire::{Name, Shape, Type};
use crate::zones::Site;

/// The same question is not passed on sooner. Two hubs would otherwise pass it back and forth.
pub const REPEAT_GAP: Duration = Duration::from_secs(3);
const GUESSES_PER_SECOND: usize = 32;

/// Questions for names of which nothing is known. Anybody can make such names up, so their rate is limited.
#[derive(Debug, Default)]
pub struct Guesses {
    second_ends: Option<Time>,
    count: usize,
}

impl Guesses {
    pub fn ask_for(&mut self, name: &Name, link: &mut mdns::Link, now: Time) {
        if self.second_ends.is_none_or(|end| end <= now) {
            *self = Self { second_ends: Some(now + Duration::from_secs(1)), count: 0 };
        }
        if self.count >= GUESSES_PER_SECOND {
            return;
        }
        let mut has_asked = false;
        for &rtype in question_types(name) {
            has_asked |= link.ask(name, rtype, Replies::Multicast, REPEAT_GAP, now);
        }
        if has_asked {
            self.count += 1;
        }
    }
}

pub struct Demand<'a> {
    pub site: &'a Site,
    /// The policy that leads to the link on which the question was asked.
    pub policy: &'a Policy,
    pub guesses: &'a mut Guesses,
    /// The shared link.
    pub link: &'a mut mdns::Link,
    pub now: Time,
}

impl Demand<'_> {
    pub fn handle_question(&mut self, name: &Name, rtype: Type) {
        let asks_for = |types: &[Type]| rtype == Type::ANY || types.contains(&rtype);
        let is_covered = self.policy.covers(name);
        match Shape::of(name) {
            Shape::Enumeration if asks_for(&[Type::PTR]) => self.list_types(name),
            Shape::Type | Shape::Subtype if asks_for(&[Type::PTR]) && is_covered => self.browse(name),
            Shape::Instance if asks_for(&[Type::SRV, Type::TXT, Type::NULL]) && is_covered => self.resolve(name, rtype),
            Shape::Host if asks_for(&[Type::A, Type::AAAA, Type::CNAME]) => self.look_up_host(name, rtype),
            _ => {}
        }
    }

    fn services(&self) -> &Services {
        &self.link.services
    }

    fn crossing<'s>(&self, service: &'s Service) -> Crossing<'s> {
        Crossing::new(self.site, self.policy.from.id, service)
    }

    /// The names that `only` and `except` go by are not all known of a service that has yet to give its proof.
    fn may_be_allowed(&self, service: &Service) -> bool {
        if service.confirmed.is_none() || service.is_device_info() {
            return self.policy.covers(&service.name);
        }
        self.policy.allows(self.services(), service)
    }

    /// Of a service and its host, those that need a check before they can be answered for, and do not have one.
    fn unchecked_parts(&self, service: &Service) -> Vec<Name> {
        let host = self.services().host_of(service);
        if service.is_hearsay || host.is_some_and(|host| self.crossing(host).is_foreign()) {
            return Vec::new();
        }
        let parts = [service].into_iter().chain(host);
        let stale =
            parts.filter(|part| self.crossing(part).needs_check(self.now) && !self.link.is_reconfirming(&part.name));
        stale.map(|part| part.name.clone()).collect()
    }

    /// The same for all answers to a browse.
    fn unchecked_answers(&self, browsed: &Name) -> Vec<Name> {
        let mut unchecked = Vec::new();
        for instance in self.services().listed_under(browsed).filter(|instance| instance.is_shared) {
            let mut parts = self.unchecked_parts(instance);
            if !parts.is_empty() && self.may_be_allowed(instance) {
                unchecked.append(&mut parts);
            }
        }
        unchecked
    }

    fn list_types(&mut self, enumeration: &Name) {
        if self.policy.has_all_types() {
            self.link.ask(enumeration, Type::PTR, Replies::Multicast, FRESH, self.now);
        }
        let covered = self.services().types().filter(|service_type| self.policy.covers(service_type));
        for service_type in covered.cloned().collect::<Vec<Name>>() {
            if !self.unchecked_answers(&service_type).is_empty() {
                self.browse(&service_type);
            }
        }
    }

    fn browse(&mut self, name: &Name) {
        if !self.services().listed_under(name).any(|instance| instance.is_shared) {
            return self.guesses.ask_for(name, self.link, self.now);
        }
        let unchecked = self.unchecked_answers(name);
        // With nothing to check, the browse is for the devices whose announcements were missed.
        let gap = if unchecked.is_empty() { FRESH } else { REPEAT_GAP };
        let has_browsed = self.link.ask(name, Type::PTR, Replies::Unicast, gap, self.now);
        for part in &unchecked {
            if has_browsed {
                self.link.reconfirm_after_browse(part, self.now);
            } else {
                self.link.reconfirm(part, self.now);
            }
        }
    }

    fn look_up_host(&mut self, host: &Name, rtype: Type) {
        let instances = self.services().leading_to(host).filter(|member| member.is_instance());
        let needing_it: Vec<&Service> = instances.filter(|instance| self.may_be_allowed(instance)).collect();
        if needing_it.is_empty() && !self.policy.covers(host) {
            return;
        }
        // A host is offered only along with a service, so those that have gone are looked for as well.
        let gone: Vec<Name> = needing_it.iter().filter(|it| it.is_gone()).map(|it| it.name.clone()).collect();
        self.resolve(host, rtype);
        for instance in &gone {
            self.guesses.ask_for(instance, self.link, self.now);
        }
    }

    fn resolve(&mut self, name: &Name, rtype: Type) {
        let now = self.now;
        let Some(service) = self.services().get(name).filter(|known| known.confirmed.is_some() && !known.is_hearsay)
        else {
            return self.guesses.ask_for(name, self.link, now);
        };
        let crossing = self.crossing(service);
        if crossing.is_foreign() || (service.is_instance() && !self.may_be_allowed(service)) {
            return;
        }
        let may_have_type = rtype != Type::ANY && !service.is_alias() && !crossing.lacks_family(rtype);
        let is_asked_type_old = may_have_type && service.records_of_type(rtype).all(|old| old.heard + FRESH < now);
        for part in self.unchecked_parts(service) {
            self.link.reconfirm(&part, now);
        }
        // A check does not ask for an icon.
        if is_asked_type_old && (rtype == Type::NULL || !self.link.is_reconfirming(name)) {
            self.link.ask(name, rtype, Replies::Multicast, REPEAT_GAP, now);
        }
    }
}
