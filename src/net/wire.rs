//! A connection's socket and buffers.
//!
//! Buffers are borrowed from the worker only while there is something in them. An idle connection
//! holds none, and busy ones mostly pass around the same few, which stay in the cache.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::send_queue::{SendQueue, Sender};
use crate::command::plan::Batch;
use crate::instance::WorkerStats;
use crate::instance::clients::Traffic;
use crate::resp::Reply;
use crate::transport::stream::Stream;

/// How many buffers a worker keeps for reuse, and the most memory that one may keep.
const SPARE_BUFFERS: usize = 64;
const SPARE_BYTES: usize = 1024 * 1024;
/// How long a closing connection waits for the client to close too.
const LINGER: Duration = Duration::from_millis(500);

thread_local! {
    #[allow(clippy::vec_box, reason = "an idle connection keeps room for a pointer only")]
    static SPARE: RefCell<Vec<Box<Buffers>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub struct Buffers {
    /// Holds the input. Shared with other workers only while a batch runs.
    pub batch: Arc<Batch>,
    pub output: Reply,
}

impl Buffers {
    #[inline]
    pub fn batch_mut(&mut self) -> &mut Batch {
        self.both_mut().0
    }

    #[inline]
    pub fn both_mut(&mut self) -> (&mut Batch, &mut Reply) {
        (Arc::get_mut(&mut self.batch).expect("every part has come back"), &mut self.output)
    }
}

/// Where a worker counts all its traffic, and where that of one client.
pub type Counts<'a> = (&'a WorkerStats, &'a Traffic);

/// When output is to leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum When {
    Now,
    /// With that of the worker's other connections, if it has a [`SendQueue`].
    WithTurn,
}

pub struct Wire {
    /// Comes before the stream, so that it is dropped first.
    sender: Option<Sender>,
    pub stream: Stream,
    buffers: Option<Box<Buffers>>,
    /// How much of the output has gone.
    sent: usize,
    /// The socket has not taken all that it was last offered.
    is_congested: bool,
    /// The stream holds output of its own, as TLS can.
    unflushed: bool,
    /// No more input will be read.
    pub ended: bool,
}

impl Wire {
    pub fn new(stream: Stream) -> Self {
        Self {
            sender: None,
            stream,
            buffers: None,
            sent: 0,
            is_congested: false,
            unflushed: false,
            ended: false,
        }
    }

    pub fn with_queue(stream: Stream, queue: Option<&Rc<SendQueue>>) -> Self {
        Self { sender: queue.map(SendQueue::sender), ..Self::new(stream) }
    }

    #[inline]
    pub fn buffers(&mut self) -> &mut Buffers {
        borrow(&mut self.buffers)
    }

    #[inline]
    pub fn buffered(&self) -> usize {
        self.buffers.as_ref().map_or(0, |buffers| buffers.batch.input.buffered())
    }

    #[inline]
    pub fn unsent(&self) -> usize {
        self.buffers.as_ref().map_or(0, |buffers| buffers.output.size() - self.sent)
    }

    /// Holds only after a send [`When::Now`].
    pub fn is_flushed(&self) -> bool {
        self.unsent() == 0 && !self.unflushed
    }

    /// Sends as much as the socket takes, and asks to be woken if that is not everything.
    #[inline]
    pub fn send(
        &mut self,
        cx: &mut Context,
        when: When,
        (stats, traffic): Counts,
    ) -> io::Result<()> {
        if let Some(unsent) = self.sender.as_ref().and_then(Sender::settle) {
            self.buffers().output.insert(0, &unsent);
            traffic.bytes_sent.add((unsent.len() as u64).wrapping_neg());
            self.is_congested = true;
        }
        if let Some(Buffers { output, .. }) = self.buffers.as_deref_mut() {
            if when == When::WithTurn
                && !self.is_congested
                && !output.is_empty()
                && output.size() == output.len()
                && let (Some(sender), Some(socket)) = (&self.sender, self.stream.plain_socket())
                && sender.offer(socket, output.as_bytes(), cx.waker())
            {
                traffic.bytes_sent.add(output.len() as u64);
                output.truncate(0);
                return Ok(());
            }
            while self.sent < output.len() {
                match Pin::new(&mut self.stream).poll_write(cx, output.unsent(self.sent))? {
                    Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                    Poll::Ready(count) => {
                        (self.sent, self.unflushed) = (output.advance(self.sent, count), true);
                        stats.writes.add(1);
                        stats.bytes_sent.add(count as u64);
                        traffic.bytes_sent.add(count as u64);
                    }
                    Poll::Pending => break,
                }
            }
            self.is_congested = self.sent < output.len();
            // Moving no more than has gone keeps the cost per byte constant.
            if self.sent >= output.len() - self.sent {
                output.discard(std::mem::take(&mut self.sent));
            }
        }
        if self.unflushed {
            self.unflushed = Pin::new(&mut self.stream).poll_flush(cx)?.is_pending();
        }
        Ok(())
    }

    /// Reads once. Returns whether bytes came or the input ended, and else asks to be woken.
    #[inline]
    pub fn receive(&mut self, cx: &mut Context, (stats, traffic): Counts) -> io::Result<bool> {
        if self.ended {
            return Ok(false);
        }
        let input = &mut borrow(&mut self.buffers).batch_mut().input;
        let mut room = ReadBuf::new(input.room());
        if Pin::new(&mut self.stream).poll_read(cx, &mut room)?.is_pending() {
            self.give_back_if_empty();
            return Ok(false);
        }
        let count = room.filled().len();
        input.received(count);
        self.ended = count == 0;
        stats.reads.add(1);
        stats.bytes_received.add(count as u64);
        traffic.reads.add(1);
        traffic.bytes_received.add(count as u64);
        Ok(true)
    }

    #[inline]
    fn give_back_if_empty(&mut self) {
        let empty = |buffers: &mut Box<Buffers>| {
            buffers.output.is_empty() && buffers.batch.input.buffered() == 0
        };
        if let Some(buffers) = self.buffers.take_if(empty)
            && buffers.output.capacity() + buffers.batch.input.capacity() <= SPARE_BYTES
        {
            SPARE.with_borrow_mut(|spare| {
                if spare.len() < SPARE_BUFFERS {
                    spare.push(buffers);
                }
            });
        }
    }

    /// Ends the output and discards further input. Closing with input unread would reset the
    /// connection, and the client could lose its last replies.
    pub async fn linger(mut self) {
        self.buffers = None;
        let discard = async {
            self.stream.shutdown().await?;
            let mut ignored = vec![0; 4096];
            while self.stream.read(&mut ignored).await? > 0 {}
            io::Result::Ok(())
        };
        tokio::time::timeout(LINGER, discard).await.ok();
    }
}

#[inline]
fn borrow(buffers: &mut Option<Box<Buffers>>) -> &mut Buffers {
    buffers.get_or_insert_with(|| SPARE.with_borrow_mut(Vec::pop).unwrap_or_default())
}
