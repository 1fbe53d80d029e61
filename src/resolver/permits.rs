//! The bound on queries in progress upstream, of which one source gets only a share.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::Map;

/// It takes this many sources to use up the limit.
const SHARES: usize = 4;

pub struct Permits(Mutex<Counts>);

struct Counts {
    limit: usize,
    total: usize,
    by_source: Map<IpAddr, usize>,
}

/// The right to forward one query, given back when it is dropped.
pub struct Permit {
    permits: Arc<Permits>,
    source: IpAddr,
}

impl Permits {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Counts { limit, total: 0, by_source: Map::default() })))
    }

    pub fn set_limit(&self, limit: usize) {
        self.0.lock().limit = limit;
    }

    pub fn take(self: &Arc<Self>, source: IpAddr) -> Option<Permit> {
        let mut counts = self.0.lock();
        let held = counts.by_source.get(&source).copied().unwrap_or(0);
        if counts.total >= counts.limit || held >= counts.limit.div_ceil(SHARES) {
            return None;
        }
        counts.total += 1;
        counts.by_source.insert(source, held + 1);
        Some(Permit { permits: self.clone(), source })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = self.permits.0.lock();
        counts.total -= 1;
        if let Some(held @ 2..) = counts.by_source.swap_remove(&self.source) {
            counts.by_source.insert(self.source, held - 1);
        }
    }
}
