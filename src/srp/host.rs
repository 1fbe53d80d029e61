//! One registered host with its services and leases (RFC 9665 §3.2.5.5, §5.1; RFC 9664).
//!
//! A host is never changed in place. An update or an expiry makes a new one, so the store can write
//! it while queries still read the old.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::Revision;
use super::update::{Description, Update};
use crate::base::{Set, Time};
use crate::config;
use crate::mdns::Claim;
use crate::visibility::Access;
use crate::wire::edns::Lease;
use crate::wire::sig0::{self, Validity};
use crate::wire::{ENUMERATION, Name, Record, Shape, Type};

/// The leases that we grant, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    pub records: u32,
    pub key: u32,
}

impl Grant {
    pub fn new(asked: Lease, bounds: &config::Srp) -> Self {
        let shortest = bounds.min_lease.as_ttl().max(1);
        let within = |asked: u32, longest: u32| if asked == 0 { 0 } else { asked.min(longest).max(shortest) };
        let records = within(asked.records, bounds.max_lease.as_ttl());
        Self { records, key: asked.key.map_or(records, |key| within(key, bounds.max_key_lease.as_ttl()).max(records)) }
    }
}

/// An update as it arrived.
#[derive(Debug)]
pub struct Signed {
    pub message: Box<[u8]>,
    pub received: Time,
    pub grant: Grant,
}

impl Signed {
    fn after(&self, seconds: u32) -> Time {
        self.received + Duration::from_secs(seconds.into())
    }
}

#[derive(Clone, Debug)]
pub struct Origin {
    pub source: IpAddr,
    /// The interface's name, unless the update came from this machine or from beyond the links. A partner's is
    /// `<hostname>/<interface>`.
    pub link: Option<Arc<str>>,
}

/// Records whose lease is running.
#[derive(Clone, Debug)]
pub struct Live {
    pub claim: Arc<Claim>,
    pub update: Arc<Signed>,
}

impl Live {
    pub fn new(description: &Description, update: &Arc<Signed>, bounds: &config::Srp) -> Self {
        let bounded =
            |record: &Record| record.with_ttl(record.ttl.max(bounds.min_ttl.as_ttl()).min(update.grant.records));
        let records = description.records.iter().map(bounded).collect();
        let mut pointers: Vec<Record> = description.pointers.iter().map(bounded).collect();
        if let Some(listing) = pointers.iter().find(|pointer| Shape::of(&pointer.name) == Shape::Type) {
            pointers.push(Record::from_target(ENUMERATION.clone(), Type::PTR, listing.ttl, &listing.name));
        }
        Self { claim: Arc::new(Claim::new(description.name.clone(), records, pointers)), update: update.clone() }
    }

    pub fn expires(&self) -> Time {
        self.update.after(self.update.grant.records)
    }
}

/// A name that belongs to the host's key.
#[derive(Clone, Debug)]
pub struct NameLease {
    pub name: Name,
    pub held_until: Time,
    pub live: Option<Live>,
    /// Of the last change that the key made to it.
    pub revision: Revision,
    /// Since when the key has had it.
    pub claimed: Revision,
}

impl NameLease {
    pub fn claim(&self) -> Option<&Arc<Claim>> {
        self.live.as_ref().map(|live| &live.claim)
    }

    /// None once its lease has ended.
    pub fn records(&self) -> impl Iterator<Item = &Record> + Clone {
        self.claim().into_iter().flat_map(|claim| &claim.records)
    }

    /// What an update makes of a name.
    fn updated(
        description: &Description,
        former: Option<&Self>,
        update: &Arc<Signed>,
        revision: Revision,
        bounds: &config::Srp,
    ) -> Self {
        let is_live = update.grant.records > 0 && !description.records.is_empty();
        let mut lease = Self {
            name: description.name.clone(),
            held_until: update.after(update.grant.key),
            live: is_live.then(|| Live::new(description, update, bounds)),
            revision,
            claimed: former.map_or(revision, |former| former.claimed),
        };
        former.into_iter().for_each(|former| lease.share_records_with(former));
        lease
    }

    /// Records that are as they were keep their one copy, by which a renewal is known.
    pub(super) fn share_records_with(&mut self, former: &Self) {
        if let (Some(live), Some(kept)) = (&mut self.live, former.claim())
            && live.claim.is_identical(kept)
        {
            live.claim = kept.clone();
            self.name = kept.name.clone();
        }
    }
}

#[derive(Clone, Debug)]
pub struct Host {
    /// The host's own name and addresses.
    pub own: NameLease,
    /// The least recently updated first.
    pub services: Vec<NameLease>,
    /// The data of its KEY record.
    pub key: Arc<[u8]>,
    pub origin: Origin,
    pub last_update: Arc<Signed>,
    /// That of the last update's signature.
    pub validity: Option<Validity>,
    /// By how many bytes it has grown while the registry had no room.
    pub overdraft: u8,
}

