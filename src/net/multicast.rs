//! Sockets for mDNS, which share port 5353 with any other responder on the machine (RFC 6762 §15).
//!
//! Each link has a socket per family, bound to the group. So no socket passes the kernel's limit on
//! memberships, a flood on one link fills no other's buffer, and none takes a unicast packet
//! that was meant for another program. Only [`unicast_sockets`] can.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::num::NonZeroU32;

use rustix::io::Errno;
use socket2::InterfaceIndexOrAddress;
use tokio::net::UdpSocket;

use super::address::WILDCARDS;
use super::udp::{self, Udp};
use crate::base::LinkId;
use crate::mdns::PORT;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
/// Some receivers take a lower hop limit as a sign that a packet has been routed (RFC 6762 §11).
pub const HOP_LIMIT: u32 = 255;

pub fn group(link: LinkId, is_ipv4: bool) -> SocketAddr {
    if is_ipv4 { (GROUP_V4, PORT).into() } else { SocketAddrV6::new(GROUP_V6, PORT, 0, link.0).into() }
}

/// A socket that hears the group on one link, and sends there.
pub fn join(link: LinkId, is_ipv4: bool) -> io::Result<UdpSocket> {
    let address = group(link, is_ipv4);
    let socket = udp::socket_for(address)?;
    // Linux shares a port only if both sides have set the same one of these.
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.set_nonblocking(true)?;
    if is_ipv4 {
        // Otherwise it would hear the group on every interface where any socket has joined it.
        socket.set_multicast_all_v4(false)?;
        socket.join_multicast_v4_n(&GROUP_V4, &InterfaceIndexOrAddress::Index(link.0))?;
        let any = Ipv4Addr::UNSPECIFIED;
        rustix::net::sockopt::set_ip_multicast_if_with_ifindex(&socket, &any, &any, link.0)?;
        // Otherwise a unicast reply to 169.254/16 takes the default route. Before Linux 5.7 this needs privilege.
        let _ = socket.bind_device_by_index_v4(NonZeroU32::new(link.0));
        socket.set_multicast_ttl_v4(HOP_LIMIT)?;
        socket.set_ttl_v4(HOP_LIMIT)?;
    } else {
        socket.join_multicast_v6(&GROUP_V6, link.0)?;
        socket.set_multicast_if_v6(link.0)?;
        socket.set_multicast_hops_v6(HOP_LIMIT)?;
        socket.set_unicast_hops_v6(HOP_LIMIT)?;
    }
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

/// What to do about an error from [`join`].
pub fn remedy_for_joining(error: &io::Error) -> &'static str {
    match Errno::from_io_error(error) {
        Some(Errno::ADDRINUSE) => {
            "Let the other responder share the port (for Avahi, disallow-other-stacks=no), then reload"
        }
        Some(Errno::NOPROTOOPT) => "Run the hub on Linux itself: an emulator such as qemu-user lacks multicast options",
        Some(Errno::MFILE | Errno::NFILE) => "Raise the limit on open files, then reload",
        _ => "See that the interface is up and can multicast, then reload",
    }
}

/// Sockets for unicast to port 5353. There are none if another program has the port.
///
/// One that comes later must set `SO_REUSEADDR`. Linux then gives it the unicast, unless its socket
/// is IPv6 with `SO_REUSEPORT`.
pub fn unicast_sockets() -> Vec<Udp> {
    let bind = |ip: IpAddr| -> io::Result<Udp> {
        let address = SocketAddr::new(ip, PORT);
        // Without SO_REUSEADDR a bind fails if anybody is there.
        udp::socket_for(address)?.bind(&address.into())?;
        let socket = udp::socket_for(address)?;
        socket.set_reuse_address(true)?;
        // Kernels before 4.20 lack the IPv6 option. What is sent to the group is dropped on reading then.
        let _ = if ip.is_ipv4() { socket.set_multicast_all_v4(false) } else { socket.set_multicast_all_v6(false) };
        Udp::bind(socket, address)
    };
    let results = WILDCARDS.map(bind);
    if results.iter().any(|result| result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)) {
        return Vec::new();
    }
    results.into_iter().flatten().collect()
}
