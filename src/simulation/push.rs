//! DNS Push: what a subscriber is told (RFC 8765 §6).

use super::world::*;
use crate::wire::{Flags, Rcode, Record, Transport, Type, dso};

const PRINTER: &str = "Printer._ipp._tcp";

fn changes(world: &mut World, stream: Stream) -> Vec<(Type, u32)> {
    world
        .drain(stream)
        .iter()
        .flat_map(|message| changes_in(message))
        .map(|change| (change.rtype, change.ttl))
        .collect()
}

fn reconfirm(record: &Record) -> Vec<u8> {
    dso::request(
        0,
        dso::RECONFIRM,
        &[question_bytes(&record.name.to_string(), record.rtype), record.data.to_vec()].concat(),
    )
}

#[test]
fn a_subscription_is_acknowledged_at_once_and_hears_of_a_device_coming_and_going() {
    let mut world = World::home("");
    let start = world.now;
    let subscriber = Subscriber::new(&mut world, IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
    assert_eq!(world.now, start);
    world.run_for(seconds(10));
    assert!(world.drain(subscriber.stream).is_empty(), "there is no negative, and no empty PUSH");

    let printer = world.add_responder(Responder::service(LAN, 20, PRINTER));
    world.announce(printer);
    world.run_for(millis(2));
    assert_eq!(changes(&mut world, subscriber.stream), [(Type::PTR, 4500)]);
    world.announce(printer);
    world.run_for(seconds(2));
    world.retire(printer);
    world.run_for(seconds(2));
    assert_eq!(changes(&mut world, subscriber.stream), [(Type::PTR, dso::REMOVE_RECORD)]);
}

#[test]
fn what_is_there_follows_the_response_and_each_change_comes_once_however_many_subscriptions_match() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    let stream = world.connect(LAN, Transport::Tls);
    for (id, rtype, count) in [(1, Type::AAAA, 1), (2, Type::ANY, 2)] {
        world.write(stream, &dso::request(id, dso::SUBSCRIBE, &question_bytes(&srp("lamp"), rtype)));
        assert_eq!(world.read(stream).bytes, dso::response(id, Rcode::NOERROR, &[]));
        assert_eq!(changes(&mut world, stream).len(), count);
    }
    lamp.update.addresses = vec![IOT.ipv6(10), IOT.ipv6(11)];
    lamp.register(&mut world, IOT);
    assert_eq!(changes(&mut world, stream), [(Type::AAAA, dso::REMOVE_RECORD), (Type::AAAA, 3600), (Type::AAAA, 3600)]);
    lamp.register(&mut world, IOT);
    assert_eq!(changes(&mut world, stream), []);

    lamp.update.ttl = 60;
    lamp.register(&mut world, IOT);
    assert_eq!(changes(&mut world, stream).iter().map(|(_, ttl)| *ttl).collect::<Vec<_>>(), [60; 3]);
    lamp.remove(&mut world, IOT);
    assert_eq!(changes(&mut world, stream), [(Type::AAAA, dso::REMOVE_SET), (Type::KEY, dso::REMOVE_RECORD)]);
}

#[test]
fn a_star_is_a_plain_label_and_a_cname_matches_any_type_without_being_followed() {
    let mut world = World::home("");
    let mut star = Subscriber::new(&mut world, IOT, &on(LAN, "*"), Type::A);
    let mut alias = Subscriber::new(&mut world, IOT, &on(LAN, "www"), Type::A);
    let records = [
        Record::from_target(name("www.local"), Type::CNAME, 120, &name("nas.local")),
        Record::from_address(name("nas.local"), 120, LAN.ipv4(20)),
    ];
    world.multicast(LAN, 20, mdns_response(&records));
    world.run_for(millis(10));
    assert!(star.records(&mut world).is_empty());
    assert_eq!((alias.targets(&mut world), alias.records(&mut world).len()), (vec![on(LAN, "nas")], 1));
}

