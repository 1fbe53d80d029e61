//! A DNS Push client that keeps what it has been told.

use super::{Place, Stream, World, name};
use crate::base::Set;
use crate::wire::{Class, Rcode, Record, Transport, Type, dso};

/// The value of a SUBSCRIBE TLV.
pub fn question_bytes(owner: &str, rtype: Type) -> Vec<u8> {
    [name(owner).as_wire(), &rtype.0.to_be_bytes(), &Class::IN.0.to_be_bytes()].concat()
}

/// The changes in a PUSH message, or none for any other.
pub fn changes_in(message: &[u8]) -> Vec<Record> {
    let tlvs = dso::split_tlvs(message).unwrap();
    let Some(mut reader) = tlvs.first().filter(|tlv| tlv.kind == dso::PUSH).map(dso::Tlv::reader) else {
        return Vec::new();
    };
    std::iter::from_fn(|| (!reader.is_done()).then(|| reader.record().unwrap())).collect()
}

#[derive(Debug)]
pub struct Subscriber {
    pub stream: Stream,
    records: Set<Record>,
}

impl Subscriber {
    /// Connects, and subscribes with ID 1.
    pub fn new(world: &mut World, place: impl Into<Place>, owner: &str, rtype: Type) -> Self {
        let stream = world.connect(place, Transport::Tls);
        world.write(stream, &dso::request(1, dso::SUBSCRIBE, &question_bytes(owner, rtype)));
        assert_eq!(world.read(stream).rcode(), Rcode::NOERROR);
        Self { stream, records: Set::default() }
    }

    /// Sends what keeps the session for another two hours.
    pub fn keep_alive(&self, world: &mut World) {
        world.write(self.stream, &dso::request(2, dso::KEEPALIVE, &dso::keepalive(15_000, 3_600_000)));
    }

    /// What it believes, after taking in all that has come.
    pub fn records(&mut self, world: &mut World) -> &Set<Record> {
        for change in world.drain(self.stream).iter().flat_map(|message| changes_in(message)) {
            match change.ttl {
                dso::REMOVE_RECORD => {
                    assert!(self.records.swap_remove(&change), "removed what was never added: {change:?}")
                }
                dso::REMOVE_SET => {
                    self.records.retain(|record| (&record.name, record.rtype) != (&change.name, change.rtype))
                }
                _ => drop(self.records.replace(change)),
            }
        }
        &self.records
    }

    /// Where its records lead, as sorted text.
    pub fn targets(&mut self, world: &mut World) -> Vec<String> {
        let mut targets: Vec<_> =
            self.records(world).iter().filter_map(Record::target).map(|target| target.to_string()).collect();
        targets.sort();
        targets
    }
}
