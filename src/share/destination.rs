//! A link that is shared to: making sure that a name is free there, offering it, and taking it back.
//!
//! The link is asked about a name before it is first offered, and again before a goodbye that is not the
//! owner's. The owner may have moved here, and its PTR is the very record that ours was.

use std::sync::Arc;
use std::time::Duration;

use super::choice::{Choice, companions};
use super::entry::{Entry, FRESH};
use super::links::Links;
use super::source::{News, Source};
use super::voices::{Origin, Owner, Voice, Voices, outdated};
use crate::base::{LinkId, Map, Set, Time, Timers};
use crate::mdns::{self, Claim, Replies};
use crate::wire::{Name, Shape, Type};

/// The milliseconds after each question of an inquiry.
const QUICK: &[u64] = &[250, 250];
/// For a name that has had an owner here, which may be asleep or still probing.
const PATIENT: &[u64] = &[1000, 2000, 1000];
/// An owner that has just spoken does not answer again (RFC 6762 §6).
const JUST_SPOKEN: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Offer {
    origin: Origin,
    /// Who has the name on this link.
    owner: Option<Owner>,
    /// While the link is being asked: the waits that are still to come.
    inquiry: Option<&'static [u64]>,
    /// What was heard here up to this time has been dealt with.
    heard_until: Time,
    /// What caches here may hold from us.
    told: Option<Arc<Claim>>,
}

impl Offer {
    fn is_free(&self) -> bool {
        self.owner.is_none() && self.inquiry.is_none()
    }
}

/// All of an offer that its host's or its instances' offers depend on.
#[derive(Debug, PartialEq, Eq)]
struct Standing {
    is_listed: bool,
    is_taken: bool,
    is_in_question: bool,
    from: LinkId,
    host: Option<Name>,
}

/// Why a name is looked at again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    Change,
    OwnerLeft,
}

#[derive(Debug)]
pub struct Destination {
    link: LinkId,
    offers: Map<Name, Offer>,
    steps: Timers<Name>,
    to_review: Map<Name, Cause>,
    /// Entries that their link has to confirm before they can be offered or passed over.
    pub to_check: Set<(LinkId, Name)>,
}

