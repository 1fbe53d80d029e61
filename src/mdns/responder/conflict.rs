//! Weighing what others say about our names (RFC 6762 §8.2, §9; draft-ietf-dnssd-tsr §3.5).
//!
//! A false conflict takes a working device off the network, so three kinds of speaker are told
//! apart from a real rival: our own echo, another proxy for the same device, and anyone whose
//! records are the same as ours.

use std::cmp::Ordering;
use std::time::Duration;

use super::answers::{Batch, Item, negative_record};
use super::{ClaimState, Event, Farewell, Responder, Rival, State, slot};
use crate::base::{Map, Set, Time};
use crate::mdns::claim::link_ttl;
use crate::mdns::packet::Packet;
use crate::wire::{Name, Record, Section, Type, sig0};

/// How long after a twin's probe its announcement may come.
const SUCCESSION_TIME: Duration = Duration::from_secs(5);
const TIE_BREAK_WAIT: Duration = Duration::from_secs(1);
const LONGEST_DEFERRAL: Duration = Duration::from_secs(8);
/// What a partner says goodbye to is rescued only if its removal has not reached us by then. Caches wait a second.
const REPLICATION_TIME: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Speaker {
    /// Says nothing that we do not.
    Agreeing,
    /// Holds the same key. The order is that of its data against ours, if it tells the age.
    Twin(Option<Ordering>),
    /// Holds the same key, and settles any difference with us by replication.
    Partner,
    Stranger,
}

/// What one packet says about one of our names.
struct Statement<'a> {
    speaker: Speaker,
    records: Vec<&'a Record>,
    /// Those of `records` that are not, and were not lately, ours.
    foreign: Vec<&'a Record>,
    shows_key: bool,
}

impl Statement<'_> {
    fn rival(&self, packet: &Packet) -> Rival {
        let ttl = self.records.iter().map(|record| record.ttl).max().unwrap_or(0);
        Rival { address: packet.arrival.source.ip(), has_key: self.shows_key, ttl }
    }
}

