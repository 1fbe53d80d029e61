//! The zone, Push, the shares, the device list, `why` and the metrics agree about whether a device is there.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::devices::State;

/// What each view of the hub says about one printer on IOT. True means that it is there.
#[derive(Debug, PartialEq, Eq)]
struct Views {
    device_list: bool,
    service_list: bool,
    why: bool,
    share_status: bool,
    push: bool,
    zone_browse: bool,
    zone_resolve: bool,
    share_browse: bool,
}

impl Views {
    fn all(is_there: bool) -> Self {
        Self {
            device_list: is_there,
            service_list: is_there,
            why: is_there,
            share_status: is_there,
            push: is_there,
            zone_browse: is_there,
            zone_resolve: is_there,
            share_browse: is_there,
        }
    }

    /// The views that only read come first, so that asking the others cannot put them right.
    fn of(world: &mut World, label: &str) -> Self {
        let instance = format!("{label}._ipp._tcp");
        let devices = world.devices();
        let device = devices.iter().find(|device| device.name == label).expect("the device is listed");
        let finding = world.why_at_present(&device.id, "lan");
        let verdicts = &finding.links[0];
        assert_eq!(verdicts.mdns.found, verdicts.unicast.found, "{finding:#?}");
        let mut subscriber = Subscriber::new(world, GUEST, &on(IOT, "_ipp._tcp"), Type::PTR);
        let views = Self {
            device_list: device.state != State::Gone,
            service_list: world.services().iter().any(|service| service.instance == label),
            why: verdicts.mdns.found,
            share_status: world.shares()[0].offered.iter().any(|offer| offer.name == instance),
            push: subscriber.targets(world).contains(&on(IOT, &instance)),
            zone_browse: world.ask(GUEST, &on(IOT, "_ipp._tcp"), Type::PTR).targets().contains(&on(IOT, &instance)),
            zone_resolve: !world.ask(GUEST, &on(IOT, &instance), Type::SRV).answers().is_empty(),
            share_browse: world.browse(LAN, IPP).iter().any(|listed| listed == label),
        };
        world.disconnect(subscriber.stream);
        views
    }
}

/// The ways in which the hub can come to ask for a device.
#[derive(Clone, Copy, Debug)]
enum Occasion {
    Why,
    BrowseAcrossTheShare,
    HostLookupAcrossTheShare,
    ResolveInTheZone,
    OpenPage,
    NeighboursAsk,
}

const OCCASIONS: [Occasion; 6] = [
    Occasion::Why,
    Occasion::BrowseAcrossTheShare,
    Occasion::HostLookupAcrossTheShare,
    Occasion::ResolveInTheZone,
    Occasion::OpenPage,
    Occasion::NeighboursAsk,
];

impl Occasion {
    fn arise(self, world: &mut World, label: &str, host: u16) {
        let host = format!("device-{host}");
        match self {
            Self::Why => drop(world.why(&host, None)),
            Self::BrowseAcrossTheShare => drop(world.browse(LAN, IPP)),
            Self::HostLookupAcrossTheShare => drop(world.resolve(LAN, &format!("{host}.local"), Type::A)),
            Self::ResolveInTheZone => drop(world.ask(GUEST, &on(IOT, &format!("{label}._ipp._tcp")), Type::SRV)),
            Self::OpenPage => world.watch(4),
            Self::NeighboursAsk => {
                for _ in 0..3 {
                    world.multicast(IOT, CLIENT, mdns_query(&[(IPP, Type::PTR)], &[]));
                    world.run_for(seconds(1));
                }
            }
        }
    }
}

#[test]
fn why_on_an_unplugged_printer_takes_it_out_of_the_share_too() {
    let mut world = with_printer();
    world.responders.clear();
    world.why("office", None);
    world.run_for(seconds(2));
    assert!(world.goodbyes_by(0, LAN).contains(&format!("{IPP} PTR")));
    assert_eq!(Views::of(&mut world, "Office"), Views::all(false));
}

