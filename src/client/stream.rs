//! Connecting to a server, and how long a client waits for one.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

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
