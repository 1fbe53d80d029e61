//! DNS messages on a byte stream, each after its length (RFC 1035 §4.2.2).

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The first message and what follows it, if all of it is there.
pub fn split_message(received: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = received.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

#[derive(Debug)]
pub struct Framed<S> {
    stream: S,
    received: Vec<u8>,
}

impl<S> Framed<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, received: Vec::new() }
    }
}

impl<S: AsyncRead + Unpin> Framed<S> {
    /// Dropping the future loses nothing.
    pub async fn receive(&mut self) -> io::Result<Vec<u8>> {
        loop {
            if let Some((message, _)) = split_message(&self.received) {
                let message = message.to_vec();
                self.received.drain(..2 + message.len());
                return Ok(message);
            }
            self.received.reserve(4096);
            match self.stream.read_buf(&mut self.received).await {
                Ok(1..) => {}
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                _ => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")),
            }
        }
    }
}

impl<S: AsyncWrite + Unpin> Framed<S> {
    pub async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        let length = u16::try_from(message.len()).map_err(io::Error::other)?;
        self.stream.write_all(&[&length.to_be_bytes(), message].concat()).await?;
        self.stream.flush().await
    }

    /// Ends our side in good order. The peer may have gone already.
    pub async fn close(mut self) {
        let _ = tokio::time::timeout(Duration::from_secs(1), self.stream.shutdown()).await;
    }
}
