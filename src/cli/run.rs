//! `dnssd-hub run`

use std::fmt::Write as _;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use nix::sys::signal::SigSet;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use super::Failure;
use super::output::zone_of;
use super::settings::{self, SettingsArgs};
use crate::admin::login::Gate;
use crate::admin::{control, http, logging};
use crate::config::{Config, ConfigError, LogFormat};
use crate::daemon::Daemon;
use crate::hub::status::Status;
use crate::net::listen::{self, DNS_PORTS};
use crate::net::signals::{self, Order, Signals};
use crate::zones::ALIAS_ZONE;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    settings: SettingsArgs,
    /// On exit, withdraw everything from the links, as when the hub is being retired
    #[arg(long)]
    withdraw_on_exit: bool,
}

impl Args {
    fn load(&self) -> Result<Config, ConfigError> {
        let mut config = self.settings.load()?;
        config.withdraw_on_exit |= self.withdraw_on_exit;
        Ok(config)
    }
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let config = args.load()?;
    let blocked = signals::block()?;
    logging::init(&config.log);
    let format = config.log.format;
    let runtime = super::runtime()?;
    let outcome = runtime.block_on(serve(&args, config, &blocked));
    logging::flush();
    match outcome {
        Err(failure) if format == LogFormat::Json => {
            tracing::error!("{failure}");
            Ok(ExitCode::FAILURE)
        }
        outcome => outcome.map(|()| ExitCode::SUCCESS),
    }
}

async fn serve(args: &Args, config: Config, blocked: &SigSet) -> Result<(), Failure> {
    let signals = Signals::new(blocked)?;
    // By default this ends a process whose file reaches `ulimit -f`. Caught, it is a full disk.
    let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;

    let mut daemon = Daemon::start(config.clone())?;
    let gate = Gate::open(daemon.handle(), daemon.state_dir().to_owned());
    let mut servers = match start_servers(&daemon, &config, &gate) {
        Ok(servers) => servers,
        Err(failure) => {
            daemon.stop().await;
            return Err(failure);
        }
    };
    // Nobody may be reading, and that is no reason to stop.
    let _ = io::stdout().write_all(greeting(&daemon.handle().overview(), &config, &daemon, &gate).as_bytes());
    tell_systemd(NotifyState::Ready);

    loop {
        tokio::select! {
            biased;
            order = signals.next() => {
                if order? == Order::Stop {
                    break;
                }
                gate.reload();
                let reloaded = args.load().map_err(Failure::from).and_then(|config| Ok(daemon.reload(config)?));
                if let Err(error) = reloaded {
                    daemon.handle().report_bad_reload(&error);
                }
            }
            Some(_) = servers.join_next() => return Err("the control socket or the status page has stopped".into()),
            error = daemon.supervise() => return Err(error.into()),
        }
    }
    tell_systemd(NotifyState::Stopping);
    // The socket's file must go while the folder is still ours.
    servers.shutdown().await;
    daemon.stop().await;
    tracing::info!("stopped");
    Ok(())
}

fn start_servers(daemon: &Daemon, config: &Config, gate: &Arc<Gate>) -> Result<JoinSet<()>, Failure> {
    let mut servers = JoinSet::new();
    let handle = daemon.handle();
    if let Some(address) = config.listen.http.0 {
        let server = http::Server::bind(address, &config.listen, handle.clone(), gate.clone()).map_err(|error| {
            let remedy = match error.kind() {
                io::ErrorKind::PermissionDenied => listen::how_to_bind_low_port("http"),
                _ => listen::how_to_avoid_holder("http"),
            };
            format!("cannot open the status page on port {} of {}: {error}. {remedy}", address.port(), address.ip())
        })?;
        servers.spawn(server.serve());
    }
    // On a read-only disk the hub can still answer queries.
    match control::Server::bind(daemon.state_dir()) {
        Ok(server) => drop(servers.spawn(server.serve(handle.clone(), gate.clone()))),
        Err(error) => handle
            .report_no_control(format!("cannot make a control socket in {}: {error}", daemon.state_dir().display())),
    }
    Ok(servers)
}

fn tell_systemd(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

fn greeting(status: &Status, config: &Config, daemon: &Daemon, gate: &Gate) -> String {
    let mut text = format!("dnssd-hub {} is running.\n", status.version);
    // Writing to a String cannot fail.
    let mut row = |title: &str, value: String| _ = writeln!(text, "  {title:<12} {value}");
    for link in &status.links {
        let zone = zone_of(link);
        row("Link", format!("{}  {zone}  {}", link.name, link.addresses.join(" ")).trim_end().to_owned());
    }
    if status.links.is_empty() {
        row("Link", "none yet".to_owned());
    }
    row("SRP zone", format!("{}, also as {}", status.srp_zone, *ALIAS_ZONE));
    let ports = status.ports;
    row("Ports", format!("{} (DNS, UDP and TCP), {} (TLS and Push), {} (SRP, UDP)", ports.dns, ports.tls, ports.srp));
    if config.resolver.enabled {
        let general = status.upstreams.iter().filter(|upstream| upstream.domain.is_none());
        let servers = general.map(|upstream| upstream.server.clone()).reduce(|list, next| list + " " + &next);
        row("Upstreams", servers.unwrap_or_else(|| "none, so only the hub's own names resolve".to_owned()));
    }
    row("Certificate", format!("SHA-256 {}", status.certificate_fingerprint));
    row("State", daemon.state_dir().display().to_string());
    if let Some(note) = settings::memory_note() {
        row("Memory", note);
    }
    for url in http::urls(&daemon.handle(), gate) {
        row("Status page", url);
    }

    let server = match config.listen.addresses.first().filter(|address| !address.is_unspecified()) {
        None if DNS_PORTS.contains(&ports.dns) => String::new(),
        address => {
            let address = address.copied().unwrap_or(std::net::Ipv4Addr::LOCALHOST.into());
            format!(" --server {}", std::net::SocketAddr::new(address, ports.dns))
        }
    };
    text + &format!("Try: dnssd-hub browse{server}\n")
}
