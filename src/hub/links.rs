//! The hub's side of its links: following them as they change, and acting on what happens there.

use std::sync::Arc;
use std::time::Duration;

use super::{Hub, Notice};
use crate::advertise::{self, Advertiser};
use crate::base::{Interface, Limit, LinkId, Time, Unserved};
use crate::config::{Config, Label};
use crate::devices::Happening;
use crate::mdns::{self, Arrival, Event, Farewell, Rival, Transmit};
use crate::share::{self, Sharing};
use crate::srp::{Host, Reason, Refusal};
use crate::wire::Name;
use crate::zones::{Mesh, Site, View};

/// How long changes to SRVs and addresses gather before every subscription is checked against them.
const SWEEP_DELAY: Duration = Duration::from_millis(100);

/// `<hostname>-dnssd.local`, then `<hostname>-dnssd-2.local` and so on.
pub fn own_name(hostname: &Label, renames: u32) -> Name {
    let suffix = if renames == 0 { "dnssd".to_owned() } else { format!("dnssd-{}", u64::from(renames) + 1) };
    hostname.joined(&suffix).under(Name::local())
}

impl Hub {
    pub fn set_interfaces(&mut self, interfaces: Vec<Interface>, now: Time) {
        self.change_site(self.site.settings.clone(), self.site.mesh.clone(), interfaces, now);
    }

    /// New settings, with the interfaces that they choose.
    pub fn set_config(&mut self, config: Arc<Config>, interfaces: Vec<Interface>, now: Time) {
        self.links.values_mut().for_each(|link| link.reconfigure(&config));
        self.change_site(config, self.site.mesh.clone(), interfaces, now);
    }

    /// The machine's other interfaces.
    pub fn set_unserved(&mut self, unserved: &[Unserved], now: Time) {
        if self.site.unserved != unserved {
            self.site.unserved = unserved.to_vec();
            self.review_connections(now);
        }
    }

    pub fn set_mesh(&mut self, mesh: Mesh, now: Time) {
        if self.site.mesh.as_ref() != Some(&mesh) {
            let interfaces = self.site.links.iter().map(|link| link.interface.clone()).collect();
            self.change_site(self.site.settings.clone(), Some(mesh), interfaces, now);
            self.request_write();
        }
    }

    fn change_site(&mut self, config: Arc<Config>, mesh: Option<Mesh>, interfaces: Vec<Interface>, now: Time) {
        let secret = config.partners.secret.as_ref();
        if secret.is_some() || self.partners.is_on() {
            self.partners.set_secret(secret, self.site.ports.tls, &self.registry, self.random.u64(..), now);
        }
        let mut site = Site::new(config, self.site.hostname.clone(), self.site.ports, mesh, interfaces);
        site.add_partners(self.partners.profiles());
        site.unserved = std::mem::take(&mut self.site.unserved);
        let former = std::mem::replace(&mut self.site, site);
        self.version.site += 1;
        self.report_link_changes(&former);

        let site = &self.site;
        let speaks_mdns =
            |id| site.link(id).is_some_and(|link| link.zone.is_some() && !link.interface.addresses.is_empty());
        self.links.retain(|id, _| speaks_mdns(*id));
        let is_still_heard =
            |link: &str| site.link_named(link).is_some_and(|it| self.links.contains_key(&it.interface.id));
        self.roster.keep_links(is_still_heard, now);
        for interface in site.links.iter().map(|link| &link.interface).filter(|interface| speaks_mdns(interface.id)) {
            let Some(link) = self.links.get_mut(&interface.id) else {
                self.links
                    .insert(interface.id, mdns::Link::new(&site.config, self.hears_unicast_mdns, self.random.u64(..)));
                continue;
            };
            // A new prefix may mean new neighbours (RFC 6762 §8). A new address in an old one does not.
            let had =
                |prefix| former.link(interface.id).is_some_and(|old| old.interface.prefixes().any(|old| old == prefix));
            if !interface.prefixes().all(had) {
                link.responder.restart(now);
                link.querier.restart(&link.cache, now);
            }
        }

        self.partners.follow_site(self.site.profile != former.profile, now);
        self.take_turns_on_links();
        self.follow_site_for_secondaries(now);
        self.publish_own_name(now);
        let hosts: Vec<Arc<Host>> = self.registry.hosts().cloned().collect();
        for mut advertiser in self.advertisers(now) {
            hosts.iter().for_each(|host| advertiser.publish(host));
        }
        if !self.is_retired {
            self.share(now, Sharing::reconfigure);
        }
        self.recheck_probing();
        self.review_connections(now);
        self.review_topics(now);
        self.waiting.wake_all(now);
    }

