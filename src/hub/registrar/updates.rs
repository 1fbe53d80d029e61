//! An update's way from arrival to reply: it waits for the host's earlier updates, has its new
//! names probed, is written to disk, and only then takes effect and is acknowledged.

use std::net::IpAddr;
use std::sync::Arc;

use super::pipeline::{Active, Enqueued, Job, Line, Queue, Retransmission};
use super::{Context, Event, Registrar};
use crate::base::{Limit, Time};
use crate::hub::notice::Notice;
use crate::hub::output::Client;
use crate::mdns::{Farewell, Rival};
use crate::srp::{Checked, Grant, Host, Origin, Reason, Refusal, Signed, Update};
use crate::visibility::View;
use crate::wire::{Header, Name};
use crate::zones::Requester;

impl Registrar {
    pub fn handle_update(&mut self, checked: Checked, requester: &Requester, client: Client, context: &mut Context) {
        let (site, now) = (context.site, context.now);
        let update = match self.admit(&checked, requester, context).and(checked.update) {
            Ok(update) => update,
            Err(reason) => return self.refuse(checked.header, checked.subject, requester.source, client, reason, now),
        };
        let name = update.host.name.clone();
        match self.pipeline.join_original(&name, &checked.message, client) {
            Some(Retransmission::Joined) => return,
            Some(Retransmission::Acknowledged(reply)) => return self.events.push_back(Event::Reply(client, reply)),
            None => {}
        }
        let link = if let View::Link(id) = requester.view { site.interface(id) } else { None };
        let grant = Grant::new(update.lease, &site.config.srp);
        let job = Job {
            header: checked.header,
            signed: Arc::new(Signed { message: checked.message, received: now, grant }),
            origin: Origin { source: requester.source, link: link.map(|link| link.name.as_str().into()) },
            has_key_lease: update.lease.key.is_some(),
            clients: vec![client],
        };
        match self.pipeline.enqueue(job, update, site.config.limits.updates_in_progress) {
            Enqueued::Waiting => {}
            Enqueued::Due(waiting) => self.take_turns(waiting, Vec::new(), context),
            Enqueued::NoRoom(job) => self.refuse_job(job, &name, Reason::LimitReached(Limit::UpdatesInProgress), now),
        }
    }

    /// Refuses an update, and keeps the reason for the operator.
    pub fn refuse(
        &mut self,
        header: Header,
        name: Option<Name>,
        source: IpAddr,
        client: Client,
        reason: Reason,
        now: Time,
    ) {
        self.events.push_back(Event::Reply(client, header.bare_reply(reason.rcode())));
        if let Reason::LimitReached(limit) = reason {
            self.notify(Notice::LimitReached(limit, Some(source)));
        }
        let name = reason.disputed_name().cloned().or(name);
        self.record_refusal(Refusal::new(source, name, reason, false, now));
    }

    fn refuse_job(&mut self, job: Job, name: &Name, reason: Reason, now: Time) {
        self.pipeline.release(&job);
        for client in job.clients {
            self.refuse(job.header, Some(name.clone()), job.origin.source, client, reason.clone(), now);
        }
    }

    /// Starts the first of one host's waiting updates that may go ahead.
    fn take_turns(&mut self, mut waiting: Queue, done: Vec<Job>, context: &mut Context) {
        while let Some((job, update)) = self.pipeline.next_of(&mut waiting) {
            match self.stage(&update, &job.signed, &job.origin, context) {
                Ok(host) => {
                    let active = self.activate(job, Arc::new(host), &update, context);
                    return self.pipeline.start_turn(active, waiting, done);
                }
                Err(reason) => self.refuse_job(job, &update.host.name, reason, context.now),
            }
        }
    }

    fn activate(&self, job: Job, host: Arc<Host>, update: &Update, context: &mut Context) -> Active {
        let is_new_host = self.registry.holder(host.name()).is_none();
        let coming = host
            .leases()
            .filter(|lease| if lease.live.is_some() { !self.registry.is_live(&lease.name) } else { is_new_host });
        let reserved: Vec<Name> = coming.map(|lease| lease.name.clone()).collect();
        if !reserved.is_empty() {
            context.advertisers().for_each(|mut advertiser| advertiser.reserve(&host, &reserved));
        }

        let is_probing = context.links.is_probing(&reserved);
        let growth = host.size().saturating_sub(self.registry.holder(host.name()).map_or(0, |former| former.size()));
        let removed = update.services.iter().filter(|it| it.records.is_empty()).map(|it| it.name.clone()).collect();
        Active { job, host, reserved, removed, is_new_host, growth, is_probing, is_corrected: false }
    }

    /// A link has found a name to be free.
    pub fn handle_won(&mut self, name: &Name, context: &mut Context) {
        if !self.pipeline.note_progress(name) {
            self.republish(name, context);
        }
    }

    pub fn handle_lost(&mut self, name: Name, link: String, rival: Rival, context: &mut Context) {
        let reason = Reason::HeldOnLink { name: name.clone(), link, rival };
        if let Some(host) = self.pipeline.prober(&name) {
            self.finish(&host, Err(reason), context);
        } else if let Some(source) = self.republish(&name, context).map(|host| host.origin.source) {
            self.record_refusal(Refusal::new(source, Some(name), reason, true, context.now));
        }
    }

    /// The device has since registered with the proxy at an address.
    pub fn handle_superseded(&mut self, name: &Name, proxy: IpAddr, context: &mut Context) {
        match self.pipeline.prober(name) {
            Some(host) => self.finish(&host, Err(Reason::Moved(proxy)), context),
            None => self.note_moved(name, proxy, context),
        }
    }

    fn republish(&self, name: &Name, context: &mut Context) -> Option<&Host> {
        let host = self.registry.holder(name)?;
        context.advertisers().for_each(|mut advertiser| advertiser.publish(host));
        Some(host)
    }

    /// Takes the outcome of writing the last [`Self::take_ready`].
    pub fn handle_commit(&mut self, is_durable: bool, context: &mut Context) {
        for name in self.pipeline.take_written() {
            self.finish(&name, if is_durable { Ok(()) } else { Err(Reason::NotStored) }, context);
        }
        self.pipeline.shrink();
    }

    /// Ends the turn of a host's active update, and starts the next one's.
    fn finish(&mut self, name: &Name, outcome: Result<(), Reason>, context: &mut Context) {
        let Some(Line { active, waiting, mut done, blocks }) = self.pipeline.end_turn(name) else { return };
        let Active { job, host, reserved, removed, is_corrected, .. } = active;
        match outcome.and_then(|()| self.accept(&host, &removed, is_corrected, context)) {
            Ok(()) => {
                self.pipeline.release(&job);
                self.events.extend(job.clients.iter().map(|client| Event::Reply(*client, job.acknowledgement())));
                if !waiting.is_empty() {
                    done.push(job);
                }
            }
            Err(reason) => self.refuse_job(job, name, reason, context.now),
        }
        for name in reserved.iter().filter(|name| !self.registry.is_live(name)) {
            context.links.withdraw(name, Farewell::Silent, context.now);
        }
        self.take_turns(waiting, done, context);
        for host in &blocks {
            let waiting = self.pipeline.unblock(host);
            self.take_turns(waiting, Vec::new(), context);
        }
    }
}
