//! What is offered where, and what is withheld and why, as the operator is told.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::choice::{Choice, Obstacle};
use super::destination::Destination;
use super::entry::{Condition, Entry};
use super::policy::Policy;
use super::reflectors::Reflectors;
use super::source::Source;
use crate::base::{LinkId, Map, Set, Time};
use crate::mdns;
use crate::wire::{Name, Record, Shape, as_written};
use crate::zones::Site;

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

pub struct Report<'a> {
    pub site: &'a Site,
    pub sources: &'a Map<LinkId, Source>,
    pub source: &'a Source,
    pub policy: &'a Policy,
    pub destination: &'a Destination,
    /// The link that is shared to.
    pub link: &'a mdns::Link,
    pub now: Time,
}

impl Report<'_> {
    pub fn status(&self) -> ShareStatus {
        let catalog = &self.source.catalog;
        let is_current = |entry: &&Entry| match entry.condition {
            Condition::Ready => true,
            Condition::Lacking => !entry.has_lapsed(self.now),
            Condition::Silent => self.now < entry.given_up + SILENCE_SHOWN,
        };
        // A device that was shared by itself brings its types along, but not the other devices that have them.
        let is_meant = |entry: &Entry| {
            self.policy.is_meant_for(entry.name())
                || self.policy.admits(entry.name(), entry.host.as_ref(), &entry.claim.records)
        };
        let instances = catalog.entries().filter(|entry| !entry.is_host() && is_meant(entry));
        let hosts: Set<&Name> = self.policy.named().filter(|name| Shape::of(name) == Shape::Host).collect();
        let names = instances.filter(is_current).map(Entry::name).chain(hosts);
        let mut all: Vec<OfferStatus> = names.map(|name| self.offer(name)).collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        let (offered, withheld) = all.into_iter().partition(|offer| offer.reason.is_none());
        let services: Set<String> = self.policy.shares().flat_map(|it| &it.services).map(ToString::to_string).collect();
        let (from, to) = (self.policy.from.name.clone(), self.policy.to.name.clone());
        let made_on_page = self.policy.shares().any(|share| share.is_from_page);
        ShareStatus { from, to, services: services.into_iter().collect(), made_on_page, offered, withheld }
    }

    fn offer(&self, name: &Name) -> OfferStatus {
        let entry = self.source.catalog.get(name);
        let host =
            entry.and_then(|entry| if entry.is_host() { Some(entry) } else { self.source.catalog.host_of(entry) });
        let heard = entry.map(|entry| entry.heard).filter(|heard| *heard > Time::LONG_AGO);
        OfferStatus {
            name: as_written(name),
            host: host.map(|host| as_written(host.name())),
            addresses: host.iter().flat_map(|host| &host.claim.records).filter_map(Record::address).collect(),
            heard_seconds: heard.map(|heard| self.now.since(heard).as_secs()),
            reason: self.withheld(name).map(|withheld| withheld.reason),
        }
    }

    /// `None` if it is offered.
    pub fn withheld(&self, name: &Name) -> Option<Withheld> {
        let obstacle = match self.source.catalog.get(name) {
            Some(entry) => self.obstacle(entry)?,
            None if self.policy.holds_back(Some(name)) => Obstacle::HeldBack,
            None if !self.policy.covers(name) => Obstacle::NotShared,
            None if Shape::of(name) == Shape::Host => Obstacle::NoAddress,
            None => Obstacle::NoRoom,
        };
        Some(Withheld { reason: self.explain(&obstacle), obstacle })
    }

    fn obstacle(&self, entry: &Entry) -> Option<Obstacle> {
        let choice = Choice { sources: self.sources, destination: self.policy.to.id };
        choice.obstacle(self.source, entry).or_else(|| {
            let mut names = [entry.name()].into_iter().chain(&entry.host);
            let taken =
                names.find_map(|name| Some(Obstacle::Taken(name.clone(), self.destination.owner_of(name)?.address)));
            (!self.link.responder.is_standing_in(entry.name())).then(|| taken.unwrap_or(Obstacle::Probing))
        })
    }

    fn explain(&self, obstacle: &Obstacle) -> String {
        let (from, to) = (&self.policy.from.name, &self.policy.to.name);
        match obstacle {
            Obstacle::NotShared => "no shared file server has its name".to_owned(),
            Obstacle::Filtered => "`only` or `except` leaves it out".to_owned(),
            Obstacle::HeldBack => "it was unshared on the status page".to_owned(),
            Obstacle::NoRoom => "the limits on shared services have not let it in".to_owned(),
            Obstacle::Taken(name, Some(address)) => format!("{address} has the name {} on {to}", as_written(name)),
            Obstacle::Taken(name, None) => format!("a registered device has the name {} on {to}", as_written(name)),
            Obstacle::Probing => format!("it is new, and {to} is being asked whether the name is free"),
            Obstacle::NoService => "it gives no SRV record with a host under `local`".to_owned(),
            Obstacle::NoAddress => format!("no address for it has been heard on {from}"),
            Obstacle::LinkLocalOnly => "it has only link-local addresses, which no other link can reach".to_owned(),
            Obstacle::Elsewhere(address) => format!("this machine has no route to {address} through {from}"),
            Obstacle::Silent => format!("it has stopped answering on {from}"),
            Obstacle::Outranked(link) => {
                format!("a device on {} has its name or its host's", name_of(self.site, *link))
            }
        }
    }
}

fn name_of(site: &Site, link: LinkId) -> &str {
    site.link(link).map_or("a link that has gone", |served| &served.interface.name)
}

/// One problem for each pair of links, however many addresses the reflector has.
pub fn reflectors(reflectors: &Reflectors, site: &Site, now: Time) -> Vec<(String, String)> {
    let mut by_links: Map<[LinkId; 2], Vec<IpAddr>> = Map::default();
    for (link, address, sighting) in reflectors.all(now) {
        by_links.entry([link.min(sighting.from), link.max(sighting.from)]).or_default().push(address);
    }
    let problem = |([one, other], addresses): ([LinkId; 2], Vec<IpAddr>)| {
        let lowest = addresses.into_iter().min()?;
        let place = if site.is_own_address(lowest) { "on this machine".to_owned() } else { format!("at {lowest}") };
        let what =
            format!("an mDNS reflector {place} repeats between {} and {}", name_of(site, one), name_of(site, other));
        let remedy = "It lets through what the shares hold back. Switch it off: for Avahi, enable-reflector=no";
        Some((what, remedy.to_owned()))
    };
    by_links.into_iter().filter_map(problem).collect()
}