    fn report_link_changes(&mut self, former: &Site) {
        let is_in = |site: &Site, interface: &Interface| {
            site.link(interface.id).is_some_and(|link| link.interface.name == interface.name)
        };
        let gone = former.links.iter().filter(|link| !is_in(&self.site, &link.interface));
        let come = self.site.links.iter().filter(|link| !is_in(former, &link.interface));
        let notices = gone
            .map(|link| Notice::LinkDown(link.interface.name.clone()))
            .chain(come.map(|link| Notice::LinkUp { interface: link.interface.name.clone(), zone: link.zone.clone() }));
        self.outputs.extend(notices.map(super::Output::Notice));
    }

    pub(super) fn advertisers(&mut self, now: Time) -> impl Iterator<Item = Advertiser<'_>> {
        let (site, age_unknown_until) = (&self.site, self.age_unknown_until);
        let is_retired = self.is_retired;
        self.links.iter_mut().filter(move |_| !is_retired).filter_map(move |(id, link)| {
            Some(Advertiser { link, sight: site.sight(View::Link(*id))?, age_unknown_until, now })
        })
    }

    fn publish_own_name(&mut self, now: Time) {
        for (id, link) in &mut self.links {
            let (Some(served), Some(sight)) = (self.site.link(*id), self.site.sight(View::Link(*id))) else { continue };
            let all_links = self.site.links.iter().map(|link| &link.interface);
            let listed = |list: &str| match self.site.config.mdns.publish_browse_domains {
                true => self.site.browse_list(list.as_bytes(), &sight, None),
                false => Vec::new(),
            };
            let zones = self.site.browse_domains(&sight);
            let claim = advertise::own_claim(
                &self.own_name,
                &served.interface,
                all_links,
                &zones,
                listed,
                link.beacon.is_some(),
            );
            link.publish(Arc::new(claim), None, now);
        }
    }

    /// Whether the hub or its machine goes by a name that no web site can have.
    pub fn is_own_name(&self, name: &Name) -> bool {
        let (site, domain) = (&self.site, name.parent());
        let is_private = domain.is_root()
            || ["local", "lan", "internal", "home.arpa"].into_iter().any(|top| domain.is_within(&Name::known(top)))
            || site.config.search_domain.as_ref() == Some(&domain);
        let own = [&self.own_name, &site.server_name, &site.hostname.under(Name::local())];
        is_private && own.iter().any(|own| own.first_label().eq_ignore_ascii_case(name.first_label()))
    }

    /// Takes the next name that no registration has.
    pub(super) fn rename(&mut self, now: Time) {
        for link in self.links.values_mut() {
            link.responder.withdraw(&self.own_name, Farewell::Goodbye, None, now);
        }
        loop {
            self.writes.own_name_number = self.writes.own_name_number.wrapping_add(1);
            self.own_name = own_name(&self.site.hostname, self.writes.own_name_number);
            if self.registry.holder(&self.own_name).is_none() && self.updates.reserver(&self.own_name).is_none() {
                break;
            }
        }
        self.publish_own_name(now);
        self.request_write();
        let is_hopeless = now.since(*self.nameless_since.get_or_insert(now)) >= Duration::from_secs(60);
        self.notify(if is_hopeless { Notice::StillNameless } else { Notice::Renamed(self.own_name.clone()) });
    }

    fn share<T>(&mut self, now: Time, act: impl FnOnce(&mut Sharing, &mut share::Links) -> T) -> T {
        let mut links = share::Links { site: &self.site, mdns: &mut self.links, own_name: &self.own_name, now };
        act(&mut self.sharing, &mut links)
    }

    pub fn handle_mdns(&mut self, id: LinkId, bytes: &[u8], arrival: Arrival, now: Time) {
        let (Some(served), Some(link)) = (self.site.link(id), self.links.get(&id)) else { return };
        let is_echo = self.echoes.is_echo(bytes, self.site.is_own_address(arrival.source.ip()), now);
        // An echo may give a reflector away, which matters only to sharing.
        let is_of_interest = !is_echo || self.sharing.is_on();
        let Some(mut packet) = is_of_interest.then(|| link.read(bytes, arrival, &served.interface, now)).flatten()
        else {
            return;
        };
        if let Some(beacon) = packet.beacon.filter(|_| served.interface.is_on_link(arrival.source.ip())) {
            self.partners.hear(beacon, arrival.source, now);
        }
        if self.sharing.is_on() {
            packet.is_reflected = self.share(now, |sharing, links| sharing.overhear(id, &packet, is_echo, links));
        }
        if let Some((served, link)) = self.site.link(id).zip(self.links.get_mut(&id)).filter(|_| !is_echo) {
            link.handle_packet(packet, &served.interface, now);
            self.version.caches += 1;
        }
    }

    /// The next mDNS packet for a link.
    pub fn poll_transmit(&mut self, id: LinkId, now: Time) -> Option<Transmit> {
        let link = self.links.get_mut(&id)?;
        let transmit = link.poll_transmit(&self.site.link(id)?.interface, now)?;
        self.echoes.note_sent(&transmit.bytes, link.is_shared_to && !transmit.names_sender, now);
        Some(transmit)
    }

    pub(super) fn drive_links(&mut self, now: Time) {
        for at in 0..self.links.len() {
            let changes = self.links[at].handle_timeout(now);
            self.version.caches += u64::from(!changes.names.is_empty());
            changes.names.iter().for_each(|name| self.waiting.wake(name, now));
            changes.others.iter().for_each(|name| self.topics.touch(name, None));
            changes.pointers.iter().for_each(|it| self.topics.touch(&it.name, Some(it.target().as_slice())));
            if let Some((&id, _)) = self.links.get_index(at) {
                self.chronicle_link(id, &changes, now);
                self.share(now, |sharing, links| sharing.follow_cache(id, &changes, links));
            }
            if !changes.moved.is_empty() {
                // Each address of a host counts for all its instances.
                let hosts = changes.moved.iter().filter(|name| changes.others.contains(*name));
                let instances: Vec<Name> =
                    hosts.flat_map(|host| self.links[at].cache.instances_on(host)).cloned().collect();
                self.plan_sweep(now + SWEEP_DELAY, instances.into_iter().chain(changes.moved));
            }
            if changes.reached_limit {
                self.notify(Notice::LimitReached(Limit::CachedRecords, None));
            }
            while let Some((&id, link)) = self.links.get_index_mut(at)
                && let Some(event) = link.responder.poll_event()
            {
                let interface = self.site.link(id).map(|link| link.interface.name.clone()).unwrap_or_default();
                match event {
                    Event::Won(name) => self.handle_won(&name, now),
                    Event::Regained(name) => {
                        self.handle_won(&name, now);
                        if let Some(source) = self.registry.holder(&name).map(|host| host.origin.source) {
                            self.chronicle_conflict(
                                &name,
                                source,
                                Happening::ConflictEnded(interface.as_str().into()),
                                now,
                            );
                        }
                        self.notify(Notice::Regained(name, interface));
                    }
                    Event::Lost(name, _) if name == self.own_name => self.rename(now),
                    Event::Lost(name, rival) => self.handle_lost(name, interface, rival, now),
                    Event::Superseded(name, proxy) => self.handle_superseded(&name, proxy, now),
                    Event::Displaced(name) => self.sharing.note_displaced(id, &name),
                }
            }
        }
        for (limit, sender) in self.share(now, Sharing::handle_timeout) {
            self.reach_limit(limit, sender);
        }
    }

    fn republish(&mut self, name: &Name, now: Time) -> Option<Arc<Host>> {
        let host = self.registry.holder(name).cloned()?;
        self.advertisers(now).for_each(|mut advertiser| advertiser.publish(&host));
        Some(host)
    }

    fn handle_won(&mut self, name: &Name, now: Time) {
        if *name == self.own_name {
            self.nameless_since = None;
        } else if !self.updates.note_progress(name) {
            self.republish(name, now);
        }
    }

    fn handle_lost(&mut self, name: Name, link: String, rival: Rival, now: Time) {
        let reason = Reason::HeldOnLink { name: name.clone(), link, rival };
        if !self.refuse_probing(&name, &reason, now)
            && let Some(host) = self.republish(&name, now)
        {
            let source = host.origin.source;
            self.record_refusal(Refusal::new(source, Some(name), reason, true, now));
        }
    }

    fn handle_superseded(&mut self, name: &Name, proxy: std::net::IpAddr, now: Time) {
        if !self.refuse_probing(name, &Reason::Moved(proxy), now)
            && self.registry.is_live(name)
            && let Some(held) = self.registry.holder(name).and_then(|host| host.holding(name))
        {
            // Not the present revision, which would undo a renewal at a partner that we have yet to hear of.
            let revision = held.revision.next();
            let change = self.registry.edit(name, |host| host.withdraw(name, revision));
            change.iter().for_each(|change| self.partners.send_host(&change.name, now));
            self.settle(change, Happening::Moved(proxy), now);
            self.notify(Notice::Moved(name.clone(), proxy));
        }
    }
}
