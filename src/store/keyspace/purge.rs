//! Removes what has expired: a write those keys and fields that it names, and the expiry task the
//! rest. Each removal is recorded, since replicas and the log's replay let nothing expire.
//!
//! No purge breaks a watch. That has broken at the deadline itself, or was set after it.

use super::change::{Place, discard};
use super::view::Keyspace;
use crate::config::KeyspaceEvents;
use crate::store::memory::lazy_free::work_of_disposing;
use crate::store::value::{Hash, Typed};

/// Keeps each recorded command small.
const FIELDS_AT_ONCE: usize = 1024;

impl Keyspace<'_> {
    /// Purges expired keys and fields in all databases, earliest first, until `work` is spent. A
    /// field or a small key costs 1.
    pub fn purge(&mut self, work: &mut usize) {
        for store in 0..self.stores.len() {
            while *work > 0
                && let Some((deadline, db)) = self.stores[store].next_deadline()
                && self.clock.has_passed(deadline)
            {
                self.place(store, db).purge_due(work);
            }
        }
    }
}

impl Place<'_> {
    fn purge_due(&mut self, work: &mut usize) {
        while *work > 0
            && let Some((deadline, position)) = self.db.dictionary.deadlines().next()
            && self.clock.has_passed(deadline)
        {
            if self.db.dictionary.has_expired(position, self.clock) {
                self.purge_key(position, work);
                continue;
            }
            let (clock, mut left) = (self.clock, FIELDS_AT_ONCE.min(*work));
            let purged = self.purge_fields(position, |hash| {
                left = left.checked_sub(1)?;
                hash.first_deadline().filter(|&(at, _)| clock.has_passed(at)).map(|(_, at)| at)
            });
            *work -= purged;
        }
    }

    /// Purges a key that has passed its deadline, or all of whose fields have.
    #[cold]
    pub(super) fn purge_key(&mut self, position: usize, work: &mut usize) {
        let dictionary = &self.db.dictionary;
        if self.clock.hides(dictionary.deadline(position)) {
            self.counts.expired_keys += 1;
            self.notify(KeyspaceEvents::EXPIRED, "expired", position);
        } else if let Some(hash) = Hash::of(dictionary.value(position)) {
            self.counts.expired_fields += hash.len() as u64;
            let names = (0..hash.len()).map(|field| hash.get(field).key());
            self.effects.notify_fields(self.number, "hexpired", dictionary.key(position), names);
            self.notify(KeyspaceEvents::GENERIC, "del", position);
        }
        self.drop_key(position, work);
    }

    /// Removes a key for the server's own reasons, and takes the cost from `work`.
    pub(super) fn drop_key(&mut self, position: usize, work: &mut usize) {
        self.effects.record(self.number, &[b"DEL"], [self.db.dictionary.key(position)]);
        if !self.db.dictionary.has_expired(position, self.clock) {
            self.touch(position);
        } else {
            self.tell_of_purge(position);
        }
        self.before_change(position);
        let value = self.db.dictionary.swap_remove(position);
        *work = work.saturating_sub(work_of_disposing(value.heap_bytes()));
        discard(value);
    }

    /// Tells those who haven't learnt of a deadline from the clock.
    fn tell_of_purge(&mut self, position: usize) {
        if self.effects.invalidates {
            self.invalidate(position, false);
        }
        if !self.db.observers.is_empty() {
            self.wake(&Box::<[u8]>::from(self.db.dictionary.key(position)));
        }
    }

    /// Purges those of `names` that have expired in the hash at `position`, which has a live field.
    #[inline(always)]
    pub(super) fn purge_named<'n>(
        &mut self,
        position: usize,
        mut names: impl Iterator<Item = &'n [u8]>,
    ) {
        let (deadlines, clock) = (self.db.dictionary.deadlines(), self.clock);
        if deadlines.hashes() > 0 && clock.hides(deadlines.of_first_field(position)) {
            self.purge_fields(position, |hash| {
                names.find_map(|name| hash.find(name).filter(|&at| clock.hides(hash.deadline(at))))
            });
        }
    }

    /// Removes the fields at the positions that `next` finds, and returns how many.
    #[cold]
    fn purge_fields(
        &mut self,
        position: usize,
        mut next: impl FnMut(&Hash) -> Option<usize>,
    ) -> usize {
        let bytes_before = self.before_change(position);
        let hash = Hash::of_mut(self.db.dictionary.value_mut(position));
        let hash = hash.expect("only a hash has fields with deadlines");
        let (mut names, before) = (Vec::new(), hash.len());
        while let Some(field) = next(hash) {
            if self.effects.is_recording() || self.effects.notifies_fields() {
                names.push(hash.get(field).key().to_vec());
            }
            hash.remove_at(field);
        }
        let purged = before - hash.len();
        self.counts.expired_fields += purged as u64;
        for names in names.chunks(FIELDS_AT_ONCE) {
            self.effects.record(self.number, &[b"HDEL", self.db.dictionary.key(position)], names);
        }
        if purged > 0 {
            let key = self.db.dictionary.key(position);
            self.effects.notify_fields(self.number, "hexpired", key, &names);
            self.tell_of_purge(position);
        }
        self.after_change(position, bytes_before, false);
        purged
    }
}
