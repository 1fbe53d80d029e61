//! A link whose services are shared: which rows of its table are admitted, and how fast their news is passed on.
//!
//! A row is admitted when a policy covers it, enough is known of it for `only` and `except` to judge it, and the
//! limits have room for it. The table's `is_shared` records that. The filters themselves differ from link to
//! link, so `choice` applies them, and an admitted row may be offered nowhere.

use std::net::IpAddr;
use std::time::Duration;

use super::claims::Crossing;
use super::demand::{Demand, Guesses, REPEAT_GAP};
use super::device_names::{Device, MAX_PARTS};
use super::pace::{News, Pace};
use super::policy::Policy;
use super::quota::Quota;
use super::survey::{Survey, listed_types};
use crate::base::{Limit, LinkId, Map, Set, Time, Timers};
use crate::mdns::{self, Departure, Replies, Service, ServiceEvent, ServiceEventKind, Services, is_libp2p_peer};
use crate::wire::{ENUMERATION, Name, Record, Type};
use crate::zones::Site;

/// With `except`, a new service waits this long for the device's other services, one of which may have its name.
const NAMING_TIME: Duration = Duration::from_secs(2);
/// How soon a service whose device is still being asked about is looked at again.
const NAMING_RETRY: Duration = Duration::from_millis(500);

/// The shared link, and what its source consults.
pub struct Context<'a> {
    pub site: &'a Site,
    pub id: LinkId,
    pub link: &'a mut mdns::Link,
    pub now: Time,
}

#[derive(Debug)]
pub struct Source {
    /// One for each link that it is shared to.
    pub policies: Vec<Policy>,
    /// When the link was last surveyed for something new.
    pub surveyed: Time,
    survey: Survey,
    guesses: Guesses,
    quota: Quota,
    pace: Pace,
    /// Services that wait until their device's names are known.
    unnamed: Timers<Name>,
    news: Map<Name, News>,
    limits_reached: Map<Limit, IpAddr>,
}

impl Source {
    pub fn new(now: Time) -> Self {
        Self {
            policies: Vec::new(),
            surveyed: now,
            survey: Survey::default(),
            guesses: Guesses::default(),
            quota: Quota::default(),
            pace: Pace::new(now),
            unnamed: Timers::default(),
            news: Map::default(),
            limits_reached: Map::default(),
        }
    }

    pub fn policy_for(&self, destination: LinkId) -> Option<&Policy> {
        self.policies.iter().find(|policy| policy.to.id == destination)
    }

    fn covers(&self, name: &Name) -> bool {
        self.policies.iter().any(|policy| policy.covers(name))
    }

    fn has_filter(&self) -> bool {
        self.policies.iter().any(Policy::has_filter)
    }

    fn naming_time(&self) -> Duration {
        if self.policies.iter().any(Policy::has_exceptions) { NAMING_TIME } else { Duration::ZERO }
    }

    /// Whether a change to a name has yet to be passed on, because its sender is changing too much.
    pub fn is_paced(&self, name: &Name) -> bool {
        self.pace.is_waiting(name)
    }

    /// The names for which the limits have had no room.
    pub fn refused(&self) -> &Set<Name> {
        &self.quota.refused
    }

    pub fn take_news(&mut self) -> Map<Name, News> {
        std::mem::take(&mut self.news)
    }

    pub fn take_limits_reached(&mut self) -> Map<Limit, IpAddr> {
        std::mem::take(&mut self.limits_reached)
    }

    /// Takes new settings or routes into account, and asks for what they have added.
    pub fn set_policies(&mut self, policies: Vec<Policy>, context: &mut Context) {
        self.policies = policies;
        context.link.services.set_address_index(self.has_filter());
        let mut wanted: Set<Name> = self.policies.iter().flat_map(Policy::named).cloned().collect();
        if self.has_filter() || self.policies.iter().any(Policy::has_all_types) {
            wanted.insert(ENUMERATION.clone());
        }
        for name in &wanted {
            if self.survey.ask_for(name, context.link, context.now) {
                self.surveyed = context.now;
                self.pace.give_head_start(context.now + self.naming_time());
            }
        }
        self.survey_listed_types(context);

        // Hosts come last, since they are admitted for the sake of their instances.
        let mut names: Vec<(bool, Name)> =
            context.link.services.rows().map(|row| (!row.is_instance(), row.name.clone())).collect();
        names.sort_by_key(|(is_host, _)| *is_host);
        for (_, name) in &names {
            self.consider(name, News::Refreshed, context);
        }
    }

