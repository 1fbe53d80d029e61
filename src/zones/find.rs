//! Finding the records that answer a question, among the fixed ones, the files, the registry and the links.

use super::route::Kind;
use super::search::{Found, Search, Source};
use crate::base::{LinkId, Set};
use crate::wire::{Name, Placement, Record, Shape, Type};

impl<'a> Search<'a> {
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

    /// Whether the answers lead from a browse to an instance, and on to an address that the requester can use. For a
    /// host or an alias, whether they give such an address. `local` is its name under `local.`.
    pub fn leads_to(&mut self, local: &Name, apex: &Name, device_link: Option<&str>) -> bool {
        let Some(name) = local.rebase(Name::local(), apex) else { return false };
        let mut addresses = Vec::new();
        if local.service_type().is_none() {
            for rtype in [Type::A, Type::AAAA] {
                let mut found = Vec::new();
                self.find(&name, rtype, &mut found);
                addresses.extend(self.follow_aliases(&found, rtype).into_iter().flatten());
                addresses.append(&mut found);
            }
        } else if self.is_listed(local, &name) {
            let mut services = Vec::new();
            self.find(&name, Type::SRV, &mut services);
            for service in &services {
                self.follow(service, &mut addresses);
            }
        }
        addresses.iter().filter_map(|one| one.record.address()).any(|address| self.access.can_use(address, device_link))
    }

    /// Whether a browse for its type gives an instance, which is called `local` on the links and `name` in the zone.
    fn is_listed(&mut self, local: &Name, name: &Name) -> bool {
        let browsed = name.parent();
        let pointers = match self.zone.kind {
            Kind::File(_) => self.current_records(&browsed, Type::PTR),
            // A type may have thousands of instances, and only this one is looked at.
            _ => self.current_pointers(&browsed, Set::from_iter([local.clone()])).0,
        };
        pointers.iter().any(|pointer| pointer.target().as_ref() == Some(name))
    }

    /// Appends what the requester of a PTR, SRV or NS will want next (RFC 6763 §12). It comes from the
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

    /// The answers to a question as a subscriber gets them: translated, with their full TTLs.
    pub fn current_records(&mut self, name: &Name, rtype: Type) -> Set<Record> {
        let mut found = Vec::new();
        self.find(name, rtype, &mut found);
        let translate = |one: &Found| {
            let ttl = if matches!(one.source, Source::Link(..)) { one.record.ttl } else { one.ttl };
            Placement { ttl, ..self.placement(one) }.apply(&one.record)
        };
        found.iter().filter_map(translate).collect()
    }

    /// The same for only some instances of a type or subtype. Beside them, the pointers that they would be if there.
    pub fn current_pointers(&mut self, name: &Name, instances: Set<Name>) -> (Set<Record>, Vec<Record>) {
        let (mut current, mut candidates) = (Set::default(), Vec::new());
        let Some(local) = self.local_name(name) else { return (current, candidates) };
        let apex = self.zone.apex.clone();
        for instance in instances {
            let shown = instance.rebase(Name::local(), &apex).unwrap_or(instance);
            // A device may point into our zone by itself, and so give the very same record.
            for original in shown.rebase(&apex, Name::local()).iter().chain([&shown]) {
                self.only = Some(Record::from_target(local.clone(), Type::PTR, 0, original));
                current.extend(self.current_records(name, Type::PTR));
            }
            candidates.push(Record::from_target(name.clone(), Type::PTR, 0, &shown));
        }
        self.only = None;
        (current, candidates)
    }

    /// The cached records that appear to the requester as `record`, with their links.
    pub fn originals_of(&mut self, record: &Record) -> Vec<(LinkId, Record)> {
        let mut originals = Vec::new();
        let Some(local) = self.local_name(&record.name) else { return originals };
        for (served, link) in self.links() {
            let mut found = Vec::new();
            self.cached_records(served, link, &local, record.rtype, &mut found);
            let appears_so = |one: &&Found| self.placement(one).apply(&one.record).as_ref() == Some(record);
            for shown in found.iter().filter(appears_so) {
                let is_original = |cached: &Record| {
                    *cached == *shown.record || self.rewrite_admin_url(served, cached).as_ref() == Some(&shown.record)
                };
                let cached = link.cache.answers(&local, record.rtype).map(|cached| &cached.record);
                originals.extend(
                    cached.filter(|cached| is_original(cached)).map(|cached| (served.interface.id, cached.clone())),
                );
            }
        }
        originals
    }
}