#[test]
fn a_large_answer_is_split_into_messages_of_the_allowed_size() {
    let mut world = World::home("");
    let pointer = |number| {
        Record::from_target(name("_x._tcp.local"), Type::PTR, 4500, &name(&format!("{number:040}._x._tcp.local")))
    };
    world.multicast(LAN, 20, mdns_response(&(0..1000).map(pointer).collect::<Vec<_>>()));
    world.run_for(millis(10));
    let subscriber = Subscriber::new(&mut world, IOT, &on(LAN, "_x._tcp"), Type::PTR);
    let messages = world.drain(subscriber.stream);
    assert!(messages.len() == 4 && messages.iter().all(|message| message.len() <= 16382));
    assert_eq!(messages.iter().flat_map(|message| changes_in(message)).count(), 1000);
}

#[test]
fn ordinary_queries_are_answered_on_the_session_each_when_it_is_ready() {
    let mut world = World::home("");
    let stream = Subscriber::new(&mut world, IOT, &srp("_x._tcp"), Type::PTR).stream;
    world.write(stream, &query(&on(LAN, "absent"), Type::A));
    world.write(stream, &query(SRP_ZONE, Type::SOA));
    let replies = [world.read(stream), world.read(stream)];
    assert_eq!(replies.each_ref().map(|reply| reply.message.questions[0].rtype), [Type::SOA, Type::A]);
    assert!(replies.iter().all(|reply| reply.message.header.flags.has(Flags::AUTHORITATIVE)));
}

#[test]
fn unsubscribing_stops_the_changes_and_an_unknown_id_is_ignored() {
    let mut world = World::home("");
    let stream = Subscriber::new(&mut world, LAN, &srp("lamp"), Type::AAAA).stream;
    world.write(stream, &dso::request(0, dso::UNSUBSCRIBE, &[9, 9]));
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    assert_eq!(changes(&mut world, stream).len(), 1);
    world.write(stream, &dso::request(0, dso::UNSUBSCRIBE, &[0, 1]));
    lamp.remove(&mut world, IOT);
    assert_eq!((world.drain(stream).len(), world.ending(stream)), (0, None));
}

#[test]
fn reconfirming_removes_a_dead_device_and_keeps_a_live_one() {
    for is_alive in [true, false] {
        let mut world = World::home("");
        world.add_responder(Responder::service(LAN, 20, PRINTER));
        let mut subscriber = Subscriber::new(&mut world, IOT, &on(LAN, "_ipp._tcp"), Type::PTR);
        world.run_for(seconds(70));
        let record = subscriber.records(&mut world)[0].clone();
        world.responders.retain(|_| is_alive);
        world.packets.clear();
        world.write(subscriber.stream, &reconfirm(&record));
        world.run_for(millis(14_650));
        assert_eq!(world.sent_by(0, LAN).count() == 1, is_alive, "only a silent device is asked again");
        assert!(world.drain(subscriber.stream).is_empty());
        world.run_for(millis(200));
        assert_eq!(subscriber.records(&mut world).len(), usize::from(is_alive));
    }
}

#[test]
fn reconfirming_never_ends_a_lease() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let mut subscriber = Subscriber::new(&mut world, LAN, &format!("_matter._tcp.{ALIAS}"), Type::PTR);
    let record = subscriber.records(&mut world)[0].clone();
    world.write(subscriber.stream, &reconfirm(&record));
    world.run_for(seconds(60));
    assert_eq!(subscriber.records(&mut world).len(), 1);
}

#[test]
fn subscriptions_follow_a_link_that_goes_and_returns() {
    let mut world = World::home("");
    world.add_responder(Responder::service(LAN, 20, PRINTER));
    let owners = [on(LAN, "_ipp._tcp"), format!("_ipp._tcp.{ALIAS}"), "lb._dns-sd._udp.home.arpa".to_owned()];
    let mut subscribers = owners.map(|owner| Subscriber::new(&mut world, IOT, &owner, Type::PTR));
    let mut counts = |world: &mut World| {
        world.run_for(seconds(1));
        subscribers.each_mut().map(|subscriber| subscriber.records(world).len())
    };
    assert_eq!(counts(&mut world), [1, 1, 3]);
    world.rewire(0, |ports| drop(ports.remove(0)));
    assert_eq!(counts(&mut world), [0, 0, 2]);
    world.rewire(0, |ports| ports.push((LAN, crate::base::Interface { addresses: vec![], ..LAN.interface(1) })));
    assert_eq!(counts(&mut world), [0, 0, 3]);
    world.rewire(0, |ports| ports[1].1 = LAN.interface(1));
    assert_eq!(counts(&mut world), [1, 1, 3]);
}
