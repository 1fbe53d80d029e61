//! The flags that choose the settings.

use std::path::{Path, PathBuf};

use crate::config::{Config, ConfigError, InterfacePattern};

/// Read if it exists and no other file is named.
const DEFAULT_FILE: &str = "/etc/dnssd-hub/dnssd-hub.toml";

#[derive(Clone, Debug, clap::Args)]
pub struct SettingsArgs {
    /// The TOML file to read [default: /etc/dnssd-hub/dnssd-hub.toml, if it exists]
    #[arg(long, value_name = "FILE", env = "DNSSD_HUB_CONFIG")]
    config: Option<PathBuf>,
    /// Where registrations, the TLS identity and the control socket are kept
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Serve only this interface; may be repeated
    #[arg(long = "interface", value_name = "NAME")]
    interfaces: Vec<InterfacePattern>,
}

/// The named file or else the default one, with this process's variables laid over it.
pub fn read(named: Option<&Path>) -> Result<Config, ConfigError> {
    let file = named.or(Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists()));
    let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    Config::load(file, std::env::vars_os().map(|(name, value)| (text(name), text(value))))
}

impl SettingsArgs {
    pub fn load(&self) -> Result<Config, ConfigError> {
        let mut config = read(self.config.as_deref())?;
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        if !self.interfaces.is_empty() {
            config.interfaces = self.interfaces.clone();
        }
        Ok(config)
    }
}
