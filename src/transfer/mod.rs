//! The SRP zone for ordinary DNS servers: AXFR (RFC 5936), IXFR (RFC 1995), NOTIFY (RFC 1996) and TSIG (RFC 8945).
//!
//! A secondary answers whoever it likes, so it gets what somebody on no link of ours may see.

mod lists;
mod response;
mod tsig;
mod zone;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use response::Response;
pub use tsig::Key;

use crate::base::{Map, Set, Time, span};
use crate::config;
use crate::wire::{Dialect, Flags, Message, Name, Opcode, Query, Question, Rcode, Section, Transport, Type, Writer};
use crate::zones::{Data, Requester, Search};
use zone::{Records, Zone};

/// A burst of changes costs a secondary one transfer in this time.
const NOTIFY_GAP: Duration = Duration::from_millis(250);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// How long a secondary may be behind before that is a problem.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SecondaryStatus {
    pub address: SocketAddr,
    /// The last that it has fetched since the hub started.
    pub serial: Option<u32>,
    /// None if that is the present one.
    pub seconds_behind: Option<u64>,
}

#[derive(Debug, Default)]
struct Secondary {
    serial: Option<u32>,
    behind_since: Option<Time>,
    notified: Option<Time>,
    /// When to notify it, and how long to wait after that. Only its transfer ends these, since that is what they
    /// are for.
    notice: Option<(Time, Duration)>,
    /// Why its last request was turned away.
    objection: Option<&'static str>,
}

impl Secondary {
    fn fall_behind(&mut self, now: Time) {
        let soonest = self.notified.map_or(now, |last| (last + NOTIFY_GAP).max(now));
        // One that does not react is not told of every further change.
        if now < *self.behind_since.get_or_insert(now) + GRACE || self.notice.is_none() {
            self.notice = Some((soonest, FIRST_RETRY));
        }
    }
}

#[derive(Debug, Default)]
pub struct Transfers {
    /// The highest serial that may have been given out, also by an earlier run.
    pub last_serial: Option<u32>,
    /// Unless there are no secondaries.
    zone: Option<Zone>,
    key: Option<Key>,
    secondaries: Map<SocketAddr, Secondary>,
    /// Hosts that may differ from the zone's.
    changed: Set<Name>,
}

impl Transfers {
    pub fn new(last_serial: Option<u32>) -> Self {
        Self { last_serial, ..Self::default() }
    }

    pub fn is_on(&self) -> bool {
        self.zone.is_some()
    }

    /// For the zone's SOA record.
    pub fn serial(&self) -> u32 {
        self.zone.as_ref().and_then(|zone| zone.serial.or(self.last_serial)).unwrap_or(0)
    }

    /// Takes up new settings, links or rules, any of which may change any record.
    pub fn follow_site(&mut self, data: Data, now: Time) {
        let config::Transfer { secondaries, key_name, key, .. } = &data.site.config.transfer;
        let search = Search::for_secondaries(data, now).filter(|_| !secondaries.is_empty());
        let Some(soa) = search.map(|search| search.soa()) else {
            return *self = Self::new(self.last_serial);
        };
        self.key = key_name.as_ref().zip(key.as_ref()).and_then(|(name, secret)| Key::new(name, secret));
        let zone = self.zone.take().filter(|zone| *zone.apex() == soa.name).unwrap_or_else(|| Zone::new(soa));
        self.secondaries.retain(|address, _| secondaries.contains(address));
        for address in secondaries {
            let secondary = self.secondaries.entry(*address).or_default();
            if zone.serial.is_some() && secondary.serial != zone.serial {
                secondary.fall_behind(now);
            }
        }
        let hosts = data.registry.hosts().map(|host| host.name()).chain(zone.hosts());
        self.changed.extend(hosts.cloned().chain([Name::root()]));
        self.zone = Some(zone);
    }

    pub fn note_change(&mut self, host: &Name) {
        if self.is_on() {
            self.changed.insert(host.clone());
        }
    }

