//! One row of the table of services: what the link has said about one instance, host or alias.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::Time;
use crate::mdns::cache::{BYTES_PER_UNIT, Cache, RecordStatus};
use crate::wire::{Name, Record, Shape, Type};

/// Past these bounds, a name's oldest records of the kind are dropped.
const MAX_RECORDS_OF_A_TYPE: usize = 32;
const MAX_SUBTYPES: usize = 64;
/// What a record costs beside its data. It counts against the limits, so that many small records do too.
const RECORD_OVERHEAD: usize = 48;
/// How soon a device that has failed a check is put through another.
const RETRY_GAP: Duration = Duration::from_secs(120);
/// The type of the lone TXT record by which a file server tells its model.
pub const DEVICE_INFO: &[u8] = b"_device-info";

#[derive(Clone, Debug)]
pub struct ObservedRecord {
    pub record: Record,
    pub heard: Time,
    /// A withdrawn record no longer holds. It is kept so that a device that has gone can still be described.
    pub is_withdrawn: bool,
}

impl ObservedRecord {
    pub fn expires(&self) -> Time {
        self.heard + Duration::from_secs(self.record.ttl.into())
    }

    /// Cuts its TTL down to the time that has passed since it was heard.
    pub(super) fn expire_now(&mut self, now: Time) {
        let age = u32::try_from(now.since(self.heard).as_secs()).unwrap_or(u32::MAX);
        self.record.ttl = self.record.ttl.min(age);
    }

