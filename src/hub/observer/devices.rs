//! The list of devices and their history, made from the registry and the links' tables of services.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::services::shown_addresses;
use super::snapshot::Snapshot;
use crate::base::{LinkId, Map, Set};
use crate::config::{Config, PageShare, SharedDevice, Subject};
use crate::devices::{self, DeviceService, Event, EventKind, Member, State};
use crate::hub::status::{DeviceStatus, EventStatus};
use crate::mdns::{Service, Services};
use crate::share::{Policy, Way, way_to};
use crate::srp::{Host, NameLease};
use crate::visibility::Access;
use crate::wire::{Name, Record, Shape, Type, as_written};

/// For how long a device that has gone, or that nobody asks for, is still listed.
const MEMORY: Duration = Duration::from_secs(7 * 86400);
/// An alias is followed through at most this many others, which also ends a ring of them.
const MAX_ALIASES: usize = 8;

/// Where the hub has a host from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Origin<'a> {
    Registry(&'a Host),
    Link(&'a str),
}

/// The names behind a [`Member`].
#[derive(Clone, Debug)]
pub(super) struct Part<'a> {
    pub origin: Origin<'a>,
    pub host: Option<Name>,
    pub instances: Vec<Name>,
    pub aliases: Vec<Name>,
}

impl<'a> Part<'a> {
    pub fn link_name(&self) -> Option<&'a str> {
        match self.origin {
            Origin::Registry(host) => host.link_name(),
            Origin::Link(link) => Some(link),
        }
    }

    /// The same as [`Event::heard_on`].
    pub fn heard_on(&self) -> Option<&'a str> {
        match self.origin {
            Origin::Registry(_) => None,
            Origin::Link(link) => Some(link),
        }
    }
}

#[derive(Debug)]
pub(super) struct Device<'a> {
    pub status: DeviceStatus,
    pub parts: Vec<Part<'a>>,
}

/// The rows of one link's table that make a member. An instance whose host is unknown stands alone.
#[derive(Debug, Default)]
struct Rows<'a> {
    instances: Vec<&'a Service>,
    aliases: Vec<&'a Service>,
}

impl Snapshot {
    /// `reader` is the link whose rules apply, as for all that the operator is told.
    pub fn devices(&self, reader: Option<LinkId>) -> Vec<DeviceStatus> {
        self.gather(reader).into_iter().map(|device| device.status).collect()
    }

    /// The newest first.
    pub fn events(&self, reader: Option<LinkId>) -> Vec<EventStatus> {
        let (devices, access) = (self.gather(reader), self.restriction(reader));
        let mut by_host = Map::default();
        for device in &devices {
            for part in &device.parts {
                by_host.extend(part.host.as_ref().map(|host| ((part.heard_on(), host), &device.status)));
            }
        }
        let status = |event: &Event| {
            let device = by_host.get(&(event.heard_on(), &event.host)).copied();
            self.event_status(event, device, access.as_ref())
        };
        self.history.newest_first().into_iter().filter_map(status).collect()
    }

    /// `None` if the event is hidden from a reader with this access.
    fn event_status(
        &self,
        event: &Event,
        device: Option<&DeviceStatus>,
        access: Option<&Access>,
    ) -> Option<EventStatus> {
        let link = event.link.as_deref();
        let visible = event.services.iter().filter(|name| access.is_none_or(|access| access.sees_service(name, link)));
        let services: Vec<String> = visible.map(as_written).collect();
        if let Some(access) = access {
            // A conflict's words may tell of the other party.
            let is_hidden = device.is_none()
                || !access.sees_link(link)
                || event.change.kind() == EventKind::Conflict
                || (services.is_empty() && !event.services.is_empty());
            if is_hidden {
                return None;
            }
        }
        Some(EventStatus {
            time: self.clock.at(event.time),
            age_seconds: self.now.since(event.time).as_secs(),
            kind: event.change.kind(),
            device: device.map(|device| device.id.clone()),
            name: device.map_or_else(|| as_written(&event.host), |device| device.name.clone()),
            what: event.change.to_string(),
            host: as_written(&event.host),
            link: link.map(str::to_owned),
            services,
        })
    }

