//! The Service Registration Protocol (RFC 9665).
//!
//! A device sends one signed DNS update that describes its host and some of its services. The first
//! key to ask for a name gets it. Records last for a lease, and the name stays with the key for a
//! longer one, so that a device that was unplugged finds it still its own.
//!
//! Names are kept under `local.`, whichever of our zones the update named.

mod clock;
mod holders;
mod host;
mod merge;
mod portable;
mod reason;
mod refusal;
mod registry;
mod revision;
mod tombstones;
mod update;

pub use clock::WallClock;
pub use holders::Holders;
pub use host::{Grant, Host, Live, NameLease, Origin, Signed};
pub use portable::PortableHost;
pub use reason::Reason;
pub use refusal::{Refusal, Refusals};
pub use registry::{Change, Registry};
pub use revision::{Correction, Revision};
pub use tombstones::{Tombstone, TombstoneKey, Tombstones};
pub use update::{Checked, Update};
