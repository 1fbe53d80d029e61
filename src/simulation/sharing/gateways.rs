//! Sharing beside other hubs and reflectors.

use super::*;

fn with_two_hubs() -> World {
    let mut world = with_printer();
    world.add_hub("other", &sharing("['print']"), &[LAN, IOT]);
    world.settle();
    world
}

#[test]
fn two_hubs_answer_as_one_and_fall_silent() {
    let mut world = with_two_hubs();
    let mut speakers = Vec::new();
    for pause in [2, 2, 40].repeat(10) {
        world.run_for(seconds(pause));
        world.packets.clear();
        assert_eq!(world.browse(LAN, IPP), ["Office"]);
        speakers.extend(world.packets.iter().filter(|packet| packet.net == LAN).filter_map(|packet| packet.hub));
    }
    assert!(speakers.len() <= 33 && speakers.contains(&0) && speakers.contains(&1), "{speakers:?}");
    world.assert_falls_silent();

    world.responders[0].records[3] = Record::from_strings(name(OFFICE), 4500, ["paper=out"]).unwrap();
    world.multicast(IOT, 20, mdns_response(&world.responders[0].records[3..4]));
    world.run_for(seconds(5));
    assert_eq!(
        described(world.packets.iter().filter(|it| it.net == LAN).flat_map(Packet::published)),
        [format!("{OFFICE} TXT")]
    );
    assert!(world.withheld().is_empty() && world.ask(IOT, &on(LAN, "_ipp._tcp"), Type::PTR).answers().is_empty());
}

#[test]
fn a_hub_that_stops_sharing_says_no_goodbye_for_what_the_other_still_offers() {
    let mut world = with_two_hubs();
    world.run_for(seconds(100));
    world.reload(0, "");
    world.run_for(seconds(5));
    assert_eq!(world.goodbyes_by(0, LAN), [""; 0]);
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
}

#[test]
fn three_links_in_a_ring_pass_each_device_one_step_and_fall_silent() {
    let steps = [(IOT, LAN), (LAN, GUEST), (GUEST, IOT)];
    let share = |(from, to): (Net, Net)| format!("[[share]]\nfrom = '{}'\nto = '{}'\nservices = ['*']\n", from.1, to.1);
    for is_one_hub in [true, false] {
        let mut world = World::new(1);
        world.responders.extend(
            steps.map(|(net, _)| Responder::service(net, 20 + u16::from(net.0), &format!("{}._ipp._tcp", net.1))),
        );
        if is_one_hub {
            world.add_hub("hub", &steps.map(share).concat(), &[LAN, IOT, GUEST]);
        } else {
            for step in steps {
                world.add_hub(step.0.1, &share(step), &[step.0, step.1]);
            }
        }
        for (from, to) in steps.repeat(2) {
            world.run_for(seconds(40));
            assert_eq!(world.browse(to, IPP), [from.1]);
            for asked in ["absent._ipp._tcp.local", "_absent._tcp.local", "_services._dns-sd._udp.local"] {
                world.multicast(to, CLIENT, mdns_query(&[(asked, Type::ANY)], &[]));
            }
        }
        world.assert_falls_silent();
        world.responders.clear();
        for (_, to) in steps {
            assert!(world.browse(to, IPP).is_empty());
        }
        world.assert_falls_silent();
    }
}

#[test]
fn a_repeater_is_named_and_keeps_neither_the_hub_busy_nor_a_dead_device_alive() {
    let mut world = with_two_hubs();
    world.reflectors = [(LAN, IOT), (IOT, LAN)].map(|(from, to)| Reflector { from, to, delay: millis(3) }).into();
    world.run_for(seconds(60));
    world.responders[0].delay = millis(300);
    world.replies_to(LAN, PORT, unicast_query(&[(IPP, Type::PTR)]), 2000);
    world.responders.clear();
    for _ in 0..40 {
        world.browse(LAN, IPP);
    }
    assert!(world.browse(LAN, IPP).is_empty());
    let problems = world.snapshot(0).problems();
    assert_eq!(problems[0].what, "an mDNS reflector at 10.2.0.250 repeats between lan and iot");
    world.assert_falls_silent();
    assert!(world.snapshot(0).problems().is_empty());
}

#[test]
fn a_reflector_that_answers_from_its_cache_confirms_nothing() {
    let mut world = with_printer();
    world.run_for(seconds(100));
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
    world.responders = vec![Responder::new(IOT, 250, world.published_by(0, LAN))];
    world.announce(0);
    world.run_for(seconds(30));
    assert!(world.browse(LAN, IPP).is_empty());
    world.run_for(seconds(20));
    assert!(world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
}

#[test]
fn the_services_of_a_reflectors_own_machine_stay_in_the_zone_and_the_list() {
    let mut world = with_printer();
    world.arrive(Responder::service(IOT, 250, "NAS._ipp._tcp"));
    let hubs_address_on_lan = Record::from_address(name("hub-dnssd.local"), 120, LAN.ipv4(1));
    world.multicast(IOT, 250, mdns_response(&[hubs_address_on_lan]));
    for _ in 0..2 {
        assert!(world.why("nas", Some("lan")).findings[0].links[0].unicast.found);
    }
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
}
