//! Which zones clients are told to browse.

use super::world::*;
use crate::wire::{Type, reverse};

fn listed(world: &mut World, requester: impl Into<Place>, list: &str, domain: &str) -> Vec<String> {
    world.ask(requester, &format!("{list}._dns-sd._udp.{domain}"), Type::PTR).targets()
}

fn subnet(net: Net) -> String {
    reverse::name_of(net.ipv4(0)).to_string()
}

fn listed_by_mdns(world: &mut World, net: Net, list: &str) -> Vec<String> {
    let records = world.resolve(net, &format!("{list}._dns-sd._udp.local"), Type::PTR);
    records.iter().map(|record| record.target().unwrap().to_string()).collect()
}

#[test]
fn zones_that_the_requester_hears_by_mdns_can_be_left_out_of_automatic_browsing() {
    let settings = "search-domain = 'lan'\nproxy.list-heard-zones = false\nlinks.iot.advertise = false";
    let mut world = World::with_hub(settings, &[LAN, IOT, THREAD]);
    let all = ["hub-iot.home.arpa", "hub-lan.home.arpa", SRP_ZONE];
    for domain in ["lan", "home.arpa", &subnet(LAN)] {
        assert_eq!(listed(&mut world, LAN, "lb", domain), ["hub-iot.home.arpa"]);
        assert_eq!(listed(&mut world, LAN, "b", domain), all);
    }
    assert_eq!(listed(&mut world, IOT, "lb", "lan"), ["hub-lan.home.arpa", SRP_ZONE]);
    assert_eq!(listed(&mut world, THREAD, "lb", "home.arpa"), all);
    assert_eq!(listed_by_mdns(&mut world, LAN, "lb"), ["hub-iot.home.arpa"]);
    assert_eq!(listed_by_mdns(&mut world, LAN, "b").len(), 3);
}

#[test]
fn behind_a_forwarder_the_reversed_subnet_tells_what_the_requester_hears() {
    let mut world = World::home("search-domain = 'lan'\nproxy.list-heard-zones = false");
    for forwarder in [Place::MACHINE, LAN.into()] {
        assert_eq!(listed(&mut world, forwarder, "lb", &subnet(LAN)), ["hub-iot.home.arpa"]);
        assert_eq!(listed(&mut world, forwarder, "lb", &subnet(IOT)), ["hub-lan.home.arpa"]);
    }
    // A client browses the union of all the lists.
    assert_eq!(listed(&mut world, Place::MACHINE, "lb", "lan"), [""; 0]);

    world.reload(0, "proxy.list-heard-zones = false\nlinks.lo = {}\nlinks.iot.visible-to = []");
    assert_eq!(listed(&mut world, Place::MACHINE, "lb", &subnet(IOT)), ["hub-lan.home.arpa"]);
    assert_eq!(listed(&mut world, Place::MACHINE, "lb", &subnet(LAN)), [""; 0]);
}

#[test]
fn browse_domains_can_be_kept_off_mdns_and_are_then_withdrawn() {
    let mut world = World::home("");
    world.reload(0, "mdns.publish-browse-domains = false");
    for list in ["lb", "b", "db"] {
        assert_eq!(listed_by_mdns(&mut world, LAN, list), [""; 0]);
        assert!(world.goodbyes_by(0, LAN).contains(&format!("{list}._dns-sd._udp.local PTR")));
        assert_eq!(listed(&mut world, LAN, list, "home.arpa").len(), 3);
    }
    assert_eq!(world.resolve(LAN, "hub-dnssd.local", Type::A).len(), 1);
}
