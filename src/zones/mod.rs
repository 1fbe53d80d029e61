//! Answering unicast questions from the registry and the links (RFC 8766).
//!
//! The hub has one zone for registered devices, one for each link, and `default.service.arpa` for
//! both together. They are all windows on data kept under `local.`: a question's zone is swapped for
//! `local.` on the way in, and back on the way out. Nothing here changes any state. What a search
//! would like asked on a link, it reports as [`Needs`].

mod aliases;
mod answer;
mod files;
mod fixed;
mod listing;
mod memo;
mod partners;
mod proxy;
mod route;
mod search;
mod site;
mod sources;
mod special;
mod translate;

pub use aliases::Aliases;
pub use answer::answer;
pub use memo::{Memo, Occasion, Version};
pub use partners::{Profile, Whereabouts, is_link_name};
pub use proxy::{LinkQuestion, Needs};
pub use route::{Route, is_foreign, route};
pub use search::{Data, Search};
pub use site::{ALIAS_ZONE, Asker, Mesh, Ports, ServedLink, Site, THREAD_ZONES, View};
pub use sources::Caller;
pub use special::seeks_proof;
