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

impl SettingsArgs {
    pub fn file(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists()))
    }

    pub fn load(&self) -> Result<Config, ConfigError> {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let mut config = Config::load(self.file(), std::env::vars_os().map(|(name, value)| (text(name), text(value))))?;
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        if !self.interfaces.is_empty() {
            config.interfaces = self.interfaces.clone();
        }
        Ok(config)
    }
}
