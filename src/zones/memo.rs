//! Replies kept in wire form, for as long as building them again would give the same bytes.
//!
//! A reply is kept only when its query comes a second time, so that queries in random case do not pay for it.

use std::hash::BuildHasher;

use parking_lot::Mutex;

use super::site::{Asker, View};
use crate::base::{SharedMap, Time, shared_map};
use crate::wire::{Header, Query, Transport};

/// The room is this, and enough for a reply about each registered host.
const BASE_BYTES: usize = 256 * 1024;
const BYTES_PER_HOST: usize = 448;
/// Bits for the queries that have come once. They are cleared when an eighth are set.
const SEEN_BITS: usize = 1 << 18;
/// Counted for each reply beside its own bytes.
const OVERHEAD: usize = 256;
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
    pub query: &'a Query,
    pub asker: &'a Asker,
    pub version: Version,
}

#[derive(Debug)]
struct Entry {
    asker: (View, Transport),
    /// With ID 0. What a query has beyond this, such as a cookie, plays no part in the reply.
    query: Query,
    /// Without its ID.
    reply: Box<[u8]>,
    site_version: u64,
    /// If a link had a part in it: the caches' version, and when it lapses anyway.
    linked: Option<(u64, Time)>,
}

/// What the entries add up to.
#[derive(Debug, Default)]
struct Contents {
    site_version: u64,
    bytes: usize,
    seen: Vec<u8>,
    seen_count: usize,
}

impl Contents {
    /// Notes a key, and says whether it or one with the same bit has come before.
    fn has_seen(&mut self, key: u64) -> bool {
        if self.seen.is_empty() || self.seen_count >= SEEN_BITS / 8 {
            (self.seen, self.seen_count) = (vec![0; SEEN_BITS / 8], 0);
        }
        let bit = key as usize % SEEN_BITS;
        let (byte, mask) = (&mut self.seen[bit / 8], 1 << (bit % 8));
        let has_come = *byte & mask != 0;
        *byte |= mask;
        self.seen_count += usize::from(!has_come);
        has_come
    }
}

#[derive(Debug)]
pub struct Memo {
    by_hash: SharedMap<u64, Entry>,
    /// Held by whoever writes.
    contents: Mutex<Contents>,
}

impl Default for Memo {
    fn default() -> Self {
        Self { by_hash: shared_map(), contents: Mutex::default() }
    }
}

impl Memo {
    fn key(&self, asker: &Asker, query: &Query) -> u64 {
        let form = (query.header.flags.0, query.reply_limit(asker.transport));
        self.by_hash.hasher().hash_one((asker.view, asker.transport, query.name.as_wire(), query.rtype, form))
    }

    pub fn recall(&self, Occasion { query, asker, version }: Occasion, now: Time) -> Option<Vec<u8>> {
        let entry = self.by_hash.try_get(&self.key(asker, query)).try_unwrap()?;
        let is_current = entry.site_version == version.site
            && entry.linked.is_none_or(|(caches, until)| caches == version.caches && now < until);
        // The reply repeats the name in the asker's own case.
        let is_same = entry.query == without_id(query) && entry.query.name.as_wire() == query.name.as_wire();
        (is_current && is_same && entry.asker == (asker.view, asker.transport))
            .then(|| [&query.header.id.to_be_bytes()[..], &*entry.reply].concat())
    }

    /// `valid_until` is there if a link had a part in the reply. While another thread writes, it is let go.
    pub fn remember(&self, occasion: Occasion, reply: &[u8], valid_until: Option<Time>, hosts: usize) {
        let Occasion { query, asker, version } = occasion;
        let key = self.key(asker, query);
        let Some(mut contents) = self.contents.try_lock() else { return };
        if !contents.has_seen(key) {
            return;
        }
        let size = |entry: &Entry| entry.reply.len() + OVERHEAD;
        let entry = Entry {
            asker: (asker.view, asker.transport),
            query: without_id(query),
            reply: reply[ID..].into(),
            site_version: version.site,
            linked: valid_until.map(|until| (version.caches, until)),
        };
        if contents.site_version != version.site || contents.bytes + size(&entry) > BASE_BYTES + hosts * BYTES_PER_HOST
        {
            self.by_hash.clear();
            (contents.site_version, contents.bytes) = (version.site, 0);
        }
        contents.bytes += size(&entry);
        if let Some(replaced) = self.by_hash.insert(key, entry) {
            contents.bytes -= size(&replaced);
        }
    }
}

fn without_id(query: &Query) -> Query {
    Query { header: Header { id: 0, ..query.header }, ..query.clone() }
}
