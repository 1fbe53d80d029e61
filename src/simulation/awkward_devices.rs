//! Devices that are slow, terse, gone or slightly wrong, asked for through the hub.

use std::net::SocketAddr;

use super::world::*;
use crate::wire::{Name, Record, Type};

const PRINTER: &str = "Printer._ipp._tcp";

/// A printer that the hub heard three minutes ago, so that only its PTR and TXT are left.
fn with_idle_printer(change: impl FnOnce(&mut Responder)) -> World {
    let mut world = World::home("");
    let printer = world.add_responder(Responder::service(LAN, 20, PRINTER));
    change(&mut world.responders[printer]);
    world.announce(printer);
    world.run_for(seconds(180));
    world
}

fn long_lived(device: &mut Responder) {
    device.records.iter_mut().for_each(|record| record.ttl = 4500);
}

fn listed(world: &mut World, browsed: &str) -> usize {
    world.ask(IOT, &on(LAN, browsed), Type::PTR).answers().len()
}

#[test]
fn a_slow_device_is_not_denied_because_another_of_its_records_is_cached() {
    for delay in [400, 1500] {
        let mut world = with_idle_printer(|printer| printer.delay = millis(delay));
        assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).answers().len(), 1);

        let mut world = with_idle_printer(|printer| (printer.delay, printer.records[4].ttl) = (millis(delay), 200));
        assert_eq!(world.ask(IOT, &on(LAN, "device-20"), Type::AAAA).addresses(), [LAN.ipv6(20)]);
    }
}

#[test]
fn a_slow_device_is_not_hidden_because_only_its_link_local_address_is_cached() {
    let mut world = with_idle_printer(|printer| (printer.delay, printer.sends_all) = (millis(900), false));
    let link_local = Record::from_address(name("device-20.local"), 120, "169.254.0.20".parse().unwrap());
    world.multicast(LAN, 20, mdns_response(&[world.responders[0].records[2].clone(), link_local]));
    world.run_for(seconds(2));
    assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).answers().len(), 1);
}

#[test]
fn a_host_that_has_answered_for_one_family_is_soon_denied_the_other() {
    let mut world = with_idle_printer(|printer| printer.records.truncate(5));
    let sockets = [Type::A, Type::AAAA].map(|rtype| world.send(IOT, &query(&on(LAN, "device-20"), rtype)).unwrap());
    let replies = sockets.map(|socket| world.await_reply(socket));
    assert_eq!(replies.each_ref().map(|reply| reply.answers().len()), [1, 0]);
    assert!(replies[1].took <= millis(500));
}

#[test]
fn a_cold_browse_lists_those_within_half_a_second_and_is_soon_asked_again_for_the_rest() {
    for zone in ["hub-lan.home.arpa", ALIAS] {
        let mut world = World::home("");
        for (host, delay) in (20..).zip([30, 200, 350, 600, 1200]) {
            let device = Responder::service(LAN, host, &format!("p{host}._ipp._tcp"));
            world.add_responder(Responder { delay: millis(delay), ..device });
        }
        let cold = world.ask(IOT, &format!("_ipp._tcp.{zone}"), Type::PTR);
        assert_eq!((cold.answers().len(), cold.answers()[0].ttl), (3, 1));
        world.run_for(seconds(1));
        assert_eq!(world.ask(IOT, &format!("_ipp._tcp.{zone}"), Type::PTR).answers().len(), 5);
        world.run_for(seconds(3));
        assert_eq!(world.ask(IOT, &format!("_ipp._tcp.{zone}"), Type::PTR).answers()[0].ttl, 10);
    }
}

#[test]
fn a_registered_devices_long_ttl_does_not_hide_a_links_latecomers() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    for ttl in [1, 10] {
        assert_eq!(world.ask(LAN, &format!("_matter._tcp.{ALIAS}"), Type::PTR).answers()[0].ttl, ttl);
        world.run_for(seconds(5));
    }
}

#[test]
fn a_device_in_power_save_is_found_and_stays_listed() {
    let mut world = with_idle_printer(|printer| printer.wakes_every = Some(millis(1536)));
    let browser = world.add_browser(LAN, Stack::Apple, "_ipp._tcp");
    let mut subscriber = Subscriber::new(&mut world, IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    for _ in 0..20 {
        subscriber.keep_alive(&mut world);
        assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).answers().len(), 1);
        world.run_for(seconds(131));
        assert_eq!(subscriber.records(&mut world).len(), 1);
    }
    assert!(world.browsers[browser].given_up.is_empty());
}

