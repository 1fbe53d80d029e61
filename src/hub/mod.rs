//! The protocol cores joined into one machine, still without I/O.
//!
//! Messages and the time go in through `handle_*`. What has to be done comes out of
//! [`Hub::poll_output`] and [`Hub::poll_transmit`], and [`Hub::next_deadline`] says when to call
//! [`Hub::handle_timeout`]. The daemon drives it with sockets and the tests with a simulated
//! network, so both run the same wiring. [`Hub::triage`] needs only shared access, and answers most
//! queries by itself.

mod admission;
mod chronicle;
mod connections;
mod devices;
mod links;
pub mod measures;
mod notice;
mod problems;
mod queries;
mod redaction;
mod referrals;
mod replication;
mod report;
mod saved;
mod secondaries;
pub mod status;
mod subscriptions;
mod updates;
pub mod why;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub use connections::Unwelcome;
pub use links::own_name;
pub use notice::Notice;
pub use queries::{Forward, Triage};
pub use saved::{Commit, Notes, Saved};
pub use updates::update_units;

use crate::base::{Interface, LinkId, Map, Set, Time};
use crate::config::{Config, Label};
use crate::devices::{Happening, History, Roster};
use crate::mdns::{self, Echoes, Farewell};
use crate::partners::Partners;
use crate::push::{Changes, ConnectionId, Topics};
use crate::share::Sharing;
use crate::srp::{Change, Holding, Host, Refusals, Registry, WallClock};
use crate::transfer::{Response, Transfers};
use crate::wire::Name;
use crate::zones::{Data, Ports, Site, Version};

/// Expiries handled in one go, so that a crowd of them does not hold up queries.
const EXPIRIES_AT_ONCE: usize = 128;
/// With this many outputs not taken, datagrams and notices are dropped. Others are bounded by the connections.
const MAX_OUTPUTS: usize = 16384;

/// The way back to whoever sent a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Datagram {
    pub peer: SocketAddr,
    /// Our address and port that it was sent to.
    pub asked: SocketAddr,
    pub arrival: LinkId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Client {
    Datagram(Datagram),
    Connection(ConnectionId),
    /// A partner that has referred a query, with the ID of its request.
    Partner(ConnectionId, u16),
}

#[derive(Debug)]
pub enum Output {
    Send(Client, Vec<u8>),
    /// Encode these once, and send them to each.
    Push(Vec<ConnectionId>, Changes),
    /// Close it once what is queued has gone.
    Close(ConnectionId),
    /// Reset it now.
    Abort(ConnectionId),
    /// Write this to disk, then call [`Hub::handle_commit`]. Only one is out at a time.
    Commit(Box<Commit>),
    /// Connect by TLS, then call [`Hub::open_partner`] or [`Hub::fail_dial`].
    Dial(ConnectionId, SocketAddr),
    ToPartner(ConnectionId, Vec<Vec<u8>>),
    /// Send its messages as fast as the connection takes them, with [`Hub::continue_transfer`].
    Transfer(ConnectionId, Box<Response>),
    Notice(Notice),
}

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
    registry: Registry,
    /// Those of the site's links on which mDNS can be spoken now.
    links: Map<LinkId, mdns::Link>,
    sharing: Sharing,
    partners: Partners,
    referrals: referrals::Referrals,
    transfers: Transfers,
    version: Version,
    echoes: Echoes,
    own_name: Name,
    hears_unicast_mdns: bool,
    clock: WallClock,
    age_unknown_until: Time,
    updates: updates::Pipeline,
    writes: saved::Writes,
    refusals: Refusals,
    roster: Roster,
    history: History,
    waiting: queries::Waiting,
    connections: connections::Connections,
    topics: Topics,
    /// When to look for changes that a link's SRVs and addresses have caused at other names, and whose they were.
    sweep: Option<(Time, Set<Name>)>,
    outputs: VecDeque<Output>,
    random: fastrand::Rng,
    started: Time,
    /// Since when our own name has been in dispute.
    nameless_since: Option<Time>,
    /// Whether everything has been withdrawn, and must stay so.
    is_retired: bool,
}

