//! Counting and logging what happens.

use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering};

use tracing::{debug, error, info, warn};

use crate::base::Limit;
use crate::hub::Notice;
use crate::hub::metrics::Totals;
use crate::srp::Refusal;
use crate::wire::Rcode;

const UPDATE_RCODES: [Rcode; 7] =
    [Rcode::NOERROR, Rcode::FORMERR, Rcode::SERVFAIL, Rcode::REFUSED, Rcode::YXDOMAIN, Rcode::NOTAUTH, Rcode::NOTZONE];

/// A count that threads add to without a lock. It wraps at the machine's word size.
#[derive(Debug, Default)]
pub struct Counter(AtomicUsize);

impl Counter {
    pub fn add(&self, amount: usize) {
        if amount > 0 {
            self.0.fetch_add(amount, Ordering::Relaxed);
        }
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed) as u64
    }
}

#[derive(Debug, Default)]
pub struct Counters {
    pub queries_local: Counter,
    pub queries_cached: Counter,
    pub queries_forwarded: Counter,
    pub denied: Counter,
    pub mdns_packets_received: Counter,
    pub mdns_packets_sent: Counter,
    pub store_writes: Counter,
    pub store_failures: Counter,
    updates: [Counter; UPDATE_RCODES.len()],
    limits: [Counter; Limit::ALL.len()],
}

impl Counters {
    pub fn totals(&self) -> Totals {
        Totals {
            queries_local: self.queries_local.get(),
            queries_cached: self.queries_cached.get(),
            queries_forwarded: self.queries_forwarded.get(),
            denied: self.denied.get(),
            updates: UPDATE_RCODES.into_iter().zip(self.updates.iter().map(Counter::get)).collect(),
            limits_reached: Limit::ALL.into_iter().zip(self.limits.iter().map(Counter::get)).collect(),
            mdns_packets_received: self.mdns_packets_received.get(),
            mdns_packets_sent: self.mdns_packets_sent.get(),
            store_writes: self.store_writes.get(),
            store_failures: self.store_failures.get(),
        }
    }

    pub fn reach_limit(&self, limit: Limit, source: Option<IpAddr>) {
        Limit::ALL
            .iter()
            .zip(&self.limits)
            .filter(|(known, _)| **known == limit)
            .for_each(|(_, counter)| counter.add(1));
        let by = source.map(|source| format!(" by {source}")).unwrap_or_default();
        match limit {
            // Well-behaved clients leave connections to time out.
            Limit::IdleTime => debug!("limits.{} reached{by}", limit.key()),
            _ => warn!("limits.{} reached{by}", limit.key()),
        }
    }

    pub fn note(&self, notice: Notice) {
        match notice {
            Notice::Answered(rcode) => {
                UPDATE_RCODES
                    .iter()
                    .zip(&self.updates)
                    .filter(|(known, _)| **known == rcode)
                    .for_each(|(_, counter)| counter.add(1));
            }
            Notice::LimitReached(limit, source) => self.reach_limit(limit, source),
            Notice::Registered { host, services, source } => {
                let plural = if services == 1 { "" } else { "s" };
                info!("{} is registered from {source}, with {services} service{plural}", host.without_local());
            }
            Notice::Removed(name) => info!("{} has removed itself", name.without_local()),
            Notice::Expired(name) => info!("{} has expired", name.without_local()),
            Notice::Forgotten(name) => info!("{} is forgotten, as the operator asked", name.without_local()),
            Notice::Moved(name, proxy) => info!("{} has moved to the registrar at {proxy}", name.without_local()),
            Notice::Refused(refusal) => log_refusal(&refusal),
            Notice::Regained(name, link) => info!("{} is advertised on {link} again", name.without_local()),
            Notice::Renamed(name) => warn!("our mDNS name is taken, and is now {name}"),
            Notice::StillNameless => {
                error!("every mDNS name that we have tried for a minute is taken; set another hostname")
            }
            Notice::LinkUp { interface, zone: Some(zone) } => {
                info!("serving {interface} as {zone}")
            }
            Notice::LinkUp { interface, zone: None } => {
                info!("serving {interface}, without mDNS")
            }
            Notice::LinkDown(interface) => info!("no longer serving {interface}"),
            Notice::PartnerCame(name) => info!("the partner {name} is here"),
            Notice::PartnerWent(name) => warn!("the partner {name} is away"),
            Notice::ClockJumped => info!("the wall clock has jumped; leases are not affected"),
        }
    }
}

fn log_refusal(refusal: &Refusal) {
    let Refusal { source, reason, .. } = refusal;
    let name = refusal.name.as_ref().map_or_else(|| "an update".to_owned(), |name| name.without_local().to_string());
    let holder = reason.holder().map(|holder| format!(" ({holder})")).unwrap_or_default();
    match reason {
        crate::srp::Reason::HeldByKey { .. } if refusal.is_late => {
            warn!("took {name} from {source}, since it was claimed first at a partner{holder}")
        }
        _ if refusal.is_late => warn!("cannot advertise {name}, and will try again: {reason}{holder}"),
        // The store has said so once, for all of them.
        crate::srp::Reason::NotStored => debug!("refused {name} from {source}: {reason}"),
        _ => warn!("refused {name} from {source} with {}: {reason}{holder}", reason.rcode()),
    }
}
