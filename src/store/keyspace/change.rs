//! The one entry point for changes.
//!
//! Whatever alters a dictionary does it through a [`Place`]. Purges, watches, blocked clients,
//! memory accounting, snapshots and sharing hang here and nowhere else.

use super::dictionary::Dictionary;
use super::effects::{Effects, Event};
use crate::config::KeyspaceEvents;
use crate::store::databases::{Counts, Db, Duties};
use crate::store::expiry::deadline::{Clock, Deadline};
use crate::store::memory::lazy_free::dispose;
use crate::store::value::Value;

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug)]
pub struct WrongType;

/// What becomes of a key's deadline when it gets a new value.
#[derive(Clone, Copy, Debug)]
pub enum Expiry {
    Keep,
    Never,
    At(Deadline),
}

impl From<Option<Deadline>> for Expiry {
    fn from(deadline: Option<Deadline>) -> Self {
        deadline.map_or(Self::Never, Self::At)
    }
}

/// One database on one shard, with all that a change to it must reach.
pub(in crate::store) struct Place<'a> {
    pub db: &'a mut Db,
    pub number: usize,
    pub clock: Clock,
    pub hint: usize,
    pub writing: bool,
    pub counts: &'a mut Counts,
    pub duties: &'a mut Duties,
    pub effects: &'a mut Effects,
}

