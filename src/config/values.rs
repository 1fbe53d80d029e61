//! The kinds of value that settings have, each read from the text that a person would write.

use std::fmt;
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::addresses::{self, Upstream};
use super::lenient::{narrowed, unquoted};
use crate::wire::{Name, Shape};

/// Has serde use `FromStr` and `Display`.
macro_rules! written_as_text {
    ($($kind:ty),*) => {$(
        impl serde::Serialize for $kind {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $kind {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::config::values::read_with(str::parse, deserializer)
            }
        }
    )*};
}

pub(super) use written_as_text;

written_as_text!(Span, Label, ServiceType, InterfacePattern, Upstream);

pub(super) fn read_with<'de, T, D: Deserializer<'de>>(
    parse: fn(&str) -> Result<T, String>,
    deserializer: D,
) -> Result<T, D::Error> {
    parse(unquoted(&deserializer.deserialize_any(TextOrNumber)?)).map_err(serde::de::Error::custom)
}

/// Wraps a type that is not ours, so that a setting can have it read by our own parser.
macro_rules! read_by {
    ($($wrapper:ident($kind:ty) = $parse:path;)*) => {$(
        #[derive(PartialEq, Eq, Hash)]
        struct $wrapper($kind);

        impl<'de> Deserialize<'de> for $wrapper {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                read_with($parse, deserializer).map(Self)
            }
        }
    )*};
}

read_by! {
    Prefix(IpNet) = addresses::prefix;
    ListenAddress(IpAddr) = addresses::listen_address;
    Partner(SocketAddr) = addresses::partner;
    Secondary(SocketAddr) = addresses::secondary;
    Domain(Name) = domain;
    HttpHost(Name) = http_host;
}

pub(super) fn prefixes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|Prefix(prefix)| prefix).collect())
}

pub(super) fn listen_addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpAddr>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|ListenAddress(address)| address).collect())
}

pub(super) fn partner_addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SocketAddr>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|Partner(address)| address).collect())
}

pub(super) fn secondary_addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SocketAddr>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|Secondary(address)| address).collect())
}

pub(super) fn http_hosts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Name>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|HttpHost(name)| name).collect())
}

pub(super) fn optional_domain<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Name>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map(|Domain(name)| name))
}

pub(super) fn by_domain<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<IndexMap<Name, T>, D::Error> {
    Ok(IndexMap::<Domain, T>::deserialize(deserializer)?.into_iter().map(|(domain, value)| (domain.0, value)).collect())
}

/// A list, or its one item alone. Text is not cut into words, since a device's name may have several.
pub(super) fn one_or_many<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    struct Items<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Items<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list in [brackets]")
        }

        fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(text.into_deserializer())?])
        }

        fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Vec<T>, A::Error> {
            Ok(vec![T::deserialize(MapAccessDeserializer::new(table))?])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(items))
        }
    }
    deserializer.deserialize_any(Items(PhantomData))
}

/// In lower case. Other programs write `lan` as `/lan/`, `.lan`, `*.lan` or `~lan`.
fn domain(text: &str) -> Result<Name, String> {
    let narrow: String = text.chars().map(narrowed).collect();
    let bare = narrow.trim_matches('/').trim_start_matches(['*', '~']);
    let bare = bare.strip_prefix('.').filter(|rest| !rest.is_empty()).unwrap_or(bare);
    if bare.parse::<IpNet>().is_ok() {
        return Err(format!("{text:?} is a prefix; write its reverse zone, as \"1.168.192.in-addr.arpa\""));
    }
    // RFC 2317 puts a slash in reverse zones.
    if bare.contains([' ', ',', ';']) || (bare.contains('/') && !bare.to_lowercase().contains(".in-addr.arpa")) {
        return Err(format!("{text:?} is not one domain, such as \"lan\""));
    }
    let name: Name = bare.parse().map_err(|error| format!("{text:?} is not a domain name: {error}"))?;
    Ok(name.to_lowercase())
}

fn http_host(text: &str) -> Result<Name, String> {
    domain(addresses::split_port(addresses::without_http(text)).map_or(text, |(host, _)| host))
}

/// Takes a bare number as its digits, so that the value's own parser can say what it lacks.
struct TextOrNumber;

impl Visitor<'_> for TextOrNumber {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text in quotes")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.to_owned())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }
}

/// A length of time, such as `2h` or `1m 30s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

