//! Sharing: answering mDNS on one link for chosen services of another. No packet is relayed.
//!
//! RFC 6762 §6 forbids answers from a cache, because they go stale and conflict with their owners. So the hub
//! speaks only where the owner is absent, only what the owner has said lately, and yields any name to anyone.
//!
//! Sharing keeps no records, and does not judge whether a device is there. It reads each link's table of services.
//! A [`Source`] admits rows of a shared link's table, and has that link's checker ask for them when a client wants
//! them. A [`Destination`] decides which of their names are free on a link that is shared to. That link's responder
//! then stands in for them.

mod audit;
mod choice;
mod claims;
mod demand;
mod destination;
mod device_names;
mod links;
mod offer;
mod pace;
mod policy;
mod proposal;
mod quota;
mod reflectors;
mod report;
mod source;
mod speakers;
mod survey;

use std::net::IpAddr;

pub use audit::audit;
pub use choice::Obstacle;
pub use links::{Links, Way, way_to};
pub use policy::Policy;
pub use report::{OfferStatus, Report, ShareStatus, SharingSnapshot, Withheld};
pub use survey::listed_types;

use crate::base::{Limit, LinkId, Map, Set, Time};
use crate::mdns::{self, Packet, ServiceEvent};
use crate::wire::{ENUMERATION, Name, Question};
use destination::Destination;
use reflectors::Reflectors;
use source::Source;

