//! An upstream's answer, kept as the bytes that it came in.
//!
//! No record moves, so compression pointers hold even in types that we do not know. A reply is a
//! copy with the asker's ID, spelling and OPT record, and with the TTLs counted down.

use super::request::{AUTHENTIC_DATA, Lookup, RawRecord};
use crate::wire::edns::{self, EMPTY_OPT, SAFE_PAYLOAD};
use crate::wire::{Flags, Header, Malformed, Query, Rcode, Reader, Section, Transport, Type};

const MAX_TTL: u32 = 24 * 3600;
const MAX_NEGATIVE_TTL: u32 = 3600;

/// Extended DNS Error (RFC 8914), which tells the asker why a name is blocked or bogus.
const EXTENDED_ERROR: u16 = 15;
/// What fits in 512 bytes beside any question.
const MAX_OPTION_BYTES: usize = 200;

#[derive(Clone, Debug)]
pub struct Answer {
    /// With the flags that do not depend on the asker, and counts that leave out the OPT record.
    header: Header,
    /// The message up to its OPT record.
    bytes: Box<[u8]>,
    records_at: usize,
    additionals_at: usize,
    /// Where each record's TTL is, in order.
    ttls: Box<[u16]>,
    options: Box<[u8]>,
    /// For how many seconds it may be kept.
    pub lifetime: u32,
}

impl Answer {
    pub fn parse(reply: &[u8], lookup: &Lookup) -> Result<Self, Malformed> {
        let (received, mut reader) = Reader::open(reply)?;
        let name = lookup.name.as_wire();
        if received.counts[0] != 1 || !reader.bytes(name.len())?.eq_ignore_ascii_case(name) {
            return Err(Malformed::Name);
        }
        reader.bytes(4)?;
        let records_at = reader.position();
        let mut header = Header { id: 0, flags: shared_flags(received.flags, lookup), counts: [1, 0, 0, 0] };
        let (mut bytes, mut ttls, mut options) = (reply.to_vec(), Vec::new(), Vec::new());
        let (mut end, mut additionals_at) = (records_at, records_at);
        let (mut lifetime, mut has_data, mut has_soa) = (MAX_TTL, false, false);

        let sections = [Section::Answer, Section::Authority, Section::Additional];
        for section in sections.into_iter().flat_map(|s| std::iter::repeat_n(s, received.counts[s as usize].into())) {
            let record = match RawRecord::read(&mut reader) {
                Err(_) if received.flags.has(Flags::TRUNCATED) => break,
                record => record?,
            };
            if record.rtype == Type::OPT {
                // An extended rcode is about the exchange between the upstream and us.
                if section != Section::Additional || record.ttl >> 24 != 0 {
                    return Err(Malformed::Data);
                }
                options = extended_errors(record.data)?;
                // Additional records may be left out, and any that follow could not move up.
                break;
            }
            // A TTL with its top bit set counts as zero (RFC 2181 §8).
            let mut ttl = if record.ttl >> 31 == 0 { record.ttl.min(MAX_TTL) } else { 0 };
            has_data |= section == Section::Answer && record.rtype == lookup.rtype;
            if section == Section::Authority && record.rtype == Type::SOA && !has_data {
                let minimum = u32::from_be_bytes(*record.data.last_chunk().ok_or(Malformed::Data)?);
                ttl = ttl.min(minimum).min(MAX_NEGATIVE_TTL);
                has_soa = true;
            }
            bytes[record.ttl_at..][..4].copy_from_slice(&ttl.to_be_bytes());
            ttls.push(u16::try_from(record.ttl_at).map_err(|_| Malformed::Data)?);
            lifetime = lifetime.min(ttl);
            header.counts[section as usize] += 1;
            end = reader.position();
            if section != Section::Additional {
                additionals_at = end;
            }
        }
        bytes.truncate(end);

        // A denial without an SOA does not say how long it holds (RFC 2308 §5).
        let keepable = matches!(header.flags.rcode(), Rcode::NOERROR | Rcode::NXDOMAIN)
            && !header.flags.has(Flags::TRUNCATED)
            && (has_data || has_soa);
        let lifetime = if keepable { lifetime } else { 0 };
        let (bytes, ttls, options) = (bytes.into(), ttls.into(), options.into());
        Ok(Self { header, bytes, records_at, additionals_at, ttls, options, lifetime })
    }

