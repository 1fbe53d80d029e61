//! Finding each other, and keeping one registry.

use super::*;
use crate::wire::Rcode;

fn matter_device(number: u16) -> SrpDevice {
    SrpDevice::new(&format!("d{number}"), IOT.ipv6(1000 + number)).offering(&format!("i{number}._matter._tcp"))
}

#[test]
fn three_hubs_find_each_other_and_a_device_renews_and_removes_at_any() {
    let mut world = partners(&[("", &[LAN]), ("", &[LAN]), ("", &[LAN])]);
    let names = |hub| world.partners_of(hub).into_iter().map(|it| it.name).collect::<std::collections::BTreeSet<_>>();
    assert_eq!((names(0), names(2)), (["b".into(), "c".into()].into(), ["a".into(), "b".into()].into()));

    let mut lamp = SrpDevice::lamp();
    assert_eq!(lamp.register(&mut world, at(0)), Rcode::NOERROR);
    world.run_for(millis(5));
    assert!((0..3).all(|hub| world.instances_at(hub) == ["Desk"]));

    lamp.update.addresses = vec![IOT.ipv6(10)];
    assert_eq!(lamp.register(&mut world, at(1)), Rcode::NOERROR);
    world.settle();
    assert!((0..3).all(|hub| world.addresses_at(hub, "lamp") == [IOT.ipv6(10)]));

    assert_eq!(lamp.remove(&mut world, at(2)), Rcode::NOERROR);
    world.settle();
    for hub in 0..3 {
        assert!(world.instances_at(hub).is_empty() && world.problems_of(hub).is_empty());
    }
    for hub in 0..3 {
        assert_eq!(SrpDevice::lamp().register(&mut world, at(hub)), Rcode::YXDOMAIN, "the name is held");
    }
    assert!(world.edit(1, |hub, now| hub.forget(&name("lamp"), now)));
    world.settle();
    assert!((0..3).all(|hub| world.hosts(hub).is_empty()));
    assert_eq!(SrpDevice::lamp().register(&mut world, at(0)), Rcode::NOERROR);
}

#[test]
fn hubs_without_a_common_link_are_given_addresses_and_may_share_one_list() {
    let list = "partners.addresses = ['10.2.0.1', '10.3.0.2']";
    let mut world = partners(&[(list, &[LAN]), (list, &[IOT])]);
    SrpDevice::lamp().settled(&mut world, at(0));
    assert_eq!(world.hosts(1)[0].link.as_deref(), Some("a/lan"));
    assert_eq!((world.problems_of(0), world.problems_of(1)), (vec![], vec![]));
}

#[test]
fn a_hub_with_another_secret_learns_and_changes_nothing() {
    let mut world = pair();
    SrpDevice::lamp().settled(&mut world, at(0));
    let stranger = world.add_hub("z", "partners = { secret-file = 'theirs', addresses = ['10.2.0.1'] }", &[LAN]);
    matter_device(1).settled(&mut world, at(stranger));
    world.run_for(seconds(60));
    assert_eq!((world.instances_at(0), world.instances_at(stranger)), (vec!["Desk".into()], vec!["i1".into()]));
    assert!(world.partners_of(stranger).is_empty() && world.partners_of(0).len() == 1);
    assert_eq!(world.problems_of(stranger), ["there is no partner at 10.2.0.1:853: it has another secret"]);
    assert!(world.problems_of(0).is_empty());

    world.reload(stranger, PARTNERS);
    world.settle();
    assert_eq!(world.instances_at(stranger), ["Desk", "i1"]);
}

#[test]
fn a_lone_hub_says_so_and_names_a_neighbour_with_another_secret() {
    let mut world = partners(&[("", &[LAN])]);
    assert_eq!(world.problems_of(0), ["no partner has been found"]);
    world.add_hub("z", "partners.secret-file = 'theirs'", &[LAN]);
    world.settle();
    assert_eq!(world.problems_of(0), ["the hub at 10.2.0.2 is no partner: it has another secret"]);
}

