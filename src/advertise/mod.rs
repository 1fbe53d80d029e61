//! The advertising proxy (draft-ietf-dnssd-advertising-proxy): registered devices as mDNS records,
//! so that clients which know only multicast find them.

mod bootstrap;

use std::sync::Arc;

pub use bootstrap::{AUTOMATIC_LIST, BROWSE_LABELS, own_claim};

use crate::base::Time;
use crate::mdns::{self, Claim, Farewell, TsrStamp};
use crate::srp::{Change, Host, NameLease};
use crate::visibility::Access;
use crate::wire::{Name, Record};

/// One link's responder, with what may be said there.
#[derive(Debug)]
pub struct Advertiser<'a> {
    pub link: &'a mut mdns::Link,
    pub access: Access<'a>,
    /// Data received up to this time is of unknown age.
    pub age_unknown_until: Time,
    pub now: Time,
}

impl Advertiser<'_> {
    /// Probes some of a host's names without announcing them.
    pub fn reserve(&mut self, host: &Host, names: &[Name]) {
        for lease in names.iter().filter_map(|name| host.lease(name)) {
            if let Some((claim, stamp)) = self.shown(host, lease) {
                self.link.responder.reserve(claim, Some(stamp), self.now);
            }
        }
    }

    /// Brings the link in line with a host.
    pub fn publish(&mut self, host: &Host) {
        // Its services would lead to the rival's addresses.
        let has_lost_host = self.link.responder.is_contested(host.name());
        for lease in host.leases().filter(|lease| lease.live.is_some()) {
            match self.shown(host, lease).filter(|_| !has_lost_host || lease.name == *host.name()) {
                Some((claim, stamp)) => self.link.publish(claim, Some(stamp), self.now),
                None => self.link.responder.withdraw(&lease.name, Farewell::Goodbye, None, self.now),
            }
        }
    }

    /// Publishes what a change leaves, and withdraws what it has ended.
    pub fn apply(&mut self, change: &Change, farewell: Farewell) {
        let after = change.after.as_deref();
        // First, so that a pointer which passes from one service to another gets no goodbye.
        if let Some(host) = after {
            self.publish(host);
            if change.is_restart(self.now) {
                for lease in host.leases().filter(|lease| self.link.responder.owns(&lease.name)).collect::<Vec<_>>() {
                    self.link.responder.reannounce(&lease.name, self.now);
                }
            }
        }
        for lease in change.before.iter().flat_map(|host| host.leases()).filter(|lease| lease.live.is_some()) {
            if after.and_then(|host| host.lease(&lease.name)?.claim()).is_none() {
                // A removal is news, and should end the name at any other proxy that still has it.
                let before = change.before.as_deref();
                let removal =
                    after.filter(|host| before.is_some_and(|old| !Arc::ptr_eq(&old.last_update, &host.last_update)));
                let stamp = removal.map(|host| TsrStamp::new(host.public_key(), host.last_update.received));
                self.link.responder.withdraw(&lease.name, farewell, stamp, self.now);
            }
        }
    }

    /// What this link may see of a name.
    fn shown(&self, host: &Host, lease: &NameLease) -> Option<(Arc<Claim>, TsrStamp)> {
        let live = lease.live.as_ref()?;
        if !self.access.gets_advertisements() || !host.is_visible(lease, &self.access) {
            return None;
        }
        let received = live.update.received;
        let stamp = TsrStamp {
            is_understated: received <= self.age_unknown_until,
            ..TsrStamp::new(host.public_key(), received)
        };
        let is_usable =
            |record: &Record| record.address().is_none_or(|address| self.access.can_use(address, host.link_name()));
        if live.claim.records.iter().all(is_usable) {
            return Some((live.claim.clone(), stamp));
        }
        let (records, elsewhere): (Vec<_>, Vec<_>) = live.claim.records.iter().cloned().partition(is_usable);
        Some((
            Arc::new(Claim { records: records.into(), elsewhere: elsewhere.into(), ..Claim::clone(&live.claim) }),
            stamp,
        ))
    }
}
