//! TCP and TLS connections: framing, and a bounded queue to each client (RFC 7766 §8).

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::dispatch::{Dispatch, Incoming, Outcome};
use super::shared::Shared;
use crate::base::Limit;
use crate::hub::{Client, Unwelcome};
use crate::push::ConnectionId;
use crate::wire::{Header, Opcode, Transport};

/// With this much unsent, a client's further queries wait in its own socket.
const PAUSE_AT: usize = 32 * 1024;
/// How long a closing connection has for its last replies.
const LAST_WORDS: Duration = Duration::from_secs(5);
/// Out of descriptors, accepting again at once would only spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Close,
    Reset,
}

#[derive(Debug, Default)]
struct Queue {
    bytes: Vec<u8>,
    /// Taken from `bytes` and not yet written.
    writing: usize,
    /// Queries and updates whose replies have yet to be queued.
    unanswered: usize,
    ending: Option<Ending>,
}

/// What is on its way to one client.
#[derive(Debug)]
pub struct Backlog {
    pub peer: SocketAddr,
    queue: Mutex<Queue>,
    changed: Notify,
}

impl Backlog {
    /// False if the client is too far behind. Its connection is then reset.
    pub fn push(&self, message: &[u8], limit: usize) -> bool {
        let mut queue = self.queue.lock();
        if queue.ending.is_some() {
            return true;
        }
        let unsent = queue.bytes.len() + queue.writing;
        let fits = unsent == 0 || unsent + message.len() <= limit;
        if fits {
            queue.bytes.extend((message.len() as u16).to_be_bytes());
            queue.bytes.extend_from_slice(message);
            if !is_dso(message) {
                queue.unanswered = queue.unanswered.saturating_sub(1);
            }
        } else {
            *queue = Queue { ending: Some(Ending::Reset), ..Queue::default() };
        }
        self.changed.notify_waiters();
        fits
    }

    pub fn end(&self, ending: Ending) {
        self.queue.lock().ending.get_or_insert(ending);
        self.changed.notify_waiters();
    }

    async fn wait_for<T>(&self, mut condition: impl FnMut(&mut Queue) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            let result = condition(&mut self.queue.lock());
            match result {
                Some(result) => return result,
                None => changed.await,
            }
        }
    }
}

fn is_dso(message: &[u8]) -> bool {
    Header::parse(message).is_some_and(|header| header.flags.opcode() == Opcode::DSO)
}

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
        match shared.edit(|hub, now| hub.open_connection(peer, asked.ip(), transport, now)) {
            Ok(id) => {
                let backlog = Arc::new(Backlog { peer, queue: Mutex::default(), changed: Notify::new() });
                shared.backlogs.lock().insert(id, backlog.clone());
                tokio::spawn(Connection { shared: shared.clone(), id, backlog }.run(stream, transport));
            }
            Err(unwelcome) => {
                shared.tally.denied.add(usize::from(unwelcome == Unwelcome::NotServed));
                reset(&stream);
            }
        }
    }
}

fn reset(stream: &TcpStream) {
    // If this fails, the connection is merely closed.
    let _ = socket2::SockRef::from(stream).set_linger(Some(Duration::ZERO));
}

struct Connection {
    shared: Arc<Shared>,
    id: ConnectionId,
    backlog: Arc<Backlog>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.shared.backlogs.lock().swap_remove(&self.id);
        self.shared.edit(|hub, _| hub.close_connection(self.id));
    }
}

impl Connection {
    async fn run(self, mut stream: TcpStream, transport: Transport) {
        let served = async {
            match transport {
                Transport::Tls => Box::pin(self.serve_tls(&mut stream)).await,
                _ => self.serve(&mut stream).await,
            }
        };
        let given_up = async {
            if self.backlog.wait_for(|queue| queue.ending).await == Ending::Close {
                sleep(LAST_WORDS).await;
            }
        };
        let is_orderly = tokio::select! {
            biased;
            // First, so that the replies to what came before a violation still get their chance.
            result = served => result.is_ok(),
            () = given_up => false,
        };
        if !is_orderly {
            reset(&stream);
        }
    }

