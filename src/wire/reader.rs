//! Reading messages, with compression pointers expanded (RFC 1035 §4.1.4).

use std::sync::Arc;

use super::name::{MAX_NAME, Name};
use super::{Class, Header, Question, Record, Type};

/// A name has at most 127 labels, so no honest one needs more pointers.
const MAX_POINTERS: usize = 127;
/// In a PUSH, the TTL that removes all records of a type.
pub(super) const REMOVE_SET: u32 = 0xffff_fffe;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the message ends too early")]
    Short,
    #[error("a name in the message cannot be read")]
    Name,
    /// The reader has moved past the record, so those after it can still be read.
    #[error("a record's data does not suit its type")]
    Data,
}

/// A cursor in one message.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    message: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    /// Reads the header and stops after it.
    pub fn open(message: &'a [u8]) -> Result<(Header, Self), Malformed> {
        Ok((Header::parse(message).ok_or(Malformed::Short)?, Self::at(message, Header::LENGTH)))
    }

    pub fn at(message: &'a [u8], at: usize) -> Self {
        Self { message, at }
    }

    pub fn position(&self) -> usize {
        self.at
    }

    pub fn is_done(&self) -> bool {
        self.at >= self.message.len()
    }

    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        let bytes = self.message.get(self.at..self.at + length).ok_or(Malformed::Short)?;
        self.at += length;
        Ok(bytes)
    }

    /// All that is left.
    pub fn rest(&mut self) -> &'a [u8] {
        self.bytes(self.message.len().saturating_sub(self.at)).unwrap_or_default()
    }

    pub fn u16(&mut self) -> Result<u16, Malformed> {
        self.bytes(2).map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    pub fn u32(&mut self) -> Result<u32, Malformed> {
        Ok(u32::from(self.u16()?) << 16 | u32::from(self.u16()?))
    }

    pub fn name(&mut self) -> Result<Name, Malformed> {
        Ok(Name(self.expand_name(&mut [0; MAX_NAME])?.into()))
    }

    fn expand_name<'b>(&mut self, buffer: &'b mut [u8; MAX_NAME]) -> Result<&'b [u8], Malformed> {
        let mut at = self.at;
        self.skip_name()?;
        let (mut length, mut pointers) = (0, 0);
        loop {
            match *self.message.get(at..).unwrap_or_default() {
                [size @ 0..=63, ..] => {
                    let label = self.message.get(at..=at + usize::from(size)).ok_or(Malformed::Name)?;
                    buffer.get_mut(length..length + label.len()).ok_or(Malformed::Name)?.copy_from_slice(label);
                    length += label.len();
                    at += label.len();
                    if size == 0 {
                        return Ok(&buffer[..length]);
                    }
                }
                [high @ 0xc0..=0xff, low, ..] => {
                    let target = usize::from(high & 0x3f) << 8 | usize::from(low);
                    pointers += 1;
                    if !(Header::LENGTH..at).contains(&target) || pointers > MAX_POINTERS {
                        return Err(Malformed::Name);
                    }
                    at = target;
                }
                _ => return Err(Malformed::Name),
            }
        }
    }

    /// Moves past a name without following its pointer.
    pub fn skip_name(&mut self) -> Result<(), Malformed> {
        loop {
            match self.bytes(1)?[0] {
                0 => return Ok(()),
                size @ 1..=63 => self.bytes(usize::from(size))?,
                0xc0..=0xff => return self.bytes(1).map(drop),
                _ => return Err(Malformed::Name),
            };
        }
    }

    pub fn question(&mut self) -> Result<Question, Malformed> {
        Ok(Question { name: self.name()?, rtype: Type(self.u16()?), class: Class(self.u16()?) })
    }

    /// The next record. After [`Malformed::Data`] the reader stands at the one that follows.
    pub fn record(&mut self) -> Result<Record, Malformed> {
        let mut owner = self.clone();
        self.skip_name()?;
        let (rtype, class, ttl) = (Type(self.u16()?), Class(self.u16()?), self.u32()?);
        let length = usize::from(self.u16()?);
        let start = self.at;
        self.bytes(length)?;

        let name = owner.name().map_err(|_| Malformed::Data)?;
        // Updates and Push delete a set by naming it with no data.
        let deletes = length == 0 && (class == Class::ANY || class == Class::NONE || ttl == REMOVE_SET);
        let data = if deletes { Arc::from([]) } else { Self::at(&self.message[..self.at], start).data(rtype)? };
        Ok(Record { name, rtype, class, ttl, data })
    }

    /// All that is left, as the data of a record.
    pub fn data(&mut self, rtype: Type) -> Result<Arc<[u8]>, Malformed> {
        let data = match rtype.name_layout() {
            Some((fixed, names)) => self.expand_data(rtype, fixed, names).ok(),
            None => plain_data(rtype, self.rest()),
        };
        data.ok_or(Malformed::Data)
    }

    fn expand_data(&mut self, rtype: Type, fixed: usize, names: usize) -> Result<Arc<[u8]>, Malformed> {
        let mut data = Vec::with_capacity(128);
        data.extend_from_slice(self.bytes(fixed)?);
        for _ in 0..names {
            data.extend_from_slice(self.expand_name(&mut [0; MAX_NAME])?);
        }
        let tail = self.rest();
        let fits = match rtype {
            Type::SOA => tail.len() == 20,
            Type::NSEC => true,
            _ => tail.is_empty(),
        };
        data.extend_from_slice(tail);
        if fits { Ok(data.into()) } else { Err(Malformed::Data) }
    }
}

fn plain_data(rtype: Type, data: &[u8]) -> Option<Arc<[u8]>> {
    let valid = match rtype {
        Type::A => data.len() == 4,
        Type::AAAA => data.len() == 16,
        // No strings means the same as one empty string (RFC 6763 §6.1).
        Type::TXT if data.is_empty() => return Some(Arc::from([0])),
        Type::TXT => {
            let mut at = 0;
            while let Some(&length) = data.get(at) {
                at += usize::from(length) + 1;
            }
            at == data.len()
        }
        _ => true,
    };
    valid.then(|| data.into())
}

/// A whole message in which every record is sound.
#[derive(Clone, Debug)]
pub struct Message {
    pub header: Header,
    pub questions: Vec<Question>,
    pub answers: Vec<Record>,
    pub authorities: Vec<Record>,
    pub additionals: Vec<Record>,
    /// Where the last record starts: a signature covers what comes before.
    pub last_record_at: usize,
}

impl Message {
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let (header, mut reader) = Reader::open(bytes)?;
        let questions = (0..header.counts[0]).map(|_| reader.question()).collect::<Result<_, _>>()?;
        let mut last_record_at = reader.position();
        let mut section = |count: u16| -> Result<Vec<Record>, Malformed> {
            let next = |_| {
                last_record_at = reader.position();
                reader.record()
            };
            (0..count).map(next).collect()
        };
        let answers = section(header.counts[1])?;
        let authorities = section(header.counts[2])?;
        let additionals = section(header.counts[3])?;
        Ok(Self { header, questions, answers, authorities, additionals, last_record_at })
    }
}
