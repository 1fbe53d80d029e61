//! Restarts, bad disks, wrong clocks and links that go away.

use super::world::*;
use crate::wire::{Rcode, Type};

fn lease_left(world: &World) -> u64 {
    world.hosts(0)[0].registration.lease_seconds.unwrap()
}

#[test]
fn after_a_kill_every_silent_device_is_advertised_again_with_its_lease_and_key() {
    let mut world = World::home("");
    for number in 0..50 {
        let mut device =
            SrpDevice::new(&format!("h{number}"), IOT.ipv6(number)).offering(&format!("i{number}._matter._tcp"));
        world.send(IOT, &device.message());
    }
    world.run_for(seconds(1000));
    world.kill(0);
    world.run_for(seconds(200));
    world.packets.clear();
    world.start(0, true);

    assert_eq!(world.ask_over_tcp(LAN, &srp("_matter._tcp"), Type::PTR).answers().len(), 50);
    assert!((5999..=6002).contains(&lease_left(&world)));
    world.run_for(millis(1100));
    assert!(world.packets[0].is_probe());
    assert_eq!(world.published_by(0, LAN).iter().filter(|record| record.rtype == Type::SRV).count(), 50);
    assert_eq!(SrpDevice::new("h7", IOT.ipv6(99)).register(&mut world, IOT), Rcode::YXDOMAIN);
}

#[test]
fn a_boot_in_1970_expires_nothing_and_refuses_no_good_signature() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    world.kill(0);
    world.run_for(seconds(600));
    world.set_wall_clock(0, 30);
    world.start(0, true);
    world.run_for(seconds(2));
    assert!(lease_left(&world) > 7190);
    assert_eq!(world.resolve(LAN, "lamp.local", Type::AAAA).len(), 1);
    lamp.set_clock(world.wall());
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);

    // What was written in 1970 is not 56 years old once the clock is right.
    world.kill(0);
    world.set_wall_clock(0, world.wall());
    world.start(0, true);
    assert!(lease_left(&world) > 7190);
}

#[test]
fn a_clock_that_jumps_expires_nothing_and_refuses_no_good_signature() {
    for jump in [86400 * 3650, -86400 * 30, -TRUE_START] {
        let mut world = World::home("");
        let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
        world.set_wall_clock(0, world.wall() + jump);
        world.run_for(seconds(10));
        assert!(lease_left(&world) > 7180);
        lamp.set_clock(world.wall());
        assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR, "after a jump of {jump}");
    }
}

#[test]
fn a_clock_that_stood_still_while_the_power_was_off_costs_no_lease_when_it_is_put_right() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    let stopped_at = world.wall();
    world.kill(0);
    world.run_for(seconds(86400));
    world.set_wall_clock(0, stopped_at);
    world.start(0, true);
    let mut newcomer = SrpDevice::new("tv", IOT.ipv6(10));
    newcomer.set_clock(world.wall());
    newcomer.settled(&mut world, IOT);

    world.set_wall_clock(0, world.wall());
    world.run_for(seconds(1));
    world.kill(0);
    world.start(0, true);
    let leases: Vec<_> = world.hosts(0).iter().map(|host| host.registration.lease_seconds).collect();
    assert!(leases.len() == 2 && leases.iter().all(|lease| *lease > Some(7100)), "{leases:?}");
}

#[test]
fn what_has_expired_stays_so_after_a_boot_with_no_clock() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    world.run_for(seconds(7300));
    world.kill(0);
    world.set_wall_clock(0, 30);
    world.start(0, true);
    assert_eq!(world.hosts(0)[0].registration.lease_seconds, None);
}

#[test]
fn nothing_is_acknowledged_or_served_before_it_is_on_disk() {
    let mut world = World::home("");
    world.nodes[0].write_time = seconds(3);
    let pending = world.send(IOT, &SrpDevice::lamp().message()).unwrap();
    world.run_for(seconds(3));
    assert!(world.replies(pending).is_empty() && world.published_by(0, LAN).is_empty());
    assert_eq!(world.ask(LAN, &srp("lamp"), Type::AAAA).answers(), []);
    assert_eq!(world.await_reply(pending).rcode(), Rcode::NOERROR);
}

#[test]
fn a_full_disk_gives_servfail_changes_nothing_and_is_recovered_from() {
    let mut world = World::home("");
    let mut lamp = SrpDevice::lamp().settled(&mut world, IOT);
    let mut newcomer = SrpDevice::new("tv", IOT.ipv6(20));
    lamp.update.addresses = vec![IOT.ipv6(10)];
    world.nodes[0].is_disk_writable = false;
    assert_eq!([lamp.register(&mut world, IOT), newcomer.register(&mut world, IOT)], [Rcode::SERVFAIL; 2]);
    assert_eq!(world.ask(LAN, &srp("lamp"), Type::AAAA).addresses(), [IOT.ipv6(9)]);
    assert!(world.published_by(0, LAN).is_empty());
    assert_eq!(world.hub(0).is_stored(), Some(false));

    world.nodes[0].is_disk_writable = true;
    world.run_for(seconds(11));
    assert_eq!(world.hub(0).is_stored(), Some(true));
    assert_eq!([lamp.register(&mut world, IOT), newcomer.register(&mut world, IOT)], [Rcode::NOERROR; 2]);
}

#[test]
fn an_idle_hub_neither_writes_nor_sends_nor_wakes() {
    let mut world = World::home("");
    assert_eq!(world.hub(0).next_deadline(), None);
    SrpDevice::lamp().settled(&mut world, IOT);
    let writes = world.nodes[0].writes;
    assert!(world.hub(0).next_deadline() > Some(world.time_of(0) + seconds(7100)));
    world.run_for(seconds(7000));
    assert_eq!((world.nodes[0].writes, world.packets.len()), (writes, 0));
}

#[test]
fn a_clean_restart_says_no_goodbye_and_retiring_withdraws_everything() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    world.stop(0);
    world.start(0, false);
    world.run_for(seconds(5));
    assert_eq!(world.goodbyes_by(0, LAN), [""; 0]);

    world.reload(0, "withdraw-on-exit = true");
    let announced = world.published_by(0, LAN);
    world.packets.clear();
    world.stop(0);
    let withdrawn = world.published_by(0, LAN);
    assert!(announced.len() > 10);
    assert!(announced.iter().all(|record| withdrawn.iter().any(|gone| gone == record && gone.ttl == 0)));
}

#[test]
fn a_link_that_returns_with_a_new_address_gets_everything_probed_and_announced_again() {
    let mut world = World::home("");
    SrpDevice::lamp().settled(&mut world, IOT);
    world.rewire(0, |ports| drop(ports.remove(0)));
    world.run_for(seconds(60));
    world.rewire(0, |ports| ports.push((LAN, LAN.interface(77))));
    world.run_for(seconds(3));
    let probed: Vec<_> = world
        .sent_by(0, LAN)
        .flat_map(|packet| packet.message().questions)
        .map(|question| question.name.to_string())
        .collect();
    for owner in ["lamp.local", "Desk._matter._tcp.local", "hub-dnssd.local"] {
        assert_eq!(probed.iter().filter(|probed| *probed == owner).count(), 3);
    }
    let addresses: Vec<_> = world.published_by(0, LAN).iter().filter_map(|record| record.address()).collect();
    assert!(addresses.contains(&IOT.ipv6(9)) && addresses.contains(&LAN.ipv4(77)) && !addresses.contains(&LAN.ipv4(1)));
}
