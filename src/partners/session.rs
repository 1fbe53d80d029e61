//! One connection to a partner: proving the secret, and what is yet to be sent or answered on it.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ring::hmac;

use super::message;
use crate::base::{Map, Set, Time};
use crate::config::Label;
use crate::srp::TombstoneKey;
use crate::wire::Name;

/// After this much silence, a request is sent to see that the partner is there.
pub const KEEPALIVE: Duration = Duration::from_secs(30);
/// How long a partner may be silent while it owes a response.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// Requests with changes that may be unanswered at once.
const WINDOW: usize = 3;

/// What the daemon knows of a connection once TLS is set up.
#[derive(Clone, Copy, Debug)]
pub struct Channel {
    pub peer: SocketAddr,
    pub local: IpAddr,
    /// Exported from the TLS session (RFC 8446 §7.5), so a proof is of no use on any other.
    pub binding: [u8; 32],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    Proving,
    Proven,
    /// With the partner's id and name.
    Met(u32, Label),
}

#[derive(Clone, Copy, Debug)]
pub struct Request {
    sent: Time,
    pub kind: u16,
    /// How many hosts, offers and tombstones it bears, and since when they have waited.
    changes: usize,
    waiting_since: Time,
}

/// Only names wait here. What they stand for is looked up when it is sent, so it is never sent stale.
#[derive(Debug, Default)]
pub struct Outbox {
    pub has_profiles: bool,
    pub tombstones: Set<TombstoneKey>,
    pub hosts: Set<Name>,
    pub offers: Set<Name>,
}

impl Outbox {
    fn len(&self) -> usize {
        self.tombstones.len() + self.hosts.len() + self.offers.len()
    }
}

#[derive(Debug)]
pub struct Session {
    pub channel: Channel,
    pub is_dialler: bool,
    pub stage: Stage,
    pub opened: Time,
    pub last_heard: Time,
    /// Our digest and the partner's when they last differed, and the inventories were compared for it.
    compared: Option<(u64, u64)>,
    /// How often they have, since they last agreed.
    pub disagreements: u32,
    /// Hosts from it that were not signed by their devices.
    pub rejected: usize,
    outbox: Outbox,
    waiting_since: Option<Time>,
    unanswered: Map<u16, Request>,
    last_id: u16,
}

impl Session {
    pub fn new(channel: Channel, is_dialler: bool, now: Time) -> Self {
        Self {
            channel,
            is_dialler,
            stage: Stage::Proving,
            opened: now,
            last_heard: now,
            compared: None,
            disagreements: 0,
            rejected: 0,
            outbox: Outbox::default(),
            waiting_since: None,
            unanswered: Map::default(),
            last_id: 0,
        }
    }

    /// The two ends' proofs differ, so that neither can be sent back.
    fn to_prove(&self, is_dialler: bool) -> Vec<u8> {
        [if is_dialler { b"dial" } else { b"take" }, &self.channel.binding[..]].concat()
    }

    pub fn proof(&self, key: &hmac::Key) -> hmac::Tag {
        hmac::sign(key, &self.to_prove(self.is_dialler))
    }

    pub fn is_proof(&self, key: &hmac::Key, proof: &[u8]) -> bool {
        hmac::verify(key, &self.to_prove(!self.is_dialler), proof).is_ok()
    }

    pub fn hostname(&self) -> Option<&Label> {
        if let Stage::Met(_, hostname) = &self.stage { Some(hostname) } else { None }
    }

    pub fn hub(&self) -> Option<u32> {
        if let Stage::Met(id, _) = self.stage { Some(id) } else { None }
    }

    /// Of two sessions between the same hubs, both ends keep the greater: that which the larger id has dialled.
    pub fn precedence(&self, own_id: u32) -> (bool, [u8; 32]) {
        (self.is_dialler == (Some(own_id) > self.hub()), self.channel.binding)
    }

    /// Whether the inventories are to be compared. A difference that this did not mend is not looked into again.
    pub fn compare(&mut self, ours: u64, theirs: u64) -> bool {
        self.disagreements = if ours == theirs { 0 } else { self.disagreements.saturating_add(1) };
        ours != theirs && self.compared.replace((ours, theirs)) != Some((ours, theirs))
    }

    pub fn queue(&mut self, now: Time, add: impl FnOnce(&mut Outbox)) {
        add(&mut self.outbox);
        if self.outbox.len() > 0 {
            self.waiting_since.get_or_insert(now);
        }
    }

    /// The outbox, if there is something in it and the partner is keeping up.
    pub fn due(&mut self) -> Option<&mut Outbox> {
        self.has_work().then_some(&mut self.outbox)
    }

    fn has_work(&self) -> bool {
        (self.outbox.has_profiles || self.outbox.len() > 0) && self.count(message::SYNC) < WINDOW
    }

    pub fn count(&self, kind: u16) -> usize {
        self.unanswered.values().filter(|request| request.kind == kind).count()
    }

    /// Returns its ID and its messages.
    pub fn request(&mut self, kind: u16, value: &[u8], changes: usize, now: Time) -> (u16, Vec<Vec<u8>>) {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if self.last_id != 0 && !self.unanswered.contains_key(&self.last_id) {
                break;
            }
        }
        let waiting_since = self.waiting_since.unwrap_or(now);
        if self.outbox.len() == 0 {
            // Gives back what an inventory has needed.
            (self.outbox, self.waiting_since) =
                (Outbox { has_profiles: self.outbox.has_profiles, ..<_>::default() }, None);
        }
        self.unanswered.insert(self.last_id, Request { sent: now, kind, changes, waiting_since });
        (self.last_id, message::encode(self.last_id, false, kind, value))
    }

    pub fn take_request(&mut self, id: u16) -> Option<Request> {
        self.unanswered.shift_remove(&id)
    }

    /// How many changes the partner has yet to confirm, and since when the first has waited.
    pub fn arrears(&self) -> (usize, Option<Time>) {
        let sent = self.unanswered.values().filter(|request| request.changes > 0);
        let since = sent.clone().map(|request| request.waiting_since).chain(self.waiting_since).min();
        (self.outbox.len() + sent.map(|request| request.changes).sum::<usize>(), since)
    }

    /// When the partner counts as gone, if it owes us anything.
    pub fn give_up_at(&self) -> Option<Time> {
        let first = self.unanswered.first().map(|(_, request)| request.sent);
        let owed_since = first.or(self.hub().is_none().then_some(self.last_heard));
        owed_since.map(|since| since.max(self.last_heard) + PATIENCE)
    }

    /// The end that dialled goes first, so that one exchange serves both.
    pub fn keepalive_at(&self) -> Time {
        self.last_heard + KEEPALIVE + Duration::from_secs(u64::from(!self.is_dialler))
    }

    pub fn next_deadline(&self) -> Time {
        if self.has_work() { Time::LONG_AGO } else { self.give_up_at().unwrap_or(self.keepalive_at()) }
    }
}
