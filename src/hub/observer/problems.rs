//! What is wrong on the network: names in conflict, refused registrations, reflectors, partners and secondaries.

use super::snapshot::Snapshot;
use crate::hub::status::Problem;
use crate::srp::Reason;
use crate::wire::{Name, as_written};

/// Of each kind. More would bury the other problems.
const MOST: usize = 5;

impl Snapshot {
    pub fn problems(&self) -> Vec<Problem> {
        let registered = self.conflicts.iter().filter(|(name, _)| self.registry.is_live(name));
        let conflicts = registered.flat_map(|(name, links)| links.iter().map(move |link| (name, link)));
        let conflicts = first_few(conflicts, "names are in conflict", |(name, link)| {
            let (what, remedy) = self.describe_conflict(name, link);
            Problem::new(what, remedy)
        });
        // Windows sends ordinary DNS updates for its own domain, which are no device's registration.
        let refused =
            self.refusals.standing(&self.registry, self.now).filter(|it| !matches!(it.reason, Reason::WrongZone(_)));
        let refusals = first_few(refused, "devices are being refused", |refusal| {
            let name = refusal.name.as_ref().map(as_written).unwrap_or_default();
            let what = format!("{} cannot register {name}: {}", refusal.source, refusal.reason);
            Problem::new(what, refusal.reason.remedy().trim_end_matches('.'))
        });
        let mut problems = [conflicts, refusals].concat();
        let others = self.share_problems().into_iter().chain(self.peer_problems.clone());
        problems.extend(others.map(|(what, remedy)| Problem::new(what, remedy)));
        problems
    }

    fn share_problems(&self) -> Vec<(String, String)> {
        // Without shares there is no need to index the links' tables.
        if self.site.config.share.is_empty() { Vec::new() } else { self.shares_report().problems() }
    }

    /// Of a registered name that was lost on a link: what is wrong, and the remedy.
    pub(super) fn describe_conflict(&self, name: &Name, link: &str) -> (String, &'static str) {
        let rival = self.refusals.newest_first().find_map(|refusal| match &refusal.reason {
            Reason::HeldOnLink { name: lost, link: there, rival } if lost == name && there == link => {
                Some(rival.address)
            }
            _ => None,
        });
        let rival = rival.map_or_else(|| "another device".to_owned(), |address| format!("the device at {address}"));
        let what = format!("the registered name {} is in conflict on {link}: {rival} uses it too", as_written(name));
        (what, "Rename one of the two devices. Until then the hub does not advertise it there")
    }
}

fn first_few<T>(mut all: impl Iterator<Item = T>, rest: &str, problem: impl Fn(T) -> Problem) -> Vec<Problem> {
    let mut problems: Vec<Problem> = all.by_ref().take(MOST).map(problem).collect();
    let count = all.count();
    problems.extend((count > 0).then(|| Problem::new(format!("{count} more {rest}"), "`dnssd-hub status` lists them")));
    problems
}