#[test]
fn a_device_that_answers_only_the_browse_resolves_and_stays_listed() {
    for lives_long in [false, true] {
        let mut world = with_idle_printer(|printer| {
            printer.answers_only = Some(Type::PTR);
            lives_long.then(|| long_lived(printer));
        });
        let browser = world.add_browser(LAN, Stack::Apple, "_ipp._tcp");
        world.run_for(seconds(200));
        for _ in 0..5 {
            assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).answers().len(), 1);
            world.run_for(seconds(30));
            assert_eq!(world.ask(IOT, &on(LAN, "device-20"), Type::A).addresses(), [LAN.ipv4(20)]);
            assert_eq!(listed(&mut world, "_ipp._tcp"), 1);
            world.run_for(seconds(200));
        }
        assert_eq!(world.browsers[browser].given_up, []);
    }
}

#[test]
fn an_unplugged_device_is_gone_within_twenty_seconds_of_a_resolve() {
    let subtype = "_universal._sub._ipp._tcp";
    let pointer =
        Record::from_target(name(&format!("{subtype}.local")), Type::PTR, 4500, &name("Printer._ipp._tcp.local"));
    // By the place in the device's records, those that live as long as its PTR.
    let cases: [(&[usize], _); 5] = [
        (&[], (PRINTER, Type::SRV)),
        (&[4, 5], (PRINTER, Type::SRV)),
        (&[2], ("device-20", Type::A)),
        (&[2, 4, 5], (PRINTER, Type::SRV)),
        (&[2, 4, 5], ("device-20", Type::AAAA)),
    ];
    for (long_lived, (owner, rtype)) in cases {
        let mut world = with_idle_printer(|printer| {
            long_lived.iter().for_each(|at| printer.records[*at].ttl = 4500);
            printer.records.push(pointer.clone());
        });
        world.responders.clear();
        assert_eq!([listed(&mut world, "_ipp._tcp"), listed(&mut world, subtype)], [1, 1]);
        let took = world.ask(IOT, &on(LAN, owner), rtype).took;
        world.run_for(seconds(20) - took);
        assert_eq!([listed(&mut world, "_ipp._tcp"), listed(&mut world, subtype)], [0, 0], "{long_lived:?} {owner}");
        for (owner, rtype) in [(PRINTER, Type::TXT), (PRINTER, Type::SRV), ("device-20", Type::A)] {
            assert_eq!(world.ask(IOT, &on(LAN, owner), rtype).answers(), [], "{long_lived:?}");
        }
    }
}

