//! One connection's DSO state and timers (RFC 8490 §5 to §7, RFC 8765 §6).

use std::time::Duration;

use crate::base::{Map, Time};
use crate::wire::dso::{self, Tlv};
use crate::wire::{Class, Header, Malformed, Question, Rcode, Record, Transport, Type};

/// The keepalive interval that we grant, whatever is asked (RFC 8490 §6.5.2).
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(3600);
/// The one that holds until we have granted ours.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(15);
/// How long a client has to close after we have asked it to, and the least that it may idle.
const GRACE: Duration = Duration::from_secs(5);
/// The least that a connection is kept while an update on it waits, as it may behind thousands.
const UPDATE_WAIT: Duration = Duration::from_secs(120);
/// Responses to padded requests are padded to a multiple of this (RFC 8467 §4.1).
const PADDING_BLOCK: usize = 468;

/// What a client's message calls for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Nothing,
    Send(Vec<u8>),
    /// To be answered with [`Session::accept`] or [`Session::reject`].
    Subscribe(Request, Question),
    Unsubscribe(Question),
    Reconfirm(Record),
    /// The client broke the protocol: reset the connection.
    Abort,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    id: u16,
    is_padded: bool,
}

/// What to do when a session's deadline has come.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// An idle connection that never became a session.
    Close,
    Abort,
    Send(Vec<u8>),
}

#[derive(Debug)]
pub struct Session {
    transport: Transport,
    is_established: bool,
    knows_our_timers: bool,
    /// The last message in either direction.
    last_message: Time,
    /// The last one that was not a Keepalive.
    last_activity: Time,
    inactivity: Duration,
    /// When we asked the client to leave.
    dismissed: Option<Time>,
    subscriptions: Map<u16, Question>,
    unanswered_updates: usize,
}

impl Session {
    pub fn new(transport: Transport, inactivity: Duration, now: Time) -> Self {
        Self {
            transport,
            is_established: false,
            knows_our_timers: false,
            last_message: now,
            last_activity: now,
            inactivity,
            dismissed: None,
            subscriptions: Map::default(),
            unanswered_updates: 0,
        }
    }

    pub fn is_established(&self) -> bool {
        self.is_established
    }

    pub fn is_dismissed(&self) -> bool {
        self.dismissed.is_some()
    }

    pub fn subscriptions(&self) -> impl ExactSizeIterator<Item = &Question> {
        self.subscriptions.values()
    }

    /// Notes an ordinary message, or a PUSH, in either direction.
    pub fn note_activity(&mut self, now: Time) {
        (self.last_message, self.last_activity) = (now, now);
    }

    pub fn note_update(&mut self) {
        self.unanswered_updates += 1;
    }

    pub fn note_update_answered(&mut self, now: Time) {
        self.unanswered_updates = self.unanswered_updates.saturating_sub(1);
        self.note_activity(now);
    }

    /// Takes a message with the DSO opcode.
    pub fn handle(&mut self, header: Header, message: &[u8], now: Time) -> Action {
        // We make no requests, so there is nothing that a response could be to.
        if header.is_response() || self.subscriptions.contains_key(&header.id) {
            return Action::Abort;
        }
        let tlvs = dso::split_tlvs(message).ok().filter(|_| header.counts == [0; 4]).unwrap_or_default();
        let is_padded = tlvs.iter().skip(1).any(|tlv| tlv.kind == dso::PADDING);
        let request = Request { id: header.id, is_padded };
        let primary = tlvs.first();
        self.last_message = now;
        if primary.is_none_or(|tlv| tlv.kind != dso::KEEPALIVE) {
            self.last_activity = now;
        }
        match primary {
            Some(primary) if header.id == 0 && self.is_established => {
                self.handle_unidirectional(primary).unwrap_or(Action::Abort)
            }
            _ if header.id == 0 => Action::Abort,
            Some(primary) => self.handle_request(request, primary),
            None => Action::Send(Self::reject(request, Rcode::FORMERR)),
        }
    }

    fn handle_request(&mut self, request: Request, primary: &Tlv) -> Action {
        let refuse = |rcode| Action::Send(Self::reject(request, rcode));
        match primary.kind {
            dso::KEEPALIVE if primary.value().len() == 8 => {
                (self.is_established, self.knows_our_timers) = (true, true);
                Action::Send(respond(request, Rcode::NOERROR, Some((dso::KEEPALIVE, &self.timers()))))
            }
            dso::SUBSCRIBE if self.transport != Transport::Tls => refuse(Rcode::REFUSED),
            dso::SUBSCRIBE => match whole_question(primary) {
                Ok(question) if self.subscriptions.values().any(|live| *live == question) => Action::Abort,
                Ok(question) => Action::Subscribe(request, question),
                Err(_) => refuse(Rcode::FORMERR),
            },
            dso::KEEPALIVE | dso::PADDING => refuse(Rcode::FORMERR),
            dso::RETRY_DELAY | dso::PUSH | dso::UNSUBSCRIBE | dso::RECONFIRM => Action::Abort,
            _ => refuse(Rcode::DSOTYPENI),
        }
    }

