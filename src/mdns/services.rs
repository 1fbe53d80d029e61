//! The table of a link's services: its instances, hosts and aliases, and whether each is there.
//!
//! A record that nobody asks for expires while its device is well. So the table outlives the cache's TTLs, and a
//! service is Gone only if it said goodbye or was asked for in vain. The table hears the goodbyes, and `reconfirm`
//! tells it of the silences. Nobody else keeps a verdict: the shares, the device list, the history and `why` read the
//! table, and a service that goes is evicted from the cache, from which the zones answer.
//!
//! A row is never changed while somebody else holds it. So a snapshot of the table only has to copy pointers, and an
//! event can show a row as it was before and after.

mod index;
mod service;

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use index::ServiceIndex;
pub use service::{DEVICE_INFO, Departure, ObservedRecord, Service, ServiceState};
use service::{Statement, is_local_host, is_type_pointer};

use super::cache::{Cache, Observation};
use super::packet::Packet;
use crate::base::{Map, Set, Time, Timers, Usage};
use crate::wire::{Name, Record, Shape, Type};

/// A device announces itself within this time after it has probed for its names.
const PROBE_TO_ANNOUNCEMENT: Duration = Duration::from_secs(5);
/// The most instances and aliases that may lead to one host. Much of the work for a host goes through all of them.
const MAX_MEMBERS_OF_HOST: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceEventKind {
    /// It was unknown, or Gone.
    Added,
    /// It has gained or lost a record.
    Changed,
    /// Only the times of its records have changed.
    Refreshed,
    /// Its device has told the link of it on purpose: after probing for its name, or along with a change.
    /// An event of one of the kinds above comes first.
    Reannounced,
    Gone,
    /// The row was removed, to make room or because the hub now answers for the name itself.
    Forgotten,
}

#[derive(Clone, Debug)]
pub struct ServiceEvent {
    pub kind: ServiceEventKind,
    /// The row before the event, if there was one.
    pub before: Option<Arc<Service>>,
    /// The row after the event. For `Forgotten`, the row as it last was.
    pub service: Arc<Service>,
}

#[derive(Debug, Default)]
pub struct Services {
    rows: Map<Name, Arc<Service>>,
    index: ServiceIndex,
    /// The sum of the rows' units.
    units: usize,
    /// Names that were probed for, each until its announcement is overdue.
    probed: Timers<Name>,
    events: Vec<ServiceEvent>,
}

/// Reading.
impl Services {
    /// Makes a table for a snapshot out of the rows of a live one.
    pub fn from_rows(rows: &[Arc<Service>]) -> Self {
        let mut services = Self { index: ServiceIndex::new(true), ..Self::default() };
        for row in rows {
            services.store(row.clone());
        }
        services
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &Arc<Service>> {
        self.rows.values()
    }

    pub fn get(&self, name: &Name) -> Option<&Service> {
        self.rows.get(name).map(Arc::as_ref)
    }

    /// The row of the host that an instance or alias leads to.
    pub fn host_of(&self, service: &Service) -> Option<&Service> {
        self.get(service.local_host()?)
    }

    /// The instances and aliases that lead to a host, Gone ones included.
    pub fn leading_to(&self, host: &Name) -> impl Iterator<Item = &Service> + use<'_> {
        self.index.leading_to(host).iter().filter_map(|name| self.get(name))
    }

    /// The instances that a browse for a type or subtype would find.
    pub fn listed_under(&self, list: &Name) -> impl Iterator<Item = &Service> + use<'_> {
        self.index.listed_under(list).into_iter().flatten().filter_map(|name| self.get(name))
    }

    /// The types that have instances.
    pub fn types(&self) -> impl Iterator<Item = &Name> {
        self.index.lists().filter(|list| Shape::of(list) == Shape::Type)
    }

    /// The hosts that have or had an address. There are none unless [`Self::set_address_index`] has been called.
    pub fn hosts_at(&self, address: IpAddr) -> impl Iterator<Item = &Service> + use<'_> {
        self.index.hosts_at(address).into_iter().flatten().filter_map(|name| self.get(name))
    }
}

/// Learning from the link.
impl Services {
    /// Notes that a device is probing for a name, so that its next response counts as an announcement.
    pub(super) fn note_probe(&mut self, name: &Name, now: Time) {
        self.drop_overdue_probes(now);
        if !self.rows.contains_key(name) {
            return;
        }
        // Some devices probe only for their host name.
        for probed in self.index.leading_to(name).iter().chain([name]) {
            self.probed.set(probed, now + PROBE_TO_ANNOUNCEMENT);
        }
    }

