//! The Discovery Proxy: answers from a link's cache, and whether they are complete (RFC 8766 §5).
//!
//! The RFC replies on the first answer, or with whatever was overheard, which shows one printer of
//! thirty. Here a browse is complete only once the link was asked and has had time to answer.

use std::borrow::Cow;
use std::time::Duration;

use super::needs::LinkQuestion;
use super::route::Kind;
use super::search::{Found, Search, Source};
use super::site::ServedLink;
use super::translate;
use crate::base::{LinkId, Set, Time};
use crate::mdns::{self, Cache};
use crate::visibility::View;
use crate::wire::reverse::Reverse;
use crate::wire::{Name, Record, Shape, Type};

/// Wi-Fi holds multicast back for three beacons, and responders add up to 120 ms (RFC 6762 §6).
const GATHER: Duration = Duration::from_millis(500);
/// Gathering goes on while answers still come at least this often.
const QUIET: Duration = Duration::from_millis(100);
/// The longest TTL for a client that will not hear of changes (RFC 8766 §5.5.1).
const PLAIN_TTL: u32 = 10;
/// The TTL of a browse while slower devices may yet answer.
const EARLY_TTL: u32 = 1;
/// Aliases followed for one question.
const MAX_ALIASES: usize = 8;

/// How long silence on a link has to last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Patience {
    /// Somebody has answered, so others will have by the end of a short wait.
    Gather,
    Absent,
}

impl<'a> Search<'a> {
    /// The links behind the zone that the requester may see, the requester's own first.
    pub(super) fn links(&self) -> Vec<(&'a ServedLink, &'a mdns::Link)> {
        let served: &[ServedLink] = match self.zone.kind {
            Kind::Link(link) | Kind::Reverse(link) => std::slice::from_ref(link),
            Kind::Alias => &self.data.site.links,
            Kind::Registry | Kind::File(_) | Kind::Empty => &[],
        };
        let visible = served.iter().filter(|served| self.access.sees_link(served.link_name()));
        let mut links: Vec<_> =
            visible.filter_map(|served| Some((served, self.data.links.get(&served.interface.id)?))).collect();
        links.sort_by_key(|(served, _)| View::Link(served.interface.id) != self.access.view);
        links
    }

    /// What a subscription has to keep asking.
    pub fn standing_questions(&self, name: &Name, rtype: Type) -> Vec<LinkQuestion> {
        let local = self.local_name(name).filter(|_| self.fixed_records(name).is_none());
        let Some((local, rtype)) = local.and_then(|local| self.link_type(&local, rtype).map(|rtype| (local, rtype)))
        else {
            return Vec::new();
        };
        let is_permitted =
            |served: &ServedLink| !is_under_a_type(&local) || self.access.sees_service(&local, served.link_name());
        let links = self.links().into_iter().filter(|(served, _)| is_permitted(served));
        let questions = links.flat_map(|(served, _)| {
            let link = served.interface.id;
            std::iter::once(LinkQuestion { link, name: local.clone(), rtype }).chain(companion(link, &local))
        });
        questions.collect()
    }

    /// The type to ask a link for, unless no device could have an answer.
    fn link_type(&self, name: &Name, rtype: Type) -> Option<Type> {
        let is_possible = match (self.zone.kind, Shape::of(name)) {
            _ if matches!(rtype, Type::SOA | Type::NS | Type::DS | Type::NSEC3) => false,
            (Kind::Reverse(_), _) => {
                Reverse::parse(name).and_then(Reverse::address).is_some()
                    && matches!(rtype, Type::PTR | Type::ANY | Type::NSEC)
            }
            // Resolvers that minimise their questions ask for addresses at each label on the way.
            (_, Shape::Branch) => false,
            (_, Shape::Instance) => !rtype.is_address(),
            (_, Shape::Host) => true,
            _ => matches!(rtype, Type::PTR | Type::ANY | Type::NSEC),
        };
        is_possible.then_some(if rtype == Type::NSEC { Type::ANY } else { rtype })
    }

