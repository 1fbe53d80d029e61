//! Sorting out unicast messages, and holding back the queries that a link has yet to answer.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Duration;

use super::{Client, Hub};
use crate::base::{Limit, Map, Set, Shares, Time, Timers};
use crate::wire::{Header, Name, Opcode, Query, Rcode, Record, Type};
use crate::zones::{self, Aliases, Asker, Memo, Needs, Occasion, Route, Search};

/// How long a question that a source started counts against its share: as long as it is asked.
const QUESTION_LIFE: Duration = Duration::from_secs(21);
/// How much longer than `absent-after` a query may wait for the link's rate limit.
const QUEUEING_TIME: Duration = Duration::from_secs(2);
/// Waiting queries taken up in one go. Each may get a reply of 64 KiB.
const QUERIES_AT_ONCE: usize = 64;

/// What is to become of a message.
#[derive(Debug)]
pub enum Triage {
    Reply(Vec<u8>),
    /// A response, or too short to answer.
    Ignore,
    /// For [`crate::srp::Checked::new`], then [`Hub::handle_update`].
    Update(Header),
    /// For [`Hub::handle_query`].
    AskLinks(Query),
    /// For [`Hub::handle_transfer`].
    Transfer(Query),
    Forward(Forward),
}

/// A query for an upstream or a partner.
#[derive(Debug)]
pub struct Forward {
    pub query: Query,
    /// If the query is our own, about where a zone file's aliases lead: those, and the query as a message.
    pub aliases: Option<(Box<Aliases>, Vec<u8>)>,
}

enum Sought {
    /// The best reply for now, and what would make it complete.
    Here(Vec<u8>, Needs),
    Upstream(Forward),
    Partner(Forward),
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
    asker: Asker,
    give_up: Time,
    /// The names whose arrival in a cache could complete the answer.
    watched: Vec<Name>,
}

#[derive(Debug, Default)]
pub(super) struct Waiting {
    held: Map<Ticket, Held>,
    watchers: Map<Name, Set<Ticket>>,
    timers: Timers<Ticket>,
    sources: Shares,
    /// Who has lately started questions on links, and when.
    starts: VecDeque<(Time, IpAddr)>,
    starters: Shares,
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
        self.sources.add(held.asker.source, 1);
        self.held.insert(ticket, held);
    }

    fn pop_due(&mut self, now: Time) -> Option<(Ticket, Held)> {
        let ticket = self.timers.pop_due(now)?;
        let held = self.held.swap_remove(&ticket)?;
        self.sources.remove(held.asker.source, 1);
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
        let has_room = |shares: &Shares, parts: usize| shares.has_room(source, limit, limit.div_ceil(parts));
        // An eighth is about what the link's rate limit lets through in a second.
        let is_admitted = has_room(&self.sources, 2) && (!starts_questions || has_room(&self.starters, 8));
        if is_admitted && starts_questions {
            self.starts.push_back((now, source));
            self.starters.add(source, 1);
        }
        is_admitted
    }
}

fn has_answers(reply: &[u8]) -> bool {
    Header::parse(reply).is_some_and(|header| header.counts[1] > 0)
}

impl Hub {
    /// Answers a message if that takes nothing but reading, or else says what it needs.
    pub fn triage(&self, message: &[u8], asker: &Asker, memo: &Memo, now: Time) -> Triage {
        let Some(header) = Header::parse(message).filter(|header| !header.is_response()) else { return Triage::Ignore };
        match header.flags.opcode() {
            Opcode::QUERY => {}
            Opcode::UPDATE => return Triage::Update(header),
            _ => return Triage::Reply(header.bare_reply(Rcode::NOTIMP)),
        }
        let query = match Query::parse(header, message) {
            Ok(query) => query,
            Err(reply) => return Triage::Reply(reply),
        };
        let occasion = Occasion { query: &query, asker, version: self.version };
        if let Some(reply) = memo.recall(occasion, now) {
            return Triage::Reply(reply);
        }
        if self.transfers.is_request(&query, asker.source) {
            return Triage::Transfer(query);
        }
        match self.look_up(&query, asker, now) {
            Sought::Upstream(forward) => Triage::Forward(forward),
            Sought::Here(reply, needs) if needs.wants.is_empty() && needs.wait_until.is_none() => {
                // Questions about absent names are without number, and would crowd out the rest.
                if has_answers(&reply) && needs.valid_until.is_none_or(|until| until > now) {
                    memo.remember(occasion, &reply, needs.valid_until, self.registry.host_count());
                }
                Triage::Reply(reply)
            }
            Sought::Here(..) | Sought::Partner(_) => Triage::AskLinks(query),
        }
    }

