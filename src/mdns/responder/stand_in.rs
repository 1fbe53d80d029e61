//! Answering for names whose owners are on another link.
//!
//! A stand-in is never probed or defended. It answers only while its owner's word is fresh, with what is
//! left of the owner's TTLs. An answer that comes too late for that is parked until the owner has spoken.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::answers::{Batch, Goodbye, Item, Purpose};
use super::{ClaimState, Farewell, Responder, State, TYPES, slot};
use crate::base::{Map, Time};
use crate::mdns::claim::Claim;
use crate::mdns::outgoing::OneShot;
use crate::mdns::packet::Packet;
use crate::wire::{ENUMERATION, Name, Record, Type};

/// As long as a sleepy owner may take.
const LONGEST_PARKING: Duration = Duration::from_secs(16);
/// Past either bound, the oldest goes.
const MAX_PARKED: usize = 256;
const MAX_OPEN_ONE_SHOTS: usize = 64;
/// The TTL of a type in the list of types is taken from this many of its instances. Going through thousands for each
/// answer would hold up the hub.
const MAX_INSTANCES_FOR_TYPE: usize = 16;
/// How often our own addresses go along with shared records.
const MARKER_GAP: Duration = Duration::from_secs(60);

/// How far a name's owner has vouched for a claim.
#[derive(Clone, Debug)]
pub struct Freshness {
    /// Until when it may be given in answer.
    pub fresh_until: Time,
    /// Until when a change may be announced. An owner announces a new TXT without the records that answers need.
    pub news_until: Time,
    /// When each of the claim's records expires, and then each of its pointers.
    pub expiries: Arc<[Time]>,
    /// Of a host: whether it is known to have no address of the family that the claim lacks.
    pub denies_family: bool,
}

#[derive(Debug, Default)]
pub(super) struct StandIns {
    pub freshness: Map<Name, Freshness>,
    parked: VecDeque<Batch>,
    /// One-shot queries, with their times. Unlike other requesters they would not hear an announcement.
    open_one_shots: VecDeque<(Time, SocketAddr, Arc<OneShot>)>,
    /// When to look at the parked answers again.
    pub wake_at: Option<Time>,
    /// When the news that has gathered goes out.
    news_at: Option<Time>,
    /// Our own name. A reflector gives itself away by carrying its addresses to another link.
    marker: Option<Name>,
}

impl Responder {
    /// Answers for a name that is not ours, and announces what is new about it. `marker` is our own name.
    pub(in crate::mdns) fn stand_in(&mut self, claim: Arc<Claim>, freshness: Freshness, marker: &Name, now: Time) {
        let name = claim.name.clone();
        if self.owns(&name) {
            return;
        }
        self.stand_ins.marker = Some(marker.clone());
        self.stand_ins.freshness.insert(name.clone(), freshness);
        match self.names.get_mut(&name) {
            Some(owned) if Arc::ptr_eq(&owned.claim, &claim) => {}
            Some(owned) => {
                let former = std::mem::replace(&mut owned.claim, claim.clone());
                self.apply_change(&former, &claim, now);
                self.answer_open_one_shots(&claim, Some(&former), now);
            }
            None => {
                let owned =
                    ClaimState { state: State::Reserved, is_published: true, ..ClaimState::new(claim.clone(), None) };
                self.names.insert(name.clone(), owned);
                let start = self.next_news(now);
                self.start_announcing(&name, [true; TYPES.len()], start);
                self.answer_open_one_shots(&claim, None, now);
            }
        }
        if !self.stand_ins.parked.is_empty() && self.stand_ins.wake_at.is_none() {
            self.stand_ins.wake_at = Some(now + Duration::from_millis(self.random.u64(20..120)));
        }
    }

    /// Stops standing in for a name, queued answers included, and says nothing.
    pub fn stand_down(&mut self, name: &Name, now: Time) {
        if self.is_standing_in(name) {
            self.remove(name, Farewell::Silent, None, now);
        }
    }

    /// News waits a moment, to share packets, and so that of two hubs one hears the other first.
    pub(super) fn next_news(&mut self, now: Time) -> Time {
        self.stand_ins.news_at.take_if(|time| *time < now);
        *self.stand_ins.news_at.get_or_insert_with(|| now + Duration::from_millis(self.random.u64(10..60)))
    }

    pub fn is_standing_in(&self, name: &Name) -> bool {
        self.stand_ins.freshness.contains_key(name)
    }

    /// Whether the name is a registration's or the hub's own.
    pub fn owns(&self, name: &Name) -> bool {
        self.names.contains_key(name) && !self.is_standing_in(name)
    }

