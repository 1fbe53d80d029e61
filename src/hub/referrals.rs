//! Queries about a link that only a partner has, on their way there and back.

use std::time::Duration;

use super::queries::Forward;
use super::{Client, Hub};
use crate::base::{Limit, Map, Shares, Time};
use crate::partners::message::Referral;
use crate::push::ConnectionId;
use crate::wire::{Header, Query, Rcode, Transport};
use crate::zones::{self, Aliases, Asker, Route};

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

#[derive(Debug, Default)]
pub(super) struct Referrals {
    /// By session and request, the oldest first.
    pending: Map<(ConnectionId, u16), Pending>,
    sources: Shares,
}

impl Referrals {
    pub fn next_deadline(&self) -> Option<Time> {
        self.pending.first().map(|(_, pending)| pending.give_up)
    }
}

impl Hub {
    pub(super) fn refer(&mut self, Forward { query, aliases }: Forward, asker: Asker, client: Client, now: Time) {
        let aliases = aliases.map(|(aliases, _)| aliases);
        let is_by_udp = asker.transport == Transport::Udp && aliases.is_none();
        let whereabouts = self.site.whereabouts_of(asker.view);
        let referral = whereabouts.map(|whereabouts| Referral {
            source: asker.source,
            whereabouts,
            is_by_udp,
            message: query.to_message(),
        });
        let has_room = self.referrals.sources.of(asker.source) < PER_SOURCE;
        if !has_room {
            self.reach_limit(Limit::QuestionsInProgress, asker.source);
        }
        let partners = self.site.partners_for(&query.name);
        let ticket = referral.filter(|_| has_room).and_then(|referral| self.partners.refer(&partners, &referral, now));
        let give_up = now + self.site.config.proxy.absent_after.0 + MARGIN;
        let pending = Pending { client, source: asker.source, query, aliases, give_up };
        self.referrals.sources.add(asker.source, 1);
        match ticket {
            Some(ticket) => drop(self.referrals.pending.insert(ticket, pending)),
            None => self.conclude(pending, &[]),
        }
    }

    pub(super) fn finish_referral(&mut self, id: ConnectionId, request: u16, reply: &[u8]) {
        if let Some(pending) = self.referrals.pending.shift_remove(&(id, request)) {
            self.conclude(pending, reply);
        }
    }

    fn conclude(&mut self, Pending { client, source, query, aliases, .. }: Pending, reply: &[u8]) {
        self.referrals.sources.remove(source, 1);
        let transport =
            if matches!(client, Client::Datagram(_)) && aliases.is_none() { Transport::Udp } else { Transport::Tcp };
        let header = Header::parse(reply).filter(|it| it.is_response() && reply.len() <= query.reply_limit(transport));
        let reply = match header {
            Some(header) => {
                // It is ours to say whether we recurse.
                let flags = header.flags.with_recursion(self.site.config.resolver.enabled);
                [&Header { id: query.header.id, flags, ..header }.to_bytes(), &reply[Header::LENGTH..]].concat()
            }
            None => query.empty_reply(Rcode::SERVFAIL),
        };
        self.send(client, aliases.map(|aliases| aliases.finish(&reply)).unwrap_or(reply));
    }

    pub(super) fn drive_referrals(&mut self, now: Time) {
        let is_hopeless =
            |(id, _): &(ConnectionId, u16), it: &mut Pending| it.give_up <= now || !self.partners.has_session(*id);
        for (_, pending) in self.referrals.pending.extract_if(.., is_hopeless).collect::<Vec<_>>() {
            self.conclude(pending, &[]);
        }
    }

    /// Only our own zones are answered, so a query goes no further.
    pub(super) fn answer_referral(&mut self, id: ConnectionId, request: u16, referral: &Referral, now: Time) {
        let query = Header::parse(&referral.message).and_then(|header| Query::parse(header, &referral.message).ok());
        let asked = query.zip(self.partners.asker_of(id, referral, &self.site)).filter(|(query, asker)| {
            let route =
                self.site.sight(asker.view).map(|it| zones::route(&self.site, &it, &query.name, query.rtype, false));
            matches!(route, Some(Route::Zone(_)))
        });
        match asked {
            Some((query, asker)) => self.handle_query(query, asker, Client::Partner(id, request), now),
            None => self.partners.answer(id, request, &[]),
        }
    }
}
