//! What must hold after any history.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::world::*;
use crate::base::{Set, Time};
use crate::client::update::Service;
use crate::hub::Triage;
use crate::wire::edns::Lease;
use crate::wire::{Rcode, Record, Transport, Type};
use crate::zones::{Asker, Memo, View};

const POLICIES: [&str; 3] = ["", "links.guest.allow-types = ['_a._tcp']", "links.iot.visible-to = ['lan']"];

#[derive(Clone, Debug)]
enum Happening {
    Appear(u16),
    ChangeText(u16, u8),
    GoLinkLocal(u16),
    SayGoodbye(u16),
    Vanish(u16),
    Register(u16, u8),
    Remove(u16),
    Policy(usize),
    Wait(u64),
}

fn happening() -> impl Strategy<Value = Happening> {
    let device = || 0_u16..4;
    prop_oneof![
        3 => device().prop_map(Happening::Appear),
        2 => (device(), any::<u8>()).prop_map(|(device, text)| Happening::ChangeText(device, text)),
        1 => device().prop_map(Happening::GoLinkLocal),
        1 => device().prop_map(Happening::SayGoodbye),
        1 => device().prop_map(Happening::Vanish),
        2 => (device(), any::<u8>()).prop_map(|(device, text)| Happening::Register(device, text)),
        1 => device().prop_map(Happening::Remove),
        1 => (0..POLICIES.len()).prop_map(Happening::Policy),
        4 => prop_oneof![0_u64..1500, 0_u64..200_000].prop_map(Happening::Wait),
    ]
}

/// A lossy home with four mDNS devices and four SRP devices, all on IOT.
struct Home {
    world: World,
    registrants: Vec<SrpDevice>,
}

fn instance(prefix: &str, number: u16) -> String {
    format!("{prefix}{number}.{}._tcp", ["_a", "_b"][usize::from(number % 2)])
}

fn questions() -> Vec<(String, Type)> {
    let relative = [
        ("_services._dns-sd._udp", Type::PTR),
        ("_a._tcp", Type::PTR),
        ("_b._tcp", Type::PTR),
        ("d0._a._tcp", Type::TXT),
        ("d1._b._tcp", Type::SRV),
        ("s0._a._tcp", Type::TXT),
    ];
    ["hub-iot.home.arpa", ALIAS, SRP_ZONE]
        .iter()
        .flat_map(|zone| relative.map(|(owner, rtype)| (format!("{owner}.{zone}"), rtype)))
        .collect()
}

impl Home {
    fn new() -> Self {
        let mut world = World::with_hub("", &[LAN, IOT, GUEST]);
        for number in 0..4 {
            world.add_responder(Responder { records: vec![], ..Responder::service(IOT, 20 + number, "x") });
        }
        world.weather = Weather { loss: 0.25, max_delay: millis(30), ..Weather::default() };
        let registrant =
            |number| SrpDevice::new(&format!("host{number}"), IOT.ipv6(number)).offering(&instance("s", number));
        Self { world, registrants: (0..4).map(registrant).collect() }
    }

    fn undergo(&mut self, happening: &Happening) {
        let world = &mut self.world;
        let mut alter = |device: u16, change: &dyn Fn(&mut Vec<Record>)| {
            let records = &mut world.responders[usize::from(device)].records;
            *records = Responder::service(IOT, 20 + device, &instance("d", device)).records;
            records.iter_mut().for_each(|record| record.ttl = record.ttl.min(300));
            change(records);
            world.announce(device.into());
        };
        match *happening {
            Happening::Appear(device) => alter(device, &|_| {}),
            Happening::ChangeText(device, text) => alter(device, &|records| records[3].data = [1, text].into()),
            Happening::GoLinkLocal(device) => alter(device, &|records| {
                records.truncate(5);
                records[4].data = [169, 254, 0, 1].into();
            }),
            Happening::SayGoodbye(device) => world.retire(device.into()),
            Happening::Vanish(device) => world.responders[usize::from(device)].records.clear(),
            Happening::Register(device, text) => {
                let registrant = &mut self.registrants[usize::from(device)];
                (registrant.update.services[0].txt, registrant.update.lease.records) =
                    (vec![vec![text]], 30 + u32::from(text));
                registrant.register(world, IOT);
            }
            Happening::Remove(device) => drop(self.registrants[usize::from(device)].remove(world, IOT)),
            Happening::Policy(number) => world.reload(0, POLICIES[number]),
            Happening::Wait(time) => world.run_for(millis(time)),
        }
    }
}

/// One update to the model's registry: which key, for which host, with what done to which instance.
#[derive(Clone, Debug)]
struct Step {
    key: usize,
    host: usize,
    instance: usize,
    removes_instance: bool,
    lease: u32,
    further_key_lease: u32,
    wait: u64,
    restarts: bool,
}

fn step() -> impl Strategy<Value = Step> {
    let lease = || prop::sample::select(vec![0_u32, 105, 305, 305]);
    (
        0_usize..2,
        0_usize..2,
        0_usize..3,
        prop::bool::weighted(0.2),
        lease(),
        prop::sample::select(vec![0_u32, 400]),
        1_u64..15,
        prop::bool::weighted(0.2),
    )
        .prop_map(|(key, host, instance, removes_instance, lease, further_key_lease, wait, restarts)| Step {
            key,
            host,
            instance,
            removes_instance,
            lease,
            further_key_lease,
            wait,
            restarts,
        })
}

#[derive(Clone, Copy, Debug)]
struct Held {
    key: usize,
    host: usize,
    live_until: Time,
    held_until: Time,
}