#[test]
fn a_browse_across_the_share_takes_an_unplugged_printer_out_of_the_list_and_the_zone_too() {
    let mut world = with_printer();
    let mut subscriber = Subscriber::new(&mut world, GUEST, &on(IOT, "_ipp._tcp"), Type::PTR);
    subscriber.keep_alive(&mut world);
    world.responders.clear();
    world.run_for(seconds(33));
    world.browse(LAN, IPP);
    world.run_for(seconds(16));
    assert!(subscriber.records(&mut world).is_empty());
    assert_eq!(Views::of(&mut world, "Office"), Views::all(false));
    assert_eq!(world.events(), ["Office was first heard", "Office stopped answering"]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Stays,
    SaysGoodbye,
    IsUnplugged,
    IsUnpluggedAndReturns,
}

#[derive(Clone, Debug)]
struct Plan {
    fate: Fate,
    sends_all: bool,
    wakes_every_ms: Option<u64>,
    answers_only: Option<Type>,
    occasion: Occasion,
}

fn plan() -> impl Strategy<Value = Plan> {
    let fate = select(&[Fate::Stays, Fate::SaysGoodbye, Fate::IsUnplugged, Fate::IsUnpluggedAndReturns]);
    let manner = select(&[(true, None), (false, None), (true, Some(Type::PTR))]);
    (fate, manner, select(&[None, Some(900)]), select(&OCCASIONS)).prop_map(
        |(fate, (sends_all, answers_only), wakes_every_ms, occasion)| Plan {
            fate,
            sends_all,
            wakes_every_ms,
            answers_only,
            occasion,
        },
    )
}

impl Plan {
    fn responder(&self, host: u16) -> Responder {
        Responder {
            sends_all: self.sends_all,
            wakes_every: self.wakes_every_ms.map(millis),
            answers_only: self.answers_only,
            ..Responder::service(IOT, host, &format!("p{host}._ipp._tcp"))
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64 * seeds().count() as u32,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..<_>::default()
    })]

    #[test]
    fn every_view_agrees_about_every_device_whoever_asked_for_it(
        plans in prop::collection::vec(plan(), 1..5),
        idle in select(&[130, 1000, 4000]),
    ) {
        let hosts = || plans.iter().zip(20..);
        let mut world = home(&sharing("['print']"), []);
        for (plan, host) in hosts() {
            world.arrive(plan.responder(host));
        }
        for (at, plan) in plans.iter().enumerate() {
            match plan.fate {
                Fate::Stays => {}
                Fate::SaysGoodbye => world.retire(at),
                Fate::IsUnplugged | Fate::IsUnpluggedAndReturns => world.responders[at].records.clear(),
            }
        }
        world.run_for(seconds(idle));
        for (plan, host) in hosts() {
            plan.occasion.arise(&mut world, &format!("p{host}"), host);
        }
        world.run_for(seconds(30));
        for (at, (plan, host)) in hosts().enumerate() {
            if plan.fate == Fate::IsUnpluggedAndReturns {
                world.responders[at] = plan.responder(host);
                world.boot(at);
            }
        }
        // A device that is there may need to be asked for records that have run out since.
        for (at, (plan, _)) in hosts().enumerate() {
            if plan.fate == Fate::Stays {
                world.announce(at);
            }
        }
        world.run_for(seconds(2));

        let is_there = |plan: &Plan| matches!(plan.fate, Fate::Stays | Fate::IsUnpluggedAndReturns);
        let count = plans.iter().filter(|plan| is_there(plan)).count();
        prop_assert_eq!(world.shared_services_metric(), count);
        prop_assert_eq!(world.devices().iter().filter(|device| device.state != State::Gone).count(), count);
        for (plan, host) in hosts() {
            prop_assert_eq!(Views::of(&mut world, &format!("p{host}")), Views::all(is_there(plan)), "p{}", host);
        }
        let false_departures = hosts().filter(|(plan, host)| {
            plan.fate == Fate::Stays && world.events().contains(&format!("p{host} stopped answering"))
        });
        prop_assert_eq!(false_departures.count(), 0);
    }
}
