//! Turning the events of a link's table of services into those of the history.

use std::net::IpAddr;
use std::sync::Arc;

use super::history::{DeviceChange, Event, History};
use crate::base::{Reach, Time};
use crate::mdns::{self, Departure, RecordStatus, Service, ServiceEvent, ServiceEventKind};
use crate::wire::Type;

impl History {
    /// Records what an event of the link called `link_name` means for a device, if it means anything.
    pub fn record_link_event(&mut self, event: &ServiceEvent, link_name: &Arc<str>, link: &mdns::Link, now: Time) {
        if !matches!(event.kind, ServiceEventKind::Added | ServiceEventKind::Changed | ServiceEventKind::Gone) {
            return;
        }
        let (before, service) = (event.before.as_deref(), &*event.service);
        let (host, services, change) = if service.is_instance() {
            // An instance that was never resolved has no device to tell of.
            let Some(host) = service.host.as_ref().filter(|host| !host.is_root()) else { return };
            (host, vec![service.name.clone()], instance_change(before, service, link))
        } else {
            let has_instances = link.services.leading_to(&service.name).any(Service::is_instance);
            if !has_instances {
                return;
            }
            let Some(before) = before else { return };
            (&service.name, Vec::new(), address_change(before, service))
        };
        let Some(change) = change else { return };
        // A device speaks from an address of each family, and its events must stay together.
        let sender = link.services.get(host).unwrap_or(service).sender;
        let link = Some(link_name.clone());
        self.record(sender, Event { time: now, host: host.clone(), link, is_registered: false, services, change });
    }
}

fn instance_change(before: Option<&Service>, after: &Service, link: &mdns::Link) -> Option<DeviceChange> {
    match after.departure() {
        Some((Departure::Goodbye, _)) => return Some(DeviceChange::SaidGoodbye),
        Some((Departure::Silence, _)) => return Some(DeviceChange::StoppedAnswering),
        None => {}
    }
    let Some(former_host) = before.and_then(|before| before.host.as_ref()) else {
        return Some(DeviceChange::FirstHeard);
    };
    if before.is_some_and(Service::is_gone) {
        return Some(DeviceChange::Returned);
    }
    // An instance may have several hosts at once, and then names each in turn.
    let standing = link.cache.answers(&after.name, Type::SRV).filter(|srv| srv.status != RecordStatus::Withdrawn);
    let host = after.host.as_ref()?;
    if host != former_host && standing.count() == 1 { Some(DeviceChange::renamed(former_host, host)) } else { None }
}

/// A host has changed its address if it has lost a routable one, and has another of the same family.
fn address_change(before: &Service, after: &Service) -> Option<DeviceChange> {
    let is_routable = |address: &IpAddr| Reach::of(*address) < Reach::Link;
    let remembered = |host: &Service| -> Vec<IpAddr> {
        host.remembered_records().filter_map(|record| record.address()).filter(is_routable).collect()
    };
    let (former, kept) = (remembered(before), remembered(after));
    let lost: Vec<IpAddr> = former.into_iter().filter(|address| !kept.contains(address)).collect();
    let is_of_lost_family = |address: &IpAddr| lost.iter().any(|lost| lost.is_ipv4() == address.is_ipv4());
    let current: Vec<IpAddr> = after.addresses().filter(is_routable).filter(is_of_lost_family).collect();
    if current.is_empty() { None } else { Some(DeviceChange::readdressed(lost, current)) }
}
