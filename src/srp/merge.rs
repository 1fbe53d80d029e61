//! Making one host of what two hubs have accepted from it.
//!
//! An update may describe only some of a host's services, so each name is weighed by itself. The result does not
//! depend on the order in which versions meet.

use std::sync::Arc;

use ring::digest::{Context, SHA256};

use super::{Correction, Host, Live, NameLease, Revision, Signed, Update};
use crate::base::Map;

impl NameLease {
    /// Of two versions of one key's name, the greater stands. With equal revisions, a lease that one hub has ended
    /// early, by a wrong clock, goes on.
    fn rank(&self) -> (Revision, Option<&[u8]>) {
        (self.revision, self.live.as_ref().map(|live| &*live.update.message))
    }

    fn merged(&self, other: &Self) -> Self {
        let mut later = if other.rank() > self.rank() { other } else { self }.clone();
        later.claimed = self.claimed.min(other.claimed);
        later.share_records_with(self);
        later
    }
}

impl Host {
    /// `other` has the same name and key.
    pub fn merged(&self, other: &Self) -> Self {
        let later = if other.own.rank() > self.own.rank() { other } else { self };
        let both =
            |ours: &NameLease| other.lease(&ours.name).map_or_else(|| ours.clone(), |theirs| ours.merged(theirs));
        let theirs_only = other.services.iter().filter(|theirs| self.lease(&theirs.name).is_none());
        let mut services: Vec<NameLease> = self.services.iter().map(both).chain(theirs_only.cloned()).collect();
        services.sort_by_key(|service| service.revision);
        let mut host = Self { own: self.own.merged(&other.own), services, ..later.clone() };
        if host.own.live.is_none() {
            host.end_lease(self.name());
        }
        host
    }

    /// Whether this key's claim to one of its names came before another key's.
    pub fn has_claimed_first(&self, ours: &NameLease, rival: &Self) -> bool {
        let theirs = rival.lease(&ours.name).unwrap_or(&rival.own);
        (ours.claimed, self.public_key()) < (theirs.claimed, rival.public_key())
    }

    /// The same on two hubs that have nothing to tell each other of the host.
    pub fn digest(&self) -> u64 {
        let of = |lease: &NameLease| {
            let (revision, message) = lease.rank();
            let signature = message.and_then(<[u8]>::last_chunk::<16>).unwrap_or(&[0; 16]);
            let (name, claimed) = (lease.name.to_lowercase(), lease.claimed.0.to_be_bytes());
            short_hash(&[name.as_wire(), &revision.0.to_be_bytes(), &claimed, signature])
        };
        self.leases().map(of).fold(0, u64::wrapping_add)
    }

    pub fn key_id(&self) -> u64 {
        short_hash(&[self.public_key()])
    }

    pub fn corrected(&self, correction: Correction) -> Self {
        let mut moved: Map<*const Signed, Arc<Signed>> = Map::default();
        let mut update = |signed: &Arc<Signed>, revision| {
            let received = correction.time(signed.received, revision);
            let copy = || Arc::new(Signed { received, message: signed.message.clone(), grant: signed.grant });
            if received == signed.received {
                signed.clone()
            } else {
                moved.entry(Arc::as_ptr(signed)).or_insert_with(copy).clone()
            }
        };
        let last_update = update(&self.last_update, self.own.revision);
        let mut lease = |it: &NameLease| NameLease {
            name: it.name.clone(),
            held_until: correction.time(it.held_until, it.revision),
            live: it
                .live
                .as_ref()
                .map(|live| Live { claim: live.claim.clone(), update: update(&live.update, it.revision) }),
            revision: correction.revision(it.revision),
            claimed: correction.revision(it.claimed),
        };
        Self { own: lease(&self.own), services: self.services.iter().map(lease).collect(), last_update, ..self.clone() }
    }
}

impl Update {
    pub fn key_id(&self) -> u64 {
        short_hash(&[self.public_key()])
    }
}

fn short_hash(parts: &[&[u8]]) -> u64 {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().first_chunk().copied().map_or(0, u64::from_be_bytes)
}
