//! How much of something each source has, so that none can take it all.

use std::net::IpAddr;

use super::Map;

#[derive(Clone, Debug, Default)]
pub struct Usage {
    by_source: Map<IpAddr, usize>,
    total: usize,
}

impl Usage {
    pub fn of(&self, source: IpAddr) -> usize {
        self.by_source.get(&source).copied().unwrap_or(0)
    }

    pub fn total(&self) -> usize {
        self.total
    }

    /// Whether all are below `limit` together, and this source below `share`.
    pub fn has_room(&self, source: IpAddr, limit: usize, share: usize) -> bool {
        self.total < limit && self.of(source) < share
    }

    pub fn add(&mut self, source: IpAddr, amount: usize) {
        *self.by_source.entry(source).or_default() += amount;
        self.total += amount;
    }

    pub fn remove(&mut self, source: IpAddr, amount: usize) {
        let Some(share) = self.by_source.get_mut(&source) else { return };
        let amount = amount.min(*share);
        *share -= amount;
        self.total -= amount;
        if *share == 0 {
            self.by_source.swap_remove(&source);
        }
    }
}
