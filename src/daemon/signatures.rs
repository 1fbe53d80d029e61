//! Checking signatures on a thread of their own, so that no flood of updates delays a query.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;

use parking_lot::{Condvar, Mutex};

use crate::base::{Map, Usage};
use crate::hub::{Client, update_units};
use crate::srp::Checked;
use crate::wire::Header;
use crate::zones::Requester;

/// About a millisecond of work.
const BATCH: usize = 12;
const NICENESS: i32 = 5;

#[derive(Debug)]
pub struct Unchecked {
    pub header: Header,
    pub message: Box<[u8]>,
    pub requester: Requester,
    pub client: Client,
}

#[derive(Debug, Default)]
struct State {
    by_source: Map<IpAddr, VecDeque<Unchecked>>,
    /// Sources take turns, so one with a long queue delays the others by one check each.
    turns: VecDeque<IpAddr>,
    load: Usage,
    is_closed: bool,
}

#[derive(Debug, Default)]
pub struct SignatureQueue {
    state: Mutex<State>,
    filled: Condvar,
}

impl SignatureQueue {
    /// False if the queue, or the source's share of it, is full.
    pub fn push(&self, update: Unchecked, limit: usize) -> bool {
        let (source, mut state) = (update.requester.source, self.state.lock());
        if !state.load.has_room(source, limit, limit - limit / 4) {
            return false;
        }
        if state.load.of(source) == 0 {
            state.turns.push_back(source);
        }
        state.load.add(source, update_units(&update.message));
        state.by_source.entry(source).or_default().push_back(update);
        self.filled.notify_one();
        true
    }

    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.filled.notify_all();
    }

    fn take(&self) -> Option<Vec<Unchecked>> {
        let mut state = self.state.lock();
        self.filled.wait_while(&mut state, |state| state.turns.is_empty() && !state.is_closed);
        let mut batch = Vec::new();
        while batch.len() < BATCH
            && let Some(source) = state.turns.pop_front()
            && let Some(update) = state.by_source.get_mut(&source).and_then(VecDeque::pop_front)
        {
            state.load.remove(source, update_units(&update.message));
            if state.load.of(source) == 0 {
                state.by_source.swap_remove(&source);
            } else {
                state.turns.push_back(source);
            }
            batch.push(update);
        }
        (!state.is_closed).then_some(batch)
    }

    /// Checks updates until the queue is closed, or `report` fails. It never takes the hub's lock: at a low priority
    /// it could be kept waiting with the lock in hand.
    pub fn work(&self, report: impl Fn(Vec<(Checked, Requester, Client)>) -> bool) -> io::Result<()> {
        // On Linux each thread has a priority of its own. Without this it works all the same.
        let _ = rustix::process::nice(NICENESS);
        while let Some(batch) = self.take() {
            let check =
                |update: Unchecked| (Checked::new(update.header, update.message), update.requester, update.client);
            if !report(batch.into_iter().map(check).collect()) {
                break;
            }
        }
        Ok(())
    }
}
