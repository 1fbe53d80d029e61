//! Things that a client beside a device learns, and that a client across a share must learn too.

use super::*;
use crate::wire::Name;

const P2P: &str = "_p2p._udp.local";
const BOTH_WAYS: &str = "share = { from = ['iot', 'lan'], to = ['iot', 'lan'], services = '*' }";

/// One hub, or two with the same settings.
fn hubs(count: usize, settings: &str, devices: impl IntoIterator<Item = Responder>) -> World {
    let mut world = home(settings, devices);
    for number in 1..count {
        world.add_hub(&format!("other{number}"), settings, &[LAN, IOT]);
        world.settle();
    }
    world
}

/// All that the hubs have said on a link.
fn said_on(world: &World, net: Net) -> Vec<Record> {
    let packets = world.packets.iter().filter(|packet| packet.hub.is_some() && packet.net == net);
    packets.flat_map(Packet::published).collect()
}

/// As Kubo does, it gives loopback addresses for its host, and its real ones only in the TXT record.
fn kubo(net: Net, host: u16, named: std::net::IpAddr) -> Responder {
    let mut node = Responder::service(net, host, &format!("node{host}._p2p._udp"));
    let (instance, host_name) = (node.records[2].name.clone(), node.records[4].name.clone());
    let addresses = ["127.0.0.1".to_owned(), named.to_string()];
    let strings = addresses.map(|address| format!("dnsaddr=/ip4/{address}/tcp/4001/p2p/12D3KooW{host}"));
    node.records[3] = Record::from_strings(instance, 3200, strings).unwrap();
    node.records[4] = Record::from_address(host_name.clone(), 120, "127.0.0.1".parse().unwrap());
    node.records[5] = Record::from_address(host_name, 120, "::1".parse().unwrap());
    node
}

#[test]
fn a_node_that_gives_only_loopback_addresses_gets_the_source_that_its_txt_names() {
    for count in [1, 2] {
        let mut world = hubs(count, BOTH_WAYS, [kubo(IOT, 20, IOT.ipv4(20)), kubo(LAN, 21, LAN.ipv4(21))]);
        for (client, net, host) in [(LAN, IOT, 20), (IOT, LAN, 21)] {
            world.run_for(seconds(200));
            // Its packets also come from a link-local address, which the TXT does not name.
            let again = mdns_response(&kubo(net, host, net.ipv4(host)).records);
            world.send_mdns(net, SocketAddr::new("fe80::20".parse().unwrap(), PORT), None, again);
            let replies = world.replies_to(client, PORT, mdns_query(&[(P2P, Type::PTR)], &[]), 2000);
            let own = replies.iter().filter(|record| record.name == name(&format!("device-{host}.local")));
            assert_eq!(own.filter_map(Record::address).collect::<Set<_>>(), Set::from_iter([net.ipv4(host)]));
            let instance = on(net, &format!("node{host}._p2p._udp"));
            assert_eq!(world.ask(client, &on(net, "_p2p._udp"), Type::PTR).targets(), std::slice::from_ref(&instance));
            let mut subscriber = Subscriber::new(&mut world, client, &instance, Type::SRV);
            assert_eq!(subscriber.records(&mut world).len(), 1);
            world.disconnect(subscriber.stream);
        }
        world.assert_falls_silent();
        world.responders.clear();
        assert!(world.browse(LAN, P2P).is_empty() && world.browse(IOT, P2P).is_empty(), "no hub keeps it alive");
    }
}

#[test]
fn a_source_that_the_txt_does_not_name_is_not_taken_for_the_nodes_address() {
    // The second only begins as the source, 10.3.0.20, does.
    for named in [IOT.ipv4(99), IOT.ipv4(200)] {
        let mut world = home(BOTH_WAYS, [kubo(IOT, 20, named)]);
        assert!(world.browse(LAN, P2P).is_empty());
        assert_eq!(
            world.withheld(),
            ["node20._p2p._udp: it gives only loopback addresses, which mean nothing to others"]
        );
    }
}

#[test]
fn a_libp2p_peers_srv_never_goes_without_its_txt() {
    let mut world = home(BOTH_WAYS, [kubo(IOT, 20, IOT.ipv4(20))]);
    let replies = world.replies_to(LAN, PORT, mdns_query(&[("node20._p2p._udp.local", Type::SRV)], &[]), 200);
    assert!(replies.iter().any(|record| record.rtype == Type::TXT));
}

