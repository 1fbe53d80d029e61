//! What is offered where, and what is withheld and why, as the operator is told. It all works on a snapshot.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::choice::{Choice, Obstacle, SharedLink};
use super::destination::Destination;
use super::device_names::device_names;
use super::offer::Owner;
use super::policy::{Policy, joins};
use super::reflectors::{Reflectors, Sighting};
use super::source::Source;
use crate::base::{LinkId, Map, Set, Time};
use crate::config::{DeviceNames, HostPattern, Share};
use crate::mdns::{Departure, Service, Services};
use crate::wire::{Name, Shape, as_written};
use crate::zones::Site;

/// A pattern is said to match nothing only once its links have had this long to answer their survey.
const SURVEY_PATIENCE: Duration = Duration::from_secs(20);
/// How long a device that has stopped answering stays in the list.
const SILENCE_SHOWN: Duration = Duration::from_secs(86400);

/// All that is shared from one link to another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShareStatus {
    pub from: String,
    pub to: String,
    /// Presets and types, as in the settings.
    pub services: Vec<String>,
    /// Whether any of it was shared on the status page.
    #[serde(default)]
    pub made_on_page: bool,
    pub offered: Vec<OfferStatus>,
    pub withheld: Vec<OfferStatus>,
}

/// A service instance, or a host that is shared by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OfferStatus {
    /// Without `.local`: `Office._ipp._tcp`, or `nas`.
    pub name: String,
    pub host: Option<String>,
    /// The name of the hub's making under which the host is offered, if another device has the host's own.
    #[serde(default)]
    pub host_offered_as: Option<String>,
    /// Those that cross.
    pub addresses: Vec<IpAddr>,
    /// How long ago its owner confirmed it. Past 30, a question has to wait for a check.
    pub heard_seconds: Option<u64>,
    /// Why it is withheld.
    pub reason: Option<String>,
}

#[derive(Debug)]
pub struct Withheld {
    pub obstacle: Obstacle,
    pub reason: String,
}

/// The state of sharing that is not in the links' tables. It holds only what is unusual, so it is quick to copy.
#[derive(Debug)]
pub struct SharingSnapshot {
    sources: Map<LinkId, SourceSnapshot>,
    destinations: Map<LinkId, DestinationSnapshot>,
    /// Each with the link that it speaks on, and its address there.
    reflectors: Vec<(LinkId, IpAddr, Sighting)>,
}

#[derive(Debug)]
struct SourceSnapshot {
    policies: Vec<Policy>,
    surveyed: Time,
    refused: Set<Name>,
}

#[derive(Debug)]
struct DestinationSnapshot {
    unoffered: Map<Name, Option<Owner>>,
    substitutes: Map<(LinkId, Name), Name>,
}

impl SharingSnapshot {
    pub(super) fn new(
        sources: &Map<LinkId, Source>,
        destinations: &Map<LinkId, Destination>,
        reflectors: &Reflectors,
        now: Time,
    ) -> Self {
        let mut snapshot = Self { sources: Map::default(), destinations: Map::default(), reflectors: Vec::new() };
        for (id, source) in sources {
            let (policies, refused) = (source.policies.clone(), source.refused().clone());
            snapshot.sources.insert(*id, SourceSnapshot { policies, surveyed: source.surveyed, refused });
        }
        for (id, destination) in destinations {
            let (unoffered, substitutes) = (destination.unoffered(), destination.substitutes().clone());
            snapshot.destinations.insert(*id, DestinationSnapshot { unoffered, substitutes });
        }
        if !destinations.is_empty() {
            snapshot.reflectors.extend(reflectors.all(now));
        }
        snapshot
    }
}

/// A snapshot of sharing, with the tables of the same moment.
#[derive(Clone, Copy, Debug)]
pub struct Report<'a> {
    pub site: &'a Site,
    pub sharing: &'a SharingSnapshot,
    /// By the link's name.
    pub tables: &'a Map<String, Services>,
    pub now: Time,
}

