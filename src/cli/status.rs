//! `dnssd-hub status`

use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use super::Failure;
use super::output::{columns, date, print, span, zone_of};
use super::place::PlaceArgs;
use crate::hub::status::{
    HostStatus, NameStatus, OfferStatus, Problem, RefusalStatus, ShareStatus, Status, UpstreamState,
};
use crate::resolver::NO_UPSTREAM;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    place: PlaceArgs,
    /// Print JSON, the same as /api/v1/status
    #[arg(long)]
    json: bool,
    /// Only check health: fail if no hub is running or it cannot do its job
    #[arg(long, conflicts_with = "json")]
    check: bool,
    /// With --check, fail too if the hub is to forward and has no upstream
    #[arg(long, requires = "check")]
    needs_upstream: bool,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let hub = args.place.connect()?;
    if args.check {
        let fails =
            |problem: &&Problem| problem.critical || (args.needs_upstream && problem.what.starts_with(NO_UPSTREAM));
        return match hub.problems()?.iter().find(fails) {
            Some(Problem { what, remedy, .. }) => Err(format!("{what}. {remedy}").into()),
            None => print("ok\n"),
        };
    }
    let status = hub.status()?;
    print(if args.json { serde_json::to_string_pretty(&status)? + "\n" } else { describe(&status) })
}

fn describe(status: &Status) -> String {
    let sections = [
        ("Problems", status.problems.iter().map(problem).collect()),
        ("Links", links(status)),
        ("Registered", hosts(&status.hosts)),
        ("Shares", status.shares.iter().map(share).collect()),
        ("Push subscribers", subscribers(status)),
        ("Refusals, the newest first", status.refusals.iter().map(refusal).collect()),
    ];
    let peers = [("Partners", partners(status)), ("Secondaries", secondaries(status))];
    let sections = sections.into_iter().chain(peers.into_iter().filter(|(_, body)| !body.is_empty()));
    let section = |(title, body): (&str, String)| match body.as_str() {
        "" => format!("\n{}: none\n", title.split(',').next().unwrap_or(title)),
        _ => format!("\n{title}:\n{body}"),
    };
    let heading = format!("dnssd-hub {} has run for {}.\n", status.version, span(status.uptime_seconds));
    heading + &identity(status) + &sections.map(section).collect::<String>()
}

fn identity(status: &Status) -> String {
    let ports = status.ports;
    let mut rows = vec![
        ["Names".to_owned(), format!("{}, {}", status.server_name, status.mdns_name)],
        ["SRP zone".to_owned(), status.srp_zone.clone()],
        ["Ports".to_owned(), format!("{} (DNS), {} (TLS and Push), {} (SRP)", ports.dns, ports.tls, ports.srp)],
        ["Certificate".to_owned(), format!("SHA-256 {}", status.certificate_fingerprint)],
    ];
    rows.extend(status.upstreams.iter().map(|upstream| {
        let domain = upstream.domain.as_ref().map(|domain| format!(" for {domain}")).unwrap_or_default();
        let state = match upstream.state {
            UpstreamState::Untried => "not yet tried",
            UpstreamState::Working => "working",
            UpstreamState::Failing => "failing",
            UpstreamState::Looping => "not used, as it forwards to this hub",
        };
        ["Upstream".to_owned(), format!("{}{domain}: {state}", upstream.server)]
    }));
    columns(&rows)
}

fn problem(problem: &Problem) -> String {
    format!("  {}{}\n    {}\n", if problem.critical { "CRITICAL: " } else { "" }, problem.what, problem.remedy)
}

fn links(status: &Status) -> String {
    let rows = status.links.iter().map(|link| {
        let zone = zone_of(link);
        [link.name.clone(), zone.to_owned(), link.addresses.join(" ")]
    });
    columns(&rows.collect::<Vec<_>>())
}

