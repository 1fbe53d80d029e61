//! Packing answers, announcements and goodbyes into responses (RFC 6762 §6, §10.1; RFC 6763 §12).

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::{Responder, slot};
use crate::base::{Set, Time};
use crate::mdns::claim::{Claim, link_ttl};
use crate::mdns::outgoing::{Format, OneShot, Outgoing, Transmit, size_after_owner};
use crate::mdns::tsr::{self, TsrStamp};
use crate::wire::{Flags, Name, Record, Section, Type, Unwritten};

/// Past either bound, further questions go unanswered until the queue drains. Requesters retry.
const MAX_BATCHES: usize = 256;
const MAX_QUEUED_ITEMS: usize = 65536;
/// Matter's own resolver reads no more of its SRV records from one packet.
const MATTER_SERVICES_PER_PACKET: usize = 2;
/// The most names that additional records are taken from for one answer.
const LONGEST_CHAIN: usize = 8;
/// What each reply to a one-shot query costs, beyond the first, of a credit of one second.
const FURTHER_REPLY_COST: Duration = Duration::from_millis(4);

/// Something to send. It is looked up when its time comes, so it is never sent stale.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Item {
    /// All records of one type at a name of ours.
    Set(Name, Type),
    Shared(Record),
}

impl Item {
    fn is_matter_service(&self) -> bool {
        let Self::Set(name, Type::SRV) = self else { return false };
        let is_matter = |label: &[u8]| {
            ["_matter", "_matterc", "_matterd"].iter().any(|own| label.eq_ignore_ascii_case(own.as_bytes()))
        };
        name.labels().nth(1).is_some_and(is_matter)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To a question from this address.
    Answer(IpAddr),
    /// Against a probe.
    Defence,
    /// Unasked, so it waits for its turn if the record has just been sent.
    Announcement,
}

impl Purpose {
    /// How soon a record may be multicast again.
    pub fn min_gap(self) -> Duration {
        Duration::from_millis(if self == Self::Defence { 250 } else { 1000 })
    }

    pub fn is_too_soon(self, multicast_at: Time, now: Time) -> bool {
        now < multicast_at + self.min_gap()
    }
}

#[derive(Debug)]
pub(super) struct Batch {
    pub due: Time,
    pub to: Option<SocketAddr>,
    pub purpose: Purpose,
    pub items: VecDeque<Item>,
    pub one_shot: Option<Arc<OneShot>>,
}

impl Batch {
    pub fn new(due: Time, to: Option<SocketAddr>, purpose: Purpose) -> Self {
        Self { due, to, purpose, items: VecDeque::new(), one_shot: None }
    }

    pub fn announcement(due: Time) -> Self {
        Self::new(due, None, Purpose::Announcement)
    }
}

#[derive(Debug)]
pub(super) struct Goodbye {
    pub record: Record,
    pub stamp: Option<TsrStamp>,
}

/// go-libp2p takes a peer from the first packet that has its SRV and an address. If the TXT record is not in that
/// packet, the peer has no addresses to be dialled at until the SRV expires.
pub fn is_libp2p_peer(instance: &Name) -> bool {
    instance.labels().nth(1).is_some_and(|label| label.eq_ignore_ascii_case(b"_p2p"))
}

/// The NSEC that lists a claim's types, and so denies all others (RFC 6762 §6.1).
pub(super) fn negative_record(claim: &Claim) -> Record {
    let ttl = claim.records.iter().map(link_ttl).min().unwrap_or(0).min(120);
    Record::from_types(claim.name.clone(), ttl, &claim.name, claim.records.iter().map(|record| record.rtype))
}

impl Responder {
    pub(super) fn enqueue(&mut self, mut batch: Batch) {
        if batch.items.is_empty() {
            return;
        }
        let queued: usize = self.batches.iter().map(|batch| batch.items.len()).sum();
        if batch.purpose != Purpose::Announcement {
            if self.batches.len() < MAX_BATCHES && queued < MAX_QUEUED_ITEMS {
                self.batches.push(batch);
            }
            return;
        }
        // Announcements that are due at about the same time share packets.
        let is_near = |other: &&mut Batch| {
            other.purpose == Purpose::Announcement
                && other.due.since(batch.due).max(batch.due.since(other.due)).as_millis() <= 20
        };
        match self.batches.iter_mut().find(is_near) {
            _ if queued >= 4 * MAX_QUEUED_ITEMS => {}
            Some(other) => other.items.append(&mut batch.items),
            None => self.batches.push(batch),
        }
    }

