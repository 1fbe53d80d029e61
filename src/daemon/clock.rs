//! The machine's clocks.

use std::io;
use std::time::{Duration, SystemTime};

use nix::errno::Errno;
use nix::sys::timerfd::{ClockId, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::base::Time;
use crate::hub::Saved;
use crate::net::timer::Timer;
use crate::net::{readiness, uptime};
use crate::store::Epoch;

/// Seconds since 1970.
pub fn wall() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs() as i64)
}

#[derive(Clone, Debug)]
pub struct Clock {
    boot_id: Option<String>,
    booted: Time,
}

impl Clock {
    /// Takes up the timeline of a store.
    pub fn resume(saved: &mut Saved, epoch: Option<Epoch>) -> Self {
        let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().map(|id| id.trim().to_owned());
        let uptime = uptime::now();
        let same_boot = epoch.filter(|epoch| Some(&epoch.boot_id) == boot_id.as_ref());
        let downtime = same_boot.map(|epoch| (epoch.booted + uptime).since(saved.notes.time));
        Self { boot_id, booted: saved.resume(downtime, wall()) - uptime }
    }

    pub fn now(&self) -> Time {
        self.booted + uptime::now()
    }

    pub fn epoch(&self) -> Option<Epoch> {
        self.boot_id.clone().map(|boot_id| Epoch { boot_id, booted: self.booted })
    }
}

/// Wakes when somebody sets the wall clock or the machine resumes, and at no other time.
#[derive(Debug)]
pub struct WallClockWatch(AsyncFd<Timer>);

impl WallClockWatch {
    pub fn new() -> io::Result<Self> {
        let watch = Self(readiness::register(Timer::new(ClockId::CLOCK_REALTIME)?, Interest::READABLE)?);
        watch.arm()?;
        Ok(watch)
    }

    fn arm(&self) -> io::Result<()> {
        let never = Duration::from_secs(far_off(wall()).unsigned_abs());
        match self.0.get_ref().set(never, TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET) {
            // It is armed all the same. This only reports the step that we have just been woken for.
            Ok(()) | Err(Errno::ECANCELED) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn stepped(&self) -> io::Result<()> {
        self.0.readable().await?.clear_ready();
        self.arm()
    }
}

/// A date for a timer that is only there to be cancelled. A 32-bit kernel before Linux 5.1 refuses one after 2038.
fn far_off(now: i64) -> i64 {
    let end_of_32_bits = i64::from(i32::MAX);
    if now < end_of_32_bits { end_of_32_bits } else { now.saturating_add(10 * 365 * 86400) }
}

#[cfg(test)]
mod tests {
    use super::far_off;

    #[test]
    fn the_timer_is_in_the_future_and_fits_32_bits_for_as_long_as_the_clock_does() {
        let (in_2029, in_2039) = (1_861_920_000, 2_177_452_800);
        for now in [0, in_2029, i64::from(i32::MAX) - 1, i64::from(i32::MAX), in_2039] {
            assert!(far_off(now) > now);
            assert!(i32::try_from(far_off(now)).is_ok() || now >= i64::from(i32::MAX), "at {now}");
        }
    }
}