#[test]
fn a_subscriber_to_an_unplugged_devices_srv_sees_it_leave_the_browse_too() {
    let mut world = with_idle_printer(|_| {});
    let mut browse = Subscriber::new(&mut world, IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    let resolve = Subscriber::new(&mut world, IOT, &on(LAN, PRINTER), Type::SRV);
    [&browse, &resolve].iter().for_each(|subscriber| subscriber.keep_alive(&mut world));
    world.run_for(seconds(500));
    assert_eq!(browse.records(&mut world).len(), 1);
    world.responders.clear();
    world.run_for(seconds(140));
    assert!(browse.records(&mut world).is_empty());
}

#[test]
fn checking_a_live_devices_old_records_neither_delays_the_answer_nor_drops_them() {
    let mut world = with_idle_printer(long_lived);
    for _ in 0..3 {
        let reply = world.ask(IOT, &on(LAN, PRINTER), Type::SRV);
        assert_eq!((reply.answers().len(), reply.took), (1, millis(0)));
        world.run_for(seconds(30));
    }
    assert_eq!(world.sent_by(0, LAN).count(), 1);
}

fn alias(from: &str, to: &str) -> Record {
    Record::from_target(name(from), Type::CNAME, 120, &name(to))
}

#[test]
fn an_alias_comes_with_its_chain_and_the_address_in_that_order() {
    for (settings, zone, host_zone) in [
        ("", "hub-lan.home.arpa", "hub-lan.home.arpa"),
        ("", ALIAS, ALIAS),
        ("proxy.host-zones = true", "hub-lan.home.arpa", "hub-lan-hosts.home.arpa"),
    ] {
        for (rtype, address) in [(Type::A, LAN.ipv4(20)), (Type::AAAA, LAN.ipv6(20))] {
            let mut world = World::home(settings);
            let mut server = Responder { sends_all: false, ..Responder::service(LAN, 20, PRINTER) };
            server
                .records
                .extend([alias("photos.local", "www.local").with_ttl(5), alias("www.local", "device-20.local")]);
            world.add_responder(server);
            let expected = [
                alias(&format!("photos.{zone}"), &format!("www.{host_zone}")),
                alias(&format!("www.{host_zone}"), &format!("device-20.{host_zone}")),
                Record::from_address(name(&format!("device-20.{host_zone}")), 10, address),
            ];
            assert_eq!(world.ask(IOT, &format!("photos.{zone}"), rtype).answers(), expected);
            assert_eq!(world.ask(IOT, &format!("photos.{zone}"), Type::CNAME).answers(), &expected[..1]);
        }
    }
}

#[test]
fn a_ring_of_aliases_ends() {
    let mut world = World::home("");
    let records = vec![alias("a.local", "b.local"), alias("b.local", "a.local")];
    world.add_responder(Responder::new(LAN, 20, records));
    assert_eq!(world.ask(IOT, &on(LAN, "a"), Type::A).answers().len(), 2);
}

fn android(net: Net, instance: &str) -> Responder {
    let mut device = Responder::service(net, 20, instance);
    let (instance, host) = (device.records[2].name.clone(), name("Android.local"));
    device.records[2] = Record::from_service(instance.clone(), 120, 8009, &host);
    device.records[3] = Record::from_strings(instance, 4500, ["adminurl=http://Android.local/"]).unwrap();
    device.records[4..].iter_mut().for_each(|address| address.name = host.clone());
    device
}

#[test]
fn services_on_hosts_of_one_name_each_lead_to_their_own_device() {
    let mut world = World::with_hub("", &[LAN, IOT, THREAD]);
    let devices = [(LAN, "Phone._googlecast._tcp"), (IOT, "TV._googlecast._tcp")];
    world.responders.extend(devices.map(|(net, instance)| android(net, instance)));
    for place in [LAN, IOT, THREAD] {
        let browse = world.ask_over_tcp(place, &format!("_googlecast._tcp.{ALIAS}"), Type::PTR).message.additionals;
        for (net, instance) in devices {
            let reply = world.ask(place, &format!("{instance}.{ALIAS}"), Type::SRV);
            let host = reply.answers()[0].target().unwrap();
            assert_eq!(world.ask(place, &host.to_string(), Type::A).addresses(), [net.ipv4(20)]);
            let address = Record::from_address(host.clone(), 10, net.ipv4(20));
            assert!(reply.message.additionals.contains(&address) && browse.contains(&address));
            let txt = world.ask(place, &format!("{instance}.{ALIAS}"), Type::TXT);
            assert_eq!(txt.answers()[0].strings().next().unwrap(), format!("adminurl=http://{host}/").as_bytes());
        }
    }
}

#[test]
fn a_links_service_does_not_lead_to_a_registered_host_of_the_same_name() {
    let mut world = World::home("[links.lan]\nadvertise = false");
    world.add_responder(android(LAN, "Phone._googlecast._tcp"));
    let mut subscriber = Subscriber::new(&mut world, IOT, &format!("Phone._googlecast._tcp.{ALIAS}"), Type::SRV);
    world.run_for(seconds(1));
    assert_eq!(subscriber.targets(&mut world), [format!("Android.{ALIAS}")]);
    SrpDevice::new("Android", IOT.ipv6(9)).settled(&mut world, IOT);
    assert_eq!(subscriber.targets(&mut world), [on(LAN, "Android")]);
}

/// A printer whose SRV and addresses name this host.
fn with_host(host: &str) -> World {
    let mut world = World::home("");
    let mut laptop = Responder::service(LAN, 20, PRINTER);
    laptop.records[2] = Record::from_service(laptop.records[2].name.clone(), 120, 631, &name(host));
    laptop.records[4..].iter_mut().for_each(|address| address.name = name(host));
    world.add_responder(laptop);
    world
}

#[test]
fn a_host_that_leaves_out_local_resolves_within_the_links_zone() {
    for host in ["laptop", "laptop.lan", "www.example.org"] {
        let mut world = with_host(host);
        assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).targets(), [on(LAN, host)]);
        assert_eq!(world.ask(IOT, &on(LAN, host), Type::A).addresses(), [LAN.ipv4(20)]);
        assert!(world.send(IOT, &query(host, Type::A)).is_none(), "the name itself is still the upstream's");
    }
}

