//! The places that the services of one shared link take, within `limits.shared-services` and its share for a source.

use std::net::IpAddr;

use crate::base::{Limit, Map, Set, Time, Usage};
use crate::config::Limits;
use crate::mdns::{Service, Services};
use crate::wire::Name;

#[derive(Debug, Default)]
pub struct Quota {
    /// What each name was charged, and to which sender.
    charges: Map<Name, (IpAddr, usize)>,
    usage: Usage,
    /// Names of the table for which there was no room when they were last heard.
    pub refused: Set<Name>,
}

impl Quota {
    /// The limit that leaves no room for a service to take this many units.
    pub fn limit_against(&self, service: &Service, units: usize, limits: &Limits) -> Option<Limit> {
        let charged = self.charges.get(&service.name).map_or(0, |(_, units)| *units);
        let growth = units.saturating_sub(charged);
        if growth == 0 {
            None
        } else if self.usage.of(service.sender) + growth > limits.shared_services_per_source {
            Some(Limit::SharedServicesPerSource)
        } else if self.usage.total() + growth > limits.shared_services {
            Some(Limit::SharedServices)
        } else {
            None
        }
    }

    pub fn has_place(&self, name: &Name) -> bool {
        self.charges.contains_key(name)
    }

    pub fn charge(&mut self, service: &Service, units: usize) {
        self.release(&service.name);
        if units > 0 {
            self.charges.insert(service.name.clone(), (service.sender, units));
            self.usage.add(service.sender, units);
        }
    }

    pub fn release(&mut self, name: &Name) {
        self.refused.swap_remove(name);
        if let Some((sender, units)) = self.charges.swap_remove(name) {
            self.usage.remove(sender, units);
        }
    }

    /// A name that can give up its place to `newcomer`, because nothing that it said holds or its SRV never came.
    pub fn spare_name(&self, newcomer: &Service, limit: Limit, services: &Services, now: Time) -> Option<Name> {
        let frees_room = |sender: IpAddr| limit == Limit::SharedServices || sender == newcomer.sender;
        let is_spare = |service: &&Service| {
            let has_failed = service.confirmed.is_none() && service.last_failed_check.is_some();
            service.name != newcomer.name && (has_failed || !service.has_unexpired_sign_of_life(now))
        };
        let charged = self.charges.iter().filter(|(_, (sender, _))| frees_room(*sender));
        let spare = charged.filter_map(|(name, _)| services.get(name)).filter(is_spare);
        Some(spare.min_by_key(|service| service.last_heard())?.name.clone())
    }
}
