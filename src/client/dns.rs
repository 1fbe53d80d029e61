//! One request and its reply, each on a socket of its own.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::UdpSocket;

use super::stream::{self, PATIENCE, within};
use super::{ClientError, tls};
use crate::net::address::any_local_for;
use crate::net::framed::Framed;
use crate::wire::edns::Opt;
use crate::wire::{Dialect, Flags, Message, Name, Question, Rcode, Srv, Transport, Type, Writer};

/// How long to wait after each datagram.
const UDP_WAITS: [Duration; 4] =
    [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(3), Duration::from_secs(4)];

pub async fn exchange(server: SocketAddr, transport: Transport, request: &[u8]) -> Result<Message, ClientError> {
    let reply = match transport {
        Transport::Udp => by_datagram(server, request).await,
        Transport::Tcp => async { by_stream(Framed::new(stream::connect(server).await?), request).await }.await,
        Transport::Tls => by_stream(tls::connect(server, None).await?, request).await,
    };
    reply.map_err(|error| ClientError::Unreachable(server, error))
}

async fn by_datagram(server: SocketAddr, request: &[u8]) -> io::Result<Message> {
    let socket = UdpSocket::bind(any_local_for(server)).await?;
    socket.connect(server).await?;
    let mut datagram = vec![0; 4096];
    for wait in UDP_WAITS {
        socket.send(request).await?;
        let reply = async {
            loop {
                let length = socket.recv(&mut datagram).await?;
                if let Some(reply) = reply_to(request, &datagram[..length]) {
                    return Ok(reply);
                }
            }
        };
        if let Ok(reply) = tokio::time::timeout(wait, reply).await {
            return reply;
        }
    }
    Err(ErrorKind::TimedOut.into())
}

async fn by_stream<S: AsyncRead + AsyncWrite + Unpin>(mut stream: Framed<S>, request: &[u8]) -> io::Result<Message> {
    let exchange = async {
        stream.send(request).await?;
        stream.receive().await
    };
    let reply = within(PATIENCE, exchange).await?;
    stream.close().await;
    reply_to(request, &reply).ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "what it sent cannot be read"))
}

fn reply_to(request: &[u8], bytes: &[u8]) -> Option<Message> {
    Message::parse(bytes).ok().filter(|reply| reply.header.is_response() && bytes.get(..2) == request.get(..2))
}

pub fn query(question: &Question, flags: Flags) -> Vec<u8> {
    let mut writer = Writer::new(fastrand::u16(1..), flags, 512, Dialect::Unicast);
    // One question always fits.
    let _ = writer.question(question);
    Opt::default().write(&mut writer, Rcode::NOERROR, &[]);
    writer.finish()
}

/// Asks by UDP, and again by TCP if the answer did not fit. A name that does not exist is no error.
pub async fn ask(server: SocketAddr, question: &Question) -> Result<Message, ClientError> {
    let request = query(question, Flags::RECURSION_DESIRED);
    let mut reply = exchange(server, Transport::Udp, &request).await?;
    if reply.header.flags.has(Flags::TRUNCATED) {
        reply = exchange(server, Transport::Tcp, &request).await?;
    }
    match reply.header.flags.rcode() {
        Rcode::NOERROR | Rcode::NXDOMAIN => Ok(reply),
        rcode => Err(ClientError::Failed { server, name: question.name.clone(), rtype: question.rtype, rcode }),
    }
}

/// Where a zone offers `service`, such as `_dns-push-tls._tcp`.
pub async fn offer(server: SocketAddr, service: &'static str, zone: &Name) -> Result<Srv, ClientError> {
    let name = Name::known(service).under(zone).map_err(|_| ClientError::NotOffered { server, name: zone.clone() })?;
    let reply = ask(server, &Question::new(name.clone(), Type::SRV)).await?;
    let best = reply.answers.iter().filter_map(|record| record.srv()).min_by_key(|srv| srv.priority);
    best.ok_or(ClientError::NotOffered { server, name })
}

pub async fn addresses(server: SocketAddr, host: &Name) -> Vec<IpAddr> {
    let questions = [Type::A, Type::AAAA].map(|rtype| Question::new(host.clone(), rtype));
    let (v4, v6) = tokio::join!(ask(server, &questions[0]), ask(server, &questions[1]));
    [v4, v6].into_iter().flatten().flat_map(|reply| reply.answers).filter_map(|record| record.address()).collect()
}