    /// The link that a device is heard on, and the device as a share names it.
    pub fn device_to_share(&self, id: &str) -> Result<(String, SharedDevice), String> {
        let devices = self.gather(None);
        let Device { status, parts } = devices.iter().find(|it| it.status.id == id).ok_or("no device has that id")?;
        let from = parts.iter().find_map(Part::heard_on).filter(|from| status.link.as_deref() == Some(from));
        let from = from.ok_or("a registered device is advertised on every link that may see it, and needs no share")?;
        let own = parts.iter().filter(|part| part.heard_on() == Some(from));
        let hosts: Vec<Name> = own.clone().filter_map(|part| part.host.clone()).collect();
        if hosts.is_empty() {
            return Err("the device has not yet told its host name".to_owned());
        }
        let types = own.flat_map(|part| &part.instances).filter_map(Name::service_type);
        Ok((from.to_owned(), SharedDevice::new(status.id.clone(), status.name.clone(), hosts, types)))
    }

    /// Whether these settings would share any of a device.
    pub fn would_share(&self, config: Config, share: &PageShare) -> bool {
        let Subject::Device(device) = &share.subject else { return false };
        let Some(from) = self.site.link_named(&share.from.to_string()) else { return false };
        let Some(to) = self.site.link_named(&share.to.to_string()) else { return false };
        let Some(policy) = Policy::between(&from.interface, &to.interface, &Arc::new(config)) else { return false };
        let Some(services) = self.tables().get(&from.interface.name) else { return false };
        device.hosts.iter().any(|host| {
            let mut instances = services.leading_to(host).filter(|member| member.is_instance());
            policy.covers(host) || instances.any(|instance| policy.allows(services, instance))
        })
    }

    pub(super) fn gather(&self, reader: Option<LinkId>) -> Vec<Device<'_>> {
        let access = self.restriction(reader);
        let registered = self.registry.hosts().filter_map(|host| self.registered_member(host, access.as_ref()));
        let (mut members, mut parts): (Vec<Member>, Vec<Part>) = registered.unzip();
        for (link, services) in self.tables() {
            for (host, rows) in self.rows_by_host(link, services, access.as_ref()) {
                let (member, part) = self.heard_member(link, services, host, rows);
                members.push(member);
                parts.push(part);
            }
        }

