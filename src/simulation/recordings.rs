//! What OpenThread and Apple's code really sent, replayed in order.

use std::collections::BTreeSet;

use super::world::*;
use crate::wire::{Class, Transport};
use crate::wire::{Flags, Header, Message, Name, Rcode, Record, Type, dso};

fn recording(file: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/recordings/{file}.bin", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn short(name: &Name) -> String {
    name.rebase(&self::name(SRP_ZONE), &Name::root()).unwrap().to_string()
}

/// Every instance that a browse of every type finds.
fn instances(world: &mut World) -> BTreeSet<String> {
    let types = world.ask(THREAD, &srp("_services._dns-sd._udp"), Type::PTR).targets();
    let browse = |service: &String| world.ask_over_tcp(THREAD, service, Type::PTR).message.answers;
    types.iter().flat_map(browse).map(|pointer| short(&pointer.target().unwrap())).collect()
}

/// Sends an update. If it is accepted, each name that it describes must then have just those records.
fn replay(world: &mut World, file: &str, rcode: Rcode, expected: &[&str]) {
    let bytes = recording(file);
    assert_eq!(world.exchange(THREAD, &bytes).rcode(), rcode, "{file}: {:?}", world.refusals(0).first());
    assert_eq!(instances(world), expected.iter().map(ToString::to_string).collect(), "{file}");

    let message = Message::parse(&bytes).unwrap();
    let is_removal = crate::wire::edns::Lease::find(&message.additionals[0]).unwrap().records == 0;
    let added = || message.authorities.iter().filter(|record| record.class == Class::IN && !is_removal);
    for cleared in message.authorities.iter().filter(|record| record.class == Class::ANY && rcode == Rcode::NOERROR) {
        let mut served = world.ask_over_tcp(THREAD, &cleared.name.to_string(), Type::ANY).message.answers;
        let sent: Vec<&Record> = added().filter(|record| record.name == cleared.name).collect();
        served.retain(|record| record.rtype != Type::KEY || sent.iter().any(|sent| sent.rtype == Type::KEY));
        assert!(served.len() == sent.len() && sent.iter().all(|record| served.contains(record)), "{file}: {served:?}");
    }
    for pointer in added().filter(|record| record.rtype == Type::PTR && rcode == Rcode::NOERROR) {
        assert!(world.ask(THREAD, &pointer.name.to_string(), Type::PTR).answers().contains(pointer), "{file}");
    }
}

/// Sends one of OpenThread's queries, and returns the reply's answers and additional types.
fn ask(world: &mut World, file: &str) -> (usize, Vec<Type>) {
    let bytes = recording(&format!("openthread/{file}"));
    let reply = world.exchange(THREAD, &bytes);
    assert_eq!(reply.message.questions, Message::parse(&bytes).unwrap().questions);
    assert!(reply.rcode() == Rcode::NOERROR && !reply.message.header.flags.has(Flags::TRUNCATED), "{file}");
    assert!(reply.took < seconds(3));
    (reply.answers().len(), reply.message.additionals.iter().map(|record| record.rtype).collect())
}