/// RFC 9665's rules for names and leases, as plainly as they can be put.
#[derive(Debug, Default)]
struct Model {
    hosts: BTreeMap<usize, Held>,
    instances: BTreeMap<usize, Held>,
}

impl Model {
    fn age(&mut self, now: Time) {
        for instance in self.instances.values_mut() {
            let host = self.hosts[&instance.host];
            if host.live_until <= now && instance.held_until > host.live_until {
                (instance.live_until, instance.held_until) = (instance.live_until.min(now), host.held_until);
            }
        }
        self.hosts.retain(|_, host| host.held_until > now);
        self.instances.retain(|_, instance| instance.held_until > now);
    }

    fn update(&mut self, step: &Step, now: Time) -> Rcode {
        if self
            .hosts
            .get(&step.host)
            .into_iter()
            .chain(self.instances.get(&step.instance))
            .any(|held| held.key != step.key)
        {
            return Rcode::YXDOMAIN;
        }
        let live_until = now + seconds(step.lease.into());
        let held = Held {
            key: step.key,
            host: step.host,
            live_until,
            held_until: live_until + seconds(step.further_key_lease.into()),
        };
        self.hosts.insert(step.host, held);
        if !step.removes_instance && step.lease > 0 {
            self.instances.insert(step.instance, held);
        } else if let Some(own) = self.instances.get_mut(&step.instance).filter(|instance| instance.host == step.host) {
            *own = Held { live_until: now, ..held };
        }
        for own in self.instances.values_mut().filter(|instance| instance.host == step.host && step.lease == 0) {
            *own = held;
        }
        self.age(now);
        Rcode::NOERROR
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn subscribers_converge_on_what_a_fresh_query_gives(history in vec(happening(), 1..30)) {
        let mut home = Home::new();
        let mut subscribers = Vec::new();
        for viewer in [LAN, GUEST] {
            for (owner, rtype) in questions() {
                subscribers.push((viewer, Subscriber::new(&mut home.world, viewer, &owner, rtype), owner, rtype));
            }
        }
        history.iter().for_each(|happening| home.undergo(happening));
        let world = &mut home.world;
        world.weather = Weather::default();
        for (viewer, subscriber, owner, rtype) in &mut subscribers {
            // The first may itself bring news, and a record may be in its last moments.
            let agrees = (0..3).any(|_| {
                let fresh: Set<Record> = world.ask_over_tcp(*viewer, owner, *rtype).message.answers.into_iter().collect();
                let is_same = *subscriber.records(world) == fresh;
                world.run_for(millis(150));
                is_same
            });
            prop_assert!(agrees, "{owner} {rtype} from {viewer:?}: {:?}", subscriber.records(world));
        }
    }

    #[test]
    fn a_remembered_reply_is_the_very_one_that_would_be_built(history in vec(happening(), 1..12)) {
        let mut home = Home::new();
        let memo = Memo::default();
        let queries: Vec<_> = questions().into_iter().map(|(owner, rtype)| query(&owner, rtype)).collect();
        for (round, happening) in history.iter().enumerate() {
            home.undergo(happening);
            for pause in [0, 300, 700] {
                home.world.run_for(millis(pause));
                for (net, transport) in [(LAN, Transport::Udp), (LAN, Transport::Tcp), (GUEST, Transport::Udp), (IOT, Transport::Udp)] {
                    let asker = Asker { source: net.ipv6(100), view: View::Link(net.id()), transport };
                    for asked in &queries {
                        let message = [&[round as u8, pause as u8], &asked[2..]].concat();
                        let reply = |memo: &Memo| match home.world.hub(0).triage(&message, &asker, memo, home.world.time_of(0)) {
                            Triage::Reply(reply) => Some(reply),
                            _ => None,
                        };
                        let built = reply(&Memo::default());
                        prop_assert_eq!(&reply(&memo), &built);
                        if built.is_none() {
                            home.world.send(net, &message);
                        }
                    }
                }
            }
        }
    }

    #[test]
    fn the_registry_agrees_with_a_simple_model(steps in vec(step(), 1..40)) {
        let mut world = World::with_hub("", &[THREAD]);
        let mut keys = [SrpDevice::lamp(), SrpDevice::lamp()];
        let mut model = Model::default();
        let instance = |number: usize| format!("i{number}._x._tcp");
        for step in &steps {
            let started = world.now;
            let update = &mut keys[step.key].update;
            update.host = name(&format!("h{}", step.host));
            update.lease = Lease { records: step.lease, key: Some(step.lease + step.further_key_lease) };
            (update.services, update.removals) = match name(&instance(step.instance)) {
                removed if step.removes_instance => (vec![], vec![removed]),
                added => (vec![Service::new(added, 1)], vec![]),
            };
            prop_assert_eq!(keys[step.key].register(&mut world, THREAD), model.update(step, started));
            if step.restarts {
                world.kill(0);
                world.start(0, false);
            }
            // Steps are ten seconds apart and leases end between them.
            world.run_for((started + seconds(10 * step.wait)).since(world.now));
            model.age(world.now);

            let live = model.instances.iter().filter(|(_, held)| held.live_until > world.now);
            let expected: Vec<_> = live.map(|(number, _)| srp(&instance(*number))).collect();
            prop_assert_eq!(world.ask(THREAD, &srp("_x._tcp"), Type::PTR).targets(), expected);
            let held: BTreeSet<_> = world.hosts(0).into_iter().flat_map(|host| host.services.into_iter().chain([host.registration])).map(|held| held.name).collect();
            let names = model.hosts.keys().map(|number| format!("h{number}")).chain(model.instances.keys().map(|number| instance(*number)));
            prop_assert_eq!(held, names.collect());
        }
    }
}
