//! Asking the link for as long as a client wants to know (RFC 6762 §5.2), and no faster than the
//! link's rate limit (RFC 8766 §9.3).

use std::collections::VecDeque;
use std::time::Duration;

use super::cache::{Cache, Cached};
use super::outgoing::{Format, Transmit};
use super::packet::Packet;
use super::query::{QueryBuilder, Replies};
use super::responder::Responder;
use crate::base::{Map, Time, Timers};
use crate::wire::{Name, Question, Record, Section, Type};

const SECOND: Duration = Duration::from_secs(1);
const LONGEST_GAP: Duration = Duration::from_secs(3600);
/// How long we keep asking after a plain query, and how long ago still counts as recent.
const LINGER: Duration = Duration::from_secs(20);
/// How much later responders answer a query that comes in several packets (RFC 6762 §7.2).
const CONTINUATION_WAIT: Duration = Duration::from_millis(400);
/// How long unicast replies are believed after we asked for them. Devices in power save take a while.
const UNICAST_WAIT: Duration = Duration::from_secs(3);

/// A question that somebody wants answered.
#[derive(Clone, Debug)]
pub struct Interest {
    rtype: Type,
    /// When the current series of queries began.
    first_asked: Option<Time>,
    last_asked: Time,
    gap: Duration,
    wanted_until: Time,
    subscribers: usize,
    /// Whether the last but one query drew nothing either, so that the silence is no news.
    was_unanswered: bool,
}

impl Interest {
    /// When the link was first asked, unless it has not been asked lately.
    pub fn asked_since(&self, now: Time) -> Option<Time> {
        self.first_asked.filter(|_| now < self.recent_until())
    }

    pub fn recent_until(&self) -> Time {
        self.last_asked + LINGER
    }

    /// Until when another plain query would change nothing, and need not be noted.
    pub fn covers_queries_until(&self) -> Time {
        self.wanted_until - LINGER
    }

    fn restart(&mut self) {
        self.first_asked = None;
        self.gap = Duration::ZERO;
    }

    /// Whether the last query was the first of a run to draw nothing from the name's owner.
    fn has_met_silence(&mut self, name: &Name, cache: &Cache) -> bool {
        let is_unanswered =
            self.first_asked.is_some() && cache.at(name).iter().all(|cached| cached.received < self.last_asked);
        !std::mem::replace(&mut self.was_unanswered, is_unanswered) && is_unanswered
    }

    fn note_asked(&mut self, now: Time) {
        // The gap that really passed is the one to double: the rate limit may have stretched it.
        let passed = if self.first_asked.is_some() { now.since(self.last_asked).max(self.gap) } else { Duration::ZERO };
        self.gap = (passed * 2).clamp(SECOND, LONGEST_GAP);
        self.first_asked.get_or_insert(now);
        self.last_asked = now;
    }

    fn next_query(&self, name: &Name, cache: &Cache) -> Option<Time> {
        let repeat = (!cache.is_settled(name, self.rtype)).then(|| self.last_asked + self.gap);
        let records = cache.answers(name, self.rtype).chain(cache.denial(name, self.rtype));
        let refresh = records.filter_map(|cached| refresh_after(cached, self.last_asked)).min();
        Some(repeat.into_iter().chain(refresh).min()?.max(self.last_asked + SECOND))
    }
}

/// The first of the points at 80, 85, 90 and 95% of a record's life that is later than `asked`.
fn refresh_after(cached: &Cached, asked: Time) -> Option<Time> {
    let life = Duration::from_secs(cached.record.ttl.into());
    // Up to 2% more keeps caches that heard the same answer from asking together.
    let jitter = cached.received.since(Time::LONG_AGO).subsec_millis() % 20;
    [800, 850, 900, 950]
        .into_iter()
        .map(|permille| cached.received + life / 1000 * (permille + jitter))
        .find(|point| *point > asked && *point < cached.expires)
}

