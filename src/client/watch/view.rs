//! What has been reported so far, so that only differences are reported next.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;

use crate::client::catalog::Found;

/// How long a service with no address, or one missing after a reconnection, gets to become whole.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Change {
    #[serde(rename = "add")]
    Added,
    #[serde(rename = "change")]
    Changed,
    #[serde(rename = "remove")]
    Removed,
}

/// An instance has a row for each of its SRV records.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct RowId {
    zone: String,
    service_type: String,
    instance: String,
    nth: usize,
}

#[derive(Debug, Default)]
pub struct View {
    shown: BTreeMap<RowId, Found>,
    /// Rows with no address, and until when they are held back.
    incomplete: BTreeMap<RowId, Instant>,
    /// Until then, what was shown before is left as it is.
    refilling_until: Option<Instant>,
}

impl View {
    /// Notes that the records are being gathered again. Returns when to update at the latest.
    pub fn start_afresh(&mut self, now: Instant) -> Instant {
        self.incomplete.clear();
        self.refilling_until = (!self.shown.is_empty()).then_some(now + GRACE);
        now + GRACE
    }

    /// `services` are all that there are now, sorted.
    pub fn update(&mut self, services: Vec<Found>, now: Instant) -> Vec<(Change, Found)> {
        self.refilling_until = self.refilling_until.filter(|until| now < *until);
        let mut current = BTreeMap::new();
        for found in services {
            let Found { zone, service_type, instance, .. } = found.clone();
            let mut id = RowId { zone, service_type, instance, nth: 0 };
            while current.contains_key(&id) {
                id.nth += 1;
            }
            current.insert(id, found);
        }
        self.incomplete.retain(|id, _| current.get(id).is_some_and(|found| found.addresses.is_empty()));

        let mut changes = Vec::new();
        let refilling = self.refilling_until.is_some();
        self.shown.retain(|id, found| {
            let stays = refilling || current.contains_key(id);
            changes.extend((!stays).then(|| (Change::Removed, found.clone())));
            stays
        });
        for (id, found) in current {
            if found.addresses.is_empty() && now < *self.incomplete.entry(id.clone()).or_insert(now + GRACE) {
                continue;
            }
            let change = match self.shown.get(&id) {
                None => Change::Added,
                Some(shown) if refilling || *shown == found => continue,
                Some(_) => Change::Changed,
            };
            changes.push((change, found.clone()));
            self.shown.insert(id, found);
        }
        changes
    }

    /// When something that is held back falls due.
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        self.incomplete.values().copied().chain(self.refilling_until).filter(|deadline| *deadline > now).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printer(port: u16) -> Found {
        let [zone, service_type, instance] = ["z", "_ipp._tcp", "Laser"].map(String::from);
        let addresses = vec![[10, 0, 0, 1].into()];
        Found { zone, service_type, instance, host: Some("h.z".into()), port: Some(port), addresses, txt: Vec::new() }
    }

    #[test]
    fn a_service_with_no_address_is_reported_late_but_not_never() {
        let (mut view, now) = (View::default(), Instant::now());
        let bare = Found { addresses: Vec::new(), ..printer(1) };
        assert_eq!(view.update(vec![bare.clone()], now), []);
        let due = view.next_deadline(now).unwrap();
        assert_eq!(view.update(vec![bare.clone()], due), [(Change::Added, bare)]);
        assert_eq!(view.next_deadline(due), None);
        assert_eq!(view.update(vec![printer(1)], due), [(Change::Changed, printer(1))]);
    }

    #[test]
    fn after_a_reconnection_only_what_is_really_gone_is_removed() {
        let (mut view, now) = (View::default(), Instant::now());
        assert_eq!(view.update(vec![printer(1), printer(2)], now).len(), 2);
        let due = view.start_afresh(now);
        assert_eq!(view.update(vec![], now), []);
        assert_eq!(view.update(vec![printer(1)], due), [(Change::Removed, printer(2))]);
    }
}
