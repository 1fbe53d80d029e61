//! The names by which `only` and `except` know a service.
//!
//! An owner names devices, and a device often tells its name in just one of its services. So a service goes by the
//! names of all services of its device. A device is the hosts that have an address in common.

use crate::base::{Map, Set};
use crate::config::{DeviceNames, host_text};
use crate::devices::given_name;
use crate::mdns::{Service, Services};
use crate::wire::{Name, Record, as_written};

/// A machine with more hosts or services than this speaks for many devices. Each service then goes by its own names.
const MAX_PARTS: usize = 32;

/// The rows of a link's table that belong to one device.
#[derive(Debug, Default)]
pub struct Device<'a> {
    pub hosts: Vec<&'a Service>,
    /// Gone ones are included, since a television in standby withdraws the very service that has its name.
    pub instances: Vec<&'a Service>,
}

impl<'a> Device<'a> {
    /// The device of an instance, host or alias.
    pub fn of(services: &'a Services, service: &'a Service) -> Self {
        let host = services.host_of(service).unwrap_or(service);
        if host.is_instance() {
            return Self::default();
        }
        let mut hosts = Map::from_iter([(&host.name, host)]);
        for address in host.addresses() {
            for other in services.hosts_at(address).take(MAX_PARTS + 1) {
                // The address of a host that had gone before this one came has merely been given out again.
                if !other.is_gone() || other.was_heard_since(host.first_heard) {
                    hosts.insert(&other.name, other);
                }
            }
        }
        let hosts: Vec<&Service> = if hosts.len() > MAX_PARTS { vec![host] } else { hosts.into_values().collect() };

        let members = hosts.iter().flat_map(|host| services.leading_to(&host.name));
        let instances: Vec<&Service> = members.filter(|member| member.is_instance()).take(MAX_PARTS + 1).collect();
        if instances.len() > MAX_PARTS {
            return Self { hosts: vec![host], instances: Vec::new() };
        }
        Self { hosts, instances }
    }

    /// An instance that has gone beside another of its type is the device's former name.
    fn is_former_name(&self, instance: &Service) -> bool {
        let is_successor = |other: &&Service| !other.is_gone() && has_same_type(other, instance);
        instance.is_gone() && self.instances.iter().any(is_successor)
    }
}

/// The names that a row goes by. `link` is the name of the link whose table `services` is.
pub fn device_names(services: &Services, link: &str, service: &Service) -> DeviceNames {
    let device = Device::of(services, service);
    let mut names = own_names(service);

    // One print server has several queues. Their names do not pass to each other, also not by way of a second type.
    let mut names_of_rivals = Set::default();
    let mut names_of_device = Set::default();
    for other in device.instances.iter().filter(|other| other.name != service.name && !device.is_former_name(other)) {
        if has_same_type(other, service) && !is_matter_node(other) {
            names_of_rivals.extend(own_names(other));
        } else if given_name(&other.name, txt_of(other)).is_none_or(|given| given.is_of_device) {
            names_of_device.extend(own_names(other));
        }
    }
    names.extend(names_of_device.difference(&names_of_rivals).cloned());

    let hosts: Set<&Name> = device.hosts.iter().map(|host| &host.name).chain(&service.host).collect();
    names.extend(hosts.iter().map(|host| host_text(host)));
    DeviceNames {
        names,
        ids: hosts.iter().map(|host| format!("{}@{link}", as_written(host))).collect(),
        addresses: device.hosts.iter().flat_map(|host| host.addresses()).collect(),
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
    instance.remembered_records().filter(|record| record.rtype == crate::wire::Type::TXT)
}

fn has_same_type(one: &Service, other: &Service) -> bool {
    one.is_instance() && one.name.service_type() == other.name.service_type()
}

/// A Matter device has one instance of this type for each fabric that it has joined.
fn is_matter_node(instance: &Service) -> bool {
    instance.name.labels().nth(1).is_some_and(|label| label.eq_ignore_ascii_case(b"_matter"))
}
