//! A stream's entries with what it knows of those that are gone, and so of each group's progress.

use std::ops::Deref;

use super::block::Pairs;
use super::entries::{BlockLimits, Entries};
use super::group::Group;
use super::id::StreamId;

/// Reads as its entries.
#[derive(Clone, Default)]
pub struct Log {
    pub entries: Entries,
    /// No entry has a higher id, and a new one must.
    pub last_id: StreamId,
    /// The highest id that has been deleted by name. Trimming doesn't count.
    pub max_deleted_id: StreamId,
    /// How many entries it has ever been given. At most `i64::MAX`.
    pub entries_added: u64,
}

impl Deref for Log {
    type Target = Entries;

    fn deref(&self) -> &Entries {
        &self.entries
    }
}

const MAX_COUNT: u64 = i64::MAX as u64;

impl Log {
    /// Adds an entry whose id is higher than [`last_id`](Self::last_id). O(its size).
    pub fn add<'a>(&mut self, id: StreamId, fields: impl Pairs<'a>, limits: BlockLimits) {
        debug_assert!(id > self.last_id);
        self.entries.push(id, fields, limits);
        (self.last_id, self.entries_added) = (id, (self.entries_added + 1).min(MAX_COUNT));
    }

    /// Returns whether there was such an entry. O(log n).
    pub fn delete(&mut self, id: StreamId) -> bool {
        let is_deleted = self.entries.remove(id);
        if is_deleted {
            self.max_deleted_id = self.max_deleted_id.max(id);
        }
        is_deleted
    }

    /// How many entries it had been given up to `id`, if that can be told. O(1).
    pub fn added_up_to(&self, id: StreamId) -> Option<u64> {
        if self.entries_added == 0 || self.is_empty() && id <= self.last_id {
            return Some(self.entries_added);
        }
        if id != StreamId::ZERO && id < self.max_deleted_id {
            return None;
        }
        if id >= self.last_id {
            return (id == self.last_id).then_some(self.entries_added);
        }
        let gone = self.entries_added.saturating_sub(self.len() as u64);
        (self.max_deleted_id < self.first_id() && id <= self.first_id())
            .then(|| gone + u64::from(id == self.first_id()))
    }

    /// The group's own count, unless entries have been deleted ahead of it.
    fn trusted_count(&self, group: &Group) -> Option<u64> {
        let deleted = self.max_deleted_id;
        group.entries_read.filter(|_| deleted == StreamId::ZERO || deleted < group.last_delivered)
    }

    /// Moves a group on to the entry that follows its last. O(1).
    pub fn advance(&self, group: &mut Group, id: StreamId) {
        match self.trusted_count(group).filter(|_| group.last_delivered >= self.first_id()) {
            Some(read) => group.entries_read = Some((read + 1).min(MAX_COUNT)),
            None if self.entries_added > 0 => group.entries_read = self.added_up_to(id),
            None => {}
        }
        group.last_delivered = id;
    }

    /// How many entries a group has yet to read, if that can be told. O(1).
    pub fn lag(&self, group: &Group) -> Option<i64> {
        if self.entries_added == 0 || self.is_empty() {
            return Some(0);
        }
        if group.last_delivered.max(self.max_deleted_id) < self.first_id() {
            return Some(self.len() as i64);
        }
        let read = self.trusted_count(group).or_else(|| self.added_up_to(group.last_delivered))?;
        Some(self.entries_added.cast_signed() - read.cast_signed())
    }
}
