//! The SRP zone as it stood at its last serial, and the changes that led there.
//!
//! A serial is given out only once the store has it, so it never goes back. Until then the registry is ahead of this.

use std::collections::VecDeque;
use std::sync::Arc;

use super::lists::Lists;
use crate::base::{Map, Set};
use crate::wire::{ENUMERATION, Name, Record};

/// Records in all the deltas together. A secondary that is further behind gets the whole zone.
const JOURNAL_SIZE: usize = 16384;

pub type Records = Arc<[Record]>;

#[derive(Debug)]
pub struct Delta {
    pub from: u32,
    pub to: u32,
    pub removed: Records,
    pub added: Records,
}

impl Delta {
    fn size(&self) -> usize {
        2 + self.removed.len() + self.added.len()
    }
}

#[derive(Debug)]
pub struct Zone {
    /// Its serial stands at the end of its data, before four other numbers.
    soa: Record,
    /// None until a first one is stored.
    pub serial: Option<u32>,
    /// By host, under `local.`. The zone's own are under the root.
    parts: Map<Name, Records>,
    /// The list of types, which hosts share, with how many have each.
    types: Map<Record, usize>,
    pub lists: Lists,
    journal: VecDeque<Arc<Delta>>,
    journal_size: usize,
}

impl Zone {
    pub fn new(soa: Record) -> Self {
        Self {
            soa,
            serial: None,
            parts: Map::default(),
            types: Map::default(),
            lists: Lists::default(),
            journal: VecDeque::new(),
            journal_size: 0,
        }
    }

    pub fn apex(&self) -> &Name {
        &self.soa.name
    }

    pub fn soa(&self, serial: u32) -> Record {
        let mut data = self.soa.data.to_vec();
        let at = data.len() - 20;
        data[at..at + 4].copy_from_slice(&serial.to_be_bytes());
        Record { data: data.into(), ..self.soa.clone() }
    }

    pub fn hosts(&self) -> impl Iterator<Item = &Name> {
        self.parts.keys()
    }

    /// Replaces some hosts' records, and takes the serial if that is a change. Says whether it is.
    pub fn advance(&mut self, parts: impl Iterator<Item = (Name, Records)>, serial: u32) -> bool {
        // A record may pass from one host to another. A new TTL makes it another record.
        let mut balance: Map<(Record, u32), i32> = Map::default();
        for (name, records) in parts {
            let former = if records.is_empty() {
                self.parts.swap_remove(&name)
            } else {
                self.parts.insert(name, records.clone())
            };
            let former = former.iter().flat_map(|former| former.iter().map(|record| (record, -1)));
            for (record, step) in records.iter().map(|record| (record, 1)).chain(former) {
                if record.name != *ENUMERATION || self.count_type(record, step) {
                    *balance.entry((record.clone(), record.ttl)).or_default() += step;
                }
            }
        }
        let with_sign =
            |sign| balance.iter().filter(|(_, sum)| sum.signum() == sign).map(|((it, _), _)| it.clone()).collect();
        let (mut removed, mut added): (Vec<Record>, Vec<Record>) = (with_sign(-1), with_sign(1));
        self.lists.fit(&mut removed, &mut added, &self.soa.name);
        match self.serial {
            Some(_) if removed.is_empty() && added.is_empty() => return false,
            Some(from) => self.remember(Delta { from, to: serial, removed: removed.into(), added: added.into() }),
            None => {}
        }
        self.serial = Some(serial);
        true
    }

    /// Says whether the type has thereby come or gone.
    fn count_type(&mut self, record: &Record, step: i32) -> bool {
        let count = self.types.entry(record.clone()).or_default();
        let before = std::mem::replace(count, count.saturating_add_signed(step as isize));
        before == 0 || (*count == 0 && self.types.swap_remove(record).is_some())
    }

    fn remember(&mut self, delta: Delta) {
        self.journal_size += delta.size();
        self.journal.push_back(Arc::new(delta));
        while self.journal_size > JOURNAL_SIZE
            && let Some(oldest) = self.journal.pop_front()
        {
            self.journal_size -= oldest.size();
        }
    }

    /// The answers of a whole transfer (RFC 5936 §2.2).
    pub fn whole(&self, serial: u32) -> impl Iterator<Item = Record> + use<> {
        let (soa, parts): (_, Vec<Records>) = (self.soa(serial), self.parts.values().cloned().collect());
        let records = parts.into_iter().flat_map(each).filter(|record| record.name != *ENUMERATION);
        let types: Set<Record> = self.types.keys().cloned().collect();
        let left_out = self.lists.left_out();
        let records = records.chain(types).filter(move |record| !left_out.contains(record));
        [soa.clone()].into_iter().chain(records).chain([soa])
    }

    /// The answers that lead from one serial to the present (RFC 1995 §4), if the journal reaches back so far.
    pub fn changes_since(&self, from: u32) -> Option<impl Iterator<Item = Record> + use<>> {
        let deltas = self.journal.range(self.journal.iter().position(|delta| delta.from == from)?..);
        let soa = |serial| Records::from([self.soa(serial)]);
        let steps = deltas.flat_map(|it| [soa(it.from), it.removed.clone(), soa(it.to), it.added.clone()]);
        let present = soa(self.serial?);
        let parts: Vec<Records> = [present.clone()].into_iter().chain(steps).chain([present]).collect();
        Some(parts.into_iter().flat_map(each))
    }
}

fn each(records: Records) -> impl Iterator<Item = Record> {
    (0..records.len()).map(move |at| records[at].clone())
}
