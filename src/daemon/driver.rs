//! The task that lets the hub's time pass and carries out what it asks for.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::mdns_sockets::MdnsSockets;
use super::outputs::Outputs;
use super::problems::Component;
use super::shared::Shared;
use super::{clock, streams};
use crate::hub::{Client, Commit};
use crate::srp::Checked;
use crate::store::Store;
use crate::zones::Requester;

/// How soon a link whose queue was full is tried again.
const STALL_RETRY: Duration = Duration::from_millis(2);

/// Work that another thread has finished.
#[derive(Debug)]
pub enum Event {
    Checked(Vec<(Checked, Requester, Client)>),
    Committed(bool),
}

pub struct Driver {
    pub shared: Arc<Shared>,
    pub mdns_sockets: Arc<Mutex<MdnsSockets>>,
    pub events: mpsc::Receiver<Event>,
}

impl Driver {
    pub async fn run(mut self) {
        let mut event = None;
        loop {
            let pause = self.step(event.take());
            if pause == Some(Duration::ZERO) {
                tokio::task::yield_now().await;
                event = self.events.try_recv().ok();
                continue;
            }
            tokio::select! {
                Some(next) = self.events.recv() => event = Some(next),
                () = self.shared.wake.notified() => {}
                Some(()) = super::at(pause.and_then(|pause| Instant::now().checked_add(pause))) => {}
            }
        }
    }

    /// Returns how long there is nothing to do, unless that is for ever.
    fn step(&mut self, event: Option<Event>) -> Option<Duration> {
        let shared = &self.shared;
        let mut mdns_sockets = self.mdns_sockets.lock();
        let mut hub = shared.hub.write();
        let now = shared.clock.now();
        hub.handle_wall_clock(clock::wall(), now);
        match event {
            Some(Event::Checked(updates)) => {
                updates
                    .into_iter()
                    .for_each(|(checked, requester, client)| hub.handle_update(checked, &requester, client, now));
            }
            Some(Event::Committed(is_durable)) => {
                hub.handle_commit(is_durable, now);
                shared.committed.notify_waiters();
            }
            None => {}
        }
        hub.handle_timeout(now);
        mdns_sockets.collect(&mut hub, now);
        let (outputs, deadline) = (Outputs::take(&mut hub), hub.next_deadline());
        // Hands the lock to waiting queries, so that a busy spell cannot keep them out.
        parking_lot::RwLockWriteGuard::unlock_fair(hub);

        outputs.carry_out(shared, streams::dial);
        if mdns_sockets.flush(shared, now) {
            deadline.map(|deadline| deadline.since(shared.clock.now()))
        } else {
            Some(STALL_RETRY)
        }
    }
}

/// The store's thread.
pub fn keep_store(
    shared: &Shared,
    mut store: Store,
    commits: std::sync::mpsc::Receiver<Commit>,
    events: &mpsc::Sender<Event>,
) -> io::Result<()> {
    let epoch = shared.clock.epoch();
    for commit in commits {
        let outcome = store.commit(commit, epoch.as_ref());
        match &outcome {
            Ok(()) => {
                shared.counters.store_writes.add(1);
                if shared.problems.clear(Component::Writing) {
                    tracing::info!("{} can be written again, and updates are accepted", store.path().display());
                }
            }
            Err(error) => {
                shared.counters.store_failures.add(1);
                let what = format!("cannot write {}: {error}", store.path().display());
                let remedy = "Updates get SERVFAIL until the disk has room and is writable; queries go on";
                shared.problems.raise(Component::Writing, what, remedy, true);
            }
        }
        if let Some(aside) = store.take_kept_aside() {
            tracing::warn!("the damaged store is kept as {}", aside.display());
        }
        if events.blocking_send(Event::Committed(outcome.is_ok())).is_err() {
            break;
        }
    }
    Ok(())
}