#[test]
fn a_service_elsewhere_keeps_its_target_and_a_proper_owner_its_name() {
    let mut world = with_host("www.example.org");
    world.responders[0].records.truncate(4);
    assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).targets(), ["www.example.org"]);

    let mut world = with_host("laptop");
    world.multicast(LAN, 21, mdns_response(&[Record::from_address(name("laptop.local"), 120, LAN.ipv4(21))]));
    world.run_for(seconds(2));
    assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).targets(), ["laptop"]);
    world.run_for(seconds(2));
    assert_eq!(world.ask(IOT, &on(LAN, "laptop"), Type::A).addresses(), [LAN.ipv4(21)]);
}

#[test]
fn an_instance_that_leaves_out_local_resolves() {
    let mut world = with_host("laptop");
    let records = &mut world.responders[0].records;
    records[1] = Record::from_target(records[1].name.clone(), Type::PTR, 4500, &name(PRINTER));
    records[2..4].iter_mut().for_each(|record| record.name = name(PRINTER));
    assert_eq!(world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR).targets(), [on(LAN, PRINTER)]);
    assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::SRV).targets(), [on(LAN, "laptop")]);
}

#[test]
fn a_txt_with_wrong_lengths_gives_what_it_meant() {
    let long = format!("path=/{}", "x".repeat(150));
    let cases: [(&[u8], &[&str]); 4] = [
        (b"path=/data", &["path=/data"]),
        (long.as_bytes(), &[&long]),
        (b"\x03a=1\x09b=2", &["a=1", "b=2"]),
        (b"\x03a=1\x09", &["a=1"]),
    ];
    for (data, strings) in cases {
        let mut world = with_host("laptop.local");
        world.responders[0].records[3].data = data.into();
        let reply = world.ask(IOT, &on(LAN, PRINTER), Type::TXT);
        let given: Vec<_> = reply.answers().iter().flat_map(Record::strings).map(String::from_utf8_lossy).collect();
        assert_eq!(given, strings);
    }
}

/// As rust-libp2p answers: from a port of its own, under a new random name each time.
fn libp2p_reply(world: &mut World, browsed: &str, random: &str, peer: &str) {
    let random = Name::from_labels([random]).unwrap();
    let address = |path| Record::from_strings(random.clone(), 360, [format!("dnsaddr={path}/p2p/{peer}")]).unwrap();
    let records = [
        Record::from_target(name(browsed), Type::PTR, 360, &random),
        address("/ip4/10.2.0.20/tcp/4001"),
        address("/ip4/10.2.0.9/tcp/4001/p2p/12D3KooWRelay/p2p-circuit"),
        Record::from_address(name("nas.local"), 360, LAN.ipv4(66)),
    ];
    world.send_mdns(LAN, SocketAddr::new(LAN.ipv4(20), 40123), None, mdns_response(&records));
    world.run_for(seconds(2));
}

#[test]
fn rust_libp2p_peers_are_listed_under_their_peer_ids() {
    let mut world = World::home("");
    for (random, peer) in [("k3j5h2", "12D3KooWOne"), ("x9y8z7", "12D3KooWOne"), ("q1w2e3", "12D3KooWTwo")] {
        libp2p_reply(&mut world, "_p2p._udp.local", random, peer);
    }
    let peers = ["12D3KooWOne", "12D3KooWTwo"].map(|peer| on(LAN, &format!("{peer}._p2p._udp")));
    assert_eq!(world.ask(IOT, &on(LAN, "_p2p._udp"), Type::PTR).targets(), peers);
    assert_eq!(world.ask(IOT, &peers[0], Type::TXT).answers().len(), 2);
    assert_eq!(world.snapshot(0).levels(&[]).cached_records, 6, "nothing else is taken from such a port");

    libp2p_reply(&mut world, "_ipp._tcp.local", "k3j5h2", "12D3KooWThree");
    assert_eq!(world.snapshot(0).levels(&[]).cached_records, 6);
}

#[test]
fn a_libp2p_peer_is_browsed_for_in_whatever_case_it_is_asked_about() {
    let mut world = World::home("");
    world.ask(IOT, &on(LAN, "12D3KooWOne._P2p._uDp"), Type::TXT);
    let mut asked = world.sent_by(0, LAN).flat_map(|packet| packet.message().questions);
    assert!(asked.any(|question| question.rtype == Type::PTR && question.name == name("_p2p._udp.local")));
}
