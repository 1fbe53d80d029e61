//! The hub's parts, and the events that pass between them. `inputs` has what comes from outside.

mod inputs;

use std::net::SocketAddr;
use std::sync::Arc;

use super::connections::{self, Connections};
use super::device_log::DeviceLog;
use super::links::Links;
use super::lookup::Zones;
use super::notice::Notice;
use super::observer::Observer;
use super::output::{Client, Datagram, Output, OutputQueue};
use super::own_name::OwnName;
use super::queries::{Outcome, Waiting};
use super::referrals::Referrals;
use super::registrar::{self, Registrar};
use super::saved::{Notes, Saved};
use super::subscriptions::{self, Subscriptions};
use super::survey::PageSurvey;
use super::writes::Writes;
use crate::base::{Interface, Limit, LinkId, Time};
use crate::config::{Config, Label};
use crate::devices::DeviceChange;
use crate::mdns;
use crate::partners::{Effect, Partners};
use crate::srp::{Change, WallClock};
use crate::transfer::Transfers;
use crate::wire::Header;
use crate::zones::{Data, Mesh, Ports, Site, Version};

/// What a hub starts from.
#[derive(Debug)]
pub struct Setup {
    pub config: Arc<Config>,
    pub hostname: Label,
    pub ports: Ports,
    pub interfaces: Vec<Interface>,
    /// Whether unicast to port 5353 reaches us, and not a responder that was there first.
    pub hears_unicast_mdns: bool,
    /// Seconds since 1970, as the wall clock has it.
    pub wall: i64,
    pub saved: Saved,
    pub seed: u64,
}

#[derive(Debug)]
pub struct Hub {
    site: Site,
    /// Moves with the site, the registry and the zone's serial.
    site_version: u64,
    links: Links,
    registrar: Registrar,
    partners: Partners,
    transfers: Transfers,
    writes: Writes,
    waiting: Waiting,
    referrals: Referrals,
    connections: Connections,
    subscriptions: Subscriptions,
    devices: DeviceLog,
    survey: PageSurvey,
    outputs: OutputQueue,
    clock: WallClock,
    random: fastrand::Rng,
    started: Time,
}

impl Hub {
    pub fn new(setup: Setup, now: Time) -> Self {
        let Saved { hosts, tombstones, hubs, notes } = setup.saved;
        let mesh = notes.mesh.filter(|_| setup.config.thread.control_socket.is_some());
        let own_name = OwnName::new(&setup.hostname, notes.own_name_number);
        let partners = Partners::new(notes.timeline.unwrap_or_default(), tombstones, hubs, now);
        let (writes, waiting, referrals, connections, subscriptions, devices, outputs) = Default::default();
        let mut hub = Self {
            site: Site::new(setup.config, setup.hostname, setup.ports, mesh, Vec::new()),
            site_version: 0,
            links: Links::new(own_name, setup.hears_unicast_mdns, notes.age_unknown_until),
            registrar: Registrar::new(&hosts, &partners.removals, now),
            partners,
            transfers: Transfers::new(notes.serial),
            writes,
            waiting,
            referrals,
            connections,
            subscriptions,
            devices,
            survey: PageSurvey::default(),
            outputs,
            clock: WallClock::new(setup.wall, notes.wall, now),
            random: fastrand::Rng::with_seed(setup.seed),
            started: now,
        };
        // Without a true time in the store, the next downtime could not be measured either.
        if notes.wall.is_none() && hub.clock.plausible(now).is_some() {
            hub.request_write_if_needed();
        }
        hub.yield_own_name(now);
        hub.set_interfaces(setup.interfaces, now);
        hub
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    pub fn version(&self) -> Version {
        Version { site: self.site_version, caches: self.links.version() }
    }

    pub fn observer(&self) -> Observer<'_> {
        Observer {
            site: &self.site,
            registry: self.registrar.registry(),
            refusals: self.registrar.refusals(),
            links: &self.links,
            partners: &self.partners,
            transfers: &self.transfers,
            connections: &self.connections,
            subscriptions: self.subscriptions.count(),
            history: self.devices.history(),
            clock: &self.clock,
            started: self.started,
        }
    }

