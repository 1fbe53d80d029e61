//! Updates that are wrong, or merely unusual (RFC 9665 §3.3).

use ring::rand::SystemRandom;
use ring::signature::{Ed25519KeyPair, KeyPair};

use super::world::*;
use crate::wire::edns::Lease;
use crate::wire::{Class, Dialect, Message, Rcode, Record, Section, Type, Writer, sig0};

fn alias(relative: &str) -> crate::wire::Name {
    name(&format!("{relative}.{ALIAS}"))
}

fn encode(message: &Message, dialect: Dialect) -> Vec<u8> {
    let mut writer = Writer::new(message.header.id, message.header.flags, 65535, dialect);
    message.questions.iter().for_each(|zone| writer.question(zone).unwrap());
    let sections = [
        (Section::Answer, &message.answers),
        (Section::Authority, &message.authorities),
        (Section::Additional, &message.additionals),
    ];
    for (section, records) in sections {
        records.iter().for_each(|record| writer.record(section, record).unwrap());
    }
    writer.finish()
}

/// The lamp's update without its signature. Its records are: PTR, delete, SRV, TXT, delete, AAAA, KEY.
fn unsigned(lamp: &mut SrpDevice) -> Message {
    let mut message = Message::parse(&lamp.message()).unwrap();
    message.additionals.pop();
    message
}

/// The lamp's update, changed and then properly signed.
fn altered(lamp: &mut SrpDevice, change: impl FnOnce(&mut Message)) -> Vec<u8> {
    let mut message = unsigned(lamp);
    change(&mut message);
    let mut bytes = encode(&message, Dialect::Multicast);
    sig0::sign(&mut bytes, &alias("lamp"), &lamp.key, None).unwrap();
    bytes
}

fn rename_instance(message: &mut Message, relative: &str) {
    let instance = alias(relative);
    message.authorities[0] = Record::from_target(instance.parent(), Type::PTR, 60, &instance);
    message.authorities[1..4].iter_mut().for_each(|record| record.name = instance.clone());
}

