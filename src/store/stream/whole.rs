//! A stream as a key holds it, and what concerns several of its parts.

use super::entries::Threshold;
use super::groups::Groups;
use super::id::StreamId;
use super::idempotency::Idempotency;
use super::log::Log;
use crate::store::memory::size_class::allocated;

/// A copy shares nearly all memory with the original until either changes.
#[derive(Clone, Default)]
pub struct Stream {
    pub log: Log,
    pub groups: Groups,
    /// `None` until a command has asked for it.
    pub idempotency: Option<Box<Idempotency>>,
}

/// What removing an entry does about the groups that refer to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays pending where it is.
    #[default]
    Keep,
    /// It is acknowledged everywhere.
    Delete,
    /// It is removed only if all groups have read and acknowledged it.
    Respect,
}

#[derive(Clone, Copy, Debug)]
pub struct Trim {
    pub threshold: Threshold,
    /// It may leave more than asked, so as to remove whole blocks.
    pub is_approximate: bool,
    /// The most entries to remove.
    pub limit: usize,
    pub references: References,
}

/// The generations of Redis's streams. Each holds more than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revision {
    /// Redis 5.
    Original,
    /// Redis 7.0: counts of the entries that were added and read.
    Counts,
    /// Redis 7.2, and Valkey: when each consumer last got an entry.
    Activity,
    /// Redis 8.6: the messages of producers.
    Idempotency,
    /// Redis 8.8: pending entries without a consumer.
    Releases,
}

impl Revision {
    pub const ALL: [Self; 5] =
        [Self::Original, Self::Counts, Self::Activity, Self::Idempotency, Self::Releases];
    pub const LATEST: Self = Self::Releases;
}

impl Stream {
    /// O(1).
    pub fn heap_bytes(&self) -> usize {
        let boxed = |it: &Idempotency| allocated(size_of::<Idempotency>()) + it.heap_bytes();
        self.log.heap_bytes()
            + self.groups.heap_bytes()
            + self.idempotency.as_deref().map_or(0, boxed)
    }

    /// The oldest that can hold all of it. O(1).
    pub fn revision(&self) -> Revision {
        let Self { log, groups, idempotency } = self;
        if groups.have_released_entries() {
            Revision::Releases
        } else if idempotency.is_some() {
            Revision::Idempotency
        } else if groups.have_consumers() {
            Revision::Activity
        } else if groups.is_empty()
            && log.entries_added == log.len() as u64
            && log.max_deleted_id == StreamId::ZERO
        {
            Revision::Original
        } else {
            Revision::Counts
        }
    }

    /// Removes old entries. Returns how many, and under [`References::Respect`] the last one's id.
    pub fn trim(&mut self, trim: Trim) -> (usize, Option<StreamId>) {
        let (Self { log: Log { entries, .. }, groups, .. }, mut last) = (self, None);
        let (Trim { threshold, limit, .. }, before) = (trim, entries.len());
        match trim.references {
            References::Keep => {
                entries.trim_blocks(threshold, limit);
                if !trim.is_approximate {
                    entries.trim_entries(threshold, (limit, StreamId::MAX), |_| true);
                }
            }
            References::Delete => entries.trim_entries(threshold, (limit, StreamId::MAX), |id| {
                groups.forget(id);
                true
            }),
            References::Respect => {
                let read_by_all = groups.iter().map(|group| group.last_delivered).min();
                let end = read_by_all.unwrap_or(StreamId::MAX);
                entries.trim_entries(threshold, (limit, end), |id| {
                    let may_go = !groups.need(id);
                    last = if may_go { Some(id) } else { last };
                    may_go
                });
            }
        }
        (before - entries.len(), last)
    }
}

/// How many streams of each revision a dictionary holds. A snapshot must name its format before it
/// has seen them.
#[derive(Default)]
pub struct Census([usize; Revision::ALL.len()]);

impl Census {
    pub fn add(&mut self, stream: &Stream) {
        self.0[stream.revision() as usize] += 1;
    }

    pub fn remove(&mut self, stream: &Stream) {
        self.0[stream.revision() as usize] -= 1;
    }

    pub fn latest(&self) -> Option<Revision> {
        Revision::ALL.into_iter().rfind(|&revision| self.0[revision as usize] > 0)
    }
}
