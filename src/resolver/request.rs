//! What is asked of an upstream.
//!
//! Most queries are a [`Lookup`]: the hub knows all that they say, so it can ask in its own words
//! and share the answer between askers. The rest must arrive as they were sent (RFC 5625 §4).

use std::sync::Arc;

use crate::wire::edns::{self, Opt};
use crate::wire::{Class, Dialect, Flags, Header, Malformed, Name, Query, Rcode, Reader, Record, Type, Writer};

pub const AUTHENTIC_DATA: Flags = Flags(0x0020);
const KNOWN_FLAGS: u16 = Flags::RECURSION_DESIRED.0 | Flags::CHECKING_DISABLED.0 | AUTHENTIC_DATA.0;
/// All of an OPT record's flags but DO.
const UNKNOWN_EDNS_FLAGS: u32 = 0x7fff;

const COOKIE: u16 = 10;
const PADDING: u16 = 12;
/// Options that concern only the asker and us.
const OWN_OPTIONS: [u16; 4] = [COOKIE, edns::TCP_KEEPALIVE, PADDING, edns::MULTI_TYPE_QUERY];

#[derive(Clone)]
pub enum Request {
    Lookup(Lookup),
    Verbatim(Arc<[u8]>),
}

/// A question, with each bit that may change its answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub name: Name,
    pub rtype: Type,
    pub dnssec_ok: bool,
    /// The header's second word.
    flags: u16,
    class: Class,
}

impl Lookup {
    pub fn new(name: Name, rtype: Type) -> Self {
        Self { name, rtype, dnssec_ok: false, flags: Flags::RECURSION_DESIRED.0, class: Class::IN }
    }

    /// None if the message must be relayed as it is.
    pub fn of(query: &Query, message: &[u8]) -> Option<Self> {
        let surplus = Surplus::of(query, message).ok()?;
        let ordinary = surplus == Surplus::Nothing
            && query.header.flags.0 & !KNOWN_FLAGS == 0
            && query.class == Class::IN
            && !query.rtype.is_meta();
        // Whoever answers the RFC 10029 option is the responder, and skips what it does not know.
        let ours_to_answer = !query.extra_types.is_empty() && surplus != Surplus::Records;
        (query.further_questions.is_empty() && (ordinary || ours_to_answer)).then(|| Self {
            name: query.name.clone(),
            rtype: query.rtype,
            dnssec_ok: query.dnssec_ok(),
            flags: query.header.flags.0 & KNOWN_FLAGS,
            class: query.class,
        })
    }

    pub fn with_type(&self, rtype: Type) -> Self {
        Self { rtype, ..self.clone() }
    }

    /// Whether the name and the type say it all.
    pub fn is_plain(&self) -> bool {
        !self.dnssec_ok && self.flags == Flags::RECURSION_DESIRED.0 && self.class == Class::IN
    }

    /// Whether the asker understands the AD bit (RFC 6840 §5.8).
    pub fn takes_authentic_data(&self) -> bool {
        self.dnssec_ok || Flags(self.flags).has(AUTHENTIC_DATA)
    }

    pub fn to_message(&self) -> Vec<u8> {
        let mut writer = self.start_message();
        Opt { dnssec_ok: self.dnssec_ok, ..Opt::default() }.write(&mut writer, Rcode::NOERROR, &[]);
        writer.finish()
    }

    pub fn to_message_without_edns(&self) -> Vec<u8> {
        self.start_message().finish()
    }

    fn start_message(&self) -> Writer {
        let mut writer = Writer::new(0, Flags(self.flags), usize::MAX, Dialect::Unicast);
        // With no limit set, a question always fits.
        let _ = writer.question_parts(&self.name, self.rtype, self.class);
        writer
    }
}

/// What follows the question, beyond what the hub itself deals with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Surplus {
    Nothing,
    /// Unknown EDNS flags or options.
    Edns,
    /// Such as a TSIG record.
    Records,
}

impl Surplus {
    /// Runs for every cache hit, so it allocates nothing.
    fn of(query: &Query, message: &[u8]) -> Result<Self, Malformed> {
        match (query.header.counts, query.opt) {
            ([_, 0, 0, 0], _) => return Ok(Self::Nothing),
            ([_, 0, 0, 1], Some(_)) => {}
            _ => return Ok(Self::Records),
        }
        let mut reader = Reader::at(message, Header::LENGTH);
        reader.skip_name()?;
        reader.bytes(4)?;
        let opt = RawRecord::read(&mut reader)?;
        let mut known = opt.ttl & UNKNOWN_EDNS_FLAGS == 0;
        let mut options = Reader::at(opt.data, 0);
        while !options.is_done() {
            let (code, length) = (options.u16()?, options.u16()?);
            options.bytes(usize::from(length))?;
            known &= OWN_OPTIONS.contains(&code);
        }
        Ok(if known { Self::Nothing } else { Self::Edns })
    }
}

/// A record of any type, left where it is in its message.
pub struct RawRecord<'a> {
    pub rtype: Type,
    pub ttl: u32,
    pub ttl_at: usize,
    pub data: &'a [u8],
}

impl<'a> RawRecord<'a> {
    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        reader.skip_name()?;
        let (rtype, _class) = (Type(reader.u16()?), reader.u16()?);
        let ttl_at = reader.position();
        let (ttl, length) = (reader.u32()?, reader.u16()?);
        Ok(Self { rtype, ttl, ttl_at, data: reader.bytes(usize::from(length))? })
    }
}

/// Whether a record that was read from one message means the same in another. These old types may
/// hold compression pointers that the reader does not expand (RFC 3597 §4).
pub fn can_move(record: &Record) -> bool {
    // MD, MF, MB, MG, MR, MINFO, SIG and NXT.
    !matches!(record.rtype.0, 3 | 4 | 7..=9 | 14 | 24 | 30)
}
