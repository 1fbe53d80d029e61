//! The mDNS responder, seen from the link (RFC 6762 §5 to §10).

use std::net::SocketAddr;
use std::time::Duration;

use super::world::*;
use crate::base::Time;
use crate::wire::{Class, Flags, Record, Type};

const INSTANCE: &str = "Desk._matter._tcp.local";
const BROWSE: (&str, Type) = ("_matter._tcp.local", Type::PTR);

fn with_lamp() -> World {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    world
}

fn pointer(ttl: u32) -> Record {
    Record::from_target(name(BROWSE.0), Type::PTR, ttl, &name(INSTANCE))
}

/// Sets the unicast-response bit of a query's last question.
fn asking_for_unicast(mut query: Vec<u8>) -> Vec<u8> {
    let at = query.len() - 2;
    query[at] |= 0x80;
    query
}

fn continued(mut query: Vec<u8>) -> Vec<u8> {
    query[2] |= 0x02;
    query
}

/// What the hub sends within two seconds, each packet with how long it took.
fn replies(world: &mut World) -> Vec<(Duration, Packet)> {
    let start = world.now;
    world.run_for(seconds(2));
    let sent = world.sent_by(0, LAN).map(|packet| (packet.time.since(start), packet.clone())).collect();
    world.packets.clear();
    sent
}

fn replies_to(world: &mut World, query: Vec<u8>) -> Vec<(Duration, Packet)> {
    world.multicast(LAN, 20, query);
    replies(world)
}

fn types(records: &[Record]) -> Vec<Type> {
    records.iter().map(|record| record.rtype).collect()
}

#[test]
fn a_name_is_probed_three_times_and_announced_twice() {
    let mut world = World::home("");
    let start = world.now;
    world.send(IOT, &SrpDevice::lamp().message());
    world.run_for(seconds(60));
    let sent: Vec<_> = world.sent_by(0, LAN).cloned().collect();
    assert_eq!(sent.iter().map(Packet::is_probe).collect::<Vec<_>>(), [true, true, true, false, false]);
    let gaps: Vec<_> = sent.windows(2).map(|pair| pair[1].time.since(pair[0].time).as_millis()).collect();
    assert!(
        sent[0].time.since(start) <= millis(250) && gaps[..2] == [250, 250] && gaps[2] >= 250 && gaps[3] >= 1000,
        "{gaps:?}"
    );

    let probe = sent[0].message();
    assert_eq!((probe.header.id, probe.header.flags), (0, Flags::NONE));
    assert!(
        probe.questions.len() == 2
            && probe.questions.iter().all(|asked| (asked.rtype, asked.class) == (Type::ANY, Class(0x8001)))
    );
    assert_eq!(types(&probe.authorities), [Type::AAAA, Type::KEY, Type::SRV, Type::TXT, Type::KEY]);
    let options = crate::wire::edns::split_options(&probe.additionals[0].data).unwrap();
    assert_eq!(
        options[..2].iter().map(|(code, value)| (*code, value.len(), value[9])).collect::<Vec<_>>(),
        [(65002, 10, 0), (65002, 10, 2)]
    );

    let announcement = sent[3].message();
    assert_eq!((announcement.header.id, announcement.header.flags.0, announcement.questions.len()), (0, 0x8400, 0));
    assert_eq!(announcement.answers.len(), 7);
    for record in announcement.answers {
        assert_eq!(record.class, if record.rtype == Type::PTR { Class::IN } else { Class(0x8001) });
        assert_eq!(record.ttl, if matches!(record.rtype, Type::AAAA | Type::SRV) { 120 } else { 4500 });
    }
}

#[test]
fn beside_another_responder_no_unicast_reply_is_asked_for() {
    let mut world = World::home("");
    world.kill(0);
    world.nodes[0].hears_unicast_mdns = false;
    world.start(0, true);
    world.run_for(seconds(2));
    let questions: Vec<_> = world.sent_by(0, LAN).flat_map(|packet| packet.message().questions).collect();
    assert!(questions.len() == 3 && questions.iter().all(|asked| asked.class == Class::IN));
}

