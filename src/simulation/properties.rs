//! What must hold after any history.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::world::*;
use crate::base::Set;
use crate::hub::Triage;
use crate::visibility::View;
use crate::wire::{Header, Query, Record, Transport, Type};
use crate::zones::{CacheKey, ReplyCache, Requester};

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
        ("_s._sub._a._tcp", Type::PTR),
        ("d0._a._tcp", Type::TXT),
        ("d1._b._tcp", Type::SRV),
        ("s0._a._tcp", Type::TXT),
    ];
    ["hub-iot.home.arpa", ALIAS, SRP_ZONE]
        .iter()
        .flat_map(|zone| relative.map(|(owner, rtype)| (format!("{owner}.{zone}"), rtype)))
        .collect()
}

fn in_random_case(mut query: Vec<u8>, random: &mut fastrand::Rng) -> Vec<u8> {
    let name = query[Header::LENGTH..].iter_mut().take_while(|byte| **byte != 0);
    name.filter(|byte| byte.is_ascii_alphabetic()).for_each(|letter| *letter ^= random.u8(..) & 0x20);
    query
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

    /// Devices of the first type that stay as they are, so many of each kind.
    fn add_crowd(&mut self, count: u16) {
        for number in 100..100 + count {
            let at = self.world.add_responder(Responder::service(IOT, number, &instance("d", 2 * number)));
            self.world.announce(at);
            let mut device =
                SrpDevice::new(&format!("host{number}"), IOT.ipv6(number)).offering(&instance("s", 2 * number));
            self.world.send(IOT, &device.message());
        }
        self.world.settle();
    }

    fn undergo(&mut self, happening: &Happening) {
        let world = &mut self.world;
        let mut alter = |device: u16, change: &dyn Fn(&mut Vec<Record>)| {
            let records = &mut world.responders[usize::from(device)].records;
            *records = Responder::service(IOT, 20 + device, &instance("d", device)).records;
            change(records);
            records.push(Record { name: name("_s._sub._a._tcp.local"), ..records[1].clone() });
            records.iter_mut().for_each(|record| record.ttl = record.ttl.min(300));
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

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn subscribers_converge_on_what_a_fresh_query_gives(history in vec(happening(), 1..30), is_crowded in prop::bool::weighted(0.3)) {
        let mut home = Home::new();
        // A long list is indexed in the cache, and followed pointer by pointer.
        home.add_crowd(if is_crowded { 34 } else { 0 });
        let mut subscribers = Vec::new();
        for requester in [LAN, GUEST] {
            for (owner, rtype) in questions() {
                subscribers.push((requester, Subscriber::new(&mut home.world, requester, &owner, rtype), owner, rtype));
            }
        }
        history.iter().for_each(|happening| home.undergo(happening));
        let world = &mut home.world;
        world.weather = Weather::default();
        for (requester, subscriber, owner, rtype) in &mut subscribers {
            // The first may itself bring news, and a record may be in its last moments.
            let agrees = (0..3).any(|_| {
                let fresh: Set<Record> = world.ask_over_tcp(*requester, owner, *rtype).message.answers.into_iter().collect();
                let is_same = *subscriber.records(world) == fresh;
                world.run_for(millis(150));
                is_same
            });
            prop_assert!(agrees, "{owner} {rtype} from {requester:?}: {:?}", subscriber.records(world));
        }
    }

    #[test]
    fn a_remembered_reply_is_the_very_one_that_would_be_built(history in vec(happening(), 1..12)) {
        let mut home = Home::new();
        home.add_crowd(4);
        let (reply_cache, mut random) = (ReplyCache::default(), fastrand::Rng::with_seed(0));
        let queries: Vec<_> = questions().into_iter().map(|(owner, rtype)| query(&owner, rtype)).collect();
        for (round, happening) in history.iter().enumerate() {
            home.undergo(happening);
            for pause in [0, 300, 700] {
                home.world.run_for(millis(pause));
                for (net, transport) in [(LAN, Transport::Udp), (LAN, Transport::Tcp), (GUEST, Transport::Udp), (IOT, Transport::Udp)] {
                    let requester = Requester { source: net.ipv6(100), view: View::Link(net.id()), transport };
                    for asked in &queries {
                        let message = in_random_case([&[round as u8, pause as u8], &asked[2..]].concat(), &mut random);
                        let reply = |reply_cache: &ReplyCache| match home.world.hub(0).triage(&message, &requester, reply_cache, home.world.time_of(0)) {
                            Triage::Reply(reply) => Some(reply),
                            _ => None,
                        };
                        let built = reply(&ReplyCache::default());
                        prop_assert_eq!(&reply(&reply_cache), &built);
                        if built.is_none() {
                            home.world.send(net, &message);
                        }
                    }
                }
            }
        }
    }
}

#[test]
fn a_reply_serves_the_same_question_in_any_case_and_keeps_the_case_of_the_instance() {
    let mut world = World::home("");
    SrpDevice::new("lamp", IOT.ipv6(9)).offering("Desk._a._tcp").settled(&mut world, IOT);
    let requester = Requester { source: LAN.ipv6(100), view: View::Link(LAN.id()), transport: Transport::Udp };
    let (reply_cache, hub, now) = (ReplyCache::default(), world.hub(0), world.time_of(0));
    hub.triage(&query(&srp("_a._tcp"), Type::PTR), &requester, &reply_cache, now);

    let shouted = srp("_a._tcp").to_uppercase();
    let message = query(&shouted, Type::PTR);
    let asked = Query::parse(Header::parse(&message).unwrap(), &message).unwrap();
    let reply =
        reply_cache.recall(CacheKey { query: &asked, requester: &requester, version: hub.version() }, now).unwrap();
    let reply = hickory_proto::op::Message::from_vec(&reply).unwrap();
    assert_eq!(reply.queries[0].name.to_ascii(), format!("{shouted}."));
    assert_eq!(reply.answers[0].data.to_string(), format!("Desk.{shouted}."));
}