impl<'a> Report<'a> {
    fn shared_links(self) -> impl Iterator<Item = SharedLink<'a>> {
        let policies = self.sharing.sources.values().flat_map(|source| &source.policies);
        policies.filter_map(move |policy| {
            Some(SharedLink { site: self.site, policy, services: self.tables.get(&policy.from.name)? })
        })
    }

    fn pair(self, from: LinkId, to: LinkId) -> Option<PairReport<'a>> {
        let choice = Choice { links: self.shared_links().filter(|link| link.policy.to.id == to).collect() };
        let (source, destination) = (self.sharing.sources.get(&from)?, self.sharing.destinations.get(&to)?);
        Some(PairReport { link: choice.link(from)?, choice, source, destination, now: self.now })
    }

    pub fn status(self) -> Vec<ShareStatus> {
        let pairs = self.shared_links().filter_map(|link| self.pair(link.id(), link.policy.to.id));
        pairs.map(|pair| pair.status()).collect()
    }

    /// Why an instance or host of the link `from` is not offered on the link `to`. `None` if it is offered.
    pub fn withheld(self, from: LinkId, to: LinkId, name: &Name) -> Option<Withheld> {
        match self.pair(from, to) {
            Some(pair) => pair.withheld(name),
            None => Some(Withheld { obstacle: Obstacle::NotShared, reason: String::new() }),
        }
    }

    /// The links to which the settings admit an instance or host of the link `from`.
    pub fn admitted_to(self, from: &str, service: &Service) -> Vec<&'a str> {
        let links = self.shared_links().filter(|link| link.policy.from.name == from);
        let admitting = links.filter(|link| link.policy.allows(link.services, service));
        admitting.map(|link| link.policy.to.name.as_str()).collect()
    }

    /// Each as what is wrong, and what to do about it.
    pub fn problems(self) -> Vec<(String, String)> {
        let mut problems = self.reflector_problems();
        for (number, share) in (1..).zip(&self.site.config.share) {
            problems.append(&mut self.unmatched_patterns(number, share));
        }
        problems
    }

    /// One problem for each pair of links, however many addresses the reflector has.
    fn reflector_problems(self) -> Vec<(String, String)> {
        let mut lowest_addresses: Map<[LinkId; 2], IpAddr> = Map::default();
        for &(link, address, sighting) in &self.sharing.reflectors {
            let lowest = lowest_addresses.entry([link.min(sighting.from), link.max(sighting.from)]).or_insert(address);
            *lowest = address.min(*lowest);
        }
        let mut problems = Vec::new();
        for (links, address) in lowest_addresses {
            let is_here = self.site.is_own_address(address);
            let place = if is_here { "on this machine".to_owned() } else { format!("at {address}") };
            let [one, other] = links.map(|link| name_of(self.site, link));
            let remedy = "It lets through what the shares hold back. Switch it off: for Avahi, enable-reflector=no";
            problems.push((format!("an mDNS reflector {place} repeats between {one} and {other}"), remedy.to_owned()));
        }
        problems
    }

    /// A misspelt name in `except` shares the very device that was to be hidden, and nothing else would show it.
    fn unmatched_patterns(self, number: usize, share: &Share) -> Vec<(String, String)> {
        let joined = self.shared_links().filter(|link| joins(share, &link.policy.from, &link.policy.to));
        let links: Map<&str, SharedLink> = joined.map(|link| (link.policy.from.name.as_str(), link)).collect();
        let is_surveyed = |link: &SharedLink| self.sharing.sources[&link.id()].surveyed + SURVEY_PATIENCE <= self.now;
        if links.is_empty() || !links.values().all(is_surveyed) {
            return Vec::new();
        }

        let only = share.only.iter().map(|pattern| ("only", pattern));
        let mut filters: Vec<_> = only.chain(share.except.iter().map(|pattern| ("except", pattern))).collect();
        let mut hosts: Vec<&HostPattern> = share.hosts.iter().filter(|host| host.exact_name().is_none()).collect();
        for (link_name, link) in &links {
            for service in link.services.rows().filter(|service| service.last_heard().is_some()) {
                let names: DeviceNames = match filters.is_empty() {
                    true => DeviceNames::default(),
                    false => device_names(link.services, link_name, service),
                };
                filters.retain(|(_, pattern)| !pattern.matches(&names));
                hosts.retain(|pattern| service.is_instance() || !pattern.matches(&service.name));
            }
        }

        let place = links.keys().copied().collect::<Vec<_>>().join(" or ");
        let filters = filters.iter().map(|(key, pattern)| (*key, pattern.to_string()));
        let unmatched = filters.chain(hosts.iter().map(|pattern| ("hosts", pattern.to_string())));
        let problem = |(key, pattern): (&str, String)| {
            let what =
                format!("[[share]] number {number} has {pattern:?} in `{key}`, which matches no device on {place}");
            let remedy = "Compare it with the names in `dnssd-hub browse --devices`, or see that the device is on";
            (what, remedy.to_owned())
        };
        unmatched.map(problem).collect()
    }
}

/// The report on what is shared from one link to another.
struct PairReport<'a> {
    link: SharedLink<'a>,
    /// All links that are shared to the same link.
    choice: Choice<'a>,
    source: &'a SourceSnapshot,
    destination: &'a DestinationSnapshot,
    now: Time,
}

