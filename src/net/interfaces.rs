//! Which of the machine's interfaces the hub serves, and word of when that changes.
//!
//! The default has to be safe on a router and on a container host, so it leaves out whatever does
//! not look like a local network. Naming an interface overrides that guess.

mod inert;
mod netlink;
mod plumbing;
mod routes;
#[cfg(test)]
mod tests;
mod wan;
mod watcher;

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::{fmt, io};

use ipnet::{IpNet, Ipv4Net};
use netlink_packet_route::link::LinkFlags;
pub use routes::Routes;
use wan::{Forwarding, Suspicion};
pub use watcher::Watcher;

use crate::base::{Interface, LinkId, LinkKind, Map, Reach, Unserved};
use crate::config::{Config, InterfacePattern};
use crate::hub::status::Problem;

const DOCKER_BRIDGE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(172, 17, 0, 0), 16);
/// What Docker and Podman leave in a container's root.
const CONTAINER_MARKS: [&str; 2] = ["/.dockerenv", "/run/.containerenv"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    /// In the order of their indexes.
    pub served: Vec<Interface>,
    pub skipped: Vec<Skipped>,
    /// Those of the skipped that are up and have a prefix of their own.
    pub unserved: Vec<Unserved>,
    /// Links that may be WANs, and settings that can have no effect.
    pub problems: Vec<Problem>,
    /// Of every interface that is up, served or not, loopback too. Sorted.
    pub all_addresses: Vec<IpAddr>,
    only_docker_bridge: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Skipped {
    /// For [`SkipReason::Missing`], the name or pattern as configured.
    pub name: String,
    pub reason: SkipReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SkipReason {
    Loopback,
    Excluded,
    NotNamed,
    ContainerPlumbing,
    /// A port of a bridge or bond, whose packets arrive on that interface.
    Member,
    NoMulticast,
    Tunnel,
    PublicAddress,
    /// With the sign of that.
    Wan(&'static str),
    Down,
    NoCarrier,
    /// Named in the settings, but not there.
    Missing,
}

impl fmt::Display for SkipReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Loopback => "it is the loopback interface",
            Self::Excluded => "it is listed in exclude-interfaces",
            Self::NotNamed => "it is not listed in interfaces",
            Self::ContainerPlumbing => "it belongs to containers",
            Self::Member => "it is a member of a bridge or bond",
            Self::NoMulticast => "it cannot multicast",
            Self::Tunnel => "it is a point-to-point link",
            Self::PublicAddress => "it has a public IPv4 address",
            Self::Wan(sign) => return write!(f, "it looks like a WAN: {sign}"),
            Self::Down => "it is down",
            Self::NoCarrier => "it has no carrier",
            Self::Missing => "it does not exist",
        })
    }
}

impl Scan {
    /// Whether this is a container whose only link is Docker's default bridge, where the LAN cannot be heard.
    pub fn looks_like_docker_bridge(&self) -> bool {
        self.only_docker_bridge && CONTAINER_MARKS.iter().any(|mark| Path::new(mark).exists())
    }
}

/// An interface as the kernel describes it.
#[derive(Clone, Debug, Default)]
struct Device {
    index: u32,
    name: String,
    flags: LinkFlags,
    mtu: u32,
    is_veth: bool,
    is_ppp: bool,
    is_member: bool,
    addresses: Vec<Address>,
    on_link_routes: Vec<IpNet>,
    gateway_routes: Vec<IpNet>,
    has_default_route: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Address {
    net: IpNet,
    /// Of host scope, so that no neighbour is to use it.
    is_host_only: bool,
    /// Temporary (RFC 8981) or deprecated.
    is_fleeting: bool,
    /// With a lifetime, as DHCP and router advertisements give.
    is_leased: bool,
}

pub fn scan(config: &Config) -> io::Result<Scan> {
    Ok(choose(&netlink::devices()?, Forwarding::read(), config))
}

/// The prefixes behind the routers of each interface, whether or not it is shared.
pub fn gateway_routes() -> io::Result<Map<LinkId, Vec<IpNet>>> {
    Ok(netlink::devices()?.into_iter().map(|device| (LinkId(device.index), device.gateway_routes)).collect())
}

fn choose(devices: &[Device], forwarding: Forwarding, config: &Config) -> Scan {
    let mut scan = Scan::default();
    for device in devices {
        let is_guessed = config.interfaces.is_empty() && device.unlike_a_local_network().is_none();
        let suspicion = is_guessed.then(|| wan::suspect(device, devices, forwarding)).flatten();
        if let Some(reason) = device.reason_to_skip(config, suspicion) {
            scan.skipped.push(Skipped { name: device.name.clone(), reason });
            scan.unserved.extend(device.to_unserved(reason));
        } else {
            // Elsewhere a routing daemon's changes would only keep the hub busy.
            let is_shared = config.share.iter().flat_map(|share| &share.from).any(|from| from.matches(&device.name));
            let routed_prefixes = sorted(device.gateway_routes.iter().copied().filter(|_| is_shared));
            scan.served.push(Interface { routed_prefixes, ..device.to_interface() });
            scan.problems.extend(suspicion.map(|suspicion| suspicion.problem(&device.name)));
        }
    }
    let missing = config.interfaces.iter().filter(|named| !devices.iter().any(|device| named.matches(&device.name)));
    scan.skipped.extend(missing.map(|named| Skipped { name: named.to_string(), reason: SkipReason::Missing }));
    let inert = inert::settings(config, devices, &scan);
    scan.problems.extend(inert);

    let up = devices.iter().filter(|device| device.flags.contains(LinkFlags::Up));
    scan.all_addresses = sorted(up.clone().flat_map(|device| &device.addresses).map(|address| address.net.addr()));
    let links: Vec<_> = up.filter(|device| !device.flags.contains(LinkFlags::Loopback)).collect();
    scan.only_docker_bridge = matches!(links[..], [only] if only.is_on_docker_bridge());
    scan
}

impl Device {
    /// The addresses that say something about the link.
    fn nets(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.iter().filter(|address| !address.is_host_only).map(|address| address.net)
    }

