//! TCP and TLS connections: accepting them, and reading their messages (RFC 7766 §8).

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::backlog::{Backlog, Ending, PAUSE_AT, Room, is_dso};
use super::dispatch::{Dispatch, Incoming, Outcome};
use super::intake::Intake;
use super::outputs::Outputs;
use super::partners;
use super::refused_sources::Attempt;
use super::shared::Shared;
use crate::base::Limit;
use crate::hub::{Client, Rejection};
use crate::net::address::with_port;
use crate::net::framed::split_message;
use crate::net::listen::{ACCEPT_PAUSE, DNS_PORT};
use crate::partners::message::Decoder;
use crate::partners::{ALPN, Channel};
use crate::push::ConnectionId;
use crate::wire::Transport;

const SMALLEST_READ: usize = 512;
/// What rustls may hold for a client beside its backlog: one full record.
const TLS_BUFFER: usize = 16 * 1024;
/// How long a closing connection has for its last replies.
const LAST_WORDS: Duration = Duration::from_secs(5);

pub async fn accept(shared: Arc<Shared>, listener: TcpListener, transport: Transport) {
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            // The socket is no longer listening, and never will again.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Ok(asked) = stream.local_addr() else { continue };
        let endpoints = shared.routes.endpoints(&stream, peer, asked);
        let has_dns_port = shared.reply_sockets.read().iter().any(|udp| udp.covers(with_port(asked, DNS_PORT)));
        match shared.edit(|hub, now| hub.open_connection(endpoints, has_dns_port, transport, now)) {
            Ok(id) => {
                tokio::spawn(Connection::new(&shared, id, peer, asked).run(stream, transport));
            }
            Err(Rejection::NotServed) => {
                let (arrival, time) = (shared.hub.read().site().arrival_of(&endpoints), shared.clock.now());
                shared.refused_sources.note(Attempt {
                    source: endpoints.source,
                    asked: endpoints.asked,
                    arrival,
                    time,
                });
                shared.counters.denied.add(1);
                reset(&stream);
            }
            Err(Rejection::LimitReached) => reset(&stream),
        }
    }
}

/// Starts to connect to a partner, and to serve the connection.
pub fn dial(shared: Arc<Shared>, id: ConnectionId, peer: SocketAddr) {
    tokio::spawn(call_partner(shared, id, peer));
}

async fn call_partner(shared: Arc<Shared>, id: ConnectionId, peer: SocketAddr) {
    let dialled = partners::dial(peer).await;
    match dialled.and_then(|(stream, binding)| Ok((stream.get_ref().0.local_addr()?, stream, binding))) {
        Ok((local, stream, binding)) => {
            let connection = Connection::new(&shared, id, peer, local);
            connection.until_given_up(connection.serve_partner(stream, binding, true)).await;
        }
        Err(error) => shared.edit(|hub, now| hub.fail_dial(id, &error.to_string(), now)),
    }
}

fn reset(stream: &TcpStream) {
    // If this fails, the connection is merely closed.
    let _ = SockRef::from(stream).set_linger(Some(Duration::ZERO));
}

struct Connection {
    shared: Arc<Shared>,
    id: ConnectionId,
    backlog: Arc<Backlog>,
    peer: SocketAddr,
    local: SocketAddr,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.backlog.end(Ending::Reset);
        self.shared.backlogs.forget(self.id);
        self.shared.edit(|hub, now| hub.close_connection(self.id, now));
    }
}

impl Connection {
    fn new(shared: &Arc<Shared>, id: ConnectionId, peer: SocketAddr, local: SocketAddr) -> Self {
        Self { shared: shared.clone(), id, backlog: shared.backlogs.open(id, peer.ip()), peer, local }
    }

    async fn run(self, mut stream: TcpStream, transport: Transport) {
        let served = async {
            let intake = Intake { stream: &mut stream, count: |bytes| self.count_input(bytes) };
            match transport {
                Transport::Tls => Box::pin(self.serve_tls(intake)).await,
                _ => self.serve(intake, None).await,
            }
        };
        if self.until_given_up(served).await {
            // Otherwise the kernel keeps what a client has not read for minutes, where no limit counts it.
            let _ = SockRef::from(&stream).set_tcp_user_timeout(Some(LAST_WORDS));
        } else {
            reset(&stream);
        }
    }

    /// Says whether the connection has ended in good order.
    async fn until_given_up(&self, served: impl Future<Output = io::Result<()>>) -> bool {
        let given_up = async {
            if self.backlog.ending().await == Ending::Close {
                sleep(LAST_WORDS).await;
            }
        };
        tokio::select! {
            biased;
            // First, so that the replies to what came before a violation still get their chance.
            result = served => result.is_ok(),
            () = given_up => false,
        }
    }

    fn count_input(&self, bytes: usize) -> io::Result<()> {
        let shared = &self.shared;
        let room = || Room::of(&shared.hub.read().site().config.limits);
        let may_go_on = shared.backlogs.receive(&self.backlog, bytes, room, &shared.counters);
        if may_go_on { Ok(()) } else { Err(io::ErrorKind::ConnectionAborted.into()) }
    }

