//! A link that is shared to: making sure that a name is free there, offering it, and taking it back.
//!
//! Whatever may affect an offer marks its name for review. A review compares the [`Offer`] with what the shared links
//! propose and with who speaks on this link, and moves it to its next state.

mod review;

use std::net::IpAddr;
use std::time::Duration;

use super::claims::FRESH;
use super::offer::{AT_START, Inquiry, Offer, OfferState, Origin, Owner, PATIENT, QUICK};
use super::pace::News;
use super::policy::Policy;
use super::survey::Survey;
use crate::base::{LinkId, Map, Set, Time, Timers};
use crate::mdns::{self, JUST_NOW, Packet};
use crate::wire::{ENUMERATION, Name, Shape, Type};

/// How long the link's own devices have to answer its survey. One in power save takes a few seconds.
const SURVEY_TIME: Duration = Duration::from_secs(3);
/// A device that probes announces its name within this time after its last probe.
const PROBING_TIME: Duration = Duration::from_millis(1500);
/// How soon an inquiry whose last question the rate limit has held back is looked at again.
const QUEUE_RETRY: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub struct Destination {
    id: LinkId,
    offers: Map<Name, Offer>,
    /// For a host of a shared link, the name of the hub's making under which it is offered.
    substitutes: Map<(LinkId, Name), Name>,
    /// When each inquiry next asks the link, or ends.
    inquiry_steps: Timers<Name>,
    to_review: Set<Name>,
    /// Finds the link's own devices of the shared types, which may have the names that are to be offered.
    survey: Survey,
    /// No name counts as free before this time, when the survey has been answered.
    surveyed_by: Time,
}

