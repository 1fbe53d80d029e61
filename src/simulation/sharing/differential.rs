//! The same devices and clients run twice: on one link with no hub, and on two links with a share.
//!
//! Whatever a client learns in the first home, it must learn in the second. The differences that are allowed are
//! those of docs/shares.md, and each is named where it is made.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::base::{Map, Time};
use crate::wire::Name;

const SETTINGS: &str = "share = { from = 'iot', to = 'lan', services = '*', hosts = '*' }";
const TYPES: [&str; 2] = ["_ipp._tcp", "_hap._tcp"];
const ENUMERATION: &str = "_services._dns-sd._udp.local";
/// How long a client goes on asking, and how long a listener waits for news.
const PATIENCE: u64 = 16;

#[derive(Clone, Debug)]
struct Habits {
    /// Whether it is on the link from the start without ever having announced itself.
    is_known_only_by_asking: bool,
    sends_all: bool,
    answers_only: Option<Type>,
    wakes_every_ms: Option<u64>,
    ignores_unicast_bit: bool,
    splits_with_gap_ms: Option<u64>,
    lists_its_types: bool,
    has_ipv6: bool,
    has_second_service: bool,
    has_alias: bool,
    /// The TTL of every record, in place of the usual ones.
    ttl: Option<u32>,
}

fn habits() -> impl Strategy<Value = Habits> {
    let answers =
        select(&[(true, None), (false, None), (false, None), (true, Some(Type::PTR)), (true, Some(Type::SRV))]);
    let timing = (select(&[None, None, Some(700), Some(2500)]), select(&[None, None, Some(1), Some(150)]));
    let ttl = select(&[None, None, Some(20), Some(4500)]);
    (answers, timing, ttl, any::<[bool; 6]>()).prop_map(|((sends_all, answers_only), (wakes, splits), ttl, flags)| {
        Habits {
            is_known_only_by_asking: flags[0],
            sends_all,
            answers_only,
            wakes_every_ms: wakes,
            ignores_unicast_bit: flags[1],
            splits_with_gap_ms: splits,
            lists_its_types: flags[2],
            has_ipv6: flags[3],
            has_second_service: flags[4],
            has_alias: flags[5],
            ttl,
        }
    })
}

#[derive(Clone, Copy, Debug)]
enum Action {
    /// The device probes and announces. If it was off, it is on again.
    Boot,
    ChangeText {
        announces_all: bool,
    },
    ChangePort,
    ChangeAddress,
    SayGoodbye,
    Unplug,
    /// A client with an empty cache asks, and follows the answers.
    Ask(Start, Manner),
}

/// What a client asks first.
#[derive(Clone, Copy, Debug)]
enum Start {
    ListOfTypes,
    Type,
    Subtype,
    Instance,
    Host,
    Alias,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Manner {
    Multicast,
    WantsUnicast,
    OneShot,
}

/// A pause in seconds, a device, and what then happens to it.
fn step() -> impl Strategy<Value = (u64, usize, Action)> {
    let start = select(&[Start::ListOfTypes, Start::Type, Start::Subtype, Start::Instance, Start::Host, Start::Alias]);
    let manner = select(&[Manner::Multicast, Manner::WantsUnicast, Manner::OneShot]);
    let action = prop_oneof![
        2 => Just(Action::Boot),
        2 => any::<bool>().prop_map(|announces_all| Action::ChangeText { announces_all }),
        2 => select(&[Action::ChangePort, Action::ChangeAddress]),
        2 => select(&[Action::SayGoodbye, Action::Unplug]),
        8 => (start, manner).prop_map(|(start, manner)| Action::Ask(start, manner)),
    ];
    (select(&[0, 20, 150, 6000]), 0..3_usize, action)
}

#[derive(Clone, Debug)]
struct Device {
    habits: Habits,
    number: u16,
    is_on: bool,
    /// How often its TXT, its port and its address have changed.
    versions: [u16; 3],
}

impl Device {
    fn question(&self, start: Start) -> (String, Type) {
        let (number, service_type) = (self.number, TYPES[0]);
        match start {
            Start::ListOfTypes => (ENUMERATION.to_owned(), Type::PTR),
            Start::Type => (format!("{service_type}.local"), Type::PTR),
            Start::Subtype => (format!("_s{number}._sub.{service_type}.local"), Type::PTR),
            Start::Instance => (format!("d{number}.{service_type}.local"), Type::SRV),
            Start::Host => (format!("host-{number}.local"), Type::A),
            Start::Alias => (format!("alias-{number}.local"), Type::A),
        }
    }

