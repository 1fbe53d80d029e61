//! Who may see what, and which addresses are of use to them (RFC 8766 §5.5.2).
//!
//! Every route to the data asks here: mDNS advertising, queries, additional records and Push.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::base::{Interface, LinkKind, Reach};
use crate::config::{Config, LinkPolicy};
use crate::wire::{Name, Shape};

/// The name under which the owner can give the machine itself a policy.
pub const LOOPBACK: &str = "lo";

#[derive(Clone, Copy, Debug)]
pub enum Viewer<'a> {
    Machine,
    Link(&'a Interface),
    /// On one of this machine's container bridges.
    Container,
    /// Somebody further away whom the owner has allowed.
    Remote {
        is_public: bool,
    },
}

/// One viewer's rights.
#[derive(Clone, Copy, Debug)]
pub struct Sight<'a> {
    pub viewer: Viewer<'a>,
    config: &'a Config,
    policy: Option<&'a LinkPolicy>,
    mesh_local: &'a [IpNet],
}

impl<'a> Sight<'a> {
    /// `mesh_local` are the prefixes that mean something only inside a Thread mesh.
    pub fn new(viewer: Viewer<'a>, config: &'a Config, mesh_local: &'a [IpNet]) -> Self {
        let mut sight = Self { viewer, config, policy: None, mesh_local };
        sight.policy = sight.place().and_then(|place| config.links.get(place));
        sight
    }

    fn place(&self) -> Option<&'a str> {
        match self.viewer {
            Viewer::Machine => Some(LOOPBACK),
            Viewer::Link(interface) => Some(&interface.name),
            Viewer::Container | Viewer::Remote { .. } => None,
        }
    }

    fn is_on(&self, home: Option<&str>) -> bool {
        let home = home.map(|home| self.config.link_name(home));
        matches!(self.viewer, Viewer::Link(interface) if home == Some(&interface.name))
    }

    pub fn is_on_thread(&self) -> bool {
        matches!(self.viewer, Viewer::Link(interface) if interface.kind == LinkKind::Thread)
    }

    /// Whether no link has a policy, so that there is nothing to check.
    pub fn is_unrestricted(&self) -> bool {
        self.config.links.is_empty()
    }

    pub fn may_register(&self) -> bool {
        !matches!(self.viewer, Viewer::Container) && self.policy.is_none_or(|policy| policy.register)
    }

    pub fn gets_advertisements(&self) -> bool {
        self.policy.is_none_or(|policy| policy.advertise)
    }

    /// Whether devices at home on a link are visible. `None` is the home of those on no link.
    pub fn sees_link(&self, home: Option<&str>) -> bool {
        let audience = home.and_then(|home| self.config.links.get(self.config.link_name(home))?.visible_to.as_ref());
        let is_owner = matches!(self.viewer, Viewer::Machine) && self.policy.is_none();
        audience.is_none_or(|audience| {
            let is_listed = |place| audience.iter().any(|pattern| pattern.matches(place));
            is_owner || self.is_on(home) || self.place().is_some_and(is_listed)
        })
    }

    /// Whether only some types are visible there. A host is then visible only through such a service.
    pub fn filters_types(&self, home: Option<&str>) -> bool {
        let filters = |policy: &LinkPolicy| policy.allow_types.is_some() || !policy.deny_types.is_empty();
        self.policy.is_some_and(filters) && !self.is_on(home)
    }

    /// Whether a device would be any more visible at home on one link than on another.
    pub fn sees_more_of(&self, link: Option<&str>, other: Option<&str>) -> bool {
        self.sees_link(link) && (!self.sees_link(other) || (self.filters_types(other) && !self.filters_types(link)))
    }

    /// Whether a type, subtype or instance on a visible link is visible.
    pub fn sees_service(&self, name: &Name, home: Option<&str>) -> bool {
        self.rule_against(name, home).is_none()
    }

    /// The setting that hides a name on a visible link. A host counts as one that has no visible service.
    pub fn rule_against(&self, name: &Name, home: Option<&str>) -> Option<&'static str> {
        let policy = self.policy.filter(|_| self.filters_types(home))?;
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

    /// Whether the viewer can reach a device's address.
    pub fn can_use(&self, address: IpAddr, home: Option<&str>) -> bool {
        match (self.reach(address), Reach::of(address)) {
            (Reach::Public, _) => true,
            (Reach::Private, _) => !matches!(self.viewer, Viewer::Remote { is_public: true }),
            // With its link unknown, it may well be this one.
            (Reach::Link, Reach::Link) => home.is_none() || self.is_on(home),
            (Reach::Link, _) => self.is_on_thread(),
            (Reach::Machine, _) => matches!(self.viewer, Viewer::Machine),
        }
    }
}
