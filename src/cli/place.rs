//! The flags that find a running hub.

use std::path::PathBuf;

use super::Failure;
use super::settings::{path_in, read};
use crate::admin::control::{Client, ControlError};
use crate::config::ConfigError;
use crate::net::{listen, state_dir};

#[derive(Debug, clap::Args)]
pub struct PlaceArgs {
    /// The hub's state folder, which holds its control socket [default: $DNSSD_HUB_STATE_DIR, or as in the settings]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The hub's TOML file, to read the state folder from [default: as for run]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl PlaceArgs {
    /// Settings that have gone bad since the hub started are no reason not to look for it.
    pub fn connect(&self) -> Result<Client, Failure> {
        let folder = self.folder();
        let candidates = state_dir::candidates(folder.as_ref().ok().and_then(Option::as_deref));
        Client::connect(&candidates).map_err(|error| match (error, folder) {
            (ControlError::NotRunning(_), Err(mistake)) => format!("cannot tell where the hub is: {mistake}").into(),
            (error, _) => error.into(),
        })
    }

    /// The running hub's folder, or else the one that a hub started by this user would have.
    pub fn state_dir(&self) -> Result<PathBuf, Failure> {
        let folder = self.folder()?;
        match Client::connect(&state_dir::candidates(folder.as_deref())) {
            Ok(client) => Ok(client.state_dir),
            Err(error @ ControlError::Forbidden(_)) => Err(error.into()),
            Err(_) => Ok(state_dir::for_daemon(folder.as_deref(), listen::is_privileged())),
        }
    }

    fn folder(&self) -> Result<Option<PathBuf>, ConfigError> {
        // Only the settings know what `~` stands for.
        let in_variable = || path_in("DNSSD_HUB_STATE_DIR").filter(|folder| !folder.starts_with("~"));
        match self.state_dir.clone().or_else(in_variable) {
            Some(folder) => Ok(Some(folder)),
            None => Ok(read(self.config.as_deref())?.state_dir),
        }
    }
}
