//! The hub on real sockets, files and clocks.
//!
//! One thread per UDP socket answers queries under a read lock on the hub. One thread checks
//! signatures and one writes the store. All the rest is tasks on the caller's runtime: the
//! `driver`, the connections, the mDNS sockets and forwarding.

mod backlog;
mod clock;
mod counters;
mod datagrams;
mod dispatch;
mod driver;
mod forget;
mod forwarded;
mod handle;
mod intake;
mod listeners;
mod mdns_sockets;
mod outputs;
mod page_shares;
mod partners;
mod problems;
mod refused_sources;
mod reports;
mod shared;
mod signatures;
mod start;
mod streams;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout};

pub use handle::{Handle, PageOrigin};

use crate::config::{Config, PageShare};
use crate::hub::status::Problem;
use crate::net::interfaces::{self, Scan, Watcher};
use crate::net::tls::Identity;
use crate::resolver::Own;
use clock::WallClockWatch;
use listeners::Listeners;
use mdns_sockets::MdnsSockets;
use problems::Component;
use shared::{Shared, Task};

/// How long a stop waits for the store, and then for goodbyes and for clients to leave.
const STORE_WAIT: Duration = Duration::from_secs(3);
const FAREWELL_WAIT: Duration = Duration::from_secs(1);
/// How soon a scan of the interfaces that failed is tried again.
const RESCAN: Duration = Duration::from_secs(2);
/// The same for a certificate that could not be renewed.
const RENEWAL_RETRY: Duration = Duration::from_secs(3600);

/// Why the daemon cannot start, reload or go on, with what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

pub struct Daemon {
    shared: Arc<Shared>,
    config: Arc<Config>,
    page_shares: watch::Receiver<Vec<PageShare>>,
    scan: Scan,
    listeners: Listeners,
    mdns_sockets: Arc<Mutex<MdnsSockets>>,
    watcher: Watcher,
    wall_clock: WallClockWatch,
    rescan_at: Option<Instant>,
    renew_at: Option<Instant>,
    fatal: mpsc::Receiver<String>,
    /// How to have the Thread border router given back its own server, and to wait for that.
    border_router: (oneshot::Sender<()>, tokio::task::JoinHandle<()>),
    _readers: Vec<datagrams::Reader>,
    _tasks: Vec<Task>,
    _stopper: Stopper,
}

/// Ends the threads that no other handle does.
struct Stopper(Arc<Shared>);

impl Drop for Stopper {
    fn drop(&mut self) {
        self.0.is_stopping.store(true, Ordering::Relaxed);
        self.0.signatures.close();
        self.0.commits.lock().take();
        self.0.reply_sockets.write().clear();
        self.0.backlogs.close_all();
    }
}

async fn at(time: Option<Instant>) -> Option<()> {
    sleep_until(time?).await;
    Some(())
}

impl Daemon {
    pub fn handle(&self) -> Handle {
        Handle { shared: self.shared.clone(), reader: None }
    }

    pub fn state_dir(&self) -> &Path {
        &self.shared.state_dir
    }

    /// Follows the machine's links and clock. Returns only if an essential part has died. It may be
    /// dropped and called again.
    pub async fn supervise(&mut self) -> Error {
        loop {
            self.watcher.follows_gateways = !self.config.share.is_empty();
            let outcome = tokio::select! {
                reason = self.fatal.recv() => return Error(reason.unwrap_or_default()),
                changed = self.watcher.changed() => changed.map(|()| self.rescan()),
                Ok(()) = self.page_shares.changed() => {
                    self.follow_page_shares();
                    Ok(())
                }
                Some(()) = at(self.rescan_at) => {
                    self.rescan();
                    Ok(())
                }
                stepped = self.wall_clock.stepped() => stepped.map(|()| {
                    self.shared.wake.notify_one();
                    // This may be a resume, and the cache's clock stands still during suspend.
                    self.shared.resolver.empty_cache();
                    self.plan_renewal(Duration::ZERO);
                }),
                Some(()) = at(self.renew_at) => {
                    self.renew_certificate();
                    Ok(())
                }
            };
            if let Err(error) = outcome {
                return Error(format!("cannot follow the machine's links and clock: {error}"));
            }
        }
    }

    fn follow_page_shares(&mut self) {
        self.config = Arc::new(Config::clone(&self.config).with_page_shares(&self.page_shares.borrow_and_update()));
        self.shared.edit(|hub, now| hub.set_config(self.config.clone(), self.scan.served.clone(), now));
        // Shares need the links' routes, and may have problems of their own.
        self.rescan();
    }

    fn rescan(&mut self) {
        self.rescan_at = None;
        match interfaces::scan(&self.config) {
            Ok(scan) => {
                if scan.served != self.scan.served {
                    self.shared.edit(|hub, now| hub.set_interfaces(scan.served.clone(), now));
                }
                self.scan = scan;
                self.follow_scan();
            }
            Err(error) => {
                tracing::warn!("cannot list the interfaces, and will try again: {error}");
                self.rescan_at = Some(Instant::now() + RESCAN);
            }
        }
    }