#[test]
fn a_device_that_wakes_and_probes_is_announced_although_nothing_has_changed() {
    for sleep in [3, 33, 5000] {
        let mut world = with_printer();
        world.run_for(seconds(sleep));
        world.boot(0);
        assert_eq!(described(world.published_by(0, LAN)), described(printer().records), "after {sleep} s");
        world.run_for(seconds(5));
        let pointers = world.published_by(0, LAN).into_iter().filter(|record| *record == printer().records[1]);
        assert_eq!(pointers.count(), 2);
        world.assert_falls_silent();
    }
}

#[test]
fn a_registered_device_that_boots_is_announced_and_one_that_renews_is_not() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    let lease = u64::from(lamp.update.lease.records);
    let announced = |world: &World| world.published_by(0, LAN).iter().any(|record| record.rtype == Type::PTR);
    for (pause, is_boot) in [(lease - 120, false), (33, true), (lease * 3 / 4, false), (lease / 5, true)] {
        world.run_for(seconds(pause));
        world.packets.clear();
        lamp.register(&mut world, IOT);
        world.run_for(seconds(3));
        assert_eq!(announced(&world), is_boot, "after {pause} s");
    }
}

fn android(net: Net, host: u16, instance: &str) -> Responder {
    let mut device = Responder::service(net, host, instance);
    let android = name("Android.local");
    device.records[2] = Record::from_service(device.records[2].name.clone(), 120, 8009, &android);
    device.records[4..].iter_mut().for_each(|address| address.name = android.clone());
    device
}

/// The host that a client on a link is given for an instance, and that host's IPv4 addresses.
fn follow(world: &mut World, net: Net, instance: &str) -> (Name, Vec<std::net::IpAddr>) {
    let [service] = &world.resolve(net, instance, Type::SRV)[..] else { panic!("{instance} has not just one SRV") };
    let host = service.target().unwrap();
    let addresses = world.resolve(net, &host.to_string(), Type::A);
    (host, addresses.iter().filter_map(Record::address).collect())
}

#[test]
fn a_phone_that_takes_the_tvs_host_name_keeps_it_and_the_tvs_services_stay() {
    const TV: &str = "TV._googlecast._tcp.local";
    for count in [1, 2] {
        let mut world = hubs(count, BOTH_WAYS, [android(IOT, 20, "TV._googlecast._tcp")]);
        let browser = world.add_browser(LAN, Stack::Apple, "_googlecast._tcp");
        world.run_for(seconds(100));
        world.packets.clear();
        let phone = world.add_responder(android(LAN, 30, "Phone._adb._tcp"));
        world.boot(phone);
        world.run_for(seconds(10));
        for pause in [0, 40, 5000] {
            world.run_for(seconds(pause));
            world.browse(LAN, "_googlecast._tcp.local");
            world.browse(IOT, "_adb._tcp.local");
            for (net, instance, address) in [(LAN, TV, IOT.ipv4(20)), (IOT, "Phone._adb._tcp.local", LAN.ipv4(30))] {
                let (host, addresses) = follow(&mut world, net, instance);
                assert!(host != name("Android.local") && addresses == [address], "{host} {addresses:?}");
            }
        }
        let over_the_phone = said_on(&world, LAN).into_iter().find(|it| it.name == name("Android.local") && it.ttl > 0);
        assert_eq!(over_the_phone, None);

        world.retire(phone);
        world.run_for(seconds(5));
        assert_eq!(follow(&mut world, LAN, TV), (name("Android.local"), vec![IOT.ipv4(20)]));
        assert!(world.browsers[browser].removals.is_empty() && world.browsers[browser].instances().len() == 1);
        world.browsers.clear();
        world.assert_falls_silent();
    }
}

#[test]
fn devices_of_two_shared_links_with_one_host_name_are_both_offered() {
    let settings = "share = { from = ['iot', 'guest'], to = 'lan', services = 'cast' }";
    let mut world =
        home(settings, [android(IOT, 20, "TV._googlecast._tcp"), android(GUEST, 21, "Box._googlecast._tcp")]);
    world.settle();
    assert_eq!(follow(&mut world, LAN, "TV._googlecast._tcp.local").1, [IOT.ipv4(20)]);
    assert_eq!(follow(&mut world, LAN, "Box._googlecast._tcp.local").1, [GUEST.ipv4(21)]);
}

