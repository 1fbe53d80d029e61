//! Finding the table's rows by what they have in common.

use std::net::IpAddr;

use super::service::Service;
use crate::base::{Map, Reach, Set};
use crate::wire::{Name, Type};

#[derive(Debug, Default)]
pub struct ServiceIndex {
    /// The instances and aliases that lead to each host, Gone ones included. Most hosts have one or two.
    by_host: Map<Name, Vec<Name>>,
    /// The instances under each type and subtype.
    by_list: Map<Name, Set<Name>>,
    /// The hosts at each address. It costs memory, so it is kept only while somebody needs it.
    by_address: Option<Map<IpAddr, Set<Name>>>,
}

impl ServiceIndex {
    pub fn new(has_addresses: bool) -> Self {
        let by_address = if has_addresses { Some(Map::default()) } else { None };
        Self { by_address, ..Self::default() }
    }

    pub fn has_addresses(&self) -> bool {
        self.by_address.is_some()
    }

    pub fn leading_to(&self, host: &Name) -> &[Name] {
        self.by_host.get(host).map_or(&[], Vec::as_slice)
    }

    pub fn listed_under(&self, list: &Name) -> Option<&Set<Name>> {
        self.by_list.get(list)
    }

    /// The types and subtypes that have instances.
    pub fn lists(&self) -> impl Iterator<Item = &Name> {
        self.by_list.keys()
    }

    pub fn hosts_at(&self, address: IpAddr) -> Option<&Set<Name>> {
        self.by_address.as_ref()?.get(&address)
    }

    pub fn update(&mut self, before: Option<&Service>, after: &Service) {
        let Some(before) = before else { return self.insert(after) };
        // Most updates only refresh the records, and a host may have a thousand services to search through.
        let has_same_keys = before.host == after.host
            && lists(before).eq(lists(after))
            && indexed_addresses(before).eq(indexed_addresses(after));
        if !has_same_keys {
            self.remove(before);
            self.insert(after);
        }
    }

    pub fn insert(&mut self, service: &Service) {
        let name = &service.name;
        if let Some(host) = &service.host {
            self.by_host.entry(host.clone()).or_insert_with(|| Vec::with_capacity(1)).push(name.clone());
        }
        for list in lists(service) {
            self.by_list.entry(list.clone()).or_default().insert(name.clone());
        }
        if let Some(by_address) = &mut self.by_address {
            for address in indexed_addresses(service) {
                by_address.entry(address).or_default().insert(name.clone());
            }
        }
    }

    pub fn remove(&mut self, service: &Service) {
        let name = &service.name;
        if let Some(host) = &service.host
            && let Some(members) = self.by_host.get_mut(host)
        {
            members.retain(|member| member != name);
            if members.is_empty() {
                self.by_host.swap_remove(host);
            }
        }
        for list in lists(service) {
            remove_member(&mut self.by_list, list, name);
        }
        if let Some(by_address) = &mut self.by_address {
            for address in indexed_addresses(service) {
                remove_member(by_address, &address, name);
            }
        }
    }
}

/// The type and the subtypes under which an instance is listed.
fn lists(service: &Service) -> impl Iterator<Item = &Name> {
    service.records_of_type(Type::PTR).map(|pointer| &pointer.record.name)
}

/// Every machine has the same loopback addresses, so those show nothing.
fn indexed_addresses(service: &Service) -> impl Iterator<Item = IpAddr> {
    let addresses = service.remembered_records().filter_map(|record| record.address());
    let addresses = addresses.chain(service.former_address.as_ref().map(|former| former.0));
    addresses.filter(|address| Reach::of(*address) != Reach::Machine)
}

fn remove_member<K: std::hash::Hash + Eq>(groups: &mut Map<K, Set<Name>>, key: &K, member: &Name) {
    let Some(members) = groups.get_mut(key) else { return };
    members.swap_remove(member);
    if members.is_empty() {
        groups.swap_remove(key);
    }
}
