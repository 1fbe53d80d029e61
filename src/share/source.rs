//! A link whose services are shared: following what its devices say, and asking them when somebody wants to know.

use std::net::IpAddr;
use std::time::Duration;

use super::catalog::Catalog;
use super::checks::{Checks, REPEAT_GAP};
use super::demand::Demand;
use super::entry::{Condition, Entry, Use, cached_pointers};
use super::links::{Links, Way, way_to};
use super::pace::Pace;
use super::policy::Policy;
use crate::base::{Limit, LinkId, Map, Reach, Set, Time};
use crate::mdns::{Replies, Word};
use crate::visibility::View;
use crate::wire::{ENUMERATION, Name, Shape, Type};

/// What has become of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    Changed,
    /// It was absent, or is probing for its name: it may have come from the link that it is shared to.
    Arrived,
    /// Its owner has said goodbye.
    Left,
}

#[derive(Debug)]
pub struct Source {
    pub link: LinkId,
    /// One for each link that it is shared to.
    pub policies: Vec<Policy>,
    pub catalog: Catalog,
    pub checks: Checks,
    pace: Pace,
    /// What was asked for when it came to be shared.
    surveyed: Set<Name>,
    pub news: Map<Name, News>,
    pub limits_reached: Map<Limit, IpAddr>,
}

impl Source {
    pub fn new(link: LinkId, now: Time) -> Self {
        Self {
            link,
            policies: Vec::new(),
            catalog: Catalog::default(),
            checks: Checks::default(),
            pace: Pace::new(now),
            surveyed: Set::default(),
            news: Map::default(),
            limits_reached: Map::default(),
        }
    }

    pub fn policy_for(&self, destination: LinkId) -> Option<&Policy> {
        self.policies.iter().find(|policy| policy.to.id == destination)
    }

    fn covers(&self, name: &Name) -> bool {
        self.policies.iter().any(|policy| policy.covers(name))
    }

    /// Takes new settings or routes into account, and asks for what they have added.
    pub fn set_policies(&mut self, policies: Vec<Policy>, links: &mut Links) {
        self.policies = policies;
        let Some(link) = links.mdns.get_mut(&self.link) else { return };
        let mut wanted: Set<Name> = self.policies.iter().flat_map(Policy::named).cloned().collect();
        wanted.extend(self.policies.iter().any(Policy::has_all_types).then(|| ENUMERATION.clone()));
        for name in wanted.difference(&self.surveyed) {
            self.checks.survey(link, name, links.now);
            self.pace.restart(links.now);
        }
        self.surveyed = wanted;
        let known = self.catalog.entries().map(Entry::name).chain(link.cache.names());
        self.follow(known.cloned().collect(), links);
        self.browse_listed_types(links);
    }

    /// Reads again what the cache has about these instances and hosts.
    pub fn follow(&mut self, names: Set<Name>, links: &mut Links) {
        for name in names.iter().filter(|name| matches!(Shape::of(name), Shape::Instance | Shape::Host)) {
            self.refresh(name, links);
        }
    }

    /// For `*`: asks for each type that the link lists and of which no instance is known.
    pub fn browse_listed_types(&mut self, links: &mut Links) {
        let Some(link) = links.mdns.get_mut(&self.link) else { return };
        let listed = link.cache.answers(&ENUMERATION, Type::PTR).filter_map(|cached| cached.record.target());
        let is_unknown = |name: &Name| {
            Shape::of(name) == Shape::Type && !self.surveyed.contains(name) && !self.catalog.has_members(name)
        };
        for name in listed.filter(|name| is_unknown(name) && self.covers(name)).collect::<Vec<_>>() {
            self.checks.guess(link, &name, links.now);
        }
    }

    pub fn tell(&mut self, name: &Name, news: News) {
        let told = self.news.entry(name.clone()).or_insert(news);
        *told = news.max(*told);
    }

    fn refresh(&mut self, name: &Name, links: &mut Links) {
        if !self.covers(name) && !self.catalog.has_members(name) {
            return self.remove(name, News::Changed);
        }
        let (site, now, id) = (links.site, links.now, self.link);
        let Some((link, access)) = links.mdns.get_mut(&id).zip(site.access(View::Link(id))) else { return };
        let use_of = |address| match way_to(site, id, address) {
            _ if access.reach(address) >= Reach::Link => Use::None,
            Way::ThisLink => Use::Native,
            Way::Unknown => Use::Unplaced,
            Way::OtherLink => Use::None,
        };
        let old = self.catalog.get(name).cloned().or_else(|| {
            let mut cached = link.cache.at(name).iter().chain(cached_pointers(&link.cache, name));
            let sender = cached.find(|cached| matches!(cached.word, Word::Given { .. })).map(|cached| cached.source);
            Some(Entry::new(name, sender.or(self.catalog.members(name).next().map(|instance| instance.sender))?))
        });
        let Some(old) = old else { return };
        let mut entry = old.clone();
        if !entry.learn(&link.cache, use_of) {
            link.cache.retract(name, now + Duration::from_millis(1));
            return self.remove(name, News::Left);
        }
        let is_new = self.catalog.get(name).is_none();
        let is_empty = is_new && !entry.is_host() && entry.claim.records.is_empty() && entry.claim.pointers.is_empty();
        if !is_empty && (!entry.adds_to(&old) || self.admit(&entry, &old, links)) {
            self.store(entry, &old, is_new, links);
        }
    }

