//! What a hub tells its partners of itself: its links, their zones and its rules.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::names::{HOME_ARPA, THREAD_ZONES};
use crate::base::{Interface, LinkKind, Reach};
use crate::config::{Config, Label, LinkPolicy};
use crate::wire::{Name, printable};

/// Of a profile's links, of its rules, and of each link's addresses.
const MOST: usize = 256;

/// This is part of the store's format and of their protocol.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub hostname: Label,
    pub tls_port: u16,
    pub(super) srp_zone: Name,
    /// Whether the SRP zone's name was set, or is a Thread network's.
    pub(super) has_network_id: bool,
    pub(super) mesh_local: Vec<IpNet>,
    pub(super) links: Vec<LinkProfile>,
    pub(super) rules: BTreeMap<String, LinkPolicy>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct LinkProfile {
    pub name: String,
    pub is_thread: bool,
    pub addresses: Vec<IpNet>,
    /// The zone, if it has one, and then that for host names.
    pub(super) zones: Vec<Name>,
}

/// A link that we know only through a partner. If several have it, it is there once for each, under one name.
#[derive(Clone, Debug)]
pub struct PartnerLink {
    pub hub: Label,
    pub interface: Interface,
    pub(super) zones: Vec<Name>,
    pub(super) listed: Option<Name>,
}

/// Whether a partner's word for a link is fit to keep and to print. A backslash is its own escape.
pub fn is_link_name(name: &str) -> bool {
    let unescaped = name.replace('\\', "");
    name.len() <= 128 && !name.ends_with('*') && printable(unescaped.as_bytes()) == unescaped
}

impl LinkProfile {
    pub(super) fn new(interface: &Interface, zones: Vec<Name>) -> Self {
        let addresses = interface.addresses.iter().copied().take(MOST).collect();
        Self { name: interface.name.clone(), is_thread: interface.kind == LinkKind::Thread, addresses, zones }
    }

    pub(super) fn is_same_link(&self, other: &Self) -> bool {
        // Two routers with one address have two networks that are numbered alike.
        let is_beside =
            |ours: &IpNet| other.addresses.iter().any(|theirs| theirs.trunc() == ours.trunc() && theirs != ours);
        self.addresses.iter().filter(|ours| Reach::of(ours.addr()) < Reach::Link).any(is_beside)
    }
}

impl Profile {
    pub(super) fn new(
        config: &Config,
        hostname: &Label,
        tls_port: u16,
        srp_zone: &Name,
        has_network_id: bool,
        mesh_local: &[IpNet],
        links: Vec<LinkProfile>,
    ) -> Self {
        Self {
            hostname: hostname.clone(),
            tls_port,
            srp_zone: srp_zone.clone(),
            has_network_id,
            mesh_local: mesh_local.to_vec(),
            links: links.into_iter().take(MOST).collect(),
            rules: config.links.clone(),
        }
    }

    /// Whether it is within bounds, fit to print, and claims only zones that a hub can have.
    pub fn is_sound(&self) -> bool {
        let is_name = |name: &String| is_link_name(name) && !name.contains('/');
        let is_sound = |link: &LinkProfile| {
            is_name(&link.name)
                && link.addresses.len() <= MOST
                && link.zones.len() <= 2
                && link.zones.iter().all(|zone| zone.parent() == *HOME_ARPA && *zone != *THREAD_ZONES)
        };
        self.srp_zone.parent() == *THREAD_ZONES
            && self.links.len().max(self.rules.len()).max(self.mesh_local.len()) <= MOST
            && self.links.iter().all(is_sound)
            && self.rules.keys().all(is_name)
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.links.iter().flat_map(|link| &link.addresses).map(IpNet::addr)
    }

    pub(super) fn qualified(&self, link: &str) -> String {
        format!("{}/{link}", self.hostname)
    }

    /// Its links, and the interfaces that have only a rule: the machine itself, and links that are down.
    pub(super) fn places(&self) -> impl Iterator<Item = LinkProfile> {
        let ruled = self.rules.keys().filter(|name| self.links.iter().all(|link| link.name != **name));
        let bare =
            |name: &String| LinkProfile { name: name.clone(), is_thread: false, addresses: vec![], zones: vec![] };
        self.links.iter().cloned().chain(ruled.map(bare))
    }
}
