//! The latest things that have happened to devices.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::status::EventKind;
use crate::base::{Map, Set, Time};
use crate::wire::{Name, printable};

const KEPT: usize = 1000;
const SERVICES_PER_EVENT: usize = 8;
const ADDRESSES_PER_EVENT: usize = 4;
/// A device announces its services one by one, and under a new name only after probing for it.
const SAME_OCCASION: Duration = Duration::from_secs(10);
/// Another holder of a record may rescue it from a goodbye within this time (RFC 6762 §10.1).
const RESCUE_TIME: Duration = Duration::from_secs(1);
/// A device flaps if one of its services has gone this often within an hour. Leases are longer, so they get a day.
const FLAPS: usize = 3;
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86400);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceChange {
    FirstHeard,
    Returned,
    Registered,
    SaidGoodbye,
    StoppedAnswering,
    Unregistered,
    Forgotten,
    /// To the registrar at this address.
    Moved(IpAddr),
    Expired,
    Readdressed {
        from: Box<[IpAddr]>,
        to: Box<[IpAddr]>,
    },
    /// First labels, of an instance or of a host.
    Renamed {
        from: Box<str>,
        to: Box<str>,
    },
    Conflict(Box<str>),
    /// On this link.
    ConflictEnded(Box<str>),
}

impl DeviceChange {
    pub fn readdressed(from: impl IntoIterator<Item = IpAddr>, to: impl IntoIterator<Item = IpAddr>) -> Self {
        let (from, to) = (from.into_iter().take(ADDRESSES_PER_EVENT), to.into_iter().take(ADDRESSES_PER_EVENT));
        Self::Readdressed { from: from.collect(), to: to.collect() }
    }

    pub fn renamed(from: &Name, to: &Name) -> Self {
        Self::Renamed { from: printable(from.first_label()).into(), to: printable(to.first_label()).into() }
    }

    pub fn kind(&self) -> EventKind {
        match self {
            Self::FirstHeard | Self::Returned | Self::Registered => EventKind::Arrival,
            Self::SaidGoodbye | Self::StoppedAnswering | Self::Unregistered | Self::Forgotten | Self::Moved(_) => {
                EventKind::Departure
            }
            Self::Expired => EventKind::Expiry,
            Self::Readdressed { .. } => EventKind::AddressChange,
            Self::Renamed { .. } => EventKind::Rename,
            Self::Conflict(_) | Self::ConflictEnded(_) => EventKind::Conflict,
        }
    }

    pub fn former_name(&self) -> Option<&str> {
        if let Self::Renamed { from, .. } = self { Some(from) } else { None }
    }

    pub fn is_an_end(&self) -> bool {
        matches!(self.kind(), EventKind::Departure | EventKind::Expiry)
    }

    /// Whether the two, of two instances of one type, are what a device does to change its name.
    fn completes_a_rename(&self, earlier: &Self) -> bool {
        let is_leave = |change: &Self| matches!(change, Self::SaidGoodbye | Self::Unregistered);
        let is_arrival = |change: &Self| change.kind() == EventKind::Arrival;
        (is_leave(self) && is_arrival(earlier)) || (is_arrival(self) && is_leave(earlier))
    }
}

/// What the device did, in words that follow its name.
impl std::fmt::Display for DeviceChange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let list = |addresses: &[IpAddr]| addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        match self {
            Self::FirstHeard => f.write_str("was first heard"),
            Self::Returned => f.write_str("came back"),
            Self::Registered => f.write_str("registered"),
            Self::SaidGoodbye => f.write_str("said goodbye"),
            Self::StoppedAnswering => f.write_str("stopped answering"),
            Self::Unregistered => f.write_str("removed its registration"),
            Self::Forgotten => f.write_str("was forgotten at the owner's wish"),
            Self::Moved(registrar) => write!(f, "moved its registration to {registrar}"),
            Self::Expired => f.write_str("let its lease expire"),
            Self::Readdressed { from, to } => write!(f, "changed its address from {} to {}", list(from), list(to)),
            Self::Renamed { from, to } => write!(f, "changed its name from {from} to {to}"),
            Self::Conflict(what) => write!(f, "met a conflict: {what}"),
            Self::ConflictEnded(link) => write!(f, "has its name back on {link}"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub time: Time,
    pub host: Name,
    /// Where it was heard, or where it registered.
    pub link: Option<Arc<str>>,
    pub is_registered: bool,
    /// The instances that it is about. None if it is about the host.
    pub services: Vec<Name>,
    pub change: DeviceChange,
}

impl Event {
    fn shares_occasion(&self, earlier: &Self) -> bool {
        (&self.host, &self.link, self.is_registered) == (&earlier.host, &earlier.link, earlier.is_registered)
    }

