//! Floods on either link, and crowds.

use super::*;
use crate::base::Limit;
use crate::hub::Notice;

fn bytes_on(world: &World, net: Net) -> usize {
    world.sent_by(0, net).map(|packet| packet.bytes.len()).sum()
}

fn has_reached(world: &World, limit: Limit) -> bool {
    world.nodes[0].notices.iter().any(|notice| matches!(notice, Notice::LimitReached(reached, _) if *reached == limit))
}

/// The records of a made-up instance on the flooder.
fn junk(number: u32, text: u32, ttl: u32) -> Vec<u8> {
    let mut records = Responder::service(IOT, 66, &format!("junk{number}._ipp._tcp")).records;
    records[3] = Record::from_strings(records[3].name.clone(), 4500, [format!("n={text}")]).unwrap();
    mdns_response(&records.iter().map(|record| record.with_ttl(ttl)).collect::<Vec<_>>())
}

#[test]
fn a_device_that_floods_its_link_neither_floods_the_other_nor_delays_its_neighbours() {
    let floods: [fn(u32) -> Vec<u8>; 4] = [
        |count| junk(count, 0, 120),
        |count| junk(0, count, 120),
        |count| junk(count % 50, count, 120),
        |count| junk(count / 2 % 300, 0, 120 * (count % 2)),
    ];
    for (kind, flood) in floods.into_iter().enumerate() {
        let mut world = with_printer();
        let news = Record::from_strings(name(OFFICE), 4500, ["paper=out"]).unwrap();
        for count in 0..2000 {
            world.multicast(IOT, 66, flood(count));
            world.run_for(millis(4));
            if count == 1500 {
                world.multicast(IOT, 20, mdns_response(std::slice::from_ref(&news)));
                world.run_for(millis(100));
                assert!(world.published_by(0, LAN).contains(&news), "flood {kind}");
            }
        }
        let (packets, bytes) = (world.sent_by(0, LAN).count(), bytes_on(&world, LAN));
        assert!(packets < 8 * 20 && bytes < 8 * 8000, "flood {kind}: {packets} packets, {bytes} bytes");
        assert!(has_reached(&world, Limit::SharedChanges));
    }
}

#[test]
fn a_source_has_only_its_share_of_the_places_and_the_dead_make_room() {
    let limits = "[limits]\nshared-services = 6\nshared-services-per-source = 4\n";
    let mut world = home(&(sharing("['print']") + limits), []);
    (0..10).for_each(|number| world.multicast(IOT, 66, junk(number, 0, 120)));
    for host in 20..23 {
        let device = world.add_responder(Responder::service(IOT, host, &format!("p{host}._ipp._tcp")));
        world.announce(device);
    }
    world.run_for(seconds(3));
    assert_eq!(world.browse(LAN, IPP), ["junk0", "junk1", "junk2", "junk3", "p20", "p21"]);
    assert!(has_reached(&world, Limit::SharedServices) && has_reached(&world, Limit::SharedServicesPerSource));
    for _ in 0..2 {
        world.run_for(seconds(40));
        world.browse(LAN, IPP);
    }
    assert_eq!(world.browse(LAN, IPP), ["p20", "p21", "p22"]);
}

#[test]
fn a_client_that_floods_its_link_with_questions_does_not_flood_the_shared_one() {
    let mut world = with_printer();
    for count in 0..2000 {
        let absent = format!("absent{count}._ipp._tcp.local");
        world.multicast(LAN, 66, mdns_query(&[(&absent, Type::SRV), (IPP, Type::PTR), (OFFICE, Type::NULL)], &[]));
        world.run_for(millis(4));
    }
    assert!(world.sent_by(0, IOT).count() <= 8 * 10 && bytes_on(&world, IOT) < 8 * 2000, "{}", bytes_on(&world, IOT));
}

#[test]
fn a_border_routers_crowd_is_offered_whole_at_a_cost_in_proportion() {
    let cost = |count: u16| {
        let mut world = World::new(1);
        world.add_hub("hub", &sharing("['matter']"), &[LAN, IOT]);
        world.run_for(millis(100));
        for number in 0..count {
            let node = Responder::service(IOT, 1000 + number, &format!("F-{number}._matter._tcp"));
            world.multicast(IOT, 9, mdns_response(&node.records));
        }
        world.run_for(seconds(12));
        let cost = bytes_on(&world, LAN) + bytes_on(&world, IOT);
        assert_eq!(world.browse(LAN, "_matter._tcp.local").len(), usize::from(count));
        cost
    };
    let (few, many) = (cost(40), cost(400));
    assert!(many < 11 * few, "{few} and {many}");
}

#[test]
fn a_service_that_names_itself_as_its_host_does_not_keep_the_hub_busy() {
    let mut selfish = Responder::service(GUEST, 21, "Office._ipp._tcp");
    selfish.records[2] = Record::from_service(name(OFFICE), 120, 631, &name(OFFICE));
    let mut world = home("share = { from = ['iot', 'guest'], to = 'lan', services = 'print' }", [printer(), selfish]);
    world.multicast(LAN, 30, mdns_probe(&[Record::from_address(name(HOST), 120, LAN.ipv4(30))]));
    world.run_for(seconds(10));
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
}

#[test]
fn hosts_that_outlast_their_services_count_against_the_limit() {
    let mut world = home(&(sharing("['print']") + "hosts = '*'\n[limits]\nshared-services = 4"), []);
    for number in 0..10 {
        let records = Responder::service(IOT, 100 + number, &format!("p{number}._ipp._tcp")).records;
        world.multicast(IOT, 100 + number, mdns_response(&records));
        world.run_for(seconds(1));
        world.multicast(IOT, 100 + number, mdns_response(&[records[1].with_ttl(0)]));
    }
    world.run_for(seconds(2));
    assert_eq!(world.shares()[0].offered.len(), 4);
}

#[test]
fn a_crowd_of_checks_that_overfills_the_queue_of_questions_loses_no_device() {
    let devices = (0..300).map(|number| Responder {
        sends_all: false,
        ..Responder::service(IOT, 1000 + number, &format!("p{number}._ipp._tcp"))
    });
    let settings = sharing("['print']") + "[limits]\nquestions-in-progress = 16\nshared-changes = 10000";
    let mut world = home(&settings, []);
    for device in devices {
        let at = world.add_responder(device);
        world.announce(at);
    }
    world.run_for(seconds(200));
    world.browse(LAN, IPP);
    world.run_for(seconds(200));
    assert_eq!((world.shares()[0].offered.len(), world.goodbyes_by(0, LAN).len()), (300, 0));
}
