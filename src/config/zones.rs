//! `[resolver.zones]`: the owner's zone files, and what they hold once they have been read.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::file::read_text;
use crate::wire::Name;
use crate::zone_file::ZoneFile;

/// A table from a zone's name to its file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Zones(pub indexmap::IndexMap<Name, ZoneSource>);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ZoneSource {
    pub path: PathBuf,
    #[serde(skip)]
    pub contents: Option<Arc<ZoneFile>>,
}

/// The setting is the path.
impl PartialEq for ZoneSource {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Zones {
    pub fn read(&mut self) -> Result<(), String> {
        for (apex, source) in &mut self.0 {
            source.contents = Some(Arc::new(ZoneFile::read(apex, &source.path, &read_text)?));
        }
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = &ZoneFile> {
        self.0.values().filter_map(|source| source.contents.as_deref())
    }

    /// The longest zone that holds `name`.
    pub fn closest(&self, name: &Name) -> Option<&ZoneFile> {
        self.files().filter(|file| name.is_within(&file.apex)).max_by_key(|file| file.apex.as_wire().len())
    }
}
