//! Noticing that the control socket has come or gone, without polling.

use std::ffi::OsString;
use std::future::pending;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::path::{Path, PathBuf};

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::net::readiness;

pub struct SocketWatch {
    folder: PathBuf,
    name: Option<OsString>,
    /// None if the kernel has no more to give.
    events: Option<AsyncFd<Events>>,
}

struct Events(Inotify);

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl AsRawFd for Events {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl SocketWatch {
    pub fn new(socket: &Path) -> Self {
        let folder = socket.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        Self { folder: folder.to_owned(), name: socket.file_name().map(ToOwned::to_owned), events: open().ok() }
    }

    /// Returns whether changes from now on will be noticed. They will not while the folder is missing.
    pub fn arm(&self) -> bool {
        let wanted = AddWatchFlags::IN_CREATE
            | AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVE
            | AddWatchFlags::IN_DELETE_SELF
            | AddWatchFlags::IN_MOVE_SELF;
        self.events.as_ref().is_some_and(|events| events.get_ref().0.add_watch(&self.folder, wanted).is_ok())
    }

    pub async fn changed(&mut self) {
        // An event without a name is about the folder, or says that events were lost.
        let matters = |event: &InotifyEvent| event.name.is_none() || event.name == self.name;
        let Some(events) = &self.events else { return pending().await };
        loop {
            match events.async_io(Interest::READABLE, |events| Ok(events.0.read_events()?)).await {
                Ok(batch) if batch.iter().any(matters) => return,
                Ok(_) => {}
                Err(_) => break,
            }
        }
        self.events = None;
    }
}

fn open() -> io::Result<AsyncFd<Events>> {
    let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?;
    readiness::register(Events(inotify), Interest::READABLE)
}
