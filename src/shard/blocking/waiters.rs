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
use crate::store::{Filters, Kinds, Waiter};
use crate::transport::hang_up::has_hung_up;

/// A flush or a purge has changed a key without the other shards at hand.
struct OutOfReach;

impl Context<'_> {
    /// Queues the command that has just asked to `wait`.
    pub(in crate::shard) fn queue_waiter(
        &mut self,
        mut wait: Wait,
        command: &Command,
        request: Request,
        session: &Session,
    ) -> Blocked {
        let (sender, answer) = oneshot::channel();
        let waiter = Arc::new(Waiter {
            client: session.client.id,
            command: command.id,
            request: wait.request.take().unwrap_or_else(|| request.iter().collect()),
            protocol: session.protocol,
            source: wait.keys.first().filter(|_| wait.has_source).map(|(key, _)| key.clone()),
            ends_empty: wait.ends_empty,
            answer: Mutex::new(Some(sender)),
        });
        wait.keys.iter().for_each(|(key, concern)| self.keys.wait(key, &waiter, *concern));
        self.arrange_retries(&wait);
        let mut profile = session.client.profile.lock();
        profile.awaited.clear();
        let awaited = wait.keys.iter().filter(|(_, concern)| concern.kinds != Kinds::NONE);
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
        if self.serve_all(key).is_err() {
            self.meter.instance.wakeups.set(self.keys.clock.now, db, key);
        }
        (self.keys.db, self.wait) = (selected, own_wait);
    }

    fn serve_all(&mut self, key: &[u8]) -> Result<(), OutOfReach> {
        let mut in_vain = Filters::default();
        let hidden = self.keys.queue(key).map(|queue| queue.hides.clone()).unwrap_or_default();
        for source in hidden {
            if let Some(queue) = self.keys.queue(key) {
                queue.hides.remove(&source);
            }
            self.serve_queue(&source, false, &mut in_vain)
                .inspect_err(|_| self.hide(key, &source))?;
        }
        self.serve_queue(key, true, &mut in_vain)
    }

    /// With `sources_first`, a command that takes from another key lets those go ahead that have
    /// waited longer there.
    fn serve_queue(
        &mut self,
        key: &[u8],
        sources_first: bool,
        in_vain: &mut Filters,
    ) -> Result<(), OutOfReach> {
        if !self.keys.reaches(key) {
            return Err(OutOfReach);
        }
        let mut place = 0;
        while let Some(waiter) = self.keys.next_waiter(key, &mut place, in_vain) {
            let mut keys = COMMANDS[waiter.command].keys.of(waiter.request.as_request());
            if !keys.all(|key| self.keys.reaches(key)) {
                return Err(OutOfReach);
            }
            if let Some(source) =
                waiter.source.as_deref().filter(|&one| sources_first && one != key)
            {
                self.serve_queue(source, false, in_vain)?;
            }
            // The lock keeps the client from giving up, and so its socket open, until the delivery.
            let mut answer = waiter.answer.lock();
            let Some(sender) = answer.take() else { continue };
            let Some(reply) = self.serve(&waiter) else { continue };
            let Some(wait) = self.wait.take() else {
                sender.send(reply).ok();
                continue;
            };
            self.arrange_retries(&wait);
            in_vain.extend(wait.keys.iter().filter_map(|(_, concern)| concern.filter));
            (*answer, place) = (Some(sender), place + 1);
        }
        Ok(())
    }

    /// These belong to the keys and not to the command, so they hold for all with its filter, and
    /// also once it has left.
    fn arrange_retries(&mut self, wait: &Wait) {
        let (Some((first, _)), Some((last, _))) = (wait.keys.first(), wait.keys.last()) else {
            return;
        };
        wait.hidden_by.iter().for_each(|key| self.hide(key, first));
        if let Some(at) = wait.retry_at {
            self.meter.instance.wakeups.set(at, self.keys.db, last);
        }
    }

    fn hide(&mut self, key: &[u8], source: &[u8]) {
        if let Some(queue) = self.keys.queue(key) {
            queue.hides.insert(source.into());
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
    waiter.answer.lock().take().is_some_and(|answer| answer.send(reply).is_ok())
}
