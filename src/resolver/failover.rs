//! Asking one server after another until one answers.
//!
//! A server that stays silent is not given up when the next is asked: the name may just be slow.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::request::Request;
use super::server::{SILENT, Server};
use super::transport;
use crate::wire::{Rcode, Transport};

/// How long a server has to itself.
const HEAD_START: Duration = Duration::from_millis(600);
/// Under the five seconds that stub resolvers wait, so that they hear our SERVFAIL.
pub const PATIENCE: Duration = Duration::from_secs(4);

/// The first reply that is no failure, else the last that came, else None.
pub async fn ask(mut servers: Vec<Arc<Server>>, request: Request, transport: Transport) -> Option<Vec<u8>> {
    servers.retain(|server| {
        if !server.is_sound() {
            server.request_probe();
        }
        server.is_usable()
    });
    servers.sort_by_cached_key(|server| !server.is_sound());

    let deadline = Instant::now() + PATIENCE;
    let mut unasked: VecDeque<_> = servers.into_iter().enumerate().collect();
    let (mut attempts, mut awaited) = (JoinSet::new(), Vec::new());
    let mut failure = None;
    while Instant::now() < deadline {
        if let Some((turn, server)) = unasked.pop_front() {
            awaited.push((turn, server.clone()));
            let request = request.clone();
            attempts.spawn(async move { (turn, server.ask(&request, transport).await, server) });
        }
        let until = if unasked.is_empty() { deadline } else { deadline.min(Instant::now() + HEAD_START) };
        let Ok(finished) = timeout_at(until, attempts.join_next()).await else { continue };
        let Some(Ok((turn, result, server))) = finished else { break };
        awaited.retain(|(other, _)| *other != turn);
        match result {
            Err(error) => server.note_failure(&error.to_string()),
            // The fault may lie with the name or with the server: a probe will tell.
            Ok(reply) if matches!(transport::rcode(&reply), Rcode::SERVFAIL | Rcode::REFUSED) => {
                server.request_probe();
                failure = Some(reply);
            }
            Ok(reply) => {
                server.note_answer();
                let overtaken = awaited.iter().filter(|(other, _)| *other < turn);
                overtaken.for_each(|(_, server)| server.note_failure(SILENT));
                return Some(reply);
            }
        }
    }
    awaited.iter().for_each(|(_, server)| server.note_failure(SILENT));
    failure
}