#[test]
fn a_unique_answer_goes_at_once_and_a_shared_one_after_a_short_wait_with_all_that_follows() {
    let mut world = with_lamp();
    let [(took, unique)] = replies_to(&mut world, mdns_query(&[(INSTANCE, Type::SRV)], &[])).try_into().unwrap();
    assert!(took <= millis(10));
    assert_eq!(types(&unique.published()), [Type::SRV, Type::NSEC, Type::AAAA]);
    for _ in 0..20 {
        let [(took, shared)] = replies_to(&mut world, mdns_query(&[BROWSE], &[])).try_into().unwrap();
        assert!((millis(20)..=millis(121)).contains(&took));
        assert_eq!(types(&shared.published()), [Type::PTR, Type::SRV, Type::TXT, Type::NSEC, Type::AAAA]);
    }
}

#[test]
fn every_question_is_answered_and_any_gets_all_types() {
    let mut world = with_lamp();
    let query = mdns_query(&[("absent.local", Type::A), ("LAMP.local", Type::ANY), (INSTANCE, Type::TXT)], &[]);
    let [(took, reply)] = replies_to(&mut world, query).try_into().unwrap();
    assert_eq!((took >= millis(20), types(&reply.message().answers)), (true, vec![Type::AAAA, Type::KEY, Type::TXT]));
}

#[test]
fn a_missing_type_gets_an_nsec_but_only_at_a_name_of_ours() {
    let mut world = with_lamp();
    let [(_, reply)] = replies_to(&mut world, mdns_query(&[("lamp.local", Type::A)], &[])).try_into().unwrap();
    let nsec = &reply.published()[0];
    assert_eq!(*nsec.data, *[name("lamp.local").as_wire(), &[0, 4, 0, 0, 0, 0x48]].concat());
    assert_eq!((nsec.rtype, nsec.ttl), (Type::NSEC, 120));
    assert!(replies_to(&mut world, mdns_query(&[("absent.local", Type::A), (BROWSE.0, Type::A)], &[])).is_empty());
}

#[test]
fn cached_records_are_never_answered_or_relayed() {
    let mut world = World::home("");
    world.multicast(LAN, 21, mdns_response(&Responder::service(LAN, 21, "P._ipp._tcp").records));
    world.multicast(IOT, 20, mdns_query(&[("_ipp._tcp.local", Type::PTR)], &[]));
    world.multicast(LAN, 20, mdns_query(&[("_ipp._tcp.local", Type::PTR)], &[]));
    world.run_for(seconds(5));
    assert!(world.snapshot(0).levels(&[]).cached_records > 0);
    assert!(world.packets.iter().all(|packet| packet.hub.is_none()));
}

#[test]
fn our_own_name_has_only_the_addresses_of_the_link_and_the_bootstrap_leads_to_it() {
    let mut world = World::home("");
    let [(_, reply)] = replies_to(&mut world, mdns_query(&[("hub-dnssd.local", Type::A)], &[])).try_into().unwrap();
    assert_eq!(reply.published().iter().filter_map(Record::address).collect::<Vec<_>>(), [LAN.ipv4(1), LAN.ipv6(1)]);
    for list in ["lb", "b", "db"] {
        let zones = world.resolve(LAN, &format!("{list}._dns-sd._udp.local"), Type::PTR);
        assert_eq!(zones.len(), 3);
        for zone in zones.iter().filter_map(Record::target) {
            assert_eq!(world.resolve(LAN, &zone.to_string(), Type::NS)[0].target(), Some(name("hub-dnssd.local")));
        }
    }
    world.rewire(0, |ports| drop(ports.pop()));
    world.run_for(seconds(1));
    assert!(world.goodbyes_by(0, LAN).contains(&"hub-iot.home.arpa NS".to_owned()));
    assert_eq!(world.resolve(LAN, "lb._dns-sd._udp.local", Type::PTR).len(), 2);
}

