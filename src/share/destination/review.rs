//! Moving each marked offer to its next state, and telling the link's responder what to answer for.

use std::sync::Arc;
use std::time::Duration;

use super::Destination;
use crate::base::{LinkId, Map, Time};
use crate::mdns::{self, Departure, JUST_NOW, Replies};
use crate::share::choice::{Choice, SharedLink, companions};
use crate::share::demand::REPEAT_GAP;
use crate::share::links::Links;
use crate::share::offer::{OfferState, Origin, Owner, QUICK};
use crate::share::proposal::{Availability, Proposal, Proposer};
use crate::share::source::Source;
use crate::share::speakers::{Speaker, Speakers, outdated};
use crate::wire::{Name, Shape, Type};

/// Another holder of a record may rescue it from a goodbye within this time (RFC 6762 §10.1).
const RESCUE_TIME: Duration = Duration::from_secs(1);

/// A change passes from a host to its instances and back in a few rounds. The bound is for what was not foreseen.
const MAX_ROUNDS: usize = 32;

type Sources = Map<LinkId, Source>;

/// All of an offer that the offers of its host or its instances depend on.
#[derive(Debug, PartialEq, Eq)]
struct Summary {
    state: std::mem::Discriminant<OfferState>,
    is_offered: bool,
    origin: Origin,
}

impl Destination {
    /// Reviews the marked offers, and then those that depend on any that changed, until none is left.
    pub fn review_marked(&mut self, sources: &Sources, links: &mut Links) {
        for _ in 0..MAX_ROUNDS {
            if self.to_review.is_empty() {
                return;
            }
            let mut marked = std::mem::take(&mut self.to_review);
            // An instance depends on what becomes of its host.
            marked.sort_by_cached_key(|name| Shape::of(name) != Shape::Host);
            for name in &marked {
                let before = self.summary(name);
                self.review(name, sources, links);
                self.mark_dependents(name, before, &self.choice(sources, links));
            }
        }
        debug_assert!(self.to_review.is_empty(), "these offers keep marking each other: {:?}", self.to_review);
        self.to_review.clear();
    }

    fn choice<'a>(&self, sources: &'a Sources, links: &'a Links) -> Choice<'a> {
        let shared_link = |(id, source): (&LinkId, &'a Source)| {
            let (policy, link) = (source.policy_for(self.id)?, links.mdns.get(id)?);
            Some(SharedLink { site: links.site, policy, services: &link.services })
        };
        Choice { links: sources.iter().filter_map(shared_link).collect() }
    }

    fn summary(&self, name: &Name) -> Option<Summary> {
        let offer = self.offers.get(name)?;
        let state = std::mem::discriminant(&offer.state);
        Some(Summary { state, is_offered: offer.is_offered, origin: offer.origin.clone() })
    }

    fn mark_dependents(&mut self, name: &Name, before: Option<Summary>, choice: &Choice) {
        let after = self.summary(name);
        let has_changed = before != after;
        let Some(original_name) = after.as_ref().or(before.as_ref()).map(|it| &it.origin.name) else { return };
        for link in &choice.links {
            for member in link.services.leading_to(original_name) {
                let is_other_row = member.is_shared && member.name != *name;
                if is_other_row && (has_changed || self.may_be_waiting_for_host(&member.name, link.id())) {
                    self.to_review.insert(member.name.clone());
                }
            }
        }
        if !has_changed {
            return;
        }
        for Summary { origin, .. } in before.iter().chain(&after) {
            self.to_review.extend(origin.host.iter().chain(&origin.substitute_host).cloned());
        }
        // Whether a host's own name can be had decides whether its substitute is needed.
        for link in &choice.links {
            self.to_review.extend(self.substitutes.get(&(link.id(), name.clone())).cloned());
        }
        self.to_review.extend(companions(name));
    }

    /// Whether an instance or alias of the link `from` could be offered or announced now that its host has been heard.
    fn may_be_waiting_for_host(&self, name: &Name, from: LinkId) -> bool {
        let Some(offer) = self.offers.get(name) else { return true };
        offer.origin.link == from && offer.is_free() && offer.needs_announcing()
    }

