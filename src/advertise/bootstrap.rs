//! The records by which a client that knows nothing finds the hub (RFC 6763 §11).

use crate::base::Interface;
use crate::mdns::{Claim, PARTNER_CALL};
use crate::wire::{Name, Record, Type};

/// The domains that a client browses without being told to. The other lists only offer a choice.
pub const AUTOMATIC_LIST: &str = "lb";
/// The labels under `_dns-sd._udp` that list browse domains.
pub const BROWSE_LABELS: [&str; 3] = [AUTOMATIC_LIST, "b", "db"];

const TTL: u32 = 4500;

/// Our own name on one link: its addresses there, and the zones that it serves to that link.
/// `listed` gives the zones to publish under each of [`BROWSE_LABELS`].
pub fn own_claim<'a>(
    name: &Name,
    link: &Interface,
    all_links: impl Iterator<Item = &'a Interface>,
    zones: &[&Name],
    listed: impl Fn(&str) -> Vec<&'a Name>,
    seeks_partners: bool,
) -> Claim {
    let addresses = |link: &Interface| -> Vec<Record> {
        link.own_addresses().map(|address| Record::from_address(name.clone(), TTL, address)).collect()
    };
    let list_name = |label| Name::from_labels([label, "_dns-sd", "_udp", "local"]).ok();
    let lists = BROWSE_LABELS.into_iter().filter_map(|label| Some((label, list_name(label)?)));
    let domains = lists.flat_map(|(label, list)| {
        listed(label).into_iter().map(move |zone| Record::from_target(list.clone(), Type::PTR, TTL, zone))
    });
    let servers = zones.iter().map(|zone| Record::from_target((*zone).clone(), Type::NS, TTL, name));
    let call = seeks_partners.then(|| Record::from_target(PARTNER_CALL.clone(), Type::PTR, TTL, name));
    Claim {
        elsewhere: all_links.filter(|other| other.id != link.id).flat_map(addresses).collect(),
        ..Claim::new(name.clone(), addresses(link), domains.chain(servers).chain(call).collect())
    }
}
