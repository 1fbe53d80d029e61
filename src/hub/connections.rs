//! TCP and TLS connections: who may have one, and for how long (RFC 7766 §6.2, RFC 8490 §6).

use std::time::Duration;

use super::{Client, Hub, Notice, Output};
use crate::base::{Limit, Map, Shares, Time, Timers};
use crate::push::{Action, ConnectionId, Expiry, Session};
use crate::wire::{Header, Opcode, Query, Rcode, Transport};
use crate::zones::{self, Asker, Caller, Site};

/// Where clients look for their resolver's DNS over TLS without being told to (RFC 7858 §3.1).
const PROBED_PORT: u16 = 853;

#[derive(Debug)]
pub(super) struct Connection {
    pub asker: Asker,
    pub session: Session,
    pub opened: Time,
    pub is_transferring: bool,
    caller: Caller,
    /// Whether port 53 of the address that was asked is ours.
    has_dns_port: bool,
}

impl Connection {
    /// Whether a reply to this would draw the client away from its resolver. Android takes even REFUSED for
    /// proof that its resolver speaks TLS, and then sends all its queries that way.
    fn would_lure(&self, site: &Site, header: Header, message: &[u8]) -> bool {
        let is_probed = self.asker.transport == Transport::Tls && site.ports.tls == PROBED_PORT;
        let is_resolver = self.has_dns_port && site.config.resolver.enabled;
        if !is_probed || is_resolver || site.config.tls.answer_any_name || header.flags.opcode() != Opcode::QUERY {
            return false;
        }
        let (Ok(query), Some(sight)) = (Query::parse(header, message), site.sight(self.asker.view)) else {
            return false;
        };
        zones::is_foreign(site, &sight, &query.name)
    }
}

#[derive(Debug, Default)]
pub(super) struct Connections {
    pub open: Map<ConnectionId, Connection>,
    /// Each no later than its session's deadline. Traffic moves that, and is not worth a new timer.
    timers: Timers<ConnectionId>,
    sources: Shares,
    /// Subscriptions by source.
    pub subscribers: Shares,
    serial: u64,
}

impl Connections {
    pub fn next_deadline(&self) -> Option<Time> {
        self.timers.next()
    }

    pub fn new_id(&mut self) -> ConnectionId {
        self.serial += 1;
        ConnectionId(self.serial)
    }

    /// Stops counting and timing a connection.
    pub fn release(&mut self, id: ConnectionId) {
        if let Some(connection) = self.open.swap_remove(&id) {
            self.sources.remove(connection.asker.source, 1);
            self.schedule(id);
        }
    }

    fn schedule(&mut self, id: ConnectionId) {
        self.timers.reset(&id, self.open.get(&id).map(|connection| connection.session.deadline()));
    }
}

/// Why a connection is to be closed unanswered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unwelcome {
    NotServed,
    LimitReached,
}

impl Hub {
    /// `has_dns_port` is whether port 53 of the address that was asked is ours.
    pub fn open_connection(
        &mut self,
        caller: Caller,
        has_dns_port: bool,
        transport: Transport,
        now: Time,
    ) -> Result<ConnectionId, Unwelcome> {
        let view = self.site.view_of_connection(&caller).ok_or(Unwelcome::NotServed)?;
        let (source, limits, connections) = (caller.source, &self.site.config.limits, &mut self.connections);
        let checks = [
            (connections.sources.of(source) >= limits.connections_per_source, Limit::ConnectionsPerSource),
            (connections.open.len() >= limits.connections, Limit::Connections),
        ];
        if let Some((_, limit)) = checks.into_iter().find(|(is_reached, _)| *is_reached) {
            self.reach_limit(limit, source);
            return Err(Unwelcome::LimitReached);
        }
        let id = connections.new_id();
        let session = Session::new(transport, limits.idle_time.0, now);
        let asker = Asker { source, view, transport };
        connections
            .open
            .insert(id, Connection { asker, session, opened: now, is_transferring: false, caller, has_dns_port });
        connections.sources.add(source, 1);
        connections.schedule(id);
        Ok(id)
    }

    /// Forgets a connection, whichever side ended it.
    pub fn close_connection(&mut self, id: ConnectionId, now: Time) {
        self.end_subscriptions(id);
        self.connections.release(id);
        self.partners.forget_connection(id, Some("it has closed the connection"), now);
    }

    fn close(&mut self, id: ConnectionId, now: Time) {
        self.close_connection(id, now);
        self.outputs.push_back(Output::Close(id));
    }

    fn abort(&mut self, id: ConnectionId, now: Time) {
        self.close_connection(id, now);
        self.outputs.push_back(Output::Abort(id));
    }

