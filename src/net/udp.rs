//! UDP sockets that tell where each datagram arrived, and reply from the address that was asked.
//!
//! Left to itself the kernel picks a source address by the route, and a client drops a reply from
//! any address but the one that it asked. Datagrams move in batches, to save system calls.

mod spares;

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, RawFd};

use nix::errno::Errno;
use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt,
    sockopt,
};
use socket2::{Domain, Socket, Type};
use spares::Spares;

use crate::base::{LinkId, Reach};
use crate::hub::Datagram;

const BATCH: usize = 32;
const SMALL_BATCH: usize = 8;
/// More than the largest mDNS packet. Pages that no datagram reaches are never touched.
const LARGEST: usize = 9216;
/// Holds every device's update after a power cut. It takes memory only while it is full.
const RECEIVE_BUFFER: usize = 8 << 20;
/// What waits for a neighbour that has vanished counts against this. One such can fill the default.
const SEND_BUFFER: usize = 1 << 20;
const LEAST_BUFFER: usize = 128 << 10;

/// An unbound socket for `address`'s family alone, with buffers as large as we may have.
pub fn socket_for(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // Without CAP_NET_ADMIN the kernel caps the sizes at net.core.rmem_max and wmem_max.
    if setsockopt(&socket, sockopt::RcvBufForce, &receive_buffer()).is_err() {
        socket.set_recv_buffer_size(receive_buffer())?;
    }
    let send = super::memory::budget().fit(SEND_BUFFER, LEAST_BUFFER);
    if setsockopt(&socket, sockopt::SndBufForce, &send).is_err() {
        socket.set_send_buffer_size(send)?;
    }
    Ok(socket)
}

/// How many sockets it takes to get the receive buffer that one asks for, given the kernel's cap on each.
pub fn sockets_for_a_full_buffer(address: SocketAddr) -> io::Result<usize> {
    // Linux doubles what it grants.
    Ok(receive_buffer().div_ceil((socket_for(address)?.recv_buffer_size()? / 2).max(1)))
}

/// A control group counts it as the process's memory.
fn receive_buffer() -> usize {
    super::memory::budget().fit(RECEIVE_BUFFER, LEAST_BUFFER)
}

/// A bound, blocking socket.
#[derive(Debug)]
pub struct Udp {
    socket: Socket,
    /// Further sockets on its port, which the same thread reads. Each is one more receive buffer.
    queues: Vec<Socket>,
    spares: Spares,
    /// How many datagrams are read at once.
    batch: usize,
    pub address: SocketAddr,
}

impl Udp {
    pub fn bind(socket: Socket, address: SocketAddr) -> io::Result<Self> {
        match address {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        socket.bind(&address.into())?;
        Ok(Self { socket, queues: Vec::new(), spares: Spares::default(), batch: BATCH, address })
    }

    /// Takes over the reading of others that share the port.
    pub fn absorb(&mut self, others: Vec<Self>) {
        self.queues.extend(others.into_iter().map(|other| other.socket));
    }

    /// For a socket that is seldom busy. Each datagram of a batch keeps a page of memory for good.
    pub fn read_few_at_once(&mut self) {
        self.batch = SMALL_BATCH;
    }

    /// Whether a datagram to `asked` would have come to this socket.
    pub fn covers(&self, asked: SocketAddr) -> bool {
        let ip = self.address.ip();
        self.address.port() == asked.port()
            && (ip == asked.ip() || (ip.is_unspecified() && ip.is_ipv4() == asked.is_ipv4()))
    }

    /// Makes [`Inbox::receive`] return, now and from now on.
    pub fn interrupt(&self) {
        // Linux wakes the readers of an unconnected socket, though it reports ENOTCONN.
        let _ = self.socket.shutdown(std::net::Shutdown::Read);
    }
}

fn control_space(is_ipv4: bool) -> Option<Vec<u8>> {
    Some(if is_ipv4 { nix::cmsg_space!(in_pktinfo) } else { nix::cmsg_space!(in6_pktinfo) })
}

/// One thread's buffers for reading one socket.
pub struct Inbox {
    headers: MultiHeaders<SockaddrStorage>,
    buffer: Vec<u8>,
    /// Each datagram's route, place in the buffer and length.
    received: Vec<(Datagram, usize, usize)>,
    /// Those of several sockets that were last seen to have something, and have not had their turn.
    ready: Vec<RawFd>,
}

impl Inbox {
    pub fn new(udp: &Udp) -> Self {
        let headers = MultiHeaders::preallocate(udp.batch, control_space(udp.address.is_ipv4()));
        Self { headers, buffer: vec![0; udp.batch * LARGEST], received: Vec::new(), ready: Vec::new() }
    }