    /// What may be sent of an item now, with the TTLs to give.
    fn records_of(&self, item: &Item, is_news: bool, now: Time) -> Vec<Record> {
        let mut records = match item {
            Item::Shared(record) => vec![record.clone()],
            Item::Set(name, rtype) => match self.names.get(name) {
                Some(owned) if *rtype == Type::NSEC => vec![negative_record(&owned.claim)],
                Some(owned) => owned.claim.of_type(*rtype).cloned().collect(),
                None => Vec::new(),
            },
        };
        records.retain_mut(|record| {
            let vouched = self.vouched_ttl_for(record, is_news, now);
            record.ttl = vouched.unwrap_or_else(|| link_ttl(record));
            vouched != Some(0)
        });
        records
    }

    /// What a requester of `item` will want next.
    pub(super) fn extras_for(&self, item: &Item) -> Vec<Item> {
        let mut extras = Vec::new();
        let mut next = match item {
            Item::Shared(record) => record.target(),
            Item::Set(name, Type::SRV | Type::CNAME | Type::A | Type::AAAA) => Some(name.clone()),
            Item::Set(..) => None,
        };
        // A pointer leads to an instance, and that to a host. An alias leads to a host or to another alias.
        for _ in 0..LONGEST_CHAIN {
            let Some(claim) = next.and_then(|name| self.answering(&name)) else { break };
            let has = |rtype: Type| claim.of_type(rtype).next().is_some();
            next = claim.target();
            let types = if has(Type::CNAME) {
                vec![Type::CNAME]
            } else if !has(Type::SRV) {
                [Type::A, Type::AAAA].map(|rtype| if has(rtype) { rtype } else { Type::NSEC }).to_vec()
            } else if matches!(item, Item::Shared(_)) || is_libp2p_peer(&claim.name) {
                vec![Type::SRV, Type::TXT]
            } else {
                Vec::new()
            };
            extras.extend(types.into_iter().map(|rtype| Item::Set(claim.name.clone(), rtype)));
        }
        extras.retain(|extra| extra != item);
        extras
    }

    /// When an item was last multicast, and its stamp, if it is still ours to send.
    fn standing(&mut self, item: &Item, purpose: Purpose) -> Option<(&mut Time, Option<TsrStamp>)> {
        match item {
            Item::Shared(record) => Some((&mut self.shared.get_mut(record)?.1.multicast_at, None)),
            Item::Set(name, rtype) => {
                let owned = self.names.get_mut(name)?;
                let may_speak = if purpose == Purpose::Defence { owned.has_won() } else { owned.is_answering() };
                Some((&mut owned.multicast_at[slot(*rtype).filter(|_| may_speak)?], owned.stamp))
            }
        }
    }

    /// Adds an item if it may be sent. `Ok(Some(time))` means that it may not be multicast until then.
    fn add_item(
        &mut self,
        packet: &mut Outgoing,
        section: Section,
        item: &Item,
        batch: &Batch,
        now: Time,
    ) -> Result<Option<Time>, Unwritten> {
        let records = self.records_of(item, batch.purpose == Purpose::Announcement && section == Section::Answer, now);
        let Some((multicast_at, stamp)) = self.standing(item, batch.purpose).filter(|_| !records.is_empty()) else {
            return Ok(None);
        };
        // An answer is of no use to a client without a cache unless all that follows from it comes along.
        if batch.to.is_none() && section == Section::Answer && batch.purpose.is_too_soon(*multicast_at, now) {
            return Ok(Some(*multicast_at + batch.purpose.min_gap()));
        }
        let with_ttls = records.iter().map(|record| (record, record.ttl));
        packet.add(section, with_ttls, matches!(item, Item::Set(..)), stamp)?;
        if batch.to.is_none() {
            *multicast_at = now;
        }
        Ok(None)
    }

    pub(super) fn next_answers(&mut self, format: Format) -> Option<Transmit> {
        loop {
            let due = self.batches.iter().enumerate().filter(|(_, batch)| batch.due <= format.now);
            // The shortest first, so that a defence does not wait behind a long browse.
            let (at, _) = due.min_by_key(|(_, batch)| batch.items.len())?;
            let mut batch = self.batches.remove(at);
            let mut packet = self.fill(&mut batch, format);
            let to = batch.to;
            if batch.one_shot.is_some()
                && !batch.items.is_empty()
                && (packet.is_empty() || !self.pay_for_reply(format.now))
            {
                packet.writer.add_flags(Flags::TRUNCATED);
                return Some(packet.finish(to));
            }
            if !batch.items.is_empty() {
                self.batches.insert(at.min(self.batches.len()), batch);
            }
            if !packet.is_empty() {
                return Some(packet.finish(to));
            }
        }
    }

