//! Which zone answers, the records that each has by itself, and EDNS.

use super::world::*;
use crate::config::Label;
use crate::wire::edns::{self, Opt};
use crate::wire::{Dialect, Flags, Question, Rcode, Record, Type, Writer, reverse};
use crate::zones::Mesh;

fn is_forwarded(world: &mut World, owner: &str) -> bool {
    world.send(LAN, &query(owner, Type::PTR)).is_none()
}

fn query_with(owner: &str, rtype: Type, opts: &[(Opt, Vec<u8>)]) -> Vec<u8> {
    let mut writer = Writer::new(7, Flags::NONE, 512, Dialect::Unicast);
    writer.question(&Question::new(name(owner), rtype)).unwrap();
    opts.iter().for_each(|(opt, options)| opt.write(&mut writer, Rcode::NOERROR, options));
    writer.finish()
}

fn option(code: u16, types: &[Type]) -> Vec<u8> {
    let mut data = Vec::new();
    edns::push_option(&mut data, code, &types.iter().flat_map(|rtype| rtype.0.to_be_bytes()).collect::<Vec<_>>());
    data
}

#[test]
fn every_zone_names_a_server_that_the_requester_can_reach() {
    let mut world = World::home("");
    for (zone, takes_updates) in
        [(SRP_ZONE, true), (ALIAS, true), ("hub-lan.home.arpa", false), ("hub-iot.home.arpa", false)]
    {
        let soa = world.ask(IOT, zone, Type::SOA).message.answers.remove(0);
        assert!(soa.data.starts_with(name("hub-dnssd.home.arpa").as_wire()));
        assert!(soa.data.ends_with([0, 7200, 3600, 86400, 10].map(u32::to_be_bytes).as_flattened()));
        assert_eq!(world.ask(IOT, zone, Type::NS).targets(), ["hub-dnssd.home.arpa"]);

        let older_way = world.ask(IOT, &format!("_dns-push-tls.{zone}"), Type::PTR).targets().remove(0);
        let services = [
            format!("_dns-push-tls._tcp.{zone}"),
            older_way,
            format!("_dnssd-srp._tcp.{zone}"),
            format!("_dnssd-srp-tls._tcp.{zone}"),
        ];
        let replies = services.map(|service| world.ask(IOT, &service, Type::SRV));
        let ports: Vec<_> = replies.iter().flat_map(Reply::answers).map(|record| record.srv().unwrap().port).collect();
        assert_eq!(ports, [853, 853, 53, 853][..if takes_updates { 4 } else { 2 }]);
        assert_eq!(
            replies[0].message.additionals.iter().filter_map(Record::address).collect::<Vec<_>>(),
            [IOT.ipv6(1), IOT.ipv4(1)]
        );
    }
    assert_eq!(world.ask(LAN, "hub-dnssd.home.arpa", Type::A).addresses(), [LAN.ipv4(1)]);
    assert_eq!(world.ask(Place::MACHINE, "hub-dnssd.home.arpa", Type::A).addresses(), [IOT.ipv4(1), LAN.ipv4(1)]);
    assert!(world.packets.is_empty());
}

#[test]
fn browse_domains_are_listed_under_subnets_home_arpa_and_the_search_domain() {
    let mut world = World::with_hub(
        "search-domain = 'lan'\nresolver.domains.'10.in-addr.arpa' = ['10.2.0.53']",
        &[LAN, IOT, THREAD],
    );
    let subnets = [LAN.ipv4(0), LAN.ipv6(0), THREAD.ipv6(0)].map(|base| reverse::name_of(base).to_string());
    for domain in subnets.iter().map(String::as_str).chain(["home.arpa", "lan"]) {
        for list in ["lb", "b", "db"] {
            let zones = world.ask(LAN, &format!("{list}._dns-sd._udp.{domain}"), Type::PTR).targets();
            assert_eq!(zones, ["hub-iot.home.arpa", "hub-lan.home.arpa", SRP_ZONE], "{domain}");
        }
        assert_eq!(world.ask(LAN, &format!("r._dns-sd._udp.{domain}"), Type::PTR).targets(), [SRP_ZONE]);
    }
    assert!(
        world.packets.is_empty()
            && is_forwarded(&mut world, "nas.lan")
            && is_forwarded(&mut world, "20.0.2.10.in-addr.arpa")
    );
}

