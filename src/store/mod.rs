//! The registry on disk: a journal of checksummed lines, appended to and now and then rewritten.
//!
//! Each line stands alone, so damage costs only the hosts on the lines that it touches. A commit is
//! one append and one sync, however many updates it holds. `format` says what a line looks like.

pub mod documents;
pub mod files;
pub mod format;
#[cfg(test)]
mod tests;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::hash::Hash;
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use format::Epoch;

use crate::base::Map;
use crate::config;
use crate::hub::{Commit, Notes, Saved};
use crate::srp::{Host, Tombstone, TombstoneKey};
use crate::wire::Name;
use format::Entry;

pub const FILE: &str = "registry.log";
const DRAFT: &str = "registry.log.new";
/// The journal is rewritten when it is this much longer than twice what it has to hold.
const SLACK: u64 = 256 * 1024;
/// No line of ours is this long, so a longer one is damage and need not fit in memory.
const LONGEST_LINE: u64 = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot use the state folder {0}: {1}. Give this user a folder that it may write, with --state-dir")]
    Folder(PathBuf, io::Error),
    #[error("another dnssd-hub is using the state folder {0}. Stop it, or give this one another --state-dir")]
    InUse(PathBuf),
    #[error("cannot read {0}: {1}. It is left as it is; let this user read and write it")]
    Unreadable(PathBuf, io::Error),
    #[error("{0} has format {1}, and this release knows only up to {v}. It is left as it is; run a newer dnssd-hub", v = format::VERSION)]
    Newer(PathBuf, u64),
}

/// What was in the store.
#[derive(Debug, Default)]
pub struct Contents {
    pub saved: Saved,
    pub epoch: Option<Epoch>,
    /// Lines that could not be read.
    pub damaged_lines: usize,
}

#[derive(Debug)]
pub struct Store {
    folder: PathBuf,
    /// Locked for as long as it is open. Locking the folder itself works on a read-only disk too.
    lock: File,
    /// What the journal holds, with the length of each host's line.
    hosts: Map<Name, (Arc<Host>, usize)>,
    tombstones: Map<TombstoneKey, (Tombstone, usize)>,
    /// The line about the other hubs, if there is one.
    hubs: Vec<u8>,
    live_bytes: u64,
    /// The journal's length, or `None` if it has to be written anew.
    length: Option<u64>,
    is_damaged: bool,
    kept_aside: Option<PathBuf>,
}

