//! Reading the TOML file.

use std::path::Path;

use super::{Config, ConfigError, validate};

pub fn read(path: &Path) -> Result<Config, ConfigError> {
    let text = std::fs::read_to_string(path).map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
    let config = toml::from_str(&text).map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
    validate::check(&config)?;
    Ok(config)
}
