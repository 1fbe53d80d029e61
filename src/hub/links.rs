//! The links on which mDNS is spoken, and all that the hub says there: registrations, shares and its own name.

use std::net::IpAddr;
use std::sync::Arc;

use super::notice::Notice;
use super::own_name::OwnName;
use crate::advertise::{self, Advertiser};
use crate::base::{Limit, LinkId, Map, Time};
use crate::config::Config;
use crate::mdns::{
    self, Arrival, Beacon, Changes, Event, Farewell, PARTNER_CALL, Replies, ServiceEvent, Services, Transmit,
};
use crate::partners::Partners;
use crate::share::{self, Sharing};
use crate::srp::Registry;
use crate::visibility::View;
use crate::wire::{Name, Type};
use crate::zones::Site;

/// The tables of at most this many links that are no longer heard are kept.
const MAX_LOST_TABLES: usize = 4;

#[derive(Debug)]
pub struct Links {
    by_id: Map<LinkId, mdns::Link>,
    /// The tables of links that are no longer heard, the oldest first. They go by name, which outlasts an interface.
    lost_tables: Map<String, Services>,
    sharing: Sharing,
    echoes: mdns::Echoes,
    own_name: OwnName,
    hears_unicast: bool,
    /// Updates received up to this time are of unknown age.
    age_unknown_until: Option<Time>,
    /// Whether everything has been withdrawn, and must stay so.
    is_retired: bool,
    /// Moves whenever a cache may have changed.
    version: u64,
}

impl Links {
    pub fn new(own_name: OwnName, hears_unicast: bool, age_unknown_until: Option<Time>) -> Self {
        Self {
            by_id: Map::default(),
            lost_tables: Map::default(),
            sharing: Sharing::default(),
            echoes: mdns::Echoes::default(),
            own_name,
            hears_unicast,
            age_unknown_until,
            is_retired: false,
            version: 0,
        }
    }

    pub fn all(&self) -> &Map<LinkId, mdns::Link> {
        &self.by_id
    }

