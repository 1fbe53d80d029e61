//! The updates in progress. Those of one host take turns.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::base::{Map, Set, Time, Usage};
use crate::hub::output::Client;
use crate::srp::{Correction, Host, Origin, Signed, Update};
use crate::wire::edns::{Lease, Opt};
use crate::wire::{Dialect, Flags, Header, Name, Opcode, Rcode, Writer};

const UPDATES_PER_HOST: usize = 16;
const REPLIES_PER_UPDATE: usize = 8;
const DEPARTURES_KEPT: usize = 256;

/// How often an update counts against the limit on those in progress: once for each 2 KiB begun.
pub fn update_units(message: &[u8]) -> usize {
    1 + message.len() / 2048
}

#[derive(Debug)]
pub struct Job {
    pub header: Header,
    pub signed: Arc<Signed>,
    pub origin: Origin,
    /// Whether the lease was asked for in the form that includes the key's.
    pub has_key_lease: bool,
    /// One for the update, and one for each retransmission.
    pub clients: Vec<Client>,
}

impl Job {
    fn units(&self) -> usize {
        update_units(&self.signed.message)
    }

    /// Apple's client reads the grant only from a reply that holds nothing else.
    pub fn acknowledgement(&self) -> Vec<u8> {
        let grant = self.signed.grant;
        let lease = Lease { records: grant.records, key: self.has_key_lease.then_some(grant.key) };
        let mut writer = Writer::new(self.header.id, Flags::RESPONSE | Opcode::UPDATE, usize::MAX, Dialect::Unicast);
        Opt::default().write(&mut writer, Rcode::NOERROR, &lease.to_option());
        writer.finish()
    }
}

/// The update that has its turn.
#[derive(Debug)]
pub struct Active {
    pub job: Job,
    pub host: Arc<Host>,
    /// The names that it brings to life, or comes to hold.
    pub reserved: Vec<Name>,
    /// The services that it removes, whether or not they are here.
    pub removed: Vec<Name>,
    pub is_new_host: bool,
    /// The bytes that it will add to the registry.
    pub growth: usize,
    pub is_probing: bool,
    /// Whether `host` has changed since it may have been written.
    pub is_corrected: bool,
}

/// One host's updates, taken in turn.
#[derive(Debug)]
pub struct Line {
    pub active: Active,
    pub waiting: Queue,
    /// Acknowledged since the line formed. A late copy of one must not undo those after it.
    pub done: Vec<Job>,
    /// Other hosts with the same key, whose updates wait for a name that the active one has reserved.
    pub blocks: Vec<Name>,
}

pub type Queue = VecDeque<(Job, Update)>;

pub enum Retransmission {
    /// It will share the fate of its original.
    Joined,
    Acknowledged(Vec<u8>),
}

pub enum Enqueued {
    Waiting,
    /// Its host has no other update in progress.
    Due(Queue),
    NoRoom(Job),
}

/// What the updates that have their turn will add to the registry.
#[derive(Debug, Default)]
pub struct Unstored {
    pub hosts: Usage,
    pub bytes: Usage,
}

#[derive(Debug, Default)]
pub struct Pipeline {
    lines: Map<Name, Line>,
    /// The updates of hosts that another's line blocks.
    blocked: Map<Name, Queue>,
    /// For each reserved name, its host's.
    reserved: Map<Name, Name>,
    /// Hosts whose probing may have ended.
    progressed: Set<Name>,
    ready: VecDeque<Name>,
    writing: Vec<Name>,
    load: Usage,
    unstored: Unstored,
    /// Hosts that gave up their names lately, so that a replay cannot bring them back.
    departed: Map<Name, Arc<Host>>,
}

impl Pipeline {
    /// The host, as it will be, of the update that is about to take a name.
    pub fn reserver(&self, name: &Name) -> Option<&Arc<Host>> {
        Some(&self.lines.get(self.reserved.get(name)?)?.active.host)
    }

    pub fn unstored(&self) -> &Unstored {
        &self.unstored
    }

    /// `None` if the message is no retransmission.
    pub fn join_original(&mut self, host: &Name, message: &[u8], client: Client) -> Option<Retransmission> {
        let (active, waiting, done) = match self.lines.get_mut(host) {
            Some(line) => (Some(&mut line.active.job), &mut line.waiting, line.done.as_slice()),
            None => (None, self.blocked.get_mut(host)?, &[][..]),
        };
        let is_original = |job: &Job| *job.signed.message == *message;
        let mut unfinished = active.into_iter().chain(waiting.iter_mut().map(|(job, _)| job));
        if let Some(job) = unfinished.find(|job| is_original(job)) {
            if job.clients.len() < REPLIES_PER_UPDATE {
                job.clients.push(client);
            }
            return Some(Retransmission::Joined);
        }
        done.iter().find(|job| is_original(job)).map(|job| Retransmission::Acknowledged(job.acknowledgement()))
    }

