//! Runs a batch that has all its shards at hand, one call after another.

use crate::acl;
use crate::command::budget::{self, ENOUGH_OUTPUT, ReplyLimit};
use crate::command::plan::{Batch, Call};
use crate::command::table::Flags;
use crate::command::{Context, Followup, Session, check_permissions_of};
use crate::config::KeyspaceEvents;
use crate::instance::Observers;
use crate::resp::Reply;

/// How much the shards at hand may grow before the others' sizes are looked at again.
const UNCHECKED_GROWTH: usize = 16 * 1024;

impl Context<'_> {
    /// Returns how many units have run. It stops once there is enough output, and before a unit
    /// that would add data past `maxmemory`, which may be the first. `located` has the positions of
    /// the calls' keys, or nothing.
    #[inline]
    pub(in crate::shard) fn run_in_order(
        &mut self,
        batch: &Batch,
        session: Option<&mut Session>,
        located: &[u32],
        reply: &mut Reply,
    ) -> usize {
        let plan = &batch.plan;
        // An announced command has been admitted on its first try.
        let (is_limited, mut checked_at) =
            (self.config.maxmemory > 0 && plan.has(Flags::DENYOOM) && !batch.is_announced, None);
        if is_limited && self.is_out_of_memory(&mut checked_at) {
            return 0;
        }
        let session = session.filter(|_| plan.needs_session || plan.has(Flags::PAUSES));
        match (&plan.exec, session, &plan.calls[..]) {
            (Some(exec), session, _) => self.run_transaction(batch, exec, session, reply),
            (None, Some(session), [call]) if plan.needs_session => {
                self.run_alone(batch, call, session, reply);
            }
            (None, mut session, calls) => {
                let hints = self.look_ahead(batch, calls.iter());
                let enough = reply.size() + ENOUGH_OUTPUT;
                for (index, call) in calls.iter().enumerate() {
                    let may_grow = is_limited && call.command.has(Flags::DENYOOM);
                    if reply.size() > enough || may_grow && self.is_out_of_memory(&mut checked_at) {
                        self.meter.end_run();
                        return index;
                    }
                    self.keys.hint =
                        located.get(index).map_or_else(|| hints.of(index), |&at| at as usize);
                    let later = calls[index + 1..].iter();
                    self.call(session.as_deref_mut(), call, batch.request(call), later, reply);
                    self.end_unit();
                }
            }
        }
        self.keep_pace_with_expiry(batch);
        batch.units()
    }

    /// `checked_at` is the size of the shards at hand when they were last found to fit.
    fn is_out_of_memory(&self, checked_at: &mut Option<usize>) -> bool {
        let (instance, size) = (self.meter.instance, self.keys.heap_bytes());
        if self.keys.is_following() || checked_at.is_some_and(|at| size < at + UNCHECKED_GROWTH) {
            return false;
        }
        self.keys.stores.iter().for_each(|store| _ = instance.note_size(store));
        let room = instance.memory_limit(self.config).checked_sub(instance.used_memory());
        *checked_at = room.filter(|&room| room >= UNCHECKED_GROWTH).map(|_| size);
        room.is_none()
    }

    fn run_transaction(
        &mut self,
        batch: &Batch,
        exec: &Call,
        mut session: Option<&mut Session>,
        reply: &mut Reply,
    ) {
        let (calls, started) = (&batch.plan.calls, self.meter.mark);
        if let Some(session) = &mut session {
            session.end_transaction();
        }
        if batch.watched.values().any(|watch| watch.is_broken(self.keys.clock)) {
            reply.null_array();
        } else {
            reply.array(calls.len());
            let limit = Some(ReplyLimit::new(self.config.max_reply_size, reply));
            let hints = self.look_ahead(batch, calls.iter());
            self.in_transaction = true;
            for (index, call) in calls.iter().enumerate() {
                let (command, request) = (call.command, batch.request(call));
                // The user's rules may have changed since the command was queued.
                if let Some(Session { instance, client, user, .. }) = session.as_deref()
                    && let Err(error) = check_permissions_of(
                        instance,
                        client,
                        user,
                        command,
                        request,
                        acl::Context::Multi,
                    )
                {
                    reply.error(error.text());
                    continue;
                }
                self.keys.hint = hints.of(index);
                budget::within_transaction(limit, command, reply, |reply| {
                    self.call(
                        session.as_deref_mut(),
                        call,
                        request,
                        calls[index + 1..].iter(),
                        reply,
                    );
                });
            }
        }
        self.meter.end_run();
        self.end_unit();
        let nanos = self.meter.lap(started);
        self.meter.count(exec.command, batch.request(exec), nanos);
        if self.meter.observers.contains(Observers::MONITORS) {
            self.show(exec.command, batch.request(exec), None);
        }
    }

    /// Runs a command that has a batch to itself, and so may block, or go on with another shard.
    fn run_alone(&mut self, batch: &Batch, call: &Call, session: &mut Session, reply: &mut Reply) {
        let (command, request) = (call.command, batch.request(call));
        let (start, started) = (reply.len(), self.meter.mark);
        let earlier_nanos = session.visit.as_ref().map_or(0, |visit| visit.nanos);
        if batch.is_announced {
            // Its first try has told of them.
            self.keys.effects.notified -= KeyspaceEvents::MISS;
        }
        self.subscribed_in_resp2 = session.is_subscribed_in_resp2();
        self.attempt(Some(session), call, request, reply);
        let nanos = earlier_nanos + self.meter.lap(started);
        let waits =
            self.wait.is_some() || command.has(Flags::BLOCKING) && session.followup.is_some();
        match (&mut session.visit, &mut session.blocked_nanos) {
            (Some(visit), _) => visit.nanos = nanos,
            (_, Some(earlier)) => *earlier += nanos,
            (_, blocked) if waits => {
                *blocked = Some(nanos);
                self.show(command, request, None);
            }
            _ => self.count_answered(command, request, nanos, reply, start),
        }
        self.end_unit();
        if let Some(wait) = self.wait.take() {
            reply.truncate(start);
            // Announcing makes writers borrow every shard, so it waits until a first try has failed.
            let must_announce = !batch.is_announced && command.keys.of(request).nth(1).is_some();
            session.followup = Some(if must_announce {
                Followup::Announce
            } else {
                Followup::Wait(self.queue_waiter(wait, command, request, session))
            });
        }
    }
}
