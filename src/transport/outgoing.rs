//! A connection to another server whose commands are answered in one line each.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::stream::Stream;
use super::tls::Connector;

/// The longest line that a server has reason to send.
const MAX_LINE: u64 = 4096;
/// The timeout is for each piece of this size.
const PIECE: usize = 64 * 1024;

pub struct Outgoing {
    stream: BufReader<Stream>,
    timeout: Duration,
}

impl Outgoing {
    pub async fn connect(
        host: &str,
        port: u16,
        tls: Option<Connector>,
        timeout: Duration,
    ) -> io::Result<Self> {
        let socket = tokio::time::timeout(timeout, TcpStream::connect((host, port))).await??;
        socket.set_nodelay(true)?;
        let stream = match tls {
            Some(tls) => tokio::time::timeout(timeout, tls.connect(host, socket)).await??,
            None => Stream::Tcp(socket),
        };
        Ok(Self { stream: BufReader::new(stream), timeout })
    }

    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(PIECE) {
            tokio::time::timeout(self.timeout, self.stream.write_all(piece)).await??;
        }
        tokio::time::timeout(self.timeout, self.stream.flush()).await?
    }

    /// The next line, without its end.
    pub async fn line(&mut self) -> io::Result<Vec<u8>> {
        let (mut line, mut stream) = (Vec::new(), (&mut self.stream).take(MAX_LINE));
        tokio::time::timeout(self.timeout, stream.read_until(b'\n', &mut line)).await??;
        let whole = line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(whole.into())
    }
}