#[test]
fn a_local_owner_that_is_rate_limited_or_asleep_is_never_spoken_over() {
    let local = Responder::service(LAN, 30, "Office._ipp._tcp");
    let limited = Responder { rate_limited_until: Some(crate::base::Time::default() + seconds(1)), ..local.clone() };
    let owners = [
        limited.clone(),
        Responder { ignores_unicast_bit: true, ..limited },
        Responder { wakes_every: Some(seconds(2)), ..local.clone() },
    ];
    for owner in owners {
        for arrives_after in [0, 10, 5000] {
            let mut world = World::new(1);
            world.add_responder(owner.clone());
            world.add_hub("hub", &sharing("['print']"), &[LAN, IOT]);
            world.run_for(seconds(arrives_after) + millis(10));
            let shared = world.add_responder(printer());
            world.announce(shared);
            for _ in 0..3 {
                world.run_for(seconds(40));
                world.browse(LAN, IPP);
            }
            let spoken = said_on(&world, LAN).into_iter().find(|record| record.name == name(OFFICE));
            assert_eq!(spoken, None, "after {arrives_after} s, {owner:?}");
        }
    }

    // This one sleeps for longer than any new name is asked for, but the hub has heard it before.
    let mut world = home(&sharing("['print']"), [printer()]);
    world.arrive(Responder { wakes_every: Some(seconds(9)), ..local });
    for _ in 0..10 {
        world.run_for(seconds(131));
        assert!(world.browse(LAN, IPP).is_empty());
    }
    assert!(said_on(&world, LAN).iter().all(|record| record.name != name(OFFICE)));
}

#[test]
fn a_change_that_comes_with_the_whole_service_crosses_with_the_whole_service() {
    let changes = [
        (3, Record::from_strings(name(OFFICE), 4500, ["paper=out"]).unwrap()),
        (2, Record::from_service(name(OFFICE), 120, 8631, &name(HOST))),
        (4, Record::from_address(name(HOST), 120, IOT.ipv4(77))),
    ];
    for (at, change) in changes {
        let mut world = with_printer();
        world.responders[0].records[at] = change.clone();
        world.announce(0);
        world.run_for(millis(100));
        let first = world.sent_by(0, LAN).next().unwrap().published();
        assert!(world.responders[0].records[1..].iter().all(|record| first.contains(record)), "{change:?}: {first:?}");
    }
}

fn box_with_alias() -> Responder {
    let address = Record::from_address(name("box.local"), 120, IOT.ipv4(20));
    let alias = Record::from_target(name("photos.local"), Type::CNAME, 120, &name("box.local"));
    Responder { sends_all: false, ..Responder::new(IOT, 20, vec![address, alias]) }
}

#[test]
fn an_alias_crosses_with_the_host_that_it_leads_to() {
    for hosts in ["['photos', 'box']", "['*']", "['pho*', 'b?x.local']"] {
        let mut world = home(&format!("share = {{ from = 'iot', to = 'lan', hosts = {hosts} }}"), [box_with_alias()]);
        for pause in [0, 5000] {
            world.run_for(seconds(pause));
            let replies = world.replies_to(LAN, PORT, mdns_query(&[("photos.local", Type::A)], &[]), 2000);
            assert!(box_with_alias().records.iter().all(|record| replies.contains(record)), "{hosts}: {replies:?}");
        }
        world.assert_falls_silent();
    }
}

#[test]
fn an_alias_does_not_take_an_unshared_host_along() {
    let mut world = home("share = { from = 'iot', to = 'lan', hosts = ['photos'] }", [box_with_alias()]);
    world.announce(0);
    assert_eq!(world.replies_to(LAN, PORT, mdns_query(&[("photos.local", Type::A)], &[]), 2000), []);
    assert_eq!(world.withheld(), ["photos: it is an alias of box, which is not shared"]);
}

#[test]
fn a_pattern_in_hosts_shares_hosts_without_services_but_none_that_except_names() {
    let host = |label: &str, number| {
        Responder::new(IOT, number, vec![Record::from_address(name(&format!("{label}.local")), 120, IOT.ipv4(number))])
    };
    let settings = "share = { from = 'iot', to = 'lan', hosts = '*', except = '*camera*' }";
    let mut world = home(settings, [host("nas", 20), host("door-camera", 21)]);
    for (label, count) in [("nas", 1), ("door-camera", 0)] {
        let asked = format!("{label}.local");
        let replies = world.replies_to(LAN, PORT, mdns_query(&[(&asked, Type::A)], &[]), 4000);
        assert_eq!(described(replies).len(), count, "{label}");
    }
}

