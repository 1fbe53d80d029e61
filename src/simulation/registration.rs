//! The registrar: what it accepts, holds and serves.

use super::world::*;
use crate::client::update::Service;
use crate::wire::edns::Lease;
use crate::wire::{Header, Opcode, Rcode, Record, Type};

fn granted(reply: &Reply) -> Lease {
    assert_eq!((reply.rcode(), reply.message.header.counts), (Rcode::NOERROR, [0, 0, 0, 1]));
    Lease::find(&reply.message.additionals[0]).unwrap()
}

fn browse(world: &mut World, service: &str) -> Vec<String> {
    let labels = |record: &Record| String::from_utf8(record.target().unwrap().first_label().to_vec()).unwrap();
    let mut instances: Vec<_> = world.ask(LAN, &srp(service), Type::PTR).answers().iter().map(labels).collect();
    instances.sort();
    instances
}

#[test]
fn a_service_is_served_in_both_zones_whichever_was_updated() {
    for updated in [ALIAS, SRP_ZONE] {
        let mut world = World::home("");
        let mut lamp = SrpDevice::lamp();
        lamp.update.zone = name(updated);
        assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
        for zone in [SRP_ZONE, ALIAS] {
            let reply = world.ask(LAN, &format!("_matter._tcp.{zone}"), Type::PTR);
            assert_eq!(reply.targets(), [format!("Desk._matter._tcp.{zone}")]);
            let extras: Vec<_> = reply.message.additionals.iter().map(|record| record.rtype).collect();
            assert_eq!(extras, [Type::SRV, Type::TXT, Type::AAAA, Type::OPT]);
            assert_eq!(world.ask(LAN, &format!("lamp.{zone}"), Type::AAAA).addresses(), [IOT.ipv6(9)]);
            assert_eq!(
                world.ask(LAN, &format!("_services._dns-sd._udp.{zone}"), Type::PTR).targets(),
                [format!("_matter._tcp.{zone}")]
            );
        }
    }
}

#[test]
fn an_srv_answer_has_its_target_in_full_and_the_addresses_along() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let reply = world.ask(LAN, &srp("Desk._matter._tcp"), Type::SRV);
    let target = name(&srp("lamp"));
    assert!(reply.bytes.windows(target.as_wire().len()).any(|window| window == target.as_wire()));
    assert_eq!(reply.message.additionals[0].address(), Some(IOT.ipv6(9)));
}

#[test]
fn a_new_name_is_probed_within_the_first_retry_and_a_renewal_or_change_is_answered_at_once() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    assert!((millis(750)..millis(1100)).contains(&world.exchange(IOT, &lamp.message()).took));
    world.settle();
    assert!(world.exchange(IOT, &lamp.message()).took < millis(10));
    world.run_for(seconds(5));
    assert_eq!(world.packets.len(), 0, "a renewal is no news to the link");

    lamp.update.services[0].txt = vec![b"on=1".to_vec()];
    assert!(world.exchange(IOT, &lamp.message()).took < millis(10));
    world.run_for(seconds(5));
    let sent: Vec<_> = world.published_by(0, LAN).into_iter().map(|record| (record.rtype, record.ttl)).collect();
    assert_eq!(sent, [(Type::TXT, 4500); 2], "only the difference is announced");
    assert!(!world.packets.iter().any(Packet::is_probe));
}

#[test]
fn leases_are_granted_within_bounds_and_in_the_form_asked() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    let cases = [
        ((1, Some(2)), (30, Some(30))),
        ((999_999, Some(9_999_999)), (86400, Some(1_209_600))),
        ((600, None), (600, None)),
        ((0, Some(50)), (0, Some(50))),
    ];
    for ((records, key), expected) in cases {
        lamp.update.lease = Lease { records, key };
        let lease = granted(&world.exchange(IOT, &lamp.message()));
        assert_eq!((lease.records, lease.key), expected);
    }
}

#[test]
fn ttls_are_bounded_do_not_count_down_and_are_one_per_set() {
    let mut world = World::home("[srp]\nmin-ttl = '20s'\nmax-ttl = '10m'");
    for (host, ttl, lease, expected) in [("a", 1, 7200, 20), ("b", 9999, 7200, 600), ("c", 9999, 100, 100)] {
        let mut device = SrpDevice::new(host, IOT.ipv6(9)).offering(&format!("{host}._x._tcp"));
        (device.update.ttl, device.update.lease.records) = (ttl, lease);
        device.settled(&mut world, IOT);
        assert_eq!(world.ask(LAN, &srp(host), Type::AAAA).answers()[0].ttl, expected);
    }
    let ttls: Vec<_> = world.ask(LAN, &srp("_x._tcp"), Type::PTR).answers().iter().map(|record| record.ttl).collect();
    assert_eq!(ttls, [20; 3]);
}

