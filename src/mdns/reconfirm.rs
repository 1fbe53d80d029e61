//! Finding out whether a device that has said nothing is still there (RFC 6762 §10.4).
//!
//! This is the only checker. The shares, the zones' clients and the operator all start their checks here, and every
//! check follows the same schedule. A service that answers none of the questions is marked Gone in the table, and its
//! records are evicted from the cache. One that answers in part loses only the records that did not come.
//!
//! The first question asks for unicast, which spares the link the answers. The next ones do not, since some devices
//! ignore that wish, and another program on this machine may get the replies.

use std::time::Duration;

use super::Link;
use super::cache::{Cached, RecordStatus};
use super::query::Replies;
use super::services::{Service, ServiceEvent, ServiceEventKind};
use crate::base::{Map, Recent, Set, Time, Timers};
use crate::wire::{Name, Record, Shape, Type};

/// Each try of a check, and the wait after it. Neighbours drop a record after four unanswered questions whose answers
/// they could have heard, so only three tries are of that kind, unless unicast is paused.
const TRIES: [(Replies, Duration); 5] = [
    (Replies::Unicast, Duration::from_millis(750)),
    (Replies::Multicast, Duration::from_secs(2)),
    (Replies::Multicast, Duration::from_secs(4)),
    (Replies::Multicast, Duration::from_secs(5)),
    (Replies::Unicast, Duration::from_secs(3)),
];
/// After this many unanswered tries, the rest of the device is checked too.
const TRIES_BEFORE_DEPENDENTS: usize = 2;
/// How long a browse has to bring a device's records before they are asked for by name.
const BROWSE_WAIT: Duration = Duration::from_millis(250);
/// Checks of many instances share one browse for their type within this time.
const BROWSE_GAP: Duration = Duration::from_millis(750);
/// How long all questions ask for multicast, once a device has answered only those.
const UNICAST_PAUSE: Duration = Duration::from_secs(600);
/// The longest gap that [`Link::ask`] can keep between two equal questions.
const LONGEST_GAP: Duration = Duration::from_secs(30);
/// The life that RFC 6762 §10 gives an SRV or address. Some hosts give theirs 75 minutes.
const HOST_RECORD_LIFE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
struct Check {
    began: Time,
    tries: usize,
    /// A check starts again at most once, when another part of its device turns up.
    was_restarted: bool,
}

/// The checks that are running. Each is about a name in the table or in the cache, and those are bounded.
#[derive(Debug)]
pub(super) struct Checks {
    running: Map<Name, Check>,
    next_tries: Timers<Name>,
    /// The questions that [`Link::ask`] has lately sent.
    asked: Recent,
    last_unicast_reply: Option<Time>,
    unicast_paused_until: Option<Time>,
}

impl Default for Checks {
    fn default() -> Self {
        Self {
            running: Map::default(),
            next_tries: Timers::default(),
            asked: Recent::new(4096, LONGEST_GAP),
            last_unicast_reply: None,
            unicast_paused_until: None,
        }
    }
}

impl Checks {
    pub fn note_unicast_reply(&mut self, now: Time) {
        self.last_unicast_reply = Some(now);
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.next_tries.next()
    }
}

/// Starting checks.
impl Link {
    /// Asks whether an instance, host or alias of the table is there, unless that is already being asked.
    pub fn reconfirm(&mut self, name: &Name, now: Time) {
        let first_try = now;
        self.start_check(name, first_try, now);
    }

    /// The same, but first waits a moment for the answers to a question that has just been sent.
    pub fn reconfirm_after_browse(&mut self, name: &Name, now: Time) {
        self.start_check(name, now + BROWSE_WAIT, now);
    }

    /// Asks for one cached record, which is evicted unless it comes.
    pub fn reconfirm_record(&mut self, record: &Record, now: Time) {
        let name = record.subject();
        // A check that is nearly over would evict the record without having asked for it.
        if self.checks.running.get(&name).is_some_and(|check| check.tries > TRIES_BEFORE_DEPENDENTS) {
            return;
        }
        self.cache.lower_status(record, RecordStatus::InDoubt, now);
        self.reconfirm(&name, now);
    }