#[derive(Debug)]
pub struct Querier {
    interests: Map<Name, Vec<Interest>>,
    count: usize,
    capacity: usize,
    queries: Timers<(Name, Type)>,
    lapses: Timers<(Name, Type)>,
    /// Packets a second.
    rate: usize,
    /// When each of the last `rate` packets left.
    sent: VecDeque<Time>,
    /// When the rate limit next lets a query go.
    not_before: Time,
    /// The rest of a query whose known answers take several packets.
    continuation: VecDeque<Transmit>,
    /// Questions for the next query alone, which are to draw their answers afresh.
    once: Map<(Name, Type), Replies>,
    hears_unicast: bool,
    /// Names that have just left a question unanswered.
    silent: Vec<Name>,
    crowd_paused_until: Time,
    unicast_expected_until: Time,
}

impl Querier {
    pub(super) fn new(rate: usize, capacity: usize, hears_unicast: bool) -> Self {
        Self {
            interests: Map::default(),
            count: 0,
            capacity,
            queries: Timers::default(),
            lapses: Timers::default(),
            rate,
            sent: VecDeque::new(),
            not_before: Time::LONG_AGO,
            continuation: VecDeque::new(),
            once: Map::default(),
            hears_unicast,
            silent: Vec::new(),
            crowd_paused_until: Time::LONG_AGO,
            unicast_expected_until: Time::LONG_AGO,
        }
    }

    pub(super) fn set_limits(&mut self, rate: usize, capacity: usize) {
        (self.rate, self.capacity) = (rate, capacity);
    }

    pub fn interest(&self, name: &Name, rtype: Type) -> Option<&Interest> {
        self.interests.get(name)?.iter().find(|interest| interest.rtype == rtype)
    }

    /// Whether a question has gone out since a time, and has had a second to be answered.
    pub(super) fn has_asked(&self, name: &Name, rtype: Type, since: Time, now: Time) -> bool {
        self.interest(name, rtype).is_some_and(|interest| (since..=now - SECOND).contains(&interest.last_asked))
    }

    /// Whether fewer than half of the allowed questions are in progress.
    pub fn has_room_to_spare(&self) -> bool {
        self.count < self.capacity / 2
    }

    fn interest_mut(&mut self, name: &Name, rtype: Type) -> Option<&mut Interest> {
        self.interests.get_mut(name)?.iter_mut().find(|interest| interest.rtype == rtype)
    }

    pub(super) fn wants_name(&self, name: &Name) -> bool {
        self.interests.contains_key(name)
    }

    /// Changes an interest, which is made first if there is room, and plans its next query.
    fn edit(&mut self, name: &Name, rtype: Type, cache: &Cache, now: Time, change: impl FnOnce(&mut Interest)) -> bool {
        if self.interest(name, rtype).is_none() {
            if self.count >= self.capacity {
                return false;
            }
            self.count += 1;
            self.interests.entry(name.clone()).or_default().push(Interest {
                rtype,
                first_asked: None,
                last_asked: Time::LONG_AGO,
                gap: Duration::ZERO,
                wanted_until: now,
                subscribers: 0,
                was_unanswered: false,
            });
        }
        let Some(interest) = self.interest_mut(name, rtype) else { return false };
        change(interest);
        let (next, lapse) = (interest.next_query(name, cache), interest.wanted_until);
        let key = (name.clone(), rtype);
        self.plan(&key, next, now);
        self.lapses.set(&key, lapse);
        true
    }

    /// An overdue query keeps its place in the queue, and one that has just come due goes last.
    fn plan(&mut self, key: &(Name, Type), next: Option<Time>, now: Time) {
        let waiting = self.queries.get(key).filter(|planned| *planned <= now);
        if waiting.is_none() || next.is_none_or(|next| next > now) {
            self.queries.reset(key, next.map(|next| next.max(now)));
        }
    }

    pub(super) fn want(&mut self, name: &Name, rtype: Type, cache: &Cache, now: Time) -> bool {
        self.edit(name, rtype, cache, now, |interest| {
            // The extra second lets the queries that follow be answered without coming here.
            interest.wanted_until = now + LINGER + SECOND;
            if interest.asked_since(now).is_none() {
                interest.restart();
            }
        })
    }

