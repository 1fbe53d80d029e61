//! An upstream's answer, kept as the bytes that it came in.
//!
//! No record moves, so compression pointers hold even in types that we do not know. A reply is a
//! copy with the requester's ID, spelling and OPT record, and with the TTLs counted down.

use super::extended_errors::{ExtendedErrors, STALE_ANSWER, STALE_NXDOMAIN_ANSWER};
use super::raw::RawRecord;
use super::request::{AUTHENTIC_DATA, Lookup};
use crate::wire::edns::{self, EMPTY_OPT, SAFE_PAYLOAD};
use crate::wire::{Dialect, Flags, Header, Malformed, Message, Query, Rcode, Reader, Section, Transport, Type, Writer};

const MAX_TTL: u32 = 24 * 3600;
const MAX_NEGATIVE_TTL: u32 = 3600;
/// RFC 8767 §4.
const STALE_TTL: u32 = 30;
/// What every requester takes in a datagram.
const CLASSIC_PAYLOAD: usize = 512;
const SECTIONS: [Section; 3] = [Section::Answer, Section::Authority, Section::Additional];

/// What a reply is worth. Short of `Good`, another server may do better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Error,
    /// Truncated, damaged, or a referral where we asked for recursion.
    Poor,
    Good,
}

impl Grade {
    pub fn of(flags: Flags) -> Self {
        match flags.rcode() {
            // YXDOMAIN says that a DNAME makes the name too long (RFC 6672 §2.2).
            Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN if flags.has(Flags::TRUNCATED) => Self::Poor,
            Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN => Self::Good,
            _ => Self::Error,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Answer {
    /// With the flags that do not depend on the requester, and counts that leave out the OPT record.
    header: Header,
    /// The message up to its OPT record.
    bytes: Box<[u8]>,
    /// Where the question, the answers and the authority records end.
    ends: [u16; 3],
    /// Where each record's TTL is, in order.
    ttls: Box<[u16]>,
    pub errors: ExtendedErrors,
    /// Whether it has records of the type asked for.
    has_data: bool,
    pub came_with_edns: bool,
    pub grade: Grade,
    /// For how many seconds it may be kept.
    pub lifetime: u32,
}

impl Answer {
    pub fn parse(reply: &[u8], lookup: &Lookup) -> Result<Self, Malformed> {
        let received = Header::parse(reply).ok_or(Malformed::Short)?;
        if received.counts[0] == 0 {
            let question = lookup.to_classic_message();
            let header = Header { counts: [1, 0, 0, 0], ..received };
            return Self::read(&[&header.to_bytes(), &question[Header::LENGTH..]].concat(), lookup);
        }
        let shorter = if reply.len() > CLASSIC_PAYLOAD { compressed(reply) } else { None };
        Self::read(shorter.as_deref().unwrap_or(reply), lookup)
    }

    fn read(reply: &[u8], lookup: &Lookup) -> Result<Self, Malformed> {
        let (received, mut reader) = Reader::open(reply)?;
        let name = lookup.name.as_wire();
        if received.counts[0] != 1 || !reader.bytes(name.len())?.eq_ignore_ascii_case(name) {
            return Err(Malformed::Name);
        }
        reader.bytes(4)?;
        let offset = |at: usize| u16::try_from(at).map_err(|_| Malformed::Data);
        // We offer recursion, and are not the authority, whatever the upstream is.
        let kept = received.flags & (Flags::TRUNCATED | AUTHENTIC_DATA) | received.flags.rcode();
        let flags = Flags::RESPONSE | Flags::RECURSION_AVAILABLE | kept;
        let mut header = Header { id: 0, flags, counts: [1, 0, 0, 0] };
        let (mut bytes, mut ttls, mut errors) = (reply.to_vec(), Vec::new(), None);
        let mut ends = [offset(reader.position())?; 4];
        let (mut lifetime, mut grade) = (MAX_TTL, Grade::of(flags));
        let (mut has_data, mut has_soa, mut has_ns) = (false, false, false);

        for section in SECTIONS.into_iter().flat_map(|s| std::iter::repeat_n(s, received.counts[s as usize].into())) {
            let is_sound = reader.clone().record().is_ok();
            let record = match RawRecord::read(&mut reader) {
                // Additional records may be left out, and those after a gap could not move up.
                _ if !is_sound && section == Section::Additional => break,
                Err(_) if flags.has(Flags::TRUNCATED) => break,
                record => record?,
            };
            if record.rtype == Type::OPT {
                // An extended rcode is about the exchange between the upstream and us.
                if section != Section::Additional || record.ttl >> 24 != 0 {
                    return Err(Malformed::Data);
                }
                errors = Some(ExtendedErrors::among(record.data));
                break;
            }
            if !is_sound {
                grade = grade.min(Grade::Poor);
            }
            // A TTL with its top bit set counts as zero (RFC 2181 §8).
            let mut ttl = if record.ttl >> 31 == 0 { record.ttl.min(MAX_TTL) } else { 0 };
            has_data |= section == Section::Answer && record.rtype == lookup.rtype;
            has_ns |= section == Section::Authority && record.rtype == Type::NS;
            if section == Section::Authority && record.rtype == Type::SOA && !has_data {
                let minimum = u32::from_be_bytes(*record.data.last_chunk().ok_or(Malformed::Data)?);
                ttl = ttl.min(minimum).min(MAX_NEGATIVE_TTL);
                has_soa = true;
            }
            bytes[record.ttl_at..][..4].copy_from_slice(&ttl.to_be_bytes());
            ttls.push(offset(record.ttl_at)?);
            lifetime = lifetime.min(ttl);
            header.counts[section as usize] += 1;
            ends[section as usize..].fill(offset(reader.position())?);
        }
        let [question, answers, authorities, additionals] = ends;
        bytes.truncate(additionals.into());

        // RFC 2308 §2.2 tells a referral from a denial.
        let is_referral = flags.rcode() == Rcode::NOERROR && header.counts[1] == 0 && has_ns && !has_soa;
        if is_referral && lookup.wants_recursion() {
            grade = grade.min(Grade::Poor);
        }
        // A denial without an SOA does not say how long it holds (RFC 2308 §5).
        let is_keepable = grade == Grade::Good && (has_data || has_soa);
        Ok(Self {
            header,
            bytes: bytes.into(),
            ends: [question, answers, authorities],
            ttls: ttls.into(),
            came_with_edns: errors.is_some(),
            errors: errors.unwrap_or_default(),
            has_data,
            grade,
            lifetime: if is_keepable { lifetime } else { 0 },
        })
    }

    /// The rcode, and the flags that do not depend on the requester.
    pub fn flags(&self) -> Flags {
        self.header.flags
    }

    /// The header's flags for one requester, who hears of AD only by asking to (RFC 6840 §5.8).
    pub fn flags_for(&self, query: &Query) -> Flags {
        let takes_verdict = query.dnssec_ok() || query.header.flags.has(AUTHENTIC_DATA);
        let ours = if takes_verdict { self.header.flags } else { self.header.flags & Flags(!AUTHENTIC_DATA.0) };
        ours | query.header.flags & (Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED)
    }

    /// The bytes that it holds outside itself.
    pub fn size(&self) -> usize {
        self.bytes.len() + 2 * self.ttls.len() + self.errors.as_options().len()
    }

    /// The same answer, `age` seconds on.
    pub fn aged(&self, age: u32) -> Self {
        let mut aged = Self { lifetime: self.lifetime.saturating_sub(age), ..self.clone() };
        self.change_ttls(&mut aged.bytes, |ttl| ttl.saturating_sub(age));
        aged
    }

    /// The same answer, to be given after it has expired.
    pub fn stale(&self) -> Self {
        let code = if self.flags().rcode() == Rcode::NXDOMAIN { STALE_NXDOMAIN_ANSWER } else { STALE_ANSWER };
        let mut stale = Self { lifetime: 0, errors: self.errors.clone().with(code), ..self.clone() };
        self.change_ttls(&mut stale.bytes, |_| STALE_TTL);
        stale
    }

    /// The whole answer as a message with no OPT record.
    pub fn to_message(&self) -> Vec<u8> {
        [&self.header.to_bytes(), &self.bytes[Header::LENGTH..]].concat()
    }

    /// The reply to a query for the same name, `age` seconds after the answer came.
    pub fn reply(&self, query: &Query, transport: Transport, age: u32) -> Vec<u8> {
        let mut header = Header { id: query.header.id, flags: self.flags_for(query), ..self.header };
        let errors = self.errors.as_options();
        let option_bytes = errors.len() + if query.extra_types.is_empty() { 0 } else { 4 };
        let opt_bytes = query.opt.map_or(0, |_| EMPTY_OPT + option_bytes);
        let room = query.reply_limit(transport) - opt_bytes;
        let [question, answers, authorities] = self.ends.map(usize::from);

        // Losing records that the answer does not need is not truncation (RFC 2181 §9).
        let mut length = self.bytes.len();
        if length > room {
            (length, header.counts[3]) = (authorities, 0);
        }
        // A validator may need the authority section's proof that a wildcard applies.
        if length > room && self.has_data && !query.dnssec_ok() {
            (length, header.counts[2]) = (answers, 0);
        }
        if length > room {
            (length, header.counts, header.flags) = (question, [1, 0, 0, 0], header.flags | Flags::TRUNCATED);
        }
        let mut reply = Vec::with_capacity(length + opt_bytes);
        reply.extend_from_slice(&self.bytes[..length]);
        reply[Header::LENGTH..question - 4].copy_from_slice(query.name.as_wire());
        self.change_ttls(&mut reply, |ttl| ttl.saturating_sub(age));

        if let Some(opt) = query.opt {
            header.counts[3] += 1;
            reply.push(0);
            let words = [Type::OPT.0, SAFE_PAYLOAD, 0, u16::from(opt.dnssec_ok) << 15, option_bytes as u16];
            reply.extend_from_slice(words.map(u16::to_be_bytes).as_flattened());
            reply.extend_from_slice(errors);
            if !query.extra_types.is_empty() {
                edns::push_option(&mut reply, edns::MULTI_TYPE_RESPONSE, &[]);
            }
        }
        reply[..Header::LENGTH].copy_from_slice(&header.to_bytes());
        reply
    }

    /// `copy` is our bytes, or their start up to the end of some record.
    fn change_ttls(&self, copy: &mut [u8], change: impl Fn(u32) -> u32) {
        for at in &self.ttls {
            let Some(ttl) = copy.get_mut(usize::from(*at)..).and_then(<[u8]>::first_chunk_mut) else { return };
            *ttl = change(u32::from_be_bytes(*ttl)).to_be_bytes();
        }
    }
}

/// The same reply in fewer bytes, if the upstream left names uncompressed. It may then fit a datagram.
fn compressed(reply: &[u8]) -> Option<Vec<u8>> {
    let message = Message::parse(reply).ok()?;
    let mut writer = Writer::new(message.header.id, message.header.flags, reply.len() - 1, Dialect::Unicast);
    message.questions.iter().try_for_each(|question| writer.question(question)).ok()?;
    for (section, records) in SECTIONS.into_iter().zip([message.answers, message.authorities, message.additionals]) {
        for record in records {
            writer.record(section, record.can_move().then_some(&record)?).ok()?;
        }
    }
    Some(writer.finish())
}
