//! Clients that watch keys or wait for them.
//!
//! A client that loses interest tells no shard: it drops its end, and what it leaves behind here
//! is swept out once as much again has been added.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use ahash::{AHashMap, AHashSet};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::resp::{OwnedRequest, Protocol, Reply};
use crate::store::expiry::deadline::{Clock, Deadline};
use crate::store::value::{Kind, Kinds};

/// A client's `WATCH` on one key.
#[derive(Clone)]
pub struct Watch {
    is_changed: Arc<AtomicBool>,
    /// When the key or one of its fields expires.
    until: Option<Deadline>,
}

impl Watch {
    pub fn is_broken(&self, clock: Clock) -> bool {
        self.is_changed.load(Ordering::Relaxed) || clock.hides(self.until)
    }
}

/// A blocked command, queued at each of its keys.
pub struct Waiter {
    /// The ids of its client and of its command.
    pub client: u64,
    pub command: usize,
    pub request: OwnedRequest,
    pub protocol: Protocol,
    /// Commands with the same filter find something, or nothing, alike.
    pub filter: Option<u64>,
    /// Its reply at a timeout is an empty array, and not a null.
    pub ends_empty: bool,
    /// Whoever takes this ends the wait: a shard that serves it, or the client that gives up.
    pub answer: Mutex<Option<oneshot::Sender<Answer>>>,
}

impl Waiter {
    pub fn timeout_reply(&self) -> Reply {
        let mut reply = Reply::new(self.protocol);
        if self.ends_empty {
            reply.array(0);
        } else {
            reply.null_array();
        }
        reply
    }
}

pub enum Answer {
    Reply(Reply),
    /// The client is to run its command again, since that needs other shards too.
    Retry,
}

/// How far one round of serving has come in a key's queue.
#[derive(Default)]
pub struct Round {
    place: usize,
    /// The filters that have found nothing.
    in_vain: AHashSet<u64>,
}

impl Round {
    /// Moves on from a command that has found nothing, and keeps its place.
    pub fn pass_over(&mut self, waiter: &Waiter) {
        self.place += 1;
        self.in_vain.extend(waiter.filter);
    }

    fn rules_out(&self, filter: Option<u64>) -> bool {
        filter.is_some_and(|filter| self.in_vain.contains(&filter))
    }
}

/// The commands that wait for one key, longest wait first. Each runs again after a change that
/// leaves one of its kinds there.
#[derive(Default)]
struct Queue {
    waiters: VecDeque<(Weak<Waiter>, Kinds)>,
    /// The kinds of all of them, and the filter if all have the same. These two let a change pass
    /// any number of idle commands by at once.
    kinds: Kinds,
    filter: Option<u64>,
}

impl Queue {
    fn push(&mut self, waiter: &Arc<Waiter>, kinds: Kinds) {
        let is_alike = self.waiters.is_empty() || self.filter == waiter.filter;
        (self.kinds, self.filter) = (self.kinds.or(kinds), waiter.filter.filter(|_| is_alike));
        self.waiters.push_back((Arc::downgrade(waiter), kinds));
    }

    /// Forgets those that have left. O(waiters).
    fn sweep(&mut self) {
        for (waiter, kinds) in std::mem::take(self).waiters {
            if let Some(waiter) = waiter.upgrade() {
                self.push(&waiter, kinds);
            }
        }
    }
}

#[derive(Default)]
pub(in crate::store) struct Observers {
    watched: AHashMap<Box<[u8]>, Weak<AtomicBool>>,
    awaited: AHashMap<Box<[u8]>, Queue>,
    until_sweep: usize,
}

impl Observers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.watched.is_empty() && self.awaited.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.watched.keys().chain(self.awaited.keys()).map(|key| &**key)
    }

    /// Breaks the watches on a key, and says whether anyone may be waiting for it.
    pub fn touch(&mut self, key: &[u8]) -> bool {
        if let Some(broken) = self.watched.remove(key).and_then(|weak| weak.upgrade()) {
            broken.store(true, Ordering::Relaxed);
        }
        self.is_awaited(key)
    }

    /// Whether anyone may be.
    pub fn is_awaited(&self, key: &[u8]) -> bool {
        self.awaited.contains_key(key)
    }

    pub fn watch(&mut self, key: &[u8], until: Option<Deadline>) -> Watch {
        self.sweep_if_due();
        let shared = self.watched.entry(key.into()).or_default();
        let broken = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&broken);
        Watch { is_changed: broken, until }
    }

    /// Whether anyone really is.
    pub fn has_waiters(&self, key: &[u8]) -> bool {
        let mut waiters = self.awaited.get(key).into_iter().flat_map(|queue| &queue.waiters);
        waiters.any(|(waiter, _)| waiter.strong_count() > 0)
    }

    pub fn wait(&mut self, key: &[u8], waiter: &Arc<Waiter>, kinds: Kinds) {
        self.sweep_if_due();
        self.awaited.entry(key.into()).or_default().push(waiter, kinds);
    }

    /// The next command of the `round` that waits at `key` and is concerned by what that `holds`.
    pub fn next_waiter(
        &mut self,
        key: &[u8],
        holds: Option<Kind>,
        round: &mut Round,
    ) -> Option<Arc<Waiter>> {
        let Queue { waiters, kinds, filter } = self.awaited.get_mut(key)?;
        if !kinds.has(holds) || round.rules_out(*filter) {
            return None;
        }
        while let Some((weak, kinds)) = waiters.get(round.place) {
            match weak.upgrade().filter(|waiter| waiter.answer.lock().is_some()) {
                Some(waiter) if kinds.has(holds) && !round.rules_out(waiter.filter) => {
                    return Some(waiter);
                }
                Some(_) => round.place += 1,
                None => _ = waiters.remove(round.place),
            }
        }
        if waiters.is_empty() {
            self.awaited.remove(key);
        }
        None
    }

    /// Ends every wait with an error.
    pub fn refuse_waiters(&mut self, error: &str) {
        for waiter in self
            .awaited
            .drain()
            .flat_map(|(_, queue)| queue.waiters)
            .filter_map(|(weak, _)| weak.upgrade())
        {
            if let Some(answer) = waiter.answer.lock().take() {
                let mut reply = Reply::new(waiter.protocol);
                reply.error(error.as_bytes());
                answer.send(Answer::Reply(reply)).ok();
            }
        }
    }

    fn sweep_if_due(&mut self) {
        if let Some(left) = self.until_sweep.checked_sub(1) {
            self.until_sweep = left;
            return;
        }
        self.watched.retain(|_, broken| broken.strong_count() > 0);
        self.awaited.retain(|_, queue| {
            queue.sweep();
            !queue.waiters.is_empty()
        });
        let waiting: usize = self.awaited.values().map(|queue| queue.waiters.len()).sum();
        let live = self.watched.len() + waiting;
        self.until_sweep = live + 64;
        self.watched.shrink_to(2 * self.until_sweep);
        self.awaited.shrink_to(2 * self.until_sweep);
    }
}
