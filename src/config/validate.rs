//! Settings that are each well formed but cannot work.

use super::{Config, ConfigError};

pub fn check(_config: &Config) -> Result<(), ConfigError> {
    Ok(())
}