    /// Takes a message from a connection. Returns its asker if it is one for [`Hub::triage`].
    pub fn handle_stream(&mut self, id: ConnectionId, message: &[u8], now: Time) -> Option<Asker> {
        let connection = self.connections.open.get_mut(&id).filter(|connection| !connection.session.is_dismissed())?;
        let header = Header::parse(message);
        let would_lure = header.is_some_and(|header| connection.would_lure(&self.site, header, message));
        let (asker, session) = (connection.asker, &mut connection.session);
        let action = match header {
            Some(header) if header.flags.opcode() == Opcode::DSO => session.handle(header, message, now),
            Some(header)
                if session.is_established()
                    && Query::parse(header, message).is_ok_and(|query| query.asks_tcp_keepalive) =>
            {
                Action::Abort
            }
            Some(header) if !header.is_response() => {
                session.note_activity(now);
                if header.flags.opcode() == Opcode::UPDATE {
                    session.note_update();
                }
                if !would_lure {
                    return Some(asker);
                }
                if !session.is_established() {
                    self.close(id, now);
                    return None;
                }
                // Its subscriptions are worth keeping, and a reply without the question passes for nothing.
                Action::Send(header.bare_reply(Rcode::REFUSED))
            }
            _ => Action::Abort,
        };
        match action {
            Action::Nothing => {}
            Action::Send(reply) => self.send(Client::Connection(id), reply),
            Action::Subscribe(request, question) => self.subscribe(id, asker, request, question, now),
            Action::Unsubscribe(question) => self.unsubscribe(id, &asker, question),
            Action::Reconfirm(record) => self.reconfirm(&asker, &record, now),
            Action::Abort => self.abort(id, now),
        }
        self.connections.schedule(id);
        None
    }

    pub(super) fn answer_update(&mut self, client: Client, reply: Vec<u8>, now: Time) {
        if let Client::Connection(id) = client
            && let Some(connection) = self.connections.open.get_mut(&id)
        {
            connection.session.note_update_answered(now);
            self.connections.schedule(id);
        }
        if let Some(header) = Header::parse(&reply) {
            self.notify(Notice::Answered(header.flags.rcode()));
        }
        self.send(client, reply);
    }

    pub(super) fn drive_connections(&mut self, now: Time) {
        while let Some(id) = self.connections.timers.pop_due(now) {
            let Some(connection) = self.connections.open.get_mut(&id) else { continue };
            let source = connection.asker.source;
            match (connection.session.deadline() <= now).then(|| connection.session.expire(now)) {
                None => {}
                Some(Expiry::Send(message)) => self.send(Client::Connection(id), message),
                Some(Expiry::Close) => {
                    self.close(id, now);
                    self.reach_limit(Limit::IdleTime, source);
                }
                Some(Expiry::Abort) => {
                    self.abort(id, now);
                    self.reach_limit(Limit::IdleTime, source);
                }
            }
            self.connections.schedule(id);
        }
    }

    /// Sends away those whose place or rights are no longer what they were when they connected.
    pub(super) fn review_connections(&mut self, now: Time) {
        let has_moved =
            |connection: &Connection| self.site.view_of_connection(&connection.caller) != Some(connection.asker.view);
        let moved: Vec<_> =
            self.connections.open.iter().filter(|(_, connection)| has_moved(connection)).map(|(id, _)| *id).collect();
        moved.into_iter().for_each(|id| self.dismiss(id, Rcode::REFUSED, now));
    }

    pub(super) fn dismiss_all(&mut self, now: Time) {
        for id in self.connections.open.keys().copied().collect::<Vec<_>>() {
            self.dismiss(id, Rcode::NOERROR, now);
        }
    }

    fn dismiss(&mut self, id: ConnectionId, reason: Rcode, now: Time) {
        self.end_subscriptions(id);
        // Spread out, so that they do not all come back at once.
        let spread = 1000 + 10 * self.connections.open.len() as u64;
        let retry_after = Duration::from_millis(1000 + self.random.u64(..spread));
        match self.connections.open.get_mut(&id).map(|connection| &mut connection.session) {
            Some(session) if session.is_dismissed() => {}
            Some(session) if session.is_established() => {
                let message = session.dismiss(reason, retry_after, now);
                self.outputs.push_back(Output::Send(Client::Connection(id), message));
                self.connections.schedule(id);
            }
            _ => self.close(id, now),
        }
    }

    pub(super) fn takes_replies(&self, id: ConnectionId) -> bool {
        self.connections.open.get(&id).is_some_and(|connection| !connection.session.is_dismissed())
    }
}