impl Responder {
    fn statements<'a>(
        &self,
        packet: &'a Packet,
        records: impl Iterator<Item = &'a Record>,
        now: Time,
    ) -> Vec<(Name, Statement<'a>)> {
        let mut by_name: Map<&Name, Vec<&Record>> = Map::default();
        for record in records.filter(|record| record.rtype != Type::NSEC && self.owns(&record.name)) {
            by_name.entry(&record.name).or_default().push(record);
        }
        let weigh = |(name, records): (&Name, _)| (name.clone(), self.weigh(&self.names[name], records, packet, now));
        by_name.into_iter().map(weigh).collect()
    }

    fn weigh<'a>(&self, owned: &ClaimState, records: Vec<&'a Record>, packet: &Packet, now: Time) -> Statement<'a> {
        let claim = &owned.claim;
        let key = records.iter().find(|record| record.rtype == Type::KEY).map(|key| sig0::public_key(&key.data));
        let is_ours = |record: &Record| {
            (record.rtype == Type::KEY && key == claim.public_key())
                || claim.records.contains(record)
                || claim.elsewhere.contains(record)
                || (record.rtype != Type::KEY && self.retired.age_of(record, now).is_some())
        };
        let is_goodbye = |record: &Record| packet.is_response && record.ttl == 0;
        let foreign: Vec<&Record> =
            records.iter().copied().filter(|record| !is_ours(record) && !is_goodbye(record)).collect();

        let source = Some(packet.arrival.source.ip());
        let stamp = packet.stamps.get(&claim.name);
        let are_we_probing = packet.is_response && !owned.has_won();
        let order = stamp.zip(owned.stamp).map(|(theirs, ours)| theirs.compare_with_ours(ours, are_we_probing, now));
        let speaker = match (order, key) {
            (_, Some(_)) if foreign.iter().any(|record| record.rtype == Type::KEY) => Speaker::Stranger,
            (Some(Some(_)), _) if packet.is_from_partner => Speaker::Partner,
            (Some(Some(order)), _) => Speaker::Twin(Some(order)),
            (Some(None), _) if !records.iter().all(|record| is_goodbye(record)) => Speaker::Stranger,
            (None, Some(_)) if key == claim.public_key() => Speaker::Twin(None),
            _ if foreign.is_empty() => Speaker::Agreeing,
            _ if owned.dispute.as_ref().is_some_and(|dispute| dispute.twins.contains(&source)) => Speaker::Twin(None),
            _ => Speaker::Stranger,
        };
        Statement { speaker, records, foreign, shows_key: key.is_some() || stamp.is_some() }
    }

    pub(in crate::mdns) fn handle_response(&mut self, packet: &Packet, now: Time) {
        let mut corrections = Batch::announcement(now);
        for (name, statement) in self.statements(packet, packet.records.iter().map(|heard| &heard.record), now) {
            match statement.speaker {
                Speaker::Twin(Some(Ordering::Greater)) => self.yield_to(&name, packet, now),
                Speaker::Twin(None | Some(Ordering::Equal)) if self.is_successor(&name, &statement, now) => {
                    self.yield_to(&name, packet, now)
                }
                // Hearing our newer data makes the other proxy give way, and mends the caches.
                Speaker::Twin(Some(Ordering::Less)) => {
                    let sets = statement.records.iter().map(|record| Item::Set(name.clone(), record.rtype));
                    corrections.items.extend(sets);
                }
                Speaker::Stranger => self.handle_rival(&name, &statement, packet, now),
                Speaker::Twin(_) | Speaker::Partner | Speaker::Agreeing => {
                    self.handle_agreement(&name, &statement, packet, &mut corrections)
                }
            }
        }
        let is_answer_due = !self.batches.is_empty() || self.deferred.next().is_some();
        self.note_copies(packet, now);
        for heard in &packet.records {
            let is_stand_in = self.vouched_ttl(&heard.record, now).is_some();
            let Some((ours, note)) = self.shared.get_mut(&heard.record) else { continue };
            if is_stand_in {
                if packet.arrival.multicast && heard.record.ttl > 0 {
                    note.multicast_at = now;
                }
            } else if heard.record.ttl < link_ttl(ours).div_ceil(2) {
                corrections.items.push_back(Item::Shared(ours.clone()));
            } else if heard.record.ttl >= link_ttl(ours) && packet.arrival.multicast && is_answer_due {
                note.multicast_at = now;
            }
        }
        if packet.is_from_partner {
            self.note_denials(packet, now);
            corrections.due = now + REPLICATION_TIME;
        }
        self.enqueue(corrections);
    }

    /// Counts the NSEC records of a partner that say what ours do as sent.
    fn note_denials(&mut self, packet: &Packet, now: Time) {
        for heard in packet.records.iter().filter(|it| it.record.rtype == Type::NSEC && packet.arrival.multicast) {
            if let Some((owned, slot)) = self.names.get_mut(&heard.record.name).zip(slot(Type::NSEC))
                && heard.record == negative_record(&owned.claim)
            {
                owned.multicast_at[slot] = now;
            }
        }
    }

    /// Rescues records that a peer gives too short a life, and counts those it gives in full as sent.
    fn handle_agreement(&mut self, name: &Name, statement: &Statement, packet: &Packet, corrections: &mut Batch) {
        let now = corrections.due;
        let Some(owned) = self.names.get_mut(name) else { return };
        if owned.state == State::Lost && statement.records.iter().all(|record| record.ttl == 0) {
            // The rival is leaving.
            self.steps.set(name, now + TIE_BREAK_WAIT);
        }
        if statement.speaker == Speaker::Twin(None) && statement.shows_key {
            let source = packet.arrival.source.ip();
            let dispute = owned.dispute.get_or_insert_default();
            dispute.note_twin(source);
            dispute
                .suspect
                .take_if(|suspect| suspect.address == source || suspect.address.is_ipv6() != source.is_ipv6());
        }
        let is_as_fresh = owned.stamp.is_none()
            || matches!(statement.speaker, Speaker::Twin(Some(Ordering::Equal)) | Speaker::Partner);
        for ours in &owned.claim.records {
            let ttl_of =
                |record: &Record| statement.records.iter().find(|heard| **heard == record).map(|heard| heard.ttl);
            let is_whole = || owned.claim.of_type(ours.rtype).all(|record| ttl_of(record) >= Some(link_ttl(record)));
            if ttl_of(ours).is_some_and(|ttl| ttl < link_ttl(ours).div_ceil(2)) {
                corrections.items.push_back(Item::Set(name.clone(), ours.rtype));
            } else if let Some(slot) =
                slot(ours.rtype).filter(|_| is_as_fresh && packet.arrival.multicast && is_whole())
            {
                owned.multicast_at[slot] = now;
            }
        }
    }

    fn handle_rival(&mut self, name: &Name, statement: &Statement, packet: &Packet, now: Time) {
        let Some(owned) = self.names.get_mut(name) else { return };
        let rival = statement.rival(packet);
        let clashes = |record: &&Record| owned.claim.of_type(record.rtype).next().is_some();
        match owned.state {
            State::Probing { sent: 0 } | State::Lost => {}
            State::Probing { .. } if owned.stamp.is_none() || statement.shows_key => self.lose(name, rival, now),
            // It has until the last probe to show the KEY that would make it our device's proxy. A reflector
            // leaves out what it sent in the last half second.
            State::Probing { .. } => owned.dispute.get_or_insert_default().suspect = Some(rival),
            _ if statement.shows_key || statement.foreign.iter().any(clashes) => {
                self.note_conflict(now);
                self.start_probing(name, true, now);
            }
            _ => {}
        }
    }

    /// Lets the winner of a tie-break go first. One that goes on probing for ever has the name.
    fn defer(&mut self, name: &Name, rival: Rival, now: Time) {
        let since = *self.names[name].dispute.get_or_insert_default().deferred_since.get_or_insert(now);
        if now.since(since) >= LONGEST_DEFERRAL {
            return self.lose(name, rival, now);
        }
        let start = self.steps.get(name).unwrap_or(now).max(now + TIE_BREAK_WAIT);
        self.probe_from(name, start);
    }

    /// Whether a twin that is not provably newer announces data that it has just probed for.
    fn is_successor(&self, name: &Name, statement: &Statement, now: Time) -> bool {
        let expected_until = self.names[name].dispute.as_ref().and_then(|dispute| dispute.successor_until);
        !statement.foreign.is_empty() && expected_until.is_some_and(|until| now <= until)
    }

    fn yield_to(&mut self, name: &Name, packet: &Packet, now: Time) {
        self.withdraw(name, Farewell::Silent, None, now);
        self.events.push_back(Event::Superseded(name.clone(), packet.arrival.source.ip()));
    }

    /// Takes in the records that a query proposes. Returns our names among them, and whether to defend each.
    ///
    /// A twin's probe is let pass, but only its announcement makes us give way: the other proxy may
    /// yet refuse the device, or fail to store it.
    pub(super) fn handle_probes(&mut self, packet: &Packet, now: Time) -> Map<Name, bool> {
        let mut verdicts = Map::default();
        for (name, statement) in self.statements(packet, packet.section(Section::Authority), now) {
            let owned = &mut self.names[&name];
            let defend = match statement.speaker {
                Speaker::Twin(Some(Ordering::Less)) => true,
                Speaker::Twin(_) => {
                    // We had the name before this probe began, so where ages cannot tell, the device has moved.
                    let stamps = packet.stamps.get(&name).zip(owned.stamp);
                    let is_no_older = stamps.is_none_or(|(theirs, ours)| theirs.received >= ours.received);
                    if owned.has_won() && !statement.foreign.is_empty() && is_no_older && statement.shows_key {
                        let dispute = owned.dispute.get_or_insert_default();
                        dispute.successor_until = Some(now + SUCCESSION_TIME);
                        dispute.note_twin(packet.arrival.source.ip());
                    }
                    false
                }
                Speaker::Partner | Speaker::Agreeing => false,
                Speaker::Stranger => {
                    let is_probing = matches!(owned.state, State::Probing { .. });
                    if is_probing && in_tie_break_order(&statement.records) > in_tie_break_order(&owned.claim.records) {
                        self.defer(&name, statement.rival(packet), now);
                    }
                    true
                }
            };
            verdicts.insert(name, defend);
        }
        verdicts
    }
}

fn in_tie_break_order(records: &[impl std::borrow::Borrow<Record>]) -> Vec<(Type, &[u8])> {
    let distinct: Set<_> =
        records.iter().map(|record| record.borrow()).map(|record| (record.rtype, &*record.data)).collect();
    let mut sorted: Vec<_> = distinct.into_iter().collect();
    sorted.sort_unstable();
    sorted
}
