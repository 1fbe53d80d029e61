//! What is asked of an upstream. Queries that make equal requests share an answer.
//!
//! Most queries are a [`Lookup`]: the hub knows all that they say, so it can ask in its own words.
//! The rest must arrive as they were sent (RFC 5625 §4).

use std::sync::Arc;

use super::raw::RawRecord;
use crate::wire::edns::{self, Opt};
use crate::wire::{Class, Dialect, Flags, Header, Malformed, Name, Query, Rcode, Reader, Transport, Type, Writer};

pub const AUTHENTIC_DATA: Flags = Flags(0x0020);
/// AD is not among them: it only says that the requester can be told the verdict (RFC 6840 §5.7).
const FLAGS_THAT_CHANGE_ANSWERS: u16 = Flags::RECURSION_DESIRED.0 | Flags::CHECKING_DISABLED.0;
/// All of an OPT record's flags but DO.
const UNKNOWN_EDNS_FLAGS: u32 = 0x7fff;

const COOKIE: u16 = 10;
const PADDING: u16 = 12;
/// Options that concern only the requester and us.
const OWN_OPTIONS: [u16; 4] = [COOKIE, edns::TCP_KEEPALIVE, PADDING, edns::MULTI_TYPE_QUERY];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Lookup(Lookup),
    Verbatim {
        /// With an ID of zero.
        message: Arc<[u8]>,
        /// Only the upstream can sign a truncated reply, so a signed datagram must get the upstream's.
        takes_truncation: bool,
    },
}

impl Request {
    /// `message` is what `query` was parsed from.
    pub fn of(query: &Query, message: &[u8], transport: Transport) -> Self {
        let surplus = Surplus::of(query, message).unwrap_or(Surplus::Records);
        let flags = query.header.flags.0 & !AUTHENTIC_DATA.0;
        let ordinary = surplus == Surplus::Nothing
            && flags & !FLAGS_THAT_CHANGE_ANSWERS == 0
            && query.class == Class::IN
            && !query.rtype.is_meta();
        // Whoever answers the RFC 10029 option is the responder, and skips what it does not know.
        let ours_to_answer = !query.extra_types.is_empty() && surplus != Surplus::Records;
        if query.further_questions.is_empty() && (ordinary || ours_to_answer) {
            return Self::Lookup(Lookup {
                name: query.name.clone(),
                rtype: query.rtype,
                dnssec_ok: query.dnssec_ok(),
                flags: flags & FLAGS_THAT_CHANGE_ANSWERS,
                class: query.class,
            });
        }
        Self::Verbatim {
            message: [0, 0].into_iter().chain(message.iter().copied().skip(2)).collect(),
            takes_truncation: surplus == Surplus::Records && transport == Transport::Udp,
        }
    }

    pub fn as_lookup(&self) -> Option<&Lookup> {
        match self {
            Self::Lookup(lookup) => Some(lookup),
            Self::Verbatim { .. } => None,
        }
    }

    /// The bytes that it holds outside itself.
    pub fn size(&self) -> usize {
        match self {
            Self::Lookup(lookup) => lookup.name.as_wire().len(),
            Self::Verbatim { message, .. } => message.len(),
        }
    }
}

/// A question, with each bit that may change its answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub name: Name,
    pub rtype: Type,
    pub dnssec_ok: bool,
    flags: u16,
    class: Class,
}

impl Lookup {
    pub fn new(name: Name, rtype: Type) -> Self {
        Self { name, rtype, dnssec_ok: false, flags: Flags::RECURSION_DESIRED.0, class: Class::IN }
    }

    pub fn with_type(&self, rtype: Type) -> Self {
        Self { rtype, ..self.clone() }
    }

    pub fn wants_recursion(&self) -> bool {
        Flags(self.flags).has(Flags::RECURSION_DESIRED)
    }

    /// It asks for the AD bit, by DO or else by AD. `payload` is the largest datagram to reply with.
    pub fn to_message(&self, payload: u16) -> Vec<u8> {
        let mut writer = self.start_message(if self.dnssec_ok { Flags::NONE } else { AUTHENTIC_DATA });
        Opt { payload, version: 0, dnssec_ok: self.dnssec_ok }.write(&mut writer, Rcode::NOERROR, &[]);
        writer.finish()
    }

    /// With neither EDNS nor AD, for a server that knows only RFC 1035.
    pub fn to_classic_message(&self) -> Vec<u8> {
        self.start_message(Flags::NONE).finish()
    }

    fn start_message(&self, flags: Flags) -> Writer {
        let mut writer = Writer::new(0, Flags(self.flags) | flags, usize::MAX, Dialect::Unicast);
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
