//! Which of the machine's interfaces the hub serves, and word of when that changes.
//!
//! The default has to be safe on a router and on a container host, so it leaves out whatever does
//! not look like a local network. Naming an interface overrides that guess.

mod netlink;
#[cfg(test)]
mod tests;
mod watcher;

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::{fmt, io};

use ipnet::{IpNet, Ipv4Net};
use netlink_packet_route::link::LinkFlags;
pub use watcher::Watcher;

use crate::base::{Interface, LinkId, LinkKind, Reach};
use crate::config::{Config, InterfacePattern};

const DOCKER_BRIDGE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(172, 17, 0, 0), 16);
/// What Docker and Podman leave in a container's root.
const CONTAINER_MARKS: [&str; 2] = ["/.dockerenv", "/run/.containerenv"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    /// In the order of their indexes.
    pub served: Vec<Interface>,
    pub skipped: Vec<Skipped>,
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
    is_member: bool,
    addresses: Vec<IpNet>,
    on_link_routes: Vec<IpNet>,
}

pub fn scan(config: &Config) -> io::Result<Scan> {
    Ok(choose(&netlink::devices()?, config))
}

fn choose(devices: &[Device], config: &Config) -> Scan {
    let mut scan = Scan::default();
    for device in devices {
        match device.reason_to_skip(config) {
            Some(reason) => scan.skipped.push(Skipped { name: device.name.clone(), reason }),
            None => scan.served.push(device.to_interface()),
        }
    }
    let missing = config.interfaces.iter().filter(|named| !devices.iter().any(|device| named.matches(&device.name)));
    scan.skipped.extend(missing.map(|named| Skipped { name: named.to_string(), reason: SkipReason::Missing }));

    let up = devices.iter().filter(|device| device.flags.contains(LinkFlags::Up));
    scan.all_addresses = sorted(up.clone().flat_map(|device| &device.addresses).map(IpNet::addr));
    let links: Vec<_> = up.filter(|device| !device.flags.contains(LinkFlags::Loopback)).collect();
    scan.only_docker_bridge = matches!(links[..], [only] if only.is_on_docker_bridge());
    scan
}

impl Device {
    fn reason_to_skip(&self, config: &Config) -> Option<SkipReason> {
        let listed = |patterns: &[InterfacePattern]| patterns.iter().any(|pattern| pattern.matches(&self.name));
        let unwanted = if self.flags.contains(LinkFlags::Loopback) {
            Some(SkipReason::Loopback)
        } else if listed(&config.exclude_interfaces) {
            Some(SkipReason::Excluded)
        } else if config.interfaces.is_empty() {
            self.unlike_a_local_network()
        } else {
            (!listed(&config.interfaces)).then_some(SkipReason::NotNamed)
        };
        unwanted.or_else(|| self.unready())
    }

    fn unlike_a_local_network(&self) -> Option<SkipReason> {
        let is_public = |net: &IpNet| net.addr().is_ipv4() && Reach::of(net.addr()) == Reach::Public;
        let needs_multicast = self.kind() == LinkKind::Multicast;
        if is_container_plumbing(&self.name) {
            Some(SkipReason::ContainerPlumbing)
        } else if self.is_member {
            Some(SkipReason::Member)
        } else if needs_multicast && !self.flags.contains(LinkFlags::Multicast) {
            Some(SkipReason::NoMulticast)
        } else if needs_multicast && self.flags.contains(LinkFlags::Pointopoint) {
            // PPPoE and VPN tunnels claim multicast, and behind carrier NAT have no public address.
            Some(SkipReason::Tunnel)
        } else {
            self.addresses.iter().any(is_public).then_some(SkipReason::PublicAddress)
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
        self.is_veth && self.addresses.iter().any(|net| net.trunc() == IpNet::V4(DOCKER_BRIDGE))
    }

    fn to_interface(&self) -> Interface {
        let is_other = |route: &IpNet| {
            Reach::of(route.addr()) != Reach::Link && !self.addresses.iter().any(|own| own.trunc().contains(route))
        };
        Interface {
            id: LinkId(self.index),
            name: self.name.clone(),
            kind: self.kind(),
            mtu: self.mtu,
            addresses: sorted(self.addresses.iter().copied()),
            other_prefixes: sorted(self.on_link_routes.iter().copied().filter(is_other)),
        }
    }
}

/// Docker calls a network's bridge `br-` and twelve hex digits. OpenWrt's `br-lan` is a real link.
fn is_container_plumbing(name: &str) -> bool {
    let is_network_id = |id: &str| id.len() == 12 && id.bytes().all(|digit| digit.is_ascii_hexdigit());
    name.starts_with("veth") || name.starts_with("docker") || name.strip_prefix("br-").is_some_and(is_network_id)
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