    /// Browses the types that `*` shares. With a filter it browses all, since any service may have a device's name.
    pub fn survey_listed_types(&mut self, context: &mut Context) {
        let (policies, has_filter) = (&self.policies, self.has_filter());
        let is_starred = |service_type: &Name| policies.iter().any(|it| it.has_all_types() && it.covers(service_type));
        self.survey.ask_for_listed_types(|listed| has_filter || is_starred(listed), context.link, context.now);
        // A device that lists a type of which no instance is known may have slept through the survey.
        for service_type in listed_types(context.link) {
            if is_starred(&service_type) && context.link.services.listed_under(&service_type).next().is_none() {
                self.guesses.ask_for(&service_type, context.link, context.now);
            }
        }
    }

    /// A client on the link `destination` has asked a question. Has this link asked whatever the answer needs.
    pub fn handle_question(&mut self, destination: LinkId, name: &Name, rtype: Type, context: &mut Context) {
        let Some(policy) = self.policies.iter().find(|policy| policy.to.id == destination) else { return };
        let Context { site, link, now, .. } = context;
        Demand { site, policy, guesses: &mut self.guesses, link, now: *now }.handle_question(name, rtype);
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.survey.handle_timeout(context.link, context.now);
        while let Some(name) = self.unnamed.pop_due(context.now) {
            self.consider(&name, News::Arrived, context);
        }
        while let Some((name, news)) = self.pace.pop_ready(&context.site.config.limits, context.now) {
            self.consider(&name, news, context);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if !self.news.is_empty() {
            return Some(Time::LONG_AGO);
        }
        [self.survey.next_deadline(), self.unnamed.next(), self.pace.next_deadline()].into_iter().flatten().min()
    }
}

/// Following the table.
impl Source {
    pub fn handle_events(&mut self, events: &[ServiceEvent], context: &mut Context) {
        // A name may have several events, and is charged once for all of them.
        let mut all_news: Map<&Name, News> = Map::default();
        for event in events {
            let news = news_in(event);
            let merged = all_news.entry(&event.service.name).or_insert(news);
            *merged = news.max(*merged);
        }
        for (name, news) in all_news {
            self.consider(name, news, context);
        }
        for event in events.iter().filter(|event| event.kind != ServiceEventKind::Refreshed) {
            self.follow_change(event, context);
        }
    }

    /// Looks at the rows and questions that a change to one row has a bearing on.
    fn follow_change(&mut self, event: &ServiceEvent, context: &mut Context) {
        let service = &event.service;
        let former_host = event.before.as_ref().and_then(|before| before.local_host());
        for host in former_host.into_iter().chain(service.local_host()) {
            self.consider(host, News::Refreshed, context);
        }
        if matches!(event.kind, ServiceEventKind::Added | ServiceEventKind::Gone) {
            // Its instances may have been waiting for this host's address.
            for member in context.link.services.leading_to(&service.name).filter(|member| member.is_shared) {
                self.tell(&member.name, News::Refreshed);
            }
        }
        if self.has_filter() {
            self.follow_change_of_names(service, context);
        }
        if event.kind == ServiceEventKind::Added {
            self.look_for_rest_of_device(service, context);
        }
        let has_first_proof =
            service.confirmed.is_some() && event.before.as_ref().is_none_or(|it| it.confirmed.is_none());
        if has_first_proof && self.is_wanted(service, &context.link.services) {
            ask_for_missing_records(&service.name, context);
        }
        if event.before.as_ref().is_some_and(|before| gains_pointer(before, service)) && service.is_shared {
            // A new pointer is news, but goes out only with all that follows from it.
            reconfirm_stale_parts(&service.name, context);
        }
    }

    /// A device's name may have come or changed, which counts for all of its services.
    fn follow_change_of_names(&mut self, service: &Service, context: &mut Context) {
        let device = Device::of(&context.link.services, service);
        // A host that has gone shares its last address with whoever has that now.
        let successors = service.remembered_records().filter_map(Record::address);
        let successors = successors.flat_map(|address| context.link.services.hosts_at(address).take(MAX_PARTS));
        let their_instances = successors.flat_map(|host| context.link.services.leading_to(&host.name).take(MAX_PARTS));
        let parts = device.instances.iter().chain(&device.hosts).copied().chain(their_instances);
        for part in parts.filter(|part| part.is_shared) {
            self.tell(&part.name, News::Refreshed);
        }
        if service.is_instance() || service.is_gone() {
            return;
        }
        // An earlier holder of this host's address must not lend it its names.
        let others = device.hosts.iter().filter(|other| !other.is_gone());
        let stale = others.filter(|other| !other.was_heard_since(context.now - NAMING_TIME));
        for host in stale.map(|other| other.name.clone()).collect::<Vec<Name>>() {
            context.link.reconfirm_after_browse(&host, context.now);
        }
    }

