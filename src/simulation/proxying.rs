//! The Discovery Proxy: a link's devices, asked for from another (RFC 8766).

use super::world::*;
use crate::wire::{Flags, Name, Rcode, Record, Type, reverse};

const PRINTER: &str = "Printer._ipp._tcp";

fn with_printer(settings: &str) -> World {
    let mut world = World::home(settings);
    world.add_responder(Responder::service(LAN, 20, PRINTER));
    world
}

fn add_crowd(world: &mut World, count: u16, spread: u64) {
    for number in 0..count {
        let device = Responder::service(LAN, 1000 + number, &format!("Printer in room number {number}._ipp._tcp"));
        world.add_responder(Responder {
            delay: millis(20 + spread * u64::from(number + 1) / u64::from(count)),
            ..device
        });
    }
}

fn extras(reply: &Reply) -> Vec<Type> {
    reply.message.additionals.iter().map(|record| record.rtype).filter(|rtype| *rtype != Type::OPT).collect()
}

#[test]
fn a_browse_is_translated_both_ways_and_brings_all_that_follows() {
    let mut world = World::home("");
    world.add_responder(Responder::service(LAN, 20, "Caf\\195\\169 v1\\.2 \\255._ipp._tcp"));
    let reply = world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!(world.packets[0].message().questions[0].name, name("_ipp._tcp.local"));
    assert!(world.sent_by(0, IOT).count() == 0 && reply.message.header.flags.has(Flags::AUTHORITATIVE));
    assert_eq!(reply.targets(), [on(LAN, "Café v1\\.2 \\255._ipp._tcp")]);
    assert_eq!(extras(&reply), [Type::SRV, Type::TXT, Type::AAAA, Type::A]);
    assert_eq!(reply.message.additionals[0].target(), Some(name(&on(LAN, "device-20"))));
    assert_eq!(reply.message.additionals[2].name, name(&on(LAN, "device-20")));
    assert!(reply.message.additionals[..4].iter().all(|record| record.ttl == 10));
}

#[test]
fn a_cold_browse_waits_for_all_thirty_devices_and_a_warm_one_for_nothing() {
    let mut world = World::home("");
    add_crowd(&mut world, 30, 100);
    let cold = world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!((cold.answers().len(), cold.took), (30, millis(500)));
    let warm = world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!((warm.answers().len(), warm.took), (30, millis(0)));
}

#[test]
fn an_overheard_device_is_not_taken_for_all_of_them() {
    let mut world = World::home("");
    add_crowd(&mut world, 30, 100);
    world.announce(0);
    world.run_for(seconds(2));
    assert_eq!(world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR).answers().len(), 30);

    world.run_for(seconds(120));
    world.add_responder(Responder::service(LAN, 20, PRINTER));
    assert_eq!(world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR).answers().len(), 31, "nor is an old answer");
}