    fn drop_overdue_probes(&mut self, now: Time) {
        while self.probed.pop_due(now).is_some() {}
    }

    /// Takes in what the cache has observed in one response. The events that this causes are queued for
    /// [`Self::take_events`] like any others. Copies are returned too, since the link's checks need them at once.
    pub(super) fn learn(
        &mut self,
        observations: Vec<Observation>,
        packet: &Packet,
        cache: &Cache,
        now: Time,
    ) -> Vec<ServiceEvent> {
        let first_event = self.events.len();
        let statements = statements_by_name(observations);
        for (name, statement) in &statements {
            self.learn_statement(name, statement, packet, cache, now);
        }
        for name in statements.keys() {
            self.end_host_if_abandoned(name, now);
        }
        if !packet.is_reflected {
            self.note_announcements(&statements, first_event, now);
        }
        self.events[first_event..].to_vec()
    }

    fn learn_statement(&mut self, name: &Name, statement: &Statement, packet: &Packet, cache: &Cache, now: Time) {
        let sender = packet.arrival.source.ip();
        let known = self.get(name);
        let is_present = known.is_some_and(|known| !known.is_gone());
        if statement.heard.is_empty() && !is_present {
            return;
        }
        if packet.is_reflected && !self.believes_reflector(name, sender) {
            return;
        }

        let mut service = match known {
            // The owner has spoken at last, so the records that a reflector gave for it are dropped.
            Some(known) if known.is_hearsay && !packet.is_reflected => {
                Service { host: known.host.clone(), ..Service::new(name.clone(), sender, now) }
            }
            Some(known) => known.clone(),
            None => Service::new(name.clone(), sender, now),
        };
        service.is_hearsay = packet.is_reflected;
        if service.is_gone() {
            revive(&mut service, sender);
        }
        let former_host = service.host.clone();
        service.apply(statement, cache, now);
        note_denial(&mut service, cache);
        let has_new_owner =
            service.host != former_host || known.is_some_and(|known| gains_address(known, &service, sender));
        if has_new_owner {
            service.sender = sender;
        }

        if has_said_goodbye(&service, statement) {
            if !is_present {
                return;
            }
            service.mark_gone(Departure::Goodbye, now);
        }
        if service.host != former_host && !self.make_room_on_host(&service) {
            return;
        }
        self.add_row_for_host(&mut service, cache, now);
        self.replace(service);
    }

    /// Whether a reflector at an address may speak for a name. It repeats the hub's own answers too, and would keep a
    /// dead device alive for ever. So it is believed only of names that nobody else has spoken for.
    pub(super) fn believes_reflector(&self, name: &Name, reflector: IpAddr) -> bool {
        self.get(name).is_none_or(|known| known.is_hearsay || known.last_heard().is_none() || known.sender == reflector)
    }

    /// Returns whether a service's host has room for it, if need be in the place of one that is Gone.
    fn make_room_on_host(&mut self, service: &Service) -> bool {
        let Some(host) = &service.host else { return true };
        if self.index.leading_to(host).len() < MAX_MEMBERS_OF_HOST {
            return true;
        }
        let Some(gone) = self.leading_to(host).find(|member| member.is_gone()) else { return false };
        self.forget(&gone.name.clone());
        true
    }

    /// A host gets a row as soon as a service names it, so that it can be asked for and found to be silent.
    fn add_row_for_host(&mut self, service: &mut Service, cache: &Cache, now: Time) {
        // One copy of the name serves both rows and the cache.
        let Some(host) = service.local_host().map(|host| cache.held_name(host)) else { return };
        if !self.rows.contains_key(&host) {
            // The row has no records yet. It gets its `Added` event when the first of them is heard.
            self.store(Arc::new(Service::new(host.clone(), service.sender, now)));
        }
        service.host = Some(host);
    }

    /// A host that withdraws all its addresses may be about to take new ones. It has left once its services have too.
    /// `name` is that of a host, or of an instance or alias on it.
    fn end_host_if_abandoned(&mut self, name: &Name, now: Time) {
        let Some(service) = self.get(name) else { return };
        let host = match self.host_of(service) {
            Some(host) => host,
            None if service.is_instance() => return,
            None => service,
        };
        let has_withdrawn_addresses = host.confirmed.is_some() && !host.has_proof();
        if has_withdrawn_addresses && self.leading_to(&host.name).all(Service::is_gone) {
            let mut host = host.clone();
            host.mark_gone(Departure::Goodbye, now);
            self.replace(host);
        }
    }

