//! Who sees what, by every route to the data.

use super::world::*;
use crate::wire::{Rcode, Record, Type, reverse};

const ALL: [Net; 3] = [LAN, IOT, GUEST];

/// On IOT, a printer and a camera that speak mDNS, and one of each that has registered.
fn household(settings: &str) -> World {
    let mut world = World::with_hub(settings, &ALL);
    for (host, instance) in [(20, "Printer._ipp._tcp"), (21, "Camera._rtsp._tcp")] {
        let mut device = Responder::service(IOT, host, instance);
        let target = name(&format!("device-{host}.local"));
        device.records.push(Record::from_target(reverse::name_of(IOT.ipv4(host)), Type::PTR, 120, &target));
        let subtype = name(&format!("_x._sub.{}.local", instance.split_once('.').unwrap().1));
        device.records.push(Record::from_target(subtype, Type::PTR, 4500, &name(&format!("{instance}.local"))));
        let number = world.add_responder(device);
        world.announce(number);
    }
    SrpDevice::new("srp-20", IOT.ipv6(30)).offering("SrpPrinter._ipp._tcp").settled(&mut world, IOT);
    SrpDevice::new("srp-21", IOT.ipv6(31)).offering("SrpCamera._rtsp._tcp").settled(&mut world, IOT);
    world
}

/// Whether each route shows a requester the printers, or the cameras.
fn routes(world: &mut World, requester: Place, cameras: bool) -> Vec<bool> {
    let (host, instance, service) = if cameras { (21, "Camera", "_rtsp._tcp") } else { (20, "Printer", "_ipp._tcp") };
    let mut questions = vec![(reverse::name_of(IOT.ipv4(host)).to_string(), Type::PTR)];
    let places =
        [("hub-iot.home.arpa", "", "device"), (ALIAS, "", "device"), (SRP_ZONE, "Srp", "srp"), (ALIAS, "Srp", "srp")];
    for (zone, prefix, host_name) in places {
        questions.extend([
            (format!("_services._dns-sd._udp.{zone}"), Type::PTR),
            (format!("{service}.{zone}"), Type::PTR),
            (format!("{prefix}{instance}.{service}.{zone}"), Type::SRV),
            (format!("{prefix}{instance}.{service}.{zone}"), Type::ANY),
            (format!("{host_name}-{host}.{zone}"), Type::AAAA),
        ]);
    }
    questions.push((on(IOT, &format!("_x._sub.{service}")), Type::PTR));

    let mentions = |record: &Record| {
        let text = format!("{} {:?}", record.name, record.target());
        text.contains(service) || text.contains(&format!("-{host}."))
    };
    let mut seen = Vec::new();
    for (owner, rtype) in questions {
        let reply = world.ask(requester, &owner, rtype);
        seen.push(reply.answers().iter().chain(&reply.message.additionals).any(mentions));
        let stream = world.connect(requester, crate::wire::Transport::Tls);
        world.write(stream, &crate::wire::dso::request(1, crate::wire::dso::SUBSCRIBE, &question_bytes(&owner, rtype)));
        seen.push(world.drain(stream).iter().flat_map(|message| changes_in(message)).any(|record| mentions(&record)));
        world.disconnect(stream);
    }
    seen
}

/// Whether a requester sees the printers, and the cameras. All routes must agree.
fn sees(world: &mut World, requester: impl Into<Place>) -> [bool; 2] {
    let requester = requester.into();
    [false, true].map(|cameras| {
        let seen = routes(world, requester, cameras);
        assert!(seen.iter().all(|one| *one == seen[0]), "{seen:?}");
        seen[0]
    })
}

fn advertised(world: &mut World, net: Net) -> [bool; 2] {
    [("_ipp._tcp.local", "srp-20.local"), ("_rtsp._tcp.local", "srp-21.local")].map(|(service, host)| {
        let is_listed = !world.resolve(net, service, Type::PTR).is_empty();
        assert_eq!(is_listed, !world.resolve(net, host, Type::AAAA).is_empty());
        is_listed
    })
}

#[test]
fn guests_see_printers_and_not_cameras() {
    for rule in ["allow-types = ['_ipp._tcp']", "deny-types = ['_rtsp._tcp']"] {
        let mut world = household(&format!("[links.guest]\n{rule}"));
        assert_eq!([sees(&mut world, GUEST), advertised(&mut world, GUEST)], [[true, false]; 2]);
        assert_eq!([sees(&mut world, LAN), advertised(&mut world, LAN)], [[true, true]; 2]);
        assert_eq!(sees(&mut world, GUEST), [true, false], "also once another link has warmed the caches");
    }
}

#[test]
fn a_link_is_seen_only_by_those_that_it_names_and_by_the_machine() {
    let mut world = household("allow = ['fd99::/64']\nlinks.iot.visible-to = ['lan']");
    let remote = Place { source: "fd99::9".parse().unwrap(), ..LAN.into() };
    for (requester, expected) in
        [(LAN.into(), true), (IOT.into(), true), (Place::MACHINE, true), (GUEST.into(), false), (remote, false)]
    {
        assert_eq!(sees(&mut world, requester), [expected; 2]);
        let zones = world.ask(requester, "lb._dns-sd._udp.home.arpa", Type::PTR).targets();
        assert_eq!(zones.contains(&"hub-iot.home.arpa".to_owned()), expected);
    }
    assert_eq!(advertised(&mut world, GUEST), [false; 2]);
    assert_eq!(world.resolve(GUEST, "lb._dns-sd._udp.local", Type::PTR).len(), 3);
    assert_eq!(world.ask(GUEST, "hub-iot.home.arpa", Type::SOA).rcode(), Rcode::NXDOMAIN);
}

#[test]
fn the_machine_takes_a_policy_too_for_clients_behind_a_forwarder() {
    assert_eq!(sees(&mut household("links.lo.deny-types = ['_rtsp._tcp']"), Place::MACHINE), [true, false]);
}

#[test]
fn advertising_and_registration_can_be_switched_off_on_a_link() {
    let mut world = household("[links.guest]\nadvertise = false\nregister = false");
    assert_eq!([advertised(&mut world, GUEST), sees(&mut world, GUEST)], [[false; 2], [true; 2]]);
    assert_eq!(SrpDevice::lamp().register(&mut world, GUEST), Rcode::REFUSED);
    assert_eq!(world.ask(GUEST, &srp("_dnssd-srp._tcp"), Type::SRV).answers(), []);
}

#[test]
fn a_new_policy_reaches_running_subscriptions_and_the_links() {
    let mut world = household("");
    let mut subscriber = Subscriber::new(&mut world, GUEST, &format!("_rtsp._tcp.{ALIAS}"), Type::PTR);
    assert_eq!((subscriber.records(&mut world).len(), sees(&mut world, GUEST)), (2, [true; 2]));
    world.reload(0, "links.guest.deny-types = ['_rtsp._tcp']");
    assert_eq!((subscriber.records(&mut world).len(), sees(&mut world, GUEST)), (0, [true, false]));
    assert!(
        world.goodbyes_by(0, GUEST).contains(&"_rtsp._tcp.local PTR".to_owned())
            && world.goodbyes_by(0, LAN).is_empty()
    );
    world.reload(0, "");
    world.settle();
    assert_eq!((subscriber.records(&mut world).len(), advertised(&mut world, GUEST)), (2, [true; 2]));
}
