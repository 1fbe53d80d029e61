//! The list of devices and their history, made from the registry, the inventory and the links' caches.

use std::net::IpAddr;
use std::sync::Arc;

use super::Observer;
use super::report::describe;
use crate::base::{LinkId, Map, Set, Time};
use crate::config::{Config, PageShare, SharedDevice, Subject};
use crate::devices::{self, DeviceService, Event, EventKind, Member, Presence, Remembered, ServiceStatus, State};
use crate::hub::status::{DeviceStatus, EventStatus};
use crate::share::{Policy, Way, way_to};
use crate::srp::{Host, NameLease};
use crate::visibility::Access;
use crate::wire::{Name, Record, Shape, Type, as_written};
use crate::zones::ServedLink;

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
        self.link_name().filter(|_| matches!(self.origin, Origin::Link(_)))
    }

    /// What a client would look for: its instances, or else the host.
    pub fn sought(&self) -> &[Name] {
        if self.instances.is_empty() { self.host.as_slice() } else { &self.instances }
    }
}

#[derive(Debug)]
pub(super) struct Device<'a> {
    pub status: DeviceStatus,
    pub parts: Vec<Part<'a>>,
}

impl Observer<'_> {
    /// `reader` is the link whose rules apply, as for all that the operator is told.
    pub fn devices(&self, reader: Option<LinkId>, now: Time) -> Vec<DeviceStatus> {
        self.gather(reader, now).into_iter().map(|device| device.status).collect()
    }

    /// The newest first.
    pub fn events(&self, reader: Option<LinkId>, now: Time) -> Vec<EventStatus> {
        let (devices, access) = (self.gather(reader, now), self.restriction(reader));
        let parts = devices.iter().flat_map(|device| device.parts.iter().map(move |part| (part, &device.status)));
        let by_host: Map<_, _> =
            parts.filter_map(|(part, it)| Some(((part.heard_on(), part.host.as_ref()?), it))).collect();
        let status = |event: &Event| {
            let device = by_host.get(&(event.heard_on(), &event.host));
            let is_visible =
                |name: &&Name| access.is_none_or(|access| access.sees_service(name, event.link.as_deref()));
            let services: Vec<String> = event.services.iter().filter(is_visible).map(as_written).collect();
            // A conflict's words may tell of the other party.
            let is_hidden = device.is_none()
                || access.is_some_and(|access| !access.sees_link(event.link.as_deref()))
                || event.change.kind() == EventKind::Conflict
                || (services.is_empty() && !event.services.is_empty());
            (access.is_none() || !is_hidden).then(|| EventStatus {
                time: self.clock.at(event.time),
                age_seconds: now.since(event.time).as_secs(),
                kind: event.change.kind(),
                device: device.map(|device| device.id.clone()),
                name: device.map_or_else(|| as_written(&event.host), |device| device.name.clone()),
                what: event.change.to_string(),
                host: as_written(&event.host),
                link: event.link.as_deref().map(str::to_owned),
                services,
            })
        };
        self.history.newest_first().into_iter().filter_map(status).collect()
    }

    /// The link that a device is heard on, and the device as a share names it.
    pub fn device_to_share(&self, id: &str, now: Time) -> Result<(String, SharedDevice), String> {
        let devices = self.gather(None, now);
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
        let (Subject::Device(device), from) = (&share.subject, share.from.to_string()) else { return false };
        let ends = self.site.link_named(&from).zip(self.site.link_named(&share.to.to_string()));
        let policy = ends.and_then(|(from, to)| Policy::between(&from.interface, &to.interface, &Arc::new(config)));
        policy.is_some_and(|policy| {
            let mut instances = self.inventory.instances(Time::LONG_AGO).filter(|(link, ..)| ***link == from);
            device.hosts.iter().any(|host| policy.covers(host))
                || instances.any(|(_, instance, entry)| {
                    let host = entry.host().filter(|host| device.hosts.contains(host));
                    host.is_some() && policy.admits(instance, host.as_ref(), &entry.records)
                })
        })
    }

    pub(super) fn gather(&self, reader: Option<LinkId>, now: Time) -> Vec<Device<'_>> {
        let access = self.restriction(reader);
        let registered = self.registry.hosts().filter_map(|host| self.registered_member(host, access.as_ref(), now));
        let (mut members, parts): (Vec<Member>, Vec<Part>) =
            registered.chain(self.heard_members(access.as_ref(), now)).unzip();
        let flapping = self.history.flapping(now);
        for (member, part) in members.iter_mut().zip(&parts) {
            member.flapping = part.host.as_ref().is_some_and(|host| flapping.contains(&(part.heard_on(), host)));
            for links in [&mut member.conflicts_on, &mut member.shared_to] {
                links.retain(|link| access.is_none_or(|access| access.sees_link(Some(link))));
            }
        }
        let device = |(status, group): (_, Vec<usize>)| Device {
            status,
            parts: group.iter().map(|at| parts[*at].clone()).collect(),
        };
        devices::join(members).into_iter().map(device).collect()
    }

    fn registered_member<'a>(&self, host: &'a Host, access: Option<&Access>, now: Time) -> Option<(Member, Part<'a>)> {
        let is_visible = |lease: &&NameLease| access.is_none_or(|access| host.is_visible(lease, access));
        Some(&host.own).filter(is_visible)?;
        let state = |lease: &NameLease| if lease.live.is_some() { State::Present } else { State::Gone };
        let link = self.home_of(host).map(str::to_owned);
        let service = |lease: &NameLease| {
            let status = describe(&lease.name, &self.site.srp_zone, lease.records().chain(host.own.records()))?;
            let service = ServiceStatus { link: link.clone(), registered: true, ..status };
            Some(DeviceService { service, state: state(lease) })
        };
        let services = host.services.iter().filter(is_visible);
        let member = Member {
            host: Some(as_written(host.name())),
            registered: true,
            addresses: host.own.records().filter_map(Record::address).collect(),
            state: state(&host.own),
            last_seen_seconds: Some(now.since(host.last_update.received).as_secs()),
            conflicts_on: host.leases().flat_map(|lease| self.conflicts_of(&lease.name)).collect(),
            services: services.clone().filter_map(service).collect(),
            link: link.clone(),
            ..Member::default()
        };
        let instances = services.map(|lease| lease.name.clone()).collect();
        Some((member, Part { origin: Origin::Registry(host), host: Some(host.name().clone()), instances }))
    }

    fn heard_members(&self, access: Option<&Access>, now: Time) -> Vec<(Member, Part<'_>)> {
        let is_visible = |link: &str, instance: &Name| {
            access.is_none_or(|access| access.sees_link(Some(link)) && access.sees_service(instance, Some(link)))
        };
        // An instance whose host is unknown stands under its own name.
        let mut by_host: Map<(&str, Name), Vec<(&Name, &Remembered)>> = Map::default();
        for (link, instance, entry) in self.inventory.instances(now).filter(|(link, it, _)| is_visible(link, it)) {
            let host = entry.host().filter(|host| Shape::of(host) == Shape::Host).unwrap_or_else(|| instance.clone());
            by_host.entry((Arc::as_ref(link), host)).or_default().push((instance, entry));
        }
        for (served, link) in self.links.iter().filter_map(|(id, link)| Some((self.site.link(*id)?, link))) {
            if access
                .is_none_or(|access| access.sees_link(served.link_name()) && !access.filters_types(served.link_name()))
            {
                let hosts = link.cache.names().filter(|name| Shape::of(name) == Shape::Host);
                for host in hosts.filter(|host| link.cache.at(host).iter().any(|it| it.record.rtype.is_address())) {
                    by_host.entry((&served.interface.name, host.clone())).or_default();
                }
            }
        }
        by_host.into_iter().map(|((link, host), instances)| self.heard_member(link, host, instances, now)).collect()
    }

    fn heard_member<'a>(
        &self,
        link: &'a str,
        host: Name,
        mut instances: Vec<(&Name, &Remembered)>,
        now: Time,
    ) -> (Member, Part<'a>) {
        let state = |entry: &Remembered| match entry.presence {
            Presence::Present => State::Present,
            Presence::Quiet(_) => State::Quiet,
            Presence::SaidGoodbye(_) | Presence::StoppedAnswering(_) => State::Gone,
        };
        // One that has gone beside another of its type is a former name.
        let current = instances.iter().filter(|(_, entry)| state(entry) != State::Gone);
        let types: Set<_> = current.map(|(instance, _)| instance.service_type()).collect();
        instances.retain(|(instance, entry)| state(entry) != State::Gone || !types.contains(&instance.service_type()));

        let host = Some(host).filter(|host| Shape::of(host) == Shape::Host);
        let served = self.site.link_named(link);
        let (records, host_heard) = host.as_ref().map(|host| self.addresses_heard(link, host)).unwrap_or_default();
        let zone = served.and_then(|served| served.zone.as_ref()).unwrap_or(Name::local());
        let service = |(instance, entry): &(&Name, &Remembered)| {
            let status = describe(instance, zone, entry.records.iter().chain(records.iter().copied()))?;
            Some(DeviceService {
                service: ServiceStatus { link: Some(link.to_owned()), ..status },
                state: state(entry),
            })
        };
        let addresses: Vec<IpAddr> = records.iter().copied().filter_map(Record::address).collect();
        let heard = instances.iter().map(|(_, entry)| entry.heard).chain(host_heard).max();
        let mut sought: Vec<(&Name, &[Record])> = instances.iter().map(|(name, it)| (*name, &it.records[..])).collect();
        sought.extend(host.as_ref().map(|host| (host, &[][..])));
        let admitted = |served: &ServedLink| {
            let links =
                sought.iter().flat_map(|(name, records)| self.sharing.admitted_to(served.interface.id, name, records));
            links.map(str::to_owned).collect()
        };
        let member = Member {
            host: host.as_ref().map(as_written),
            link: Some(link.to_owned()),
            is_copy: served.is_some_and(|served| {
                let ways = || addresses.iter().map(|address| way_to(self.site, served.interface.id, *address));
                ways().any(|way| way == Way::OtherLink) && !ways().any(|way| way == Way::ThisLink)
            }),
            addresses,
            state: instances.iter().map(|(_, entry)| state(entry)).min().unwrap_or(State::Present),
            last_seen_seconds: heard.map(|heard| now.since(heard).as_secs()),
            shared_to: served.map(admitted).unwrap_or_default(),
            services: instances.iter().filter_map(service).collect(),
            ..Member::default()
        };
        let instances = instances.into_iter().map(|(instance, _)| instance.clone()).collect();
        (member, Part { origin: Origin::Link(link), host, instances })
    }

    /// A host's address records, from the cache or else from memory, and when it last gave one.
    pub(super) fn addresses_heard(&self, link: &str, host: &Name) -> (Vec<&Record>, Option<Time>) {
        let cache =
            self.site.link_named(link).and_then(|served| self.links.get(&served.interface.id)).map(|it| &it.cache);
        let cached =
            cache.into_iter().flat_map(|cache| [Type::A, Type::AAAA].map(|it| cache.answers(host, it))).flatten();
        match self.inventory.get(link, host) {
            Some(entry) if cached.clone().next().is_none() => {
                (entry.records.iter().collect(), Some(entry.heard).filter(|heard| *heard > Time::LONG_AGO))
            }
            _ => (cached.clone().map(|cached| &cached.record).collect(), cached.map(|cached| cached.received).max()),
        }
    }
}
