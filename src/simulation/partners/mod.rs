//! Hubs with one secret.

mod clocks;
mod links;
mod multicast;
mod replication;
mod weeks;

use std::net::IpAddr;

use super::world::*;
use crate::wire::Type;

/// Longer than it takes to give up a silent partner, and then to call it again.
const REUNION: std::time::Duration = seconds(80);

/// Hubs called `a`, `b` and so on, each with its further settings and its links.
fn partners(hubs: &[(&str, &[Net])]) -> World {
    let mut world = World::new(1);
    for (hostname, (settings, nets)) in ["a", "b", "c"].into_iter().zip(hubs) {
        world.add_hub(hostname, &format!("{PARTNERS}{settings}"), nets);
    }
    world.settle();
    world
}

fn pair() -> World {
    partners(&[("", &[LAN, IOT]), ("", &[LAN, IOT])])
}

fn at(hub: usize) -> Place {
    Place::from(LAN).at_hub(hub)
}

impl World {
    fn addresses_at(&mut self, hub: usize, host: &str) -> Vec<IpAddr> {
        self.ask(at(hub), &srp(host), Type::AAAA).addresses()
    }

    fn instances_at(&mut self, hub: usize) -> Vec<String> {
        let targets = self.ask_over_tcp(at(hub), &srp("_matter._tcp"), Type::PTR).targets();
        targets.iter().map(|target| target.split('.').next().unwrap().to_owned()).collect()
    }

    fn problems_of(&self, hub: usize) -> Vec<String> {
        self.snapshot(hub).problems().into_iter().map(|problem| problem.what).collect()
    }

    fn partners_of(&self, hub: usize) -> Vec<crate::hub::status::PartnerStatus> {
        self.snapshot(hub).overview().partners
    }

    fn part(&mut self, hub: usize) {
        self.weather.isolated = vec![hub];
    }

    fn reunite(&mut self) {
        self.weather = Weather::default();
        self.run_for(REUNION);
    }
}
