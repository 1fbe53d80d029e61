//! `dnssd-hub why`

use std::process::ExitCode;

use super::Failure;
use super::output::{print, span};
use super::place::PlaceArgs;
use crate::devices::State;
use crate::hub::status::DeviceStatus;
use crate::hub::why::{Finding, Hindrance, Verdict};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Part of a device's name, model or host name, or its address
    #[arg(value_name = "NAME", required = true)]
    words: Vec<String>,
    /// The link that the clients are on [default: each in turn]
    #[arg(long, value_name = "LINK")]
    from: Option<String>,
    /// Print JSON, the same as /api/v1/why
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    place: PlaceArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let why = args.place.connect()?.why(args.words.join(" "), args.from)?;
    if args.json {
        return print(serde_json::to_string_pretty(&why)? + "\n");
    }
    let more = (why.more_devices > 0).then(|| format!("{} more fit that name. Give more of it.\n", why.more_devices));
    print(why.findings.iter().map(describe).chain(more).collect::<Vec<_>>().join("\n"))
}

fn describe(finding: &Finding) -> String {
    let mut text = format!("{}{}\n", finding.name, finding.device.as_ref().map(about).unwrap_or_default());
    if finding.device.as_ref().is_some_and(|device| device.flapping) {
        text += "  It keeps leaving and coming back. Check its power and its radio signal.\n";
    }
    if let Some(Hindrance { reason, remedy, .. }) = &finding.hindrance {
        return text + &format!("  Cannot be found: {reason}.\n  To do: {remedy}.\n");
    }
    for link in &finding.links {
        text += &format!("  From {}:\n", link.link);
        text += &(verdict("By mDNS", &link.mdns) + &verdict("By unicast", &link.unicast));
    }
    text
}

fn about(device: &DeviceStatus) -> String {
    let model = device.model.clone().filter(|model| *model != device.name);
    let link = device.link.as_ref().map(|link| format!("on {link}"));
    let address = device.addresses.first().filter(|_| device.state != State::Gone).map(|it| format!("at {it}"));
    let seen = device.last_seen_seconds.map(|seconds| format!("last seen {} ago", span(seconds)));
    format!(" ({})", [model, link, address, seen].into_iter().flatten().collect::<Vec<_>>().join(", "))
}

fn verdict(way: &str, verdict: &Verdict) -> String {
    let line = |Hindrance { reason, remedy, services, .. }: &Hindrance| {
        let subject = match verdict.found || verdict.hindrances.len() > 1 {
            true => format!("      Not {}", services.join(", ")),
            false => format!("    {way}: not found"),
        };
        format!("{subject}: {reason}.\n        To do: {remedy}.\n")
    };
    let heading = match (verdict.found, verdict.hindrances.len()) {
        (true, 0) => format!("    {way}: found.\n"),
        (true, _) => format!("    {way}: found in part, as {}.\n", verdict.services.join(", ")),
        (false, 1) => String::new(),
        (false, _) => format!("    {way}: not found.\n"),
    };
    heading + &verdict.hindrances.iter().map(line).collect::<String>()
}
