//! Noticing programs that repeat mDNS from link to link.
//!
//! What they say is nobody's word: our own answers would come back as the devices', and keep dead ones alive.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::{LinkId, Map, Time};
use crate::mdns::Packet;
use crate::wire::Name;
use crate::zones::Site;

/// Well beyond the life of any SRV or address that one may have cached from us.
const MEMORY: Duration = Duration::from_secs(600);
const MAX_REFLECTORS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    /// The link that it was repeating.
    pub from: LinkId,
    time: Time,
}

/// By the link that each speaks on, and its address there.
#[derive(Debug, Default)]
pub struct Reflectors(Map<(LinkId, IpAddr), Sighting>);

impl Reflectors {
    /// Says whether a response carries the hub's own address from another link.
    pub fn observe(&mut self, link: LinkId, packet: &Packet, site: &Site, own_name: &Name, now: Time) -> bool {
        let source = packet.arrival.source.ip();
        let records = packet.records.iter().map(|heard| &heard.record).filter(|record| record.name == *own_name);
        let from = records.filter_map(|record| record.address()).find_map(|address| {
            let mut holders = site.links.iter().map(|served| &served.interface).filter(|it| it.has_address(address));
            // Two interfaces on one wire hear each other, and VLANs may share a link-local address.
            holders
                .next()
                .filter(|own_link| own_link.id != link && !own_link.has_address(source) && holders.next().is_none())
        });
        if let Some(from) = from {
            self.0.shift_remove(&(link, source));
            if self.0.len() == MAX_REFLECTORS {
                self.0.shift_remove_index(0);
            }
            self.0.insert((link, source), Sighting { from: from.id, time: now });
        }
        from.is_some()
    }

    pub fn has(&self, link: LinkId, source: IpAddr, now: Time) -> bool {
        self.0.get(&(link, source)).is_some_and(|sighting| now < sighting.time + MEMORY)
    }

    /// Each with the link that it speaks on.
    pub fn all(&self, now: Time) -> impl Iterator<Item = (LinkId, IpAddr, Sighting)> {
        let current = self.0.iter().filter(move |(_, sighting)| now < sighting.time + MEMORY);
        current.map(|((link, source), sighting)| (*link, *source, *sighting))
    }
}