    fn records(&self) -> Vec<Record> {
        let (habits, [text, port, address]) = (&self.habits, self.versions);
        let name_of = |start| name(&self.question(start).0);
        let host = name_of(Start::Host);
        let mut records =
            vec![Record::from_target(name_of(Start::Subtype), Type::PTR, 4500, &name_of(Start::Instance))];
        for service_type in &TYPES[..1 + usize::from(habits.has_second_service)] {
            let instance = name(&format!("d{}.{service_type}.local", self.number));
            if habits.lists_its_types {
                records.push(Record::from_target(name(ENUMERATION), Type::PTR, 4500, &instance.parent()));
            }
            records.push(Record::from_target(instance.parent(), Type::PTR, 4500, &instance));
            records.push(Record::from_service(instance.clone(), 120, 8000 + port, &host));
            records.push(Record::from_strings(instance, 4500, [format!("v={text}")]).unwrap());
        }
        records.push(Record::from_address(host.clone(), 120, IOT.ipv4(self.number + 256 * address)));
        if habits.has_ipv6 {
            records.push(Record::from_address(host.clone(), 120, IOT.ipv6(self.number)));
        }
        if habits.has_alias {
            records.push(Record::from_target(name_of(Start::Alias), Type::CNAME, 120, &host));
        }
        records.into_iter().map(|record| record.with_ttl(habits.ttl.unwrap_or(record.ttl))).collect()
    }

    fn responder(&self) -> Responder {
        Responder {
            sends_all: self.habits.sends_all,
            answers_only: self.habits.answers_only,
            wakes_every: self.habits.wakes_every_ms.map(millis),
            ignores_unicast_bit: self.habits.ignores_unicast_bit,
            splits_with_gap: self.habits.splits_with_gap_ms.map(millis),
            ..Responder::new(IOT, self.number, if self.is_on { self.records() } else { Vec::new() })
        }
    }
}

/// One of the two homes. The devices are on IOT in both.
struct Home {
    world: World,
    clients_net: Net,
    devices: Vec<Device>,
}

impl Home {
    fn new(all_habits: &[Habits], has_share: bool) -> Self {
        let device =
            |(habits, number): (&Habits, u16)| Device { habits: habits.clone(), number, is_on: true, versions: [0; 3] };
        let devices: Vec<Device> = all_habits.iter().zip(20..).map(device).collect();
        let mut world = World::new(1);
        if has_share {
            world.add_hub("hub", SETTINGS, &[LAN, IOT]);
        }
        world.settle();
        for device in &devices {
            let at = world.add_responder(device.responder());
            if !device.habits.is_known_only_by_asking {
                world.boot(at);
            }
        }
        // A difference: a device that never announced itself is looked for at most every 30 s.
        world.run_for(seconds(31));
        Self { world, clients_net: if has_share { LAN } else { IOT }, devices }
    }

    /// The records that have reached a client's port since the packets were last cleared.
    fn heard(&self, port: u16) -> Vec<Record> {
        let client = SocketAddr::new(self.clients_net.ipv4(CLIENT), port);
        let reaches =
            |packet: &&Packet| packet.net == self.clients_net && packet.to.map_or(port == PORT, |to| to == client);
        self.world.packets.iter().filter(reaches).flat_map(Packet::published).collect()
    }

    /// Returns what a client learns of the action: the records that it is told, and those that it is told to drop.
    fn act(&mut self, at: usize, action: Action) -> (Set<Record>, Set<Record>) {
        self.world.packets.clear();
        let device = &mut self.devices[at];
        let before = device.records();
        match action {
            Action::Ask(start, manner) => {
                let question = device.question(start);
                return (self.ask(question, manner), Set::default());
            }
            Action::Boot => device.is_on = true,
            _ if !device.is_on => return Default::default(),
            Action::ChangeText { .. } => device.versions[0] += 1,
            Action::ChangePort => device.versions[1] += 1,
            Action::ChangeAddress => device.versions[2] += 1,
            Action::SayGoodbye | Action::Unplug => device.is_on = false,
        }
        let changed: Vec<Record> = device.records().into_iter().filter(|record| !before.contains(record)).collect();
        let (number, responder) = (device.number, device.responder());
        if matches!(action, Action::SayGoodbye) {
            self.world.retire(at);
        }
        self.world.responders[at] = responder;
        match action {
            Action::Boot => self.world.boot(at),
            Action::ChangeText { announces_all: false } => self.world.multicast(IOT, number, mdns_response(&changed)),
            Action::ChangeText { .. } | Action::ChangePort | Action::ChangeAddress => self.world.announce(at),
            _ => {}
        }
        self.world.run_for(seconds(PATIENCE));
        let (mut goodbyes, mut told): (Set<Record>, Set<Record>) =
            self.heard(PORT).into_iter().partition(|it| it.ttl == 0);
        if !matches!(action, Action::Boot) {
            // A difference: only what has changed is sure to cross, since a mere refresh is not passed on.
            told.retain(|record| changed.contains(record));
        }
        // A difference: a type stays in the list of types when its last instance goes, and is not announced again.
        for records in [&mut told, &mut goodbyes] {
            records.retain(|record| record.name != name(ENUMERATION));
        }
        (told, goodbyes)
    }

