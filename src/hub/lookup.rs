//! Finding where the answer to a query lies: in our zones, at a partner or upstream.

use std::ops::ControlFlow::{self, Break, Continue};

use super::links::Links;
use crate::base::Time;
use crate::srp::Registry;
use crate::wire::{Header, Query, Rcode, Record, Type};
use crate::zones::{self, Aliases, Data, Needs, Requester, Route, Search, Site};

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

pub enum Lookup {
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

pub fn look_up(data: Data, query: &Query, requester: &Requester, now: Time) -> Lookup {
    let mut links = match look_up_name(data, query, requester, now) {
        Break(lookup) => return lookup,
        Continue(links) => links,
    };
    let mut aliases = Box::new(Aliases::new(query.clone(), requester.transport, data.site.config.resolver.enabled));
    while let Some((query, message)) = aliases.follow(links) {
        links = match look_up_name(data, &query, &Requester { transport: Aliases::TRANSPORT, ..*requester }, now) {
            Break(Lookup::Here(reply, needs)) => return Lookup::Here(aliases.finish(&reply), needs),
            Break(Lookup::Partner(_)) => {
                return Lookup::Partner(Forward { query, aliases: Some((aliases, message)) });
            }
            Break(Lookup::Upstream(_)) => {
                return Lookup::Upstream(Forward { query, aliases: Some((aliases, message)) });
            }
            Continue(links) => links,
        };
    }
    Lookup::Here(aliases.failure(), Needs::default())
}

/// Continues with a zone file's CNAMEs, the last of which leads to the name to look up next.
fn look_up_name(data: Data, query: &Query, requester: &Requester, now: Time) -> ControlFlow<Lookup, Vec<Record>> {
    let refusal = || Break(Lookup::Here(query.empty_reply(Rcode::REFUSED), Needs::default()));
    let Some(access) = data.site.access(requester.view) else { return refusal() };
    let zone = match zones::route(data.site, &access, &query.name, query.rtype, query.dnssec_ok()) {
        Route::Upstream if data.site.config.resolver.enabled => {
            return Break(Lookup::Upstream(Forward { query: query.clone(), aliases: None }));
        }
        Route::Partner => return Break(Lookup::Partner(Forward { query: query.clone(), aliases: None })),
        Route::Zone(zone) if query.class.covers_internet() && !matches!(query.rtype, Type::AXFR | Type::IXFR) => zone,
        _ => return refusal(),
    };
    let mut search = Search::new(data, access, zone, now);
    let links = search.aliases_in_file(query);
    if !links.is_empty() {
        return Continue(links);
    }
    Break(Lookup::Here(zones::answer(&mut search, query, requester.transport), search.needs))
}
