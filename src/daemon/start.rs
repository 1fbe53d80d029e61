//! Putting the daemon together.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::{Mutex, RwLock};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{mpsc, oneshot, watch};

use super::clock::{self, Clock, WallClockWatch};
use super::datagrams::Reader;
use super::driver::{self, Driver, Event};
use super::listeners::Listeners;
use super::mdns_sockets::MdnsSockets;
use super::problems::Component;
use super::reports;
use super::shared::{Shared, Task};
use super::{Daemon, Error, Stopper, page_shares};
use crate::config::{Config, Label};
use crate::hub::{Hub, Setup, own_name};
use crate::net::behind::{self, Front};
use crate::net::interfaces::{self, Watcher};
use crate::net::tls::Identity;
use crate::net::{hostname, listen, multicast, state_dir};
use crate::resolver::{Own, Resolver};
use crate::store::Store;
use crate::thread::{self, Report};
use crate::zones::{Ports, Site};

/// Batches of checked updates that may wait for the driver.
const EVENTS: usize = 16;

fn failed(what: &'static str) -> impl Fn(io::Error) -> Error {
    move |error| Error(format!("cannot {what}: {error}"))
}

impl Daemon {
    /// Returns once every port is bound and every stored registration is being served. It must be
    /// called within a tokio runtime.
    pub fn start(config: Config) -> Result<Self, Error> {
        allow_many_connections();
        let is_privileged = listen::is_privileged();
        let ports = listen::ports(&config.listen, is_privileged);
        let hostname = config.hostname.clone().unwrap_or_else(hostname::label);
        let state_dir = state_dir::for_daemon(config.state_dir.as_deref(), is_privileged);

        let (store, mut contents) = Store::open(&state_dir, &config.srp).map_err(|error| Error(error.to_string()))?;
        let (page_shares, damaged_shares) = page_shares::load(&state_dir)?;
        let config = Arc::new(config.with_page_shares(&page_shares));
        let identity = load_identity(&config, &state_dir, &hostname)?;
        let watcher = Watcher::new().map_err(failed("watch the interfaces"))?;
        let scan = interfaces::scan(&config).map_err(failed("list the interfaces"))?;
        let mdns_sockets = if config.mdns.enabled { multicast::unicast_sockets() } else { Vec::new() };

        let clock = Clock::resume(&mut contents.saved, contents.epoch);
        let recovered = contents.saved.hosts.len();
        let setup = Setup {
            config: config.clone(),
            hostname: hostname.clone(),
            ports,
            interfaces: scan.served.clone(),
            hears_unicast_mdns: !mdns_sockets.is_empty(),
            wall: clock::wall(),
            saved: contents.saved,
            seed: fastrand::u64(..),
        };
        let mut hub = Hub::new(setup, clock.now());
        hub.set_unserved(&scan.unserved, clock.now());
        if store.needs_rewriting() {
            hub.request_write();
        }
        let (report_fatal, fatal) = mpsc::channel(1);
        let (reports, report_worker) = reports::channel();
        let shared = Arc::new(Shared {
            hub: RwLock::new(hub),
            clock,
            wake: <_>::default(),
            committed: <_>::default(),
            runtime: tokio::runtime::Handle::current(),
            resolver: Resolver::new(&config, Own::default()),
            identity: RwLock::new(identity.clone()),
            signatures: <_>::default(),
            reports,
            reply_sockets: <_>::default(),
            ready_replies: <_>::default(),
            backlogs: <_>::default(),
            commits: <_>::default(),
            reply_cache: <_>::default(),
            counters: <_>::default(),
            problems: <_>::default(),
            refused_sources: <_>::default(),
            routes: interfaces::Routes::open().map_err(failed("read the routes"))?,
            state_dir: state_dir.clone(),
            page_shares: watch::Sender::new(page_shares),
            writing_page_shares: <_>::default(),
            logs_queries: config.log.queries,
            is_surveying: <_>::default(),
            is_stopping: <_>::default(),
            fatal: report_fatal,
        });
        let stopper = Stopper(shared.clone());
        shared.spawn_thread("reports", move |_| report_worker.work()).map_err(failed("start a thread"))?;
        shared.problems.replace(Component::PageShares, Vec::from_iter(damaged_shares));

        let mut listeners = Listeners::new(ports, &config.listen.addresses);
        if let Some(error) = listeners.follow(&shared, &scan).err().filter(|error| !error.is_partial) {
            let remedy = if error.is_resolver_in_the_way() {
                let lines = behind::instructions(&[Front::Dnsmasq], &config, &scan);
                format!("{lines}. `dnssd-hub doctor` names the program, and has the lines for Unbound")
            } else {
                error.remedy()
            };
            return Err(Error(format!("{error}. {remedy}")));
        }
        if listeners.is_crowded() {
            tracing::info!(
                "another program has port {} on an address of its own, so each of ours is bound by itself",
                ports.dns
            );
        }
        if !is_privileged {
            report_unprivileged(&shared, &config, ports, &state_dir);
        }
        if state_dir::is_in_memory(&state_dir) {
            let what =
                format!("the state folder {} is in memory, so a reboot loses every registration", state_dir.display());
            shared.problems.raise(Component::Memory, what, state_dir::HOW_TO_LEAVE_MEMORY, false);
        }
        if contents.damaged_lines > 0 {
            let (path, lines) = (store.path(), contents.damaged_lines);
            let what = format!(
                "the store {} is damaged: {lines} of its lines are unreadable, and {recovered} hosts were recovered",
                path.display()
            );
            shared.problems.raise(
                Component::Damage,
                what,
                "It is kept aside. Check the disk; a device that was lost is back when it next renews",
                false,
            );
        }

        let readers = mdns_sockets.into_iter().map(|udp| Reader::serve_mdns(&shared, udp));
        let mdns_sockets = Arc::default();
        let mut daemon = Self {
            _readers: readers.collect::<io::Result<_>>().map_err(failed("start a thread"))?,
            _tasks: start_workers(&shared, &mdns_sockets, store).map_err(failed("start a thread"))?,
            wall_clock: WallClockWatch::new().map_err(failed("watch the clock"))?,
            border_router: follow_border_router(&shared, &config, ports),
            page_shares: shared.page_shares.subscribe(),
            shared,
            config,
            scan,
            listeners,
            mdns_sockets,
            watcher,
            rescan_at: None,
            renew_at: None,
            fatal,
            _stopper: stopper,
        };
        daemon.adopt_identity(identity);
        daemon.follow_scan();
        Ok(daemon)
    }
}