#[test]
fn the_srp_zone_is_named_by_the_setting_or_else_by_the_border_router_and_keeps_its_devices() {
    let mesh =
        Mesh { extended_pan_id: Label::nearest("dead00beef00cafe"), local_prefix: "fd00:db8::/64".parse().unwrap() };
    for (settings, id) in [("", "dead00beef00cafe"), ("srp.network-id = 'home'", "home")] {
        let mut world = World::home(&format!("thread.control-socket = 'otbr.sock'\n{settings}"));
        SrpDevice::lamp().settled(&mut world, IOT);
        world.edit(0, |hub, now| hub.set_mesh(mesh.clone(), now));
        world.settle();
        world.kill(0);
        world.start(0, true);
        assert_eq!(world.ask(LAN, &format!("lamp.{id}.thread.home.arpa"), Type::AAAA).addresses(), [IOT.ipv6(9)]);
    }
}

#[test]
fn interfaces_that_make_the_same_label_get_zones_of_their_own() {
    let world = World::with_hub("", &[Net(2, "eth0.10"), Net(3, "eth0_10"), Net(4, "dnssd")]);
    let zones: Vec<_> = world.snapshot(0).overview().links.into_iter().filter_map(|link| link.zone).collect();
    assert_eq!(zones, ["hub-dnssd-2.home.arpa", "hub-eth0-10.home.arpa", "hub-eth0-10-2.home.arpa"]);
}

#[test]
fn special_and_private_names_are_denied_here_and_never_forwarded() {
    let mut world = World::home("");
    let addresses = [
        "0.1.2.3",
        "10.99.0.1",
        "100.64.0.1",
        "127.0.0.2",
        "172.31.0.1",
        "192.168.0.1",
        "192.0.2.1",
        "198.51.100.1",
        "203.0.113.1",
        "fd99::1",
        "2001:db8::1",
    ];
    let names = ["x.lan.home.arpa", "x.service.arpa", "printer.local", "x.invalid", "x.test"].map(String::from);
    for owner in
        addresses.map(|address| reverse::name_of(address.parse().unwrap()).to_string()).into_iter().chain(names)
    {
        let reply = world.ask(LAN, &owner, Type::PTR);
        assert_eq!(
            (reply.rcode(), reply.message.header.flags.has(Flags::AUTHORITATIVE)),
            (Rcode::NXDOMAIN, true),
            "{owner}"
        );
        let soa = &reply.message.authorities[0];
        assert!(soa.data.starts_with(&[soa.name.as_wire(), name("nobody.invalid").as_wire()].concat()));
        assert!(soa.data.ends_with(&soa.ttl.to_be_bytes()));
    }
    assert_eq!(world.ask(LAN, "168.192.in-addr.arpa", Type::NS).targets(), ["168.192.in-addr.arpa"]);
    assert_eq!(world.ask(LAN, "app.localhost", Type::A).addresses(), [std::net::Ipv4Addr::LOCALHOST]);
    for on_the_way in ["home.arpa", "thread.home.arpa", "service.arpa", "_udp.home.arpa", "10.in-addr.arpa"] {
        assert_eq!(world.ask(LAN, on_the_way, Type::A).rcode(), Rcode::NOERROR);
    }
    for public in ["example.org", "1.0.32.172.in-addr.arpa", "1.0.128.100.in-addr.arpa", "ipv4only.arpa", "arpa"] {
        assert!(is_forwarded(&mut world, public), "{public}");
    }
    assert!(world.packets.is_empty());
}