impl Span {
    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    /// Whole seconds, as far as a TTL can count them.
    pub fn as_ttl(self) -> u32 {
        self.0.as_secs().min(i32::MAX as u64) as u32
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let example = text.parse::<u64>().unwrap_or(30);
        humantime::parse_duration(text).map(Self).map_err(|_| {
            format!("{text:?} is not a duration; write a number and a unit, such as \"{example}s\" or \"2h\"")
        })
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

/// One label of lower-case letters, digits and inner hyphens.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(String);

impl Label {
    /// The nearest label to any text: `eth0.10` gives `eth0-10`.
    pub fn nearest(text: &str) -> Self {
        let plain = |character: char| if character.is_ascii_alphanumeric() { character } else { '-' };
        let mut label = text.chars().map(plain).collect::<String>().trim_matches('-').to_ascii_lowercase();
        label.truncate(63);
        Self(if label.is_empty() { "x".to_owned() } else { label.trim_end_matches('-').to_owned() })
    }

    /// `<self>-<suffix>`, with `self` shortened if both do not fit.
    pub fn joined(&self, suffix: &str) -> Self {
        let suffix = Self::nearest(suffix).0;
        let kept = self.0.len().min(62_usize.saturating_sub(suffix.len()));
        Self::nearest(&format!("{}-{suffix}", &self.0[..kept]))
    }

    /// The label as a name directly under `zone`, which is one of the hub's short, fixed names.
    pub fn under(&self, zone: &Name) -> Name {
        zone.child(&self.0).expect("a label fits under a short name")
    }
}

impl FromStr for Label {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lowered: String = text.chars().map(|character| narrowed(character).to_ascii_lowercase()).collect();
        let bare = lowered.strip_suffix('.').unwrap_or(&lowered);
        let bare = bare.strip_suffix(".local").unwrap_or(bare);
        let nearest = Self::nearest(bare.split('.').next().unwrap_or(bare));
        if nearest.0 == bare {
            Ok(nearest)
        } else {
            let has_letters = bare.contains(|character: char| character.is_ascii_alphanumeric());
            let example = if has_letters { nearest.0.as_str() } else { "attic" };
            Err(format!("{text:?} is not one label of ASCII letters, digits and hyphens; try \"{example}\""))
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A service type such as `_ipp._tcp`, held under `local.`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceType(pub Name);

impl FromStr for ServiceType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_type = |name: &Name| Shape::of(name) == Shape::Type;
        let with_protocol = |protocol| Self::spelled_out(&format!("{text}.{protocol}")).filter(is_type).map(Self);
        Self::spelled_out(text).filter(is_type).map(Self).ok_or_else(|| match ["tcp", "udp"].map(with_protocol) {
            [Some(tcp), Some(udp)] => format!("{text:?} is not a service type; write \"{tcp}\" or \"{udp}\""),
            _ => format!("{text:?} is not a service type such as \"_ipp._tcp\""),
        })
    }
}

impl ServiceType {
    /// A name under `local.`, with the underscores that its last two labels lack.
    pub fn spelled_out(text: &str) -> Option<Name> {
        let name = text.parse::<Name>().ok()?.without_local();
        let mut labels: Vec<Vec<u8>> = name.labels().map(<[u8]>::to_vec).collect();
        for label in labels.iter_mut().rev().take(2).filter(|label| !label.starts_with(b"_")) {
            label.insert(0, b'_');
        }
        Name::from_labels(labels).and_then(|name| name.under(Name::local())).ok()
    }
}

impl fmt::Display for ServiceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.without_local().fmt(f)
    }
}

/// An interface name, or the start of one followed by `*`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfacePattern(String);

impl InterfacePattern {
    /// `name` has no `*`.
    pub fn exactly(name: &str) -> Self {
        Self(name.to_owned())
    }

    pub fn matches(&self, name: &str) -> bool {
        self.0.strip_suffix('*').map_or(name == self.0, |start| name.starts_with(start))
    }
}

impl FromStr for InterfacePattern {
    type Err = String;

    fn from_str(mut text: &str) -> Result<Self, String> {
        // A compose file's quotes can wrap a shell's.
        while unquoted(text) != text {
            text = unquoted(text);
        }
        let start = text.strip_suffix('*').unwrap_or(text);
        let odd = |character: char| character.is_whitespace() || "*/,".contains(character);
        if text.is_empty() || start.len() > 15 || start.contains(odd) {
            return Err(format!("{text:?} is not an interface name such as \"eth0\" or \"wlan*\""));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for InterfacePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