impl Host {
    /// The host as an update leaves it. `former` has the same key.
    pub fn updated(
        former: Option<&Self>,
        update: &Update,
        signed: Arc<Signed>,
        origin: Origin,
        revision: Revision,
        bounds: &config::Srp,
    ) -> Self {
        let mut services = former.map(|former| former.services.clone()).unwrap_or_default();
        for description in &update.services {
            let kept =
                services.iter().position(|service| service.name == description.name).map(|at| services.remove(at));
            let service = NameLease::updated(description, kept.as_ref(), &signed, revision, bounds);
            // Removing a name that was never probed must not be a way to get it.
            if service.live.is_some() || kept.is_some() {
                services.push(service);
            }
        }
        services.shrink_to_fit();
        let mut host = Self {
            own: NameLease::updated(&update.host, former.map(|former| &former.own), &signed, revision, bounds),
            services,
            key: former
                .map(|former| &former.key)
                .filter(|key| **key == update.key.data)
                .unwrap_or(&update.key.data)
                .clone(),
            origin,
            last_update: signed,
            validity: update.validity,
            overdraft: 0,
        };
        if host.own.live.is_none() {
            host.withdraw(&update.host.name, revision);
        }
        host
    }

    pub fn name(&self) -> &Name {
        &self.own.name
    }

    pub fn link_name(&self) -> Option<&str> {
        self.origin.link.as_deref()
    }

    pub fn public_key(&self) -> &[u8] {
        sig0::public_key(&self.key)
    }

    pub fn leases(&self) -> impl Iterator<Item = &NameLease> {
        std::iter::once(&self.own).chain(&self.services)
    }

    pub fn lease(&self, name: &Name) -> Option<&NameLease> {
        self.leases().find(|lease| lease.name == *name)
    }

    pub fn live_services(&self) -> impl Iterator<Item = &NameLease> {
        self.services.iter().filter(|service| service.live.is_some())
    }

    /// Whether a requester may see one of this host's names.
    pub fn is_visible(&self, lease: &NameLease, access: &Access) -> bool {
        let device_link = self.link_name();
        let is_permitted = |service: &NameLease| access.sees_service(&service.name, device_link);
        access.sees_link(device_link)
            && (!access.filters_types(device_link)
                || if lease.name == self.own.name {
                    self.live_services().any(is_permitted)
                } else {
                    is_permitted(lease)
                })
    }

    /// Drops a name's records and keeps the name. A host takes its services' records along.
    pub fn end_lease(&mut self, name: &Name) {
        let is_host = self.own.name == *name;
        if is_host {
            self.own.live = None;
        }
        for service in self.services.iter_mut().filter(|service| is_host || service.name == *name) {
            service.live = None;
            if is_host {
                service.held_until = self.own.held_until;
            }
        }
    }

    /// The same for a reason other than time, which partners cannot see for themselves.
    pub fn withdraw(&mut self, name: &Name, revision: Revision) {
        self.end_lease(name);
        let is_host = self.own.name == *name;
        for lease in self.services.iter_mut().chain([&mut self.own]).filter(|it| is_host || it.name == *name) {
            lease.revision = revision;
        }
    }

    /// Gives up the oldest names that are merely held, until at most `limit` services are left.
    pub fn shed_held_names(&mut self, limit: usize) {
        while self.services.len() > limit
            && let Some(at) = self.services.iter().position(|service| service.live.is_none())
        {
            self.services.remove(at);
        }
    }

    /// When a lease or a hold next ends.
    pub fn next_expiry(&self) -> Time {
        let end = |lease: &NameLease| lease.live.as_ref().map_or(lease.held_until, Live::expires);
        self.services.iter().map(end).fold(end(&self.own), Time::min)
    }

    /// What is left at `now`.
    pub fn aged(self: &Arc<Self>, now: Time) -> Option<Arc<Self>> {
        if self.next_expiry() > now {
            return Some(self.clone());
        }
        let mut host = Self::clone(self);
        // The end of the host's lease extends only the holds that had not ended by then.
        let host_end = self.own.live.as_ref().map_or(now, |live| live.expires().min(now));
        host.services.retain(|service| service.held_until > host_end);
        for lease in self.leases().filter(|lease| lease.live.as_ref().is_some_and(|live| live.expires() <= now)) {
            host.end_lease(&lease.name);
        }
        host.services.retain(|service| service.held_until > now);
        (host.own.held_until > now).then(|| Arc::new(host))
    }

    /// The distinct updates that the host's records come from, the last one first.
    pub fn updates(&self) -> Vec<&Arc<Signed>> {
        let mut seen = Set::default();
        let in_use = self.services.iter().filter_map(|service| Some(&service.live.as_ref()?.update));
        std::iter::once(&self.last_update).chain(in_use).filter(|update| seen.insert(Arc::as_ptr(update))).collect()
    }

    /// The bytes of its updates, names and records.
    pub fn size(&self) -> usize {
        let messages: usize = self.updates().iter().map(|update| update.message.len()).sum();
        let names: usize = self.leases().map(|lease| lease.name.as_wire().len()).sum();
        let claims = self.leases().filter_map(NameLease::claim);
        let records = claims.flat_map(|claim| claim.records.iter().chain(&claim.pointers));
        messages + names + records.map(|record| record.name.as_wire().len() + 10 + record.data.len()).sum::<usize>()
    }
}
