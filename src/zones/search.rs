//! One requester's search in one zone. `find` carries it out.

use std::borrow::Cow;

use super::needs::Needs;
use super::route::{Kind, Zone};
use super::site::{ServedLink, Site};
use crate::base::{LinkId, Map, Time};
use crate::mdns;
use crate::srp::{Host, Registry};
use crate::visibility::Access;
use crate::wire::{Name, Record, Type};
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
    pub(super) access: Access<'a>,
    pub(super) zone: Zone<'a>,
    pub(super) now: Time,
    /// The one pointer, under `local.`, that a search in a list is about, if it is not about all.
    pub(super) only: Option<Record>,
    pub needs: Needs,
}

impl<'a> Search<'a> {
    pub fn new(data: Data<'a>, access: Access<'a>, zone: Zone<'a>, now: Time) -> Self {
        Self { data, access, zone, now, only: None, needs: Needs::default() }
    }

    /// The name as the registry and the links know it.
    pub fn local_name(&self, name: &Name) -> Option<Name> {
        match self.zone.kind {
            Kind::Empty | Kind::File(_) => None,
            Kind::Reverse(_) => Some(name.clone()),
            _ => name.rebase(&self.zone.apex, Name::local()),
        }
    }

    pub(super) fn is_usable(&self, record: &Record, device_link: Option<&str>) -> bool {
        !self.data.site.config.proxy.hide_unusable
            || record.address().is_none_or(|address| self.access.can_use(address, device_link))
    }

    /// IPv6 first, and the widest reach first, since some clients try only one.
    pub(super) fn sort_addresses(&self, found: &mut [Found]) {
        found.sort_by_key(|one| {
            (one.record.rtype != Type::AAAA, one.record.address().map(|address| self.access.reach(address)))
        });
    }
}

impl Found<'_> {
    pub fn fixed(record: Record) -> Self {
        Self { ttl: record.ttl, record: Cow::Owned(record), source: Source::Fixed, is_target: false }
    }
}
