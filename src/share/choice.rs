//! Which link's device, if any, a name stands for on a link that is shared to.

use std::net::IpAddr;

use super::entry::{Condition, DEVICE_INFO, Entry};
use super::source::Source;
use crate::base::{LinkId, Map};
use crate::wire::Name;

/// The types whose instances have their model told by a `_device-info` record of the same name.
const FILE_SERVICES: [&str; 4] = ["_smb", "_adisk", "_afpovertcp", "_rfb"];

/// What keeps a name from being offered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// It is not of a shared type, or a host that no shared service needs.
    NotShared,
    /// By `only` or `except`.
    Filtered,
    /// On the status page.
    HeldBack,
    /// The limits have not let it in, or not yet.
    NoRoom,
    NoService,
    NoAddress,
    LinkLocalOnly,
    /// The hub reaches none of its addresses, such as this one, through its link.
    Elsewhere(IpAddr),
    Silent,
    /// A device with a lower address on that link has the same name, or the same host name.
    Outranked(LinkId),
    /// On the link that is shared to, this name belongs to the device at this address, or to a registration.
    Taken(Name, Option<IpAddr>),
    Probing,
}

#[derive(Clone, Copy, Debug)]
pub struct Choice<'a> {
    pub sources: &'a Map<LinkId, Source>,
    pub destination: LinkId,
}

impl<'a> Choice<'a> {
    /// The links that could supply a name, each with its entry.
    pub fn candidates(self, name: &'a Name) -> impl Iterator<Item = (&'a Source, &'a Entry)> {
        let known = self.sources.values().filter_map(move |source| Some((source, source.catalog.get(name)?)));
        known.filter(move |(source, entry)| self.own_obstacle(source, entry).is_none())
    }

    pub fn winner(self, name: &'a Name) -> Option<(&'a Source, &'a Entry)> {
        let rank =
            |(source, entry): &(&Source, &Entry)| source.catalog.host_of(entry).unwrap_or(entry).lowest_address();
        self.candidates(name).min_by_key(rank)
    }

    pub fn obstacle(self, source: &'a Source, entry: &'a Entry) -> Option<Obstacle> {
        self.own_obstacle(source, entry).or_else(|| self.outranked(source, entry.name()))
    }

    fn outranked(self, source: &Source, name: &'a Name) -> Option<Obstacle> {
        let is_rival = |other: &Source| other.link != source.link && other.catalog.get(name).is_some();
        let winner = self.sources.values().any(is_rival).then(|| self.winner(name))??.0.link;
        (winner != source.link).then_some(Obstacle::Outranked(winner))
    }

    fn own_obstacle(self, source: &'a Source, entry: &'a Entry) -> Option<Obstacle> {
        if entry.is_host() {
            let is_needed =
                self.is_named(source, entry.name()) || self.instances_on(source, entry.name()).next().is_some();
            return if is_needed { defect(entry) } else { Some(Obstacle::NotShared) };
        }
        self.instance_obstacle(source, entry).or_else(|| match source.catalog.host_of(entry) {
            Some(host) => defect(host).or_else(|| self.outranked(source, host.name())),
            None if entry.is_lone_txt() => {
                let is_shared =
                    |server: &Name| source.catalog.get(server).is_some_and(|it| self.obstacle(source, it).is_none());
                (!companions(entry.name()).iter().any(is_shared)).then_some(Obstacle::NotShared)
            }
            None => Some(Obstacle::NoAddress),
        })
    }

    /// Leaves its host aside.
    fn instance_obstacle(self, source: &Source, entry: &Entry) -> Option<Obstacle> {
        match source.policy_for(self.destination).filter(|policy| policy.covers(entry.name())) {
            None => Some(Obstacle::NotShared),
            Some(policy)
                if entry.is_lone_txt() || policy.admits(entry.name(), entry.host.as_ref(), &entry.claim.records) =>
            {
                defect(entry)
            }
            Some(_) if entry.condition == Condition::Silent => Some(Obstacle::Silent),
            Some(policy) if policy.holds_back(entry.host.as_ref()) => Some(Obstacle::HeldBack),
            Some(policy) if policy.is_meant_for(entry.name()) => Some(Obstacle::Filtered),
            Some(_) => Some(Obstacle::NotShared),
        }
    }

    /// Whether a host is in `hosts`.
    pub fn is_named(self, source: &Source, host: &Name) -> bool {
        source.policy_for(self.destination).is_some_and(|policy| policy.covers(host))
    }

    /// The shared instances that need a host.
    pub fn instances_on(self, source: &'a Source, host: &Name) -> impl Iterator<Item = &'a Entry> + use<'a> {
        source.catalog.members(host).filter(move |entry| self.instance_obstacle(source, entry).is_none())
    }
}

fn defect(entry: &Entry) -> Option<Obstacle> {
    match entry.condition {
        Condition::Ready => None,
        Condition::Silent => Some(Obstacle::Silent),
        Condition::Lacking if !entry.is_host() => Some(Obstacle::NoService),
        Condition::Lacking if entry.has_only_link_local_addresses() => Some(Obstacle::LinkLocalOnly),
        Condition::Lacking => Some(entry.addresses().min().map_or(Obstacle::NoAddress, Obstacle::Elsewhere)),
    }
}

/// For a file server's instance its `_device-info` name, and the other way round.
pub fn companions(instance: &Name) -> Vec<Name> {
    let Some(own) = instance.labels().nth(1) else { return Vec::new() };
    let files = FILE_SERVICES.map(str::as_bytes);
    let others = match files.iter().any(|label| label.eq_ignore_ascii_case(own)) {
        true => &[DEVICE_INFO][..],
        false if own.eq_ignore_ascii_case(DEVICE_INFO) => &files,
        false => &[],
    };
    others
        .iter()
        .filter_map(|label| Name::from_labels([instance.first_label(), label, b"_tcp", b"local"]).ok())
        .collect()
}
