//! Answering unicast questions from the registry and the links (RFC 8766).
//!
//! The hub has one zone for registered devices, one for each link, and `default.service.arpa` for
//! both together. They are all windows on data kept under `local.`: a question's zone is swapped for
//! `local.` on the way in, and back on the way out. Nothing here changes any state. What a search
//! would like asked on a link, it reports as [`Needs`].

mod aliases;
mod answer;
mod files;
mod find;
mod fixed;
mod listing;
mod names;
mod needs;
mod partners;
mod profile;
mod proxy;
mod registered;
mod reply_cache;
mod route;
mod search;
mod site;
mod sources;
mod special;
mod translate;

pub use aliases::Aliases;
pub use answer::answer;
pub use names::{ALIAS_ZONE, THREAD_ZONES};
pub use needs::{LinkQuestion, Needs};
pub use partners::PortableView;
pub use profile::{Profile, is_link_name};
pub use reply_cache::{CacheKey, ReplyCache, Version};
pub use route::{Route, is_foreign, route};
pub use search::{Data, Search};
pub use site::{Mesh, Ports, Requester, ServedLink, Site};
pub use sources::Endpoints;
pub use special::seeks_proof;
