//! The protocol cores joined into one machine, still without I/O.

pub mod measures;
pub mod status;
