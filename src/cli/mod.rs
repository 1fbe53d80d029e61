//! The command line: one file per command.

mod browse;
mod check_config;
mod completions;
mod doctor;
mod forget;
mod manual;
mod output;
mod place;
mod register;
mod run;
mod service_type;
mod set_password;
mod settings;
mod status;
mod usage;
mod why;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Why a command could not do its work, in words for its user.
type Failure = Box<dyn std::error::Error>;

/// Unicast service discovery for a home network
#[derive(Debug, Parser)]
#[command(name = "dnssd-hub", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the daemon
    Run(run::Args),
    /// List the services on every link, or watch them come and go
    Browse(browse::Args),
    /// Register a service with the hub for as long as this command runs
    Register(register::Args),
    /// Show the running hub's links, registered devices, subscribers and refusals
    Status(status::Args),
    /// Say whether clients can find a device, and if not, what stops them
    Why(why::Args),
    /// Free a registered name, so that another key can take it
    Forget(forget::Args),
    /// Set the status page's password, which opens the page to the LAN and lets it change things
    SetPassword(set_password::Args),
    /// Look for what would keep the hub from working, and say what to do
    Doctor(doctor::Args),
    /// Check the settings, and list those that are not at their defaults
    CheckConfig(check_config::Args),
    /// Print the completion script for a shell
    Completions(completions::Args),
    /// Print the manual page, or write every page into a folder
    Manual(manual::Args),
}

fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        let arguments: Vec<_> = std::env::args_os().skip(1).collect();
        let Some(hint) = usage::hint(&error, &arguments) else { error.exit() };
        let _ = error.print().and_then(|()| writeln!(io::stderr(), "{hint}"));
        std::process::exit(error.exit_code())
    });
    let outcome = match cli.command {
        Command::Run(args) => run::run(args),
        Command::Browse(args) => browse::run(args),
        Command::Register(args) => register::run(args),
        Command::Status(args) => status::run(args),
        Command::Why(args) => why::run(args),
        Command::SetPassword(args) => set_password::run(args),
        Command::Forget(args) => forget::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::CheckConfig(args) => check_config::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Manual(args) => manual::run(args),
    };
    outcome.unwrap_or_else(|failure| {
        // With stderr closed there is nobody left to tell.
        let _ = writeln!(io::stderr(), "dnssd-hub: {failure}");
        ExitCode::FAILURE
    })
}