    pub fn is_reconfirming(&self, name: &Name) -> bool {
        self.checks.running.contains_key(name)
    }

    fn start_check(&mut self, name: &Name, first_try: Time, now: Time) {
        let check = Check { began: now, tries: 0, was_restarted: false };
        if self.is_reconfirming(name) || self.open_questions(name, check.began, now).is_empty() {
            return;
        }
        self.checks.running.insert(name.clone(), check);
        self.checks.next_tries.set(name, first_try);
        self.services.set_reconfirming(name, true);
    }

    /// Checks the SRV and address records that a client is about to rely on, if they are old.
    pub(super) fn reconfirm_old_answers(&mut self, name: &Name, rtype: Type, now: Time) {
        if Shape::of(name).is_browsed() {
            return;
        }
        let old = self.cache.answers(name, rtype).filter(|cached| is_old(cached, now));
        let old: Vec<Record> = old.map(|cached| cached.record.clone()).collect();
        for record in &old {
            self.reconfirm_record(record, now);
        }
    }

    /// A name has left a client's question unanswered.
    pub(super) fn reconfirm_unanswered(&mut self, name: &Name, now: Time) {
        let Some(service) = self.services.get(name) else { return };
        if service.is_gone() {
            return;
        }
        if !service.is_instance() {
            // A host that lacks one address family is not thereby gone. One that nothing relies on may simply expire.
            let has_recent_records = self.cache.at(name).iter().any(|cached| !is_old(cached, now));
            let is_relied_on = service.is_shared || self.services.leading_to(name).any(|member| !member.is_gone());
            if has_recent_records || !is_relied_on {
                return;
            }
        }
        self.reconfirm(name, now);
    }

    /// Looks at a record that has left the cache, and concludes that its instance is gone if it was asked for in vain.
    pub(super) fn handle_expired(&mut self, cached: &Cached, now: Time) {
        let record = &cached.record;
        let life = Duration::from_secs(record.ttl.into());
        let has_expired_early = cached.expires < cached.received + life;
        if has_expired_early {
            self.services.expire_early(record, now);
        }
        let is_listing = record.rtype == Type::PTR && Shape::of(&record.name) == Shape::Type;
        if cached.status == RecordStatus::Withdrawn || !(is_listing || record.rtype == Type::SRV) {
            return;
        }
        // A record that was not withdrawn expires early only if neighbours have asked for it in vain. No query lists a
        // record as a known answer in the second half of its life, so any such query of ours should have drawn it too.
        let second_half = cached.received + life / 2;
        if !has_expired_early && !self.querier.has_asked(&record.name, record.rtype, second_half, now) {
            return;
        }

        let name = record.subject();
        let Some(service) = self.services.get(&name).filter(|service| !service.is_gone()) else { return };
        let has_other_sign_of_life = service.has_unexpired_sign_of_life(now);
        if has_other_sign_of_life && !is_listing {
            // Some devices answer nothing but a browse.
            return;
        }
        // Two lost packets are not reason enough to say goodbye on another link, or to drop an SRV that still holds.
        if service.is_shared || has_other_sign_of_life || self.is_reconfirming(&name) {
            self.reconfirm(&name, now);
        } else {
            self.conclude_silent(&name, now);
        }
    }

    /// Sends one question without known answers, unless the same was sent within `gap`. Returns whether it was sent.
    pub fn ask(&mut self, name: &Name, rtype: Type, replies: Replies, gap: Duration, now: Time) -> bool {
        debug_assert!(gap <= LONGEST_GAP);
        if self.checks.asked.age_of(&(name, rtype), now).is_some_and(|age| age < gap) {
            return false;
        }
        self.checks.asked.insert(&(name, rtype), now);
        let is_unicast_paused = self.checks.unicast_paused_until.is_some_and(|until| now < until);
        self.querier.ask_once(name, rtype, if is_unicast_paused { Replies::Multicast } else { replies });
        true
    }
}

/// Running checks.
impl Link {
    pub(super) fn run_due_checks(&mut self, now: Time) {
        while let Some(name) = self.checks.next_tries.pop_due(now) {
            self.try_again(&name, now);
        }
    }

