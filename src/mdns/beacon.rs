//! An EDNS option by which partners know each other's packets, and where to connect.
//!
//! It proves nothing. A forged one costs a failed connection, and has its sender's records for our devices ignored.

use crate::wire::{Reader, edns};

/// From the range for local use (RFC 6891 §9).
pub const OPTION: u16 = 65210;
pub const OPTION_SIZE: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beacon {
    /// The same for all hubs with one secret.
    pub group: u32,
    /// New at each start.
    pub hub: u32,
    pub tls_port: u16,
}

impl Beacon {
    pub(super) fn read(value: &[u8]) -> Option<Self> {
        let mut reader = Reader::at(value, 0);
        Some(Self { group: reader.u32().ok()?, hub: reader.u32().ok()?, tls_port: reader.u16().ok()? })
    }

    pub(super) fn write(self, options: &mut Vec<u8>) {
        let fields: [&[u8]; 3] = [&self.group.to_be_bytes(), &self.hub.to_be_bytes(), &self.tls_port.to_be_bytes()];
        edns::push_option(options, OPTION, &fields.concat());
    }
}
