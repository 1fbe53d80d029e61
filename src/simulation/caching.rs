//! The mDNS querier and cache, seen from the link and through a subscription (RFC 6762 §5, §7, §10).

use std::net::SocketAddr;

use super::world::*;
use crate::base::Time;
use crate::wire::{Class, Flags, Record, Type, dso};

fn address(host: u16, ttl: u32) -> Record {
    Record::from_address(name("nas.local"), ttl, LAN.ipv4(host))
}

fn watch_nas(world: &mut World) -> Subscriber {
    Subscriber::new(world, IOT, &on(LAN, "nas"), Type::A)
}

fn addresses(subscriber: &mut Subscriber, world: &mut World) -> Vec<std::net::IpAddr> {
    let mut addresses: Vec<_> = subscriber.records(world).iter().filter_map(Record::address).collect();
    addresses.sort();
    addresses
}

/// Whole seconds from `start` to each of the hub's packets.
fn asked_at(world: &World, start: Time) -> Vec<u64> {
    world.sent_by(0, LAN).map(|packet| packet.time.since(start).as_secs()).collect()
}

#[test]
fn an_unanswered_question_is_repeated_at_doubling_gaps_up_to_an_hour() {
    let mut world = World::home("");
    let (start, subscriber) = (world.now, watch_nas(&mut world));
    for _ in 0..4 {
        subscriber.keep_alive(&mut world);
        world.run_for(seconds(3000));
    }
    assert_eq!(asked_at(&world, start), [0, 1, 3, 7, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095, 7695, 11295]);
    let first = world.packets[0].message();
    assert_eq!((first.header.id, first.header.flags, first.questions[0].class), (0, Flags::NONE, Class::IN));
}

#[test]
fn a_unique_answer_ends_the_series_and_is_refreshed_before_it_expires() {
    let mut world = World::home("");
    let mut subscriber = watch_nas(&mut world);
    world.run_for(millis(10));
    world.packets.clear();
    let start = world.now;
    world.multicast(LAN, 20, mdns_response(&[address(20, 1000)]));
    world.run_for(seconds(999));
    assert_eq!(addresses(&mut subscriber, &mut world), [LAN.ipv4(20)]);
    let asked = asked_at(&world, start);
    assert!(
        asked.len() == 4 && asked.iter().zip([800, 850, 900, 950]).all(|(at, point)| (point..=point + 20).contains(at)),
        "{asked:?}"
    );
    world.run_for(seconds(2));
    assert!(subscriber.records(&mut world).is_empty());
}

#[test]
fn asking_goes_on_for_twenty_seconds_after_a_plain_query_and_stops_with_the_last_subscriber() {
    let mut world = World::home("");
    let start = world.now;
    world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    world.run_for(seconds(600));
    assert_eq!(asked_at(&world, start), [0, 1, 3, 7, 15]);

    let (first, second) = (watch_nas(&mut world), watch_nas(&mut world));
    world.disconnect(first.stream);
    world.packets.clear();
    world.run_for(seconds(10));
    assert!(!world.packets.is_empty());
    world.write(second.stream, &dso::request(0, dso::UNSUBSCRIBE, &[0, 1]));
    world.packets.clear();
    world.run_for(seconds(600));
    assert!(world.packets.is_empty());
}

#[test]
fn known_answers_are_listed_while_fresh_and_overflow_into_further_packets() {
    let mut world = World::home("");
    let pointer = |number| {
        Record::from_target(
            name("_ipp._tcp.local"),
            Type::PTR,
            if number == 0 { 10 } else { 4500 },
            &name(&format!("printer number {number}._ipp._tcp.local")),
        )
    };
    world.multicast(LAN, 20, mdns_response(&(0..100).map(pointer).collect::<Vec<_>>()));
    world.run_for(seconds(6));
    let reply = world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert!(reply.took > millis(600), "responders wait 500 ms for the rest of such a query");

    let sent: Vec<_> = world.sent_by(0, LAN).map(Packet::message).collect();
    let shape: Vec<_> =
        sent.iter().map(|message| (message.questions.len(), message.header.flags.has(Flags::TRUNCATED))).collect();
    assert_eq!(shape, [(1, true), (0, true), (0, false)]);
    let known: Vec<_> = sent.into_iter().flat_map(|message| message.answers).collect();
    assert_eq!(known, (1..100).map(pointer).collect::<Vec<_>>());
    assert!(known.iter().all(|record| record.ttl == 4495));
}