    fn try_again(&mut self, name: &Name, now: Time) {
        let Some(&check) = self.checks.running.get(name) else { return };
        let questions = self.open_questions(name, check.began, now);
        if questions.is_empty() {
            return self.end_check(name);
        }
        if questions.iter().any(|(asked, rtype)| self.querier.is_backed_up(asked, *rtype)) {
            // The rate limit has held the last question back, so the device has had no chance to answer.
            self.checks.next_tries.set(name, now + BROWSE_WAIT);
            return;
        }
        let Some(&(replies, wait)) = TRIES.get(check.tries) else {
            self.end_check(name);
            return self.conclude(name, check.began, now);
        };

        for (asked, rtype) in &questions {
            self.ask(asked, *rtype, replies, Duration::ZERO, now);
        }
        // Some devices answer nothing but a browse, and send all their records along with that answer.
        if check.tries > 0
            && let Some(pointer) = self.listing_that_draws(name)
        {
            self.cache.lower_status(&pointer, RecordStatus::Requested, now);
            self.ask(&pointer.name, Type::PTR, replies, BROWSE_GAP, now);
        }
        if check.tries == TRIES_BEFORE_DEPENDENTS {
            self.reconfirm_dependents(name, check.began, now);
        }
        self.checks.running.insert(name.clone(), Check { tries: check.tries + 1, ..check });
        self.checks.next_tries.set(name, now + wait);
    }

    /// The questions that a check which began at `began` has yet to have answered.
    fn open_questions(&self, name: &Name, began: Time, now: Time) -> Set<(Name, Type)> {
        let mut questions = Set::default();
        if let Some(service) = self.services.get(name) {
            let mut types: Vec<Type> = service.expired_types(now).collect();
            if !service.was_confirmed_since(began) || !service.has_proof() {
                types.extend(main_types(service).iter().filter(|rtype| service.denied_type != Some(**rtype)));
            }
            if service.awaits_txt() {
                types.push(Type::TXT);
            }
            questions.extend(types.into_iter().map(|rtype| (name.clone(), rtype)));
        }
        let doubted = self.cache.about(name).into_iter().filter(|cached| cached.status == RecordStatus::InDoubt);
        questions.extend(doubted.map(|cached| (cached.record.name.clone(), cached.record.rtype)));
        questions
    }

    /// The PTR whose browse would bring a name's records along: the instance's own, or that of an instance on the host.
    fn listing_that_draws(&self, name: &Name) -> Option<Record> {
        let mut instance = name;
        if Shape::of(name) != Shape::Instance {
            let instances = self.services.leading_to(name).filter(|service| service.is_instance());
            instance = &instances.min_by_key(|service| service.is_gone())?.name;
            // That instance's own check browses already, and more unanswered questions would alarm the neighbours.
            if self.is_reconfirming(instance) {
                return None;
            }
        }
        Some(Record::from_target(instance.service_type()?, Type::PTR, 0, instance))
    }

    /// An instance's host, or the instances and aliases of a host.
    fn related_rows(&self, name: &Name) -> Vec<&Service> {
        let host = self.services.get(name).and_then(|service| self.services.host_of(service));
        host.into_iter().chain(self.services.leading_to(name)).collect()
    }

    /// If nothing has been heard of a name since `began`, the whole device may have been unplugged.
    fn reconfirm_dependents(&mut self, name: &Name, began: Time, now: Time) {
        if self.services.get(name).is_none_or(|service| service.was_heard_since(began)) {
            return;
        }
        let silent =
            self.related_rows(name).into_iter().filter(|other| !other.is_gone() && !other.was_heard_since(began));
        let silent: Vec<Name> = silent.map(|other| other.name.clone()).collect();
        for other in &silent {
            self.reconfirm(other, now);
        }
    }

    fn end_check(&mut self, name: &Name) {
        self.checks.running.swap_remove(name);
        self.checks.next_tries.cancel(name);
        self.services.set_reconfirming(name, false);
    }