    /// Does what is due. To be called after any `handle_*`, and at the deadline.
    pub fn handle_timeout(&mut self, now: Time) {
        self.with_registrar(now, Registrar::expire);
        self.drive_links(now);
        self.registrar.end_probing(&self.links);
        self.with_waiting(now, |waiting, zones, outputs| waiting.handle_timeout(zones, outputs, now));
        self.drive_partners(now);
        self.start_commit(now);
        self.notify_secondaries(now);
        self.connections.handle_timeout(now);
        self.pass_on_connections(now);
        self.with_subscriptions(now, Subscriptions::handle_timeout);
    }

    /// May be in the past, when there is work to do at once.
    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            (!self.outputs.is_empty()).then_some(Time::LONG_AGO),
            self.links.next_deadline(),
            self.registrar.next_deadline(),
            self.partners.next_deadline(&self.site.config),
            self.transfers.next_deadline(),
            self.writes.next_deadline(&self.registrar, &self.partners),
            self.waiting.next_deadline(),
            self.referrals.next_deadline(),
            self.connections.next_deadline(),
            self.subscriptions.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn change_site(&mut self, config: Arc<Config>, mesh: Option<Mesh>, interfaces: Vec<Interface>, now: Time) {
        let (secret, registry) = (config.partners.secret.as_ref(), self.registrar.registry());
        if secret.is_some() || self.partners.is_on() {
            self.partners.set_secret(secret, self.site.ports.tls, registry, self.random.u64(..), now);
        }
        let mut site = Site::new(config, self.site.hostname.clone(), self.site.ports, mesh, interfaces);
        site.add_partners(self.partners.profiles());
        site.unserved = std::mem::take(&mut self.site.unserved);
        let former = std::mem::replace(&mut self.site, site);
        let (site, links) = (&self.site, &mut self.links);
        self.site_version += 1;
        Notice::of_links(&former, site).for_each(|notice| self.outputs.notify(notice));

        links.close_lost(site, &former, now);
        links.open_new(site, &former, &mut self.random, now);
        self.partners.follow_site(site.profile != former.profile, now);
        links.take_turns(site, &self.partners);
        self.transfers.follow_site(Data { site, registry, links: links.all(), serial: 0 }, now);
        if self.transfers.is_on() {
            self.writes.request();
        }
        links.publish_all(site, registry, now);
        self.registrar.recheck_probing();
        self.review_connections(now);
        self.with_subscriptions(now, Subscriptions::review);
        self.waiting.wake_all(now);
    }

    fn drive_links(&mut self, now: Time) {
        for place in 0.. {
            let Some((id, changes, events)) = self.links.handle_timeout(place, now) else { break };
            let link = &self.links.all()[place];
            changes.names.iter().for_each(|name| self.waiting.wake(name, now));
            self.subscriptions.follow_cache(&link.cache, &changes, now);
            if let Some(served) = self.site.link(id) {
                self.devices.follow_link(&served.interface.name, link, &events, now);
            }
            self.links.share_changes(&self.site, id, &events, &changes, now);
            if changes.reached_limit {
                self.outputs.notify(Notice::LimitReached(Limit::CachedRecords, None));
            }
            while let Some(event) = self.links.poll_event(id) {
                self.pass_on_responder(id, event, now);
            }
        }
        for (limit, sender) in self.links.drive_shares(&self.site, now) {
            self.outputs.reach_limit(limit, sender);
        }
    }

    fn pass_on_responder(&mut self, id: LinkId, event: mdns::Event, now: Time) {
        let link = self.site.link(id).map(|link| link.interface.name.clone()).unwrap_or_default();
        match event {
            mdns::Event::Won(name) => self.with_registrar(now, |it, context| it.handle_won(&name, context)),
            mdns::Event::Regained(name) => {
                self.with_registrar(now, |it, context| it.handle_won(&name, context));
                self.devices.note_regained(&name, &link, self.registrar.registry(), now);
                self.outputs.notify(Notice::Regained(name, link));
            }
            mdns::Event::Lost(name, _) if name == *self.links.own_name().name() => self.rename(now),
            mdns::Event::Lost(name, rival) => {
                self.with_registrar(now, |it, context| it.handle_lost(name, link, rival, context));
            }
            mdns::Event::Superseded(name, proxy) => {
                self.with_registrar(now, |it, context| it.handle_superseded(&name, proxy, context));
            }
            mdns::Event::Displaced(_) | mdns::Event::Released(_) => {}
        }
    }

