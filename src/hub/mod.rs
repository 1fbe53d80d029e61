//! The protocol cores joined into one machine, still without I/O.
//!
//! Messages and the time go in through `handle_*`. What has to be done comes out of
//! [`Hub::poll_output`] and [`Hub::poll_transmit`], and [`Hub::next_deadline`] says when to call
//! [`Hub::handle_timeout`]. The daemon drives it with sockets and the tests with a simulated
//! network, so both run the same wiring. [`Hub::triage`] and [`Hub::observer`] need only shared access.
//!
//! Each module here is a part that keeps its state to itself and knows nothing of [`Hub`]. Only `wiring` sees them
//! all, and passes their events between them.

mod connections;
mod device_log;
mod links;
mod lookup;
pub mod metrics;
mod notice;
mod observer;
mod output;
mod own_name;
mod queries;
mod referrals;
mod registrar;
mod saved;
pub mod status;
mod subscriptions;
mod survey;
mod wiring;
mod writes;

pub use connections::Rejection;
pub use lookup::{Forward, Triage};
pub use notice::Notice;
pub use observer::{Snapshot, why};
pub use output::{Client, Datagram, Output};
pub use own_name::own_name;
pub use registrar::update_units;
pub use saved::{Commit, Notes, Saved};
#[cfg(test)]
pub use survey::DeviceQuestions;
pub use wiring::{Hub, Setup};