#[test]
fn openthreads_session_gives_the_right_rcodes_records_and_answers() {
    const FIRST: &str = "2906C908D115D362-8FC7772401CD0696._matter._tcp";
    const SECOND: &str = "87E1B004E235A130-0000000000000002._matter._tcp";
    const PAIRING: &str = "DD200C20D25AE5F7._matterc._udp";
    const KITCHEN: &str = "Küche Lamp v1\\.2 ☕._test._udp";
    const BARE: &str = "notxt._test._udp";
    const OK: Rcode = Rcode::NOERROR;
    let world = &mut World::with_hub("", &[LAN, THREAD]);
    let update = |world: &mut World, file: &str, rcode, expected: &[&str]| {
        replay(world, &format!("openthread/{file}"), rcode, expected)
    };
    let resolved = vec![Type::SRV, Type::TXT, Type::AAAA];

    update(world, "01-boot-remove-unknown-host", OK, &[]);
    update(world, "02-matter-operational", OK, &[FIRST]);
    update(world, "03-add-matterc", OK, &[FIRST, PAIRING]);
    assert_eq!(ask(world, "04-q-browse-one"), (1, resolved.clone()));
    assert_eq!(ask(world, "05-q-browse-subtype"), (1, resolved));
    assert_eq!(ask(world, "06-q-resolve-service"), (2, vec![Type::AAAA]));
    let separate = ["07-q-resolve-separate-1", "08-q-resolve-separate-2"].map(|file| ask(world, file));
    assert_eq!(separate, [(1, vec![Type::AAAA]), (1, vec![])]);
    for file in ["09-q-resolve-address", "10-q-key", "11-q-soa"] {
        assert_eq!(ask(world, file), (1, vec![]));
    }
    update(world, "12-change-subtypes", OK, &[FIRST, PAIRING]);
    assert_eq!(world.ask(THREAD, &srp("_CM._sub._matterc._udp"), Type::PTR).answers(), []);
    let all = [FIRST, SECOND, KITCHEN, BARE, PAIRING];
    update(world, "13-several-services", OK, &all);

    world.add_responder(Responder::service(LAN, 20, "Third._test._udp"));
    world.add_responder(Responder::service(LAN, 21, "Hub A._lan._tcp"));
    world.add_responder(Responder::service(LAN, 22, "Hub B._lan._tcp"));
    let lan_host = Message::parse(&recording("openthread/19-q-lan-address")).unwrap().questions[0]
        .name
        .rebase(&name(ALIAS), Name::local());
    world.responders[1].records.push(Record::from_address(lan_host.unwrap(), 120, LAN.ipv6(21)));
    world.run_for(seconds(30));
    assert_eq!(ask(world, "14-q-browse-many").0, 3);
    assert_eq!(ask(world, "15-q-resolve-utf8"), (2, vec![Type::AAAA]));
    assert_eq!([ask(world, "16-q-lan-browse").0, ask(world, "17-q-lan-browse-again").0], [2, 2]);
    assert_eq!(ask(world, "18-q-lan-resolve"), (2, vec![Type::AAAA, Type::A]));
    assert_eq!(ask(world, "19-q-lan-address").0, 1);
    for file in ["20-q-missing-service", "21-q-missing-address-1", "22-q-missing-address-2"] {
        assert_eq!(ask(world, file), (0, vec![]));
    }
    assert_eq!(world.exchange(THREAD, &recording("openthread/23-q-outside-zone")).rcode(), Rcode::NXDOMAIN);

    update(world, "24-address-change", OK, &all);
    assert_eq!(ask(world, "25-q-address-unfiltered").0, 3);
    update(world, "26-remove-one-service", OK, &all[..4]);
    for file in ["27-conflict-host", "28-conflict-removed-instance", "29-conflict-on-lan"] {
        update(world, file, Rcode::YXDOMAIN, &all[..4]);
    }
    update(world, "30-remove-host-keep-key", OK, &[]);
    update(world, "31-conflict-after-removal", Rcode::YXDOMAIN, &[]);
    update(world, "32-service-key-records", OK, &[FIRST]);
    update(world, "33-remove-host-and-key", OK, &[]);
    assert!(world.hosts(0).is_empty());
    update(world, "34-short-lease-register", OK, &[FIRST]);
    world.run_for(seconds(15));
    update(world, "35-renewal", OK, &[FIRST]);
    update(world, "36-granted-as-asked", OK, &[FIRST, SECOND]);
    update(world, "37-lease-option-4-bytes", OK, &[FIRST, SECOND, "short._test._udp"]);
    update(world, "38-remove-host-and-key-2", OK, &[]);
    update(world, "39-name-free-again", OK, &["other._test._udp"]);
    update(world, "40-other-key-cleanup", OK, &[]);
    update(world, "41-uncompressed", OK, &[FIRST]);
    update(world, "42-over-mtu-1", OK, &[FIRST, "big4._test._udp"]);
    update(world, "43-over-mtu-2", OK, &[FIRST, "big4._test._udp", "big3._test._udp"]);
    update(world, "44-final-cleanup", OK, &[]);
    assert!(world.hosts(0).is_empty());
}

#[test]
fn apples_session_gives_the_right_rcodes_and_records() {
    const FIRST: &str = "srp-api-test._ipps._tcp";
    const RENAMED: &str = "srp-api-test 1._ipps._tcp";
    const FOO: &str = "foo-srp-api-test._ipps._tcp";
    const SECOND: &str = "srp-api-test._second._tcp";
    const SHARED: &str = "dup-name-test._ipps._tcp";
    const SHARED_RENAMED: &str = "dup-name-test 1._ipps._tcp";
    const OK: Rcode = Rcode::NOERROR;
    let world = &mut World::with_hub("", &[LAN, THREAD]);
    let update = |world: &mut World, file: &str, rcode, expected: &[&str]| {
        replay(world, &format!("apple/srp-{file}"), rcode, expected)
    };

    update(world, "first-1", OK, &[FIRST]);
    update(world, "host-conflict-1", Rcode::YXDOMAIN, &[FIRST]);
    for file in ["host-conflict-2", "txt-change-1", "txt-change-2"] {
        update(world, file, OK, &[FIRST, RENAMED]);
    }
    update(world, "subtypes-1", OK, &[FIRST, RENAMED, FOO]);
    for file in ["two-types-1", "subtype-change-1", "subtype-change-2", "remove-service-1"] {
        update(world, file, OK, &[FIRST, RENAMED, FOO, SECOND]);
    }
    assert_eq!(world.ask(THREAD, &srp("subtype._sub._ipps._tcp"), Type::PTR).answers(), []);
    for file in ["remove-service-2", "remove-host-1"] {
        update(world, file, OK, &[FIRST, RENAMED, FOO]);
    }
    for file in ["remove-host-2", "host-only-1"] {
        update(world, file, OK, &[RENAMED]);
    }
    for file in ["no-address-1", "bad-sig-1", "bad-sig-2", "bad-sig-3", "bad-sig-4", "bad-time-1", "bad-time-2"] {
        update(world, file, Rcode::REFUSED, &[RENAMED]);
    }
    // Both hosts have one key, so the instance moves where Apple's server would refuse.
    for file in ["dup-instance-1", "dup-instance-2"] {
        update(world, file, OK, &[RENAMED, SHARED]);
    }
    update(world, "dup-instance-3", OK, &[RENAMED, SHARED, SHARED_RENAMED]);
    for file in ["renew-1", "renew-2"] {
        update(world, file, OK, &[RENAMED, SHARED, SHARED_RENAMED, FIRST]);
        world.run_for(seconds(24));
    }
    world.run_for(seconds(7));
    assert!(!instances(world).contains(FIRST));
}