        let flapping =
            self.history.flapping(|name, link| access.is_none_or(|access| access.sees_service(name, link)), self.now);
        for (member, part) in members.iter_mut().zip(&parts) {
            member.flapping = part.host.as_ref().is_some_and(|host| flapping.contains(&(part.heard_on(), host)));
            for links in [&mut member.conflicts_on, &mut member.shared_to] {
                links.retain(|link| access.is_none_or(|access| access.sees_link(Some(link))));
            }
        }
        let device = |(status, group): (_, Vec<usize>)| Device {
            status,
            parts: group.iter().map(|position| parts[*position].clone()).collect(),
        };
        devices::join(members).into_iter().map(device).collect()
    }

    fn registered_member<'a>(&self, host: &'a Host, access: Option<&Access>) -> Option<(Member, Part<'a>)> {
        let is_visible = |lease: &NameLease| access.is_none_or(|access| host.is_visible(lease, access));
        if !is_visible(&host.own) {
            return None;
        }
        let state = |lease: &NameLease| if lease.live.is_some() { State::Present } else { State::Gone };
        let service = |lease: &NameLease| {
            Some(DeviceService { service: self.registered_service(host, lease)?, state: state(lease) })
        };
        let services = host.services.iter().filter(|lease| is_visible(lease));
        let member = Member {
            host: Some(as_written(host.name())),
            registered: true,
            addresses: host.own.records().filter_map(Record::address).collect(),
            state: state(&host.own),
            last_seen_seconds: Some(self.now.since(host.last_update.received).as_secs()),
            conflicts_on: host
                .leases()
                .filter(|lease| is_visible(lease))
                .flat_map(|lease| self.conflicts_of(&lease.name))
                .cloned()
                .collect(),
            services: services.clone().filter_map(service).collect(),
            link: self.home_of(host).map(str::to_owned),
            ..Member::default()
        };
        let instances = services.map(|lease| lease.name.clone()).collect();
        let part =
            Part { origin: Origin::Registry(host), host: Some(host.name().clone()), instances, aliases: Vec::new() };
        Some((member, part))
    }

    /// The rows of a link's table that are listed, under the names of their hosts.
    fn rows_by_host<'a>(&self, link: &str, services: &'a Services, access: Option<&Access>) -> Map<&'a Name, Rows<'a>> {
        let mut by_host: Map<&Name, Rows> = Map::default();
        if access.is_some_and(|access| !access.sees_link(Some(link))) {
            return by_host;
        }
        for service in services.rows().filter(|service| self.is_listed(link, service)) {
            if access.is_some_and(|access| !access.sees_service(&service.name, Some(link))) {
                continue;
            }
            if service.is_instance() {
                let host = service.host.as_ref().filter(|host| !host.is_root() && Shape::of(host) == Shape::Host);
                by_host.entry(host.unwrap_or(&service.name)).or_default().instances.push(service);
            } else if service.is_alias() {
                by_host.entry(end_of_aliases(services, service)).or_default().aliases.push(service);
            } else {
                by_host.entry(&service.name).or_default();
            }
        }
        by_host
    }

    fn is_listed(&self, link: &str, service: &Service) -> bool {
        let is_remembered = service.is_shared || service.last_heard().is_some_and(|heard| self.now < heard + MEMORY);
        if service.is_instance() {
            let has_more_than_txt =
                service.host.is_some() || service.remembered_records().any(|it| it.rtype == Type::PTR);
            return is_remembered && has_more_than_txt;
        }
        // Browsers make up a host name for each call, so a host without services is listed only while it is heard,
        // unless a share names it.
        let is_named = || !self.shares_report().admitted_to(link, service).is_empty();
        service.has_unexpired_proof(self.now) || (is_remembered && is_named())
    }

    fn heard_member<'a>(&self, link: &'a str, services: &Services, key: &Name, mut rows: Rows) -> (Member, Part<'a>) {
        // An instance that has gone beside another of its type is a former name.
        let current = rows.instances.iter().filter(|instance| !instance.is_gone());
        let current_types: Set<_> = current.map(|instance| instance.name.service_type()).collect();
        rows.instances.retain(|instance| !instance.is_gone() || !current_types.contains(&instance.name.service_type()));

        let host_name = if Shape::of(key) == Shape::Host { Some(key) } else { None };
        let host = host_name.and_then(|name| services.get(name));
        let addresses = host.map(|host| shown_addresses(host, self.now)).unwrap_or_default();
        let service = |instance: &&Service| {
            Some(DeviceService {
                service: self.heard_service(link, instance, &addresses)?,
                state: self.state_of(instance),
            })
        };
        let others = || rows.aliases.iter().copied().chain(host);
        let all = || rows.instances.iter().copied().chain(others());
        let state_of_instances = rows.instances.iter().map(|instance| self.state_of(instance)).min();
        let shared_to = all().flat_map(|row| self.shares_report().admitted_to(link, row));
        let member = Member {
            host: host_name.map(as_written),
            aliases: rows.aliases.iter().map(|alias| as_written(&alias.name)).collect(),
            link: Some(link.to_owned()),
            is_copy: self.are_of_another_link(link, &addresses),
            state: state_of_instances.or_else(|| others().map(|row| self.state_of(row)).min()).unwrap_or_default(),
            last_seen_seconds: all().filter_map(Service::last_heard).max().map(|heard| self.now.since(heard).as_secs()),
            shared_to: shared_to.collect::<Set<&str>>().into_iter().map(str::to_owned).collect(),
            services: rows.instances.iter().filter_map(service).collect(),
            addresses,
            ..Member::default()
        };
        let names = |rows: &[&Service]| rows.iter().map(|row| row.name.clone()).collect();
        let (instances, aliases) = (names(&rows.instances), names(&rows.aliases));
        (member, Part { origin: Origin::Link(link), host: host_name.cloned(), instances, aliases })
    }

    fn are_of_another_link(&self, link: &str, addresses: &[IpAddr]) -> bool {
        let Some(served) = self.site.link_named(link) else { return false };
        let any_leads = |way| addresses.iter().any(|address| way_to(&self.site, served.interface.id, *address) == way);
        any_leads(Way::OtherLink) && !any_leads(Way::ThisLink)
    }
}

/// The name that an alias leads to in the end.
fn end_of_aliases<'a>(services: &'a Services, alias: &'a Service) -> &'a Name {
    let mut name = &alias.name;
    for _ in 0..MAX_ALIASES {
        let Some(target) = services.get(name).and_then(Service::local_host) else { break };
        name = target;
    }
    name
}
