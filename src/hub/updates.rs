//! An update's way from arrival to reply: it waits for the host's earlier updates, has its new
//! names probed, is written to disk, and only then takes effect and is acknowledged.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use super::{Client, Hub, Notice};
use crate::base::{Limit, Map, Set, Shares, Time};
use crate::devices::Happening;
use crate::mdns::Farewell;
use crate::srp::{Change, Checked, Correction, Host, Origin, Reason, Refusal, Signed, Tombstone, Update};
use crate::wire::edns::{Lease, Opt};
use crate::wire::{Dialect, Flags, Header, Name, Opcode, Rcode, Writer, as_written};
use crate::zones::Asker;

const UPDATES_PER_HOST: usize = 16;
const REPLIES_PER_UPDATE: usize = 8;
const DEPARTURES_KEPT: usize = 256;

/// How often an update counts against the limit on those in progress: once for each 2 KiB begun.
pub fn update_units(message: &[u8]) -> usize {
    1 + message.len() / 2048
}

#[derive(Debug)]
struct Job {
    header: Header,
    signed: Arc<Signed>,
    origin: Origin,
    /// Whether the lease was asked for in the form that includes the key's.
    has_key_lease: bool,
    /// One for the update, and one for each retransmission.
    clients: Vec<Client>,
}

impl Job {
    fn units(&self) -> usize {
        update_units(&self.signed.message)
    }

    /// Apple's client reads the grant only from a reply that holds nothing else.
    fn acknowledgement(&self) -> Vec<u8> {
        let grant = self.signed.grant;
        let lease = Lease { records: grant.records, key: self.has_key_lease.then_some(grant.key) };
        let mut writer = Writer::new(self.header.id, Flags::RESPONSE | Opcode::UPDATE, usize::MAX, Dialect::Unicast);
        Opt::default().write(&mut writer, Rcode::NOERROR, &lease.to_option());
        writer.finish()
    }
}

/// The update that has its turn.
#[derive(Debug)]
struct Active {
    job: Job,
    host: Arc<Host>,
    /// The names that it brings to life, or comes to hold.
    reserved: Vec<Name>,
    /// The services that it removes, whether or not they are here.
    removed: Vec<Name>,
    is_new_host: bool,
    /// The bytes that it will add to the registry.
    growth: usize,
    is_probing: bool,
    /// Whether `host` has changed since it may have been written.
    is_corrected: bool,
}

/// One host's updates, taken in turn.
#[derive(Debug)]
struct Line {
    active: Active,
    waiting: VecDeque<(Job, Update)>,
    /// Acknowledged since the line formed. A late copy of one must not undo those after it.
    done: Vec<Job>,
    /// Other hosts with the same key, whose updates wait for a name that the active one has reserved.
    blocks: Vec<Name>,
}

/// What the updates that have their turn will add to the registry.
#[derive(Debug, Default)]
pub(super) struct Unstored {
    pub hosts: Shares,
    pub bytes: Shares,
}

#[derive(Debug, Default)]
pub(super) struct Pipeline {
    lines: Map<Name, Line>,
    /// The updates of hosts that another's line blocks.
    blocked: Map<Name, VecDeque<(Job, Update)>>,
    /// For each reserved name, its host's.
    reserved: Map<Name, Name>,
    /// Hosts whose probing may have ended.
    progressed: Set<Name>,
    ready: VecDeque<Name>,
    writing: Vec<Name>,
    load: Shares,
    pub unstored: Unstored,
    /// Hosts that gave up their names lately, so that a replay cannot bring them back.
    departed: Map<Name, Arc<Host>>,
}

impl Pipeline {
    /// The host, as it will be, of the update that is about to take a name.
    pub fn reserver(&self, name: &Name) -> Option<&Arc<Host>> {
        Some(&self.lines.get(self.reserved.get(name)?)?.active.host)
    }

