//! DNS messages on a byte stream, each after its length (RFC 1035 §4.2.2).

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

/// For connecting, and for one exchange. A Discovery Proxy may take 6 s (RFC 8766 §5.6).
pub const PATIENCE: Duration = Duration::from_secs(10);

pub async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(limit, work).await.map_err(|_| io::Error::from(ErrorKind::TimedOut))?
}

pub async fn connect(server: SocketAddr) -> io::Result<TcpStream> {
    let stream = within(PATIENCE, TcpStream::connect(server)).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

#[derive(Debug)]
pub struct Framed<S> {
    stream: S,
    received: Vec<u8>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Framed<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, received: Vec::new() }
    }

    pub async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        let length = u16::try_from(message.len()).map_err(io::Error::other)?;
        self.stream.write_all(&[&length.to_be_bytes(), message].concat()).await?;
        self.stream.flush().await
    }

    /// Dropping the future loses nothing.
    pub async fn receive(&mut self) -> io::Result<Vec<u8>> {
        loop {
            if let Some((length, rest)) = self.received.split_first_chunk()
                && let Some(message) = rest.get(..usize::from(u16::from_be_bytes(*length)))
            {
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

    /// Ends our side in good order. The peer may have gone already.
    pub async fn close(mut self) {
        let _ = within(Duration::from_secs(1), self.stream.shutdown()).await;
    }
}
