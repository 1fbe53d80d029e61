//! The OPT record, which carries a sender's options and buffer size (RFC 6891 §6).

use super::{Class, Malformed, Rcode, Reader, Record, Type, Writer};

/// Update Lease (RFC 9664).
pub const LEASE: u16 = 2;
/// edns-tcp-keepalive (RFC 7828).
pub const TCP_KEEPALIVE: u16 = 11;
/// Further types to answer in one query (RFC 10029).
pub const MULTI_TYPE_QUERY: u16 = 20;
/// Which of those types the response answers.
pub const MULTI_TYPE_RESPONSE: u16 = 21;

/// The largest UDP payload that crosses any IPv6 link unfragmented.
pub const SAFE_PAYLOAD: u16 = 1232;
/// The size of an OPT record with no options.
pub const EMPTY_OPT: usize = 11;

const DNSSEC_OK: u32 = 0x8000;

/// Splits a run of (type, length, value) items: EDNS options and DSO TLVs have the same form.
pub fn split_options(data: &[u8]) -> Result<Vec<(u16, &[u8])>, Malformed> {
    let mut reader = Reader::at(data, 0);
    let mut options = Vec::new();
    while !reader.is_done() {
        let (code, length) = (reader.u16()?, reader.u16()?);
        options.push((code, reader.bytes(usize::from(length))?));
    }
    Ok(options)
}

/// Appends one such item.
pub fn push_option(data: &mut Vec<u8>, code: u16, value: &[u8]) {
    data.extend(code.to_be_bytes());
    data.extend((value.len() as u16).to_be_bytes());
    data.extend_from_slice(value);
}

/// The fixed fields of an OPT record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opt {
    pub payload: u16,
    pub version: u8,
    pub dnssec_ok: bool,
}

impl Default for Opt {
    fn default() -> Self {
        Self { payload: SAFE_PAYLOAD, version: 0, dnssec_ok: false }
    }
}

impl Opt {
    /// With its options, if the next record is an OPT at the root. Otherwise the reader stays where it is.
    pub(super) fn read<'a>(reader: &mut Reader<'a>) -> Option<(Self, &'a [u8])> {
        let mut ahead = reader.clone();
        if ahead.bytes(1).ok()? != [0] || Type(ahead.u16().ok()?) != Type::OPT {
            return None;
        }
        let (payload, ttl, length) = (ahead.u16().ok()?, ahead.u32().ok()?, ahead.u16().ok()?);
        let opt = Self { payload, version: (ttl >> 16) as u8, dnssec_ok: ttl & DNSSEC_OK != 0 };
        let options = ahead.bytes(length.into()).ok()?;
        *reader = ahead;
        Some((opt, options))
    }

    /// Appends the record whatever the writer's limit, so keep room for it.
    pub fn write(self, writer: &mut Writer, rcode: Rcode, options: &[u8]) {
        let flags = if self.dnssec_ok { DNSSEC_OK } else { 0 };
        let ttl = u32::from(rcode.0 >> 4) << 24 | u32::from(self.version) << 16 | flags;
        writer.trailer(Type::OPT, Class(self.payload), ttl, options);
    }
}

/// How long an update's records and its key are to be kept, in seconds (RFC 9664 §4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    pub records: u32,
    /// Absent in the four-byte form, where the key shares the records' lease.
    pub key: Option<u32>,
}

impl Lease {
    pub fn parse(value: &[u8]) -> Option<Self> {
        let mut reader = Reader::at(value, 0);
        let lease = Self { records: reader.u32().ok()?, key: reader.u32().ok() };
        matches!(value.len(), 4 | 8).then_some(lease)
    }

    /// The lease in an OPT record.
    pub fn find(opt: &Record) -> Option<Self> {
        Self::parse(split_options(&opt.data).ok()?.into_iter().find(|(code, _)| *code == LEASE)?.1)
    }

    pub fn for_key(self) -> u32 {
        self.key.unwrap_or(self.records)
    }

    pub fn to_option(self) -> Vec<u8> {
        let value: Vec<u8> = [Some(self.records), self.key].into_iter().flatten().flat_map(u32::to_be_bytes).collect();
        let mut option = Vec::new();
        push_option(&mut option, LEASE, &value);
        option
    }
}