    async fn serve_tls(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let (config, mut tls) =
            (self.shared.hub.read().site().config.clone(), self.shared.identity.read().server_config());
        if config.partners.secret.is_some() {
            Arc::make_mut(&mut tls).alpn_protocols.push(ALPN.to_vec());
        }
        let (acceptor, allowed) = (TlsAcceptor::from(tls), config.limits.handshake_time.0);
        drop(config);
        let accepting = acceptor.accept_with(stream, |session| session.set_buffer_limit(Some(TLS_BUFFER)));
        let handshake = timeout(allowed, accepting).await;
        let source = self.backlog.source;
        match handshake.inspect_err(|_| self.shared.counters.reach_limit(Limit::HandshakeTime, Some(source)))? {
            Ok(secured) => match partners::binding(secured.get_ref().1) {
                Some(binding) => self.serve_partner(secured, binding, false).await,
                None => self.serve(secured, None).await,
            },
            Err(error) => {
                tracing::debug!("the TLS handshake with {source} failed: {error}");
                // An orderly close lets the client read the alert.
                Ok(())
            }
        }
    }

    fn serve_partner(
        &self,
        stream: impl AsyncRead + AsyncWrite,
        binding: [u8; 32],
        is_dialler: bool,
    ) -> impl Future<Output = io::Result<()>> {
        let channel = Channel { peer: self.peer, local: self.local.ip(), binding };
        self.shared.edit(|hub, now| hub.open_partner(self.id, channel, is_dialler, now));
        Box::pin(self.serve(stream, Some(Decoder::default())))
    }

    /// A partner's connection has a decoder.
    async fn serve(&self, stream: impl AsyncRead + AsyncWrite, decoder: Option<Decoder>) -> io::Result<()> {
        let (reader, writer) = tokio::io::split(stream);
        let reading = async {
            // Many TLS clients close without saying so, which is no reason to drop their replies.
            let _ = self.read(reader, decoder).await;
            let _ = timeout(LAST_WORDS, self.backlog.all_answered()).await;
            self.backlog.end(Ending::Close);
            std::future::pending().await
        };
        tokio::select! {
            result = self.write(writer) => result,
            () = reading => Ok(()),
        }
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin, mut decoder: Option<Decoder>) -> io::Result<()> {
        let mut buffer = Vec::new();
        loop {
            // The buffer grows with what has come, not with what a length prefix promises, and
            // not past the largest message.
            if buffer.capacity() - buffer.len() < SMALLEST_READ {
                let doubled = (2 * buffer.len()).min(usize::from(u16::MAX));
                buffer.reserve_exact(doubled.saturating_sub(buffer.len()) + SMALLEST_READ);
            }
            if reader.read_buf(&mut buffer).await? == 0 {
                return Ok(());
            }
            let mut rest = buffer.as_slice();
            while let Some((message, after)) = split_message(rest) {
                rest = after;
                // Partners do not pause for each other, or both could wait for ever.
                if let Some(decoder) = &mut decoder {
                    if !partners::take(&self.shared, self.id, decoder, message).await {
                        return std::future::pending().await;
                    }
                    tokio::task::yield_now().await;
                    continue;
                }
                self.backlog.shorter_than(PAUSE_AT).await;
                self.handle(message);
                if is_dso(message) {
                    // What a subscription brings is within a bound, and seen by the pause, only once it is queued.
                    self.shared.edit(|hub, _| Outputs::take(hub)).carry_out(&self.shared, dial);
                    tokio::task::yield_now().await;
                } else {
                    tokio::task::coop::consume_budget().await;
                }
            }
            let used = buffer.len() - rest.len();
            if used > 0 {
                buffer.drain(..used);
                buffer.shrink_to(2 * buffer.len().max(SMALLEST_READ));
                self.backlog.keep_input(buffer.len());
            }
        }
    }

    fn handle(&self, message: &[u8]) {
        let shared = &self.shared;
        let Some(requester) = shared.edit(|hub, now| hub.handle_stream(self.id, message, now)) else { return };
        let incoming = Incoming { message, requester, client: Client::Connection(self.id) };
        let mut dispatch = Dispatch::default();
        let hub = shared.hub.read();
        let outcome = dispatch.take(shared, &hub, incoming, shared.clock.now());
        // The pause in reading keeps these replies from piling up for one client.
        let room = Room { each: usize::MAX, ..Room::of(&hub.site().config.limits) };
        drop(hub);
        if !matches!(outcome, Outcome::Nothing) {
            self.backlog.expect_reply();
        }
        if let Outcome::Reply(reply) = outcome {
            shared.backlogs.send(&[self.id], &[reply], room, &shared.counters);
        }
        dispatch.finish(shared);
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> io::Result<()> {
        match self.backlog.drain_into(&mut writer).await? {
            Ending::Close => writer.shutdown().await,
            Ending::Reset => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }
}
