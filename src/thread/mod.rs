//! Taking SRP over from the OpenThread border router on this machine.
//!
//! Thread devices register with the server that the mesh's Network Data names. We switch the border
//! router's own server off and have it name ours. It forgets both when it restarts, and makes its
//! control socket anew, which is our cue to do it again. Nothing tells when another router's entry displaces ours, so
//! that is looked for each minute.

mod console;
mod failure;
mod router;
#[cfg(test)]
mod tests;
mod watch;

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use self::console::Console;
use self::failure::Failure;
use self::router::{BorderRouter, Entry};
use self::watch::SocketWatch;
use crate::config;
use crate::hub::status::Problem;
use crate::zones::Mesh;

/// Each report replaces the trouble, if any, of the one before.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    Attached(Mesh),
    Trouble(Problem),
}

#[derive(Clone, Copy)]
struct Timing {
    reply: Duration,
    first_retry: Duration,
    longest_retry: Duration,
    /// How long a failure that is part of every start may last before it is trouble.
    settling: Duration,
    /// How long the mesh goes without our entry when it would look just like the built-in server's.
    gap: Duration,
    /// Between looks at an entry that was in place.
    review: Duration,
    hand_back: Duration,
}

const TIMING: Timing = Timing {
    reply: Duration::from_secs(5),
    first_retry: Duration::from_millis(250),
    longest_retry: Duration::from_secs(30),
    settling: Duration::from_secs(30),
    // A sleepy device sees Network Data only when it polls its parent.
    gap: Duration::from_secs(20),
    review: Duration::from_secs(60),
    hand_back: Duration::from_secs(3),
};

/// Keeps the hub the mesh's SRP server until `stop` completes, then hands back within 3 seconds.
///
/// Returns at once if the settings name no control socket.
pub async fn take_over(
    settings: config::Thread,
    srp_port: u16,
    report: impl Fn(Report) + Send,
    stop: impl Future<Output = ()> + Send,
) {
    run(settings, srp_port, report, stop, TIMING).await;
}

async fn run(
    settings: config::Thread,
    srp_port: u16,
    report: impl Fn(Report),
    stop: impl Future<Output = ()>,
    timing: Timing,
) {
    let Some(path) = settings.control_socket else { return };
    let mut keeper = Keeper {
        watch: SocketWatch::new(&path),
        router: BorderRouter::new(
            Console::new(path, timing.reply),
            Entry { address: settings.dns_address, port: srp_port },
            timing.gap,
        ),
        timing,
        report,
        mesh: None,
        trouble: None,
    };
    tokio::select! {
        () = stop => {}
        () = keeper.keep() => {}
    }
    keeper.hand_back().await;
}

struct Keeper<R> {
    router: BorderRouter,
    watch: SocketWatch,
    timing: Timing,
    report: R,
    /// What was last reported of each kind.
    mesh: Option<Mesh>,
    trouble: Option<Problem>,
}

impl<R: Fn(Report)> Keeper<R> {
    async fn keep(&mut self) {
        loop {
            self.keep_until_restart().await;
        }
    }

    async fn keep_until_restart(&mut self) {
        let began = Instant::now();
        let mut retry = self.timing.first_retry;
        loop {
            // Watch first, so that a restart during the attempt is not missed.
            let watching = self.watch.arm();
            let again = match self.attempt().await {
                Ok(()) if watching => return self.keep_in_view().await,
                Ok(()) => self.timing.longest_retry,
                Err(failure) => {
                    if !failure.may_pass() || began.elapsed() >= self.timing.settling {
                        self.report_trouble(&failure);
                    }
                    retry
                }
            };
            retry = (retry * 2).min(self.timing.longest_retry);
            if timeout(again, self.watch.changed()).await.is_ok() {
                return;
            }
        }
    }

    /// Returns when the border router has restarted, or our entry is gone.
    async fn keep_in_view(&mut self) {
        while timeout(self.timing.review, self.watch.changed()).await.is_err() {
            // A command would close the owner's `ot-ctl`.
            if self.router.is_in_use() {
                continue;
            }
            if let Err(failure @ Failure::Unpublished) = self.router.check_published().await {
                return self.report_trouble(&failure);
            }
        }
    }

    async fn attempt(&mut self) -> Result<(), Failure> {
        self.router.take_over().await?;
        let mesh = self.router.mesh().await?;
        // The zone is named after the mesh, which should not wait for our entry to appear.
        if self.mesh.as_ref() != Some(&mesh) {
            self.report_attached(mesh.clone());
        }
        self.router.check_published().await?;
        if self.trouble.is_some() {
            self.report_attached(mesh);
        }
        tracing::debug!("the Thread mesh names this hub as its SRP server");
        Ok(())
    }

    fn report_attached(&mut self, mesh: Mesh) {
        (self.report)(Report::Attached(mesh.clone()));
        (self.mesh, self.trouble) = (Some(mesh), None);
    }

    fn report_trouble(&mut self, failure: &Failure) {
        let problem = failure.problem();
        if self.trouble.as_ref() != Some(&problem) {
            (self.report)(Report::Trouble(problem.clone()));
            self.trouble = Some(problem);
        }
    }

    async fn hand_back(&mut self) {
        let (router, timing) = (&mut self.router, self.timing);
        let attempts = async {
            loop {
                match router.hand_back().await {
                    Err(Failure::Interrupted) => sleep(timing.first_retry).await,
                    // A border router that is not running starts with its own server.
                    Err(Failure::NotRunning(_)) => return Ok(()),
                    outcome => return outcome,
                }
            }
        };
        if let Err(failure) = timeout(timing.hand_back, attempts).await.unwrap_or(Err(Failure::Silent)) {
            tracing::warn!(
                "could not hand SRP back, because {failure}; \
                 run `ot-ctl netdata unpublish dnssrp`, then `ot-ctl srp server auto enable`"
            );
        }
    }
}
