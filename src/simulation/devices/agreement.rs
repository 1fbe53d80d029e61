//! In any home, `why` says that a client finds a device exactly when a client does.

use std::net::IpAddr;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::base::Reach;
use crate::wire::Name;

const NETS: [Net; 3] = [LAN, IOT, GUEST];
const TYPES: [&str; 2] = ["_ipp._tcp", "_hap._tcp"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Stays,
    SaysGoodbye,
    /// Unplugged, or for a registration left to expire.
    Vanishes,
}

#[derive(Clone, Debug)]
struct Plan {
    net: Net,
    is_registered: bool,
    /// Few, so that some clash.
    label: char,
    service_type: &'static str,
    is_link_local: bool,
    is_terse: bool,
    fate: Fate,
}

fn plan() -> impl Strategy<Value = Plan> {
    let fate = select(&[Fate::Stays, Fate::Stays, Fate::Stays, Fate::Stays, Fate::SaysGoodbye, Fate::Vanishes]);
    let parts = (
        select(&NETS),
        any::<bool>(),
        select(&['a', 'b', 'c']),
        select(&TYPES),
        prop::bool::weighted(0.15),
        any::<bool>(),
        fate,
    );
    parts.prop_map(|(net, is_registered, label, service_type, is_link_local, is_terse, fate)| Plan {
        net,
        is_registered,
        label,
        service_type,
        is_link_local,
        is_terse,
        fate,
    })
}

fn settings() -> impl Strategy<Value = String> {
    let line = |key: &'static str, items: Vec<&'static str>| {
        prop::option::weighted(0.2, subsequence(items, 0..=2))
            .prop_map(move |list| list.map(|list| format!("{key} = {list:?}\n")))
    };
    let names = NETS.map(|net| net.1).to_vec();
    let table = (
        line("visible-to", names.clone()),
        line("allow-types", TYPES.to_vec()),
        line("deny-types", TYPES.to_vec()),
        prop::bool::weighted(0.85),
    );
    let table = table.prop_map(|(a, b, c, advertise)| {
        [a, b, c].into_iter().flatten().collect::<String>() + &format!("advertise = {advertise}\n")
    });
    let share = (
        subsequence(names.clone(), 1..=3),
        subsequence(names, 1..=3),
        select(&["*", "print", "homekit"]),
        line("except", vec!["a", "host-1", "c"]),
    );
    let share = share.prop_map(|(from, to, services, except)| {
        format!("[[share]]\nfrom = {from:?}\nto = {to:?}\nservices = ['{services}']\n{}", except.unwrap_or_default())
    });
    (any::<bool>(), prop::collection::vec(table, 3), prop::collection::vec(share, 0..=2)).prop_map(
        |(hides, tables, shares)| {
            let tables = NETS.iter().zip(tables).map(|(net, table)| format!("[links.{}]\n{table}", net.1));
            format!("proxy.hide-unusable = {hides}\n{}{}", tables.collect::<String>(), shares.concat())
        },
    )
}

impl Plan {
    fn instance(&self) -> String {
        format!("{}.{}", self.label, self.service_type)
    }

    fn address(&self, number: u16) -> IpAddr {
        if self.is_link_local {
            IpAddr::from([0xfe80, 0, 0, 0, 0, 0, 0, 20 + number])
        } else {
            self.net.ipv6(20 + number)
        }
    }

    /// Brings the device into the world, and returns its number there if it speaks mDNS.
    fn enter(&self, world: &mut World, number: u16) -> Option<usize> {
        let host = format!("host-{number}");
        if self.is_registered {
            let mut device = SrpDevice::new(&host, self.address(number)).offering(&self.instance());
            device.update.lease.records = if self.fate == Fate::Vanishes { 30 } else { 86400 };
            device.register(world, self.net);
            (self.fate == Fate::SaysGoodbye).then(|| device.remove(world, self.net));
            return None;
        }
        let (mut responder, host) =
            (Responder::service(self.net, 20 + number, &self.instance()), name(&format!("{host}.local")));
        responder.records.retain(|record| !record.rtype.is_address() && record.rtype != Type::SRV);
        responder.records.push(Record::from_service(name(&format!("{}.local", self.instance())), 120, 80, &host));
        responder.records.push(Record::from_address(host, 120, self.address(number)));
        Some(world.arrive(Responder { sends_all: !self.is_terse, ..responder }))
    }

