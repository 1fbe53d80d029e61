//! Publishing names on the link (RFC 6762 §6 to §9).
//!
//! A name is probed, to learn whether anyone else has it; announced; answered for; and at last
//! withdrawn with a goodbye. `probing` holds the first two steps, `conflict` weighs what others say
//! about our names, `questions` chooses answers and `answers` sends them. `stand_in` has the few
//! rules that differ for the names that we answer for on behalf of another link's devices.

mod answers;
mod conflict;
mod probing;
mod questions;
mod stand_in;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::claim::{Claim, contains_exactly};
use super::outgoing::{Format, Transmit};
use super::shared::SharedRecords;
use super::tsr::TsrStamp;
use crate::base::{Map, Recent, Time, Timers};
use crate::wire::{Name, Record, Type};
pub use answers::is_libp2p_peer;
use answers::{Batch, Goodbye, Item};
pub use stand_in::Freshness;
use stand_in::StandIns;

/// The types that a claim can have, and NSEC for those that it lacks.
const TYPES: [Type; 8] = [Type::A, Type::AAAA, Type::SRV, Type::TXT, Type::KEY, Type::NULL, Type::NSEC, Type::CNAME];
/// An alias has no other records, so its CNAME takes the SRV's slot, and the other claims need no room for it.
const SLOTS: usize = TYPES.len() - 1;

/// Where a claim keeps the time at which its records of a type were last multicast.
fn slot(rtype: Type) -> Option<usize> {
    let rtype = if rtype == Type::CNAME { Type::SRV } else { rtype };
    TYPES.iter().position(|known| *known == rtype)
}

/// Who else uses a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rival {
    pub address: IpAddr,
    /// Whether it showed a key, which makes it a registrar that speaks for another device.
    pub has_key: bool,
    /// How long its records hold.
    pub ttl: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Probing has shown the name to be free.
    Won(Name),
    /// The same, of a name that was lost before.
    Regained(Name),
    /// Somebody else has the name. A published claim is probed again later.
    Lost(Name, Rival),
    /// The same device has since registered with the proxy at this address. The name is withdrawn.
    Superseded(Name, IpAddr),
    /// A claim of our own has taken the place of a stand-in.
    Displaced(Name),
    /// A claim of our own has been withdrawn, so a stand-in could take its place.
    Released(Name),
}

/// Whether withdrawn records get a goodbye. They must not if another proxy now publishes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Farewell {
    Goodbye,
    Silent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Probing {
        sent: u8,
    },
    /// Probed and defended, but not to be announced until it is published.
    Reserved,
    /// `sets` marks, in the order of [`TYPES`], the record sets that are news.
    Announcing {
        sent: u8,
        sets: [bool; TYPES.len()],
    },
    Established,
    Lost,
}

#[derive(Debug)]
struct ClaimState {
    claim: Arc<Claim>,
    stamp: Option<TsrStamp>,
    state: State,
    is_published: bool,
    /// Whether the link has heard it, so that its pointers are among our shared records.
    is_listed: bool,
    /// When each record set was last multicast, by slot.
    multicast_at: [Time; SLOTS],
    /// Runs ahead of the clock as changes are announced, to hold them to ten a minute.
    changes_paid_until: Time,
    dispute: Option<Box<Dispute>>,
}

/// What only a name that others also use needs.
#[derive(Debug, Default)]
struct Dispute {
    /// Other proxies, by address family, that have shown this device's key.
    twins: [Option<IpAddr>; 2],
    /// Has answered our probe, and wins unless it shows the key in a moment.
    suspect: Option<Rival>,
    /// Since when this round of probing has been put off by lost tie-breaks.
    deferred_since: Option<Time>,
    /// Lost rounds of probing since the last that was won.
    losses: u32,
    /// Until when a twin's announcement means that the device has moved to it.
    successor_until: Option<Time>,
}

impl Dispute {
    fn note_twin(&mut self, address: IpAddr) {
        self.twins[usize::from(address.is_ipv6())] = Some(address);
    }
}