#[test]
fn a_neighbours_question_counts_as_ours_unless_it_knows_more() {
    for (known, expected) in [(vec![], vec![0, 1, 3]), (vec![address(9, 120)], vec![0, 1, 3, 7])] {
        let mut world = World::home("");
        let start = world.now;
        let mut subscriber = watch_nas(&mut world);
        world.run_for(millis(6500));
        world.multicast(LAN, 20, mdns_query(&[("nas.local", Type::A)], &known));
        world.run_for(seconds(2));
        assert_eq!(asked_at(&world, start), expected);
        assert!(subscriber.records(&mut world).is_empty(), "a known answer is not to be cached");
    }
}

#[test]
fn a_goodbye_takes_effect_after_a_second_unless_somebody_rescues_the_record() {
    let mut world = World::home("");
    let mut subscriber = watch_nas(&mut world);
    for (packets, left) in [(&[120, 0, 120][..], 1), (&[0], 0)] {
        for ttl in packets {
            world.multicast(LAN, 20, mdns_response(&[address(20, *ttl)]));
            world.run_for(millis(900));
            assert_eq!(subscriber.records(&mut world).len(), 1);
        }
        world.run_for(seconds(2));
        assert_eq!(subscriber.records(&mut world).len(), left);
    }
}

#[test]
fn the_flush_bit_replaces_only_what_is_over_a_second_old() {
    let mut world = World::home("");
    let mut subscriber = watch_nas(&mut world);
    for (host, pause) in [(20, 2000), (21, 500), (22, 2000)] {
        world.multicast(LAN, 20, mdns_response(&[address(host, 120)]));
        world.run_for(millis(pause));
    }
    assert_eq!(addresses(&mut subscriber, &mut world), [LAN.ipv4(21), LAN.ipv4(22)]);
}

#[test]
fn a_change_that_is_announced_within_a_second_still_replaces_the_old_record() {
    let mut world = World::home("");
    let mut subscriber = watch_nas(&mut world);
    for host in [20, 21, 21, 21] {
        world.multicast(LAN, 20, mdns_response(&[address(host, 120)]));
        world.run_for(millis(225));
    }
    world.run_for(seconds(1));
    assert_eq!(addresses(&mut subscriber, &mut world), [LAN.ipv4(21)]);
}

#[test]
fn a_flush_bit_on_a_browsed_name_does_not_wipe_out_the_neighbours() {
    let mut world = World::home("");
    for number in 0..2 {
        let pointer =
            Record::from_target(name("_x._tcp.local"), Type::PTR, 4500, &name(&format!("{number}._x._tcp.local")));
        let mut packet = mdns_response(&[pointer]);
        // The flush bit comes after the header, the name and the type.
        packet[12 + 15 + 2] |= 0x80;
        world.multicast(LAN, 20 + number, packet);
        world.run_for(seconds(3));
    }
    assert_eq!(world.ask(IOT, &on(LAN, "_x._tcp"), Type::PTR).answers().len(), 2);
}

#[test]
fn a_record_that_neighbours_twice_ask_for_in_vain_goes_without_a_query_of_ours() {
    for (queries, left) in [(1, 1), (2, 0)] {
        let mut world = World::home("");
        world.multicast(LAN, 20, mdns_response(&[address(20, 4500)]));
        world.run_for(seconds(5));
        for _ in 0..queries {
            (0..2).for_each(|_family| world.multicast(LAN, 21, mdns_query(&[("nas.local", Type::A)], &[])));
            world.run_for(seconds(1));
        }
        world.run_for(seconds(10));
        assert_eq!((world.snapshot(0).levels(&[]).cached_records, world.sent_by(0, LAN).count()), (left, 0));
    }
}

#[test]
fn only_responses_from_the_mdns_port_and_the_link_are_believed() {
    let hub = Some(SocketAddr::new(LAN.ipv4(1), 5353));
    let cases = [
        ("10.2.0.20:4000", None, false, 0),
        ("192.0.2.9:5353", None, false, 1),
        ("10.2.0.20:5353", hub, false, 0),
        ("10.2.0.20:5353", hub, true, 1),
        ("192.0.2.9:5353", hub, true, 0),
    ];
    for (source, to, is_expected, cached) in cases {
        let mut world = World::home("");
        if is_expected {
            world.send(IOT, &SrpDevice::lamp().message());
            world.run_for(millis(300));
        }
        world.send_mdns(LAN, source.parse().unwrap(), to, mdns_response(&[address(20, 120)]));
        world.run_for(millis(10));
        assert_eq!(world.snapshot(0).levels(&[]).cached_records, cached, "{source} to {to:?}");
    }
}

