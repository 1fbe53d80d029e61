//! Building messages up to a size limit, with every name compressed that may be (RFC 1035 §4.1.4).

mod suffixes;

use suffixes::Suffixes;

use super::name::{self, MAX_NAME, Name};
use super::{Class, Flags, Header, Question, Reader, Record, Type};

/// Which record data may hold compressed names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Only the types of RFC 1035 (RFC 3597 §4), so never an SRV target.
    Unicast,
    /// All that RFC 6762 §18.14 lists. DNS Push does the same.
    Multicast,
}

/// Records must be written in the order of their sections.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Answer = 1,
    Authority = 2,
    Additional = 3,
}

/// How a record is to appear in this message.
#[derive(Clone, Copy, Debug)]
pub struct Placement<'a> {
    pub class: Class,
    pub ttl: u32,
    /// The zone that takes the place of `local.` in the owner name.
    pub owner_zone: Option<&'a Name>,
    /// The zone that takes the place of `local.` in the data.
    pub data_zone: Option<&'a Name>,
}

impl Placement<'_> {
    pub fn unchanged(record: &Record) -> Self {
        Self { class: record.class, ttl: record.ttl, owner_zone: None, data_zone: None }
    }

    /// The record as it would appear, unless a name outgrows 255 bytes.
    pub fn apply(self, record: &Record) -> Option<Record> {
        let mut writer = Writer::new(0, Flags::NONE, usize::MAX, Dialect::Unicast);
        writer.place_uncounted(record, self).ok()?;
        Reader::at(&writer.bytes, Header::LENGTH).record().ok()
    }
}

/// Why a write left the message as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unwritten {
    /// The message would pass its limit.
    Full,
    /// The record fits no message, as when a name outgrows 255 bytes in its new zone.
    Impossible,
}

/// A point to go back to.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    length: usize,
    suffixes: usize,
    counts: [u16; 4],
}

#[derive(Debug)]
pub struct Writer {
    header: Header,
    bytes: Vec<u8>,
    limit: usize,
    dialect: Dialect,
    suffixes: Suffixes,
}

impl Writer {
    pub fn new(id: u16, flags: Flags, limit: usize, dialect: Dialect) -> Self {
        let mut bytes = Vec::with_capacity(512);
        bytes.resize(Header::LENGTH, 0);
        Self { header: Header { id, flags, counts: [0; 4] }, bytes, limit, dialect, suffixes: Suffixes::new() }
    }

    /// How many records have been written, in all sections.
    pub fn record_count(&self) -> usize {
        self.header.counts[1..].iter().map(|count| usize::from(*count)).sum()
    }