    pub(super) fn pin(&mut self, name: &Name, rtype: Type, cache: &Cache, now: Time) -> bool {
        self.edit(name, rtype, cache, now, |interest| {
            interest.subscribers += 1;
            if interest.asked_since(now).is_none() {
                interest.restart();
            }
        })
    }

    pub fn unpin(&mut self, name: &Name, rtype: Type) {
        if let Some(interest) = self.interest_mut(name, rtype) {
            interest.subscribers = interest.subscribers.saturating_sub(1);
            let lapse = interest.wanted_until;
            self.lapses.set(&(name.clone(), rtype), lapse);
        }
    }

    pub fn ask_once(&mut self, name: &Name, rtype: Type, replies: Replies) {
        if self.once.len() < self.capacity {
            self.once.insert((name.clone(), rtype), if self.hears_unicast { replies } else { Replies::Multicast });
        }
    }

    /// Whether a question from [`Self::ask_once`] is still waiting for the rate limit, or so many others are that
    /// it might be dropped. Silence then shows nothing.
    pub fn is_backed_up(&self, name: &Name, rtype: Type) -> bool {
        self.once.len() > self.capacity / 2 || self.once.contains_key(&(name.clone(), rtype))
    }

    pub(super) fn take_silent(&mut self) -> Vec<Name> {
        std::mem::take(&mut self.silent)
    }

    pub(super) fn expects_unicast(&self, now: Time) -> bool {
        now <= self.unicast_expected_until
    }

    /// Starts every question afresh, as when the link may have become another one.
    pub fn restart(&mut self, cache: &Cache, now: Time) {
        self.interests.values_mut().flatten().for_each(Interest::restart);
        for name in self.interests.keys().cloned().collect::<Vec<_>>() {
            self.reschedule_name(&name, cache, now);
        }
    }

    pub(super) fn reschedule_name(&mut self, name: &Name, cache: &Cache, now: Time) {
        let Some(interests) = self.interests.get(name) else { return };
        let plans: Vec<_> =
            interests.iter().map(|interest| (interest.rtype, interest.next_query(name, cache))).collect();
        for (rtype, next) in plans {
            self.plan(&(name.clone(), rtype), next, now);
        }
    }

    /// The same for one of many records at a name. The query may be left early, which is seen when it is due.
    pub(super) fn reschedule_for(&mut self, cached: &Cached, now: Time) {
        let name = &cached.record.name;
        let interests = self.interests.get(name).into_iter().flatten();
        let refreshes =
            interests.filter(|interest| interest.rtype.is_answered_by(cached.record.rtype)).filter_map(|interest| {
                Some((
                    (name.clone(), interest.rtype),
                    refresh_after(cached, interest.last_asked)?.max(interest.last_asked + SECOND),
                ))
            });
        for (key, refresh) in refreshes.collect::<Vec<_>>() {
            if self.queries.get(&key).is_none_or(|planned| refresh < planned) {
                self.plan(&key, Some(refresh), now);
            }
        }
    }

    /// Counts a neighbour's question as our next one, if it will draw all that ours would (§7.3).
    pub(super) fn observe_query(&mut self, packet: &Packet, cache: &Cache, now: Time) {
        for Question { name, rtype, .. } in packet.open_questions() {
            let Some(interest) = self.interest(name, *rtype) else { continue };
            let is_nearly_due = interest.first_asked.is_some() && interest.last_asked + interest.gap * 3 / 4 <= now;
            let is_ours = |record: &Record| {
                let answers = rtype.is_answered_by(record.rtype) && record.rtype != Type::NSEC;
                answers && cache.get(record).is_some_and(|cached| cached.is_known_answer(now))
            };
            let mut theirs = packet.section(Section::Answer).filter(|record| record.name == *name);
            if is_nearly_due && theirs.all(is_ours) {
                self.edit(name, *rtype, cache, now, |interest| interest.note_asked(now));
            }
        }
    }

    fn drop_lapsed(&mut self, now: Time) {
        while let Some(key) = self.lapses.pop_due(now) {
            let Some(interests) = self.interests.get_mut(&key.0) else { continue };
            let Some(at) = interests.iter().position(|interest| interest.rtype == key.1 && interest.subscribers == 0)
            else {
                continue;
            };
            interests.swap_remove(at);
            if interests.is_empty() {
                self.interests.swap_remove(&key.0);
            }
            self.count -= 1;
            self.queries.cancel(&key);
        }
    }