impl Destination {
    pub fn new(id: LinkId, now: Time) -> Self {
        Self {
            id,
            offers: Map::default(),
            substitutes: Map::default(),
            inquiry_steps: Timers::default(),
            to_review: Set::default(),
            survey: Survey::default(),
            surveyed_by: now + SURVEY_TIME,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.offers.is_empty()
    }

    pub fn offer(&self, name: &Name) -> Option<&Offer> {
        self.offers.get(name)
    }

    pub fn is_withheld(&self, name: &Name) -> bool {
        self.offers.get(name).is_some_and(|offer| matches!(offer.state, OfferState::Withheld { .. }))
    }

    /// The names that the link is not being answered for, each with who has it here.
    pub fn unoffered(&self) -> Map<Name, Option<Owner>> {
        let unoffered = self.offers.iter().filter(|(_, offer)| !offer.is_offered);
        unoffered.map(|(name, offer)| (name.clone(), offer.owner())).collect()
    }

    /// The hosts that are offered under names of the hub's making, with those names.
    pub fn substitutes(&self) -> &Map<(LinkId, Name), Name> {
        &self.substitutes
    }

    /// Surveys the link for the types that these policies share to it.
    pub fn survey(&mut self, policies: &[&Policy], link: &mut mdns::Link, now: Time) {
        let named = policies.iter().flat_map(|policy| policy.named());
        let mut wanted: Set<&Name> = named.filter(|name| Shape::of(name) == Shape::Type).collect();
        if policies.iter().any(|policy| policy.has_all_types()) {
            wanted.insert(&ENUMERATION);
        }
        for name in wanted {
            if self.survey.ask_for(name, link, now) {
                self.surveyed_by = now + SURVEY_TIME;
            }
        }
        let is_starred = |listed: &Name| policies.iter().any(|policy| policy.has_all_types() && policy.covers(listed));
        self.survey.ask_for_listed_types(is_starred, link, now);
    }

    /// Something has been heard or registered under a name on this link. That matters if the name has an offer.
    pub fn mark_if_known(&mut self, name: &Name) {
        if self.offers.contains_key(name) {
            self.to_review.insert(name.clone());
        }
    }

    pub fn mark_all(&mut self) {
        self.to_review.extend(self.offers.keys().cloned());
    }

    /// Takes in news of a row of the shared link `from`. `link` is this link.
    pub fn take_news(&mut self, from: LinkId, name: &Name, news: News, link: &mut mdns::Link, now: Time) {
        let substitute = self.substitutes.get(&(from, name.clone())).cloned();
        for offered_name in [name].into_iter().chain(&substitute) {
            self.to_review.insert(offered_name.clone());
            if news == News::Reannounced
                && let Some(offer) = self.offers.get_mut(offered_name).filter(|offer| offer.origin.link == from)
            {
                offer.announce_if_heard_since.get_or_insert(now - FRESH);
            }
        }
        if news >= News::Arrived {
            // The name's owner here may be this very device, which has moved.
            self.reconfirm_owner(name, JUST_NOW, link, now);
        }
    }

    /// A client here has asked for a name. If that is withheld, it is time to see whether its owner is still here.
    pub fn note_question(&self, name: &Name, link: &mut mdns::Link, now: Time) {
        if self.is_withheld(name) {
            self.reconfirm_owner(name, FRESH, link, now);
        }
    }

    /// Has the device that has a name on this link checked, unless it has been heard within `age`.
    fn reconfirm_owner(&self, name: &Name, age: Duration, link: &mut mdns::Link, now: Time) {
        if link.services.get(name).is_some_and(|owner| !owner.is_gone() && !owner.was_heard_since(now - age)) {
            // It may well be answering the very question that made us wonder.
            link.reconfirm_after_browse(name, now);
        }
    }

    /// Somebody here is probing for a name. It is theirs unless they turn out not to use it.
    pub fn yield_to_probe(&mut self, name: &Name, prober: IpAddr, now: Time) {
        let Some(offer) = self.offers.get_mut(name) else { return };
        offer.state = OfferState::Checking { remaining: PATIENT, prober: Some(prober) };
        self.inquiry_steps.set(name, now + PROBING_TIME);
        self.to_review.insert(name.clone());
    }

    /// Another hub that stops sharing says goodbye for records that are ours too. They are announced again, but only
    /// once their device has answered, because that hub may also have heard a goodbye that we have missed.
    pub fn note_goodbyes(&mut self, packet: &Packet, now: Time) {
        for record in packet.records.iter().map(|heard| &heard.record).filter(|record| record.ttl == 0) {
            let name = record.subject();
            let Some(offer) = self.offers.get_mut(&name).filter(|offer| offer.is_offered) else { continue };
            if offer.told.as_ref().is_some_and(|told| told.records.contains(record) || told.pointers.contains(record)) {
                offer.announce_if_heard_since = Some(now);
                self.to_review.insert(name);
            }
        }
    }

    /// Sends the questions that are due. Offers whose inquiries have ended are left marked for review.
    pub fn handle_timeout(&mut self, link: &mut mdns::Link, now: Time) {
        self.survey.handle_timeout(link, now);
        while let Some(name) = self.inquiry_steps.pop_due(now) {
            self.continue_inquiry(&name, link, now);
        }
    }

    fn continue_inquiry(&mut self, name: &Name, link: &mut mdns::Link, now: Time) {
        let Some(offer) = self.offers.get_mut(name) else { return };
        let is_checking = matches!(offer.state, OfferState::Checking { .. });
        let (OfferState::Checking { remaining, .. } | OfferState::Withdrawing { remaining, .. }) = &mut offer.state
        else {
            return;
        };
        // Not ANY, to which python-zeroconf gives no address.
        let types: &[Type] = if Shape::of(name) == Shape::Host { &[Type::A, Type::AAAA] } else { &[Type::SRV] };
        if types.iter().any(|rtype| link.querier.is_backed_up(name, *rtype)) {
            self.inquiry_steps.set(name, now + QUEUE_RETRY);
        } else if let Some((&(replies, wait), rest)) = remaining.split_first() {
            for &rtype in types {
                link.querier.ask_once(name, rtype, replies);
            }
            *remaining = rest;
            self.inquiry_steps.set(name, now + wait);
        } else if is_checking && now < self.surveyed_by {
            self.inquiry_steps.set(name, self.surveyed_by);
        } else {
            self.to_review.insert(name.clone());
        }
    }

    /// Makes an offer, and starts asking the link whether its name is free.
    fn add_offer(&mut self, name: &Name, origin: Origin, link: &mdns::Link, now: Time) {
        // A device here may have listed the name, and have yet to be resolved.
        let is_listed_here = link.services.get(name).is_some_and(|row| !row.is_gone() && row.type_pointer().is_some());
        let is_unresolved = is_listed_here && link.services.get(name).is_some_and(|row| row.confirmed.is_none());
        let inquiry = if is_unresolved {
            PATIENT
        } else if now < self.surveyed_by {
            AT_START
        } else {
            QUICK
        };
        let offer =
            Offer { origin, state: OfferState::Free, is_offered: false, told: None, announce_if_heard_since: None };
        self.offers.insert(name.clone(), offer);
        self.start_checking(name, inquiry, now);
    }

    fn start_checking(&mut self, name: &Name, inquiry: Inquiry, start: Time) {
        self.offers[name].state = OfferState::Checking { remaining: inquiry, prober: None };
        self.inquiry_steps.set(name, start);
    }

    fn remove_offer(&mut self, name: &Name) {
        let Some(Offer { origin, .. }) = self.offers.swap_remove(name) else { return };
        self.inquiry_steps.cancel(name);
        let host = (origin.link, origin.name);
        if self.substitutes.get(&host) == Some(name) {
            self.substitutes.swap_remove(&host);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if !self.to_review.is_empty() {
            return Some(Time::LONG_AGO);
        }
        self.inquiry_steps.next().into_iter().chain(self.survey.next_deadline()).min()
    }
}
