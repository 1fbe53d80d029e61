//! The mDNS sockets of the links that we serve.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::UdpSocket;

use super::problems::Component;
use super::shared::{Shared, Task};
use crate::base::{LinkId, Map, Time};
use crate::hub::Hub;
use crate::mdns::{Arrival, LARGEST_PACKET, Transmit};
use crate::net::multicast;

/// Packets taken from the hub for one link while its lock is held.
const BURST: usize = 8;
/// A link whose queue has been full for this long loses the packet, as a busy medium would.
const LONGEST_STALL: Duration = Duration::from_millis(500);

/// A link, and whether the family is IPv4.
type Key = (LinkId, bool);

#[derive(Debug)]
struct Member {
    socket: Arc<UdpSocket>,
    _reader: Task,
}

#[derive(Debug, Default)]
pub struct MdnsSockets {
    members: Map<Key, Member>,
    /// Packets that are out of the hub and not yet in the kernel, with when they were taken.
    unsent: Vec<(Key, Arc<Transmit>, Time)>,
}

impl MdnsSockets {
    /// Joins and leaves, so that each link with a zone is heard on each family that it has.
    pub fn follow(&mut self, shared: &Arc<Shared>) {
        let mut wanted: Map<Key, String> = Map::default();
        for link in shared.hub.read().site().links.iter().filter(|link| link.zone.is_some()).map(|link| &link.interface)
        {
            wanted.extend(link.own_addresses().map(|address| ((link.id, address.is_ipv4()), link.name.clone())));
        }
        self.members.retain(|key, _| wanted.contains_key(key));
        let mut failure = None;
        for (key, name) in wanted {
            if !self.members.contains_key(&key) {
                match multicast::join(key.0, key.1).map(Arc::new) {
                    Ok(socket) => {
                        let reader = shared.spawn_task("mDNS", read(shared.clone(), socket.clone(), key.0));
                        self.members.insert(key, Member { socket, _reader: reader });
                    }
                    Err(error) => failure = Some((name, error)),
                }
            }
        }
        match failure {
            Some((name, error)) => {
                let what = format!("cannot use mDNS (port 5353) on {name}: {error}");
                let remedy = multicast::remedy_for_joining(&error);
                shared.problems.raise(Component::Multicast, what, remedy, true);
            }
            None => drop(shared.problems.clear(Component::Multicast)),
        }
    }

    /// Takes what the hub has to send on each link that is not held up.
    pub fn collect(&mut self, hub: &mut Hub, now: Time) {
        let links: Vec<LinkId> = hub.site().links.iter().map(|link| link.interface.id).collect();
        for link in links {
            if self.unsent.iter().any(|((stalled, _), ..)| *stalled == link) {
                continue;
            }
            for transmit in std::iter::from_fn(|| hub.poll_transmit(link, now)).take(BURST).map(Arc::new) {
                let families =
                    [true, false].into_iter().filter(|is_ipv4| transmit.to.is_none_or(|to| to.is_ipv4() == *is_ipv4));
                self.unsent.extend(families.map(|is_ipv4| ((link, is_ipv4), transmit.clone(), now)));
            }
        }
    }

    /// Says whether everything has gone.
    pub fn flush(&mut self, shared: &Shared, now: Time) -> bool {
        let mut full: Vec<Key> = Vec::new();
        self.unsent.retain(|(key, transmit, taken)| {
            let Some(member) = self.members.get(key) else { return false };
            let to = transmit.to.unwrap_or_else(|| multicast::group(key.0, key.1));
            // Past tokio, which would not try before it had seen the socket to be writable.
            let send = || socket2::SockRef::from(&*member.socket).send_to(&transmit.bytes, &to.into());
            match if full.contains(key) { Err(ErrorKind::WouldBlock.into()) } else { send() } {
                Ok(_) => shared.counters.mdns_packets_sent.add(1),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    full.push(*key);
                    return now < *taken + LONGEST_STALL;
                }
                // The link is going down, and netlink will say so.
                Err(error) => tracing::debug!("cannot send mDNS to {to}: {error}"),
            }
            false
        });
        self.is_flushed()
    }

    pub fn is_flushed(&self) -> bool {
        self.unsent.is_empty()
    }
}

async fn read(shared: Arc<Shared>, socket: Arc<UdpSocket>, link: LinkId) {
    while socket.readable().await.is_ok() {
        if let Err(error) = read_some(&shared, &socket, link) {
            tracing::debug!("cannot read mDNS: {error}");
        }
        // The hub acts on these before more come in, and a flood here starves nothing else.
        tokio::task::yield_now().await;
    }
}

fn read_some(shared: &Shared, socket: &UdpSocket, link: LinkId) -> io::Result<()> {
    let mut buffer = [0; LARGEST_PACKET];
    for _ in 0..4 * BURST {
        let (length, source) = match socket.try_recv_from(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            received => received?,
        };
        shared.counters.mdns_packets_received.add(1);
        shared.edit(|hub, now| hub.handle_mdns(link, &buffer[..length], Arrival { source, multicast: true }, now));
    }
    Ok(())
}