    fn pay_for_reply(&mut self, now: Time) -> bool {
        let paid_until = self.further_replies_paid_until.max(now) + FURTHER_REPLY_COST;
        let is_affordable = paid_until <= now + Duration::from_secs(1);
        if is_affordable {
            self.further_replies_paid_until = paid_until;
        }
        is_affordable
    }

    /// Moves as many of a batch's items into one packet as fit with their additional records.
    fn fill(&mut self, batch: &mut Batch, format: Format) -> Outgoing {
        let now = format.now;
        let mut packet = match &batch.one_shot {
            Some(query) => Outgoing::one_shot_reply(query, format),
            None => Outgoing::response(format),
        };
        packet.reserved = if batch.purpose == Purpose::Announcement { 0 } else { format.trailer() };
        let (mut answered, mut extras) = (Set::default(), Set::default());
        let mut matter_services = 0;
        let mut postponed = Batch::announcement(now);
        let mut parked = Batch { one_shot: batch.one_shot.clone(), ..Batch::new(batch.due, batch.to, batch.purpose) };
        let mut has_stand_in = false;
        while let Some(item) = batch.items.pop_front() {
            if answered.contains(&item) {
                continue;
            }
            let is_stand_in = self.stands_in_for(&item);
            if is_stand_in && self.records_of(&item, batch.purpose == Purpose::Announcement, now).is_empty() {
                parked.items.push_back(item);
                continue;
            }
            let is_bare = batch.purpose == Purpose::Announcement && !is_stand_in;
            let mut own_extras = if is_bare { Vec::new() } else { self.extras_for(&item) };
            own_extras.retain(|extra| !extras.contains(extra) && !answered.contains(extra));
            let is_new = |new: &&Item| new.is_matter_service() && !extras.contains(*new);
            let brings = own_extras.iter().chain([&item]).filter(is_new).count();
            // Nobody waits for an announcement, and those of a crowd would take thrice the packets.
            if matter_services + brings > MATTER_SERVICES_PER_PACKET && batch.purpose != Purpose::Announcement {
                batch.items.push_front(item);
                break;
            }
            let records = own_extras.iter().flat_map(|extra| self.records_of(extra, false, now));
            let room = records.map(|record| size_after_owner(&record) + tsr::OPTION_SIZE / 2).sum::<usize>();

            let count = packet.writer.record_count();
            packet.reserved += room;
            match self.add_item(&mut packet, Section::Answer, &item, batch, now) {
                Err(Unwritten::Full) if !packet.is_empty() || batch.one_shot.is_some() => {
                    batch.items.push_front(item);
                    break;
                }
                Ok(_) if packet.writer.record_count() > count => {
                    matter_services += brings;
                    has_stand_in |= is_stand_in;
                    extras.extend(own_extras);
                    answered.insert(item);
                    continue;
                }
                // A stand-in's news that has just been sent, by us or by another hub, need not be sent again.
                Ok(Some(allowed)) if batch.purpose == Purpose::Announcement && !is_stand_in => {
                    postponed.due = postponed.due.max(allowed);
                    postponed.items.push_back(item);
                }
                _ => {}
            }
            packet.reserved -= room;
        }
        packet.reserved = 0;
        if answered.len() == 1 {
            packet.widen();
        }
        if has_stand_in && batch.to.is_none() {
            extras.extend(self.due_marker(now));
        }
        for extra in extras.difference(&answered) {
            // An additional record is a courtesy: one that does not fit is left out.
            let _ = self.add_item(&mut packet, Section::Additional, extra, batch, now);
        }
        postponed.items = postponed.items.into_iter().collect::<Set<_>>().into_iter().collect();
        postponed.due = postponed.due + Duration::from_millis(21);
        self.enqueue(postponed);
        self.park(parked);
        packet
    }

    pub(super) fn next_goodbyes(&mut self, format: Format) -> Option<Transmit> {
        let mut packet = Outgoing::response(format);
        while let Some(goodbye) = self.goodbyes.front() {
            // No flush bit: that would take the rest of the set, or its successor, along.
            let result = packet.add(Section::Answer, [(&goodbye.record, 0)], false, goodbye.stamp);
            if result == Err(Unwritten::Full) && !packet.is_empty() {
                break;
            }
            self.goodbyes.pop_front();
        }
        (!packet.is_empty()).then(|| packet.finish(None))
    }
}
