//! The records that every zone has by itself (RFC 8766 §6), and domain enumeration (RFC 6763 §11).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::names::{
    HOME_ARPA, REGISTRATION_LABELS, is, is_any, is_enumeration, is_reverse_enumeration, starts_with_enumeration,
};
use super::route::Kind;
use super::search::Search;
use super::special::RESOLVER_ARPA;
use crate::advertise::BROWSE_LABELS;
use crate::wire::reverse::Reverse;
use crate::wire::{Name, Record, Type};

/// Short, because links and their addresses come and go. It is also how long an absence is cached.
const TTL: u32 = 10;

impl Search<'_> {
    pub fn soa(&self) -> Record {
        if let Kind::File(file) = self.zone.kind {
            return file.soa.clone();
        }
        let apex = &*self.zone.apex;
        let server = if self.zone.is_empty() { apex } else { &self.data.site.server_name };
        // Only our own SRP zone can be transferred.
        let serial = if *apex == self.data.site.srp_zone { self.data.serial } else { 0 };
        let numbers = [serial, 7200, 3600, 86400, TTL].map(u32::to_be_bytes);
        let data = [server.as_wire(), b"\x06nobody\x07invalid\0", numbers.as_flattened()].concat();
        Record::new(apex.clone(), Type::SOA, TTL, data)
    }

    pub(super) fn server_addresses(&self) -> Vec<Record> {
        let site = self.data.site;
        let addresses = site.server_addresses(&self.access);
        addresses.into_iter().map(|address| Record::from_address(site.server_name.clone(), TTL, address)).collect()
    }

    /// All records at a name that the hub defines itself, or `None` for any other name.
    pub(super) fn fixed_records(&self, name: &Name) -> Option<Vec<Record>> {
        let (site, apex) = (self.data.site, &*self.zone.apex);
        if matches!(self.zone.kind, Kind::File(file) if file.has_name(name) && !is_enumeration(name, apex)) {
            return None;
        }
        if name == apex {
            let server = if self.zone.is_empty() { apex } else { &site.server_name };
            let mut records = vec![self.soa(), Record::from_target(apex.clone(), Type::NS, TTL, server)];
            records.extend(self.loopback_records(name).into_iter().flatten());
            return Some(records);
        }
        if starts_with_enumeration(name) && self.enumerates_at(name) {
            return Some(self.domains(name));
        }
        match self.zone.kind {
            Kind::Empty if *name == site.server_name => Some(self.server_addresses()),
            // Every name there exists, and has no data (RFC 9462 §6.4).
            Kind::Empty if *apex == *RESOLVER_ARPA => Some(Vec::new()),
            Kind::Empty => self.loopback_records(name).or_else(|| self.leads_to_a_zone(name).then(Vec::new)),
            _ => self.service_records(name),
        }
    }

    fn enumerates_at(&self, name: &Name) -> bool {
        let apex = &*self.zone.apex;
        match self.zone.kind {
            Kind::Reverse(_) => is_reverse_enumeration(name),
            Kind::Empty if *apex != *HOME_ARPA && self.data.site.config.search_domain.as_ref() != Some(apex) => false,
            _ => is_enumeration(name, apex),
        }
    }

    fn domains(&self, name: &Name) -> Vec<Record> {
        let site = self.data.site;
        let subnet = if let Kind::Reverse(link) = self.zone.kind { Some(link.interface.id) } else { None };
        let domains = match name.first_label() {
            label if is_any(label, &BROWSE_LABELS) => site.browse_list(label, &self.access, subnet),
            label if is_any(label, &REGISTRATION_LABELS) && self.access.may_register() => vec![&site.listed_srp_zone],
            _ => Vec::new(),
        };
        domains.into_iter().map(|domain| Record::from_target(name.clone(), Type::PTR, TTL, domain)).collect()
    }

    /// Where Push and SRP are to be found. Services that we lack are denied here, without asking a link.
    fn service_records(&self, name: &Name) -> Option<Vec<Record>> {
        let (site, apex) = (self.data.site, &*self.zone.apex);
        let labels = name.labels_above(apex)?;
        if !labels.clone().any(|label| label.get(..4).is_some_and(|start| is(start, "_dns"))) {
            return None;
        }
        let service = |port| Record::from_service(name.clone(), TTL, port, &site.server_name);
        let takes_updates = matches!(self.zone.kind, Kind::Registry | Kind::Alias) && self.access.may_register();
        let hostname = site.hostname.to_string();
        Some(match *labels.collect::<Vec<_>>() {
            [kind] if is(kind, "_dns-push-tls") => {
                let instance = Name::from_labels([&hostname, "_dns-push-tls", "_tcp"]).ok()?.under(apex).ok()?;
                vec![Record::from_target(name.clone(), Type::PTR, TTL, &instance)]
            }
            [instance, kind, protocol]
                if is(instance, &hostname) && is(kind, "_dns-push-tls") && is(protocol, "_tcp") =>
            {
                vec![service(site.ports.tls), Record::from_strings(name.clone(), TTL, [""])?]
            }
            [kind, protocol] if is(protocol, "_tcp") && is(kind, "_dns-push-tls") => vec![service(site.ports.tls)],
            [kind, protocol] if is(protocol, "_tcp") && takes_updates && is(kind, "_dnssd-srp") => {
                vec![service(site.ports.dns)]
            }
            [kind, protocol] if is(protocol, "_tcp") && takes_updates && is(kind, "_dnssd-srp-tls") => {
                vec![service(site.ports.tls)]
            }
            [kind, _]
                if is_any(
                    kind,
                    &["_dnssd-srp", "_dnssd-srp-tls", "_dns-update", "_dns-update-tls", "_dns-llq", "_dns-llq-tls"],
                ) =>
            {
                Vec::new()
            }
            _ => return None,
        })
    }

    /// `localhost` and all below it are the requester's own machine (RFC 6761 §6.3).
    fn loopback_records(&self, name: &Name) -> Option<Vec<Record>> {
        let addresses: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        let is_localhost = self.zone.is_empty() && name.labels().last().is_some_and(|last| is(last, "localhost"));
        is_localhost.then(|| addresses.map(|address| Record::from_address(name.clone(), TTL, address)).to_vec())
    }

    /// Whether there are names of ours below this one. Denying it would deny those too (RFC 8020).
    pub(super) fn leads_to_a_zone(&self, name: &Name) -> bool {
        let site = self.data.site;
        let holds_a_link = |reverse: Reverse| {
            let mut prefixes = site
                .links
                .iter()
                .filter(|link| self.access.sees_link(link.link_name()))
                .flat_map(|link| link.interface.prefixes());
            reverse.other_labels == 0 && prefixes.any(|prefix| reverse.prefix.contains(&prefix))
        };
        site.srp_zone.is_within(name)
            || site.config.resolver.zones.0.keys().any(|apex| apex.is_within(name))
            || Name::known("_dns-sd._udp.home.arpa").is_within(name)
            || Reverse::parse(name).is_some_and(holds_a_link)
    }
}
