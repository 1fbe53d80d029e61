//! Plain values that every layer shares: time, tables, timers and interfaces.

mod address;
mod budget;
mod interface;
mod limit;
mod recent;
mod time;
mod timers;
mod usage;
mod words;

pub use address::Reach;
pub use budget::Budget;
pub use interface::{Interface, LinkId, LinkKind, Unserved};
pub use limit::Limit;
pub use recent::Recent;
pub use time::{EARLIEST_DATE, Time};
pub use timers::Timers;
pub use usage::Usage;
pub use words::{shell_word, span};

/// A hash map whose order depends only on what was done to it, so a seeded simulation repeats.
pub type Map<K, V> = indexmap::IndexMap<K, V, foldhash::fast::RandomState>;

/// The set that goes with [`Map`].
pub type Set<K> = indexmap::IndexSet<K, foldhash::fast::RandomState>;

/// A hash map that threads share outside the hub's lock. It has no order.
pub type SharedMap<K, V> = dashmap::DashMap<K, V, foldhash::fast::RandomState>;

pub fn shared_map<K: Eq + std::hash::Hash, V>() -> SharedMap<K, V> {
    // Enough for the threads that read sockets. The default grows with the cores, and each costs memory.
    const SHARDS: usize = 16;
    SharedMap::with_hasher_and_shard_amount(<_>::default(), SHARDS)
}
