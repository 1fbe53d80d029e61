//! What partners add to a site: their links, their zones and their rules.
//!
//! Two hubs have the same link if they have addresses in one subnet. Each then answers for both zones of it by itself,
//! and both list the zone of the hub whose name sorts first. Every hub obeys every hub's rules.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::profile::{LinkProfile, PartnerLink, Profile};
use super::site::Site;
use crate::base::{Interface, LinkId, LinkKind, Reach};
use crate::config::{Config, InterfacePattern, Label, LinkPolicy};
use crate::visibility::{LOOPBACK, View};
use crate::wire::Name;
use crate::wire::reverse::Reverse;

/// The kernel's interface indexes stay below this.
const PARTNER_LINK: u32 = 1 << 31;

/// Where a requester is, in terms that a partner understands.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PortableView {
    Machine,
    Link(String),
    Container,
    Remote { is_public: bool },
}

impl Site {
    /// Each comes with whether it is our partner. Of any other only the rules count, since its devices may be here.
    pub fn add_partners<'a>(&mut self, known: impl Iterator<Item = (&'a Profile, bool)>) {
        let mut known: Vec<_> = known.filter(|(profile, _)| profile.hostname != self.hostname).collect();
        if known.is_empty() {
            return;
        }
        known.sort_by_key(|(profile, _)| &profile.hostname);
        let own = self.profile.clone();
        let mut config = Config::clone(&self.config);
        let partners = known.iter().filter(|(_, is_partner)| *is_partner).map(|(profile, _)| *profile);
        let all = || partners.clone().chain([&own]);
        let is_listed = |profile: &Profile, link: &LinkProfile| {
            let mut earlier = all().filter(|other| other.hostname < profile.hostname).flat_map(|other| &other.links);
            !earlier.any(|other| !other.zones.is_empty() && other.is_same_link(link))
        };
        for (served, link) in self.links.iter_mut().zip(&own.links) {
            served.listed.retain(|_| is_listed(&own, link));
        }

        let mut seen: Vec<(LinkProfile, String)> = own.links.iter().map(|it| (it.clone(), it.name.clone())).collect();
        for (profile, is_partner) in known.iter().copied() {
            for link in profile.places() {
                let qualified = profile.qualified(&link.name);
                let same = seen.iter().find(|(other, _)| other.is_same_link(&link));
                let name = same.map_or_else(|| qualified.clone(), |(_, name)| name.clone());
                if same.is_some() {
                    config.link_aliases.insert(qualified, name.clone());
                }
                seen.push((link.clone(), name.clone()));
                if is_partner {
                    let listed = link.zones.first().filter(|_| is_listed(profile, &link)).cloned();
                    self.add_link(&profile.hostname, name, link, listed);
                }
            }
            self.mesh_local.extend(&profile.mesh_local);
        }

        let places: Vec<&str> = seen.iter().map(|(_, name)| name.as_str()).chain([LOOPBACK]).collect();
        let mut rules = BTreeMap::new();
        for profile in known.iter().map(|(profile, _)| *profile).chain([&own]) {
            add_rules(&mut rules, profile, profile.hostname == own.hostname, &places, &config);
        }
        config.links = rules;
        self.config = Arc::new(config);

        let first = all().min_by_key(|profile| (!profile.has_network_id, &profile.hostname)).unwrap_or(&own);
        self.listed_srp_zone = first.srp_zone.clone();
        self.partners = partners.cloned().collect();
    }

    fn add_link(&mut self, hub: &Label, name: String, link: LinkProfile, listed: Option<Name>) {
        let LinkProfile { is_thread, addresses, zones, .. } = link;
        let own = self.links.iter_mut().find(|own| own.interface.name == name);
        let interface = match own {
            Some(own) => {
                own.partners.push(hub.clone());
                if own.zone.is_some() {
                    own.partners_zones.extend(zones);
                    return own.listed.extend(listed);
                }
                // With mDNS off here, its zone is the partner's alone.
                own.interface.clone()
            }
            None => Interface {
                id: LinkId(PARTNER_LINK | crc32fast::hash(name.as_bytes())),
                name,
                kind: if is_thread { LinkKind::Thread } else { LinkKind::Multicast },
                mtu: 0,
                addresses,
                other_prefixes: Vec::new(),
                routed_prefixes: Vec::new(),
            },
        };
        self.partner_links.push(PartnerLink { hub: hub.clone(), interface, zones, listed });
    }

    /// The link of a partner that has a name in its zones, or in those of its subnets.
    pub(super) fn partner_link_for(&self, name: &Name) -> Option<&PartnerLink> {
        let reverse = (!self.partner_links.is_empty()).then(|| Reverse::parse(name))?;
        self.partner_links.iter().find(|link| match reverse {
            Some(Reverse { prefix, .. }) => {
                let mut subnets = link.interface.prefixes().filter(|subnet| Reach::of(subnet.addr()) < Reach::Link);
                !link.zones.is_empty()
                    && self.link(link.interface.id).is_none()
                    && subnets.any(|it| it.contains(&prefix))
            }
            None => link.zones.iter().any(|zone| name.is_within(zone)),
        })
    }

    /// The partners that can answer for a name.
    pub fn partners_for(&self, name: &Name) -> Vec<&Label> {
        let named = self.partners.iter().map(|it| &it.hostname).filter(|it| name.is_within(&Self::server_name(it)));
        let link = self.partner_link_for(name).map(|link| link.interface.id);
        named.chain(self.partner_links.iter().filter(|it| Some(it.interface.id) == link).map(|it| &it.hub)).collect()
    }

    /// A link's name for partners.
    pub fn qualify(&self, link: &str) -> String {
        if link.contains('/') { link.to_owned() } else { self.profile.qualified(link) }
    }

    /// The way back from [`Site::qualify`].
    pub fn unqualify<'a>(&self, link: &'a str) -> &'a str {
        link.split_once('/').filter(|(hub, _)| *hub == self.hostname.to_string()).map_or(link, |(_, own)| own)
    }

    pub fn portable_view(&self, view: View) -> Option<PortableView> {
        Some(match view {
            View::Machine if self.config.links.contains_key(LOOPBACK) => PortableView::Link(self.qualify(LOOPBACK)),
            View::Machine => PortableView::Machine,
            View::Link(id) => PortableView::Link(self.qualify(&self.interface(id)?.name)),
            View::Container { .. } => PortableView::Container,
            View::Remote { is_public, .. } => PortableView::Remote { is_public },
            View::Peer => return None,
        })
    }

    /// `asked` is our address towards the partner.
    pub fn view_from(&self, view: &PortableView, asked: IpAddr) -> Option<View> {
        Some(match *view {
            PortableView::Machine => View::Machine,
            PortableView::Link(ref name) => {
                let name = self.config.link_name(self.unqualify(name));
                let own = self.links.iter().map(|link| &link.interface);
                View::Link(own.chain(self.partner_links.iter().map(|it| &it.interface)).find(|it| it.name == name)?.id)
            }
            PortableView::Container => View::Container { asked },
            PortableView::Remote { is_public } => View::Remote { asked, is_public },
        })
    }
}

