//! Answers from the registry.

use std::borrow::Cow;

use super::search::{Found, Search, Source};
use crate::srp::Host;
use crate::wire::{Name, Record, Type};

impl<'a> Search<'a> {
    /// Says whether the name is a registered host or instance, so that no link can add to the answer.
    pub(super) fn find_registered(&self, name: &Name, rtype: Type, found: &mut Vec<Found<'a>>) -> bool {
        let registry = self.data.registry;
        if let Some(host) = registry.holder(name) {
            let records = self.registered_records(host, name);
            let is_registered = records.is_some();
            found.extend(records.into_iter().flatten().filter(|one| rtype.is_answered_by(one.record.rtype)));
            return is_registered;
        }
        if rtype.is_answered_by(Type::PTR) {
            let is_visible =
                |pointer: &&Record| self.access.is_unrestricted() || self.leads_to_a_visible_service(pointer);
            let pointers = registry.pointers(name).take_while(|_| self.only.is_none());
            let pointers = pointers.chain(self.only.as_ref().and_then(|only| registry.pointer(only)));
            found.extend(pointers.filter(is_visible).map(|pointer| self.registered(pointer, None)));
        }
        false
    }

    fn leads_to_a_visible_service(&self, pointer: &Record) -> bool {
        let Some(target) = pointer.target() else { return false };
        match self.data.registry.holder(&target) {
            Some(host) => host.lease(&target).is_some_and(|lease| host.is_visible(lease, &self.access)),
            None => self.data.registry.pointers(&target).any(|next| self.leads_to_a_visible_service(next)),
        }
    }

    pub(super) fn registered_records(
        &self,
        host: &'a Host,
        name: &Name,
    ) -> Option<impl Iterator<Item = Found<'a>> + use<'a, '_>> {
        let claim = host.lease(name).filter(|lease| host.is_visible(lease, &self.access))?.claim()?;
        let usable = claim.records.iter().filter(move |record| self.is_usable(record, host.link_name()));
        Some(usable.map(move |record| self.registered(record, Some(host))))
    }

    fn registered(&self, record: &'a Record, host: Option<&'a Host>) -> Found<'a> {
        let ttl = record.ttl.min(self.data.site.config.srp.max_ttl.as_ttl());
        Found { record: Cow::Borrowed(record), ttl, source: Source::Registry(host), is_target: false }
    }
}