    /// To have it asked something.
    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut mdns::Link> {
        self.by_id.get_mut(&id)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (LinkId, &mut mdns::Link)> {
        self.by_id.iter_mut().map(|(id, link)| (*id, link))
    }

    pub fn lost_tables(&self) -> &Map<String, Services> {
        &self.lost_tables
    }

    pub fn sharing(&self) -> &Sharing {
        &self.sharing
    }

    pub fn own_name(&self) -> &OwnName {
        &self.own_name
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn age_unknown_until(&self) -> Option<Time> {
        self.age_unknown_until
    }

    /// A partner has told how long we were down.
    pub fn trust_ages(&mut self) {
        self.age_unknown_until = None;
    }

    pub fn reconfigure(&mut self, config: &Config) {
        self.by_id.values_mut().for_each(|link| link.reconfigure(config));
    }

    pub fn close_lost(&mut self, site: &Site, former: &Site, now: Time) {
        for (id, link) in self.by_id.extract_if(.., |id, _| !speaks_mdns(site, *id)) {
            let services = link.close(now);
            if let Some(served) = former.link(id).filter(|_| services.rows().len() > 0) {
                self.lost_tables.insert(served.interface.name.clone(), services);
            }
        }
        let surplus = self.lost_tables.len().saturating_sub(MAX_LOST_TABLES);
        self.lost_tables.drain(..surplus);
    }

    pub fn open_new(&mut self, site: &Site, former: &Site, random: &mut fastrand::Rng, now: Time) {
        for interface in site.links.iter().map(|link| &link.interface).filter(|it| speaks_mdns(site, it.id)) {
            // An interface that has been renamed keeps its own table, and the one of its new name is dropped.
            let remembered = self.lost_tables.shift_remove(&interface.name).unwrap_or_default();
            let Some(link) = self.by_id.get_mut(&interface.id) else {
                let link = mdns::Link::new(&site.config, remembered, self.hears_unicast, random.u64(..));
                self.by_id.insert(interface.id, link);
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
    }

    /// Settles on each link how many partners answer before we do.
    pub fn take_turns(&mut self, site: &Site, partners: &Partners) {
        for served in &site.links {
            if let Some(link) = self.by_id.get_mut(&served.interface.id) {
                link.beacon = partners.beacon();
                link.responder.partners_ahead = partners.ahead_on(served, &site.hostname);
            }
        }
    }

    pub fn call_partners(&mut self) {
        self.by_id.values_mut().for_each(|link| link.querier.ask_once(&PARTNER_CALL, Type::PTR, Replies::Multicast));
    }

    /// Brings every link in line with a new site.
    pub fn publish_all(&mut self, site: &Site, registry: &Registry, now: Time) {
        self.publish_own_name(site, now);
        for mut advertiser in self.advertisers(site, now) {
            registry.hosts().for_each(|host| advertiser.publish(host));
        }
        if !self.is_retired {
            self.share(site, now, Sharing::reconfigure);
        }
    }

    pub fn advertisers<'a>(&'a mut self, site: &'a Site, now: Time) -> impl Iterator<Item = Advertiser<'a>> {
        let (age_unknown_until, is_retired) = (self.age_unknown_until.unwrap_or(Time::LONG_AGO), self.is_retired);
        self.by_id.iter_mut().filter(move |_| !is_retired).filter_map(move |(id, link)| {
            Some(Advertiser { link, access: site.access(View::Link(*id))?, age_unknown_until, now })
        })
    }

    pub fn is_probing(&self, names: &[Name]) -> bool {
        names.iter().any(|name| self.by_id.values().any(|link| link.responder.is_probing(name)))
    }

    pub fn withdraw(&mut self, name: &Name, farewell: Farewell, now: Time) {
        self.by_id.values_mut().for_each(|link| link.responder.withdraw(name, farewell, None, now));
    }

    /// Withdraws everything for good.
    pub fn retire(&mut self, now: Time) {
        self.by_id.values_mut().for_each(|link| link.responder.withdraw_all(now));
        (self.sharing, self.is_retired) = (Sharing::default(), true);
    }

    pub fn has_said_goodbye(&self) -> bool {
        self.by_id.values().all(|link| !link.responder.has_goodbyes())
    }

    fn publish_own_name(&mut self, site: &Site, now: Time) {
        for (id, link) in &mut self.by_id {
            let (Some(served), Some(access)) = (site.link(*id), site.access(View::Link(*id))) else { continue };
            let all_links = site.links.iter().map(|link| &link.interface);
            let listed = |list: &str| match site.config.mdns.publish_browse_domains {
                true => site.browse_list(list.as_bytes(), &access, None),
                false => Vec::new(),
            };
            let zones = site.browse_domains(&access);
            let claim = advertise::own_claim(
                self.own_name.name(),
                &served.interface,
                all_links,
                &zones,
                listed,
                link.beacon.is_some(),
            );
            link.publish(Arc::new(claim), None, now);
        }
    }

    pub fn rename(&mut self, site: &Site, is_taken: impl Fn(&Name) -> bool, now: Time) -> Notice {
        self.withdraw(&self.own_name.name().clone(), Farewell::Goodbye, now);
        let notice = self.own_name.advance(&site.hostname, is_taken, now);
        self.publish_own_name(site, now);
        notice
    }

    fn share<T>(&mut self, site: &Site, now: Time, act: impl FnOnce(&mut Sharing, &mut share::Links) -> T) -> T {
        act(&mut self.sharing, &mut share::Links { site, mdns: &mut self.by_id, own_name: self.own_name.name(), now })
    }

    /// Returns the beacon of a hub on the link, if the packet has one.
    pub fn handle_packet(
        &mut self,
        site: &Site,
        id: LinkId,
        bytes: &[u8],
        arrival: Arrival,
        now: Time,
    ) -> Option<Beacon> {
        let interface = &site.link(id)?.interface;
        let link = self.by_id.get(&id)?;
        let is_echo = self.echoes.is_echo(bytes, site.is_own_address(arrival.source.ip()), now);
        // An echo may give a reflector away, which matters only to sharing.
        if is_echo && !self.sharing.is_on() {
            return None;
        }
        let mut packet = link.read(bytes, arrival, interface, now)?;
        let beacon = packet.beacon.filter(|_| interface.is_on_link(arrival.source.ip()));
        if self.sharing.is_on() {
            packet.is_reflected = self.share(site, now, |sharing, links| sharing.overhear(id, &packet, is_echo, links));
        }
        if !is_echo {
            self.by_id[&id].handle_packet(packet, interface, now);
            self.version += 1;
        }
        beacon
    }

    pub fn poll_transmit(&mut self, site: &Site, id: LinkId, now: Time) -> Option<Transmit> {
        let link = self.by_id.get_mut(&id)?;
        let transmit = link.poll_transmit(&site.link(id)?.interface, now)?;
        self.echoes.note_sent(&transmit.bytes, link.is_shared_to && !transmit.names_sender, now);
        Some(transmit)
    }

    /// Lets time pass on the link at a place in [`Self::all`]. Returns what has changed in its cache and its table.
    pub fn handle_timeout(&mut self, place: usize, now: Time) -> Option<(LinkId, Changes, Vec<ServiceEvent>)> {
        let (id, link) = self.by_id.get_index_mut(place)?;
        let changes = link.handle_timeout(now);
        self.version += u64::from(!changes.names.is_empty());
        Some((*id, changes, link.services.take_events()))
    }

    pub fn share_changes(&mut self, site: &Site, id: LinkId, events: &[ServiceEvent], changes: &Changes, now: Time) {
        self.share(site, now, |sharing, links| sharing.follow_link(id, events, changes, links));
    }

    /// Returns the limits that senders have reached.
    pub fn drive_shares(&mut self, site: &Site, now: Time) -> Vec<(Limit, IpAddr)> {
        self.share(site, now, Sharing::handle_timeout)
    }

    /// The next event of a link's responder, once we have taken note of it ourselves.
    pub fn poll_event(&mut self, id: LinkId) -> Option<Event> {
        let event = self.by_id.get_mut(&id)?.responder.poll_event()?;
        match &event {
            Event::Displaced(name) | Event::Released(name) => self.sharing.note_own_name(name),
            Event::Won(name) | Event::Regained(name) if name == self.own_name.name() => self.own_name.note_won(),
            _ => {}
        }
        Some(event)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.by_id.values().map(mdns::Link::next_deadline).chain([self.sharing.next_deadline()]).flatten().min()
    }
}

fn speaks_mdns(site: &Site, id: LinkId) -> bool {
    site.link(id).is_some_and(|link| link.zone.is_some() && !link.interface.addresses.is_empty())
}
