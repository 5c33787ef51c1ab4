//! Queues blocked commands at their keys, and serves them.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::acl;
use crate::command::table::Command;
use crate::command::{Blocked, COMMANDS, Context, Session, Wait, check_permissions_of};
use crate::instance::Unblock;
use crate::instance::clients::Profile;
use crate::resp::{Reply, Request};
use crate::store::{Answer, Kinds, Round, Waiter};
use crate::transport::hang_up::has_hung_up;

impl Context<'_> {
    /// Queues the command that has just asked to `wait`.
    pub(in crate::shard) fn queue_waiter(
        &mut self,
        wait: Wait,
        command: &Command,
        request: Request,
        session: &Session,
    ) -> Blocked {
        self.set_wakeup(&wait);
        let (sender, answer) = oneshot::channel();
        let waiter = Arc::new(Waiter {
            client: session.client.id,
            command: command.id,
            request: wait.request.unwrap_or_else(|| request.iter().collect()),
            protocol: session.protocol,
            filter: wait.filter,
            ends_empty: wait.ends_empty,
            answer: Mutex::new(Some(sender)),
        });
        wait.keys.iter().for_each(|(key, kinds)| self.keys.wait(key, &waiter, *kinds));
        let mut profile = session.client.profile.lock();
        profile.awaited.clear();
        let awaited = wait.keys.iter().filter(|(_, kinds)| *kinds != Kinds::NONE);
        profile.awaited.extend(awaited.map(|(key, _)| Profile::fingerprint(self.keys.db, key)));
        (profile.needs_keys, profile.has_timeout) = (wait.needs_key, wait.timeout.is_some());
        let weak = Arc::downgrade(&waiter);
        session
            .client
            .on_unblock(move |how| weak.upgrade().is_some_and(|waiter| unblock(&waiter, how)));
        Blocked { waiter, answer, timeout: wait.timeout }
    }

    /// Runs the commands that wait for a key again, longest wait first, while it has elements.
    /// As in Redis, one with several keys then takes from the first that has any.
    pub(in crate::shard) fn serve_waiters(&mut self, db: usize, key: &[u8]) {
        let (selected, own_wait) = (std::mem::replace(&mut self.keys.db, db), self.wait.take());
        let mut round = Round::default();
        while let Some(waiter) = self.keys.next_waiter(key, &mut round) {
            // The lock keeps the client from giving up, and so its socket open, until the delivery.
            let mut answer = waiter.answer.lock();
            let Some(sender) = answer.take() else { continue };
            // A flush or a purge takes a key away without the other shards at hand.
            let mut keys = COMMANDS[waiter.command].keys.of(waiter.request.as_request());
            if !keys.all(|key| self.keys.reaches(key)) {
                sender.send(Answer::Retry).ok();
                continue;
            }
            let Some(reply) = self.serve(&waiter) else { continue };
            match self.wait.take() {
                None => _ = sender.send(Answer::Reply(reply)),
                Some(wait) => {
                    self.set_wakeup(&wait);
                    *answer = Some(sender);
                    round.pass_over(&waiter);
                }
            }
        }
        (self.keys.db, self.wait) = (selected, own_wait);
    }

    fn set_wakeup(&self, wait: &Wait) {
        if let (Some(at), Some((key, _))) = (wait.retry_at, wait.keys.last()) {
            self.meter.instance.wakeups.set(at, self.keys.db, key);
        }
    }

    /// `None` if the client could no longer take the reply. Its own task may not know that yet.
    fn serve(&mut self, waiter: &Waiter) -> Option<Reply> {
        let instance = self.meter.instance;
        let client = instance.clients.get(waiter.client)?;
        if client.is_killed() || has_hung_up(client.endpoints.fd) {
            return None;
        }
        let user = instance.users().get(&client.profile.lock().user)?.clone();
        let (command, request) = (&COMMANDS[waiter.command], waiter.request.as_request());
        let mut reply = Reply::new(waiter.protocol);
        let served = check_permissions_of(
            instance,
            &client,
            &user,
            command,
            request,
            acl::Context::Toplevel,
        )
        .and_then(|()| self.apply(None, command, request, &mut reply));
        if let Err(error) = served {
            reply.truncate(0);
            reply.error(error.text());
        }
        self.keys.effects.end_unit();
        Some(reply)
    }
}

/// Returns whether the command was still waiting.
fn unblock(waiter: &Waiter, how: Unblock) -> bool {
    let mut reply = Reply::new(waiter.protocol);
    match how {
        Unblock::Timeout => reply = waiter.timeout_reply(),
        Unblock::Error => reply.error(Unblock::ERROR),
    }
    waiter.answer.lock().take().is_some_and(|answer| answer.send(Answer::Reply(reply)).is_ok())
}
