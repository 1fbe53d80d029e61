//! Unicast clients. Their messages reach a hub at once, and are never lost.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::{Net, World, name, seconds};
use crate::base::LinkId;
use crate::hub::{Client, Datagram, Triage};
use crate::push::ConnectionId;
use crate::srp::Checked;
use crate::wire::edns::Opt;
use crate::wire::{Dialect, Flags, Message, Question, Rcode, Record, Transport, Type, Writer};
use crate::zones::{Endpoints, Requester};

/// Where a client is, and which hub it talks to.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub hub: usize,
    pub source: IpAddr,
    pub arrival: LinkId,
}

impl Place {
    /// On the first hub's own machine.
    pub const MACHINE: Self = Self { hub: 0, source: IpAddr::V4(Ipv4Addr::LOCALHOST), arrival: LinkId(1) };

    pub fn at_hub(self, hub: usize) -> Self {
        Self { hub, ..self }
    }
}

/// Host 100 of the link, talking to the first hub.
impl From<Net> for Place {
    fn from(net: Net) -> Self {
        Self { hub: 0, source: net.ipv6(100), arrival: net.id() }
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub message: Message,
    pub took: Duration,
}

impl Reply {
    pub fn rcode(&self) -> Rcode {
        self.message.header.flags.rcode()
    }

    pub fn answers(&self) -> &[Record] {
        &self.message.answers
    }

    /// Where the answers lead, as sorted text.
    pub fn targets(&self) -> Vec<String> {
        let mut targets: Vec<_> =
            self.answers().iter().filter_map(Record::target).map(|target| target.to_string()).collect();
        targets.sort();
        targets
    }

    pub fn addresses(&self) -> Vec<IpAddr> {
        self.answers().iter().filter_map(Record::address).collect()
    }
}

/// A query with EDNS.
pub fn query(owner: &str, rtype: Type) -> Vec<u8> {
    let mut writer = Writer::new(7, Flags::RECURSION_DESIRED, 512, Dialect::Unicast);
    writer.question(&Question::new(name(owner), rtype)).unwrap();
    Opt::default().write(&mut writer, Rcode::NOERROR, &[]);
    writer.finish()
}

/// A TCP or TLS connection.
#[derive(Clone, Copy, Debug)]
pub struct Stream {
    pub hub: usize,
    pub id: ConnectionId,
}

impl Stream {
    fn key(self) -> (usize, Client) {
        (self.hub, Client::Connection(self.id))
    }
}

impl World {
    fn address_of_hub(&self, place: Place) -> IpAddr {
        let port = self.nodes[place.hub].ports.iter().find(|(_, interface)| interface.id == place.arrival);
        let address = port
            .and_then(|(_, interface)| interface.own_addresses().find(|own| own.is_ipv4() == place.source.is_ipv4()));
        address.unwrap_or(Ipv4Addr::LOCALHOST.into())
    }

    /// Does what the daemon does with a message. False if it is for an upstream.
    fn dispatch(&mut self, hub: usize, message: &[u8], requester: Requester, client: Client) -> bool {
        let now = self.time_of(hub);
        let node = &mut self.nodes[hub];
        let hub = node.hub.as_mut().expect("the hub is running");
        match hub.triage(message, &requester, &node.reply_cache, now) {
            Triage::Reply(reply) => hub.send(client, reply),
            Triage::Ignore => {}
            Triage::Update(header) => hub.handle_update(Checked::new(header, message.into()), &requester, client, now),
            Triage::AskLinks(query) => hub.handle_query(query, requester, client, now),
            Triage::Transfer(query) => hub.handle_transfer(query, message, &requester, client, now),
            Triage::Forward(_) => return false,
        }
        true
    }