    /// The line of another host with the same key that is about to take one of an update's names.
    fn line_in_the_way(&mut self, update: &Update) -> Option<&mut Line> {
        let line = self.lines.get_mut(update.names().find_map(|name| self.reserved.get(name))?)?;
        (line.active.host.public_key() == update.public_key()).then_some(line)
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

impl Hub {
    pub fn handle_update(&mut self, checked: Checked, asker: &Asker, client: Client, now: Time) {
        let admitted = self.admit(&checked, asker, now);
        let update = match admitted.and(checked.update) {
            Ok(update) => update,
            Err(reason) => {
                return self.refuse_update(checked.header, checked.subject, asker.source, client, reason, now);
            }
        };
        let name = update.host.name.clone();
        if self.join_twin(&name, &checked.message, client, now) {
            return;
        }
        let job = Job {
            header: checked.header,
            signed: Arc::new(Signed { message: checked.message, received: now, grant: self.grant(&update) }),
            origin: self.origin_of(asker),
            has_key_lease: update.lease.key.is_some(),
            clients: vec![client],
        };

        let limit = self.site.config.limits.updates_in_progress;
        let is_overloaded = !self.updates.load.has_room(asker.source, limit, limit - limit / 4);
        self.updates.load.add(asker.source, job.units());
        let Pipeline { lines, blocked, .. } = &mut self.updates;
        match lines.get_mut(&name).map(|line| &mut line.waiting).or(blocked.get_mut(&name)) {
            Some(waiting) if !is_overloaded && waiting.len() < UPDATES_PER_HOST => waiting.push_back((job, update)),
            None if !is_overloaded => self.take_turns(VecDeque::from([(job, update)]), Vec::new(), now),
            _ => self.refuse_job(job, &name, Reason::LimitReached(Limit::UpdatesInProgress), now),
        }
    }

    /// Refuses an update, and keeps the reason for the operator.
    pub fn refuse_update(
        &mut self,
        header: Header,
        name: Option<Name>,
        source: IpAddr,
        client: Client,
        reason: Reason,
        now: Time,
    ) {
        self.answer_update(client, header.bare_reply(reason.rcode()), now);
        if let Reason::LimitReached(limit) = reason {
            self.reach_limit(limit, source);
        }
        let name = reason.disputed_name().cloned().or(name);
        self.record_refusal(Refusal::new(source, name, reason, false, now));
    }

    pub(super) fn record_refusal(&mut self, refusal: Refusal) {
        if self.refusals.record(refusal.clone()) {
            if let Some((name, holder)) = refusal.name.as_ref().zip(refusal.reason.holder()) {
                let what =
                    format!("{} wanted the name {}, which is held by {holder}", refusal.source, as_written(name));
                self.chronicle_conflict(name, refusal.source, Happening::Conflict(what.into()), refusal.time);
            }
            self.notify(Notice::Refused(refusal));
        }
    }

    fn refuse_job(&mut self, job: Job, name: &Name, reason: Reason, now: Time) {
        self.updates.load.remove(job.origin.source, job.units());
        for client in job.clients {
            self.refuse_update(job.header, Some(name.clone()), job.origin.source, client, reason.clone(), now);
        }
    }

    /// Has a retransmission share the fate of its original. False if it is none.
    fn join_twin(&mut self, name: &Name, message: &[u8], client: Client, now: Time) -> bool {
        let Pipeline { lines, blocked, .. } = &mut self.updates;
        let (active, waiting, done) = match (lines.get_mut(name), blocked.get_mut(name)) {
            (Some(line), _) => (Some(&mut line.active.job), &mut line.waiting, line.done.as_slice()),
            (None, Some(waiting)) => (None, waiting, &[][..]),
            (None, None) => return false,
        };
        let is_twin = |job: &Job| *job.signed.message == *message;
        let mut unfinished = active.into_iter().chain(waiting.iter_mut().map(|(job, _)| job));
        if let Some(job) = unfinished.find(|job| is_twin(job)) {
            if job.clients.len() < REPLIES_PER_UPDATE {
                job.clients.push(client);
            }
            return true;
        }
        let reply = done.iter().find(|job| is_twin(job)).map(Job::acknowledgement);
        reply.map(|reply| self.answer_update(client, reply, now)).is_some()
    }

    /// Starts the first of one host's waiting updates that may go ahead.
    fn take_turns(&mut self, mut waiting: VecDeque<(Job, Update)>, done: Vec<Job>, now: Time) {
        while let Some((job, update)) = waiting.pop_front() {
            if let Some(line) = self.updates.line_in_the_way(&update) {
                let name = update.host.name.clone();
                line.blocks.push(name.clone());
                waiting.push_front((job, update));
                self.updates.blocked.insert(name, waiting);
                return;
            }
            match self.stage(&update, &job.signed, &job.origin, now) {
                Ok(host) => {
                    waiting.shrink_to_fit();
                    let active = self.activate(job, Arc::new(host), &update, now);
                    self.updates.lines.insert(update.host.name, Line { active, waiting, done, blocks: Vec::new() });
                    return;
                }
                Err(reason) => self.refuse_job(job, &update.host.name, reason, now),
            }
        }
    }

    fn activate(&mut self, job: Job, host: Arc<Host>, update: &Update, now: Time) -> Active {
        let is_new_host = self.registry.holder(host.name()).is_none();
        let coming = host
            .holdings()
            .filter(|holding| if holding.live.is_some() { !self.registry.is_live(&holding.name) } else { is_new_host });
        let reserved: Vec<Name> = coming.map(|holding| holding.name.clone()).collect();
        if !reserved.is_empty() {
            self.advertisers(now).for_each(|mut advertiser| advertiser.reserve(&host, &reserved));
        }

        let is_probing = self.is_probing(&reserved);
        let growth = host.size().saturating_sub(self.registry.holder(host.name()).map_or(0, |former| former.size()));
        let updates = &mut self.updates;
        updates.reserved.extend(reserved.iter().map(|name| (name.clone(), host.name().clone())));
        if is_new_host {
            updates.unstored.hosts.add(job.origin.source, 1);
        }
        updates.unstored.bytes.add(job.origin.source, growth);
        if !is_probing {
            updates.ready.push_back(host.name().clone());
        }
        let removed = update.services.iter().filter(|it| it.records.is_empty()).map(|it| it.name.clone()).collect();
        Active { job, host, reserved, removed, is_new_host, growth, is_probing, is_corrected: false }
    }

    fn is_probing(&self, names: &[Name]) -> bool {
        names.iter().any(|name| self.links.values().any(|link| link.responder.is_probing(name)))
    }

    /// A link that has gone finishes no probe.
    pub(super) fn recheck_probing(&mut self) {
        let probing = self.updates.lines.iter().filter(|(_, line)| line.active.is_probing);
        self.updates.progressed.extend(probing.map(|(name, _)| name.clone()));
    }

    pub(super) fn drive_updates(&mut self) {
        for name in std::mem::take(&mut self.updates.progressed) {
            let has_won = |line: &Line| line.active.is_probing && !self.is_probing(&line.active.reserved);
            if self.updates.lines.get(&name).is_some_and(has_won) {
                self.updates.lines[&name].active.is_probing = false;
                self.updates.ready.push_back(name);
            }
        }
    }

    /// Refuses the update that is probing a name. False if none is.
    pub(super) fn refuse_probing(&mut self, name: &Name, reason: &Reason, now: Time) -> bool {
        let is_probing = |host: &&Name| self.updates.lines.get(*host).is_some_and(|line| line.active.is_probing);
        let host = self.updates.reserved.get(name).filter(is_probing).cloned();
        host.map(|host| self.finish(&host, Err(reason.clone()), now)).is_some()
    }

    pub(super) fn finish_updates(&mut self, is_durable: bool, now: Time) {
        for name in std::mem::take(&mut self.updates.writing) {
            self.finish(&name, if is_durable { Ok(()) } else { Err(Reason::NotStored) }, now);
        }
        if self.updates.lines.is_empty() {
            // Give back what a burst has needed.
            (self.updates.lines, self.updates.reserved, self.updates.ready) = Default::default();
        }
    }

    /// Ends the turn of a host's active update, and starts the next one's.
    fn finish(&mut self, name: &Name, outcome: Result<(), Reason>, now: Time) {
        let Some(Line { active, waiting, mut done, blocks }) = self.updates.lines.swap_remove(name) else { return };
        let Active { job, host, reserved, removed, is_new_host, growth, is_corrected, .. } = active;
        if is_new_host {
            self.updates.unstored.hosts.remove(job.origin.source, 1);
        }
        self.updates.unstored.bytes.remove(job.origin.source, growth);
        match outcome.and_then(|()| self.accept(&host, &removed, is_corrected, now)) {
            Ok(()) => {
                self.updates.load.remove(job.origin.source, job.units());
                for client in &job.clients {
                    self.answer_update(*client, job.acknowledgement(), now);
                }
                if !waiting.is_empty() && done.len() < UPDATES_PER_HOST {
                    done.push(job);
                }
            }
            Err(reason) => self.refuse_job(job, name, reason, now),
        }
        for name in &reserved {
            self.updates.reserved.swap_remove(name);
            if !self.registry.is_live(name) {
                self.links.values_mut().for_each(|link| link.responder.withdraw(name, Farewell::Silent, None, now));
            }
        }
        self.take_turns(waiting, done, now);
        for host in &blocks {
            let waiting = self.updates.blocked.swap_remove(host).unwrap_or_default();
            self.take_turns(waiting, Vec::new(), now);
        }
    }

    /// Puts in an update that is on disk. Partners may have told of its names while it was on its way.
    fn accept(&mut self, stored: &Arc<Host>, removed: &[Name], is_corrected: bool, now: Time) -> Result<(), Reason> {
        if !self.partners.is_on() {
            self.take_effect(stored, now);
            return Ok(());
        }
        let tombstones = Tombstone::of_update(stored, removed);
        for tombstone in &tombstones {
            if self.partners.bury(tombstone, None, now) && !is_corrected {
                self.partners.removals.note_written(&tombstone.grave());
            }
        }
        let (host, loss) = self.reconcile(stored, now);
        if is_corrected || host.as_ref().is_none_or(|host| host.digest() != stored.digest()) {
            self.writes.mark(stored.name());
        }
        match host {
            Some(host) => self.take_effect(&host, now),
            // It has given up its names, or has lost them.
            None => tombstones.iter().for_each(|tombstone| self.obey(tombstone, now)),
        }
        self.partners.send_host(stored.name(), now);
        loss.map_or(Ok(()), Err)
    }

    pub(super) fn take_effect(&mut self, host: &Arc<Host>, now: Time) {
        self.refusals.settle(host, self.registry.holder(host.name()).is_none());
        for change in self.registry.install(host, now) {
            if change.after.as_ref().is_some_and(|after| !Arc::ptr_eq(after, host)) {
                self.writes.mark(&change.name);
            }
            self.apply(&change, Happening::Unregistered, now);
            if change.name == *host.name() && change.is_visible() {
                self.report_update(host);
            }
        }
        if host.last_update.grant.key == 0 && host.validity.is_some() {
            let departed = &mut self.updates.departed;
            if departed.len() >= DEPARTURES_KEPT {
                departed.shift_remove_index(0);
            }
            departed.insert(host.name().clone(), Arc::new(Host { services: Vec::new(), ..Host::clone(host) }));
        }
    }

    fn report_update(&mut self, host: &Host) {
        let (name, source) = (host.name().clone(), host.origin.source);
        let services = host.live_services().count();
        self.notify(if host.own.live.is_some() {
            Notice::Registered { host: name, services, source }
        } else {
            Notice::Removed(name)
        });
    }

    pub(super) fn report_expiry(&mut self, change: &Change) {
        let was_live = change.before.iter().flat_map(|host| host.holdings()).filter(|holding| holding.live.is_some());
        for holding in was_live.filter(|holding| !self.registry.is_live(&holding.name)) {
            self.outputs.push_back(super::Output::Notice(Notice::Expired(holding.name.clone())));
            if holding.name == change.name {
                break;
            }
        }
    }
}
