//! Names that somebody on the link that is shared to has, or comes to have.

use super::*;

/// The printer's names, at an address of another link.
fn printer_on(net: Net) -> Responder {
    Responder::service(net, 20, "Office._ipp._tcp")
}

fn said_on_lan(world: &World) -> Vec<String> {
    described(world.published_by(0, LAN))
}

/// The printer's addresses on IOT get a goodbye once it is on LAN. The rest is the same there, and must get none.
fn assert_only_old_addresses_are_withdrawn(world: &World) {
    let said = world.published_by(0, LAN);
    assert_eq!(said.iter().cloned().collect::<Set<_>>(), printer().records[4..].iter().cloned().collect::<Set<_>>());
    assert!(said.iter().all(|record| record.ttl == 0));
}

/// Probes and announces as a host does that has just been plugged in.
fn plug_in(world: &mut World, device: Responder) {
    for _ in 0..3 {
        world.multicast(device.net, device.host, mdns_probe(&device.records[2..]));
        world.run_for(millis(250));
    }
    let number = world.add_responder(device);
    world.announce(number);
}

#[test]
fn a_host_that_moves_between_the_links_meets_no_answer_and_keeps_its_services() {
    let mut world = with_printer();
    for _ in 0..3 {
        world.responders.clear();
        // Answers are already queued when the first probe comes.
        world.multicast(LAN, CLIENT, mdns_query(&[(IPP, Type::PTR), (HOST, Type::A)], &[]));
        world.run_for(millis(5));
        world.packets.clear();
        plug_in(&mut world, printer_on(LAN));
        for _ in 0..4 {
            assert!(world.browse(LAN, IPP).is_empty());
            world.run_for(seconds(20));
        }
        assert_only_old_addresses_are_withdrawn(&world);

        world.responders.clear();
        world.packets.clear();
        plug_in(&mut world, printer());
        // Its name on LAN is free only once the owner there has failed a whole check.
        world.run_for(seconds(16));
        assert_eq!(said_on_lan(&world), described(printer().records), "announced when it is back");
        assert!(world.goodbyes_by(0, LAN).is_empty());
    }
}

#[test]
fn a_probe_for_the_host_alone_silences_its_services() {
    let mut world = with_printer();
    world.multicast(LAN, 20, mdns_probe(&printer_on(LAN).records[4..]));
    assert!(world.browse(LAN, IPP).is_empty() && said_on_lan(&world).is_empty());
    world.run_for(seconds(5));
    assert_eq!(world.browse(LAN, IPP), ["Office"], "the prober has not used the name");
}

#[test]
fn a_probe_in_the_manner_of_python_zeroconf_is_not_answered() {
    let mut world = with_printer();
    let replies = world.replies_to(LAN, PORT, mdns_probe(&printer().records[1..2]), 1000);
    assert_eq!(replies, []);
}

#[test]
fn a_host_that_has_moved_without_a_word_keeps_its_services() {
    let mut world = with_printer();
    world.responders[0] = printer_on(LAN);
    world.run_for(seconds(40));
    world.replies_to(LAN, PORT, mdns_query(&[(IPP, Type::PTR)], &printer().records[1..2]), 30_000);
    assert_only_old_addresses_are_withdrawn(&world);
}

#[test]
fn a_host_on_both_links_is_left_to_speak_for_itself() {
    let both_ways = sharing("['print']") + "[[share]]\nfrom = 'lan'\nto = 'iot'\nservices = ['print']";
    let mut world = World::new(1);
    world.responders.extend([printer(), Responder { wakes_every: Some(millis(400)), ..printer_on(LAN) }]);
    world.add_hub("hub", &both_ways, &[LAN, IOT]);
    for net in [LAN, IOT].repeat(10) {
        world.run_for(seconds(100));
        assert!(world.browse(net, IPP).is_empty());
    }
    assert!(
        world.packets.iter().filter(|it| it.hub.is_some()).flat_map(Packet::published).all(|it| it.rtype != Type::SRV)
    );
    assert_eq!(world.withheld().len(), 2);
    world.assert_falls_silent();
}

