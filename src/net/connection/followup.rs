//! What a connection does for a command after that has given its shards back: mostly, waiting.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};

use super::conversation::{Connection, Pause};
use crate::command::table::Flags;
use crate::command::{Blocked, Followup};
use crate::instance::{self, Signals};
use crate::net::wire::When;
use crate::store::Answer;

impl Connection {
    /// Follows up on the batch that has just run.
    pub async fn follow_up(&mut self) -> io::Result<Pause> {
        let (router, mut _announcement, mut until) = (self.worker.router.clone(), None, None);
        while let Some(followup) = self.session.followup.take() {
            // The output is sent while the connection waits.
            self.release_replies().await;
            match followup {
                Followup::Close => return Ok(Pause::Closing),
                feed @ Followup::Feed(_) => {
                    self.session.followup = Some(feed);
                    return Ok(Pause::Closing);
                }
                Followup::Reply(reply) => {
                    let plan = &self.wire.buffers().batch.plan;
                    let is_wait = plan.exec.is_none() && plan.calls[0].command.has(Flags::BLOCKING);
                    let is_gone = |connection: &Self| {
                        let is_finishing =
                            connection.session.client.signals().contains(Signals::FINISH);
                        connection.wire.ended && (is_wait || is_finishing)
                    };
                    let Some(mut reply) = self.attend(reply, is_gone).await? else {
                        return Ok(Pause::Closing);
                    };
                    self.wire.buffers().output.append(&mut reply);
                }
                Followup::Announce => {
                    let batch = self.wire.buffers().batch_mut();
                    batch.is_announced = true;
                    let call = &batch.plan.calls[0];
                    _announcement =
                        Some(router.crossings.announce(call.command.keys.of(batch.request(call))));
                    self.run_batch().await;
                }
                Followup::Wait(blocked) => {
                    let after = |timeout| Instant::now().checked_add(timeout);
                    let until = *until.get_or_insert_with(|| blocked.timeout.and_then(after));
                    if let Some(pause) = self.await_element(blocked, until).await? {
                        return Ok(pause);
                    }
                    self.wire.buffers().batch_mut().is_announced = true;
                    self.run_batch().await;
                }
            }
        }
        Ok(Pause::Tired)
    }

    /// Waits for a blocked command's reply, at most `until` then. `None` if it is to run again.
    async fn await_element(
        &mut self,
        Blocked { waiter, mut answer, .. }: Blocked,
        until: Option<Instant>,
    ) -> io::Result<Option<Pause>> {
        let timeout =
            until.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        let retry_in = waiter.retry_at.map_or(Duration::MAX, |at| {
            Duration::from_millis(at.saturating_sub(instance::now()).max(1).unsigned_abs())
        });
        let served = tokio::time::timeout(timeout.min(retry_in), &mut answer);
        let outcome = self.attend(served, |connection| connection.wire.ended).await;
        // Whoever takes the sender decides. If a shard has, its reply is there by now, unless it
        // has found the client gone.
        let gave_up = waiter.answer.lock().take().is_some();
        let served = match outcome? {
            Some(Ok(served)) => served.ok(),
            Some(Err(_)) if gave_up && retry_in < timeout => Some(Answer::Retry),
            Some(Err(_)) if gave_up => {
                self.wire.buffers().output.null_array();
                return Ok(Some(Pause::Tired));
            }
            _ => answer.try_recv().ok(),
        };
        let mut reply = match served {
            Some(Answer::Reply(reply)) => reply,
            Some(Answer::Retry) => return Ok(None),
            None => return Ok(Some(Pause::Closing)),
        };
        let (journal, buffers) = (&self.worker.instance().journal, self.wire.buffers());
        let (mark, start) = (journal.issued_on(&buffers.batch.plan.shards), buffers.output.len());
        buffers.output.append(&mut reply);
        self.held.hold(journal, mark, start..buffers.output.len(), 1);
        self.release_replies().await;
        self.session.client.write_offset.store(self.worker.instance().journal.offset(), Relaxed);
        Ok(Some(Pause::Tired))
    }

    /// Waits for `outcome` while the socket is kept going. `None` if `give_up` says so first.
    async fn attend<T>(
        &mut self,
        outcome: impl Future<Output = T>,
        give_up: impl Fn(&Self) -> bool,
    ) -> io::Result<Option<T>> {
        let mut outcome = pin!(outcome);
        self.session.client.profile.lock().blocked = true;
        let result = poll_fn(|cx| {
            if let Poll::Ready(outcome) = outcome.as_mut().poll(cx) {
                return Poll::Ready(Ok(Some(outcome)));
            }
            if self.exchange(cx, When::Now)? {
                cx.waker().wake_by_ref();
            }
            if give_up(self) { Poll::Ready(Ok(None)) } else { Poll::Pending }
        })
        .await;
        self.session.client.profile.lock().blocked = false;
        result
    }
}