impl Destination {
    pub fn new(link: LinkId) -> Self {
        Self {
            link,
            offers: Map::default(),
            steps: Timers::default(),
            to_review: Map::default(),
            to_check: Set::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.offers.is_empty()
    }

    pub fn owner_of(&self, name: &Name) -> Option<Owner> {
        self.offers.get(name)?.owner
    }

    fn is_free(&self, name: &Name) -> bool {
        self.offers.get(name).is_some_and(Offer::is_free)
    }

    fn mark(&mut self, name: &Name, cause: Cause) {
        let marked = self.to_review.entry(name.clone()).or_insert(cause);
        *marked = cause.max(*marked);
    }

    /// Something has been heard or registered under a name on this link.
    pub fn touch(&mut self, name: &Name) {
        if self.offers.contains_key(name) {
            self.mark(name, Cause::Change);
        }
    }

    pub fn touch_all(&mut self) {
        self.offers.keys().cloned().collect::<Vec<_>>().iter().for_each(|name| self.mark(name, Cause::Change));
    }

    pub fn take_news(&mut self, from: LinkId, name: &Name, news: News, now: Time) {
        let is_origin = self.offers.get(name).is_some_and(|offer| offer.origin.link == from);
        self.mark(name, if news == News::Left && is_origin { Cause::OwnerLeft } else { Cause::Change });
        if news == News::Arrived {
            self.doubt_owner(name, Duration::ZERO, now);
        }
    }

    /// Has the owners of a name and of its host show that they are still here, unless they have within `age`.
    pub fn doubt_owner(&mut self, name: &Name, age: Duration, now: Time) {
        let host = self.offers.get(name).and_then(|offer| offer.origin.host.clone());
        for name in host.iter().chain([name]) {
            let is_doubtful = |owner: Owner| owner.heard + age <= now || owner.address.is_none();
            if self
                .offers
                .get(name)
                .is_some_and(|offer| offer.inquiry.is_none() && offer.owner.is_some_and(is_doubtful))
            {
                // It may well be answering the very question that made us wonder.
                self.inquire(name, PATIENT, now + Duration::from_millis(250), now);
            }
        }
    }

    pub fn note_question(&mut self, name: &Name, now: Time) {
        self.doubt_owner(name, FRESH, now);
    }

    /// Somebody here is probing for a name. It is theirs unless they turn out not to use it.
    pub fn yield_to_probe(&mut self, name: &Name, prober: std::net::IpAddr, now: Time) {
        if let Some(offer) = self.offers.get_mut(name) {
            offer.owner = Some(Owner { address: Some(prober), heard: now });
            self.inquire(name, PATIENT, now + Duration::from_millis(1500), now);
            self.mark(name, Cause::Change);
        }
    }

    fn inquire(&mut self, name: &Name, waits: &'static [u64], start: Time, now: Time) {
        if let Some(offer) = self.offers.get_mut(name) {
            offer.inquiry = Some(waits);
            offer.heard_until = offer.heard_until.max(now - JUST_SPOKEN);
            self.steps.set(name, start);
        }
    }

    pub fn handle_timeout(&mut self, sources: &Map<LinkId, Source>, links: &mut Links) {
        while let Some(link) = links.mdns.get_mut(&self.link)
            && let Some(name) = self.steps.pop_due(links.now)
        {
            self.step(&name, link, links.now);
        }
        self.review_marked(sources, links);
    }

    fn step(&mut self, name: &Name, link: &mut mdns::Link, now: Time) {
        let Some(offer) = self.offers.get_mut(name) else { return };
        // Not ANY, to which python-zeroconf gives no address.
        let types: &[Type] = if Shape::of(name) == Shape::Host { &[Type::A, Type::AAAA] } else { &[Type::SRV] };
        match offer.inquiry.and_then(<[u64]>::split_first) {
            _ if types.iter().any(|rtype| link.querier.is_queued(name, *rtype)) => {
                self.steps.set(name, now + Duration::from_millis(QUICK[0]));
            }
            Some((wait, rest)) => {
                types.iter().for_each(|rtype| link.querier.ask_once(name, *rtype, Replies::Multicast));
                offer.inquiry = Some(rest);
                self.steps.set(name, now + Duration::from_millis(*wait));
            }
            None => self.mark(name, Cause::Change),
        }
    }

    pub fn review_marked(&mut self, sources: &Map<LinkId, Source>, links: &mut Links) {
        let choice = Choice { sources, destination: self.link };
        while !self.to_review.is_empty() {
            let mut marked = std::mem::take(&mut self.to_review);
            // An instance depends on its host's verdict.
            marked.sort_by_cached_key(|name, _| Shape::of(name) != Shape::Host);
            for (name, cause) in marked {
                let before = self.standing(&name, links);
                self.review(&name, cause, choice, links);
                let after = self.standing(&name, links);
                let members = sources.values().flat_map(|source| source.catalog.members(&name)).map(Entry::name);
                if before != after {
                    let hosts = [before, after].into_iter().filter_map(|standing| standing?.host);
                    members.cloned().chain(hosts).chain(companions(&name)).for_each(|it| self.mark(&it, Cause::Change));
                } else {
                    // They may have been waiting for their host to be confirmed.
                    let is_waiting =
                        |it: &&Name| self.offers.get(*it).is_some_and(|offer| offer.told.is_none() && offer.is_free());
                    let waiting: Vec<&Name> = members.filter(is_waiting).collect();
                    waiting.into_iter().for_each(|it| self.mark(it, Cause::Change));
                }
            }
        }
    }

    fn standing(&self, name: &Name, links: &Links) -> Option<Standing> {
        let offer = self.offers.get(name)?;
        Some(Standing {
            is_listed: links.mdns.get(&self.link).is_some_and(|link| link.responder.is_standing_in(name)),
            is_taken: offer.owner.is_some(),
            is_in_question: offer.inquiry.is_some(),
            from: offer.origin.link,
            host: offer.origin.host.clone(),
        })
    }

    fn review(&mut self, name: &Name, cause: Cause, choice: Choice, links: &mut Links) {
        let (winner, now) = (choice.winner(name), links.now);
        let is_new = !self.offers.contains_key(name);
        if let Some((source, entry)) = winner {
            let lowest_address = source.catalog.host_of(entry).unwrap_or(entry).lowest_address();
            let origin = Origin { link: source.link, host: entry.host.clone(), lowest_address };
            let blank = || Offer {
                origin: origin.clone(),
                owner: None,
                inquiry: None,
                heard_until: Time::LONG_AGO,
                told: None,
            };
            self.offers.entry(name.clone()).or_insert_with(blank).origin = origin.clone();
            if choice.candidates(name).nth(1).is_some() && !entry.is_whole(now) {
                self.to_check.insert((source.link, name.clone()));
            }
        }
        let has_asked = self.offers.get(name).is_some_and(|it| it.inquiry.is_some()) && self.steps.get(name).is_none();
        let voice = self.listen(name, has_asked, links);
        let Some(link) = links.mdns.get_mut(&self.link).filter(|_| self.offers.contains_key(name)) else { return };
        if let Some(Voice::Owner(owner)) = voice
            && let Some(told) = self.offers[name].told.take()
            && owner.address.is_some()
        {
            link.responder.say_goodbye(outdated(&told, &link.cache));
        }
        if is_new {
            self.inquire(name, if self.offers[name].owner.is_some() { PATIENT } else { QUICK }, now, now);
        }

        let relatives = winner.map(|(source, entry)| self.weigh_relatives(choice, source, entry));
        if let Some((source, entry)) = winner.filter(|_| relatives == Some(Relatives::Free) && self.is_free(name)) {
            let stale =
                [entry].into_iter().chain(source.catalog.host_of(entry)).filter(|it| it.freshness.fresh_until <= now);
            if link.responder.is_standing_in(name) || stale.clone().next().is_none() {
                link.stand_in(entry.claim.clone(), entry.freshness.clone(), links.own_name, now);
                self.offers[name].told = Some(entry.claim.clone());
            } else {
                self.to_check.extend(stale.map(|entry| (source.link, entry.name().clone())));
            }
            return;
        }

        link.responder.stand_down(name, now);
        let offer = &mut self.offers[name];
        let is_over = has_asked || (cause == Cause::OwnerLeft && winner.is_none() && offer.owner.is_none());
        let may_return = relatives == Some(Relatives::Undecided);
        if let Some(told) = offer.told.take_if(|_| is_over && !may_return) {
            if voice.is_none() || cause == Cause::OwnerLeft {
                link.responder.say_goodbye(told.pointers.iter().chain(&told.records));
            }
        } else if offer.told.is_some() && offer.inquiry.is_none() && !may_return {
            let is_host_taken = offer.origin.host.clone().is_some_and(|host| self.owner_of(&host).is_some());
            self.inquire(name, if is_host_taken { PATIENT } else { QUICK }, now, now);
        }
        if winner.is_none() && self.offers[name].told.is_none() {
            self.offers.swap_remove(name);
            self.steps.cancel(name);
        }
    }

    /// Brings an offer's owner up to date with what this link has said. `has_asked` ends its inquiry.
    fn listen(&mut self, name: &Name, has_asked: bool, links: &Links) -> Option<Voice> {
        let (link, offer, now) = (links.mdns.get(&self.link)?, self.offers.get(name)?, links.now);
        let is_host_taken = offer.origin.host.as_ref().is_some_and(|host| self.owner_of(host).is_some());
        let voices = Voices { site: links.site, link: self.link, cache: &link.cache, origin: &offer.origin };
        let has_left = offer.owner.is_some() && voices.has_said_goodbye(name);
        let voice = match link.responder.owns(name) {
            true => Some(Voice::Owner(Owner { address: None, heard: now })),
            false => voices.of(name, offer.heard_until, is_host_taken).filter(|_| !has_left),
        };
        let offer = &mut self.offers[name];
        match voice {
            Some(Voice::Owner(owner)) => {
                (offer.owner, offer.inquiry, offer.heard_until) = (Some(owner), None, owner.heard);
                self.steps.cancel(name);
            }
            _ if has_asked => (offer.owner, offer.inquiry) = (None, None),
            _ if has_left && offer.inquiry.is_none() => {
                offer.heard_until = now;
                self.inquire(name, QUICK, now + JUST_SPOKEN, now);
            }
            _ => {}
        }
        voice
    }

    /// An instance needs its host, and a host an instance, so that neither crosses alone.
    fn weigh_relatives(&self, choice: Choice, source: &Source, entry: &Entry) -> Relatives {
        let weigh = |name: &Name| match self.offers.get(name) {
            Some(offer) if offer.is_free() => Relatives::Free,
            Some(offer) if offer.inquiry.is_none() => Relatives::Taken,
            _ => Relatives::Undecided,
        };
        let best = |names: &mut dyn Iterator<Item = &Name>| {
            let mut best = Relatives::Taken;
            names.map(weigh).any(|one| {
                best = best.max(one);
                best == Relatives::Free
            });
            best
        };
        match &entry.host {
            Some(host) => weigh(host),
            None if !entry.is_host() => {
                best(&mut companions(entry.name()).iter().filter(|it| self.offers.contains_key(*it)))
            }
            None if choice.is_named(source, entry.name()) => Relatives::Free,
            None => best(&mut choice.instances_on(source, entry.name()).map(Entry::name)),
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if self.to_review.is_empty() { self.steps.next() } else { Some(Time::LONG_AGO) }
    }
}

/// Whether the names that an offer depends on can be had on this link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Relatives {
    Taken,
    Undecided,
    Free,
}