    /// What the next commit is to store, so that the changes up to its end can have that serial. Counting from the
    /// date keeps it ahead of the secondaries' even after the state folder is lost.
    pub fn next_serial(&self, wall: Option<i64>) -> Option<u32> {
        match self.last_serial {
            _ if !self.is_on() => self.last_serial,
            Some(last) => Some(last.wrapping_add(1)),
            None => Some(wall.map_or(1, |wall| wall as u32)),
        }
    }

    /// Brings the zone up to date, now that `serial` is on disk. Says whether it has thereby taken that serial.
    pub fn publish(&mut self, serial: u32, data: Data, now: Time) -> bool {
        let (Some(zone), Some(search)) = (&mut self.zone, Search::for_secondaries(data, now)) else { return false };
        let parts = std::mem::take(&mut self.changed).into_iter().map(|name| {
            let records = if name.is_root() { search.own_records() } else { search.records_of_host(&name) };
            (name, Records::from(records))
        });
        let has_changed = zone.advance(parts, serial);
        if has_changed {
            self.last_serial = Some(serial);
            self.secondaries.values_mut().for_each(|secondary| secondary.fall_behind(now));
        }
        has_changed
    }

    /// Whether a query is for [`Transfers::respond`].
    pub fn is_request(&self, query: &Query, source: IpAddr) -> bool {
        matches!(query.rtype, Type::SOA | Type::AXFR | Type::IXFR)
            && self.zone.as_ref().is_some_and(|zone| *zone.apex() == query.name)
            && query.class.covers_internet()
            && self.secondaries.keys().any(|address| address.ip() == source)
    }

    /// `wall` is in seconds since 1970.
    pub fn respond(&mut self, query: Query, message: &[u8], requester: &Requester, wall: i64) -> Response {
        let parsed = Message::parse(message).ok();
        let is_signed = parsed.iter().flat_map(|it| &it.additionals).any(|record| record.rtype == Type::TSIG);
        let signer =
            is_signed.then(|| tsig::verify(message, self.key.as_ref(), wall.try_into().unwrap_or(0))).flatten();
        let objection = match &signer {
            Some(signer) => signer.objection().map(|objection| (Rcode::NOTAUTH, objection)),
            None if is_signed => Some((Rcode::FORMERR, "its signature cannot be read")),
            None if self.key.is_some() && query.rtype != Type::SOA => {
                Some((Rcode::REFUSED, "it does not sign its requests"))
            }
            None => None,
        };
        if is_signed || query.rtype != Type::SOA {
            self.at(requester.source).for_each(|secondary| secondary.objection = objection.map(|(_, words)| words));
        }
        if let Some((rcode, _)) = objection {
            return Response::error(query, signer, rcode);
        }
        let Some((zone, serial)) = self.zone.as_ref().and_then(|zone| Some((zone, zone.serial?))) else {
            return Response::error(query, signer, Rcode::SERVFAIL);
        };

        let soa = parsed.iter().flat_map(|it| &it.authorities).find(|record| record.rtype == Type::SOA);
        let theirs = soa.and_then(|soa| soa.data.last_chunk::<20>()?.first_chunk().copied()).map(u32::from_be_bytes);
        let only_soa = std::iter::once(zone.soa(serial));
        let (mut response, brings) = match (query.rtype, theirs, requester.transport) {
            (Type::IXFR, None, _) => (Response::error(query, signer, Rcode::FORMERR), false),
            (Type::AXFR, _, Transport::Udp) => (Response::error(query, signer, Rcode::NOTIMP), false),
            (Type::IXFR, Some(theirs), _) if theirs == serial => (Response::new(query, signer, only_soa), true),
            // By UDP this tells it to come again by TCP (RFC 1995 §2).
            (Type::SOA, ..) | (_, _, Transport::Udp) => (Response::new(query, signer, only_soa), false),
            (Type::IXFR, Some(theirs), _) if let Some(changes) = zone.changes_since(theirs) => {
                (Response::new(query, signer, changes), true)
            }
            _ => (Response::new(query, signer, zone.whole(serial)), true),
        };
        response.brings = brings.then_some((requester.source, serial));
        response
    }

