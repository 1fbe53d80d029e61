//! Subscriptions: starting and ending them, keeping their questions asked, and pushing changes.

use std::sync::Arc;
use std::time::Duration;

use super::connections::Connections;
use super::links::Links;
use super::lookup::Zones;
use super::notice::Notice;
use super::output::{Client, Output, OutputQueue};
use crate::base::{Limit, Map, Set, Time, Usage};
use crate::mdns::{self, Cache};
use crate::push::{Changes, ConnectionId, Request, Session, Topic, Topics};
use crate::visibility::View;
use crate::wire::{Class, Name, Question, Rcode, Record, Type};
use crate::zones::{self, Data, LinkQuestion, Requester, Route, Search};

/// Topics brought up to date in one go, so that a crowd of them does not hold up queries.
const TOPICS_AT_ONCE: usize = 256;
/// How long changes to SRVs and addresses gather before every subscription is checked against them.
const SWEEP_DELAY: Duration = Duration::from_millis(100);

/// Where answers come from, and where they go.
#[derive(Debug)]
pub struct Context<'a> {
    pub zones: Zones<'a>,
    pub connections: &'a mut Connections,
    pub outputs: &'a mut OutputQueue,
    pub now: Time,
}

#[derive(Debug, Default)]
pub struct Subscriptions {
    topics: Topics,
    by_source: Usage,
    /// When to look for changes that a link's SRVs and addresses have caused at other names, and whose they were.
    sweep: Option<(Time, Set<Name>)>,
}

impl Subscriptions {
    pub fn count(&self) -> usize {
        self.by_source.total()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        if self.topics.has_stale() { Some(Time::LONG_AGO) } else { self.sweep.as_ref().map(|(at, _)| *at) }
    }

    pub fn subscribe(
        &mut self,
        id: ConnectionId,
        requester: Requester,
        request: Request,
        question: Question,
        context: &mut Context,
    ) {
        let topic = Topic { view: requester.view, question: question.clone() };
        let reply = |message| Output::Send(Client::Connection(id), message);
        if let Err(rcode) = self.check(id, &requester, &topic, context) {
            return context.outputs.push(reply(Session::reject(request, rcode)));
        }
        let is_new = !self.topics.contains(&topic);
        if !is_new {
            // Those who are there first must hear of what the newcomer will be given as present.
            self.push_changes(vec![topic.clone()], context);
        }
        let present = self.topics.join(&topic, id).iter().cloned().collect();
        self.by_source.add(requester.source, 1);
        if is_new && !self.pin(&topic, context) {
            self.unsubscribe(id, &requester, question, context.zones.links);
            context.outputs.reach_limit(Limit::QuestionsInProgress, requester.source);
            return context.outputs.push(reply(Session::reject(request, Rcode::SERVFAIL)));
        }
        let Some(session) = context.connections.session(id) else { return };
        context.outputs.push(reply(session.accept(request, question)));
        context.connections.schedule(id);
        if is_new {
            self.push_changes(vec![topic], context);
        } else {
            context.outputs.push(Output::Push(vec![id], Changes(vec![present])));
        }
    }

    fn check(
        &self,
        id: ConnectionId,
        requester: &Requester,
        topic: &Topic,
        context: &mut Context,
    ) -> Result<(), Rcode> {
        let search = search(context.zones.data(), topic.view, &topic.question, context.now);
        search.filter(|search| search.has_name(&topic.question.name)).ok_or(Rcode::NOTAUTH)?;
        let limits = &context.zones.site.config.limits;
        let held = context.connections.session(id).map_or(0, |session| session.subscriptions().len());
        let is_greedy = self.by_source.of(requester.source) >= limits.questions_in_progress.div_ceil(4);
        let is_crowded = self.topics.all().len() >= limits.questions_in_progress.saturating_mul(4);
        let limit = match self.topics.contains(topic) {
            _ if held >= limits.subscriptions_per_session => Limit::SubscriptionsPerSession,
            false if is_greedy || is_crowded => Limit::QuestionsInProgress,
            _ => return Ok(()),
        };
        context.outputs.reach_limit(limit, requester.source);
        Err(Rcode::SERVFAIL)
    }

    /// Has the links ask what a topic needs, in place of what it needed before. False if one would not.
    fn pin(&mut self, topic: &Topic, Context { zones, now, .. }: &mut Context) -> bool {
        let Question { name, rtype, .. } = &topic.question;
        let search = search(zones.data(), topic.view, &topic.question, *now);
        let (local_name, mut pins) =
            search.map(|search| (search.local_name(name), search.standing_questions(name, *rtype))).unwrap_or_default();
        let wanted = pins.len();
        pins.retain(|pin| zones.links.get_mut(pin.link).is_some_and(|link| link.pin(&pin.name, pin.rtype, *now)));
        let is_whole = pins.len() == wanted;
        unpin(self.topics.set_sources(topic, local_name, pins), zones.links);
        is_whole
    }

