//! How far an address is of use.

use std::net::IpAddr;

/// From the widest reach to the narrowest, so that sorting puts the best address first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reach {
    Public,
    /// RFC 1918, RFC 6598 or a unique local address.
    Private,
    Link,
    /// Loopback, and what is no host's address at all.
    Machine,
}

impl Reach {
    pub fn of(address: IpAddr) -> Self {
        if address.is_loopback() || address.is_unspecified() || address.is_multicast() {
            return Self::Machine;
        }
        match address {
            IpAddr::V4(v4) if v4.is_link_local() => Self::Link,
            IpAddr::V4(v4) if v4.is_private() || matches!(v4.octets(), [100, 64..=127, ..]) => Self::Private,
            IpAddr::V6(v6) if v6.is_unicast_link_local() => Self::Link,
            IpAddr::V6(v6) if v6.is_unique_local() => Self::Private,
            _ => Self::Public,
        }
    }
}
