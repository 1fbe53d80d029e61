//! The part of a device's records that may cross to another link, made into a claim for that link's responder.
//!
//! Sharing keeps no records of its own. A claim is made afresh from the table of services whenever it is needed.

use std::net::IpAddr;
use std::time::Duration;

use super::links::{Way, way_to};
use crate::base::{LinkId, Reach, Time};
use crate::mdns::{Claim, Freshness, LONG_TTL, ObservedRecord, SHORT_TTL, Service};
use crate::visibility::View;
use crate::wire::{ENUMERATION, Name, Record, Type};
use crate::zones::Site;

/// Nothing is offered of a device that has not been heard for this long.
pub const FRESH: Duration = Duration::from_secs(30);
/// An answer may leave this long after its question, and must still be fresh then.
const LOOKAHEAD: Duration = Duration::from_secs(2);

/// A row of a link's table, with those of its records that may cross.
#[derive(Clone, Debug)]
pub struct Crossing<'a> {
    pub service: &'a Service,
    records: Vec<&'a ObservedRecord>,
}

impl<'a> Crossing<'a> {
    pub fn new(site: &Site, link: LinkId, service: &'a Service) -> Self {
        let is_kept = |observed: &&ObservedRecord| match observed.record.rtype {
            Type::PTR | Type::TXT | Type::NULL => true,
            Type::SRV | Type::CNAME => service.local_host().is_some() && observed.record.target() == service.host,
            _ => false,
        };
        let mut records: Vec<&ObservedRecord> = service.records().filter(is_kept).collect();
        records.append(&mut crossing_addresses(site, link, service));
        Self { service, records }
    }

    fn proofs(&self) -> impl Iterator<Item = &ObservedRecord> {
        self.records.iter().copied().filter(|observed| self.service.is_proof(observed.record.rtype))
    }

    pub fn has_proof(&self) -> bool {
        self.proofs().next().is_some()
    }

    /// Whether it has given a proof, and none of that may cross. What another hub says of a host is of this kind.
    pub fn is_foreign(&self) -> bool {
        self.service.has_proof() && !self.has_proof()
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.records.iter().filter_map(|observed| observed.record.address())
    }

    fn fresh_until(&self) -> Option<Time> {
        self.proofs().map(|proof| proof.expires().min(proof.heard + FRESH)).max()
    }

    /// Whether its owner has been heard lately enough for the hub to answer for it.
    pub fn is_fresh(&self, now: Time) -> bool {
        self.fresh_until() > Some(now)
    }

    /// Whether its owner has to be asked before a client's question can be answered in full.
    pub fn needs_check(&self, now: Time) -> bool {
        if self.service.confirmed.is_none() {
            return self.service.may_be_checked_again(now);
        }
        let answer_time = now + LOOKAHEAD;
        !self.is_foreign() && (!self.is_fresh(answer_time) || self.service.expired_types(answer_time).next().is_some())
    }

    /// Whether a host is known to have no address of one family that could cross.
    pub fn lacks_family(&self, rtype: Type) -> bool {
        let is_known = self.service.has_type(rtype) || self.service.denied_type == Some(rtype);
        rtype.is_address() && is_known && self.records.iter().all(|observed| observed.record.rtype != rtype)
    }

    /// Makes the claim under which it is offered. `name` is its own name, or a substitute for a host's. `host` is
    /// the name under which an instance's or alias's host is offered.
    pub fn claim(&self, name: &Name, host: Option<&Name>) -> (Claim, Freshness) {
        let (pointers, own): (Vec<&ObservedRecord>, Vec<&ObservedRecord>) =
            self.records.iter().partition(|observed| observed.record.rtype == Type::PTR);
        let mut expiries: Vec<Time> = own.iter().chain(&pointers).map(|observed| observed.expires()).collect();
        let own = own.iter().map(|observed| renamed(&observed.record, name, host)).collect();
        let mut pointers: Vec<Record> = pointers.iter().map(|observed| observed.record.with_ttl(LONG_TTL)).collect();
        if let Some(listing) = self.service.type_pointer() {
            pointers.push(Record::from_target(ENUMERATION.clone(), Type::PTR, LONG_TTL, &listing.record.name));
            expiries.push(listing.expires());
        }

        let last_heard = self.records.iter().map(|observed| observed.heard).max();
        let freshness = Freshness {
            fresh_until: self.fresh_until().unwrap_or(Time::LONG_AGO),
            news_until: last_heard.map_or(Time::LONG_AGO, |heard| heard + FRESH),
            expiries: expiries.into(),
            denies_family: self.has_proof() && (self.lacks_family(Type::A) || self.lacks_family(Type::AAAA)),
        };
        (Claim::new(name.clone(), own, pointers), freshness)
    }
}

/// A host's addresses cross only if the hub reaches one of them through the host's link. So nothing is shared twice
/// over, and hubs cannot loop. Addresses of no known link then go along. Link-local ones, and other links', never do.
fn crossing_addresses<'a>(site: &Site, link: LinkId, host: &'a Service) -> Vec<&'a ObservedRecord> {
    let mut crossing = Vec::new();
    let mut is_native = false;
    for observed in host.records() {
        let Some(address) = observed.record.address() else { continue };
        if site.access(View::Link(link)).is_none_or(|access| access.reach(address) >= Reach::Link) {
            continue;
        }
        let way = way_to(site, link, address);
        is_native |= way == Way::ThisLink;
        if way != Way::OtherLink {
            crossing.push(observed);
        }
    }
    if is_native { crossing } else { Vec::new() }
}

/// A record as a claim holds it. Its TTL is the most that is ever given, so that the owner's choice of another TTL
/// is no change of the claim. What is left of the real TTL is in the claim's freshness.
fn renamed(record: &Record, name: &Name, host: Option<&Name>) -> Record {
    let ttl = if record.rtype == Type::TXT { LONG_TTL } else { SHORT_TTL };
    let mut renamed = record.with_ttl(ttl);
    if renamed.name != *name {
        renamed.name = name.clone();
    }
    if let Some(srv) = record.srv()
        && let Some(host) = host.filter(|host| **host != srv.target)
    {
        let priority_weight_and_port = &record.data[..6];
        renamed.data = [priority_weight_and_port, host.as_wire()].concat().into();
    }
    renamed
}

/// The name under which a host is offered where another device has its own, such as `Android-1c291ca3.local`.
///
/// It depends only on the host, so that two hubs with the same share make the same name.
pub fn substitute_name(host: &Name, lowest_address: IpAddr) -> Option<Name> {
    const LONGEST_LABEL: usize = 63;
    let suffix = format!("-{:08x}", crc32fast::hash(lowest_address.to_string().as_bytes()));
    let label = String::from_utf8_lossy(host.first_label());
    let start = &label[..label.floor_char_boundary(LONGEST_LABEL - suffix.len())];
    Name::local().child(format!("{start}{suffix}")).ok()
}