#[test]
fn a_name_stays_with_its_key_until_the_key_lease_ends() {
    let mut world = World::home("");
    let mut owner = SrpDevice::lamp();
    owner.update.lease = Lease { records: 60, key: Some(600) };
    owner.settled(&mut world, IOT);
    let mut same_host = SrpDevice::new("LAMP", IOT.ipv6(10));
    let mut same_instance = SrpDevice::new("other", IOT.ipv6(11)).offering("desk._matter._tcp");
    let mut same_type = SrpDevice::new("third", IOT.ipv6(12)).offering("Floor._matter._tcp");
    assert_eq!(same_type.register(&mut world, IOT), Rcode::NOERROR);

    world.run_for(seconds(100));
    assert_eq!(browse(&mut world, "_matter._tcp"), ["Floor"]);
    assert_eq!(world.ask(LAN, &srp("lamp"), Type::ANY).answers(), []);
    assert_eq!([same_host.register(&mut world, IOT), same_instance.register(&mut world, IOT)], [Rcode::YXDOMAIN; 2]);
    assert!(world.hosts(0).iter().all(|host| host.registration.name != "other"), "all or nothing");
    world.run_for(seconds(500));
    assert_eq!([same_host.register(&mut world, IOT), same_instance.register(&mut world, IOT)], [Rcode::NOERROR; 2]);
}

#[test]
fn a_device_that_lost_its_key_is_explained_and_let_in_by_one_command() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let mut reset = SrpDevice::lamp();
    assert_eq!([reset.register(&mut world, IOT), reset.register(&mut world, IOT)], [Rcode::YXDOMAIN; 2]);

    let [refusal] = world.refusals(0).try_into().unwrap();
    assert_eq!((refusal.name.as_deref(), refusal.rcode.as_deref(), refusal.count), (Some("lamp"), Some("YXDOMAIN"), 2));
    assert_eq!((refusal.source, refusal.reason.as_str()), (IOT.ipv6(100), "the name lamp belongs to another key"));
    assert!((refusal.time - world.wall()).abs() <= 1);
    assert!(refusal.holder.unwrap().starts_with(&format!("host lamp with key {}", world.hosts(0)[0].key_tag)));
    assert!((1_209_590..1_209_600).contains(&(refusal.held_until.unwrap() - world.wall())));
    assert!(refusal.remedy.ends_with("dnssd-hub forget 'lamp'"));

    assert!(!world.edit(0, |hub, now| hub.forget(&name("nobody"), now)));
    assert!(world.edit(0, |hub, now| hub.forget(&name("lamp"), now)));
    assert_eq!(reset.register(&mut world, IOT), Rcode::NOERROR);
}

#[test]
fn the_refusal_log_is_bounded_and_a_noisy_source_does_not_hide_a_quiet_one() {
    let mut world = World::home("");
    let mut refused = |place: Place, host: &str| {
        let mut message = SrpDevice::new(host, IOT.ipv6(9)).message();
        *message.last_mut().unwrap() ^= 1;
        assert_eq!(world.exchange(place, &message).rcode(), Rcode::REFUSED);
    };
    refused(LAN.into(), "quiet");
    (0..300).for_each(|number| refused(IOT.into(), &format!("noisy-{number}")));
    let refusals = world.refusals(0);
    assert_eq!(
        (refusals.len(), refusals[0].name.as_deref(), refusals[127].name.as_deref()),
        (128, Some("noisy-299"), Some("quiet"))
    );
}

#[test]
fn removing_a_host_takes_its_services_and_frees_the_names_only_with_a_zero_key_lease() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    lamp.update.services.clear();
    lamp.update.addresses.clear();
    assert_eq!(lamp.remove(&mut world, IOT), Rcode::NOERROR);
    assert!(browse(&mut world, "_matter._tcp").is_empty());
    assert!(world.goodbyes_by(0, LAN).contains(&"Desk._matter._tcp.local SRV".to_owned()));
    let mut other = SrpDevice::new("other", IOT.ipv6(10)).offering("Desk._matter._tcp");
    assert_eq!(other.register(&mut world, IOT), Rcode::YXDOMAIN);

    lamp.update.lease = Lease { records: 0, key: Some(0) };
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    assert_eq!(other.register(&mut world, IOT), Rcode::NOERROR);
}

