//! A server that only sends each datagram back, as a response. No DNS server can be faster on this machine.

use std::io::{IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::thread;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};
use socket2::{Domain, Socket, Type};

use crate::usage::cores;

/// The argument with which the driver becomes the echo.
pub const ARGUMENT: &str = "--echo";
const BATCH: usize = 32;

/// With a thread and a socket for each core, as the others have.
pub fn serve() {
    thread::scope(|scope| (0..cores()).for_each(|_| drop(scope.spawn(echo))));
}

fn echo() {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
    socket.set_reuse_port(true).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 53)).into()).unwrap();
    let mut buffers = [[0; 512]; BATCH];
    let [mut inbox, mut outbox] = [(); 2].map(|()| MultiHeaders::<SockaddrIn>::preallocate(BATCH, None));
    loop {
        let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let received =
            recvmmsg(socket.as_raw_fd(), &mut inbox, slices.iter_mut(), MsgFlags::MSG_WAITFORONE, None).unwrap();
        let (peers, lengths): (Vec<_>, Vec<_>) = received.map(|message| (message.address, message.bytes)).unzip();
        buffers.iter_mut().for_each(|buffer| buffer[2] |= 0x80);
        let replies: Vec<_> =
            buffers.iter().zip(lengths).map(|(buffer, length)| [IoSlice::new(&buffer[..length])]).collect();
        sendmmsg(socket.as_raw_fd(), &mut outbox, &replies, &peers, [], MsgFlags::empty()).unwrap();
    }
}
