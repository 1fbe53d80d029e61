//! The time since the machine started. Unlike tokio's clock it goes on during suspend, as leases do.

use std::io;
use std::time::Duration;

use rustix::time::{ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};
use tokio::io::Interest;

use super::readiness;

pub fn now() -> Duration {
    rustix::time::clock_gettime(ClockId::Boottime).try_into().unwrap_or_default()
}

pub async fn sleep_until(deadline: Duration) {
    if wait_for_timer(deadline).await.is_err() {
        tokio::time::sleep(deadline.saturating_sub(now())).await;
    }
}

async fn wait_for_timer(deadline: Duration) -> io::Result<()> {
    let timer = rustix::time::timerfd_create(TimerfdClockId::Boottime, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
    let once =
        Itimerspec { it_interval: Timespec::default(), it_value: deadline.try_into().map_err(io::Error::other)? };
    rustix::time::timerfd_settime(&timer, TimerfdTimerFlags::ABSTIME, &once)?;
    readiness::register(timer, Interest::READABLE)?.readable().await.map(drop)
}
