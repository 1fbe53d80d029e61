//! The command line: one file per command.

mod browse;
mod register;
mod run;
mod settings;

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
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(args),
        Command::Browse(args) => browse::run(args),
        Command::Register(args) => register::run(args),
    };
    outcome.unwrap_or_else(|failure| {
        // With stderr closed there is nobody left to tell.
        let _ = writeln!(io::stderr(), "dnssd-hub: {failure}");
        ExitCode::FAILURE
    })
}
