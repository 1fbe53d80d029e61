//! Reconciling the registry with what partners have accepted.

use std::sync::Arc;

use super::{Context, Registrar};
use crate::base::Limit;
use crate::devices::DeviceChange;
use crate::hub::notice::Notice;
use crate::partners::News;
use crate::push::ConnectionId;
use crate::srp::{Correction, Host, Reason, Refusal, Tombstone};
use crate::wire::Name;

impl Registrar {
    pub fn take_news(&mut self, from: ConnectionId, news: &News, context: &mut Context) {
        if let Some(correction) = news.correction {
            self.correct(correction, context);
        }
        for tombstone in &news.tombstones {
            if context.partners.add_tombstone(tombstone, Some(from), context.now) {
                self.obey(tombstone, context);
            }
        }
        for host in &news.hosts {
            self.take_replica(host, from, context);
        }
    }

    /// Puts in an update that is on disk. Partners may have told of its names while it was on its way.
    pub(super) fn accept(
        &mut self,
        stored: &Arc<Host>,
        removed: &[Name],
        is_corrected: bool,
        context: &mut Context,
    ) -> Result<(), Reason> {
        if !context.partners.is_on() {
            self.take_effect(stored, context);
            return Ok(());
        }
        let tombstones = Tombstone::of_update(stored, removed);
        for tombstone in &tombstones {
            if context.partners.add_tombstone(tombstone, None, context.now) && !is_corrected {
                context.partners.removals.note_written(&tombstone.tombstone_key());
            }
        }
        let (host, loss) = self.reconcile(stored, context);
        if is_corrected || host.as_ref().is_none_or(|host| host.digest() != stored.digest()) {
            self.mark_unwritten(stored.name());
        }
        match host {
            Some(host) => self.take_effect(&host, context),
            // It has given up its names, or has lost them.
            None => tombstones.iter().for_each(|tombstone| self.obey(tombstone, context)),
        }
        context.partners.send_host(stored.name(), context.now);
        loss.map_or(Ok(()), Err)
    }

    fn correct(&mut self, correction: Correction, context: &mut Context) {
        self.pipeline.correct(correction);
        let is_moved =
            |host: &&Arc<Host>| correction.millis != 0 || host.leases().any(|it| it.revision > correction.after);
        for host in self.registry.hosts().filter(is_moved).cloned().collect::<Vec<_>>() {
            let corrected = Arc::new(host.corrected(correction)).aged(context.now);
            let change = self.registry.replace(host.name(), corrected);
            self.settle(change, DeviceChange::Expired, context);
        }
    }

    fn obey(&mut self, tombstone: &Tombstone, context: &mut Context) {
        let Some(host) = self.registry.holder(&tombstone.name).cloned() else { return };
        let left = context.partners.removals.sift(&host);
        if left.as_ref().is_some_and(|left| Arc::ptr_eq(left, &host)) {
            return;
        }
        let change = self.registry.replace(host.name(), left);
        let name = tombstone.name.clone();
        let (end, notice) = match tombstone.is_forgotten {
            true => (DeviceChange::Forgotten, Notice::Forgotten(name)),
            false => (DeviceChange::Unregistered, Notice::Removed(name)),
        };
        self.settle(change, end, context);
        self.notify(notice);
    }

    fn take_replica(&mut self, theirs: &Arc<Host>, from: ConnectionId, context: &mut Context) {
        let Some(mut host) = self.reconcile(theirs, context).0 else { return };
        let former = self.registry.holder(host.name()).cloned();
        let digest = host.digest();
        if former.as_ref().is_some_and(|former| former.digest() == digest) {
            return;
        }
        let limits = &context.site.config.limits;
        let overdraft = self.overdraft(&host, former.as_deref(), limits);
        match (self.passed_limit(&host, former.as_deref(), limits), overdraft) {
            (None, Some(overdraft)) => Arc::make_mut(&mut host).overdraft = overdraft,
            (limit, _) => {
                return self
                    .notify(Notice::LimitReached(limit.unwrap_or(Limit::RegisteredBytes), Some(host.origin.source)));
            }
        }
        self.take_effect(&host, context);
        self.mark_unwritten(host.name());
        context.partners.offer_host(host.name(), Some(from).filter(|_| digest == theirs.digest()), context.now);
    }

    /// What is to be installed for a host that another hub has accepted, or that we accepted before we heard more.
    /// Where two keys have one name, the later claim loses it. The reason is there if this host's is such a one.
    fn reconcile(&mut self, host: &Arc<Host>, context: &mut Context) -> (Option<Arc<Host>>, Option<Reason>) {
        let Some(mut host) = host.aged(context.now).and_then(|host| context.partners.removals.sift(&host)) else {
            return (None, None);
        };
        let mut loss = None;
        for lease in host.clone().leases() {
            let name = &lease.name;
            let Some(rival) = self.registry.holder(name).filter(|it| it.public_key() != host.public_key()).cloned()
            else {
                continue;
            };
            let has_won = host.has_claimed_first(lease, &rival);
            let (winner, loser) = if has_won { (&host, &rival) } else { (&rival, &host) };
            let reason = Reason::held_by(winner, name);
            self.record_refusal(Refusal::new(
                loser.origin.source,
                Some(name.clone()),
                reason.clone(),
                true,
                context.now,
            ));
            if has_won {
                let change = self.registry.forget(name);
                self.settle(change, DeviceChange::Unregistered, context);
            } else if name == host.name() {
                return (None, Some(reason));
            } else {
                Arc::make_mut(&mut host).services.retain(|service| service.name != *name);
                loss = Some(reason);
            }
        }
        if let Some(ours) = self.registry.holder(host.name()) {
            let mut merged = ours.merged(&host);
            merged.shed_held_names(context.site.config.limits.services_per_host);
            return (context.partners.removals.sift(&Arc::new(merged)), loss);
        }
        (Some(host), loss)
    }

    /// Has the partners forget what the owner has freed here.
    pub(super) fn forget_everywhere(&self, name: &Name, host: &Host, context: &mut Context) {
        let before = context.partners.timeline.issue(context.now);
        for lease in host.leases().filter(|lease| name == host.name() || lease.name == *name) {
            let tombstone = Tombstone::new(&lease.name, host, before.max(lease.revision.next()), context.now);
            context.partners.add_tombstone(&Tombstone { is_forgotten: true, ..tombstone }, None, context.now);
        }
    }
}
