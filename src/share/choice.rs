//! Which link's device, if any, a name stands for on a link that is shared to.
//!
//! Everything here only reads. The destination uses it to decide what to offer, and the reports use it on a snapshot
//! to say why something is not offered. So the two cannot differ.

use std::net::IpAddr;

use super::claims::Crossing;
use super::policy::Policy;
use crate::base::{LinkId, Reach};
use crate::mdns::{DEVICE_INFO, Service, Services};
use crate::wire::Name;
use crate::zones::Site;

/// The types whose instances have their model told by a `_device-info` record of the same name.
const FILE_SERVICES: [&[u8]; 4] = [b"_smb", b"_adisk", b"_afpovertcp", b"_rfb"];
/// An alias is followed through at most this many others, which also ends a ring of them.
const MAX_ALIASES: usize = 6;

/// What keeps a name from being offered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// It is not of a shared type, or is a host that no shared service needs.
    NotShared,
    /// By `only` or `except`.
    Filtered,
    /// On the status page.
    HeldBack,
    /// It is new, and waits for its device's names or for its turn.
    NotYetAdmitted,
    /// The limits have had no room for it.
    NoRoom,
    /// Only a reflector has spoken of it.
    Reflected,
    NoService,
    NoAddress,
    LinkLocalOnly,
    LoopbackOnly,
    /// The hub reaches none of its addresses, such as this one, through its link.
    NoRoute(IpAddr),
    /// It is an alias of this host, which is not shared.
    UnsharedTarget(Name),
    Gone,
    /// A device with a lower address on that link has the same name.
    Outranked(LinkId),
    /// On the link that is shared to, this name belongs to the device at this address, or to a registration.
    Taken(Name, Option<IpAddr>),
    /// The link that is shared to is being asked whether the name is free.
    BeingChecked,
}

/// A shared link's table, as one link that it is shared to may see it.
#[derive(Clone, Copy, Debug)]
pub struct SharedLink<'a> {
    pub site: &'a Site,
    pub policy: &'a Policy,
    pub services: &'a Services,
}

impl<'a> SharedLink<'a> {
    pub fn id(self) -> LinkId {
        self.policy.from.id
    }

