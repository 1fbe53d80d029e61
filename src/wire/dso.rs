//! DNS Stateful Operations messages (RFC 8490 §5.4), with the TLVs of DNS Push (RFC 8765 §6).
//!
//! A DSO message is a header with no records, then TLVs. The first TLV says what it is for. ID 0
//! marks a message that gets no response.

use std::ops::Range;

use super::edns;
use super::{Dialect, Flags, Header, Malformed, Opcode, Placement, Rcode, Reader, Record, Unwritten, Writer};

pub const KEEPALIVE: u16 = 1;
pub const RETRY_DELAY: u16 = 2;
pub const PADDING: u16 = 3;
pub const SUBSCRIBE: u16 = 0x40;
pub const PUSH: u16 = 0x41;
pub const UNSUBSCRIBE: u16 = 0x42;
pub const RECONFIRM: u16 = 0x43;

/// In a PUSH, the TTL that removes one record.
pub const REMOVE_RECORD: u32 = 0xffff_ffff;
pub const REMOVE_SET: u32 = super::reader::REMOVE_SET;

const MAX_PUSH: usize = 16382;
const TLV_HEADER: usize = 4;

#[derive(Clone, Debug)]
pub struct Tlv<'a> {
    pub kind: u16,
    message: &'a [u8],
    range: Range<usize>,
}

impl<'a> Tlv<'a> {
    pub fn value(&self) -> &'a [u8] {
        &self.message[self.range.clone()]
    }

    /// A reader of the value, whose names may point anywhere earlier in the message.
    pub fn reader(&self) -> Reader<'a> {
        Reader::at(&self.message[..self.range.end], self.range.start)
    }
}

/// The TLVs of a DSO message, the primary one first.
pub fn split_tlvs(message: &[u8]) -> Result<Vec<Tlv<'_>>, Malformed> {
    let mut end = Header::LENGTH;
    let locate = |(kind, value): (u16, &[u8])| {
        let start = end + TLV_HEADER;
        end = start + value.len();
        Tlv { kind, message, range: start..end }
    };
    let body = message.get(Header::LENGTH..).ok_or(Malformed::Short)?;
    Ok(edns::split_options(body)?.into_iter().map(locate).collect())
}

fn build(id: u16, flags: Flags, tlvs: &[(u16, &[u8])]) -> Vec<u8> {
    let mut message = Header { id, flags: flags | Opcode::DSO, counts: [0; 4] }.to_bytes().to_vec();
    for (kind, value) in tlvs {
        edns::push_option(&mut message, *kind, value);
    }
    message
}

/// A request, or with ID 0 a unidirectional message.
pub fn request(id: u16, kind: u16, value: &[u8]) -> Vec<u8> {
    build(id, Flags::NONE, &[(kind, value)])
}

pub fn response(id: u16, rcode: Rcode, tlvs: &[(u16, &[u8])]) -> Vec<u8> {
    build(id, Flags::RESPONSE | rcode, tlvs)
}

/// The message with which a server asks its client to leave, and when to come back.
pub fn retry_delay(reason: Rcode, millis: u32) -> Vec<u8> {
    build(0, reason.into(), &[(RETRY_DELAY, &millis.to_be_bytes())])
}

/// The value of a Keepalive TLV.
pub fn keepalive(inactivity_millis: u32, interval_millis: u32) -> Vec<u8> {
    [inactivity_millis.to_be_bytes(), interval_millis.to_be_bytes()].concat()
}

/// Packs changes into as few PUSH messages as hold them.
#[derive(Debug, Default)]
pub struct PushWriter {
    open: Option<Writer>,
    done: Vec<Vec<u8>>,
}

impl PushWriter {
    /// Adds a change. One that fits no message is left out.
    pub fn add(&mut self, record: &Record, placement: Placement) {
        if let Some(writer) = &mut self.open
            && writer.place_uncounted(record, placement) != Err(Unwritten::Full)
        {
            return;
        }
        let mut writer = Writer::new(0, Opcode::DSO.into(), MAX_PUSH, Dialect::Multicast);
        writer.raw(&PUSH.to_be_bytes());
        writer.raw(&[0, 0]);
        if writer.place_uncounted(record, placement).is_ok() {
            self.close();
            self.open = Some(writer);
        }
    }

    pub fn finish(mut self) -> Vec<Vec<u8>> {
        self.close();
        self.done
    }

    fn close(&mut self) {
        if let Some(mut message) = self.open.take().map(Writer::finish) {
            let start = Header::LENGTH + TLV_HEADER;
            let length = (message.len() - start) as u16;
            message[start - 2..start].copy_from_slice(&length.to_be_bytes());
            self.done.push(message);
        }
    }
}
