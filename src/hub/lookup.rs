//! Finding where the answer to a query lies: in our zones, at a partner or upstream.

use std::ops::ControlFlow::{self, Break, Continue};

use super::links::Links;
use crate::base::Time;
use crate::srp::Registry;
use crate::wire::{Header, Query, Rcode, Record, Type};
use crate::zones::{self, Aliases, Asker, Data, Needs, Route, Search, Site};

/// What is to become of a message.
#[derive(Debug)]
pub enum Triage {
    Reply(Vec<u8>),
    /// A response, or too short to answer.
    Ignore,
    /// For [`crate::srp::Checked::new`], then [`super::Hub::handle_update`].
    Update(Header),
    /// For [`super::Hub::handle_query`].
    AskLinks(Query),
    /// For [`super::Hub::handle_transfer`].
    Transfer(Query),
    Forward(Forward),
}

/// A query for an upstream or a partner.
#[derive(Debug)]
pub struct Forward {
    pub query: Query,
    /// If the query is our own, about where a zone file's aliases lead: those, and the query as a message.
    pub aliases: Option<(Box<Aliases>, Vec<u8>)>,
}

pub enum Sought {
    /// The best reply for now, and what would make it complete.
    Here(Vec<u8>, Needs),
    Upstream(Forward),
    Partner(Forward),
}

/// [`Data`], for those who also have the links asked.
#[derive(Debug)]
pub struct Zones<'a> {
    pub site: &'a Site,
    pub registry: &'a Registry,
    pub links: &'a mut Links,
    pub serial: u32,
}

impl Zones<'_> {
    pub fn data(&self) -> Data<'_> {
        Data { site: self.site, registry: self.registry, links: self.links.all(), serial: self.serial }
    }
}

pub fn has_answers(reply: &[u8]) -> bool {
    Header::parse(reply).is_some_and(|header| header.counts[1] > 0)
}

pub fn look_up(data: Data, query: &Query, asker: &Asker, now: Time) -> Sought {
    let mut links = match look_up_name(data, query, asker, now) {
        Break(sought) => return sought,
        Continue(links) => links,
    };
    let mut aliases = Box::new(Aliases::new(query.clone(), asker.transport, data.site.config.resolver.enabled));
    while let Some((query, message)) = aliases.follow(links) {
        links = match look_up_name(data, &query, &Asker { transport: Aliases::TRANSPORT, ..*asker }, now) {
            Break(Sought::Here(reply, needs)) => return Sought::Here(aliases.finish(&reply), needs),
            Break(Sought::Partner(_)) => {
                return Sought::Partner(Forward { query, aliases: Some((aliases, message)) });
            }
            Break(Sought::Upstream(_)) => {
                return Sought::Upstream(Forward { query, aliases: Some((aliases, message)) });
            }
            Continue(links) => links,
        };
    }
    Sought::Here(aliases.failure(), Needs::default())
}

/// Continues with a zone file's CNAMEs, the last of which leads to the name to look up next.
fn look_up_name(data: Data, query: &Query, asker: &Asker, now: Time) -> ControlFlow<Sought, Vec<Record>> {
    let refusal = || Break(Sought::Here(query.empty_reply(Rcode::REFUSED), Needs::default()));
    let Some(sight) = data.site.sight(asker.view) else { return refusal() };
    let zone = match zones::route(&data.site, &sight, &query.name, query.rtype, query.dnssec_ok()) {
        Route::Upstream if data.site.config.resolver.enabled => {
            return Break(Sought::Upstream(Forward { query: query.clone(), aliases: None }));
        }
        Route::Partner => return Break(Sought::Partner(Forward { query: query.clone(), aliases: None })),
        Route::Zone(zone) if query.class.covers_internet() && !matches!(query.rtype, Type::AXFR | Type::IXFR) => zone,
        _ => return refusal(),
    };
    let mut search = Search::new(data, asker.view, sight, zone, now);
    let links = search.aliases_in_file(query);
    if !links.is_empty() {
        return Continue(links);
    }
    Break(Sought::Here(zones::answer(&mut search, query, asker.transport), search.needs))
}
