//! Who else speaks for a name on a link that is shared to: a device that owns it, or another hub with a copy.

use std::net::IpAddr;

use super::links::{Way, way_to};
use super::offer::{Origin, Owner};
use crate::base::{LinkId, Time};
use crate::mdns::{self, Claim, Service, Services};
use crate::wire::{Name, Record, Type};
use crate::zones::Site;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Speaker {
    Owner(Owner),
    /// Another hub offers the same device, and was last heard to do so at this time.
    OtherHub(Time),
}

/// The link that is shared to, and the device that the hub would offer there.
#[derive(Clone, Copy, Debug)]
pub struct Speakers<'a> {
    pub site: &'a Site,
    pub id: LinkId,
    pub link: &'a mdns::Link,
    pub origin: &'a Origin,
    /// What the hub would say of the name, if it has anything to say.
    pub claim: Option<&'a Claim>,
}

impl<'a> Speakers<'a> {
    /// An owner keeps its name until the link's table has it Gone, however long ago it spoke.
    pub fn of(self, name: &Name) -> Option<Speaker> {
        if self.link.responder.owns(name) {
            return Some(Speaker::Owner(Owner::Registration));
        }
        let service = self.present(name)?;
        // Only a registrar publishes a key, and it speaks for its devices by right.
        if service.has_type(Type::KEY) {
            return Some(Speaker::Owner(Owner::Device(service.sender)));
        }
        let confirmed = service.confirmed?;
        if self.is_copy(service) {
            Some(Speaker::OtherHub(confirmed))
        } else {
            Some(Speaker::Owner(Owner::Device(service.sender)))
        }
    }

    fn present(self, name: &Name) -> Option<&'a Service> {
        self.link.services.get(name).filter(|service| !service.is_gone() && !service.is_hearsay)
    }

    fn is_copy(self, service: &Service) -> bool {
        if service.is_device_info() {
            // A lone TXT record has no address to go by.
            return self.claim.is_some_and(|claim| {
                service.records().all(|it| it.record.rtype != Type::TXT || claim.records.contains(&it.record))
            });
        }
        let Some(host) = &service.host else {
            return self.are_copied_addresses(service.addresses());
        };
        match self.present(host).filter(|host| host.addresses().next().is_some()) {
            Some(host) => self.are_copied_addresses(host.addresses()),
            // The table has no row for a host that the hub itself stands in for.
            None if self.link.responder.owns(host) => false,
            None => Some(host) == self.origin.host.as_ref() || Some(host) == self.origin.offered_host(),
        }
    }

    /// Whether a host with these addresses is ours by way of another hub. It may also be a third link's host of the
    /// same name, which another hub offers. If ours has the lower address, that hub will yield when it hears ours.
    fn are_copied_addresses(self, addresses: impl Iterator<Item = IpAddr> + Clone) -> bool {
        let any_leads = |link, way| addresses.clone().any(|address| way_to(self.site, link, address) == way);
        if any_leads(self.id, Way::ThisLink) {
            return false;
        }
        let is_outranked = any_leads(self.id, Way::OtherLink) && addresses.clone().min() > self.origin.lowest_address;
        any_leads(self.origin.link, Way::ThisLink) || is_outranked
    }
}

/// What we told a link of a name, and its owner there now tells otherwise. The owner's cache-flush bit does not
/// reach all of it: Avahi has a cache for each address family, and many owners speak only one.
pub fn outdated<'a>(told: &'a Claim, services: &'a Services) -> impl Iterator<Item = &'a Record> {
    let owner = services.get(&told.name);
    told.records.iter().filter(move |record| {
        let Some(owner) = owner else { return false };
        let is_replaced = record.rtype.is_address() || owner.has_type(record.rtype);
        is_replaced && owner.records().all(|observed| observed.record != **record)
    })
}
