//! `dnssd-hub check-config`

use std::process::ExitCode;

use super::Failure;
use super::output::print;
use super::settings::SettingsArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    settings: SettingsArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let departures = args.settings.load()?.departures();
    let summary = if departures.is_empty() { "are all at their defaults" } else { "differ from the defaults in:" };
    let lines: String = departures.iter().map(|line| format!("{line}\n")).collect();
    // The exit code is the verdict, whether or not anybody reads this.
    let _ = print(format!("The settings are valid, and {summary}\n{lines}"));
    Ok(ExitCode::SUCCESS)
}