#[test]
fn each_fault_gets_its_rcode_and_reason_and_changes_nothing() {
    type Case = (Rcode, &'static str, fn(&mut Message));
    let cases: &[Case] = &[
        (Rcode::FORMERR, "zone section", |m| m.questions.clear()),
        (Rcode::FORMERR, "zone section", |m| m.questions[0].rtype = Type::A),
        (Rcode::FORMERR, "class, type or TTL", |m| m.authorities[1].ttl = 5),
        (Rcode::FORMERR, "OPT", |m| m.additionals.push(m.additionals[0].clone())),
        (Rcode::NOTAUTH, "not a zone", |m| m.questions[0].name = name("example.org")),
        (Rcode::NOTAUTH, "not a zone", |m| m.questions[0].name = name("hub-lan.home.arpa")),
        (Rcode::NOTZONE, "outside the zone", |m| m.authorities[5].name = name("lamp.example.org")),
        (Rcode::REFUSED, "prerequisites", |m| m.answers.push(m.authorities[1].clone())),
        (Rcode::REFUSED, "no Update Lease", |m| m.additionals.clear()),
        (Rcode::REFUSED, "key lease is shorter", |m| {
            m.additionals[0].data = Lease { records: 99, key: Some(98) }.to_option().into()
        }),
        (Rcode::REFUSED, "TSIG", |m| m.additionals.push(Record::new(name("key"), Type::TSIG, 0, [0]))),
        (Rcode::REFUSED, "after adding", |m| m.authorities.push(m.authorities[4].clone())),
        (Rcode::REFUSED, "not first deleted", |m| drop(m.authorities.remove(1))),
        (Rcode::REFUSED, "does not describe", |m| drop(m.authorities.drain(1..4))),
        (Rcode::REFUSED, "does not describe", |m| drop(m.authorities.drain(2..4))),
        (Rcode::REFUSED, "does not describe", |m| m.authorities[0].name = alias("_other._tcp")),
        (Rcode::REFUSED, "deletes a PTR", |m| (m.authorities[0].class, m.authorities[0].ttl) = (Class::NONE, 0)),
        (Rcode::REFUSED, "neither one SRV", |m| drop(m.authorities.remove(3))),
        (Rcode::REFUSED, "neither one SRV", |m| {
            m.authorities.push(Record::from_service(alias("Desk._matter._tcp"), 7200, 2, &alias("lamp")))
        }),
        (Rcode::REFUSED, "another host", |m| {
            m.authorities[2] = Record::from_service(alias("Desk._matter._tcp"), 60, 1, &alias("tv"))
        }),
        (Rcode::REFUSED, "not the host's", |m| {
            m.authorities.push(Record::new(alias("Desk._matter._tcp"), Type::KEY, 60, [1; 68]))
        }),
        (Rcode::REFUSED, "no address", |m| drop(m.authorities.remove(5))),
        (Rcode::REFUSED, "exactly one KEY", |m| drop(m.authorities.remove(6))),
        (Rcode::REFUSED, "exactly one host", |m| {
            m.authorities.push(Record { name: alias("tv"), ..m.authorities[4].clone() })
        }),
        (Rcode::REFUSED, "different TTLs", |m| {
            m.authorities.push(Record::from_address(alias("lamp"), 5, IOT.ipv6(10)))
        }),
        (Rcode::REFUSED, "kind of record", |m| {
            m.authorities.push(Record::from_target(alias("lamp"), Type::NS, 5, &alias("lamp")))
        }),
        (Rcode::REFUSED, "control character", |m| rename_instance(m, "a\\010b._x._tcp")),
        (Rcode::REFUSED, "reserved", |m| rename_instance(m, "lb._dns-sd._udp")),
        (Rcode::REFUSED, "reserved", |m| rename_instance(m, "hub._dns-push-tls._tcp")),
        (Rcode::REFUSED, "does not match", |m| m.authorities[6].data = sig0::key_data(&SrpDevice::lamp().key).into()),
    ];
    let mut world = World::home("");
    for (number, (rcode, reason, change)) in cases.iter().enumerate() {
        assert_eq!(world.exchange(IOT, &altered(&mut SrpDevice::lamp(), change)).rcode(), *rcode, "case {number}");
        let recorded = &world.refusals(0)[0].reason;
        assert!(recorded.contains(reason), "case {number}: {recorded}");
    }
    assert!(world.hosts(0).is_empty() && world.packets.is_empty());
}

#[test]
fn an_update_must_be_signed_by_its_host() {
    let (mut world, mut lamp) = (World::home(""), SrpDevice::lamp());
    let mut bytes = encode(&unsigned(&mut lamp), Dialect::Unicast);
    assert_eq!(world.exchange(IOT, &bytes).rcode(), Rcode::REFUSED);
    sig0::sign(&mut bytes, &alias("tv"), &lamp.key, None).unwrap();
    assert_eq!(world.exchange(IOT, &bytes).rcode(), Rcode::REFUSED);
    assert_eq!(world.exchange(IOT, &bytes[..bytes.len() - 70]).rcode(), Rcode::FORMERR);
}

#[test]
fn a_service_may_have_sixty_four_subtypes() {
    let (mut world, mut lamp) = (World::home(""), SrpDevice::lamp());
    for (count, rcode) in [(64, Rcode::NOERROR), (65, Rcode::REFUSED)] {
        lamp.update.services[0].subtypes = (0..count).map(|number| format!("_{number}").into_bytes()).collect();
        assert_eq!(lamp.register(&mut world, IOT), rcode);
    }
}

#[test]
fn a_conflict_is_reported_before_a_bad_signature() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let mut forged = SrpDevice::lamp().message();
    *forged.last_mut().unwrap() ^= 1;
    assert_eq!(world.exchange(IOT, &forged).rcode(), Rcode::YXDOMAIN);
}

