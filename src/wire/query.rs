//! An ordinary unicast query, and the frame of its reply.
//!
//! A query asks about one name, but may want several types of it: as repeated questions, which is
//! how OpenThread resolves a service, or with the option of RFC 10029.

use super::edns::{self, Opt};
use super::{Class, Dialect, Flags, Header, Malformed, Name, Rcode, Reader, Type, Writer};

const MAX_QUESTIONS: u16 = 4;
const CLASSIC_PAYLOAD: u16 = 512;
const MAX_PAYLOAD: u16 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub header: Header,
    pub name: Name,
    pub rtype: Type,
    pub class: Class,
    /// The types of any questions after the first.
    pub further_questions: Vec<Type>,
    /// The types that the RFC 10029 option asks for.
    pub extra_types: Vec<Type>,
    pub opt: Option<Opt>,
    /// Whether it carries edns-tcp-keepalive, which a DSO session forbids.
    pub asks_tcp_keepalive: bool,
}

impl Query {
    /// The query, or the error reply to send in its place. `message` starts with `header`.
    pub fn parse(header: Header, message: &[u8]) -> Result<Self, Vec<u8>> {
        let mut reader = Reader::at(message, Header::LENGTH);
        let mut query = Self::read_questions(header, &mut reader).map_err(|_| header.bare_reply(Rcode::FORMERR))?;
        match query.read_records(&mut reader) {
            Ok(()) => Ok(query),
            Err(rcode) => {
                query.extra_types.clear();
                Err(query.empty_reply(rcode))
            }
        }
    }

    fn read_questions(header: Header, reader: &mut Reader) -> Result<Self, Malformed> {
        if !(1..=MAX_QUESTIONS).contains(&header.counts[0]) {
            return Err(Malformed::Data);
        }
        let first = reader.question()?;
        let mut further_questions = Vec::new();
        for _ in 1..header.counts[0] {
            let next = reader.question()?;
            if next.name != first.name || next.class != first.class {
                return Err(Malformed::Data);
            }
            further_questions.push(next.rtype);
        }
        Ok(Self {
            header,
            name: first.name,
            rtype: first.rtype,
            class: first.class,
            further_questions,
            extra_types: Vec::new(),
            opt: None,
            asks_tcp_keepalive: false,
        })
    }

