//! What is said on a session, and what is made of it.

use std::sync::Arc;

use super::known_hubs::KnownHub;
use super::message::{self, Body, Message, Referral, Sync, to_json};
use super::session::{KEEPALIVE, Outbox, PATIENCE, Session, Stage};
use super::{Effect, Partners};
use crate::base::Time;
use crate::config::Label;
use crate::push::ConnectionId;
use crate::srp::{Correction, Host, PortableHost, Registry, Tombstone};
use crate::wire::{Header, Rcode, dso};
use crate::zones::{Requester, Site};

/// A request's share of each. Hosts are put in under the hub's lock, and a window of requests fits `queued-bytes`.
const HOST_BYTES: usize = 32 << 10;
const TOMBSTONES: usize = 256;
const OFFERS: usize = 512;
const REFERRALS: usize = 128;
pub(super) const OTHER_SECRET: &str = "it has another secret";

/// What a partner's message calls for.
#[derive(Debug)]
pub enum Received {
    Nothing,
    /// It knows the secret, and no longer counts among the clients.
    Proof,
    News(News),
    /// To be answered with [`Partners::answer`], under this ID.
    Referral(u16, Referral),
    /// For the referral with this ID. Empty if the partner would not take it.
    Answer(u16, Vec<u8>),
}

/// To be taken in in this order.
#[derive(Debug, Default)]
pub struct News {
    /// For all that the hub holds, since its clock was wrong.
    pub correction: Option<Correction>,
    /// Whether the partner has told how long we were down.
    pub ends_doubt: bool,
    pub tombstones: Vec<Tombstone>,
    pub hosts: Vec<Arc<Host>>,
}

impl Partners {
    /// `None` stands for what could not be read.
    pub fn handle(
        &mut self,
        id: ConnectionId,
        message: Option<Message>,
        site: &Site,
        registry: &Registry,
        now: Time,
    ) -> Received {
        let Some(session) = self.sessions.get_mut(&id) else { return Received::Nothing };
        session.last_heard = now;
        let received = message.ok_or("it does not speak the partners' protocol").map(|Message { header, body }| {
            let request = header.is_response().then(|| session.take_request(header.id)).map(|it| it.map(|it| it.kind));
            (header, body, request, session.stage.clone())
        });
        let outcome = received.and_then(|(header, body, request, stage)| match (body, request, stage) {
            (Body::Proof(proof), None | Some(Some(message::PROOF)), Stage::Proving) => {
                self.check_proof(id, header, &proof, site, now)
            }
            (Body::Empty, Some(Some(message::PROOF)), Stage::Proving) => Err(OTHER_SECRET),
            (_, _, Stage::Proving) | (_, Some(None), _) => Err("it has broken the partners' protocol"),
            (Body::Sync(sync, hosts, rejected), ..) => {
                self.take_sync(id, header, *sync, hosts, rejected, site, registry, now)
            }
            (Body::Referral(referral), None, Stage::Met(..)) => Ok(Received::Referral(header.id, referral)),
            (Body::Answer(reply), Some(Some(message::QUERY)), _) => Ok(Received::Answer(header.id, reply)),
            (_, Some(Some(message::QUERY)), _) => Ok(Received::Answer(header.id, Vec::new())),
            (_, None, _) if header.id != 0 => {
                self.effects.push_back(Effect::Send(id, vec![dso::response(header.id, Rcode::DSOTYPENI, &[])]));
                Ok(Received::Nothing)
            }
            _ => Ok(Received::Nothing),
        });
        outcome.unwrap_or_else(|failure| {
            self.close(id, Some(failure), now);
            Received::Nothing
        })
    }

