//! The zones that come from the owner's files, beside the hub's own.

use std::borrow::Cow;

use super::names::is_enumeration;
use super::route::{Kind, Route, route};
use super::search::{Found, Search, Source};
use super::site::Site;
use crate::visibility::{Access, View};
use crate::wire::{Name, Query, Record, Type};
use crate::zone_file::ZoneFile;

/// Of each file. The next shows when these are mended.
const MAX_REMARKS: usize = 3;

/// Whether a query for `name` reaches `file`.
fn is_answered_from(file: &ZoneFile, site: &Site, access: &Access, name: &Name) -> bool {
    let Route::Zone(zone) = route(site, access, name, Type::ANY, false) else { return false };
    matches!(zone.kind, Kind::File(found) if found.apex == file.apex) && !is_enumeration(name, &file.apex)
}

impl<'a> Search<'a> {
    /// Says whether the name exists.
    pub(super) fn find_in_file(
        &self,
        file: &'a ZoneFile,
        name: &Name,
        rtype: Type,
        found: &mut Vec<Found<'a>>,
    ) -> bool {
        let Some(types) = file.types_at(name) else {
            // Denying these would deny the browse lists and the Push server below them (RFC 8020).
            let holds_ours = |below| Name::known(below).under(&file.apex).is_ok_and(|ours| ours.is_within(name));
            return holds_ours("_dns-sd._udp") || holds_ours("_tcp") || self.leads_to_a_zone(name);
        };
        let records = types.filter(|had| rtype.is_answered_by(*had)).flat_map(|had| file.look_up(name, had));
        found.extend(records.map(|record| Found {
            ttl: record.ttl,
            record: Cow::Owned(record),
            source: Source::File(file),
            is_target: false,
        }));
        true
    }

    /// What the requester of a PTR or an SRV will want next, if the same file has it.
    pub(super) fn follow_in_file(&self, file: &'a ZoneFile, from: &Record, found: &mut Vec<Found<'a>>) {
        let wanted = if from.rtype == Type::PTR { [Type::SRV, Type::TXT] } else { [Type::AAAA, Type::A] };
        let Some(target) = from.target().filter(|it| is_answered_from(file, self.data.site, &self.access, it)) else {
            return;
        };
        for rtype in file.types_at(&target).into_iter().flatten().filter(|had| wanted.contains(had)) {
            self.find_in_file(file, &target, rtype, found);
        }
    }

    /// The CNAMEs that lead from a name in a file to the one that the query is really about.
    pub fn aliases_in_file(&self, query: &Query) -> Vec<Record> {
        let is_followed = !matches!(query.rtype, Type::CNAME | Type::ANY) && query.further_questions.is_empty();
        let Kind::File(file) = self.zone.kind else { return Vec::new() };
        let is_alias = |record: &Record| {
            record.rtype == Type::CNAME
                && is_answered_from(file, self.data.site, &self.access, &record.name)
                && self.fixed_records(&record.name).is_none()
        };
        let chain = if is_followed { file.look_up(&query.name, query.rtype) } else { Vec::new() };
        chain.into_iter().take_while(is_alias).collect()
    }
}

impl Site {
    /// The records in zone files that have no effect, each as what is wrong and a remedy.
    pub fn idle_records(&self) -> Vec<(String, &'static str)> {
        let Some(access) = self.access(View::Machine) else { return Vec::new() };
        let remarks = |file: &ZoneFile| {
            let remarks = file.records.iter().filter_map(|(record, place)| {
                self.objection_to(record, file, &access).map(|(what, remedy)| (place.remark(what), remedy))
            });
            remarks.take(MAX_REMARKS).collect::<Vec<_>>()
        };
        let zones = &self.config.resolver.zones;
        let empty = zones.files().filter(|file| file.records.is_empty()).map(|file| {
            (format!("the file for {} has no records", file.apex), "Add some, or take it out of [resolver.zones]")
        });
        zones.files().flat_map(remarks).chain(empty).collect()
    }

    fn objection_to(&self, record: &Record, file: &ZoneFile, access: &Access) -> Option<(String, &'static str)> {
        let name = &record.name;
        if !file.covers(name) {
            let is_denied = matches!(route(self, access, name, Type::ANY, false), Route::Zone(zone) if zone.is_empty());
            let what = format!("{name} is delegated, but the hub follows no NS records");
            return (is_denied && record.rtype == Type::NS).then_some((what, "Name its servers in [resolver.domains]"));
        }
        if !is_answered_from(file, self, access, name) {
            let what = format!("{name} is not served from this file");
            return Some((what, "The hub's own names, and longer zones and domains, come first; choose another name"));
        }
        let target = record.target().filter(|_| matches!(record.rtype, Type::CNAME | Type::SRV))?;
        (is_answered_from(file, self, access, &target) && file.types_at(&target).is_none())
            .then(|| (format!("{target} does not exist"), "Add it, or end a name outside the zone with a dot"))
    }
}
