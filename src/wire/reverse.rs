//! Names for looking up an address (RFC 1035 §3.5, RFC 3596 §2.5).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use ipnet::IpNet;

use super::Name;

static IN_ADDR_ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("in-addr.arpa"));
static IP6_ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("ip6.arpa"));

/// A name under `in-addr.arpa` or `ip6.arpa`, taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reverse {
    /// As much of an address as the name's numeric labels spell.
    pub prefix: IpNet,
    /// How many labels stand to the left of those.
    pub other_labels: usize,
}

impl Reverse {
    pub fn parse(name: &Name) -> Option<Self> {
        let (labels, is_ipv4): (Vec<&[u8]>, _) = match name.labels_above(&IN_ADDR_ARPA) {
            Some(labels) => (labels.collect(), true),
            None => (name.labels_above(&IP6_ARPA)?.collect(), false),
        };
        let (radix, step, width) = if is_ipv4 { (10, 8, 32) } else { (16, 4, 128) };
        let digit = |label: &&[u8]| {
            let canonical = label.len() == 1 || (is_ipv4 && matches!(label[0], b'1'..=b'9'));
            u8::from_str_radix(str::from_utf8(label).ok().filter(|_| canonical)?, radix).ok()
        };
        let (mut value, mut bits) = (0_u128, 0);
        for part in labels.iter().rev().take(width / step).map_while(digit) {
            bits += step;
            value |= u128::from(part) << (width - bits);
        }
        let address: IpAddr = if is_ipv4 { Ipv4Addr::from(value as u32).into() } else { Ipv6Addr::from(value).into() };
        Some(Self { prefix: IpNet::new(address, bits as u8).ok()?, other_labels: labels.len() - bits / step })
    }

    /// How many address bits one label holds.
    pub fn bits_per_label(self) -> u8 {
        if self.prefix.addr().is_ipv4() { 8 } else { 4 }
    }

    /// The address, if the name spells all of it and nothing more.
    pub fn address(self) -> Option<IpAddr> {
        let whole = self.other_labels == 0 && self.prefix.prefix_len() == self.prefix.max_prefix_len();
        whole.then(|| self.prefix.addr())
    }
}

/// The name of an address.
pub fn name_of(address: IpAddr) -> Name {
    let (digits, zone): (Vec<String>, &Name) = match address {
        IpAddr::V4(v4) => (v4.octets().iter().map(u8::to_string).collect(), &IN_ADDR_ARPA),
        IpAddr::V6(v6) => (format!("{:032x}", v6.to_bits()).chars().map(String::from).collect(), &IP6_ARPA),
    };
    let labels = digits.iter().rev().map(String::as_bytes).chain(zone.labels());
    Name::from_labels(labels).expect("32 digits fit in a name")
}
