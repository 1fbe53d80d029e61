//! The hub's side of its partners: taking in what they send, and carrying out what their sessions ask for.

use std::sync::Arc;

use super::{Hub, Notice, Output};
use crate::base::{Limit, Time};
use crate::config::Label;
use crate::devices::Happening;
use crate::mdns::{PARTNER_CALL, Replies};
use crate::partners::message::Message;
use crate::partners::{Channel, Effect, News, Received};
use crate::push::ConnectionId;
use crate::srp::{Correction, Host, Reason, Refusal, Tombstone};
use crate::wire::{Name, Type};

impl Hub {
    /// For a connection whose TLS handshake has named the partners' protocol.
    pub fn open_partner(&mut self, id: ConnectionId, channel: Channel, is_dialler: bool, now: Time) {
        self.partners.open(id, channel, is_dialler, now);
    }

    /// For an [`Output::Dial`] that has led to no connection.
    pub fn fail_dial(&mut self, id: ConnectionId, why: &str, now: Time) {
        self.partners.forget_connection(id, Some(why), now);
    }

    /// Takes what the connection's decoder has made of a message. False if no more are to be read.
    pub fn handle_partner(&mut self, id: ConnectionId, message: Option<Message>, now: Time) -> bool {
        match self.partners.handle(id, message, &self.site, &self.registry, now) {
            Received::Nothing => {}
            Received::Proof => self.connections.release(id),
            Received::News(news) => self.take_news(id, news, now),
            Received::Referral(request, referral) => self.answer_referral(id, request, &referral, now),
            Received::Answer(request, reply) => self.finish_referral(id, request, &reply),
        }
        self.partners.has_session(id)
    }

    /// Stops missing a partner that is away. False if there is none of that name, or a registered host has it.
    pub fn forget_partner(&mut self, hostname: &Label) -> bool {
        self.registry.holder(&hostname.under(Name::local())).is_none() && self.partners.roster.dismiss(hostname)
    }

    pub(super) fn drive_partners(&mut self, now: Time) {
        self.follow_roster(now);
        self.partners.handle_timeout(&self.site, &self.registry, || self.connections.new_id(), now);
        while let Some(effect) = self.partners.poll_effect() {
            match effect {
                Effect::Dial(id, address) => self.outputs.push_back(Output::Dial(id, address)),
                Effect::Send(id, messages) => self.outputs.push_back(Output::ToPartner(id, messages)),
                Effect::Close(id) => self.outputs.push_back(Output::Close(id)),
                Effect::AskLinks => self
                    .links
                    .values_mut()
                    .for_each(|link| link.querier.ask_once(&PARTNER_CALL, Type::PTR, Replies::Multicast)),
                Effect::Came(hostname) => {
                    self.notify(Notice::PartnerCame(hostname));
                    self.take_turns_on_links();
                }
                Effect::Went(hostname) => {
                    self.notify(Notice::PartnerWent(hostname));
                    self.take_turns_on_links();
                }
            }
        }
        self.drive_referrals(now);
    }

    fn follow_roster(&mut self, now: Time) {
        if std::mem::take(&mut self.partners.roster.has_news) {
            let interfaces = self.site.links.iter().map(|link| link.interface.clone()).collect();
            self.set_interfaces(interfaces, now);
        }
    }

    pub(super) fn take_turns_on_links(&mut self) {
        for served in &self.site.links {
            if let Some(link) = self.links.get_mut(&served.interface.id) {
                link.beacon = self.partners.beacon();
                link.responder.partners_ahead = self.partners.ahead_on(served, &self.site.hostname);
            }
        }
    }

    fn take_news(&mut self, from: ConnectionId, news: News, now: Time) {
        // A partner's rules must hold before its devices are here.
        self.follow_roster(now);
        if news.ends_doubt {
            self.age_unknown_until = Time::LONG_AGO;
        }
        if let Some(correction) = news.correction {
            self.correct(correction, now);
        }
        for tombstone in &news.tombstones {
            if self.partners.bury(tombstone, Some(from), now) {
                self.obey(tombstone, now);
            }
        }
        for host in &news.hosts {
            self.take_replica(host, from, now);
        }
    }

