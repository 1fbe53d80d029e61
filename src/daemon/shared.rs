//! What the daemon's threads and tasks have in common.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, mpsc, watch};

use super::backlog::Backlogs;
use super::clock::Clock;
use super::counters::Counters;
use super::problems::Problems;
use super::refused_sources::RefusedSources;
use super::reports::ReportQueue;
use super::signatures::SignatureQueue;
use crate::base::Time;
use crate::config::PageShare;
use crate::hub::{Commit, Datagram, Hub};
use crate::net::interfaces::Routes;
use crate::net::tls::Identity;
use crate::net::udp::{Outbox, Udp};
use crate::resolver::Resolver;
use crate::zones::ReplyCache;

/// No thread recurses, and a limit on data counts each stack in full.
const STACK_SIZE: usize = 512 << 10;

pub struct Shared {
    /// Queries read it where they arrive. Everything else goes through [`Shared::edit`].
    pub hub: RwLock<Hub>,
    pub clock: Clock,
    /// Tells the driver that the hub may have work for it.
    pub wake: Notify,
    /// Rung after each commit.
    pub committed: Notify,
    pub runtime: tokio::runtime::Handle,
    pub resolver: Arc<Resolver>,
    pub identity: RwLock<Identity>,
    pub signatures: SignatureQueue,
    pub reports: ReportQueue,
    /// One socket for each bound UDP address, for replies that come later.
    pub reply_sockets: RwLock<Vec<Arc<Udp>>>,
    /// Forwarded replies by UDP that became ready in one turn of the runtime, and go out together. They have no need
    /// of the hub, whose lock would stop every reader.
    pub ready_replies: Mutex<Vec<(Datagram, Vec<u8>)>>,
    pub backlogs: Backlogs,
    /// To the store's thread, which ends without it. The hub waits for each commit's outcome, so it
    /// never holds more than one.
    pub commits: Mutex<Option<std::sync::mpsc::Sender<Commit>>>,
    pub reply_cache: ReplyCache,
    pub counters: Counters,
    pub problems: Problems,
    pub refused_sources: RefusedSources,
    pub routes: Routes,
    pub state_dir: PathBuf,
    /// As they are on disk.
    pub page_shares: watch::Sender<Vec<PageShare>>,
    pub writing_page_shares: Mutex<()>,
    pub logs_queries: bool,
    pub is_surveying: AtomicBool,
    pub is_stopping: AtomicBool,
    pub fatal: mpsc::Sender<String>,
}

impl Shared {
    pub fn edit<T>(&self, change: impl FnOnce(&mut Hub, Time) -> T) -> T {
        // The clock is read under the lock, so that the hub never sees time go back.
        let mut hub = self.hub.write();
        let result = change(&mut hub, self.clock.now());
        drop(hub);
        self.wake.notify_one();
        result
    }

    /// Sends replies that were not ready when their queries were read.
    pub fn send_later(&self, replies: &[(Datagram, Vec<u8>)]) {
        let sockets = self.reply_sockets.read();
        for run in replies.chunk_by(|(a, _), (b, _)| a.asked == b.asked) {
            if let Some(udp) = sockets.iter().find(|udp| udp.covers(run[0].0.asked)) {
                Outbox::new(udp).send(udp, run);
            }
        }
    }

    /// Waits until the store has all that the hub does. False if it could not be written.
    pub async fn stored(&self) -> bool {
        loop {
            let committed = self.committed.notified();
            let outcome = self.hub.read().is_stored();
            match outcome {
                Some(is_stored) => return is_stored,
                None => committed.await,
            }
        }
    }

    /// Ends the daemon, which must not go on with a part of it dead.
    pub fn fail(&self, reason: String) {
        if !self.is_stopping.load(Ordering::Relaxed) {
            // One reason is enough.
            let _ = self.fatal.try_send(reason);
        }
    }

    /// Starts a thread that the daemon cannot do without.
    pub fn spawn_thread(
        self: &Arc<Self>,
        name: &'static str,
        work: impl FnOnce(&Arc<Self>) -> std::io::Result<()> + Send + 'static,
    ) -> std::io::Result<()> {
        let shared = self.clone();
        let run = move || match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&shared))) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => shared.fail(format!("the {name} thread failed: {error}")),
            Err(_) => shared.fail(format!("the {name} thread panicked")),
        };
        std::thread::Builder::new().name(name.to_owned()).stack_size(STACK_SIZE).spawn(run).map(drop)
    }

    /// Starts a task that the daemon cannot do without, and that ends only when its handle is dropped.
    pub fn spawn_task(self: &Arc<Self>, name: &'static str, work: impl Future<Output = ()> + Send + 'static) -> Task {
        let (shared, task) = (self.clone(), self.runtime.spawn(work));
        let handle = Task(task.abort_handle());
        self.runtime.spawn(async move {
            if !task.await.is_err_and(|error| error.is_cancelled()) {
                shared.fail(format!("the {name} task has ended"));
            }
        });
        handle
    }
}

#[derive(Debug)]
#[must_use]
pub struct Task(tokio::task::AbortHandle);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
