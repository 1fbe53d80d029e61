//! Finding what the owner means by part of a name, among devices, refusals and the history.

use super::causes::{ago, refusal_hindrance};
use super::status::{Cause, Finding, Hindrance};
use crate::config::{near_miss, unquoted};
use crate::hub::observer::devices::Device;
use crate::hub::observer::snapshot::Snapshot;
use crate::wire::{Name, Shape, as_written, printable};
use crate::zones::{ALIAS_ZONE, Site};

pub struct Sought {
    typed: String,
    /// In lower case, and without a zone.
    text: String,
}

impl Sought {
    pub fn new(typed: &str, site: &Site) -> Result<Self, String> {
        let lowered = fold(unquoted(typed));
        let whole = lowered.strip_suffix('.').unwrap_or(&lowered);
        let zones = site.links.iter().flat_map(|link| &link.zone).chain([&site.srp_zone, &*ALIAS_ZONE, Name::local()]);
        let text = zones.filter_map(|zone| whole.strip_suffix(&format!(".{zone}"))).next().unwrap_or(whole).trim();
        if text.is_empty() {
            return Err("give part of a device's name, or its address".to_owned());
        }
        Ok(Self { typed: printable(unquoted(typed).as_bytes()), text: text.to_owned() })
    }

    /// The device with that id or address, or else all that have the text in a name.
    pub fn among<'d, 'h>(&self, devices: &'d [Device<'h>]) -> Vec<&'d Device<'h>> {
        let address = self.text.parse().ok();
        let is_named = |device: &&Device| {
            let status = &device.status;
            let instances =
                status.services.iter().map(|it| format!("{}.{}", it.service.instance, it.service.service_type));
            let names = [&status.name].into_iter().chain(&status.hosts).chain(&status.maker).chain(&status.model);
            names.cloned().chain(instances).any(|name| self.is_in(&name))
        };
        let is_meant = |device: &&Device| {
            fold(&device.status.id) == self.text || address.is_some_and(|it| device.status.addresses.contains(&it))
        };
        let mut found: Vec<_> = devices.iter().filter(is_meant).collect();
        if found.is_empty() {
            found.extend(devices.iter().filter(is_named));
            let is_whole = |device: &Device| {
                device.status.hosts.iter().chain([&device.status.name]).any(|it| fold(it) == self.text)
            };
            found.sort_by_key(|device| !is_whole(device));
        }
        found
    }

    pub fn is(&self, name: &str) -> bool {
        fold(name) == self.text
    }

    pub fn is_in(&self, name: &str) -> bool {
        fold(name).contains(&self.text)
    }

    /// As a host's name under `local.`, if it could be one.
    pub fn as_host(&self) -> Option<Name> {
        let is_plain = self.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        Name::local().child(&self.text).ok().filter(|name| is_plain && Shape::of(name) == Shape::Host)
    }
}

/// Apple's devices are named with curly apostrophes, which keyboards lack.
fn fold(text: &str) -> String {
    text.to_lowercase().replace('’', "'")
}

impl Snapshot {
    /// The would-be devices that fit and are being refused, unless one of `devices` tells of that already.
    pub(super) fn refused<'a>(&'a self, sought: &'a Sought, devices: &'a [&Device]) -> impl Iterator<Item = Finding> {
        self.refusals.standing(&self.registry, self.now).filter_map(move |refusal| {
            let name = refusal.name.as_ref()?;
            let is_told = refusal.reason.disputed_name().is_none()
                && !self.registry.is_live(name)
                && devices
                    .iter()
                    .flat_map(|device| &device.parts)
                    .any(|part| part.heard_on().is_none() && part.host.as_ref() == Some(name));
            let fits = sought.is_in(&as_written(name)) || sought.text.parse() == Ok(refusal.source);
            let title = format!("{} from {}", as_written(name), refusal.source);
            (fits && !is_told).then(|| Finding::without_device(title, refusal_hindrance(refusal, self.now)))
        })
    }

    /// For a name that no device has.
    pub(super) fn unknown(&self, sought: &Sought, all: &[Device], is_restricted: bool) -> Finding {
        let events = self.history.newest_first();
        let last = events.into_iter().filter(|_| !is_restricted).find(|event| {
            let names = event.services.iter().chain([&event.host]).map(as_written);
            let former = event.change.former_name().map(str::to_owned);
            (event.change.is_an_end() || former.is_some()) && names.chain(former).any(|name| sought.is_in(&name))
        });
        if let Some(event) = last {
            let reason = format!("{} {} {}", as_written(&event.host), event.change, ago(event.time, self.now));
            let remedy = match event.change.former_name() {
                Some(_) => "Look for it under its new name",
                None => "Restart the device, so that it registers or announces itself again",
            };
            return Finding::without_device(sought.typed.clone(), Hindrance::new(Cause::Gone, reason, remedy));
        }
        let names: Vec<String> = all.iter().map(|device| fold(&device.status.name)).collect();
        let words = names.iter().flat_map(|name| name.split(' ').chain([name.as_str()]));
        let hint = near_miss(&sought.text, words).map(|meant| format!("Did you mean \"{meant}\"? If not: "));
        let links = self.site.links.iter().filter(|_| !is_restricted).map(|link| link.interface.name.as_str());
        let served = links.map(str::to_owned).reduce(|all, next| all + ", " + &next).map(|all| format!(" ({all})"));
        let reason = format!("the hub has never heard of it since it started {}", ago(self.started, self.now));
        let remedy = format!(
            "{}See that it is switched on, and on a served link{}. `dnssd-hub doctor` checks that the links can be heard",
            hint.unwrap_or_default(),
            served.unwrap_or_default()
        );
        Finding::without_device(sought.typed.clone(), Hindrance::new(Cause::NeverHeard, reason, remedy))
    }
}
