//! A network interface that the hub serves.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Reach;

/// The kernel's interface index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkKind {
    /// Ethernet, Wi-Fi and the like: mDNS, and a zone of its own.
    Multicast,
    /// A Thread mesh: SRP and DNS only.
    Thread,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub id: LinkId,
    /// Already made printable.
    pub name: String,
    pub kind: LinkKind,
    pub mtu: u32,
    /// Our usable addresses, each with its prefix length. Sorted.
    pub addresses: Vec<IpNet>,
    /// On-link prefixes in which we have no address. Sorted.
    pub other_prefixes: Vec<IpNet>,
}

impl Interface {
    pub fn own_addresses(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.addresses.iter().map(IpNet::addr)
    }

    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> + '_ {
        self.addresses.iter().chain(&self.other_prefixes).map(IpNet::trunc)
    }

    /// Whether a packet from `source` that arrived here came from a neighbour.
    pub fn is_on_link(&self, source: IpAddr) -> bool {
        Reach::of(source) == Reach::Link
            || self.addresses.iter().chain(&self.other_prefixes).any(|prefix| prefix.contains(&source))
    }

    pub fn has_ipv4(&self) -> bool {
        self.own_addresses().any(|address| address.is_ipv4())
    }

    pub fn has_ipv6(&self) -> bool {
        self.own_addresses().any(|address| address.is_ipv6())
    }
}
