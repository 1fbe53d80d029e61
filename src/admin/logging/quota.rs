//! How many lines each place in the code may log.

use std::hash::Hash;
use std::time::{Duration, Instant};

use crate::base::Map;

pub const PERIOD: Duration = Duration::from_secs(10);
const LINES_PER_PERIOD: usize = 30;
/// Of one and the same line, so that a flood of it leaves room for others.
const REPEATS_PER_PERIOD: usize = 5;

pub struct Quotas<Site, Line>(Map<Site, Quota<Line>>);

struct Quota<Line> {
    since: Instant,
    admitted: Vec<Line>,
    /// How many, and the first of them.
    suppressed: Option<(u64, Line)>,
}

impl<Site, Line> Default for Quotas<Site, Line> {
    fn default() -> Self {
        Self(Map::default())
    }
}

impl<Site: Eq + Hash, Line: Clone + Eq> Quotas<Site, Line> {
    pub fn admit(&mut self, site: Site, line: &Line, now: Instant) -> bool {
        let quota = self.0.entry(site).or_insert(Quota { since: now, admitted: Vec::new(), suppressed: None });
        if now.saturating_duration_since(quota.since) >= PERIOD {
            (quota.since, quota.admitted) = (now, Vec::new());
        }
        let has_room = quota.admitted.len() < LINES_PER_PERIOD
            && quota.admitted.iter().filter(|earlier| *earlier == line).count() < REPEATS_PER_PERIOD;
        if has_room {
            quota.admitted.push(line.clone());
        } else {
            quota.suppressed.get_or_insert_with(|| (0, line.clone())).0 += 1;
        }
        has_room
    }

    /// For each site that went over its quota, by how many lines, with one of them.
    pub fn take_suppressed(&mut self) -> Vec<(u64, Line)> {
        self.0.values_mut().filter_map(|quota| quota.suppressed.take()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_counted_and_silences_neither_other_sites_nor_the_next_period() {
        let (mut quotas, now) = (Quotas::default(), Instant::now());
        assert_eq!((0..100).filter(|line| quotas.admit("flooded", line, now)).count(), 30);
        assert!(quotas.admit("quiet", &0, now));
        assert!(quotas.admit("flooded", &0, now + PERIOD));
        assert_eq!(quotas.take_suppressed(), [(70, 30)]);
        assert_eq!(quotas.take_suppressed(), []);
    }

    #[test]
    fn one_line_repeated_leaves_room_for_another_from_its_site() {
        let (mut quotas, now) = (Quotas::default(), Instant::now());
        assert_eq!((0..100).filter(|_| quotas.admit((), &"same", now)).count(), 5);
        assert!(quotas.admit((), &"other", now));
    }
}
