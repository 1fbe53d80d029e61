//! Where the hub stands: its links and the names of its zones.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::names::{ALIAS_ZONE, HOME_ARPA, THREAD_ZONES};
use super::profile::{LinkProfile, PartnerLink, Profile};
use crate::advertise::AUTOMATIC_LIST;
use crate::base::{Interface, LinkId, LinkKind, Reach, Set, Unserved};
use crate::config::{Config, Label};
use crate::visibility::{Access, View};
use crate::wire::{Name, Transport};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ports {
    pub dns: u16,
    pub tls: u16,
    pub srp: u16,
}

/// What a Thread border router says of its network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mesh {
    pub extended_pan_id: Label,
    pub local_prefix: Ipv6Net,
}

/// Who sent a query or an update.
#[derive(Clone, Copy, Debug)]
pub struct Requester {
    pub source: IpAddr,
    pub view: View,
    pub transport: Transport,
}

#[derive(Clone, Debug)]
pub struct ServedLink {
    pub interface: Interface,
    /// None where mDNS is not spoken.
    pub zone: Option<Name>,
    /// A zone of letters, digits and hyphens for host names (RFC 8766 §5.3).
    pub host_zone: Option<Name>,
    /// The partners that have the link too, and their zones for it.
    pub partners: Vec<Label>,
    pub(super) partners_zones: Vec<Name>,
    /// What stands for it in the browse lists: its zone, or a partner's.
    pub(super) listed: Vec<Name>,
}

impl ServedLink {
    pub fn link_name(&self) -> Option<&str> {
        Some(&self.interface.name)
    }
}

#[derive(Clone, Debug)]
pub struct Site {
    /// As the owner has them.
    pub settings: Arc<Config>,
    /// The same, with the partners' rules among the owner's.
    pub config: Arc<Config>,
    pub hostname: Label,
    pub ports: Ports,
    pub mesh: Option<Mesh>,
    /// Outside every proxied zone, as RFC 8766 §6.2 asks.
    pub server_name: Name,
    pub srp_zone: Name,
    pub links: Vec<ServedLink>,
    pub unserved: Vec<Unserved>,
    pub profile: Profile,
    pub(super) partners: Vec<Profile>,
    pub(super) partner_links: Vec<PartnerLink>,
    pub(super) listed_srp_zone: Name,
    pub(super) mesh_local: Vec<IpNet>,
}

impl Site {
    pub fn new(
        config: Arc<Config>,
        hostname: Label,
        ports: Ports,
        mesh: Option<Mesh>,
        interfaces: Vec<Interface>,
    ) -> Self {
        let known_id = config.srp.network_id.as_ref().or(mesh.as_ref().map(|mesh| &mesh.extended_pan_id));
        let srp_zone = known_id.unwrap_or(&Label::nearest("openthread")).under(&THREAD_ZONES);
        let server_name = Self::server_name(&hostname);

        let mut taken = vec![server_name.clone()];
        let mut unique_zone = |suffix: &str| {
            // `eth0.10` and `eth0_10` make the same label.
            let numbered = (2..).map(|number| format!("{suffix}-{number}"));
            let mut zones = std::iter::once(suffix.to_owned())
                .chain(numbered)
                .map(|suffix| hostname.joined(&suffix).under(&HOME_ARPA));
            zones.find(|zone| !taken.contains(zone)).inspect(|zone| taken.push(zone.clone()))
        };
        let mut interfaces = interfaces;
        interfaces.sort_by(|a, b| a.name.cmp(&b.name));
        let mut links: Vec<ServedLink> = Vec::new();
        for interface in interfaces {
            let has_zone = config.mdns.enabled && interface.kind == LinkKind::Multicast;
            let zone = has_zone.then(|| unique_zone(&interface.name)).flatten();
            let (listed, partners, partners_zones) = (Vec::from_iter(zone.clone()), Vec::new(), Vec::new());
            links.push(ServedLink { interface, zone, host_zone: None, partners, partners_zones, listed });
        }
        for link in links.iter_mut().filter(|link| link.zone.is_some() && config.proxy.host_zones) {
            link.host_zone = unique_zone(&format!("{}-hosts", link.interface.name));
        }

        let on_thread = links.iter().filter(|link| link.interface.kind == LinkKind::Thread);
        let locators = on_thread.flat_map(|link| link.interface.own_addresses()).filter_map(mesh_local_prefix);
        let mut mesh_local: Vec<IpNet> = locators.chain(mesh.iter().map(|mesh| mesh.local_prefix.into())).collect();
        mesh_local.dedup();
        let zones = |link: &ServedLink| link.zone.iter().chain(&link.host_zone).cloned().collect();
        let told = links.iter().map(|link| LinkProfile::new(&link.interface, zones(link))).collect();
        Self {
            profile: Profile::new(&config, &hostname, ports.tls, &srp_zone, known_id.is_some(), &mesh_local, told),
            listed_srp_zone: srp_zone.clone(),
            settings: config.clone(),
            config,
            hostname,
            ports,
            mesh,
            server_name,
            srp_zone,
            links,
            unserved: Vec::new(),
            partners: Vec::new(),
            partner_links: Vec::new(),
            mesh_local,
        }
    }

