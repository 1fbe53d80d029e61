//! `dnssd-hub browse`: lists services once, or follows them as they come and go.

use std::io::{self, ErrorKind, Write};
use std::net::IpAddr;
use std::process::ExitCode;

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::Failure;
use crate::client::browse::{Listing, Scope, browse};
use crate::client::catalog::Found;
use crate::client::server::Server;
use crate::client::tls::Pin;
use crate::client::watch::{Change, Report, WatchError, watch};
use crate::wire::{Name, Shape};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A type or subtype, such as _ipp._tcp or _universal._sub._ipp._tcp; shows TXT strings too [default: all]
    #[arg(value_name = "TYPE", value_parser = parse_type)]
    service_type: Option<Name>,
    /// Keep running, and show each change as it happens
    #[arg(long)]
    watch: bool,
    /// Print JSON: an array, or with --watch an object on each line
    #[arg(long)]
    json: bool,
    /// Look only in this zone; may be repeated [default: all that the hub lists]
    #[arg(long)]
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

fn parse_type(text: &str) -> Result<Name, &'static str> {
    let name = text.parse::<Name>().and_then(|name| name.without_local().under(Name::local()));
    name.ok().filter(|name| matches!(Shape::of(name), Shape::Type | Shape::Subtype)).ok_or("write it like _ipp._tcp")
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let scope = Scope { server: args.server.clone(), zones: args.zone.clone(), wanted: args.service_type.clone() };
    let written = if args.watch {
        match runtime.block_on(watch(&scope, args.fingerprint.as_ref(), |report| args.show_report(report))) {
            WatchError::Output(error) => Err(error),
            error => return Err(error.into()),
        }
    } else {
        let listing = runtime.block_on(browse(&scope))?;
        let is_failure = listing.problem.is_some() && listing.services.is_empty();
        let written = if is_failure { Ok(()) } else { args.show_listing(&listing) };
        listing.problem.map_or(Ok(written), Err)?
    };
    match written {
        // A reader such as `head` may have seen enough.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

impl Args {
    fn show_listing(&self, listing: &Listing) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if self.json {
            return writeln!(out, "{}", serde_json::to_string_pretty(&listing.services)?);
        }
        if listing.services.is_empty() {
            return writeln!(out, "The hub at {} knows of no such services.", listing.server);
        }
        let heading = ["NAME", "TYPE", "HOST", "PORT", "ADDRESSES"].map(String::from);
        let mut widths = [0; 5];
        for row in listing.services.iter().map(cells).chain([heading.clone()]) {
            widths = std::array::from_fn(|column| widths[column].max(row[column].width()));
        }
        let line = |row: &[String; 5]| {
            let padded =
                row.iter().zip(widths).map(|(cell, width)| cell.clone() + &" ".repeat(width + 2 - cell.width()));
            padded.collect::<String>().trim_end().to_owned()
        };
        for (index, in_zone) in listing.services.chunk_by(|a, b| a.zone == b.zone).enumerate() {
            writeln!(out, "{}{}\n  {}", if index > 0 { "\n" } else { "" }, in_zone[0].zone, line(&heading))?;
            for found in in_zone {
                writeln!(out, "  {}", line(&cells(found)))?;
                self.show_txt(found, &mut out)?;
            }
        }
        Ok(())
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
                self.show_txt(found, &mut out)
            }
        }
    }

    /// A printer has dozens of strings, which would bury a list of everything.
    fn show_txt(&self, found: &Found, out: &mut impl Write) -> io::Result<()> {
        let shown = found.txt.iter().filter(|_| self.service_type.is_some());
        shown.into_iter().try_for_each(|string| writeln!(out, "      {string}"))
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
