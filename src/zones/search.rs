//! Finding the records that answer a question, as one asker may see them.

use std::borrow::Cow;

use super::proxy::Needs;
use super::route::{Kind, Zone};
use super::site::{ServedLink, Site, View};
use crate::base::{LinkId, Map, Time};
use crate::mdns;
use crate::srp::{Host, Registry};
use crate::visibility::Sight;
use crate::wire::{Name, Record, Shape, Type};
use crate::zone_file::ZoneFile;

/// All that the zones are made of.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    pub site: &'a Site,
    pub registry: &'a Registry,
    pub links: &'a Map<LinkId, mdns::Link>,
    /// The SRP zone's, or 0 without secondaries.
    pub serial: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Source<'a> {
    /// Made for the zone, so its names need no translation.
    Fixed,
    /// Likewise.
    File(&'a ZoneFile),
    /// With the host that holds the record's name, which a PTR does not have.
    Registry(Option<&'a Host>),
    Link(&'a ServedLink, &'a mdns::Link),
}

#[derive(Clone, Debug)]
pub(super) struct Found<'a> {
    pub record: Cow<'a, Record>,
    /// For a plain query. A subscriber gets the record's own, as it hears of every change.
    pub ttl: u32,
    pub source: Source<'a>,
    /// Whether it is here because an SRV or CNAME leads to it, so that it takes the name which that gives.
    pub is_target: bool,
}

#[derive(Debug)]
pub struct Search<'a> {
    pub(super) data: Data<'a>,
    pub(super) view: View,
    pub(super) sight: Sight<'a>,
    pub(super) zone: Zone<'a>,
    pub(super) now: Time,
    /// The one pointer, under `local.`, that a search in a list is about, if it is not about all.
    pub(super) only: Option<Record>,
    pub needs: Needs,
}

impl<'a> Search<'a> {
    pub fn new(data: Data<'a>, view: View, sight: Sight<'a>, zone: Zone<'a>, now: Time) -> Self {
        Self { data, view, sight, zone, now, only: None, needs: Needs::default() }
    }

    /// The name as the registry and the links know it.
    pub fn local_name(&self, name: &Name) -> Option<Name> {
        match self.zone.kind {
            Kind::Empty | Kind::File(_) => None,
            Kind::Reverse(_) => Some(name.clone()),
            _ => name.rebase(&self.zone.apex, Name::local()),
        }
    }

    /// Whether a name exists or could come to, so that it is worth subscribing to.
    pub fn has_name(&self, name: &Name) -> bool {
        !self.zone.is_empty() || self.fixed_records(name).is_some()
    }

    /// Appends the answers to a question. False if the name does not exist, which can be known only
    /// in an empty zone or a file: on a link, names below it may turn up at any time (RFC 8766 §5.6).
    pub(super) fn find(&mut self, name: &Name, rtype: Type, found: &mut Vec<Found<'a>>) -> bool {
        if let Some(records) = self.fixed_records(name) {
            found.extend(records.into_iter().filter(|record| rtype.is_answered_by(record.rtype)).map(Found::fixed));
            return true;
        }
        if let Kind::File(file) = self.zone.kind {
            return self.find_in_file(file, name, rtype, found);
        }
        let Some(local) = self.local_name(name) else { return !self.zone.is_empty() };
        let start = found.len();
        let is_registered =
            matches!(self.zone.kind, Kind::Registry | Kind::Alias) && self.find_registered(&local, rtype, found);
        if !is_registered && !matches!(self.zone.kind, Kind::Registry) {
            self.find_on_links(self.links(), &local, rtype, found, start);
        }
        if rtype.is_address() {
            self.sort_addresses(&mut found[start..]);
        }
        true
    }

