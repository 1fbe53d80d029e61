//! Targets that read files.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::rig::{CONFIG, Rig, requester};
use super::samples;
use super::script::Effort;
use crate::config::Config;
use crate::hub::{Commit, Saved};
use crate::resolver::resolv_conf;
use crate::srp::Host;
use crate::store::format::{self, Entry};
use crate::store::{Contents, Store};
use crate::wire::Name;

const JOURNAL: &str = "registry.log";
/// Eight digits and a space.
const CHECKSUM: usize = 9;

/// A folder that is removed when this is dropped.
struct Scratch(PathBuf);

impl Scratch {
    fn new() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("dnssd-hub-fuzz-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let scratch = Self(std::env::temp_dir().join(name));
        fs::create_dir(&scratch.0).unwrap();
        scratch
    }

    fn write(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let path = self.0.join(name);
        fs::write(&path, bytes).unwrap();
        path
    }

    fn read_store(&self, journal: &[u8]) -> Option<Contents> {
        self.write(JOURNAL, journal);
        Store::open(&self.0, &CONFIG.srp).ok().map(|(_, contents)| contents)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

fn journal_of(commits: &[Commit]) -> Vec<u8> {
    let scratch = Scratch::new();
    let (mut store, _) = Store::open(&scratch.0, &CONFIG.srp).unwrap();
    commits.iter().for_each(|commit| store.commit(commit.clone(), None).unwrap());
    fs::read(store.path()).unwrap()
}

/// What a store with these lines would hold, if no line replaced another.
fn read_lines(lines: impl Iterator<Item = Vec<u8>>) -> Contents {
    let mut contents = Contents::default();
    for line in lines {
        match format::read_entry(&line, &CONFIG.srp) {
            Some(Entry::Notes(notes, _)) => contents.saved.notes = notes,
            Some(Entry::Host(host)) => contents.saved.hosts.push(Arc::new(host)),
            Some(Entry::Tombstone(tombstone)) => contents.saved.tombstones.push(tombstone),
            Some(Entry::Hubs(hubs)) => contents.saved.hubs = hubs,
            Some(Entry::Gone(_)) => {}
            None => contents.damaged_lines += 1,
        }
    }
    contents
}

/// Whatever the hub accepted must come back from the store.
pub fn check_stored(Rig { commits, stored: hosts, effort, .. }: &Rig) {
    if commits.iter().all(|commit| commit.hosts.is_empty()) {
        return;
    }
    let contents = match effort {
        Effort::Quick => read_lines(hosts.iter().map(|(name, host)| format::host_line(name, Some(host)))),
        Effort::Thorough => Scratch::new().read_store(&journal_of(commits)).unwrap(),
    };
    assert_eq!((contents.damaged_lines, contents.saved.hosts.len()), (0, hosts.len()));
    let records = |host: &Host| -> Vec<_> {
        host.leases().map(|held| (held.name.clone(), held.claim().map(|claim| claim.records.clone()))).collect()
    };
    contents.saved.hosts.iter().for_each(|host| assert_eq!(records(host), records(&hosts[host.name()])));
}

pub fn journals() -> Vec<Vec<u8>> {
    let mut rig = Rig::new(Saved::default());
    for update in samples::CHANGES.iter() {
        rig.ask(update, requester(0));
        rig.wait(Duration::from_secs(2));
    }
    let with_partners = include_bytes!("../../tests/state/format-2/registry.log").to_vec();
    rig.commits.chunks(1).chain(rig.commits.chunks(2)).map(journal_of).chain([with_partners]).collect()
}

/// A hub starts from the journal, in which each line that starts like a checksum is given the right one.
pub fn store(input: &[u8]) {
    let sealed = |line: &[u8]| match line.split_at_checked(CHECKSUM) {
        Some(([b'0'..=b'9' | b'a'..=b'f', .., b' '], json)) => {
            [format!("{:08x} ", crc32fast::hash(json)).as_bytes(), json].concat()
        }
        _ => line.to_vec(),
    };
    let lines = input.split(|byte| *byte == b'\n').map(sealed);
    if Effort::of(input) == Effort::Thorough {
        let contents = Scratch::new().read_store(&lines.collect::<Vec<_>>().join(&b'\n'));
        return contents.into_iter().for_each(|contents| exercise(Rig::new(contents.saved)));
    }
    // With a damaged line a hub starts from less than before, which shows nothing new.
    let contents = read_lines(lines.skip(1).filter(|line| !line.is_empty()).map(|line| [&line[..], b"\n"].concat()));
    if contents.damaged_lines == 0 {
        Rig::new(contents.saved);
    }
}

/// Settings that are accepted must be ones that a hub can run on.
pub fn config(input: &[u8]) {
    if let Ok(config) = Config::load(Some(&Scratch::new().write("hub.toml", input)), [], crate::base::Budget::AMPLE) {
        exercise(Rig::with_config(Arc::new(config), Saved::default()));
    }
}

fn exercise(mut rig: Rig) {
    rig.ask(&samples::CHANGES[0], requester(0));
    rig.ask(&samples::question("_ipp._tcp.default.service.arpa", crate::wire::Type::PTR), requester(1));
    rig.wait(Duration::from_secs(2));
    rig.report();
}

pub fn resolv_conf(input: &[u8]) {
    let found = resolv_conf::parse(&String::from_utf8_lossy(input));
    assert!(found.servers.iter().all(|server| server.port() == 53) && !found.search.iter().any(Name::is_root));
}