    fn check_proof(
        &mut self,
        id: ConnectionId,
        header: Header,
        proof: &[u8],
        site: &Site,
        now: Time,
    ) -> Result<Received, &'static str> {
        let (membership, session) = self.membership.as_ref().zip(self.sessions.get_mut(&id)).ok_or(OTHER_SECRET)?;
        if header.is_response() != session.is_dialler || !session.is_proof(&membership.key, proof) {
            self.stranger = Some(session.channel.peer.ip());
            let refusal = (!header.is_response()).then(|| dso::response(header.id, Rcode::REFUSED, &[]));
            self.effects.extend(refusal.map(|refusal| Effect::Send(id, vec![refusal])));
            return Err(OTHER_SECRET);
        }
        session.stage = Stage::Proven;
        if !session.is_dialler {
            let response = message::encode(header.id, true, message::PROOF, session.proof(&membership.key).as_ref());
            self.effects.push_back(Effect::Send(id, response));
        }
        let hello = Sync { hello: Some(membership.beacon.hub), hubs: self.introductions(site, now), ..Sync::default() };
        self.send_sync(id, hello, now);
        Ok(Received::Proof)
    }

    fn introductions(&self, site: &Site, now: Time) -> Vec<KnownHub> {
        let own = KnownHub { profile: site.profile.clone(), address: None, away_since: None, is_partner: true };
        let relative = |hub: &KnownHub| KnownHub {
            away_since: hub.away_since.map(|it| it.shifted(-now.as_millis())),
            ..hub.clone()
        };
        std::iter::once(own).chain(self.known_hubs.all().iter().map(relative)).collect()
    }

    fn send_sync(&mut self, id: ConnectionId, sync: Sync, now: Time) {
        let changes = sync.tombstones.len() + sync.hosts.len() + sync.offers.len();
        let value = to_json(&Sync { clock: self.timeline.reading(now), ..sync });
        if let Some(session) = self.sessions.get_mut(&id) {
            self.effects.push_back(Effect::Send(id, session.request(message::SYNC, &value, changes, now).1));
        }
    }

    #[expect(clippy::too_many_arguments, reason = "a message's parts, and the hub's")]
    fn take_sync(
        &mut self,
        id: ConnectionId,
        header: Header,
        sync: Sync,
        hosts: Vec<Host>,
        rejected: usize,
        site: &Site,
        registry: &Registry,
        now: Time,
    ) -> Result<Received, &'static str> {
        let Sync { clock, hello, hubs, tombstones, offers, wants, digest, .. } = sync;
        let is_kept = self.take_introductions(id, hello, hubs, site, now)?;
        let ends_doubt = hello.is_some() && self.timeline.is_same(clock);
        let correction = self.timeline.follow(clock, now);
        if let Some(correction) = correction {
            self.removals.correct(correction);
        }
        let mut news = News { correction, ends_doubt, ..News::default() };
        if !is_kept {
            self.close(id, None, now);
        }
        let Some(session) = self.sessions.get_mut(&id) else { return Ok(Received::News(news)) };

        session.rejected += rejected;
        session
            .queue(now, |outbox| outbox.hosts.extend(wants.into_iter().filter(|name| registry.holder(name).is_some())));
        let is_idle = session.arrears().0 == 0;
        let has_drifted = digest.filter(|_| is_idle).is_some_and(|theirs| session.compare(self.digest, theirs));
        let mut response = Sync { clock: self.timeline.reading(now), ..Sync::default() };
        response.digest = digest.and(is_idle.then_some(self.digest));
        // A partner on another timeline will take ours from the response, and then offer everything again.
        if self.timeline.is_same(clock) {
            let is_news = |(name, digest): &(_, u64)| registry.holder(name).is_none_or(|ours| ours.digest() != *digest);
            response.wants = offers.into_iter().filter(is_news).map(|(name, _)| name).collect();
            // Passing a host on must not lengthen its lease by the time that this took.
            let sent = now - self.timeline.age_of(clock, now).min(KEEPALIVE + PATIENCE);
            let made = |tombstone: &Tombstone| tombstone.made.shifted(sent.as_millis()).min(now);
            news.tombstones = tombstones.into_iter().map(|it| Tombstone { made: made(&it), ..it }).collect();
            news.hosts = hosts.iter().map(|host| arrived(host, sent, site)).collect();
        }
        if !header.is_response() {
            self.effects
                .push_back(Effect::Send(id, message::encode(header.id, true, message::SYNC, &to_json(&response))));
        }

        for (other, session) in self.sessions.iter_mut().filter(|(_, session)| session.hub().is_some()) {
            if correction.is_some() || (*other == id && (hello.is_some() || has_drifted)) {
                session.queue(now, |outbox| {
                    outbox.tombstones.extend(self.removals.tombstone_keys());
                    outbox.offers.extend(registry.hosts().map(|host| host.name().clone()));
                });
            }
        }
        Ok(Received::News(news))
    }

    /// False if the session is one too many: with ourselves, or with a hub that we have a better one with.
    fn take_introductions(
        &mut self,
        id: ConnectionId,
        hello: Option<u32>,
        hubs: Vec<KnownHub>,
        site: &Site,
        now: Time,
    ) -> Result<bool, &'static str> {
        const UNINTRODUCED: &str = "it has not introduced itself";
        let (own_id, mut hubs) = (self.beacon().map_or(0, |own| own.hub), hubs.into_iter());
        let session = self.sessions.get_mut(&id).ok_or(UNINTRODUCED)?;
        let Some(sender) = hubs.next() else { return session.hub().map(|_| true).ok_or(UNINTRODUCED) };
        let (hostname, mut address) = (sender.profile.hostname.clone(), session.channel.peer);
        if !session.is_dialler {
            address.set_port(sender.profile.tls_port);
        }
        let hub = session.hub().or(hello).ok_or(UNINTRODUCED)?;
        if hub == own_id {
            if site.config.partners.addresses.contains(&address) && !self.own_addresses.contains(&address) {
                self.own_addresses.push(address);
            }
            self.needs_plan = true;
            return Ok(false);
        }
        if session.hostname().is_some_and(|former| *former != hostname) {
            return Err(UNINTRODUCED);
        }

        let is_newcomer = self.session_with(&hostname).is_none();
        if !self.known_hubs.meet(sender.profile, address) {
            return Err("this hub has as many partners as it can have");
        }
        self.sessions[&id].stage = Stage::Met(hub, hostname.clone());
        self.needs_plan = true;
        self.effects.extend(is_newcomer.then_some(Effect::Came(hostname)));
        for other in hubs.filter(|other| other.profile.hostname != site.hostname) {
            let is_missed = other.away_since.is_none() && self.session_with(&other.profile.hostname).is_none();
            other.address.filter(|_| is_missed).into_iter().for_each(|address| self.dialler.follow_lead(address, now));
            let seen = other.away_since.map_or(now, |since| since.shifted(now.as_millis()).min(now));
            self.known_hubs.hear_of(other.profile, seen);
        }

        let twin = self.sessions.iter().find(|(other, session)| **other != id && session.hub() == Some(hub));
        let Some((&twin, session)) = twin else { return Ok(true) };
        let is_better = self.sessions[&id].precedence(own_id) > session.precedence(own_id);
        if is_better {
            self.close(twin, None, now);
        }
        Ok(is_better)
    }

    pub(super) fn drive_session(&mut self, id: ConnectionId, site: &Site, registry: &Registry, now: Time) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        match session.give_up_at() {
            Some(time) if time <= now => return self.close(id, Some("it does not answer"), now),
            None if session.keepalive_at() <= now && session.due().is_none() => {
                return self.send_sync(id, Sync { digest: Some(self.digest), ..Sync::default() }, now);
            }
            _ => {}
        }
        while let Some(outbox) = self.sessions.get_mut(&id).and_then(Session::due) {
            let has_profiles = std::mem::take(&mut outbox.has_profiles);
            let mut sync = batch(outbox, &self.removals, site, registry, now);
            if has_profiles {
                sync.hubs = self.introductions(site, now);
            }
            self.send_sync(id, sync, now);
        }
    }

    /// Sends a query to the first of some partners that is here. Returns the session and the request's ID.
    pub fn refer(&mut self, partners: &[&Label], referral: &Referral, now: Time) -> Option<(ConnectionId, u16)> {
        let present = partners.iter().filter_map(|hostname| self.session_with(hostname));
        // One that is slow to answer may be gone.
        let (&id, _) = present.min_by_key(|(_, session)| session.count(message::QUERY))?;
        let session = self.sessions.get_mut(&id).filter(|session| session.count(message::QUERY) < REFERRALS)?;
        let (request, messages) = session.request(message::QUERY, &to_json(referral), 0, now);
        self.effects.push_back(Effect::Send(id, messages));
        Some((id, request))
    }

    /// Whoever is behind a partner's referral, unless we do not know its link.
    pub fn requester_of(&self, id: ConnectionId, referral: &Referral, site: &Site) -> Option<Requester> {
        let view = site.view_from(&referral.view, self.sessions.get(&id)?.channel.local)?;
        let transport = if referral.is_by_udp { crate::wire::Transport::Udp } else { crate::wire::Transport::Tcp };
        Some(Requester { source: referral.source, view, transport })
    }

    pub fn answer(&mut self, id: ConnectionId, request: u16, reply: &[u8]) {
        if self.has_session(id) {
            self.effects.push_back(Effect::Send(id, message::encode(request, true, message::QUERY, reply)));
        }
    }
}