impl Hub {
    pub fn new(setup: Setup, now: Time) -> Self {
        let Saved { hosts, tombstones, hubs, notes } = setup.saved;
        let mesh = notes.mesh.filter(|_| setup.config.thread.control_socket.is_some());
        let site = Site::new(setup.config, setup.hostname, setup.ports, mesh, Vec::new());
        let mut hub = Self {
            own_name: own_name(&site.hostname, notes.own_name_number),
            site,
            registry: Registry::default(),
            links: Map::default(),
            sharing: Sharing::default(),
            partners: Partners::new(notes.timeline.unwrap_or_default(), tombstones, hubs, now),
            referrals: <_>::default(),
            transfers: Transfers::new(notes.serial),
            version: Version::default(),
            echoes: Echoes::default(),
            hears_unicast_mdns: setup.hears_unicast_mdns,
            clock: WallClock::new(setup.wall, notes.wall, now),
            age_unknown_until: notes.age_unknown_until.unwrap_or(Time::LONG_AGO),
            updates: <_>::default(),
            writes: saved::Writes::new(notes.own_name_number),
            refusals: Refusals::default(),
            roster: Roster::default(),
            history: History::default(),
            waiting: <_>::default(),
            connections: <_>::default(),
            topics: Topics::default(),
            sweep: None,
            outputs: VecDeque::new(),
            random: fastrand::Rng::with_seed(setup.seed),
            started: now,
            nameless_since: None,
            is_retired: false,
        };
        for host in &hosts {
            // A crash may have come between a removal's tombstone and the rest of it.
            hub.partners.removals.sift(host).into_iter().for_each(|host| drop(hub.registry.install(&host, now)));
            // Unless the store forgets what expired while we were down, a wrong clock could bring it back.
            if hub.registry.holder(host.name()).is_none_or(|kept| !Arc::ptr_eq(kept, host)) {
                hub.writes.mark(host.name());
            }
        }
        // Without a true time in the store, the next downtime could not be measured either.
        if notes.wall.is_none() && hub.clock.plausible(now).is_some() {
            hub.request_write_if_needed();
        }
        if hub.registry.holder(&hub.own_name).is_some() {
            hub.rename(now);
        }
        hub.set_interfaces(setup.interfaces, now);
        hub
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    #[cfg(test)]
    pub fn version(&self) -> Version {
        self.version
    }

    fn data(&self) -> Data<'_> {
        Data { site: &self.site, registry: &self.registry, links: &self.links, serial: self.transfers.serial() }
    }

    /// Takes a reading of the wall clock, in seconds since 1970.
    pub fn handle_wall_clock(&mut self, reading: i64, now: Time) {
        if self.clock.observe(reading, now) {
            self.notify(Notice::ClockJumped);
            // The store must relate our timeline to the new time, or a restart would count the jump as downtime.
            self.request_write_if_needed();
        }
    }

    /// Does what is due. To be called after any `handle_*`, and at the deadline.
    pub fn handle_timeout(&mut self, now: Time) {
        for _ in 0..EXPIRIES_AT_ONCE {
            let Some(change) = self.registry.pop_expired(now) else { break };
            self.report_expiry(&change);
            self.settle(Some(change), Happening::Expired, now);
        }
        self.drive_links(now);
        self.drive_updates();
        self.drive_waiting(now);
        self.drive_partners(now);
        self.start_commit(now);
        self.notify_secondaries(now);
        self.drive_connections(now);
        self.drive_topics(now);
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        let output = self.outputs.pop_front();
        if output.is_none() {
            // Gives back what a burst has needed.
            self.outputs.shrink_to(16);
        }
        output
    }

    /// May be in the past, when there is work to do at once.
    pub fn next_deadline(&self) -> Option<Time> {
        let is_busy = !self.outputs.is_empty() || self.topics.has_stale();
        let own = [
            is_busy.then_some(Time::LONG_AGO),
            self.registry.next_expiry(),
            self.updates.next_deadline(),
            self.next_commit(),
            self.waiting.next_deadline(),
            self.connections.next_deadline(),
            self.sharing.next_deadline(),
            self.partners.next_deadline(&self.site.config),
            self.referrals.next_deadline(),
            self.transfers.next_deadline(),
            self.sweep.as_ref().map(|(at, _)| *at),
        ];
        own.into_iter().chain(self.links.values().map(mdns::Link::next_deadline)).flatten().min()
    }

