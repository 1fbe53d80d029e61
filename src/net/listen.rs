//! Binding the unicast ports.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

use super::udp::{self, Udp};
use crate::config;
use crate::zones::Ports;

const STANDARD: (u16, u16) = (53, 853);
const UNPRIVILEGED: (u16, u16) = (5300, 8853);
/// Keeps what the kernel holds for a client that does not read near what we would hold ourselves.
const SEND_BUFFER: usize = 128 * 1024;
/// Left alone, the kernel grows this to megabytes for a client whose messages we have stopped reading.
const RECEIVE_BUFFER: usize = 64 * 1024;

/// Whether this process may bind port 53. Whether the port is free is another matter.
pub fn is_privileged() -> bool {
    let attempt = std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, STANDARD.0));
    !attempt.is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
}

pub fn ports(settings: &config::Listen, is_privileged: bool) -> Ports {
    let (dns, tls) = if is_privileged { STANDARD } else { UNPRIVILEGED };
    Ports {
        dns: settings.dns_port.map_or(dns, u16::from),
        tls: settings.tls_port.map_or(tls, u16::from),
        srp: settings.srp_port.get(),
    }
}

/// Lets a socket bind an address that the machine does not have yet.
fn allow_absent(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    if address.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) }
}

/// `count` sockets over which the kernel spreads the clients.
pub fn udp(address: SocketAddr, count: usize) -> io::Result<Vec<Udp>> {
    let bind = |is_shared: bool| {
        let socket = udp::socket_for(address)?;
        allow_absent(&socket, address)?;
        socket.set_reuse_port(is_shared)?;
        Udp::bind(socket, address)
    };
    // A shared socket would join another program's, where a lone one fails as it should.
    let lone = bind(false)?;
    if count == 1 {
        return Ok(vec![lone]);
    }
    drop(lone);
    (0..count).map(|_| bind(true)).collect()
}

pub fn tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    allow_absent(&socket, address)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    // Accepted sockets inherit these three.
    socket.set_tcp_nodelay(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}
