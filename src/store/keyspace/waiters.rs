//! Blocked commands, and the queue of them at one key.
//!
//! A change to the key must not cost more because many are idle there. So a queue knows what
//! concerns its commands, and passes by those that are sure to find nothing.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use ahash::AHashSet;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::resp::{OwnedRequest, Protocol, Reply};
use crate::store::value::{Kind, Kinds};

/// A blocked command, queued at each of its keys.
pub struct Waiter {
    /// The ids of its client and of its command.
    pub client: u64,
    pub command: usize,
    pub request: OwnedRequest,
    pub protocol: Protocol,
    /// The key that it takes from, if it waits at others too. It keeps its place at that one.
    pub source: Option<Box<[u8]>>,
    /// Its reply at a timeout is an empty array, and not a null.
    pub ends_empty: bool,
    /// Whoever takes this ends the wait: a shard that serves it, or the client that gives up.
    pub answer: Mutex<Option<oneshot::Sender<Reply>>>,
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

/// Which changes to a key make a command run again.
#[derive(Clone, Copy, Default)]
pub struct Concern {
    /// Those that leave one of these there.
    pub kinds: Kinds,
    /// If one command with this filter has found nothing, the change brings no other anything.
    pub filter: Option<u64>,
}

/// The filters that have found nothing since a change.
pub type Filters = AHashSet<u64>;

impl Concern {
    fn is_met(self, holds: Option<Kind>, in_vain: &Filters) -> bool {
        self.kinds.has(holds) && self.filter.is_none_or(|filter| !in_vain.contains(&filter))
    }
}

/// The commands that wait for one key, longest wait first.
#[derive(Default)]
pub struct Queue {
    waiters: VecDeque<(Weak<Waiter>, Concern)>,
    /// The kinds of them all, and the filter if all have the same.
    concern: Concern,
    /// Keys whose members this one hides from their waiters. Its next change serves those again.
    pub hides: AHashSet<Box<[u8]>>,
}

impl Queue {
    /// With those that have left.
    pub(super) fn len(&self) -> usize {
        self.waiters.len()
    }

    pub(super) fn waiters(&self) -> impl Iterator<Item = Arc<Waiter>> {
        self.waiters.iter().filter_map(|(waiter, _)| waiter.upgrade())
    }

    pub(super) fn push(&mut self, waiter: &Arc<Waiter>, concern: Concern) {
        let is_alike = self.waiters.is_empty() || self.concern.filter == concern.filter;
        self.concern.kinds = self.concern.kinds.or(concern.kinds);
        self.concern.filter = concern.filter.filter(|_| is_alike);
        self.waiters.push_back((Arc::downgrade(waiter), concern));
    }

    /// The next command from `place` on that is concerned by what the key `holds`. `place` becomes
    /// that command's.
    pub(super) fn next(
        &mut self,
        holds: Option<Kind>,
        place: &mut usize,
        in_vain: &Filters,
    ) -> Option<Arc<Waiter>> {
        if !self.concern.is_met(holds, in_vain) {
            return None;
        }
        while let Some((weak, concern)) = self.waiters.get(*place) {
            match weak.upgrade().filter(|waiter| waiter.answer.lock().is_some()) {
                Some(waiter) if concern.is_met(holds, in_vain) => return Some(waiter),
                Some(_) => *place += 1,
                None => _ = self.waiters.remove(*place),
            }
        }
        None
    }

    /// Forgets those that have left. O(waiters).
    pub(super) fn sweep(&mut self) {
        self.concern = Concern::default();
        let mut sources = AHashSet::new();
        for (waiter, concern) in std::mem::take(&mut self.waiters) {
            if let Some(waiter) = waiter.upgrade() {
                self.push(&waiter, concern);
                sources.extend(waiter.source.iter().filter_map(|key| self.hides.take(key)));
            }
        }
        self.hides = sources;
    }
}
