//! What the history tells, and what it leaves out.

use super::*;
use crate::devices::State;
use crate::wire::Rcode;

#[test]
fn a_device_that_comes_moves_is_renamed_and_leaves_makes_one_event_of_each() {
    let mut world = World::home("");
    let at = world.arrive(printer());
    world.run_for(seconds(20));
    world.responders[at]
        .records
        .iter_mut()
        .filter(|it| it.rtype == Type::A)
        .for_each(|it| it.data = [10, 3, 0, 77].into());
    world.announce(at);
    world.run_for(seconds(20));

    let old = world.responders[at].records.clone();
    let goodbyes: Vec<Record> = old.iter().filter(|it| !it.rtype.is_address()).map(|it| it.with_ttl(0)).collect();
    world.multicast(IOT, 20, mdns_response(&goodbyes));
    let mut renamed =
        device(IOT, 20, &["Study._ipp._tcp", "Study._printer._tcp", "Study._http._tcp"].map(|it| (it, &["a=1"][..])));
    renamed.records.retain(|record| !record.rtype.is_address());
    renamed.records.extend(old.into_iter().filter(|record| record.rtype.is_address()));
    world.responders[at] = renamed;
    world.run_for(millis(750));
    world.announce(at);
    world.run_for(seconds(20));
    assert_eq!(world.devices()[0].services.len(), 3);
    assert_eq!(
        world.why("office", None).findings[0].hindrance.as_ref().unwrap().remedy,
        "Look for it under its new name"
    );

    world.retire(at);
    world.settle();
    let expected = [
        "was first heard",
        "changed its address from 10.3.0.20 to 10.3.0.77",
        "changed its name from Office to Study",
        "said goodbye",
    ];
    let events = world.snapshot(0).events(None);
    assert_eq!(events.iter().rev().map(|event| &event.what).collect::<Vec<_>>(), expected);
    assert_eq!(events[0].services.len(), 3);
}

#[test]
fn a_device_that_is_unplugged_leaves_once_it_is_asked_for_in_vain() {
    // Asked while its records last, and after they have all run out.
    for unwatched in [0, 200, 5000] {
        let mut world = World::home("");
        let at = world.arrive(printer());
        let records = std::mem::take(&mut world.responders[at].records);
        world.run_for(seconds(unwatched));
        assert_eq!(world.events().len(), 1);
        world.watch(140);
        assert_eq!(world.devices()[0].state, State::Gone, "after {unwatched}");
        world.responders[at].records = records;
        world.announce(at);
        world.settle();
        assert_eq!(world.events(), ["Office was first heard", "Office stopped answering", "Office came back"]);
    }
}

#[test]
fn hours_of_watching_healthy_devices_over_a_lossy_link_tell_nothing() {
    let mut world = World::home("");
    world.arrive(printer());
    world.arrive(Responder { sends_all: false, ..device(IOT, 21, &[("Terse._hap._tcp", &["a=1"])]) });
    world.arrive(Responder { answers_only: Some(Type::PTR), ..device(IOT, 22, &[("Deaf._hue._tcp", &["a=1"])]) });
    world.arrive(Responder { wakes_every: Some(seconds(1)), ..device(IOT, 23, &[("Sleepy._ssh._tcp", &["a=1"])]) });
    let before = world.events();
    world.weather.loss = 0.02;
    world.watch(2 * 3600);
    assert_eq!((before.len(), world.events()), (4, before));
}

#[test]
fn a_registrations_life_is_told_and_its_renewals_are_not() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp();
    lamp.update.lease.records = 100;
    for address in [9, 9, 10] {
        lamp.update.addresses = vec![IOT.ipv6(address)];
        assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
        world.run_for(seconds(20));
    }
    assert_eq!(SrpDevice::lamp().register(&mut world, LAN), Rcode::YXDOMAIN);
    world.run_for(seconds(100));
    lamp = lamp.settled(&mut world, IOT);
    lamp.remove(&mut world, IOT);
    lamp.settled(&mut world, IOT);
    world.edit(0, |hub, now| hub.forget(&name("lamp"), now));
    let kinds: Vec<_> = world.snapshot(0).events(None).iter().rev().map(|it| format!("{:?}", it.kind)).collect();
    assert_eq!(kinds.join(" "), "Arrival AddressChange Conflict Expiry Arrival Departure Arrival Departure");
    assert_eq!(world.events().last().unwrap(), "lamp was forgotten at the owner's wish");
}

#[test]
fn a_device_that_leaves_three_times_in_an_hour_flaps_until_it_settles() {
    let mut world = World::home("");
    let at = world.add_responder(printer());
    let mut flaps = Vec::new();
    for _ in 0..4 {
        world.responders[at] = printer();
        world.announce(at);
        world.run_for(seconds(2));
        flaps.push(world.devices()[0].flapping);
        world.retire(at);
        world.run_for(seconds(2));
    }
    assert_eq!(flaps, [false, false, false, true]);
    world.run_for(seconds(3600));
    assert!(!world.devices()[0].flapping);
}

#[test]
fn what_a_device_did_on_a_hidden_link_stays_hidden_after_it_has_left_it() {
    let mut world = World::home("links.iot.visible-to = []");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    lamp.update.addresses = vec![IOT.ipv6(10)];
    lamp.register(&mut world, IOT);
    world.run_for(seconds(600));
    lamp.settled(&mut world, LAN);
    let events = |reader| world.snapshot(0).events(reader);
    assert_eq!((events(None).len(), events(Some(LAN.id())).len()), (2, 0));
}

#[test]
fn two_missed_answers_to_a_neighbours_browse_do_not_make_a_device_leave() {
    let mut world = World::home("");
    let at = world.arrive(printer());
    let records = std::mem::take(&mut world.responders[at].records);
    for _ in 0..2 {
        world.multicast(IOT, 200, mdns_query(&[("_ipp._tcp.local", Type::PTR)], &[]));
        world.run_for(seconds(1));
    }
    world.responders[at].records = records;
    world.run_for(seconds(60));
    assert_eq!(world.events(), ["Office was first heard"]);
}

#[test]
fn addresses_that_come_in_two_packets_and_a_goodbye_that_is_rescued_are_no_events() {
    let mut world = World::home("");
    let mut two_addresses = printer();
    two_addresses.records.push(Record::from_address(name("device-20.local"), 120, IOT.ipv4(21)));
    let at = world.arrive(two_addresses);
    world.responders[at].splits_with_gap = Some(millis(5));
    world.announce(at);
    world.settle();
    world.multicast(IOT, 9, mdns_response(&[Responder::service(IOT, 20, "Office._ipp._tcp").records[1].with_ttl(0)]));
    world.run_for(millis(300));
    world.announce(at);
    world.settle();
    assert_eq!(world.events(), ["Office was first heard"]);
}
