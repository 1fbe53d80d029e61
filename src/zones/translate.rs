//! From `local.` into the zone that was asked (RFC 8766 §5.5).

use std::borrow::Cow;

use super::route::Kind;
use super::search::{Found, Search, Source};
use super::site::ServedLink;
use crate::wire::{Class, Name, Placement, Record, Type};

impl Search<'_> {
    /// The zone in which one of a link's hosts is named.
    fn host_zone<'s>(&'s self, served: &'s ServedLink, host: &Name) -> &'s Name {
        match self.zone.kind {
            Kind::Alias if !self.is_ambiguous(served, host) => &self.zone.apex,
            Kind::Link(_) if served.host_zone.is_none() => &self.zone.apex,
            _ => served.host_zone.as_ref().or(served.zone.as_ref()).unwrap_or(&self.zone.apex),
        }
    }

    /// Whether a link's host shares its name with one elsewhere, which the alias zone might give instead.
    fn is_ambiguous(&self, served: &ServedLink, host: &Name) -> bool {
        self.data.links.iter().any(|(id, link)| {
            let is_known = !link.cache.at(host).is_empty();
            if *id == served.interface.id {
                return is_known && self.data.registry.is_live(host);
            }
            (is_known || !link.cache.instances_on(host).is_empty())
                && self.data.site.link(*id).is_some_and(|other| self.access.sees_link(other.link_name()))
        })
    }

    pub(super) fn placement<'s>(&'s self, found: &'s Found) -> Placement<'s> {
        let (apex, record) = (&*self.zone.apex, &*found.record);
        let (owner_zone, data_zone) = match (found.source, self.zone.kind) {
            (Source::Fixed | Source::File(_), _) => {
                return Placement { ttl: found.ttl, ..Placement::unchanged(record) };
            }
            (Source::Registry(_), _) => (apex, apex),
            (Source::Link(served, _), kind) => {
                let is_reverse = matches!(kind, Kind::Reverse(_));
                let names_a_host = is_reverse || matches!(record.rtype, Type::SRV | Type::CNAME);
                let host = names_a_host.then(|| record.target()).flatten();
                (
                    if is_reverse || found.is_target { self.host_zone(served, &record.name) } else { apex },
                    host.map_or(apex, |host| self.host_zone(served, &host)),
                )
            }
        };
        Placement { class: Class::IN, ttl: found.ttl, owner_zone: Some(owner_zone), data_zone: Some(data_zone) }
    }

    /// A TXT whose `adminurl` has its `.local` host moved into a zone, so that it opens from another link.
    pub(super) fn rewrite_admin_url(&self, served: &ServedLink, record: &Record) -> Option<Record> {
        record.strings().find_map(local_host_of_admin_url)?;
        let rewrite = |string: &[u8]| match local_host_of_admin_url(string) {
            Some(place) => {
                let host = Name::from_labels(string[place.clone()].split(|byte| *byte == b'.'));
                let zone = self.host_zone(served, host.as_ref().unwrap_or(Name::local()));
                [&string[..place.end - "local".len()], zone.to_string().as_bytes(), &string[place.end..]].concat()
            }
            None => string.to_vec(),
        };
        Record::from_strings(record.name.clone(), record.ttl, record.strings().map(rewrite))
    }
}

/// A unicast NSEC for the name of `all` and for no other (RFC 8766 §5.5.3).
pub(super) fn list_types<'a>(all: &[Found<'a>]) -> Option<Found<'a>> {
    let first = all.first()?;
    let name = &first.record.name;
    let types = all.iter().map(|one| one.record.rtype).chain([Type::NSEC]);
    let record = Record::from_types(name.clone(), first.record.ttl, &name.child([0]).ok()?, types);
    Some(Found { record: Cow::Owned(record), ..first.clone() })
}

/// Where `printer.local` stands in `adminurl=http://printer.local.:631/`.
fn local_host_of_admin_url(string: &[u8]) -> Option<std::ops::Range<usize>> {
    string.get(..9).filter(|key| key.eq_ignore_ascii_case(b"adminurl="))?;
    let start = string.windows(3).position(|window| window == b"://")? + 3;
    let host = string[start..].split(|byte| b":/?#".contains(byte)).next()?;
    let host = host.strip_suffix(b".").unwrap_or(host);
    let at = host.len().checked_sub(".local".len())?;
    host[at..].eq_ignore_ascii_case(b".local").then_some(start..start + host.len())
}