#[test]
fn when_one_of_two_hubs_withdraws_its_shares_the_other_announces_them_again() {
    for idle in [0, 100] {
        let devices = (0..60).map(|number| Responder::service(IOT, 20 + number, &format!("p{number}._ipp._tcp")));
        let mut world = hubs(2, &format!("withdraw-on-exit = true\n{}", sharing("['print']")), devices);
        let browser = world.add_browser(LAN, Stack::Apple, "_ipp._tcp");
        world.run_for(seconds(2 + idle));
        world.stop(0);
        world.run_for(seconds(5));
        assert!(world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
        assert_eq!((world.browsers[browser].instances().len(), world.browsers[browser].removals.len()), (60, 0));
    }
}

#[test]
fn a_hub_that_missed_a_devices_goodbye_does_not_undo_the_other_hubs() {
    let mut world = hubs(2, &sharing("['print']"), [printer()]);
    let goodbyes: Vec<Record> = printer().records[1..].iter().map(|record| record.with_ttl(0)).collect();
    world.responders.clear();
    world.multicast(LAN, 9, mdns_response(&goodbyes));
    world.run_for(seconds(20));
    assert!(said_on(&world, LAN).iter().all(|record| record.ttl == 0));
}

#[test]
fn a_device_that_shows_itself_by_its_address_just_before_its_check_ends_stays() {
    for returns_after in (12_000..15_000).step_by(250) {
        let mut world = with_printer();
        let device = world.responders.remove(0);
        world.run_for(seconds(40));
        world.replies_to(LAN, PORT, mdns_query(&[(OFFICE, Type::SRV)], &[]), returns_after - 300);
        world.multicast(IOT, 20, mdns_response(&device.records[4..]));
        world.add_responder(Responder { sends_all: false, ..device });
        world.run_for(seconds(30));
        assert_eq!(world.goodbyes_by(0, LAN), [""; 0], "after {returns_after} ms");
        assert_eq!(world.browse(LAN, IPP), ["Office"]);
    }
}

#[test]
fn a_dozing_device_that_takes_a_new_host_name_gets_no_goodbye_while_its_address_is_asked_for() {
    let mut world = with_printer();
    let renamed = name("renamed.local");
    let device = &mut world.responders[0];
    device.records[2] = Record::from_service(name(OFFICE), 120, 631, &renamed);
    device.records[4..].iter_mut().for_each(|address| address.name = renamed.clone());
    device.delay = millis(1500);
    world.multicast(IOT, 20, mdns_response(&world.responders[0].records[2..3]));
    world.run_for(seconds(5));
    assert!(!world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
    assert_eq!(follow(&mut world, LAN, OFFICE), (renamed, vec![IOT.ipv4(20)]));
}

#[test]
fn a_service_whose_pointer_has_expired_is_announced_with_it_when_it_comes_to_be_shared() {
    let mut device = Responder { sends_all: false, ..printer() };
    device.records[1].ttl = 120;
    let mut world = home(&(sharing("['print']") + "except = 'Office'"), [device]);
    world.run_for(seconds(1000));
    world.reload(0, &sharing("['print']"));
    world.run_for(seconds(3));
    assert!(world.published_by(0, LAN).contains(&printer().records[1]));
}

#[test]
fn another_hub_that_knows_one_more_address_of_a_device_is_not_taken_for_its_owner() {
    let mut world = with_printer();
    let mut addresses = printer().records.split_off(4);
    addresses.push(Record::from_address(name(HOST), 120, "2001:db8::20".parse().unwrap()));
    world.multicast(LAN, 9, mdns_response(&addresses));
    world.run_for(seconds(3));
    assert_eq!(said_on(&world, LAN), []);
}

#[test]
fn a_substitute_name_stays_fresh_after_its_hosts_lowest_address_has_gone_and_come_back() {
    let tv = android(IOT, 20, "TV._googlecast._tcp");
    let mut world = home(&sharing("['cast']"), [tv.clone(), android(LAN, 30, "Phone._googlecast._tcp")]);
    world.multicast(IOT, 20, mdns_response(&[tv.records[4].with_ttl(0)]));
    world.run_for(millis(100));
    world.announce(0);
    for _ in 0..3 {
        world.run_for(seconds(40));
        assert_eq!(world.browse(LAN, "_googlecast._tcp.local"), ["TV"]);
    }
}
