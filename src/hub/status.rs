//! What the hub tells its operator. These are the JSON of `status --json` and `/api/v1/`, so a
//! field, once here, stays.
//!
//! Names and TXT strings have been made printable. Times are seconds from now, because the wall
//! clock may be wrong, except where a field says otherwise.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::config::PageShare;
pub use crate::devices::{DeviceStatus, EventKind, ServiceStatus};
pub use crate::partners::PartnerStatus;
pub use crate::share::{OfferStatus, ShareStatus};
pub use crate::transfer::SecondaryStatus;
pub use crate::zones::Ports;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub uptime_seconds: u64,
    /// The name that our zones give as their server.
    pub server_name: String,
    /// Our name on the links, under `local`.
    pub mdns_name: String,
    pub srp_zone: String,
    pub ports: Ports,
    /// SHA-256 of the TLS certificate.
    pub certificate_fingerprint: String,
    pub upstreams: Vec<UpstreamStatus>,
    /// What is wrong now. Empty when all is well.
    pub problems: Vec<Problem>,
    pub links: Vec<LinkStatus>,
    pub hosts: Vec<HostStatus>,
    /// A hub of an earlier release has none.
    #[serde(default)]
    pub shares: Vec<ShareStatus>,
    /// What was shared and unshared on the status page.
    #[serde(default)]
    pub page_shares: Vec<PageShare>,
    #[serde(default)]
    pub partners: Vec<PartnerStatus>,
    #[serde(default)]
    pub secondaries: Vec<SecondaryStatus>,
    pub subscribers: Vec<SubscriberStatus>,
    /// The newest first.
    pub refusals: Vec<RefusalStatus>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub what: String,
    pub remedy: String,
    /// Whether the hub cannot do its job, so that the health check fails.
    pub critical: bool,
}

impl Problem {
    /// One that is not critical.
    pub fn new(what: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { what: what.into(), remedy: remedy.into(), critical: false }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UpstreamStatus {
    pub server: String,
    /// The domain that it is for, or none if it is for all the rest.
    pub domain: Option<String>,
    pub state: UpstreamState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UpstreamState {
    Untried,
    Working,
    Failing,
    /// It sends our queries back to us, and is not used.
    Looping,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    pub thread: bool,
    /// A Thread link has none, and neither has any link while mDNS is off.
    pub zone: Option<String>,
    /// With prefix lengths.
    pub addresses: Vec<String>,
    pub cached_records: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostStatus {
    #[serde(flatten)]
    pub registration: NameStatus,
    pub addresses: Vec<IpAddr>,
    pub key_tag: u16,
    /// Where its last update arrived, unless that was from beyond the links.
    pub link: Option<String>,
    pub source: IpAddr,
    pub services: Vec<NameStatus>,
}

/// A registered host name or service instance name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NameStatus {
    /// Without the zone: `lamp`, or `Desk._matter._tcp`. `forget` takes it as it is.
    pub name: String,
    /// None once it is removed or expired, when only the name is held.
    pub lease_seconds: Option<u64>,
    /// How long the name stays with its key.
    pub held_seconds: u64,
    /// Links where another device uses the name, so that we cannot advertise it.
    pub conflicts_on: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SubscriberStatus {
    pub source: IpAddr,
    pub link: Option<String>,
    pub connected_seconds: u64,
    /// Each as `<name> <type>`.
    pub subscriptions: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefusalStatus {
    /// When it last happened, in seconds since 1970 by the wall clock.
    pub time: i64,
    pub age_seconds: u64,
    /// How often it happened: devices retry.
    pub count: u32,
    pub source: IpAddr,
    pub name: Option<String>,
    /// None for a conflict that appeared after the update was acknowledged.
    pub rcode: Option<String>,
    pub reason: String,
    pub remedy: String,
    /// For a conflict, who has the name.
    pub holder: Option<String>,
    /// For a conflict with a registration, when its hold ends, in seconds since 1970.
    pub held_until: Option<i64>,
}

/// Something that has happened to a device.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EventStatus {
    /// In seconds since 1970 by the wall clock.
    pub time: i64,
    pub age_seconds: u64,
    pub kind: EventKind,
    /// The id of its device, while that is listed.
    pub device: Option<String>,
    pub name: String,
    /// Words that follow the name.
    pub what: String,
    pub host: String,
    pub link: Option<String>,
    /// The instances that it is about. None if it is about the host.
    pub services: Vec<String>,
}