    pub fn length(&self) -> usize {
        self.bytes.len()
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    pub fn add_flags(&mut self, flags: Flags) {
        self.header.flags = self.header.flags | flags;
    }

    pub fn mark(&self) -> Mark {
        Mark { length: self.bytes.len(), suffixes: self.suffixes.len(), counts: self.header.counts }
    }

    pub fn rollback(&mut self, mark: Mark) {
        self.bytes.truncate(mark.length);
        self.suffixes.truncate(mark.suffixes);
        self.header.counts = mark.counts;
    }

    /// Keeps all that `write` writes, or none of it.
    pub fn atomically(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Unwritten>) -> Result<(), Unwritten> {
        let mark = self.mark();
        let mut result = write(self);
        if result.is_ok() && self.bytes.len() > self.limit {
            result = Err(Unwritten::Full);
        }
        if result.is_err() {
            self.rollback(mark);
        }
        result
    }

    pub fn question(&mut self, question: &Question) -> Result<(), Unwritten> {
        self.question_parts(&question.name, question.rtype, question.class)
    }

    pub fn question_parts(&mut self, name: &Name, rtype: Type, class: Class) -> Result<(), Unwritten> {
        self.atomically(|writer| {
            writer.name(name.as_wire(), None, true)?;
            writer.bytes.extend(rtype.0.to_be_bytes());
            writer.bytes.extend(class.0.to_be_bytes());
            writer.header.counts[0] += 1;
            Ok(())
        })
    }

    /// Lets later names point at those written so far whatever their case, and so take on that case.
    pub(super) fn match_in_any_case(&mut self) {
        self.suffixes.match_in_any_case();
    }

    pub fn record(&mut self, section: Section, record: &Record) -> Result<(), Unwritten> {
        self.place(section, record, Placement::unchanged(record))
    }

    pub fn place(&mut self, section: Section, record: &Record, placement: Placement) -> Result<(), Unwritten> {
        self.place_uncounted(record, placement)?;
        self.header.counts[section as usize] += 1;
        Ok(())
    }

    /// A record outside the four sections, as DNS Push carries them.
    pub(super) fn place_uncounted(&mut self, record: &Record, placement: Placement) -> Result<(), Unwritten> {
        self.atomically(|writer| {
            writer.name(record.name.as_wire(), placement.owner_zone, true)?;
            writer.fixed_fields(record.rtype, placement.class, placement.ttl, 0);
            let start = writer.bytes.len();
            writer.data(record, placement.data_zone)?;
            let length = u16::try_from(writer.bytes.len() - start).map_err(|_| Unwritten::Impossible)?;
            writer.bytes[start - 2..start].copy_from_slice(&length.to_be_bytes());
            Ok(())
        })
    }

    /// An additional record at the root, such as OPT. The caller has kept room for it.
    pub(super) fn trailer(&mut self, rtype: Type, class: Class, ttl: u32, data: &[u8]) {
        self.bytes.push(0);
        self.fixed_fields(rtype, class, ttl, data.len() as u16);
        self.bytes.extend_from_slice(data);
        self.header.counts[Section::Additional as usize] += 1;
    }

    pub(super) fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes[..Header::LENGTH].copy_from_slice(&self.header.to_bytes());
        self.bytes
    }

    fn fixed_fields(&mut self, rtype: Type, class: Class, ttl: u32, length: u16) {
        let mut fields = [0; 10];
        fields[..2].copy_from_slice(&rtype.0.to_be_bytes());
        fields[2..4].copy_from_slice(&class.0.to_be_bytes());
        fields[4..8].copy_from_slice(&ttl.to_be_bytes());
        fields[8..].copy_from_slice(&length.to_be_bytes());
        self.bytes.extend_from_slice(&fields);
    }

    fn data(&mut self, record: &Record, zone: Option<&Name>) -> Result<(), Unwritten> {
        let mut rest = &*record.data;
        if let Some((fixed, names)) = record.rtype.name_layout().filter(|_| !rest.is_empty()) {
            let compress = self.dialect == Dialect::Multicast
                || matches!(record.rtype, Type::NS | Type::CNAME | Type::SOA | Type::PTR | Type::MX);
            self.bytes.extend_from_slice(rest.split_off(..fixed).ok_or(Unwritten::Impossible)?);
            for _ in 0..names {
                let length = name::wire_length(rest).ok_or(Unwritten::Impossible)?;
                self.name(&rest[..length], zone, compress)?;
                rest = &rest[length..];
            }
        }
        self.bytes.extend_from_slice(rest);
        Ok(())
    }

    fn name(&mut self, wire: &[u8], zone: Option<&Name>, compress: bool) -> Result<(), Unwritten> {
        let moved = zone.and_then(|zone| Some((name::strip_suffix(wire, Name::local().as_wire())?, zone)));
        match moved {
            Some((labels, zone)) => {
                let mut buffer = [0; MAX_NAME];
                let joined = name::join_into(&mut buffer, labels, zone.as_wire()).ok_or(Unwritten::Impossible)?;
                self.suffixes.write(&mut self.bytes, joined, compress);
            }
            None => self.suffixes.write(&mut self.bytes, wire, compress),
        }
        Ok(())
    }
}