    fn read_records(&mut self, reader: &mut Reader) -> Result<(), Rcode> {
        let count: usize = self.header.counts[1..].iter().map(|count| usize::from(*count)).sum();
        for _ in 0..count {
            // Nearly every query has an OPT record and no other, so that one is read in place.
            let Some((opt, options)) = Opt::read(reader) else {
                match reader.record() {
                    Ok(record) if record.rtype != Type::OPT => continue,
                    _ => return Err(Rcode::FORMERR),
                }
            };
            if self.opt.replace(opt).is_some() {
                return Err(Rcode::FORMERR);
            }
            if opt.version != 0 {
                return Err(Rcode::BADVERS);
            }
            for (code, value) in edns::split_options(options).map_err(|_| Rcode::FORMERR)? {
                match code {
                    edns::TCP_KEEPALIVE => self.asks_tcp_keepalive = true,
                    edns::MULTI_TYPE_QUERY => self.read_extra_types(value)?,
                    edns::MULTI_TYPE_RESPONSE => return Err(Rcode::FORMERR),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn read_extra_types(&mut self, value: &[u8]) -> Result<(), Rcode> {
        if !self.extra_types.is_empty() || value.is_empty() || !value.len().is_multiple_of(2) {
            return Err(Rcode::FORMERR);
        }
        self.extra_types = value.chunks_exact(2).map(|pair| Type(u16::from_be_bytes([pair[0], pair[1]]))).collect();
        let mut all: Vec<Type> = self.question_types().chain(self.extra_types.iter().copied()).collect();
        all.sort_unstable();
        if all.iter().any(|rtype| rtype.is_meta()) || all.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(Rcode::FORMERR);
        }
        Ok(())
    }

    /// A message that reads as this query.
    pub fn to_message(&self) -> Vec<u8> {
        let mut writer = Writer::new(self.header.id, self.header.flags, usize::MAX, Dialect::Unicast);
        for rtype in self.question_types() {
            // With no limit set, a question always fits.
            let _ = writer.question_parts(&self.name, rtype, self.class);
        }
        let mut options = Vec::new();
        if !self.extra_types.is_empty() {
            edns::push_option(&mut options, edns::MULTI_TYPE_QUERY, &type_list(&self.extra_types));
        }
        self.opt.into_iter().for_each(|opt| opt.write(&mut writer, Rcode::NOERROR, &options));
        writer.finish()
    }

    /// The type of each question.
    pub fn question_types(&self) -> impl Iterator<Item = Type> + '_ {
        std::iter::once(self.rtype).chain(self.further_questions.iter().copied())
    }

    pub fn dnssec_ok(&self) -> bool {
        self.opt.is_some_and(|opt| opt.dnssec_ok)
    }

    /// The largest reply that the requester takes.
    pub fn reply_limit(&self, transport: Transport) -> usize {
        usize::from(match (transport, self.opt) {
            (Transport::Udp, None) => CLASSIC_PAYLOAD,
            (Transport::Udp, Some(opt)) => opt.payload.clamp(CLASSIC_PAYLOAD, MAX_PAYLOAD),
            _ => u16::MAX,
        })
    }

    /// A reply with the questions echoed, which keeps room within `limit` for [`Self::finish_reply`].
    /// That room does not cover the list of extra types: allow two bytes for each.
    ///
    /// Names share what they can with the question whatever its case, so that its case shows in no other byte.
    pub fn start_reply(&self, flags: Flags, limit: usize) -> Writer {
        let echoed = self.header.flags & (Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED);
        let mut writer = Writer::new(self.header.id, Flags::RESPONSE | echoed | flags, usize::MAX, Dialect::Unicast);
        for rtype in self.question_types() {
            // With no limit set, a question always fits.
            let _ = writer.question_parts(&self.name, rtype, self.class);
        }
        writer.match_in_any_case();
        let option = if self.extra_types.is_empty() { 0 } else { 4 };
        writer.set_limit(limit.saturating_sub(self.opt.map_or(0, |_| edns::EMPTY_OPT + option)));
        writer
    }

    /// Sets the rcode and adds an OPT record if the query had one. `answered` lists those of
    /// `extra_types` that the reply answers in full.
    pub fn finish_reply(&self, mut writer: Writer, rcode: Rcode, answered: &[Type]) -> Vec<u8> {
        writer.add_flags(rcode.into());
        if let Some(opt) = self.opt {
            let mut options = Vec::new();
            if !self.extra_types.is_empty() {
                edns::push_option(&mut options, edns::MULTI_TYPE_RESPONSE, &type_list(answered));
            }
            Opt { dnssec_ok: opt.dnssec_ok, ..Opt::default() }.write(&mut writer, rcode, &options);
        }
        writer.finish()
    }

    /// Whether the two get the same reply, but for the ID and the case of the name.
    pub fn asks_the_same(&self, other: &Self) -> bool {
        let Self { header, name, rtype, class, further_questions, extra_types, opt, asks_tcp_keepalive: _ } = self;
        (header.flags, *rtype, *class, *opt) == (other.header.flags, other.rtype, other.class, other.opt)
            && *name == other.name
            && *further_questions == other.further_questions
            && *extra_types == other.extra_types
    }

    /// The reply to this query, from that to one which [`Self::asks_the_same`].
    pub fn adopt_reply(&self, reply: &[u8]) -> Vec<u8> {
        let (mut reply, name) = (reply.to_vec(), self.name.as_wire());
        reply[..2].copy_from_slice(&self.header.id.to_be_bytes());
        reply[Header::LENGTH..][..name.len()].copy_from_slice(name);
        reply
    }

    /// A reply with no records.
    pub fn empty_reply(&self, rcode: Rcode) -> Vec<u8> {
        self.finish_reply(self.start_reply(Flags::NONE, usize::MAX), rcode, &[])
    }
}

fn type_list(types: &[Type]) -> Vec<u8> {
    types.iter().flat_map(|rtype| rtype.0.to_be_bytes()).collect()
}
