//! The names and patterns by which a share chooses devices and hosts.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use wildmatch::WildMatch;

use super::values::written_as_text;
use crate::wire::{Name, Shape, unescape};

written_as_text!(NamePattern, HostPattern);

/// All that one device can be called by in `only` and `except`.
#[derive(Debug, Default)]
pub struct DeviceNames {
    /// The names of its services and hosts, and those that its TXT records give it.
    pub names: Vec<String>,
    /// Its ids in the API. A wildcard never matches these, or `*iot*` would match every device of a link `iot`.
    pub ids: Vec<String>,
    pub addresses: Vec<IpAddr>,
}

/// A device's name in any case, with `*` for any text and `?` for any character.
#[derive(Clone, Debug, PartialEq)]
pub struct NamePattern {
    text: String,
    /// The ways in which the text can be read: as it stands, and with its escapes resolved and its spaces trimmed.
    readings: Vec<WildMatch>,
}

impl NamePattern {
    pub fn matches_name(&self, name: &str) -> bool {
        let name = with_plain_apostrophes(name);
        self.readings.iter().any(|reading| reading.matches(&name) || reading.matches(name.trim()))
    }

    pub fn matches(&self, device: &DeviceNames) -> bool {
        device.names.iter().any(|name| self.matches_name(name))
            || device.ids.iter().any(|id| id.eq_ignore_ascii_case(&self.text))
            || self.text.parse().is_ok_and(|address| device.addresses.contains(&address))
    }
}

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(written: &str) -> Result<Self, String> {
        let text = with_plain_apostrophes(without_type_and_zone(written));
        if text.is_empty() {
            return Err("an empty name matches no device".to_owned());
        }
        let mut readings = vec![WildMatch::new_case_insensitive(&text)];
        // `dig` and `avahi-browse` print a space as `\032`.
        if let Ok(bytes) = unescape(text.trim()) {
            let plain = with_plain_apostrophes(&String::from_utf8_lossy(&bytes));
            if plain != text {
                readings.push(WildMatch::new_case_insensitive(&plain));
            }
        }
        Ok(Self { text, readings })
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Apple's devices are named with curly ones, which keyboards lack.
fn with_plain_apostrophes(text: &str) -> String {
    text.replace('’', "'")
}

/// The name alone, out of a full name as `browse`, `status` or `dig` prints it.
fn without_type_and_zone(written: &str) -> &str {
    let whole = written.trim_end_matches('.');
    let bare = without_zone(whole);
    let rest = bare.unwrap_or(whole);
    let without_protocol = rest.strip_suffix("._tcp").or_else(|| rest.strip_suffix("._udp"));
    match without_protocol.and_then(|rest| rest.rsplit_once("._")) {
        Some((label, _service_type)) => label,
        None => bare.unwrap_or(written),
    }
}

/// `None` if the name does not end in `local` or in one of the hub's zones.
fn without_zone(name: &str) -> Option<&str> {
    if let Some(rest) = name.strip_suffix(".home.arpa") {
        return Some(rest.rsplit_once('.')?.0);
    }
    name.strip_suffix(".local").or_else(|| name.strip_suffix(".default.service.arpa"))
}

/// An entry of `hosts`.
#[derive(Clone, Debug, PartialEq)]
pub enum HostPattern {
    /// One host's name, held under `local.`.
    Exact(Name),
    Wildcard(NamePattern),
}

impl HostPattern {
    pub fn exact_name(&self) -> Option<&Name> {
        match self {
            Self::Exact(name) => Some(name),
            Self::Wildcard(_) => None,
        }
    }

    pub fn matches(&self, host: &Name) -> bool {
        match self {
            Self::Exact(name) => name == host,
            Self::Wildcard(pattern) => host.is_within(Name::local()) && pattern.matches_name(&host_text(host)),
        }
    }
}

/// A host's name as patterns are matched against it: without `.local`, and with no escapes.
pub fn host_text(host: &Name) -> String {
    let labels: Vec<_> =
        host.without_local().labels().map(|label| String::from_utf8_lossy(label).into_owned()).collect();
    labels.join(".")
}

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mistake = || format!("{text:?} is not one host's name, such as \"nas\", or a pattern such as \"nas*\"");
        let bare = text.parse::<Name>().map_err(|_| mistake())?.without_local();
        let host = bare.under(Name::local()).map_err(|_| mistake())?;
        if bare.is_root() || Shape::of(&host) != Shape::Host || text.parse::<IpAddr>().is_ok() {
            return Err(mistake());
        }
        if text.contains(['*', '?']) { text.parse().map(Self::Wildcard) } else { Ok(Self::Exact(host)) }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => name.without_local().fmt(f),
            Self::Wildcard(pattern) => pattern.fmt(f),
        }
    }
}
