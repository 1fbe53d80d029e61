//! Queries about a link that only a partner has, on their way there and back.

use std::time::Duration;

use super::lookup::Forward;
use super::output::{Client, OutputQueue};
use crate::base::{Limit, Map, Time, Usage};
use crate::partners::Partners;
use crate::partners::message::Referral;
use crate::push::ConnectionId;
use crate::wire::{Header, Query, Rcode, Transport};
use crate::zones::{self, Aliases, Requester, Route, Site};

/// Beyond `absent-after`, for the partner's rate limit and the way.
const MARGIN: Duration = Duration::from_secs(3);
const PER_SOURCE: usize = 64;

#[derive(Debug)]
struct Pending {
    client: Client,
    source: std::net::IpAddr,
    query: Query,
    aliases: Option<Box<Aliases>>,
    give_up: Time,
}

type Reply = (Client, Vec<u8>);

#[derive(Debug, Default)]
pub struct Referrals {
    /// By session and request, the oldest first.
    pending: Map<(ConnectionId, u16), Pending>,
    sources: Usage,
}

impl Referrals {
    pub fn next_deadline(&self) -> Option<Time> {
        self.pending.first().map(|(_, pending)| pending.give_up)
    }

    /// Returns the reply if no partner can be asked.
    pub fn refer(
        &mut self,
        (client, Forward { query, aliases }, requester): (Client, Forward, Requester),
        site: &Site,
        partners: &mut Partners,
        outputs: &mut OutputQueue,
        now: Time,
    ) -> Option<Reply> {
        let aliases = aliases.map(|(aliases, _)| aliases);
        let is_by_udp = requester.transport == Transport::Udp && aliases.is_none();
        let view = site.portable_view(requester.view);
        let referral =
            view.map(|view| Referral { source: requester.source, view, is_by_udp, message: query.to_message() });
        let has_room = self.sources.of(requester.source) < PER_SOURCE;
        if !has_room {
            outputs.reach_limit(Limit::QuestionsInProgress, requester.source);
        }
        let able = site.partners_for(&query.name);
        let ticket = referral.filter(|_| has_room).and_then(|referral| partners.refer(&able, &referral, now));
        let give_up = now + site.config.proxy.absent_after.0 + MARGIN;
        let pending = Pending { client, source: requester.source, query, aliases, give_up };
        self.sources.add(requester.source, 1);
        let Some(ticket) = ticket else { return Some(self.conclude(pending, &[], site)) };
        self.pending.insert(ticket, pending);
        None
    }

    pub fn finish(&mut self, id: ConnectionId, request: u16, reply: &[u8], site: &Site) -> Option<Reply> {
        let pending = self.pending.shift_remove(&(id, request))?;
        Some(self.conclude(pending, reply, site))
    }

    fn conclude(
        &mut self,
        Pending { client, source, query, aliases, .. }: Pending,
        reply: &[u8],
        site: &Site,
    ) -> Reply {
        self.sources.remove(source, 1);
        let transport =
            if matches!(client, Client::Datagram(_)) && aliases.is_none() { Transport::Udp } else { Transport::Tcp };
        let header = Header::parse(reply).filter(|it| it.is_response() && reply.len() <= query.reply_limit(transport));
        let reply = match header {
            Some(header) => {
                // It is ours to say whether we recurse.
                let flags = header.flags.with_recursion(site.config.resolver.enabled);
                [&Header { id: query.header.id, flags, ..header }.to_bytes(), &reply[Header::LENGTH..]].concat()
            }
            None => query.empty_reply(Rcode::SERVFAIL),
        };
        (client, aliases.map(|aliases| aliases.finish(&reply)).unwrap_or(reply))
    }

    /// Fails those that have had their time, or have lost their partner.
    pub fn handle_timeout(&mut self, site: &Site, partners: &Partners, now: Time) -> Vec<Reply> {
        let is_hopeless =
            |(id, _): &(ConnectionId, u16), it: &mut Pending| it.give_up <= now || !partners.has_session(*id);
        let hopeless: Vec<_> = self.pending.extract_if(.., is_hopeless).collect();
        hopeless.into_iter().map(|(_, pending)| self.conclude(pending, &[], site)).collect()
    }
}

/// A partner's referral to us. Only our own zones are answered, so a query goes no further.
pub fn accept(id: ConnectionId, referral: &Referral, site: &Site, partners: &Partners) -> Option<(Query, Requester)> {
    let query = Query::parse(Header::parse(&referral.message)?, &referral.message).ok()?;
    let requester = partners.requester_of(id, referral, site)?;
    let route = zones::route(site, &site.access(requester.view)?, &query.name, query.rtype, false);
    matches!(route, Route::Zone(_)).then_some((query, requester))
}
