//! The machine: its interfaces, its sockets, the state folder and the TLS identity.

pub mod address;
pub mod behind;
pub mod framed;
pub mod hostname;
pub mod interfaces;
pub mod listen;
pub mod memory;
pub mod multicast;
pub mod readiness;
pub mod signals;
pub mod state_dir;
pub mod timer;
pub mod tls;
pub mod udp;
pub mod uptime;
