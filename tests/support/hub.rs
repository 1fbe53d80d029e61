//! The daemon under test.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{Host, Process, Transport, wait_until};

/// `HUB_BINARY` may name another build to test, by its absolute path.
pub const BINARY: &str = match option_env!("HUB_BINARY") {
    Some(named) => named,
    None => env!("CARGO_BIN_EXE_dnssd-hub"),
};
pub const SRP_ZONE: &str = "openthread.thread.home.arpa";
/// Where a hub with the default ports takes queries and updates.
pub const LISTENERS: [(Transport, u16); 4] =
    [(Transport::Udp, 53), (Transport::Udp, 53535), (Transport::Tcp, 53), (Transport::Tls, 853)];

/// The zone of one of the hub's interfaces.
pub fn link_zone(interface: &str) -> String {
    format!("hub-{interface}.home.arpa")
}

pub struct Hub {
    pub host: Host,
    pub state_dir: PathBuf,
    pub config_file: PathBuf,
    /// Further arguments of `run`.
    pub arguments: Vec<String>,
    process: Option<Process>,
    _folder: TempDir,
}

impl Hub {
    /// A hub that is not yet running. Unless `settings` (TOML) say otherwise, it is called `hub` and does not forward.
    pub fn new(host: &Host, settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (state_dir, config_file) = (folder.path().join("state"), folder.path().join("hub.toml"));
        let hub =
            Self { host: host.clone(), state_dir, config_file, arguments: vec![], process: None, _folder: folder };
        hub.configure(settings);
        hub
    }

    /// A hub that is ready.
    #[track_caller]
    pub fn start(host: &Host, settings: &str) -> Self {
        let mut hub = Self::new(host, settings);
        hub.run();
        hub
    }

    /// Replaces the settings for the next start.
    pub fn configure(&self, settings: &str) {
        let table: toml::Table = settings.parse().unwrap();
        let defaults = [("hostname", "hostname = 'hub'\n"), ("resolver", "resolver.enabled = false\n")];
        let unset: String =
            defaults.iter().filter(|(key, _)| !table.contains_key(*key)).map(|(_, line)| *line).collect();
        fs::write(&self.config_file, unset + settings).unwrap();
    }

    /// `dnssd-hub <subcommand> --state-dir <ours>`, on the hub's host.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = self.host.command(BINARY);
        command.arg(subcommand).arg("--state-dir").arg(&self.state_dir);
        command
    }

    pub fn run_command(&self) -> Command {
        let mut command = self.command("run");
        command.arg("--config").arg(&self.config_file).args(&self.arguments);
        command
    }

    /// Starts the daemon, anew or again, and waits until it is ready.
    #[track_caller]
    pub fn run(&mut self) {
        assert!(!self.process.as_mut().is_some_and(Process::is_running), "the hub is already running");
        let process = Process::spawn(&mut self.run_command());
        self.process.insert(process).wait_for_line("Try:");
    }

    /// The latest run, for its log and for signals.
    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the hub has been started")
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.process().terminate();
        self.run();
    }

    /// Replaces the settings, and waits until the running hub has taken them.
    #[track_caller]
    pub fn reload(&mut self, settings: &str) {
        // The log drops lines that repeat, so the sign is that a problem comes and goes.
        const FAILED: &str = "the settings were not reloaded";
        fs::write(&self.config_file, "not TOML").unwrap();
        self.process().signal(Signal::SIGHUP);
        wait_until("the bad reload", || self.problems().contains(FAILED));
        self.configure(settings);
        self.process().signal(Signal::SIGHUP);
        wait_until("the reload", || !self.problems().contains(FAILED));
    }

    /// A line for each, with its remedy.
    #[track_caller]
    pub fn problems(&self) -> String {
        let line = |problem: &serde_json::Value| format!("{} {}\n", problem["what"], problem["remedy"]);
        self.status()["problems"].as_array().unwrap().iter().map(line).collect()
    }

    /// As printed at the latest start.
    pub fn fingerprint(&mut self) -> String {
        self.process().wait_for_line("SHA-256").rsplit(' ').next().unwrap().to_owned()
    }

    #[track_caller]
    pub fn status(&self) -> serde_json::Value {
        serde_json::from_str(&Process::output_of(self.command("status").arg("--json"))).unwrap()
    }
}