/// A partner's host, with its times on our timeline and its link by our name for it.
fn arrived(host: &Host, sent: Time, site: &Site) -> Arc<Host> {
    let mut host = host.corrected(Correction::of_times(sent.as_millis()));
    host.origin.link = host.link_name().map(|link| site.unqualify(link).into());
    Arc::new(host)
}

/// Removals go first, so that a name's new holder does not meet its old one. Of the rest the latest do, so that a
/// change does not wait behind an inventory.
fn batch(
    outbox: &mut Outbox,
    removals: &super::Removals,
    site: &Site,
    registry: &Registry,
    now: Time,
) -> Sync<'static> {
    let mut sync = Sync::default();
    let tombstone_keys = std::iter::from_fn(|| outbox.tombstones.pop()).take(TOMBSTONES);
    let relative = |it: &Tombstone| Tombstone { made: it.made.shifted(-now.as_millis()), ..it.clone() };
    sync.tombstones = tombstone_keys.filter_map(|tombstone_key| removals.get(&tombstone_key).map(relative)).collect();
    let host = |name| registry.holder(&name).filter(|host| *host.name() == name);
    let mut bytes = 0;
    while let Some(name) = (outbox.tombstones.is_empty() && bytes < HOST_BYTES).then(|| outbox.hosts.pop()).flatten() {
        let Some(host) = host(name) else { continue };
        bytes += host.size();
        let mut portable = PortableHost::new(host, now);
        portable.link = host.link_name().map(|link| site.qualify(link).into());
        sync.hosts.push(portable);
    }
    if sync.tombstones.is_empty() && sync.hosts.is_empty() {
        let names = std::iter::from_fn(|| outbox.offers.pop()).take(OFFERS);
        sync.offers = names.filter_map(host).map(|host| (host.name().clone(), host.digest())).collect();
    }
    sync
}