impl ClaimState {
    fn new(claim: Arc<Claim>, stamp: Option<TsrStamp>) -> Self {
        Self {
            claim,
            stamp,
            state: State::Probing { sent: 0 },
            is_published: false,
            is_listed: false,
            multicast_at: [Time::LONG_AGO; SLOTS],
            changes_paid_until: Time::LONG_AGO,
            dispute: None,
        }
    }

    fn is_answering(&self) -> bool {
        matches!(self.state, State::Announcing { .. } | State::Established)
    }

    fn has_won(&self) -> bool {
        self.is_answering() || self.state == State::Reserved
    }
}

#[derive(Debug)]
struct SharedNote {
    multicast_at: Time,
    announcements: u8,
}

impl Default for SharedNote {
    fn default() -> Self {
        Self { multicast_at: Time::LONG_AGO, announcements: 0 }
    }
}

#[derive(Debug)]
pub struct Responder {
    /// How many partners on the link get to answer before we do.
    pub partners_ahead: u32,
    names: Map<Name, ClaimState>,
    shared: SharedRecords<SharedNote>,
    stand_ins: StandIns,
    /// Each name's next step.
    steps: Timers<Name>,
    /// When the names that are waiting to be probed will start, together, to share packets.
    next_cohort: Time,
    due_probes: VecDeque<Name>,
    batches: Vec<Batch>,
    goodbyes: VecDeque<Goodbye>,
    /// Answers that wait until they may be multicast again.
    deferred: Timers<Item>,
    /// The questions of the last moment, each with whether it came by IPv4.
    recent_questions: Recent,
    /// Runs ahead of the clock as one-shot queries get further replies, to bound those.
    further_replies_paid_until: Time,
    /// Records that we have stopped publishing, which a reflector may yet bring back.
    retired: Recent,
    /// When the last few conflicts were.
    conflicts: VecDeque<Time>,
    storm_until: Time,
    hears_unicast: bool,
    unicast_expected_until: Time,
    events: VecDeque<Event>,
    random: fastrand::Rng,
}

