//! Which interfaces are served, and whether multicast gets through on them.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::Duration;

use tokio::time::timeout;

use super::holders::{self, Protocol};
use super::{Case, Finding, counted};
use crate::base::{Interface, LinkId, LinkKind, Set};
use crate::config::Config;
use crate::hub::status::Status;
use crate::mdns;
use crate::net::interfaces::{self, Scan, SkipReason, Skipped};
use crate::net::multicast;

/// An mDNS query for the PTR records of `_services._dns-sd._udp.local`, which every responder has.
const QUESTION: &[u8] = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x09_services\x07_dns-sd\x04_udp\x05local\0\0\x0c\0\x01";
/// A responder does not repeat a record within a second (RFC 6762 §6), so the question is asked twice.
const LISTENING: [Duration; 2] = [Duration::from_millis(1100), Duration::from_millis(900)];
const MAX_SOURCES: usize = 1024;

/// The interfaces as the running hub has chosen them, which may have been by flags that doctor lacks.
pub fn scan(config: &Config, hub: Option<&Status>) -> io::Result<Scan> {
    let scan = interfaces::scan(config)?;
    let Some(hub) = hub else { return Ok(scan) };
    let chosen: Set<&str> = hub.links.iter().map(|link| link.name.as_str()).collect();
    if chosen == scan.served.iter().map(|link| link.name.as_str()).collect::<Set<_>>() {
        return Ok(scan);
    }
    let interfaces = chosen.iter().filter_map(|name| name.parse().ok()).collect();
    let mut scan = interfaces::scan(&Config { interfaces, exclude_interfaces: Vec::new(), ..config.clone() })?;
    let unchosen = scan.served.extract_if(.., |link| !chosen.contains(link.name.as_str()));
    scan.skipped.extend(unchosen.map(|link| Skipped { name: link.name, reason: SkipReason::NotNamed }));
    Ok(scan)
}

pub fn interfaces(case: &Case) -> Vec<Finding> {
    let scan = &case.scan;
    let mut findings: Vec<_> = scan.served.iter().map(served).chain(scan.skipped.iter().filter_map(skipped)).collect();
    // A running hub has given its own.
    let problems = scan.problems.iter().filter(|_| case.hub.is_none());
    findings.extend(problems.map(|problem| Finding::of(problem, false)));
    if scan.looks_like_docker_bridge() {
        let what = "the only link is Docker's default bridge, where the LAN cannot be heard";
        findings.push(Finding::failure(what, "Use host networking (--network host) or a macvlan network"));
    } else if scan.served.is_empty() && case.config.mdns.enabled {
        let remedy = "Bring a link up, or name one that is skipped with --interface or `interfaces`";
        findings.push(Finding::failure("no interface is served", remedy));
    }
    findings
}

fn served(link: &Interface) -> Finding {
    let name = &link.name;
    if link.addresses.is_empty() {
        return Finding::warning(format!("{name} is served, but has no address"), "Give it one, or wait for DHCP");
    }
    let addresses: Vec<String> = link.addresses.iter().map(ToString::to_string).collect();
    let kind = if link.kind == LinkKind::Thread { " as a Thread link" } else { "" };
    Finding::good(format!("{name} is served{kind}: {}", addresses.join(" ")))
}

/// One that is missing is among the problems.
fn skipped(Skipped { name, reason }: &Skipped) -> Option<Finding> {
    (*reason != SkipReason::Missing).then(|| Finding::note(format!("{name} is skipped: {reason}")))
}

/// mDNS is spoken only in the families in which the machine has an address on the link.
fn unheard_family(link: &Interface) -> Option<Finding> {
    let name = &link.name;
    let (what, remedy) = match (link.has_ipv4(), link.has_ipv6()) {
        (false, true) => (
            "no IPv4 address, so devices there that speak only IPv4 are not heard",
            "Unless the link has no such devices, give this machine an IPv4 address on it",
        ),
        (true, false) => (
            "no IPv6 address, so devices there that speak only IPv6, as Matter's may, are not heard",
            "Unless the link has no such devices, switch IPv6 on there: a link-local address is enough",
        ),
        _ => return None,
    };
    Some(Finding::warning(format!("{name} has {what}"), remedy))
}

