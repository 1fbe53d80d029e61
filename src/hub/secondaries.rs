//! The hub's side of zone transfers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::{Client, Datagram, Hub, Output};
use crate::base::{LinkId, Time};
use crate::push::ConnectionId;
use crate::transfer::Response;
use crate::wire::{Query, Rcode};
use crate::zones::{Asker, Data};

impl Hub {
    /// For [`super::Triage::Transfer`].
    pub fn handle_transfer(&mut self, query: Query, message: &[u8], asker: &Asker, client: Client, now: Time) {
        let wall = self.clock.at(now);
        match client {
            // Each holds a view of the whole zone, so a connection gets one at a time.
            Client::Connection(id) if self.connections.open.get(&id).is_none_or(|it| it.is_transferring) => {
                self.send(client, query.empty_reply(Rcode::REFUSED))
            }
            Client::Connection(id) => {
                self.connections.open[&id].is_transferring = true;
                let response = self.transfers.respond(query, message, asker, wall);
                self.outputs.push_back(Output::Transfer(id, Box::new(response)));
            }
            _ => {
                let reply = self.transfers.respond(query, message, asker, wall).next_message(wall);
                reply.into_iter().for_each(|reply| self.send(client, reply));
            }
        }
    }

    /// To be called before each message of an [`Output::Transfer`] is sent, since that keeps its connection open.
    pub fn continue_transfer(&mut self, id: ConnectionId, response: &mut Response, now: Time) {
        let Some(connection) = self.connections.open.get_mut(&id) else { return };
        connection.session.note_activity(now);
        if response.is_done() {
            connection.is_transferring = false;
            response.brings.into_iter().for_each(|(source, serial)| self.transfers.note_fetched(source, serial, now));
        }
    }

    pub(super) fn follow_site_for_secondaries(&mut self, now: Time) {
        let data = Data { site: &self.site, registry: &self.registry, links: &self.links, serial: 0 };
        self.transfers.follow_site(data, now);
        if self.transfers.is_on() {
            self.request_write();
        }
    }

    /// `serial` has just been stored.
    pub(super) fn publish_zone(&mut self, serial: u32, now: Time) {
        let data = Data { site: &self.site, registry: &self.registry, links: &self.links, serial };
        self.version.site += u64::from(self.transfers.publish(serial, data, now));
    }

    pub(super) fn notify_secondaries(&mut self, now: Time) {
        while self.transfers.next_deadline().is_some_and(|due| due <= now) {
            if let Some((peer, message)) = self.transfers.poll_notify(self.random.u16(..), self.clock.at(now), now) {
                let asked = SocketAddr::new(self.address_towards(peer.ip()), self.site.ports.dns);
                let arrival = LinkId(if let SocketAddr::V6(peer) = peer { peer.scope_id() } else { 0 });
                self.send(Client::Datagram(Datagram { peer, asked, arrival }), message);
            }
        }
    }

    /// One that we listen on. Unspecified leaves the choice to the kernel.
    fn address_towards(&self, peer: IpAddr) -> IpAddr {
        let listening = &self.site.config.listen.addresses;
        let own = self.site.links.iter().flat_map(|link| &link.interface.addresses);
        let beside = own
            .filter(|own| own.contains(&peer))
            .map(|own| own.addr())
            .find(|own| listening.is_empty() || listening.contains(own));
        let suits = |own: &IpAddr| {
            own.is_ipv4() == peer.is_ipv4() && (own.is_unspecified() || own.is_loopback() == peer.is_loopback())
        };
        let any = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        beside.or_else(|| listening.iter().copied().find(suits)).unwrap_or(any)
    }
}
