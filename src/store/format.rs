//! The lines of the journal. `docs/state.md` describes them.
//!
//! Released formats must open for ever: a change here needs a new [`VERSION`], a way to read the
//! old one, and a fixture. Format 2 only adds to format 1, so one reader serves both.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::config;
use crate::hub::Notes;
use crate::partners::KnownHub;
use crate::srp::{Host, PortableHost, Tombstone};
use crate::wire::Name;

pub const VERSION: u64 = 2;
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
    Tombstone(Tombstone),
    Hubs(Vec<KnownHub>),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line<'a> {
    Notes(Cow<'a, Notes>, Option<Cow<'a, Epoch>>),
    #[serde(borrow)]
    Host(PortableHost<'a>),
    Gone(Name),
    Tombstone(Cow<'a, Tombstone>),
    Hubs(Cow<'a, [KnownHub]>),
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
    seal(&host.map_or_else(|| Line::Gone(name.clone()), |host| Line::Host(PortableHost::new(host, Time::default()))))
}

pub fn tombstone_line(tombstone: &Tombstone) -> Vec<u8> {
    seal(&Line::Tombstone(Cow::Borrowed(tombstone)))
}

pub fn hubs_line(hubs: &[KnownHub]) -> Vec<u8> {
    seal(&Line::Hubs(Cow::Borrowed(hubs)))
}

fn seal(line: &Line) -> Vec<u8> {
    let json = serde_json::to_vec(line).expect("the keys of its maps are text, and no field can fail");
    [format!("{:08x} ", crc32fast::hash(&json)).as_bytes(), &json, b"\n"].concat()
}

pub fn read_entry(line: &[u8], bounds: &config::Srp) -> Option<Entry> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    if checksum != format!("{:08x} ", crc32fast::hash(json)).as_bytes() {
        return None;
    }
    Some(match serde_json::from_slice(json).ok()? {
        Line::Notes(notes, epoch) => Entry::Notes(notes.into_owned(), epoch.map(Cow::into_owned)),
        Line::Host(host) => Entry::Host(host.restore(bounds)?),
        Line::Gone(name) => Entry::Gone(name),
        Line::Tombstone(tombstone) => Entry::Tombstone(tombstone.into_owned()),
        Line::Hubs(hubs) => Entry::Hubs(hubs.into_owned()),
    })
}