fn partners(status: &Status) -> String {
    let rows = status.partners.iter().map(|partner| {
        let address = partner.address.map(|address| address.to_string()).unwrap_or_default();
        let presence =
            partner.away_seconds.map_or_else(|| "here".to_owned(), |away| format!("away for {}", span(away)));
        let arrears = match partner.changes_behind {
            0 => "up to date".to_owned(),
            1 => format!("1 change behind, for {}", span(partner.seconds_behind)),
            count => format!("{count} changes behind, for {}", span(partner.seconds_behind)),
        };
        [partner.name.clone(), address, presence, arrears]
    });
    columns(&rows.collect::<Vec<_>>())
}

fn secondaries(status: &Status) -> String {
    let rows = status.secondaries.iter().map(|secondary| {
        let serial = secondary.serial.map_or_else(|| "no transfer yet".to_owned(), |serial| format!("serial {serial}"));
        let arrears =
            secondary.seconds_behind.map_or_else(|| "up to date".to_owned(), |it| format!("behind for {}", span(it)));
        [secondary.address.to_string(), serial, arrears]
    });
    columns(&rows.collect::<Vec<_>>())
}

fn hosts(hosts: &[HostStatus]) -> String {
    let row = |indent: &str, name: &NameStatus, link: &str, mut notes: Vec<String>| {
        notes.extend(name.conflicts_on.iter().map(|link| format!("(in conflict on {link})")));
        let lease = name.lease_seconds.map_or_else(|| "ended".to_owned(), span);
        [format!("{indent}{}", name.name), lease, span(name.held_seconds), link.to_owned(), notes.join(" ")]
    };
    let mut rows = vec![["NAME", "LEASE", "NAME HELD", "LINK", "ADDRESSES"].map(String::from)];
    for host in hosts {
        let addresses = host.addresses.iter().map(ToString::to_string).collect();
        rows.push(row("", &host.registration, host.link.as_deref().unwrap_or("-"), addresses));
        rows.extend(host.services.iter().map(|service| row("  ", service, "", Vec::new())));
    }
    if hosts.is_empty() { String::new() } else { columns(&rows) }
}

fn share(share: &ShareStatus) -> String {
    let row = |offer: &OfferStatus| {
        let addresses: Vec<String> = offer.addresses.iter().map(ToString::to_string).collect();
        let state = match (&offer.reason, &offer.host_offered_as) {
            (Some(reason), _) => format!("withheld: {reason}"),
            (None, Some(host)) => format!("{}, on the host name {host}", addresses.join(" ")),
            (None, None) => addresses.join(" "),
        };
        [format!("  {}", offer.name), state]
    };
    let rows: Vec<_> = share.offered.iter().chain(&share.withheld).map(row).collect();
    let services = if share.services.is_empty() { String::new() } else { format!(" ({})", share.services.join(", ")) };
    let origin = if share.made_on_page { ", with shares made on the status page" } else { "" };
    format!("  {} to {}{services}{origin}: {} offered\n{}", share.from, share.to, share.offered.len(), columns(&rows))
}

fn subscribers(status: &Status) -> String {
    let mut text = String::new();
    for subscriber in &status.subscribers {
        let link = subscriber.link.as_ref().map(|link| format!(" on {link}")).unwrap_or_default();
        text += &format!("  {}{link}, for {}\n", subscriber.source, span(subscriber.connected_seconds));
        text.extend(subscriber.subscriptions.iter().map(|subscription| format!("    {subscription}\n")));
    }
    text
}

fn refusal(refusal: &RefusalStatus) -> String {
    let name = refusal.name.as_deref().unwrap_or("An update");
    let rcode = refusal.rcode.as_deref().unwrap_or("not advertised");
    let repeats = if refusal.count > 1 { format!(", {} times", refusal.count) } else { String::new() };
    let mut text = format!("  {name} from {}: {rcode}, {} ago{repeats}\n", refusal.source, span(refusal.age_seconds));
    text += &format!("    Why:    {}\n", refusal.reason);
    if let Some(holder) = &refusal.holder {
        let since_1970 = refusal.held_until.and_then(|until| u64::try_from(until).ok()).map(Duration::from_secs);
        let until = since_1970.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
        text += &format!(
            "    Holder: {holder}{}\n",
            until.map(|time| format!(", until {}", date(time))).unwrap_or_default()
        );
    }
    text + &format!("    Remedy: {}\n", refusal.remedy)
}
