//! `dnssd-hub run`

use std::fmt::Write as _;
use std::io::{self, Write};
use std::process::ExitCode;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use super::settings::SettingsArgs;
use crate::config::{Config, ConfigError};
use crate::daemon::Daemon;
use crate::hub::status::Status;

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
    tracing_subscriber::fmt().with_writer(io::stderr).init();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(&args, config))?;
    Ok(ExitCode::SUCCESS)
}

async fn serve(args: &Args, config: Config) -> Result<(), Failure> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    // By default this ends a process whose file reaches `ulimit -f`. Caught, it is a full disk.
    let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;

    let mut daemon = Daemon::start(config.clone())?;
    // Nobody may be reading, and that is no reason to stop.
    let _ = io::stdout().write_all(greeting(&daemon.handle().overview(), &config, &daemon).as_bytes());
    tell_systemd(NotifyState::Ready);

    loop {
        tokio::select! {
            error = daemon.supervise() => return Err(error.into()),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => {
                let reloaded = args.load().map_err(Failure::from).and_then(|config| Ok(daemon.reload(config)?));
                if let Err(error) = reloaded {
                    daemon.handle().report_bad_reload(&error);
                }
            }
        }
    }
    tell_systemd(NotifyState::Stopping);
    daemon.stop().await;
    tracing::info!("stopped");
    Ok(())
}

fn tell_systemd(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

fn greeting(status: &Status, config: &Config, daemon: &Daemon) -> String {
    let mut text = format!("dnssd-hub {} is running.\n", status.version);
    // Writing to a String cannot fail.
    let mut row = |title: &str, value: String| _ = writeln!(text, "  {title:<12} {value}");
    for link in &status.links {
        let zone = link.zone.as_deref().unwrap_or(if link.thread { "Thread" } else { "no mDNS" });
        row("Link", format!("{}  {zone}  {}", link.name, link.addresses.join(" ")).trim_end().to_owned());
    }
    if status.links.is_empty() {
        row("Link", "none yet".to_owned());
    }
    row("SRP zone", format!("{}, also as default.service.arpa", status.srp_zone));
    let ports = status.ports;
    row("Ports", format!("{} (DNS, UDP and TCP), {} (TLS and Push), {} (SRP, UDP)", ports.dns, ports.tls, ports.srp));
    row("Certificate", format!("SHA-256 {}", status.certificate_fingerprint));
    row("State", daemon.state_dir().display().to_string());
    if let Some(address) = config.listen.http.0 {
        row("Status page", format!("http://{address}/"));
    }

    let server = match config.listen.addresses.first().filter(|address| !address.is_unspecified()) {
        None if matches!(ports.dns, 53 | 5300) => String::new(),
        address => {
            let address = address.copied().unwrap_or(std::net::Ipv4Addr::LOCALHOST.into());
            format!(" --server {}", std::net::SocketAddr::new(address, ports.dns))
        }
    };
    text + &format!("Try: dnssd-hub browse{server}\n")
}