    fn review(&mut self, name: &Name, sources: &Sources, links: &mut Links) {
        let now = links.now;
        let choice = self.choice(sources, links);
        let Some(link) = links.mdns.get(&self.id) else { return };
        let proposer = Proposer { choice: &choice, offers: &self.offers, local_services: &link.services, now };
        let proposal = proposer.propose(name);
        let has_said_goodbye =
            proposal.is_none() && self.offers.get(name).is_some_and(|offer| proposer.has_said_goodbye(&offer.origin));
        let awaits_host =
            proposal.is_none() && self.offers.get(name).is_some_and(|offer| proposer.awaits_host(&offer.origin));
        if let Some(proposal) = &proposal {
            self.adopt_origin(name, &proposal.origin, link, now);
        }
        let Some(offer) = self.offers.get(name) else { return };
        let claim = proposal.as_ref().map(|proposal| &proposal.claim).or(offer.told.as_deref());
        let speaker = Speakers { site: links.site, id: self.id, link, origin: &offer.origin, claim }.of(name);

        let is_wanted = proposal.as_ref().is_some_and(|proposal| proposal.dependencies != Availability::Unavailable);
        let link = &mut links.mdns[&self.id];
        match speaker {
            Some(Speaker::Owner(owner)) => self.withhold(name, owner, link),
            Some(Speaker::OtherHub(heard)) => self.advance(name, is_wanted, Some(heard), link, now),
            None => self.advance(name, is_wanted, None, link, now),
        }
        if !is_wanted && !awaits_host {
            self.withdraw(name, has_said_goodbye, link, now);
        }

        let offer = &mut self.offers[name];
        match proposal {
            Some(proposal) if offer.is_free() && proposal.dependencies == Availability::Available => {
                self.publish(name, proposal, sources, links);
            }
            _ => {
                link.responder.stand_down(name, now);
                offer.is_offered = false;
                if proposal.is_none() && offer.told.is_none() {
                    self.remove_offer(name);
                }
            }
        }
    }

    /// Makes an offer for a device, or points the one that exists at it. Does the same for its host's substitute name.
    fn adopt_origin(&mut self, name: &Name, origin: &Origin, link: &mdns::Link, now: Time) {
        if let Some((substitute, host)) = origin.substitute_host.as_ref().zip(origin.host.as_ref()) {
            // News of the host reaches the substitute's offer only through this entry.
            self.substitutes.insert((origin.link, host.clone()), substitute.clone());
            if !self.offers.contains_key(substitute) {
                let host_origin = Origin { name: host.clone(), host: None, substitute_host: None, ..origin.clone() };
                self.add_offer(substitute, host_origin, link, now);
                self.to_review.insert(substitute.clone());
            }
        }
        let Some(offer) = self.offers.get_mut(name) else {
            return self.add_offer(name, origin.clone(), link, now);
        };
        let has_lost_host_name = offer.origin.substitute_host.is_none() && origin.substitute_host.is_some();
        offer.origin = origin.clone();
        if has_lost_host_name && offer.told.is_some() {
            // The host name's new owner may be the very device, which has moved here. So the device has to show that
            // it is still on its link, and nobody here may answer for the instance.
            offer.announce_if_heard_since = Some(now);
            if offer.is_free() {
                self.start_checking(name, QUICK, now);
            }
        }
    }

    fn withhold(&mut self, name: &Name, owner: Owner, link: &mut mdns::Link) {
        let offer = &mut self.offers[name];
        offer.state = OfferState::Withheld { owner };
        self.inquiry_steps.cancel(name);
        if let Some(told) = offer.told.take() {
            link.responder.say_goodbye(outdated(&told, &link.services));
        }
    }

