//! TCP and TLS connections: who may have one, and for how long (RFC 7766 §6.2, RFC 8490 §6).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use super::notice::Notice;
use super::output::{Client, Output};
use crate::base::{Limit, Map, Time, Timers, Usage};
use crate::push::{Action, ConnectionId, Expiry, Request, Session};
use crate::wire::{Header, Opcode, Query, Question, Rcode, Record, Transport};
use crate::zones::{self, Endpoints, Requester, Site};

/// Where clients look for their resolver's DNS over TLS without being told to (RFC 7858 §3.1).
const PROBED_PORT: u16 = 853;

#[derive(Debug)]
pub struct Connection {
    pub requester: Requester,
    pub session: Session,
    pub opened: Time,
    is_transferring: bool,
    endpoints: Endpoints,
    /// Whether port 53 of the address that was asked is ours.
    has_dns_port: bool,
}

impl Connection {
    /// Whether a reply to this would draw the client away from its resolver. Android takes even REFUSED for
    /// proof that its resolver speaks TLS, and then sends all its queries that way.
    fn would_lure(&self, site: &Site, header: Header, message: &[u8]) -> bool {
        let is_probed = self.requester.transport == Transport::Tls && site.ports.tls == PROBED_PORT;
        let is_resolver = self.has_dns_port && site.config.resolver.enabled;
        if !is_probed || is_resolver || site.config.tls.answer_any_name || header.flags.opcode() != Opcode::QUERY {
            return false;
        }
        let (Ok(query), Some(access)) = (Query::parse(header, message), site.access(self.requester.view)) else {
            return false;
        };
        zones::is_foreign(site, &access, &query.name)
    }
}

/// Why a connection is to be closed unanswered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    NotServed,
    LimitReached,
}

#[derive(Debug)]
pub enum Event {
    Output(Output),
    Subscribe(ConnectionId, Requester, Request, Question),
    Unsubscribe(ConnectionId, Requester, Question),
    Reconfirm(Requester, Record),
    Ended(ConnectionId),
}

#[derive(Debug, Default)]
pub struct Connections {
    open: Map<ConnectionId, Connection>,
    /// Each no later than its session's deadline. Traffic moves that, and is not worth a new timer.
    timers: Timers<ConnectionId>,
    sources: Usage,
    serial: u64,
    events: VecDeque<Event>,
}

impl Connections {
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Connection> {
        self.open.values()
    }