#[test]
fn the_owner_may_send_the_rest_elsewhere_but_our_own_zones_never_leave() {
    let mut world = World::home("[resolver]\nempty-zones = false\ndomains.'home.arpa' = ['10.2.0.53']");
    assert!(is_forwarded(&mut world, "nas.home.arpa") && is_forwarded(&mut world, "1.0.168.192.in-addr.arpa"));
    for ours in [SRP_ZONE, ALIAS, "x.hub-lan.home.arpa", "hub-dnssd.home.arpa", "lb._dns-sd._udp.home.arpa"] {
        assert!(!is_forwarded(&mut world, ours), "{ours}");
    }
}

#[test]
fn only_a_validating_clients_ds_question_about_home_arpa_goes_upstream() {
    let mut world = World::home("");
    for dnssec_ok in [false, true] {
        let message = query_with("home.arpa", Type::DS, &[(Opt { dnssec_ok, ..Opt::default() }, vec![])]);
        assert_eq!(world.send(LAN, &message).is_none(), dnssec_ok);
    }
}

#[test]
fn with_forwarding_off_other_names_are_refused() {
    let reply = World::home("resolver.enabled = false").ask(LAN, "example.org", Type::A);
    assert_eq!((reply.rcode(), reply.message.header.flags.has(Flags::RECURSION_AVAILABLE)), (Rcode::REFUSED, false));
}

#[test]
fn edns_is_answered_in_kind_and_its_faults_are_named() {
    let mut world = World::home("");
    let mut ask = |opts: &[(Opt, Vec<u8>)]| world.exchange(LAN, &query_with(ALIAS, Type::SOA, opts));
    let plain = (Opt::default(), vec![]);
    assert!(ask(&[]).message.additionals.is_empty());
    assert_eq!(ask(&[(Opt { payload: 0, ..Opt::default() }, option(65001, &[Type::A]))]).answers().len(), 1);
    assert_eq!(ask(&[plain.clone(), plain]).rcode(), Rcode::FORMERR);
    assert_eq!(ask(&[(Opt::default(), vec![0, 9, 0, 9])]).rcode(), Rcode::FORMERR);
    let newer = ask(&[(Opt { version: 1, ..Opt::default() }, vec![])]);
    assert_eq!(
        (newer.rcode(), newer.message.additionals[0].ttl >> 16),
        (Rcode::NOERROR, 0x0100),
        "BADVERS, and version 0"
    );
}

#[test]
fn several_types_in_one_query_are_answered_and_listed() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    lamp.update.services[0].txt = vec![vec![b'x'; 250]; 2];
    lamp.settled(&mut world, IOT);
    let mut ask = |payload, extra: &[Type]| {
        let opts = [(Opt { payload, ..Opt::default() }, option(edns::MULTI_TYPE_QUERY, extra))];
        let reply = world.exchange(LAN, &query_with(&srp("Desk._matter._tcp"), Type::SRV, &opts));
        assert!(!reply.message.header.flags.has(Flags::TRUNCATED));
        let types: Vec<_> = reply.answers().iter().map(|record| record.rtype).collect();
        (types, reply.message.authorities.len(), reply.message.additionals.last().unwrap().data.to_vec())
    };
    let listing = |types: &[Type]| option(edns::MULTI_TYPE_RESPONSE, types);
    assert_eq!(ask(1232, &[Type::TXT, Type::A]), (vec![Type::SRV, Type::TXT], 1, listing(&[Type::TXT, Type::A])));
    assert_eq!(ask(512, &[Type::TXT]), (vec![Type::SRV], 0, listing(&[])));

    let asking = |types: &[Type]| option(edns::MULTI_TYPE_QUERY, types);
    let faults = [
        asking(&[]),
        asking(&[Type::SRV]),
        asking(&[Type::A, Type::A]),
        asking(&[Type::ANY]),
        listing(&[Type::A]),
        [asking(&[Type::A]), asking(&[Type::TXT])].concat(),
    ];
    for options in faults {
        assert_eq!(
            world.exchange(LAN, &query_with(ALIAS, Type::SRV, &[(Opt::default(), options)])).rcode(),
            Rcode::FORMERR
        );
    }
}