#[test]
fn a_thousand_instances_all_come_over_tcp_and_push_and_more_than_fit_are_marked() {
    let mut world = World::home("");
    add_crowd(&mut world, 1000, 400);
    let reply = world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!((reply.answers().len(), reply.message.header.flags.has(Flags::TRUNCATED)), (1000, false));

    world.responders.clear();
    let more = (0..700).map(|number| {
        Record::from_target(name("_ipp._tcp.local"), Type::PTR, 4500, &name(&format!("{number:040}._ipp._tcp.local")))
    });
    more.collect::<Vec<_>>().chunks(100).for_each(|records| world.multicast(LAN, 20, mdns_response(records)));
    world.run_for(seconds(2));
    let reply = world.ask_over_tcp(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert!(reply.message.header.flags.has(Flags::TRUNCATED) && reply.bytes.len() > 65_400);
    assert_eq!(Subscriber::new(&mut world, IOT, &on(LAN, "_ipp._tcp"), Type::PTR).records(&mut world).len(), 1700);
}

#[test]
fn over_udp_additional_records_are_dropped_before_answers_and_then_the_reply_is_marked() {
    for (count, is_truncated) in [(25, false), (200, true)] {
        let mut world = World::home("");
        add_crowd(&mut world, count, 100);
        let reply = world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
        assert!(reply.bytes.len() <= 1232 && extras(&reply).len() < 20);
        assert_eq!(
            (reply.message.header.flags.has(Flags::TRUNCATED), reply.answers().len() < count.into()),
            (is_truncated, is_truncated)
        );
    }
}

#[test]
fn a_thread_device_gets_what_its_link_carries_and_never_the_truncation_bit() {
    let mut world = World::with_hub("", &[LAN, THREAD]);
    add_crowd(&mut world, 100, 100);
    let plain = mdns_query(&[(&format!("_ipp._tcp.{ALIAS}"), Type::PTR)], &[]);
    let on_thread = world.exchange(THREAD, &plain);
    assert!((1190..=1232).contains(&on_thread.bytes.len()) && !on_thread.message.header.flags.has(Flags::TRUNCATED));
    let on_lan = world.exchange(LAN, &plain);
    assert!(on_lan.bytes.len() <= 512 && on_lan.message.header.flags.has(Flags::TRUNCATED));
}

#[test]
fn a_unique_answer_returns_as_it_arrives_and_is_then_served_without_asking() {
    let mut world = with_printer("");
    let reply = world.ask(IOT, &on(LAN, PRINTER), Type::SRV);
    assert_eq!((reply.took, extras(&reply)), (millis(22), vec![Type::AAAA, Type::A]));
    world.run_for(seconds(30));
    assert_eq!(world.ask(IOT, &on(LAN, PRINTER), Type::TXT).took, millis(0));
    world.run_for(seconds(30));
    assert_eq!(world.sent_by(0, LAN).count(), 1);
}

#[test]
fn an_srv_answer_carries_addresses_even_if_the_device_did_not_send_them_along() {
    let mut world = with_printer("");
    world.responders[0].sends_all = false;
    let reply = world.ask(IOT, &on(LAN, PRINTER), Type::SRV);
    assert!(extras(&reply) == [Type::AAAA, Type::A] && reply.took < millis(100));
}

#[test]
fn an_absent_name_gets_one_nodata_for_a_query_and_its_retransmission() {
    for (settings, wait) in [("", 2000), ("proxy.absent-after = '700ms'", 700)] {
        let mut world = World::home(settings);
        let message = query(&on(LAN, PRINTER), Type::SRV);
        let socket = world.send_from_port(IOT, 5000, &message).unwrap();
        world.run_for(millis(500));
        world.send_from_port(IOT, 5000, &message);
        world.run_for(millis(100));
        assert_eq!(world.sent_by(0, LAN).count(), 1);
        let reply = world.await_reply(socket);
        assert_eq!((reply.rcode(), reply.answers().len(), reply.took), (Rcode::NOERROR, 0, millis(wait - 600)));
        assert_eq!(reply.message.authorities[0].name, name("hub-lan.home.arpa"));
        world.run_for(seconds(5));
        assert!(world.replies(socket).is_empty());
    }
}

#[test]
fn an_nsec_ends_the_wait_but_is_never_passed_on_nor_believed_against_the_facts() {
    let host = name("device-20.local");
    for (listed, is_believed) in [(vec![Type::A], true), (vec![Type::AAAA], false)] {
        let mut world = World::home("");
        let pending = world.send(IOT, &query(&on(LAN, "device-20"), Type::TXT)).unwrap();
        world.run_for(millis(10));
        let records = [
            Record::from_address(host.clone(), 120, LAN.ipv4(20)),
            Record::from_types(host.clone(), 120, &Name::root(), listed),
        ];
        world.multicast(LAN, 20, mdns_response(&records));
        let reply = world.await_reply(pending);
        assert_eq!((reply.answers().len(), reply.took < millis(10)), (0, is_believed));
        assert_eq!(world.ask(IOT, &on(LAN, "device-20"), Type::ANY).answers().len(), 1);
    }
}

#[test]
fn a_question_for_nsec_gets_the_types_of_that_name_alone() {
    let mut world = with_printer("");
    let reply = world.ask(IOT, &on(LAN, PRINTER), Type::NSEC);
    assert_eq!(world.packets[0].message().questions[0].rtype, Type::ANY);
    let owner = name(&on(LAN, PRINTER));
    assert_eq!(
        reply.answers(),
        [Record::from_types(owner.clone(), 10, &owner.child([0]).unwrap(), [Type::TXT, Type::SRV, Type::NSEC])]
    );
}

#[test]
fn any_type_at_an_existing_name_gets_data_or_a_quick_nodata() {
    let mut world = with_printer("");
    world.responders[0].records.push(Record::new(name("device-20.local"), Type(65280), 120, [1, 2, 0xc0, 12]));
    for (rtype, count) in
        [(Type::A, 1), (Type::SOA, 0), (Type::NS, 0), (Type::DS, 0), (Type(65), 0), (Type(65280), 1), (Type::ANY, 3)]
    {
        let reply = world.ask(IOT, &on(LAN, "device-20"), rtype);
        assert_eq!((reply.rcode(), reply.answers().len()), (Rcode::NOERROR, count), "{rtype}");
        assert!(reply.took <= millis(500));
    }
    assert_eq!(*world.ask(IOT, &on(LAN, "device-20"), Type(65280)).answers()[0].data, [1, 2, 0xc0, 12]);
}

#[test]
fn what_no_device_could_answer_is_denied_without_asking() {
    let mut world = World::home("");
    let services = [
        "_dns-update._udp",
        "_dns-update._tcp",
        "_dns-update-tls._tcp",
        "_dns-llq._udp",
        "_dns-llq._tcp",
        "_dns-llq-tls._tcp",
    ];
    let steps = [
        ("_tcp", Type::A),
        ("_ipp._tcp", Type::A),
        ("_sub._ipp._tcp", Type::A),
        ("nas", Type::SOA),
        ("nas", Type::NS),
        ("nas", Type::DS),
    ];
    for (owner, rtype) in services.map(|service| (service, Type::SRV)).into_iter().chain(steps) {
        let reply = world.ask(IOT, &on(LAN, owner), rtype);
        assert_eq!((reply.rcode(), reply.answers().len(), reply.took), (Rcode::NOERROR, 0, millis(0)), "{owner}");
    }
    assert!(world.packets.is_empty());
}

#[test]
fn a_subtype_browses_across_links() {
    let mut world = with_printer("");
    let subtype =
        Record::from_target(name("_universal._sub._ipp._tcp.local"), Type::PTR, 4500, &name("Printer._ipp._tcp.local"));
    world.responders[0].records.push(subtype);
    let reply = world.ask(IOT, &on(LAN, "_universal._sub._ipp._tcp"), Type::PTR);
    assert_eq!((reply.targets(), extras(&reply).len()), (vec![on(LAN, PRINTER)], 4));
    assert_eq!(world.ask(IOT, &on(LAN, "_services._dns-sd._udp"), Type::PTR).targets(), [on(LAN, "_ipp._tcp")]);
}

#[test]
fn host_names_go_to_the_host_zone_if_there_is_one() {
    let mut world = with_printer("proxy.host-zones = true");
    world.responders[0].records.push(Record::from_target(
        reverse::name_of(LAN.ipv4(20)),
        Type::PTR,
        120,
        &name("device-20.local"),
    ));
    let host = "device-20.hub-lan-hosts.home.arpa";
    let reply = world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!(reply.targets(), [on(LAN, PRINTER)]);
    assert_eq!(
        (reply.message.additionals[0].target(), &reply.message.additionals[2].name),
        (Some(name(host)), &name(host))
    );
    assert_eq!(world.ask(IOT, host, Type::A).addresses(), [LAN.ipv4(20)]);
    assert_eq!(world.ask(IOT, "20.0.2.10.in-addr.arpa", Type::PTR).targets(), [host]);
}

#[test]
fn a_reverse_question_goes_to_its_link_unchanged() {
    let mut world = with_printer("");
    for address in [LAN.ipv4(20), LAN.ipv6(20), "fe80::20".parse().unwrap(), "169.254.0.20".parse().unwrap()] {
        let owner = reverse::name_of(address);
        world.responders[0].records =
            vec![Record::from_target(owner.clone(), Type::PTR, 120, &name("device-20.local"))];
        let reply = world.ask(LAN, &owner.to_string(), Type::PTR);
        assert_eq!((reply.targets(), &reply.answers()[0].name), (vec![on(LAN, "device-20")], &owner));
    }
    assert_eq!(world.sent_by(0, IOT).count(), 0);
    assert_eq!(world.ask(IOT, "2.10.in-addr.arpa", Type::SOA).answers().len(), 1);
}

#[test]
fn a_service_with_only_link_local_addresses_is_hidden_from_other_links() {
    for (settings, place, count) in [("", IOT, 0), ("", LAN, 1), ("proxy.hide-unusable = false", IOT, 1)] {
        let mut world = with_printer(settings);
        world.responders[0].records.truncate(4);
        world.responders[0].records.push(Record::from_address(
            name("device-20.local"),
            120,
            "fe80::20".parse().unwrap(),
        ));
        for (owner, rtype) in [("_ipp._tcp", Type::PTR), (PRINTER, Type::SRV), ("device-20", Type::AAAA)] {
            assert_eq!(world.ask(place, &on(LAN, owner), rtype).answers().len(), count, "{owner} with {settings:?}");
        }
    }
}

#[test]
fn private_addresses_are_hidden_from_an_allowed_requester_on_the_internet() {
    let mut world = with_printer("allow = ['2001:db8::/32', 'fd99::/64']");
    for (source, count) in [("2001:db8::9", 0), ("fd99::9", 1)] {
        let place = Place { source: source.parse().unwrap(), ..IOT.into() };
        assert_eq!(world.ask(place, &on(LAN, "_ipp._tcp"), Type::PTR).answers().len(), count);
    }
}

#[test]
fn an_admin_url_opens_from_another_link() {
    let mut world = with_printer("");
    let strings = ["note=see x.local", "adminurl=http://Device-20.local.:631/a.local", "AdminURL=https://example.org/"];
    world.responders[0].records[3] = Record::from_strings(name("Printer._ipp._tcp.local"), 4500, strings).unwrap();
    let reply = world.ask(IOT, &on(LAN, PRINTER), Type::TXT);
    let expected = [strings[0], "adminurl=http://Device-20.hub-lan.home.arpa.:631/a.local", strings[2]];
    assert_eq!(reply.answers()[0].strings().collect::<Vec<_>>(), expected.map(str::as_bytes));
}

#[test]
fn a_name_that_is_used_on_two_links_shows_each_links_own_data() {
    let mut world = with_printer("");
    world.add_responder(Responder::service(IOT, 20, PRINTER));
    for net in [LAN, IOT] {
        assert_eq!(world.ask(LAN, &on(net, "device-20"), Type::A).addresses(), [net.ipv4(20)]);
    }
    for net in [LAN, IOT] {
        assert_eq!(world.ask(net, &format!("device-20.{ALIAS}"), Type::A).addresses(), [net.ipv4(20)]);
    }
    assert_eq!(world.ask(LAN, &format!("_ipp._tcp.{ALIAS}"), Type::PTR).answers().len(), 1);
}

#[test]
fn the_alias_zone_has_registered_and_link_services_together_and_a_link_zone_only_its_own() {
    let mut world = with_printer("");
    world.add_responder(Responder::service(IOT, 21, "Other._ipp._tcp"));
    SrpDevice::new("thread", IOT.ipv6(9)).offering("Mesh._ipp._tcp").settled(&mut world, IOT);
    let expected = ["Mesh", "Other", "Printer"].map(|instance| format!("{instance}._ipp._tcp.{ALIAS}"));
    assert_eq!(world.ask(LAN, &format!("_ipp._tcp.{ALIAS}"), Type::PTR).targets(), expected);
    assert_eq!(world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR).targets(), [on(LAN, PRINTER)]);
}

#[test]
fn a_source_that_asks_too_much_gets_servfail_and_the_others_their_answers() {
    let mut world = with_printer("limits.questions-in-progress = 64");
    let sockets: Vec<_> = (0..20)
        .map(|number| world.send(IOT, &query(&on(LAN, &format!("absent-{number}")), Type::A)).unwrap())
        .collect();
    assert_eq!(world.ask(LAN, &on(LAN, PRINTER), Type::SRV).answers().len(), 1);
    let rcodes: Vec<_> = sockets.into_iter().map(|socket| world.await_reply(socket).rcode()).collect();
    assert_eq!(rcodes, [[Rcode::NOERROR; 8].as_slice(), &[Rcode::SERVFAIL; 12]].concat());
}