    /// Emits `Reannounced` for the names of a response whose own events begin at `first_event`.
    fn note_announcements(&mut self, statements: &Map<Name, Statement>, first_event: usize, now: Time) {
        self.drop_overdue_probes(now);
        let changes = self.events[first_event..].iter().filter(|event| event.kind == ServiceEventKind::Changed);
        let changed: Set<Name> = changes.map(|event| event.service.name.clone()).collect();
        for (name, statement) in statements {
            let Some(service) = self.rows.get(name) else { continue };
            let follows_probe = service.confirmed == Some(now) && self.probed.get(name).is_some();
            let has_changed =
                changed.contains(name) || service.host.as_ref().is_some_and(|host| changed.contains(host));
            let comes_with_change = has_changed && !service.is_gone() && statement.heard.iter().any(is_type_pointer);
            if follows_probe {
                self.probed.cancel(name);
            }
            if follows_probe || comes_with_change {
                let (before, service) = (Some(service.clone()), service.clone());
                self.events.push(ServiceEvent { kind: ServiceEventKind::Reannounced, before, service });
            }
        }
    }
}

/// The outcomes of reconfirmations, and of records that expire.
impl Services {
    pub(super) fn set_reconfirming(&mut self, name: &Name, is_reconfirming: bool) {
        if let Some(row) = self.rows.get_mut(name)
            && !row.is_gone()
        {
            let state = if is_reconfirming { ServiceState::Reconfirming } else { ServiceState::Confirmed };
            Arc::make_mut(row).stored_state = state;
        }
    }

    /// Nothing at all was heard of a service that was asked for.
    pub(super) fn mark_silent(&mut self, name: &Name, now: Time) {
        let Some(mut service) = self.get(name).cloned() else { return };
        service.last_failed_check = Some(now);
        if !service.is_gone() {
            service.mark_gone(Departure::Silence, now);
        }
        self.replace(service);
    }

    /// A service has answered in part. Withdraws the records that it was asked for in vain.
    pub(super) fn withdraw_unanswered(&mut self, name: &Name, unanswered: &[Record], cache: &Cache, now: Time) {
        let Some(mut service) = self.get(name).cloned() else { return };
        service.apply(&Statement { goodbyes: unanswered.to_vec(), ..Statement::default() }, cache, now);
        service.last_failed_check = Some(now);
        if !service.has_proof() {
            service.confirmed = None;
        }
        let before = self.store(Arc::new(service));
        self.emit(ServiceEventKind::Changed, before, name);
    }

    /// The cache has dropped a record before its TTL ran out.
    pub(super) fn expire_early(&mut self, record: &Record, now: Time) {
        let Some(known) = self.get(&record.subject()) else { return };
        let Some(position) = known.observed.iter().position(|it| !it.is_withdrawn && it.record == *record) else {
            return;
        };
        let mut service = known.clone();
        service.observed[position].expire_now(now);
        self.replace(service);
    }

    /// The link is no longer heard, so none of its records can be relied on.
    pub(super) fn expire_all(&mut self, now: Time) {
        for row in self.rows.values_mut() {
            let service = Arc::make_mut(row);
            service.is_shared = false;
            if service.stored_state == ServiceState::Reconfirming {
                service.stored_state = ServiceState::Confirmed;
            }
            for observed in &mut service.observed {
                observed.expire_now(now);
            }
        }
        self.events.clear();
    }
}

/// Keeping the rows, their index and the bound.
impl Services {
    pub fn set_shared(&mut self, name: &Name, is_shared: bool) {
        if let Some(row) = self.rows.get_mut(name)
            && row.is_shared != is_shared
        {
            Arc::make_mut(row).is_shared = is_shared;
        }
    }

    /// Starts or stops keeping the index that [`Self::hosts_at`] needs.
    pub fn set_address_index(&mut self, is_needed: bool) {
        if self.index.has_addresses() != is_needed {
            self.index = ServiceIndex::new(is_needed);
            for row in self.rows.values() {
                self.index.insert(row);
            }
        }
    }

    pub fn take_events(&mut self) -> Vec<ServiceEvent> {
        std::mem::take(&mut self.events)
    }

    pub(super) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// Stores a new version of a row, and emits the event that describes the difference.
    fn replace(&mut self, service: Service) {
        let kind = match self.get(&service.name) {
            Some(before) if before.is_gone() && service.is_gone() => ServiceEventKind::Refreshed,
            _ if service.is_gone() => ServiceEventKind::Gone,
            None => ServiceEventKind::Added,
            Some(before) if before.is_gone() || before.last_heard().is_none() => ServiceEventKind::Added,
            Some(before) if before.is_hearsay != service.is_hearsay => ServiceEventKind::Changed,
            Some(before) if service.adds_to(before) || before.adds_to(&service) => ServiceEventKind::Changed,
            Some(_) => ServiceEventKind::Refreshed,
        };
        let name = service.name.clone();
        let before = self.store(Arc::new(service));
        self.emit(kind, before, &name);
    }

