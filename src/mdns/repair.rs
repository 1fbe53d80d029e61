//! Making sense of responses that are slightly wrong, so that their devices can be found all the same.

use std::net::IpAddr;

use super::cache::Cache;
use super::packet::{Heard, Packet};
use super::services::Services;
use crate::base::{Map, Reach, Set};
use crate::wire::{ENUMERATION, Name, Record, Shape, Type};

const LIBP2P: &str = "_p2p._udp.local";

/// Puts `.local` on the instance and host names that lack it. `is_ours` tells the names that we publish.
pub(super) fn complete_names(packet: &mut Packet, cache: &Cache, is_ours: impl Fn(&Name) -> bool) {
    for record in packet.records.iter_mut().map(|heard| &mut heard.record) {
        let as_instance = |name: &Name| completed(name).filter(|name| Shape::of(name) == Shape::Instance);
        if let Some(instance) = as_instance(&record.name) {
            record.name = instance;
        }
        if let Some(instance) = record.target().filter(|_| record.rtype == Type::PTR).as_ref().and_then(as_instance) {
            record.data = instance.as_wire().into();
        }
    }
    let mut hosts = bare_hosts(packet, cache);
    hosts.retain(|_, local| !is_ours(local));
    if hosts.is_empty() {
        return;
    }
    for record in packet.records.iter_mut().map(|heard| &mut heard.record) {
        if let Some(local) = hosts.get(&record.name) {
            record.name = local.clone();
        } else if let Some(local) = record.srv().and_then(|srv| hosts.get(&srv.target)) {
            record.data = [&record.data[..6], local.as_wire()].concat().into();
        }
    }
}

fn completed(name: &Name) -> Option<Name> {
    (!name.is_root() && !name.is_within(Name::local())).then(|| name.under(Name::local()).ok())?
}

/// The names that are meant for hosts of this link, each with its place under `local.`. A service may
/// well point at the Internet, and a name that another device has by right stays that device's.
fn bare_hosts(packet: &Packet, cache: &Cache) -> Map<Name, Name> {
    let records = || packet.records.iter().map(|heard| &heard.record);
    let mut addresses: Map<&Name, Vec<&Record>> = Map::default();
    for address in records().filter(|record| record.rtype.is_address() && !record.name.is_within(Name::local())) {
        addresses.entry(&address.name).or_default().push(address);
    }
    let is_free = |bare: &Name, local: &Name| {
        let mut cached = cache.at(local).iter().filter(|cached| cached.record.rtype.is_address()).peekable();
        let given = addresses.get(bare).map_or(&[][..], Vec::as_slice);
        cached.peek().is_none() || cached.any(|cached| given.iter().any(|address| address.data == cached.record.data))
    };
    let of_services = records().filter_map(|record| {
        let bare = record.srv()?.target;
        let local = completed(&bare)?;
        let is_meant = bare.labels().count() == 1 || addresses.contains_key(&bare);
        (cache.instances_on(&local).contains(&record.name) || (is_meant && is_free(&bare, &local)))
            .then_some((bare, local))
    });
    let awaited = addresses.keys().filter_map(|&bare| {
        let local = completed(bare)?;
        (!cache.instances_on(&local).is_empty() && is_free(bare, &local)).then(|| (bare.clone(), local))
    });
    of_services.chain(awaited).collect()
}

/// Gives a host that has sent only loopback addresses the address that its packet came from.
///
/// Kubo, the IPFS node, does so by default, and has its real addresses in its TXT record. The source is used only if
/// that record names it too, in this packet or in the one that first gave the host that address. Another hub or a
/// reflector that repeats the records is then never taken for the node.
pub(super) fn replace_loopback_addresses(packet: &mut Packet, services: &Services) {
    let is_loopback = |record: &Record| record.address().is_some_and(|address| address.is_loopback());
    let mut hosts: Set<Name> = Set::default();
    for heard in packet.records.iter().filter(|heard| is_loopback(&heard.record)) {
        hosts.insert(heard.record.name.clone());
    }
    for heard in packet.records.iter().filter(|heard| heard.record.rtype.is_address() && !is_loopback(&heard.record)) {
        hosts.swap_remove(&heard.record.name);
    }

    let source = packet.arrival.source.ip();
    for host in hosts {
        let is_its_address = |heard: &Heard| heard.record.name == host && is_loopback(&heard.record);
        let Some(first) = packet.records.iter().find(|heard| is_its_address(heard)).cloned() else { continue };
        let known_addresses: Vec<IpAddr> =
            services.get(&host).into_iter().flat_map(|known| known.addresses()).collect();
        if known_addresses.contains(&source) || txt_names_source(packet, &host) {
            packet.records.retain(|heard| !is_its_address(heard));
            packet.records.push(Heard { record: Record::from_address(host, first.record.ttl, source), ..first });
        } else if known_addresses.iter().any(|address| !address.is_loopback()) {
            // The same packet also comes from a link-local address, and must not flush what the first has given.
            packet.records.retain(|heard| !is_its_address(heard));
        }
    }
}

/// Whether the packet has a service on the host whose TXT record holds the address that the packet came from.
fn txt_names_source(packet: &Packet, host: &Name) -> bool {
    let source = packet.arrival.source.ip();
    if Reach::of(source) >= Reach::Link {
        return false;
    }
    let records = || packet.records.iter().map(|heard| &heard.record);
    let services = records().filter(|record| record.srv().is_some_and(|srv| srv.target == *host));
    let instances: Set<&Name> = services.map(|record| &record.name).collect();
    let strings = records().filter(|record| instances.contains(&record.name)).flat_map(Record::strings);
    let mut words = strings.flat_map(|string| string.split(|byte| b"/=,".contains(byte)));
    words.any(|word| str::from_utf8(word).is_ok_and(|word| word.parse() == Ok(source)))
}

/// What a rust-libp2p peer says, under its peer id. It answers under a new random name outside
/// `local.` each time.
pub(super) fn libp2p_records(packet: &Packet) -> Vec<Heard> {
    let is_libp2p = |name: &Name| name.first_label() == b"_p2p" && *name == Name::known(LIBP2P);
    let mut records = Vec::new();
    let mut randoms: Map<Name, &Heard> = Map::default();
    for pointer in packet.records.iter().filter(|heard| heard.record.rtype == Type::PTR) {
        match pointer.record.target() {
            Some(target) if pointer.record.name == *ENUMERATION && is_libp2p(&target) => records.push(pointer.clone()),
            Some(target) if is_libp2p(&pointer.record.name) && target.labels().count() == 1 => {
                randoms.insert(target, pointer);
            }
            _ => {}
        }
    }
    for heard in &packet.records {
        let Some(pointer) = randoms.get(&heard.record.name) else { continue };
        let Some(peer) = peer_id(&heard.record).and_then(|id| pointer.record.name.child(id).ok()) else { continue };
        let record = Record { data: peer.as_wire().into(), ..pointer.record.clone() };
        records.push(Heard { record, ..Heard::clone(pointer) });
        records.push(Heard { record: Record { name: peer, ..heard.record.clone() }, ..heard.clone() });
    }
    records
}

/// The end of `dnsaddr=/ip4/10.0.0.2/tcp/4001/p2p/<id>`.
fn peer_id(txt: &Record) -> Option<&[u8]> {
    let mut parts = txt.strings().next()?.strip_prefix(b"dnsaddr=")?.rsplit(|byte| *byte == b'/');
    parts.next().filter(|_| parts.next() == Some(b"p2p"))
}