    /// Whether it is the PTR by which a browse for the instance's type finds the instance.
    pub fn is_type_pointer(&self) -> bool {
        is_type_pointer(&self.record)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceState {
    /// A record that shows it to be there has not yet expired.
    Confirmed,
    /// Its records have expired while nobody asked. That says nothing about the device.
    Unconfirmed,
    /// The link is being asked whether it is there.
    Reconfirming,
    Gone(Departure, Time),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    Goodbye,
    /// It was asked for, and did not answer.
    Silence,
}

/// What one response has said about one name.
#[derive(Debug, Default)]
pub(super) struct Statement {
    pub heard: Vec<Record>,
    pub goodbyes: Vec<Record>,
}

/// A service instance, a host or an alias.
///
/// Its *proof* is the kind of record that shows it to be there: an instance's SRV, a host's address or an alias's
/// CNAME. A `_device-info` instance has only a TXT record, which is then its proof.
#[derive(Clone, Debug)]
pub struct Service {
    pub name: Name,
    /// The records at the name, and the PTRs that lead to it.
    pub(super) observed: Vec<ObservedRecord>,
    /// Where its SRV or CNAME last led.
    pub host: Option<Name>,
    /// The address that its packets came from. It counts against that address's share of the limits.
    pub sender: IpAddr,
    pub first_heard: Time,
    /// When its proof was last heard. It is `None` before the first proof, and once the proof was asked for in vain.
    pub confirmed: Option<Time>,
    /// When a reconfirmation last ended with a question unanswered.
    pub last_failed_check: Option<Time>,
    /// A type that the owner has denied by NSEC: an address family of a host, or the TXT of an instance.
    pub denied_type: Option<Type>,
    /// Of a host that has changed its IPv4 address: the old address, and when it was given up.
    pub former_address: Option<Box<(IpAddr, Time)>>,
    /// Whether only a reflector has spoken of it.
    pub is_hearsay: bool,
    /// Whether the shares have admitted it. It is then the last to make room, and is always asked before it is Gone.
    pub is_shared: bool,
    /// It is never `Unconfirmed`, because that state depends on the time. See [`Self::state`].
    pub(super) stored_state: ServiceState,
}

impl Service {
    pub(super) fn new(name: Name, sender: IpAddr, now: Time) -> Self {
        Self {
            name,
            observed: Vec::new(),
            host: None,
            sender,
            first_heard: now,
            confirmed: None,
            last_failed_check: None,
            denied_type: None,
            former_address: None,
            is_hearsay: false,
            is_shared: false,
            stored_state: ServiceState::Confirmed,
        }
    }

    pub fn state(&self, now: Time) -> ServiceState {
        if self.stored_state == ServiceState::Confirmed && !self.has_unexpired_sign_of_life(now) {
            return ServiceState::Unconfirmed;
        }
        self.stored_state
    }

    /// How and when it went, if it is Gone.
    pub fn departure(&self) -> Option<(Departure, Time)> {
        match self.stored_state {
            ServiceState::Gone(departure, time) => Some((departure, time)),
            _ => None,
        }
    }

    pub fn is_gone(&self) -> bool {
        self.departure().is_some()
    }

    pub fn is_instance(&self) -> bool {
        Shape::of(&self.name) == Shape::Instance
    }

    pub fn is_alias(&self) -> bool {
        self.host.is_some() && !self.is_instance()
    }

    pub fn is_device_info(&self) -> bool {
        let type_label = self.name.labels().nth(1).unwrap_or_default();
        self.host.is_none() && type_label.eq_ignore_ascii_case(DEVICE_INFO)
    }

    /// Its host, unless that is outside `local.` or has the form of a service's name.
    pub fn local_host(&self) -> Option<&Name> {
        self.host.as_ref().filter(|host| is_local_host(host))
    }

    /// The records that have not been withdrawn, whether or not they have expired.
    pub fn records(&self) -> impl Iterator<Item = &ObservedRecord> + Clone {
        self.observed.iter().filter(|observed| !observed.is_withdrawn)
    }

    /// The same along with the withdrawn ones, for telling people about the device.
    pub fn remembered_records(&self) -> impl Iterator<Item = &Record> + Clone {
        self.observed.iter().map(|observed| &observed.record)
    }

    pub fn records_of_type(&self, rtype: Type) -> impl Iterator<Item = &ObservedRecord> {
        self.records().filter(move |observed| observed.record.rtype == rtype)
    }

    pub fn has_type(&self, rtype: Type) -> bool {
        self.records_of_type(rtype).next().is_some()
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.records().filter_map(|observed| observed.record.address())
    }

    pub fn is_proof(&self, rtype: Type) -> bool {
        match rtype {
            Type::SRV | Type::A | Type::AAAA | Type::CNAME => true,
            Type::TXT => self.is_device_info(),
            _ => false,
        }
    }

    pub fn proofs(&self) -> impl Iterator<Item = &ObservedRecord> {
        self.records().filter(|observed| self.is_proof(observed.record.rtype))
    }

    pub fn has_proof(&self) -> bool {
        self.proofs().next().is_some()
    }

    pub fn has_unexpired_proof(&self, now: Time) -> bool {
        self.proofs().any(|proof| now < proof.expires())
    }

    /// Whether its proof or its type's PTR still holds.
    pub fn has_unexpired_sign_of_life(&self, now: Time) -> bool {
        self.has_unexpired_proof(now) || self.type_pointer().is_some_and(|pointer| now < pointer.expires())
    }

    pub fn type_pointer(&self) -> Option<&ObservedRecord> {
        self.records().find(|observed| observed.is_type_pointer())
    }

    /// Whether it is an instance whose TXT record has not been heard, and has not yet been asked for in vain.
    pub fn awaits_txt(&self) -> bool {
        self.is_instance()
            && !self.has_type(Type::TXT)
            && self.denied_type != Some(Type::TXT)
            && self.last_failed_check.is_none()
    }

    /// The types of the records that a client needs, and that have expired by a time.
    pub fn expired_types(&self, time: Time) -> impl Iterator<Item = Type> {
        let expired = self.records().filter(move |observed| observed.expires() <= time);
        // A PTR comes with a browse. An icon (NULL) is large, and is fetched only for whoever asks for it.
        expired
            .map(|observed| observed.record.rtype)
            .filter(|rtype| !matches!(*rtype, Type::PTR | Type::NULL | Type::KEY))
    }

    /// `None` for a host that an SRV record has named, and of which nothing has been heard.
    pub fn last_heard(&self) -> Option<Time> {
        self.observed.iter().map(|observed| observed.heard).max()
    }

    pub fn was_heard_since(&self, time: Time) -> bool {
        self.last_heard().is_some_and(|heard| heard >= time)
    }

    pub fn was_confirmed_since(&self, time: Time) -> bool {
        self.confirmed.is_some_and(|confirmed| confirmed >= time)
    }

    /// Whether it is worth another check. One that has just failed a check would only fail again.
    pub fn may_be_checked_again(&self, now: Time) -> bool {
        self.last_failed_check.is_none_or(|failed| failed + RETRY_GAP < now)
    }

    /// Whether it has a record that another version of it lacks.
    pub fn adds_to(&self, other: &Self) -> bool {
        self.records().any(|ours| other.records().all(|theirs| theirs.record != ours.record))
    }

    /// What it counts for against the limits.
    pub fn units(&self) -> usize {
        let bytes: usize = self.remembered_records().map(|record| RECORD_OVERHEAD + record.data.len()).sum();
        1 + bytes / BYTES_PER_UNIT
    }
}

/// Learning.
impl Service {
    /// Takes in a statement, but leaves it to the table to decide whether the goodbyes in it end the service.
    pub(super) fn apply(&mut self, statement: &Statement, cache: &Cache, now: Time) {
        let has_new_address = statement.heard.iter().any(|record| {
            record.rtype.is_address() && self.remembered_records().all(|remembered| remembered != record)
        });
        for record in &statement.heard {
            self.remember(record, now);
        }
        // A record that was heard at this very moment is part of the statement.
        let is_obsolete =
            |old: &mut ObservedRecord| old.heard < now && is_replaced(old, statement, has_new_address, cache, now);
        for replaced in self.observed.extract_if(.., is_obsolete) {
            if let Some(address) = replaced.record.address().filter(IpAddr::is_ipv4) {
                self.former_address = Some(Box::new((address, now)));
            }
        }
        for observed in &mut self.observed {
            observed.is_withdrawn |= statement.goodbyes.contains(&observed.record);
        }
        self.observed.retain(|observed| !(observed.is_withdrawn && observed.record.rtype == Type::PTR));
        self.observed.shrink_to_fit();

        self.follow_target();
        for record in &statement.heard {
            if self.is_proof(record.rtype) {
                self.confirmed = Some(now);
            }
            if self.denied_type == Some(record.rtype) {
                self.denied_type = None;
            }
        }
    }

    fn remember(&mut self, record: &Record, now: Time) {
        let fresh = ObservedRecord { record: record.clone(), heard: now, is_withdrawn: false };
        if let Some(known) = self.observed.iter_mut().find(|known| known.record == *record) {
            *known = fresh;
            return;
        }
        let is_same_kind = |other: &ObservedRecord| {
            other.record.rtype == record.rtype && other.is_type_pointer() == fresh.is_type_pointer()
        };
        let same_kind = self.observed.iter().enumerate().filter(|(_, other)| is_same_kind(other));
        let most = if record.rtype == Type::PTR { MAX_SUBTYPES } else { MAX_RECORDS_OF_A_TYPE };
        if same_kind.clone().count() >= most
            && let Some((oldest, _)) = same_kind.min_by_key(|(_, other)| other.heard)
        {
            self.observed.remove(oldest);
        }
        self.observed.push(fresh);
    }

    fn follow_target(&mut self) {
        if self.addresses().next().is_some() {
            self.host = None;
            return;
        }
        // One packet may have SRVs for several hosts. The same must be chosen each time, and one of the link first.
        let targets = self.proofs().filter_map(|proof| proof.record.target());
        let chosen = targets.min_by_key(|target| (!is_local_host(target), target.as_wire().to_vec()));
        if chosen.is_some() && chosen != self.host {
            self.host = chosen;
        }
    }

    pub(super) fn mark_gone(&mut self, departure: Departure, now: Time) {
        self.stored_state = ServiceState::Gone(departure, now);
        self.confirmed = None;
        for observed in &mut self.observed {
            observed.is_withdrawn = true;
        }
    }
}

/// Whether a statement makes a record obsolete that it does not repeat.
fn is_replaced(old: &ObservedRecord, statement: &Statement, has_new_address: bool, cache: &Cache, now: Time) -> bool {
    let has_heard = |wanted: Type| statement.heard.iter().any(|record| record.rtype == wanted);
    match old.record.rtype {
        Type::PTR => false,
        // A name is either a host or an alias.
        Type::A | Type::AAAA if has_heard(Type::CNAME) => true,
        Type::CNAME if has_heard(Type::A) || has_heard(Type::AAAA) => true,
        // A host may give its addresses in several packets. So unless it has a new one, the old one may yet come.
        rtype @ (Type::A | Type::AAAA) => {
            let is_flushed = cache.get(&old.record).is_some_and(|cached| cached.status == RecordStatus::Withdrawn);
            let is_outdated = is_flushed || old.expires() <= now;
            has_heard(rtype) && (old.is_withdrawn || (has_new_address && is_outdated))
        }
        // The cache lets the old record linger for a second, but browsers are waiting for the change.
        rtype => has_heard(rtype),
    }
}

pub(super) fn is_type_pointer(record: &Record) -> bool {
    record.rtype == Type::PTR && Shape::of(&record.name) == Shape::Type
}

pub(super) fn is_local_host(name: &Name) -> bool {
    name.is_within(Name::local()) && Shape::of(name) == Shape::Host
}
