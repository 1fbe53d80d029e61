//! Serving the status page and its API: where, to whom, and within which bounds.

mod hosts;
mod reply;
mod routes;

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::login::Gate;
use crate::base::Usage;
use crate::config::Listen;
use crate::daemon::{Handle, PageOrigin};
use crate::hub::status::Problem;
use crate::net::address::WILDCARDS;
use crate::net::listen::{self, ACCEPT_PAUSE};
use routes::Visit;

const MAX_CONNECTIONS: usize = 32;
/// From another machine. A browser opens six.
const MAX_PER_SOURCE: usize = 12;
/// Browsers send every cookie of `localhost`, whichever port set it.
const MAX_HEAD: usize = 32 * 1024;
/// A connection carries one request, so this bounds that too.
const LIFETIME: Duration = Duration::from_secs(10);
/// The first byte of a TLS connection, which no HTTP request has.
const TLS_HANDSHAKE: u8 = 0x16;

pub struct Server {
    address: SocketAddr,
    listeners: Vec<TcpListener>,
    /// Whether the listeners are on every address in place of loopback.
    is_on_links: bool,
    page: Arc<Page>,
}

/// What every visit needs.
struct Page {
    hub: Handle,
    gate: Arc<Gate>,
    settings: Listen,
}

impl Server {
    pub fn bind(address: SocketAddr, settings: &Listen, hub: Handle, gate: Arc<Gate>) -> io::Result<Self> {
        let page = Arc::new(Page { hub, gate, settings: settings.clone() });
        let mut server = Self { address, listeners: vec![listen::tcp(address)?], is_on_links: false, page };
        server.follow_login()?;
        Ok(server)
    }

    /// Ends only if the page's own address is lost.
    pub async fn serve(mut self) {
        let (mut visits, mut sources) = (JoinSet::new(), Usage::default());
        let gate = self.page.gate.clone();
        loop {
            tokio::select! {
                () = gate.changed.notified() => if self.follow_login().is_err() { return },
                Some(Ok(source)) = visits.join_next() => sources.remove(source, 1),
                accepted = accept(&self.listeners), if visits.len() < MAX_CONNECTIONS => match accepted {
                    Ok((stream, peer)) => if let Some(visit) = self.admit(&stream, peer, &sources) {
                        sources.add(peer.ip(), 1);
                        visits.spawn(async move {
                            let _ = timeout(LIFETIME, attend(stream, visit)).await;
                            peer.ip()
                        });
                    },
                    Err(_) => sleep(ACCEPT_PAUSE).await,
                },
            }
        }
    }

    /// A page on loopback is open to the links for as long as it has a password.
    fn follow_login(&mut self) -> io::Result<()> {
        let Page { hub, gate, settings } = &*self.page;
        let is_wanted = gate.has_password() && opens_on_links(settings);
        let mut problem = None;
        if is_wanted != self.is_on_links {
            // Linux lets no wildcard listen beside one of its addresses.
            self.listeners.clear();
            let bind = |ip: IpAddr| match listen::tcp(SocketAddr::new(ip, self.address.port())) {
                Ok(listener) => Some(Ok(listener)),
                // The machine may lack the other family.
                Err(error) => (ip.is_ipv4() == self.address.is_ipv4() || error.kind() == io::ErrorKind::AddrInUse)
                    .then_some(Err(error)),
            };
            match WILDCARDS.into_iter().filter(|_| is_wanted).filter_map(bind).collect() {
                Ok(listeners) => self.listeners = listeners,
                Err(error) => {
                    let what =
                        format!("cannot open the status page on port {} of the links: {error}", self.address.port());
                    problem = Some(Problem::new(what, listen::how_to_avoid_holder("http")));
                }
            }
            self.is_on_links = !self.listeners.is_empty();
            if !self.is_on_links {
                self.listeners.push(listen::tcp(self.address)?);
            }
        }
        hub.report_page(problem);
        Ok(())
    }

    fn admit(&self, stream: &TcpStream, peer: SocketAddr, sources: &Usage) -> Option<Visit> {
        let (Page { hub, settings, .. }, local) = (&*self.page, stream.local_addr().ok()?);
        if settings.http_ingress.is_some_and(|only| only != peer.ip()) {
            tracing::debug!("the status page is not served to {}, which is not listen.http-ingress", peer.ip());
            return None;
        }
        let origin = hub.origin(stream, peer, local);
        let is_trusted = origin == PageOrigin::Machine || settings.http_ingress.is_some();
        let is_served = || {
            let covers =
                |bound: &IpAddr| *bound == local.ip() || (bound.is_unspecified() && bound.is_ipv4() == local.is_ipv4());
            origin != PageOrigin::Elsewhere && (settings.addresses.is_empty() || settings.addresses.iter().any(covers))
        };
        let is_welcome = is_trusted || (sources.of(peer.ip()) < MAX_PER_SOURCE && (!self.is_on_links || is_served()));
        is_welcome.then(|| Visit { page: self.page.clone(), source: peer.ip(), origin, is_widened: self.is_on_links })
    }
}

/// Where the page can be opened.
pub fn urls(hub: &Handle, gate: &Gate) -> Vec<String> {
    let (settings, status) = (hub.listen_settings(), hub.overview());
    let Some(address) = settings.http.0 else { return Vec::new() };
    let mut urls = vec![format!("http://{address}/")];
    if gate.has_password() && (opens_on_links(&settings) || address.ip().is_unspecified()) {
        let has_mdns = status.links.iter().any(|link| link.zone.is_some());
        urls.push(format!(
            "https://{}:{}/",
            if has_mdns { status.mdns_name } else { status.server_name },
            address.port()
        ));
    }
    urls
}

/// Whether a password would open the page to the links.
fn opens_on_links(settings: &Listen) -> bool {
    let is_on_loopback = settings.http.0.is_some_and(|address| address.ip().is_loopback());
    is_on_loopback && settings.http_on_links && settings.http_ingress.is_none()
}

async fn accept(listeners: &[TcpListener]) -> io::Result<(TcpStream, SocketAddr)> {
    std::future::poll_fn(|context| {
        listeners.iter().map(|listener| listener.poll_accept(context)).find(Poll::is_ready).unwrap_or(Poll::Pending)
    })
    .await
}

/// One type for both kinds of connection, so that the HTTP code is in the binary once.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

async fn attend(stream: TcpStream, visit: Visit) -> io::Result<()> {
    let mut first = [0];
    stream.peek(&mut first).await?;
    let stream: Box<dyn Stream> = if first == [TLS_HANDSHAKE] && visit.page.gate.has_password() {
        let mut config = rustls::ServerConfig::clone(&visit.page.hub.tls_config());
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Box::new(TlsAcceptor::from(Arc::new(config)).accept(stream).await?)
    } else {
        Box::new(stream)
    };
    let service = service_fn(|request| async { Ok::<_, Infallible>(visit.respond(request).await) });
    let mut http = http1::Builder::new();
    http.keep_alive(false)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), service)
        .await
        .map_err(io::Error::other)
}
