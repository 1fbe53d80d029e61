//! The other side of the hub's protocols: SRP, DNS and DNS Push clients.

pub mod update;
