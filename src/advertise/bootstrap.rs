//! The records by which a client that knows nothing finds the hub (RFC 6763 §11).

use crate::base::Interface;
use crate::mdns::Claim;
use crate::wire::{Name, Record, Type};

/// The labels under `_dns-sd._udp` that list browse domains.
pub const BROWSE_LABELS: [&str; 3] = ["lb", "b", "db"];

const TTL: u32 = 4500;

/// Our own name on one link: its addresses there, and the zones that it serves to that link.
pub fn own_claim<'a>(
    name: &Name,
    link: &Interface,
    all_links: impl Iterator<Item = &'a Interface>,
    zones: &[&Name],
) -> Claim {
    let addresses = |link: &Interface| -> Vec<Record> {
        link.own_addresses().map(|address| Record::from_address(name.clone(), TTL, address)).collect()
    };
    let lists = BROWSE_LABELS.iter().filter_map(|label| Name::from_labels([label, "_dns-sd", "_udp", "local"]).ok());
    let domains =
        lists.flat_map(|list| zones.iter().map(move |zone| Record::from_target(list.clone(), Type::PTR, TTL, zone)));
    let servers = zones.iter().map(|zone| Record::from_target((*zone).clone(), Type::NS, TTL, name));
    Claim {
        elsewhere: all_links.filter(|other| other.id != link.id).flat_map(addresses).collect(),
        ..Claim::new(name.clone(), addresses(link), domains.chain(servers).collect())
    }
}