fn start_workers(shared: &Arc<Shared>, mdns_sockets: &Arc<Mutex<MdnsSockets>>, store: Store) -> io::Result<Vec<Task>> {
    let (report, events) = mpsc::channel(EVENTS);
    let (commits, to_write) = std::sync::mpsc::channel();
    *shared.commits.lock() = Some(commits);
    let report_commit = report.clone();
    shared.spawn_thread("store", move |shared| driver::keep_store(shared, store, to_write, &report_commit))?;
    let report = move |updates| report.blocking_send(Event::Checked(updates)).is_ok();
    shared.spawn_thread("signatures", move |shared| shared.signatures.work(report))?;
    let driver = Driver { shared: shared.clone(), mdns_sockets: mdns_sockets.clone(), events };
    Ok(vec![shared.spawn_task("driver", driver.run()), shared.spawn_task("resolver", shared.resolver.clone().run())])
}

fn follow_border_router(
    shared: &Arc<Shared>,
    config: &Config,
    ports: Ports,
) -> (oneshot::Sender<()>, tokio::task::JoinHandle<()>) {
    let (hand_back, stopped) = oneshot::channel();
    let shared = shared.clone();
    let report = move |report| match report {
        Report::Attached(mesh) => {
            shared.problems.clear(Component::Thread);
            let zone = shared.edit(|hub, now| {
                hub.set_mesh(mesh, now);
                hub.site().srp_zone.clone()
            });
            tracing::info!("the border router's mesh now registers here, in {zone}");
        }
        Report::Trouble(problem) => {
            shared.problems.raise(Component::Thread, problem.what, problem.remedy, problem.critical)
        }
    };
    let stop = async move { drop(stopped.await) };
    (hand_back, tokio::spawn(thread::take_over(config.thread.clone(), ports.srp, report, stop)))
}

fn report_unprivileged(shared: &Shared, config: &Config, ports: Ports, state_dir: &Path) {
    if config.listen.dns_port.is_none() {
        let what = format!(
            "this user may not bind port 53, so the hub is on ports {} and {}, where DHCP clients will not find it, with its state in {}",
            ports.dns,
            ports.tls,
            state_dir.display()
        );
        shared.problems.raise(Component::Ports, what, listen::how_to_get_privilege(), false);
    }
}

pub(super) fn load_identity(config: &Config, state_dir: &Path, hostname: &Label) -> Result<Identity, Error> {
    let names = [Site::server_name(hostname), own_name(hostname, 0)];
    Identity::load(&config.tls, state_dir, &names, SystemTime::now()).map_err(|error| Error(error.to_string()))
}

/// The usual soft limit of 1,024 descriptors is below our limit on connections.
fn allow_many_connections() {
    let limit = getrlimit(Resource::Nofile);
    // If this fails, the listeners say so when they run out.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
