//! A host as it goes to the disk and to partners: the signed updates that its records came from, out of which they are
//! read again.
//!
//! This is part of the store's format and of the partners' protocol.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};

use super::{Checked, Grant, Host, Live, NameLease, Origin, Revision, Signed, Update};
use crate::base::{Set, Time};
use crate::config;
use crate::wire::{Header, Name, Shape};

/// No hub can be set to grant more.
const LONGEST_LEASE: u32 = 365 * 86400;

#[derive(Debug, Serialize, Deserialize)]
pub struct PortableHost<'a> {
    source: IpAddr,
    pub link: Option<Arc<str>>,
    /// The host's own name first.
    names: Vec<PortableName>,
    /// The last one first.
    #[serde(borrow)]
    updates: Vec<PortableUpdate<'a>>,
}

#[derive(Debug, Serialize, Deserialize)]
struct PortableName {
    name: Name,
    held_until: Time,
    /// Which update has its records, unless it is merely held.
    update: Option<usize>,
    /// Format 1 has neither of these.
    revision: Option<Revision>,
    claimed: Option<Revision>,
}

#[derive(Debug, Serialize, Deserialize)]
struct PortableUpdate<'a> {
    received: Time,
    lease: u32,
    key_lease: u32,
    #[serde(borrow)]
    message: Cow<'a, str>,
}

impl PortableHost<'_> {
    /// Its times count from `zero`.
    pub fn new(host: &Host, zero: Time) -> Self {
        let (updates, relative) = (host.updates(), |time: Time| time.shifted(zero.as_millis().saturating_neg()));
        let name = |lease: &NameLease| PortableName {
            name: lease.name.clone(),
            held_until: relative(lease.held_until),
            update: lease
                .live
                .as_ref()
                .and_then(|live| updates.iter().position(|update| Arc::ptr_eq(update, &live.update))),
            revision: Some(lease.revision),
            claimed: Some(lease.claimed),
        };
        let update = |update: &&Arc<Signed>| PortableUpdate {
            received: relative(update.received),
            lease: update.grant.records,
            key_lease: update.grant.key,
            message: BASE64.encode(&update.message).into(),
        };
        Self {
            source: host.origin.source,
            link: host.origin.link.clone(),
            names: host.leases().map(name).collect(),
            updates: updates.iter().map(update).collect(),
        }
    }

    /// For what this hub has checked before.
    pub fn restore(self, bounds: &config::Srp) -> Option<Host> {
        self.read(bounds, Update::from_stored)
    }

    /// For a partner's, whose times count from when it was sent. The device must have signed all its records.
    pub fn check(self, bounds: &config::Srp) -> Option<Host> {
        let zero = Time::default();
        let is_granted = |it: &PortableUpdate| it.received <= zero && it.lease.max(it.key_lease) <= LONGEST_LEASE;
        let is_held = |it: &PortableName| it.held_until <= zero + Duration::from_secs(LONGEST_LEASE.into());
        let is_instance =
            |it: &PortableName| it.name.is_within(Name::local()) && Shape::of(&it.name) == Shape::Instance;
        let (own, services) = self.names.split_first()?;
        let is_sound = self.updates.iter().all(is_granted)
            && self.names.iter().all(|it| is_held(it) && it.revision.is_some() && it.claimed.is_some())
            && self.names.iter().map(|it| &it.name).collect::<Set<_>>().len() == self.names.len()
            && services.iter().all(|it| is_instance(it) && (it.update.is_none() || own.update.is_some()))
            && own.update.is_none_or(|at| at == 0);
        if !is_sound {
            return None;
        }
        let mut signer = None;
        let host = self.read(bounds, |message| {
            let checked = Checked::new(Header::parse(message)?, message.into());
            let update = checked.update.ok().filter(|_| checked.is_authentic)?;
            let own = (update.host.name.clone(), update.public_key().to_vec());
            (*signer.get_or_insert_with(|| own.clone()) == own).then_some(update)
        })?;
        let has_records = host.leases().filter_map(NameLease::claim).all(|claim| !claim.records.is_empty());
        has_records.then_some(host)
    }

    fn read(self, bounds: &config::Srp, mut parse: impl FnMut(&[u8]) -> Option<Update>) -> Option<Host> {
        let read = |it: &PortableUpdate| {
            let message: Box<[u8]> = BASE64.decode(it.message.as_bytes()).ok()?.into();
            let grant = Grant { records: it.lease, key: it.key_lease };
            Some((parse(&message)?, Arc::new(Signed { message, received: it.received, grant })))
        };
        let updates = self.updates.iter().map(read).collect::<Option<Vec<_>>>()?;
        let (last, signed) = updates.first()?;
        let earliest = updates.iter().map(|(_, signed)| signed.received).min()?;
        let lease = |PortableName { mut name, held_until, update, revision, claimed }| {
            let mut live = None;
            if let Some(at) = update {
                let (update, signed) = updates.get(at)?;
                let description = update.descriptions().find(|description| description.name == name)?;
                (name, live) = (description.name.clone(), Some(Live::new(description, signed, bounds)));
            }
            let revision = revision.unwrap_or(Revision::at(live.as_ref().map_or(signed, |live| &live.update).received));
            Some(NameLease { name, held_until, live, revision, claimed: claimed.unwrap_or(Revision::at(earliest)) })
        };
        let mut leases = self.names.into_iter().map(lease);
        let own = leases.next()?.filter(|own| own.name == last.host.name)?;
        let mut services = leases.collect::<Option<Vec<_>>>()?;
        services.shrink_to_fit();
        Some(Host {
            own,
            services,
            key: last.key.data.clone(),
            origin: Origin { source: self.source, link: self.link },
            last_update: signed.clone(),
            validity: last.validity,
            overdraft: 0,
        })
    }
}
