//! Clients that watch keys or wait for them.
//!
//! A client that loses interest tells no shard: it drops its end, and what it leaves behind here
//! is swept out once as much again has been added.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use ahash::AHashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::resp::{OwnedRequest, Protocol, Reply};
use crate::store::expiry::deadline::{Clock, Deadline, Millis};
use crate::store::value::Kind;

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
    /// The type of value that it waits for.
    pub kind: Kind,
    /// It runs again, and fails, also when its key is gone or holds another type.
    pub needs_key: bool,
    /// When its client will try again unasked.
    pub retry_at: Option<Millis>,
    /// Whoever takes this ends the wait: a shard that serves it, or the client that gives up.
    pub answer: Mutex<Option<oneshot::Sender<Answer>>>,
}

pub enum Answer {
    Reply(Reply),
    /// The client is to run its command again: it is due sooner, or needs other shards too.
    Retry,
}

/// The commands that wait for one key, longest wait first.
#[derive(Default)]
struct Queue {
    waiters: VecDeque<Weak<Waiter>>,
    /// One of them may need the key.
    has_dependants: bool,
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

    pub fn wait(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        self.sweep_if_due();
        let queue = self.awaited.entry(key.into()).or_default();
        queue.waiters.push_back(Arc::downgrade(waiter));
        queue.has_dependants |= waiter.needs_key;
    }

    /// The next command from `place` on that waits at `key` and is concerned by what that `holds`.
    /// `place` becomes that command's.
    pub fn next_waiter(
        &mut self,
        key: &[u8],
        holds: Option<Kind>,
        place: &mut usize,
    ) -> Option<Arc<Waiter>> {
        let Queue { waiters, has_dependants } = self.awaited.get_mut(key)?;
        if holds.is_none() && !*has_dependants {
            return None;
        }
        while let Some(weak) = waiters.get(*place) {
            match weak.upgrade().filter(|waiter| waiter.answer.lock().is_some()) {
                Some(waiter) if holds == Some(waiter.kind) || waiter.needs_key => {
                    return Some(waiter);
                }
                Some(_) => *place += 1,
                None => _ = waiters.remove(*place),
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
            .filter_map(|weak| weak.upgrade())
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
            queue.waiters.retain(|waiter| waiter.strong_count() > 0);
            !queue.waiters.is_empty()
        });
        let waiting: usize = self.awaited.values().map(|queue| queue.waiters.len()).sum();
        let live = self.watched.len() + waiting;
        self.until_sweep = live + 64;
        self.watched.shrink_to(2 * self.until_sweep);
        self.awaited.shrink_to(2 * self.until_sweep);
    }
}