    /// A registered host has the better right to it.
    fn yield_own_name(&mut self, now: Time) {
        if self.registrar.registry().holder(self.links.own_name().name()).is_some() {
            self.rename(now);
        }
    }

    fn rename(&mut self, now: Time) {
        self.outputs.notify(self.links.rename(&self.site, |name| self.registrar.is_taken(name), now));
        self.writes.request();
    }

    /// Has the registrar act, and passes on what comes of it.
    fn with_registrar<T>(&mut self, now: Time, act: impl FnOnce(&mut Registrar, &mut registrar::Context) -> T) -> T {
        let Self { site, links, partners, clock, .. } = self;
        let result = act(&mut self.registrar, &mut registrar::Context { site, links, partners, clock, now });
        while let Some(event) = self.registrar.poll_event() {
            match event {
                registrar::Event::Changed(change, end) => self.pass_on_change(&change, end, now),
                registrar::Event::Reply(client, reply) => self.answer_update(client, reply, now),
                registrar::Event::Refused(refusal, holder) => {
                    self.devices.note_refusal(&refusal, holder.as_deref());
                    self.outputs.notify(Notice::Refused(refusal));
                }
                registrar::Event::Notice(notice) => self.outputs.notify(notice),
            }
        }
        result
    }

    fn pass_on_change(&mut self, change: &Change, end: DeviceChange, now: Time) {
        self.site_version += 1;
        self.transfers.note_change(&change.name);
        self.devices.follow_registry(change, end, now);
        // A link's services may now have to tell their host from this one.
        if self.links.all().values().any(|link| !link.cache.instances_on(&change.name).is_empty()) {
            self.subscriptions.plan_sweep(now, []);
        }
        change.for_each_touched(|name, only| {
            self.subscriptions.touch(name, only);
            self.waiting.wake(name, now);
        });
    }

    fn answer_update(&mut self, client: Client, reply: Vec<u8>, now: Time) {
        if let Client::Connection(id) = client {
            self.connections.note_update_answered(id, now);
        }
        if let Some(header) = Header::parse(&reply) {
            self.outputs.notify(Notice::Answered(header.flags.rcode()));
        }
        self.send(client, reply);
    }

    /// Has waiting queries go on, and passes on those that wait no longer.
    fn with_waiting<O: IntoIterator<Item = Outcome>>(
        &mut self,
        now: Time,
        act: impl FnOnce(&mut Waiting, &mut Zones, &mut OutputQueue) -> O,
    ) {
        let (registry, serial) = (self.registrar.registry(), self.transfers.serial());
        let mut zones = Zones { site: &self.site, registry, links: &mut self.links, serial };
        for outcome in act(&mut self.waiting, &mut zones, &mut self.outputs) {
            let reply = match outcome {
                Outcome::Reply(client, reply) => Some((client, reply)),
                Outcome::Refer(client, forward, requester) => {
                    let Self { site, partners, outputs, .. } = self;
                    self.referrals.refer((client, forward, requester), site, partners, outputs, now)
                }
            };
            self.send_all(reply);
        }
    }

    fn with_subscriptions(&mut self, now: Time, act: impl FnOnce(&mut Subscriptions, &mut subscriptions::Context)) {
        let Self { site, links, connections, outputs, .. } = self;
        let zones = Zones { site, registry: self.registrar.registry(), links, serial: self.transfers.serial() };
        act(&mut self.subscriptions, &mut subscriptions::Context { zones, connections, outputs, now });
    }

    fn review_connections(&mut self, now: Time) {
        self.connections.review(&self.site, &mut self.random, now);
        self.pass_on_connections(now);
    }