    /// Frees a host's or a service's name, whatever its key and lease. False if nobody has it.
    pub fn forget(&mut self, name: &Name, now: Time) -> bool {
        let local = [&self.site.srp_zone, &*crate::zones::ALIAS_ZONE, &Name::root()]
            .into_iter()
            .filter_map(|zone| name.rebase(zone, Name::local()))
            .chain([name.clone()])
            .find(|local| self.registry.holder(local).is_some());
        let Some((local, host)) = local.and_then(|local| self.registry.holder(&local).cloned().map(|it| (local, it)))
        else {
            return false;
        };
        self.forget_everywhere(&local, &host, now);
        let change = self.registry.forget(&local);
        self.settle(change, Happening::Forgotten, now);
        self.outputs.push_back(Output::Notice(Notice::Forgotten(local)));
        true
    }

    /// Prepares to stop. Registrations stay in the links' caches unless they are to be withdrawn.
    pub fn shut_down(&mut self, now: Time) {
        if self.site.config.withdraw_on_exit {
            self.links.values_mut().for_each(|link| link.responder.withdraw_all(now));
            self.sharing = Sharing::default();
            self.is_retired = true;
        }
        self.dismiss_all(now);
        self.partners.shut_down();
        self.request_write_if_needed();
    }

    pub fn has_said_goodbye(&self) -> bool {
        self.links.values().all(|link| !link.responder.has_goodbyes())
    }

    /// Applies a change that no update is waiting on, and has it written.
    fn settle(&mut self, change: Option<Change>, end: Happening, now: Time) {
        if let Some(change) = change {
            self.writes.mark(&change.name);
            self.apply(&change, end, now);
        }
    }

    /// Carries a change of the registry to the links and to whoever is waiting for one. `end` is why any of its
    /// names have ended.
    fn apply(&mut self, change: &Change, end: Happening, now: Time) {
        // Another proxy's records replace ours in every cache, so ours go without a goodbye.
        let farewell = if matches!(end, Happening::Moved(_)) { Farewell::Silent } else { Farewell::Goodbye };
        self.advertisers(now).for_each(|mut advertiser| advertiser.apply(change, farewell));
        self.partners.note_change(change);
        if !change.is_visible() {
            return;
        }
        self.transfers.note_change(&change.name);
        self.version.site += 1;
        self.chronicle_registry(change, end, now);
        // A link's services may now have to tell their host from this one.
        if self.links.values().any(|link| !link.cache.instances_on(&change.name).is_empty()) {
            self.plan_sweep(now, []);
        }
        for (host, other) in [(&change.before, &change.after), (&change.after, &change.before)] {
            for claim in host.iter().flat_map(|host| host.holdings()).filter_map(Holding::claim) {
                self.touch(&claim.name, None, now);
                let counterpart = other.as_deref().and_then(|other: &Host| other.holding(&claim.name)?.claim());
                let is_kept = |pointer: &&_| {
                    let kept = counterpart.and_then(|claim| claim.pointers.iter().find(|kept| kept == pointer));
                    !change.has_moved() && kept.is_some_and(|kept| kept.ttl == pointer.ttl)
                };
                for pointer in claim.pointers.iter().filter(|pointer| !is_kept(pointer)) {
                    self.touch(&pointer.name, Some(pointer.target().as_slice()), now);
                }
            }
        }
    }

    fn touch(&mut self, local_name: &Name, only: Option<&[Name]>, now: Time) {
        self.topics.touch(local_name, only);
        self.waiting.wake(local_name, now);
    }

    /// Queues a message for a client, unless its connection is past hearing it.
    pub fn send(&mut self, client: Client, message: Vec<u8>) {
        let may_go = match client {
            Client::Connection(id) => self.takes_replies(id),
            Client::Partner(id, request) => return self.partners.answer(id, request, &message),
            Client::Datagram(_) => self.outputs.len() < MAX_OUTPUTS,
        };
        if may_go {
            self.outputs.push_back(Output::Send(client, message));
        }
    }

    fn notify(&mut self, notice: Notice) {
        if self.outputs.len() < MAX_OUTPUTS {
            self.outputs.push_back(Output::Notice(notice));
        }
    }

    fn reach_limit(&mut self, limit: crate::base::Limit, source: IpAddr) {
        self.notify(Notice::LimitReached(limit, Some(source)));
    }
}
