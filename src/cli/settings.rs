//! The flags that choose the settings.

use std::path::{Path, PathBuf};

use crate::config::{Config, ConfigError, InterfacePattern, unquoted};
use crate::net::memory;

/// Read if it exists and no other file is named.
pub const DEFAULT_FILE: &str = "/etc/dnssd-hub/dnssd-hub.toml";

#[derive(Clone, Debug, clap::Args)]
pub struct SettingsArgs {
    /// The same as --config
    #[arg(value_name = "FILE", conflicts_with = "config")]
    file: Option<PathBuf>,
    /// The TOML file to read [default: $DNSSD_HUB_CONFIG, or /etc/dnssd-hub/dnssd-hub.toml if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where registrations, the TLS identity and the control socket are kept
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Serve only this interface; may be repeated
    #[arg(long = "interface", value_name = "NAME", value_delimiter = ',')]
    interfaces: Vec<InterfacePattern>,
}

/// A variable's path. As for the other variables, an empty one counts as unset.
pub fn path_in(variable: &str) -> Option<PathBuf> {
    let value = std::env::var_os(variable)?;
    let path = value.to_str().map_or_else(|| PathBuf::from(&value), |text| unquoted(text).into());
    Some(path).filter(|path| !path.as_os_str().is_empty())
}

/// The named file, or else the variable's, or else the default one.
pub fn file(named: Option<&Path>) -> Option<PathBuf> {
    let default = || Some(PathBuf::from(DEFAULT_FILE)).filter(|path| path.exists());
    named.map(Path::to_owned).or_else(|| path_in("DNSSD_HUB_CONFIG")).or_else(default)
}

/// That file, with this process's variables laid over it.
pub fn read(named: Option<&Path>) -> Result<Config, ConfigError> {
    let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    let variables = std::env::vars_os().map(|(name, value)| (text(name), text(value)));
    Config::load(file(named).as_deref(), variables, memory::budget())
}

/// If the memory is so little that limits are lowered: a line that says so.
pub fn memory_note() -> Option<String> {
    let budget = Some(memory::budget()).filter(|budget| !budget.is_ample())?;
    Some(format!("{} MB for the hub, so the limits that are not set are lowered", budget.bytes / 1_000_000))
}

impl SettingsArgs {
    pub fn named_file(&self) -> Option<&Path> {
        self.file.as_deref().or(self.config.as_deref())
    }

    pub fn load(&self) -> Result<Config, ConfigError> {
        let mut config = read(self.named_file())?;
        config.read_named_files()?;
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        if !self.interfaces.is_empty() {
            config.interfaces = self.interfaces.clone();
        }
        Ok(config)
    }
}
