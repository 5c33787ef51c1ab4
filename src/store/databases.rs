//! One shard's part of every database.
//!
//! Its size and its next deadline are asked for after every batch, so neither may depend on how
//! many databases there are. Only the *open* database can change. The others are summed up as they
//! were when they were last open.

use std::collections::BTreeSet;

use super::expiry::deadline::{Deadline, Millis};
use super::keyspace::dictionary::Dictionary;
use super::keyspace::heat::Heat;
use super::keyspace::observers::Observers;
use super::keyspace::usage::UsagePolicy;
use super::placement::ShardId;
use super::snapshot::capture::Capture;

pub struct Store {
    pub id: ShardId,
    pub(super) dbs: Box<[Db]>,
    open: usize,
    closed: Summary,
    pub counts: Counts,
    pub duties: Duties,
}

/// What the databases hold, apart from the open one.
#[derive(Default)]
struct Summary {
    bytes: usize,
    volatile_keys: usize,
    /// Those that have keys.
    occupied: BTreeSet<usize>,
    /// The first deadline of each that has one.
    deadlines: BTreeSet<(Deadline, usize)>,
}

/// What a shard must do for others when its keys are used or changed.
#[derive(Default)]
pub struct Duties {
    /// The snapshot in progress.
    pub(super) capture: Option<Capture>,
    /// The shard is part of a replica: only the primary's commands change it.
    pub(super) following: bool,
    pub usage_policy: UsagePolicy,
    /// If hot keys are shared with other workers.
    pub heat: Option<Box<Heat>>,
    /// It is no shard, but holds shared values of all of them.
    pub(super) is_mirror: bool,
}

/// One shard's part of one database. Observers belong to the database's number, so they stay when
/// the dictionary is flushed or swapped.
#[derive(Default)]
pub(super) struct Db {
    pub dictionary: Dictionary,
    pub observers: Observers,
}

/// What has happened on one shard since the statistics were reset.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub commands: u64,
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
}

impl Store {
    pub fn new(id: ShardId, databases: usize) -> Self {
        Self {
            id,
            dbs: (0..databases).map(|_| Db::default()).collect(),
            open: 0,
            closed: Summary::default(),
            counts: Counts::default(),
            duties: Duties::default(),
        }
    }

    /// Call before the keys of database `db` change. O(log databases) if another one was open.
    #[inline(always)]
    pub(super) fn open(&mut self, db: usize) {
        if db != self.open {
            self.switch_to(db);
        }
    }

    #[cold]
    fn switch_to(&mut self, db: usize) {
        let (closing, opening) = (&self.dbs[self.open].dictionary, &self.dbs[db].dictionary);
        let summary = &mut self.closed;
        summary.bytes = summary.bytes + closing.heap_bytes() - opening.heap_bytes();
        summary.volatile_keys =
            summary.volatile_keys + closing.deadlines().keys() - opening.deadlines().keys();
        summary.occupied.remove(&db);
        summary.occupied.extend((!closing.is_empty()).then_some(self.open));
        if let Some((deadline, _)) = opening.deadlines().next() {
            summary.deadlines.remove(&(deadline, db));
        }
        summary.deadlines.extend(closing.deadlines().next().map(|(at, _)| (at, self.open)));
        self.open = db;
    }

    /// The dictionaries, by database number.
    pub fn dictionaries(&self) -> impl ExactSizeIterator<Item = &Dictionary> {
        self.dbs.iter().map(|db| &db.dictionary)
    }

    /// The databases that have keys, in no order. O(those).
    pub fn occupied(&self) -> impl Iterator<Item = (usize, &Dictionary)> {
        let numbers = self.closed.occupied.iter().copied().chain([self.open]);
        numbers.map(|db| (db, &self.dbs[db].dictionary)).filter(|(_, keys)| !keys.is_empty())
    }

    pub fn bytes_when_empty(databases: usize) -> usize {
        databases * size_of::<Db>()
    }

    /// What the keys and values take. O(1).
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.dbs) + self.closed.bytes + self.dbs[self.open].dictionary.heap_bytes()
    }

    #[inline]
    pub fn is_following(&self) -> bool {
        self.duties.following
    }

    /// The first deadline of any key or field, and its database. O(1).
    #[inline]
    pub(super) fn next_deadline(&self) -> Option<(Deadline, usize)> {
        let open = self.dbs[self.open].dictionary.deadlines().next().map(|(at, _)| (at, self.open));
        [open, self.closed.deadlines.first().copied()].into_iter().flatten().min()
    }

    /// When the expiry task is needed next. On a replica the primary does the purging.
    #[inline]
    pub fn next_purge(&self) -> Option<Millis> {
        self.next_deadline().filter(|_| !self.is_following()).map(|(at, _)| at.millis())
    }

    /// Whether it has any key, and any with a deadline. O(1).
    #[inline]
    pub fn has_keys(&self) -> (bool, bool) {
        let (closed, open) = (&self.closed, &self.dbs[self.open].dictionary);
        let has_any = !closed.occupied.is_empty() || !open.is_empty();
        (has_any, closed.volatile_keys + open.deadlines().keys() > 0)
    }
}