    /// Draws the consequences of a check whose tries have run out.
    fn conclude(&mut self, name: &Name, began: Time, now: Time) {
        let service = self.services.get(name);
        if service.is_some_and(|service| !service.was_heard_since(began)) {
            return self.conclude_silent(name, now);
        }
        let doubted = self.cache.about(name).into_iter().filter(|cached| cached.status == RecordStatus::InDoubt);
        let mut unanswered: Vec<Record> = doubted.map(|cached| cached.record.clone()).collect();
        if let Some(service) = service {
            let expired_types: Vec<Type> = service.expired_types(now).collect();
            for observed in service.records() {
                let rtype = observed.record.rtype;
                let is_unconfirmed_proof = service.is_proof(rtype) && !service.was_confirmed_since(began);
                if is_unconfirmed_proof || (expired_types.contains(&rtype) && observed.expires() <= now) {
                    unanswered.push(observed.record.clone());
                }
            }
        }
        self.cache.evict(&unanswered);
        self.services.withdraw_unanswered(name, &unanswered, &self.cache, now);
    }

    fn conclude_silent(&mut self, name: &Name, now: Time) {
        self.cache.evict(&self.cached_records_about(name));
        self.services.mark_silent(name, now);
    }

    pub(super) fn cached_records_about(&self, name: &Name) -> Vec<Record> {
        self.cache.about(name).into_iter().map(|cached| cached.record.clone()).collect()
    }
}

/// Following what the link says.
impl Link {
    /// Brings the checks and the cache in line with an event that a response has caused.
    pub(super) fn follow_response_event(&mut self, event: &ServiceEvent, now: Time) {
        let name = &event.service.name;
        if event.kind == ServiceEventKind::Gone {
            self.end_check(name);
            // A goodbye for the PTR alone ends the service, so the zones must not go on resolving it.
            for record in self.cached_records_about(name) {
                self.cache.lower_status(&record, RecordStatus::Withdrawn, now);
            }
            return;
        }
        if self.checks.running.is_empty() {
            return;
        }
        self.end_check_if_answered(name, now);
        let was_in_this_packet = event.service.was_heard_since(now);
        if was_in_this_packet {
            self.restart_checks_of_dependents(event, now);
        }
    }

    fn end_check_if_answered(&mut self, name: &Name, now: Time) {
        let Some(&check) = self.checks.running.get(name) else { return };
        if !self.open_questions(name, check.began, now).is_empty() {
            return;
        }
        // If it took a multicast question, and no unicast came at all, another program here may be getting those.
        let has_heard_unicast = self.checks.last_unicast_reply.is_some_and(|heard| heard >= check.began);
        if check.tries > 1 && !has_heard_unicast {
            self.checks.unicast_paused_until = Some(now + UNICAST_PAUSE);
        }
        self.end_check(name);
    }

    /// A device that comes back in the middle of a check has missed the questions so far, and gets them again.
    fn restart_checks_of_dependents(&mut self, event: &ServiceEvent, now: Time) {
        let dependents: Vec<Name> =
            self.related_rows(&event.service.name).iter().map(|other| other.name.clone()).collect();
        for name in &dependents {
            let Some(check) = self.checks.running.get_mut(name) else { continue };
            let was_silent = event.before.as_ref().is_none_or(|before| !before.was_heard_since(check.began));
            if was_silent && check.tries > TRIES_BEFORE_DEPENDENTS && !check.was_restarted {
                check.tries = 0;
                check.was_restarted = true;
                self.checks.next_tries.set(name, now + BROWSE_WAIT);
            }
        }
    }
}

/// The types that a client needs of a service, and by which it is asked for.
fn main_types(service: &Service) -> &'static [Type] {
    if service.is_instance() {
        &[Type::SRV, Type::TXT]
    } else if service.is_alias() {
        // Some responders give an alias only to a question for the CNAME, and others only to one for an address.
        &[Type::CNAME, Type::A]
    } else {
        &[Type::A, Type::AAAA]
    }
}

fn is_old(cached: &Cached, now: Time) -> bool {
    let is_host_record = cached.record.rtype == Type::SRV || cached.record.rtype.is_address();
    is_host_record && cached.received + HOST_RECORD_LIFE < now
}
