//! Waiting for a file to change, however that is done: written in place, replaced by a rename,
//! reached through a symbolic link that is repointed, or mounted over.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::net::readiness::register;

/// The kernel's own limit on links in one path.
const MAX_LINKS: usize = 40;
/// Lets a writer finish the steps of one change.
const SETTLE_TIME: Duration = Duration::from_millis(50);

/// Good for one change, after which the path may lead elsewhere.
pub struct Watch {
    inotify: Inotify,
    /// The directory entries that decide what the path leads to.
    entries: Vec<(WatchDescriptor, OsString)>,
    /// Signals each change to the mount table. None without `/proc`.
    mounts: Option<AsyncFd<File>>,
}

impl Watch {
    pub fn new(path: &Path) -> io::Result<Self> {
        let mounts = File::open("/proc/self/mountinfo").and_then(|file| register(file, Interest::PRIORITY));
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        let mut watch = Self { inotify, entries: Vec::new(), mounts: mounts.ok() };
        watch.follow(std::path::absolute(path)?)?;
        // A bind mount's file is written under another name, which only its inode hears of.
        watch.add(path, AddWatchFlags::IN_MODIFY | AddWatchFlags::IN_ATTRIB)?;
        Ok(watch)
    }

    /// Watches each link on the way, and the last entry or the first that is missing.
    fn follow(&mut self, mut path: PathBuf) -> io::Result<()> {
        for _ in 0..MAX_LINKS {
            let is_directory = |step: &Path| step.symlink_metadata().is_ok_and(|found| found.is_dir());
            let Some(step) = path.ancestors().filter(|step| !is_directory(step)).last() else { break };
            let (Some(directory), Some(name)) = (step.parent(), step.file_name()) else { break };
            let events = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE;
            let added = self.add(directory, events)?;
            self.entries.extend(added.map(|descriptor| (descriptor, name.to_owned())));
            // It may have become a directory just before the watch began.
            if added.is_none() || is_directory(step) {
                continue;
            }
            let Ok(target) = fs::read_link(step) else { break };
            let rest = path.components().skip(step.components().count());
            path = directory.join(target).components().chain(rest).collect();
        }
        Ok(())
    }

    /// None if there is nothing at `path`.
    fn add(&self, path: &Path, events: AddWatchFlags) -> io::Result<Option<WatchDescriptor>> {
        match self.inotify.add_watch(path, events | AddWatchFlags::IN_DELETE_SELF | AddWatchFlags::IN_MOVE_SELF) {
            Ok(descriptor) => Ok(Some(descriptor)),
            Err(Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn changed(self) -> io::Result<()> {
        tokio::select! {
            changed = self.file_changed() => changed?,
            Some(()) = async { self.mounts.as_ref()?.ready(Interest::PRIORITY).await.ok().map(drop) } => {}
        }
        tokio::time::sleep(SETTLE_TIME).await;
        Ok(())
    }

    async fn file_changed(&self) -> io::Result<()> {
        let source = register(self.inotify.as_fd(), Interest::READABLE)?;
        loop {
            for event in source.async_io(Interest::READABLE, |_| Ok(self.inotify.read_events()?)).await? {
                // An event with no name is about a watched thing itself, or says that some were lost.
                if event.name.is_none_or(|name| self.entries.contains(&(event.wd, name))) {
                    return Ok(());
                }
            }
        }
    }
}
