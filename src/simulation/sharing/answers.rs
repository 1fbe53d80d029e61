//! What is said on the link that is shared to, and how.

use super::*;
use crate::wire::Name;

fn set_txt(world: &mut World, text: &str) {
    world.responders[0].records[3] = Record::from_strings(name(OFFICE), 4500, [text]).unwrap();
}

#[test]
fn a_browse_gets_all_that_follows_from_it_unchanged_and_asks_nothing_of_the_device() {
    let mut world = with_printer();
    let replies = world.replies_to(LAN, PORT, mdns_query(&[(IPP, Type::PTR)], &[]), 125);
    assert_eq!(described(replies.clone()), whole_printer());
    assert!(replies.iter().all(|record| printer().records.contains(record) && record.ttl > 110));
    let [packet] = &world.packets[1..] else { panic!("{:?}", world.packets) };
    assert!(packet.to.is_none() && packet.time.since(world.packets[0].time) >= millis(20));
    let message = packet.message();
    assert!(message.answers[0].class == Class::IN && message.additionals.iter().all(|it| it.class != Class::IN));
    assert!(world.browse(GUEST, IPP).is_empty() && world.sent_by(0, GUEST).count() == 0);
}

#[test]
fn each_kind_of_question_is_answered() {
    let mut device = printer();
    let subtype = "_universal._sub._ipp._tcp.local";
    device.records.push(Record::from_target(name(subtype), Type::PTR, 4500, &name(OFFICE)));
    device.records.push(Record::new(name(OFFICE), Type::NULL, 4500, vec![7; 5000]));
    let mut world = home(&sharing("['print']"), [Responder { sends_all: false, ..device.clone() }]);
    for record in &device.records {
        for rtype in [record.rtype, Type::ANY] {
            let replies = world.replies_to(LAN, PORT, mdns_query(&[(&record.name.to_string(), rtype)], &[]), 1500);
            assert!(replies.contains(record), "{} {rtype}", record.name);
        }
    }
}

#[test]
fn a_ttl_is_what_is_left_of_the_owners_and_no_more_than_usual() {
    let mut device = printer();
    device.records.iter_mut().for_each(|record| record.ttl = if record.rtype == Type::TXT { 60 } else { 86400 });
    let mut world = home(&sharing("['print']"), [device]);
    world.run_for(seconds(15));
    for record in world.replies_to(LAN, PORT, mdns_query(&[(IPP, Type::PTR)], &[]), 200) {
        let expected = match record.rtype {
            Type::TXT => 40..=42,
            Type::PTR => 4480..=4482,
            _ => 120..=120,
        };
        assert!(expected.contains(&record.ttl), "{record:?}");
    }
}

#[test]
fn whoever_asks_for_unicast_gets_it_at_once_and_nothing_is_multicast() {
    let mut world = with_printer();
    for (port, query) in [(PORT, unicast_query(&[(IPP, Type::PTR)])), (40000, mdns_query(&[(IPP, Type::PTR)], &[]))] {
        assert_eq!(described(world.replies_to(LAN, port, query.clone(), 3)), whole_printer());
        world.run_for(seconds(5000));
        assert_eq!(described(world.replies_to(LAN, port, query, 200)), whole_printer(), "after a check");
    }
    assert!(world.sent_by(0, LAN).all(|packet| packet.to.is_some()));
}

#[test]
fn a_known_answer_is_not_repeated_however_short_its_life() {
    let mut device = printer();
    device.records[1].ttl = 120;
    let mut world = home(&sharing("['print']"), [device.clone()]);
    for pause in [0, 40] {
        world.run_for(seconds(pause));
        let query = mdns_query(&[(IPP, Type::PTR)], &[device.records[1].with_ttl(70)]);
        assert_eq!(world.replies_to(LAN, PORT, query, 2000), []);
    }
}

#[test]
fn an_arrival_a_change_and_a_goodbye_are_told_unasked() {
    let mut world = home(&sharing("['print']"), []);
    world.add_responder(printer());
    world.announce(0);
    world.run_for(millis(700));
    assert_eq!(described(world.published_by(0, LAN)), described(printer().records));
    world.run_for(seconds(5));
    assert_eq!(world.published_by(0, LAN).iter().filter(|record| record.rtype == Type::SRV).count(), 2);

    for text in ["paper=low", "paper=out"] {
        world.packets.clear();
        set_txt(&mut world, text);
        world.multicast(IOT, 20, mdns_response(&world.responders[0].records[3..4]));
        world.run_for(millis(100));
        assert_eq!(world.published_by(0, LAN), [world.responders[0].records[3].clone()]);
        world.run_for(millis(300));
    }

    world.settle();
    world.retire(0);
    world.run_for(millis(5));
    assert_eq!(described(world.published_by(0, LAN)), whole_printer());
    assert!(world.published_by(0, LAN).iter().all(|record| record.ttl == 0));
    world.assert_falls_silent();
}