    pub fn crossing(self, service: &'a Service) -> Crossing<'a> {
        Crossing::new(self.site, self.id(), service)
    }

    /// The lowest of the addresses that cross with a service. Hubs that have one name from several links choose by
    /// it, and so agree.
    pub fn lowest_address(self, service: &'a Service) -> Option<IpAddr> {
        self.crossing(self.services.host_of(service).unwrap_or(service)).addresses().min()
    }

    /// Whether a host is shared for its own sake, by `hosts`.
    pub fn is_named(self, host: &Service) -> bool {
        self.policy.allows(self.services, host)
    }

    /// The shared instances that need a host.
    pub fn instances_on(self, host: &Name) -> impl Iterator<Item = &'a Service> + use<'a> {
        let members = self.services.leading_to(host);
        members.filter(move |member| member.is_instance() && member.is_shared && self.own_obstacle(member).is_none())
    }

    /// What keeps a row of this link from being offered, leaving the other links aside.
    pub fn obstacle(self, service: &'a Service) -> Option<Obstacle> {
        if !service.is_instance() {
            return self.host_obstacle(service);
        }
        let obstacle = self.own_obstacle(service).or_else(|| self.dependency_obstacle(service));
        obstacle.or_else(|| admission_obstacle(service))
    }

    /// The same for an instance, leaving its host aside too.
    fn own_obstacle(self, instance: &'a Service) -> Option<Obstacle> {
        if !self.policy.covers(&instance.name) {
            return Some(Obstacle::NotShared);
        }
        if !instance.is_device_info() && !self.policy.allows(self.services, instance) {
            return Some(self.exclusion(instance));
        }
        self.defect(instance)
    }

    /// Why the policy does not allow a row.
    fn exclusion(self, service: &Service) -> Obstacle {
        let host = if service.is_instance() { service.host.as_ref() } else { Some(&service.name) };
        if host.is_some_and(|host| self.policy.holds_back(host)) {
            Obstacle::HeldBack
        } else if self.policy.is_meant_for(&service.name) {
            Obstacle::Filtered
        } else {
            Obstacle::NotShared
        }
    }

    fn dependency_obstacle(self, instance: &'a Service) -> Option<Obstacle> {
        if instance.is_device_info() {
            let servers = companions(&instance.name);
            let mut servers = servers.iter().filter_map(|server| self.services.get(server));
            let is_needed = servers.any(|server| self.obstacle(server).is_none());
            return if is_needed { None } else { Some(Obstacle::NotShared) };
        }
        match self.services.host_of(instance) {
            Some(host) if !host.is_alias() => self.defect(host).or_else(|| admission_obstacle(host)),
            _ => Some(Obstacle::NoAddress),
        }
    }

    /// An alias needs the host that it leads to, and that has to be shared in its own right.
    fn host_obstacle(self, first: &'a Service) -> Option<Obstacle> {
        let mut service = first;
        for _ in 0..=MAX_ALIASES {
            let is_needed = !service.is_alias() && self.instances_on(&service.name).next().is_some();
            if !is_needed && !self.is_named(service) {
                let is_first = service.name == first.name;
                return Some(if is_first {
                    self.exclusion(first)
                } else {
                    Obstacle::UnsharedTarget(service.name.clone())
                });
            }
            let obstacle = self.defect(service).or_else(|| admission_obstacle(service));
            if obstacle.is_some() || !service.is_alias() {
                return obstacle;
            }
            let Some(target) = self.services.host_of(service) else { break };
            service = target;
        }
        Some(Obstacle::NoAddress)
    }

    /// What is wrong with a row itself, whatever the settings say.
    fn defect(self, service: &'a Service) -> Option<Obstacle> {
        if service.is_hearsay {
            return Some(Obstacle::Reflected);
        }
        if service.is_gone() && service.last_heard().is_some() {
            return Some(Obstacle::Gone);
        }
        // A device that has withdrawn its proof may be about to give a new one, so it stays until its check ends.
        if service.confirmed.is_some() && !self.crossing(service).is_foreign() {
            return None;
        }
        if service.is_instance() {
            return Some(Obstacle::NoService);
        }
        let widest = service.addresses().min_by_key(|address| (Reach::of(*address) >= Reach::Link, *address));
        Some(match widest {
            None => Obstacle::NoAddress,
            Some(address) if Reach::of(address) < Reach::Link => Obstacle::NoRoute(address),
            Some(_) if service.addresses().all(|address| address.is_loopback()) => Obstacle::LoopbackOnly,
            Some(_) => Obstacle::LinkLocalOnly,
        })
    }
}

fn admission_obstacle(service: &Service) -> Option<Obstacle> {
    if service.is_shared { None } else { Some(Obstacle::NotYetAdmitted) }
}

/// All the links that are shared to one link.
#[derive(Debug)]
pub struct Choice<'a> {
    pub links: Vec<SharedLink<'a>>,
}

impl<'a> Choice<'a> {
    pub fn link(&self, id: LinkId) -> Option<SharedLink<'a>> {
        self.links.iter().copied().find(|link| link.id() == id)
    }

    /// The links that could supply a name, each with its row.
    pub fn candidates(&self, name: &Name) -> Vec<(SharedLink<'a>, &'a Service)> {
        let known = self.links.iter().filter_map(|link| Some((*link, link.services.get(name)?)));
        known.filter(|(link, service)| service.is_shared && link.obstacle(service).is_none()).collect()
    }

    /// The other link whose device has the better right to a name than the device on `link`.
    pub fn outranking_link(&self, link: LinkId, name: &Name) -> Option<LinkId> {
        let has_rival = self.links.iter().any(|other| other.id() != link && other.services.get(name).is_some());
        if !has_rival {
            return None;
        }
        let (winner, _) = winner(&self.candidates(name))?;
        if winner.id() == link { None } else { Some(winner.id()) }
    }
}

/// Of the candidates for one name, the one that is offered.
pub fn winner<'a>(candidates: &[(SharedLink<'a>, &'a Service)]) -> Option<(SharedLink<'a>, &'a Service)> {
    if let [only] = candidates {
        return Some(*only);
    }
    candidates.iter().copied().min_by_key(|(link, service)| {
        let address = link.lowest_address(service);
        (address.is_none(), address)
    })
}

/// For a file server's instance its `_device-info` name, and the other way round.
pub fn companions(instance: &Name) -> Vec<Name> {
    let own_type = instance.labels().nth(1).unwrap_or_default();
    let other_types: &[&[u8]] = if own_type.eq_ignore_ascii_case(DEVICE_INFO) {
        &FILE_SERVICES
    } else if FILE_SERVICES.iter().any(|file_service| own_type.eq_ignore_ascii_case(file_service)) {
        &[DEVICE_INFO]
    } else {
        &[]
    };
    let named = |other_type: &&[u8]| Name::from_labels([instance.first_label(), other_type, b"_tcp", b"local"]).ok();
    other_types.iter().filter_map(named).collect()
}