    fn reason_to_skip(&self, config: &Config, suspicion: Option<Suspicion>) -> Option<SkipReason> {
        let listed = |patterns: &[InterfacePattern]| patterns.iter().any(|pattern| pattern.matches(&self.name));
        let unwanted = if self.flags.contains(LinkFlags::Loopback) {
            Some(SkipReason::Loopback)
        } else if listed(&config.exclude_interfaces) {
            Some(SkipReason::Excluded)
        } else if config.interfaces.is_empty() {
            let wan = suspicion.filter(|suspicion| suspicion.is_certain);
            self.unlike_a_local_network().or(wan.map(|wan| SkipReason::Wan(wan.sign)))
        } else {
            (!listed(&config.interfaces)).then_some(SkipReason::NotNamed)
        };
        unwanted.or_else(|| self.unready())
    }

    fn unlike_a_local_network(&self) -> Option<SkipReason> {
        let is_public = |net: IpNet| net.addr().is_ipv4() && Reach::of(net.addr()) == Reach::Public;
        let needs_multicast = self.kind() == LinkKind::Multicast;
        if self.flags.contains(LinkFlags::Loopback) {
            Some(SkipReason::Loopback)
        } else if plumbing::is_plumbing(&self.name) {
            Some(SkipReason::ContainerPlumbing)
        } else if self.is_member {
            Some(SkipReason::Member)
        } else if needs_multicast && !self.flags.contains(LinkFlags::Multicast) {
            Some(SkipReason::NoMulticast)
        } else if needs_multicast && self.flags.contains(LinkFlags::Pointopoint) {
            // PPPoE and VPN tunnels claim multicast, and behind carrier NAT have no public address.
            Some(SkipReason::Tunnel)
        } else {
            self.nets().any(is_public).then_some(SkipReason::PublicAddress)
        }
    }

    fn unready(&self) -> Option<SkipReason> {
        if self.flags.contains(LinkFlags::Up) {
            (!self.flags.contains(LinkFlags::Running)).then_some(SkipReason::NoCarrier)
        } else {
            Some(SkipReason::Down)
        }
    }

    fn kind(&self) -> LinkKind {
        if self.name.starts_with("wpan") { LinkKind::Thread } else { LinkKind::Multicast }
    }

    fn is_on_docker_bridge(&self) -> bool {
        self.is_veth && self.nets().any(|net| net.trunc() == IpNet::V4(DOCKER_BRIDGE))
    }

    /// Whether an address is better not given out, because a steadier one of the same reach can stand in for it.
    fn has_better_than(&self, address: &Address) -> bool {
        let class = |address: &Address| (address.net.addr().is_ipv4(), Reach::of(address.net.addr()));
        let is_better = |other: &Address| !other.is_fleeting && !other.is_host_only && class(other) == class(address);
        // OpenThread marks its mesh-local addresses as deprecated, and they are what devices talk to.
        address.is_fleeting && self.kind() == LinkKind::Multicast && self.addresses.iter().any(is_better)
    }

    fn to_interface(&self) -> Interface {
        let usable = self
            .addresses
            .iter()
            .filter(|address| !address.is_host_only && Reach::of(address.net.addr()) < Reach::Machine);
        let addresses = sorted(usable.clone().filter(|it| !self.has_better_than(it)).map(|address| address.net));
        let is_other = |prefix: &IpNet| {
            Reach::of(prefix.addr()) != Reach::Link && !addresses.iter().any(|own| own.trunc().contains(prefix))
        };
        let prefixes = usable.map(|address| address.net.trunc()).chain(self.on_link_routes.iter().copied());
        Interface {
            id: LinkId(self.index),
            name: self.name.clone(),
            kind: self.kind(),
            mtu: self.mtu,
            other_prefixes: sorted(prefixes.filter(is_other)),
            routed_prefixes: Vec::new(),
            addresses,
        }
    }

    fn to_unserved(&self, reason: SkipReason) -> Option<Unserved> {
        let interface = self.to_interface();
        let has_prefix = interface.prefixes().any(|prefix| Reach::of(prefix.addr()) != Reach::Link);
        let is_open_to_containers = plumbing::is_plumbing(&self.name) && reason != SkipReason::Excluded;
        (has_prefix && self.flags.contains(LinkFlags::Up) && reason != SkipReason::Loopback)
            .then_some(Unserved { interface, is_open_to_containers })
    }
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
