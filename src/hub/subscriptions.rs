//! Subscriptions: starting and ending them, keeping their questions asked, and pushing changes.

use std::sync::Arc;

use super::{Client, Hub, Notice, Output};
use crate::base::{Limit, Map, Set, Time};
use crate::push::{Changes, ConnectionId, Request, Session, Topic};
use crate::wire::{Class, Name, Question, Rcode, Record, Type};
use crate::zones::{self, Asker, Route, Search, View};

/// Topics brought up to date in one go, so that a crowd of them does not hold up queries.
const TOPICS_AT_ONCE: usize = 256;

fn topic(asker: &Asker, question: Question) -> Topic {
    Topic { view: asker.view, question }
}

impl Hub {
    /// `None` if the name is in none of our zones.
    fn search(&self, view: View, question: &Question, now: Time) -> Option<Search<'_>> {
        let sight = self.site.sight(view).filter(|_| question.class.covers_internet())?;
        match zones::route(&self.site, &sight, &question.name, question.rtype, false) {
            Route::Zone(zone) => Some(Search::new(self.data(), view, sight, zone, now)),
            Route::Partner | Route::Upstream => None,
        }
    }

    pub(super) fn subscribe(
        &mut self,
        id: ConnectionId,
        asker: Asker,
        request: Request,
        question: Question,
        now: Time,
    ) {
        let (client, topic) = (Client::Connection(id), topic(&asker, question.clone()));
        if let Err(rcode) = self.check_subscription(id, &asker, &topic, now) {
            return self.send(client, Session::reject(request, rcode));
        }
        let is_new = !self.topics.contains(&topic);
        if !is_new {
            // Those who are there first must hear of what the newcomer will be given as present.
            self.push_changes(vec![topic.clone()], now);
        }
        let present = self.topics.join(&topic, id).iter().cloned().collect();
        self.connections.subscribers.add(asker.source, 1);
        if is_new && !self.pin(&topic, now) {
            self.unsubscribe(id, &asker, question);
            self.reach_limit(Limit::QuestionsInProgress, asker.source);
            return self.send(client, Session::reject(request, Rcode::SERVFAIL));
        }
        let Some(connection) = self.connections.open.get_mut(&id) else { return };
        let response = connection.session.accept(request, question);
        self.send(client, response);
        if is_new {
            self.push_changes(vec![topic], now);
        } else {
            self.outputs.push_back(Output::Push(vec![id], Changes(vec![present])));
        }
    }

    fn check_subscription(&mut self, id: ConnectionId, asker: &Asker, topic: &Topic, now: Time) -> Result<(), Rcode> {
        let search = self.search(topic.view, &topic.question, now);
        search.filter(|search| search.has_name(&topic.question.name)).ok_or(Rcode::NOTAUTH)?;
        let limits = &self.site.config.limits;
        let held = self.connections.open.get(&id).map_or(0, |connection| connection.session.subscriptions().len());
        let is_greedy = self.connections.subscribers.of(asker.source) >= limits.questions_in_progress.div_ceil(4);
        let is_crowded = self.topics.all().len() >= limits.questions_in_progress.saturating_mul(4);
        let limit = match self.topics.contains(topic) {
            _ if held >= limits.subscriptions_per_session => Limit::SubscriptionsPerSession,
            false if is_greedy || is_crowded => Limit::QuestionsInProgress,
            _ => return Ok(()),
        };
        self.reach_limit(limit, asker.source);
        Err(Rcode::SERVFAIL)
    }

    /// Has the links ask what a topic needs, in place of what it needed before. False if one would not.
    fn pin(&mut self, topic: &Topic, now: Time) -> bool {
        let Question { name, rtype, .. } = &topic.question;
        let search = self.search(topic.view, &topic.question, now);
        let (local_name, mut pins) =
            search.map(|search| (search.local_name(name), search.standing_questions(name, *rtype))).unwrap_or_default();
        let wanted = pins.len();
        pins.retain(|pin| self.links.get_mut(&pin.link).is_some_and(|link| link.pin(&pin.name, pin.rtype, now)));
        let is_whole = pins.len() == wanted;
        let former = self.topics.set_sources(topic, local_name, pins);
        self.unpin(former);
        is_whole
    }

    fn unpin(&mut self, pins: Vec<zones::LinkQuestion>) {
        for pin in pins {
            if let Some(link) = self.links.get_mut(&pin.link) {
                link.querier.unpin(&pin.name, pin.rtype);
            }
        }
    }

    pub(super) fn unsubscribe(&mut self, id: ConnectionId, asker: &Asker, question: Question) {
        self.connections.subscribers.remove(asker.source, 1);
        let pins = self.topics.leave(&topic(asker, question), id);
        self.unpin(pins);
    }

    pub(super) fn end_subscriptions(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.open.get_mut(&id) else { return };
        let (asker, questions) = (connection.asker, connection.session.take_subscriptions());
        questions.into_iter().for_each(|question| self.unsubscribe(id, &asker, question));
    }

    /// After a change of links or policy, any topic may have other sources.
    pub(super) fn review_topics(&mut self, now: Time) {
        for topic in self.topics.all().cloned().collect::<Vec<_>>() {
            if !self.pin(&topic, now) {
                self.notify(Notice::LimitReached(Limit::QuestionsInProgress, None));
            }
        }
    }

    /// A client has found a record to be dead. A registration's lease is not for it to end.
    pub(super) fn reconfirm(&mut self, asker: &Asker, record: &Record, now: Time) {
        let question = Question { name: record.name.clone(), rtype: record.rtype, class: Class::IN };
        let originals = self.search(asker.view, &question, now).map(|mut search| search.originals_of(record));
        for (id, original) in originals.into_iter().flatten() {
            if let Some(link) = self.links.get_mut(&id) {
                link.reconfirm(&original, now);
            }
        }
    }

    /// Has every subscription that a link has a part in looked at by a time, for some instances and hosts that have moved.
    pub(super) fn plan_sweep(&mut self, by: Time, moved: impl IntoIterator<Item = Name>) {
        if self.topics.all().len() > 0 {
            self.sweep.get_or_insert((by, Set::default())).1.extend(moved);
        }
    }

    pub(super) fn drive_topics(&mut self, now: Time) {
        if let Some((_, moved)) = self.sweep.take_if(|(at, _)| *at <= now) {
            let has_policies = !self.site.config.links.is_empty();
            self.topics.touch_linked(&Vec::from_iter(moved), |topic| {
                has_policies
                    || matches!(topic.question.rtype, Type::PTR | Type::SRV | Type::TXT | Type::CNAME | Type::ANY)
            });
        }
        let stale = self.topics.take_stale(TOPICS_AT_ONCE);
        self.push_changes(stale, now);
    }

    fn push_changes(&mut self, topics: Vec<Topic>, now: Time) {
        let mut changes: Vec<Arc<[Record]>> = Vec::new();
        let mut news: Map<ConnectionId, Vec<usize>> = Map::default();
        for topic in topics {
            let Question { name, rtype, .. } = &topic.question;
            let doubts = self.topics.take_doubts(&topic);
            let (current, candidates) = match (self.search(topic.view, &topic.question, now), doubts) {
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
            if let Some(connection) = self.connections.open.get_mut(&id) {
                connection.session.note_activity(now);
            }
        }
        for (parts, subscribers) in audiences {
            let changes = Changes(parts.into_iter().map(|at| changes[at].clone()).collect());
            self.outputs.push_back(Output::Push(subscribers, changes));
        }
    }
}