#[test]
fn one_update_swaps_an_instance_and_says_goodbye_for_its_subtypes() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::new("lamp", IOT.ipv6(9)).offering("X._matterc._udp");
    lamp.update.services[0].subtypes = vec![b"_L1".to_vec(), b"_CM".to_vec()];
    let mut lamp = lamp.settled(&mut world, IOT);
    lamp.update.removals = vec![name("X._matterc._udp")];
    lamp.update.services =
        vec![Service { subtypes: vec![b"_L2".to_vec()], ..Service::new(name("Y._matterc._udp"), 1) }];

    let pending = world.send(IOT, &lamp.message()).unwrap();
    world.run_for(millis(500));
    assert_eq!(browse(&mut world, "_matterc._udp"), ["X"], "nothing changes until all can");
    assert_eq!(world.await_reply(pending).rcode(), Rcode::NOERROR);
    assert_eq!(browse(&mut world, "_matterc._udp"), ["Y"]);
    assert_eq!(browse(&mut world, "_L2._sub._matterc._udp"), ["Y"]);
    assert!(browse(&mut world, "_L1._sub._matterc._udp").is_empty());
    let goodbyes = world.goodbyes_by(0, LAN);
    for owner in ["_L1._sub._matterc._udp", "_CM._sub._matterc._udp", "_matterc._udp"] {
        assert!(goodbyes.contains(&format!("{owner}.local PTR")), "{goodbyes:?}");
    }
    assert!(!goodbyes.contains(&"_services._dns-sd._udp.local PTR".to_owned()), "the type never left");
}

#[test]
fn a_service_on_a_shorter_lease_expires_alone_with_a_goodbye_and_a_push() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::new("lamp", IOT.ipv6(9)).offering("Short._x._tcp");
    lamp.update.lease.records = 60;
    let mut lamp = lamp.settled(&mut world, IOT);
    lamp.update.services = vec![Service::new(name("Long._x._tcp"), 1)];
    lamp.update.lease.records = 7200;
    lamp.settled(&mut world, IOT);
    let mut subscriber = Subscriber::new(&mut world, LAN, &srp("_x._tcp"), Type::PTR);

    world.run_for(seconds(45));
    assert_eq!(subscriber.records(&mut world).len(), 2);
    world.run_for(seconds(5));
    assert_eq!(subscriber.targets(&mut world), [srp("Long._x._tcp")]);
    assert_eq!(browse(&mut world, "_x._tcp"), ["Long"]);
    let goodbyes = world.goodbyes_by(0, LAN);
    assert!(goodbyes.contains(&"Short._x._tcp.local SRV".to_owned()));
    assert!(
        goodbyes.iter().all(|goodbye| goodbye.starts_with("Short") || goodbye == "_x._tcp.local PTR"),
        "{goodbyes:?}"
    );
}

#[test]
fn quick_updates_and_a_retransmission_are_each_answered_and_the_last_wins() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    let first = lamp.message();
    lamp.update.addresses = vec![IOT.ipv6(10)];
    let second = lamp.message();
    let socket = world.send_from_port(IOT, 5000, &first).unwrap();
    for message in [&second, &first] {
        world.run_for(millis(100));
        world.send_from_port(IOT, 5000, message);
    }
    world.run_for(seconds(2));
    let replies: Vec<_> = world
        .replies(socket)
        .iter()
        .map(|reply| Header::parse(reply).unwrap())
        .map(|header| (header.id, header.flags.rcode()))
        .collect();
    assert_eq!(replies, [(1, Rcode::NOERROR), (1, Rcode::NOERROR), (2, Rcode::NOERROR)]);
    assert_eq!(world.ask(LAN, &srp("lamp"), Type::AAAA).addresses(), [IOT.ipv6(10)]);
}

#[test]
fn of_two_keys_that_ask_for_one_name_together_the_first_gets_it() {
    let mut world = World::home("");
    let first = world.send(IOT, &SrpDevice::lamp().message()).unwrap();
    let second =
        world.send(IOT, &SrpDevice::new("other", IOT.ipv6(10)).offering("Desk._matter._tcp").message()).unwrap();
    assert_eq!(
        [world.await_reply(first).rcode(), world.await_reply(second).rcode()],
        [Rcode::NOERROR, Rcode::YXDOMAIN]
    );
}