    fn handle_unidirectional(&mut self, primary: &Tlv) -> Result<Action, Malformed> {
        match primary.kind {
            dso::UNSUBSCRIBE => {
                let id = if primary.value().len() == 2 {
                    Some(primary.reader().u16()?)
                } else {
                    // Apple's client repeats the question in place of its ID.
                    let question = whole_question(primary)?;
                    self.subscriptions.iter().find(|(_, live)| **live == question).map(|(id, _)| *id)
                };
                Ok(id.and_then(|id| self.subscriptions.swap_remove(&id)).map_or(Action::Nothing, Action::Unsubscribe))
            }
            dso::RECONFIRM => {
                let mut reader = primary.reader();
                let Question { name, rtype, class } = reader.question()?;
                if rtype == Type::ANY || class == Class::ANY {
                    return Ok(Action::Abort);
                }
                Ok(Action::Reconfirm(Record { name, rtype, class, ttl: 0, data: reader.data(rtype)? }))
            }
            _ => Ok(Action::Abort),
        }
    }

    /// Starts a subscription, and returns the response.
    pub fn accept(&mut self, request: Request, question: Question) -> Vec<u8> {
        self.is_established = true;
        self.subscriptions.insert(request.id, question);
        respond(request, Rcode::NOERROR, None)
    }

    /// An error response, with the delay that RFC 8765 §6.2.2 advises for it.
    pub fn reject(request: Request, rcode: Rcode) -> Vec<u8> {
        let minutes: u32 = match rcode {
            Rcode::SERVFAIL => 1,
            Rcode::DSOTYPENI => 60,
            _ => 5,
        };
        respond(request, rcode, Some((dso::RETRY_DELAY, &(minutes * 60_000).to_be_bytes())))
    }

    pub fn take_subscriptions(&mut self) -> Vec<Question> {
        std::mem::take(&mut self.subscriptions).into_values().collect()
    }

    /// Returns the message that asks the client to leave. Nothing may be sent after it.
    pub fn dismiss(&mut self, reason: Rcode, retry_after: Duration, now: Time) -> Vec<u8> {
        self.dismissed = Some(now);
        dso::retry_delay(reason, millis(retry_after))
    }

    fn timers(&self) -> Vec<u8> {
        dso::keepalive(millis(self.inactivity), millis(KEEPALIVE_INTERVAL))
    }

    pub fn deadline(&self) -> Time {
        match self.dismissed {
            Some(dismissed) => dismissed + GRACE,
            None if self.unanswered_updates > 0 && self.subscriptions.is_empty() => {
                self.last_activity + UPDATE_WAIT.max(self.inactivity)
            }
            None if !self.is_established => self.last_activity + self.inactivity,
            None if self.subscriptions.is_empty() => {
                let inactivity = if self.knows_our_timers { self.inactivity } else { DEFAULT_INTERVAL };
                self.last_activity + GRACE.max(inactivity.saturating_mul(2))
            }
            None if self.knows_our_timers => self.last_message + KEEPALIVE_INTERVAL * 2,
            None => self.last_message + DEFAULT_INTERVAL + GRACE,
        }
    }

    pub fn expire(&mut self, now: Time) -> Expiry {
        if !self.is_established {
            return Expiry::Close;
        }
        if self.is_dismissed() || self.subscriptions.is_empty() || self.knows_our_timers {
            return Expiry::Abort;
        }
        // Some clients subscribe and never send a Keepalive. Telling them our timers keeps them legal.
        (self.knows_our_timers, self.last_message) = (true, now);
        Expiry::Send(dso::request(0, dso::KEEPALIVE, &self.timers()))
    }
}

fn millis(duration: Duration) -> u32 {
    u32::try_from(duration.as_millis()).unwrap_or(u32::MAX)
}

fn whole_question(tlv: &Tlv) -> Result<Question, Malformed> {
    let mut reader = tlv.reader();
    let question = reader.question()?;
    if reader.is_done() { Ok(question) } else { Err(Malformed::Data) }
}

fn respond(request: Request, rcode: Rcode, tlv: Option<(u16, &[u8])>) -> Vec<u8> {
    let mut response = dso::response(request.id, rcode, tlv.as_slice());
    if request.is_padded {
        let padding = vec![0; PADDING_BLOCK - response.len() - 4];
        crate::wire::edns::push_option(&mut response, dso::PADDING, &padding);
    }
    response
}