    async fn serve_tls(&self, stream: &mut TcpStream) -> io::Result<()> {
        let acceptor = TlsAcceptor::from(self.shared.identity.read().server_config());
        let allowed = self.shared.hub.read().site().config.limits.handshake_time.0;
        let handshake = timeout(allowed, acceptor.accept(stream)).await;
        let source = self.backlog.peer.ip();
        match handshake.inspect_err(|_| self.shared.tally.reach_limit(Limit::HandshakeTime, Some(source)))? {
            Ok(secured) => self.serve(secured).await,
            Err(error) => {
                tracing::debug!("the TLS handshake with {source} failed: {error}");
                // An orderly close lets the client read the alert.
                Ok(())
            }
        }
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite) -> io::Result<()> {
        let (reader, writer) = tokio::io::split(stream);
        let reading = async {
            // Many TLS clients close without saying so, which is no reason to drop their replies.
            let _ = self.read(reader).await;
            let _ = timeout(LAST_WORDS, self.backlog.wait_for(|queue| (queue.unanswered == 0).then_some(()))).await;
            self.backlog.end(Ending::Close);
            std::future::pending().await
        };
        tokio::select! {
            result = self.write(writer) => result,
            () = reading => Ok(()),
        }
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin) -> io::Result<()> {
        let mut buffer = Vec::new();
        loop {
            // The buffer grows with what has come, not with what a length prefix promises.
            buffer.reserve(512);
            if reader.read_buf(&mut buffer).await? == 0 {
                return Ok(());
            }
            let mut rest = buffer.as_slice();
            while let Some((length, after)) = rest.split_first_chunk()
                && let Some((message, after)) = after.split_at_checked(u16::from_be_bytes(*length).into())
            {
                self.backlog.wait_for(|queue| (queue.bytes.len() + queue.writing < PAUSE_AT).then_some(())).await;
                self.handle(message);
                rest = after;
                if is_dso(message) {
                    // What a subscription brings comes through the driver, and the pause must see it.
                    tokio::task::yield_now().await;
                } else {
                    tokio::task::coop::consume_budget().await;
                }
            }
            let used = buffer.len() - rest.len();
            buffer.drain(..used);
            if buffer.is_empty() {
                buffer.shrink_to(1024);
            }
        }
    }

    fn handle(&self, message: &[u8]) {
        let shared = &self.shared;
        let Some(asker) = shared.edit(|hub, now| hub.handle_stream(self.id, message, now)) else { return };
        let incoming = Incoming { message, asker, client: Client::Connection(self.id) };
        let mut dispatch = Dispatch::default();
        let hub = shared.hub.read();
        let outcome = dispatch.take(shared, &hub, incoming, shared.clock.now());
        drop(hub);
        self.backlog.queue.lock().unanswered += usize::from(!matches!(outcome, Outcome::Nothing));
        if let Outcome::Reply(reply) = outcome {
            // The pause in reading bounds these.
            self.backlog.push(&reply, usize::MAX);
        }
        dispatch.finish(shared);
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> io::Result<()> {
        loop {
            let next = |queue: &mut Queue| {
                queue.writing = queue.bytes.len();
                (queue.writing > 0 || queue.ending.is_some()).then(|| (std::mem::take(&mut queue.bytes), queue.ending))
            };
            let (bytes, ending) = self.backlog.wait_for(next).await;
            writer.write_all(&bytes).await?;
            writer.flush().await?;
            self.backlog.queue.lock().writing = 0;
            self.backlog.changed.notify_waiters();
            match ending {
                Some(Ending::Close) => return writer.shutdown().await,
                Some(Ending::Reset) => return Err(io::ErrorKind::ConnectionAborted.into()),
                None => {}
            }
        }
    }
}