#[test]
fn a_unicast_reply_is_given_only_while_the_link_has_heard_the_record_lately() {
    let mut world = with_lamp();
    let query = asking_for_unicast(mdns_query(&[(INSTANCE, Type::SRV)], &[]));
    let [(_, fresh)] = replies_to(&mut world, query.clone()).try_into().unwrap();
    assert_eq!(
        (fresh.to, fresh.message().answers[0].class),
        (Some(SocketAddr::new(LAN.ipv4(20), 5353)), Class(0x8001))
    );

    world.send_mdns(LAN, "192.0.2.9:5353".parse().unwrap(), None, query.clone());
    assert_eq!(replies(&mut world)[0].1.to, None, "a foreign subnet hears only multicast");
    world.run_for(seconds(31));
    assert_eq!(replies_to(&mut world, query)[0].1.to, None);
}

#[test]
fn a_query_to_our_address_is_answered_by_unicast_unless_it_is_from_off_the_link() {
    let mut world = with_lamp();
    let hub = Some(SocketAddr::new(LAN.ipv4(1), 5353));
    for (source, count) in [("10.2.0.20:5353", 1), ("192.0.2.9:5353", 0), ("192.0.2.9:4000", 0)] {
        world.send_mdns(LAN, source.parse().unwrap(), hub, mdns_query(&[(INSTANCE, Type::SRV)], &[]));
        let sent = replies(&mut world);
        assert!(sent.len() == count && sent.iter().all(|(_, packet)| packet.to == source.parse().ok()));
    }
}

#[test]
fn a_plain_dns_client_gets_a_plain_reply() {
    let mut world = with_lamp();
    let client = SocketAddr::new(LAN.ipv4(20), 4000);
    world.send_mdns(LAN, client, None, query(INSTANCE, Type::SRV));
    let [(_, reply)] = replies(&mut world).try_into().unwrap();
    let message = reply.message();
    assert_eq!((reply.to, message.header.id, message.questions.len()), (Some(client), 7, 1));
    assert_eq!((message.answers[0].class, message.answers[0].ttl), (Class::IN, 10));
    assert!(reply.bytes.windows(12).any(|window| window == b"\x04lamp\x05local\0"));
}

#[test]
fn a_known_answer_with_half_its_life_left_silences_ours() {
    let mut world = with_lamp();
    assert_eq!(replies_to(&mut world, mdns_query(&[BROWSE], &[pointer(2250)])).len(), 0);
    assert_eq!(replies_to(&mut world, mdns_query(&[BROWSE], &[pointer(2249)])).len(), 1);
}

#[test]
fn a_continued_query_is_waited_for_and_its_known_answers_count_only_for_its_sender() {
    let mut world = with_lamp();
    let [(took, _)] = replies_to(&mut world, continued(mdns_query(&[BROWSE], &[]))).try_into().unwrap();
    assert!((millis(400)..=millis(501)).contains(&took));
    for (sender, count) in [(20, 0), (21, 1)] {
        world.multicast(LAN, 20, continued(mdns_query(&[BROWSE], &[])));
        world.run_for(millis(300));
        world.multicast(LAN, 20, continued(mdns_query(&[], &[])));
        world.run_for(millis(300));
        world.multicast(LAN, sender, mdns_query(&[], &[pointer(4500)]));
        assert_eq!(replies(&mut world).len(), count);
    }
}

#[test]
fn an_answer_that_a_peer_gives_first_is_not_repeated() {
    let mut world = with_lamp();
    for (ttl, count) in [(4500, 0), (3000, 1)] {
        world.multicast(LAN, 20, mdns_query(&[BROWSE], &[]));
        world.multicast(LAN, 21, mdns_response(&[pointer(ttl)]));
        assert_eq!(replies(&mut world).len(), count);
    }
}

