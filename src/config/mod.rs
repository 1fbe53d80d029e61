//! Settings: what they are, where they come from, and what is wrong with them.
//!
//! A flag beats a `DNSSD_HUB_*` variable, which beats the TOML file, which beats the default.

mod addresses;
mod document;
mod environment;
mod file;
mod hints;
mod keys;
mod lenient;
mod page_shares;
mod patterns;
mod presets;
mod secrets;
mod sections;
mod settings;
mod share;
mod sizing;
#[cfg(test)]
mod tests;
mod validate;
mod values;
mod zones;

use std::path::{Path, PathBuf};

pub use addresses::{HttpAddress, Upstream, own_address, split_port};
pub use keys::near_miss;
pub use lenient::{CURLY_QUOTES, unquoted};
pub use page_shares::{PageShare, SharedDevice, Subject};
pub use patterns::{DeviceNames, HostPattern, host_text};
pub use presets::PRESETS;
pub use secrets::Secret;
pub use settings::*;
pub use share::{Services, Share, preset_of};
pub use values::{InterfacePattern, Label, ServiceType, Span};
pub use zones::Zones;

use crate::base::Budget;
use file::File;
use lenient::Lenient;

/// A mistake in the settings, in words for the owner: where it is, and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl Config {
    /// The file, if there is one, with the variables laid over it. The limits that neither sets fit the budget.
    pub fn load(
        path: Option<&Path>,
        variables: impl IntoIterator<Item = (String, String)>,
        budget: Budget,
    ) -> Result<Self, ConfigError> {
        let file = path.map(File::read).transpose()?;
        let config = file.as_ref().map(File::parse).transpose()?.unwrap_or_default();
        let (mut config, overridden) = environment::apply(config, variables)?;
        config.anchor_paths(Path::new(""));
        let is_in_file = |key: &str| file.as_ref().is_some_and(|file| file.has(key));
        sizing::fit(&mut config, budget, |key| is_in_file(key) || overridden.iter().any(|set| set == key));
        let Err((key, what)) = validate::check(&config) else { return Ok(config) };
        let setting = key.split('[').next().unwrap_or(&key);
        Err(match file.filter(|_| !overridden.iter().any(|set| set == setting)) {
            Some(file) => file.mistake_at_key(&key, &what),
            None => ConfigError(format!("{}: {what}", environment::variable_for(setting))),
        })
    }

    #[cfg(test)]
    pub fn from_toml(text: &str) -> Self {
        Self::from_value(document::Document::parse(text).unwrap().root).unwrap()
    }

    /// Apart from `load`, so that a mistake in one stops no command that only looks for the hub.
    pub fn read_named_files(&mut self) -> Result<(), ConfigError> {
        let Self { partners, transfer, .. } = self;
        partners.secret = partners.secret_file.as_deref().map(Secret::of_partners).transpose().map_err(ConfigError)?;
        transfer.key = transfer.key_file.as_deref().map(Secret::of_transfers).transpose().map_err(ConfigError)?;
        self.resolver.zones.read().map_err(ConfigError)
    }

    /// Each setting that is not at its default, as a line of TOML.
    pub fn departures(&self) -> Vec<String> {
        let changed = self.differences(&Self::default());
        changed.map(|(key, value)| format!("{key} = {}", keys::to_toml(&value))).collect()
    }

    /// The keys of the settings that differ from `other`'s, with the values that they have here.
    pub fn differences(&self, other: &Self) -> impl Iterator<Item = (String, serde_json::Value)> + use<> {
        let others = keys::flatten(other);
        keys::flatten(self).into_iter().filter(move |(key, value)| others.get(key) != Some(value))
    }

    /// The error is a key, and what is wrong with it.
    fn from_value(value: serde_json::Value) -> Result<Self, (String, String)> {
        serde_path_to_error::deserialize(Lenient(value)).map_err(|error| {
            let key = error.path().to_string();
            let what = hints::for_setting(&key, &error.inner().to_string());
            (key, what)
        })
    }

    /// Has each relative path start at `folder`, wherever the daemon is started from.
    fn anchor_paths(&mut self, folder: &Path) {
        let Self { state_dir, tls, resolver, thread, partners, transfer, .. } = self;
        let optional = [
            state_dir,
            &mut tls.certificate,
            &mut tls.key,
            &mut resolver.ca_file,
            &mut thread.control_socket,
            &mut partners.secret_file,
            &mut transfer.key_file,
        ];
        let zone_files = resolver.zones.0.values_mut().map(|source| &mut source.path);
        for path in optional.into_iter().flatten().chain([&mut resolver.resolv_conf]).chain(zone_files) {
            *path = anchored(path, folder);
        }
    }
}

/// `~` is the user's home, unless there is a folder of that very name, where a hub may have its state.
fn anchored(path: &Path, folder: &Path) -> PathBuf {
    let literal = folder.join(path);
    let home = std::env::home_dir().filter(|home| home.is_absolute() && home.to_str().is_some());
    match (path.strip_prefix("~"), home) {
        (Ok(rest), Some(home)) if !literal.exists() => home.join(rest),
        _ => literal,
    }
}
