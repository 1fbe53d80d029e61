//! The hub's state as the operator sees it.

use super::Observer;
use crate::base::{LinkKind, Time};
use crate::hub::metrics::Levels;
use crate::hub::status::{
    HostStatus, LinkStatus, NameStatus, RefusalStatus, ServiceStatus, ShareStatus, Status, SubscriberStatus,
};
use crate::hub::survey::{host_of, instances};
use crate::srp::{Host, NameLease, Refusal};
use crate::visibility::View;
use crate::wire::{Name, Record, printable, sig0};

impl Observer<'_> {
    pub fn hosts(&self, now: Time) -> Vec<HostStatus> {
        let mut hosts: Vec<_> = self.registry.hosts().map(|host| self.host_status(host, now)).collect();
        hosts.sort_by(|a, b| a.registration.name.cmp(&b.registration.name));
        hosts
    }

    pub fn shares(&self, now: Time) -> Vec<ShareStatus> {
        self.sharing.status(self.site, self.links, now)
    }

    /// All but the hosts, the shares, and what only the daemon knows: certificate, upstreams and problems.
    pub fn overview(&self, now: Time) -> Status {
        let link_status = |link: &crate::zones::ServedLink| LinkStatus {
            name: link.interface.name.clone(),
            thread: link.interface.kind == LinkKind::Thread,
            zone: link.zone.as_ref().map(Name::to_string),
            addresses: link.interface.addresses.iter().map(ToString::to_string).collect(),
            cached_records: self.links.get(&link.interface.id).map_or(0, |link| link.cache.record_count()),
        };
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: now.since(self.started).as_secs(),
            server_name: self.site.server_name.to_string(),
            mdns_name: self.own_name.to_string(),
            srp_zone: self.site.srp_zone.to_string(),
            ports: self.site.ports,
            links: self.site.links.iter().map(link_status).collect(),
            page_shares: self.site.config.page_shares.clone(),
            partners: self.partners.status(self.registry, now),
            secondaries: self.transfers.status(now),
            subscribers: self.subscribers(now),
            refusals: self.refusals.newest_first().map(|refusal| self.refusal_status(refusal, now)).collect(),
            ..Status::default()
        }
    }

    pub fn levels(&self) -> Levels {
        let sessions = self.connections.all().filter(|connection| connection.session.is_established());
        let partners = |is_here| self.partners.present().filter(|it| *it == is_here).count();
        Levels {
            partners_here: partners(true),
            partners_away: partners(false),
            links: self.site.links.len(),
            hosts: self.registry.hosts().filter(|host| host.own.live.is_some()).count(),
            services: self.registry.hosts().map(|host| host.live_services().count()).sum(),
            cached_records: self.links.values().map(|link| link.cache.record_count()).sum(),
            connections: self.connections.all().len(),
            push_sessions: sessions.count(),
            subscriptions: self.subscriptions,
        }
    }

    fn host_status(&self, host: &Host, now: Time) -> HostStatus {
        let name_status = |lease: &NameLease| NameStatus {
            name: lease.name.without_local().to_string(),
            lease_seconds: lease.live.as_ref().map(|live| live.expires().since(now).as_secs()),
            held_seconds: lease.held_until.since(now).as_secs(),
            conflicts_on: self.conflicts_of(&lease.name).collect(),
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
    pub(super) fn conflicts_of<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = String> {
        let contested = self.links.iter().filter(|(_, link)| link.responder.is_contested(name));
        contested.filter_map(|(id, _)| self.link_name(View::Link(*id)))
    }

    /// A host's link, by our own name for it if we have it too.
    pub(super) fn home_of<'a>(&'a self, host: &'a Host) -> Option<&'a str> {
        host.link_name().map(|device_link| self.site.config.link_name(device_link))
    }

    fn link_name(&self, view: View) -> Option<String> {
        let View::Link(id) = view else { return None };
        Some(self.site.interface(id)?.name.clone())
    }

    fn subscribers(&self, now: Time) -> Vec<SubscriberStatus> {
        let sessions = self.connections.all().filter(|connection| connection.session.is_established());
        sessions
            .map(|connection| SubscriberStatus {
                source: connection.requester.source,
                link: self.link_name(connection.requester.view),
                connected_seconds: now.since(connection.opened).as_secs(),
                subscriptions: connection
                    .session
                    .subscriptions()
                    .map(|asked| format!("{} {}", asked.name, asked.rtype))
                    .collect(),
            })
            .collect()
    }

    fn refusal_status(&self, refusal: &Refusal, now: Time) -> RefusalStatus {
        let reason = &refusal.reason;
        RefusalStatus {
            time: self.clock.at(refusal.time),
            age_seconds: now.since(refusal.time).as_secs(),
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

    /// Every service that is registered or has been heard of.
    pub fn services(&self) -> Vec<ServiceStatus> {
        let mut services = Vec::new();
        for host in self.registry.hosts() {
            services.extend(host.live_services().filter_map(|service| {
                let status = describe(&service.name, &self.site.srp_zone, service.records().chain(host.own.records()))?;
                Some(ServiceStatus { link: self.home_of(host).map(str::to_owned), registered: true, ..status })
            }));
        }
        for (id, link) in self.links {
            let Some(zone) = self.site.link(*id).and_then(|served| served.zone.as_ref()) else { continue };
            services.extend(instances(&link.cache).filter_map(|instance| {
                let host = host_of(&link.cache, &instance);
                let cached = link.cache.at(&instance).iter().chain(host.iter().flat_map(|host| link.cache.at(host)));
                let status = describe(&instance, zone, cached.map(|cached| &cached.record))?;
                Some(ServiceStatus { link: self.link_name(View::Link(*id)), ..status })
            }));
        }
        services
    }
}

/// `records` are the instance's and its host's.
pub(super) fn describe<'a>(
    instance: &Name,
    zone: &Name,
    records: impl Iterator<Item = &'a Record> + Clone,
) -> Option<ServiceStatus> {
    let srv = records.clone().find_map(Record::srv);
    let strings = records.clone().filter(|record| record.name == *instance).flat_map(Record::strings);
    Some(ServiceStatus {
        instance: printable(instance.first_label()),
        service_type: instance.service_type()?.without_local().to_string(),
        zone: zone.to_string(),
        link: None,
        registered: false,
        host: srv
            .as_ref()
            .map(|srv| srv.target.rebase(Name::local(), zone).as_ref().unwrap_or(&srv.target).to_string()),
        port: srv.map(|srv| srv.port),
        addresses: records.filter_map(Record::address).collect(),
        txt: strings.filter(|string| !string.is_empty()).map(printable).collect(),
    })
}
