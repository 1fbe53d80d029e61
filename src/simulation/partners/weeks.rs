//! Partners through weeks of partitions, power cuts, lost disks and boots without a clock, beside a plain model.
//!
//! Between two reunions, one hub at most loses its disk or its clock: `docs/replication.md` says what two can cost.

use std::time::Duration;

use super::*;
use crate::base::Time;
use crate::client::update::Service;
use crate::wire::Rcode;
use crate::wire::edns::Lease;

const DEVICES: u16 = 4;
const SERVICES: usize = 2;
const WEEKS: Duration = seconds(3 * 7 * 86400);
/// A downtime by the wall clock is short by up to 2 s, at each of several reboots.
const SLACK: Duration = seconds(10);

/// What one server would hold of a name.
#[derive(Clone, Copy, Debug)]
struct Promise {
    /// The address, or the port.
    value: u16,
    /// A service ends with its host on a hub that sees that end. A partner that does not may keep it to `at_most`.
    until: Time,
    at_most: Time,
}

struct Device {
    client: SrpDevice,
    /// The host, then its services.
    promises: [Option<Promise>; 1 + SERVICES],
    /// Which hub has acknowledged the last update.
    hub: usize,
}

#[derive(Debug, Default)]
struct Counts {
    live: usize,
    absent: usize,
    blind_boots: usize,
    lost_disks: usize,
}

struct Run {
    world: World,
    devices: Vec<Device>,
    /// Two keys that want one name.
    rivals: [SrpDevice; 2],
    /// The hub that has lost its disk or clock since the last reunion.
    unsound: Option<usize>,
    counts: Counts,
}

fn instance(device: usize, service: usize) -> String {
    format!("i{device}-{service}._matter._tcp")
}

impl Run {
    fn new(hubs: usize, seed: u64) -> Self {
        let mut world = World::new(seed);
        for hub in 0..hubs {
            world.add_hub(&format!("hub{hub}"), PARTNERS, &[LAN]);
        }
        world.settle();
        let device =
            |number| Device { client: SrpDevice::new(&format!("d{number}"), LAN.ipv6(9)), promises: [None; _], hub: 0 };
        let rivals = [1, 2].map(|host| SrpDevice::new("rival", LAN.ipv6(host)).offering("Rival._x._tcp"));
        Self { world, devices: (0..DEVICES).map(device).collect(), rivals, unsound: None, counts: Counts::default() }
    }

    fn is_up(&self, hub: usize) -> bool {
        self.world.nodes[hub].hub.is_some()
    }

    fn update(&mut self, number: usize, hub: usize) {
        let (world, device) = (&mut self.world, &mut self.devices[number]);
        let (value, lease, service) =
            (world.random.u16(100..), world.random.u32(600..20_000), world.random.usize(..SERVICES));
        let (kind, update) = (world.random.u8(..10), &mut device.client.update);
        update.addresses = vec![LAN.ipv6(value)];
        update.lease = match kind {
            0 => Lease { records: 0, key: Some(0) },
            1 => Lease { records: 0, key: Some(30_000) },
            _ => Lease { records: lease, key: Some(30_000) },
        };
        let named = name(&instance(number, service));
        (update.services, update.removals) = match kind {
            0 | 1 => (vec![], vec![]),
            2 | 3 => (vec![], vec![named]),
            _ => (vec![Service::new(named, value)], vec![]),
        };
        let (sent, until) = (world.now, world.now + seconds(lease.into()));
        assert_eq!(device.client.register(world, at(hub)), Rcode::NOERROR, "{:?}", world.refusals(hub).first());
        println!("{sent:?}: d{number} at {hub}, kind {kind}, service {service}, value {value}, lease {lease}");

        let promise = Some(Promise { value, until, at_most: until });
        device.promises.iter_mut().flatten().for_each(|earlier| earlier.until = earlier.until.min(until));
        (device.promises[0], device.hub) = (promise, hub);
        match kind {
            0 | 1 => device.promises = [None; _],
            2 | 3 => device.promises[1 + service] = None,
            _ => device.promises[1 + service] = promise,
        }
    }

    fn start(&mut self, hub: usize) {
        let world = &mut self.world;
        let may_be_unsound = self.unsound.is_none();
        let is_blind = world.nodes[hub].stored_notes.wall.is_none_or(|written| written > world.wall());
        let loses_clock = may_be_unsound && world.random.bool();
        let reboots = loses_clock || (world.random.bool() && (may_be_unsound || !is_blind));
        if loses_clock || (reboots && is_blind) {
            self.unsound = Some(hub);
            self.counts.blind_boots += 1;
        }
        world.set_wall_clock(hub, if loses_clock { 30 } else { world.wall() });
        println!("{:?}: {hub} starts, reboot {reboots}, unsound {:?}", world.now, self.unsound);
        world.start(hub, reboots);
    }