#[test]
fn a_partner_cannot_pass_on_what_the_device_has_not_signed() {
    let mut world = pair();
    world.tamper = Some(|mut message| {
        // A character of the signature, which ends the update.
        if let Some(end) = message.windows(4).rposition(|window| window == b"\"}]}") {
            message[end - 8] = if message[end - 8] == b'A' { b'B' } else { b'A' };
        }
        message
    });
    SrpDevice::lamp().settled(&mut world, at(0));
    assert!(world.hosts(1).is_empty());
    assert_eq!(world.problems_of(1), ["the partner a has sent 1 hosts that their devices did not sign"]);

    // The keepalives' digests show that something is missing.
    world.tamper = None;
    world.run_for(seconds(40));
    assert_eq!(world.instances_at(1), ["Desk"]);
}

#[test]
fn an_absent_partner_delays_nothing_is_a_problem_also_after_a_restart_and_can_be_forgotten() {
    let mut world = pair();
    let mut lamp = SrpDevice::lamp().settled(&mut world, at(0));
    world.cut_power(1);
    assert_eq!(world.exchange(at(0), &lamp.message()).took, millis(2));
    world.run_for(seconds(60));
    let status = &world.partners_of(0)[0];
    assert!(status.away_seconds >= Some(60) && (status.changes_behind, status.seconds_behind) == (1, 60), "{status:?}");

    world.kill(0);
    world.start(0, true);
    world.settle();
    assert!(world.problems_of(0)[0].starts_with("the partner b has been away for"));
    assert!(world.edit(0, |hub, _| hub.forget_partner(&"b".parse().unwrap())));
    world.settle();
    assert_eq!(world.problems_of(0), ["no partner has been found"]);

    world.start(1, true);
    world.settle();
    assert_eq!((world.problems_of(0), world.partners_of(0)[0].changes_behind), (vec![], 0));
}

#[test]
fn a_hub_that_was_off_brings_back_no_removed_or_forgotten_name() {
    let mut world = pair();
    let mut devices: Vec<_> = (0..4).map(|number| matter_device(number).settled(&mut world, at(0))).collect();
    world.kill(1);
    devices[0].remove(&mut world, at(0));
    devices[1].update.lease.key = Some(0);
    devices[1].remove(&mut world, at(0));
    world.edit(0, |hub, now| hub.forget(&name("d2"), now));
    world.edit(0, |hub, now| hub.forget(&name("i3._matter._tcp"), now));
    world.settle();
    world.kill(0);
    world.start(0, true);
    world.start(1, true);
    world.settle();
    for hub in 0..2 {
        let held: Vec<_> = world.hosts(hub).into_iter().map(|it| (it.registration.name, it.services.len())).collect();
        assert_eq!((held, world.instances_at(hub)), (vec![("d0".into(), 1), ("d3".into(), 0)], vec![]));
    }
}

#[test]
fn what_a_device_did_at_each_of_two_parted_hubs_is_kept() {
    let mut world = pair();
    let mut lamp = SrpDevice::lamp().settled(&mut world, at(0));
    world.part(1);
    lamp.update.services[0].instance = name("Left._matter._tcp");
    lamp.register(&mut world, at(0));
    lamp.update.services[0].instance = name("Gone._matter._tcp");
    lamp.register(&mut world, at(0));
    lamp.update.services[0].instance = name("Right._matter._tcp");
    lamp.update.removals = vec![name("Desk._matter._tcp"), name("Gone._matter._tcp")];
    lamp.register(&mut world, at(1));
    world.run_for(seconds(100));
    world.reunite();
    assert!((0..2).all(|hub| world.instances_at(hub) == ["Left", "Right"]));
}

#[test]
fn of_two_keys_the_first_to_claim_wins_however_late_the_other_renews() {
    for first in 0..2 {
        let mut world = pair();
        world.part(1);
        SrpDevice::lamp().settled(&mut world, at(first));
        let mut late =
            SrpDevice::new("lamp", IOT.ipv6(66)).offering("Other._matter._tcp").settled(&mut world, at(1 - first));
        late.register(&mut world, at(1 - first));
        let mut namesake =
            SrpDevice::new("fan", IOT.ipv6(67)).offering("Desk._matter._tcp").offering("Fan._matter._tcp");
        namesake.register(&mut world, at(1 - first));
        world.reunite();
        for hub in 0..2 {
            assert_eq!(world.addresses_at(hub, "lamp"), [IOT.ipv6(9)]);
            assert_eq!(world.instances_at(hub), ["Desk", "Fan"]);
            assert_eq!(world.ask(at(hub), &srp("Desk._matter._tcp"), Type::SRV).targets(), [srp("lamp")]);
        }
        assert_eq!(world.resolve(LAN, "lamp.local", Type::AAAA)[0].address(), Some(IOT.ipv6(9)));
        assert!(world.refusals(1 - first).iter().any(|it| it.reason == "the name lamp belongs to another key"));
    }
}

