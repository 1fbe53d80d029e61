//! Settings that are well formed, but can have no effect on this machine as it is now.
//!
//! They are no errors, since an interface or an address may yet come.

use std::net::IpAddr;

use super::{Device, Scan, SkipReason};
use crate::config::{Config, InterfacePattern};
use crate::hub::status::Problem;

/// The machine's own name in `[links]` and `visible-to`.
const MACHINE: &str = "lo";
/// More would bury the other problems.
const MOST: usize = 32;

struct Audit<'a> {
    config: &'a Config,
    devices: &'a [Device],
    scan: &'a Scan,
    /// The interfaces that are served, or would be if they were up.
    links: Vec<&'a str>,
}

pub(super) fn settings(config: &Config, devices: &[Device], scan: &Scan) -> Vec<Problem> {
    let waiting = scan.skipped.iter().filter(|it| matches!(it.reason, SkipReason::Down | SkipReason::NoCarrier));
    let waiting: Vec<&str> = waiting.map(|it| it.name.as_str()).collect();
    let shares = crate::share::audit(config, &scan.served, &waiting)
        .into_iter()
        .map(|(what, remedy)| Problem::new(what, remedy));
    let links = scan.served.iter().map(|link| link.name.as_str()).chain(waiting).collect();
    let audit = Audit { config, devices, scan, links };
    let named = config.interfaces.iter().filter_map(|pattern| audit.named(pattern));
    let excluded = config.exclude_interfaces.iter().filter_map(|pattern| audit.excluded(pattern));
    let tables = config.links.keys().filter_map(|name| audit.table(name));
    let addresses = config.listen.addresses.iter().filter_map(|address| audit.address(*address));
    named
        .chain(excluded)
        .chain(tables)
        .chain(audit.audiences())
        .chain(shares)
        .chain(addresses)
        .chain(idle(config))
        .take(MOST)
        .collect()
}

impl Audit<'_> {
    fn reason_for(&self, name: &str) -> SkipReason {
        self.scan.skipped.iter().find(|it| it.name == name).map_or(SkipReason::Missing, |it| it.reason)
    }

    fn name_a_link(&self) -> String {
        match self.links.as_slice() {
            [] => "Compare its spelling with what `ip link` lists, and reload".to_owned(),
            links => format!("Use the name of a link's interface, and reload. The links are {}", links.join(", ")),
        }
    }

    fn matching(&self, pattern: &InterfacePattern) -> Vec<&Device> {
        self.devices.iter().filter(|device| pattern.matches(&device.name)).collect()
    }

    /// A member's packets arrive on its bridge, so nothing can be said of the member alone.
    fn only_members(&self, key: &str, pattern: &InterfacePattern) -> Option<Problem> {
        let matching = self.matching(pattern);
        let what = format!("{pattern} is a member of a bridge or bond, so it has no effect in `{key}`");
        (!matching.is_empty() && matching.iter().all(|device| device.is_member))
            .then(|| Problem::new(what, "Name the bridge or bond in its place, and reload"))
    }

    fn named(&self, pattern: &InterfacePattern) -> Option<Problem> {
        if self.links.iter().any(|link| pattern.matches(link)) {
            return self.only_members("interfaces", pattern);
        }
        let Some(device) = self.matching(pattern).first().copied() else {
            let usable = self.devices.iter().filter(|device| device.unlike_a_local_network().is_none());
            let names: Vec<&str> = usable.map(|device| device.name.as_str()).collect();
            let hint = if names.is_empty() { String::new() } else { format!(", such as {}", names.join(", ")) };
            let remedy = format!("Compare its spelling with what `ip link` lists{hint}");
            return Some(Problem::new(format!("{pattern} is skipped: {}", SkipReason::Missing), remedy));
        };
        let what = format!("{pattern} has no effect in `interfaces`: {}", self.reason_for(&device.name));
        Some(Problem::new(what, "Take it out of one of the lists, and reload"))
    }

    fn excluded(&self, pattern: &InterfacePattern) -> Option<Problem> {
        // A wildcard is a precaution against what may come, and `veth*` matches members by rights.
        if pattern.to_string().ends_with('*') {
            return None;
        }
        if self.matching(pattern).is_empty() {
            let what = format!("`exclude-interfaces` names {pattern}, which does not exist");
            return Some(Problem::new(
                what,
                format!("{}. For one that comes and goes, write \"{pattern}*\"", self.name_a_link()),
            ));
        }
        self.only_members("exclude-interfaces", pattern)
    }

    fn table(&self, name: &str) -> Option<Problem> {
        let header = if name.contains('.') { format!("[links.\"{name}\"]") } else { format!("[links.{name}]") };
        let what = format!("{header} has no effect, since {name} is not a link: {}", self.reason_for(name));
        (name != MACHINE && !self.links.contains(&name)).then(|| Problem::new(what, self.name_a_link()))
    }

    fn audiences(&self) -> impl Iterator<Item = Problem> {
        self.config.links.iter().flat_map(move |(name, policy)| {
            let is_nobody =
                |pattern: &&InterfacePattern| !self.links.iter().chain(&[MACHINE]).any(|it| pattern.matches(it));
            policy.visible_to.iter().flatten().filter(is_nobody).map(move |pattern| {
                Problem::new(
                    format!("`visible-to` of [links.{name}] names {pattern}, which is not a link"),
                    self.name_a_link(),
                )
            })
        })
    }

    fn address(&self, address: IpAddr) -> Option<Problem> {
        let is_ours = |device: &Device| device.addresses.iter().any(|own| own.net.addr() == address);
        let is_absent = !address.is_unspecified() && !address.is_loopback() && !self.devices.iter().any(is_ours);
        let what = format!("`listen.addresses` has {address}, which is not an address of this machine");
        is_absent
            .then(|| Problem::new(what, "It is served as soon as it is one. If it is a mistake, mend it and restart"))
    }
}

/// The settings of a part that is switched off.
fn idle(config: &Config) -> impl Iterator<Item = Problem> {
    let Config { resolver, mdns, proxy, transfer, .. } = config;
    let serves_stale =
        !resolver.serve_stale.0.is_zero() && resolver.serve_stale != Config::default().resolver.serve_stale;
    let cases = [
        ("resolver.upstreams", !resolver.upstreams.is_empty(), "resolver.enabled", resolver.enabled),
        ("resolver.domains", !resolver.domains.0.is_empty(), "resolver.enabled", resolver.enabled),
        ("resolver.ca-file", resolver.ca_file.is_some(), "resolver.enabled", resolver.enabled),
        ("resolver.serve-stale", serves_stale, "resolver.enabled", resolver.enabled),
        ("resolver.serve-stale", serves_stale, "resolver.cache-size", resolver.cache_size > 0),
        ("proxy.host-zones", proxy.host_zones, "mdns.enabled", mdns.enabled),
        ("proxy.list-heard-zones", !proxy.list_heard_zones, "mdns.enabled", mdns.enabled),
        ("transfer.key-name", transfer.key_name.is_some(), "transfer.secondaries", !transfer.secondaries.is_empty()),
    ];
    cases.into_iter().filter(|(_, is_set, _, is_on)| *is_set && !is_on).map(|(key, _, switch, _)| {
        let off = match switch {
            "resolver.cache-size" => "0",
            "transfer.secondaries" => "empty",
            _ => "false",
        };
        Problem::new(format!("`{key}` has no effect while `{switch}` is {off}"), "Take one of the two out")
    })
}
