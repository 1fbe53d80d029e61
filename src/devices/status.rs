//! Services and devices as JSON. A field, once here, stays.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// A service instance, registered or heard on a link.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ServiceStatus {
    pub instance: String,
    /// Such as `_ipp._tcp`.
    #[serde(rename = "type")]
    pub service_type: String,
    pub zone: String,
    /// Where it was heard, or where it registered.
    pub link: Option<String>,
    /// Whether it came by SRP and not by mDNS.
    pub registered: bool,
    /// The host's full name in the zone. None until the instance has been resolved.
    pub host: Option<String>,
    pub port: Option<u16>,
    pub addresses: Vec<IpAddr>,
    pub txt: Vec<String>,
}

impl ServiceStatus {
    /// The value of a TXT key, unless it is absent or empty. Keys have no case (RFC 6763 §6.4).
    pub(super) fn value(&self, key: &str) -> Option<&str> {
        let mut pairs = self.txt.iter().filter_map(|string| string.split_once('='));
        pairs
            .find(|(given, _)| given.eq_ignore_ascii_case(key))
            .map(|(_, value)| value.trim())
            .filter(|it| !it.is_empty())
    }

    pub(super) fn is(&self, service_type: &str) -> bool {
        self.service_type.eq_ignore_ascii_case(service_type)
    }
}

/// From the most alive to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    #[default]
    Present,
    /// What it said has run out, and nobody has asked again.
    Quiet,
    Gone,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceService {
    #[serde(flatten)]
    pub service: ServiceStatus,
    pub state: State,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeviceStatus {
    /// Its first host and where that is. It lasts for as long as those do.
    pub id: String,
    pub name: String,
    pub maker: Option<String>,
    pub model: Option<String>,
    /// One for each fabric that it has joined.
    pub matter: Vec<MatterNode>,
    /// Its own web page, always at one of its addresses.
    pub url: Option<String>,
    pub link: Option<String>,
    /// Without their zones. Aliases come last.
    pub hosts: Vec<String>,
    pub addresses: Vec<IpAddr>,
    /// Whether any of its hosts came by SRP.
    pub registered: bool,
    pub state: State,
    pub last_seen_seconds: Option<u64>,
    /// Whether it has lately left several times.
    pub flapping: bool,
    /// Links where another device uses one of its names.
    pub conflicts_on: Vec<String>,
    /// Links to which the shares admit any of its services.
    pub shared_to: Vec<String>,
    pub services: Vec<DeviceService>,
}

/// In hexadecimal, as in the instance's name. The fabric is its compressed id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MatterNode {
    pub fabric: String,
    pub node: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Arrival,
    Departure,
    AddressChange,
    Rename,
    Expiry,
    Conflict,
}
