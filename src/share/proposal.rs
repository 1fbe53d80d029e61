//! What the shared links would have a link that is shared to offer under a name, given the state of its other offers.

use super::choice::{Choice, SharedLink, companions, winner};
use super::claims::substitute_name;
use super::offer::{Offer, OfferState, Origin};
use crate::base::{Map, Time};
use crate::mdns::{Claim, Departure, Freshness, JUST_NOW, Service, ServiceState, Services};
use crate::wire::Name;

/// Whether a name can be had on the link that is shared to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Availability {
    Unavailable,
    Undecided,
    Available,
}

#[derive(Debug)]
pub struct Proposal {
    pub origin: Origin,
    /// An instance needs its host, and a host needs an instance, so that neither crosses alone.
    pub dependencies: Availability,
    pub claim: Claim,
    pub freshness: Freshness,
    /// When the device last gave its proof.
    pub confirmed: Option<Time>,
    /// Whether the service and its host have both been heard lately enough to be announced.
    pub is_fresh: bool,
    /// Those of the two that a check could make fresh.
    pub stale_parts: Vec<Name>,
    /// Set if its PTR has expired, which only a browse brings back.
    pub type_to_browse: Option<Name>,
    /// Whether another link has a device of the same name, which would be offered if this one had gone.
    pub has_rival: bool,
}

pub struct Proposer<'a> {
    pub choice: &'a Choice<'a>,
    pub offers: &'a Map<Name, Offer>,
    /// The table of the link that is shared to.
    pub local_services: &'a Services,
    pub now: Time,
}

impl<'a> Proposer<'a> {
    pub fn propose(&self, name: &Name) -> Option<Proposal> {
        if let Some(origin) = self.offers.get(name).map(|offer| &offer.origin).filter(|origin| origin.name != *name) {
            return self.propose_substitute(name, origin);
        }
        let candidates = self.choice.candidates(name);
        let (link, service) = winner(&candidates)?;
        Some(Proposal { has_rival: candidates.len() > 1, ..self.proposal_for(name, link, service) })
    }

    fn propose_substitute(&self, substitute: &Name, origin: &Origin) -> Option<Proposal> {
        let link = self.choice.link(origin.link)?;
        let host = link.services.get(&origin.name).filter(|host| link.obstacle(host).is_none())?;
        let is_needed = link.instances_on(&host.name).next().is_some();
        if !is_needed || self.substitute_for(link, host).as_ref() != Some(substitute) {
            return None;
        }
        Some(self.proposal_for(substitute, link, host))
    }

    fn proposal_for(&self, name: &Name, link: SharedLink<'a>, service: &'a Service) -> Proposal {
        let host = link.services.host_of(service);
        let substitute_host = match host {
            Some(host) if service.is_instance() => self.substitute_for(link, host),
            _ => None,
        };
        let origin = Origin {
            link: link.id(),
            name: service.name.clone(),
            host: service.host.clone(),
            substitute_host,
            lowest_address: link.lowest_address(service),
        };
        let (claim, freshness) = link.crossing(service).claim(name, origin.offered_host());
        let stale: Vec<&Service> =
            [service].into_iter().chain(host).filter(|part| !link.crossing(part).is_fresh(self.now)).collect();
        // A part that has only just answered, and is stale all the same, would give the same answer again.
        let worth_checking = stale.iter().filter(|part| !part.was_confirmed_since(self.now - JUST_NOW));
        let expired_pointer = service.type_pointer().filter(|pointer| pointer.expires() <= self.now);
        Proposal {
            dependencies: self.dependencies(name, link, service, &origin),
            origin,
            claim,
            freshness,
            confirmed: service.confirmed,
            is_fresh: stale.is_empty(),
            stale_parts: worth_checking.map(|part| part.name.clone()).collect(),
            type_to_browse: expired_pointer.map(|pointer| pointer.record.name.clone()),
            has_rival: false,
        }
    }