    fn disturb(&mut self) {
        let hub = self.world.random.usize(..self.world.nodes.len());
        let (number, kind) = (self.world.random.usize(..self.devices.len()), self.world.random.u8(..20));
        println!("{:?}: {kind} at {hub}, up {}, for d{number}", self.world.now, self.is_up(hub));
        match kind {
            _ if !self.is_up(hub) => self.start(hub),
            0..=2 if self.unsound == Some(hub) => {}
            0 => self.world.kill(hub),
            1 | 2 => self.world.cut_power(hub),
            3 => {
                let error = [-TRUE_START, 86400 * 400, 0][self.world.random.usize(..3)];
                self.world.set_wall_clock(hub, self.world.wall() + error);
            }
            4 | 5 => self.world.part(hub),
            6 => {
                self.world.weather =
                    Weather { loss: self.world.random.f64() * 0.4, max_delay: millis(200), isolated: vec![] }
            }
            7 if self.world.edit(hub, |hub, now| hub.forget(&name(&format!("d{number}")), now)) => {
                self.devices[number].promises = [None; _];
            }
            8 => _ = self.rivals[number % 2].register(&mut self.world, at(hub)),
            _ => self.update(number, hub),
        }
        let pause =
            if self.world.random.bool() { self.world.random.u64(12..40) } else { self.world.random.u64(40..3000) };
        self.world.run_for(seconds(pause));

        // Whatever else is the case, the hub that has acknowledged an address serves it.
        for (number, device) in
            self.devices.iter().enumerate().filter(|(_, it)| self.world.nodes[it.hub].hub.is_some()).collect::<Vec<_>>()
        {
            if let Some(promise) = device.promises[0].filter(|promise| self.world.now + SLACK < promise.until) {
                assert_eq!(
                    self.world.addresses_at(device.hub, &format!("d{number}")),
                    [LAN.ipv6(promise.value)],
                    "d{number}"
                );
            }
        }
    }

    fn reunite_and_check(&mut self) {
        let hubs = 0..self.world.nodes.len();
        hubs.clone().for_each(|hub| {
            if !self.is_up(hub) {
                self.start(hub)
            }
        });
        self.world.reunite();
        self.unsound = None;
        let (now, world) = (self.world.now, &mut self.world);
        println!("{now:?}: reunited");
        for hub in hubs.clone() {
            assert!(world.partners_of(hub).iter().filter(|it| it.away_seconds.is_none()).count() == hubs.len() - 1);
            assert_eq!(world.addresses_at(hub, "rival"), world.addresses_at(0, "rival"));
            for (number, device) in self.devices.iter().enumerate() {
                let address = world.addresses_at(hub, &format!("d{number}")).pop().map(|address| match address {
                    IpAddr::V6(address) => address.segments()[7],
                    IpAddr::V4(_) => panic!("no device has {address}"),
                });
                let port = |service| {
                    Some(world.ask(at(hub), &srp(&instance(number, service)), Type::SRV).answers().first()?.srv()?.port)
                };
                let served = std::iter::once(address).chain((0..SERVICES).map(port));
                for (at, (served, promise)) in served.zip(device.promises).enumerate() {
                    let what = format!("name {at} of d{number} on hub {hub}: {promise:?}");
                    match promise.filter(|promise| now < promise.at_most + SLACK) {
                        Some(promise) if now + SLACK < promise.until => {
                            assert_eq!(served, Some(promise.value), "{what}")
                        }
                        Some(promise) => assert!(served.is_none_or(|served| served == promise.value), "{what}"),
                        None => assert_eq!(served, None, "{what}"),
                    }
                    *(if served.is_some() { &mut self.counts.live } else { &mut self.counts.absent }) += 1;
                }
            }
        }
        world.packets.clear();

        if world.random.u8(..5) == 0 {
            let hub = world.random.usize(hubs);
            println!("{hub} loses its disk");
            world.cut_power(hub);
            world.nodes[hub].lose_disk();
            self.devices.iter_mut().filter(|it| it.hub == hub).for_each(|it| it.hub = (hub + 1) % world.nodes.len());
            self.unsound = Some(hub);
            self.counts.lost_disks += 1;
        }
    }
}

fn weeks_pass(hubs: usize, seed: u64) {
    let mut run = Run::new(hubs, seed);
    while run.world.now < Time::default() + WEEKS {
        (0..run.world.random.u8(1..25)).for_each(|_| run.disturb());
        run.reunite_and_check();
    }
    let Counts { live, absent, blind_boots, lost_disks } = run.counts;
    assert!(live > 500 && absent > 500 && blind_boots > 20 && lost_disks > 10, "{:?}", run.counts);
}

#[test]
fn two_partners_converge_lose_nothing_and_bring_nothing_back() {
    seeds().for_each(|seed| weeks_pass(2, seed));
}

#[test]
fn so_do_three() {
    seeds().for_each(|seed| weeks_pass(3, seed));
}
