//! The things that can stop a client, each in words with its remedy.

use std::net::IpAddr;
use std::time::Duration;

use super::status::{Cause, Hindrance};
use crate::base::{LinkKind, Reach, Set, Time, shell_word, span};
use crate::config::preset_of;
use crate::devices::{DeviceChange, State};
use crate::hub::observer::devices::{Origin, Part};
use crate::hub::observer::services::shown_addresses;
use crate::hub::observer::snapshot::Snapshot;
use crate::mdns::{Departure, Service};
use crate::share::{Obstacle, Way, Withheld, way_to};
use crate::srp::{Host, Refusal};
use crate::visibility::Access;
use crate::wire::{Name, Record, Shape, as_written};
use crate::zones::ServedLink;

const SWITCH_IT_ON: &str = "See that it is switched on and connected";
const GIVE_IT_A_PREFIX: &str = "Give its network DHCP, or a router that advertises an IPv6 prefix";
const GIVE_IT_A_ROUTE: &str = "Give the device an address of its link, or this machine a route to it";
const GIVE_IT_A_REAL_ADDRESS: &str = "Have the program listen on an address of its link";

/// One service or host, as a client on one link would look for it.
pub struct Case<'a> {
    pub hub: &'a Snapshot,
    pub part: &'a Part<'a>,
    pub name: &'a Name,
    pub from: &'a ServedLink,
    pub access: Access<'a>,
}

type Check = Result<(), Hindrance>;

pub fn ago(time: Time, now: Time) -> String {
    format!("{} ago", span(now.since(time).as_secs()))
}

pub fn refusal_hindrance(refusal: &Refusal, now: Time) -> Hindrance {
    let holder = refusal.reason.holder();
    let cause = if holder.is_some() { Cause::Clash } else { Cause::Refused };
    let holder = holder.map(|holder| format!(": {holder}")).unwrap_or_default();
    let reason = format!("its registration was refused {}, because {}{holder}", ago(refusal.time, now), refusal.reason);
    Hindrance::new(cause, reason, refusal.reason.remedy().trim_end_matches('.'))
}

/// As it is written in the settings.
fn table(link: &str) -> String {
    if link.contains('.') { format!("[links.\"{link}\"]") } else { format!("[links.{link}]") }
}