/// Adds one hub's rules, under our names for the links. Where two hubs have one for a link, both hold.
fn add_rules(all: &mut BTreeMap<String, LinkPolicy>, hub: &Profile, is_own: bool, places: &[&str], config: &Config) {
    let our_name =
        |name: &str| if is_own { name.to_owned() } else { config.link_name(&hub.qualified(name)).to_owned() };
    for (link, rule) in &hub.rules {
        let merged: &mut LinkPolicy = all.entry(our_name(link)).or_default();
        let audience = rule.visible_to.as_ref().map(|patterns| {
            let is_for_all = patterns.iter().any(|pattern| pattern.to_string() == "*");
            let names = hub.links.iter().map(|link| link.name.as_str()).chain([LOOPBACK]);
            let named: Vec<_> = names.filter(|name| patterns.iter().any(|it| it.matches(name))).map(our_name).collect();
            let audience = places.iter().filter(|place| is_for_all || named.iter().any(|name| name == **place));
            audience.map(|place| InterfacePattern::exactly(place)).collect()
        });
        narrow(&mut merged.visible_to, audience);
        narrow(&mut merged.allow_types, rule.allow_types.clone());
        merged.deny_types.extend(rule.deny_types.iter().cloned());
        merged.advertise &= rule.advertise;
        merged.register &= rule.register;
    }
}

/// `None` stands for all.
fn narrow<T: PartialEq>(allowed: &mut Option<Vec<T>>, other: Option<Vec<T>>) {
    match (allowed.as_mut(), other) {
        (Some(allowed), Some(other)) => allowed.retain(|one| other.contains(one)),
        (None, other) => *allowed = other,
        (Some(_), None) => {}
    }
}