    fn look_up(&self, query: &Query, asker: &Asker, now: Time) -> Sought {
        let mut links = match self.look_up_name(query, asker, now) {
            Break(sought) => return sought,
            Continue(links) => links,
        };
        let mut aliases = Box::new(Aliases::new(query.clone(), asker.transport, self.site.config.resolver.enabled));
        while let Some((query, message)) = aliases.follow(links) {
            links = match self.look_up_name(&query, &Asker { transport: Aliases::TRANSPORT, ..*asker }, now) {
                Break(Sought::Here(reply, needs)) => return Sought::Here(aliases.finish(&reply), needs),
                Break(Sought::Partner(_)) => {
                    return Sought::Partner(Forward { query, aliases: Some((aliases, message)) });
                }
                Break(Sought::Upstream(_)) => {
                    return Sought::Upstream(Forward { query, aliases: Some((aliases, message)) });
                }
                Continue(links) => links,
            };
        }
        Sought::Here(aliases.failure(), Needs::default())
    }

    /// Continues with a zone file's CNAMEs, the last of which leads to the name to look up next.
    fn look_up_name(&self, query: &Query, asker: &Asker, now: Time) -> ControlFlow<Sought, Vec<Record>> {
        let refusal = || Break(Sought::Here(query.empty_reply(Rcode::REFUSED), Needs::default()));
        let Some(sight) = self.site.sight(asker.view) else { return refusal() };
        let zone = match zones::route(&self.site, &sight, &query.name, query.rtype, query.dnssec_ok()) {
            Route::Upstream if self.site.config.resolver.enabled => {
                return Break(Sought::Upstream(Forward { query: query.clone(), aliases: None }));
            }
            Route::Partner => return Break(Sought::Partner(Forward { query: query.clone(), aliases: None })),
            Route::Zone(zone) if query.class.covers_internet() && !matches!(query.rtype, Type::AXFR | Type::IXFR) => {
                zone
            }
            _ => return refusal(),
        };
        let mut search = Search::new(self.data(), asker.view, sight, zone, now);
        let links = search.aliases_in_file(query);
        if !links.is_empty() {
            return Continue(links);
        }
        Break(Sought::Here(zones::answer(&mut search, query, asker.transport), search.needs))
    }

    /// Has the links asked, and replies once they have had their time.
    pub fn handle_query(&mut self, query: Query, asker: Asker, client: Client, now: Time) {
        let ticket = Ticket { client, id: query.header.id, name: query.name.clone(), rtype: query.rtype };
        if !self.waiting.held.contains_key(&ticket) {
            let give_up = now + self.site.config.proxy.absent_after.0 + QUEUEING_TIME;
            self.advance_query(ticket, Held { query, asker, give_up, watched: Vec::new() }, true, now);
        }
    }

    pub(super) fn drive_waiting(&mut self, now: Time) {
        for _ in 0..QUERIES_AT_ONCE {
            let Some((ticket, held)) = self.waiting.pop_due(now) else { break };
            self.advance_query(ticket, held, false, now);
        }
    }

    fn advance_query(&mut self, ticket: Ticket, mut held: Held, is_fresh: bool, now: Time) {
        let (reply, needs) = match (self.look_up(&held.query, &held.asker, now), ticket.client) {
            (Sought::Here(reply, needs), _) => (reply, needs),
            (Sought::Partner(forward), client @ (Client::Datagram(_) | Client::Connection(_))) => {
                return self.refer(forward, held.asker, client, now);
            }
            (_, client) => return self.send(client, held.query.empty_reply(Rcode::SERVFAIL)),
        };
        let source = held.asker.source;
        let limit = self.site.config.limits.questions_in_progress;
        let starts_questions = needs.open.iter().any(|open| {
            self.links.get(&open.link).is_some_and(|link| link.querier.interest(&open.name, open.rtype).is_none())
        });
        let mut is_limited = is_fresh
            && (needs.wait_until.is_some() || starts_questions)
            && !self.waiting.admit(source, starts_questions, limit, now);
        for want in needs.wants.iter().filter(|_| !is_limited).collect::<Vec<_>>() {
            let Some(link) = self.links.get_mut(&want.link) else { continue };
            // Keeping a known answer fresh gives way to questions that somebody is waiting on.
            if needs.open.contains(want) {
                is_limited |= !link.want(&want.name, want.rtype, now);
            } else if link.querier.has_room_to_spare() || link.querier.interest(&want.name, want.rtype).is_some() {
                link.want(&want.name, want.rtype, now);
            }
        }
        if is_limited {
            self.reach_limit(Limit::QuestionsInProgress, source);
        }

        match needs.wait_until {
            Some(until) if !is_limited && now < held.give_up => {
                held.watched = needs.open.into_iter().map(|open| open.name).collect();
                self.waiting.hold(ticket, held, until);
            }
            // A link that has not had its say must not be reported as having nothing.
            Some(_) if !has_answers(&reply) => self.send(ticket.client, held.query.empty_reply(Rcode::SERVFAIL)),
            _ => self.send(ticket.client, reply),
        }
    }
}
