//! The registrar: what it accepts, holds and serves.

use super::world::*;
use crate::wire::{Rcode, Type};

#[test]
fn a_registered_service_is_served_in_both_zones_and_pushed() {
    let mut world = World::home("");
    let mut subscriber = Subscriber::new(&mut world, LAN, &format!("_matter._tcp.{SRP_ZONE}"), Type::PTR);
    let mut lamp = SrpDevice::new("lamp", IOT.ipv6(9)).offering("Desk._matter._tcp");
    assert_eq!(lamp.register(&mut world, IOT), Rcode::NOERROR);
    for zone in [SRP_ZONE, ALIAS] {
        assert_eq!(
            world.ask(LAN, &format!("_matter._tcp.{zone}"), Type::PTR).targets(),
            [format!("Desk._matter._tcp.{zone}")]
        );
        assert_eq!(world.ask(LAN, &format!("lamp.{zone}"), Type::AAAA).addresses(), [IOT.ipv6(9)]);
    }
    assert_eq!(subscriber.targets(&mut world), [format!("Desk._matter._tcp.{SRP_ZONE}")]);
    assert_eq!(lamp.remove(&mut world, IOT), Rcode::NOERROR);
    assert!(subscriber.records(&mut world).is_empty());
}
