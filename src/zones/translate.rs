//! From `local.` into the zone that was asked (RFC 8766 §5.5).

use std::borrow::Cow;

use super::route::Kind;
use super::search::{Found, Search, Source};
use super::site::ServedLink;
use crate::base::{LinkId, Set};
use crate::wire::{Class, Name, Placement, Record, Section, Type};

impl Search<'_> {
    /// Where a link's host names go: its host zone if it has one.
    pub(super) fn host_zone<'s>(&'s self, served: &'s ServedLink) -> &'s Name {
        match self.zone.kind {
            Kind::Alias => &self.zone.apex,
            _ => served.host_zone.as_ref().or(served.zone.as_ref()).unwrap_or(&self.zone.apex),
        }
    }

    pub(super) fn placement<'s>(&'s self, found: &'s Found, section: Section) -> Placement<'s> {
        let apex = &*self.zone.apex;
        let (services, hosts) = match (found.source, self.zone.kind) {
            (Source::Fixed, _) => return Placement { ttl: found.ttl, ..Placement::unchanged(&found.record) },
            (Source::Link(served, _), Kind::Reverse(_)) => (self.host_zone(served), self.host_zone(served)),
            (Source::Link(served, _), _) => (apex, self.host_zone(served)),
            (Source::Registry(_), _) => (apex, apex),
        };
        let rtype = found.record.rtype;
        let follows_a_service = section == Section::Additional && rtype.is_address();
        Placement {
            class: Class::IN,
            ttl: found.ttl,
            owner_zone: Some(if follows_a_service { hosts } else { services }),
            data_zone: Some(if matches!(rtype, Type::SRV | Type::CNAME) { hosts } else { services }),
        }
    }

    /// The answers to a question as a subscriber gets them: translated, with their full TTLs.
    pub fn current_records(&mut self, name: &Name, rtype: Type) -> Set<Record> {
        let mut found = Vec::new();
        self.find(name, rtype, &mut found);
        let translate = |one: &Found| {
            let ttl = if matches!(one.source, Source::Link(..)) { one.record.ttl } else { one.ttl };
            Placement { ttl, ..self.placement(one, Section::Answer) }.apply(&one.record)
        };
        found.iter().filter_map(translate).collect()
    }

    /// The cached records that appear to the asker as `record`, with their links.
    pub fn originals_of(&mut self, record: &Record) -> Vec<(LinkId, Record)> {
        let mut originals = Vec::new();
        let Some(local) = self.local_name(&record.name) else { return originals };
        for (served, link) in self.links() {
            let mut found = Vec::new();
            self.cached_records(served, link, &local, record.rtype, &mut found);
            let appears_so =
                |one: &&Found| self.placement(one, Section::Answer).apply(&one.record).as_ref() == Some(record);
            for shown in found.iter().filter(appears_so) {
                let is_original = |cached: &Record| {
                    *cached == *shown.record
                        || rewrite_admin_url(cached, self.host_zone(served)).as_ref() == Some(&shown.record)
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

/// A unicast NSEC for the name of `all` and for no other (RFC 8766 §5.5.3).
pub(super) fn list_types<'a>(all: &[Found<'a>]) -> Option<Found<'a>> {
    let first = all.first()?;
    let name = &first.record.name;
    let types = all.iter().map(|one| one.record.rtype).chain([Type::NSEC]);
    let record = Record::from_types(name.clone(), first.record.ttl, &name.child([0]).ok()?, types);
    Some(Found { record: Cow::Owned(record), ..first.clone() })
}

/// A TXT whose `adminurl` has its `.local` host moved to `zone`, so that it opens from another link.
pub(super) fn rewrite_admin_url(record: &Record, zone: &Name) -> Option<Record> {
    record.strings().find_map(local_suffix_of_admin_url)?;
    let rewrite = |string: &[u8]| match local_suffix_of_admin_url(string) {
        Some(suffix) => [&string[..suffix.start], zone.to_string().as_bytes(), &string[suffix.end..]].concat(),
        None => string.to_vec(),
    };
    Record::from_strings(record.name.clone(), record.ttl, record.strings().map(rewrite))
}

/// Where `local` stands in `adminurl=http://printer.local.:631/`.
fn local_suffix_of_admin_url(string: &[u8]) -> Option<std::ops::Range<usize>> {
    string.get(..9).filter(|key| key.eq_ignore_ascii_case(b"adminurl="))?;
    let start = string.windows(3).position(|window| window == b"://")? + 3;
    let host = string[start..].split(|byte| b":/?#".contains(byte)).next()?;
    let host = host.strip_suffix(b".").unwrap_or(host);
    let at = host.len().checked_sub(".local".len())?;
    host[at..].eq_ignore_ascii_case(b".local").then_some(start + at + 1..start + host.len())
}
