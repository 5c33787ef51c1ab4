//! A connection's turn: it plans batches and runs them, until its input or its time is used up.

use std::io;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;

use tracing::warn;

use super::conversation::{BACKLOG, Connection, Pause};
use crate::command::plan::Next;
use crate::command::table::Flags;
use crate::instance::{self, Signals};
use crate::shard::Outcome;

/// How many requests a connection runs before the others get a turn.
const REQUESTS_PER_TURN: usize = 1024;

impl Connection {
    /// Runs requests until there are none, or enough have run.
    pub async fn take_turn(&mut self) -> io::Result<Pause> {
        self.session.client.last_active.store(instance::now(), Relaxed);
        // An attempt that answers nothing counts too, so that a turn always ends.
        let mut spent = 0;
        let pause = loop {
            if spent >= REQUESTS_PER_TURN || self.wire.unsent() >= BACKLOG {
                break Pause::Tired;
            }
            self.session.refresh();
            let signals = self.session.client.signals();
            if signals.intersects(Signals::KILL.union(Signals::MESSAGES)) {
                if signals.contains(Signals::KILL) {
                    break Pause::Closing;
                }
                // The next reply must not overtake an invalidation.
                self.wire.buffers().output.raw(&self.session.client.take_messages());
            }
            self.session.out_of_memory =
                self.session.instance.is_over(self.session.config.maxmemory)
                    && !Box::pin(self.worker.start_eviction()).await;
            let before = self.answered;
            let next = self.plan();
            let units = self.wire.buffers().batch.units();
            if units > 0 {
                let used_before = self.size_if_limited();
                let answered = self.run_batch().await;
                if let Some(used_before) = used_before {
                    self.make_room(used_before).await;
                }
                if self.session.followup.is_some()
                    && Box::pin(self.follow_up()).await? == Pause::Closing
                {
                    break Pause::Closing;
                }
                if !self.session.modes.is_empty() && answered > 0 {
                    let plan = &self.wire.buffers().batch.plan;
                    self.session.end_request(plan.exec.is_none() && plan.has(Flags::KEEPS_CACHING));
                }
                self.answered += answered;
                spent += (self.answered - before).max(1);
                if answered < units {
                    continue;
                }
            }
            match next {
                Next::Nothing => break Pause::Starved,
                Next::Batch => {}
                Next::Paused(barrier) => break Box::pin(self.sit_out(barrier)).await?,
                unfit => {
                    if self.refuse(unfit)? == Pause::Closing {
                        break Pause::Closing;
                    }
                    spent += 1;
                }
            }
        };
        if !self.held.is_empty() {
            self.release_replies().await;
        }
        self.release_requests();
        Ok(pause)
    }

    /// What the data takes, if the planned batch may add to it and there is a limit.
    #[inline]
    fn size_if_limited(&mut self) -> Option<usize> {
        (self.session.config.maxmemory > 0 && self.wire.buffers().batch.plan.has(Flags::DENYOOM))
            .then(|| self.session.instance.used_memory())
    }

    /// Evicts for what the batch has added, or for the room that it didn't find.
    async fn make_room(&mut self, used_before: usize) {
        let used = self.session.instance.used_memory();
        if used > self.session.config.maxmemory {
            // Other clients have written meanwhile.
            let own = self.wire.buffers().batch.most_growth().unwrap_or(usize::MAX);
            let evicting = self.worker.make_room(used.saturating_sub(used_before).min(own));
            Box::pin(self.session.instance.unless_busy(evicting)).await;
        }
    }

    pub fn release_replies(&mut self) -> Pin<Box<impl Future<Output = ()>>> {
        Box::pin(self.held.release(self.worker.instance(), &mut self.wire.buffers().output))
    }