impl Responder {
    pub(super) fn new(hears_unicast: bool, seed: u64) -> Self {
        Self {
            partners_ahead: 0,
            names: Map::default(),
            shared: SharedRecords::default(),
            stand_ins: StandIns::default(),
            steps: Timers::default(),
            next_cohort: Time::LONG_AGO,
            due_probes: VecDeque::new(),
            batches: Vec::new(),
            goodbyes: VecDeque::new(),
            deferred: Timers::default(),
            recent_questions: Recent::new(256, Duration::from_millis(100)),
            further_replies_paid_until: Time::LONG_AGO,
            retired: Recent::new(4096, Duration::from_secs(60)),
            conflicts: VecDeque::new(),
            storm_until: Time::LONG_AGO,
            hears_unicast,
            unicast_expected_until: Time::LONG_AGO,
            events: VecDeque::new(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Probes a new name without announcing it. It ends in an [`Event`].
    pub fn reserve(&mut self, claim: Arc<Claim>, stamp: Option<TsrStamp>, now: Time) {
        let name = claim.name.clone();
        if self.is_standing_in(&name) {
            self.stand_down(&name, now);
            self.events.push_back(Event::Displaced(name.clone()));
        }
        if self.names.contains_key(&name) {
            return;
        }
        self.names.insert(name.clone(), ClaimState::new(claim, stamp));
        // A name without a key is our own, which renames itself and so could go on for ever.
        self.start_probing(&name, stamp.is_none(), now);
    }

    /// Makes the claim what the link sees of its name: probes if that is new, and announces what differs.
    pub(super) fn publish(&mut self, claim: Arc<Claim>, stamp: Option<TsrStamp>, now: Time) {
        let name = claim.name.clone();
        self.reserve(claim.clone(), stamp, now);
        let Some(owned) = self.names.get_mut(&name) else { return };
        let is_renewed = std::mem::replace(&mut owned.stamp, stamp) != stamp;
        let former = std::mem::replace(&mut owned.claim, claim.clone());
        owned.is_published = true;
        let state = owned.state;
        if !Arc::ptr_eq(&former, &claim) && !former.is_identical(&claim) {
            self.apply_change(&former, &claim, now);
        }
        match state {
            State::Reserved => self.start_announcing(&name, [true; TYPES.len()], now),
            State::Lost if is_renewed => self.start_probing(&name, true, now),
            _ => {}
        }
    }

    fn apply_change(&mut self, former: &Claim, claim: &Claim, now: Time) {
        self.retire(former, now);
        let Some(owned) = self.names.get(&claim.name).filter(|owned| owned.is_listed) else { return };
        // A set that is replaced flushes the old one from caches. One that is gone cannot.
        let gone = former.records.iter().filter(|record| claim.of_type(record.rtype).next().is_none());
        self.goodbyes.extend(gone.map(|record| Goodbye { record: record.clone(), stamp: owned.stamp }));
        claim.pointers.iter().for_each(|pointer| self.shared.hold(pointer));
        self.release_pointers(former, Farewell::Goodbye);

        let differs =
            |a: &Claim, b: &Claim, rtype| a.of_type(rtype).any(|record| !contains_exactly(&b.records, record));
        let changed_sets = TYPES.map(|rtype| differs(former, claim, rtype) || differs(claim, former, rtype));
        self.announce_news(&claim.name, changed_sets, now);
    }

    /// Announces all of a name's records again, because its device has woken or caches have been told to drop them.
    pub fn reannounce(&mut self, name: &Name, now: Time) {
        let Some(owned) = self.names.get(name).filter(|owned| owned.is_answering()) else { return };
        for pointer in &owned.claim.pointers {
            if let Some((_, note)) = self.shared.get_mut(pointer) {
                *note = SharedNote::default();
            }
        }
        self.announce_news(name, [true; TYPES.len()], now);
    }

    /// Has some of a name's record sets announced, as soon as the limit on its announcements allows.
    fn announce_news(&mut self, name: &Name, mut sets: [bool; TYPES.len()], now: Time) {
        // A stand-in's owner has its own limit to keep, and its link's browsers have already seen the change.
        let (soonest, cost) = match self.is_standing_in(name) {
            true => (self.next_news(now), Duration::from_secs(1)),
            false => (now, Duration::from_secs(12)),
        };
        let Some(owned) = self.names.get_mut(name) else { return };
        for (position, is_news) in sets.iter_mut().enumerate() {
            if *is_news && let Some(slot) = slot(TYPES[position]) {
                owned.multicast_at[slot] = Time::LONG_AGO;
            }
            *is_news |= matches!(owned.state, State::Announcing { sets, .. } if sets[position]);
        }

        let mut start = soonest.max(owned.changes_paid_until - cost * 2);
        if matches!(owned.state, State::Announcing { sent: 0, .. }) {
            // The news joins an announcement that has been paid for, and has yet to go out.
            start = self.steps.get(name).unwrap_or(start);
        } else {
            owned.changes_paid_until = owned.changes_paid_until.max(now) + cost;
        }
        if owned.is_answering() {
            self.start_announcing(name, sets, start);
        }
    }

    /// Stops publishing or reserving a name of our own. A goodbye bears `stamp`, if given, in place of the claim's.
    pub fn withdraw(&mut self, name: &Name, farewell: Farewell, stamp: Option<TsrStamp>, now: Time) {
        if self.owns(name) {
            self.remove(name, farewell, stamp, now);
            self.events.push_back(Event::Released(name.clone()));
        }
    }

    fn remove(&mut self, name: &Name, farewell: Farewell, stamp: Option<TsrStamp>, now: Time) {
        self.stand_ins.freshness.swap_remove(name);
        let Some(owned) = self.names.swap_remove(name) else { return };
        self.steps.cancel(name);
        self.retire(&owned.claim, now);
        if owned.is_listed {
            self.release_pointers(&owned.claim, farewell);
            if farewell == Farewell::Goodbye {
                let stamp = stamp.or(owned.stamp);
                self.goodbyes
                    .extend(owned.claim.records.iter().map(|record| Goodbye { record: record.clone(), stamp }));
            }
        }
    }

    /// Says goodbye for everything published, also for what an earlier run announced and this one
    /// is still probing.
    pub fn withdraw_all(&mut self, now: Time) {
        let names: Vec<Name> = self.names.keys().cloned().collect();
        for name in &names {
            if self.names[name].is_published && !self.is_contested(name) {
                self.list(name);
            }
        }
        for name in &names {
            self.remove(name, Farewell::Goodbye, None, now);
        }
    }

    fn list(&mut self, name: &Name) {
        if let Some(owned) = self.names.get_mut(name).filter(|owned| !owned.is_listed) {
            owned.is_listed = true;
            owned.claim.pointers.iter().for_each(|pointer| self.shared.hold(pointer));
        }
    }

    fn release_pointers(&mut self, claim: &Claim, farewell: Farewell) {
        for pointer in &claim.pointers {
            if self.shared.release(pointer) && farewell == Farewell::Goodbye {
                self.goodbyes.push_back(Goodbye { record: pointer.clone(), stamp: None });
            }
        }
    }

    fn retire(&mut self, claim: &Claim, now: Time) {
        claim.records.iter().chain(&claim.elsewhere).for_each(|record| self.retired.insert(record, now));
    }

    pub fn has_goodbyes(&self) -> bool {
        !self.goodbyes.is_empty()
    }

    pub fn is_probing(&self, name: &Name) -> bool {
        self.names.get(name).is_some_and(|owned| matches!(owned.state, State::Probing { .. }))
    }

    /// Whether the name was lost to a rival and has not been won back.
    pub fn is_contested(&self, name: &Name) -> bool {
        self.names.get(name).and_then(|owned| owned.dispute.as_ref()).is_some_and(|dispute| dispute.losses > 0)
    }

    pub fn contested(&self) -> impl Iterator<Item = &Name> {
        self.names
            .iter()
            .filter(|(name, owned)| owned.dispute.is_some() && self.is_contested(name))
            .map(|(name, _)| name)
    }

    /// What a question for the name is answered from, unless it gets no answer.
    pub fn answering(&self, name: &Name) -> Option<&Claim> {
        self.names.get(name).filter(|owned| owned.is_answering()).map(|owned| &*owned.claim)
    }

    /// Whether a record heard on the link is about something that we publish ourselves.
    pub(super) fn speaks_for(&self, record: &Record) -> bool {
        let points_to_us =
            || record.rtype == Type::PTR && record.target().is_some_and(|target| self.is_listed(&target));
        match self.names.get(&record.name) {
            // Anything else under a stand-in's name may be its owner's, who has to be heard.
            Some(owned) if self.is_standing_in(&record.name) => owned.claim.records.contains(record),
            owned => owned.is_some_and(|owned| owned.is_listed) || points_to_us(),
        }
    }

    pub(super) fn is_registered(&self, name: &Name) -> bool {
        self.names.get(name).is_some_and(|owned| owned.stamp.is_some())
    }

    /// Whether we have instances of a service type.
    pub(super) fn lists_type(&self, service_type: &Name) -> bool {
        self.shared.at(service_type).next().is_some()
    }

    pub fn is_listed(&self, name: &Name) -> bool {
        self.names.get(name).is_some_and(|owned| owned.is_listed)
    }

    pub(super) fn expects_unicast(&self, now: Time) -> bool {
        now <= self.unicast_expected_until
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(super) fn poll_transmit(&mut self, format: Format) -> Option<Transmit> {
        // Goodbyes go before answers, so that a record withdrawn and published again ends up present.
        self.next_goodbyes(format).or_else(|| self.next_answers(format)).or_else(|| self.next_probes(format))
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        let is_idle = self.goodbyes.is_empty() && self.due_probes.is_empty() && self.events.is_empty();
        if !is_idle {
            return Some(Time::LONG_AGO);
        }
        let timers = [self.steps.next(), self.deferred.next(), self.stand_ins.wake_at];
        self.batches.iter().map(|batch| batch.due).chain(timers.into_iter().flatten()).min()
    }
}
