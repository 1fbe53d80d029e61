//! The SRP registrar (RFC 9665 §3.3): the one part that changes the registry.
//!
//! The links and the partners hear of a change at once, since the next update builds on what they have. All others
//! learn of it from an [`Event`].

mod admission;
mod pipeline;
mod replication;
mod updates;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use pipeline::Pipeline;
pub use pipeline::update_units;

use super::links::Links;
use super::notice::Notice;
use super::output::Client;
use crate::advertise::Advertiser;
use crate::base::{Set, Time};
use crate::devices::DeviceChange;
use crate::mdns::Farewell;
use crate::partners::{Partners, Removals};
use crate::srp::{Change, Host, Refusal, Refusals, Registry, WallClock};
use crate::wire::Name;
use crate::zones::{ALIAS_ZONE, Site};

/// Expiries handled in one go, so that a crowd of them does not hold up queries.
const EXPIRIES_AT_ONCE: usize = 128;

/// What the registrar consults.
#[derive(Debug)]
pub struct Context<'a> {
    pub site: &'a Site,
    pub links: &'a mut Links,
    pub partners: &'a mut Partners,
    pub clock: &'a mut WallClock,
    pub now: Time,
}

impl Context<'_> {
    fn advertisers(&mut self) -> impl Iterator<Item = Advertiser<'_>> {
        self.links.advertisers(self.site, self.now)
    }
}

#[derive(Debug)]
pub enum Event {
    /// One that queries can tell, with why any of its names have ended.
    Changed(Change, DeviceChange),
    /// To an update.
    Reply(Client, Vec<u8>),
    /// The first of its kind, with the host that had its name then.
    Refused(Refusal, Option<Arc<Host>>),
    Notice(Notice),
}

#[derive(Debug, Default)]
pub struct Registrar {
    registry: Registry,
    refusals: Refusals,
    pipeline: Pipeline,
    /// Hosts with a change that no update is waiting on, such as an expiry. It takes effect before it is written.
    unwritten: Set<Name>,
    events: VecDeque<Event>,
}