    /// Forgets the answered requests, up to the first that a transaction still needs for its plan.
    fn release_requests(&mut self) {
        let mut released = self.answered;
        if let Some(transaction) = &mut self.session.transaction
            && let (Some(&first), Some(&last)) =
                (transaction.queued.first(), transaction.queued.last())
        {
            released = first.request;
            if released > 0 {
                transaction.queued.iter_mut().for_each(|queued| queued.request -= released);
            }
            self.session.client.last_command.store(last.command, Relaxed);
            self.session.update_profile();
        }
        self.session.client.traffic.requests.add(released as u64);
        self.wire.buffers().batch_mut().input.release(released);
        self.answered -= released;
    }

    #[inline]
    fn plan(&mut self) -> Next {
        let (batch, output) = self.wire.buffers().both_mut();
        output.protocol = self.session.protocol;
        batch.fill(&mut self.answered, &mut self.session, &self.worker.router.placement, output)
    }

    /// Runs the planned batch, and returns how many requests that has answered.
    #[inline]
    pub async fn run_batch(&mut self) -> usize {
        if !self.held.is_empty() {
            let plan = &self.wire.buffers().batch.plan;
            // Subscribers must not hear of writes that a crash could still undo.
            if plan.publishes {
                self.release_replies().await;
            } else if plan.writes || plan.needs_session {
                Box::pin(self.held.await_order(&self.session.instance.journal)).await;
            }
        }
        let (session, buffers) = (&mut *self.session, self.wire.buffers());
        let plan = &buffers.batch.plan;
        if let Some(last) = plan.exec.as_ref().or(plan.calls.last()) {
            session.client.last_command.store(last.command.id, Relaxed);
        }
        // Messages published before this command must not follow its reply.
        if plan.needs_session && session.client.signals().contains(Signals::MESSAGES) {
            buffers.output.raw(&session.client.take_messages());
        }
        let start = buffers.output.len();
        let Outcome { answered, put_off, mark } =
            self.worker.run_batch(&buffers.batch, Some(session), &mut buffers.output).await;
        if plan.exec.is_some() && answered > 0 {
            session.end_transaction();
        }
        if plan.needs_session || plan.exec.is_some() {
            session.update_profile();
        }
        // What confirms a subscription is a message, and no reply.
        if session.is_muted() && !plan.is_about_subscriptions() {
            buffers.output.truncate(start);
        }
        let confirms_writes = plan.confirms_writes(answered);
        if !put_off.is_empty() || !buffers.batch.put_off.is_empty() {
            buffers.batch_mut().note_put_off(answered, put_off);
        }
        if let Some(mark) = mark {
            let replies = start..buffers.output.len();
            let at_stake = if confirms_writes && !replies.is_empty() { answered } else { 0 };
            self.held.hold(&session.instance.journal, mark, replies, at_stake);
        }
        answered
    }

    /// Answers the next request, which will not run.
    #[cold]
    fn refuse(&mut self, unfit: Next) -> io::Result<Pause> {
        let (batch, output) = self.wire.buffers().both_mut();
        match unfit {
            Next::Refused(_) if is_http(batch.input.request(self.answered).name()) => {
                let peer = &self.session.client.endpoints.remote;
                warn!("Dropped {peer}, which speaks HTTP: a web page may be attacking");
                return Err(io::Error::other("HTTP"));
            }
            Next::Refused(refusal) => {
                self.session.refuse(refusal, self.worker.id, output);
                self.session.end_request(false);
                self.session.update_profile();
                batch.note_put_off(1, Vec::new());
                self.answered += 1;
            }
            Next::Malformed(error) => {
                output.error(format!("ERR Protocol error: {error}").as_bytes());
                self.session.instance.stats.count_error(b"ERR");
                return Ok(Pause::Closing);
            }
            Next::Nothing | Next::Batch | Next::Paused(_) => {}
        }
        Ok(Pause::Tired)
    }
}

/// A browser can be made to post to this port, and the lines of the body would run as commands.
fn is_http(first_word: &[u8]) -> bool {
    first_word.eq_ignore_ascii_case(b"POST") || first_word.eq_ignore_ascii_case(b"Host:")
}