#[test]
fn a_renamed_host_takes_its_service_along_also_across_a_restart() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    lamp.update.host = name("lantern");
    lamp.settled(&mut world, IOT);
    world.kill(0);
    world.start(0, true);
    assert_eq!(world.ask(LAN, &srp("Desk._matter._tcp"), Type::SRV).targets(), [srp("lantern")]);
    assert_eq!(world.hosts(0).iter().map(|host| host.services.len()).collect::<Vec<_>>(), [0, 1]);
}

#[test]
fn past_a_hosts_limit_the_oldest_held_name_goes_but_never_a_live_one() {
    let mut world = World::home("[limits]\nservices-per-host = 3");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    for pairing in 0..5 {
        lamp.update.removals =
            lamp.update.services.iter().filter(|_| pairing > 0).map(|service| service.instance.clone()).collect();
        lamp.update.services = vec![Service::new(name(&format!("P{pairing}._matterc._udp")), 1)];
        assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    }
    let names: Vec<_> = world.hosts(0)[0].services.iter().map(|service| service.name.clone()).collect();
    assert_eq!(names, ["Desk._matter._tcp", "P3._matterc._udp", "P4._matterc._udp"]);
    let mut greedy = lamp.offering("A._x._tcp").offering("B._x._tcp");
    assert_eq!(greedy.register(&mut world, IOT), Rcode::REFUSED);
}

#[test]
fn a_source_that_fills_its_share_of_the_registry_leaves_room_for_others_and_can_still_renew() {
    let mut world = World::with_hub("limits.registered-bytes = 8000", &[THREAD]);
    let mut devices: Vec<_> = (0..20).map(|number| SrpDevice::new(&format!("h{number}"), THREAD.ipv6(9))).collect();
    let rcodes: Vec<_> = devices.iter_mut().map(|device| device.register(&mut world, THREAD)).collect();
    assert_eq!((rcodes[5], rcodes[19]), (Rcode::NOERROR, Rcode::SERVFAIL));
    assert_eq!(devices[19].register(&mut world, Place { source: THREAD.ipv6(7), ..THREAD.into() }), Rcode::NOERROR);
    assert_eq!(devices[0].register(&mut world, THREAD), Rcode::NOERROR);
}

#[test]
fn with_no_lan_an_update_is_accepted_and_advertised_when_the_link_returns() {
    let mut world = World::with_hub("", &[THREAD]);
    let reply = world.exchange(THREAD, &SrpDevice::new("lamp", THREAD.ipv6(9)).message());
    assert!(reply.rcode() == Rcode::NOERROR && reply.took < millis(10));
    assert_eq!(world.ask(THREAD, &format!("lamp.{ALIAS}"), Type::AAAA).addresses(), [THREAD.ipv6(9)]);
    world.rewire(0, |ports| ports.push((LAN, LAN.interface(1))));
    world.run_for(seconds(2));
    assert!(world.published_by(0, LAN).iter().any(|record| record.address() == Some(THREAD.ipv6(9))));
    assert_eq!(world.sent_by(0, THREAD).count(), 0);
}

#[test]
fn an_update_is_answered_if_the_link_goes_while_it_is_probed() {
    let mut world = World::with_hub("", &[LAN, THREAD]);
    let pending = world.send(THREAD, &SrpDevice::lamp().message()).unwrap();
    world.run_for(millis(300));
    world.rewire(0, |ports| drop(ports.remove(0)));
    assert_eq!(world.await_reply(pending).rcode(), Rcode::NOERROR);
}

