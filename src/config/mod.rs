//! Settings: what they are, where they come from, and what is wrong with them.
//!
//! A flag beats a `DNSSD_HUB_*` variable, which beats the TOML file, which beats the default.

mod environment;
mod file;
mod settings;
mod validate;
mod values;

use std::path::Path;

pub use settings::*;
pub use values::{HttpAddress, InterfacePattern, Label, ServiceType, Span, Upstream};

/// A mistake in the settings, in words for the owner: where it is, and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl Config {
    /// The file, if there is one, with the variables laid over it.
    pub fn load(
        path: Option<&Path>,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, ConfigError> {
        let config = path.map(file::read).transpose()?.unwrap_or_default();
        environment::apply(config, variables)
    }
}
