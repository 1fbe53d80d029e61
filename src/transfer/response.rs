//! A response to a secondary, made message by message as its connection takes them.

use std::fmt;
use std::iter::Peekable;
use std::net::IpAddr;

use super::tsig::Signer;
use crate::wire::{Flags, Name, Placement, Query, Rcode, Record, Section, Unwritten};

/// Names can be compressed against only so much of a message. One record may take it further.
const MESSAGE_SIZE: usize = 16 << 10;

pub struct Response {
    query: Query,
    apex: Name,
    rcode: Rcode,
    records: Peekable<Box<dyn Iterator<Item = Record> + Send + Sync>>,
    signer: Option<Signer>,
    has_begun: bool,
    /// The secondary, and the serial that it has once it has read all this.
    pub brings: Option<(IpAddr, u32)>,
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response").field("query", &self.query).finish_non_exhaustive()
    }
}

impl Response {
    pub(super) fn new(
        query: Query,
        signer: Option<Signer>,
        records: impl Iterator<Item = Record> + Send + Sync + 'static,
    ) -> Self {
        let records: Box<dyn Iterator<Item = Record> + Send + Sync> = Box::new(records);
        let (apex, rcode) = (query.name.clone(), Rcode::NOERROR);
        Self { query, apex, rcode, records: records.peekable(), signer, has_begun: false, brings: None }
    }

    pub(super) fn error(query: Query, signer: Option<Signer>, rcode: Rcode) -> Self {
        Self { rcode, ..Self::new(query, signer, std::iter::empty()) }
    }

    pub fn is_done(&mut self) -> bool {
        self.has_begun && self.records.peek().is_none()
    }

    /// `wall` is in seconds since 1970.
    pub fn next_message(&mut self, wall: i64) -> Option<Vec<u8>> {
        if self.is_done() {
            return None;
        }
        self.has_begun = true;
        let flags = if self.rcode == Rcode::NOERROR { Flags::AUTHORITATIVE } else { Flags::NONE };
        let mut writer = self.query.start_reply(flags, 2 * MESSAGE_SIZE);
        while let Some(record) = self.records.peek().filter(|_| writer.length() < MESSAGE_SIZE) {
            let zone = Some(&self.apex);
            let placement = Placement { owner_zone: zone, data_zone: zone, ..Placement::unchanged(record) };
            if writer.place(Section::Answer, record, placement) == Err(Unwritten::Full) && writer.record_count() > 0 {
                break;
            }
            self.records.next();
        }
        let mut message = self.query.finish_reply(writer, self.rcode, &[]);
        if let Some(signer) = &mut self.signer {
            signer.sign(&mut message, wall.try_into().unwrap_or(0))?;
        }
        Some(message)
    }
}
