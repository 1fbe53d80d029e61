//! Which zone answers a name, unless it is for an upstream.

use std::borrow::Cow;
use std::sync::LazyLock;

use super::names::{ALIAS_ZONE, HOME_ARPA, THREAD_ZONES, is_enumeration, is_reverse_enumeration};
use super::site::{ServedLink, Site};
use super::special::{self, seeks_proof};
use crate::base::Reach;
use crate::visibility::{Access, View};
use crate::wire::reverse::Reverse;
use crate::wire::{Name, Type};
use crate::zone_file::ZoneFile;

static ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("arpa"));
static IPV4_ONLY: LazyLock<Name> = LazyLock::new(|| Name::known("ipv4only.arpa"));

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind<'a> {
    Registry,
    /// The registry and every link.
    Alias,
    Link(&'a ServedLink),
    /// A link's reverse names, which go to mDNS unchanged.
    Reverse(&'a ServedLink),
    File(&'a ZoneFile),
    /// Has only what `fixed` gives it.
    Empty,
}

#[derive(Clone, Debug)]
pub struct Zone<'a> {
    pub(super) apex: Cow<'a, Name>,
    pub(super) kind: Kind<'a>,
}

impl Zone<'_> {
    /// Whether the zone is ours only so that its names do not go upstream.
    pub fn is_empty(&self) -> bool {
        matches!(self.kind, Kind::Empty)
    }
}

#[derive(Clone, Debug)]
pub enum Route<'a> {
    Zone(Zone<'a>),
    /// For one of [`Site::partners_for`].
    Partner,
    Upstream,
}

fn zone<'a>(apex: &'a Name, kind: Kind<'a>) -> Route<'a> {
    Route::Zone(Zone { apex: Cow::Borrowed(apex), kind })
}

pub fn route<'a>(site: &'a Site, access: &Access<'a>, name: &Name, rtype: Type, dnssec_ok: bool) -> Route<'a> {
    let is_under_arpa = name.is_within(&ARPA);
    if is_under_arpa && let Some(route) = discovery_zone(site, access, name) {
        return route;
    }
    if let Some(domain) = site.config.search_domain.as_ref().filter(|domain| is_enumeration(name, domain)) {
        return zone(domain, Kind::Empty);
    }
    if is_under_arpa && is_ours_in_home_arpa(site, name) {
        return zone(&HOME_ARPA, Kind::Empty);
    }

    let resolver = &site.config.resolver;
    let domain = resolver.domains.closest(name).map(|(domain, _)| domain).filter(|_| resolver.enabled);
    let is_closer = |file: &&ZoneFile| domain.is_none_or(|domain| file.apex.is_within(domain));
    let file = resolver.zones.closest(name).filter(is_closer).filter(|file| file.covers(name));
    let has_own_server = file.is_none() && domain.is_some_and(|domain| !domain.is_root());
    // A link still answers for the addresses that a file says nothing about.
    let is_in_file = || file.is_some_and(|file| file.types_at(name).is_some());
    if is_under_arpa
        && let Some(route) =
            reverse_zone(site, access, name).map(Route::Zone).or_else(|| partners_zone(site, access, name))
        && (!(has_own_server || is_in_file()) || is_reverse_enumeration(name))
    {
        return route;
    }
    if has_own_server || (seeks_proof(name, rtype, dnssec_ok) && resolver.enabled) {
        return Route::Upstream;
    }
    if let Some(file) = file {
        return zone(&file.apex, Kind::File(file));
    }

    // OpenThread makes its own NAT64 addresses, and expects its border router to deny this name.
    if access.is_on_thread() && name.is_within(&IPV4_ONLY) {
        return zone(&ARPA, Kind::Empty);
    }
    let empty = special::empty_zone(name, is_under_arpa && resolver.empty_zones);
    empty.map_or(Route::Upstream, |apex| zone(apex, Kind::Empty))
}

