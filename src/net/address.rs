//! Socket addresses as people write them, and as sockets need them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use nix::net::if_::if_nametoindex;

/// Every address of the machine, in each family.
pub const WILDCARDS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)];

/// An address, which for IPv6 may end in `%` and an interface's name or index.
pub fn parse(text: &str, port: u16) -> Option<SocketAddr> {
    let Some((address, interface)) = text.split_once('%') else {
        return Some(SocketAddr::new(text.parse().ok()?, port));
    };
    let scope = interface.parse().or_else(|_| if_nametoindex(interface)).ok()?;
    Some(SocketAddrV6::new(address.parse().ok()?, port, 0, scope).into())
}

/// The address as it is reached from the interface with index `scope`.
pub fn scoped(address: IpAddr, port: u16, scope: u32) -> SocketAddr {
    match address {
        IpAddr::V6(v6) if v6.is_unicast_link_local() => SocketAddrV6::new(v6, port, 0, scope).into(),
        _ => SocketAddr::new(address, port),
    }
}

pub fn with_port(mut address: SocketAddr, port: u16) -> SocketAddr {
    address.set_port(port);
    address
}

/// What to bind in order to talk to `peer`.
pub fn any_local_for(peer: SocketAddr) -> SocketAddr {
    SocketAddr::new(WILDCARDS[usize::from(peer.is_ipv6())], 0)
}
