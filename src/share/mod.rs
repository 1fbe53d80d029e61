//! Sharing: answering mDNS on one link for chosen services of another, from the cache. No packet is relayed.
//!
//! RFC 6762 §6 forbids answers from a cache, because they go stale and conflict with their owners. So the hub
//! speaks only where the owner is absent, only what the owner has said lately, and yields any name to anyone.
//!
//! A [`Source`] follows the devices of a link that is shared, and checks on them when somebody asks. A
//! [`Destination`] decides which of their names are free on a link that is shared to. That link's responder
//! then stands in for them.

mod audit;
mod catalog;
mod checks;
mod choice;
mod demand;
mod destination;
mod entry;
mod links;
mod pace;
mod policy;
mod reflectors;
mod report;
mod source;
mod voices;

use std::net::IpAddr;

pub use audit::audit;
pub use choice::Obstacle;
pub use links::{Links, Way, way_to};
pub use policy::Policy;
pub use report::{OfferStatus, ShareStatus, Withheld};

use crate::base::{Limit, LinkId, Map, Set, Time};
use crate::mdns::{self, Packet};
use crate::wire::{ENUMERATION, Name, Record, Section, Shape, Type};
use crate::zones::Site;
use destination::Destination;
use reflectors::Reflectors;
use source::{News, Source};

#[derive(Debug, Default)]
pub struct Sharing {
    sources: Map<LinkId, Source>,
    destinations: Map<LinkId, Destination>,
    reflectors: Reflectors,
}

impl Sharing {
    /// Whether anything is shared, or is still being taken back.
    pub fn is_on(&self) -> bool {
        !self.destinations.is_empty()
    }

    /// Follows a change of the settings or of the links.
    pub fn reconfigure(&mut self, links: &mut Links) {
        let site = links.site;
        let served = site.links.iter().map(|link| &link.interface);
        let interfaces: Vec<_> = served.filter(|interface| links.mdns.contains_key(&interface.id)).collect();
        self.sources.retain(|id, _| links.mdns.contains_key(id));
        self.destinations.retain(|id, _| links.mdns.contains_key(id));
        for from in &interfaces {
            let policies: Vec<_> = interfaces.iter().filter_map(|to| Policy::between(from, to, &site.config)).collect();
            if policies.is_empty() {
                self.sources.shift_remove(&from.id);
                continue;
            }
            for to in policies.iter().map(|policy| policy.to.id) {
                self.destinations.entry(to).or_insert_with(|| Destination::new(to));
            }
            let source = self.sources.entry(from.id).or_insert_with(|| Source::new(from.id, links.now));
            source.set_policies(policies, links);
        }
        self.destinations.values_mut().for_each(Destination::touch_all);
        links.mdns.iter_mut().for_each(|(id, link)| link.is_shared_to = self.destinations.contains_key(id));
    }

    /// Sees each packet before its link does, and says if its sender is a reflector.
    pub fn overhear(&mut self, id: LinkId, packet: &Packet, is_echo: bool, links: &mut Links) -> bool {
        let (sender, now) = (packet.arrival.source.ip(), links.now);
        if packet.is_response {
            if self.reflectors.observe(id, packet, links.site, links.own_name, now)
                && let Some(link) = links.mdns.get_mut(&id)
            {
                link.responder.send_marker(links.own_name, now);
            }
            if let Some(source) = self.sources.get_mut(&id).filter(|_| !packet.arrival.multicast) {
                source.checks.unicast_heard = now;
            }
        } else if !is_echo {
            self.handle_probes(id, packet, links);
            self.handle_questions(id, packet, links);
        }
        self.reflectors.has(id, sender, now)
    }

    fn handle_probes(&mut self, id: LinkId, packet: &Packet, links: &mut Links) {
        let sender = packet.arrival.source.ip();
        // python-zeroconf probes with the PTR that leads to the name.
        let proposed = packet.section(Section::Authority);
        let names = proposed.filter_map(|it| if it.rtype == Type::PTR { it.target() } else { Some(it.name.clone()) });
        for name in names.collect::<Set<Name>>() {
            if let Some(destination) = self.destinations.get_mut(&id) {
                destination.yield_to_probe(&name, sender, links.now);
            }
            if let Some(source) = self.sources.get_mut(&id).filter(|source| source.catalog.get(&name).is_some()) {
                source.tell(&name, News::Arrived);
            }
        }
        if let Some(destination) = self.destinations.get_mut(&id) {
            destination.review_marked(&self.sources, links);
        }
    }

    fn handle_questions(&mut self, id: LinkId, packet: &Packet, links: &mut Links) {
        let Some(destination) = self.destinations.get_mut(&id) else { return };
        let probed: Set<&Name> = packet.section(Section::Authority).map(|record| &record.name).collect();
        let questions = packet.questions.iter().map(|asked| &asked.question).filter(|it| !probed.contains(&it.name));
        for question in questions.collect::<Set<_>>() {
            let name = &question.name;
            destination.note_question(name, links.now);
            let is_taken =
                destination.owner_of(name).is_some() || links.mdns.get(&id).is_some_and(|it| it.responder.owns(name));
            for source in self.sources.values_mut().filter(|_| !is_taken) {
                source.catalog.members(name).for_each(|entry| destination.note_question(entry.name(), links.now));
                source.attend(id, name, question.rtype, links);
            }
        }
    }

