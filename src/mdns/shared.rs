//! Records that several claims may hold at once.

use indexmap::map::MutableKeys;

use crate::base::Map;
use crate::wire::{Name, Record};

/// Shared records by owner name, each kept while any claim holds it, with a note of type `T`.
#[derive(Debug)]
pub struct SharedRecords<T>(Map<Name, Map<Record, (u32, T)>>);

impl<T> Default for SharedRecords<T> {
    fn default() -> Self {
        Self(Map::default())
    }
}

impl<T: Default> SharedRecords<T> {
    /// Adds a holder. The latest holder's TTL is the one served.
    pub fn hold(&mut self, record: &Record) {
        // Most subtypes have one instance, so start with room for just that.
        let set = self.0.entry(record.name.clone()).or_insert_with(|| Map::with_capacity_and_hasher(1, <_>::default()));
        match set.get_full_mut2(record) {
            Some((_, held, (holders, _))) => {
                *held = record.clone();
                *holders += 1;
            }
            None => drop(set.insert(record.clone(), (1, T::default()))),
        }
    }

    /// Drops a holder, and says whether that was the last.
    pub fn release(&mut self, record: &Record) -> bool {
        let Some(set) = self.0.get_mut(&record.name) else { return false };
        let Some((holders, _)) = set.get_mut(record) else { return false };
        *holders -= 1;
        if *holders > 0 {
            return false;
        }
        set.swap_remove(record);
        if set.is_empty() {
            self.0.swap_remove(&record.name);
        }
        true
    }

    pub fn at(&self, name: &Name) -> impl Iterator<Item = (&Record, &T)> + use<'_, T> {
        self.0.get(name).into_iter().flatten().map(|(record, (_, note))| (record, note))
    }

    pub fn get(&self, record: &Record) -> Option<&Record> {
        Some(self.0.get(&record.name)?.get_key_value(record)?.0)
    }

    /// Our copy of a record, with its note.
    pub fn get_mut(&mut self, record: &Record) -> Option<(&Record, &mut T)> {
        let (_, held, (_, note)) = self.0.get_mut(&record.name)?.get_full_mut(record)?;
        Some((held, note))
    }
}