impl Store {
    /// Reads the store and writes nothing to it.
    pub fn open(folder: &Path, bounds: &config::Srp) -> Result<(Self, Contents), OpenError> {
        let unusable = |error| OpenError::Folder(folder.to_owned(), error);
        files::create_private_folder(folder).map_err(unusable)?;
        let lock = File::open(folder).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => OpenError::InUse(folder.to_owned()),
            TryLockError::Error(error) => unusable(error),
        })?;
        let mut store = Self {
            folder: folder.to_owned(),
            lock,
            hosts: Map::default(),
            tombstones: Map::default(),
            hubs: Vec::new(),
            live_bytes: 0,
            length: None,
            is_damaged: false,
            kept_aside: None,
        };

        // A crash may have come between setting a damaged journal aside and naming its successor.
        if !store.path().exists() {
            let _ = fs::rename(folder.join(DRAFT), store.path());
        }
        let contents = match File::open(store.path()) {
            Ok(file) => store.load(BufReader::with_capacity(1 << 16, file), bounds)?,
            Err(error) if error.kind() == ErrorKind::NotFound => Contents::default(),
            Err(error) => return Err(OpenError::Unreadable(store.path(), error)),
        };
        Ok((store, contents))
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(FILE)
    }

    /// Whether the next commit will write the journal anew, because it is missing, damaged or of an earlier format.
    pub fn needs_rewriting(&self) -> bool {
        self.length.is_none()
    }

    /// Where a damaged journal has been put since the last call.
    pub fn take_kept_aside(&mut self) -> Option<PathBuf> {
        self.kept_aside.take()
    }

    fn load(&mut self, mut journal: impl BufRead, bounds: &config::Srp) -> Result<Contents, OpenError> {
        let mut contents = Contents::default();
        let (mut length, mut line, mut is_outdated) = (0, Vec::new(), false);
        loop {
            line.clear();
            match journal.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
                Ok(0) => break,
                Ok(_) => {}
                Err(_) => {
                    contents.damaged_lines += 1;
                    break;
                }
            }
            match (length, format::read_version(&line)) {
                (0, Some(version @ 1..=format::VERSION)) => is_outdated = version < format::VERSION,
                (0, Some(version)) if version > format::VERSION => return Err(OpenError::Newer(self.path(), version)),
                _ => match format::read_entry(&line, bounds) {
                    Some(Entry::Notes(notes, epoch)) => (contents.saved.notes, contents.epoch) = (notes, epoch),
                    Some(Entry::Host(host)) => self.remember(host.name().clone(), Some((Arc::new(host), line.len()))),
                    Some(Entry::Gone(name)) => self.remember(name, None),
                    Some(Entry::Tombstone(it)) => self.remember_tombstone(it.tombstone_key(), Some((it, line.len()))),
                    Some(Entry::Hubs(hubs)) => (contents.saved.hubs, self.hubs) = (hubs, line.clone()),
                    None => contents.damaged_lines += 1,
                },
            }
            length += line.len() as u64;
        }
        if length == 0 {
            contents.damaged_lines = 1;
        }
        self.is_damaged = contents.damaged_lines > 0;
        self.length = (!self.is_damaged && !is_outdated).then_some(length);
        contents.saved.hosts = self.hosts.values().map(|(host, _)| host.clone()).collect();
        contents.saved.tombstones = self.tombstones.values().map(|(tombstone, _)| tombstone.clone()).collect();
        Ok(contents)
    }

    fn remember(&mut self, name: Name, host: Option<(Arc<Host>, usize)>) {
        replace(&mut self.hosts, name, host, &mut self.live_bytes);
    }

    fn remember_tombstone(&mut self, tombstone_key: TombstoneKey, tombstone: Option<(Tombstone, usize)>) {
        replace(&mut self.tombstones, tombstone_key, tombstone, &mut self.live_bytes);
    }

    /// Returns once the commit is on disk. After an error the store is as it was.
    pub fn commit(&mut self, commit: Commit, epoch: Option<&Epoch>) -> io::Result<()> {
        // The notes go first, so that no host is ever on disk with a later time than theirs.
        let mut lines = format::notes_line(&commit.notes, epoch);
        // So do the rules that hosts are under, and the removals that keep a partner from bringing them back.
        let hubs = commit.hubs.as_deref().map(format::hubs_line);
        lines.extend(hubs.iter().flatten());
        let mut tombstone_keys = Vec::with_capacity(commit.tombstones.len());
        for (tombstone_key, tombstone) in commit.tombstones {
            let line = tombstone.as_ref().map(format::tombstone_line).unwrap_or_default();
            tombstone_keys.push((tombstone_key, tombstone.map(|tombstone| (tombstone, line.len()))));
            lines.extend(line);
        }
        let mut changes = Vec::with_capacity(commit.hosts.len());
        for (name, host) in commit.hosts {
            let line = format::host_line(&name, host.as_deref());
            changes.push((name, host.map(|host| (host, line.len()))));
            lines.extend(line);
        }

        // Opening it each time shows a disk that has become read-only, and a file that has been removed.
        let journal = OpenOptions::new().append(true).open(self.path());
        match (journal, self.length) {
            (Ok(journal), Some(length)) if journal.metadata()?.len() == length => {
                self.append(journal, length, &lines)?
            }
            (Err(error), Some(_)) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.rewrite(&lines)?,
        }
        changes.into_iter().for_each(|(name, host)| self.remember(name, host));
        tombstone_keys
            .into_iter()
            .for_each(|(tombstone_key, tombstone)| self.remember_tombstone(tombstone_key, tombstone));
        if let Some(hubs) = hubs {
            self.hubs = hubs;
        }
        self.compact(&commit.notes, epoch);
        Ok(())
    }

    fn append(&mut self, mut journal: File, length: u64, lines: &[u8]) -> io::Result<()> {
        let written = journal.write_all(lines);
        let was_written = written.is_ok();
        let synced = written.and_then(|()| journal.sync_data());
        self.length = match synced {
            Ok(()) => Some(length + lines.len() as u64),
            // After a failed sync the kernel may have dropped pages that it reports as written.
            Err(_) => journal.set_len(length).ok().filter(|()| !was_written).map(|()| length),
        };
        synced
    }

    fn compact(&mut self, notes: &Notes, epoch: Option<&Epoch>) {
        if self.length.is_some_and(|length| length > 2 * self.live_bytes + SLACK) {
            // The commit is safe in the journal, and the next one tries this again.
            let _ = self.rewrite(&format::notes_line(notes, epoch));
        }
    }

    /// Replaces the journal with one that has each host once, and then `tail`.
    fn rewrite(&mut self, tail: &[u8]) -> io::Result<()> {
        let draft = self.folder.join(DRAFT);
        let length = self.write_draft(&draft, tail).inspect_err(|_| drop(fs::remove_file(&draft)))?;
        if self.is_damaged && self.path().exists() {
            let last_resort = self.folder.join(format!("{FILE}.damaged"));
            let aside = files::keep_aside(&self.path())
                .or_else(|_| fs::rename(self.path(), &last_resort).map(|()| last_resort));
            self.kept_aside = Some(aside?);
        }
        self.is_damaged = false;
        self.length = None;
        fs::rename(&draft, self.path())?;
        self.lock.sync_all()?;
        self.length = Some(length);
        Ok(())
    }

    fn write_draft(&self, draft: &Path, tail: &[u8]) -> io::Result<u64> {
        let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(draft)?;
        let mut writer = BufWriter::with_capacity(1 << 16, &file);
        writer.write_all(&format::version_line())?;
        writer.write_all(&self.hubs)?;
        for (tombstone, _) in self.tombstones.values() {
            writer.write_all(&format::tombstone_line(tombstone))?;
        }
        for (name, (host, _)) in &self.hosts {
            writer.write_all(&format::host_line(name, Some(host)))?;
        }
        writer.write_all(tail)?;
        writer.flush()?;
        file.sync_all()?;
        Ok(file.metadata()?.len())
    }
}

/// Puts an entry in or takes it out, and keeps the total of the entries' lengths.
fn replace<K: Eq + Hash, V>(entries: &mut Map<K, (V, usize)>, key: K, entry: Option<(V, usize)>, total: &mut u64) {
    let former = match entry {
        Some(entry) => {
            *total += entry.1 as u64;
            entries.insert(key, entry)
        }
        None => entries.swap_remove(&key),
    };
    *total -= former.map_or(0, |(_, size)| size as u64);
}
