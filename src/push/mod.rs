//! DNS Push (RFC 8765) over DNS Stateful Operations (RFC 8490).
//!
//! A client keeps a TLS connection open and subscribes to questions. It gets the current answers,
//! then every change. A [`Session`] is the protocol on one connection. [`Topics`] knows what each
//! subscriber was last told, and sends the difference from what a fresh query would give, so a
//! subscriber cannot drift however the data came to change. In a list of instances, only those that may
//! have changed are looked up again.

mod session;
mod topics;

pub use session::{Action, Expiry, Request, Session};
pub use topics::{Changes, Topic, Topics};

/// Tells connections apart for as long as the hub runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnectionId(pub u64);
