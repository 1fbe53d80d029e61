//! The signals that steer the daemon, read from a descriptor.
//!
//! Handlers would run on any thread and so in any order, and a stop could overtake the reload that was sent before it.
//! The kernel gives pending signals lowest first, which puts SIGHUP before the others.

use std::io;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::readiness;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Reload,
    Stop,
}

/// Keeps the signals for [`Signals`]. It must come before any thread is started, so that each inherits the mask.
pub fn block() -> io::Result<SigSet> {
    let blocked = Signal::SIGHUP | Signal::SIGINT | Signal::SIGTERM;
    blocked.thread_block()?;
    Ok(blocked)
}

#[derive(Debug)]
pub struct Signals(AsyncFd<SignalFd>);

impl Signals {
    pub fn new(blocked: &SigSet) -> io::Result<Self> {
        let descriptor = SignalFd::with_flags(blocked, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        readiness::register(descriptor, Interest::READABLE).map(Self)
    }

    pub async fn next(&self) -> io::Result<Order> {
        let read = |descriptor: &SignalFd| descriptor.read_signal()?.ok_or(io::ErrorKind::WouldBlock.into());
        let signal = self.0.async_io(Interest::READABLE, read).await?;
        Ok(if signal.ssi_signo == Signal::SIGHUP as u32 { Order::Reload } else { Order::Stop })
    }
}
