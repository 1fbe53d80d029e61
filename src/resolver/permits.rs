//! The bound on queries that wait for one list of servers, of which one source gets only a share.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::Usage;

/// It takes this many sources to use up the limit.
const SHARES: usize = 4;

pub struct Permits(Mutex<Counts>);

struct Counts {
    limit: usize,
    held: Usage,
}

/// The right to forward one query, given back when it is dropped.
pub struct Permit {
    permits: Arc<Permits>,
    source: IpAddr,
}

impl Permits {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Counts { limit, held: Usage::default() })))
    }

    pub fn set_limit(&self, limit: usize) {
        self.0.lock().limit = limit;
    }

    pub fn take(self: &Arc<Self>, source: IpAddr) -> Option<Permit> {
        let mut counts = self.0.lock();
        if !counts.held.has_room(source, counts.limit, counts.limit.div_ceil(SHARES)) {
            return None;
        }
        counts.held.add(source, 1);
        Some(Permit { permits: self.clone(), source })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.permits.0.lock().held.remove(self.source, 1);
    }
}
