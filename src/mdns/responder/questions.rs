//! Choosing what to answer, when, and to whom (RFC 6762 §5.4, §6, §7).

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use super::answers::{Batch, Item, Purpose, negative_record};
use super::{ClaimState, Responder, TYPES, slot};
use crate::base::{Set, Time};
use crate::mdns::claim::link_ttl;
use crate::mdns::outgoing::OneShot;
use crate::mdns::packet::Packet;
use crate::wire::{Name, Question, Record, Shape, Type, edns};

/// One-shot queries that may wait for their replies.
const MAX_ONE_SHOTS: usize = 64;
/// Our answer to our own question comes after the neighbours', which it might otherwise suppress.
const OWN_ANSWER_DELAY: Duration = Duration::from_millis(600);
/// Longer than a partner's random delay, so that we hear its answer and need not repeat it (RFC 6762 §7.4).
const PARTNERS_TURN: Duration = Duration::from_millis(200);

/// A record set that answers a question.
struct Match {
    item: Item,
    multicast_at: Time,
    ttl: u32,
}

impl Responder {
    pub(in crate::mdns) fn handle_query(&mut self, packet: &Packet, on_link: bool, now: Time) {
        let probed = self.handle_probes(packet, now);
        let known = packet.known_answers();
        let source = packet.arrival.source;
        let random_delay = Duration::from_millis(self.random.u64(if packet.is_continued { 400..500 } else { 20..120 }));
        if packet.questions.is_empty() {
            return self.handle_continuation(packet, &known, now + random_delay);
        }

        let is_lone = packet.questions.len() == 1 && !packet.is_continued;
        let mut batches: Vec<Batch> = Vec::new();
        let mut seen = Set::default();
        let mut too_soon = Batch::new(now, None, Purpose::Answer(source.ip()));
        for asked in packet.questions.iter().filter(|asked| seen.insert(&asked.question)) {
            let defends = match probed.get(&asked.question.name) {
                Some(false) => continue,
                verdict => verdict.is_some(),
            };
            let wants_unicast = on_link && (asked.wants_unicast || !packet.arrival.multicast);
            let is_copy = self.recent_questions.age_of(&(&asked.question, !source.is_ipv4()), now).is_some();
            self.recent_questions.insert(&(&asked.question, source.is_ipv4()), now);
            for found in self.matches(&asked.question, defends).filter(|found| !self.is_known(&found.item, &known)) {
                let purpose = if defends { Purpose::Defence } else { Purpose::Answer(source.ip()) };
                // A record that the link has not heard for a while is worth everybody's hearing.
                let is_overdue = now.since(found.multicast_at) > Duration::from_secs((found.ttl / 4).into());
                let is_stand_in = self.stands_in_for(&found.item);
                let unicast = wants_unicast && (defends || is_stand_in || !is_overdue || !packet.arrival.multicast);
                // Another hub may stand in for the same name. The delay lets one of us hear the other, unless by
                // unicast.
                let is_immediate = match is_stand_in {
                    true => unicast && !packet.is_continued,
                    false => defends || (is_lone && matches!(found.item, Item::Set(..))),
                };
                let due = if is_immediate { now } else { now + random_delay };
                let multicast = !unicast || defends;
                let turn = match &found.item {
                    Item::Set(name, _) if defends || !self.is_registered(name) => Duration::ZERO,
                    _ => PARTNERS_TURN * self.partners_ahead,
                };
                for to in [unicast.then_some(Some(source)), multicast.then_some(None)].into_iter().flatten() {
                    let allowed = found.multicast_at + purpose.min_gap();
                    if to.is_none() && !defends && due < allowed {
                        // The requester may not have been listening, unless it has just asked on the other family.
                        if !is_copy {
                            too_soon.due =
                                too_soon.due.max(allowed + due.since(now).min(Duration::from_millis(120)) + turn);
                            too_soon.items.push_back(found.item.clone());
                        }
                        continue;
                    }
                    let due = if to.is_none() { due.max(allowed) + turn } else { due };
                    let at =
                        batches.iter().position(|batch| (batch.due, batch.to, batch.purpose) == (due, to, purpose));
                    let at = at.unwrap_or_else(|| {
                        batches.push(Batch::new(due, to, purpose));
                        batches.len() - 1
                    });
                    batches[at].items.push_back(found.item.clone());
                }
            }
        }
        batches.into_iter().for_each(|batch| self.enqueue(batch));
        if packet.is_continued {
            // As a batch it can still be cut down by the known answers that follow.
            return self.enqueue(too_soon);
        }
        for item in too_soon.items {
            if self.deferred.get(&item).is_none() {
                self.deferred.set(&item, too_soon.due);
            }
        }
    }

    pub(super) fn release_deferred(&mut self, now: Time) {
        let mut batch = Batch::new(now, None, Purpose::Answer(Ipv4Addr::UNSPECIFIED.into()));
        batch.items.extend(std::iter::from_fn(|| self.deferred.pop_due(now)));
        self.enqueue(batch);
    }

