//! One message to an upstream and its reply.
//!
//! A forged reply has to guess the port, which the kernel draws anew for each query, and the ID,
//! and must repeat the question (RFC 5452 §9).

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ring::rand::SystemRandom;
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

use super::tls::{Pipeline, Trust};
use crate::config::Upstream;
use crate::net::address::any_local_for;
use crate::net::framed::Framed;
use crate::wire::{Flags, Header, Rcode, Reader, Transport};

const RESEND_AFTER: Duration = Duration::from_secs(1);
/// One more than any asker takes by UDP, so a datagram that was cut short is also too large to pass on.
const DATAGRAM_BYTES: usize = 4097;

/// The way to one upstream. The caller bounds the time that an exchange takes.
pub enum Path {
    Plain(SocketAddr),
    Tls(Pipeline),
}

impl Path {
    pub fn new(upstream: &Upstream, trust: Option<&Trust>) -> Self {
        match upstream.tls_name.as_ref().zip(trust) {
            Some((name, trust)) => Self::Tls(Pipeline::new(upstream.address, name, trust)),
            None => Self::Plain(upstream.address),
        }
    }

    /// The first reply, even if it is truncated.
    pub async fn exchange_once(&self, message: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Self::Plain(address) => by_udp(*address, message).await,
            Self::Tls(pipeline) => pipeline.exchange(message).await,
        }
    }

    /// The whole reply, unless the upstream has no TCP. What came by TCP goes on by TCP (RFC 5625 §4.4.1).
    pub async fn exchange(&self, message: &[u8], asked_by: Transport) -> io::Result<Vec<u8>> {
        let Self::Plain(address) = *self else { return self.exchange_once(message).await };
        if asked_by == Transport::Tcp
            && let Ok(reply) = by_tcp(address, message).await
        {
            return Ok(reply);
        }
        let reply = by_udp(address, message).await?;
        if !Header::parse(&reply).is_some_and(|header| header.flags.has(Flags::TRUNCATED)) {
            return Ok(reply);
        }
        Ok(by_tcp(address, message).await.unwrap_or(reply))
    }
}

async fn by_udp(address: SocketAddr, message: &[u8]) -> io::Result<Vec<u8>> {
    let message = with_random_id(message)?;
    let socket = UdpSocket::bind(any_local_for(address)).await?;
    socket.connect(address).await?;
    loop {
        socket.send(&message).await?;
        if let Ok(reply) = timeout(RESEND_AFTER, receive_reply(&socket, &message)).await {
            return reply;
        }
    }
}

async fn receive_reply(socket: &UdpSocket, message: &[u8]) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; DATAGRAM_BYTES];
    loop {
        let length = socket.recv(&mut buffer).await?;
        if is_reply_to(message, &buffer[..length]) {
            if length == DATAGRAM_BYTES {
                buffer[2] |= Flags::TRUNCATED.0.to_be_bytes()[0];
            }
            buffer.truncate(length);
            return Ok(buffer);
        }
    }
}

async fn by_tcp(address: SocketAddr, message: &[u8]) -> io::Result<Vec<u8>> {
    let message = with_random_id(message)?;
    let mut stream = Framed::new(TcpStream::connect(address).await?);
    stream.send(&message).await?;
    let reply = stream.receive().await?;
    if is_reply_to(&message, &reply) { Ok(reply) } else { Err(io::Error::other("it answers another question")) }
}

/// A TSIG record holds the original ID, so its signature survives this (RFC 8945 §4.3.2).
pub fn with_random_id(message: &[u8]) -> io::Result<Vec<u8>> {
    let id = ring::rand::generate(&SystemRandom::new()).map_err(|_| io::Error::other("no random numbers"))?;
    let mut message = message.to_vec();
    set_id(&mut message, u16::from_be_bytes(id.expose()));
    Ok(message)
}

pub fn set_id(message: &mut [u8], id: u16) {
    if let Some(place) = message.first_chunk_mut() {
        *place = id.to_be_bytes();
    }
}

pub fn rcode(reply: &[u8]) -> Rcode {
    Header::parse(reply).map_or(Rcode::SERVFAIL, |header| header.flags.rcode())
}

pub fn is_reply_to(message: &[u8], reply: &[u8]) -> bool {
    let (Ok((sent, mut asked)), Ok((received, mut echoed))) = (Reader::open(message), Reader::open(reply)) else {
        return false;
    };
    let same_question = match received.counts[0] {
        // A server that rejects a message need not have read its question.
        0 => matches!(received.flags.rcode(), Rcode::FORMERR | Rcode::SERVFAIL | Rcode::NOTIMP | Rcode::REFUSED),
        1 => echoed.question().is_ok_and(|question| asked.question() == Ok(question)),
        _ => false,
    };
    received.is_response() && received.id == sent.id && received.flags.opcode() == sent.flags.opcode() && same_question
}
