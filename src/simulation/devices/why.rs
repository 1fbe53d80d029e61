//! Each thing that can stop a client is named, with a remedy that works. So are the problems that stand.

use super::*;
use crate::config::{Config, PageShare, Subject};
use crate::wire::Rcode;

/// For mDNS and for unicast: `found`, or the cause, the reason and the remedy.
fn verdicts(world: &mut World, text: &str, from: &str) -> [String; 2] {
    let finding = world.why(text, Some(from)).findings.remove(0);
    let [mdns, unicast] =
        finding.links.first().map(|link| [&link.mdns, &link.unicast]).map_or([None; 2], |both| both.map(Some));
    [mdns, unicast].map(|verdict| match verdict.and_then(|it| it.hindrances.first()).or(finding.hindrance.as_ref()) {
        Some(it) => format!("{:?}: {}. {}", it.cause, it.reason, it.remedy),
        None => "found".to_owned(),
    })
}

#[track_caller]
fn assert_says(verdicts: [String; 2], expected: [&str; 2]) {
    let fits = |verdict: &String, expected: &str| expected.split('…').all(|part| verdict.contains(part));
    assert!(fits(&verdicts[0], expected[0]) && fits(&verdicts[1], expected[1]), "{verdicts:#?}");
}

fn lock() -> Responder {
    device(IOT, 22, &[("Front Door._hap._tcp", &["md=Lock 2"])])
}

#[test]
fn rules_and_missing_shares_are_named_one_at_a_time() {
    let mut world = World::home("links.iot.visible-to = []\nlinks.lan.deny-types = ['_hap._tcp']");
    world.add_responder(lock());
    assert_says(verdicts(&mut world, "door", "iot"), ["found"; 2]);
    assert_says(verdicts(&mut world, "DOOR", "lan"), ["Hidden: `visible-to` of [links.iot] does not list lan"; 2]);
    world.reload(0, "links.lan.deny-types = ['_hap._tcp']");
    assert_says(verdicts(&mut world, "lock 2", "lan"), ["Hidden: `deny-types` of [links.lan] lists _hap._tcp"; 2]);
    world.reload(0, "links.lan.allow-types = ['_ipp._tcp']");
    assert_says(verdicts(&mut world, "10.3.0.22", "lan"), ["Hidden…Add \"_hap._tcp\" to that `allow-types`"; 2]);
    world.reload(0, "");
    let remedy = "NotShared…from = \"iot\", to = \"lan\" and services = [\"homekit\"]";
    assert_says(verdicts(&mut world, "device-22.local.", "lan"), [remedy, "found"]);
    let share = "[[share]]\nfrom = 'iot'\nto = 'lan'\nservices = ['homekit']\n";
    world.reload(0, &format!("{share}except = 'front*'"));
    assert_says(verdicts(&mut world, "door", "lan"), ["NotShared: `only` or `except`", "found"]);
    world.reload(0, share);
    assert_says(verdicts(&mut world, "door", "lan"), ["found"; 2]);
    world.arrive(Responder::service(LAN, 40, "Front Door._hap._tcp"));
    assert_says(
        verdicts(&mut world, "device-22", "lan"),
        ["Clash: 10.2.0.40 has the name Front Door._hap._tcp on lan", "found"],
    );
}

#[test]
fn absence_is_told_with_its_time() {
    let mut world = World::home("");
    let (polite, unplugged) = (world.arrive(lock()), world.arrive(printer()));
    assert_says(verdicts(&mut world, "ofice", "lan"), ["NeverHeard…Did you mean \"office\"?…(iot, lan)"; 2]);
    world.retire(polite);
    world.run_for(seconds(583));
    assert_says(verdicts(&mut world, "door", "lan"), ["Gone: it said goodbye on iot 9m 59s ago"; 2]);
    world.responders[unplugged].records.clear();
    assert_says(verdicts(&mut world, "office", "iot"), ["Gone: it has stopped answering on iot"; 2]);
    world.rewire(0, |ports| ports.retain(|(net, _)| *net == LAN));
    assert_says(verdicts(&mut world, "office", "lan"), ["Gone: it was on iot, which the hub no longer hears"; 2]);
}

#[test]
fn a_service_that_was_withdrawn_is_missed_only_by_whoever_names_it() {
    let mut world = World::home("");
    let pairing = world.arrive(device(IOT, 22, &[("0A1B._matterc._udp", &["CM=1"])]));
    world.arrive(lock());
    world.responders[pairing].records.retain(|record| !record.rtype.is_address());
    world.retire(pairing);
    assert_says(verdicts(&mut world, "door", "iot"), ["found"; 2]);
    assert_says(verdicts(&mut world, "0a1b", "iot"), ["Gone: it said goodbye"; 2]);
}

