//! Telling the roster and the history what happens in the registry and on the links.

use std::net::IpAddr;

use super::Hub;
use crate::base::{LinkId, Time};
use crate::devices::{Event, Happening, Watch};
use crate::mdns;
use crate::srp::{self, Host};
use crate::wire::{Name, Record, Type};

impl Hub {
    pub(super) fn chronicle_link(&mut self, id: LinkId, changes: &mdns::Changes, now: Time) {
        let Some((served, link)) = self.site.link(id).zip(self.links.get(&id)) else { return };
        let watch = Watch { name: &served.interface.name, link, history: &mut self.history, now };
        self.roster.follow(watch, changes, self.site.config.limits.cached_records);
    }

    /// Has each link asked for the devices that were heard there and whose records have run out.
    pub(super) fn call_the_quiet(&mut self, now: Time) {
        for (id, link) in &mut self.links {
            let Some(served) = self.site.link(*id) else { continue };
            let watch = Watch { name: &served.interface.name, link, history: &mut self.history, now };
            for service_type in self.roster.review_quiet(watch, self.site.config.proxy.absent_after.0) {
                if link.querier.has_room_to_spare() {
                    link.want(&service_type, Type::PTR, now);
                }
            }
        }
    }

    /// `end` is why any name that has lost its records has lost them.
    pub(super) fn chronicle_registry(&mut self, change: &srp::Change, end: Happening, now: Time) {
        let (before, after) = (live(&change.before), live(&change.after));
        for (host, other, what) in [(before, after, end), (after, before, Happening::Registered)] {
            let Some(host) = host else { continue };
            let is_in_other = |name: &Name| other.is_some_and(|it| it.live_services().any(|held| held.name == *name));
            for service in host.live_services().filter(|service| !is_in_other(&service.name)) {
                self.chronicle(host, Some(&service.name), what.clone(), now);
            }
            if other.is_none() && host.live_services().next().is_none() {
                self.chronicle(host, None, what, now);
            }
        }
        if let Some((before, after)) = before.zip(after) {
            let lost: Vec<IpAddr> = addresses(before).filter(|old| !addresses(after).any(|it| it == *old)).collect();
            if !lost.is_empty() && addresses(after).next().is_some() {
                self.chronicle(after, None, Happening::readdressed(lost, addresses(after)), now);
            }
        }
    }

    /// `name` may be one that nobody has registered.
    pub(super) fn chronicle_conflict(&mut self, name: &Name, source: IpAddr, change: Happening, now: Time) {
        match self.registry.holder(name).cloned() {
            Some(host) => {
                self.history.record(source, event(&host, Some(name).filter(|it| *it != host.name()), change, now))
            }
            None => {
                let (host, services) = (name.clone(), Vec::new());
                self.history
                    .record(source, Event { time: now, host, link: None, is_registered: true, services, change });
            }
        }
    }

    fn chronicle(&mut self, host: &Host, service: Option<&Name>, change: Happening, now: Time) {
        self.history.record(host.origin.source, event(host, service, change, now));
    }
}

fn event(host: &Host, service: Option<&Name>, change: Happening, time: Time) -> Event {
    let (link, services) = (host.origin.link.clone(), Vec::from_iter(service.cloned()));
    Event { time, host: host.name().clone(), link, is_registered: true, services, change }
}

fn live(host: &Option<std::sync::Arc<Host>>) -> Option<&Host> {
    host.as_deref().filter(|host| host.own.live.is_some())
}

fn addresses(host: &Host) -> impl Iterator<Item = IpAddr> {
    host.own.records().filter_map(Record::address)
}
