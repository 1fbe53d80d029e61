//! Who may see what, and which addresses are of use to them (RFC 8766 §5.5.2).
//!
//! Every route to the data asks here: mDNS advertising, queries, additional records and Push.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::base::{Interface, LinkId, LinkKind, Reach};
use crate::config::{Config, LinkPolicy};
use crate::wire::{Name, Shape};

/// The name under which the owner can give the machine itself a policy.
pub const LOOPBACK: &str = "lo";

/// Where a requester is. As in BIND, those with the same view get the same answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum View {
    Machine,
    Link(LinkId),
    /// On one of this machine's container bridges.
    Container {
        asked: IpAddr,
    },
    /// Somebody further away whom the owner has allowed.
    Remote {
        asked: IpAddr,
        is_public: bool,
    },
    /// A partner or a secondary from beyond the links, which may do nothing else.
    Peer,
}

/// What the settings let one view see and do. A `device_link` is the name of the link that a device is on.
#[derive(Clone, Copy, Debug)]
pub struct Access<'a> {
    pub view: View,
    /// There if the view is a link's.
    pub interface: Option<&'a Interface>,
    config: &'a Config,
    policy: Option<&'a LinkPolicy>,
    mesh_local: &'a [IpNet],
}

impl<'a> Access<'a> {
    /// `mesh_local` are the prefixes that mean something only inside a Thread mesh.
    pub fn new(view: View, interface: Option<&'a Interface>, config: &'a Config, mesh_local: &'a [IpNet]) -> Self {
        let mut access = Self { view, interface, config, policy: None, mesh_local };
        access.policy = access.place().and_then(|place| config.links.get(place));
        access
    }

    /// For questions about names only, since it knows of no mesh.
    pub fn on_link(interface: &'a Interface, config: &'a Config) -> Self {
        Self::new(View::Link(interface.id), Some(interface), config, &[])
    }

    fn place(&self) -> Option<&'a str> {
        match self.view {
            View::Machine => Some(LOOPBACK),
            _ => self.interface.map(|interface| interface.name.as_str()),
        }
    }

    fn is_on(&self, device_link: Option<&str>) -> bool {
        let device_link = device_link.map(|device_link| self.config.link_name(device_link));
        self.interface.is_some_and(|interface| device_link == Some(&interface.name))
    }

    pub fn is_on_thread(&self) -> bool {
        self.interface.is_some_and(|interface| interface.kind == LinkKind::Thread)
    }

    /// Whether no link has a policy, so that there is nothing to check.
    pub fn is_unrestricted(&self) -> bool {
        self.config.links.is_empty()
    }

    pub fn may_register(&self) -> bool {
        !matches!(self.view, View::Container { .. }) && self.policy.is_none_or(|policy| policy.register)
    }

    pub fn gets_advertisements(&self) -> bool {
        self.policy.is_none_or(|policy| policy.advertise)
    }

    /// Whether the devices on a link are visible. `None` stands for those on no link.
    pub fn sees_link(&self, device_link: Option<&str>) -> bool {
        let audience = device_link
            .and_then(|device_link| self.config.links.get(self.config.link_name(device_link))?.visible_to.as_ref());
        let is_owner = self.view == View::Machine && self.policy.is_none();
        audience.is_none_or(|audience| {
            let is_listed = |place| audience.iter().any(|pattern| pattern.matches(place));
            is_owner || self.is_on(device_link) || self.place().is_some_and(is_listed)
        })
    }

    /// Whether only some types are visible there. A host is then visible only through such a service.
    pub fn filters_types(&self, device_link: Option<&str>) -> bool {
        let filters = |policy: &LinkPolicy| policy.allow_types.is_some() || !policy.deny_types.is_empty();
        self.policy.is_some_and(filters) && !self.is_on(device_link)
    }

    /// Whether a device would be any more visible on one link than on another.
    pub fn sees_more_of(&self, link: Option<&str>, other: Option<&str>) -> bool {
        self.sees_link(link) && (!self.sees_link(other) || (self.filters_types(other) && !self.filters_types(link)))
    }

    /// Whether a type, subtype or instance on a visible link is visible.
    pub fn sees_service(&self, name: &Name, device_link: Option<&str>) -> bool {
        self.rule_against(name, device_link).is_none()
    }

    /// The setting that hides a name on a visible link. A host counts as one that has no visible service.
    pub fn rule_against(&self, name: &Name, device_link: Option<&str>) -> Option<&'static str> {
        let policy = self.policy.filter(|_| self.filters_types(device_link))?;
        let is_in = |types: &[crate::config::ServiceType]| types.iter().any(|listed| name.is_within(&listed.0));
        if !policy.allow_types.as_deref().is_none_or(is_in) {
            return Some("allow-types");
        }
        (is_in(&policy.deny_types) || Shape::of(name) == Shape::Host).then_some("deny-types")
    }

    /// How far an address reaches, with a mesh-local one counted as bound to its link.
    pub fn reach(&self, address: IpAddr) -> Reach {
        if self.mesh_local.iter().any(|prefix| prefix.contains(&address)) { Reach::Link } else { Reach::of(address) }
    }

    /// Whether the requester can reach a device's address.
    pub fn can_use(&self, address: IpAddr, device_link: Option<&str>) -> bool {
        match (self.reach(address), Reach::of(address)) {
            (Reach::Public, _) => true,
            (Reach::Private, _) => !matches!(self.view, View::Remote { is_public: true, .. }),
            // With its link unknown, it may well be this one.
            (Reach::Link, Reach::Link) => device_link.is_none() || self.is_on(device_link),
            (Reach::Link, _) => self.is_on_thread(),
            (Reach::Machine, _) => self.view == View::Machine,
        }
    }
}
