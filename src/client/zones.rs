//! The zone that a person means: by its name, by the start of that, or by its link.

use std::net::SocketAddr;

use super::{ClientError, dns, probe};
use crate::config::{InterfacePattern, Label};
use crate::wire::{Name, Question, Rcode, Type};
use crate::zones::{ALIAS_ZONE, THREAD_ZONES};

pub async fn resolve(server: SocketAddr, typed: &[Name]) -> Result<Vec<Name>, ClientError> {
    let listed = match probe::zones(server).await {
        Ok(listed) => listed,
        Err(error @ ClientError::Unreachable(..)) => return Err(error),
        // Another kind of server is taken at its user's word.
        Err(_) => return Ok(typed.to_vec()),
    };
    let mut zones = Vec::new();
    for name in typed {
        let unknown = || ClientError::UnknownZone { server, zone: name.clone(), choices: list(&listed) };
        zones.push(meant(server, name, &listed).await?.ok_or_else(unknown)?);
    }
    Ok(zones)
}

pub fn list(names: &[Name]) -> String {
    names.iter().map(Name::to_string).collect::<Vec<_>>().join(", ")
}

async fn meant(server: SocketAddr, typed: &Name, listed: &[Name]) -> Result<Option<Name>, ClientError> {
    if listed.contains(typed) || *typed == *ALIAS_ZONE {
        return Ok(Some(typed.clone()));
    }
    let is_short_for = |zone: &&Name| {
        let starts = |name: &Name| name.labels().zip(typed.labels()).all(|(a, b)| a.eq_ignore_ascii_case(b));
        typed.labels().count() < zone.labels().count()
            && (starts(zone) || (zone.is_within(&THREAD_ZONES) && starts(&THREAD_ZONES)))
    };
    if let [only] = listed.iter().filter(is_short_for).collect::<Vec<_>>()[..] {
        return Ok(Some(only.clone()));
    }
    // The list need not be whole: it lacks the zones of host names, and those that are not the hub's.
    for zone in of_link(server, typed, listed).await.into_iter().chain([typed.clone()]) {
        if listed.contains(&zone) || exists(server, &zone).await? {
            return Ok(Some(zone));
        }
    }
    Ok(None)
}

/// A hub is called `<hostname>-dnssd.home.arpa`, and a link's zone `<hostname>-<interface>.home.arpa`.
async fn of_link(server: SocketAddr, link: &Name, listed: &[Name]) -> Option<Name> {
    let link = link.to_string().parse::<InterfacePattern>().ok()?.to_string();
    let hub = dns::offer(server, "_dns-push-tls._tcp", listed.first()?).await.ok()?.target;
    let hostname: Label = str::from_utf8(hub.first_label()).ok()?.strip_suffix("-dnssd")?.parse().ok()?;
    hub.parent().child(hostname.joined(&link).to_string()).ok()
}

async fn exists(server: SocketAddr, zone: &Name) -> Result<bool, ClientError> {
    match dns::ask(server, &Question::new(zone.clone(), Type::SOA)).await {
        Ok(reply) => Ok(reply.header.flags.rcode() != Rcode::NXDOMAIN),
        Err(ClientError::Failed { .. }) => Ok(false),
        Err(error) => Err(error),
    }
}
