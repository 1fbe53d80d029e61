//! Joining hosts into devices. A television may have a host name for each of its protocols, and a host that another
//! hub shares is heard on several links.

use std::net::IpAddr;

use super::identity::Identity;
use super::status::{DeviceService, DeviceStatus, State};
use super::{matter, page_link};
use crate::base::{Map, Reach, Set};

/// A host name in one place, with services of it. An instance whose host is unknown stands alone.
#[derive(Clone, Debug, Default)]
pub struct Member {
    pub host: Option<String>,
    /// The names whose CNAMEs lead to the host.
    pub aliases: Vec<String>,
    pub link: Option<String>,
    pub registered: bool,
    /// Whether its addresses are of another link, so that somebody else speaks for it here.
    pub is_copy: bool,
    pub addresses: Vec<IpAddr>,
    pub state: State,
    pub last_seen_seconds: Option<u64>,
    pub flapping: bool,
    pub conflicts_on: Vec<String>,
    pub shared_to: Vec<String>,
    pub services: Vec<DeviceService>,
}

/// Two members with one of these in common are one device.
#[derive(Debug, PartialEq, Eq, Hash)]
enum Mark<'a> {
    /// With its link, if it is unique only there.
    Address(IpAddr, Option<&'a str>),
    /// The address of a host that has gone may since have passed to another.
    HostAt(String, IpAddr),
    /// Its id, for a host that has given no address.
    Itself(String),
}

impl Member {
    fn marks(&self) -> impl Iterator<Item = Mark<'_>> {
        let addresses = self.addresses.iter().copied().filter(|address| Reach::of(*address) != Reach::Machine);
        addresses
            .flat_map(|address| {
                let scope = self.link.as_deref().filter(|_| Reach::of(address) == Reach::Link);
                let own = (self.state == State::Present).then_some(Mark::Address(address, scope));
                own.into_iter().chain(self.host.as_ref().map(|host| Mark::HostAt(host.to_lowercase(), address)))
            })
            .chain(self.addresses.is_empty().then(|| Mark::Itself(self.id())))
    }

    fn id(&self) -> String {
        let instance =
            || self.services.first().map(|it| format!("{}.{}", it.service.instance, it.service.service_type));
        let place = if self.registered { "" } else { self.link.as_deref().unwrap_or_default() };
        format!("{}@{place}", self.host.clone().or_else(instance).unwrap_or_default().to_lowercase())
    }
}

/// The devices by name, each with the places in `members` of those that it is made of, its first one first.
pub fn join(members: Vec<Member>) -> Vec<(DeviceStatus, Vec<usize>)> {
    let groups = groups(&members);
    let mut members: Vec<Option<Member>> = members.into_iter().map(Some).collect();
    let mut devices: Vec<_> =
        groups.map(|group| (device(group.iter().filter_map(|at| members[*at].take()).collect()), group)).collect();
    devices.sort_by_cached_key(|(device, _)| (device.name.to_lowercase(), device.id.clone()));
    devices
}

fn groups(members: &[Member]) -> impl Iterator<Item = Vec<usize>> + use<> {
    // A forest in which each group is one tree.
    let mut parents: Vec<usize> = (0..members.len()).collect();
    fn root(parents: &mut [usize], mut at: usize) -> usize {
        while parents[at] != at {
            parents[at] = parents[parents[at]];
            at = parents[at];
        }
        at
    }
    let mut first_with: Map<Mark, usize> = Map::default();
    for (at, member) in members.iter().enumerate() {
        for mark in member.marks() {
            let (one, other) = (root(&mut parents, *first_with.entry(mark).or_insert(at)), root(&mut parents, at));
            parents[other] = one;
        }
    }
    let mut groups: Map<usize, Vec<usize>> = Map::default();
    for at in 0..members.len() {
        groups.entry(root(&mut parents, at)).or_default().push(at);
    }
    for group in groups.values_mut().filter(|group| group.len() > 1) {
        group.sort_by_cached_key(|at| {
            let member = &members[*at];
            (member.is_copy, member.state, member.services.is_empty(), !member.registered, member.id())
        });
    }
    groups.into_values()
}

fn device(members: Vec<Member>) -> DeviceStatus {
    let Some(first) = members.first() else { return DeviceStatus::default() };
    // A copy may linger after its original has gone.
    let originals = members.iter().filter(|member| member.is_copy == first.is_copy);
    let current = originals.clone().filter(|member| member.state == first.state);
    let all = |part: fn(&Member) -> &[String]| Vec::from_iter(Set::from_iter(members.iter().flat_map(part).cloned()));

    let mut services: Vec<&DeviceService> = originals.clone().flat_map(|member| &member.services).collect();
    services.sort_by_key(|it| (it.state, &it.service.service_type, &it.service.instance));
    let best = services.iter().filter(|it| it.state == services[0].state).map(|it| &it.service);
    let Identity { name, maker, model } = Identity::of(best.clone());
    let mut addresses = Vec::from_iter(Set::from_iter(current.flat_map(|member| member.addresses.iter().copied())));
    addresses.sort_by_key(|address| (Reach::of(*address) >= Reach::Link, *address));
    let device = DeviceStatus {
        id: first.id(),
        name: name
            .or_else(|| first.host.clone())
            .or_else(|| Some(services.first()?.service.instance.clone()))
            .unwrap_or_default(),
        maker,
        model,
        matter: best.clone().filter_map(matter::node).collect(),
        url: page_link::of(best),
        link: first.link.clone(),
        hosts: [all(|member| member.host.as_slice()), all(|member| &member.aliases)].concat(),
        addresses,
        registered: members.iter().any(|member| member.registered),
        state: first.state,
        last_seen_seconds: originals.filter_map(|member| member.last_seen_seconds).min(),
        flapping: members.iter().any(|member| member.flapping),
        conflicts_on: all(|member| &member.conflicts_on),
        shared_to: all(|member| &member.shared_to),
        services: Vec::new(),
    };
    DeviceStatus { services: members.into_iter().flat_map(|member| member.services).collect(), ..device }
}
