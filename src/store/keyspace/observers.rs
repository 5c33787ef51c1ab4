//! Clients that watch keys or wait for them.
//!
//! A client that loses interest tells no shard: it drops its end, and what it leaves behind here
//! is swept out once as much again has been added.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use ahash::AHashMap;

use super::waiters::{Concern, Filters, Queue, Waiter};
use crate::resp::Reply;
use crate::store::expiry::deadline::{Clock, Deadline};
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
        if !self.watched.is_empty()
            && let Some(broken) = self.watched.remove(key).and_then(|weak| weak.upgrade())
        {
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
        self.awaited.get(key).is_some_and(|queue| queue.waiters().next().is_some())
    }

    pub fn wait(&mut self, key: &[u8], waiter: &Arc<Waiter>, concern: Concern) {
        self.sweep_if_due();
        self.awaited.entry(key.into()).or_default().push(waiter, concern);
    }

    pub fn queue(&mut self, key: &[u8]) -> Option<&mut Queue> {
        self.awaited.get_mut(key)
    }

    /// As [`Queue::next`], and forgets a queue that has become empty.
    pub fn next_waiter(
        &mut self,
        key: &[u8],
        holds: Option<Kind>,
        place: &mut usize,
        in_vain: &Filters,
    ) -> Option<Arc<Waiter>> {
        let queue = self.awaited.get_mut(key)?;
        let waiter = queue.next(holds, place, in_vain);
        if queue.len() == 0 {
            self.awaited.remove(key);
        }
        waiter
    }

    /// Ends every wait with an error.
    pub fn refuse_waiters(&mut self, error: &str) {
        for waiter in std::mem::take(&mut self.awaited).values().flat_map(Queue::waiters) {
            if let Some(answer) = waiter.answer.lock().take() {
                let mut reply = Reply::new(waiter.protocol);
                reply.error(error.as_bytes());
                answer.send(reply).ok();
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
            queue.len() > 0
        });
        let waiting: usize = self.awaited.values().map(Queue::len).sum();
        let live = self.watched.len() + waiting;
        self.until_sweep = live + 64;
        self.watched.shrink_to(2 * self.until_sweep);
        self.awaited.shrink_to(2 * self.until_sweep);
    }
}
