//! Whom to call and when, and when to ask the links for partners.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::base::{Map, Time};
use crate::push::ConnectionId;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const LONGEST_CALL_GAP: Duration = Duration::from_secs(900);
/// Of the addresses that beacons have come from. Anybody on a link can send one.
const MOST_LEADS: usize = 16;

#[derive(Debug)]
struct Target {
    /// Not before this.
    due: Time,
    pause: Duration,
    call: Option<ConnectionId>,
    /// Whether it is to be tried until it answers, and not only for a lead.
    is_standing: bool,
    has_lead: bool,
    failure: Option<String>,
}

impl Target {
    fn new(now: Time) -> Self {
        Self { due: now, pause: FIRST_PAUSE, call: None, is_standing: false, has_lead: false, failure: None }
    }

    fn is_waiting(&self) -> bool {
        self.call.is_none() && (self.is_standing || self.has_lead)
    }
}

#[derive(Debug, Default)]
pub struct Dialler {
    targets: Map<SocketAddr, Target>,
    /// When to ask the links next, and the gap after that.
    asking: Option<(Time, Duration)>,
}

impl Dialler {
    /// `standing` are the addresses of the partners that are missing.
    pub fn plan(&mut self, standing: &[SocketAddr], is_lacking: bool, now: Time) {
        for address in standing {
            self.targets.entry(*address).or_insert(Target::new(now));
        }
        self.targets.retain(|address, target| {
            let was_standing = std::mem::replace(&mut target.is_standing, standing.contains(address));
            target.is_standing || target.call.is_some() || !was_standing
        });
        self.asking = is_lacking.then(|| self.asking.unwrap_or((now, FIRST_PAUSE)));
    }

    /// Has an address tried once, since a hub that we have no session with seems to be there.
    pub fn follow_lead(&mut self, address: SocketAddr, now: Time) {
        if !self.targets.contains_key(&address)
            && self.targets.values().filter(|it| !it.is_standing).count() >= MOST_LEADS
        {
            let spent = |it: &Target| !it.is_standing && it.call.is_none() && it.due <= now;
            let Some(at) = self.targets.values().position(spent) else { return };
            self.targets.shift_remove_index(at);
        }
        let target = self.targets.entry(address).or_insert(Target::new(now));
        if target.is_standing && !target.has_lead {
            target.due = target.due.min(now + FIRST_PAUSE);
        }
        target.has_lead = true;
    }

    pub fn ask_anew(&mut self, now: Time) {
        self.asking = self.asking.map(|_| (now, FIRST_PAUSE));
    }

    /// Whether the links are to be asked now.
    pub fn take_question(&mut self, now: Time) -> bool {
        let due = self.asking.as_mut().filter(|(at, _)| *at <= now);
        due.map(|asking| *asking = (now + asking.1, (asking.1 * 2).min(LONGEST_CALL_GAP))).is_some()
    }

    pub fn take_due(&mut self, now: Time, new_id: impl FnOnce() -> ConnectionId) -> Option<(ConnectionId, SocketAddr)> {
        let (address, target) = self.targets.iter_mut().find(|(_, it)| it.is_waiting() && it.due <= now)?;
        Some((*target.call.insert(new_id()), *address))
    }

    fn target_of(&mut self, id: ConnectionId) -> Option<&mut Target> {
        self.targets.values_mut().find(|target| target.call == Some(id))
    }

    pub fn is_calling(&mut self, id: ConnectionId) -> bool {
        self.target_of(id).is_some()
    }

    /// `lasted` is whether the call led to a session that worked for a while.
    pub fn hang_up(&mut self, id: ConnectionId, failure: Option<&str>, lasted: bool, now: Time) {
        if let Some(target) = self.target_of(id) {
            let pause = if lasted { FIRST_PAUSE } else { target.pause };
            let (due, is_standing, failure) = (now + pause, target.is_standing, failure.map(str::to_owned));
            *target = Target { due, pause: (pause * 2).min(LONGEST_PAUSE), is_standing, failure, ..Target::new(now) };
        }
    }

    pub fn failure_at(&self, address: IpAddr) -> Option<&str> {
        self.targets.iter().filter(|(at, _)| at.ip() == address).find_map(|(_, target)| target.failure.as_deref())
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.targets.values().filter(|it| it.is_waiting()).map(|it| it.due).chain(self.asking.map(|(at, _)| at)).min()
    }
}