    /// The next query packet. Each costs `families` packets of the rate limit.
    pub(super) fn poll_transmit(
        &mut self,
        cache: &Cache,
        responder: &mut Responder,
        format: Format,
        families: usize,
    ) -> Option<Transmit> {
        let now = format.now;
        self.drop_lapsed(now);
        let is_due = !self.once.is_empty() || self.queries.peek_due(now).is_some();
        if self.continuation.is_empty() && self.not_before <= now && is_due {
            let families = families.max(1);
            self.sent.retain(|sent| *sent + SECOND >= now);
            // Known answers may use half of what is left, so that other questions still get through.
            let allowance = (self.rate.saturating_sub(self.sent.len()) / families / 2).max(1);
            self.continuation = self.build_query(cache, responder, format, allowance);
            self.spend(self.continuation.len() * families, families, now);
        }
        self.continuation.pop_front()
    }

    fn spend(&mut self, packets: usize, families: usize, now: Time) {
        self.sent.extend(std::iter::repeat_n(now, packets));
        let must_age = (self.sent.len() + families).checked_sub(self.rate + 1);
        let window = must_age.and_then(|at| self.sent.get(at)).map(|sent| *sent + SECOND + Duration::from_millis(1));
        // Past half of the allowance, leave gaps in which questions gather, rather than run dry.
        let spacing =
            (self.sent.len() * 2 >= self.rate).then(|| now + SECOND * families as u32 / self.rate.max(1) as u32);
        self.not_before = window.max(spacing).unwrap_or(now);
    }

    fn build_query(
        &mut self,
        cache: &Cache,
        responder: &mut Responder,
        format: Format,
        allowance: usize,
    ) -> VecDeque<Transmit> {
        let (now, mut crowd_paused_until) = (format.now, self.crowd_paused_until);
        let mut query = QueryBuilder::new(format, responder, &mut crowd_paused_until);
        let mut asked = Vec::new();
        while let Some(key) = self.queries.peek_due(now).cloned() {
            let (name, rtype) = (&key.0, key.1);
            let next =
                self.interest(name, rtype).filter(|_| cache.is_crowded(name)).map(|it| it.next_query(name, cache));
            if let Some(next) = next.filter(|next| next.is_none_or(|next| next > now)) {
                self.queries.reset(&key, next);
                continue;
            }
            if query.ask(name, rtype, Replies::Multicast, self.once.contains_key(&key)).is_err() {
                break;
            }
            self.queries.cancel(&key);
            self.once.shift_remove(&key);
            if let Some(interest) = self.interest_mut(name, rtype) {
                let has_met_silence = interest.has_met_silence(name, cache);
                interest.note_asked(now);
                let next = interest.next_query(name, cache);
                self.queries.reset(&key, next);
                self.silent.extend(has_met_silence.then(|| name.clone()));
            }
            asked.push(key);
        }
        let fitted = self
            .once
            .iter()
            .take_while(|((name, rtype), replies)| query.ask(name, *rtype, **replies, true).is_ok())
            .count();
        self.once.drain(..fitted);
        if query.asks_for_unicast {
            self.unicast_expected_until = now + UNICAST_WAIT;
        }

        let packets = query.finish(cache, allowance);
        self.crowd_paused_until = crowd_paused_until;
        for (name, rtype) in asked.iter().filter(|_| packets.len() > 1) {
            if let Some(interest) = self.interest_mut(name, *rtype).filter(|interest| interest.first_asked == Some(now))
            {
                interest.first_asked = Some(now + CONTINUATION_WAIT);
            }
        }
        packets
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        if !self.continuation.is_empty() {
            return Some(Time::LONG_AGO);
        }
        let due = if self.once.is_empty() { self.queries.next() } else { Some(Time::LONG_AGO) };
        due.map(|due| due.max(self.not_before)).into_iter().chain(self.lapses.next()).min()
    }
}