    /// Brings the sockets in line with the links that the hub has been given.
    fn follow_scan(&mut self) {
        let (shared, problems) = (&self.shared, &self.shared.problems);
        shared.edit(|hub, now| hub.set_unserved(&self.scan.unserved, now));
        problems.replace(Component::Settings, self.scan.problems.clone());
        let idle_records = shared.hub.read().site().idle_records().into_iter();
        let idle = idle_records.map(|(what, remedy)| Problem::new(what, remedy));
        problems.replace(Component::ZoneFiles, idle.collect());
        self.mdns_sockets.lock().follow(shared);
        match self.listeners.follow(shared, &self.scan) {
            Ok(()) => drop(problems.clear(Component::Listeners)),
            Err(error) => problems.raise(Component::Listeners, error.to_string(), error.remedy(), false),
        }
        if let Err(error) = shared.resolver.reconfigure(&self.config, self.own()) {
            tracing::debug!("the resolver keeps its settings: {error}");
        }
        if self.scan.looks_like_docker_bridge() {
            let what = "this looks like Docker's default bridge, where the hub cannot hear the LAN";
            problems.raise(Component::Links, what, "Use host networking (--network host) or a macvlan network", false);
        } else if self.scan.served.is_empty() && self.config.mdns.enabled {
            let remedy = "Links are taken up as they appear; `dnssd-hub doctor` says why each interface is skipped";
            problems.raise(Component::Links, "no link is being served", remedy, false);
        } else {
            problems.clear(Component::Links);
        }
    }

    fn own(&self) -> Own {
        Own::new(&self.config, self.shared.hub.read().site().ports, &self.scan, self.listeners.taken())
    }

    fn load_identity(&self, config: &Config) -> Result<Identity, Error> {
        let hostname = self.shared.hub.read().site().hostname.clone();
        start::load_identity(config, &self.shared.state_dir, &hostname)
    }

    fn adopt_identity(&mut self, identity: Identity) {
        match identity.warnings() {
            [] => drop(self.shared.problems.clear(Component::Certificate)),
            warnings => {
                self.shared.problems.raise(Component::Certificate, warnings.join("; "), "Mend that, then reload", false)
            }
        }
        *self.shared.identity.write() = identity;
        self.plan_renewal(RENEWAL_RETRY);
    }

    fn plan_renewal(&mut self, at_least: Duration) {
        let wait = |due: SystemTime| due.duration_since(SystemTime::now()).unwrap_or_default().max(at_least);
        self.renew_at = self.shared.identity.read().renew_at().and_then(|due| Instant::now().checked_add(wait(due)));
    }

    fn renew_certificate(&mut self) {
        match self.load_identity(&self.config) {
            Ok(identity) => {
                tracing::info!("the TLS certificate is now {}", identity.fingerprint());
                self.adopt_identity(identity);
            }
            Err(error) => {
                self.shared.problems.raise(
                    Component::Certificate,
                    error.to_string(),
                    "The old certificate stays in use",
                    false,
                );
                self.plan_renewal(RENEWAL_RETRY);
            }
        }
    }

    /// Takes new settings and reads the certificate again, without dropping a session. After an
    /// error nothing has changed.
    pub fn reload(&mut self, wanted: Config) -> Result<(), Error> {
        let wanted = wanted.with_page_shares(&self.config.page_shares);
        let config = Arc::new(keep_fixed_settings(&wanted, &self.config));
        let identity = self.load_identity(&config)?;
        let scan = interfaces::scan(&config).map_err(|error| Error(format!("cannot list the interfaces: {error}")))?;
        self.shared.resolver.reconfigure(&config, self.own()).map_err(Error)?;
        self.shared.edit(|hub, now| hub.set_config(config.clone(), scan.served.clone(), now));
        (self.config, self.scan) = (config, scan);
        self.adopt_identity(identity);
        self.follow_scan();
        self.report_waiting_settings(&wanted);
        self.shared.problems.clear(Component::Reload);
        tracing::info!("the settings are reloaded");
        Ok(())
    }

    fn report_waiting_settings(&self, wanted: &Config) {
        let waiting: Vec<String> = wanted.differences(&self.config).map(|(key, _)| format!("`{key}`")).collect();
        if waiting.is_empty() {
            self.shared.problems.clear(Component::Restart);
        } else {
            let what = format!("the change to {} waits for a restart", waiting.join(", "));
            self.shared.problems.raise(
                Component::Restart,
                what,
                "Restart the hub, or undo the change and reload",
                false,
            );
        }
    }

    /// Finishes what is being written, sends Push clients away, and hands back to the border router.
    pub async fn stop(self) {
        let shared = &self.shared;
        shared.signatures.close();
        shared.edit(|hub, now| hub.shut_down(now));
        let (hand_back, handed_back) = self.border_router;
        drop(hand_back);
        let _ = timeout(STORE_WAIT, shared.stored()).await;
        let farewells = async {
            while !(shared.backlogs.is_empty()
                && shared.hub.read().has_said_goodbye()
                && self.mdns_sockets.lock().is_flushed())
            {
                sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = timeout(if self.config.withdraw_on_exit { 10 * FAREWELL_WAIT } else { FAREWELL_WAIT }, farewells).await;
        let _ = handed_back.await;
    }
}

/// `new`, but for the settings that only a restart can change.
fn keep_fixed_settings(new: &Config, old: &Config) -> Config {
    let mut kept = Config {
        hostname: old.hostname.clone(),
        state_dir: old.state_dir.clone(),
        listen: old.listen.clone(),
        thread: old.thread.clone(),
        log: old.log.clone(),
        ..new.clone()
    };
    kept.mdns.enabled = old.mdns.enabled;
    kept
}
