//! The hub's state as the operator sees it.

use super::snapshot::Snapshot;
use crate::base::LinkKind;
use crate::hub::metrics::Levels;
use crate::hub::status::{HostStatus, LinkStatus, NameStatus, RefusalStatus, ShareStatus, Status, SubscriberStatus};
use crate::srp::{Host, NameLease, Refusal};
use crate::visibility::View;
use crate::wire::{Name, Record, sig0};

impl Snapshot {
    pub fn hosts(&self) -> Vec<HostStatus> {
        let mut hosts: Vec<_> = self.registry.hosts().map(|host| self.host_status(host)).collect();
        hosts.sort_by(|a, b| a.registration.name.cmp(&b.registration.name));
        hosts
    }

    pub fn shares(&self) -> Vec<ShareStatus> {
        if self.site.config.share.is_empty() { Vec::new() } else { self.shares_report().status() }
    }

    /// All but the hosts, the shares, and what only the daemon knows: certificate, upstreams and problems.
    pub fn overview(&self) -> Status {
        let link_status = |link: &crate::zones::ServedLink| LinkStatus {
            name: link.interface.name.clone(),
            thread: link.interface.kind == LinkKind::Thread,
            zone: link.zone.as_ref().map(Name::to_string),
            addresses: link.interface.addresses.iter().map(ToString::to_string).collect(),
            cached_records: self.cached_records.get(&link.interface.id).copied().unwrap_or(0),
        };
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: self.now.since(self.started).as_secs(),
            server_name: self.site.server_name.to_string(),
            mdns_name: self.own_name.to_string(),
            srp_zone: self.site.srp_zone.to_string(),
            ports: self.site.ports,
            links: self.site.links.iter().map(link_status).collect(),
            page_shares: self.site.config.page_shares.clone(),
            partners: self.partners.clone(),
            secondaries: self.secondaries.clone(),
            subscribers: self.subscribers(),
            refusals: self.refusals.newest_first().map(|refusal| self.refusal_status(refusal)).collect(),
            ..Status::default()
        }
    }

    /// `shares` are those of [`Self::shares`] that the reader may see.
    pub fn levels(&self, shares: &[ShareStatus]) -> Levels {
        Levels {
            links: self.site.links.len(),
            hosts: self.registry.hosts().filter(|host| host.own.live.is_some()).count(),
            services: self.registry.hosts().map(|host| host.live_services().count()).sum(),
            cached_records: self.cached_records.values().sum(),
            push_sessions: self.sessions.len(),
            shared_services: shares.iter().map(|share| share.offered.len()).sum(),
            withheld_services: shares.iter().map(|share| share.withheld.len()).sum(),
            ..self.levels
        }
    }

    fn host_status(&self, host: &Host) -> HostStatus {
        let now = self.now;
        let name_status = |lease: &NameLease| NameStatus {
            name: lease.name.without_local().to_string(),
            lease_seconds: lease.live.as_ref().map(|live| live.expires().since(now).as_secs()),
            held_seconds: lease.held_until.since(now).as_secs(),
            conflicts_on: self.conflicts_of(&lease.name).to_vec(),
        };
        HostStatus {
            registration: name_status(&host.own),
            addresses: host.own.records().filter_map(Record::address).collect(),
            key_tag: sig0::key_tag(&host.key),
            link: self.home_of(host).map(str::to_owned),
            source: host.origin.source,
            services: host.services.iter().map(name_status).collect(),
        }
    }

    /// The links on which a registered name was lost.
    pub(super) fn conflicts_of(&self, name: &Name) -> &[String] {
        self.conflicts.get(name).map_or(&[], Vec::as_slice)
    }

    /// A host's link, by our own name for it if we have it too.
    pub(super) fn home_of<'a>(&'a self, host: &'a Host) -> Option<&'a str> {
        host.link_name().map(|device_link| self.site.config.link_name(device_link))
    }

    fn link_name(&self, view: View) -> Option<String> {
        let View::Link(id) = view else { return None };
        Some(self.site.interface(id)?.name.clone())
    }

    fn subscribers(&self) -> Vec<SubscriberStatus> {
        let subscribers = self.sessions.iter().map(|session| SubscriberStatus {
            source: session.source,
            link: self.link_name(session.view),
            connected_seconds: self.now.since(session.opened).as_secs(),
            subscriptions: session
                .subscriptions
                .iter()
                .map(|asked| format!("{} {}", asked.name, asked.rtype))
                .collect(),
        });
        subscribers.collect()
    }

    fn refusal_status(&self, refusal: &Refusal) -> RefusalStatus {
        let reason = &refusal.reason;
        RefusalStatus {
            time: self.clock.at(refusal.time),
            age_seconds: self.now.since(refusal.time).as_secs(),
            count: refusal.count,
            source: refusal.source,
            name: refusal.name.as_ref().map(|name| name.without_local().to_string()),
            rcode: (!refusal.is_late).then(|| reason.rcode().to_string()),
            reason: reason.to_string(),
            remedy: reason.remedy(),
            holder: reason.holder(),
            held_until: reason.held_until(refusal.time).map(|until| self.clock.at(until)),
        }
    }
}