    /// Whether a client that follows these answers ends up at this device.
    fn is_reached(&self, number: u16, from: Net, zone: &str, mut ask: impl FnMut(&str, Type) -> Vec<Record>) -> bool {
        let instance = format!("{}.{zone}", self.instance());
        let is_listed = ask(&format!("{}.{zone}", self.service_type), Type::PTR)
            .iter()
            .any(|it| it.target() == Some(name(&instance)));
        let hosts: Vec<Name> = ask(&instance, Type::SRV).iter().filter_map(Record::target).collect();
        let mut addresses =
            hosts.iter().flat_map(|host| ask(&host.to_string(), Type::AAAA)).filter_map(|it| it.address());
        let own = self.address(number);
        is_listed && addresses.any(|address| address == own) && (Reach::of(own) != Reach::Link || from == self.net)
    }
}

/// What anybody at all answers to a new client.
fn ask_link(world: &mut World, net: Net, owner: &str, rtype: Type) -> Vec<Record> {
    world.packets.clear();
    world.multicast(net, 200, mdns_query(&[(owner, rtype)], &[]));
    world.run_for(seconds(3));
    let said = world.packets.iter().filter(|packet| packet.net == net).flat_map(Packet::published);
    said.filter(|record| record.name == name(owner) && record.rtype == rtype && record.ttl > 0).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48 * seeds().count() as u32,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..<_>::default()
    })]

    #[test]
    fn why_agrees_with_what_clients_get(
        settings in settings(),
        mut plans in prop::collection::vec(plan(), 1..5),
        idle in select(&[40, 300, 6000]),
    ) {
        // Two devices on one link would have settled a name between them, which the mock ones cannot.
        let mut taken = crate::base::Set::default();
        plans.retain(|plan| plan.is_registered || taken.insert((plan.net, plan.instance())));
        let mut world = World::with_hub(&settings, &NETS);
        let entered: Vec<_> = plans.iter().zip(0..).map(|(plan, number)| plan.enter(&mut world, number)).collect();
        for (plan, at) in plans.iter().zip(entered).filter_map(|(plan, at)| Some((plan, at?))) {
            match plan.fate {
                Fate::Stays => {}
                Fate::SaysGoodbye => world.retire(at),
                Fate::Vanishes => world.responders[at].records.clear(),
            }
        }
        world.run_for(seconds(idle));
        // A name whose rival has vanished is free only once the hub has noticed, so it is given the time.
        world.why("host-", None);
        world.run_for(seconds(3600));

        for ((plan, number), from) in plans.iter().zip(0..).flat_map(|it| NETS.map(|from| (it, from))) {
            let finding = world.why(&format!("host-{number}"), Some(from.1)).findings.remove(0);
            let told = finding.links.first().map_or([false; 2], |link| [link.mdns.found, link.unicast.found]);
            let zone = if plan.is_registered { SRP_ZONE.to_owned() } else { format!("hub-{}.home.arpa", plan.net.1) };
            let by_unicast = plan.is_reached(number, from, &zone, |owner, rtype| world.ask(from, owner, rtype).answers().to_vec());
            let by_mdns = plan.is_reached(number, from, "local", |owner, rtype| ask_link(&mut world, from, owner, rtype));
            prop_assert_eq!(told, [by_mdns, by_unicast], "host-{} from {}: {:#?}", number, from.1, finding);
            let verdicts = finding.links.iter().flat_map(|link| [&link.mdns, &link.unicast]);
            prop_assert!(verdicts.clone().all(|verdict| verdict.found == verdict.hindrances.is_empty()));
            let is_vague = |it: &crate::hub::why::Hindrance| ["Pending", "Unresolved"].contains(&format!("{:?}", it.cause).as_str());
            prop_assert!(!verdicts.flat_map(|verdict| &verdict.hindrances).any(is_vague), "{:#?}", finding);
        }
    }
}