    fn at(&mut self, source: IpAddr) -> impl Iterator<Item = &mut Secondary> {
        self.secondaries.iter_mut().filter(move |(address, _)| address.ip() == source).map(|(_, secondary)| secondary)
    }

    pub fn note_fetched(&mut self, source: IpAddr, serial: u32, now: Time) {
        let is_present = self.serial() == serial;
        for secondary in self.at(source) {
            *secondary = Secondary { serial: Some(serial), notified: secondary.notified, ..Secondary::default() };
            if !is_present {
                secondary.fall_behind(now);
            }
        }
    }

    /// The next NOTIFY that is due, and whom it is for.
    pub fn poll_notify(&mut self, id: u16, wall: i64, now: Time) -> Option<(SocketAddr, Vec<u8>)> {
        let is_due = |secondary: &Secondary| secondary.notice.is_some_and(|(at, _)| at <= now);
        let (address, secondary) = self.secondaries.iter_mut().find(|(_, secondary)| is_due(secondary))?;
        secondary.notice = secondary.notice.map(|(_, wait)| (now + wait, (wait * 2).min(LONGEST_RETRY)));
        secondary.notified = Some(now);
        let zone = self.zone.as_ref()?;
        let mut writer = Writer::new(id, Flags::AUTHORITATIVE | Opcode::NOTIFY, usize::MAX, Dialect::Unicast);
        writer.question(&Question::new(zone.apex().clone(), Type::SOA)).ok()?;
        writer.record(Section::Answer, &zone.soa(zone.serial?)).ok()?;
        let mut message = writer.finish();
        if let Some(key) = &self.key {
            key.signer().sign(&mut message, wall.try_into().unwrap_or(0))?;
        }
        Some((*address, message))
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.secondaries.values().filter_map(|secondary| secondary.notice).map(|(at, _)| at).min()
    }

    pub fn status(&self, now: Time) -> Vec<SecondaryStatus> {
        let status = |(address, secondary): (&SocketAddr, &Secondary)| SecondaryStatus {
            address: *address,
            serial: secondary.serial,
            seconds_behind: secondary.behind_since.map(|since| now.since(since).as_secs()),
        };
        self.secondaries.iter().map(status).collect()
    }

    /// Each as what is wrong, and a remedy.
    pub fn problems(&self, now: Time) -> Vec<(String, String)> {
        let problem = |(address, secondary): (&SocketAddr, &Secondary)| {
            let (behind, apex) = (now.since(secondary.behind_since.unwrap_or(now)), self.zone.as_ref()?.apex());
            let address = address.ip();
            match secondary.objection {
                Some(objection) => Some((
                    format!("the secondary {address} cannot transfer {apex}: {objection}"),
                    "Give it the key of `transfer.key-name` and `key-file`, and see that both clocks are right"
                        .to_owned(),
                )),
                None => (behind >= GRACE).then(|| {
                    let what = format!("the secondary {address} has not fetched {apex} for {}", span(behind.as_secs()));
                    (
                        what,
                        "Start it, with this hub as that zone's primary, and let it take NOTIFY from here".to_owned(),
                    )
                }),
            }
        };
        // Subtypes of an overfull type are mostly overfull too.
        let longest = self.zone.iter().flat_map(|zone| zone.lists.incomplete()).max_by_key(|(_, count)| *count);
        let cut_short = longest.map(|(name, count)| {
            (
                format!("a browse of {name} at a secondary lacks {count} instances, which do not fit a DNS message"),
                "Each is still found there by its name. To browse them all, spread them over several hubs".to_owned(),
            )
        });
        self.secondaries.iter().filter_map(problem).chain(cut_short).collect()
    }
}
