//! Telling a hub by its list of zones at `b._dns-sd._udp.home.arpa`.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::task::JoinSet;

use super::{ClientError, dns};
use crate::base::Set;
use crate::wire::{Name, Question, Record, Type};
use crate::zones::ALIAS_ZONE;

const PROBE_TIME: Duration = Duration::from_secs(2);

pub fn zones_question() -> Question {
    Question::new(Name::known("b._dns-sd._udp.home.arpa"), Type::PTR)
}

/// At least one zone. The alias is left out, since it repeats the others.
pub async fn zones(server: SocketAddr) -> Result<Vec<Name>, ClientError> {
    let reply = dns::ask(server, &zones_question()).await?;
    let zones: Set<Name> = reply.answers.iter().filter_map(listed_zone).collect();
    if zones.is_empty() { Err(ClientError::NoZones(server)) } else { Ok(zones.into_iter().collect()) }
}

pub fn listed_zone(record: &Record) -> Option<Name> {
    record.target().filter(|zone| record.rtype == Type::PTR && *zone != *ALIAS_ZONE)
}

pub async fn probe(candidate: SocketAddr) -> Option<SocketAddr> {
    matches!(tokio::time::timeout(PROBE_TIME, zones(candidate)).await, Ok(Ok(_))).then_some(candidate)
}

pub async fn first_hub(candidates: impl IntoIterator<Item = SocketAddr>) -> Option<SocketAddr> {
    first_success(candidates.into_iter().map(probe).collect()).await
}

pub async fn first_success(mut attempts: JoinSet<Option<SocketAddr>>) -> Option<SocketAddr> {
    loop {
        if let Ok(Some(hub)) = attempts.join_next().await? {
            return Some(hub);
        }
    }
}