#[test]
fn a_device_is_blamed_for_missing_records_only_once_it_has_been_asked_for_them() {
    let mut world = World::home("");
    let at = world.arrive(lock());
    world.run_for(seconds(300));
    let unasked = world.why_at_present("door", "iot");
    assert_eq!(unasked.hindrance.unwrap().remedy, "Look again in a moment");
    world.responders[at].records.retain(|record| !record.rtype.is_address());
    assert_says(verdicts(&mut world, "door", "iot"), ["Unresolved"; 2]);
}

#[test]
fn a_host_without_services_is_asked_for_by_name() {
    let mut world = World::home("");
    world.add_responder(Responder::new(IOT, 50, vec![Record::from_address(name("nas.local"), 120, IOT.ipv4(50))]));
    assert_says(verdicts(&mut world, "nas", "lan"), ["NotShared…hosts = ['nas']", "found"]);
}

#[test]
fn link_local_addresses_serve_only_their_own_link() {
    let mut world = World::home("[[share]]\nfrom = 'iot'\nto = 'lan'\nservices = ['*']");
    let mut lonely = lock();
    readdress(&mut lonely, "169.254.3.3");
    world.arrive(lonely);
    SrpDevice::new("lamp", "fe80::9".parse().unwrap()).offering("Desk._matter._tcp").settled(&mut world, IOT);
    for text in ["door", "desk"] {
        assert_says(verdicts(&mut world, text, "iot"), ["found"; 2]);
        assert_says(verdicts(&mut world, text, "lan"), ["LinkLocalOnly"; 2]);
    }
}

#[test]
fn a_lease_that_has_expired_is_told_also_after_a_restart_and_a_refusal_comes_first() {
    let mut world = World::with_hub("links.lan.advertise = false", &[LAN, IOT, THREAD]);
    let mut lamp = SrpDevice::lamp();
    lamp.update.lease.records = 100;
    lamp = lamp.settled(&mut world, IOT);
    assert_says(verdicts(&mut world, "desk", "lan"), ["Hidden: `advertise` of [links.lan]", "found"]);
    assert_says(verdicts(&mut world, "desk", "wpan0"), ["NoMdns", "found"]);
    world.run_for(seconds(3600));
    assert_says(verdicts(&mut world, "desk", "iot"), ["LeaseExpired: its lease expired 59m"; 2]);
    world.stop(0);
    world.start(0, true);
    assert_says(verdicts(&mut world, "desk", "iot"), ["LeaseExpired: its lease expired 59m"; 2]);

    world.reload(0, "links.iot.register = false");
    assert_eq!(lamp.register(&mut world, IOT), Rcode::REFUSED);
    assert_says(verdicts(&mut world, "desk", "iot"), ["Refused…switched off…`register = true`"; 2]);
    assert_eq!(world.problems(), ["fd03::64 cannot register lamp: registration is switched off on that link"]);
    world.reload(0, "");
    lamp.settled(&mut world, IOT);
    assert_eq!(world.problems(), [""; 0]);
}

#[test]
fn a_refusal_for_a_held_name_is_a_problem_until_the_name_is_freed_or_the_device_takes_another() {
    for ending in 0..3 {
        let mut world = World::home("");
        let mut holder = SrpDevice::lamp().settled(&mut world, IOT);
        assert_eq!(SrpDevice::lamp().register(&mut world, IOT), Rcode::YXDOMAIN);
        holder.register(&mut world, IOT);
        assert_eq!(world.problems(), ["fd03::64 cannot register lamp: the name lamp belongs to another key"]);
        let refused = world.why("lamp", None).findings.remove(1).hindrance.unwrap();
        assert!(refused.remedy.ends_with("dnssd-hub forget 'lamp'"));
        match ending {
            0 => assert!(world.edit(0, |hub, now| hub.forget(&name("lamp"), now))),
            1 => drop(SrpDevice::new("lamp-2", IOT.ipv6(10)).settled(&mut world, IOT)),
            _ => world.run_for(seconds(3600)),
        }
        assert_eq!(world.problems(), [""; 0]);
    }
}

#[test]
fn an_update_for_somebody_elses_zone_is_explained_but_is_no_problem() {
    let mut world = World::home("");
    let mut computer = SrpDevice::new("desktop", LAN.ipv4(9));
    computer.update.zone = name("home.arpa");
    assert_eq!(computer.register(&mut world, LAN), Rcode::NOTAUTH);
    assert_says(verdicts(&mut world, "desktop", "lan"), ["Refused…home.arpa is not a zone"; 2]);
    assert_eq!(world.problems(), [""; 0]);
}

