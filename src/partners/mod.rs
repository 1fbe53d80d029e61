//! Hubs that stand in for each other, in the manner of SRP replication (draft-ietf-dnssd-srp-replication).
//!
//! Hubs with one secret form a full mesh, with no leader. When two meet, each offers its hosts by digest and sends
//! those that are wanted, and from then on each change as it is made. Nothing waits for a partner. This module has
//! the sessions; how two versions of a host become one is in `srp`, and what a partner's links mean here is in
//! `zones`.

mod dialler;
mod exchange;
mod known_hubs;
pub mod message;
mod removals;
mod report;
mod session;
mod timeline;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use ring::hmac;

pub use exchange::{News, Received};
pub use known_hubs::KnownHub;
pub use removals::Removals;
pub use report::PartnerStatus;
pub use session::Channel;
pub use timeline::Timeline;

use crate::base::{Map, Reach, Time};
use crate::config::{Config, Label, Secret};
use crate::mdns::Beacon;
use crate::push::ConnectionId;
use crate::srp::{Change, Host, Registry, Tombstone};
use crate::wire::Name;
use crate::zones::{Profile, ServedLink, Site};
use dialler::Dialler;
use known_hubs::KnownHubs;
use session::{KEEPALIVE, Outbox, Session};

/// The protocol's name in TLS.
pub const ALPN: &[u8] = b"dnssd-hub-partner";
/// The label under which a channel's binding is exported from TLS.
pub const EXPORTER: &[u8] = b"EXPORTER-dnssd-hub-partner";

/// For the hub to carry out.
#[derive(Debug)]
pub enum Effect {
    Dial(ConnectionId, SocketAddr),
    Send(ConnectionId, Vec<Vec<u8>>),
    Close(ConnectionId),
    /// Have every link asked for [`crate::mdns::PARTNER_CALL`].
    AskLinks,
    Came(Label),
    Went(Label),
}

#[derive(Debug)]
struct Membership {
    secret: Secret,
    key: hmac::Key,
    beacon: Beacon,
    since: Time,
}

#[derive(Debug, Default)]
pub struct Partners {
    pub timeline: Timeline,
    pub removals: Removals,
    pub known_hubs: KnownHubs,
    /// Unless the hub has no secret.
    membership: Option<Membership>,
    sessions: Map<ConnectionId, Session>,
    dialler: Dialler,
    /// The sum of the registry's hosts' digests.
    digest: u64,
    /// The last hub that showed another secret.
    stranger: Option<IpAddr>,
    /// Those in the settings that have turned out to be our own.
    own_addresses: Vec<SocketAddr>,
    needs_plan: bool,
    is_stopping: bool,
    effects: VecDeque<Effect>,
}

impl Partners {
    pub fn new(timeline: Timeline, tombstones: Vec<Tombstone>, known: Vec<KnownHub>, now: Time) -> Self {
        Self {
            timeline,
            removals: Removals::new(tombstones),
            known_hubs: KnownHubs::new(known, now),
            ..Self::default()
        }
    }

    pub fn is_on(&self) -> bool {
        self.membership.is_some()
    }

    pub fn beacon(&self) -> Option<Beacon> {
        self.membership.as_ref().map(|membership| membership.beacon)
    }

