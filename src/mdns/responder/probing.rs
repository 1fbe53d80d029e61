//! Winning a name and making it known (RFC 6762 §8).

use std::time::Duration;

use super::answers::{Batch, Item};
use super::{Event, Farewell, Responder, Rival, State, TYPES};
use crate::base::Time;
use crate::mdns::claim::link_ttl;
use crate::mdns::outgoing::{Format, Outgoing, Transmit, size_after_owner};
use crate::mdns::packet::TOP_BIT;
use crate::mdns::tsr;
use crate::wire::{Class, Header, Name, Section, Type};

const PROBES: u8 = 3;
const PROBE_GAP: Duration = Duration::from_millis(250);
const ANNOUNCEMENTS: u8 = 2;
const ANNOUNCEMENT_GAP: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_secs(15);
const LONGEST_RETRY: Duration = Duration::from_secs(900);
/// After this many conflicts in the window, each further attempt waits five seconds.
const CONFLICT_BURST: usize = 15;
const CONFLICT_WINDOW: Duration = Duration::from_secs(10);
/// Steps taken in one go, so that a crowd of names does not hold up queries.
const STEPS_AT_ONCE: usize = 256;

impl Responder {
    /// Probes every name again, as when the link may have become another one.
    pub fn restart(&mut self, now: Time) {
        for name in self.names.keys().cloned().collect::<Vec<_>>() {
            // A round that is under way is young enough, and a device may be waiting for it.
            if !self.is_probing(&name) && self.owns(&name) {
                self.start_probing(&name, false, now);
            }
        }
    }

    pub(super) fn start_probing(&mut self, name: &Name, after_conflict: bool, now: Time) {
        if self.next_cohort < now {
            self.next_cohort = now + Duration::from_millis(self.random.u64(0..250));
        }
        let start =
            if after_conflict && self.storm_until >= now { now + Duration::from_secs(5) } else { self.next_cohort };
        if let Some(dispute) = self.names.get_mut(name).and_then(|owned| owned.dispute.as_mut()) {
            dispute.deferred_since = None;
        }
        self.probe_from(name, start);
    }

    pub(super) fn probe_from(&mut self, name: &Name, start: Time) {
        if let Some(owned) = self.names.get_mut(name) {
            owned.state = State::Probing { sent: 0 };
            self.steps.set(name, start);
        }
    }

    pub(super) fn start_announcing(&mut self, name: &Name, sets: [bool; TYPES.len()], start: Time) {
        self.list(name);
        if let Some(owned) = self.names.get_mut(name) {
            owned.state = State::Announcing { sent: 0, sets };
            self.steps.set(name, start);
        }
    }

    pub(super) fn note_conflict(&mut self, now: Time) {
        if self.conflicts.len() == CONFLICT_BURST {
            self.conflicts.pop_front();
        }
        self.conflicts.push_back(now);
        let is_burst = self.conflicts.len() == CONFLICT_BURST && now.since(self.conflicts[0]) <= CONFLICT_WINDOW;
        if is_burst || now <= self.storm_until {
            self.storm_until = now + CONFLICT_WINDOW;
        }
    }

