//! Devices as their owner knows them, and what has happened to them.
//!
//! DNS-SD has only services and hosts: a printer is four services, and a Matter lamp is a string of hex digits.
//! [`join`] makes devices of them. The [`History`] keeps the events of the registry and of the links' tables
//! of services. Nothing here decides whether a device is there, and nothing sends a packet.

mod history;
mod identity;
mod join;
mod link_events;
mod matter;
mod page_link;
mod status;

pub use history::{DeviceChange, Event, History};
pub use identity::{NameKind, given_name};
pub use join::{Member, join};
pub use status::{DeviceService, DeviceStatus, EventKind, MatterNode, ServiceStatus, State};
