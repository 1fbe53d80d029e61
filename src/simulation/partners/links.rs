//! Link zones, browse lists and visibility, through either hub.

use super::*;
use crate::wire::Rcode;

/// Both are on LAN. Only `a` has IOT, and only `b` has GUEST.
fn two_routers(first: &str, second: &str) -> World {
    let mut world = partners(&[(first, &[LAN, IOT]), (second, &[LAN, GUEST])]);
    world.add_responder(Responder::service(LAN, 20, "Laser._ipp._tcp"));
    world.add_responder(Responder::service(IOT, 21, "Label._ipp._tcp"));
    world
}

fn browse_domains(world: &mut World, place: Place) -> Vec<String> {
    world.ask(place, "lb._dns-sd._udp.home.arpa", Type::PTR).targets()
}

fn guest() -> Place {
    Place::from(GUEST).at_hub(1)
}

#[test]
fn either_hub_lists_each_link_and_each_device_once() {
    let mut world = two_routers("", "srp.network-id = 'mesh'");
    let zones = ["a-iot.home.arpa", "a-lan.home.arpa", "b-guest.home.arpa", "mesh.thread.home.arpa"];
    let mut lamp = SrpDevice::lamp().offering("Lamp._ipp._tcp");
    lamp.register(&mut world, at(0));
    for hub in [1, 0] {
        assert_eq!(browse_domains(&mut world, at(hub)), zones);
        let found = zones.map(|zone| world.ask(at(hub), &format!("_ipp._tcp.{zone}"), Type::PTR).targets()).concat();
        let expected = [
            "Label._ipp._tcp.a-iot.home.arpa",
            "Laser._ipp._tcp.a-lan.home.arpa",
            "Lamp._ipp._tcp.mesh.thread.home.arpa",
        ];
        assert_eq!(found, expected);
        for instance in expected {
            let host = world.ask(at(hub), instance, Type::SRV).targets().remove(0);
            assert_eq!(world.ask(at(hub), &host, Type::AAAA).addresses().len(), 1, "{host}");
        }
        assert_eq!(world.ask(at(hub), "_ipp._tcp.b-lan.home.arpa", Type::PTR).answers().len(), 1);
    }
    let heard = world.resolve(LAN, "lb._dns-sd._udp.local", Type::PTR);
    assert_eq!(heard.len(), zones.len());
}

#[test]
fn a_shared_links_zone_outlasts_its_hub_and_a_link_that_went_with_it_fails_at_once() {
    let mut world = two_routers("", "");
    world.kill(0);
    world.kill(1);
    world.start(1, true);
    world.settle();
    assert_eq!(world.ask(at(1), "_ipp._tcp.a-lan.home.arpa", Type::PTR).targets(), ["Laser._ipp._tcp.a-lan.home.arpa"]);
    let reply = world.ask(at(1), "_ipp._tcp.a-iot.home.arpa", Type::PTR);
    assert_eq!((reply.rcode(), reply.took), (Rcode::SERVFAIL, millis(0)));
}

#[test]
fn a_query_to_a_partner_that_has_lost_power_fails_in_good_time() {
    let mut world = two_routers("", "");
    world.cut_power(0);
    let reply = world.ask(at(1), "_ipp._tcp.a-iot.home.arpa", Type::PTR);
    assert_eq!((reply.rcode(), reply.took), (Rcode::SERVFAIL, seconds(5)));
}

#[test]
fn push_goes_straight_to_the_partner_which_knows_the_subscribers_link() {
    let mut world = two_routers("", "");
    let reply = world.ask(guest(), "_dns-push-tls._tcp.a-iot.home.arpa", Type::SRV);
    assert_eq!(reply.targets(), ["a-dnssd.home.arpa"]);
    assert_eq!(world.ask(guest(), "a-dnssd.home.arpa", Type::A).addresses(), [LAN.ipv4(1)]);

    let routed = Place { hub: 0, source: GUEST.ipv6(100), arrival: LAN.id() };
    let mut subscriber = Subscriber::new(&mut world, routed, "_ipp._tcp.a-iot.home.arpa", Type::PTR);
    world.settle();
    assert_eq!(subscriber.records(&mut world).len(), 1);
    assert_eq!(world.snapshot(0).overview().subscribers[0].link.as_deref(), Some("b/guest"));
}

#[test]
fn reverse_names_and_their_browse_lists_come_through_the_partner() {
    let mut world = two_routers("", "");
    let listed = world.ask(at(1), "lb._dns-sd._udp.0.0.3.10.in-addr.arpa", Type::PTR).targets();
    assert_eq!(listed, browse_domains(&mut world, at(0)));
}

#[test]
fn no_partner_shows_more_of_a_hidden_link_than_its_hub_would() {
    let mut world = two_routers("links.iot.visible-to = ['lan']", "");
    SrpDevice::lamp().settled(&mut world, IOT);
    for has_lost_origin in [false, true] {
        if has_lost_origin {
            world.kill(0);
            world.kill(1);
            world.start(1, true);
            world.settle();
        }
        assert_eq!((world.instances_at(1).len(), world.resolve(LAN, "lamp.local", Type::AAAA).len()), (1, 1));
        assert!(world.ask(guest(), &srp("lamp"), Type::AAAA).answers().is_empty());
        assert!(world.resolve(GUEST, "lamp.local", Type::AAAA).is_empty());
        assert_eq!(world.ask(guest(), "_ipp._tcp.a-iot.home.arpa", Type::PTR).rcode(), Rcode::NXDOMAIN);
        assert!(!browse_domains(&mut world, guest()).contains(&"a-iot.home.arpa".into()));
    }

    // This one has the device from `b`, and never meets `a`.
    let newcomer = world.add_hub("c", PARTNERS, &[LAN, GUEST]);
    world.settle();
    assert_eq!(world.instances_at(newcomer), ["Desk"]);
    assert!(world.ask(guest().at_hub(newcomer), &srp("lamp"), Type::AAAA).answers().is_empty());
}

#[test]
fn a_partners_zone_is_answered_for_the_requesters_rights() {
    let mut world = two_routers("", "links.guest.deny-types = ['_ipp._tcp']");
    assert_eq!(world.ask(at(1), "_ipp._tcp.a-iot.home.arpa", Type::PTR).answers().len(), 1);
    let reply = world.ask(guest(), "_ipp._tcp.a-iot.home.arpa", Type::PTR);
    assert_eq!((reply.rcode(), reply.answers().len()), (Rcode::NOERROR, 0));
}

#[test]
fn a_rule_for_a_shared_link_holds_on_both_hubs_whatever_they_call_it() {
    let mut world = partners(&[("links.iot.visible-to = []", &[LAN, IOT]), ("", &[LAN, Net(IOT.0, "eth7")])]);
    world.add_responder(Responder::service(IOT, 21, "Label._ipp._tcp"));
    SrpDevice::lamp().settled(&mut world, Place::from(IOT).at_hub(1));
    for hub in 0..2 {
        assert!(world.instances_at(hub).is_empty());
        assert_eq!(world.ask(at(hub), "_ipp._tcp.b-eth7.home.arpa", Type::PTR).rcode(), Rcode::NXDOMAIN);
        assert_eq!(world.ask(Place::from(IOT).at_hub(hub), &srp("lamp"), Type::AAAA).answers().len(), 1);
    }
    assert_eq!(world.hosts(0)[0].link.as_deref(), Some("iot"));

    world.reload(0, PARTNERS);
    world.settle();
    assert_eq!(world.instances_at(1), ["Desk"]);
}
