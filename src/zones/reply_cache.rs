//! Replies kept in wire form, for as long as building them again would give the same bytes.

use std::hash::BuildHasher;

use parking_lot::Mutex;

use super::site::Requester;
use crate::base::{SharedMap, Time, shared_map};
use crate::visibility::View;
use crate::wire::{Query, Transport};

/// The room is this, and enough for a reply about each registered host.
const BASE_BYTES: usize = 256 * 1024;
const BYTES_PER_HOST: usize = 448;
/// Counted for each reply beside its own bytes.
const OVERHEAD: usize = 256;

/// Moves whenever an answer could. A renewal moves neither part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    /// Of the registry, the settings and the set of links.
    pub site: u64,
    /// Of the links' caches.
    pub caches: u64,
}

/// All that a reply depends on.
#[derive(Clone, Copy, Debug)]
pub struct CacheKey<'a> {
    pub query: &'a Query,
    pub requester: &'a Requester,
    pub version: Version,
}

#[derive(Debug)]
struct Entry {
    requester: (View, Transport),
    query: Query,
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
}

#[derive(Debug)]
pub struct ReplyCache {
    by_hash: SharedMap<u64, Entry>,
    /// Held by whoever writes.
    contents: Mutex<Contents>,
}

impl Default for ReplyCache {
    fn default() -> Self {
        Self { by_hash: shared_map(), contents: Mutex::default() }
    }
}

impl ReplyCache {
    fn key(&self, requester: &Requester, query: &Query) -> u64 {
        let form =
            (query.rtype.0, query.header.flags.0, query.reply_limit(requester.transport) as u16, query.opt.is_some());
        self.by_hash.hasher().hash_one((requester.view, requester.transport, &query.name, form))
    }

    pub fn recall(&self, CacheKey { query, requester, version }: CacheKey, now: Time) -> Option<Vec<u8>> {
        let entry = self.by_hash.try_get(&self.key(requester, query)).try_unwrap()?;
        let is_current = entry.site_version == version.site
            && entry.linked.is_none_or(|(caches, until)| caches == version.caches && now < until);
        (is_current && entry.requester == (requester.view, requester.transport) && query.asks_the_same(&entry.query))
            .then(|| query.adopt_reply(&entry.reply))
    }

    /// `valid_until` is there if a link had a part in the reply. While another thread writes, it is let go.
    pub fn remember(&self, cache_key: CacheKey, reply: &[u8], valid_until: Option<Time>, hosts: usize) {
        let CacheKey { query, requester, version } = cache_key;
        let Some(mut contents) = self.contents.try_lock() else { return };
        let size = |entry: &Entry| entry.reply.len() + OVERHEAD;
        let entry = Entry {
            requester: (requester.view, requester.transport),
            query: query.clone(),
            reply: reply.into(),
            site_version: version.site,
            linked: valid_until.map(|until| (version.caches, until)),
        };
        if contents.site_version != version.site || contents.bytes + size(&entry) > BASE_BYTES + hosts * BYTES_PER_HOST
        {
            self.by_hash.clear();
            (contents.site_version, contents.bytes) = (version.site, 0);
        }
        contents.bytes += size(&entry);
        if let Some(replaced) = self.by_hash.insert(self.key(requester, query), entry) {
            contents.bytes -= size(&replaced);
        }
    }
}