    /// The socket to read next, and how.
    fn next_socket(&mut self, udp: &Udp) -> io::Result<(RawFd, MsgFlags)> {
        if udp.queues.is_empty() {
            return Ok((udp.socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE));
        }
        if self.ready.is_empty() {
            let sockets = udp.queues.iter().chain([&udp.socket]);
            let mut watched: Vec<_> = sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
            poll(&mut watched, PollTimeout::NONE)?;
            self.ready.extend(watched.iter().filter(|it| it.any() != Some(false)).map(|it| it.as_fd().as_raw_fd()));
        }
        Ok((self.ready.pop().ok_or(io::ErrorKind::WouldBlock)?, MsgFlags::MSG_DONTWAIT))
    }

    /// Waits for a datagram, and takes those behind it too. Broadcasts are left out.
    pub fn receive(&mut self, udp: &Udp) -> io::Result<impl Iterator<Item = (Datagram, &[u8])> + Clone> {
        self.received.clear();
        let (socket, flags) = self.next_socket(udp)?;
        let mut chunks = self.buffer.chunks_exact_mut(LARGEST);
        let mut slices: [_; BATCH] = std::array::from_fn(|_| [IoSliceMut::new(chunks.next().unwrap_or_default())]);
        let messages = recvmmsg(socket, &mut self.headers, slices.iter_mut().take(udp.batch), flags, None)?;
        for (at, message) in messages.enumerate() {
            let destination = message.cmsgs().ok().and_then(|mut controls| controls.find_map(destination));
            if let (Some(peer), Some((asked, arrival))) =
                (message.address.as_ref().and_then(socket_address), destination)
            {
                let route = Datagram { peer, asked: SocketAddr::new(asked, udp.address.port()), arrival };
                self.received.push((route, at * LARGEST, message.bytes.min(LARGEST)));
            }
        }
        Ok(self.received.iter().map(|(route, start, length)| (*route, &self.buffer[*start..start + length])))
    }
}

fn destination(control: ControlMessageOwned) -> Option<(IpAddr, LinkId)> {
    match control {
        ControlMessageOwned::Ipv4PacketInfo(info) if info.ipi_addr.s_addr == info.ipi_spec_dst.s_addr => {
            Some((Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes()).into(), LinkId(info.ipi_ifindex as u32)))
        }
        ControlMessageOwned::Ipv6PacketInfo(info) => {
            let address = Ipv6Addr::from(info.ipi6_addr.s6_addr);
            (!address.is_multicast()).then_some((address.into(), LinkId(info.ipi6_ifindex)))
        }
        _ => None,
    }
}

fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::V4((*v4).into()));
    v4.or_else(|| address.as_sockaddr_in6().map(|v6| SocketAddr::V6((*v6).into())))
}

/// One thread's buffers for sending on sockets of one family.
pub struct Outbox(MultiHeaders<SockaddrStorage>);

impl Outbox {
    pub fn new(udp: &Udp) -> Self {
        Self(MultiHeaders::preallocate(BATCH, control_space(udp.address.is_ipv4())))
    }

    /// Sends what can go without waiting. A client asks again for what could not.
    pub fn send(&mut self, udp: &Udp, replies: &[(Datagram, Vec<u8>)]) {
        for mut run in replies.chunk_by(|(a, _), (b, _)| departure(a) == departure(b) && a.arrival == b.arrival) {
            while let Some((first, _)) = run.first() {
                let batch = &run[..run.len().min(BATCH)];
                let mut sent = self.send_batch(&udp.socket, departure(first), batch);
                if sent == Err(Errno::EAGAIN)
                    && let Ok(spare) = udp.spares.get(udp, first.arrival)
                {
                    sent = self.send_batch(&spare, departure(first), batch);
                }
                // An error is about the first datagram only.
                run = &run[sent.unwrap_or(0).max(1)..];
            }
        }
    }

    /// Returns how many have gone.
    fn send_batch(
        &mut self,
        socket: &Socket,
        from: (IpAddr, u32),
        batch: &[(Datagram, Vec<u8>)],
    ) -> nix::Result<usize> {
        let slices: Vec<_> = batch.iter().map(|(_, reply)| [IoSlice::new(reply)]).collect();
        let peers: Vec<_> = batch.iter().map(|(route, _)| Some(SockaddrStorage::from(route.peer))).collect();
        let (v4, v6);
        let source = match from {
            (IpAddr::V4(address), index) => {
                let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(address.octets()) };
                v4 = in_pktinfo { ipi_ifindex: index as _, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
                ControlMessage::Ipv4PacketInfo(&v4)
            }
            (IpAddr::V6(address), index) => {
                v6 = in6_pktinfo { ipi6_addr: in6_addr { s6_addr: address.octets() }, ipi6_ifindex: index };
                ControlMessage::Ipv6PacketInfo(&v6)
            }
        };
        Ok(sendmmsg(socket.as_raw_fd(), &mut self.0, &slices, &peers, [source], MsgFlags::MSG_DONTWAIT)?.count())
    }
}

/// The address to send from, and the interface to send on, or 0 to go by the routes.
fn departure(route: &Datagram) -> (IpAddr, u32) {
    let is_scoped = [route.peer, route.asked].iter().any(|end| Reach::of(end.ip()) == Reach::Link);
    (route.asked.ip(), if is_scoped { route.arrival.0 } else { 0 })
}