    /// Whether the limits let an entry grow or change now.
    fn admit(&mut self, entry: &Entry, old: &Entry, links: &mut Links) -> bool {
        let (limits, now, sender) = (&links.site.config.limits, links.now, entry.sender);
        let growth = entry.units().saturating_sub(self.catalog.get(entry.name()).map_or(0, Entry::units));
        while let Some(limit) = self.catalog.limit_against(sender, growth, limits) {
            let spare = self.catalog.spare_instance((limit == Limit::SharedServicesPerSource).then_some(sender), now);
            let Some(spare) = spare.map(Entry::name).filter(|spare| *spare != entry.name()).cloned() else {
                self.limits_reached.insert(limit, sender);
                return false;
            };
            self.remove(&spare, News::Changed);
        }
        // A host's first addresses were paid for with its instance.
        let is_free = entry.is_host() && old.given_up == Time::LONG_AGO && old.condition == Condition::Lacking;
        let is_admitted = is_free || self.pace.admit(entry.name(), sender, entry.units().max(1), limits, now);
        if !is_admitted {
            self.limits_reached.insert(Limit::SharedChanges, sender);
        }
        is_admitted
    }

    fn store(&mut self, entry: Entry, old: &Entry, is_new: bool, links: &mut Links) {
        let (name, now) = (entry.name().clone(), links.now);
        let has_arrived = entry.condition == Condition::Ready && old.condition != Condition::Ready;
        let has_lost_proof = entry.heard == Time::LONG_AGO && old.heard > Time::LONG_AGO;
        let is_back = old.condition == Condition::Silent && entry.adds_to(old);
        let is_incomplete = entry.condition != Condition::Ready && (is_back || (is_new && !entry.is_copy()));
        if is_incomplete || (has_lost_proof && entry.condition == Condition::Ready) {
            self.checks.start(&name, true, now);
        }
        // A new pointer is news, but goes out only with all that follows from it.
        if !is_new && entry.claim.pointers.iter().any(|pointer| !old.claim.pointers.contains(pointer)) {
            self.catalog.in_doubt(&entry, now).for_each(|stale| self.checks.start(stale.name(), true, now));
        }
        self.checks.note(&entry, now);
        if has_arrived {
            self.complete(&entry, links);
        }
        let host = entry.host.clone();
        self.catalog.insert(entry);
        self.tell(&name, if has_arrived { News::Arrived } else { News::Changed });
        if let Some(former) = old.host.as_ref().filter(|_| old.host != host) {
            self.refresh(former, links);
        }
        if let Some(host) = host.filter(|host| has_arrived || old.host.as_ref() != Some(host)) {
            self.refresh(&host, links);
            if self.catalog.get(&host).is_some_and(|host| host.condition == Condition::Silent) {
                self.checks.start(&host, true, now);
            }
        }
    }

    /// Asks once for what a device that has just come did not send along.
    fn complete(&mut self, entry: &Entry, links: &mut Links) {
        let Some(link) = links.mdns.get_mut(&self.link) else { return };
        let types: &[Type] = if entry.is_host() { &[Type::A, Type::AAAA] } else { &[Type::TXT] };
        let missing = types.iter().filter(|rtype| entry.heard_of(**rtype).is_none() && !entry.freshness.denies_family);
        let browsed = entry.name().service_type().filter(|_| !entry.has_pointer() && !entry.is_lone_txt());
        for question in missing.map(|rtype| (entry.name(), *rtype)).chain(browsed.iter().map(|it| (it, Type::PTR))) {
            self.checks.ask(link, question, Replies::Multicast, REPEAT_GAP, links.now);
        }
    }

    fn remove(&mut self, name: &Name, news: News) {
        let Some(entry) = self.catalog.remove(name) else { return };
        self.checks.cancel(name);
        self.tell(name, news);
        if let Some(host) = entry.host.filter(|host| !self.catalog.has_members(host) && !self.covers(host)) {
            self.remove(&host, news);
        }
    }

    /// A client on another link has asked a question. Has this link asked whatever the answer needs.
    pub fn attend(&mut self, destination: LinkId, name: &Name, rtype: Type, links: &mut Links) {
        let policy = self.policies.iter().find(|policy| policy.to.id == destination);
        if let Some((policy, link)) = policy.zip(links.mdns.get_mut(&self.link)) {
            Demand { policy, catalog: &self.catalog, checks: &mut self.checks, link, now: links.now }
                .attend(name, rtype);
        }
    }

    pub fn handle_timeout(&mut self, links: &mut Links) {
        let (limits, now) = (&links.site.config.limits, links.now);
        while let Some(name) = self.pace.pop_ready(limits, now) {
            self.refresh(&name, links);
        }
        while let Some(link) = links.mdns.get_mut(&self.link)
            && let Some(name) = self.checks.pop_due(link, now)
        {
            let Some(entry) = self.catalog.get(&name) else { continue };
            let instance = self.catalog.members(&name).next().unwrap_or(entry);
            let Some(began) = self.checks.try_again(link, entry, instance.name().service_type(), now) else { continue };
            let mut entry = entry.clone();
            entry.give_up(began, now);
            if entry.condition != Condition::Ready {
                link.cache.retract(&name, began);
            }
            self.catalog.insert(entry);
            self.tell(&name, News::Changed);
            self.refresh(&name, links);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let news = (!self.news.is_empty()).then_some(Time::LONG_AGO);
        [news, self.checks.next_deadline(), self.pace.next_deadline()].into_iter().flatten().min()
    }
}