impl PairReport<'_> {
    fn status(&self) -> ShareStatus {
        let policy = self.link.policy;
        let listed = self.link.services.rows().filter(|service| self.is_listed(service)).map(|service| &service.name);
        let named_hosts = policy.named().filter(|name| Shape::of(name) == Shape::Host);
        let names: Set<&Name> = listed.chain(named_hosts).collect();
        let mut all: Vec<OfferStatus> = names.into_iter().map(|name| self.offer_status(name)).collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        let (offered, withheld) = all.into_iter().partition(|offer| offer.reason.is_none());
        let services: Set<String> = policy.shares().flat_map(|it| &it.services).map(ToString::to_string).collect();
        ShareStatus {
            from: policy.from.name.clone(),
            to: policy.to.name.clone(),
            services: services.into_iter().collect(),
            made_on_page: policy.shares().any(|share| share.is_from_page),
            offered,
            withheld,
        }
    }

    fn is_listed(&self, service: &Service) -> bool {
        let is_current = match service.departure() {
            Some((Departure::Goodbye, _)) => false,
            Some((Departure::Silence, time)) => service.last_heard().is_some() && self.now < time + SILENCE_SHOWN,
            None => service.confirmed.is_some() || service.has_unexpired_sign_of_life(self.now),
        };
        // A device that was shared by itself brings its types along, but not the other devices that have them.
        let policy = self.link.policy;
        is_current
            && !service.is_hearsay
            && (policy.is_meant_for(&service.name) || policy.allows(self.link.services, service))
    }

    fn offer_status(&self, name: &Name) -> OfferStatus {
        let service = self.link.services.get(name);
        let host = service.and_then(|service| match service.host {
            None if !service.is_instance() => Some(service),
            _ => self.link.services.host_of(service),
        });
        let substitute = match (service, host) {
            (Some(service), Some(host)) if service.is_instance() => self.substitute_for(&host.name),
            _ => None,
        };
        OfferStatus {
            name: as_written(name),
            host: host.map(|host| as_written(&host.name)),
            host_offered_as: substitute.map(as_written),
            addresses: host.map(|host| self.link.crossing(host).addresses().collect()).unwrap_or_default(),
            heard_seconds: service.and_then(|service| service.confirmed).map(|heard| self.now.since(heard).as_secs()),
            reason: self.withheld(name).map(|withheld| withheld.reason),
        }
    }

    fn substitute_for(&self, host: &Name) -> Option<&Name> {
        self.destination.substitutes.get(&(self.link.id(), host.clone()))
    }

    /// `None` if it is offered.
    fn withheld(&self, name: &Name) -> Option<Withheld> {
        let policy = self.link.policy;
        let obstacle = match self.link.services.get(name) {
            Some(service) => self.obstacle(service)?,
            None if policy.holds_back(name) => Obstacle::HeldBack,
            None if !policy.covers(name) => Obstacle::NotShared,
            None => Obstacle::NoAddress,
        };
        Some(Withheld { reason: self.explain(&obstacle), obstacle })
    }

    fn obstacle(&self, service: &Service) -> Option<Obstacle> {
        match self.link.obstacle(service) {
            Some(Obstacle::NotYetAdmitted) if self.source.refused.contains(&service.name) => {
                return Some(Obstacle::NoRoom);
            }
            Some(obstacle) => return Some(obstacle),
            None => {}
        }
        if let Some(other_link) = self.choice.outranking_link(self.link.id(), &service.name) {
            return Some(Obstacle::Outranked(other_link));
        }
        if !self.destination.unoffered.contains_key(&service.name) {
            return None;
        }
        let host = service.host.as_ref().map(|host| self.substitute_for(host).unwrap_or(host));
        for name in [&service.name].into_iter().chain(host) {
            match self.destination.unoffered.get(name) {
                Some(Some(Owner::Device(address))) => return Some(Obstacle::Taken(name.clone(), Some(*address))),
                Some(Some(Owner::Registration)) => return Some(Obstacle::Taken(name.clone(), None)),
                _ => {}
            }
        }
        Some(Obstacle::BeingChecked)
    }

    fn explain(&self, obstacle: &Obstacle) -> String {
        let (from, to) = (&self.link.policy.from.name, &self.link.policy.to.name);
        match obstacle {
            Obstacle::NotShared => "no shared file server has its name".to_owned(),
            Obstacle::Filtered => "`only` or `except` leaves it out".to_owned(),
            Obstacle::HeldBack => "it was unshared on the status page".to_owned(),
            Obstacle::NotYetAdmitted => "it is new, and waits for the rest of its device or for its turn".to_owned(),
            Obstacle::NoRoom => "the limits on shared services have not let it in".to_owned(),
            Obstacle::Reflected => format!("only a reflector has spoken of it on {from}"),
            Obstacle::Taken(name, Some(address)) => format!("{address} has the name {} on {to}", as_written(name)),
            Obstacle::Taken(name, None) => format!("a registered device has the name {} on {to}", as_written(name)),
            Obstacle::BeingChecked => format!("it is new, and {to} is being asked whether the name is free"),
            Obstacle::NoService => "it gives no SRV record with a host under `local`".to_owned(),
            Obstacle::NoAddress => format!("no address for it has been heard on {from}"),
            Obstacle::LinkLocalOnly => "it has only link-local addresses, which no other link can reach".to_owned(),
            Obstacle::LoopbackOnly => "it gives only loopback addresses, which mean nothing to others".to_owned(),
            Obstacle::NoRoute(address) => format!("this machine has no route to {address} through {from}"),
            Obstacle::UnsharedTarget(host) => format!("it is an alias of {}, which is not shared", as_written(host)),
            Obstacle::Gone => format!("it has stopped answering on {from}"),
            Obstacle::Outranked(link) => format!("a device on {} has its name", name_of(self.link.site, *link)),
        }
    }
}

fn name_of(site: &Site, link: LinkId) -> &str {
    site.link(link).map_or("a link that has gone", |served| &served.interface.name)
}
