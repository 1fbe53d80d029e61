//! A query to an upstream by UDP.
//!
//! A forged reply has to guess the ID, and the port, which the kernel draws anew for each query. A
//! socket gives up its port when it is disconnected, which costs less than making another.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::timeout;

use super::matching::{is_reply_to, random_id, with_id};
use crate::net::readiness::register;
use crate::wire::Flags;

pub const RESEND_AFTER: Duration = Duration::from_secs(1);
/// The most that any requester takes by UDP.
pub const LARGEST_PAYLOAD: u16 = 4096;
const MAX_IDLE_SOCKETS: usize = 128;
/// A closed port shows as an error.
const NEWS: Interest = Interest::READABLE.add(Interest::ERROR);

pub struct Datagrams {
    address: SocketAddr,
    /// With no port, and nothing left to read.
    idle: Mutex<Vec<AsyncFd<UdpSocket>>>,
}

impl Datagrams {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, idle: Mutex::default() }
    }

    /// Sends `message` twice and then `last`, which asks the same question. RFC 9520 §3.1 allows no more.
    pub async fn exchange(&self, message: &[u8], last: &[u8]) -> io::Result<Vec<u8>> {
        let idle = self.idle.lock().pop();
        let socket = idle.map_or_else(|| self.open(), Ok)?;
        socket.get_ref().connect(self.address)?;
        let id = random_id()?;
        let message = with_id(message, id);
        let reply = 'replied: {
            for _ in 0..2 {
                socket.get_ref().send(&message)?;
                if let Ok(reply) = timeout(RESEND_AFTER, receive_reply(&socket, &message)).await {
                    break 'replied reply?;
                }
            }
            socket.get_ref().send(&with_id(last, id))?;
            receive_reply(&socket, &message).await?
        };
        self.put_back(socket);
        Ok(reply)
    }

    fn open(&self) -> io::Result<AsyncFd<UdpSocket>> {
        register(Socket::new(Domain::for_address(self.address), Type::DGRAM.nonblocking(), None)?.into(), NEWS)
    }

    fn put_back(&self, socket: AsyncFd<UdpSocket>) {
        let is_clean = rustix::net::connect_unspec(&socket).is_ok()
            && socket.try_io(NEWS, |udp| udp.recv(&mut [0])).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        let mut idle = self.idle.lock();
        if is_clean && idle.len() < MAX_IDLE_SOCKETS {
            idle.push(socket);
        }
    }
}

async fn receive_reply(socket: &AsyncFd<UdpSocket>, message: &[u8]) -> io::Result<Vec<u8>> {
    loop {
        let reply = socket.async_io(NEWS, receive).await?;
        if is_reply_to(message, &reply) {
            return Ok(reply);
        }
    }
}

fn receive(socket: &UdpSocket) -> io::Result<Vec<u8>> {
    // One byte more, so that a datagram which was cut short is also too large to pass on.
    let mut buffer = [0; LARGEST_PAYLOAD as usize + 1];
    let length = socket.recv(&mut buffer)?;
    if length == buffer.len() {
        buffer[2] |= Flags::TRUNCATED.0.to_be_bytes()[0];
    }
    Ok(buffer[..length].to_vec())
}
