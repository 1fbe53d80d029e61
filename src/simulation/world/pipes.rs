//! Connections between partners. As in TCP, nothing is lost or overtaken: what cannot pass waits.

use std::collections::VecDeque;
use std::net::SocketAddr;

use super::{Delivery, World, millis, seconds};
use crate::partners::Channel;
use crate::partners::message::Decoder;
use crate::push::ConnectionId;
use crate::wire::Transport;
use crate::zones::Endpoints;

/// A hub, which of its runs it is, and its id for the connection.
pub type Socket = (usize, u64, ConnectionId);

pub struct End {
    other: Socket,
    decoder: Decoder,
    /// On their way to this end. `None` is the other's close.
    coming: VecDeque<Option<Vec<u8>>>,
}

impl World {
    fn socket(&self, hub: usize, id: ConnectionId) -> Socket {
        (hub, self.nodes[hub].runs, id)
    }

    fn is_open(&self, (hub, run, _): Socket) -> bool {
        self.nodes[hub].hub.is_some() && self.nodes[hub].runs == run
    }

    fn are_connected(&self, a: usize, b: usize) -> bool {
        a == b || ![a, b].iter().any(|hub| self.weather.isolated.contains(hub))
    }

    pub(super) fn dial(&mut self, hub: usize, id: ConnectionId, peer: SocketAddr) {
        let owner = self.nodes.iter().enumerate().find_map(|(other, node)| {
            let (net, theirs) = node.ports.iter().find(|(_, interface)| interface.has_address(peer.ip()))?;
            let ours = self.nodes[hub].ports.iter().find(|(own, _)| own == net).or(self.nodes[hub].ports.first())?;
            let source = ours.1.own_addresses().find(|own| own.is_ipv4() == peer.is_ipv4())?;
            let way = Some(theirs.id);
            Some((other, Endpoints { source, asked: peer.ip(), leaves_by: way, routed_to: way }))
        });
        let reachable = owner.filter(|(other, _)| self.nodes[*other].hub.is_some() && self.are_connected(hub, *other));
        let accepted = reachable.and_then(|(other, endpoints)| {
            let theirs = self.edit(other, |hub, now| hub.open_connection(endpoints, true, Transport::Tls, now));
            Some((other, endpoints, theirs.ok()?))
        });
        let Some((other, endpoints, their_id)) = accepted else {
            return self.edit(hub, |hub, now| hub.fail_dial(id, "no route to host", now));
        };
        let binding = std::array::from_fn(|_| self.random.u8(..));
        let (ours, theirs) = (self.socket(hub, id), self.socket(other, their_id));
        let ends = [
            (ours, theirs, peer, endpoints.source),
            (theirs, ours, SocketAddr::new(endpoints.source, 40000), peer.ip()),
        ];
        for (socket, other, peer, local) in ends {
            self.pipes.insert(socket, End { other, decoder: Decoder::default(), coming: VecDeque::new() });
            let channel = Channel { peer, local, binding };
            self.edit(socket.0, |hub, now| hub.open_partner(socket.2, channel, socket == ours, now));
        }
    }

    pub(super) fn send_to_partner(&mut self, hub: usize, id: ConnectionId, messages: Vec<Vec<u8>>) {
        let Some(to) = self.pipes.get(&self.socket(hub, id)).map(|end| end.other) else { return };
        for message in messages {
            self.partner_messages += 1;
            let message = self.tamper.map_or(message.clone(), |tamper| tamper(message));
            self.put_in_pipe(to, Some(message));
        }
    }

    fn put_in_pipe(&mut self, to: Socket, message: Option<Vec<u8>>) {
        let Some(end) = self.pipes.get_mut(&to) else { return };
        end.coming.push_back(message);
        if end.coming.len() == 1 {
            let delay = millis(1) + self.weather.max_delay.mul_f64(self.random.f64());
            self.schedule(delay, Delivery::ToPartner(to));
        }
    }

    pub(super) fn close_pipe(&mut self, socket: Socket) {
        if let Some(end) = self.pipes.swap_remove(&socket) {
            self.put_in_pipe(end.other, None);
        }
    }

    pub(super) fn close_pipe_of(&mut self, hub: usize, id: ConnectionId) {
        if self.pipes.contains_key(&self.socket(hub, id)) {
            self.close_pipe(self.socket(hub, id));
            self.edit(hub, |hub, now| hub.close_connection(id, now));
        }
    }

    /// The kernel closes a killed program's connections. After a power cut nobody does.
    pub(super) fn drop_pipes(&mut self, hub: usize, tells: bool) {
        for socket in self.pipes.keys().filter(|socket| socket.0 == hub).copied().collect::<Vec<_>>() {
            if tells { self.close_pipe(socket) } else { drop(self.pipes.swap_remove(&socket)) }
        }
    }

    pub(super) fn deliver_to_partner(&mut self, socket: Socket) {
        let (hub, _, id) = socket;
        let Some(other) = self.pipes.get(&socket).map(|end| end.other.0).filter(|_| self.is_open(socket)) else {
            return;
        };
        if !self.are_connected(hub, other) {
            return self.schedule(seconds(3), Delivery::ToPartner(socket));
        }
        let bounds = self.nodes[hub].config.srp.clone();
        while let Some(end) = self.pipes.get_mut(&socket)
            && let Some(message) = end.coming.pop_front()
        {
            match message.map(|message| end.decoder.read(&message, &bounds)) {
                Some(decoded) => _ = self.edit(hub, |hub, now| hub.handle_partner(id, decoded, now)),
                None => self.close_pipe_of(hub, id),
            }
        }
    }
}