#[test]
fn link_local_and_mesh_local_addresses_stay_on_their_own_link() {
    let mut world = World::with_hub("", &[LAN, IOT, THREAD]);
    world.rewire(0, |ports| ports[2].1.addresses.push("fd00:db8::ff:fe00:400/64".parse().unwrap()));
    let (link_local, mesh_local) = ("fe80::9".parse().unwrap(), "fd00:db8::9".parse().unwrap());
    let mut sensor = SrpDevice::new("sensor", link_local);
    sensor.update.addresses.extend([mesh_local, THREAD.ipv6(9)]);
    sensor.settled(&mut world, THREAD);
    let mut lamp = SrpDevice::lamp();
    lamp.update.addresses.push(link_local);
    lamp.settled(&mut world, IOT);

    let mut advertised =
        |net, host| world.resolve(net, host, Type::AAAA).iter().filter_map(Record::address).collect::<Vec<_>>();
    assert_eq!(advertised(LAN, "sensor.local"), [THREAD.ipv6(9)]);
    assert_eq!(advertised(LAN, "lamp.local"), [IOT.ipv6(9)]);
    assert_eq!(advertised(IOT, "lamp.local"), [IOT.ipv6(9), link_local]);
    assert_eq!(world.ask(LAN, &srp("sensor"), Type::AAAA).addresses(), [THREAD.ipv6(9)]);
    assert_eq!(world.ask(THREAD, &srp("sensor"), Type::AAAA).addresses(), [THREAD.ipv6(9), link_local, mesh_local]);
}

#[test]
fn a_replayed_older_update_changes_nothing() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    lamp.set_clock(world.wall());
    let old = lamp.message();
    assert_eq!(world.exchange(IOT, &old).rcode(), Rcode::NOERROR);
    world.run_for(seconds(10));
    lamp.set_clock(world.wall());
    lamp.update.addresses = vec![IOT.ipv6(10)];
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    assert_eq!(world.exchange(LAN, &old).rcode(), Rcode::REFUSED);
    assert_eq!(world.ask(LAN, &srp("lamp"), Type::AAAA).addresses(), [IOT.ipv6(10)]);

    lamp.update.lease = Lease { records: 0, key: Some(0) };
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    assert_eq!(world.exchange(LAN, &old).rcode(), Rcode::REFUSED);
    world.run_for(seconds(7200));
    assert_eq!(world.exchange(LAN, &old).rcode(), Rcode::REFUSED);
}

#[test]
fn a_burst_of_new_hosts_shares_packets_and_commits() {
    let mut world = World::with_hub("", &[LAN, THREAD]);
    let writes = world.nodes[0].writes;
    let device = |number| {
        SrpDevice::new(&format!("h{number}"), THREAD.ipv6(number)).offering(&format!("i{number}._matter._tcp"))
    };
    let pending: Vec<_> = (0..300).map(|number| world.send(THREAD, &device(number).message()).unwrap()).collect();
    world.run_for(millis(1100));
    assert!(pending.into_iter().all(|socket| world.replies(socket).len() == 1));
    assert!(world.nodes[0].writes - writes <= 4);
    world.run_for(seconds(3));
    let sizes: Vec<_> = world.sent_by(0, LAN).map(|packet| packet.bytes.len()).collect();
    assert!(sizes.iter().all(|size| *size <= 1452));
    assert!(sizes.iter().sum::<usize>() / sizes.len() > 1200, "{sizes:?}");
}

#[test]
fn what_a_flood_brings_does_not_pile_up_while_nobody_takes_it() {
    let mut world = World::home("");
    let unreadable = Header { id: 1, flags: Opcode::UPDATE.into(), counts: [1, 0, 0, 0] }.to_bytes();
    for _ in 0..20_000 {
        world.send_from_port(LAN, 4000, &unreadable);
    }
    assert_eq!(world.edit(0, |hub, _| std::iter::from_fn(|| hub.poll_output()).count()), 16_384);
    assert_eq!(world.refusals(0)[0].count, 20_000);
    assert_eq!(SrpDevice::lamp().register(&mut world, LAN), Rcode::NOERROR);
}

#[test]
fn hosts_that_grow_at_the_same_time_share_the_registrys_room() {
    let mut world = World::home("limits.registered-bytes = 24000");
    let mut devices = ["a", "b", "c"].map(|host| SrpDevice::new(host, LAN.ipv6(9)).settled(&mut world, LAN));
    // Each then counts as about 7,000 bytes, of the source's 18,000, and waits for its new name's probes.
    let pending = devices.each_mut().map(|device| {
        let instance = name("_ipp._tcp").child(device.update.host.first_label()).unwrap();
        device.update.services.push(Service { txt: vec![vec![b'x'; 250]; 13], ..Service::new(instance, 1) });
        world.send(LAN, &device.message()).unwrap()
    });
    let rcodes = pending.map(|socket| world.await_reply(socket).rcode());
    assert_eq!(rcodes, [Rcode::NOERROR, Rcode::NOERROR, Rcode::SERVFAIL]);
}
