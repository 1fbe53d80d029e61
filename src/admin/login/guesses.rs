//! How fast passwords may be guessed.
//!
//! A device can take any number of addresses, so each link has an allowance too. Guesses on one link cannot keep the
//! owner from logging in on another, or on the machine itself.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Map, Time};
use crate::daemon::PageOrigin;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Payer {
    Source(IpAddr),
    Place(PageOrigin),
}

impl Payer {
    /// What a guess costs, and how many may be owed.
    fn terms(self) -> (Duration, u32) {
        match self {
            Self::Source(_) => (Duration::from_secs(60), 5),
            Self::Place(_) => (Duration::from_secs(15), 20),
        }
    }
}

/// Until when each has debts. A source gets in only with its place, so the places' terms bound the table.
#[derive(Debug, Default)]
pub struct Guesses(Map<Payer, Time>);

impl Guesses {
    /// The error is how long to wait.
    pub fn charge(&mut self, source: IpAddr, origin: PageOrigin, now: Time) -> Result<(), Duration> {
        self.0.retain(|_, paid_at| *paid_at > now);
        let payers = [Payer::Source(source), Payer::Place(origin)];
        let wait = |payer: &Payer| {
            let (cost, most) = payer.terms();
            Some(self.0.get(payer)?.since(now + cost * (most - 1))).filter(|wait| !wait.is_zero())
        };
        if let Some(longest) = payers.iter().filter_map(wait).max() {
            return Err(longest);
        }
        for payer in payers {
            let paid_at = self.0.entry(payer).or_insert(now);
            *paid_at = *paid_at + payer.terms().0;
        }
        Ok(())
    }

    pub fn refund(&mut self, source: IpAddr, origin: PageOrigin) {
        for payer in [Payer::Source(source), Payer::Place(origin)] {
            self.0.entry(payer).and_modify(|paid_at| *paid_at = *paid_at - payer.terms().0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::LinkId;

    #[test]
    fn many_addresses_gain_little_and_shut_out_only_their_own_link() {
        let (mut guesses, guest, start) = (Guesses::default(), PageOrigin::Link(LinkId(4)), Time::default());
        let mut heard = |source: u32, second: u64| {
            guesses.charge(source.to_be_bytes().into(), guest, start + Duration::from_secs(second)).is_ok()
        };
        assert_eq!((0..600).filter(|second| heard(1, *second)).count(), 5 + 9);
        assert_eq!((3600..7200).filter(|second| heard(*second as u32, *second)).count(), 20 + 239);
        assert!(guesses.0.len() < 30);
        let now = start + Duration::from_secs(7199);
        assert!(guesses.charge([10, 0, 0, 1].into(), guest, now).is_err());
        assert_eq!(guesses.charge([10, 0, 0, 1].into(), PageOrigin::Link(LinkId(2)), now), Ok(()));
    }

    #[test]
    fn the_right_password_costs_nothing() {
        let (mut guesses, source) = (Guesses::default(), [127, 0, 0, 1].into());
        for _ in 0..100 {
            assert_eq!(guesses.charge(source, PageOrigin::Machine, Time::default()), Ok(()));
            guesses.refund(source, PageOrigin::Machine);
        }
    }
}