    /// The name of the hub's making under which a host's services are offered, if another device has the host's own.
    fn substitute_for(&self, link: SharedLink<'a>, host: &'a Service) -> Option<Name> {
        let own_name = match self.choice.outranking_link(link.id(), &host.name) {
            Some(_) => Availability::Unavailable,
            None if self.offers.contains_key(&host.name) => self.availability(&host.name),
            None => return None,
        };
        if own_name == Availability::Available {
            return None;
        }
        let substitute = substitute_name(&host.name, link.lowest_address(host)?)?;
        // While it is open who has the host's own name, the services stay with the name that they have.
        if own_name == Availability::Unavailable || self.offers.contains_key(&substitute) {
            Some(substitute)
        } else {
            None
        }
    }

    fn dependencies(&self, name: &Name, link: SharedLink<'a>, service: &Service, origin: &Origin) -> Availability {
        if let Some(host) = origin.offered_host() {
            self.availability_of_host(host, link, service)
        } else if service.is_instance() {
            // A `_device-info` record goes only with its file server.
            let servers = companions(name);
            let offered = servers.iter().filter(|server| self.offers.contains_key(*server));
            best_of(offered.map(|server| self.availability(server)))
        } else if service.name == *name && link.is_named(service) {
            Availability::Available
        } else {
            best_of(
                link.instances_on(&service.name).map(|instance| self.availability_of_instance(instance, link, name)),
            )
        }
    }

    /// For an instance or alias of `link` whose host is offered under the name `host`.
    fn availability_of_host(&self, host: &Name, link: SharedLink, service: &Service) -> Availability {
        let is_of_another_link = self.offers.get(host).is_some_and(|offer| offer.origin.link != link.id());
        if !is_of_another_link {
            return self.availability(host);
        }
        // An instance is about to get a substitute for its host. An alias gets none, and must not lead to a stranger.
        if service.is_alias() { Availability::Unavailable } else { Availability::Undecided }
    }

    /// For a host of `link` that is offered under the name `host`.
    fn availability_of_instance(&self, instance: &Service, link: SharedLink, host: &Name) -> Availability {
        match self.offers.get(&instance.name) {
            Some(offer) if offer.origin.link != link.id() => Availability::Unavailable,
            // The instance still leads to the host's other name, and is about to be reviewed.
            Some(offer) if offer.is_free() && offer.origin.offered_host() != Some(host) => Availability::Undecided,
            _ => self.availability(&instance.name),
        }
    }

    fn availability(&self, name: &Name) -> Availability {
        match self.offers.get(name).map(|offer| offer.state) {
            Some(OfferState::Free) => Availability::Available,
            Some(OfferState::Withheld { .. }) => match self.local_services.get(name) {
                Some(owner) if owner.state(self.now) == ServiceState::Reconfirming => Availability::Undecided,
                _ => Availability::Unavailable,
            },
            _ => Availability::Undecided,
        }
    }

    /// Whether the instance behind an offer has named a new host, whose address is still being asked for.
    pub fn awaits_host(&self, origin: &Origin) -> bool {
        let Some(services) = self.choice.link(origin.link).map(|link| link.services) else { return false };
        let host = services.get(&origin.name).filter(|it| it.is_shared).and_then(|instance| services.host_of(instance));
        host.is_some_and(|host| host.last_heard().is_none() && host.state(self.now) == ServiceState::Reconfirming)
    }

    /// Whether the device behind an offer has itself said goodbye. For a host, the goodbye of its services counts.
    pub fn has_said_goodbye(&self, origin: &Origin) -> bool {
        let Some(link) = self.choice.link(origin.link) else { return false };
        let is_goodbye = |service: &Service| match service.departure() {
            Some((Departure::Goodbye, time)) => self.now <= time + JUST_NOW,
            _ => false,
        };
        link.services.get(&origin.name).is_some_and(is_goodbye)
            || link.services.leading_to(&origin.name).any(is_goodbye)
    }
}

/// Stops at the first that is available, since a host may have a thousand instances.
fn best_of(alternatives: impl Iterator<Item = Availability>) -> Availability {
    let mut best = Availability::Unavailable;
    for alternative in alternatives {
        best = best.max(alternative);
        if best == Availability::Available {
            break;
        }
    }
    best
}