    /// For a stand-in that is withdrawn. Its type stays in the lists, where the link's own devices may need it.
    pub fn say_goodbye<'a>(&mut self, records: impl Iterator<Item = &'a Record>) {
        let records = records.filter(|record| record.name != *ENUMERATION);
        self.goodbyes.extend(records.map(|record| Goodbye { record: record.clone(), stamp: None }));
    }

    pub(super) fn stands_in_for(&self, item: &Item) -> bool {
        match item {
            Item::Set(name, _) => self.is_standing_in(name),
            Item::Shared(pointer) => self.vouched_ttl(pointer, Time::LONG_AGO).is_some(),
        }
    }

    /// The TTL for a stand-in's record, which is 0 if it may not be sent. `None` for a record of our own.
    pub(in crate::mdns) fn vouched_ttl(&self, record: &Record, now: Time) -> Option<u32> {
        self.vouched_ttl_for(record, false, now)
    }

    pub(super) fn vouched_ttl_for(&self, record: &Record, is_news: bool, now: Time) -> Option<u32> {
        if self.stand_ins.freshness.is_empty() {
            return None;
        }
        let subject = if record.rtype == Type::PTR { record.target()? } else { record.name.clone() };
        if record.name == *ENUMERATION {
            return self.vouched_ttl_of_type(&subject, now);
        }
        let (freshness, claim) = (self.stand_ins.freshness.get(&subject)?, &self.names.get(&subject)?.claim);
        let is_fresh = |name: &Name| self.stand_ins.freshness.get(name).is_some_and(|it| now < it.fresh_until);
        let host = claim.target();
        let expiry = match record.rtype {
            Type::NSEC => freshness.expiries.iter().max().filter(|_| freshness.denies_family),
            _ => claim
                .records
                .iter()
                .chain(&claim.pointers)
                .position(|own| own == record)
                .and_then(|at| freshness.expiries.get(at)),
        };
        let is_vouched = match is_news && record.rtype != Type::PTR {
            true => now < freshness.news_until,
            false => is_fresh(&subject) && host.as_ref().is_none_or(is_fresh),
        };
        let expiry = expiry.filter(|_| is_vouched);
        Some(expiry.map_or(0, |expiry| expiry.since(now).as_millis().div_ceil(1000).min(record.ttl.into()) as u32))
    }

    /// A type is listed for as long as one of its instances is vouched for. It counts as ours if an instance is.
    fn vouched_ttl_of_type(&self, service_type: &Name, now: Time) -> Option<u32> {
        let ttls = self.shared.at(service_type).map(|(pointer, _)| self.vouched_ttl(pointer, now));
        let mut longest = 0;
        for ttl in ttls.filter(|ttl| *ttl != Some(0)).take(MAX_INSTANCES_FOR_TYPE) {
            longest = longest.max(ttl?);
        }
        Some(longest)
    }

    /// Counts what another hub has multicast for our stand-ins as sent.
    pub(super) fn note_copies(&mut self, packet: &Packet, now: Time) {
        let records = packet.records.iter().map(|heard| &heard.record);
        for record in records.filter(|record| packet.arrival.multicast && record.ttl > 0) {
            if self.is_standing_in(&record.name)
                && let Some(owned) = self.names.get_mut(&record.name)
                && let Some(slot) = slot(record.rtype)
                && (record.rtype == Type::NSEC || owned.claim.records.contains(record))
            {
                owned.multicast_at[slot] = now;
            }
        }
    }

    pub(super) fn park(&mut self, batch: Batch) {
        let parked = &mut self.stand_ins.parked;
        if !batch.items.is_empty() {
            if parked.len() == MAX_PARKED {
                parked.pop_front();
            }
            parked.push_back(batch);
        }
    }

    pub(super) fn wake_parked(&mut self, now: Time) {
        if self.stand_ins.wake_at.take_if(|time| *time <= now).is_some() {
            // Each is still due at the time when it was first to go.
            let parked = std::mem::take(&mut self.stand_ins.parked);
            parked.into_iter().filter(|batch| now < batch.due + LONGEST_PARKING).for_each(|batch| self.enqueue(batch));
        }
    }

    pub(super) fn keep_open(&mut self, query: &Arc<OneShot>, source: SocketAddr, now: Time) {
        let open = &mut self.stand_ins.open_one_shots;
        if open.len() == MAX_OPEN_ONE_SHOTS {
            open.pop_front();
        }
        open.push_back((now, source, query.clone()));
    }

    fn answer_open_one_shots(&mut self, claim: &Claim, former: Option<&Claim>, now: Time) {
        self.stand_ins.open_one_shots.retain(|(asked, ..)| now < *asked + Duration::from_secs(3));
        let is_new =
            |record: &&Record| former.is_none_or(|old| !old.records.contains(record) && !old.pointers.contains(record));
        for (_, source, query) in self.stand_ins.open_one_shots.clone() {
            let is_asked = |record: &&Record| {
                query
                    .questions
                    .iter()
                    .any(|asked| asked.name == record.name && asked.rtype.is_answered_by(record.rtype))
            };
            let sets = claim.records.iter().filter(is_new).filter(is_asked);
            let pointers = claim.pointers.iter().filter(is_new).filter(is_asked).cloned().map(Item::Shared);
            let items = sets.map(|record| Item::Set(record.name.clone(), record.rtype)).chain(pointers).collect();
            self.park(Batch {
                items,
                one_shot: Some(query),
                ..Batch::new(now, Some(source), Purpose::Answer(source.ip()))
            });
        }
    }

    /// Our own addresses, unless the link has heard them lately.
    pub(super) fn due_marker(&self, now: Time) -> Vec<Item> {
        let Some(owned) = self.stand_ins.marker.as_ref().and_then(|name| self.names.get(name)) else {
            return Vec::new();
        };
        let is_due = |rtype: &Type| slot(*rtype).is_some_and(|slot| owned.multicast_at[slot] + MARKER_GAP < now);
        [Type::A, Type::AAAA]
            .into_iter()
            .filter(is_due)
            .map(|rtype| Item::Set(owned.claim.name.clone(), rtype))
            .collect()
    }

    /// Has a reflector that was seen on this link show itself on the others.
    pub fn send_marker(&mut self, marker: &Name, now: Time) {
        self.stand_ins.marker = Some(marker.clone());
        self.enqueue(Batch { items: self.due_marker(now).into(), ..Batch::announcement(now) });
    }
}
