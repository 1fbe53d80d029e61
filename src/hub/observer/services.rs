//! Service instances as the operator sees them, registered ones and those of the links' tables alike.

use std::net::IpAddr;

use super::snapshot::Snapshot;
use crate::base::Time;
use crate::devices::{ServiceStatus, State};
use crate::mdns::Service;
use crate::srp::{Host, NameLease};
use crate::wire::{Name, Record, printable};

/// A host's addresses are repeated in each of its services, so only this many are.
const MAX_ADDRESSES_PER_SERVICE: usize = 16;

impl Snapshot {
    /// Every service that is registered, or that a browse of a link would find.
    pub fn services(&self) -> Vec<ServiceStatus> {
        let mut all = Vec::new();
        for host in self.registry.hosts() {
            all.extend(host.live_services().filter_map(|lease| self.registered_service(host, lease)));
        }
        for (link, services) in self.tables() {
            let listed = services.rows().filter(|row| row.type_pointer().is_some());
            for instance in listed.filter(|instance| self.state_of(instance) == State::Present) {
                let host = services.host_of(instance).filter(|host| !host.is_gone());
                let addresses = host.map(|host| shown_addresses(host, self.now)).unwrap_or_default();
                all.extend(self.heard_service(link, instance, &addresses));
            }
        }
        all
    }

    pub(super) fn heard_service(&self, link: &str, instance: &Service, addresses: &[IpAddr]) -> Option<ServiceStatus> {
        let zone = self.site.link_named(link).and_then(|served| served.zone.as_ref()).unwrap_or(Name::local());
        let status = describe(&instance.name, zone, instance.remembered_records(), addresses.iter().copied())?;
        Some(ServiceStatus { link: Some(link.to_owned()), ..status })
    }

    /// A service that is being reconfirmed keeps the state that it had.
    pub(super) fn state_of(&self, service: &Service) -> State {
        if service.is_gone() {
            State::Gone
        } else if service.has_unexpired_sign_of_life(self.now) {
            State::Present
        } else {
            State::Quiet
        }
    }

    pub(super) fn registered_service(&self, host: &Host, lease: &NameLease) -> Option<ServiceStatus> {
        let addresses = host.own.records().filter_map(Record::address);
        let status = describe(&lease.name, &self.site.srp_zone, lease.records(), addresses)?;
        Some(ServiceStatus { link: self.home_of(host).map(str::to_owned), registered: true, ..status })
    }
}

/// `records` are the instance's, and `addresses` are its host's.
fn describe<'a>(
    instance: &Name,
    zone: &Name,
    records: impl Iterator<Item = &'a Record> + Clone,
    addresses: impl Iterator<Item = IpAddr>,
) -> Option<ServiceStatus> {
    let srv = records.clone().find_map(Record::srv);
    let strings = records.flat_map(Record::strings);
    Some(ServiceStatus {
        instance: printable(instance.first_label()),
        service_type: instance.service_type()?.without_local().to_string(),
        zone: zone.to_string(),
        link: None,
        registered: false,
        host: srv
            .as_ref()
            .map(|srv| srv.target.rebase(Name::local(), zone).as_ref().unwrap_or(&srv.target).to_string()),
        port: srv.map(|srv| srv.port),
        addresses: addresses.take(MAX_ADDRESSES_PER_SERVICE).collect(),
        txt: strings.filter(|string| !string.is_empty()).map(printable).collect(),
    })
}

/// A host's addresses that still hold, or else the last that it had.
pub(super) fn shown_addresses(host: &Service, now: Time) -> Vec<IpAddr> {
    let unexpired = host.records().filter(|observed| now < observed.expires());
    let addresses: Vec<IpAddr> = unexpired.filter_map(|observed| observed.record.address()).collect();
    if addresses.is_empty() { host.remembered_records().filter_map(Record::address).collect() } else { addresses }
}
