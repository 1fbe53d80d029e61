//! The sources that were lately refused, so that the owner can tell which of them are the home's own.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use nix::net::if_::if_indextoname;
use parking_lot::Mutex;

use crate::base::{LinkId, Map, Reach, Time};
use crate::hub::status::Problem;
use crate::net::interfaces::Routes;
use crate::wire::printable;
use crate::zones::Site;

const KEPT: usize = 16;
const MEMORY: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub source: IpAddr,
    pub asked: IpAddr,
    pub arrival: LinkId,
    pub time: Time,
}

#[derive(Debug, Default)]
pub struct RefusedSources(Mutex<Map<IpAddr, Attempt>>);

impl RefusedSources {
    pub fn note(&self, attempt: Attempt) {
        let mut latest = self.0.lock();
        if let Some(known) = latest.get_mut(&attempt.source) {
            *known = attempt;
            return;
        }
        latest.retain(|_, earlier| earlier.is_recent(attempt.time));
        latest.insert(attempt.source, attempt);
        if latest.len() > KEPT {
            // The Internet's scanners must not push the home's own devices out.
            let least = latest.values().min_by_key(|it| (Reach::of(it.source) != Reach::Public, it.time));
            let source = least.map_or(attempt.source, |least| least.source);
            latest.shift_remove(&source);
        } else {
            drop(latest);
            let Problem { what, remedy, .. } = attempt.problem();
            tracing::warn!("{what}. {remedy}");
        }
    }

    /// One for each that would still be refused.
    pub fn problems(&self, site: &Site, routes: &Routes, now: Time) -> Vec<Problem> {
        let attempts: Vec<Attempt> = self.0.lock().values().copied().collect();
        let is_refused = |&Attempt { source, asked, arrival, .. }: &Attempt| {
            site.view_of_datagram(source, asked, arrival, || routes.towards(source)).is_none()
        };
        attempts.into_iter().filter(|it| it.is_recent(now) && is_refused(it)).map(Attempt::problem).collect()
    }
}

impl Attempt {
    fn is_recent(&self, now: Time) -> bool {
        now.since(self.time) < MEMORY
    }

    fn problem(self) -> Problem {
        let Self { source, arrival, .. } = self;
        let name = if_indextoname(arrival.0).ok().map(|name| printable(name.as_bytes())).filter(|it| !it.is_empty());
        let place = name.map(|name| format!(" by way of {name}")).unwrap_or_default();
        let allow = |bits| {
            let prefix = IpNet::new(source, bits).map_or(source.into(), |prefix| prefix.trunc());
            format!("add \"{prefix}\" to `allow`, and reload")
        };
        let step = match (Reach::of(source), source) {
            (Reach::Link, _) => "have that interface served: `dnssd-hub doctor` says why it is not".to_owned(),
            (_, IpAddr::V6(_)) => allow(64),
            (Reach::Private, _) => allow(24),
            _ => allow(32),
        };
        Problem {
            what: format!("{source} has asked{place}, and was refused: it is not on a served link"),
            remedy: format!(
                "If it is yours, {step}. If not, nothing is amiss, and this is gone an hour after its last try"
            ),
            critical: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_from_the_internet_neither_grows_the_table_nor_hides_a_private_source() {
        let (refused_sources, own) = (RefusedSources::default(), IpAddr::from([10, 9, 0, 1]));
        let note = |source, seconds| {
            let time = Time::default() + Duration::from_secs(seconds);
            refused_sources.note(Attempt { source, asked: own, arrival: LinkId(0), time });
            let latest = refused_sources.0.lock();
            (latest.len(), latest.contains_key(&own))
        };
        note(own, 0);
        let flooded = (1..=200).map(|host| note([203, 0, 113, host].into(), host.into())).collect::<Vec<_>>();
        assert_eq!(flooded.last(), Some(&(KEPT, true)));
        assert_eq!(note([10, 9, 0, 2].into(), 4000), (1, false));
    }
}
