//! The registry beside a model of RFC 9665's rules for names and leases.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::world::*;
use crate::base::Time;
use crate::client::update::Service;
use crate::wire::edns::Lease;
use crate::wire::{Rcode, Type};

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

/// The rules, as plainly as they can be put.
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
