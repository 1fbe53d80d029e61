//! Listing services by ordinary queries. An empty link is slow to say so, so many are asked at once.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;

use tokio::task::JoinSet;

use super::catalog::{Catalog, Found};
use super::locate::locate;
use super::server::Server;
use super::{ClientError, dns, probe, zones};
use crate::base::Set;
use crate::wire::{Flags, Name, Question, Type};

const QUERIES_AT_ONCE: usize = 64;

/// What to look for, and where.
#[derive(Clone, Debug)]
pub struct Scope {
    pub server: Option<Server>,
    /// Empty means all that the server lists.
    pub zones: Vec<Name>,
    /// Types or subtypes under `local.`. Empty means every type.
    pub wanted: Vec<Name>,
}

#[derive(Debug)]
pub struct Listing {
    pub server: SocketAddr,
    pub services: Vec<Found>,
    /// The first reason for which the list may be incomplete.
    pub problem: Option<ClientError>,
}

impl Scope {
    /// The server, and an empty catalog of at least one zone.
    pub(super) async fn open(&self) -> Result<(SocketAddr, Catalog), ClientError> {
        let server = locate(self.server.as_ref()).await?;
        let zones = if self.zones.is_empty() {
            probe::zones(server).await?
        } else {
            zones::resolve(server, &self.zones).await?
        };
        Ok((server, Catalog::new(zones, &self.wanted)))
    }
}

pub async fn browse(scope: &Scope) -> Result<Listing, ClientError> {
    let (server, catalog) = scope.open().await?;
    let waiting: VecDeque<Question> = catalog.first_questions().collect();
    let mut trail = Trail { catalog, seen: waiting.iter().cloned().collect(), waiting };
    let (mut running, mut problem) = (JoinSet::new(), None);
    loop {
        while running.len() < QUERIES_AT_ONCE
            && let Some(question) = trail.waiting.pop_front()
        {
            running.spawn(async move { (dns::ask(server, &question).await, question) });
        }
        let Some(Ok((reply, question))) = running.join_next().await else {
            return Ok(Listing { server, services: trail.catalog.services(), problem });
        };
        match reply {
            Ok(reply) => {
                reply.answers.iter().chain(&reply.additionals).for_each(|record| trail.catalog.add(record));
                trail.follow(&question);
                if reply.header.flags.has(Flags::TRUNCATED) {
                    problem.get_or_insert(ClientError::Incomplete(question.name));
                }
            }
            Err(error) => {
                // Each of the remaining questions would take as long to fail.
                if matches!(error, ClientError::Unreachable(..)) {
                    trail.waiting.clear();
                }
                problem.get_or_insert(error);
            }
        }
    }
}

/// Lines that say what else could have been asked for, as far as the server tells.
pub async fn choices(scope: &Scope, server: SocketAddr) -> String {
    let listed = probe::zones(server).await.unwrap_or_default();
    let mut text = String::new();
    if !scope.wanted.is_empty() {
        let catalog = Catalog::new(listed.clone(), &[]);
        let ask = |question: Question| async move { dns::ask(server, &question).await };
        let replies = catalog.first_questions().take(QUERIES_AT_ONCE).map(ask).collect::<JoinSet<_>>().join_all().await;
        let targets =
            replies.into_iter().flatten().flat_map(|reply| reply.answers).filter_map(|record| record.target());
        let types: BTreeSet<String> =
            targets.filter_map(|name| Some(Name::from_labels(name.labels().take(2)).ok()?.to_string())).collect();
        if !types.is_empty() {
            text += &format!("Its types are: {}\n", Vec::from_iter(types).join(", "));
        }
    }
    // A word with no protocol may have been meant as a link.
    if !listed.is_empty() && (!scope.zones.is_empty() || scope.wanted.len() > 1) {
        text += &format!("Its zones, for --zone, are: {}\n", zones::list(&listed));
    }
    text
}

struct Trail {
    catalog: Catalog,
    seen: Set<Question>,
    waiting: VecDeque<Question>,
}

impl Trail {
    fn follow(&mut self, answered: &Question) {
        for question in self.catalog.next_questions(answered).collect::<Vec<_>>() {
            if !self.seen.insert(question.clone()) {
                continue;
            }
            if self.came_as_additional(&question) {
                self.follow(&question);
            } else {
                self.waiting.push_back(question);
            }
        }
    }

    /// Addresses come together, so asking for the family that a host lacks would only mean a wait.
    fn came_as_additional(&self, question: &Question) -> bool {
        match question.rtype {
            Type::PTR => false,
            rtype if rtype.is_address() => !self.catalog.addresses(&question.name).is_empty(),
            rtype => self.catalog.records(&question.name, rtype).next().is_some(),
        }
    }
}