#[test]
fn our_own_and_barred_host_names_are_refused_so_that_nobody_renames_for_ever() {
    let mut world = World::home("");
    for host in ["hub-dnssd", "WWW", "wpad", "_dns-push-tls"] {
        assert_eq!(SrpDevice::new(host, IOT.ipv6(9)).register(&mut world, IOT), Rcode::REFUSED, "{host}");
    }
}

#[test]
fn unusual_but_valid_updates_are_accepted() {
    let cases: &[fn(&mut Message)] = &[
        |_| {},
        |m| m.authorities.rotate_left(4),
        |m| m.authorities.rotate_left(1),
        |m| m.authorities.insert(0, Record { class: Class::NONE, ttl: 0, ..m.authorities[0].clone() }),
        |m| m.authorities.push(m.authorities[0].clone()),
        |m| m.authorities[3].data = [].into(),
        |m| m.authorities[2].ttl = 77,
        |m| m.authorities.push(Record { name: alias("Desk._matter._tcp"), ..m.authorities[6].clone() }),
        |m| m.authorities.push(Record { name: alias("Absent._x._tcp"), ..m.authorities[1].clone() }),
    ];
    let (mut world, mut lamp) = (World::home(""), SrpDevice::lamp());
    for (number, change) in cases.iter().enumerate() {
        assert_eq!(world.exchange(IOT, &altered(&mut lamp, change)).rcode(), Rcode::NOERROR, "case {number}");
        assert_eq!(world.ask(LAN, &srp("_matter._tcp"), Type::PTR).answers().len(), 1, "case {number}");
        assert_eq!(*world.ask(LAN, &srp("Desk._matter._tcp"), Type::TXT).answers()[0].data, [0]);
    }
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR, "the same with the SRV target uncompressed");
}

#[test]
fn key_flags_are_kept_as_sent_and_a_service_inherits_the_key() {
    let (mut world, mut lamp) = (World::home(""), SrpDevice::lamp());
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    let key = [&[0xab, 0xcd], &sig0::key_data(&lamp.key)[2..]].concat();
    assert_eq!(
        world.exchange(IOT, &altered(&mut lamp, |m| m.authorities[6].data = key.clone().into())).rcode(),
        Rcode::NOERROR
    );
    for owner in ["lamp", "Desk._matter._tcp"] {
        assert_eq!(*world.ask(LAN, &srp(owner), Type::KEY).answers()[0].data, *key);
    }
}

#[test]
fn an_ed25519_key_may_register() {
    let pair =
        Ed25519KeyPair::from_pkcs8(Ed25519KeyPair::generate_pkcs8(&SystemRandom::new()).unwrap().as_ref()).unwrap();
    let mut message = unsigned(&mut SrpDevice::lamp());
    message.authorities[6].data = [&[2, 1, 3, 15], pair.public_key().as_ref()].concat().into();
    let fields = [&[0, 0, 15], [0; 15].as_slice(), alias("lamp").as_wire()].concat();
    let signature = pair.sign(&[fields.as_slice(), &encode(&message, Dialect::Unicast)].concat());
    message.additionals.push(Record {
        class: Class::ANY,
        ..Record::new(name("."), Type::SIG, 0, [&fields, signature.as_ref()].concat())
    });
    assert_eq!(World::home("").exchange(IOT, &encode(&message, Dialect::Unicast)).rcode(), Rcode::NOERROR);
}

#[test]
fn a_signature_from_another_time_is_refused_while_our_clock_is_sound() {
    let (mut world, mut lamp) = (World::home(""), SrpDevice::lamp());
    for (error, rcode) in [(-400, Rcode::REFUSED), (400, Rcode::REFUSED), (200, Rcode::NOERROR)] {
        lamp.set_clock(world.wall() + error);
        assert_eq!(lamp.register(&mut world, IOT), rcode);
    }
    assert_eq!(world.refusals(0)[0].reason, "the signature's time is about 6m ahead of this machine's");
}