    fn emit(&mut self, kind: ServiceEventKind, before: Option<Arc<Service>>, name: &Name) {
        self.events.push(ServiceEvent { kind, before, service: self.rows[name].clone() });
    }

    /// Returns the row that it replaces.
    fn store(&mut self, service: Arc<Service>) -> Option<Arc<Service>> {
        let before = self.rows.insert(service.name.clone(), service.clone());
        self.units += service.units();
        self.units -= before.as_ref().map_or(0, |before| before.units());
        self.index.update(before.as_deref(), &service);
        before
    }

    pub(super) fn forget(&mut self, name: &Name) {
        let Some(service) = self.rows.swap_remove(name) else { return };
        self.units -= service.units();
        self.index.remove(&service);
        self.probed.cancel(name);
        self.events.push(ServiceEvent { kind: ServiceEventKind::Forgotten, before: Some(service.clone()), service });
    }

    /// Past the capacity, forgets an eighth of the table. Shared rows go last. Otherwise the rows of whoever has
    /// filled the most of it go first, so that a flood costs only its sender.
    pub(super) fn make_room(&mut self, capacity: usize) {
        if self.units <= capacity {
            return;
        }
        let mut usage = Usage::default();
        for row in self.rows.values() {
            usage.add(row.sender, row.units());
        }
        let mut ranked: Vec<Arc<Service>> = self.rows.values().cloned().collect();
        ranked
            .sort_by_cached_key(|row| (row.is_shared, Reverse(usage.of(row.sender)), !row.is_gone(), row.last_heard()));
        for row in ranked {
            if self.units <= capacity - capacity / 8 {
                break;
            }
            self.forget(&row.name);
        }
    }
}

/// Groups observations by the instance, host or alias that they are about, and leaves out the rest.
fn statements_by_name(observations: Vec<Observation>) -> Map<Name, Statement> {
    let mut statements: Map<Name, Statement> = Map::default();
    for observation in observations {
        let (Observation::Heard(record) | Observation::Goodbye(record)) = &observation;
        let subject = record.subject();
        let belongs_in_table = match record.rtype {
            Type::PTR => subject != record.name,
            Type::SRV | Type::TXT | Type::NULL => Shape::of(&subject) == Shape::Instance,
            Type::A | Type::AAAA | Type::CNAME => is_local_host(&subject),
            Type::KEY | Type::NSEC => Shape::of(&subject) == Shape::Instance || is_local_host(&subject),
            _ => false,
        };
        if !belongs_in_table {
            continue;
        }
        let statement = statements.entry(subject).or_default();
        match observation {
            // The empty statement is enough to have the denial read from the cache.
            Observation::Heard(record) if record.rtype == Type::NSEC => {}
            Observation::Heard(record) => {
                // Of a goodbye and a record in one packet, the later counts.
                statement.goodbyes.retain(|goodbye| *goodbye != record);
                statement.heard.push(record);
            }
            Observation::Goodbye(record) => statement.goodbyes.push(record),
        }
    }
    statements
}

/// Makes a Gone service present again. Its old records stay withdrawn until each of them is heard again.
fn revive(service: &mut Service, sender: IpAddr) {
    service.sender = sender;
    service.stored_state = ServiceState::Confirmed;
    service.last_failed_check = None;
    service.denied_type = None;
}

fn note_denial(service: &mut Service, cache: &Cache) {
    let deniable: &[Type] = if service.is_instance() { &[Type::TXT] } else { &[Type::A, Type::AAAA] };
    for &rtype in deniable {
        if cache.denial(&service.name, rtype).is_some() {
            service.denied_type = Some(rtype);
        }
    }
}

/// Whether a host now has the address that its packet came from, and did not have it before.
fn gains_address(before: &Service, after: &Service, sender: IpAddr) -> bool {
    after.addresses().any(|address| address == sender) && before.addresses().all(|address| address != sender)
}

/// `service` has already taken the statement in. A host's goodbye is left to `end_host_if_abandoned`.
fn has_said_goodbye(service: &Service, statement: &Statement) -> bool {
    if statement.goodbyes.iter().any(is_type_pointer) {
        return true;
    }
    let withdraws_proof = statement.goodbyes.iter().any(|record| service.is_proof(record.rtype));
    let is_host = !service.is_instance() && !service.is_alias();
    withdraws_proof && !is_host && !service.has_proof() && service.type_pointer().is_none()
}