    /// A part of a device that was unknown or Gone has been heard, so the parts that were silent may be back too.
    fn look_for_rest_of_device(&mut self, service: &Service, context: &mut Context) {
        let services = &context.link.services;
        let is_silent = |part: &&Service| matches!(part.departure(), Some((Departure::Silence, _)));
        let silent_members = services.leading_to(&service.name).filter(is_silent).filter(|it| self.covers(&it.name));
        let silent_members: Vec<Name> = silent_members.map(|member| member.name.clone()).collect();
        let gone_host = services.host_of(service).filter(|host| host.is_gone() && self.covers(&service.name));
        let gone_host = gone_host.map(|host| host.name.clone());
        for member in &silent_members {
            self.guesses.ask_for(member, context.link, context.now);
        }
        if let Some(host) = &gone_host {
            context.link.reconfirm_after_browse(host, context.now);
        }
    }

    /// Admits a row or releases it, as the table now has it, and passes its news on if the pace allows.
    fn consider(&mut self, name: &Name, news: News, context: &mut Context) {
        let Some(service) = context.link.services.get(name).filter(|known| !known.is_gone() && !known.is_hearsay)
        else {
            return self.release(name, context);
        };
        let service = service.clone();
        let is_wanted = self.is_wanted(&service, &context.link.services);
        if is_wanted || self.has_filter() {
            reconfirm_if_incomplete(&service, context);
        }
        if !is_wanted {
            return self.release(name, context);
        }
        if self.pace.is_waiting(name) {
            return self.pace.defer(name, service.sender, news);
        }
        if service.is_shared {
            self.pass_on_news(&service, news, context);
        } else {
            self.admit_if_ready(&service, news, context);
        }
    }

    fn pass_on_news(&mut self, service: &Service, news: News, context: &mut Context) {
        // A host of `hosts` whose last instance has gone has to take a place of its own.
        let needs_place =
            !self.quota.has_place(&service.name) && !has_admitted_instance(&service.name, &context.link.services);
        if news != News::Refreshed || needs_place {
            let has_room = self.charge(service, news, context);
            if !has_room {
                return;
            }
        }
        self.tell(&service.name, news);
    }

    fn admit_if_ready(&mut self, service: &Service, news: News, context: &mut Context) {
        if let Some(retry) = self.time_to_wait_for_names(service, context) {
            return self.unnamed.set(&service.name, retry);
        }
        if !self.charge(service, news, context) {
            return;
        }
        self.unnamed.cancel(&service.name);
        context.link.services.set_shared(&service.name, true);
        self.tell(&service.name, news.max(News::Arrived));
        if service.is_instance()
            && let Some(host) = service.local_host()
        {
            self.consider(host, News::Refreshed, context);
        }
    }

    /// Whether a policy covers a row, or it is the host of an admitted instance.
    fn is_wanted(&self, service: &Service, services: &Services) -> bool {
        self.covers(&service.name) || has_admitted_instance(&service.name, services)
    }

    /// When to look at a new service again, unless enough is known of it for it to be offered.
    fn time_to_wait_for_names(&self, service: &Service, context: &Context) -> Option<Time> {
        let (services, now) = (&context.link.services, context.now);
        if has_admitted_instance(&service.name, services) {
            return None;
        }
        if service.awaits_txt() && is_libp2p_peer(&service.name) {
            return Some(now + NAMING_RETRY);
        }
        if !self.has_filter() {
            return None;
        }
        let named_from = service.first_heard.max(self.surveyed) + self.naming_time();
        if now < named_from {
            return Some(named_from);
        }
        // Each of these waits ends with a check, and so within a quarter of a minute.
        let device = Device::of(services, service);
        let mut instances = device.instances.iter().copied().chain([service]);
        let awaits_txt = instances.any(|it| it.awaits_txt() && context.link.is_reconfirming(&it.name));
        let awaits_host = device.hosts.iter().any(|host| context.link.is_reconfirming(&host.name));
        if awaits_txt || awaits_host { Some(now + NAMING_RETRY) } else { None }
    }