    /// Appends the links' answers. Those from `start` on belong to the same question.
    pub(super) fn find_on_links(
        &mut self,
        mut links: Vec<(&'a ServedLink, &'a mdns::Link)>,
        name: &Name,
        asked: Type,
        found: &mut Vec<Found<'a>>,
        start: usize,
    ) {
        let Some(rtype) = self.link_type(name, asked) else { return };
        let is_browsed = Shape::of(name).is_browsed();
        links.retain(|(served, link)| self.sees_name(served, &link.cache, name));

        // A host or an instance is one device. The first link that knows it speaks for it.
        if !is_browsed
            && let Some(&first) = links.iter().find(|(_, link)| link.cache.answers(name, Type::ANY).next().is_some())
        {
            links = vec![first];
        }
        for (served, link) in &links {
            self.cached_records(served, link, name, rtype, found);
        }
        if is_browsed && matches!(self.zone.kind, Kind::Alias) {
            let mut seen = Set::default();
            found.extract_if(start.., |one| !seen.insert(one.record.clone().into_owned())).for_each(drop);
        }

        let patience = if found.len() > start { Patience::Gather } else { Patience::Absent };
        // A subscription has the links asked as it is.
        let is_for_subscription = self.only.is_some();
        for (served, link) in links.into_iter().filter(|_| !is_for_subscription) {
            self.consult(served, link, name, rtype, patience);
            if rtype == Type::SRV {
                self.seek_addresses(served, link, name, patience);
            }
        }
        if asked == Type::NSEC {
            let all = found.split_off(start);
            found.extend(translate::list_types(&all));
        }
    }