    pub fn server_name(hostname: &Label) -> Name {
        hostname.joined("dnssd").under(&HOME_ARPA)
    }

    pub fn link(&self, id: LinkId) -> Option<&ServedLink> {
        self.links.iter().find(|link| link.interface.id == id)
    }

    /// Ours, or one that only a partner has.
    pub fn interface(&self, id: LinkId) -> Option<&Interface> {
        let own = self.link(id).map(|link| &link.interface);
        own.or_else(|| self.partner_links.iter().map(|link| &link.interface).find(|interface| interface.id == id))
    }

    /// Our SRP zone or a partner's, which are windows on the same registry.
    pub(super) fn srp_zones(&self) -> impl Iterator<Item = &Name> {
        std::iter::once(&self.srp_zone).chain(self.partners.iter().map(|partner| &partner.srp_zone))
    }

    pub fn link_named(&self, name: &str) -> Option<&ServedLink> {
        self.links.iter().find(|link| link.interface.name == name)
    }

    pub fn served_interfaces(&self) -> Vec<Interface> {
        self.links.iter().map(|link| link.interface.clone()).collect()
    }

    /// An address that we listen on. Unspecified leaves the choice to the kernel.
    pub fn address_towards(&self, peer: IpAddr) -> IpAddr {
        let listening = &self.config.listen.addresses;
        let own = self.links.iter().flat_map(|link| &link.interface.addresses);
        let beside = own
            .filter(|own| own.contains(&peer))
            .map(|own| own.addr())
            .find(|own| listening.is_empty() || listening.contains(own));
        let suits = |own: &IpAddr| {
            own.is_ipv4() == peer.is_ipv4() && (own.is_unspecified() || own.is_loopback() == peer.is_loopback())
        };
        let any = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        beside.or_else(|| listening.iter().copied().find(suits)).unwrap_or(any)
    }

    pub fn is_own_address(&self, address: IpAddr) -> bool {
        self.links.iter().any(|link| link.interface.has_address(address))
    }

    pub fn takes_updates_for(&self, zone: &Name) -> bool {
        *zone == *ALIAS_ZONE || self.srp_zones().any(|own| own == zone)
    }

