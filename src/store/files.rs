//! Files that survive a power cut whole, or not at all.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

/// How many damaged copies of one file are kept.
const MAX_KEPT_ASIDE: u32 = 100;

/// Replaces the file in one step, with mode 0600. It is on disk when this returns.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, bytes, None)
}

/// As [`write_private`], for a file that root writes and the hub's user must be able to read.
pub fn write_for_folders_owner(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = folder_of(path).metadata()?;
    replace(path, bytes, Some(folder).filter(|folder| folder.uid() != 0 && rustix::process::geteuid().is_root()))
}

fn replace(path: &Path, bytes: &[u8], owner: Option<Metadata>) -> io::Result<()> {
    // One name for every draft, so that crashes leave at most one behind.
    let draft = with_suffix(path, ".new");
    publish(&draft, bytes, |file| {
        owner.map_or(Ok(()), |owner| fchown(file, Some(owner.uid()), Some(owner.gid())))?;
        fs::rename(&draft, path)
    })?;
    sync_folder_of(path)
}

/// As [`write_private`], but fails with `AlreadyExists` if another process got there first.
pub fn create_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = with_suffix(path, &format!(".{:08x}", fastrand::u32(..)));
    publish(&draft, bytes, |_| match fs::hard_link(&draft, path) {
        // Not every file system has links.
        Err(error) if error.kind() != ErrorKind::AlreadyExists => fs::rename(&draft, path),
        linked => linked,
    })?;
    sync_folder_of(path)
}

/// Makes a folder and its parents, for this user alone. One that exists is left as it is.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Renames a damaged file to `<name>.damaged-<number>`, and returns that path.
pub fn keep_aside(path: &Path) -> io::Result<PathBuf> {
    let mut names = (1..=MAX_KEPT_ASIDE).map(|number| with_suffix(path, &format!(".damaged-{number}")));
    let aside = names.find(|name| name.symlink_metadata().is_err());
    let aside = aside.ok_or_else(|| io::Error::other("too many damaged copies are kept beside it"))?;
    fs::rename(path, &aside)?;
    Ok(aside)
}

fn publish(draft: &Path, bytes: &[u8], give_name: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    // A draft that a crash left may have any mode.
    let _ = fs::remove_file(draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(draft)?;
    let result = file.write_all(bytes).and_then(|()| file.sync_all()).and_then(|()| give_name(&file));
    let _ = fs::remove_file(draft);
    result
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_replaced_file_is_private_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        fs::write(&path, "old").unwrap();
        fs::write(folder.path().join("key.new"), "left by a crash").unwrap();
        write_private(&path, b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn the_first_to_create_a_file_wins() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        create_private(&path, b"first").unwrap();
        assert_eq!(create_private(&path, b"second").unwrap_err().kind(), ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
