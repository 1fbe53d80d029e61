//! The other side of the hub's protocols: SRP, DNS and DNS Push clients.

pub mod browse;
pub mod catalog;
mod dns;
pub mod key;
mod locate;
mod multicast;
mod probe;
mod push;
pub mod register;
pub mod server;
mod stream;
pub mod tls;
pub mod update;
pub mod watch;
mod zones;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

#[cfg(any(test, fuzzing))]
pub use push::read_changes;

use crate::wire::{Name, Rcode, Type};

/// Why a server gave no use.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("found no hub on this machine, among its resolvers or by mDNS; name one with --server")]
    NoHub,
    #[error("cannot find the address of {0}: {1}")]
    UnknownHost(String, io::Error),
    #[error("no reply from {0}: {1}")]
    Unreachable(SocketAddr, io::Error),
    #[error("{server} answered {rcode} for {name} {rtype}")]
    Failed { server: SocketAddr, name: Name, rtype: Type, rcode: Rcode },
    #[error("{0} lists no zones; if it is not a hub, name a zone with --zone")]
    NoZones(SocketAddr),
    #[error("{server} has no zone or link {zone}; its zones are: {choices}")]
    UnknownZone { server: SocketAddr, zone: Name, choices: String },
    #[error("{server} has no SRV record for {name}, so it does not offer that")]
    NotOffered { server: SocketAddr, name: Name },
    #[error("{0} is too large for one answer, so some of it is missing; --watch shows all")]
    Incomplete(Name),
    #[error("there are too many services to watch; name a type or a zone")]
    TooManyServices,
    #[error("{server} has another certificate than the pinned one: its fingerprint is {found}")]
    WrongCertificate { server: SocketAddr, found: String },
}

/// Pauses between attempts, doubling from a second.
#[derive(Debug, Default)]
struct Backoff(Duration);

impl Backoff {
    const LONGEST: Duration = Duration::from_secs(30);

    fn next_delay(&mut self) -> Duration {
        self.0 = (self.0 * 2).clamp(Duration::from_secs(1), Self::LONGEST);
        self.0
    }
}
