//! What partners say to each other, as DSO messages (RFC 8490). `docs/replication.md` describes them.

use serde::{Deserialize, Serialize};

use super::known_hubs::KnownHub;
use super::timeline::Reading;
use crate::config;
use crate::srp::{Host, PortableHost, Tombstone};
use crate::wire::{Header, Name, Opcode, Rcode, dso};
use crate::zones::{PortableView, is_link_name};

/// From the range for local use, clear of Apple's.
pub const PROOF: u16 = 0xfa00;
pub const SYNC: u16 = 0xfa01;
pub const QUERY: u16 = 0xfa02;
/// A leading part of the next message's value.
const PART: u16 = 0xfa03;
const PART_SIZE: usize = 65_000;
const LARGEST_VALUE: usize = 4 << 20;

/// A request and its response have the same form. Times in it count from when it was sent.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Sync<'a> {
    pub clock: Reading,
    /// The sender's id, in its first request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hello: Option<u32>,
    /// The sender, and then the other hubs that it knows.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hubs: Vec<KnownHub>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tombstones: Vec<Tombstone>,
    #[serde(borrow, skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<PortableHost<'a>>,
    /// Hosts with their digests.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub offers: Vec<(Name, u64)>,
    /// In a response: those of the offers that are news.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wants: Vec<Name>,
    /// Of the whole registry, when the sender has nothing on its way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<u64>,
}

/// A client's query about a link that only the partner has.
#[derive(Debug, Serialize, Deserialize)]
pub struct Referral {
    pub source: std::net::IpAddr,
    /// The field's name in the protocol is fixed, since partners may run other releases.
    #[serde(rename = "whereabouts")]
    pub view: PortableView,
    pub is_by_udp: bool,
    pub message: Vec<u8>,
}

#[derive(Debug)]
pub struct Message {
    pub header: Header,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// A leading part, or a response that has only an rcode.
    Empty,
    Proof(Vec<u8>),
    /// With its hosts taken out and checked, and the number of those that failed.
    Sync(Box<Sync<'static>>, Vec<Host>, usize),
    Referral(Referral),
    /// The DNS reply to one.
    Answer(Vec<u8>),
    /// Of a later release.
    Unknown,
}

/// A request, or a response if `is_response`, in as many messages as it takes.
pub fn encode(id: u16, is_response: bool, kind: u16, value: &[u8]) -> Vec<Vec<u8>> {
    let (leading, last) = value.split_at(value.len().saturating_sub(1) / PART_SIZE * PART_SIZE);
    let last =
        if is_response { dso::response(id, Rcode::NOERROR, &[(kind, last)]) } else { dso::request(id, kind, last) };
    leading.chunks(PART_SIZE).map(|part| dso::request(0, PART, part)).chain([last]).collect()
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the keys of its maps are text, and no field can fail")
}

/// Reads one connection's messages. It checks signatures, so it is not for under the hub's lock.
#[derive(Debug, Default)]
pub struct Decoder {
    parts: Vec<u8>,
    has_begun: bool,
}

impl Decoder {
    /// Whether reading a message may take long.
    pub fn is_laborious(&self, message: &[u8]) -> bool {
        self.has_begun && self.parts.len() + message.len() > 2048
    }

    /// `None` if the sender has broken the protocol.
    pub fn read(&mut self, message: &[u8], bounds: &config::Srp) -> Option<Message> {
        let header = Header::parse(message).filter(|it| it.flags.opcode() == Opcode::DSO && it.counts == [0; 4])?;
        let tlvs = dso::split_tlvs(message).ok()?;
        let Some(primary) = tlvs.first() else {
            return header.is_response().then_some(Message { header, body: Body::Empty });
        };
        // A stranger gets no further, and so can have nothing parsed or kept.
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        if is_first != (primary.kind == PROOF) || self.parts.len() > LARGEST_VALUE {
            return None;
        }
        self.parts.extend(primary.value());
        if primary.kind == PART {
            return Some(Message { header, body: Body::Empty });
        }
        let value = std::mem::take(&mut self.parts);
        let body = match primary.kind {
            PROOF => Body::Proof(value),
            SYNC => read_sync(&value, bounds)?,
            QUERY if header.is_response() => Body::Answer(value),
            QUERY => Body::Referral(serde_json::from_slice(&value).ok()?),
            _ => Body::Unknown,
        };
        Some(Message { header, body })
    }
}

fn read_sync(json: &[u8], bounds: &config::Srp) -> Option<Body> {
    let Sync { clock, hello, hubs, tombstones, hosts, offers, wants, digest } = serde_json::from_slice(json).ok()?;
    if !clock.is_sound() || !hubs.iter().all(|hub| hub.profile.is_sound()) {
        return None;
    }
    let count = hosts.len();
    let named = hosts.into_iter().filter(|host| host.link.as_deref().is_none_or(is_link_name));
    let checked: Vec<Host> = named.filter_map(|host| host.check(bounds)).collect();
    let sync = Sync { clock, hello, hubs, tombstones, hosts: Vec::new(), offers, wants, digest };
    let failed = count - checked.len();
    Some(Body::Sync(Box::new(sync), checked, failed))
}
