//! `dnssd-hub manual`

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::CommandFactory;

use super::output::print;
use super::{Cli, Failure};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Write dnssd-hub.1 and a page for each command into this folder
    #[arg(long = "dir", value_name = "DIR")]
    folder: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let command = Cli::command().disable_help_subcommand(true);
    let Some(folder) = args.folder else {
        let mut page = Vec::new();
        clap_mangen::Man::new(command).render(&mut page)?;
        return print(page);
    };
    fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .map_err(|error| format!("cannot write the pages into {}: {error}", folder.display()))?;
    Ok(ExitCode::SUCCESS)
}
