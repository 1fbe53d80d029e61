//! The threads that read the UDP sockets. Each answers what it can on the spot.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::dispatch::{Dispatch, Incoming, Outcome};
use super::refused_sources::Attempt;
use super::shared::Shared;
use crate::hub::Client;
use crate::mdns::Arrival;
use crate::net::udp::{Inbox, Outbox, Udp};
use crate::wire::Transport;
use crate::zones::Requester;

/// A socket's thread, which ends when this is dropped.
#[derive(Debug)]
pub struct Reader {
    pub udp: Arc<Udp>,
    is_closed: Arc<AtomicBool>,
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Release);
        self.udp.interrupt();
    }
}

impl Reader {
    /// Serves queries and updates.
    pub fn serve_dns(shared: &Arc<Shared>, udp: Udp) -> io::Result<Self> {
        Self::start(shared, "dns", udp, |shared, udp, is_closed| {
            let (mut inbox, mut outbox) = (Inbox::new(udp), Outbox::new(udp));
            let (mut dispatch, mut replies) = (Dispatch::default(), Vec::new());
            while !is_closed.load(Ordering::Acquire) {
                let Some(batch) = unless_passing(inbox.receive(udp))? else { continue };
                let (hub, now) = (shared.hub.read(), shared.clock.now());
                for (route, message) in batch {
                    let (source, client) = (route.peer.ip(), Client::Datagram(route));
                    let (asked, arrival) = (route.asked.ip(), route.arrival);
                    let routed_to = || shared.routes.towards(source);
                    let outcome = match hub.site().view_of_datagram(source, asked, arrival, routed_to) {
                        Some(view) => {
                            let requester = Requester { source, view, transport: Transport::Udp };
                            dispatch.take(shared, &hub, Incoming { message, requester, client }, now)
                        }
                        None => dispatch.deny(shared, message, Attempt { source, asked, arrival, time: now }, client),
                    };
                    if let Outcome::Reply(reply) = outcome {
                        replies.push((route, reply));
                    }
                }
                drop(hub);
                outbox.send(udp, &replies);
                replies.clear();
                dispatch.finish(shared);
            }
            Ok(())
        })
    }

    /// Takes in mDNS that was sent to one of our addresses.
    pub fn serve_mdns(shared: &Arc<Shared>, udp: Udp) -> io::Result<Self> {
        Self::start(shared, "mdns", udp, |shared, udp, is_closed| {
            let mut inbox = Inbox::new(udp);
            while !is_closed.load(Ordering::Acquire) {
                for (route, packet) in unless_passing(inbox.receive(udp))?.into_iter().flatten() {
                    let arrival = Arrival { source: route.peer, multicast: false };
                    shared.counters.mdns_packets_received.add(1);
                    shared.edit(|hub, now| hub.handle_mdns(route.arrival, packet, arrival, now));
                }
            }
            Ok(())
        })
    }

    fn start(
        shared: &Arc<Shared>,
        name: &'static str,
        udp: Udp,
        work: fn(&Arc<Shared>, &Udp, &AtomicBool) -> io::Result<()>,
    ) -> io::Result<Self> {
        let reader = Self { udp: Arc::new(udp), is_closed: Arc::default() };
        let (udp, is_closed) = (reader.udp.clone(), reader.is_closed.clone());
        shared.spawn_thread(name, move |shared| work(shared, &udp, &is_closed))?;
        Ok(reader)
    }
}

/// Turns an error that says nothing about the socket into `None`.
fn unless_passing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error)
            if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock | ErrorKind::OutOfMemory) =>
        {
            Ok(None)
        }
        other => other.map(Some),
    }
}
