//! What the hub's driver calls, each handed to the part that it is for.

use std::net::IpAddr;
use std::sync::Arc;

use super::Hub;
use crate::base::{Interface, LinkId, Time, Unserved};
use crate::config::{Config, Label};
use crate::hub::connections::Rejection;
use crate::hub::lookup::{Lookup, Triage, has_answers, look_up};
use crate::hub::notice::Notice;
use crate::hub::output::{Client, Output};
use crate::hub::referrals;
use crate::hub::survey::DeviceQuestions;
use crate::mdns::{Arrival, Transmit};
use crate::partners::message::Message;
use crate::partners::{Channel, News, Received};
use crate::push::ConnectionId;
use crate::srp::{Checked, Reason};
use crate::transfer::Response;
use crate::wire::{Header, Name, Opcode, Query, Rcode, Transport};
use crate::zones::{CacheKey, Data, Endpoints, Mesh, ReplyCache, Requester};

/// The machine.
impl Hub {
    pub fn set_interfaces(&mut self, interfaces: Vec<Interface>, now: Time) {
        self.change_site(self.site.settings.clone(), self.site.mesh.clone(), interfaces, now);
    }

    /// New settings, with the interfaces that they choose.
    pub fn set_config(&mut self, config: Arc<Config>, interfaces: Vec<Interface>, now: Time) {
        self.links.reconfigure(&config);
        self.change_site(config, self.site.mesh.clone(), interfaces, now);
    }

    /// The machine's other interfaces.
    pub fn set_unserved(&mut self, unserved: &[Unserved], now: Time) {
        if self.site.unserved != unserved {
            self.site.unserved = unserved.to_vec();
            self.review_connections(now);
        }
    }

    pub fn set_mesh(&mut self, mesh: Mesh, now: Time) {
        if self.site.mesh.as_ref() != Some(&mesh) {
            self.change_site(self.site.settings.clone(), Some(mesh), self.site.served_interfaces(), now);
            self.request_write();
        }
    }

    /// Takes a reading of the wall clock, in seconds since 1970.
    pub fn handle_wall_clock(&mut self, reading: i64, now: Time) {
        if self.clock.observe(reading, now) {
            self.outputs.notify(Notice::ClockJumped);
            // The store must relate our timeline to the new time, or a restart would count the jump as downtime.
            self.request_write_if_needed();
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop()
    }

    /// Prepares to stop. Registrations stay in the links' caches unless they are to be withdrawn.
    pub fn shut_down(&mut self, now: Time) {
        if self.site.config.withdraw_on_exit {
            self.links.retire(now);
        }
        self.connections.dismiss_all(&mut self.random, now);
        self.pass_on_connections(now);
        self.partners.shut_down();
        self.request_write_if_needed();
    }

    pub fn has_said_goodbye(&self) -> bool {
        self.links.has_said_goodbye()
    }
}

/// mDNS.
impl Hub {
    pub fn handle_mdns(&mut self, id: LinkId, bytes: &[u8], arrival: Arrival, now: Time) {
        if let Some(beacon) = self.links.handle_packet(&self.site, id, bytes, arrival, now) {
            self.partners.hear(beacon, arrival.source, now);
        }
    }

    /// The next mDNS packet for a link.
    pub fn poll_transmit(&mut self, id: LinkId, now: Time) -> Option<Transmit> {
        self.links.poll_transmit(&self.site, id, now)
    }
}

/// Queries, updates and transfers.
impl Hub {
    /// Answers a message if that takes nothing but reading, or else says what it needs.
    pub fn triage(&self, message: &[u8], requester: &Requester, reply_cache: &ReplyCache, now: Time) -> Triage {
        let Some(header) = Header::parse(message).filter(|header| !header.is_response()) else { return Triage::Ignore };
        match header.flags.opcode() {
            Opcode::QUERY => {}
            Opcode::UPDATE => return Triage::Update(header),
            _ => return Triage::Reply(header.bare_reply(Rcode::NOTIMP)),
        }
        let query = match Query::parse(header, message) {
            Ok(query) => query,
            Err(reply) => return Triage::Reply(reply),
        };
        let cache_key = CacheKey { query: &query, requester, version: self.version() };
        if let Some(reply) = reply_cache.recall(cache_key, now) {
            return Triage::Reply(reply);
        }
        if self.transfers.is_request(&query, requester.source) {
            return Triage::Transfer(query);
        }
        let (registry, serial) = (self.registrar.registry(), self.transfers.serial());
        let data = Data { site: &self.site, registry, links: self.links.all(), serial };
        match look_up(data, &query, requester, now) {
            Lookup::Upstream(forward) => Triage::Forward(forward),
            Lookup::Here(reply, needs) if needs.wants.is_empty() && needs.wait_until.is_none() => {
                // Questions about absent names are without number, and would crowd out the rest.
                if has_answers(&reply) && needs.valid_until.is_none_or(|until| until > now) {
                    reply_cache.remember(cache_key, &reply, needs.valid_until, registry.host_count());
                }
                Triage::Reply(reply)
            }
            Lookup::Here(..) | Lookup::Partner(_) => Triage::AskLinks(query),
        }
    }

    /// Has the links asked, and replies once they have had their time.
    pub fn handle_query(&mut self, query: Query, requester: Requester, client: Client, now: Time) {
        self.with_waiting(now, |waiting, zones, outputs| waiting.start(query, requester, client, zones, outputs, now));
    }

