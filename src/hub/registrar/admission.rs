//! Whether an update may go ahead, given what the hub holds (RFC 9665 §3.3.3).

use std::sync::Arc;
use std::time::Duration;

use super::{Context, Registrar};
use crate::base::Limit;
use crate::config::Limits;
use crate::srp::{Checked, Host, Origin, Reason, Signed, Update};
use crate::wire::Name;
use crate::wire::sig0::Validity;
use crate::zones::Requester;

/// For how long after a host's last update an earlier one is taken for a replay. It is bounded so
/// that a device whose clock was set back is not shut out for good.
const REPLAY_WINDOW: Duration = Duration::from_secs(3600);
/// How far a host may grow in a full registry, since a renewal may be a slightly larger message.
const MAX_OVERDRAFT: u8 = 64;

impl Registrar {
    /// The checks that come before an update may wait for its turn.
    pub(super) fn admit(&self, checked: &Checked, requester: &Requester, context: &mut Context) -> Result<(), Reason> {
        if context.site.access(requester.view).is_none_or(|access| !access.may_register()) {
            return Err(Reason::RegistrationOff);
        }
        if let Some(zone) = checked.zone.as_ref().filter(|zone| !context.site.takes_updates_for(zone)) {
            return Err(Reason::WrongZone(zone.clone()));
        }
        let update = checked.update.as_ref().map_err(Reason::clone)?;
        self.check_ownership(update, context)?;
        if !checked.is_authentic {
            return Err(Reason::BadSignature);
        }
        update.validity.map_or(Ok(()), |validity| context.clock.check(validity, context.now).map_err(Reason::WrongTime))
    }

    fn check_ownership(&self, update: &Update, context: &Context) -> Result<(), Reason> {
        let host = &update.host.name;
        let mut barred = context.site.config.srp.barred_names.iter().map(|label| label.under(Name::local()));
        let is_ours = host == context.links.own_name().name()
            || host.first_label().eq_ignore_ascii_case(context.site.server_name.first_label());
        if self.registry.holder(host).is_none() && (is_ours || barred.any(|name| name == *host)) {
            return Err(Reason::Barred(host.clone()));
        }
        for name in update.names() {
            let holders = self.registry.holder(name).into_iter().chain(self.pipeline.reserver(name));
            if let Some(holder) = holders.into_iter().find(|holder| holder.public_key() != update.public_key()) {
                return Err(Reason::held_by(holder, name));
            }
        }
        Ok(())
    }

    /// The host as an update would leave it, now that the update's turn has come.
    pub(super) fn stage(
        &self,
        update: &Update,
        signed: &Arc<Signed>,
        origin: &Origin,
        context: &mut Context,
    ) -> Result<Host, Reason> {
        self.check_ownership(update, context)?;
        let revision = context.partners.timeline.issue(context.now);
        let former = self.registry.holder(&update.host.name).map(Arc::as_ref);
        if self.is_replay(update, former, context) {
            return Err(Reason::Replayed);
        }
        let config = &context.site.config;
        let mut host = Host::updated(former, update, signed.clone(), origin.clone(), revision, &config.srp);
        host.shed_held_names(config.limits.services_per_host);
        if let Some(limit) = self.passed_limit(&host, former, &config.limits) {
            return Err(Reason::LimitReached(limit));
        }
        host.overdraft =
            self.overdraft(&host, former, &config.limits).ok_or(Reason::LimitReached(Limit::RegisteredBytes))?;
        Ok(host)
    }

    fn is_replay(&self, update: &Update, former: Option<&Host>, context: &Context) -> bool {
        let now = context.now;
        let is_earlier = |new: Validity, old: u32| (new.inception.wrapping_sub(old) as i32) < 0;
        let removal =
            update.validity.and_then(|_| context.partners.removals.last_signed(&update.host.name, update.key_id()));
        if update
            .validity
            .zip(removal)
            .is_some_and(|(new, (made, old))| now.since(made) < REPLAY_WINDOW && is_earlier(new, old))
        {
            return true;
        }
        let last = former.or_else(|| self.pipeline.departed(&update.host.name));
        let Some(last) = last.filter(|last| last.public_key() == update.public_key()) else { return false };
        // Without a clock of our own, the order of the updates is all that there is to go by.
        let is_guarded = now.since(last.last_update.received) < REPLAY_WINDOW
            || (last.own.live.is_some() && !context.clock.is_trusted(now));
        is_guarded && update.validity.zip(last.validity).is_some_and(|(new, old)| is_earlier(new, old.inception))
    }

    /// A host that does not grow passes no limit, so a lowered one costs nobody a registration.
    pub(super) fn passed_limit(&self, host: &Host, former: Option<&Host>, limits: &Limits) -> Option<Limit> {
        let (source, unstored) = (host.origin.source, self.pipeline.unstored());
        let is_new = former.is_none() && host.last_update.grant.key > 0;
        let size = host.size();
        let checks = [
            (is_new && self.registry.host_count() + unstored.hosts.total() >= limits.hosts, Limit::Hosts),
            (
                is_new && self.registry.hosts_from(source) + unstored.hosts.of(source) >= limits.hosts_per_source,
                Limit::HostsPerSource,
            ),
            (
                host.services.len() > limits.services_per_host.max(former.map_or(0, |former| former.services.len())),
                Limit::ServicesPerHost,
            ),
            (
                size > limits.bytes_per_host && (is_new || former.is_some_and(|former| size > former.size())),
                Limit::BytesPerHost,
            ),
        ];
        checks.into_iter().find(|(is_passed, _)| *is_passed).map(|(_, limit)| limit)
    }

    /// What a host takes beyond the registry's room, unless that is too much. It adds up over its
    /// updates, so that small steps lead no further than a large one.
    pub(super) fn overdraft(&self, host: &Host, former: Option<&Host>, limits: &Limits) -> Option<u8> {
        let (source, size, all) = (host.origin.source, host.size(), limits.registered_bytes);
        let (stored, unstored) = (self.registry.bytes(), &self.pipeline.unstored().bytes);
        let has_room = stored.total() + unstored.total() + size <= all
            && stored.of(source) + unstored.of(source) + size <= all - all / 4;
        if has_room || host.last_update.grant.key == 0 {
            return Some(0);
        }
        // A removal counts too: its message is kept with the names.
        let former = former?;
        let beyond = (usize::from(former.overdraft) + size).saturating_sub(former.size());
        u8::try_from(beyond).ok().filter(|beyond| *beyond <= MAX_OVERDRAFT)
    }
}
