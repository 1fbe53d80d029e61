//! The partners as the operator sees them.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::exchange::OTHER_SECRET;
use super::{KnownHub, Partners};
use crate::base::{Time, span};
use crate::srp::Registry;
use crate::zones::Site;

/// How long the first search may take before its failure is a problem.
const SEARCH_TIME: Duration = Duration::from_secs(5);
/// Keepalives in a row whose digests differed. One or two may be chance.
const LASTING: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartnerStatus {
    pub name: String,
    pub address: Option<IpAddr>,
    /// None while it is here.
    pub away_seconds: Option<u64>,
    /// Hosts and removals that it has yet to confirm.
    pub changes_behind: usize,
    /// How long the oldest of those has waited.
    pub seconds_behind: u64,
}

impl Partners {
    /// For each partner, whether it is here.
    pub fn present(&self) -> impl Iterator<Item = bool> {
        self.known_hubs.partners().filter(|_| self.is_on()).map(|hub| hub.away_since.is_none())
    }

    pub fn status(&self, registry: &Registry, now: Time) -> Vec<PartnerStatus> {
        let status = |hub: &KnownHub| {
            let (changes_behind, behind) = match (self.session_with(&hub.profile.hostname), hub.away_since) {
                (Some((_, session)), _) => {
                    let (count, since) = session.arrears();
                    (count, now.since(since.unwrap_or(now)))
                }
                (None, since) => {
                    let left = self.timeline.at(since.unwrap_or(now));
                    let removed = self.removals.tombstone_keys().filter(|(name, _)| registry.holder(name).is_none());
                    let removed = removed.filter_map(|tombstone_key| Some(self.removals.get(&tombstone_key)?.before));
                    let changes = registry.hosts().map(|host| host.own.revision).chain(removed);
                    let missed: Vec<_> = changes.filter(|revision| *revision > left).collect();
                    (missed.len(), missed.iter().min().map_or(Duration::ZERO, |it| self.timeline.at(now).since(*it)))
                }
            };
            PartnerStatus {
                name: hub.profile.hostname.to_string(),
                address: hub.address.map(|address| address.ip()),
                away_seconds: hub.away_since.map(|since| now.since(since).as_secs()),
                changes_behind,
                seconds_behind: behind.as_secs(),
            }
        };
        self.known_hubs.partners().filter(|_| self.is_on()).map(status).collect()
    }

    /// Each as what is wrong, and a remedy.
    pub fn problems(&self, site: &Site, now: Time) -> Vec<(String, String)> {
        let Some(membership) = &self.membership else { return Vec::new() };
        let mut problems: Vec<_> =
            self.known_hubs.partners().filter_map(|hub| self.problem_with(hub, site, now)).collect();
        let is_a_partners = |address| self.known_hubs.partners().any(|hub| hub.address == Some(address));
        for address in self.missing_addresses(site).into_iter().filter(|address| !is_a_partners(*address)) {
            problems.extend(self.dialler.failure_at(address.ip()).map(|failure| {
                (format!("there is no partner at {address}: {failure}"), remedy_for(failure).to_owned())
            }));
        }
        if problems.is_empty() && self.known_hubs.partners().next().is_none() && now >= membership.since + SEARCH_TIME {
            problems.push(match self.stranger {
                Some(address) => {
                    (format!("the hub at {address} is no partner: {OTHER_SECRET}"), remedy_for(OTHER_SECRET).into())
                }
                None => (
                    "no partner has been found".to_owned(),
                    "Start a second hub with the same secret. If the two share no link, set `partners.addresses`"
                        .into(),
                ),
            });
        }
        problems
    }

    fn problem_with(&self, hub: &KnownHub, site: &Site, now: Time) -> Option<(String, String)> {
        let name = &hub.profile.hostname;
        let (what, remedy) = match self.session_with(name) {
            None => {
                let away = span(now.since(hub.away_since?).as_secs());
                let failure = hub.address.and_then(|address| self.dialler.failure_at(address.ip()));
                let remedy =
                    failure.filter(|it| *it == OTHER_SECRET).map_or("Start it, or mend the way to it", remedy_for);
                let why = failure.map(|failure| format!(": {failure}")).unwrap_or_default();
                (
                    format!("has been away for {away}{why}"),
                    format!("{remedy}. If it is gone for good: dnssd-hub forget {name}"),
                )
            }
            Some(_) if *name == site.hostname => (
                "has this hub's name, so their zones clash".into(),
                "Set another `hostname` on one, and restart it".into(),
            ),
            Some((_, session)) if session.rejected > 0 => (
                format!("has sent {} hosts that their devices did not sign", session.rejected),
                "They were left out. Run the same release on both; if it goes on, change the secret".into(),
            ),
            Some((_, session)) if session.disagreements >= LASTING => (
                "does not hold the same registrations as this hub".into(),
                "Give both the same `[limits]`; the log says which one is reached".into(),
            ),
            Some(_) => return None,
        };
        Some((format!("the partner {name} {what}"), remedy))
    }
}

fn remedy_for(failure: &str) -> &'static str {
    match failure {
        OTHER_SECRET => "Copy one secret file to both hubs, and reload them",
        _ => "Start that hub with the same secret, and have it list this one in `partners.addresses` too",
    }
}
