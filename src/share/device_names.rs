//! The names by which `only` and `except` know a service.
//!
//! An owner names devices, and a device often tells its name in just one of its services. So a service goes by the
//! names of all services of its device. A device is the hosts that have an address in common.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Map, Set, Time};
use crate::config::{DeviceNames, host_text};
use crate::devices::{NameKind, given_name};
use crate::mdns::{Service, Services};
use crate::wire::{Name, Record, Type, as_written};

/// A machine with more services than this speaks for many devices. Each service then goes by its own names.
pub const MAX_PARTS: usize = 32;
/// No more of the host names that one address has had are looked at. Some programs make up a new one at each start.
const MAX_HOSTS_AT_ADDRESS: usize = 1024;
/// The hosts of one device take a new address within this time of each other, if they announce it at all.
const READDRESSING_TIME: Duration = Duration::from_secs(5);

/// The rows of a link's table that belong to one device.
#[derive(Debug, Default)]
pub struct Device<'a> {
    pub hosts: Vec<&'a Service>,
    /// The last of each type is included even if it is Gone, since a television in standby withdraws the very service
    /// that has its name.
    pub instances: Vec<&'a Service>,
}

impl<'a> Device<'a> {
    /// The device of an instance, host or alias.
    pub fn of(services: &'a Services, service: &'a Service) -> Self {
        let host = services.host_of(service).unwrap_or(service);
        if host.is_instance() {
            return Self::default();
        }
        let hosts = hosts_of_device(services, host);
        let mut instances = Vec::new();
        // A device that makes up names may never say goodbye for them. Those that have expired count as Gone here.
        let host_heard = host.last_heard().unwrap_or(host.first_heard);
        let mut gone: Map<Option<Name>, &Service> = Map::default();
        for instance in hosts.iter().flat_map(|host| services.leading_to(&host.name)).filter(|it| it.is_instance()) {
            if instance.has_unexpired_sign_of_life(host_heard) {
                instances.push(instance);
            } else if gone.len() < MAX_PARTS {
                let latest = gone.entry(instance.name.service_type()).or_insert(instance);
                *latest = std::cmp::max_by_key(*latest, instance, |it| it.last_heard());
            }
            if instances.len() > MAX_PARTS {
                return Self { hosts: vec![host], instances: Vec::new() };
            }
        }
        // An instance that has gone beside another of its type is only the device's former name.
        for instance in &instances {
            gone.swap_remove(&instance.name.service_type());
        }
        instances.extend(gone.into_values());
        Self { hosts, instances }
    }

    /// The names that count for all services of the device.
    ///
    /// One print server has several queues, each with services of the same types. A queue's name is not the device's,
    /// in whichever service it is found, unless the owner has also chosen it as the name of a speaker or a television.
    fn common_names(&self) -> Vec<String> {
        let (mut chosen, mut others, mut of_queues) = (Vec::new(), Set::default(), Set::default());
        let mut ranked = Vec::new();
        for instance in &self.instances {
            let kind = given_name(&instance.name, txt_of(instance)).map(|given| given.kind);
            if kind != Some(NameKind::OfGroup) {
                ranked.push((instance, instance.name.service_type(), kind));
            }
        }
        for (instance, service_type, kind) in &ranked {
            let count_of_type = ranked.iter().filter(|(_, other_type, _)| other_type == service_type).count();
            if count_of_type > 1 && !is_matter_node(instance) {
                of_queues.extend(own_names(instance));
            } else if *kind == Some(NameKind::Chosen) {
                chosen.extend(own_names(instance));
            } else {
                others.extend(own_names(instance));
            }
        }
        chosen.extend(others.difference(&of_queues).cloned());
        chosen
    }
}

/// A host, and the other hosts with services that are on the same machine.
fn hosts_of_device<'a>(services: &'a Services, host: &'a Service) -> Vec<&'a Service> {
    let mut hosts = Map::from_iter([(&host.name, host)]);
    let former_address = host.former_address.as_ref().map(|former| former.0);
    for address in host.addresses().chain(former_address) {
        for other in services.hosts_at(address).take(MAX_HOSTS_AT_ADDRESS) {
            let has_services = services.leading_to(&other.name).next().is_some();
            // The address of a host that had gone before this one got it has merely been given out again.
            let has_coexisted = !other.is_gone() || other.was_heard_since(held_since(host, address));
            let was_passed_on = has_passed_on(host, other, address) || has_passed_on(other, host, address);
            if has_services && has_coexisted && !was_passed_on {
                hosts.insert(&other.name, other);
            }
        }
    }
    let mut hosts: Vec<&Service> = hosts.into_values().collect();
    hosts[1..].sort_by_key(|other| Reverse(other.last_heard()));
    hosts.truncate(MAX_PARTS);
    hosts
}

fn held_since(host: &Service, address: IpAddr) -> Time {
    match host.former_address.as_deref() {
        Some(&(former_address, given_up)) if address.is_ipv4() && address != former_address => given_up,
        _ => host.first_heard,
    }
}

/// Whether `former_holder` has given an address up, and `holder` has been heard to have it since. Until then the two
/// may be one machine, whose second host has yet to announce the new address.
fn has_passed_on(former_holder: &Service, holder: &Service, address: IpAddr) -> bool {
    let Some(&(former_address, given_up)) = former_holder.former_address.as_deref() else { return false };
    if former_address != address || former_holder.addresses().any(|own| own == address) {
        return false;
    }
    let holding = holder.records().find(|observed| observed.record.address() == Some(address));
    holding.is_some_and(|observed| observed.heard > given_up + READDRESSING_TIME) || holder.first_heard > given_up
}

/// The names that a row goes by. `link` is the name of the link whose table `services` is.
pub fn device_names(services: &Services, link: &str, service: &Service) -> DeviceNames {
    let device = Device::of(services, service);
    let mut names = own_names(service);

    names.extend(device.common_names());

    let hosts: Set<&Name> = device.hosts.iter().map(|host| &host.name).chain(&service.host).collect();
    names.extend(hosts.iter().map(|host| host_text(host)));
    DeviceNames {
        names,
        ids: hosts.iter().map(|host| format!("{}@{link}", as_written(host))).collect(),
        addresses: device.hosts.iter().flat_map(|host| host.remembered_records()).filter_map(Record::address).collect(),
    }
}

fn own_names(service: &Service) -> Vec<String> {
    if !service.is_instance() {
        return vec![host_text(&service.name)];
    }
    let mut names = vec![String::from_utf8_lossy(service.name.first_label()).into_owned()];
    names.extend(given_name(&service.name, txt_of(service)).map(|given| given.name));
    // Cast's key for the name is also used by types that the device list does not know.
    let strings = txt_of(service).flat_map(Record::strings);
    let friendly = strings.filter_map(|string| string.strip_prefix(b"fn="));
    names.extend(friendly.map(|name| String::from_utf8_lossy(name).into_owned()));
    names
}

fn txt_of(instance: &Service) -> impl Iterator<Item = &Record> {
    instance.remembered_records().filter(|record| record.rtype == Type::TXT)
}

/// A Matter device has one instance of this type for each fabric that it has joined.
fn is_matter_node(instance: &Service) -> bool {
    instance.name.labels().nth(1).is_some_and(|label| label.eq_ignore_ascii_case(b"_matter"))
}