#[test]
fn a_record_is_multicast_at_most_once_a_second_but_a_probe_is_met_within_a_quarter() {
    let mut world = with_lamp();
    for _ in 0..50 {
        world.multicast(LAN, 20, mdns_query(&[("lamp.local", Type::AAAA)], &[]));
        world.run_for(millis(100));
    }
    let times = |world: &World| -> Vec<Time> {
        world.sent_by(0, LAN).filter(|packet| packet.to.is_none()).map(|packet| packet.time).collect()
    };
    let sent = times(&world);
    assert!(sent.len() == 5 && sent.windows(2).all(|pair| pair[1].since(pair[0]) >= seconds(1)));

    world.run_for(seconds(1));
    world.packets.clear();
    let mut probe =
        mdns_query(&[("lamp.local", Type::ANY)], &[Record::from_address(name("lamp.local"), 120, LAN.ipv6(20))]);
    // With the counts swapped, the known answer is an authority record, which makes this a probe.
    probe.swap(7, 9);
    let start = world.now;
    for _ in 0..2 {
        world.multicast(LAN, 20, probe.clone());
        world.run_for(millis(100));
    }
    world.run_for(seconds(1));
    assert_eq!(times(&world).iter().map(|time| time.since(start).as_millis()).collect::<Vec<_>>(), [1, 251]);
}

#[test]
fn a_goodbye_for_our_record_is_corrected() {
    let mut world = with_lamp();
    for record in [pointer(0), Record::from_address(name("lamp.local"), 0, IOT.ipv6(9))] {
        let [(took, reply)] = replies_to(&mut world, mdns_response(std::slice::from_ref(&record))).try_into().unwrap();
        assert!(took < seconds(1) && reply.published() == [record] && reply.published()[0].ttl > 0);
    }
}

#[test]
fn a_device_that_keeps_changing_is_announced_about_ten_times_a_minute_and_ends_up_current() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    for count in 0..600 {
        lamp.update.services[0].txt = vec![format!("n={count}").into_bytes()];
        lamp.register(&mut world, IOT);
        world.run_for(millis(498));
    }
    world.run_for(seconds(15));
    let sent = world.published_by(0, LAN);
    assert!(sent.len() <= 55, "{} in five minutes", sent.len());
    assert_eq!(sent.last().unwrap().strings().next().unwrap(), b"n=599");
}

#[test]
fn a_long_answer_is_split_to_the_mtu_and_an_oversized_record_goes_alone() {
    let mut world = World::home("");
    for number in 0..100 {
        world.send(
            IOT,
            &SrpDevice::new(&format!("h{number}"), IOT.ipv6(9)).offering(&format!("i{number}._matter._tcp")).message(),
        );
    }
    let mut lamp = SrpDevice::lamp();
    lamp.update.services[0].txt = vec![vec![b'x'; 250]; 20];
    lamp.settled(&mut world, IOT);
    assert_eq!(world.resolve(LAN, BROWSE.0, Type::PTR).len(), 101);
    assert!(world.packets.iter().all(|packet| packet.bytes.len() <= 1452));
    world.settle();
    let [(_, reply)] = replies_to(&mut world, mdns_query(&[(INSTANCE, Type::TXT)], &[])).try_into().unwrap();
    assert!(reply.bytes.len() > 5000 && reply.published().len() == 1);
}

#[test]
fn messages_with_another_opcode_or_an_rcode_are_ignored() {
    let mut world = with_lamp();
    for (at, bits, count) in [(2, 0x28, 0), (3, 0x03, 0), (3, 0xf0, 1)] {
        let mut query = mdns_query(&[BROWSE], &[]);
        query[at] |= bits;
        assert_eq!(replies_to(&mut world, query).len(), count);
    }
}