    /// The link whose table has its host, or none for a registration.
    pub fn heard_on(&self) -> Option<&str> {
        self.link.as_deref().filter(|_| !self.is_registered)
    }
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// Oldest first. The busiest sender makes room, so that it cannot push the others out.
    by_sender: Map<IpAddr, VecDeque<Event>>,
    count: usize,
}

impl History {
    /// Adds an event about at most one service, or makes it part of one that has just happened.
    pub fn record(&mut self, sender: IpAddr, mut event: Event) {
        let events = self.by_sender.entry(sender).or_default();
        let lately =
            events.iter().rev().take(SERVICES_PER_EVENT).take_while(|it| it.time + SAME_OCCASION >= event.time);
        let (before, start) = (events.len(), events.len() - lately.count());
        let is_rescue = undo_goodbye(events.range_mut(start..), &event);
        if !is_rescue {
            take_for_rename(events.range_mut(start..), &mut event);
        }
        // Only the latest may take it in, or a device that left twice would seem to have left once.
        let latest = events.range_mut(start..).rev().find(|it| it.shares_occasion(&event) && !is_spent(it));
        match latest.filter(|latest| latest.change == event.change) {
            _ if is_rescue => {}
            Some(latest) => {
                event.services.retain(|service| !latest.services.contains(service));
                latest.services.append(&mut event.services);
                latest.services.truncate(SERVICES_PER_EVENT);
            }
            None => events.push_back(event),
        }
        if events.range(start..).any(is_spent) {
            events.retain(|event| !is_spent(event));
        }
        self.count = self.count + events.len() - before;
        if events.is_empty() {
            self.by_sender.swap_remove(&sender);
        }
        if self.count > KEPT {
            self.make_room();
        }
    }

    fn make_room(&mut self) {
        let load = |events: &VecDeque<Event>| (events.len(), events.front().map(|oldest| Reverse(oldest.time)));
        let busiest = self.by_sender.values().enumerate().max_by_key(|(_, events)| load(events)).map(|(at, _)| at);
        let Some(at) = busiest else { return };
        let events = &mut self.by_sender[at];
        events.pop_front();
        self.count -= 1;
        if events.is_empty() {
            self.by_sender.swap_remove_index(at);
        } else if events.capacity() > 4 * events.len() {
            events.shrink_to_fit();
        }
    }

    pub fn newest_first(&self) -> Vec<&Event> {
        let mut events: Vec<&Event> = self.by_sender.values().flat_map(|events| events.iter().rev()).collect();
        events.sort_by_key(|event| Reverse(event.time));
        events
    }

    /// The hosts that flap, each with [`Event::heard_on`]. Only the services for which `is_visible` holds count.
    pub fn flapping(&self, is_visible: impl Fn(&Name, Option<&str>) -> bool, now: Time) -> Set<(Option<&str>, &Name)> {
        let is_recent =
            |event: &&Event| event.time + if event.change == DeviceChange::Expired { DAY } else { HOUR } > now;
        let mut ends: Map<_, usize> = Map::default();
        for event in self.by_sender.values().flatten().filter(|event| event.change.is_an_end()).filter(is_recent) {
            for name in event.services.iter().chain(event.services.is_empty().then_some(&event.host)) {
                if is_visible(name, event.link.as_deref()) {
                    *ends.entry((event.heard_on(), &event.host, name)).or_default() += 1;
                }
            }
        }
        ends.into_iter().filter(|(_, count)| *count >= FLAPS).map(|((link, host, _), _)| (link, host)).collect()
    }
}

/// If `event` is the return of a service whose goodbye has been rescued, takes that goodbye out of its event.
fn undo_goodbye<'a>(recent: impl Iterator<Item = &'a mut Event>, event: &Event) -> bool {
    if event.change != DeviceChange::Returned {
        return false;
    }
    for earlier in recent.filter(|it| it.change == DeviceChange::SaidGoodbye && event.shares_occasion(it)) {
        if event.time <= earlier.time + RESCUE_TIME && event.services.iter().all(|it| earlier.services.contains(it)) {
            earlier.services.retain(|service| !event.services.contains(service));
            if earlier.services.is_empty() {
                earlier.time = Time::LONG_AGO;
            }
            return true;
        }
    }
    false
}

/// If `event` is the second half of a rename, makes it the whole and takes the first half out of its event.
fn take_for_rename<'a>(recent: impl Iterator<Item = &'a mut Event>, event: &mut Event) {
    let Some(own) = event.services.first().cloned() else { return };
    for earlier in recent.filter(|it| event.shares_occasion(it) && event.change.completes_a_rename(&it.change)) {
        // One that has itself just come and gone is not the other half of anything.
        if earlier.services.contains(&own) {
            continue;
        }
        if let Some(at) = earlier.services.iter().position(|other| other.service_type() == own.service_type()) {
            let other = earlier.services.remove(at);
            if earlier.services.is_empty() {
                earlier.time = Time::LONG_AGO;
            }
            let (from, to) = if event.change.is_an_end() { (own, other) } else { (other, own) };
            (event.change, event.services) = (DeviceChange::renamed(&from, &to), vec![to]);
            return;
        }
    }
}

/// Whether all of it has become part of a rename, or has been undone.
fn is_spent(event: &Event) -> bool {
    event.time == Time::LONG_AGO
}
