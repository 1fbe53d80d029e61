//! The machine: its interfaces, its sockets, the state folder and the TLS identity.

pub mod files;
pub mod interfaces;
pub mod state_dir;
pub mod tls;
