//! Taking a unicast message to where it is answered, whichever transport brought it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::forwarded::{self, Admitted};
use super::refused_sources::Attempt;
use super::shared::Shared;
use super::signatures::Unchecked;
use crate::base::{Limit, Time};
use crate::hub::{Client, Forward, Hub, Triage};
use crate::srp::Reason;
use crate::wire::{Header, Opcode, Query, Rcode};
use crate::zones::{Aliases, Requester};

/// What needs the hub for writing.
enum Deferred {
    Query(Query, Requester, Client),
    Transfer(Query, Vec<u8>, Requester, Client),
    Refuse(Header, IpAddr, Client, Reason),
}

/// Handles a batch of messages under one read lock, and puts off what that is not enough for.
#[derive(Default)]
pub struct Dispatch {
    deferred: Vec<Deferred>,
    forwardings: Vec<Admitted>,
    local: usize,
    cached: usize,
}

pub enum Outcome {
    Reply(Vec<u8>),
    Later,
    Nothing,
}

/// A message with the way that it came.
pub struct Incoming<'a> {
    pub message: &'a [u8],
    pub requester: Requester,
    pub client: Client,
}

impl Dispatch {
    pub fn take(&mut self, shared: &Arc<Shared>, hub: &Hub, incoming: Incoming, now: Time) -> Outcome {
        let Incoming { message, requester, client } = incoming;
        if shared.logs_queries {
            log_query(message, requester.source);
        }
        match hub.triage(message, &requester, &shared.reply_cache, now) {
            Triage::Ignore => return Outcome::Nothing,
            Triage::Reply(reply) => {
                self.local += 1;
                return Outcome::Reply(reply);
            }
            Triage::AskLinks(query) => {
                self.local += 1;
                self.deferred.push(Deferred::Query(query, requester, client));
            }
            Triage::Transfer(query) => {
                self.local += 1;
                self.deferred.push(Deferred::Transfer(query, message.to_vec(), requester, client));
            }
            Triage::Update(header) => {
                let limit = hub.site().config.limits.updates_in_progress;
                let arrival = if let Client::Datagram(route) = client { Some(route.arrival) } else { None };
                if let Some(reason) = hub.site().objection_to_update(requester.view, arrival) {
                    self.deferred.push(Deferred::Refuse(header, requester.source, client, reason));
                } else if !shared
                    .signatures
                    .push(Unchecked { header, message: message.into(), requester, client }, limit)
                {
                    let reason = Reason::LimitReached(Limit::UpdatesInProgress);
                    self.deferred.push(Deferred::Refuse(header, requester.source, client, reason));
                }
            }
            Triage::Forward(forward) => return self.forward(shared, forward, message, requester, client),
        }
        Outcome::Later
    }

    fn forward(
        &mut self,
        shared: &Shared,
        forward: Forward,
        message: &[u8],
        requester: Requester,
        client: Client,
    ) -> Outcome {
        let Forward { query, aliases } = forward;
        let (aliases, own_message) = aliases.unzip();
        let (message, transport) =
            own_message.as_deref().map_or((message, requester.transport), |own| (own, Aliases::TRANSPORT));
        let reply = match shared.resolver.answer_now(&query, message, transport, Instant::now()) {
            Some(reply) => {
                self.cached += 1;
                reply
            }
            None => match shared.resolver.admit(query, message, requester.source, transport) {
                Ok(forwarding) => {
                    self.forwardings.push(Admitted { forwarding, aliases, client });
                    return Outcome::Later;
                }
                Err(reply) => {
                    shared.counters.reach_limit(Limit::ForwardsInProgress, Some(requester.source));
                    reply
                }
            },
        };
        Outcome::Reply(aliases.map(|aliases| aliases.finish(&reply)).unwrap_or(reply))
    }

    /// A source that we do not serve gets a header and no more, so it cannot use us to amplify.
    pub fn deny(&mut self, shared: &Shared, message: &[u8], attempt: Attempt, client: Client) -> Outcome {
        shared.counters.denied.add(1);
        shared.refused_sources.note(attempt);
        match Header::parse(message).filter(|header| !header.is_response()) {
            Some(header) if header.flags.opcode() == Opcode::UPDATE => {
                self.deferred.push(Deferred::Refuse(header, attempt.source, client, Reason::NotServed));
                Outcome::Later
            }
            Some(header) => Outcome::Reply(header.bare_reply(Rcode::REFUSED)),
            None => Outcome::Nothing,
        }
    }

    /// To be called once the read lock is given up.
    pub fn finish(&mut self, shared: &Arc<Shared>) {
        shared.counters.queries_local.add(std::mem::take(&mut self.local));
        shared.counters.queries_cached.add(std::mem::take(&mut self.cached));
        if !self.forwardings.is_empty() {
            shared.counters.queries_forwarded.add(self.forwardings.len());
            // One task for the batch wakes the runtime's thread once.
            shared.runtime.spawn(forwarded::start(shared.clone(), std::mem::take(&mut self.forwardings)));
        }
        if self.deferred.is_empty() {
            return;
        }
        shared.edit(|hub, now| {
            for work in self.deferred.drain(..) {
                match work {
                    Deferred::Query(query, requester, client) => hub.handle_query(query, requester, client, now),
                    Deferred::Transfer(query, message, requester, client) => {
                        hub.handle_transfer(query, &message, &requester, client, now)
                    }
                    Deferred::Refuse(header, source, client, reason) => {
                        hub.refuse_update(header, source, client, reason, now)
                    }
                }
            }
        });
    }
}

fn log_query(message: &[u8], source: IpAddr) {
    let header =
        Header::parse(message).filter(|header| !header.is_response() && header.flags.opcode() == Opcode::QUERY);
    if let Some(query) = header.and_then(|header| Query::parse(header, message).ok()) {
        tracing::info!("{source} asks for {} {}", query.name, query.rtype);
    }
}
