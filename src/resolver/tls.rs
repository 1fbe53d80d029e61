//! DNS over TLS to an upstream (RFC 7858): one connection, with many queries on it at once.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::failover::PATIENCE;
use super::transport::{is_reply_to, with_random_id};
use crate::net::framed::Framed;

/// A connection that brings nothing for this long is idle or dead, and is closed.
const QUIET_TIME: Duration = Duration::from_secs(10);
const QUEUE_LENGTH: usize = 64;

/// Who may vouch for an upstream.
#[derive(Clone, PartialEq)]
pub enum Trust {
    BuiltIn,
    Only(Vec<CertificateDer<'static>>),
}

impl Trust {
    pub fn read(path: &Path) -> Result<Self, String> {
        let read = || -> Result<_, Box<dyn std::error::Error>> {
            let certificates = CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>()?;
            match RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned()) {
                (0, _) => Err("it holds no certificate in PEM form".into()),
                _ => Ok(Self::Only(certificates)),
            }
        };
        read().map_err(|error| format!("resolver.ca-file {} cannot be used: {error}", path.display()))
    }

    fn client_config(&self) -> Result<ClientConfig, rustls::Error> {
        let mut roots = RootCertStore::empty();
        match self {
            Self::BuiltIn => roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
            Self::Only(certificates) => drop(roots.add_parsable_certificates(certificates.iter().cloned())),
        }
        let builder = ClientConfig::builder_with_provider(crate::net::tls::provider());
        Ok(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
    }
}

pub struct Pipeline {
    peer: Result<Peer, String>,
    /// To the task that holds the connection.
    queue: Mutex<Option<mpsc::Sender<Job>>>,
}

#[derive(Clone)]
struct Peer {
    address: SocketAddr,
    name: ServerName<'static>,
    connector: TlsConnector,
}

/// Dropped unanswered if a connection that was open is lost.
struct Job {
    message: Vec<u8>,
    reply: oneshot::Sender<io::Result<Vec<u8>>>,
}

impl Pipeline {
    pub fn new(address: SocketAddr, name: &str, trust: &Trust) -> Self {
        let peer = || {
            let name = name.to_owned().try_into().map_err(|_| format!("{name:?} is not a host name"))?;
            let config = trust.client_config().map_err(|error| error.to_string())?;
            Ok(Peer { address, name, connector: Arc::new(config).into() })
        };
        Self { peer: peer(), queue: Mutex::new(None) }
    }

    pub async fn exchange(&self, message: &[u8]) -> io::Result<Vec<u8>> {
        // Either side may close an idle connection just as a query is sent, so try a new one too.
        for _ in 0..2 {
            let (reply, replied) = oneshot::channel();
            let job = Job { message: with_random_id(message)?, reply };
            if self.open_queue()?.send(job).await.is_ok()
                && let Ok(result) = replied.await
            {
                return result;
            }
        }
        Err(io::Error::other("it closes the connection without answering"))
    }

    fn open_queue(&self) -> io::Result<mpsc::Sender<Job>> {
        let mut queue = self.queue.lock();
        if let Some(open) = queue.as_ref().filter(|queue| !queue.is_closed()) {
            return Ok(open.clone());
        }
        let (sender, jobs) = mpsc::channel(QUEUE_LENGTH);
        tokio::spawn(self.peer.clone().map_err(io::Error::other)?.serve(jobs));
        Ok(queue.insert(sender).clone())
    }
}

impl Peer {
    async fn connect(self) -> io::Result<TlsStream<TcpStream>> {
        let stream = TcpStream::connect(self.address).await?;
        stream.set_nodelay(true)?;
        self.connector.connect(self.name, stream).await
    }

    async fn serve(self, mut jobs: mpsc::Receiver<Job>) {
        let sent = Mutex::new(Vec::new());
        match timeout(PATIENCE, self.connect()).await.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok(stream) => {
                let (reading, writing) = tokio::io::split(stream);
                tokio::select! {
                    _ = send_queries(Framed::new(writing), &mut jobs, &sent) => {}
                    _ = deliver_replies(Framed::new(reading), &sent) => {}
                }
                // Before `sent` is dropped, so that those who try again find the queue closed.
                jobs.close();
            }
            Err(error) => {
                jobs.close();
                while let Ok(job) = jobs.try_recv() {
                    let _ = job.reply.send(Err(io::Error::other(error.to_string())));
                }
            }
        }
    }
}

async fn send_queries(
    mut stream: Framed<impl AsyncWrite + Unpin>,
    jobs: &mut mpsc::Receiver<Job>,
    sent: &Mutex<Vec<Job>>,
) -> io::Result<()> {
    while let Some(mut job) = jobs.recv().await {
        // Those who gave up have given back their permits, so this bounds the list.
        sent.lock().retain(|job| !job.reply.is_closed());
        while sent.lock().iter().any(|other| other.message.get(..2) == job.message.get(..2)) {
            job.message = with_random_id(&job.message)?;
        }
        let message = job.message.clone();
        sent.lock().push(job);
        stream.send(&message).await?;
    }
    Ok(())
}

async fn deliver_replies(mut stream: Framed<impl AsyncRead + Unpin>, sent: &Mutex<Vec<Job>>) -> io::Result<Infallible> {
    loop {
        let reply = timeout(QUIET_TIME, stream.receive()).await??;
        let mut sent = sent.lock();
        let answered = |job: &Job| job.message.get(..2) == reply.get(..2) && is_reply_to(&job.message, &reply);
        if let Some(index) = sent.iter().position(answered) {
            let _ = sent.swap_remove(index).reply.send(Ok(reply));
        }
    }
}
