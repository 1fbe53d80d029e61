//! Holding back the queries that a link has yet to answer.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use super::lookup::{Forward, Lookup, Zones, has_answers, look_up};
use super::output::{Client, OutputQueue};
use crate::base::{Limit, Map, Set, Time, Timers, Usage};
use crate::wire::{Name, Query, Rcode, Type};
use crate::zones::Requester;

/// How long a question that a source started counts against its share: as long as it is asked.
const QUESTION_LIFE: Duration = Duration::from_secs(21);
/// How much longer than `absent-after` a query may wait for the link's rate limit.
const QUEUEING_TIME: Duration = Duration::from_secs(2);
/// Waiting queries taken up in one go. Each may get a reply of 64 KiB.
const QUERIES_AT_ONCE: usize = 64;

/// How a query stops waiting.
#[derive(Debug)]
pub enum Outcome {
    Reply(Client, Vec<u8>),
    /// It is about a link that only a partner has.
    Refer(Client, Forward, Requester),
}

/// A retransmission has the same ticket as its original, and gets no second reply.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Ticket {
    client: Client,
    id: u16,
    name: Name,
    rtype: Type,
}

#[derive(Debug)]
struct Held {
    query: Query,
    requester: Requester,
    give_up: Time,
    /// The names whose arrival in a cache could complete the answer.
    watched: Vec<Name>,
}

#[derive(Debug, Default)]
pub struct Waiting {
    held: Map<Ticket, Held>,
    watchers: Map<Name, Set<Ticket>>,
    timers: Timers<Ticket>,
    sources: Usage,
    /// Who has lately started questions on links, and when.
    starts: VecDeque<(Time, IpAddr)>,
    starters: Usage,
}

impl Waiting {
    pub fn wake(&mut self, name: &Name, now: Time) {
        for ticket in self.watchers.get(name).into_iter().flatten() {
            self.timers.set(ticket, now);
        }
    }

    pub fn wake_all(&mut self, now: Time) {
        self.held.keys().for_each(|ticket| self.timers.set(ticket, now));
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.timers.next()
    }

    fn hold(&mut self, ticket: Ticket, held: Held, until: Time) {
        for name in &held.watched {
            self.watchers.entry(name.clone()).or_default().insert(ticket.clone());
        }
        self.timers.set(&ticket, until.min(held.give_up));
        self.sources.add(held.requester.source, 1);
        self.held.insert(ticket, held);
    }

    fn pop_due(&mut self, now: Time) -> Option<(Ticket, Held)> {
        let ticket = self.timers.pop_due(now)?;
        let held = self.held.swap_remove(&ticket)?;
        self.sources.remove(held.requester.source, 1);
        for name in &held.watched {
            if self.watchers.get_mut(name).is_some_and(|tickets| tickets.swap_remove(&ticket) && tickets.is_empty()) {
                self.watchers.swap_remove(name);
            }
        }
        Some((ticket, held))
    }

    /// Whether a source may have one more query wait, which may be the start of new questions.
    fn admit(&mut self, source: IpAddr, starts_questions: bool, limit: usize, now: Time) -> bool {
        while let Some(&(_, starter)) = self.starts.front().filter(|(started, _)| *started + QUESTION_LIFE <= now) {
            self.starters.remove(starter, 1);
            self.starts.pop_front();
        }
        let has_room = |shares: &Usage, parts: usize| shares.has_room(source, limit, limit.div_ceil(parts));
        // An eighth is about what the link's rate limit lets through in a second.
        let is_admitted = has_room(&self.sources, 2) && (!starts_questions || has_room(&self.starters, 8));
        if is_admitted && starts_questions {
            self.starts.push_back((now, source));
            self.starters.add(source, 1);
        }
        is_admitted
    }

    /// Has the links asked, and holds the query until they have had their time.
    pub fn start(
        &mut self,
        query: Query,
        requester: Requester,
        client: Client,
        zones: &mut Zones,
        outputs: &mut OutputQueue,
        now: Time,
    ) -> Option<Outcome> {
        let ticket = Ticket { client, id: query.header.id, name: query.name.clone(), rtype: query.rtype };
        if self.held.contains_key(&ticket) {
            return None;
        }
        let give_up = now + zones.site.config.proxy.absent_after.0 + QUEUEING_TIME;
        self.advance(ticket, Held { query, requester, give_up, watched: Vec::new() }, true, zones, outputs, now)
    }

    pub fn handle_timeout(&mut self, zones: &mut Zones, outputs: &mut OutputQueue, now: Time) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        for _ in 0..QUERIES_AT_ONCE {
            let Some((ticket, held)) = self.pop_due(now) else { break };
            outcomes.extend(self.advance(ticket, held, false, zones, outputs, now));
        }
        outcomes
    }

    fn advance(
        &mut self,
        ticket: Ticket,
        mut held: Held,
        is_fresh: bool,
        zones: &mut Zones,
        outputs: &mut OutputQueue,
        now: Time,
    ) -> Option<Outcome> {
        let client = ticket.client;
        let failure = |held: &Held| Some(Outcome::Reply(client, held.query.empty_reply(Rcode::SERVFAIL)));
        let (reply, needs) = match (look_up(zones.data(), &held.query, &held.requester, now), client) {
            (Lookup::Here(reply, needs), _) => (reply, needs),
            (Lookup::Partner(forward), Client::Datagram(_) | Client::Connection(_)) => {
                return Some(Outcome::Refer(client, forward, held.requester));
            }
            _ => return failure(&held),
        };
        let source = held.requester.source;
        let limit = zones.site.config.limits.questions_in_progress;
        let starts_questions = needs.open.iter().any(|open| {
            zones
                .links
                .all()
                .get(&open.link)
                .is_some_and(|link| link.querier.interest(&open.name, open.rtype).is_none())
        });
        let mut is_limited = is_fresh
            && (needs.wait_until.is_some() || starts_questions)
            && !self.admit(source, starts_questions, limit, now);
        for want in needs.wants.iter().filter(|_| !is_limited).collect::<Vec<_>>() {
            let Some(link) = zones.links.get_mut(want.link) else { continue };
            // Keeping a known answer fresh gives way to questions that somebody is waiting on.
            if needs.open.contains(want) {
                is_limited |= !link.want(&want.name, want.rtype, now);
            } else if link.querier.has_room_to_spare() || link.querier.interest(&want.name, want.rtype).is_some() {
                link.want(&want.name, want.rtype, now);
            }
        }
        if is_limited {
            outputs.reach_limit(Limit::QuestionsInProgress, source);
        }

        match needs.wait_until {
            Some(until) if !is_limited && now < held.give_up => {
                held.watched = needs.open.into_iter().map(|open| open.name).collect();
                self.hold(ticket, held, until);
                None
            }
            // A link that has not had its say must not be reported as having nothing.
            Some(_) if !has_answers(&reply) => failure(&held),
            _ => Some(Outcome::Reply(client, reply)),
        }
    }
}
