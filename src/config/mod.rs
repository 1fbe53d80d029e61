//! Settings: what they are, where they come from, and what is wrong with them.
//!
//! A flag beats a `DNSSD_HUB_*` variable, which beats the TOML file, which beats the default.

mod environment;
mod file;
mod keys;
mod settings;
#[cfg(test)]
mod tests;
mod validate;
mod values;

use std::path::Path;

pub use settings::*;
pub use values::{HttpAddress, InterfacePattern, Label, ServiceType, Span, Upstream};

use file::File;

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
        let file = path.map(File::read).transpose()?;
        let config = file.as_ref().map(File::parse).transpose()?.unwrap_or_default();
        let (mut config, overridden) = environment::apply(config, variables)?;
        config.fold_case();
        let Err((key, what)) = validate::check(&config) else { return Ok(config) };
        Err(match file.filter(|_| !overridden.contains(&key)) {
            Some(file) => file.mistake_at_key(&key, &what),
            None => ConfigError(format!("{}: {what}", environment::variable_for(&key))),
        })
    }

    /// Each setting that is not at its default, as a line of TOML.
    pub fn departures(&self) -> Vec<String> {
        let defaults = keys::flatten(&Self::default());
        let changed = keys::flatten(self).into_iter().filter(|(key, value)| defaults.get(key) != Some(value));
        changed.map(|(key, value)| format!("{key} = {}", keys::to_toml(&value))).collect()
    }

    fn fold_case(&mut self) {
        let domains = std::mem::take(&mut self.resolver.domains.0);
        self.resolver.domains.0 =
            domains.into_iter().map(|(domain, servers)| (domain.to_lowercase(), servers)).collect();
        for name in self.search_domain.iter_mut().chain(&mut self.listen.http_hosts) {
            *name = name.to_lowercase();
        }
    }
}
