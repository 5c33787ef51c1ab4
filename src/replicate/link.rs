//! A replica's connection to its primary, and the conversation that opens it.

use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::time::Duration;

use memchr::memmem;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use crate::config::Config;
use crate::instance::Endpoints;
use crate::instance::replication::Position;
use crate::resp::Reply;
use crate::transport::stream::Stream;
use crate::transport::tls;

/// How often either side of a link shows that it lives.
pub(super) const TICK: Duration = Duration::from_secs(1);
/// The longest line that a primary has reason to send.
const MAX_LINE: u64 = 4096;
const TRANSFER_PIECE: usize = 256 * 1024;

pub(super) struct Link {
    stream: BufReader<Stream>,
    timeout: Duration,
    /// The start of the stream, if that came in one read with the end of a snapshot.
    read_ahead: io::Cursor<Vec<u8>>,
}

/// How the end of a snapshot is told.
#[derive(Clone, Copy)]
pub(super) enum Framing {
    Length(u64),
    /// These random bytes follow it. A primary that writes no file doesn't know the length.
    EndMark([u8; 40]),
}

/// How the primary answers `PSYNC`.
pub(super) enum Offer {
    /// A snapshot follows, taken when the history `id` had `offset` bytes.
    Full { id: String, offset: u64 },
    /// The stream goes on, perhaps under a new name.
    Continue { id: Option<String> },
}

async fn within<T>(timeout: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let late = |_| {
        io::Error::new(
            io::ErrorKind::TimedOut,
            "the primary was silent for longer than repl-timeout",
        )
    };
    tokio::time::timeout(timeout, work).await.map_err(late)?
}

fn unexpected(question: &str, answer: &str) -> io::Error {
    io::Error::other(format!("the primary answered {question} with \"{}\"", answer.escape_debug()))
}

impl Link {
    pub async fn connect(host: &str, port: u16, config: &Config) -> io::Result<(Self, Endpoints)> {
        let timeout = Duration::from_secs(config.repl_timeout);
        let socket = within(timeout, TcpStream::connect((host, port))).await?;
        socket.set_nodelay(true)?;
        let (peer, local) = (socket.peer_addr()?, socket.local_addr()?.to_string());
        let endpoints =
            Endpoints { peer: Some(peer), remote: peer.to_string(), local, fd: socket.as_raw_fd() };
        let stream = if config.tls_replication {
            within(timeout, tls::connector(config).map_err(io::Error::other)?.connect(host, socket))
                .await?
        } else {
            Stream::Tcp(socket)
        };
        Ok((
            Self { stream: BufReader::new(stream), timeout, read_ahead: io::Cursor::default() },
            endpoints,
        ))
    }

    pub async fn send(&mut self, words: &[&[u8]]) -> io::Result<()> {
        let mut request = Reply::default();
        request.bulks(words);
        within(self.timeout, self.stream.write_all(request.as_bytes())).await?;
        within(self.timeout, self.stream.flush()).await
    }

    /// The next line. A primary that is busy with a snapshot sends empty ones to show that it lives.
    async fn line(&mut self) -> io::Result<String> {
        loop {
            let mut line = Vec::new();
            within(self.timeout, (&mut self.stream).take(MAX_LINE).read_until(b'\n', &mut line))
                .await?;
            if line.last() != Some(&b'\n') {
                return Err(io::Error::other("the primary closed the connection"));
            }
            if !line.trim_ascii().is_empty() {
                return Ok(String::from_utf8_lossy(line.trim_ascii()).into());
            }
        }
    }

    async fn ask(&mut self, words: &[&[u8]]) -> io::Result<String> {
        self.send(words).await?;
        self.line().await
    }

    /// Logs in, says who we are, and asks for what follows `known`: a history and an offset in it.
    /// A primary that `hands_over` asks its replica to take its place.
    pub async fn negotiate(
        &mut self,
        config: &Config,
        known: Option<(String, u64)>,
        hands_over: bool,
    ) -> io::Result<Offer> {
        if let Some(password) = &config.masterauth {
            let words = [Some(&b"AUTH"[..]), config.masteruser.as_deref(), Some(password)];
            let answer = self.ask(&words.into_iter().flatten().collect::<Vec<_>>()).await?;
            if answer != "+OK" {
                // Only the code is shown, as an error may quote the password.
                return Err(unexpected("AUTH", answer.split(' ').next().unwrap_or_default()));
            }
        }
        let listening = if config.tls_replication && config.tls_port != 0 {
            config.tls_port
        } else {
            config.port
        };
        let port = Some(config.replica_announce_port)
            .filter(|&port| port != 0)
            .unwrap_or(listening)
            .to_string();
        // Valkey and tombola send fields with deadlines only to a replica that claims Valkey 9.
        let mut facts = vec![
            ("listening-port", port.as_str()),
            ("capa", "eof"),
            ("capa", "psync2"),
            ("capa", "tombola-streams"),
            ("version", "9.0.0"),
        ];
        facts.extend(config.replica_announce_ip.as_deref().map(|host| ("ip-address", host)));
        for (name, value) in facts {
            // Primaries differ in which of these they know, and none is essential.
            self.ask(&[b"REPLCONF", name.as_bytes(), value.as_bytes()]).await?;
        }
        let (id, next) =
            known.map_or(("?".into(), "-1".into()), |(id, offset)| (id, (offset + 1).to_string()));
        let words = [b"PSYNC", id.as_bytes(), next.as_bytes(), b"FAILOVER"];
        let answer = self.ask(&words[..3 + usize::from(hands_over)]).await?;
        match answer.split(' ').collect::<Vec<_>>()[..] {
            ["+FULLRESYNC", id, offset]
                if let Ok(offset) = offset.parse()
                    && Position::is_plausible(id, offset) =>
            {
                Ok(Offer::Full { id: id.into(), offset })
            }
            ["+CONTINUE"] if id != "?" => Ok(Offer::Continue { id: None }),
            ["+CONTINUE", new] if id != "?" && Position::is_plausible(new, 0) => {
                Ok(Offer::Continue { id: Some(new.into()) })
            }
            _ => Err(unexpected("PSYNC", &answer)),
        }
    }

