//! The time since the machine started. Unlike tokio's clock it goes on during suspend, as leases do.

use std::io;
use std::time::Duration;

use nix::sys::timerfd::{self, TimerSetTimeFlags};
use nix::time::ClockId;
use tokio::io::Interest;

use super::readiness;
use super::timer::Timer;

pub fn now() -> Duration {
    ClockId::CLOCK_BOOTTIME.now().map(Duration::from).unwrap_or_default()
}

pub async fn sleep_until(deadline: Duration) {
    if wait_for_timer(deadline).await.is_err() {
        tokio::time::sleep(deadline.saturating_sub(now())).await;
    }
}

async fn wait_for_timer(deadline: Duration) -> io::Result<()> {
    let timer = Timer::new(timerfd::ClockId::CLOCK_BOOTTIME)?;
    timer.set(deadline, TimerSetTimeFlags::empty())?;
    readiness::register(timer, Interest::READABLE)?.readable().await.map(drop)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_uptime_has_fractions_of_a_second() {
        assert!((0..100_000).any(|_| super::now().subsec_nanos() != 0));
    }
}
