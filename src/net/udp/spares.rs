//! Sockets to reply from while a listening socket's send buffer is full.
//!
//! A reply to a neighbour that does not answer ARP or ND waits in the kernel for seconds, and counts
//! against the socket. A few such addresses fill it. With a spare socket for each link, whoever has
//! them can silence only the link that they are on.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use parking_lot::Mutex;
use socket2::Socket;

use super::{Udp, socket_for};
use crate::base::{LinkId, Map};

const MAX_SPARES: usize = 32;
/// A spare has the listener's port, but is bound to a group so that it takes none of its queries.
/// These two are set aside for documentation (RFC 6676), and nobody joins them.
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(233, 252, 0, 1);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0xdb8, 0, 1);

#[derive(Debug, Default)]
pub struct Spares(Mutex<Map<LinkId, Arc<Socket>>>);

impl Spares {
    /// The spare for what arrived on a link, which is made when it is first needed.
    pub fn get(&self, listener: &Udp, link: LinkId) -> io::Result<Arc<Socket>> {
        let mut spares = self.0.lock();
        if let Some(spare) = spares.get(&link) {
            return Ok(spare.clone());
        }
        if spares.len() >= MAX_SPARES {
            spares.shift_remove_index(0);
        }
        Ok(spares.entry(link).or_insert(Arc::new(open(listener)?)).clone())
    }
}

fn open(listener: &Udp) -> io::Result<Socket> {
    let group: IpAddr = if listener.address.is_ipv4() { GROUP_V4.into() } else { GROUP_V6.into() };
    let address = SocketAddr::new(group, listener.address.port());
    let socket = socket_for(address)?;
    socket.set_recv_buffer_size(0)?;
    // A wildcard overlaps the group, so both have to allow it.
    listener.socket.set_reuse_port(true)?;
    socket.set_reuse_port(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}
