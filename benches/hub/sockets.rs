//! The client's sockets. Arrivals are timed by the kernel, so the driver's own wait for a core is left out.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::SockRef;

use crate::report::millis;
use crate::support::{Host, Port, mdns};

/// Holds all that a scenario is sent, so that no loss is the client's.
const RECEIVE_BUFFER: usize = 32 << 20;
/// After this much silence, what is still awaited counts as lost.
pub const SILENCE: Duration = Duration::from_secs(5);

fn open(host: &Host, local: SocketAddr) -> UdpSocket {
    let socket = host.udp(local);
    setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).unwrap();
    socket.set_read_timeout(Some(SILENCE)).unwrap();
    time_arrivals(&socket);
    socket
}

pub fn connect(from: &Port, server: impl Into<SocketAddr>) -> UdpSocket {
    let server = server.into();
    let socket = open(&from.host, if server.is_ipv4() { (from.v4, 0).into() } else { (from.v6, 0).into() });
    socket.connect(server).unwrap();
    socket
}

/// A member of the IPv4 mDNS group that does not hear itself.
pub fn join_mdns(port: &Port) -> UdpSocket {
    let socket = open(&port.host, (Ipv4Addr::UNSPECIFIED, mdns::PORT).into());
    socket.join_multicast_v4(&mdns::GROUP_V4, &port.v4).unwrap();
    socket.set_multicast_loop_v4(false).unwrap();
    socket.set_multicast_ttl_v4(255).unwrap();
    SockRef::from(&socket).set_multicast_if_v4(&port.v4).unwrap();
    socket
}

/// Sends to the IPv4 mDNS group, and hears nothing.
pub fn mdns_sender(port: &Port) -> UdpSocket {
    let socket = port.host.udp((port.v4, mdns::PORT));
    socket.set_multicast_ttl_v4(255).unwrap();
    SockRef::from(&socket).set_multicast_if_v4(&port.v4).unwrap();
    socket.connect((mdns::GROUP_V4, mdns::PORT)).unwrap();
    socket
}

/// For queries to the IPv4 mDNS group from a port other than 5353, which are answered by unicast (RFC 6762 §6.7).
pub fn one_shot_querier(port: &Port) -> UdpSocket {
    let socket = open(&port.host, (port.v4, 0).into());
    socket.set_multicast_ttl_v4(255).unwrap();
    SockRef::from(&socket).set_multicast_if_v4(&port.v4).unwrap();
    socket
}

pub fn time_arrivals(socket: &impl AsFd) {
    setsockopt(socket, sockopt::ReceiveTimestampns, &true).unwrap();
}

/// Waits for data, leaves it unread, and tells when it came.
pub fn next_arrival(socket: &impl AsRawFd) -> io::Result<SystemTime> {
    let (mut byte, mut control) = ([0], nix::cmsg_space!(TimeSpec));
    let mut slices = [IoSliceMut::new(&mut byte)];
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::MSG_PEEK)?;
    match message.cmsgs()?.next() {
        Some(ControlMessageOwned::ScmTimestampns(time)) => Ok(UNIX_EPOCH + Duration::from(time)),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

/// The next datagram and its time of arrival, unless the socket's timeout passes first.
pub fn receive(socket: &UdpSocket) -> Option<(Vec<u8>, SystemTime)> {
    let arrival = next_arrival(socket).ok()?;
    let mut buffer = [0; 9000];
    let length = socket.recv(&mut buffer).unwrap();
    Some((buffer[..length].to_vec(), arrival))
}

pub fn millis_between(earlier: SystemTime, later: SystemTime) -> f64 {
    millis(later.duration_since(earlier).expect("the clock was not set back"))
}