#[test]
fn a_bad_record_costs_only_itself_and_an_echoed_question_nothing() {
    let mut world = World::home("");
    let bad = |rtype, data: &[u8]| Record::new(name("nas.local"), Type(rtype), 120, data);
    let mut packet = mdns_response(&[
        bad(1, &[1, 2, 3]),
        bad(0xff2f, &[0xc0, 0xff, 0, 1, 0x40]),
        bad(16, &[9, 1]),
        address(20, 120),
    ]);
    // The broken NSEC was written under an unknown type, and now gets its own.
    let nsec = packet.windows(2).position(|pair| pair == [0xff, 0x2f]).unwrap();
    packet[nsec] = 0;
    world.multicast(LAN, 20, packet);
    let mut echoing = mdns_query(&[("tv.local", Type::A)], &[Record::from_address(name("tv.local"), 10, LAN.ipv4(21))]);
    echoing[..3].copy_from_slice(&[1, 2, 0x86]);
    world.multicast(LAN, 21, echoing);
    world.run_for(millis(10));
    assert_eq!(world.ask(IOT, &on(LAN, "nas"), Type::ANY).addresses(), [LAN.ipv4(20)]);
    assert_eq!(world.ask(IOT, &on(LAN, "tv"), Type::A).addresses(), [LAN.ipv4(21)]);
}

#[test]
fn stale_data_from_a_proxy_that_the_device_has_left_is_not_cached() {
    let mut world = World::home("");
    let mut subscriber = watch_nas(&mut world);
    // With an OPT record whose TSR option gives an age, a key checksum and the index of a record.
    let stamped = |host, age: u32, index: u16| {
        let mut packet = mdns_response(&[address(host, 120)]);
        packet[11] = 1;
        packet.extend([0, 0, 41, 5, 160, 0, 0, 0, 0, 0, 14, 0xfd, 0xea, 0, 10]);
        packet.extend([&age.to_be_bytes()[..], &[1, 2, 3, 4], &index.to_be_bytes()].concat());
        packet
    };
    for (packet, expected) in
        [(stamped(20, 100, 0), 20), (stamped(21, 0, 0), 21), (stamped(20, 110, 0), 21), (stamped(22, 999, 7), 22)]
    {
        world.multicast(LAN, 20, packet);
        world.run_for(seconds(5));
        assert_eq!(addresses(&mut subscriber, &mut world), [LAN.ipv4(expected)]);
    }
}

#[test]
fn no_load_takes_our_queries_past_the_rate_limit() {
    let mut world = World::home("");
    for number in 0..3000 {
        let place = Place { source: IOT.ipv6(number % 200), ..IOT.into() };
        world.send(place, &query(&on(LAN, &format!("absent-{number}")), Type::A));
        world.run_for(millis(3));
    }
    world.run_for(seconds(30));
    let times: Vec<_> = world.sent_by(0, LAN).map(|packet| packet.time).collect();
    // Each goes out on both families, so ten are twenty packets.
    assert!(times.len() > 100 && times.windows(11).all(|run| run[10].since(run[0]) > seconds(1)));
}

#[test]
fn a_flood_makes_room_at_its_own_cost() {
    let mut world = World::home("[limits]\ncached-records = 100");
    world.multicast(LAN, 20, mdns_response(&[address(20, 120)]));
    for number in 0..1000 {
        world.multicast(
            LAN,
            66,
            mdns_response(&[Record::from_address(name(&format!("junk-{number}.local")), 4500, LAN.ipv4(66))]),
        );
        world.run_for(millis(2));
    }
    assert!(world.snapshot(0).levels(&[]).cached_records <= 100);
    assert_eq!(world.ask(IOT, &on(LAN, "nas"), Type::A).addresses(), [LAN.ipv4(20)]);
}

#[test]
fn a_ttl_with_its_top_bit_set_is_not_believed_and_no_other_is_passed_on_above_the_cap() {
    for (given, believed) in [(u32::MAX, 120), (1 << 31, 120), (i32::MAX as u32, 4500), (86400, 4500)] {
        let mut world = World::home("");
        world.multicast(LAN, 20, mdns_response(&[address(20, given)]));
        world.run_for(millis(10));
        let mut subscriber = watch_nas(&mut world);
        assert_eq!(subscriber.records(&mut world)[0].ttl, believed);
    }
}
