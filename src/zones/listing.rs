//! The SRP zone record by record, as a secondary may have it.

use std::borrow::Cow;

use super::route::{Kind, Zone};
use super::search::{Data, Search};
use crate::base::Time;
use crate::visibility::View;
use crate::wire::{Name, Record, Type};

/// A set has one TTL (RFC 2181 §5.2), and that of a type's pointers must not change with each device that comes.
const POINTER_TTL: u32 = 120;
/// Under the apex.
const OWN_NAMES: [&str; 8] = [
    "b._dns-sd._udp",
    "db._dns-sd._udp",
    "lb._dns-sd._udp",
    "r._dns-sd._udp",
    "dr._dns-sd._udp",
    "_dns-push-tls._tcp",
    "_dnssd-srp._tcp",
    "_dnssd-srp-tls._tcp",
];

impl<'a> Search<'a> {
    /// With the rights of somebody on no link of ours.
    pub fn for_secondaries(data: Data<'a>, now: Time) -> Option<Self> {
        let view = View::Remote { asked: [0; 4].into(), is_public: false };
        let zone = Zone { apex: Cow::Borrowed(&data.site.srp_zone), kind: Kind::Registry };
        Some(Self::new(data, data.site.access(view)?, zone, now))
    }

    /// What the hub defines itself, but for the SOA.
    pub fn own_records(&self) -> Vec<Record> {
        let apex = &*self.zone.apex;
        let names = OWN_NAMES.into_iter().filter_map(|name| Name::known(name).under(apex).ok()).chain([apex.clone()]);
        names
            .filter_map(|name| self.fixed_records(&name))
            .flatten()
            .filter(|record| record.rtype != Type::SOA)
            .collect()
    }

    /// Under `local.`, with the pointers that lead to its services.
    pub fn records_of_host(&self, name: &Name) -> Vec<Record> {
        let Some(host) = self.data.registry.holder(name).filter(|host| host.name() == name) else { return Vec::new() };
        let pointer_ttl = POINTER_TTL.min(self.data.site.config.srp.max_ttl.as_ttl());
        let mut records = Vec::new();
        for lease in host.leases() {
            let Some((found, claim)) = self.registered_records(host, &lease.name).zip(lease.claim()) else {
                continue;
            };
            records.extend(found.map(|one| one.record.with_ttl(one.ttl)));
            records.extend(claim.pointers.iter().map(|pointer| pointer.with_ttl(pointer_ttl)));
        }
        records
    }
}