impl Registrar {
    pub fn new(stored: &[Arc<Host>], removals: &Removals, now: Time) -> Self {
        let mut registrar = Self::default();
        for host in stored {
            // A crash may have come between a removal's tombstone and the rest of it.
            removals.sift(host).into_iter().for_each(|host| drop(registrar.registry.install(&host, now)));
            // Unless the store forgets what expired while we were down, a wrong clock could bring it back.
            if registrar.registry.holder(host.name()).is_none_or(|kept| !Arc::ptr_eq(kept, host)) {
                registrar.mark_unwritten(host.name());
            }
        }
        registrar
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn refusals(&self) -> &Refusals {
        &self.refusals
    }

    /// Whether a host has a name, or is about to.
    pub fn is_taken(&self, name: &Name) -> bool {
        self.registry.holder(name).is_some() || self.pipeline.reserver(name).is_some()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        let event = self.events.pop_front();
        if event.is_none() {
            self.events.shrink_to(16);
        }
        event
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.pipeline.next_deadline().or(self.registry.next_expiry())
    }

    pub fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    pub fn mark_unwritten(&mut self, host: &Name) {
        self.unwritten.insert(host.clone());
    }

    pub fn take_unwritten(&mut self, count: usize) -> Vec<Name> {
        self.unwritten.drain(self.unwritten.len().saturating_sub(count)..).collect()
    }

    /// Whether an update waits only to be written.
    pub fn has_ready(&self) -> bool {
        self.pipeline.has_ready()
    }

    /// Each host as it will be, with the services that its update removes.
    pub fn take_ready(&mut self, count: usize) -> impl Iterator<Item = (&Arc<Host>, &[Name])> {
        self.pipeline.take_ready(count)
    }

    pub fn recheck_probing(&mut self) {
        self.pipeline.recheck_probing();
    }

    pub fn end_probing(&mut self, links: &Links) {
        self.pipeline.end_probing(|names| links.is_probing(names));
    }

    pub fn expire(&mut self, context: &mut Context) {
        for _ in 0..EXPIRIES_AT_ONCE {
            let Some(change) = self.registry.pop_expired(context.now) else { break };
            self.report_expiry(&change);
            self.settle(Some(change), DeviceChange::Expired, context);
        }
    }

    /// Frees a host's or a service's name, whatever its key and lease. False if nobody has it.
    pub fn forget(&mut self, name: &Name, context: &mut Context) -> bool {
        let local = [&context.site.srp_zone, &*ALIAS_ZONE, &Name::root()]
            .into_iter()
            .filter_map(|zone| name.rebase(zone, Name::local()))
            .chain([name.clone()])
            .find(|local| self.registry.holder(local).is_some());
        let Some((local, host)) = local.and_then(|local| self.registry.holder(&local).cloned().map(|it| (local, it)))
        else {
            return false;
        };
        self.forget_everywhere(&local, &host, context);
        let change = self.registry.forget(&local);
        self.settle(change, DeviceChange::Forgotten, context);
        self.notify(Notice::Forgotten(local));
        true
    }

    fn note_moved(&mut self, name: &Name, proxy: IpAddr, context: &mut Context) {
        let held = self.registry.holder(name).and_then(|host| host.lease(name));
        let Some(held) = held.filter(|held| held.live.is_some()) else { return };
        // Not the present revision, which would undo a renewal at a partner that we have yet to hear of.
        let revision = held.revision.next();
        let change = self.registry.edit(name, |host| host.withdraw(name, revision));
        change.iter().for_each(|change| context.partners.send_host(&change.name, context.now));
        self.settle(change, DeviceChange::Moved(proxy), context);
        self.notify(Notice::Moved(name.clone(), proxy));
    }

    fn take_effect(&mut self, host: &Arc<Host>, context: &mut Context) {
        self.refusals.settle(host, self.registry.holder(host.name()).is_none());
        for change in self.registry.install(host, context.now) {
            if change.after.as_ref().is_some_and(|after| !Arc::ptr_eq(after, host)) {
                self.mark_unwritten(&change.name);
            }
            let is_news = change.name == *host.name() && change.is_visible();
            self.apply(change, DeviceChange::Unregistered, context);
            if is_news {
                self.report_update(host);
            }
        }
        if host.last_update.grant.key == 0 && host.validity.is_some() {
            self.pipeline.note_departure(host);
        }
    }

    /// Applies a change that no update is waiting on, and has it written.
    fn settle(&mut self, change: Option<Change>, end: DeviceChange, context: &mut Context) {
        if let Some(change) = change {
            self.mark_unwritten(&change.name);
            self.apply(change, end, context);
        }
    }

    /// `end` is why any of the change's names have ended.
    fn apply(&mut self, change: Change, end: DeviceChange, context: &mut Context) {
        // Another proxy's records replace ours in every cache, so ours go without a goodbye.
        let farewell = if matches!(end, DeviceChange::Moved(_)) { Farewell::Silent } else { Farewell::Goodbye };
        context.advertisers().for_each(|mut advertiser| advertiser.apply(&change, farewell));
        context.partners.note_change(&change);
        if change.is_visible() {
            self.events.push_back(Event::Changed(change, end));
        }
    }

    fn record_refusal(&mut self, refusal: Refusal) {
        if self.refusals.record(refusal.clone()) {
            let holder = refusal.name.as_ref().and_then(|name| self.registry.holder(name)).cloned();
            self.events.push_back(Event::Refused(refusal, holder));
        }
    }

    fn notify(&mut self, notice: Notice) {
        self.events.push_back(Event::Notice(notice));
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

    fn report_expiry(&mut self, change: &Change) {
        let was_live = change.before.iter().flat_map(|host| host.leases()).filter(|lease| lease.live.is_some());
        for lease in was_live.filter(|lease| !self.registry.is_live(&lease.name)) {
            self.events.push_back(Event::Notice(Notice::Expired(lease.name.clone())));
            if lease.name == change.name {
                break;
            }
        }
    }
}