    /// Whatever comes of it, the job counts against `limit` until [`Self::release`].
    pub fn enqueue(&mut self, job: Job, update: Update, limit: usize) -> Enqueued {
        let (source, host) = (job.origin.source, &update.host.name);
        let has_room = self.load.has_room(source, limit, limit - limit / 4);
        self.load.add(source, job.units());
        match self.lines.get_mut(host).map(|line| &mut line.waiting).or(self.blocked.get_mut(host)) {
            Some(waiting) if has_room && waiting.len() < UPDATES_PER_HOST => {
                waiting.push_back((job, update));
                Enqueued::Waiting
            }
            None if has_room => Enqueued::Due(Queue::from([(job, update)])),
            _ => Enqueued::NoRoom(job),
        }
    }

    pub fn release(&mut self, job: &Job) {
        self.load.remove(job.origin.source, job.units());
    }

    /// The first of a host's updates. If another host with the same key is about to take one of its names, they are all
    /// kept until [`Self::unblock`].
    pub fn next_of(&mut self, waiting: &mut Queue) -> Option<(Job, Update)> {
        let (_, update) = waiting.front()?;
        let line = update.names().find_map(|name| self.reserved.get(name)).and_then(|host| self.lines.get_mut(host));
        let Some(line) = line.filter(|line| line.active.host.public_key() == update.public_key()) else {
            return waiting.pop_front();
        };
        let host = update.host.name.clone();
        line.blocks.push(host.clone());
        self.blocked.insert(host, std::mem::take(waiting));
        None
    }

    pub fn unblock(&mut self, host: &Name) -> Queue {
        self.blocked.swap_remove(host).unwrap_or_default()
    }

    pub fn start_turn(&mut self, active: Active, mut waiting: Queue, mut done: Vec<Job>) {
        let (host, source) = (active.host.name().clone(), active.job.origin.source);
        self.reserved.extend(active.reserved.iter().map(|name| (name.clone(), host.clone())));
        if active.is_new_host {
            self.unstored.hosts.add(source, 1);
        }
        self.unstored.bytes.add(source, active.growth);
        if !active.is_probing {
            self.ready.push_back(host.clone());
        }
        waiting.shrink_to_fit();
        done.truncate(UPDATES_PER_HOST);
        self.lines.insert(host, Line { active, waiting, done, blocks: Vec::new() });
    }

    pub fn end_turn(&mut self, host: &Name) -> Option<Line> {
        let line = self.lines.swap_remove(host)?;
        let (active, source) = (&line.active, line.active.job.origin.source);
        if active.is_new_host {
            self.unstored.hosts.remove(source, 1);
        }
        self.unstored.bytes.remove(source, active.growth);
        active.reserved.iter().for_each(|name| _ = self.reserved.swap_remove(name));
        Some(line)
    }

    /// The host whose update is probing a name.
    pub fn prober(&self, name: &Name) -> Option<Name> {
        self.reserved.get(name).filter(|host| self.lines.get(*host).is_some_and(|line| line.active.is_probing)).cloned()
    }

    /// A link that has gone finishes no probe.
    pub fn recheck_probing(&mut self) {
        self.progressed
            .extend(self.lines.iter().filter(|(_, line)| line.active.is_probing).map(|(name, _)| name.clone()));
    }

    /// Makes those ready to be written whose names are no longer being probed.
    pub fn end_probing(&mut self, is_probing: impl Fn(&[Name]) -> bool) {
        for host in std::mem::take(&mut self.progressed) {
            let active = self.lines.get_mut(&host).map(|line| &mut line.active);
            if let Some(active) = active.filter(|active| active.is_probing && !is_probing(&active.reserved)) {
                active.is_probing = false;
                self.ready.push_back(host);
            }
        }
    }

    /// The hosts of the last [`Self::take_ready`].
    pub fn take_written(&mut self) -> Vec<Name> {
        std::mem::take(&mut self.writing)
    }

    /// Gives back what a burst has needed.
    pub fn shrink(&mut self) {
        if self.lines.is_empty() {
            (self.lines, self.reserved, self.ready) = Default::default();
        }
    }

    pub fn note_departure(&mut self, host: &Host) {
        if self.departed.len() >= DEPARTURES_KEPT {
            self.departed.shift_remove_index(0);
        }
        self.departed.insert(host.name().clone(), Arc::new(Host { services: Vec::new(), ..host.clone() }));
    }

    pub fn departed(&self, name: &Name) -> Option<&Host> {
        self.departed.get(name).map(Arc::as_ref)
    }

    /// Notes that a link has finished probing a name. False if no update was waiting for that.
    pub fn note_progress(&mut self, name: &Name) -> bool {
        self.reserved.get(name).map(|host| self.progressed.insert(host.clone())).is_some()
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Each host as it will be, with the services that its update removes.
    pub fn take_ready(&mut self, count: usize) -> impl Iterator<Item = (&Arc<Host>, &[Name])> {
        self.writing = self.ready.drain(..count.min(self.ready.len())).collect();
        self.writing
            .iter()
            .filter_map(|name| self.lines.get(name))
            .map(|line| (&line.active.host, &line.active.removed[..]))
    }

    pub fn correct(&mut self, correction: Correction) {
        for Line { active, .. } in self.lines.values_mut() {
            (active.host, active.is_corrected) = (Arc::new(active.host.corrected(correction)), true);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        (!self.progressed.is_empty()).then_some(Time::LONG_AGO)
    }
}
