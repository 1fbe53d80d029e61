//! Keeps each set of PTR records within what one DNS message holds. BIND refuses a whole zone for a larger set,
//! and Knot DNS takes seconds over each change to it.

use crate::base::{Map, Set};
use crate::wire::{Name, Record, Type};

/// BIND counts names uncompressed, and up to ten more bytes for each record, against 65,512.
const ROOM: usize = 65_000;
const OVERHEAD: usize = 10;

#[derive(Debug, Default)]
struct List {
    /// Of those that are in the zone.
    bytes: usize,
    left_out: Set<Record>,
}

#[derive(Debug, Default)]
pub struct Lists(Map<Name, List>);

impl Lists {
    /// Turns a change of the registry into the change of the zone: what does not fit waits until something goes.
    pub fn fit(&mut self, removed: &mut Vec<Record>, added: &mut Vec<Record>, apex: &Name) {
        let size = |record: &Record| record.data.len() + apex.as_wire().len() + OVERHEAD;
        let mut touched = Set::default();
        removed.retain(|record| {
            let Some(list) = self.0.get_mut(&record.name).filter(|_| record.rtype == Type::PTR) else { return true };
            let was_in_zone = !list.left_out.swap_remove(record);
            list.bytes = list.bytes.saturating_sub(if was_in_zone { size(record) } else { 0 });
            touched.insert(record.name.clone());
            was_in_zone
        });
        for record in added.extract_if(.., |record| record.rtype == Type::PTR) {
            touched.insert(record.name.clone());
            self.0.entry(record.name.clone()).or_default().left_out.insert(record);
        }
        for name in touched {
            let Some(list) = self.0.get_mut(&name) else { continue };
            // The newest first, so that a record whose TTL changes gets its place back.
            while let Some(bytes) = list.left_out.last().map(|record| list.bytes + size(record))
                && bytes <= ROOM
            {
                list.bytes = bytes;
                added.extend(list.left_out.pop());
            }
            if list.bytes == 0 {
                self.0.swap_remove(&name);
            } else if list.left_out.is_empty() {
                list.left_out.shrink_to_fit();
            }
        }
    }

    pub fn left_out(&self) -> Set<Record> {
        self.0.values().flat_map(|list| &list.left_out).cloned().collect()
    }

    /// Each list that is cut short, and by how many.
    pub fn incomplete(&self) -> impl Iterator<Item = (&Name, usize)> {
        self.0.iter().map(|(name, list)| (name, list.left_out.len())).filter(|(_, count)| *count > 0)
    }
}
