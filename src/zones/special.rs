//! Names that mean nothing to the Internet, and are answered here (RFC 6303, RFC 6761).
//!
//! IANA reserves more, which are forwarded on purpose. The home's router may serve `internal` or
//! `example`, only the upstream knows the NAT64 prefix behind `ipv4only.arpa`, and `alt` is not to be
//! treated specially by resolvers (RFC 9476).

use std::net::Ipv6Addr;
use std::sync::LazyLock;

use super::names::HOME_ARPA;
use crate::wire::{Name, Type, reverse};

pub(super) static SERVICE_ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("service.arpa"));
/// Where a client asks for its resolver's encrypted twin. The upstream would name its own (RFC 9462 §6.1).
pub(super) static RESOLVER_ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("resolver.arpa"));
static LOCALHOST: LazyLock<Name> = LazyLock::new(|| Name::known("localhost"));
static ROOT: LazyLock<Name> = LazyLock::new(Name::root);

/// These are no zones, and are denied in the root's name. On seeing an SOA at `local`, nss-mdns
/// stops using mDNS.
static NONEXISTENT: LazyLock<[Name; 4]> = LazyLock::new(|| ["local", "invalid", "test", "onion"].map(Name::known));

/// Reverse zones of addresses that are private or for examples (RFC 6303 §4, RFC 7793).
static PRIVATE_REVERSE: LazyLock<Vec<Name>> = LazyLock::new(|| {
    let fixed = ["0", "10", "127", "254.169", "168.192", "2.0.192", "100.51.198", "113.0.203", "255.255.255.255"];
    let ranges = (16..32).map(|second| format!("{second}.172")).chain((64..128).map(|second| format!("{second}.100")));
    let ipv4 = fixed.map(String::from).into_iter().chain(ranges).map(|labels| format!("{labels}.in-addr.arpa"));
    let ipv6 =
        ["d.f", "8.e.f", "9.e.f", "a.e.f", "b.e.f", "8.b.d.0.1.0.0.2"].map(|labels| format!("{labels}.ip6.arpa"));
    let single = [Ipv6Addr::UNSPECIFIED, Ipv6Addr::LOCALHOST].map(|address| reverse::name_of(address.into()));
    ipv4.chain(ipv6).filter_map(|text| text.parse().ok()).chain(single).collect()
});

fn locally_served(with_private_reverse: bool) -> impl Iterator<Item = &'static Name> {
    let reverse: &[Name] = if with_private_reverse { &PRIVATE_REVERSE } else { &[] };
    [&*HOME_ARPA, &SERVICE_ARPA, &RESOLVER_ARPA].into_iter().chain(reverse)
}

/// The apex of the empty zone that answers for a special name.
pub(super) fn empty_zone(name: &Name, with_private_reverse: bool) -> Option<&'static Name> {
    if NONEXISTENT.iter().any(|domain| name.is_within(domain)) {
        return Some(&ROOT);
    }
    locally_served(with_private_reverse).chain([&*LOCALHOST]).find(|apex| name.is_within(apex))
}

/// Whether a validating client asks the public parent for proof that a zone of ours is unsigned (RFC 8375 §4).
pub fn seeks_proof(name: &Name, rtype: Type, dnssec_ok: bool) -> bool {
    rtype == Type::DS && dnssec_ok && locally_served(true).any(|apex| apex == name)
}
