//! Queries that wait for an upstream, and the way back to their requesters.

use std::sync::Arc;

use super::shared::Shared;
use crate::hub::Client;
use crate::resolver::Forwarding;
use crate::zones::Aliases;

pub struct Admitted {
    pub forwarding: Forwarding,
    /// If the query is about where these lead.
    pub aliases: Option<Box<Aliases>>,
    pub client: Client,
}

pub async fn start(shared: Arc<Shared>, batch: Vec<Admitted>) {
    for admitted in batch {
        tokio::spawn(answer(shared.clone(), admitted));
    }
}

async fn answer(shared: Arc<Shared>, Admitted { forwarding, aliases, client }: Admitted) {
    let reply = forwarding.reply().await;
    let reply = aliases.map(|aliases| aliases.finish(&reply)).unwrap_or(reply);
    let Client::Datagram(route) = client else { return shared.edit(|hub, _| hub.send(client, reply)) };
    let mut ready = shared.ready_replies.lock();
    ready.push((route, reply));
    if ready.len() == 1 {
        let shared = shared.clone();
        // It runs after the tasks that are already due.
        tokio::spawn(async move {
            let replies = std::mem::take(&mut *shared.ready_replies.lock());
            shared.send_later(&replies);
        });
    }
}
