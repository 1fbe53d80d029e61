//! What has happened to devices, in the registry and on the links.

use std::net::IpAddr;
use std::sync::Arc;

use crate::base::Time;
use crate::devices::{DeviceChange, Event, History};
use crate::mdns::{self, ServiceEvent};
use crate::srp::{self, Host, Refusal, Registry};
use crate::wire::{Name, Record, as_written};

#[derive(Debug, Default)]
pub struct DeviceLog {
    history: History,
}

impl DeviceLog {
    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn follow_link(&mut self, link_name: &str, link: &mdns::Link, events: &[ServiceEvent], now: Time) {
        if events.is_empty() {
            return;
        }
        let link_name = Arc::from(link_name);
        for event in events {
            self.history.record_link_event(event, &link_name, link, now);
        }
    }

    /// `end` is why any name that has lost its records has lost them.
    pub fn follow_registry(&mut self, change: &srp::Change, end: DeviceChange, now: Time) {
        let (before, after) = (live(&change.before), live(&change.after));
        for (host, other, what) in [(before, after, end), (after, before, DeviceChange::Registered)] {
            let Some(host) = host else { continue };
            let is_in_other = |name: &Name| other.is_some_and(|it| it.live_services().any(|held| held.name == *name));
            for service in host.live_services().filter(|service| !is_in_other(&service.name)) {
                self.record(host, Some(&service.name), what.clone(), now);
            }
            if other.is_none() && host.live_services().next().is_none() {
                self.record(host, None, what, now);
            }
        }
        if let Some((before, after)) = before.zip(after) {
            let lost: Vec<IpAddr> = addresses(before).filter(|old| !addresses(after).any(|it| it == *old)).collect();
            if !lost.is_empty() && addresses(after).next().is_some() {
                self.record(after, None, DeviceChange::readdressed(lost, addresses(after)), now);
            }
        }
    }

    /// `holder` is the host that had registered the name, if any had.
    pub fn note_refusal(&mut self, refusal: &Refusal, holder: Option<&Host>) {
        let Some((name, rival)) = refusal.name.as_ref().zip(refusal.reason.holder()) else { return };
        let what = format!("{} wanted the name {}, which is held by {rival}", refusal.source, as_written(name));
        let (change, time) = (DeviceChange::Conflict(what.into()), refusal.time);
        let event = match holder {
            Some(host) => event(host, Some(name).filter(|it| *it != host.name()), change, time),
            None => Event { time, host: name.clone(), link: None, is_registered: true, services: Vec::new(), change },
        };
        self.history.record(refusal.source, event);
    }

    pub fn note_regained(&mut self, name: &Name, link: &str, registry: &Registry, now: Time) {
        if let Some(host) = registry.holder(name) {
            self.record(
                host,
                Some(name).filter(|it| *it != host.name()),
                DeviceChange::ConflictEnded(link.into()),
                now,
            );
        }
    }

    fn record(&mut self, host: &Host, service: Option<&Name>, change: DeviceChange, now: Time) {
        self.history.record(host.origin.source, event(host, service, change, now));
    }
}

fn event(host: &Host, service: Option<&Name>, change: DeviceChange, time: Time) -> Event {
    let (link, services) = (host.origin.link.clone(), Vec::from_iter(service.cloned()));
    Event { time, host: host.name().clone(), link, is_registered: true, services, change }
}

fn live(host: &Option<Arc<Host>>) -> Option<&Host> {
    host.as_deref().filter(|host| host.own.live.is_some())
}

fn addresses(host: &Host) -> impl Iterator<Item = IpAddr> {
    host.own.records().filter_map(Record::address)
}