pub async fn multicast(case: &Case) -> Vec<Finding> {
    let hub_has_none = case.hub.as_ref().is_some_and(|hub| hub.links.iter().all(|link| link.zone.is_none()));
    let mut trials = Vec::new();
    for link in case.scan.served.iter().filter(|link| link.kind == LinkKind::Multicast) {
        for is_ipv4 in link.own_addresses().map(|address| address.is_ipv4()).collect::<Set<_>>() {
            trials.push((link, is_ipv4));
        }
    }
    if !case.config.mdns.enabled || hub_has_none || trials.is_empty() {
        return vec![Finding::note("mDNS is in use on no link")];
    }
    let mut others = holders::of(Protocol::Udp, mdns::PORT);
    others.retain(|holder| !holder.is_hub());
    let start = |&(link, is_ipv4): &(&Interface, bool)| {
        tokio::spawn(count_neighbours(link.id, is_ipv4, case.scan.all_addresses.clone()))
    };
    let mut outcomes = Vec::new();
    for (trial, task) in trials.iter().zip(trials.iter().map(start).collect::<Vec<_>>()) {
        outcomes.push((trial, task.await.unwrap_or_else(|error| Err(error.into()))));
    }

    let is_shared =
        outcomes.iter().any(|(_, outcome)| outcome.is_ok()) && others.iter().any(|it| it.program().is_some());
    let others = holders::describe(&others);
    let by_link = outcomes.chunk_by(|((a, _), _), ((b, _), _)| a.id == b.id);
    let mut findings: Vec<_> = by_link.map(|outcomes| judge(outcomes, &others)).collect();
    findings.extend(trials.iter().filter_map(|(link, _)| unheard_family(link)));
    findings.extend(is_shared.then(|| Finding::note(format!("port 5353 is shared with {others}"))));
    findings
}

/// The link and whether the family is IPv4, with how many were heard.
type Outcome<'a> = (&'a (&'a Interface, bool), io::Result<usize>);

/// `outcomes` are those of one link.
fn judge(outcomes: &[Outcome], others: &str) -> Finding {
    let mut heard = Vec::new();
    let mut name = "";
    for ((link, is_ipv4), outcome) in outcomes {
        let family = if *is_ipv4 { "IPv4" } else { "IPv6" };
        name = &link.name;
        match outcome {
            Ok(0) => {}
            Ok(count) => heard.push(format!("{} by {family}", counted(*count, "device"))),
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                let remedy = "Have it share the port (for Avahi, disallow-other-stacks=no), or stop it";
                return Finding::failure(format!("{name}: {others} keeps port 5353 to itself"), remedy);
            }
            Err(error) => {
                let remedy = match error.kind() {
                    ErrorKind::PermissionDenied => {
                        "Let UDP port 5353 out through the firewall, to 224.0.0.251 and ff02::fb"
                    }
                    _ => multicast::remedy_for_joining(error),
                };
                return Finding::failure(format!("{name}: cannot multicast by {family}: {error}"), remedy);
            }
        }
    }
    if heard.is_empty() {
        let remedy = "If there are mDNS devices on it, let UDP port 5353 in through the firewall, and look for client \
                      isolation or multicast filters on the access point and switch";
        return Finding::warning(format!("{name}: no other device answered"), remedy);
    }
    Finding::good(format!("{name}: heard {}", heard.join(" and ")))
}

async fn count_neighbours(link: LinkId, is_ipv4: bool, own: Vec<IpAddr>) -> io::Result<usize> {
    let socket = multicast::join(link, is_ipv4)?;
    let mut sources = Set::default();
    for time in LISTENING {
        let trial = async {
            socket.send_to(QUESTION, multicast::group(link, is_ipv4)).await?;
            while sources.len() < MAX_SOURCES {
                let (_, source) = socket.recv_from(&mut [0; 1]).await?;
                sources.extend(Some(source.ip()).filter(|source| !own.contains(source)));
            }
            io::Result::Ok(())
        };
        timeout(time, trial).await.unwrap_or(Ok(()))?;
    }
    Ok(sources.len())
}