    /// What follows from an alias among the answers, a set for each name on the way (RFC 1034 §4.3.2).
    pub(super) fn follow_aliases(&mut self, answers: &[Found<'a>], rtype: Type) -> Vec<Vec<Found<'a>>> {
        let mut chain: Vec<Vec<Found>> = Vec::new();
        while chain.len() < MAX_ALIASES && !matches!(rtype, Type::CNAME | Type::ANY) {
            let alias = chain.last().map_or(answers, Vec::as_slice).iter().find(|one| one.record.rtype == Type::CNAME);
            let Some((Source::Link(served, link), Some(target))) = alias.map(|one| (one.source, one.record.target()))
            else {
                break;
            };
            let is_ring = answers.iter().chain(chain.iter().flatten()).any(|one| one.record.name == target);
            if is_ring || !target.is_within(Name::local()) {
                break;
            }
            let mut set = Vec::new();
            let may_be_registered = matches!(self.zone.kind, Kind::Alias) && link.cache.at(&target).is_empty();
            if !(may_be_registered && self.find_registered(&target, rtype, &mut set)) {
                self.find_on_links(vec![(served, link)], &target, rtype, &mut set, 0);
            }
            self.sort_addresses(&mut set);
            chain.push(set.into_iter().map(|one| Found { is_target: true, ..one }).collect());
        }
        chain
    }

    /// An SRV is of no use without its host's address, and a responder need not have sent that along.
    fn seek_addresses(&mut self, served: &ServedLink, link: &mdns::Link, instance: &Name, patience: Patience) {
        for host in link.cache.answers(instance, Type::SRV).filter_map(|cached| cached.record.target()) {
            if host.is_within(Name::local()) && self.has_usable_address(served, &link.cache, &host) != Some(true) {
                for rtype in [Type::AAAA, Type::A] {
                    self.consult(served, link, &host, rtype, patience);
                }
            }
        }
    }

    /// Notes what has to happen on a link before its cache answers a question in full.
    fn consult(&mut self, served: &ServedLink, link: &mdns::Link, name: &Name, rtype: Type, patience: Patience) {
        let (now, needs) = (self.now, &mut self.needs);
        let question = || LinkQuestion { link: served.interface.id, name: name.clone(), rtype };
        let interest = link.querier.interest(name, rtype);
        let is_settled = link.cache.is_settled(name, rtype);
        let asked = interest.and_then(|interest| interest.asked_since(now));

        let covered_until = interest.map_or(Time::LONG_AGO, |interest| interest.covers_queries_until());
        needs.expire_at(covered_until);
        if covered_until < now || (!is_settled && asked.is_none()) {
            needs.wants.push(question());
            needs.wants.extend(companion(served.interface.id, name));
        }
        if is_settled {
            return;
        }
        needs.expire_at(interest.map_or(now, |interest| interest.recent_until()));

        let absent_after = self.data.site.config.proxy.absent_after.0;
        if Shape::of(name).is_browsed() {
            let settled_at = asked.unwrap_or(now) + absent_after + Duration::from_secs(EARLY_TTL.into());
            let ttl = if now < settled_at { EARLY_TTL } else { PLAIN_TTL };
            needs.max_ttl = Some(needs.max_ttl.map_or(ttl, |other| other.min(ttl)));
            if now < settled_at {
                needs.expire_at(settled_at);
            }
        }
        // A host that has spoken is awake, and has answered all that it is going to.
        let is_awake = |asked: Time| {
            Shape::of(name) == Shape::Host
                && link.cache.at(name).iter().any(|cached| cached.received + mdns::JUST_NOW >= asked)
        };
        let complete_at = match (asked, patience) {
            (None, _) => now + GATHER,
            (Some(asked), Patience::Absent) if !is_awake(asked) => asked + absent_after,
            (Some(asked), _) => {
                let last_answer = link.cache.answers(name, rtype).map(|cached| cached.received).max();
                let quiet_at = last_answer.map_or(asked, |last| (last + QUIET).min(asked + absent_after));
                quiet_at.max(asked + GATHER.min(absent_after))
            }
        };
        if complete_at > now {
            needs.wait_until = needs.wait_until.max(Some(complete_at));
            needs.open.push(question());
        }
    }

    /// Appends the cached records that the requester may see and can use.
    pub(super) fn cached_records(
        &mut self,
        served: &'a ServedLink,
        link: &'a mdns::Link,
        name: &Name,
        rtype: Type,
        found: &mut Vec<Found<'a>>,
    ) {
        if !self.sees_name(served, &link.cache, name) {
            return;
        }
        let only = self.only.as_ref().map(|only| link.cache.get(only));
        for cached in link.cache.answers(name, rtype).take_while(|_| only.is_none()).chain(only.flatten()) {
            if cached.expires <= self.now || !self.is_shown(served, &link.cache, &cached.record) {
                continue;
            }
            self.needs.expire_at(cached.expires - Duration::from_secs(PLAIN_TTL.into()));
            let rewritten = self.rewrite_admin_url(served, &cached.record);
            found.push(Found {
                record: rewritten.map_or(Cow::Borrowed(&cached.record), Cow::Owned),
                ttl: cached.remaining_ttl(self.now).min(PLAIN_TTL),
                source: Source::Link(served, link),
                is_target: false,
            });
        }
    }

    fn sees_name(&self, served: &ServedLink, cache: &Cache, name: &Name) -> bool {
        let device_link = served.link_name();
        if !self.access.filters_types(device_link) || Shape::of(name) == Shape::Enumeration {
            return true;
        }
        if is_under_a_type(name) {
            return self.access.sees_service(name, device_link);
        }
        // A reverse name is judged by where it leads.
        !name.is_within(Name::local())
            || cache
                .instances_on(name)
                .iter()
                .any(|instance| is_under_a_type(instance) && self.access.sees_service(instance, device_link))
    }

    fn is_shown(&self, served: &ServedLink, cache: &Cache, record: &Record) -> bool {
        let hides_unusable = self.data.site.config.proxy.hide_unusable;
        let is_reachable =
            |srv: &Record| srv.target().is_none_or(|host| self.has_usable_address(served, cache, &host) != Some(false));
        match record.rtype {
            Type::SRV => !hides_unusable || is_reachable(record),
            Type::PTR | Type::CNAME => record.target().is_some_and(|target| {
                let is_foreign = self.access.filters_types(served.link_name()) && !target.is_within(Name::local());
                let mut services = cache.answers(&target, Type::SRV).peekable();
                !is_foreign
                    && self.sees_name(served, cache, &target)
                    && (!hides_unusable || services.peek().is_none() || services.any(|srv| is_reachable(&srv.record)))
            }),
            _ => self.is_usable(record, served.link_name()),
        }
    }

    /// `None` if none of the host's addresses is known.
    fn has_usable_address(&self, served: &ServedLink, cache: &Cache, host: &Name) -> Option<bool> {
        let mut addresses = cache.at(host).iter().filter(|cached| cached.record.rtype.is_address()).peekable();
        addresses.peek()?;
        Some(addresses.any(|cached| self.is_usable(&cached.record, served.link_name())))
    }
}

fn is_under_a_type(name: &Name) -> bool {
    !matches!(Shape::of(name), Shape::Host | Shape::Enumeration)
}

/// libp2p peers answer only the browse, and send their TXT and addresses as its additional records.
fn companion(link: LinkId, name: &Name) -> Option<LinkQuestion> {
    let is_p2p = |label: &[u8]| label == b"_p2p" || label.starts_with(b"_p2p-");
    let browsed = match name.labels().nth(1)?.to_ascii_lowercase().as_slice() {
        b"p2p" if Shape::of(name) == Shape::Host => Name::known("_p2p._udp.local"),
        label if is_p2p(label) && Shape::of(name) == Shape::Instance => name.parent(),
        _ => return None,
    };
    Some(LinkQuestion { link, name: browsed, rtype: Type::PTR })
}
