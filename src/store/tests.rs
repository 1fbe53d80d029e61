use std::time::Duration;

use super::*;
use crate::base::Time;
use crate::srp::{Grant, NameLease, Origin, Revision, Signed, Update};

fn recording(file: &str) -> Vec<u8> {
    fs::read(format!("{}/tests/recordings/{file}.bin", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn updated(former: Option<&Host>, file: &str, seconds: u64) -> Arc<Host> {
    let (message, bounds) = (recording(file), config::Srp::default());
    let update = Update::from_stored(&message).unwrap();
    let received = Time::default() + Duration::from_secs(seconds);
    let signed = Arc::new(Signed { message: message.into(), received, grant: Grant::new(update.lease, &bounds) });
    let origin = Origin { source: "fd00::9".parse().unwrap(), link: Some("wpan0".into()) };
    Arc::new(Host::updated(former, &update, signed, origin, Revision::at(received), &bounds))
}

/// A host whose records come from two updates, with odd labels and a held name; and two plain ones.
fn hosts() -> Vec<Arc<Host>> {
    let first = updated(None, "openthread/13-several-services", 10);
    let thread = updated(Some(&first), "openthread/26-remove-one-service", 20);
    vec![thread, updated(None, "apple/srp-first-1", 30), updated(None, "apple/srp-host-conflict-2", 40)]
}

fn commit_of(hosts: &[Arc<Host>]) -> Commit {
    let notes = Notes {
        time: Time::default() + Duration::from_secs(50),
        wall: Some(1_797_746_164),
        own_name_number: 2,
        ..Notes::default()
    };
    Commit {
        hosts: hosts.iter().map(|host| (host.name().clone(), Some(host.clone()))).collect(),
        notes,
        ..Commit::default()
    }
}

fn open(folder: &Path) -> (Store, Contents) {
    Store::open(folder, &config::Srp::default()).unwrap()
}

fn stored(hosts: &[Arc<Host>]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    open(folder.path()).0.commit(commit_of(hosts), None).unwrap();
    folder
}

/// Everything about some hosts, to the byte.
fn describe(hosts: &[Arc<Host>]) -> Vec<String> {
    let lease = |lease: &NameLease| format!("{lease:?}");
    let host = |host: &Arc<Host>| {
        format!(
            "{:?} {:?}",
            host.leases().map(lease).collect::<Vec<_>>(),
            (&host.key, &host.origin, &host.last_update, host.validity)
        )
    };
    hosts.iter().map(host).collect()
}

#[test]
fn format_1_opens_whole() {
    let folder = opened_fixture("format-1");
    let (_, contents) = open(folder.path());
    assert_eq!((contents.damaged_lines, describe(&contents.saved.hosts)), (0, describe(&hosts()[..2])));
    assert_eq!(contents.saved.hosts[0].services[1].name.first_label(), "Küche Lamp v1.2 ☕".as_bytes());

    let notes = contents.saved.notes;
    assert_eq!(
        (notes.wall, notes.own_name_number, notes.age_unknown_until),
        (Some(1_797_746_164), 2, Some(Time::default()))
    );
    assert_eq!(notes.mesh.unwrap().extended_pan_id.to_string(), "dead00beef00cafe");
    assert_eq!(contents.epoch.unwrap().boot_id, "an earlier boot");
}

fn opened_fixture(format: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let fixture = format!("{}/tests/state/{format}/{FILE}", env!("CARGO_MANIFEST_DIR"));
    fs::copy(fixture, folder.path().join(FILE)).unwrap();
    folder
}

#[test]
fn format_1_becomes_the_present_one_at_the_first_write_and_loses_nothing() {
    let folder = opened_fixture("format-1");
    let (mut store, before) = open(folder.path());
    assert!(store.needs_rewriting());
    store.commit(Commit { notes: before.saved.notes.clone(), ..Commit::default() }, None).unwrap();
    assert!(fs::read(store.path()).unwrap().starts_with(&format::version_line()) && store.take_kept_aside().is_none());
    drop(store);
    let (store, after) = open(folder.path());
    assert!(!store.needs_rewriting());
    assert_eq!((describe(&after.saved.hosts), after.saved.notes), (describe(&before.saved.hosts), before.saved.notes));
}

#[test]
fn format_2_opens_whole_and_outlasts_a_rewrite() {
    let folder = opened_fixture("format-2");
    for _ in 0..2 {
        let (mut store, Contents { saved, damaged_lines, .. }) = open(folder.path());
        let hosts: Vec<_> =
            saved.hosts.iter().map(|it| (it.name().to_string(), it.link_name(), it.live_services().count())).collect();
        assert_eq!(
            (damaged_lines, hosts),
            (0, vec![("lamp.local".into(), Some("lan"), 1), ("fan.local".into(), Some("attic/lan"), 1)])
        );
        assert!(saved.hosts[0].own.claimed < saved.hosts[0].own.revision);
        let tombstone_keys: Vec<_> = saved.tombstones.iter().map(|it| (it.name.to_string(), it.is_forgotten)).collect();
        assert_eq!(tombstone_keys, [("Old._hap._tcp.local".into(), false), ("lock.local".into(), true)]);
        assert_eq!(saved.hubs.iter().map(|hub| hub.profile.hostname.to_string()).collect::<Vec<_>>(), ["attic"]);
        assert!(saved.notes.serial.is_some() && saved.notes.timeline.as_ref().is_some_and(|it| it.is_named()));
        fs::remove_file(store.path()).unwrap();
        store.commit(Commit { notes: saved.notes, ..Commit::default() }, None).unwrap();
    }
}

#[test]
fn what_is_committed_comes_back_and_what_is_gone_stays_so() {
    let folder = stored(&hosts());
    let (mut store, contents) = open(folder.path());
    assert_eq!((describe(&contents.saved.hosts), contents.saved.notes), (describe(&hosts()), commit_of(&[]).notes));
    store.commit(Commit { hosts: vec![(hosts()[2].name().clone(), None)], ..commit_of(&[]) }, None).unwrap();
    drop(store);
    assert_eq!(describe(&open(folder.path()).1.saved.hosts), describe(&hosts()[..2]));
}

#[test]
fn damage_anywhere_costs_at_most_the_lines_that_it_touches() {
    let folder = stored(&hosts());
    let path = folder.path().join(FILE);
    let whole = fs::read(&path).unwrap();
    for at in (0..whole.len()).step_by(37) {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x40;
        fs::write(&path, flipped).unwrap();
        let contents = open(folder.path()).1;
        assert!(
            contents.damaged_lines > 0 && contents.saved.hosts.len() >= if whole[at] == b'\n' { 1 } else { 2 },
            "at {at}"
        );

        fs::write(&path, &whole[..at]).unwrap();
        let complete_lines = whole[..at].iter().filter(|byte| **byte == b'\n').count();
        assert_eq!(open(folder.path()).1.saved.hosts.len(), complete_lines.saturating_sub(2));
    }
}

#[test]
fn a_damaged_journal_is_kept_aside_once_its_successor_is_safe() {
    let folder = stored(&hosts());
    let path = folder.path().join(FILE);
    let mut torn = fs::read(&path).unwrap();
    torn.truncate(torn.len() - 9);
    fs::write(&path, &torn).unwrap();

    let (mut store, _) = open(folder.path());
    assert!(store.needs_rewriting() && fs::read(&path).unwrap() == torn);
    store.commit(commit_of(&[]), None).unwrap();
    assert_eq!(fs::read(store.take_kept_aside().unwrap()).unwrap(), torn);
    drop(store);

    // As if the power had failed before the successor got its name.
    fs::rename(&path, folder.path().join(DRAFT)).unwrap();
    let contents = open(folder.path()).1;
    assert_eq!((contents.damaged_lines, contents.saved.hosts.len()), (0, 2));
}

#[test]
fn a_newer_format_and_a_second_daemon_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let first = open(folder.path());
    assert!(matches!(Store::open(folder.path(), &config::Srp::default()), Err(OpenError::InUse(_))));
    drop(first);
    let newer = "dnssd-hub registry, format 3\nsomething else\n";
    fs::write(folder.path().join(FILE), newer).unwrap();
    assert!(matches!(Store::open(folder.path(), &config::Srp::default()), Err(OpenError::Newer(_, 3))));
    assert_eq!(fs::read_to_string(folder.path().join(FILE)).unwrap(), newer);
}

#[test]
fn renewals_do_not_grow_the_journal_without_bound_and_a_deleted_one_is_written_again() {
    let (hosts, folder) = (hosts(), tempfile::tempdir().unwrap());
    let (mut store, _) = open(folder.path());
    for _ in 0..120 {
        store.commit(commit_of(&hosts), None).unwrap();
        assert!(store.path().metadata().unwrap().len() < SLACK + 20_000);
    }
    fs::remove_file(store.path()).unwrap();
    store.commit(commit_of(&[]), None).unwrap();
    drop(store);
    assert_eq!(describe(&open(folder.path()).1.saved.hosts), describe(&hosts));
}