    /// Asks as RFC 6762 §5.2 has it, follows each answer, and returns the records that the first question leads to.
    fn ask(&mut self, (owner, rtype): (String, Type), manner: Manner) -> Set<Record> {
        let port = if manner == Manner::OneShot { 40000 } else { PORT };
        let mut schedule: Map<(Name, Type), (Time, u64)> = Map::default();
        schedule.insert((name(&owner), rtype), (self.world.now, 1));
        let mut learned = Set::default();
        for _ in 0..PATIENCE * 4 {
            let heard = self.heard(port);
            let mut position = 0;
            while let Some(((owner, rtype), _)) = schedule.get_index(position) {
                let answers =
                    heard.iter().filter(|it| it.name == *owner && rtype.is_answered_by(it.rtype) && it.ttl > 0);
                for answer in answers.cloned().collect::<Vec<Record>>() {
                    for question in follow_ups(&answer) {
                        schedule.entry(question).or_insert((self.world.now, 1));
                    }
                    learned.insert(answer);
                }
                position += 1;
            }
            for ((owner, rtype), (due, gap)) in &mut schedule {
                let known: Vec<Record> =
                    learned.iter().filter(|it| it.name == *owner && rtype.is_answered_by(it.rtype)).cloned().collect();
                if self.world.now < *due || (*rtype != Type::PTR && !known.is_empty()) {
                    continue;
                }
                let question = [(&*owner.to_string(), *rtype)];
                let is_unicast = manner == Manner::WantsUnicast && *gap == 1;
                let query = if is_unicast { unicast_query(&question) } else { mdns_query(&question, &known) };
                self.world.send_mdns(
                    self.clients_net,
                    SocketAddr::new(self.clients_net.ipv4(CLIENT), port),
                    None,
                    query,
                );
                (*due, *gap) = (self.world.now + seconds(*gap), *gap * 2);
            }
            self.world.run_for(millis(250));
        }
        // The late answers of sleepy devices must not count for the next step.
        self.world.run_for(seconds(5));
        learned
    }
}

fn follow_ups(answer: &Record) -> Vec<(Name, Type)> {
    let types: &[Type] = match answer.rtype {
        Type::PTR if answer.name == name(ENUMERATION) => &[Type::PTR],
        Type::PTR => &[Type::SRV, Type::TXT],
        _ => &[Type::A, Type::AAAA],
    };
    answer.target().into_iter().flat_map(|target| types.iter().map(move |rtype| (target.clone(), *rtype))).collect()
}

fn compare(all_habits: &[Habits], steps: &[(u64, usize, Action)]) -> Result<usize, TestCaseError> {
    let (mut beside, mut across) = (Home::new(all_habits, false), Home::new(all_habits, true));
    // What the client across the share has ever been told. Only that needs a goodbye.
    let mut ever_told: Set<Record> = across.heard(PORT).into_iter().collect();
    let mut compared = 0;
    for (number, &(pause, at, action)) in steps.iter().enumerate() {
        let at = at % all_habits.len();
        beside.world.run_for(seconds(pause));
        across.world.run_for(seconds(pause));
        let (told_beside, dropped_beside) = beside.act(at, action);
        let (told_across, dropped_across) = across.act(at, action);

        let dropped_beside = dropped_beside.into_iter().filter(|record| ever_told.contains(record));
        let missing_goodbyes = dropped_beside.filter(|record| !dropped_across.contains(record));
        let missing = told_beside.difference(&told_across).cloned();
        prop_assert_eq!(described(missing), [""; 0], "step {} has not told these", number);
        prop_assert_eq!(described(missing_goodbyes), [""; 0], "step {} has not said goodbye for these", number);
        for record in across.heard(PORT) {
            if record.ttl > 0 {
                ever_told.insert(record)
            } else {
                ever_told.swap_remove(&record)
            };
        }
        compared += told_beside.len();
    }
    Ok(compared)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200 * seeds().count() as u32,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..<_>::default()
    })]

    #[test]
    fn a_client_across_a_share_learns_all_that_a_client_beside_the_device_learns(
        all_habits in prop::collection::vec(habits(), 1..=3),
        steps in prop::collection::vec(step(), 1..8),
    ) {
        compare(&all_habits, &steps)?;
    }
}

#[test]
fn the_comparison_has_something_to_compare() {
    let plain = Habits {
        is_known_only_by_asking: true,
        sends_all: false,
        answers_only: None,
        wakes_every_ms: None,
        ignores_unicast_bit: false,
        splits_with_gap_ms: None,
        lists_its_types: true,
        has_ipv6: true,
        has_second_service: false,
        has_alias: false,
        ttl: None,
    };
    // The list of types, the PTR, the SRV, the TXT and two addresses.
    assert_eq!(compare(&[plain], &[(0, 0, Action::Ask(Start::ListOfTypes, Manner::Multicast))]).unwrap(), 6);
}
