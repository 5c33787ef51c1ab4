//! What a connection does for a command after that has given its shards back: mostly, waiting.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use super::conversation::{Connection, Pause};
use crate::command::table::Flags;
use crate::command::{Blocked, Followup, Modes, Session};
use crate::instance::{Barriers, Meter, Signals};
use crate::net::wire::When;
use crate::resp::Reply;

impl Connection {
    /// Follows up on the batch that has just run.
    pub async fn follow_up(&mut self) -> io::Result<Pause> {
        let pause = self.see_through().await?;
        if let Some(nanos) = self.session.blocked_nanos.take() {
            self.count_blocked(nanos);
        }
        Ok(pause)
    }

    /// Counts a command whose wait is over.
    fn count_blocked(&mut self, nanos: u64) {
        let (Session { instance, client, config, modes, .. }, batch) =
            (&*self.session, &self.wire.buffers().batch);
        for (command, request) in batch.requests() {
            Meter::start(instance, self.worker.stats(), config, Some(client))
                .count(command, request, nanos);
            // Messages went on meanwhile, so the one about this reply may have come before it.
            if modes.contains(Modes::TRACKING) && command.has(Flags::READONLY) {
                let keys: Vec<_> = command.keys.of(request).collect();
                instance.send_invalidation(client, Some(&keys));
            }
        }
    }

    /// Waits for the end of a pause. What a client has sent that hangs up meanwhile never runs.
    pub async fn sit_out(&mut self, barrier: Barriers) -> io::Result<Pause> {
        self.release_replies().await;
        let instance = self.session.instance.clone();
        let is_over = self
            .attend(instance.unpaused(barrier), |connection| connection.wire.ended)
            .await?
            .is_some();
        Ok(if is_over { Pause::Tired } else { Pause::Closing })
    }

    /// Runs a command again that has found nothing, now that its keys are announced.
    async fn run_again(&mut self) -> io::Result<Pause> {
        self.wire.buffers().batch_mut().is_announced = true;
        loop {
            // The user's rules may have changed meanwhile, or the state of the server.
            self.session.refresh();
            let (batch, output) = self.wire.buffers().both_mut();
            if let Err(refusal) = self.session.admit(batch.request(&batch.plan.calls[0])) {
                self.session.blocked_nanos = None;
                self.session.refuse(refusal, self.worker.id, output);
                return Ok(Pause::Tired);
            }
            if self.run_batch().await > 0 {
                return Ok(Pause::Tired);
            }
            if self.sit_out(Barriers::WRITES_PAUSED).await? == Pause::Closing {
                return Ok(Pause::Closing);
            }
        }
    }

    fn answer(&mut self, mut reply: Reply) {
        if !self.session.is_muted() {
            self.wire.buffers().output.append(&mut reply);
        }
    }

    async fn see_through(&mut self) -> io::Result<Pause> {
        let (router, mut _announcement) = (self.worker.router.clone(), None);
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
                    let Some(reply) = self.attend(reply, is_gone).await? else {
                        return Ok(Pause::Closing);
                    };
                    self.answer(reply);
                }
                Followup::Announce => {
                    let batch = &self.wire.buffers().batch;
                    let call = &batch.plan.calls[0];
                    _announcement =
                        Some(router.crossings.announce(call.command.keys.of(batch.request(call))));
                    if self.run_again().await? == Pause::Closing {
                        return Ok(Pause::Closing);
                    }
                }
                Followup::Wait(blocked) => return self.await_element(blocked).await,
            }
        }
        Ok(Pause::Tired)
    }

    /// Waits for a blocked command's reply, or for its timeout.
    async fn await_element(&mut self, blocked: Blocked) -> io::Result<Pause> {
        let Blocked { waiter, mut answer, timeout } = blocked;
        let served = tokio::time::timeout(timeout.unwrap_or(Duration::MAX), &mut answer);
        let outcome = self.attend(served, |connection| connection.wire.ended).await;
        // Whoever takes the sender decides. If a shard has, its reply is there by now, unless it
        // has found the client gone.
        let gave_up = waiter.answer.lock().take().is_some();
        let served = match outcome? {
            Some(Ok(served)) => served.ok(),
            Some(Err(_)) if gave_up => {
                self.answer(waiter.timeout_reply());
                return Ok(Pause::Tired);
            }
            _ => answer.try_recv().ok(),
        };
        let Some(reply) = served else { return Ok(Pause::Closing) };
        let start = self.wire.buffers().output.len();
        self.answer(reply);
        let (journal, buffers) = (&self.worker.instance().journal, self.wire.buffers());
        let (mark, replies) =
            (journal.issued_on(&buffers.batch.plan.shards), start..buffers.output.len());
        self.held.hold(journal, mark, replies.clone(), usize::from(!replies.is_empty()));
        self.release_replies().await;
        self.session.client.write_offset.store(self.worker.instance().journal.offset(), Relaxed);
        Ok(Pause::Tired)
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
        let mut profile = self.session.client.profile.lock();
        (profile.blocked, profile.has_timeout) = (false, false);
        profile.awaited.clear();
        result
    }
}