    /// Charges a service's place to the quota, and its news to the pace. Returns false if either has no room.
    fn charge(&mut self, service: &Service, news: News, context: &mut Context) -> bool {
        let (limits, now) = (&context.site.config.limits, context.now);
        // A host was paid for with its instance.
        let is_paid_for = has_admitted_instance(&service.name, &context.link.services);
        let units = if is_paid_for { 0 } else { service.units() };
        while let Some(limit) = self.quota.limit_against(service, units, limits) {
            let Some(spare) = self.quota.spare_name(service, limit, &context.link.services, now) else {
                self.release(&service.name, context);
                self.quota.refused.insert(service.name.clone());
                self.limits_reached.insert(limit, service.sender);
                return false;
            };
            self.release(&spare, context);
        }
        // So were its first addresses, which may come a moment after the instance.
        let are_first_addresses = is_paid_for && (!service.is_shared || news == News::Arrived);
        if !are_first_addresses && !self.pace.charge(service.sender, service.units(), limits, now) {
            self.pace.defer(&service.name, service.sender, news);
            self.limits_reached.insert(Limit::SharedChanges, service.sender);
            return false;
        }
        self.quota.charge(service, units);
        true
    }

    fn release(&mut self, name: &Name, context: &mut Context) {
        self.quota.release(name);
        self.pace.cancel(name);
        self.unnamed.cancel(name);
        let services = &mut context.link.services;
        // Of a row that the table has forgotten, it is no longer known whether it was admitted.
        let may_have_been_offered = services.get(name).is_none_or(|service| service.is_shared);
        if !may_have_been_offered {
            return;
        }
        services.set_shared(name, false);
        self.tell(name, News::Refreshed);
        if let Some(host) =
            services.get(name).filter(|it| it.is_instance()).and_then(|instance| services.host_of(instance))
            && !self.is_wanted(host, services)
        {
            self.release(&host.name.clone(), context);
        }
    }

    fn tell(&mut self, name: &Name, news: News) {
        let told = self.news.entry(name.clone()).or_insert(news);
        *told = news.max(*told);
    }
}

fn news_in(event: &ServiceEvent) -> News {
    let has_new_record = event.before.as_ref().is_none_or(|before| event.service.adds_to(before));
    match event.kind {
        ServiceEventKind::Added => News::Arrived,
        ServiceEventKind::Reannounced => News::Reannounced,
        ServiceEventKind::Changed if has_new_record => News::Changed,
        _ => News::Refreshed,
    }
}

fn has_admitted_instance(host: &Name, services: &Services) -> bool {
    services.leading_to(host).any(|member| member.is_instance() && member.is_shared)
}

fn gains_pointer(before: &Service, after: &Service) -> bool {
    let is_new = |pointer: &mdns::ObservedRecord| before.records().all(|old| old.record != pointer.record);
    after.records_of_type(Type::PTR).any(is_new)
}

/// Checks a service that has not given, or has withdrawn, a record without which it cannot be offered.
fn reconfirm_if_incomplete(service: &Service, context: &mut Context) {
    let lacks_proof = !service.has_proof() && service.may_be_checked_again(context.now);
    if lacks_proof || service.awaits_txt() {
        context.link.reconfirm_after_browse(&service.name, context.now);
    }
}

/// Asks once for what a device did not send along, and can be offered without: its PTR, or its other address family.
fn ask_for_missing_records(name: &Name, context: &mut Context) {
    let Some(service) = context.link.services.get(name) else { return };
    let mut questions = Vec::new();
    if service.is_instance() {
        if service.type_pointer().is_none() && !service.is_device_info() {
            questions.extend(name.service_type().map(|service_type| (service_type, Type::PTR)));
        }
    } else if !service.is_alias() {
        let missing = [Type::A, Type::AAAA].into_iter().filter(|rtype| !service.has_type(*rtype));
        questions
            .extend(missing.filter(|rtype| service.denied_type != Some(*rtype)).map(|rtype| (name.clone(), rtype)));
    }
    for (name, rtype) in &questions {
        context.link.ask(name, *rtype, Replies::Multicast, REPEAT_GAP, context.now);
    }
}

fn reconfirm_stale_parts(name: &Name, context: &mut Context) {
    let services = &context.link.services;
    let Some(service) = services.get(name) else { return };
    let parts = [service].into_iter().chain(services.host_of(service));
    let stale = parts.filter(|part| Crossing::new(context.site, context.id, part).needs_check(context.now));
    for name in stale.map(|part| part.name.clone()).collect::<Vec<Name>>() {
        context.link.reconfirm_after_browse(&name, context.now);
    }
}
