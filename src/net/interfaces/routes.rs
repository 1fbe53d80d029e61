//! Asking the kernel where its packets to an address go, with all its tables and rules applied.

use std::io;
use std::net::{IpAddr, SocketAddr};

use netlink_sys::Socket;
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::net::TcpStream;

use super::netlink;
use crate::base::LinkId;
use crate::zones::Endpoints;

/// Keeps its socket, so that it works when descriptors have run out.
#[derive(Debug)]
pub struct Routes(Mutex<Socket>);

impl Routes {
    pub fn open() -> io::Result<Self> {
        netlink::open().map(Mutex::new).map(Self)
    }

    pub fn towards(&self, address: IpAddr) -> Option<LinkId> {
        self.get(address, None, None)
    }

    pub fn endpoints(&self, stream: &TcpStream, peer: SocketAddr, local: SocketAddr) -> Endpoints {
        let (source, asked) = (peer.ip(), local.ip());
        let scope = [peer, local].into_iter().find_map(|end| match end {
            SocketAddr::V6(v6) if v6.scope_id() != 0 => Some(LinkId(v6.scope_id())),
            _ => None,
        });
        // A connection that came through a VRF is bound to it.
        let device = SockRef::from(stream).device_index_v4().ok().flatten().map(u32::from);
        let leaves_by = scope.or_else(|| self.get(source, Some(asked), device));
        Endpoints { source, asked, leaves_by, routed_to: scope.or_else(|| self.get(source, None, device)) }
    }

    fn get(&self, to: IpAddr, from: Option<IpAddr>, device: Option<u32>) -> Option<LinkId> {
        netlink::route_get(&self.0.lock(), to, from, device).map(LinkId)
    }
}
