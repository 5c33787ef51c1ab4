//! One client's connection, from its first byte to its last.
//!
//! A connection with much unsent output runs nothing more, but keeps reading up to its input
//! limit, because common clients write a whole pipeline before they read a byte.

use std::future::poll_fn;
use std::io;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tracing::{debug, warn};

use super::held::Held;
use crate::command::{Followup, Session};
use crate::instance::Signals;
use crate::net::send_queue::SendQueue;
use crate::net::wire::{When, Wire};
use crate::replicate;
use crate::shard::Worker;
use crate::transport::stream::Accepted;

/// With this much output unsent, a connection runs no more requests.
pub(super) const BACKLOG: usize = 256 * 1024;
/// What it takes to remember a queued request, beside its bytes.
const QUEUED_OVERHEAD: usize = 64;

pub(super) struct Connection {
    pub worker: Rc<Worker>,
    pub wire: Wire,
    pub session: Box<Session>,
    /// How many of the input's requests have been answered.
    pub answered: usize,
    pub held: Held,
}

/// Why a turn ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pause {
    /// No complete request is left.
    Starved,
    /// Some may be left.
    Tired,
    Closing,
}

impl Connection {
    pub async fn serve(
        worker: Rc<Worker>,
        queue: Option<Rc<SendQueue>>,
        accepted: Accepted,
        session: Box<Session>,
    ) {
        let client = session.client.clone();
        client.profile.lock().worker = worker.id.index();
        let opened = tokio::select! {
            biased;
            () = client.signalled(Signals::KILL) => return,
            opened = accepted.open() => opened,
        };
        let result = async {
            let mut connection = Self {
                worker,
                wire: Wire::with_queue(opened?, queue.as_ref()),
                session,
                answered: 0,
                held: Held::default(),
            };
            connection.converse().await?;
            let Self { worker, wire, mut session, .. } = connection;
            if let Some(Followup::Feed(attachment)) = session.followup.take() {
                Box::pin(replicate::feed(&worker, wire.stream, &client, *attachment)).await;
            } else {
                // A stopping server waits for its clients, and must not cut the lingering short.
                let _session = client.signals().contains(Signals::FINISH).then_some(session);
                wire.linger().await;
            }
            io::Result::Ok(())
        };
        if let Err(error) = result.await {
            debug!("Closed the connection of {}: {error}", client.endpoints.remote);
        }
    }

    async fn converse(&mut self) -> io::Result<()> {
        let mut pause = Pause::Starved;
        while pause != Pause::Closing {
            let mut waited = false;
            poll_fn(|cx| {
                let changed = self.exchange(cx, When::WithTurn)?;
                let has_work = changed || pause == Pause::Tired || self.wire.ended;
                if has_work && self.wire.unsent() < BACKLOG {
                    return Poll::Ready(io::Result::Ok(()));
                }
                if changed {
                    pause = Pause::Tired;
                    cx.waker().wake_by_ref();
                }
                waited = true;
                Poll::Pending
            })
            .await?;
            if !waited {
                tokio::task::yield_now().await;
            }
            pause = self.take_turn().await?;
            if pause == Pause::Starved && self.wire.ended {
                break;
            }
        }
        // A client that is still writing may not read until it has finished.
        poll_fn(|cx| {
            if self.exchange(cx, When::Now)? {
                cx.waker().wake_by_ref();
            }
            if self.wire.is_flushed() { Poll::Ready(Ok(())) } else { Poll::Pending }
        })
        .await
    }

    /// Sends and receives what can be without waiting, and heeds signals and limits. Returns
    /// whether input came or ended; the caller must then call again before it waits.
    #[inline]
    pub fn exchange(&mut self, cx: &mut Context, sending: When) -> io::Result<bool> {
        self.worker.pump();
        let client = &self.session.client;
        let signals = client.signals();
        if signals.contains(Signals::KILL) {
            return Err(io::Error::other("the client was killed"));
        }
        if signals.contains(Signals::MESSAGES) {
            self.wire.buffers().output.raw(&client.take_messages());
        }
        let stats = (self.worker.stats(), &client.traffic);
        self.wire.send(cx, sending, stats)?;
        let mut changed = self.wire.receive(cx, stats)?;
        if signals.contains(Signals::FINISH) && !self.wire.ended {
            (self.wire.ended, changed) = (true, true);
        }
        let (input, output) = (self.wire.buffered(), self.wire.unsent());
        client.input_bytes.store(input, Relaxed);
        client.output_bytes.store(output, Relaxed);
        if input + output > 0 || self.session.transaction.is_some() {
            self.check_limits(cx, input, output)?;
        }
        Ok(changed)
    }

    #[inline]
    fn check_limits(&mut self, cx: &mut Context, input: usize, output: usize) -> io::Result<()> {
        let Session { config, transaction, instance, client, .. } = &*self.session;
        client.traffic.most_unsent.set(client.traffic.most_unsent.get().max(output as u64));
        let queued = transaction
            .as_ref()
            .map_or(0, |transaction| transaction.queued.len() * QUEUED_OVERHEAD);
        let limits = &config.client_output_buffer_limit;
        let hard = if self.session.subscriptions.is_empty() {
            limits.normal.hard
        } else {
            limits.pubsub.hard
        };
        let (setting, count) = if input + queued > self.session.input_limit() {
            ("client-query-buffer-limit", &instance.stats.input_limit_disconnections)
        } else if hard > 0 && output > hard {
            ("client-output-buffer-limit", &instance.stats.output_limit_disconnections)
        } else {
            return Ok(());
        };
        count.fetch_add(1, Relaxed);
        warn!("Closing the connection of {}, which has passed {setting}", client.endpoints.remote);
        self.wire.buffers().output.error(format!("ERR {setting} has been passed").as_bytes());
        self.wire.send(cx, When::Now, (self.worker.stats(), &client.traffic))?;
        Err(io::Error::other(setting))
    }
}
