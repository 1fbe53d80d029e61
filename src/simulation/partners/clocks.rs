//! Order and leases, when clocks are wrong.

use super::*;

fn lease_at(world: &World, hub: usize) -> u64 {
    world.hosts(hub)[0].registration.lease_seconds.unwrap()
}

fn boot_without_clock(world: &mut World, hub: usize) {
    world.set_wall_clock(hub, 30);
    world.start(hub, true);
}

#[test]
fn passing_a_host_on_does_not_renew_its_lease() {
    let mut world = pair();
    world.part(1);
    SrpDevice::lamp().settled(&mut world, at(0));
    // The message has waited in TCP.
    world.reunite();
    assert_eq!(lease_at(&world, 1), lease_at(&world, 0));

    world.run_for(seconds(1000));
    let newcomer = world.add_hub("c", PARTNERS, &[LAN]);
    world.settle();
    assert!(lease_at(&world, newcomer).abs_diff(lease_at(&world, 0)) <= 1);
}

#[test]
fn a_hub_learns_from_its_partner_how_long_it_was_down() {
    for stood_still in [false, true] {
        let mut world = pair();
        let mut brief = SrpDevice::new("brief", IOT.ipv6(8));
        brief.update.lease = crate::wire::edns::Lease { records: 600, key: Some(600) };
        brief.settled(&mut world, at(0));
        SrpDevice::lamp().settled(&mut world, at(0));
        let last_reading = world.wall_of(1);
        world.cut_power(1);
        world.run_for(seconds(3000));
        world.set_wall_clock(1, if stood_still { last_reading } else { 30 });
        world.start(1, true);
        world.settle();
        assert_eq!((world.hosts(0).len(), world.hosts(1).len()), (1, 1));
        assert!(lease_at(&world, 1).abs_diff(lease_at(&world, 0)) <= 1);
    }
}

#[test]
fn the_later_update_wins_whether_it_came_before_during_or_after_a_downtime_without_a_clock() {
    for (hub, stage) in [(1, 0), (0, 1), (1, 2)] {
        let mut world = pair();
        let mut lamp = SrpDevice::lamp().settled(&mut world, at(0));
        world.part(1);
        for now in 0..3 {
            if now <= stage {
                lamp.update.addresses = vec![IOT.ipv6(20 + now)];
                lamp.register(&mut world, at([1, 0, 1][usize::from(now)]));
            }
            match now {
                0 => world.cut_power(1),
                1 => {
                    world.run_for(seconds(500));
                    boot_without_clock(&mut world, 1);
                }
                _ => {}
            }
            world.run_for(seconds(100));
        }
        world.reunite();
        assert!((0..2).all(|it| world.addresses_at(it, "lamp") == [IOT.ipv6(20 + stage)]), "the update at {hub}");
    }
}

#[test]
fn a_hub_that_boots_in_the_future_gets_its_devices_back_and_costs_its_partner_none() {
    let mut world = pair();
    SrpDevice::lamp().settled(&mut world, at(0));
    world.cut_power(1);
    world.set_wall_clock(1, world.wall() + 400 * 86400);
    world.start(1, true);
    assert!(world.hosts(1).is_empty());
    world.reunite();
    assert!((0..2).all(|hub| lease_at(&world, hub) > 7000));
}

#[test]
fn hubs_that_ran_apart_keep_the_newer_of_two_registrations_when_they_become_partners() {
    for newer in 0..2 {
        let mut world = World::new(newer as u64);
        world.add_hub("a", "", &[LAN]);
        world.run_for(seconds(100_000));
        world.add_hub("b", "", &[LAN]);
        world.part(1);
        let mut lamp = SrpDevice::lamp().settled(&mut world, at(1 - newer));
        lamp.update.addresses = vec![IOT.ipv6(10)];
        lamp.register(&mut world, at(newer));
        world.weather = Weather::default();
        (0..2).for_each(|hub| world.reload(hub, PARTNERS));
        world.reunite();
        assert!((0..2).all(|hub| world.addresses_at(hub, "lamp") == [IOT.ipv6(10)]));
    }
}
