//! Devices as their owner knows them, and what has happened to them.
//!
//! DNS-SD has only services and hosts: a printer is four services, and a Matter lamp is a string of hex digits.
//! [`join`] makes devices of them. The [`Inventory`] remembers what the links' caches have let go, and the
//! [`History`] keeps the changes. Both only listen: nothing here sends a packet.

mod history;
mod identity;
mod inventory;
mod join;
mod matter;
mod page_link;
mod status;

pub use history::{DeviceChange, Event, History};
pub use inventory::{Inventory, Presence, Remembered, Watch};
pub use join::{Member, join};
pub use status::{DeviceService, DeviceStatus, EventKind, MatterNode, ServiceStatus, State};
