//! A DNS Push session (RFC 8765), with the keepalives and Retry Delay of DSO (RFC 8490).

use std::io;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::stream::{PATIENCE, within};
use super::tls::Connection;
use crate::base::{Map, Set};
use crate::wire::{Header, Malformed, Opcode, Question, Rcode, Record, dso};

/// How soon a server that vanished without a word is noticed. A server may ask for less.
const KEEPALIVE: Duration = Duration::from_secs(120);
/// RFC 8490 §6.5.2.
const SHORTEST_KEEPALIVE: Duration = Duration::from_secs(10);
const KEEPALIVE_ID: u16 = u16::MAX;

#[derive(Debug)]
pub enum Event {
    Changes(Vec<Record>),
    Refused(Question, Rcode),
    Ended(End),
}

#[derive(Debug, thiserror::Error)]
pub enum End {
    #[error("the server asked us to come back later")]
    RetryDelay(Duration),
    #[error("the server answered {0} to a Keepalive")]
    NoSession(Rcode),
    #[error("the server sent a message that makes no sense here")]
    Protocol,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Malformed> for End {
    fn from(_: Malformed) -> Self {
        Self::Protocol
    }
}

/// Keeps the session subscribed to whatever `wanted` holds, until either channel is closed.
pub async fn run(connection: Connection, wanted: watch::Receiver<Set<Question>>, events: mpsc::Sender<Event>) {
    let mut session = Session {
        connection,
        subscriptions: Map::default(),
        last_id: 0,
        interval: KEEPALIVE,
        deadline: Instant::now(),
        awaiting_keepalive: false,
    };
    let result = session.serve(wanted, &events).await;
    session.connection.close().await;
    if let Err(end) = result {
        let _ = events.send(Event::Ended(end)).await;
    }
}

struct Session {
    connection: Connection,
    subscriptions: Map<Question, Subscription>,
    last_id: u16,
    interval: Duration,
    /// When the next Keepalive is due, or the answer to the last one.
    deadline: Instant,
    awaiting_keepalive: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Subscription {
    Live(u16),
    Refused,
}

impl Session {
    async fn serve(
        &mut self,
        mut wanted: watch::Receiver<Set<Question>>,
        events: &mpsc::Sender<Event>,
    ) -> Result<(), End> {
        // UNSUBSCRIBE may be sent only once a response has established the session.
        self.keep_alive().await?;
        let mut established = false;
        loop {
            tokio::select! {
                message = self.connection.receive() => {
                    let event = self.handle(&message?).await?;
                    established |= !self.awaiting_keepalive;
                    if let Some(event) = event && events.send(event).await.is_err() {
                        return Ok(());
                    }
                }
                changed = wanted.changed(), if established => {
                    if changed.is_err() {
                        return Ok(());
                    }
                    let questions = wanted.borrow_and_update().clone();
                    self.subscribe_to(questions).await?;
                }
                () = sleep_until(self.deadline) => self.keep_alive().await?,
            }
        }
    }

    async fn send(&mut self, message: &[u8]) -> Result<(), End> {
        Ok(within(PATIENCE, self.connection.send(message)).await?)
    }

    async fn keep_alive(&mut self) -> Result<(), End> {
        if std::mem::replace(&mut self.awaiting_keepalive, true) {
            return Err(End::Io(io::ErrorKind::TimedOut.into()));
        }
        self.deadline = Instant::now() + PATIENCE;
        let millis = KEEPALIVE.as_millis() as u32;
        self.send(&dso::request(KEEPALIVE_ID, dso::KEEPALIVE, &dso::keepalive(millis, millis))).await
    }

    async fn subscribe_to(&mut self, questions: Set<Question>) -> Result<(), End> {
        let unwanted: Vec<_> = self.subscriptions.extract_if(.., |question, _| !questions.contains(question)).collect();
        for (_, subscription) in unwanted {
            if let Subscription::Live(id) = subscription {
                self.send(&dso::request(0, dso::UNSUBSCRIBE, &id.to_be_bytes())).await?;
            }
        }
        for question in questions {
            if !self.subscriptions.contains_key(&question) {
                let id = self.unused_id();
                let (rtype, class) = (question.rtype.0.to_be_bytes(), question.class.0.to_be_bytes());
                self.send(&dso::request(id, dso::SUBSCRIBE, &[question.name.as_wire(), &rtype, &class].concat()))
                    .await?;
                self.subscriptions.insert(question, Subscription::Live(id));
            }
        }
        Ok(())
    }

    fn unused_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id % (KEEPALIVE_ID - 1) + 1;
            if !self.subscriptions.values().any(|held| *held == Subscription::Live(self.last_id)) {
                return self.last_id;
            }
        }
    }

    async fn handle(&mut self, message: &[u8]) -> Result<Option<Event>, End> {
        let header =
            Header::parse(message).filter(|header| header.flags.opcode() == Opcode::DSO).ok_or(End::Protocol)?;
        let (tlvs, rcode) = (dso::split_tlvs(message)?, header.flags.rcode());
        match (header.is_response(), header.id, tlvs.first()) {
            (true, KEEPALIVE_ID, _) if rcode != Rcode::NOERROR => return Err(End::NoSession(rcode)),
            (true, KEEPALIVE_ID, Some(tlv)) | (false, 0, Some(tlv)) if tlv.kind == dso::KEEPALIVE => {
                let mut timers = tlv.reader();
                let (_inactivity, interval) = (timers.u32()?, timers.u32()?);
                self.interval = Duration::from_millis(interval.into()).clamp(SHORTEST_KEEPALIVE, KEEPALIVE);
                self.awaiting_keepalive &= !header.is_response();
                self.deadline = Instant::now() + self.interval;
            }
            (true, 1.., _) if rcode == Rcode::NOERROR => {}
            (true, id @ 1.., _) => return Ok(self.note_refusal(id, rcode)),
            (false, 0, Some(tlv)) if tlv.kind == dso::PUSH => return Ok(Some(Event::Changes(read_changes(tlv)?))),
            (false, 0, Some(tlv)) if tlv.kind == dso::RETRY_DELAY => {
                return Err(End::RetryDelay(Duration::from_millis(tlv.reader().u32()?.into())));
            }
            (false, id @ 1.., _) => self.send(&dso::response(id, Rcode::DSOTYPENI, &[])).await?,
            _ => return Err(End::Protocol),
        }
        Ok(None)
    }

    fn note_refusal(&mut self, id: u16, rcode: Rcode) -> Option<Event> {
        let (question, state) = self.subscriptions.iter_mut().find(|(_, state)| **state == Subscription::Live(id))?;
        *state = Subscription::Refused;
        Some(Event::Refused(question.clone(), rcode))
    }
}

/// The records in a PUSH message. One that is unsound costs only itself.
pub fn read_changes(tlv: &dso::Tlv<'_>) -> Result<Vec<Record>, Malformed> {
    let (mut reader, mut changes) = (tlv.reader(), Vec::new());
    while !reader.is_done() {
        match reader.record() {
            Err(Malformed::Data) => {}
            change => changes.push(change?),
        }
    }
    Ok(changes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Type;

    #[test]
    fn a_push_from_apples_server_is_read() {
        let message = include_bytes!("../../tests/recordings/apple/push-mdnsd-13-dso-s.bin");
        let changes = read_changes(&dso::split_tlvs(message).unwrap()[0]).unwrap();
        assert!(
            matches!(&changes[..], [only] if only.rtype == Type::PTR && only.target().unwrap().parent() == only.name)
        );
    }
}