#[test]
fn apples_client_finds_push_subscribes_and_unsubscribes_in_its_own_way() {
    let mut world = World::home("");
    let mut ask = |file: &str| world.exchange(LAN, &recording(&format!("apple/push-mdnsd-{file}-udp-q")));
    let below_apex = ask("01");
    assert_eq!(
        (below_apex.answers().len(), below_apex.message.authorities[0].rtype, below_apex.took),
        (0, Type::SOA, millis(0))
    );
    assert_eq!(ask("03").answers()[0].rtype, Type::SOA);
    let server = ask("05").answers()[0].srv().unwrap();
    assert_eq!(server.port, 853);
    assert_eq!(world.ask(LAN, &server.target.to_string(), Type::A).addresses(), [LAN.ipv4(1)]);

    let stream = world.connect(LAN, Transport::Tls);
    world.write(stream, &recording("apple/push-mdnsd-11-dso-c"));
    assert_eq!(world.read(stream).bytes, recording("apple/push-mdnsd-12-dso-s"));
    assert_eq!(world.exchange(IOT, &recording("apple/srp-first-1")).rcode(), Rcode::NOERROR);
    assert_eq!(changes_in(&world.read(stream).bytes), changes_in(&recording("apple/push-mdnsd-13-dso-s")));
    world.write(stream, &recording("apple/push-mdnsd-19-dso-c"));
    assert_eq!(world.exchange(IOT, &recording("apple/srp-remove-host-2")).rcode(), Rcode::NOERROR);
    assert_eq!((world.drain(stream).len(), world.ending(stream)), (0, None));
}

#[test]
fn apples_srp_client_keeps_alive_and_subscribes_to_the_soa() {
    let mut world = World::home("");
    let stream = world.connect(LAN, Transport::Tls);
    for file in ["01", "03", "06", "07"] {
        world.write(stream, &recording(&format!("apple/push-srpclient-{file}-dso-c")));
    }
    let replies = world.drain(stream);
    let summary = |reply: &Vec<u8>| {
        (Header::parse(reply).unwrap().id, dso::split_tlvs(reply).unwrap().first().map(|tlv| tlv.kind))
    };
    let expected =
        [(0xec51, Some(dso::KEEPALIVE)), (0x173e, None), (0, Some(dso::PUSH)), (0xeba1, Some(dso::KEEPALIVE))];
    assert_eq!(replies.iter().map(summary).collect::<Vec<_>>(), expected);
    assert_eq!(changes_in(&replies[2])[0].rtype, Type::SOA);
}

#[test]
fn apples_domain_enumeration_is_answered_under_the_reversed_subnet() {
    let mut world = World::with_hub("", &[Net(77, "eth0")]);
    for (file, count) in [("01", 2), ("03", 2), ("04", 2), ("07", 1), ("08", 1)] {
        let reply = world.exchange(Net(77, "eth0"), &recording(&format!("apple/enum-{file}-udp-q")));
        assert_eq!((reply.answers().len(), reply.took), (count, millis(0)));
        assert!(reply.targets().contains(&SRP_ZONE.to_owned()));
    }
}

#[test]
fn apples_proxy_is_recognised_by_its_tsr_option_as_having_the_same_device() {
    let mut world = World::home("");
    assert_eq!(world.exchange(IOT, &recording("apple/srp-first-1")).rcode(), Rcode::NOERROR);
    world.run_for(seconds(60));
    let response = recording("apple/mdns-response-with-tsr");
    let option = |packet: &[u8]| {
        let opt = Message::parse(packet).unwrap().additionals.pop().unwrap();
        crate::wire::edns::split_options(&opt.data).unwrap().into_iter().find(|(code, _)| *code == 65002).unwrap().1
            [4..8]
            .to_vec()
    };
    assert_eq!(world.resolve(LAN, "srp-api-test.local", Type::A).len(), 1);
    assert_eq!(option(&world.packets.last().unwrap().bytes), option(&response), "the key checksums agree");

    world.packets.clear();
    world.multicast(LAN, 20, response);
    world.run_for(seconds(5));
    assert_eq!(world.hosts(0)[0].registration.lease_seconds, None, "its registration is the newer");
    assert_eq!(world.sent_by(0, LAN).count(), 0);
}