impl Place<'_> {
    /// Finds a key that hasn't expired. Only a write purges one that has.
    #[inline(always)]
    pub fn locate(&mut self, key: &[u8]) -> Option<usize> {
        let position = self.db.dictionary.find_near(key, self.hint)?;
        if !self.db.dictionary.has_expired(position, self.clock) {
            return Some(position);
        }
        if self.writing && !self.duties.following {
            self.purge_key(position, &mut 0);
        }
        None
    }

    /// The same, as a hit or a miss.
    #[inline(always)]
    pub fn locate_counted(&mut self, key: &[u8]) -> Option<usize> {
        let position = self.locate(key);
        if position.is_some() {
            self.counts.hits += 1;
        } else {
            self.counts.misses += 1;
            self.effects.notify(self.number, KeyspaceEvents::MISS, "keymiss", key);
        }
        position
    }

    /// As [`locate`](Self::locate), and counts as a use of the key.
    #[inline(always)]
    pub fn find(&mut self, key: &[u8]) -> Option<usize> {
        let position = self.locate(key)?;
        self.note_use(key, position);
        Some(position)
    }

    /// A command that looks at one argument several times uses that key once.
    #[inline(always)]
    pub fn note_use(&mut self, key: &[u8], position: usize) {
        if std::mem::replace(&mut self.effects.last_used, key.as_ptr().addr())
            != key.as_ptr().addr()
            && !self.effects.is_no_touch
        {
            self.duties.usage_policy.note_uses(
                &mut self.db.dictionary.usage[position],
                1,
                self.clock.now,
            );
        }
    }

    /// Tells the key's observers that it changes.
    #[inline(always)]
    pub(super) fn touch(&mut self, position: usize) {
        if !self.db.observers.is_empty() || self.effects.invalidates {
            self.tell_observers(position);
        }
    }

    #[inline(never)]
    fn tell_observers(&mut self, position: usize) {
        let Db { dictionary, observers } = &mut *self.db;
        if observers.touch(dictionary.key(position)) {
            let key = dictionary.key(position).into();
            self.effects.events.push_back(Event::Ready { db: self.number, key });
        }
        if self.effects.invalidates {
            self.invalidate(position, true);
        }
    }

    #[cold]
    pub(super) fn invalidate(&mut self, position: usize, is_asked_for: bool) {
        let key = self.db.dictionary.key(position).into();
        self.effects.events.push_back(Event::Changed { key, is_asked_for });
    }

    /// Has the clients that wait for a key look at it again.
    pub(super) fn wake(&mut self, key: &[u8]) {
        if self.db.observers.is_awaited(key) {
            self.effects.events.push_back(Event::Ready { db: self.number, key: key.into() });
        }
    }

    #[inline(always)]
    pub(super) fn notify(&mut self, class: KeyspaceEvents, event: &str, position: usize) {
        if self.effects.notified.intersects(class) {
            self.publish(class, event, position);
        }
    }

    #[cold]
    #[inline(never)]
    fn publish(&mut self, class: KeyspaceEvents, event: &str, position: usize) {
        self.effects.notify(self.number, class, event, self.db.dictionary.key(position));
    }

    /// Call before a value changes in place, and pass the result to `after_change`.
    #[inline(always)]
    pub fn before_change(&mut self, position: usize) -> usize {
        if let Some(capture) = &mut self.duties.capture {
            capture.save_if_unsaved(&mut self.db.dictionary, position);
        }
        if let Some(heat) = &mut self.duties.heat {
            heat.note_write(self.number, position);
        }
        self.db.dictionary.value(position).heap_bytes()
    }

    /// Deletes the key if its value has become empty. One that `is_new` was never there for others.
    #[inline(always)]
    pub fn after_change(&mut self, position: usize, bytes_before: usize, is_new: bool) {
        self.db.dictionary.account(position, bytes_before);
        if self.db.dictionary.value(position).elements() == 0 {
            self.remove_emptied(position, is_new);
        }
    }

    #[inline(never)]
    fn remove_emptied(&mut self, position: usize, is_new: bool) {
        if !is_new {
            self.notify(KeyspaceEvents::GENERIC, "del", position);
        }
        discard(self.db.dictionary.swap_remove(position));
    }

    /// Adds a key that is absent, and returns its position.
    pub fn add(&mut self, key: &[u8], value: Value) -> usize {
        self.effects.last_used = key.as_ptr().addr();
        self.db.dictionary.push(
            key,
            value,
            self.duties.usage_policy.stamp_of_new_key(self.clock.now),
        )
    }

    pub fn remove(&mut self, position: usize) -> Value {
        self.before_change(position);
        self.touch(position);
        self.db.dictionary.swap_remove(position)
    }

    /// Gives a key a value that isn't empty, whatever it held.
    #[inline]
    pub fn set(&mut self, key: &[u8], value: Value, expiry: Expiry) {
        debug_assert!(value.elements() > 0);
        if let Some(table) = value.table() {
            table.moved_to(key);
        }
        let position = match self.find(key) {
            Some(position) => {
                let bytes_before = self.before_change(position);
                if !self.effects.notified.is_empty() {
                    self.notify_overwritten(position, &value);
                }
                discard(self.db.dictionary.replace(position, value));
                self.db.dictionary.account(position, bytes_before);
                position
            }
            None => {
                self.effects.notify(self.number, KeyspaceEvents::NEW, "new", key);
                self.add(key, value)
            }
        };
        match expiry {
            Expiry::Keep => {}
            Expiry::Never => self.db.dictionary.set_deadline(position, None),
            Expiry::At(deadline) => self.db.dictionary.set_deadline(position, Some(deadline)),
        }
        self.touch(position);
    }

    #[cold]
    fn notify_overwritten(&mut self, position: usize, value: &Value) {
        self.notify(KeyspaceEvents::OVERWRITTEN, "overwritten", position);
        if self.db.dictionary.value(position).kind() != value.kind() {
            self.notify(KeyspaceEvents::TYPE_CHANGED, "type_changed", position);
        }
    }

    pub fn set_deadline(&mut self, position: usize, deadline: Option<Deadline>) {
        self.before_change(position);
        self.db.dictionary.set_deadline(position, deadline);
        self.touch(position);
    }

    /// Puts another dictionary in this one's place, and returns this one.
    pub fn exchange(&mut self, dictionary: Dictionary) -> Dictionary {
        self.db.dictionary.unshare_all();
        let before = std::mem::replace(&mut self.db.dictionary, dictionary);
        let Db { dictionary: after, observers } = &mut *self.db;
        let is_live = |keys: &Dictionary, key| keys.find_live(key, self.clock).is_some();
        let changed = observers.keys().filter(|key| is_live(&before, key) || is_live(after, key));
        for key in changed.map(Box::from).collect::<Vec<Box<[u8]>>>() {
            if observers.touch(&key) {
                self.effects.events.push_back(Event::Ready { db: self.number, key });
            }
        }
        before
    }

    /// As [`exchange`](Self::exchange), where the old keys are done with. Returns how many there were.
    pub fn replace_all(&mut self, dictionary: Dictionary) -> usize {
        let old = self.exchange(dictionary);
        let (keys, bytes) = (old.len(), old.heap_bytes());
        match &mut self.duties.capture {
            Some(capture) if old.unsaved.is_some() => capture.keep(old),
            _ => dispose(old, bytes),
        }
        keys
    }
}

#[inline]
pub(in crate::store) fn discard(value: Value) {
    let bytes = value.heap_bytes();
    dispose(value, bytes);
}