impl Case<'_> {
    fn here(&self) -> &str {
        &self.from.interface.name
    }

    pub fn is_there(&self) -> Check {
        match self.part.origin {
            Origin::Registry(_) if self.hub.registry.is_live(self.name) => Ok(()),
            Origin::Registry(host) => Err(self.registration_ended(host)),
            Origin::Link(link) => self.is_heard(link),
        }
    }

    fn registration_ended(&self, host: &Host) -> Hindrance {
        let (hub, now) = (self.hub, self.hub.now);
        let is_its_own = |it: &&Refusal| it.name.as_ref() == Some(host.name()) && it.reason.disputed_name().is_none();
        if let Some(refusal) = hub.refusals.standing(&hub.registry, now).find(is_its_own) {
            return refusal_hindrance(refusal, now);
        }
        let mut events = hub.history.newest_first().into_iter();
        let last = events.find(|event| {
            let is_about_it = host.own.live.is_none() || event.services.contains(self.name);
            event.is_registered && event.host == *host.name() && event.change.is_an_end() && is_about_it
        });
        // The history does not outlast a restart.
        let (update, lease) = (&host.last_update, Duration::from_secs(host.last_update.grant.records.into()));
        let (change, time) = match last {
            Some(event) => (event.change.clone(), event.time),
            None if host.own.live.is_none() && !lease.is_zero() => (DeviceChange::Expired, update.received + lease),
            None => (DeviceChange::Unregistered, update.received),
        };
        match change {
            DeviceChange::Expired => {
                let reason = format!("its lease expired {}, and it has not renewed it", ago(time, now));
                Hindrance::new(Cause::LeaseExpired, reason, format!("{SWITCH_IT_ON}, and that it can reach the hub"))
            }
            DeviceChange::Moved(_) => {
                Hindrance::new(Cause::Gone, format!("it {change} {}", ago(time, now)), "Ask that registrar")
            }
            _ => Hindrance::new(Cause::Gone, format!("it {change} {}", ago(time, now)), SWITCH_IT_ON),
        }
    }

    fn is_heard(&self, link: &str) -> Check {
        if self.hub.heard_link(link).is_none() {
            let reason = format!("it was on {link}, which the hub no longer hears");
            return Err(Hindrance::new(Cause::Gone, reason, "`dnssd-hub doctor` says why that link is not served"));
        }
        let Some(service) = self.hub.service(link, self.name) else { return Ok(()) };
        let Some(heard) = service.last_heard().map(|heard| ago(heard, self.hub.now)) else { return Ok(()) };
        match service.departure() {
            Some((Departure::Goodbye, time)) => {
                let reason = format!("it said goodbye on {link} {}", ago(time, self.hub.now));
                Err(Hindrance::new(Cause::Gone, reason, SWITCH_IT_ON))
            }
            Some((Departure::Silence, _)) => {
                let reason = format!("it has stopped answering on {link}, where it was last heard {heard}");
                Err(Hindrance::new(Cause::Gone, reason, SWITCH_IT_ON))
            }
            None if self.hub.state_of(service) == State::Quiet => {
                let reason = format!("it was last heard {heard}, and is being asked");
                Err(Hindrance::new(Cause::Pending, reason, "Look again in a moment"))
            }
            None => Ok(()),
        }
    }

    /// The rows of a link's table that a client goes through: the name's own, and its host's. `None` if one is missing.
    pub fn rows_to_resolve(&self) -> Option<[&Service; 2]> {
        let link = self.part.heard_on()?;
        Some([self.hub.service(link, self.name)?, self.hub.service(link, self.part.host.as_ref()?)?])
    }

    pub fn is_permitted(&self) -> Check {
        let (device_link, here) = (self.part.link_name(), self.here());
        if !self.access.sees_link(device_link) {
            let table = table(device_link.unwrap_or_default());
            let reason = format!("`visible-to` of {table} does not list {here}");
            return Err(Hindrance::new(
                Cause::Hidden,
                reason,
                format!("Add \"{here}\" to that `visible-to`, and reload"),
            ));
        }
        let Some(rule) = self.access.rule_against(self.name, device_link) else { return Ok(()) };
        let table = table(here);
        Err(match self.name.service_type().map(|it| it.without_local()) {
            Some(hidden) if rule == "deny-types" => {
                let remedy = format!("Take \"{hidden}\" out of that `{rule}`, and reload");
                Hindrance::new(Cause::Hidden, format!("`{rule}` of {table} lists {hidden}"), remedy)
            }
            Some(hidden) => {
                let remedy = format!("Add \"{hidden}\" to that `{rule}`, and reload");
                Hindrance::new(Cause::Hidden, format!("`{rule}` of {table} does not list {hidden}"), remedy)
            }
            None => {
                let reason = format!("`{rule}` of {table} hides every host that has no service of a visible type");
                Hindrance::new(Cause::Hidden, reason, format!("Remove that `{rule}`, and reload"))
            }
        })
    }

    fn addresses(&self) -> Vec<IpAddr> {
        match (self.part.origin, self.rows_to_resolve()) {
            (Origin::Registry(host), _) => host.own.records().filter_map(Record::address).collect(),
            (Origin::Link(_), Some([_, host])) if !host.is_gone() => shown_addresses(host, self.hub.now),
            (Origin::Link(_), _) => Vec::new(),
        }
    }

    pub fn has_address(&self) -> Check {
        let addresses = self.addresses();
        if addresses.iter().any(|address| self.access.can_use(*address, self.part.link_name())) {
            return Ok(());
        }
        match addresses.iter().find(|address| !address.is_loopback()) {
            Some(first) => {
                let reason =
                    format!("it has only link-local addresses, such as {first}, which {} cannot reach", self.here());
                Err(Hindrance::new(Cause::LinkLocalOnly, reason, GIVE_IT_A_PREFIX))
            }
            None if addresses.is_empty() => Err(self.unresolved()),
            None => {
                let reason = "it gives only loopback addresses, which mean nothing to others";
                Err(Hindrance::new(Cause::Unresolved, reason, GIVE_IT_A_REAL_ADDRESS))
            }
        }
    }

    /// A client on another link cannot use an address that no link leads to. A public address may be reached by the
    /// default route, and a client on the device's own link may have routes that the hub's machine lacks.
    pub fn has_route(&self) -> Check {
        let device_link = self.part.link_name().and_then(|link| self.hub.site.link_named(link));
        let Some(link) = device_link.map(|served| &served.interface).filter(|it| it.id != self.from.interface.id)
        else {
            return Ok(());
        };
        let mut usable = self.addresses();
        usable.retain(|address| self.access.can_use(*address, Some(&link.name)));
        let has_no_route = |address: &IpAddr| {
            Reach::of(*address) == Reach::Private && way_to(&self.hub.site, link.id, *address) == Way::Unknown
        };
        match usable.first() {
            Some(first) if usable.iter().all(has_no_route) => {
                let reason = format!("this machine has no route to {first} through {}", link.name);
                Err(Hindrance::new(Cause::Unresolved, reason, GIVE_IT_A_ROUTE))
            }
            _ => Ok(()),
        }
    }

    pub fn is_advertised(&self, host: &Name) -> Check {
        let here = self.here();
        if !self.access.gets_advertisements() {
            let reason = format!("`advertise` of {} is false", table(here));
            return Err(Hindrance::new(Cause::Hidden, reason, "Set it to true, and reload"));
        }
        match [host, self.name].into_iter().find(|name| self.hub.conflicts_of(name).iter().any(|link| link == here)) {
            Some(name) => {
                let (what, remedy) = self.hub.describe_conflict(name, here);
                Err(Hindrance::new(Cause::Clash, what, remedy))
            }
            None => Ok(()),
        }
    }

    /// Whether a record that it needs has merely expired or has yet to come, and has not been asked for in vain.
    fn is_being_asked(&self) -> bool {
        let Some(link) = self.part.heard_on() else { return false };
        let mut rows = [self.name].into_iter().chain(&self.part.host).filter_map(|name| self.hub.service(link, name));
        rows.any(|row| {
            let has_failed = row.is_gone() || (row.confirmed.is_none() && row.last_failed_check.is_some());
            !has_failed && !row.has_unexpired_proof(self.hub.now)
        })
    }

    pub fn unresolved(&self) -> Hindrance {
        if self.is_being_asked() {
            return Hindrance::new(Cause::Pending, "it is being asked for its address", "Look again in a moment");
        }
        if Shape::of(self.name) == Shape::Host
            && let Some(host) = self.part.host.as_ref().filter(|host| *host != self.name)
        {
            let reason = format!("it is an alias of {}, which gives no address", as_written(host));
            return Hindrance::new(
                Cause::Unresolved,
                reason,
                "See that that host is switched on, or correct the alias",
            );
        }
        let reason = "it does not give all that a client needs: a listing under its type, a host name and an address";
        Hindrance::new(
            Cause::Unresolved,
            reason,
            "Restart the device. If that does not help, the fault is in its software",
        )
    }

    pub fn probing(&self) -> Hindrance {
        let reason = format!("{} is being asked whether its name is free", self.here());
        Hindrance::new(Cause::Pending, reason, "Look again in a moment")
    }

    pub fn no_mdns(&self) -> Hindrance {
        let here = self.here();
        let (reason, remedy) = match self.from.interface.kind {
            LinkKind::Thread => {
                (format!("{here} is a Thread mesh, which has no mDNS"), "Nothing: its devices ask by unicast")
            }
            _ if !self.hub.site.config.mdns.enabled => {
                ("`mdns.enabled` is false".to_owned(), "Set it to true, and restart")
            }
            _ => (format!("the hub has no address on {here}"), "Give that interface an address"),
        };
        Hindrance::new(Cause::NoMdns, reason, remedy)
    }

    pub fn withheld(&self, device_link: &str, Withheld { obstacle, reason }: Withheld) -> Hindrance {
        let (cause, remedy) = match obstacle {
            Obstacle::NotShared => return self.not_shared(device_link),
            Obstacle::Filtered => (Cause::NotShared, "Change that share, or share the device on the status page"),
            Obstacle::HeldBack => (Cause::NotShared, "Share it again on the status page"),
            Obstacle::NoService | Obstacle::NoAddress => return self.unresolved(),
            Obstacle::LinkLocalOnly => (Cause::LinkLocalOnly, GIVE_IT_A_PREFIX),
            Obstacle::LoopbackOnly => (Cause::Unresolved, GIVE_IT_A_REAL_ADDRESS),
            Obstacle::NoRoute(_) => (Cause::Unresolved, GIVE_IT_A_ROUTE),
            Obstacle::Reflected => (Cause::NotShared, "Switch the reflector off"),
            Obstacle::UnsharedTarget(_) => (Cause::NotShared, "Add that host to the share's `hosts`, and reload"),
            Obstacle::NotYetAdmitted => (Cause::Pending, "Look again in a moment"),
            Obstacle::Gone => (Cause::Gone, SWITCH_IT_ON),
            Obstacle::Outranked(_) | Obstacle::Taken(..) => (Cause::Clash, "Rename one of the two devices"),
            Obstacle::BeingChecked => return self.probing(),
            Obstacle::NoRoom => (
                Cause::Pending,
                "If this lasts, raise `limits.shared-services` and `limits.shared-services-per-source`, and reload",
            ),
        };
        Hindrance::new(cause, reason, remedy)
    }

    fn not_shared(&self, device_link: &str) -> Hindrance {
        let here = self.here();
        let reason = format!("mDNS stays on its own link, and it is not shared from {device_link} to {here}");
        let what = match (self.name.service_type(), preset_of(self.name)) {
            (_, Err(never)) => return Hindrance::new(Cause::NotShared, never, "Nothing"),
            (_, Ok(Some(preset))) => format!("services = [\"{preset}\"]"),
            (Some(service_type), _) => format!("services = [\"{}\"]", service_type.without_local()),
            (None, _) => {
                let names: Set<&Name> = [self.name].into_iter().chain(&self.part.host).collect();
                let quoted: Vec<String> = names.into_iter().map(|name| shell_word(as_written(name))).collect();
                format!("hosts = [{}]", quoted.join(", "))
            }
        };
        let remedy = format!(
            "Share it on the status page, or add a [[share]] with from = \"{device_link}\", to = \"{here}\" and {what}"
        );
        Hindrance::new(Cause::NotShared, reason, remedy)
    }
}