    /// Reads the line that precedes a snapshot.
    pub async fn framing(&mut self) -> io::Result<Framing> {
        let line = self.line().await?;
        let framing = match line.strip_prefix("$EOF:") {
            Some(mark) => mark.as_bytes().try_into().ok().map(Framing::EndMark),
            None => line.strip_prefix('$').and_then(|size| size.parse().ok()).map(Framing::Length),
        };
        framing.ok_or_else(|| unexpected("PSYNC", &line))
    }

    /// Passes the snapshot on, or as much as its reader wants. Returns whether its end was reached.
    pub async fn transfer(
        &mut self,
        framing: Framing,
        pieces: mpsc::Sender<Vec<u8>>,
    ) -> io::Result<bool> {
        match framing {
            Framing::Length(size) => self.transfer_counted(size, pieces).await,
            Framing::EndMark(mark) => self.transfer_until(&mark, pieces).await,
        }
    }

    async fn transfer_counted(
        &mut self,
        mut size: u64,
        pieces: mpsc::Sender<Vec<u8>>,
    ) -> io::Result<bool> {
        while size > 0 {
            let mut piece = Vec::new();
            size -= self.read_piece(&mut piece, size).await? as u64;
            if pieces.send(piece).await.is_err() {
                break;
            }
        }
        Ok(size == 0)
    }

    async fn transfer_until(
        &mut self,
        mark: &[u8],
        pieces: mpsc::Sender<Vec<u8>>,
    ) -> io::Result<bool> {
        let mut piece = Vec::new();
        loop {
            self.read_piece(&mut piece, u64::MAX).await?;
            if let Some(end) = memmem::find(&piece, mark) {
                self.read_ahead = io::Cursor::new(piece.split_off(end + mark.len()));
                piece.truncate(end);
                pieces.send(piece).await.ok();
                return Ok(true);
            }
            // The last bytes may be the start of the mark.
            let undecided = piece.split_off(piece.len().saturating_sub(mark.len() - 1));
            if pieces.send(std::mem::replace(&mut piece, undecided)).await.is_err() {
                return Ok(false);
            }
        }
    }

    /// Appends at least one byte of a snapshot, and at most `limit`.
    async fn read_piece(&mut self, piece: &mut Vec<u8>, limit: u64) -> io::Result<usize> {
        piece.reserve(TRANSFER_PIECE);
        match within(self.timeout, (&mut self.stream).take(limit).read_buf(piece)).await? {
            0 => Err(io::Error::other("the primary closed the connection during the transfer")),
            count => Ok(count),
        }
    }

    /// Shows a primary that waits for us that we live.
    pub async fn keep_alive(&mut self) -> io::Result<()> {
        within(self.timeout, self.stream.write_all(b"\n")).await?;
        within(self.timeout, self.stream.flush()).await
    }

    /// Reads more of the stream. It may be cancelled without loss.
    pub async fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if let count @ 1.. = Read::read(&mut self.read_ahead, room)? {
            return Ok(count);
        }
        match self.stream.read(room).await? {
            0 => Err(io::Error::other("the primary closed the connection")),
            count => Ok(count),
        }
    }
}

/// The other end of a [`transfer`](Link::transfer), for a thread that may block.
pub(super) struct Transferred {
    pub pieces: mpsc::Receiver<Vec<u8>>,
    pub piece: io::Cursor<Vec<u8>>,
}

impl Read for Transferred {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match Read::read(&mut self.piece, buffer)? {
                0 if !buffer.is_empty()
                    && let Some(piece) = self.pieces.blocking_recv() =>
                {
                    self.piece = io::Cursor::new(piece)
                }
                count => return Ok(count),
            }
        }
    }
}