    /// The transitions of an offer whose name has no owner on the link. `other_hub_heard` is when another hub last
    /// answered for it there.
    fn advance(
        &mut self,
        name: &Name,
        is_wanted: bool,
        other_hub_heard: Option<Time>,
        link: &mut mdns::Link,
        now: Time,
    ) {
        // An inquiry has a next step planned until its last wait has passed.
        let is_inquiry_over = self.inquiry_steps.get(name).is_none();
        let offer = &mut self.offers[name];
        match offer.state {
            OfferState::Withheld { .. } => match link.services.get(name).and_then(|owner| owner.departure()) {
                // The checker has asked the link already.
                Some((Departure::Silence, _)) => offer.state = OfferState::Free,
                _ => self.start_checking(name, QUICK, now + RESCUE_TIME),
            },
            OfferState::Checking { .. } if is_inquiry_over => offer.state = OfferState::Free,
            OfferState::Withdrawing { .. } if is_wanted => {
                offer.state = OfferState::Free;
                self.inquiry_steps.cancel(name);
            }
            OfferState::Withdrawing { since, .. } if is_inquiry_over => {
                offer.state = OfferState::Free;
                // A hub that had just answered does not answer again (RFC 6762 §6).
                if other_hub_heard.is_some_and(|heard| heard >= since - JUST_NOW) {
                    offer.told = None;
                } else {
                    self.say_goodbye(name, link);
                }
            }
            OfferState::Checking { .. } | OfferState::Withdrawing { .. } | OfferState::Free => {}
        }
    }

    /// Takes back what the link was told of a name that is no longer to be offered.
    ///
    /// The device's own goodbye is passed on at once. Otherwise the link is asked first: the device may have moved
    /// here, and its PTR is the very record that ours was.
    fn withdraw(&mut self, name: &Name, has_said_goodbye: bool, link: &mut mdns::Link, now: Time) {
        let offer = &mut self.offers[name];
        if offer.told.is_none() || matches!(offer.state, OfferState::Checking { .. }) {
            return;
        }
        if has_said_goodbye {
            self.say_goodbye(name, link);
        } else if offer.is_free() {
            offer.state = OfferState::Withdrawing { remaining: QUICK, since: now };
            self.inquiry_steps.set(name, now);
        }
    }

    fn say_goodbye(&mut self, name: &Name, link: &mut mdns::Link) {
        if let Some(told) = self.offers[name].told.take() {
            link.responder.say_goodbye(told.pointers.iter().chain(&told.records));
        }
    }

    /// Has the responder answer for a free name. What is to be announced waits until its device has been heard.
    fn publish(&mut self, name: &Name, proposal: Proposal, sources: &Sources, links: &mut Links) {
        let (offer, now) = (&mut self.offers[name], links.now);
        let is_confirmed = match offer.announce_if_heard_since {
            Some(since) => proposal.confirmed.is_some_and(|confirmed| confirmed >= since),
            None => true,
        };
        if offer.needs_announcing() || proposal.has_rival {
            reconfirm_at_origin(&proposal, is_confirmed, links);
        }
        let may_announce = proposal.is_fresh && is_confirmed;
        if !offer.is_offered && !may_announce {
            return;
        }
        if sources.get(&proposal.origin.link).is_some_and(|source| source.is_paced(&proposal.origin.name)) {
            return;
        }

        // The responder takes the very same claim to mean that nothing has changed.
        let claim = match offer.told.take() {
            Some(told) if told.records == proposal.claim.records && told.pointers == proposal.claim.pointers => told,
            _ => Arc::new(proposal.claim),
        };
        let link = &mut links.mdns[&self.id];
        // This announces a new name, and what has changed of a known one.
        link.stand_in(claim.clone(), proposal.freshness, links.own_name, now);
        if may_announce {
            if offer.is_offered && offer.announce_if_heard_since.is_some() {
                link.responder.reannounce(name, now);
            }
            offer.announce_if_heard_since = None;
        }
        offer.told = Some(claim);
        offer.is_offered = true;
    }
}

/// Has the shared link ask for those parts of a device that must be heard before it is announced.
fn reconfirm_at_origin(proposal: &Proposal, is_confirmed: bool, links: &mut Links) {
    let Some(shared_link) = links.mdns.get_mut(&proposal.origin.link) else { return };
    if let Some(service_type) = &proposal.type_to_browse {
        shared_link.ask(service_type, Type::PTR, Replies::Multicast, REPEAT_GAP, links.now);
    }
    if !is_confirmed {
        shared_link.reconfirm_after_browse(&proposal.origin.name, links.now);
    }
    for part in &proposal.stale_parts {
        shared_link.reconfirm_after_browse(part, links.now);
    }
}
