//! The clients that cache, and what they cache.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::AHashMap;
use crossbeam::sync::{ShardedLock, ShardedLockReadGuard};

use super::readers::Readers;
use crate::instance::Client;

#[derive(Default)]
pub struct Tracking {
    pub(super) readers: Readers,
    pub(super) trackers: ShardedLock<Trackers>,
}

#[derive(Default)]
pub(super) struct Trackers {
    pub by_id: AHashMap<u64, Arc<Client>>,
    pub by_prefix: BTreeMap<Box<[u8]>, BTreeSet<u64>>,
}

pub struct Totals {
    pub clients: usize,
    pub keys: usize,
    pub entries: usize,
    pub prefixes: usize,
}

impl Tracking {
    pub(super) fn trackers(&self) -> ShardedLockReadGuard<'_, Trackers> {
        self.trackers.read().expect("a panic ends the process")
    }

    pub fn totals(&self) -> Totals {
        let ((keys, entries), trackers) = (self.readers.totals(), self.trackers());
        Totals { clients: trackers.by_id.len(), keys, entries, prefixes: trackers.by_prefix.len() }
    }
}