    fn correct(&mut self, correction: Correction, now: Time) {
        self.updates.correct(correction);
        self.request_write();
        let is_moved =
            |host: &&Arc<Host>| correction.millis != 0 || host.holdings().any(|it| it.revision > correction.after);
        for host in self.registry.hosts().filter(is_moved).cloned().collect::<Vec<_>>() {
            let corrected = Arc::new(host.corrected(correction)).aged(now);
            let change = self.registry.replace(host.name(), corrected);
            self.settle(change, Happening::Expired, now);
        }
    }

    pub(super) fn obey(&mut self, tombstone: &Tombstone, now: Time) {
        let Some(host) = self.registry.holder(&tombstone.name).cloned() else { return };
        let left = self.partners.removals.sift(&host);
        if left.as_ref().is_some_and(|left| Arc::ptr_eq(left, &host)) {
            return;
        }
        let change = self.registry.replace(host.name(), left);
        let name = tombstone.name.clone();
        let (end, notice) = match tombstone.is_forgotten {
            true => (Happening::Forgotten, Notice::Forgotten(name)),
            false => (Happening::Unregistered, Notice::Removed(name)),
        };
        self.settle(change, end, now);
        self.notify(notice);
    }

    fn take_replica(&mut self, theirs: &Arc<Host>, from: ConnectionId, now: Time) {
        let Some(mut host) = self.reconcile(theirs, now).0 else { return };
        let former = self.registry.holder(host.name()).cloned();
        let digest = host.digest();
        if former.as_ref().is_some_and(|former| former.digest() == digest) {
            return;
        }
        let overdraft = self.overdraft(&host, former.as_deref());
        match (self.passed_limit(&host, former.as_deref()), overdraft) {
            (None, Some(overdraft)) => Arc::make_mut(&mut host).overdraft = overdraft,
            (limit, _) => return self.reach_limit(limit.unwrap_or(Limit::RegisteredBytes), host.origin.source),
        }
        self.take_effect(&host, now);
        self.writes.mark(host.name());
        self.partners.offer_host(host.name(), Some(from).filter(|_| digest == theirs.digest()), now);
        if *host.name() == self.own_name {
            self.rename(now);
        }
    }

    /// What is to be installed for a host that another hub has accepted, or that we accepted before we heard more. Where
    /// two keys have one name, the later claim loses it. The reason is there if this host's is such a one.
    pub(super) fn reconcile(&mut self, host: &Arc<Host>, now: Time) -> (Option<Arc<Host>>, Option<Reason>) {
        let Some(mut host) = host.aged(now).and_then(|host| self.partners.removals.sift(&host)) else {
            return (None, None);
        };
        let mut loss = None;
        for holding in host.clone().holdings() {
            let name = &holding.name;
            let Some(rival) = self.registry.holder(name).filter(|it| it.public_key() != host.public_key()).cloned()
            else {
                continue;
            };
            let has_won = host.has_claimed_first(holding, &rival);
            let (winner, loser) = if has_won { (&host, &rival) } else { (&rival, &host) };
            let reason = Reason::held_by(winner, name);
            self.record_refusal(Refusal::new(loser.origin.source, Some(name.clone()), reason.clone(), true, now));
            if has_won {
                let change = self.registry.forget(name);
                self.settle(change, Happening::Unregistered, now);
            } else if name == host.name() {
                return (None, Some(reason));
            } else {
                Arc::make_mut(&mut host).services.retain(|service| service.name != *name);
                loss = Some(reason);
            }
        }
        if let Some(ours) = self.registry.holder(host.name()) {
            let mut merged = ours.merged(&host);
            merged.shed_held_names(self.site.config.limits.services_per_host);
            return (self.partners.removals.sift(&Arc::new(merged)), loss);
        }
        (Some(host), loss)
    }

    /// Has the partners forget what the owner has freed here.
    pub(super) fn forget_everywhere(&mut self, name: &Name, host: &Host, now: Time) {
        let before = self.partners.timeline.issue(now);
        for holding in host.holdings().filter(|holding| name == host.name() || holding.name == *name) {
            let tombstone = Tombstone::new(&holding.name, host, before.max(holding.revision.next()), now);
            self.partners.bury(&Tombstone { is_forgotten: true, ..tombstone }, None, now);
        }
    }
}