#[test]
fn an_update_that_loses_its_name_while_it_is_written_is_refused() {
    let mut world = partners(&[("", &[LAN]), ("mdns.enabled = false", &[LAN])]);
    world.reload(0, &format!("{PARTNERS}partners.addresses = ['10.2.0.2']"));
    world.nodes[1].write_time = seconds(2);
    world.settle();
    let first = world.send(at(0), &SrpDevice::lamp().message()).unwrap();
    world.run_for(millis(50));
    let second = world.send(at(1), &SrpDevice::new("lamp", IOT.ipv6(66)).message()).unwrap();
    assert_eq!(
        (world.await_reply(first).rcode(), world.await_reply(second).rcode()),
        (Rcode::NOERROR, Rcode::YXDOMAIN)
    );
    world.settle();
    let stored = world.nodes[1].has_stored(&name("lamp.local")).unwrap();
    assert_eq!(stored.own.records().find_map(crate::wire::Record::address), Some(IOT.ipv6(9)));
}

#[test]
fn a_removal_at_one_hub_guards_against_a_replay_at_the_other() {
    let mut world = pair();
    let mut lamp = SrpDevice::lamp();
    lamp.set_clock(world.wall());
    let registration = lamp.message();
    world.exchange(at(0), &registration);
    world.settle();
    lamp.set_clock(world.wall());
    lamp.update.lease.key = Some(0);
    lamp.remove(&mut world, at(0));
    world.settle();
    assert_eq!(world.exchange(at(1), &registration).rcode(), Rcode::REFUSED);
}

#[test]
fn an_empty_hub_catches_up_in_batches_and_a_host_may_be_larger_than_a_message() {
    let settings = "limits.bytes-per-host = 200000";
    let mut world = partners(&[(settings, &[LAN])]);
    for number in 0..150 {
        world.send(at(0), &matter_device(number).message());
    }
    let mut large = SrpDevice::lamp();
    large.update.services[0].txt = vec![vec![b'x'; 250]; 30];
    for number in 0..8 {
        large.update.services[0].instance = name(&format!("L{number}._x._tcp"));
        assert_eq!(large.register(&mut world, at(0)), Rcode::NOERROR);
    }
    world.add_hub("b", &format!("{PARTNERS}{settings}"), &[LAN]);
    world.settle();
    assert_eq!((world.hosts(1).len(), world.hosts(1).last().unwrap().services.len()), (151, 8));
    assert!(world.partner_messages < 50, "{}", world.partner_messages);
}

#[test]
fn a_partner_with_lower_limits_is_reported_and_not_offered_the_same_for_ever() {
    let mut world = partners(&[("", &[LAN]), ("limits.hosts = 1", &[LAN])]);
    (0..2).for_each(|number| drop(matter_device(number).settled(&mut world, at(0))));
    world.run_for(seconds(200));
    assert_eq!(world.problems_of(0), ["the partner b does not hold the same registrations as this hub"]);
    world.partner_messages = 0;
    world.run_for(seconds(300));
    assert!(world.partner_messages <= 20, "{}", world.partner_messages);
}

#[test]
fn idle_partners_send_only_keepalives_and_write_nothing() {
    let mut world = pair();
    SrpDevice::lamp().settled(&mut world, at(0));
    world.settle();
    let writes = |world: &World| world.nodes.iter().map(|node| node.writes).collect::<Vec<_>>();
    let before = writes(&world);
    world.partner_messages = 0;
    world.run_for(seconds(3000));
    assert_eq!((writes(&world), world.packets.len()), (before, 0));
    assert!((190..=200).contains(&world.partner_messages), "{}", world.partner_messages);
}

#[test]
fn two_hubs_of_one_name_still_replicate_and_are_told_of_it() {
    let mut world = partners(&[("", &[LAN])]);
    world.add_hub("a", PARTNERS, &[LAN]);
    world.run_for(seconds(15));
    SrpDevice::lamp().settled(&mut world, at(0));
    assert_eq!(world.instances_at(1), ["Desk"]);
    assert_eq!(world.problems_of(0), ["the partner a has this hub's name, so their zones clash"]);
}