    /// Takes in what has changed in a link's cache.
    pub fn follow_cache(&mut self, id: LinkId, changes: &mdns::Changes, links: &mut Links) {
        if !self.is_on() || changes.names.is_empty() {
            return;
        }
        let own = changes.names.iter().filter(|name| !Shape::of(name).is_browsed()).cloned();
        let names: Set<Name> = own.chain(changes.pointers.iter().filter_map(Record::target)).collect();
        if let Some(destination) = self.destinations.get_mut(&id) {
            names.iter().for_each(|name| destination.touch(name));
        }
        if let Some(source) = self.sources.get_mut(&id) {
            source.follow(names, links);
            if changes.names.contains(&*ENUMERATION) {
                source.browse_listed_types(links);
            }
        }
    }

    /// A registration has taken a name for which the link's responder stood in.
    pub fn note_displaced(&mut self, id: LinkId, name: &Name) {
        if let Some(destination) = self.destinations.get_mut(&id) {
            destination.touch(name);
        }
    }

    /// To be called after [`Self::follow_cache`] for each link. Returns the limits that senders have run into.
    pub fn handle_timeout(&mut self, links: &mut Links) -> Vec<(Limit, IpAddr)> {
        for source in self.sources.values_mut() {
            source.handle_timeout(links);
            for (name, news) in std::mem::take(&mut source.news) {
                self.destinations.values_mut().for_each(|it| it.take_news(source.link, &name, news, links.now));
            }
        }
        for destination in self.destinations.values_mut() {
            destination.handle_timeout(&self.sources, links);
            for (from, name) in std::mem::take(&mut destination.to_check) {
                self.sources.entry(from).and_modify(|source| source.checks.start(&name, true, links.now));
            }
        }
        let is_needed = |id: &LinkId| self.sources.values().any(|source| source.policy_for(*id).is_some());
        for (id, _) in self.destinations.extract_if(.., |id, destination| !is_needed(id) && destination.is_empty()) {
            links.mdns.entry(id).and_modify(|link| link.is_shared_to = false);
        }
        self.sources.values_mut().flat_map(|source| source.limits_reached.drain(..)).collect()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let sources = self.sources.values().filter_map(Source::next_deadline);
        sources.chain(self.destinations.values().filter_map(Destination::next_deadline)).min()
    }

    pub fn status(&self, site: &Site, links: &Map<LinkId, mdns::Link>, now: Time) -> Vec<ShareStatus> {
        let pairs = self.sources.values().flat_map(|source| source.policies.iter().map(|it| (source.link, it.to.id)));
        pairs.filter_map(|ends| Some(self.report(site, links, ends, now)?.status())).collect()
    }

    /// Whether an instance or host of the first link is offered on the second.
    pub fn offer(
        &self,
        site: &Site,
        links: &Map<LinkId, mdns::Link>,
        ends: (LinkId, LinkId),
        name: &Name,
        now: Time,
    ) -> Result<(), Withheld> {
        let unshared = || Withheld { obstacle: Obstacle::NotShared, reason: String::new() };
        self.report(site, links, ends, now).ok_or_else(unshared)?.withheld(name).map_or(Ok(()), Err)
    }

    /// The links to which the settings admit an instance or a named host. `records` are an instance's SRV and TXT.
    pub fn admitted_to<'a>(
        &'a self,
        from: LinkId,
        name: &'a Name,
        records: &'a [Record],
    ) -> impl Iterator<Item = &'a str> {
        let policies = self.sources.get(&from).into_iter().flat_map(|source| &source.policies);
        let is_admitted = move |policy: &&Policy| match Shape::of(name) {
            Shape::Host => policy.covers(name),
            _ => policy.admits(name, records.iter().find_map(Record::srv).map(|srv| srv.target).as_ref(), records),
        };
        policies.filter(is_admitted).map(|policy| policy.to.name.as_str())
    }

    fn report<'a>(
        &'a self,
        site: &'a Site,
        links: &'a Map<LinkId, mdns::Link>,
        (from, to): (LinkId, LinkId),
        now: Time,
    ) -> Option<report::Report<'a>> {
        let (source, destination, link) = (self.sources.get(&from)?, self.destinations.get(&to)?, links.get(&to)?);
        Some(report::Report {
            site,
            sources: &self.sources,
            source,
            policy: source.policy_for(to)?,
            destination,
            link,
            now,
        })
    }

    /// What is wrong, and what to do about it.
    pub fn problems(&self, site: &Site, now: Time) -> Vec<(String, String)> {
        if self.is_on() { report::reflectors(&self.reflectors, site, now) } else { Vec::new() }
    }
}
