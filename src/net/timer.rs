//! A kernel timer that tokio can wait on.
//!
//! Times go through nix. On big-endian MIPS rustix hands the C library a `timespec` whose nanoseconds are misplaced.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

#[derive(Debug)]
pub struct Timer(TimerFd);

impl Timer {
    pub fn new(clock: ClockId) -> io::Result<Self> {
        Ok(Self(TimerFd::new(clock, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?))
    }

    /// Has it go off once, when its clock shows `time`.
    pub fn set(&self, time: Duration, flags: TimerSetTimeFlags) -> nix::Result<()> {
        self.0.set(Expiration::OneShot(time.into()), flags | TimerSetTimeFlags::TFD_TIMER_ABSTIME)
    }
}

impl AsFd for Timer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl AsRawFd for Timer {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}
