//! Whether a source is served, and with which view.
//!
//! An address proves nothing by itself. A datagram is judged by the interface that it arrived on, and a
//! connection by the one that our packets leave by, since its handshake shows that they were received.

use std::net::IpAddr;

use super::site::Site;
use crate::base::{Interface, LinkId, Reach};
use crate::srp::Reason;
use crate::visibility::View;

/// The two ends of a connection, and the way between them.
#[derive(Clone, Copy, Debug)]
pub struct Endpoints {
    pub source: IpAddr,
    pub asked: IpAddr,
    /// Where the kernel sends this connection's packets.
    pub leaves_by: Option<LinkId>,
    /// Where it would send them from any other address. Rules that route by source make the two differ.
    pub routed_to: Option<LinkId>,
}

impl Site {
    fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.links.iter().map(|link| &link.interface).chain(self.unserved.iter().map(|other| &other.interface))
    }

    /// Whether a source is on an interface's link, and no other interface has a longer prefix for it.
    fn is_plainly_on(&self, interface: &Interface, source: IpAddr) -> bool {
        let is_longest = |own| self.interfaces().all(|other| other.longest_match(source) <= Some(own));
        Reach::of(source) == Reach::Link || interface.longest_match(source).is_some_and(is_longest)
    }

    /// The view of a datagram's sender, unless we do not serve it. `routed_to` asks the kernel where a reply
    /// would go, which only a source that belongs to another interface calls for.
    pub fn view_of_datagram(
        &self,
        source: IpAddr,
        asked: IpAddr,
        arrival: LinkId,
        routed_to: impl FnOnce() -> Option<LinkId>,
    ) -> Option<View> {
        let own_link = match self.link(arrival) {
            _ if arrival == LinkId::LOOPBACK => return Some(View::Machine),
            Some(link) if self.is_plainly_on(&link.interface, source) => Some(arrival),
            Some(_) => self.link_by_route(source, asked, arrival, routed_to),
            None => None,
        };
        own_link.map(View::Link).or_else(|| self.view_from_beyond(source, asked, arrival))
    }

    /// The link of a source that came through a router. The reply goes straight to that link, so whoever
    /// forges such a source does not see it.
    fn link_by_route(
        &self,
        source: IpAddr,
        asked: IpAddr,
        arrival: LinkId,
        routed_to: impl FnOnce() -> Option<LinkId>,
    ) -> Option<LinkId> {
        let may_be_own_link = |interface: &Interface| match interface.id == arrival {
            true => interface.is_on_link(source),
            // A reply from a link-local address goes back the way that the query came.
            false => interface.subnet_of(source).is_some() && Reach::of(asked) != Reach::Link,
        };
        let own_link = self.links.iter().any(|link| may_be_own_link(&link.interface)).then(routed_to)??;
        may_be_own_link(&self.link(own_link)?.interface).then_some(own_link)
    }

    fn view_from_beyond(&self, source: IpAddr, asked: IpAddr, arrival: LinkId) -> Option<View> {
        // What comes through a partner's router arrives on a link of ours, and its reply goes back by the routes.
        let mut beyond = self.partner_links.iter().map(|link| &link.interface);
        if let Some(own_link) = beyond.find(|link| Reach::of(source) < Reach::Link && link.subnet_of(source).is_some())
            && self.link(arrival).is_some()
            && self.link(own_link.id).is_none()
            && self.unserved.iter().all(|other| other.interface.subnet_of(source).is_none())
        {
            return Some(View::Link(own_link.id));
        }
        if self.config.allow.iter().any(|prefix| prefix.contains(&source)) {
            return Some(View::Remote { asked, is_public: Reach::of(source) == Reach::Public });
        }
        let bridge = self.unserved.iter().find(|other| other.interface.id == arrival && other.is_open_to_containers);
        if bridge.is_some_and(|bridge| self.is_plainly_on(&bridge.interface, source)) {
            return Some(View::Container { asked });
        }
        let mut peers = self.config.partners.addresses.iter().chain(&self.config.transfer.secondaries);
        peers.any(|peer| peer.ip() == source).then_some(View::Peer)
    }

    /// The same for a connection.
    pub fn view_of_connection(&self, endpoints: &Endpoints) -> Option<View> {
        self.view_of_datagram(endpoints.source, endpoints.asked, self.arrival_of(endpoints), || endpoints.routed_to)
    }

    /// The interface on which a datagram from the caller would be found to arrive. No interface has index 0.
    pub fn arrival_of(&self, &Endpoints { source, asked, leaves_by, .. }: &Endpoints) -> LinkId {
        let way = leaves_by.unwrap_or(LinkId(0));
        if way == LinkId::LOOPBACK {
            let holders = self.interfaces().filter(|interface| interface.subnet_of(source).is_some());
            return holders.max_by_key(|interface| interface.has_address(source)).map_or(way, |holder| holder.id);
        }
        // With Ethernet and Wi-Fi on one network, the kernel replies by either, whichever was asked.
        let own_subnet = |interface: &Interface| {
            interface.addresses.iter().find(|own| own.contains(&source)).map(ipnet::IpNet::trunc)
        };
        let subnet = self.interfaces().find(|interface| interface.id == way).and_then(own_subnet);
        let twin = self.links.iter().map(|link| &link.interface).find(|link| {
            link.has_address(asked)
                && Reach::of(source) != Reach::Link
                && subnet.is_some()
                && own_subnet(link) == subnet
        });
        twin.map_or(way, |twin| twin.id)
    }

    /// Why an update is refused for the way that it came. `arrival` is a datagram's.
    pub fn objection_to_update(&self, view: View, arrival: Option<LinkId>) -> Option<Reason> {
        match (view, arrival) {
            (View::Container { .. } | View::Peer, _) => Some(Reason::NotServed),
            (View::Link(own_link), Some(arrival)) if own_link != arrival && self.gains_by_posing(arrival, own_link) => {
                Some(Reason::OtherLink)
            }
            _ => None,
        }
    }

    /// Whether a device on one link would get more by registering as if from another. It needs no reply for that.
    fn gains_by_posing(&self, actual: LinkId, claimed: LinkId) -> bool {
        let (Some(actual_link), Some(claimed_link)) = (self.interface(actual), self.interface(claimed)) else {
            return true;
        };
        let remote = View::Remote { asked: [0; 4].into(), is_public: false };
        let links =
            self.links.iter().map(|link| link.interface.id).chain(self.partner_links.iter().map(|it| it.interface.id));
        let views = links.map(View::Link).chain([View::Machine, remote]);
        let mut accesses = views.filter_map(|view| self.access(view));
        self.access(View::Link(actual)).is_none_or(|access| !access.may_register())
            || accesses.any(|access| access.sees_more_of(Some(&claimed_link.name), Some(&actual_link.name)))
    }
}