#[test]
fn the_links_own_device_wins_a_clash_whichever_came_first() {
    let local = Responder::service(LAN, 30, "Office._ipp._tcp");
    for is_first in [true, false] {
        let mut world = home(&sharing("['print']"), [printer()].into_iter().chain(is_first.then(|| local.clone())));
        if !is_first {
            world.add_responder(local.clone());
            world.announce(1);
        }
        assert!(world.browse(LAN, IPP).is_empty() && world.resolve(LAN, HOST, Type::AAAA).is_empty());
        assert_eq!(world.withheld(), ["Office._ipp._tcp: 10.2.0.30 has the name Office._ipp._tcp on lan"]);
        world.run_for(seconds(10));
        // The PTR is the local device's too.
        assert!(!world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
        world.assert_falls_silent();

        world.announce(0);
        world.announce(1);
        world.run_for(seconds(2));
        world.retire(1);
        world.run_for(seconds(2));
        assert_eq!(world.browse(LAN, IPP), ["Office"], "after the local one's goodbye");
    }
}

#[test]
fn the_links_own_host_keeps_its_name_whichever_came_first() {
    let local = Responder::new(LAN, 30, vec![Record::from_address(name(HOST), 120, LAN.ipv4(30))]);
    for is_first in [true, false] {
        let mut world = home(&sharing("['print']"), [printer()].into_iter().chain(is_first.then(|| local.clone())));
        if !is_first {
            world.add_responder(local.clone());
            world.announce(1);
        }
        assert_eq!(world.browse(LAN, IPP), ["Office"]);
        assert!(world.resolve(LAN, HOST, Type::AAAA).is_empty());
        let substitute = world.resolve(LAN, OFFICE, Type::SRV)[0].target().unwrap();
        assert_eq!(world.resolve(LAN, &substitute.to_string(), Type::A)[0].address(), Some(IOT.ipv4(20)));
        assert!(!world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
        world.assert_falls_silent();
    }
}

#[test]
fn a_name_whose_local_owner_is_unplugged_is_offered_once_somebody_asks() {
    let mut world = home(&sharing("['print']"), [printer(), Responder::service(LAN, 30, "Office._ipp._tcp")]);
    world.responders.pop();
    world.run_for(seconds(60));
    let replies = world.replies_to(LAN, PORT, mdns_query(&[(IPP, Type::PTR)], &[]), 16_000);
    assert_eq!(described(replies), described(printer().records));
}

#[test]
fn a_registration_takes_a_shared_name_and_gives_it_back() {
    let mut world = with_printer();
    let mut device = SrpDevice::new("device-20", GUEST.ipv6(9)).offering("Desk._hap._udp");
    // It is not advertised on IOT, where its name is taken.
    world.reload(0, &(sharing("['print']") + "[links.iot]\nadvertise = false"));
    device = device.settled(&mut world, GUEST);
    assert_eq!(world.resolve(LAN, HOST, Type::AAAA)[0].address(), Some(GUEST.ipv6(9)));
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
    assert_eq!(world.shares()[0].offered[0].host_offered_as.as_deref(), Some("device-20-3042c273"));
    device.remove(&mut world, GUEST);
    world.run_for(seconds(5));
    assert_eq!(world.resolve(LAN, OFFICE, Type::SRV), [printer().records[2].clone()]);
}

#[test]
fn of_two_links_with_one_name_the_lower_address_wins_while_it_lives() {
    let settings = "[[share]]\nfrom = ['guest', 'iot']\nto = 'lan'\nservices = ['print']";
    let mut world = home(settings, [printer_on(GUEST), printer()]);
    assert_eq!(world.resolve(LAN, HOST, Type::A)[0].address(), Some(IOT.ipv4(20)));
    assert_eq!(world.withheld(), ["Office._ipp._tcp: a device on iot has its name"]);
    world.responders.pop();
    world.run_for(seconds(30));
    world.replies_to(LAN, PORT, mdns_query(&[(IPP, Type::PTR)], &[]), 20_000);
    assert_eq!(world.resolve(LAN, HOST, Type::A)[0].address(), Some(GUEST.ipv4(20)));
    assert!(world.goodbyes_by(0, LAN).is_empty());
}

#[test]
fn a_local_computers_model_is_not_spoken_over() {
    let model = |text| Record::from_strings(name("Office._device-info._tcp.local"), 4500, [text]).unwrap();
    let mut server = Responder::service(IOT, 20, "Office._smb._tcp");
    server.records.push(model("model=Xserve"));
    let mut computer = Responder::service(LAN, 30, "Office._rfb._tcp");
    computer.records.push(model("model=Mac"));
    let mut world = home(&sharing("['files']"), []);
    world.arrive(computer);
    world.arrive(server);
    assert_eq!(world.browse(LAN, "_smb._tcp.local"), ["Office"]);
    assert_eq!(world.resolve(LAN, "Office._device-info._tcp.local", Type::TXT), []);
}
