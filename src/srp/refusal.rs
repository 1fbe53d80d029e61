//! The latest refusals, kept for the operator.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use super::{Holders, Host, Reason};
use crate::base::{Time, Usage};
use crate::wire::{Name, sig0};

const KEPT: usize = 128;
/// A device that has not tried for this long has given up, or gone.
const STANDS_FOR: Duration = Duration::from_secs(3600);

impl Reason {
    pub fn held_by(holder: &Host, name: &Name) -> Self {
        Self::HeldByKey {
            name: name.clone(),
            host: holder.name().clone(),
            key_tag: sig0::key_tag(&holder.key),
            source: holder.origin.source,
            until: holder.lease(name).unwrap_or(&holder.own).held_until,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub time: Time,
    pub source: IpAddr,
    pub name: Option<Name>,
    pub reason: Reason,
    /// Whether it is a conflict that appeared after the update was acknowledged.
    pub is_late: bool,
    pub count: u32,
    /// Whether the device has since got through.
    is_settled: bool,
}

impl Refusal {
    pub fn new(source: IpAddr, name: Option<Name>, reason: Reason, is_late: bool, time: Time) -> Self {
        Self { time, source, name, reason, is_late, count: 1, is_settled: false }
    }
}

/// The latest refusals, the oldest first.
#[derive(Clone, Debug, Default)]
pub struct Refusals {
    list: VecDeque<Refusal>,
    sources: Usage,
}

impl Refusals {
    /// Adds a refusal, or counts it with an earlier one of its kind. Says whether it is new.
    pub fn record(&mut self, mut refusal: Refusal) -> bool {
        let kind = |refusal: &Refusal| (refusal.source, refusal.is_late, std::mem::discriminant(&refusal.reason));
        let repeated = self.list.iter().position(|old| kind(old) == kind(&refusal) && old.name == refusal.name);
        // When full, the noisiest source makes room, so that it cannot hide the others.
        let noisiest =
            || self.list.iter().enumerate().rev().max_by_key(|(_, old)| self.sources.of(old.source)).map(|(at, _)| at);
        let leaving = repeated.or_else(|| (self.list.len() >= KEPT).then(noisiest).flatten());
        if let Some(old) = leaving.and_then(|at| self.list.remove(at)) {
            self.sources.remove(old.source, 1);
            if repeated.is_some() {
                refusal.count = old.count.saturating_add(1);
            }
        }
        self.sources.add(refusal.source, 1);
        self.list.push_back(refusal);
        repeated.is_none()
    }

    /// Notes a host's accepted update. A new host may be a device that was refused and has taken another name.
    pub fn settle(&mut self, host: &Host, is_new: bool) {
        for refusal in self.list.iter_mut().filter(|refusal| refusal.source == host.origin.source) {
            refusal.is_settled |= match (&refusal.reason, &refusal.name) {
                // The holder's own renewal may come from the same address.
                (Reason::HeldByKey { key_tag, .. }, _) => is_new && *key_tag != sig0::key_tag(&host.key),
                (reason, Some(name)) => host.lease(name).is_some() || (is_new && reason.disputed_name().is_some()),
                (_, None) => false,
            };
        }
    }

    /// The newest first, of those that still keep a device out and that the owner can do something about.
    pub fn standing<'a>(&'a self, registry: &'a Holders, now: Time) -> impl Iterator<Item = &'a Refusal> {
        let recent = self.newest_first().filter(move |it| it.name.is_some() && now < it.time + STANDS_FOR);
        recent.filter(|refusal| !refusal.is_settled && !refusal.is_late).filter(|refusal| match &refusal.reason {
            Reason::HeldByKey { name, key_tag, .. } => {
                registry.holder(name).is_some_and(|holder| sig0::key_tag(&holder.key) == *key_tag)
            }
            // These need nothing, or are told as problems of their own.
            Reason::Replayed | Reason::Moved(_) | Reason::NotStored | Reason::NotServed => false,
            _ => true,
        })
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Refusal> {
        self.list.iter().rev()
    }
}
