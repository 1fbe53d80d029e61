//! Unicast service discovery for a home network: an SRP registrar, an mDNS advertising proxy, a
//! Discovery Proxy, a DNS Push server and a forwarding resolver in one daemon.

// A module imports only from those above it, which tests/modules.rs checks.
mod base;

mod wire;

mod zone_file;

mod config;

mod visibility;

mod mdns;

mod srp;

mod advertise;

mod zones;

mod push;

mod partners;

mod transfer;

mod devices;

mod share;

mod hub;

mod store;

mod net;

mod resolver;

mod thread;

mod client;

mod daemon;

mod admin;

mod cli;

#[cfg(test)]
mod simulation;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;

pub use cli::main;
