//! The machine under a simulated hub: its interfaces, its disk and its clocks.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::{Net, millis};
use crate::base::{Interface, Map, Time};
use crate::config::{Config, Label, Secret};
use crate::hub::{Commit, Hub, Notes, Notice, Saved, Setup};
use crate::partners::KnownHub;
use crate::srp::{Host, Tombstone, TombstoneKey};
use crate::wire::Name;
use crate::zones::{Ports, ReplyCache};

/// The true time at which a world begins: when Apple's client was recorded.
pub const TRUE_START: i64 = 1_797_746_164;

pub const PARTNERS: &str = "partners.secret-file = \"ours\"\n";

pub fn parse_settings(settings: &str) -> Arc<Config> {
    let mut config = Config::from_toml(settings);
    // A file's name stands for what is in it.
    let secret = |path: &Option<PathBuf>| path.as_ref().map(|path| Secret(path.to_str().unwrap().as_bytes().into()));
    (config.partners.secret, config.transfer.key) =
        (secret(&config.partners.secret_file), secret(&config.transfer.key_file));
    config.resolver.zones.read().unwrap();
    Arc::new(config)
}

pub struct Node {
    pub hub: Option<Hub>,
    pub config: Arc<Config>,
    pub ports: Vec<(Net, Interface)>,
    pub hears_unicast_mdns: bool,
    pub notices: Vec<Notice>,
    pub is_disk_writable: bool,
    pub write_time: Duration,
    pub writes: usize,
    pub(super) writing: Option<Commit>,
    pub(super) reply_cache: ReplyCache,
    hostname: Label,
    stored_hosts: Map<Name, Arc<Host>>,
    stored_tombstones: Map<TombstoneKey, Tombstone>,
    stored_hubs: Vec<KnownHub>,
    pub(super) runs: u64,
    pub stored_notes: Notes,
    pub has_written_since_boot: bool,
    /// Seconds by which its wall clock is ahead of the truth.
    clock_error: i64,
    /// The world's time and the hub's at its last start.
    started: (Time, Time),
}

impl Node {
    pub(super) fn new(hostname: &str, settings: &str, nets: &[Net], host: u16) -> Self {
        Self {
            hub: None,
            config: parse_settings(settings),
            ports: nets.iter().map(|net| (*net, net.interface(host))).collect(),
            hears_unicast_mdns: true,
            notices: Vec::new(),
            is_disk_writable: true,
            write_time: millis(2),
            writes: 0,
            writing: None,
            reply_cache: ReplyCache::default(),
            hostname: Label::nearest(hostname),
            stored_hosts: Map::default(),
            stored_tombstones: Map::default(),
            stored_hubs: Vec::new(),
            runs: 0,
            stored_notes: Notes::default(),
            has_written_since_boot: false,
            clock_error: 0,
            started: Default::default(),
        }
    }

    pub(super) fn interfaces(&self) -> Vec<Interface> {
        self.ports.iter().map(|(_, interface)| interface.clone()).collect()
    }

    pub(super) fn time(&self, world: Time) -> Time {
        self.started.1 + world.since(self.started.0)
    }

    /// In the world's time, and never in the past.
    pub(super) fn next_deadline(&self, world: Time) -> Option<Time> {
        Some(world + self.hub.as_ref()?.next_deadline()?.since(self.time(world)))
    }

    pub(super) fn start(&mut self, has_rebooted: bool, seed: u64, world: Time) {
        let mut saved = Saved {
            hosts: self.stored_hosts.values().cloned().collect(),
            tombstones: self.stored_tombstones.values().cloned().collect(),
            hubs: self.stored_hubs.clone(),
            notes: self.stored_notes.clone(),
        };
        self.runs += 1;
        let wall = true_wall(world) + self.clock_error;
        self.has_written_since_boot &= !has_rebooted;
        let measured = self.has_written_since_boot.then(|| self.time(world).since(saved.notes.time));
        let now = saved.resume(measured, wall);
        let setup = Setup {
            config: self.config.clone(),
            hostname: self.hostname.clone(),
            ports: Ports { dns: 53, tls: 853, srp: 53535 },
            interfaces: self.interfaces(),
            hears_unicast_mdns: self.hears_unicast_mdns,
            wall,
            saved,
            seed,
        };
        (self.hub, self.started, self.reply_cache) = (Some(Hub::new(setup, now)), (world, now), ReplyCache::default());
    }

    pub(super) fn kill(&mut self, lets_write_finish: bool) {
        if lets_write_finish && self.writing.is_some() {
            self.finish_write();
        }
        (self.hub, self.writing) = (None, None);
    }

    pub fn lose_disk(&mut self) {
        (self.stored_hosts, self.stored_tombstones, self.stored_hubs, self.stored_notes) = Default::default();
        self.has_written_since_boot = false;
    }

    pub fn has_stored(&self, host: &Name) -> Option<&Arc<Host>> {
        self.stored_hosts.get(host)
    }

    pub(super) fn finish_write(&mut self) -> bool {
        let commit = self.writing.take().unwrap();
        if self.is_disk_writable {
            for (name, host) in commit.hosts {
                match host {
                    Some(host) => self.stored_hosts.insert(name, host),
                    None => self.stored_hosts.swap_remove(&name),
                };
            }
            for (tombstone_key, tombstone) in commit.tombstones {
                self.stored_tombstones.swap_remove(&tombstone_key);
                self.stored_tombstones.extend(tombstone.map(|tombstone| (tombstone_key, tombstone)));
            }
            commit.hubs.into_iter().for_each(|hubs| self.stored_hubs = hubs);
            self.stored_notes = commit.notes;
            self.writes += 1;
            self.has_written_since_boot = true;
        }
        self.is_disk_writable
    }
}

fn true_wall(world: Time) -> i64 {
    TRUE_START + world.since(Time::default()).as_secs() as i64
}

impl super::World {
    /// Seconds since 1970, by a clock that is right.
    pub fn wall(&self) -> i64 {
        true_wall(self.now)
    }

    pub fn wall_of(&self, hub: usize) -> i64 {
        self.wall() + self.nodes[hub].clock_error
    }

    /// Sets a machine's wall clock, whether or not its hub is running.
    pub fn set_wall_clock(&mut self, hub: usize, reading: i64) {
        self.nodes[hub].clock_error = reading - self.wall();
        if self.nodes[hub].hub.is_some() {
            self.edit(hub, |hub, now| hub.handle_wall_clock(reading, now));
        }
    }
}