    /// Takes up the secret, or gives it up. `random` is for our ids.
    pub fn set_secret(&mut self, secret: Option<&Secret>, tls_port: u16, registry: &Registry, random: u64, now: Time) {
        if self.membership.as_ref().map(|membership| &membership.secret) == secret {
            return;
        }
        for id in self.sessions.keys().copied().collect::<Vec<_>>() {
            self.close(id, None, now);
        }
        (self.dialler, self.stranger) = Default::default();
        self.membership = secret.map(|secret| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, &secret.0);
            let group = hmac::sign(&key, b"group").as_ref().first_chunk().copied().map_or(0, u32::from_be_bytes);
            Membership {
                secret: secret.clone(),
                key,
                beacon: Beacon { group, hub: random as u32, tls_port },
                since: now,
            }
        });
        if self.is_on() {
            self.digest = registry.hosts().map(|host| host.digest()).fold(0, u64::wrapping_add);
            if !self.timeline.is_named() {
                self.timeline.name((random >> 32) as u32);
            }
        }
    }

    /// The hubs whose links and rules are part of the site, each with whether it is a partner.
    pub fn profiles(&self) -> impl Iterator<Item = (&Profile, bool)> {
        self.known_hubs.all().iter().map(|hub| (&hub.profile, hub.is_partner && self.is_on()))
    }

    /// To be called when the site has been made anew.
    pub fn follow_site(&mut self, has_new_profile: bool, now: Time) {
        self.needs_plan = self.is_on();
        if has_new_profile {
            self.dialler.ask_anew(now);
            self.queue(None, now, |outbox| outbox.has_profiles = true);
        }
    }

    /// How many of the partners that are here answer on a link before we do.
    pub fn ahead_on(&self, link: &ServedLink, own: &Label) -> u32 {
        link.partners.iter().filter(|partner| *partner < own && self.session_with(partner).is_some()).count() as u32
    }

    /// The newest, since a hub that has restarted may have left an old one behind.
    fn session_with(&self, hostname: &Label) -> Option<(&ConnectionId, &Session)> {
        self.sessions.iter().filter(|(_, it)| it.hostname() == Some(hostname)).max_by_key(|(_, it)| it.last_heard)
    }

    pub fn hear(&mut self, beacon: Beacon, mut source: SocketAddr, now: Time) {
        let Some(own) = self.beacon().filter(|own| own.hub != beacon.hub) else { return };
        if beacon.group != own.group {
            self.stranger = Some(source.ip());
        } else if self.sessions.values().all(|session| session.hub() != Some(beacon.hub)) {
            source.set_port(beacon.tls_port);
            self.dialler.follow_lead(source, now);
        }
    }

    /// Keeps the registry's digest.
    pub fn note_change(&mut self, change: &Change) {
        if self.is_on() {
            let digest = |host: &Option<std::sync::Arc<Host>>| host.as_deref().map_or(0, Host::digest);
            self.digest = self.digest.wrapping_sub(digest(&change.before)).wrapping_add(digest(&change.after));
        }
    }

    /// Passes on a host that has changed here.
    pub fn send_host(&mut self, name: &Name, now: Time) {
        self.queue(None, now, |outbox| _ = outbox.hosts.insert(name.clone()));
    }

    /// The same for a change that the others have probably heard of already.
    pub fn offer_host(&mut self, name: &Name, but: Option<ConnectionId>, now: Time) {
        self.queue(but, now, |outbox| _ = outbox.offers.insert(name.clone()));
    }

    /// Keeps a removal and passes it on. False if it is no news.
    pub fn add_tombstone(&mut self, tombstone: &Tombstone, from: Option<ConnectionId>, now: Time) -> bool {
        let is_new = self.is_on() && self.removals.add(tombstone);
        if is_new {
            self.queue(from, now, |outbox| _ = outbox.tombstones.insert(tombstone.tombstone_key()));
        }
        is_new
    }

    fn queue(&mut self, but: Option<ConnectionId>, now: Time, add: impl Fn(&mut Outbox)) {
        let met = self.sessions.iter_mut().filter(|(id, session)| Some(**id) != but && session.hub().is_some());
        met.for_each(|(_, session)| session.queue(now, &add));
    }

    /// Takes up a connection that we have dialled, or one that asks for our protocol.
    pub fn open(&mut self, id: ConnectionId, channel: Channel, is_dialler: bool, now: Time) {
        let is_wanted = !self.is_stopping && (!is_dialler || self.dialler.is_calling(id));
        let Some(membership) = self.membership.as_ref().filter(|_| is_wanted) else {
            return self.effects.push_back(Effect::Close(id));
        };
        let mut session = Session::new(channel, is_dialler, now);
        if is_dialler {
            let (_, messages) = session.request(message::PROOF, session.proof(&membership.key).as_ref(), 0, now);
            self.effects.push_back(Effect::Send(id, messages));
        }
        self.sessions.insert(id, session);
    }

    pub fn has_session(&self, id: ConnectionId) -> bool {
        self.sessions.contains_key(&id)
    }

    fn close(&mut self, id: ConnectionId, failure: Option<&str>, now: Time) {
        self.forget_connection(id, failure, now);
        self.effects.push_back(Effect::Close(id));
    }

    /// For a connection that has ended or could not be made, whether or not it was a partner's.
    pub fn forget_connection(&mut self, id: ConnectionId, failure: Option<&str>, now: Time) {
        let session = self.sessions.swap_remove(&id);
        let lasted = session.as_ref().is_some_and(|session| session.last_heard >= session.opened + KEEPALIVE);
        self.dialler.hang_up(id, failure, lasted, now);
        if let Some(session) = session
            && let Some(hostname) = session.hostname().filter(|hostname| self.session_with(hostname).is_none())
        {
            self.known_hubs.part_from(hostname, session.last_heard);
            self.effects.push_back(Effect::Went(hostname.clone()));
            self.needs_plan = true;
        }
    }

    /// Leaves every partner, and calls none again.
    pub fn shut_down(&mut self) {
        self.effects.extend(self.sessions.drain(..).map(|(id, _)| Effect::Close(id)));
        self.dialler = Dialler::default();
        self.is_stopping = true;
    }

    pub fn handle_timeout(
        &mut self,
        site: &Site,
        registry: &Registry,
        mut new_id: impl FnMut() -> ConnectionId,
        now: Time,
    ) {
        let life = site.config.srp.max_key_lease.0;
        self.removals.expire(&site.config, now);
        self.known_hubs.expire(life, now, |hub| {
            let prefix = format!("{hub}/");
            registry.hosts().any(|host| host.link_name().is_some_and(|device_link| device_link.starts_with(&prefix)))
        });
        if !self.is_on() || self.is_stopping {
            return;
        }
        for id in self.sessions.keys().copied().collect::<Vec<_>>() {
            self.drive_session(id, site, registry, now);
        }
        if std::mem::take(&mut self.needs_plan) {
            let is_lacking = self.known_hubs.partners().all(|hub| hub.away_since.is_some())
                || self.known_hubs.partners().any(|hub| hub.away_since.is_some());
            self.dialler.plan(&self.missing_addresses(site), is_lacking, now);
        }
        while let Some((id, address)) = self.dialler.take_due(now, &mut new_id) {
            self.effects.push_back(Effect::Dial(id, address));
        }
        if self.dialler.take_question(now) {
            self.effects.push_back(Effect::AskLinks);
        }
    }

    /// Those in the settings, and those at which partners that are away were last met.
    fn missing_addresses(&self, site: &Site) -> Vec<SocketAddr> {
        let is_at = |hub: &KnownHub, address: &SocketAddr| {
            let mut addresses = hub.profile.addresses().filter(|own| Reach::of(*own) < Reach::Link);
            hub.address == Some(*address)
                || (hub.profile.tls_port == address.port() && addresses.any(|own| own == address.ip()))
        };
        let is_accounted_for = |address: &SocketAddr| {
            self.own_addresses.contains(address)
                || (site.ports.tls == address.port() && site.is_own_address(address.ip()))
                || self.known_hubs.partners().any(|hub| hub.away_since.is_none() && is_at(hub, address))
        };
        let named = site.config.partners.addresses.iter().copied().filter(|address| !is_accounted_for(address));
        named
            .chain(self.known_hubs.partners().filter(|hub| hub.away_since.is_some()).filter_map(|hub| hub.address))
            .collect()
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    pub fn next_deadline(&self, config: &Config) -> Option<Time> {
        let is_busy = !self.effects.is_empty()
            || self.known_hubs.has_news
            || (self.needs_plan && self.is_on() && !self.is_stopping);
        let own = [
            is_busy.then_some(Time::LONG_AGO),
            self.dialler.next_deadline().filter(|_| !self.is_stopping),
            self.removals.next_expiry(config),
            self.known_hubs.next_expiry(config.srp.max_key_lease.0),
        ];
        own.into_iter().flatten().chain(self.sessions.values().map(Session::next_deadline)).min()
    }
}
