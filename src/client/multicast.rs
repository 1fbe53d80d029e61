//! Finding a hub by one-shot mDNS queries (RFC 6762 §5.1).
//!
//! `b._dns-sd._udp.local` gives zones, a zone's NS gives a name, and that name gives addresses.
//! Other border routers answer too, so every lead is followed until one proves to be a hub.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use super::probe::{first_success, probe};
use crate::base::{LinkId, LinkKind, Set};
use crate::config::Config;
use crate::mdns;
use crate::net::address::{any_local_for, scoped};
use crate::net::interfaces;
use crate::net::listen::DNS_PORTS;
use crate::net::multicast::{self, HOP_LIMIT};
use crate::wire::{Flags, Message, Name, Question, Record, Type};

const SEARCH_TIME: Duration = Duration::from_millis(3900);
const REPEAT_EVERY: Duration = Duration::from_secs(1);
/// Bounds the questions, and the addresses tried, on each link.
const MAX_LEADS: usize = 64;

pub async fn search() -> Option<SocketAddr> {
    let mut searches = JoinSet::new();
    let links = interfaces::scan(&Config::default()).ok()?.served;
    for link in links.iter().filter(|link| link.kind == LinkKind::Multicast) {
        for family in [IpAddr::is_ipv4, IpAddr::is_ipv6] {
            if let Some(own) = link.own_addresses().find(family) {
                let index = link.id;
                searches.spawn(async move { Search::open(own, index).await.ok()?.run().await.ok() });
            }
        }
    }
    tokio::time::timeout(SEARCH_TIME, first_success(searches)).await.ok()?
}

/// On one link, in one address family.
struct Search {
    socket: UdpSocket,
    group: SocketAddr,
    interface: LinkId,
    asked: Set<Question>,
    tried: Set<IpAddr>,
    probes: JoinSet<Option<SocketAddr>>,
}

impl Search {
    async fn open(own: IpAddr, interface: LinkId) -> io::Result<Self> {
        let group = multicast::group(interface, own.is_ipv4());
        let socket = UdpSocket::bind(any_local_for(group)).await?;
        let options = SockRef::from(&socket);
        match own {
            IpAddr::V4(own) => {
                options.set_multicast_if_v4(&own).and_then(|()| options.set_multicast_ttl_v4(HOP_LIMIT))?
            }
            IpAddr::V6(_) => options.set_multicast_hops_v6(HOP_LIMIT)?,
        }
        let asked = Set::from_iter([Question::new(Name::known("b._dns-sd._udp.local"), Type::PTR)]);
        Ok(Self { socket, group, interface, asked, tried: Set::default(), probes: JoinSet::new() })
    }

    async fn run(mut self) -> io::Result<SocketAddr> {
        let mut repeat = tokio::time::interval(REPEAT_EVERY);
        let mut packet = vec![0; mdns::LARGEST_PACKET];
        loop {
            let mut sent = self.asked.len();
            tokio::select! {
                _ = repeat.tick() => sent = 0,
                Some(probed) = self.probes.join_next() => if let Ok(Some(hub)) = probed {
                    return Ok(hub);
                },
                length = self.socket.recv(&mut packet) => if let Ok(reply) = Message::parse(&packet[..length?]) {
                    reply.answers.iter().chain(&reply.additionals).for_each(|record| self.follow(record));
                },
            }
            for question in &self.asked[sent..] {
                self.socket.send_to(&super::dns::query(question, Flags::NONE), self.group).await?;
            }
        }
    }

    fn follow(&mut self, record: &Record) {
        let was_asked = self.asked.contains(&Question::new(record.name.clone(), record.rtype));
        if !was_asked || self.asked.len() + self.tried.len() >= MAX_LEADS {
            return;
        }
        match (record.rtype, record.target(), record.address()) {
            (Type::PTR, Some(zone), _) => self.asked.extend([Question::new(zone, Type::NS)]),
            (Type::NS, Some(host), _) => {
                self.asked.extend([Type::A, Type::AAAA].map(|rtype| Question::new(host.clone(), rtype)));
            }
            (_, _, Some(address)) if self.tried.insert(address) => {
                for port in DNS_PORTS {
                    self.probes.spawn(probe(scoped(address, port, self.interface.0)));
                }
            }
            _ => {}
        }
    }
}