    pub fn unsubscribe(&mut self, id: ConnectionId, requester: &Requester, question: Question, links: &mut Links) {
        self.by_source.remove(requester.source, 1);
        unpin(self.topics.leave(&Topic { view: requester.view, question }, id), links);
    }

    /// After a change of links or policy, any topic may have other sources.
    pub fn review(&mut self, context: &mut Context) {
        for topic in self.topics.all().cloned().collect::<Vec<_>>() {
            if !self.pin(&topic, context) {
                context.outputs.notify(Notice::LimitReached(Limit::QuestionsInProgress, None));
            }
        }
    }

    /// Notes that the data at a name has changed. `only` are the instances whose pointers have, if nothing else has.
    pub fn touch(&mut self, local_name: &Name, only: Option<&[Name]>) {
        self.topics.touch(local_name, only);
    }

    pub fn follow_cache(&mut self, cache: &Cache, changes: &mdns::Changes, now: Time) {
        changes.others.iter().for_each(|name| self.topics.touch(name, None));
        changes.pointers.iter().for_each(|it| self.topics.touch(&it.name, Some(it.target().as_slice())));
        if !changes.moved.is_empty() {
            // Each address of a host counts for all its instances.
            let hosts = changes.moved.iter().filter(|name| changes.others.contains(*name));
            let instances = hosts.flat_map(|host| cache.instances_on(host));
            self.plan_sweep(now + SWEEP_DELAY, instances.chain(&changes.moved).cloned());
        }
    }

    /// Has every subscription that a link has a part in looked at by a time, for some instances and hosts that have
    /// moved.
    pub fn plan_sweep(&mut self, by: Time, moved: impl IntoIterator<Item = Name>) {
        if self.topics.all().len() > 0 {
            self.sweep.get_or_insert((by, Set::default())).1.extend(moved);
        }
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        if let Some((_, moved)) = self.sweep.take_if(|(at, _)| *at <= context.now) {
            let has_policies = !context.zones.site.config.links.is_empty();
            self.topics.touch_linked(&Vec::from_iter(moved), |topic| {
                has_policies
                    || matches!(topic.question.rtype, Type::PTR | Type::SRV | Type::TXT | Type::CNAME | Type::ANY)
            });
        }
        let stale = self.topics.take_stale(TOPICS_AT_ONCE);
        self.push_changes(stale, context);
    }

    fn push_changes(&mut self, topics: Vec<Topic>, context: &mut Context) {
        let mut changes: Vec<Arc<[Record]>> = Vec::new();
        let mut news: Map<ConnectionId, Vec<usize>> = Map::default();
        for topic in topics {
            let Question { name, rtype, .. } = &topic.question;
            let doubts = self.topics.take_doubts(&topic);
            let (current, candidates) =
                match (search(context.zones.data(), topic.view, &topic.question, context.now), doubts) {
                    (Some(mut search), Some(instances)) => {
                        let (current, candidates) = search.current_pointers(name, instances);
                        (current, Some(candidates))
                    }
                    (Some(mut search), None) => (search.current_records(name, *rtype), None),
                    (None, _) => Default::default(),
                };
            let (changed, subscribers) = self.topics.update(&topic, current, candidates);
            subscribers.into_iter().for_each(|id| news.entry(id).or_default().push(changes.len()));
            changes.push(changed.into());
        }
        // Subscribers to the same topics get the same bytes.
        let mut audiences: Map<Vec<usize>, Vec<ConnectionId>> = Map::default();
        for (id, parts) in news {
            audiences.entry(parts).or_default().push(id);
            if let Some(session) = context.connections.session(id) {
                session.note_activity(context.now);
            }
        }
        for (parts, subscribers) in audiences {
            let changes = Changes(parts.into_iter().map(|at| changes[at].clone()).collect());
            context.outputs.push(Output::Push(subscribers, changes));
        }
    }
}

/// `None` if the name is in none of our zones.
fn search<'a>(data: Data<'a>, view: View, question: &Question, now: Time) -> Option<Search<'a>> {
    let access = data.site.access(view).filter(|_| question.class.covers_internet())?;
    match zones::route(data.site, &access, &question.name, question.rtype, false) {
        Route::Zone(zone) => Some(Search::new(data, access, zone, now)),
        Route::Partner | Route::Upstream => None,
    }
}

fn unpin(pins: Vec<LinkQuestion>, links: &mut Links) {
    for pin in pins {
        if let Some(link) = links.get_mut(pin.link) {
            link.querier.unpin(&pin.name, pin.rtype);
        }
    }
}

/// A client has found a record to be dead. A registration's lease is not for it to end.
pub fn reconfirm(requester: &Requester, record: &Record, zones: &mut Zones, now: Time) {
    let question = Question { name: record.name.clone(), rtype: record.rtype, class: Class::IN };
    let originals = search(zones.data(), requester.view, &question, now).map(|mut search| search.originals_of(record));
    for (id, original) in originals.into_iter().flatten() {
        if let Some(link) = zones.links.get_mut(id) {
            link.reconfirm_record(&original, now);
        }
    }
}