    pub fn handle_update(&mut self, checked: Checked, requester: &Requester, client: Client, now: Time) {
        self.with_registrar(now, |registrar, context| registrar.handle_update(checked, requester, client, context));
    }

    /// Refuses an update unread, and keeps the reason for the operator.
    pub fn refuse_update(&mut self, header: Header, source: IpAddr, client: Client, reason: Reason, now: Time) {
        self.with_registrar(now, |registrar, _| registrar.refuse(header, None, source, client, reason, now));
    }

    pub fn handle_transfer(&mut self, query: Query, message: &[u8], requester: &Requester, client: Client, now: Time) {
        let wall = self.clock.at(now);
        match client {
            Client::Connection(id) if self.connections.start_transfer(id) => {
                self.outputs
                    .push(Output::Transfer(id, Box::new(self.transfers.respond(query, message, requester, wall))));
            }
            Client::Connection(_) => self.send(client, query.empty_reply(Rcode::REFUSED)),
            _ => {
                let reply = self.transfers.respond(query, message, requester, wall).next_message(wall);
                self.send_all(reply.map(|reply| (client, reply)));
            }
        }
    }

    /// To be called before each message of an [`Output::Transfer`] is sent, since that keeps its connection open.
    pub fn continue_transfer(&mut self, id: ConnectionId, response: &mut Response, now: Time) {
        if self.connections.continue_transfer(id, response.is_done(), now) && response.is_done() {
            response.brings.into_iter().for_each(|(source, serial)| self.transfers.note_fetched(source, serial, now));
        }
    }
}

/// Connections.
impl Hub {
    /// `has_dns_port` is whether port 53 of the address that was asked is ours.
    pub fn open_connection(
        &mut self,
        endpoints: Endpoints,
        has_dns_port: bool,
        transport: Transport,
        now: Time,
    ) -> Result<ConnectionId, Rejection> {
        let outcome = self.connections.open(endpoints, has_dns_port, transport, &self.site, now);
        self.pass_on_connections(now);
        outcome
    }

    /// Returns the requester if the message is one for [`Hub::triage`].
    pub fn handle_stream(&mut self, id: ConnectionId, message: &[u8], now: Time) -> Option<Requester> {
        let requester = self.connections.handle_message(id, message, &self.site, now);
        self.pass_on_connections(now);
        requester
    }

    /// Forgets a connection, whichever side ended it.
    pub fn close_connection(&mut self, id: ConnectionId, now: Time) {
        self.connections.forget(id);
        self.pass_on_connections(now);
    }
}

/// Partners.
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
        match self.partners.handle(id, message, &self.site, self.registrar.registry(), now) {
            Received::Nothing => {}
            Received::Proof => self.connections.release(id),
            Received::News(news) => self.take_news(id, &news, now),
            Received::Referral(request, referral) => match referrals::accept(id, &referral, &self.site, &self.partners)
            {
                Some((query, requester)) => self.handle_query(query, requester, Client::Partner(id, request), now),
                None => self.partners.answer(id, request, &[]),
            },
            Received::Answer(request, reply) => {
                let reply = self.referrals.finish(id, request, &reply, &self.site);
                self.send_all(reply);
            }
        }
        self.partners.has_session(id)
    }

    fn take_news(&mut self, from: ConnectionId, news: &News, now: Time) {
        // A partner's rules must hold before its devices are here.
        self.follow_roster(now);
        if news.ends_doubt {
            self.links.trust_ages();
        }
        if news.correction.is_some() {
            self.writes.request();
        }
        self.with_registrar(now, |registrar, context| registrar.take_news(from, news, context));
        self.yield_own_name(now);
    }
}

/// The store.
impl Hub {
    /// Has the notes written even if no host has changed.
    pub fn request_write(&mut self) {
        self.writes.request();
    }

    /// `Some(true)` once the store has all that the hub does, `Some(false)` if writing it has failed.
    pub fn is_stored(&self) -> Option<bool> {
        self.writes.is_stored(&self.registrar, &self.partners)
    }

    /// Takes the outcome of the last [`Output::Commit`].
    pub fn handle_commit(&mut self, is_durable: bool, now: Time) {
        let serial = self.writes.finish(is_durable, &mut self.registrar, &mut self.partners, now);
        self.with_registrar(now, |registrar, context| registrar.handle_commit(is_durable, context));
        if let Some(serial) = serial {
            let data = Data { site: &self.site, registry: self.registrar.registry(), links: self.links.all(), serial };
            self.site_version += u64::from(self.transfers.publish(serial, data, now));
        }
    }
}

/// The operator, who reads through [`Hub::observer`].
impl Hub {
    /// Frees a host's or a service's name, whatever its key and lease. False if nobody has it.
    pub fn forget(&mut self, name: &Name, now: Time) -> bool {
        self.with_registrar(now, |registrar, context| registrar.forget(name, context))
    }

    /// Stops missing a partner that is away. False if there is none of that name, or a registered host has it.
    pub fn forget_partner(&mut self, hostname: &Label) -> bool {
        self.registrar.registry().holder(&hostname.under(Name::local())).is_none()
            && self.partners.known_hubs.dismiss(hostname)
    }

    pub fn survey(&mut self, now: Time) {
        self.survey.run_round(&mut self.links, now);
    }

    pub fn ask_about_devices(&mut self, questions: &DeviceQuestions, now: Time) {
        questions.ask(&mut self.links, now);
    }
}
