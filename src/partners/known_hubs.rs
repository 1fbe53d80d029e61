//! The other hubs that this one knows of, also while they are away.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::config::Label;
use crate::zones::Profile;

/// A full mesh is for a few hubs. Beyond that there are secondaries.
pub const MOST_HUBS: usize = 16;

/// This is part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KnownHub {
    pub profile: Profile,
    /// Where it was last met.
    pub address: Option<SocketAddr>,
    pub away_since: Option<Time>,
    /// False if we have only been told of it, or the owner has had it forgotten. Its rules hold all the same.
    pub is_partner: bool,
}

#[derive(Debug, Default)]
pub struct KnownHubs {
    hubs: Vec<KnownHub>,
    pub is_unwritten: bool,
    /// Whether the site has to be made anew.
    pub has_news: bool,
}

impl KnownHubs {
    pub fn new(mut hubs: Vec<KnownHub>, now: Time) -> Self {
        hubs.retain(|hub| hub.profile.is_sound());
        hubs.truncate(MOST_HUBS);
        for hub in &mut hubs {
            hub.away_since.get_or_insert(now);
        }
        Self { hubs, ..Self::default() }
    }

    pub fn all(&self) -> &[KnownHub] {
        &self.hubs
    }

    pub fn partners(&self) -> impl Iterator<Item = &KnownHub> {
        self.hubs.iter().filter(|hub| hub.is_partner)
    }

    fn get_mut(&mut self, hostname: &Label) -> Option<&mut KnownHub> {
        self.hubs.iter_mut().find(|hub| hub.profile.hostname == *hostname)
    }

    /// False if there is no room for it.
    pub fn meet(&mut self, profile: Profile, address: SocketAddr) -> bool {
        self.put(KnownHub { profile, address: Some(address), away_since: None, is_partner: true })
    }

    /// Takes a partner's word about a hub that it has seen later than we have.
    pub fn hear_of(&mut self, profile: Profile, seen: Time) {
        match self.get_mut(&profile.hostname) {
            Some(known) if known.away_since.is_none_or(|ours| seen <= ours) || known.profile == profile => {}
            Some(known) => {
                let updated = KnownHub { profile, ..known.clone() };
                self.put(updated);
            }
            None => _ = self.put(KnownHub { profile, address: None, away_since: Some(seen), is_partner: false }),
        }
    }

    fn put(&mut self, hub: KnownHub) -> bool {
        let at = self.hubs.iter().position(|known| known.profile.hostname == hub.profile.hostname);
        let is_full = self.hubs.len() >= MOST_HUBS;
        let longest_away = || self.hubs.iter().enumerate().filter_map(|(at, it)| Some((it.away_since?, at))).min();
        let at = at.or_else(|| longest_away().filter(|_| is_full && hub.is_partner).map(|(_, at)| at));
        let former = at.map(|at| &self.hubs[at]);
        if former.is_none() && is_full {
            return false;
        }
        self.is_unwritten |= former != Some(&hub);
        self.has_news |= former.is_none_or(|it| (&it.profile, it.is_partner) != (&hub.profile, hub.is_partner));
        match at {
            Some(at) => self.hubs[at] = hub,
            None => self.hubs.push(hub),
        }
        true
    }

    pub fn part_from(&mut self, hostname: &Label, last_heard: Time) {
        if let Some(known) = self.get_mut(hostname) {
            known.away_since = Some(last_heard);
            self.is_unwritten = true;
        }
    }

    /// Stops missing a partner that is away. False if there is no such one.
    pub fn dismiss(&mut self, hostname: &Label) -> bool {
        let known = self.get_mut(hostname).filter(|known| known.is_partner && known.away_since.is_some());
        let dismissed = known.map(|known| KnownHub { is_partner: false, ..known.clone() });
        dismissed.is_some_and(|dismissed| self.put(dismissed))
    }

    /// After `life`, nothing that a hub has registered is left.
    pub fn next_expiry(&self, life: Duration) -> Option<Time> {
        self.hubs.iter().filter_map(|hub| hub.away_since).min().map(|since| since + life)
    }

    /// `is_in_use` says whether a hub's rules are still needed. Such a hub is kept for another `life`.
    pub fn expire(&mut self, life: Duration, now: Time, is_in_use: impl Fn(&Label) -> bool) {
        if self.next_expiry(life).is_none_or(|expiry| expiry > now) {
            return;
        }
        self.hubs.retain_mut(|hub| {
            let is_spent = hub.away_since.is_some_and(|since| since + life <= now);
            if is_spent {
                (hub.away_since, hub.is_partner) = (Some(now), false);
            }
            !is_spent || is_in_use(&hub.profile.hostname)
        });
        (self.is_unwritten, self.has_news) = (true, true);
    }
}
