//! The numbers behind `/metrics`. No label comes from the network, so the series are bounded.

use crate::base::Limit;
use crate::wire::Rcode;

#[derive(Clone, Debug, Default)]
pub struct Metrics {
    pub totals: Totals,
    pub levels: Levels,
}

/// Counted since the start.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    /// Queries about our own zones.
    pub queries_local: u64,
    /// Queries for other names that needed no upstream.
    pub queries_cached: u64,
    pub queries_forwarded: u64,
    /// Messages from sources that we do not serve.
    pub denied: u64,
    pub updates: Vec<(Rcode, u64)>,
    pub limits_reached: Vec<(Limit, u64)>,
    pub mdns_packets_received: u64,
    pub mdns_packets_sent: u64,
    pub store_writes: u64,
    pub store_failures: u64,
}

/// As they are now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Levels {
    pub links: usize,
    /// Hosts with a running lease.
    pub hosts: usize,
    pub services: usize,
    pub cached_records: usize,
    pub connections: usize,
    pub push_sessions: usize,
    pub subscriptions: usize,
    pub partners_here: usize,
    pub partners_away: usize,
    pub shared_services: usize,
    pub withheld_services: usize,
}