/// Its driver shows it each packet by [`Self::overhear`] before the packet's link sees it. After the links' own
/// timeouts it calls [`Self::follow_link`] for each link, and then [`Self::handle_timeout`].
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
        let (site, now) = (links.site, links.now);
        let served = site.links.iter().map(|link| &link.interface);
        let interfaces: Vec<_> = served.filter(|interface| links.mdns.contains_key(&interface.id)).collect();
        self.sources.retain(|id, _| links.mdns.contains_key(id));
        self.destinations.retain(|id, _| links.mdns.contains_key(id));
        for from in &interfaces {
            let policies: Vec<_> = interfaces.iter().filter_map(|to| Policy::between(from, to, &site.config)).collect();
            for to in policies.iter().map(|policy| policy.to.id) {
                self.destinations.entry(to).or_insert_with(|| Destination::new(to, now));
            }
            if !policies.is_empty() {
                self.sources.entry(from.id).or_insert_with(|| Source::new(now));
            }
            if let Some((source, mut context)) = self.sources.get_mut(&from.id).zip(source_context(from.id, links)) {
                source.set_policies(policies, &mut context);
            }
        }
        self.sources.retain(|_, source| !source.policies.is_empty());
        for (id, link) in links.mdns.iter_mut() {
            link.is_shared_to = self.destinations.contains_key(id);
            self.survey_destination(*id, link, now);
        }
        for destination in self.destinations.values_mut() {
            destination.mark_all();
        }
    }

    fn survey_destination(&mut self, id: LinkId, link: &mut mdns::Link, now: Time) {
        let Some(destination) = self.destinations.get_mut(&id) else { return };
        let policies: Vec<&Policy> = self.sources.values().filter_map(|source| source.policy_for(id)).collect();
        destination.survey(&policies, link, now);
    }

    /// Sees a packet of the link `id` before that link does. Returns whether its sender is a reflector.
    pub fn overhear(&mut self, id: LinkId, packet: &Packet, is_echo: bool, links: &mut Links) -> bool {
        let (sender, now) = (packet.arrival.source.ip(), links.now);
        if packet.is_response
            && self.reflectors.observe(id, packet, links.site, links.own_name, now)
            && let Some(link) = links.mdns.get_mut(&id)
        {
            link.responder.send_marker(links.own_name, now);
        }
        let is_reflected = self.reflectors.has(id, sender, now);
        if is_echo {
            return is_reflected;
        }
        if !packet.is_response {
            self.handle_query(id, packet, links);
        } else if !is_reflected && let Some(destination) = self.destinations.get_mut(&id) {
            destination.note_goodbyes(packet, now);
        }
        is_reflected
    }

    fn handle_query(&mut self, id: LinkId, packet: &Packet, links: &mut Links) {
        let Some(destination) = self.destinations.get_mut(&id) else { return };
        let probed = packet.probed_names();
        for name in &probed {
            destination.yield_to_probe(name, packet.arrival.source.ip(), links.now);
        }
        if !probed.is_empty() {
            // The responder must have stood down before it sees the probe, or it would answer.
            destination.review_marked(&self.sources, links);
        }
        let questions: Set<&Question> = packet.questions.iter().map(|asked| &asked.question).collect();
        for question in questions.into_iter().filter(|question| !probed.contains(&question.name)) {
            self.handle_question(id, question, links);
        }
    }

    fn handle_question(&mut self, id: LinkId, question: &Question, links: &mut Links) {
        let Some(destination) = self.destinations.get(&id) else { return };
        let name = &question.name;
        let offer = destination.offer(name);
        let is_taken = offer.is_some_and(|offer| offer.owner().is_some()) || links.mdns[&id].responder.owns(name);
        // A host's own link knows nothing of its substitute name.
        let original_name = offer.map_or(name, |offer| &offer.origin.name).clone();

        let mut asked_about = vec![name.clone()];
        for (from, source) in &mut self.sources {
            let Some(mut context) = source_context(*from, links) else { continue };
            let listed = context.link.services.listed_under(name).map(|instance| &instance.name);
            asked_about.extend(listed.filter(|listed| destination.is_withheld(listed)).cloned());
            if !is_taken {
                source.handle_question(id, &original_name, question.rtype, &mut context);
            }
        }
        for name in &asked_about {
            destination.note_question(name, &mut links.mdns[&id], links.now);
        }
    }

    /// Takes in what has changed in a link's table of services, and in its list of types.
    pub fn follow_link(&mut self, id: LinkId, events: &[ServiceEvent], changes: &mdns::Changes, links: &mut Links) {
        let has_listed_types = changes.names.contains(&*ENUMERATION);
        if let Some(destination) = self.destinations.get_mut(&id) {
            for event in events {
                destination.mark_if_known(&event.service.name);
                // Whether an instance here is a copy depends on its host's addresses.
                for member in links.mdns[&id].services.leading_to(&event.service.name) {
                    destination.mark_if_known(&member.name);
                }
            }
        }
        let Some(mut context) = source_context(id, links) else { return };
        if let Some(source) = self.sources.get_mut(&id) {
            source.handle_events(events, &mut context);
            if has_listed_types {
                source.survey_listed_types(&mut context);
            }
        }
        if has_listed_types {
            self.survey_destination(id, context.link, context.now);
        }
    }

    /// A registration, or the hub itself, has taken a name or has given it up.
    pub fn note_own_name(&mut self, name: &Name) {
        for destination in self.destinations.values_mut() {
            destination.mark_if_known(name);
        }
    }

    /// Returns the limits that senders have run into.
    pub fn handle_timeout(&mut self, links: &mut Links) -> Vec<(Limit, IpAddr)> {
        let now = links.now;
        let mut limits_reached = Vec::new();
        for (from, source) in &mut self.sources {
            if let Some(mut context) = source_context(*from, links) {
                source.handle_timeout(&mut context);
            }
            limits_reached.extend(source.take_limits_reached());
            let all_news = source.take_news();
            for to in source.policies.iter().map(|policy| policy.to.id) {
                let Some((destination, link)) = self.destinations.get_mut(&to).zip(links.mdns.get_mut(&to)) else {
                    continue;
                };
                for (name, news) in &all_news {
                    destination.take_news(*from, name, *news, link, now);
                }
            }
        }
        for (id, destination) in &mut self.destinations {
            destination.handle_timeout(&mut links.mdns[id], now);
            destination.review_marked(&self.sources, links);
        }
        self.drop_finished_destinations(links);
        limits_reached
    }

    fn drop_finished_destinations(&mut self, links: &mut Links) {
        let is_needed = |id: &LinkId| self.sources.values().any(|source| source.policy_for(*id).is_some());
        for (id, _) in self.destinations.extract_if(.., |id, destination| !is_needed(id) && destination.is_empty()) {
            links.mdns[&id].is_shared_to = false;
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let sources = self.sources.values().filter_map(Source::next_deadline);
        sources.chain(self.destinations.values().filter_map(Destination::next_deadline)).min()
    }

    /// Copies what the reports need beside the links' tables.
    pub fn snapshot(&self, now: Time) -> SharingSnapshot {
        SharingSnapshot::new(&self.sources, &self.destinations, &self.reflectors, now)
    }
}

fn source_context<'a>(id: LinkId, links: &'a mut Links) -> Option<source::Context<'a>> {
    Some(source::Context { site: links.site, id, link: links.mdns.get_mut(&id)?, now: links.now })
}