    /// The rcode and the flags that do not depend on the asker.
    pub fn flags(&self) -> Flags {
        self.header.flags
    }

    /// The bytes that it holds outside itself.
    pub fn size(&self) -> usize {
        self.bytes.len() + 2 * self.ttls.len() + self.options.len()
    }

    /// The same answer, `age` seconds on.
    pub fn aged(&self, age: u32) -> Self {
        let mut aged = Self { lifetime: self.lifetime.saturating_sub(age), ..self.clone() };
        self.count_down(&mut aged.bytes, age);
        aged
    }

    /// The whole answer as a message with no OPT record.
    pub fn to_message(&self) -> Vec<u8> {
        [&self.header.to_bytes(), &self.bytes[Header::LENGTH..]].concat()
    }

    /// The reply to a query for the same name, `age` seconds after the answer came.
    pub fn reply(&self, query: &Query, transport: Transport, age: u32) -> Vec<u8> {
        let echoed = query.header.flags & (Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED);
        let mut header = Header { id: query.header.id, flags: self.header.flags | echoed, ..self.header };
        let option_bytes = self.options.len() + if query.extra_types.is_empty() { 0 } else { 4 };
        let opt_bytes = query.opt.map_or(0, |_| EMPTY_OPT + option_bytes);
        let room = query.reply_limit(transport) - opt_bytes;

        // Losing the additional records is not truncation (RFC 2181 §9).
        let mut length = self.bytes.len();
        if length > room {
            (length, header.counts[3]) = (self.additionals_at, 0);
        }
        if length > room {
            (length, header.counts, header.flags) = (self.records_at, [1, 0, 0, 0], header.flags | Flags::TRUNCATED);
        }
        let mut reply = Vec::with_capacity(length + opt_bytes);
        reply.extend_from_slice(&self.bytes[..length]);
        reply[Header::LENGTH..self.records_at - 4].copy_from_slice(query.name.as_wire());
        self.count_down(&mut reply, age);

        if let Some(opt) = query.opt {
            header.counts[3] += 1;
            reply.push(0);
            let words = [Type::OPT.0, SAFE_PAYLOAD, 0, u16::from(opt.dnssec_ok) << 15, option_bytes as u16];
            reply.extend_from_slice(words.map(u16::to_be_bytes).as_flattened());
            reply.extend_from_slice(&self.options);
            if !query.extra_types.is_empty() {
                edns::push_option(&mut reply, edns::MULTI_TYPE_RESPONSE, &[]);
            }
        }
        reply[..Header::LENGTH].copy_from_slice(&header.to_bytes());
        reply
    }

    /// `copy` is our bytes, or their start up to the end of some record.
    fn count_down(&self, copy: &mut [u8], age: u32) {
        for at in &self.ttls {
            let Some(ttl) = copy.get_mut(usize::from(*at)..).and_then(<[u8]>::first_chunk_mut) else { return };
            *ttl = u32::from_be_bytes(*ttl).saturating_sub(age).to_be_bytes();
        }
    }
}

/// We offer recursion, and are not the authority, whatever the upstream is.
fn shared_flags(received: Flags, lookup: &Lookup) -> Flags {
    let kept = if lookup.takes_authentic_data() { Flags::TRUNCATED | AUTHENTIC_DATA } else { Flags::TRUNCATED };
    Flags::RESPONSE | Flags::RECURSION_AVAILABLE | (received & kept) | received.rcode()
}

fn extended_errors(opt_data: &[u8]) -> Result<Vec<u8>, Malformed> {
    let mut kept = Vec::new();
    for (code, value) in edns::split_options(opt_data)? {
        if code == EXTENDED_ERROR && kept.len() + 4 + value.len() <= MAX_OPTION_BYTES {
            edns::push_option(&mut kept, code, value);
        }
    }
    Ok(kept)
}

pub fn empty_reply(query: &Query, rcode: Rcode) -> Vec<u8> {
    query.finish_reply(query.start_reply(Flags::RECURSION_AVAILABLE, usize::MAX), rcode, &[])
}

pub fn truncated_reply(query: &Query) -> Vec<u8> {
    let writer = query.start_reply(Flags::RECURSION_AVAILABLE | Flags::TRUNCATED, usize::MAX);
    query.finish_reply(writer, Rcode::NOERROR, &[])
}
