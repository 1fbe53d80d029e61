//! Replies kept in wire form, for as long as building them again would give the same bytes.

use std::hash::BuildHasher;

use parking_lot::RwLock;

use super::site::{Asker, View};
use crate::base::{Map, Time};
use crate::wire::Transport;

/// The room is this, and enough for a reply about each registered host.
const BASE_BYTES: usize = 256 * 1024;
const BYTES_PER_HOST: usize = 448;
/// Counted for each reply beside its own bytes.
const OVERHEAD: usize = 112;
const ID: usize = 2;

/// Moves whenever an answer could. A renewal moves neither part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    /// Of the registry, the settings and the set of links.
    pub site: u64,
    /// Of the links' caches.
    pub caches: u64,
}

/// A query as the memo knows it.
#[derive(Clone, Copy, Debug)]
pub struct Occasion<'a> {
    pub message: &'a [u8],
    pub asker: &'a Asker,
    pub version: Version,
}

#[derive(Debug)]
struct Entry {
    asker: (View, Transport),
    /// The query and then the reply, each without its ID.
    bytes: Box<[u8]>,
    query_length: usize,
    /// If a link had a part in it: the caches' version, and when it lapses anyway.
    linked: Option<(u64, Time)>,
}

#[derive(Debug, Default)]
struct Entries {
    by_hash: Map<u64, Entry>,
    site_version: u64,
    bytes: usize,
}

impl Entries {
    fn key(&self, asker: &Asker, query: &[u8]) -> u64 {
        self.by_hash.hasher().hash_one((asker.view, asker.transport, query))
    }
}

#[derive(Debug, Default)]
pub struct Memo(RwLock<Entries>);

impl Memo {
    pub fn recall(&self, Occasion { message, asker, version }: Occasion, now: Time) -> Option<Vec<u8>> {
        let (id, query) = message.split_at_checked(ID)?;
        let entries = self.0.try_read().filter(|entries| entries.site_version == version.site)?;
        let entry = entries.by_hash.get(&entries.key(asker, query))?;
        let (asked, reply) = entry.bytes.split_at(entry.query_length);
        let is_current = entry.linked.is_none_or(|(caches, until)| caches == version.caches && now < until);
        (is_current && entry.asker == (asker.view, asker.transport) && asked == query).then(|| [id, reply].concat())
    }

    /// `valid_until` is there if a link had a part in the reply. No thread ever waits for another here.
    pub fn remember(
        &self,
        Occasion { message, asker, version }: Occasion,
        reply: &[u8],
        valid_until: Option<Time>,
        hosts: usize,
    ) {
        let (Some(query), Some(reply), Some(mut entries)) = (message.get(ID..), reply.get(ID..), self.0.try_write())
        else {
            return;
        };
        let size = |entry: &Entry| entry.bytes.len() + OVERHEAD;
        let entry = Entry {
            asker: (asker.view, asker.transport),
            bytes: [query, reply].concat().into(),
            query_length: query.len(),
            linked: valid_until.map(|until| (version.caches, until)),
        };
        if entries.site_version != version.site || entries.bytes + size(&entry) > BASE_BYTES + hosts * BYTES_PER_HOST {
            entries.by_hash.clear();
            (entries.site_version, entries.bytes) = (version.site, 0);
        }
        entries.bytes += size(&entry);
        let key = entries.key(asker, query);
        if let Some(replaced) = entries.by_hash.insert(key, entry) {
            entries.bytes -= size(&replaced);
        }
    }
}