    /// Sends a datagram from a port without waiting. `None` if it is for an upstream.
    pub fn send_from_port(&mut self, place: impl Into<Place>, port: u16, message: &[u8]) -> Option<(usize, Client)> {
        let place = place.into();
        let asked = SocketAddr::new(self.address_of_hub(place), 53);
        let client =
            Client::Datagram(Datagram { peer: SocketAddr::new(place.source, port), asked, arrival: place.arrival });
        let view = self
            .hub(place.hub)
            .site()
            .view_of_datagram(place.source, asked.ip(), place.arrival, || None)
            .expect("the source is served");
        let requester = Requester { source: place.source, view, transport: Transport::Udp };
        self.dispatch(place.hub, message, requester, client).then_some((place.hub, client))
    }

    /// The same from a new port. The result is for [`World::replies`].
    pub fn send(&mut self, place: impl Into<Place>, message: &[u8]) -> Option<(usize, Client)> {
        self.serial += 1;
        self.send_from_port(place, self.serial as u16, message)
    }

    /// Takes the messages that have come for a client.
    pub fn replies(&mut self, socket: (usize, Client)) -> Vec<Vec<u8>> {
        self.drive();
        self.inboxes.swap_remove(&socket).unwrap_or_default().into_iter().map(|(_, message)| message).collect()
    }

    /// Waits for a client's next message.
    pub fn await_reply(&mut self, socket: (usize, Client)) -> Reply {
        let sent = self.now;
        assert!(self.run_until(seconds(15), |world| world.inboxes.contains_key(&socket)), "no reply");
        let (time, bytes) = self.inboxes[&socket].remove(0);
        if self.inboxes[&socket].is_empty() {
            self.inboxes.swap_remove(&socket);
        }
        // A DSO message has no records, so its TLVs are simply left unread.
        Reply { message: Message::parse(&bytes).unwrap(), bytes, took: time.since(sent) }
    }

    pub fn exchange(&mut self, place: impl Into<Place>, message: &[u8]) -> Reply {
        let socket = self.send(place, message).expect("the name is the hub's own");
        self.await_reply(socket)
    }

    pub fn ask(&mut self, place: impl Into<Place>, owner: &str, rtype: Type) -> Reply {
        self.exchange(place, &query(owner, rtype))
    }

    pub fn ask_over_tcp(&mut self, place: impl Into<Place>, owner: &str, rtype: Type) -> Reply {
        let stream = self.connect(place, Transport::Tcp);
        self.write(stream, &query(owner, rtype));
        let reply = self.read(stream);
        self.disconnect(stream);
        reply
    }

    pub fn connect(&mut self, place: impl Into<Place>, transport: Transport) -> Stream {
        let place = place.into();
        let (asked, way) = (self.address_of_hub(place), Some(place.arrival));
        let endpoints = Endpoints { source: place.source, asked, leaves_by: way, routed_to: way };
        Stream {
            hub: place.hub,
            id: self.edit(place.hub, |hub, now| hub.open_connection(endpoints, true, transport, now)).unwrap(),
        }
    }

    pub fn disconnect(&mut self, stream: Stream) {
        self.edit(stream.hub, |hub, now| hub.close_connection(stream.id, now));
        self.inboxes.swap_remove(&stream.key());
    }

    pub fn write(&mut self, stream: Stream, message: &[u8]) {
        if let Some(requester) = self.edit(stream.hub, |hub, now| hub.handle_stream(stream.id, message, now)) {
            assert!(self.dispatch(stream.hub, message, requester, stream.key().1), "the name is the hub's own");
        }
    }

    pub fn read(&mut self, stream: Stream) -> Reply {
        self.await_reply(stream.key())
    }

    /// Takes all that has come on a connection, without waiting.
    pub fn drain(&mut self, stream: Stream) -> Vec<Vec<u8>> {
        self.replies(stream.key())
    }

    /// If the hub has ended the connection: whether by a reset.
    pub fn ending(&mut self, stream: Stream) -> Option<bool> {
        self.drive();
        self.endings.get(&stream.key()).copied()
    }
}