    /// `None` if the view's link has gone.
    pub fn access(&self, view: View) -> Option<Access<'_>> {
        let interface = match view {
            View::Link(id) => Some(self.interface(id)?),
            View::Peer => return None,
            View::Machine | View::Container { .. } | View::Remote { .. } => None,
        };
        Some(Access::new(view, interface, &self.config, &self.mesh_local))
    }

    /// The zones worth browsing for a requester.
    pub fn browse_domains(&self, access: &Access) -> Vec<&Name> {
        let links = self.links.iter().filter(|link| access.sees_link(link.link_name()));
        let files = self.config.resolver.zones.files().filter(|file| file.has_services).map(|file| &file.apex);
        let beyond = self.partner_links.iter().filter(|link| access.sees_link(Some(&link.interface.name)));
        let links = links.flat_map(|link| &link.listed).chain(beyond.flat_map(|link| &link.listed));
        std::iter::once(&self.listed_srp_zone).chain(links).chain(files).collect::<Set<_>>().into_iter().collect()
    }

    /// The zones in one of the lists under `_dns-sd._udp`. `subnet` is the link under whose reversed subnet
    /// it was asked for, which is all that tells where a client behind a forwarder is.
    pub fn browse_list(&self, list: &[u8], access: &Access, subnet: Option<LinkId>) -> Vec<&Name> {
        let mut zones = self.browse_domains(access);
        if self.config.proxy.list_heard_zones || !list.eq_ignore_ascii_case(AUTOMATIC_LIST.as_bytes()) {
            return zones;
        }
        let may_be_on = |link: LinkId| match (subnet, access.view) {
            (Some(id), _) | (None, View::Link(id)) => link == id,
            // A client joins all the lists that it gets, so this one must suit a forwarder's clients on any link.
            (None, view) => view == View::Machine,
        };
        let own =
            self.links.iter().filter(|link| link.zone.is_some()).map(|link| (link.interface.id, &link.listed[..]));
        let beyond = self.partner_links.iter().map(|link| (link.interface.id, link.listed.as_slice()));
        for (id, heard) in own.chain(beyond.filter(|(_, listed)| !listed.is_empty())).filter(|(id, _)| may_be_on(*id)) {
            let hears_registered = self.access(View::Link(id)).is_some_and(|on| on.gets_advertisements());
            zones.retain(|zone| !(heard.contains(zone) || (hears_registered && **zone == self.listed_srp_zone)));
        }
        zones
    }

    /// Where a requester can reach us, the best first.
    pub(super) fn server_addresses(&self, access: &Access) -> Vec<IpAddr> {
        let listening = &self.config.listen.addresses;
        let is_listening = |address: &IpAddr| {
            let covers =
                |bound: &IpAddr| bound == address || (bound.is_unspecified() && bound.is_ipv4() == address.is_ipv4());
            listening.is_empty() || listening.iter().any(covers)
        };
        let mut addresses: Vec<IpAddr> = match (access.view, access.interface) {
            (View::Container { asked } | View::Remote { asked, .. }, _) => vec![asked],
            (View::Link(id), _) if self.link(id).is_none() => {
                let has_partners = self.links.iter().any(|link| !link.partners.is_empty());
                let nearest = self.links.iter().filter(|link| !(has_partners && link.partners.is_empty()));
                nearest.flat_map(|link| link.interface.own_addresses()).filter(is_listening).collect()
            }
            (_, Some(interface)) => interface.own_addresses().filter(is_listening).collect(),
            // A forwarder on this machine passes the answer on to the links.
            _ => self.links.iter().flat_map(|link| link.interface.own_addresses()).filter(is_listening).collect(),
        };
        addresses.sort_by_key(|address| access.reach(*address));
        // A link-local address is of little use without its interface, which DNS cannot carry.
        if access.view == View::Machine || addresses.iter().any(|address| Reach::of(*address) != Reach::Link) {
            addresses.retain(|address| Reach::of(*address) != Reach::Link);
        }
        if addresses.is_empty() {
            let named = listening.iter().copied().filter(|address| !address.is_unspecified());
            let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()].into_iter().find(is_listening);
            let others = named.chain(loopback.filter(|address| !listening.contains(address)));
            addresses.extend(others.filter(|address| access.can_use(*address, None)));
        }
        addresses
    }
}

/// A Thread routing locator, `<mesh-local prefix>:0:ff:fe00:xxxx`, gives its prefix away.
fn mesh_local_prefix(address: IpAddr) -> Option<IpNet> {
    let IpAddr::V6(v6) = address else { return None };
    let is_locator = v6.is_unique_local() && v6.segments()[4..7] == [0, 0xff, 0xfe00];
    IpNet::new(address, 64).ok().filter(|_| is_locator).map(|prefix| prefix.trunc())
}