    /// Our shared records that answer a question.
    pub(in crate::mdns) fn shared_answers(&self, name: &Name, rtype: Type) -> impl Iterator<Item = &Record> + use<'_> {
        self.shared.at(name).map(|(record, _)| record).filter(move |record| rtype.is_answered_by(record.rtype))
    }

    pub(in crate::mdns) fn answer_own_question(&mut self, name: &Name, rtype: Type, now: Time) {
        let items = self.shared_answers(name, rtype).cloned().map(Item::Shared).collect();
        self.enqueue(Batch { items, ..Batch::announcement(now + OWN_ANSWER_DELAY) });
    }

    /// More known answers for a query that said they would follow.
    fn handle_continuation(&mut self, packet: &Packet, known: &Set<&Record>, later: Time) {
        let mut batches = std::mem::take(&mut self.batches);
        for batch in batches.iter_mut().filter(|batch| batch.purpose == Purpose::Answer(packet.arrival.source.ip())) {
            batch.items.retain(|item| !self.is_known(item, known));
            if packet.is_continued {
                batch.due = batch.due.max(later);
            }
        }
        self.batches = batches;
    }

    fn matches<'a>(&'a self, question: &'a Question, defends: bool) -> impl Iterator<Item = Match> + 'a {
        let owned =
            self.names.get(&question.name).filter(|owned| if defends { owned.has_won() } else { owned.is_answering() });
        let unique = owned.into_iter().flat_map(|owned| sets_answering(owned, question.rtype));
        // Of a name that is not ours we know no more than which addresses it lacks.
        let may_deny = !self.is_standing_in(&question.name)
            || (question.rtype.is_address() && Shape::of(&question.name) == Shape::Host);
        let unique = unique.filter(move |found| may_deny || !matches!(found.item, Item::Set(_, Type::NSEC)));
        let shared = self.shared.at(&question.name).filter(|(record, _)| question.rtype.is_answered_by(record.rtype));
        unique.chain(shared.map(|(record, note)| Match {
            item: Item::Shared(record.clone()),
            multicast_at: note.multicast_at,
            ttl: link_ttl(record),
        }))
    }

    /// Whether the requester has all of an item, with at least half of its life left.
    fn is_known(&self, item: &Item, known: &Set<&Record>) -> bool {
        // A stand-in's records go out with whatever life is left to them.
        let least = |ours: &Record| if self.stands_in_for(item) { 1 } else { link_ttl(ours).div_ceil(2) };
        let is_listed = |ours: &Record| known.get(ours).is_some_and(|theirs| theirs.ttl >= least(ours));
        match item {
            _ if known.is_empty() => false,
            Item::Shared(record) => is_listed(record),
            Item::Set(_, Type::NSEC) => false,
            Item::Set(name, rtype) => {
                self.names.get(name).is_some_and(|owned| owned.claim.of_type(*rtype).all(is_listed))
            }
        }
    }

    /// Answers a plain DNS client that has asked the group from a port of its own (§6.7).
    pub(in crate::mdns) fn handle_one_shot_query(&mut self, packet: &Packet, may_get_more: bool, now: Time) {
        let questions: Vec<Question> = packet.questions.iter().map(|asked| asked.question.clone()).collect();
        let size = packet.payload.map_or(512, |payload| payload.clamp(512, edns::SAFE_PAYLOAD)).into();
        let echo: usize = questions.iter().map(|asked| asked.name.first_label().len() + 7).sum();
        if echo > size || self.batches.iter().filter(|batch| batch.one_shot.is_some()).count() >= MAX_ONE_SHOTS {
            return;
        }
        let distinct: Set<&Question> = questions.iter().collect();
        let mut batch = Batch::new(now, Some(packet.arrival.source), Purpose::Answer(packet.arrival.source.ip()));
        batch.items.extend(distinct.into_iter().flat_map(|asked| self.matches(asked, false)).map(|found| found.item));
        // If the replies run out, it is not always the same devices that go missing.
        if !batch.items.is_empty() && batch.items.iter().all(|item| matches!(item, Item::Shared(_))) {
            batch.items.rotate_left(self.random.usize(..batch.items.len()));
        }
        let query = Arc::new(OneShot { id: packet.id, questions, size });
        if may_get_more {
            self.keep_open(&query, packet.arrival.source, now);
        }
        self.enqueue(Batch { one_shot: Some(query), ..batch });
    }
}

/// The record sets at a name of ours that answer a type, or else the NSEC that says there are none.
fn sets_answering(owned: &ClaimState, asked: Type) -> Vec<Match> {
    let found = |rtype: Type, ttl: u32| Match {
        item: Item::Set(owned.claim.name.clone(), rtype),
        multicast_at: slot(rtype).map_or(Time::LONG_AGO, |slot| owned.multicast_at[slot]),
        ttl,
    };
    let firsts = TYPES
        .into_iter()
        .filter(|rtype| asked.is_answered_by(*rtype))
        .filter_map(|rtype| owned.claim.of_type(rtype).next());
    let sets: Vec<Match> = firsts.map(|first| found(first.rtype, link_ttl(first))).collect();
    if sets.is_empty() { vec![found(Type::NSEC, negative_record(&owned.claim).ttl)] } else { sets }
}