    /// Whether the answers lead from a browse to an instance, and on to an address that the asker can use. For a
    /// host, whether they give such an address. `local` is its name under `local.`.
    pub fn leads_to(&mut self, local: &Name, apex: &Name, home: Option<&str>) -> bool {
        let mut find = |local: &Name, rtype| {
            let mut found = Vec::new();
            local.rebase(Name::local(), apex).map(|name| self.find(&name, rtype, &mut found));
            found
        };
        let mut addresses = Vec::new();
        match local.service_type() {
            None => addresses = [find(local, Type::A), find(local, Type::AAAA)].concat(),
            Some(browsed)
                if find(&browsed, Type::PTR).iter().any(|one| one.record.target().as_ref() == Some(local)) =>
            {
                find(local, Type::SRV).iter().for_each(|service| self.follow(service, &mut addresses));
            }
            Some(_) => {}
        }
        addresses.iter().filter_map(|one| one.record.address()).any(|address| self.sight.can_use(address, home))
    }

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
                |pointer: &&Record| self.sight.is_unrestricted() || self.leads_to_a_visible_service(pointer);
            let pointers = registry.pointers(name).take_while(|_| self.only.is_none());
            let pointers = pointers.chain(self.only.as_ref().and_then(|only| registry.pointer(only)));
            found.extend(pointers.filter(is_visible).map(|pointer| self.registered(pointer, None)));
        }
        false
    }

    fn leads_to_a_visible_service(&self, pointer: &Record) -> bool {
        let Some(target) = pointer.target() else { return false };
        match self.data.registry.holder(&target) {
            Some(host) => host.holding(&target).is_some_and(|holding| host.is_visible(holding, &self.sight)),
            None => self.data.registry.pointers(&target).any(|next| self.leads_to_a_visible_service(next)),
        }
    }

    pub(super) fn registered_records(
        &self,
        host: &'a Host,
        name: &Name,
    ) -> Option<impl Iterator<Item = Found<'a>> + use<'a, '_>> {
        let claim = host.holding(name).filter(|holding| host.is_visible(holding, &self.sight))?.claim()?;
        let usable = claim.records.iter().filter(move |record| self.is_usable(record, host.home()));
        Some(usable.map(move |record| self.registered(record, Some(host))))
    }

    fn registered(&self, record: &'a Record, host: Option<&'a Host>) -> Found<'a> {
        let ttl = record.ttl.min(self.data.site.config.srp.max_ttl.as_ttl());
        Found { record: Cow::Borrowed(record), ttl, source: Source::Registry(host), is_target: false }
    }

    pub(super) fn is_usable(&self, record: &Record, home: Option<&str>) -> bool {
        !self.data.site.config.proxy.hide_unusable
            || record.address().is_none_or(|address| self.sight.can_use(address, home))
    }

    /// IPv6 first, and the widest reach first, since some clients try only one.
    pub(super) fn sort_addresses(&self, found: &mut [Found]) {
        found.sort_by_key(|one| {
            (one.record.rtype != Type::AAAA, one.record.address().map(|address| self.sight.reach(address)))
        });
    }

    /// Appends what the asker of a PTR, SRV or NS will want next (RFC 6763 §12). It comes from the
    /// same source: a name that is in use on two links has different data on each.
    pub(super) fn follow(&mut self, from: &Found<'a>, found: &mut Vec<Found<'a>>) {
        let start = found.len();
        let leads_to_instance = from.record.rtype == Type::PTR;
        let is_wanted = |one: &Found| match one.record.rtype {
            Type::SRV | Type::TXT => leads_to_instance,
            rtype => !leads_to_instance && rtype.is_address(),
        };
        match (from.source, from.record.rtype) {
            (Source::Registry(Some(host)), Type::SRV) => {
                found.extend(self.registered_records(host, host.name()).into_iter().flatten().filter(is_wanted));
            }
            (Source::Registry(_), Type::PTR) => {
                if let Some(target) = from.record.target()
                    && let Some(host) = self.data.registry.holder(&target)
                {
                    found.extend(self.registered_records(host, &target).into_iter().flatten().filter(is_wanted));
                }
            }
            (Source::Link(served, link), Type::PTR | Type::SRV) => {
                let target =
                    from.record.target().filter(|target| !leads_to_instance || Shape::of(target) == Shape::Instance);
                if let Some(target) = target {
                    self.cached_records(served, link, &target, Type::ANY, found);
                    found.extract_if(start.., |one| !is_wanted(one)).for_each(drop);
                }
            }
            (Source::File(file), Type::PTR | Type::SRV) => self.follow_in_file(file, &from.record, found),
            (Source::Fixed, Type::SRV | Type::NS) if !self.zone.is_empty() => {
                found.extend(self.server_addresses().into_iter().map(Found::fixed));
            }
            _ => {}
        }
        if !leads_to_instance {
            found[start..].iter_mut().for_each(|one| one.is_target = true);
            self.sort_addresses(&mut found[start..]);
        }
    }
}

impl Found<'_> {
    pub fn fixed(record: Record) -> Self {
        Self { ttl: record.ttl, record: Cow::Owned(record), source: Source::Fixed, is_target: false }
    }
}
