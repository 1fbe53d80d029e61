//! The thread on which the operator's reports are made, so that a long one delays neither mDNS nor forwarding.
//!
//! There is one such thread, so at most one snapshot and one list of devices are in memory at a time.

use std::io;

use tokio::sync::{mpsc, oneshot};

/// More than the status page and the control socket have connections. Past it, a request waits.
const MAX_QUEUED: usize = 64;

type Job = Box<dyn FnOnce() + Send>;

#[derive(Debug)]
pub struct ReportQueue(mpsc::Sender<Job>);

#[derive(Debug)]
pub struct ReportWorker(mpsc::Receiver<Job>);

pub fn channel() -> (ReportQueue, ReportWorker) {
    let (sender, receiver) = mpsc::channel(MAX_QUEUED);
    (ReportQueue(sender), ReportWorker(receiver))
}

impl ReportQueue {
    /// Has the thread do some work, and waits for the result.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, receiver) = oneshot::channel();
        let job = move || {
            // The requester may have given up while it waited.
            if !sender.is_closed() {
                let _ = sender.send(work());
            }
        };
        let _ = self.0.send(Box::new(job)).await;
        match receiver.await {
            Ok(result) => result,
            // The thread has died, and the daemon is ending because of that.
            Err(_) => std::future::pending().await,
        }
    }
}

impl ReportWorker {
    pub fn work(mut self) -> io::Result<()> {
        while let Some(job) = self.0.blocking_recv() {
            job();
        }
        Ok(())
    }
}
