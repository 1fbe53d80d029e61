//! The real binary, on real sockets, in network namespaces.

#[path = "../support/mod.rs"]
mod support;

mod browse;
mod harness;
mod register;
mod updates;
