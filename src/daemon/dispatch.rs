//! Taking a unicast message to where it is answered, whichever transport brought it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::checks::Unchecked;
use super::forwarded::{self, Admitted};
use super::shared::Shared;
use super::strangers::Attempt;
use crate::base::{Limit, Time};
use crate::hub::{Client, Forward, Hub, Triage};
use crate::srp::Reason;
use crate::wire::{Header, Opcode, Query, Rcode};
use crate::zones::{Aliases, Asker};

/// What needs the hub for writing.
enum Errand {
    Query(Query, Asker, Client),
    Transfer(Query, Vec<u8>, Asker, Client),
    Refuse(Header, IpAddr, Client, Reason),
}

/// Handles a batch of messages under one read lock, and puts off what that is not enough for.
#[derive(Default)]
pub struct Dispatch {
    errands: Vec<Errand>,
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
    pub asker: Asker,
    pub client: Client,
}

impl Dispatch {
    pub fn take(&mut self, shared: &Arc<Shared>, hub: &Hub, incoming: Incoming, now: Time) -> Outcome {
        let Incoming { message, asker, client } = incoming;
        if shared.logs_queries {
            log_query(message, asker.source);
        }
        match hub.triage(message, &asker, &shared.memo, now) {
            Triage::Ignore => return Outcome::Nothing,
            Triage::Reply(reply) => {
                self.local += 1;
                return Outcome::Reply(reply);
            }
            Triage::AskLinks(query) => {
                self.local += 1;
                self.errands.push(Errand::Query(query, asker, client));
            }
            Triage::Transfer(query) => {
                self.local += 1;
                self.errands.push(Errand::Transfer(query, message.to_vec(), asker, client));
            }
            Triage::Update(header) => {
                let limit = hub.site().config.limits.updates_in_progress;
                let arrival = if let Client::Datagram(route) = client { Some(route.arrival) } else { None };
                if let Some(reason) = hub.site().objection_to_update(asker.view, arrival) {
                    self.errands.push(Errand::Refuse(header, asker.source, client, reason));
                } else if !shared.checks.push(Unchecked { header, message: message.into(), asker, client }, limit) {
                    let reason = Reason::LimitReached(Limit::UpdatesInProgress);
                    self.errands.push(Errand::Refuse(header, asker.source, client, reason));
                }
            }
            Triage::Forward(forward) => return self.forward(shared, forward, message, asker, client),
        }
        Outcome::Later
    }

    fn forward(&mut self, shared: &Shared, forward: Forward, message: &[u8], asker: Asker, client: Client) -> Outcome {
        let Forward { query, aliases } = forward;
        let (aliases, own_message) = aliases.unzip();
        let (message, transport) =
            own_message.as_deref().map_or((message, asker.transport), |own| (own, Aliases::TRANSPORT));
        let reply = match shared.resolver.answer_now(&query, message, transport, Instant::now()) {
            Some(reply) => {
                self.cached += 1;
                reply
            }
            None => match shared.resolver.admit(query, message, asker.source, transport) {
                Ok(forwarding) => {
                    self.forwardings.push(Admitted { forwarding, aliases, client });
                    return Outcome::Later;
                }
                Err(reply) => {
                    shared.tally.reach_limit(Limit::ForwardsInProgress, Some(asker.source));
                    reply
                }
            },
        };
        Outcome::Reply(aliases.map(|aliases| aliases.finish(&reply)).unwrap_or(reply))
    }

    /// A source that we do not serve gets a header and no more, so it cannot use us to amplify.
    pub fn deny(&mut self, shared: &Shared, message: &[u8], attempt: Attempt, client: Client) -> Outcome {
        shared.tally.denied.add(1);
        shared.strangers.note(attempt);
        match Header::parse(message).filter(|header| !header.is_response()) {
            Some(header) if header.flags.opcode() == Opcode::UPDATE => {
                self.errands.push(Errand::Refuse(header, attempt.source, client, Reason::NotServed));
                Outcome::Later
            }
            Some(header) => Outcome::Reply(header.bare_reply(Rcode::REFUSED)),
            None => Outcome::Nothing,
        }
    }

    /// To be called once the read lock is given up.
    pub fn finish(&mut self, shared: &Arc<Shared>) {
        shared.tally.queries_local.add(std::mem::take(&mut self.local));
        shared.tally.queries_cached.add(std::mem::take(&mut self.cached));
        if !self.forwardings.is_empty() {
            shared.tally.queries_forwarded.add(self.forwardings.len());
            // One task for the batch wakes the runtime's thread once.
            shared.runtime.spawn(forwarded::start(shared.clone(), std::mem::take(&mut self.forwardings)));
        }
        if self.errands.is_empty() {
            return;
        }
        shared.edit(|hub, now| {
            for errand in self.errands.drain(..) {
                match errand {
                    Errand::Query(query, asker, client) => hub.handle_query(query, asker, client, now),
                    Errand::Transfer(query, message, asker, client) => {
                        hub.handle_transfer(query, &message, &asker, client, now)
                    }
                    Errand::Refuse(header, source, client, reason) => {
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
