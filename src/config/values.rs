//! The kinds of value that settings have, each read from the text that a person would write.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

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
                deserializer.deserialize_any(TextOrNumber)?.trim().parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}

written_as_text!(Span, Label, ServiceType, InterfacePattern, HttpAddress, Upstream);

/// Takes a bare number as its digits, so that the value's own parser can say what it lacks.
struct TextOrNumber;

impl serde::de::Visitor<'_> for TextOrNumber {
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
        humantime::parse_duration(text)
            .map(Self)
            .map_err(|_| format!("{text:?} is not a duration; write a number and a unit, such as \"30s\" or \"2h\""))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

/// One label of lower-case letters, digits and inner hyphens.
#[derive(Clone, Debug, PartialEq, Eq)]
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
        let bare = text.strip_suffix('.').unwrap_or(text);
        let nearest = Self::nearest(bare);
        if nearest.0.eq_ignore_ascii_case(bare) {
            Ok(nearest)
        } else {
            Err(format!("{text:?} is not one label of letters, digits and hyphens; try \"{nearest}\""))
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
        let name = text.parse::<Name>().and_then(|name| name.without_local().under(Name::local()));
        name.ok()
            .filter(|name| Shape::of(name) == Shape::Type && name.first_label().starts_with(b"_"))
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a service type such as \"_ipp._tcp\""))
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
    pub fn matches(&self, name: &str) -> bool {
        self.0.strip_suffix('*').map_or(name == self.0, |start| name.starts_with(start))
    }
}

impl FromStr for InterfacePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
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

/// Where the status page listens, or `off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HttpAddress(pub Option<SocketAddr>);

impl Default for HttpAddress {
    fn default() -> Self {
        Self(Some((Ipv4Addr::LOCALHOST, 8053).into()))
    }
}

impl FromStr for HttpAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("off") {
            return Ok(Self(None));
        }
        let problem = |_| format!("{text:?} is neither an address and port, such as \"127.0.0.1:8053\", nor \"off\"");
        Ok(Self(Some(text.parse().map_err(problem)?)))
    }
}

impl fmt::Display for HttpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("off"),
        }
    }
}

/// A resolver to forward to: `192.0.2.1`, `192.0.2.1:5300` or `tls://192.0.2.1#dns.example`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Upstream {
    pub address: SocketAddr,
    /// For TLS, the name that the certificate must bear.
    pub tls_name: Option<String>,
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |place: &str, port: u16| {
            let bare = place.trim_start_matches('[').trim_end_matches(']');
            place.parse().or_else(|_| bare.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, port))).map_err(|_| {
                format!(
                    "{text:?} is not a resolver's address; write \"192.0.2.1\", \"192.0.2.1:5300\" \
                     or \"tls://192.0.2.1#dns.example\""
                )
            })
        };
        let Some(secure) = text.strip_prefix("tls://") else {
            return Ok(Self { address: parse(text, 53)?, tls_name: None });
        };
        let (place, name) = secure.split_once('#').unwrap_or((secure, ""));
        let address = parse(place, 853)?;
        let name = name.trim_end_matches('.');
        let name = if name.is_empty() { address.ip().to_string() } else { name.to_ascii_lowercase() };
        Ok(Self { address, tls_name: Some(name) })
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.tls_name {
            Some(name) => write!(f, "tls://{}#{name}", self.address),
            None => self.address.fmt(f),
        }
    }
}