#[test]
fn a_conflict_on_a_link_is_a_problem_for_as_long_as_it_stands() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let rival =
        world.arrive(Responder::new(LAN, 40, vec![Record::from_address(name("lamp.local"), 120, LAN.ipv6(40))]));
    world.run_for(seconds(4000));
    assert_eq!(
        world.problems(),
        ["the registered name lamp is in conflict on lan: the device at 10.2.0.40 uses it too"]
    );
    assert_says(verdicts(&mut world, "desk", "lan"), ["Clash…10.2.0.40", "found"]);
    assert_says(verdicts(&mut world, "desk", "iot"), ["found"; 2]);
    world.retire(rival);
    assert!(world.run_until(seconds(3600), |world| world.problems().is_empty()));
    assert_eq!(world.events().last().unwrap(), "Desk has its name back on lan");
}

#[test]
fn a_device_that_is_shared_on_the_page_takes_no_other_along_and_one_that_is_unshared_is_held_back() {
    let mut world = World::home("");
    let mut starry = device(IOT, 23, &[("*._hap._tcp", &["a=1"])]);
    for record in &mut starry.records {
        match record.rtype {
            Type::SRV => *record = Record::from_service(record.name.clone(), 120, 80, &name("*.local")),
            Type::A | Type::AAAA => record.name = name("*.local"),
            _ => {}
        }
    }
    world.arrive(starry);
    world.arrive(lock());
    let mut apply = |settings: &str, shared| {
        let (from, device) = world.snapshot(0).device_to_share("*@iot").unwrap();
        let share = PageShare {
            from: from.parse().unwrap(),
            to: "lan".parse().unwrap(),
            subject: Subject::Device(device),
            shared,
        };
        let (config, interfaces) =
            (Config::from_toml(settings).with_page_shares(&[share]), vec![LAN.interface(1), IOT.interface(1)]);
        world.edit(0, |hub, now| hub.set_config(config.into(), interfaces, now));
        world.settle();
        let listed = world.resolve(LAN, "_hap._tcp.local", Type::PTR);
        (
            listed.iter().map(|it| it.target().unwrap().first_label().len()).collect::<Vec<_>>(),
            verdicts(&mut world, "*@iot", "lan"),
        )
    };
    assert_eq!(apply("", true), (vec!["*".len()], ["found"; 2].map(String::from)));
    let (listed, told) = apply("[[share]]\nfrom = '*'\nto = '*'\nservices = ['homekit']", false);
    assert_eq!(listed, ["Front Door".len()]);
    assert_says(told, ["NotShared: it was unshared on the status page", "found"]);
}

#[test]
fn an_alias_is_found_through_its_host_and_is_gone_with_it() {
    let mut world = World::home("");
    let address = Record::from_address(name("box.local"), 120, IOT.ipv4(50));
    let alias = Record::from_target(name("photos.local"), Type::CNAME, 120, &name("box.local"));
    world.add_responder(Responder { sends_all: false, ..Responder::new(IOT, 50, vec![address, alias]) });
    assert_says(verdicts(&mut world, "photos", "iot"), ["found"; 2]);
    assert_says(verdicts(&mut world, "photos", "lan"), ["NotShared…hosts = ['photos', 'box']", "found"]);
    world.responders[0].records.remove(0);
    assert_says(verdicts(&mut world, "photos", "iot"), ["Unresolved: it is an alias of box…no address"; 2]);
}

#[test]
fn a_device_at_an_address_that_has_no_route_is_not_called_found() {
    let mut world = World::home("");
    let mut stray = lock();
    readdress(&mut stray, "192.168.99.5");
    world.arrive(stray);
    SrpDevice::new("lamp", "fd99::9".parse().unwrap()).offering("Desk._matter._tcp").settled(&mut world, IOT);
    assert_says(verdicts(&mut world, "door", "lan"), ["Unresolved…no route to 192.168.99.5 through iot"; 2]);
    assert_says(verdicts(&mut world, "desk", "lan"), ["Unresolved…no route to fd99::9 through iot"; 2]);
    world.rewire(0, |ports| ports[1].1.routed_prefixes = vec!["192.168.99.0/24".parse().unwrap()]);
    assert_says(verdicts(&mut world, "door", "lan"), ["NotShared", "found"]);
}

#[test]
fn what_a_zone_file_has_is_found_by_unicast_alone() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("home.zone");
    let records = "$TTL 60\nnas A 10.3.0.50\nphotos CNAME nas\n_ipp._tcp PTR Attic._ipp._tcp\n\
        Attic._ipp._tcp SRV 0 0 631 nas\nAttic._ipp._tcp TXT a=1\nCellar._ipp._tcp SRV 0 0 631 nas\n";
    std::fs::write(&file, records).unwrap();
    let mut world = World::home(&format!("resolver.zones = {{ 'example.test' = {file:?} }}"));
    for text in ["attic", "nas", "photos.example.test", "10.3.0.50"] {
        assert_says(verdicts(&mut world, text, "lan"), ["NoMdns…zone file for example.test", "found"]);
    }
    assert_says(verdicts(&mut world, "cellar", "lan"), ["NoMdns", "Unresolved…zone file"]);
}
