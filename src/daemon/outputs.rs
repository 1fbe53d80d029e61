//! Carrying out what the hub asks for.

use std::net::SocketAddr;
use std::sync::Arc;

use super::backlog::{Ending, PAUSE_AT, Room};
use super::clock;
use super::shared::Shared;
use crate::hub::{Client, Hub, Output};
use crate::push::ConnectionId;
use crate::transfer::Response;

/// What the hub has asked for, on its way from under the lock to being done. Only the runtime's one
/// thread takes them, and it does not wait in between, so they keep their order.
pub struct Outputs(Vec<Output>, Room);

impl Outputs {
    pub fn take(hub: &mut Hub) -> Self {
        Self(std::iter::from_fn(|| hub.poll_output()).collect(), Room::of(&hub.site().config.limits))
    }

    pub fn carry_out(self, shared: &Arc<Shared>, dial: fn(Arc<Shared>, ConnectionId, SocketAddr)) {
        let Self(outputs, room) = self;
        let (backlogs, counters) = (&shared.backlogs, &shared.counters);
        let mut replies = Vec::new();
        for output in outputs {
            match output {
                Output::Send(Client::Datagram(route), reply) => replies.push((route, reply)),
                Output::Send(Client::Connection(id), message) => backlogs.send(&[id], &[message], room, counters),
                Output::Push(subscribers, changes) => backlogs.send(&subscribers, &changes.encode(), room, counters),
                Output::Close(id) => backlogs.end(id, Ending::Close),
                Output::Abort(id) => backlogs.end(id, Ending::Reset),
                // If the store's thread has died, it has said so.
                Output::Commit(commit) => _ = shared.commits.lock().as_ref().map(|store| store.send(*commit).is_ok()),
                // The hub wraps its reply to a partner itself.
                Output::Send(Client::Partner(..), _) => {}
                Output::ToPartner(id, messages) => backlogs.send(&[id], &messages, room, counters),
                Output::Dial(id, address) => dial(shared.clone(), id, address),
                Output::Transfer(id, response) => drop(tokio::spawn(transfer(shared.clone(), id, response))),
                Output::Notice(notice) => counters.note(notice),
            }
        }
        shared.send_later(&replies);
    }
}

/// Sends a response to a secondary no faster than it is read.
async fn transfer(shared: Arc<Shared>, id: ConnectionId, mut response: Box<Response>) {
    let Some(backlog) = shared.backlogs.get(id) else { return };
    while let Some(message) = response.next_message(clock::wall()) {
        let room = shared.edit(|hub, now| {
            hub.continue_transfer(id, &mut response, now);
            Room::of(&hub.site().config.limits)
        });
        // The connection stays open for its replies, of which this is one more unless it is the last.
        if !response.is_done() {
            backlog.expect_reply();
        }
        shared.backlogs.send(&[id], &[message], Room { each: usize::MAX, ..room }, &shared.counters);
        tokio::task::yield_now().await;
        tokio::select! {
            biased;
            _ = backlog.ending() => return,
            () = backlog.shorter_than(PAUSE_AT) => {}
        }
    }
}