    pub(super) fn lose(&mut self, name: &Name, rival: Rival, now: Time) {
        self.note_conflict(now);
        let Some(owned) = self.names.get_mut(name) else { return };
        owned.state = State::Lost;
        let dispute = owned.dispute.get_or_insert_default();
        let retry = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(dispute.losses)).min(LONGEST_RETRY);
        dispute.losses = dispute.losses.saturating_add(1);
        dispute.suspect = None;
        self.steps.set(name, now + retry);
        if std::mem::take(&mut owned.is_listed) {
            // The pointers now lead to the winner, who would have to rescue them from a goodbye.
            let claim = owned.claim.clone();
            self.release_pointers(&claim, Farewell::Silent);
        }
        self.events.push_back(Event::Lost(name.clone(), rival));
    }

    pub(in crate::mdns) fn handle_timeout(&mut self, now: Time) {
        let mut announcements = Batch::announcement(now);
        for _ in 0..STEPS_AT_ONCE {
            let Some(name) = self.steps.pop_due(now) else { break };
            let Some(owned) = self.names.get_mut(&name) else { continue };
            let suspect = owned.dispute.as_ref().and_then(|dispute| dispute.suspect);
            match (owned.state, suspect) {
                (State::Probing { sent: PROBES }, Some(rival)) => self.lose(&name, rival, now),
                (State::Probing { sent: PROBES }, None) => self.win(&name, now),
                (State::Probing { .. }, _) => self.due_probes.push_back(name),
                (State::Announcing { sent, sets }, _) => self.announce(&name, sent, sets, &mut announcements),
                (State::Lost, _) => self.start_probing(&name, true, now),
                (State::Reserved | State::Established, _) => {}
            }
        }
        self.enqueue(announcements);
        self.release_deferred(now);
        self.wake_parked(now);
    }

    fn win(&mut self, name: &Name, now: Time) {
        let Some(owned) = self.names.get_mut(name) else { return };
        owned.state = State::Reserved;
        let was_lost = owned.dispute.as_mut().is_some_and(|dispute| std::mem::take(&mut dispute.losses) > 0);
        if owned.is_published {
            for pointer in &owned.claim.pointers {
                if let Some((_, note)) = self.shared.get_mut(pointer) {
                    note.announcements = 0;
                }
            }
            self.start_announcing(name, [true; TYPES.len()], now);
        }
        self.events.push_back(if was_lost { Event::Regained(name.clone()) } else { Event::Won(name.clone()) });
    }

    fn announce(&mut self, name: &Name, sent: u8, sets: [bool; TYPES.len()], batch: &mut Batch) {
        let Some(owned) = self.names.get_mut(name) else { return };
        for (rtype, _) in TYPES.into_iter().zip(sets).filter(|(_, is_news)| *is_news) {
            if owned.claim.of_type(rtype).next().is_some() {
                batch.items.push_back(Item::Set(name.clone(), rtype));
            }
        }
        for pointer in &owned.claim.pointers {
            // Counting by round keeps a crowd that shares a pointer from using up both at once.
            if let Some((_, note)) = self.shared.get_mut(pointer).filter(|(_, note)| note.announcements == sent) {
                note.announcements += 1;
                batch.items.push_back(Item::Shared(pointer.clone()));
            }
        }
        if sent + 1 < ANNOUNCEMENTS {
            owned.state = State::Announcing { sent: sent + 1, sets };
            // The margin keeps the second clear of the once-a-second limit if the first left late.
            self.steps.set(name, batch.due + ANNOUNCEMENT_GAP + Duration::from_millis(50));
        } else {
            owned.state = State::Established;
        }
    }

    /// A packet of as many due probes as fit.
    pub(super) fn next_probes(&mut self, format: Format) -> Option<Transmit> {
        let now = format.now;
        let mut room = format.size - Header::LENGTH - format.trailer();
        let mut chosen = Vec::new();
        while let Some(name) = self.due_probes.pop_front() {
            // A name with a step planned has had its probing restarted or ended meanwhile.
            let Some(owned) = self.names.get_mut(&name).filter(|_| self.steps.get(&name).is_none()) else { continue };
            let State::Probing { sent } = owned.state else { continue };
            let records: usize = owned.claim.records.iter().map(size_after_owner).sum();
            let size = name.as_wire().len() + 4 + records + tsr::OPTION_SIZE;
            if size > room && !chosen.is_empty() {
                self.due_probes.push_front(name);
                break;
            }
            room = room.saturating_sub(size);
            owned.state = State::Probing { sent: sent + 1 };
            self.steps.set(&name, now + PROBE_GAP);
            // Only the first asks for unicast: a program that took the port later would get the reply.
            chosen.push((owned.claim.clone(), owned.stamp, sent == 0 && self.hears_unicast));
        }
        if self.due_probes.is_empty() {
            self.due_probes.shrink_to(16);
        }

        let mut packet = Outgoing::query(format);
        for (claim, _, wants_unicast) in &chosen {
            let class = Class(Class::IN.0 | if *wants_unicast { TOP_BIT } else { 0 });
            let _ = packet.writer.question_parts(&claim.name, Type::ANY, class);
            if *wants_unicast {
                self.unicast_expected_until = now + Duration::from_secs(2);
            }
        }
        for (claim, stamp, _) in &chosen {
            let records = claim.records.iter().map(|record| (record, link_ttl(record)));
            // Room was counted above, and registration bounds the size of one name's records.
            let _ = packet.add(Section::Authority, records, false, *stamp);
        }
        (!chosen.is_empty()).then(|| packet.finish(None))
    }
}