#[test]
fn a_goodbye_for_the_pointer_alone_ends_the_service() {
    let mut world = with_printer();
    world.responders.clear();
    world.multicast(IOT, 20, mdns_response(&[printer().records[1].with_ttl(0)]));
    world.run_for(seconds(2));
    assert!(world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
    world.reload(0, &sharing("['print']"));
    assert_eq!(world.replies_to(LAN, PORT, mdns_query(&[(OFFICE, Type::SRV)], &[]), 2000), []);
}

#[test]
fn a_host_that_takes_a_new_address_keeps_its_services_listed() {
    let mut world = with_printer();
    let old = world.responders[0].records.split_off(4);
    world.multicast(IOT, 20, mdns_response(&old.iter().map(|record| record.with_ttl(0)).collect::<Vec<_>>()));
    world.run_for(seconds(2));
    let new = Record::from_address(name(HOST), 120, IOT.ipv4(77));
    world.responders[0].records.push(new.clone());
    world.announce(0);
    world.run_for(millis(100));
    assert_eq!(described(world.published_by(0, LAN).into_iter().filter(|record| record.ttl == 0)), described(old));
    assert!(world.published_by(0, LAN).contains(&new));
}

#[test]
fn a_mere_refresh_is_no_news_even_after_days() {
    let mut world = with_printer();
    for (pause, ttl) in [(10, 120), (200, 100), (200_000, 120)] {
        world.run_for(seconds(pause));
        world.responders[0].records[2].ttl = ttl;
        world.responders[0].records.reverse();
        world.announce(0);
        world.responders[0].records.reverse();
    }
    world.run_for(seconds(200_000));
    assert!(world.packets.iter().all(|packet| packet.hub.is_none()));
    assert_eq!(world.hub(0).next_deadline(), None);
}

#[test]
fn a_family_is_denied_only_if_the_owner_denies_it_or_none_of_it_can_cross() {
    let link_local = Record::from_address(name(HOST), 120, "fe80::20".parse().unwrap());
    let denial = Record::from_types(name(HOST), 120, &name(HOST), [Type::A, Type(13)]);
    for (in_place_of_aaaa, is_denied) in [(Some(link_local), true), (Some(denial), true), (None, false)] {
        let mut device = printer();
        device.records.splice(5.., in_place_of_aaaa);
        let mut world = home(&sharing("['print']"), [device]);
        let replies = world.replies_to(LAN, PORT, mdns_query(&[(HOST, Type::AAAA)], &[]), 1000);
        let own = Record::from_types(name(HOST), 120, &name(HOST), [Type::A]);
        assert_eq!(replies, Vec::from_iter(is_denied.then_some(own)));
        assert_eq!(world.replies_to(LAN, PORT, mdns_query(&[(OFFICE, Type::NULL), (HOST, Type(13))], &[]), 1000), []);
    }
}

#[test]
fn a_name_that_was_never_browsed_is_looked_for() {
    let (node, subtype) = ("F-1._matter._tcp.local", "_IF._sub._matter._tcp.local");
    for (question, port) in [((node, Type::ANY), PORT), ((node, Type::SRV), 40000), ((subtype, Type::ANY), 40000)] {
        let mut world = home(&sharing("['matter']"), []);
        let mut device = Responder { sends_all: false, ..Responder::service(IOT, 20, "F-1._matter._tcp") };
        device.records.push(Record::from_target(name(subtype), Type::PTR, 120, &name(node)));
        world.add_responder(device);
        world.replies_to(LAN, port, mdns_query(&[question], &[]), 2000);
        let heard = world.sent_by(0, LAN).filter(|packet| packet.to.map_or(PORT, |to| to.port()) == port);
        let names: Set<Name> = heard.flat_map(Packet::published).map(|record| record.name).collect();
        assert!([question.0, node, HOST].iter().all(|owner| names.contains(&name(owner))), "{question:?}: {names:?}");
    }
}

#[test]
fn what_is_shared_stays_out_of_the_other_links_zone() {
    let mut world = with_printer();
    world.multicast(LAN, 9, mdns_response(&printer().records));
    assert!(world.ask(GUEST, &on(LAN, "_ipp._tcp"), Type::PTR).answers().is_empty());
    assert_eq!(world.ask(GUEST, &format!("_ipp._tcp.{ALIAS}"), Type::PTR).answers().len(), 1);
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
}

#[test]
fn our_own_questions_cost_no_neighbour_a_shared_record() {
    for count in [1, 100] {
        let devices = (0..count).map(|number| Responder::service(IOT, 20 + number, &format!("p{number}._ipp._tcp")));
        let mut world = home(&sharing("['print']"), devices);
        for (stack, browsed) in
            [(Stack::Apple, "_ipp._tcp"), (Stack::Avahi, "_ipp._tcp"), (Stack::Apple, "_services._dns-sd._udp")]
        {
            world.add_browser(LAN, stack, browsed);
        }
        world.run_for(seconds(500));
        for _ in 0..3 {
            world.ask(GUEST, &on(LAN, "_ipp._tcp"), Type::PTR);
            world.ask(GUEST, &on(LAN, "_services._dns-sd._udp"), Type::PTR);
            world.run_for(seconds(40));
        }
        assert_eq!(world.browsers[0].instances().len(), usize::from(count));
        assert!(world.browsers.iter().all(|browser| browser.removals.is_empty() && browser.given_up.is_empty()));
    }
}

#[test]
fn a_lone_record_that_changes_after_a_long_silence_is_passed_on() {
    let subtype = Record::from_target(name("_color._sub._ipp._tcp.local"), Type::PTR, 4500, &name(OFFICE));
    let changes = [
        (Record::from_strings(name(OFFICE), 4500, ["paper=out"]).unwrap(), 100),
        (Record::from_service(name(OFFICE), 120, 8631, &name(HOST)), 100),
        (Record::from_address(name(HOST), 120, IOT.ipv4(77)), 100),
        (subtype, 500),
    ];
    for (change, wait) in changes {
        let mut world = with_printer();
        world.run_for(seconds(1000));
        world.multicast(IOT, 20, mdns_response(std::slice::from_ref(&change)));
        world.run_for(millis(wait));
        let said = world.published_by(0, LAN);
        assert!(said.contains(&change), "{change:?}");
        assert!(change.rtype != Type::PTR || said.contains(&printer().records[4]));
    }
}
