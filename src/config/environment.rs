//! Settings from `DNSSD_HUB_*` variables.

use super::{Config, ConfigError};

pub fn apply(config: Config, _variables: impl IntoIterator<Item = (String, String)>) -> Result<Config, ConfigError> {
    Ok(config)
}