/// Whether a name is one that only a resolver has any business answering.
pub fn is_foreign(site: &Site, access: &Access, name: &Name) -> bool {
    match route(site, access, name, Type::ANY, false) {
        Route::Upstream => true,
        Route::Partner => false,
        Route::Zone(zone) => {
            let lists_our_zones = |domain: &Name| is_enumeration(name, domain);
            zone.is_empty() && *zone.apex != *HOME_ARPA && !site.config.search_domain.iter().any(lists_our_zones)
        }
    }
}

fn discovery_zone<'a>(site: &'a Site, access: &Access, name: &Name) -> Option<Route<'a>> {
    if let Some(apex) = site.srp_zones().find(|apex| name.is_within(apex)) {
        return Some(zone(apex, Kind::Registry));
    }
    if name.is_within(&ALIAS_ZONE) {
        return Some(zone(&ALIAS_ZONE, Kind::Alias));
    }
    // A zone that the requester may not see does not exist.
    let hidden = || zone(&HOME_ARPA, Kind::Empty);
    let own = site.links.iter().find_map(|link| {
        let mut zones = link.zone.iter().chain(&link.host_zone).chain(&link.partners_zones);
        let apex = zones.find(|apex| name.is_within(apex))?;
        Some(if access.sees_link(link.link_name()) { zone(apex, Kind::Link(link)) } else { hidden() })
    });
    let is_partners = || name.is_within(&HOME_ARPA) && !site.partners_for(name).is_empty();
    own.or_else(|| is_partners().then(|| partners_zone(site, access, name).unwrap_or_else(hidden)))
}

/// For a partner's own name, and those of its links that the requester may see.
fn partners_zone<'a>(site: &Site, access: &Access, name: &Name) -> Option<Route<'a>> {
    let is_visible = site.partner_link_for(name).is_none_or(|link| access.sees_link(Some(&link.interface.name)));
    (is_visible && !site.partners_for(name).is_empty()).then_some(Route::Partner)
}

fn reverse_zone<'a>(site: &'a Site, access: &Access<'a>, name: &Name) -> Option<Zone<'a>> {
    let reverse = Reverse::parse(name)?;
    let (address, spelled, step) = (reverse.prefix.addr(), reverse.prefix.prefix_len(), reverse.bits_per_label());
    // Zones are cut at labels: a /22 is four zones, and a /26 lies in that of its /24.
    let cut = |bits: u8| bits.next_multiple_of(step).min(if address.is_ipv4() { 24 } else { 124 });
    let (link, bits) = match access.interface {
        Some(interface) if Reach::of(address) == Reach::Link => {
            (site.link(interface.id)?, if address.is_ipv4() { 16 } else { 12 })
        }
        _ => {
            // A forwarder asks this for the clients on a hidden link too.
            let is_for_any_link = access.view == View::Machine && is_reverse_enumeration(name);
            let visible = site.links.iter().filter(|link| is_for_any_link || access.sees_link(link.link_name()));
            let prefixes = visible.flat_map(|link| link.interface.prefixes().map(move |prefix| (link, prefix)));
            let overlaps = |prefix: &ipnet::IpNet| prefix.contains(&address) || reverse.prefix.contains(prefix);
            let (link, prefix) = prefixes
                .filter(|(_, prefix)| Reach::of(prefix.addr()) != Reach::Link && overlaps(prefix))
                .max_by_key(|(_, prefix)| prefix.prefix_len())?;
            (link, cut(prefix.prefix_len()))
        }
    };
    let below_apex = reverse.other_labels + usize::from(spelled.checked_sub(bits)? / step);
    Some(Zone { apex: Cow::Owned(name.without_labels(below_apex)), kind: Kind::Reverse(link) })
}

/// Names that stay ours even where another server has the rest of `home.arpa`.
fn is_ours_in_home_arpa(site: &Site, name: &Name) -> bool {
    name.is_within(&site.server_name) || *name == *THREAD_ZONES || is_enumeration(name, &HOME_ARPA)
}
