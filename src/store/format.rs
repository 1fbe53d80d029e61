//! The lines of the journal. `docs/state.md` describes them.
//!
//! Released formats must open for ever: a change here needs a new [`VERSION`], a way to read the
//! old one, and a fixture. A host is stored as the signed updates that its records came from, and
//! its records are read out of those again.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::config;
use crate::hub::Notes;
use crate::srp::{Grant, Holding, Host, Live, Origin, Signed, Update};
use crate::wire::Name;

pub const VERSION: u64 = 1;
const TITLE: &str = "dnssd-hub registry, format ";

/// Ties the hub's timeline to the machine's uptime, which cannot jump, for as long as it stays up.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Epoch {
    pub boot_id: String,
    /// The hub's time when the machine started.
    pub booted: Time,
}

#[derive(Debug)]
pub enum Entry {
    Notes(Notes, Option<Epoch>),
    Host(Host),
    Gone(Name),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line<'a> {
    Notes(Cow<'a, Notes>, Option<Cow<'a, Epoch>>),
    #[serde(borrow)]
    Host(StoredHost<'a>),
    Gone(Name),
}

#[derive(Serialize, Deserialize)]
struct StoredHost<'a> {
    source: IpAddr,
    link: Option<Arc<str>>,
    /// The host's own name first.
    names: Vec<StoredName>,
    /// The last one first.
    #[serde(borrow)]
    updates: Vec<StoredUpdate<'a>>,
}

#[derive(Serialize, Deserialize)]
struct StoredName {
    name: Name,
    held_until: Time,
    /// Which update has its records, unless it is merely held.
    update: Option<usize>,
}

#[derive(Serialize, Deserialize)]
struct StoredUpdate<'a> {
    received: Time,
    lease: u32,
    key_lease: u32,
    #[serde(borrow)]
    message: Cow<'a, str>,
}

pub fn version_line() -> Vec<u8> {
    format!("{TITLE}{VERSION}\n").into_bytes()
}

pub fn read_version(line: &[u8]) -> Option<u64> {
    str::from_utf8(line.strip_prefix(TITLE.as_bytes())?.strip_suffix(b"\n")?).ok()?.parse().ok()
}

pub fn notes_line(notes: &Notes, epoch: Option<&Epoch>) -> Vec<u8> {
    seal(&Line::Notes(Cow::Borrowed(notes), epoch.map(Cow::Borrowed)))
}

pub fn host_line(name: &Name, host: Option<&Host>) -> Vec<u8> {
    let Some(host) = host else { return seal(&Line::Gone(name.clone())) };
    let updates = host.updates();
    let stored_name = |holding: &Holding| StoredName {
        name: holding.name.clone(),
        held_until: holding.held_until,
        update: holding
            .live
            .as_ref()
            .and_then(|live| updates.iter().position(|update| Arc::ptr_eq(update, &live.update))),
    };
    let stored_update = |update: &&Arc<Signed>| StoredUpdate {
        received: update.received,
        lease: update.grant.records,
        key_lease: update.grant.key,
        message: BASE64.encode(&update.message).into(),
    };
    seal(&Line::Host(StoredHost {
        source: host.origin.source,
        link: host.origin.link.clone(),
        names: host.holdings().map(stored_name).collect(),
        updates: updates.iter().map(stored_update).collect(),
    }))
}

fn seal(line: &Line) -> Vec<u8> {
    let json = serde_json::to_vec(line).expect("a line has no map and no fallible field");
    [format!("{:08x} ", crc32fast::hash(&json)).as_bytes(), &json, b"\n"].concat()
}

pub fn read_entry(line: &[u8], bounds: &config::Srp) -> Option<Entry> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    if checksum != format!("{:08x} ", crc32fast::hash(json)).as_bytes() {
        return None;
    }
    Some(match serde_json::from_slice(json).ok()? {
        Line::Notes(notes, epoch) => Entry::Notes(notes.into_owned(), epoch.map(Cow::into_owned)),
        Line::Host(host) => Entry::Host(restore(host, bounds)?),
        Line::Gone(name) => Entry::Gone(name),
    })
}

fn restore(stored: StoredHost, bounds: &config::Srp) -> Option<Host> {
    let read = |stored: &StoredUpdate| {
        let message: Box<[u8]> = BASE64.decode(stored.message.as_bytes()).ok()?.into();
        let grant = Grant { records: stored.lease, key: stored.key_lease };
        Some((Update::from_stored(&message)?, Arc::new(Signed { message, received: stored.received, grant })))
    };
    let updates = stored.updates.iter().map(read).collect::<Option<Vec<_>>>()?;
    let holding = |StoredName { name, held_until, update }| {
        let Some(at) = update else { return Some(Holding { name, held_until, live: None }) };
        let (update, signed) = updates.get(at)?;
        let description = update.descriptions().find(|description| description.name == name)?;
        Some(Holding { name: description.name.clone(), held_until, live: Some(Live::new(description, signed, bounds)) })
    };
    let mut holdings = stored.names.into_iter().map(holding);
    let (last, signed) = updates.first()?;
    let own = holdings.next()?.filter(|own| own.name == last.host.name)?;
    let mut services = holdings.collect::<Option<Vec<_>>>()?;
    services.shrink_to_fit();
    Some(Host {
        own,
        services,
        key: last.key.data.clone(),
        origin: Origin { source: stored.source, link: stored.link },
        last_update: signed.clone(),
        validity: last.validity,
        overdraft: 0,
    })
}