    pub fn session(&mut self, id: ConnectionId) -> Option<&mut Session> {
        self.open.get_mut(&id).map(|connection| &mut connection.session)
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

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
            self.sources.remove(connection.requester.source, 1);
            self.schedule(id);
        }
    }

    /// To be called when a session's deadline may have come nearer.
    pub fn schedule(&mut self, id: ConnectionId) {
        self.timers.reset(&id, self.open.get(&id).map(|connection| connection.session.deadline()));
    }

    fn reach_limit(&mut self, limit: Limit, source: IpAddr) {
        self.events.push_back(Event::Output(Output::Notice(Notice::LimitReached(limit, Some(source)))));
    }

    pub fn open(
        &mut self,
        endpoints: Endpoints,
        has_dns_port: bool,
        transport: Transport,
        site: &Site,
        now: Time,
    ) -> Result<ConnectionId, Rejection> {
        let view = site.view_of_connection(&endpoints).ok_or(Rejection::NotServed)?;
        let (source, limits) = (endpoints.source, &site.config.limits);
        let checks = [
            (self.sources.of(source) >= limits.connections_per_source, Limit::ConnectionsPerSource),
            (self.open.len() >= limits.connections, Limit::Connections),
        ];
        if let Some((_, limit)) = checks.into_iter().find(|(is_reached, _)| *is_reached) {
            self.reach_limit(limit, source);
            return Err(Rejection::LimitReached);
        }
        let id = self.new_id();
        let session = Session::new(transport, limits.idle_time.0, now);
        let requester = Requester { source, view, transport };
        self.open.insert(
            id,
            Connection { requester, session, opened: now, is_transferring: false, endpoints, has_dns_port },
        );
        self.sources.add(source, 1);
        self.schedule(id);
        Ok(id)
    }

    /// Forgets a connection, whichever side ended it.
    pub fn forget(&mut self, id: ConnectionId) {
        self.end_subscriptions(id);
        self.release(id);
        self.events.push_back(Event::Ended(id));
    }

    fn end(&mut self, id: ConnectionId, ending: Output) {
        self.forget(id);
        self.events.push_back(Event::Output(ending));
    }

    fn end_subscriptions(&mut self, id: ConnectionId) {
        let Some(Connection { requester, session, .. }) = self.open.get_mut(&id) else { return };
        let questions = session.take_subscriptions().into_iter();
        self.events.extend(questions.map(|question| Event::Unsubscribe(id, *requester, question)));
    }

    pub fn takes_replies(&self, id: ConnectionId) -> bool {
        self.open.get(&id).is_some_and(|connection| !connection.session.is_dismissed())
    }

    fn send(&mut self, id: ConnectionId, message: Vec<u8>) {
        if self.takes_replies(id) {
            self.events.push_back(Event::Output(Output::Send(Client::Connection(id), message)));
        }
    }

    /// Takes a message from a connection. Returns its requester if it is one for [`super::Hub::triage`].
    pub fn handle_message(&mut self, id: ConnectionId, message: &[u8], site: &Site, now: Time) -> Option<Requester> {
        let connection = self.open.get_mut(&id).filter(|connection| !connection.session.is_dismissed())?;
        let header = Header::parse(message);
        let would_lure = header.is_some_and(|header| connection.would_lure(site, header, message));
        let (requester, session) = (connection.requester, &mut connection.session);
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
                    return Some(requester);
                }
                if !session.is_established() {
                    self.end(id, Output::Close(id));
                    return None;
                }
                // Its subscriptions are worth keeping, and a reply without the question passes for nothing.
                Action::Send(header.bare_reply(Rcode::REFUSED))
            }
            _ => Action::Abort,
        };
        match action {
            Action::Nothing => {}
            Action::Send(reply) => self.send(id, reply),
            Action::Subscribe(request, question) => {
                self.events.push_back(Event::Subscribe(id, requester, request, question))
            }
            Action::Unsubscribe(question) => self.events.push_back(Event::Unsubscribe(id, requester, question)),
            Action::Reconfirm(record) => self.events.push_back(Event::Reconfirm(requester, record)),
            Action::Abort => self.end(id, Output::Abort(id)),
        }
        self.schedule(id);
        None
    }

    pub fn note_update_answered(&mut self, id: ConnectionId, now: Time) {
        if let Some(session) = self.session(id) {
            session.note_update_answered(now);
            self.schedule(id);
        }
    }

    /// False if it may not. Each transfer holds a view of the whole zone, so a connection gets one at a time.
    pub fn start_transfer(&mut self, id: ConnectionId) -> bool {
        self.open.get_mut(&id).is_some_and(|connection| !std::mem::replace(&mut connection.is_transferring, true))
    }

    /// False if the connection has gone.
    pub fn continue_transfer(&mut self, id: ConnectionId, is_done: bool, now: Time) -> bool {
        let Some(connection) = self.open.get_mut(&id) else { return false };
        connection.session.note_activity(now);
        connection.is_transferring &= !is_done;
        true
    }

    pub fn handle_timeout(&mut self, now: Time) {
        while let Some(id) = self.timers.pop_due(now) {
            let Some(connection) = self.open.get_mut(&id) else { continue };
            let source = connection.requester.source;
            match (connection.session.deadline() <= now).then(|| connection.session.expire(now)) {
                None => {}
                Some(Expiry::Send(message)) => self.send(id, message),
                Some(Expiry::Close) => {
                    self.end(id, Output::Close(id));
                    self.reach_limit(Limit::IdleTime, source);
                }
                Some(Expiry::Abort) => {
                    self.end(id, Output::Abort(id));
                    self.reach_limit(Limit::IdleTime, source);
                }
            }
            self.schedule(id);
        }
    }

    /// Sends away those whose place or rights are no longer what they were when they connected.
    pub fn review(&mut self, site: &Site, random: &mut fastrand::Rng, now: Time) {
        let has_moved = |it: &Connection| site.view_of_connection(&it.endpoints) != Some(it.requester.view);
        let moved: Vec<_> = self.open.iter().filter(|(_, it)| has_moved(it)).map(|(id, _)| *id).collect();
        moved.into_iter().for_each(|id| self.dismiss(id, Rcode::REFUSED, random, now));
    }

    pub fn dismiss_all(&mut self, random: &mut fastrand::Rng, now: Time) {
        for id in self.open.keys().copied().collect::<Vec<_>>() {
            self.dismiss(id, Rcode::NOERROR, random, now);
        }
    }

    fn dismiss(&mut self, id: ConnectionId, reason: Rcode, random: &mut fastrand::Rng, now: Time) {
        self.end_subscriptions(id);
        // Spread out, so that they do not all come back at once.
        let spread = 1000 + 10 * self.open.len() as u64;
        let retry_after = Duration::from_millis(1000 + random.u64(..spread));
        match self.session(id) {
            Some(session) if session.is_dismissed() => {}
            Some(session) if session.is_established() => {
                let message = session.dismiss(reason, retry_after, now);
                self.events.push_back(Event::Output(Output::Send(Client::Connection(id), message)));
                self.schedule(id);
            }
            _ => self.end(id, Output::Close(id)),
        }
    }
}
