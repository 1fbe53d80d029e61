//! What is subscribed to, and what its subscribers have been told (RFC 8765 §6.3).

use std::sync::Arc;

use super::ConnectionId;
use crate::base::{Map, Set};
use crate::visibility::View;
use crate::wire::dso::{self, PushWriter};
use crate::wire::{Name, Placement, Question, Record, Shape, Type};
use crate::zones::LinkQuestion;

/// Subscribers with the same question and view share all the work.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Topic {
    pub view: View,
    pub question: Question,
}

#[derive(Debug, Default)]
struct State {
    subscribers: Set<ConnectionId>,
    told: Set<Record>,
    /// While it is stale: the instances whose pointers may have changed, unless anything may have.
    doubts: Option<Set<Name>>,
    /// The question's name as the registry and the links know it.
    local_name: Option<Name>,
    /// What is being asked on links for its sake.
    pins: Vec<LinkQuestion>,
}

impl State {
    fn doubt(&mut self, topic: &Topic, only: Option<&[Name]>, stale: &mut Set<Topic>) {
        let is_list = topic.question.rtype == Type::PTR
            && self.local_name.as_ref().is_some_and(|name| matches!(Shape::of(name), Shape::Type | Shape::Subtype));
        let earlier = if stale.insert(topic.clone()) { Some(Set::default()) } else { self.doubts.take() };
        // With as many doubts as answers, the whole is no more work.
        let few = earlier.zip(only).filter(|(earlier, only)| is_list && earlier.len() + only.len() <= self.told.len());
        self.doubts = few.map(|(mut doubts, only)| {
            doubts.extend(only.iter().cloned());
            doubts
        });
    }
}

#[derive(Debug, Default)]
pub struct Topics {
    states: Map<Topic, State>,
    by_local_name: Map<Name, Set<Topic>>,
    /// Those whose answers may have changed.
    stale: Set<Topic>,
}

impl Topics {
    pub fn contains(&self, topic: &Topic) -> bool {
        self.states.contains_key(topic)
    }

    pub fn all(&self) -> impl ExactSizeIterator<Item = &Topic> {
        self.states.keys()
    }

    /// Adds a subscriber, and returns what the others have been told.
    pub fn join(&mut self, topic: &Topic, subscriber: ConnectionId) -> &Set<Record> {
        let state = self.states.entry(topic.clone()).or_default();
        state.subscribers.insert(subscriber);
        &state.told
    }

    /// Removes a subscriber. After the last, returns the questions that need no longer be asked.
    pub fn leave(&mut self, topic: &Topic, subscriber: ConnectionId) -> Vec<LinkQuestion> {
        let Some(state) = self.states.get_mut(topic) else { return Vec::new() };
        state.subscribers.swap_remove(&subscriber);
        if !state.subscribers.is_empty() {
            return Vec::new();
        }
        let pins = self.set_sources(topic, None, Vec::new());
        self.states.swap_remove(topic);
        self.stale.swap_remove(topic);
        pins
    }

    /// Says where a topic's answers come from. Returns the questions that it had before.
    pub fn set_sources(
        &mut self,
        topic: &Topic,
        local_name: Option<Name>,
        pins: Vec<LinkQuestion>,
    ) -> Vec<LinkQuestion> {
        let Some(state) = self.states.get_mut(topic) else { return Vec::new() };
        if let Some(former) = std::mem::replace(&mut state.local_name, local_name.clone())
            && let Some(topics) = self.by_local_name.get_mut(&former)
        {
            topics.swap_remove(topic);
            if topics.is_empty() {
                self.by_local_name.swap_remove(&former);
            }
        }
        if let Some(name) = local_name {
            self.by_local_name.entry(name).or_default().insert(topic.clone());
        }
        state.doubts = None;
        self.stale.insert(topic.clone());
        std::mem::replace(&mut state.pins, pins)
    }

    /// Notes that the data at a name has changed. `only` are the instances whose pointers have, if nothing else has.
    pub fn touch(&mut self, local_name: &Name, only: Option<&[Name]>) {
        for topic in self.by_local_name.get(local_name).into_iter().flatten() {
            self.states[topic].doubt(topic, only, &mut self.stale);
        }
    }

    /// Notes changes on a link that may show at names other than their own. In a list of instances, they show only in
    /// the pointers to those that have `moved`.
    pub fn touch_linked(&mut self, moved: &[Name], is_affected: impl Fn(&Topic) -> bool) {
        for (topic, state) in
            self.states.iter_mut().filter(|(topic, state)| !state.pins.is_empty() && is_affected(topic))
        {
            state.doubt(topic, Some(moved), &mut self.stale);
        }
    }

    /// The instances to look at again, if that is enough to bring a topic up to date.
    pub fn take_doubts(&mut self, topic: &Topic) -> Option<Set<Name>> {
        self.states.get_mut(topic)?.doubts.take()
    }

    pub fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Takes up to `count` of the stale topics, those that have waited longest.
    pub fn take_stale(&mut self, count: usize) -> Vec<Topic> {
        self.stale.drain(..count.min(self.stale.len())).collect()
    }

    /// Takes a topic's current answers, or those among some `candidates`. Returns the changes, with the TTLs that PUSH
    /// gives to removals, and who is to hear of them.
    pub fn update(
        &mut self,
        topic: &Topic,
        current: Set<Record>,
        candidates: Option<Vec<Record>>,
    ) -> (Vec<Record>, Vec<ConnectionId>) {
        let Some(state) = self.states.get_mut(topic) else { return Default::default() };
        let is_news = |record: &&Record| state.told.get(*record).is_none_or(|told| told.ttl != record.ttl);
        let news: Vec<Record> = current.iter().filter(is_news).cloned().collect();
        let lost: Vec<Record> = match candidates {
            Some(candidates) => {
                let absent = candidates.iter().filter(|record| !current.contains(*record));
                let lost = absent.filter_map(|record| state.told.swap_take(record)).collect();
                news.iter().for_each(|record| _ = state.told.replace(record.clone()));
                lost
            }
            None => {
                std::mem::replace(&mut state.told, current).into_iter().filter(|it| !state.told.contains(it)).collect()
            }
        };
        let mut gone: Map<Type, Vec<Record>> = Map::default();
        lost.into_iter().for_each(|record| gone.entry(record.rtype).or_default().push(record));
        let mut changes = Vec::new();
        for (rtype, records) in gone {
            if records.len() > 1 && state.told.iter().all(|record| record.rtype != rtype) {
                changes.push(Record { ttl: dso::REMOVE_SET, data: [].into(), ..records[0].clone() });
            } else {
                changes.extend(records.into_iter().map(|record| record.with_ttl(dso::REMOVE_RECORD)));
            }
        }
        changes.extend(news);
        let subscribers = if changes.is_empty() { Vec::new() } else { state.subscribers.iter().copied().collect() };
        (changes, subscribers)
    }
}

/// The news of some topics, which shares each topic's part with all others that have it. As bytes it
/// could differ for every subscriber, so whoever sends it encodes it, one at a time.
#[derive(Debug)]
pub struct Changes(pub Vec<Arc<[Record]>>);

impl Changes {
    /// PUSH messages that carry each change once.
    pub fn encode(&self) -> Vec<Vec<u8>> {
        let mut writer = PushWriter::default();
        let mut seen = Set::default();
        for change in self.0.iter().flat_map(|part| part.iter()).filter(|change| seen.insert((*change, change.ttl))) {
            writer.add(change, Placement::unchanged(change));
        }
        writer.finish()
    }
}
