//! Changes that commands of several types make, notified and counted as Redis does.

use super::context::Context;
use crate::config::KeyspaceEvents;
use crate::resp::OwnedRequest;
use crate::resp::number::Double;
use crate::store::sorted_set::score_of;
use crate::store::{Deadline, Expiry, Kind, SortedSet, Value};

/// A whole value that has come to a key from elsewhere.
#[must_use]
pub struct Arrival {
    replaced: Option<Kind>,
    kind: Kind,
}

impl Arrival {
    /// Unlike other writes, these tell last of what they have replaced.
    pub fn notify(self, cx: &mut Context, event: &str, key: &[u8]) {
        cx.keys.notify(KeyspaceEvents::GENERIC, event, key);
        let Some(replaced) = self.replaced else { return };
        cx.keys.notify(KeyspaceEvents::OVERWRITTEN, "overwritten", key);
        if replaced != self.kind {
            cx.keys.notify(KeyspaceEvents::TYPE_CHANGED, "type_changed", key);
        }
    }
}

impl Context<'_> {
    /// Deletes a key as `DEL` does, and returns whether it was there.
    #[inline]
    pub fn delete_key(&mut self, key: &[u8]) -> bool {
        let was_there = self.keys.delete(key);
        if was_there {
            self.keys.notify(KeyspaceEvents::GENERIC, "del", key);
        }
        was_there
    }

    /// The same for a command that is recorded as `DEL`, if the key was there.
    pub fn delete_and_record(&mut self, key: &[u8]) -> bool {
        let was_there = self.delete_key(key);
        if was_there {
            self.keys.record(&[b"DEL"], [key]);
        }
        was_there
    }

    /// Records the `ZADD`s that fill an empty `key` with `members`.
    pub fn record_members(&mut self, key: &[u8], members: &SortedSet) {
        /// Keeps each recorded command small.
        const AT_ONCE: usize = 1024;
        if !self.keys.effects.is_recording() {
            return;
        }
        let mut words = OwnedRequest::default();
        for first in (0..members.len()).step_by(AT_ONCE) {
            words.clear();
            for member in members.range(first..members.len().min(first + AT_ONCE)) {
                words.push(Double::new(score_of(member)).as_ref());
                words.push(member.key());
            }
            self.keys.record(&[b"ZADD", key], words.as_request().iter());
        }
    }

    /// Deletes a collection whose elements an `event` has all removed. O(1).
    pub fn remove_all(&mut self, key: &[u8], event: &str) {
        let Some(value) = self.keys.peek(key) else { return };
        let (class, elements) = (value.kind().events(), value.elements());
        self.keys.notify(class, event, key);
        self.counted_as(elements, |cx| cx.delete_key(key));
    }

    /// Puts the result of a `STORE` command at its `destination`. An empty one deletes that.
    pub fn store_result(&mut self, destination: &[u8], result: impl Into<Value>, event: &str) {
        let result = result.into();
        if result.elements() == 0 {
            self.delete_key(destination);
            return;
        }
        let class = result.kind().events();
        self.keys.set(destination, result, Expiry::Never);
        self.keys.notify(class, event, destination);
    }

    /// Makes a key anew, whatever it held, as one change.
    pub fn replace_key(&mut self, key: &[u8], value: Value, deadline: Option<Deadline>) -> Arrival {
        let arrival =
            Arrival { replaced: self.keys.peek(key).map(Value::kind), kind: value.kind() };
        if arrival.replaced.is_some() {
            self.counted_as(0, |cx| cx.keys.delete(key));
        }
        self.keys.set(key, value, deadline.into());
        arrival
    }

    /// Has `work` count as so many `changes` toward a snapshot, however many steps it takes.
    #[inline]
    pub fn counted_as<T>(&mut self, changes: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.keys.effects.changes;
        let result = work(self);
        self.keys.effects.changes = before + changes as u64;
        result
    }
}
