//! A received packet, read record by record so that a bad one costs only itself (RFC 6762 §18).

use super::Arrival;
use super::beacon::{self, Beacon};
use super::claim::{LONG_TTL, SHORT_TTL};
use super::tsr::{self, TsrStamp};
use crate::base::{Map, Set, Time};
use crate::config::TsrLayout;
use crate::wire::{Class, Flags, Malformed, Name, Opcode, Question, Rcode, Reader, Record, Section, Type, edns};

/// In a question this bit asks for a unicast reply; in a record it says that the set is whole.
pub const TOP_BIT: u16 = 0x8000;

#[derive(Clone, Debug)]
pub struct Asked {
    pub question: Question,
    pub wants_unicast: bool,
}

#[derive(Clone, Debug)]
pub struct Heard {
    pub record: Record,
    pub section: Section,
    pub flushes: bool,
}

#[derive(Debug)]
pub struct Packet {
    pub arrival: Arrival,
    pub id: u16,
    pub is_response: bool,
    /// Whether its sender is known to repeat other links.
    pub is_reflected: bool,
    pub beacon: Option<Beacon>,
    pub is_from_partner: bool,
    /// In a query: more known answers follow.
    pub is_continued: bool,
    pub questions: Vec<Asked>,
    pub records: Vec<Heard>,
    pub stamps: Map<Name, TsrStamp>,
    /// The buffer size that its OPT record gives.
    pub payload: Option<u16>,
}

impl Packet {
    pub fn parse(bytes: &[u8], arrival: Arrival, layout: TsrLayout, now: Time) -> Option<Self> {
        let (header, mut reader) = Reader::open(bytes).ok()?;
        if header.flags.opcode() != Opcode::QUERY || header.flags.rcode() != Rcode::NOERROR {
            return None;
        }
        let mut packet = Self {
            arrival,
            id: header.id,
            is_response: header.is_response(),
            is_reflected: false,
            beacon: None,
            is_from_partner: false,
            is_continued: header.flags.has(Flags::TRUNCATED),
            questions: Vec::new(),
            records: Vec::new(),
            stamps: Map::default(),
            payload: None,
        };
        for _ in 0..header.counts[0] {
            let mut question = reader.question().ok()?;
            let wants_unicast = take_top_bit(&mut question.class);
            if question.class.covers_internet() {
                packet.questions.push(Asked { question, wants_unicast });
            }
        }

        let sections = [Section::Answer, Section::Authority, Section::Additional];
        let mut owners = Vec::new();
        for section in
            sections.into_iter().flat_map(|section| (0..header.counts[section as usize]).map(move |_| section))
        {
            let start = reader.clone();
            let read = match reader.record() {
                Err(Malformed::Data) => read_txt(start).ok_or(Malformed::Data),
                read => read,
            };
            match read {
                Ok(record) => {
                    owners.push(Some(record.name.clone()));
                    packet.take_record(record, section, &owners, layout, now);
                }
                Err(Malformed::Data) => owners.push(None),
                Err(_) => break,
            }
        }
        Some(packet)
    }

    fn take_record(
        &mut self,
        mut record: Record,
        section: Section,
        owners: &[Option<Name>],
        layout: TsrLayout,
        now: Time,
    ) {
        if record.rtype == Type::OPT {
            self.payload = Some(record.class.0);
            let options = edns::split_options(&record.data).unwrap_or_default();
            self.beacon = options.iter().find(|(code, _)| *code == beacon::OPTION).and_then(|it| Beacon::read(it.1));
            for (_, value) in options.into_iter().filter(|(code, _)| *code == tsr::OPTION) {
                if let Some((index, stamp)) = TsrStamp::read(value, layout, now)
                    && let Some(Some(owner)) = owners.get(usize::from(index))
                {
                    self.stamps.insert(owner.clone(), stamp);
                }
            }
            return;
        }
        let flushes = take_top_bit(&mut record.class);
        // An empty record that the reader let through as a deletion means nothing here.
        let is_deletion = record.data.is_empty() && record.ttl > i32::MAX as u32;
        if record.class == Class::IN && !record.rtype.is_meta() && !is_deletion {
            record.ttl = believed_ttl(record.ttl);
            self.records.push(Heard { record, section, flushes });
        }
    }

    pub fn section(&self, section: Section) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |heard| heard.section == section).map(|heard| &heard.record)
    }

    /// The names that a query probes for. python-zeroconf probes with the PTR that leads to the name.
    pub fn probed_names(&self) -> Set<Name> {
        self.section(Section::Authority).map(Record::subject).collect()
    }

    /// What a query's sender already has (RFC 6762 §7.1).
    pub fn known_answers(&self) -> Set<&Record> {
        self.section(Section::Answer).collect()
    }

    /// The distinct questions of a query whose answers everyone will hear, given that its known
    /// answers are all in this packet.
    pub fn open_questions(&self) -> Set<&Question> {
        let is_open = |asked: &&Asked| !asked.wants_unicast && !self.is_continued;
        self.questions.iter().filter(is_open).map(|asked| &asked.question).collect()
    }
}

fn believed_ttl(ttl: u32) -> u32 {
    // RFC 2181 §8 reads such a TTL as zero. Here that would be a goodbye, and would hide a device that is there.
    if ttl > i32::MAX as u32 { SHORT_TTL } else { ttl.min(LONG_TTL) }
}

fn take_top_bit(class: &mut Class) -> bool {
    let set = class.0 & TOP_BIT != 0;
    class.0 &= !TOP_BIT;
    set
}

/// Reads a TXT record whose length bytes are wrong or missing.
fn read_txt(mut reader: Reader) -> Option<Record> {
    let (question, ttl, length) = (reader.question().ok()?, reader.u32().ok()?, reader.u16().ok()?);
    let mut data = reader.bytes(length.into()).ok().filter(|_| question.rtype == Type::TXT)?;
    let mut strings = Vec::new();
    if data.iter().all(|byte| !byte.is_ascii_control()) {
        strings.push(&data[..data.len().min(255)]);
    } else {
        while let Some((&length, rest)) = data.split_first().filter(|(_, rest)| !rest.is_empty()) {
            let (string, rest) = rest.split_at(rest.len().min(length.into()));
            strings.push(string);
            data = rest;
        }
    }
    Some(Record { class: question.class, ..Record::from_strings(question.name, ttl, strings)? })
}