    fn pass_on_connections(&mut self, now: Time) {
        while let Some(event) = self.connections.poll_event() {
            match event {
                connections::Event::Output(output) => self.outputs.push(output),
                connections::Event::Subscribe(id, requester, request, question) => {
                    self.with_subscriptions(now, |it, context| it.subscribe(id, requester, request, question, context));
                }
                connections::Event::Unsubscribe(id, requester, question) => {
                    self.subscriptions.unsubscribe(id, &requester, question, &mut self.links);
                }
                connections::Event::Reconfirm(requester, record) => self.with_subscriptions(now, |_, context| {
                    subscriptions::reconfirm(&requester, &record, &mut context.zones, now);
                }),
                connections::Event::Ended(id) => {
                    self.partners.forget_connection(id, Some("it has closed the connection"), now);
                }
            }
        }
    }

    fn drive_partners(&mut self, now: Time) {
        self.follow_roster(now);
        self.partners.handle_timeout(&self.site, self.registrar.registry(), || self.connections.new_id(), now);
        while let Some(effect) = self.partners.poll_effect() {
            match effect {
                Effect::Dial(id, address) => self.outputs.push(Output::Dial(id, address)),
                Effect::Send(id, messages) => self.outputs.push(Output::ToPartner(id, messages)),
                Effect::Close(id) => self.outputs.push(Output::Close(id)),
                Effect::AskLinks => self.links.call_partners(),
                Effect::Came(hostname) => self.pass_on_partner(Notice::PartnerCame(hostname)),
                Effect::Went(hostname) => self.pass_on_partner(Notice::PartnerWent(hostname)),
            }
        }
        let failures = self.referrals.handle_timeout(&self.site, &self.partners, now);
        self.send_all(failures);
    }

    fn pass_on_partner(&mut self, notice: Notice) {
        self.outputs.notify(notice);
        self.links.take_turns(&self.site, &self.partners);
    }

    fn follow_roster(&mut self, now: Time) {
        if std::mem::take(&mut self.partners.known_hubs.has_news) {
            self.set_interfaces(self.site.served_interfaces(), now);
        }
    }

    /// Has the notes written, unless there are no leases or partners for the time in them to matter to.
    fn request_write_if_needed(&mut self) {
        if self.registrar.registry().host_count() > 0 || self.partners.is_on() {
            self.writes.request();
        }
    }

    fn start_commit(&mut self, now: Time) {
        if self.writes.next_deadline(&self.registrar, &self.partners).is_none_or(|due| due > now) {
            return;
        }
        let notes = Notes {
            time: now,
            wall: self.clock.plausible(now),
            own_name_number: self.links.own_name().renames(),
            age_unknown_until: self.links.age_unknown_until(),
            mesh: self.site.mesh.clone(),
            timeline: Some(&self.partners.timeline).filter(|timeline| timeline.is_named()).cloned(),
            serial: self.transfers.next_serial(self.clock.plausible(now)),
        };
        let serial = notes.serial.filter(|_| self.transfers.is_on());
        let commit = self.writes.start(notes, serial, &mut self.registrar, &mut self.partners);
        self.outputs.push(Output::Commit(Box::new(commit)));
    }

    fn notify_secondaries(&mut self, now: Time) {
        while self.transfers.next_deadline().is_some_and(|due| due <= now) {
            if let Some((peer, message)) = self.transfers.poll_notify(self.random.u16(..), self.clock.at(now), now) {
                let asked = SocketAddr::new(self.site.address_towards(peer.ip()), self.site.ports.dns);
                let arrival = LinkId(if let SocketAddr::V6(peer) = peer { peer.scope_id() } else { 0 });
                self.send(Client::Datagram(Datagram { peer, asked, arrival }), message);
            }
        }
    }

    /// Queues a message for a client, unless its connection is past hearing it.
    pub fn send(&mut self, client: Client, message: Vec<u8>) {
        match client {
            Client::Partner(id, request) => self.partners.answer(id, request, &message),
            Client::Connection(id) if !self.connections.takes_replies(id) => {}
            _ => self.outputs.push(Output::Send(client, message)),
        }
    }

    fn send_all(&mut self, messages: impl IntoIterator<Item = (Client, Vec<u8>)>) {
        messages.into_iter().for_each(|(client, message)| self.send(client, message));
    }
}
