//! Partners on one link, as its other programs see them.

use super::*;
use crate::wire::Rcode;

fn furnish(world: &mut World) {
    for number in 0..30 {
        let device = SrpDevice::new(&format!("d{number}"), IOT.ipv6(1000 + number));
        world.send(at(0), &device.offering(&format!("i{number}._matter._tcp")).message());
    }
    world.run_for(seconds(10));
    world.packets.clear();
}

fn bytes_for_questions(world: &mut World) -> usize {
    furnish(world);
    let questions = [("_matter._tcp.local", Type::PTR), ("i1._matter._tcp.local", Type::SRV), ("d2.local", Type::A)];
    for question in questions.into_iter().cycle().take(30) {
        world.multicast(LAN, 200, mdns_query(&[question], &[]));
        world.run_for(seconds(2));
    }
    world.packets.iter().filter(|packet| packet.hub.is_some()).map(|packet| packet.bytes.len()).sum()
}

#[test]
fn two_or_three_partners_answer_with_about_the_multicast_of_one_hub() {
    let alone = bytes_for_questions(&mut World::with_hub("", &[LAN]));
    for count in [2, 3] {
        let together = bytes_for_questions(&mut partners(&vec![("", &[LAN][..]); count]));
        assert!((alone..alone + alone / 10).contains(&together), "{together} bytes, and {alone} from one hub");
    }
}

#[test]
fn when_either_hub_loses_power_no_browser_sees_a_removal_and_a_new_one_finds_all_at_once() {
    for lost in 0..2 {
        let mut world = pair();
        furnish(&mut world);
        let open = [Stack::Apple, Stack::Avahi].map(|stack| world.add_browser(LAN, stack, "_matter._tcp"));
        world.run_for(seconds(30));
        world.cut_power(lost);
        let cold = world.add_browser(LAN, Stack::Avahi, "_matter._tcp");
        world.run_for(millis(500));
        assert_eq!(world.browsers[cold].instances().len(), 30);
        assert_eq!(world.browsers[cold].cached("d29.local", Type::AAAA).len(), 1);

        world.run_for(seconds(3000));
        world.set_wall_clock(lost, 30);
        world.start(lost, true);
        world.run_for(seconds(3000));
        assert!(open.iter().all(|at| world.browsers[*at].removals.is_empty()));
        assert!((0..2).all(|hub| world.instances_at(hub).len() == 30));
    }
}

#[test]
fn a_removal_is_not_rescued_by_the_partner_but_a_retiring_hubs_goodbyes_are() {
    let mut world = pair();
    world.reload(0, &format!("withdraw-on-exit = true\n{PARTNERS}"));
    let mut lamp = SrpDevice::lamp().settled(&mut world, at(0));
    SrpDevice::new("fan", IOT.ipv6(8)).offering("Fan._matter._tcp").settled(&mut world, at(0));
    let browser = world.add_browser(LAN, Stack::Avahi, "_matter._tcp");
    world.run_for(seconds(100));

    world.packets.clear();
    lamp.remove(&mut world, at(0));
    world.run_for(seconds(2));
    assert!(world.published_by(1, LAN).iter().all(|record| record.ttl == 0));
    assert_eq!(world.browsers[browser].instances(), ["Fan._matter._tcp.local"]);

    world.stop(0);
    world.run_for(seconds(5));
    assert_eq!(world.browsers[browser].removals.len(), 1);
}

#[test]
fn a_device_that_moves_to_a_registrar_that_is_no_partner_leaves_both() {
    let mut world = pair();
    let other = world.add_hub("z", "", &[LAN]);
    let mut lamp = SrpDevice::lamp().settled(&mut world, at(0));
    lamp.update.addresses = vec![IOT.ipv6(10)];
    assert_eq!(lamp.register(&mut world, at(other)), Rcode::NOERROR);
    world.run_for(seconds(200));
    assert!((0..2).all(|hub| world.instances_at(hub).is_empty()));
    assert_eq!(world.resolve(LAN, "lamp.local", Type::AAAA).len(), 1);

    assert_eq!(lamp.register(&mut world, at(1)), Rcode::NOERROR);
    world.settle();
    assert!((0..2).all(|hub| world.instances_at(hub) == ["Desk"]));
}
