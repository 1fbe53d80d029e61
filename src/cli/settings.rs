//! The flags that choose the settings.

use std::path::PathBuf;

use crate::config::{Config, ConfigError, InterfacePattern};

#[derive(Clone, Debug, clap::Args)]
pub struct SettingsArgs {
    /// The TOML file to read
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
    pub fn load(&self) -> Result<Config, ConfigError> {
        let mut config = Config::load(self.config.as_deref(), [])?;
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        if !self.interfaces.is_empty() {
            config.interfaces = self.interfaces.clone();
        }
        Ok(config)
    }
}
