//! `dnssd-hub browse`: lists services once, or follows them as they come and go.

mod devices;

use std::io::{self, ErrorKind, Write};
use std::net::IpAddr;
use std::process::ExitCode;

use serde::Serialize;

use super::Failure;
use super::output::{columns, print};
use super::service_type::TypeArg;
use crate::client::browse::{Listing, Scope, browse, choices};
use crate::client::catalog::Found;
use crate::client::server::Server;
use crate::client::tls::Pin;
use crate::client::watch::{Change, Report, WatchError, watch};
use crate::wire::Name;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A type or subtype, such as ipp, _ipp._tcp or _universal._sub._ipp._tcp; shows TXT strings too [default: all]
    #[arg(value_name = "TYPE")]
    service_type: Option<TypeArg>,
    /// Keep running, and show each change as it happens
    #[arg(long)]
    watch: bool,
    /// Join the services into devices, with their names, makers and models
    #[arg(long, conflicts_with = "watch")]
    devices: bool,
    /// Print JSON: an array, or with --watch an object on each line
    #[arg(long)]
    json: bool,
    /// Look only in this zone, or in that of this link; may be repeated [default: all that the hub lists]
    #[arg(long, value_delimiter = ',')]
    zone: Vec<Name>,
    /// The hub, with its DNS port if that is not the usual one [default: the nearest]
    #[arg(long, value_name = "ADDRESS[:PORT]")]
    server: Option<Server>,
    /// Accept only the TLS certificate with this fingerprint [default: any]
    #[arg(long, value_name = "SHA256", requires = "watch")]
    fingerprint: Option<Pin>,
}

/// A line of `--watch --json`.
#[derive(Serialize)]
struct Event<'a> {
    event: Change,
    #[serde(flatten)]
    service: &'a Found,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let runtime = super::runtime()?;
    let scope = Scope {
        server: args.server.clone(),
        zones: args.zone.iter().cloned().chain(args.service_type.as_ref().and_then(|it| it.zone.clone())).collect(),
        wanted: args.service_type.as_ref().map(TypeArg::browsed_names).transpose()?.unwrap_or_default(),
    };
    if args.watch {
        return match runtime.block_on(watch(&scope, args.fingerprint.as_ref(), |report| args.show_report(report))) {
            WatchError::Output(error) if error.kind() == ErrorKind::BrokenPipe => Ok(ExitCode::SUCCESS),
            error => Err(error.into()),
        };
    }
    let listing = runtime.block_on(browse(&scope))?;
    if listing.problem.is_none() || !listing.services.is_empty() {
        print(args.format_listing(&listing)?)?;
    }
    // A slip of the pen must not pass for an empty network.
    if listing.problem.is_none() && listing.services.is_empty() && !args.json {
        print(runtime.block_on(choices(&scope, listing.server)))?;
    }
    listing.problem.map_or(Ok(ExitCode::SUCCESS), |problem| Err(problem.into()))
}

impl Args {
    fn format_listing(&self, listing: &Listing) -> Result<String, Failure> {
        if self.devices && (self.json || !listing.services.is_empty()) {
            return devices::format(&listing.services, self.json);
        }
        if self.json {
            return Ok(serde_json::to_string_pretty(&listing.services)? + "\n");
        }
        if listing.services.is_empty() {
            return Ok(format!("The hub at {} knows of no such services.\n", listing.server));
        }
        // One table for all zones, so that their columns line up.
        let heading = ["NAME", "TYPE", "HOST", "PORT", "ADDRESSES"].map(String::from);
        let table = columns(&[heading].into_iter().chain(listing.services.iter().map(cells)).collect::<Vec<_>>());
        let mut lines = table.split_inclusive('\n');
        let heading = lines.next().unwrap_or_default();
        let section = |in_zone: &[Found]| {
            let rows = in_zone.iter().zip(&mut lines).map(|(found, line)| line.to_owned() + &self.txt_lines(found));
            format!("{}\n{heading}{}", in_zone[0].zone, rows.collect::<String>())
        };
        Ok(listing.services.chunk_by(|a, b| a.zone == b.zone).map(section).collect::<Vec<_>>().join("\n"))
    }

    fn show_report(&self, report: Report) -> io::Result<()> {
        let mut out = io::stdout().lock();
        match report {
            Report::Connected(server) => writeln!(io::stderr(), "Watching the hub at {server}. Press Ctrl-C to stop."),
            Report::Trouble(what) => writeln!(io::stderr(), "{what}"),
            Report::Service(event, service) if self.json => {
                writeln!(out, "{}", serde_json::to_string(&Event { event, service })?)
            }
            Report::Service(Change::Removed, found) => {
                writeln!(out, "- {}  {}  {}", found.instance, found.service_type, found.zone)
            }
            Report::Service(change, found) => {
                let [name, service_type, host, port, addresses] = cells(found);
                let sign = if change == Change::Added { '+' } else { '~' };
                writeln!(out, "{sign} {name}  {service_type}  {}  {host}  {port}  {addresses}", found.zone)?;
                out.write_all(self.txt_lines(found).as_bytes())
            }
        }
    }

    /// A printer has dozens of strings, which would bury a list of everything.
    fn txt_lines(&self, found: &Found) -> String {
        found.txt.iter().filter(|_| self.service_type.is_some()).map(|string| format!("      {string}\n")).collect()
    }
}

fn cells(found: &Found) -> [String; 5] {
    let zone = format!(".{}", found.zone);
    let host = found.host.as_deref().map(|host| host.strip_suffix(&zone).unwrap_or(host).to_owned());
    let addresses = found.addresses.iter().map(IpAddr::to_string).reduce(|all, next| all + " " + &next);
    let [host, port, addresses] =
        [host, found.port.map(|port| port.to_string()), addresses].map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
    [found.instance.clone(), found.service_type.clone(), host, port, addresses]
}
