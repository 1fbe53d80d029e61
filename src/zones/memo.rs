//! Browse replies kept in wire form. Any other reply is as quick to build as to look up.

use std::hash::BuildHasher;

use super::site::{Asker, View};
use crate::base::{Map, Time};
use crate::wire::Transport;

const MAX_BYTES: usize = 512 * 1024;
/// Counted for each reply beside its own bytes.
const OVERHEAD: usize = 128;

/// Moves whenever an answer could. A renewal moves neither part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    /// Of the registry, the settings and the set of links.
    pub site: u64,
    /// Of the links' caches.
    pub caches: u64,
}

#[derive(Debug)]
struct Entry {
    asker: (View, Transport),
    /// Without its ID.
    query: Box<[u8]>,
    reply: Box<[u8]>,
    version: Version,
    /// `None` if no link had a part in it.
    valid_until: Option<Time>,
}

/// One thread's replies.
#[derive(Debug, Default)]
pub struct Memo {
    entries: Map<u64, Entry>,
    bytes: usize,
}

impl Memo {
    fn key(&self, asker: &Asker, query: &[u8]) -> u64 {
        self.entries.hasher().hash_one((asker.view, asker.transport, query))
    }

    pub fn recall(&self, message: &[u8], asker: &Asker, version: Version, now: Time) -> Option<Vec<u8>> {
        let (id, query) = message.split_at_checked(2)?;
        let entry = self.entries.get(&self.key(asker, query))?;
        let is_current = entry.version.site == version.site
            && entry.valid_until.is_none_or(|until| now < until && entry.version.caches == version.caches);
        (is_current && entry.asker == (asker.view, asker.transport) && *entry.query == *query)
            .then(|| [id, &entry.reply[2..]].concat())
    }

    pub fn remember(
        &mut self,
        message: &[u8],
        asker: &Asker,
        reply: &[u8],
        version: Version,
        valid_until: Option<Time>,
    ) {
        let Some(query) = message.get(2..) else { return };
        let size = |entry: &Entry| entry.query.len() + entry.reply.len() + OVERHEAD;
        let entry = Entry {
            asker: (asker.view, asker.transport),
            query: query.into(),
            reply: reply.into(),
            version,
            valid_until,
        };
        if self.bytes + size(&entry) > MAX_BYTES {
            self.entries.clear();
            self.bytes = 0;
        }
        self.bytes += size(&entry);
        if let Some(replaced) = self.entries.insert(self.key(asker, query), entry) {
            self.bytes -= size(&replaced);
        }
    }
}
