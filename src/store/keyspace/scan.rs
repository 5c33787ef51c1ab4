//! The keyspace as a whole: counting, drawing, scanning and flushing keys.
//!
//! Each method covers the shards of the view.

use super::dictionary::Dictionary;
use super::effects::Event;
use super::view::Keyspace;
use crate::store::expiry::live::Live;
use crate::store::placement::ShardId;
use crate::store::value::Value;

/// The live keys of one database, numbered from 0 across shards. A uniform number is a uniform
/// key, which is the same as choosing the shard in proportion to its keys.
pub struct LiveKeys<'a> {
    /// Each shard's dictionary, after the number of its first key.
    parts: Vec<(usize, &'a Dictionary, Live<'a>)>,
    len: usize,
}

impl<'a> LiveKeys<'a> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// O(log shards), and O(log n) while expired keys wait to be purged.
    pub fn get(&self, number: usize) -> (&'a [u8], &'a Value) {
        let (first, dictionary, live) =
            &self.parts[self.parts.partition_point(|part| part.0 <= number) - 1];
        let position = live.nth(number - first);
        (dictionary.key(position), dictionary.value(position))
    }

    /// Not in the order of their numbers.
    pub fn iter(&self) -> impl Iterator<Item = (&'a [u8], &'a Value)> {
        self.parts.iter().flat_map(|&(_, dictionary, live)| {
            live.iter().map(|position| (dictionary.key(position), dictionary.value(position)))
        })
    }
}

impl Keyspace<'_> {
    pub fn databases(&self) -> usize {
        self.stores.first().map_or(0, |store| store.dbs.len())
    }

    /// O(shards × log n).
    pub fn live_keys(&self) -> LiveKeys<'_> {
        let mut keys = LiveKeys { parts: Vec::with_capacity(self.stores.len()), len: 0 };
        for store in self.stores.iter() {
            let dictionary = &store.dbs[self.db].dictionary;
            let live = dictionary.deadlines().live(dictionary.len(), self.clock);
            keys.parts.push((keys.len, dictionary, live));
            keys.len += live.len();
        }
        keys
    }

    /// One step of `SCAN`: visits the live keys among about `count`, and moves the cursor on. If
    /// the step reaches a shard that the view lacks, returns that, and leaves the rest of `count`.
    ///
    /// A cursor holds the shard in its low bits, and above them the cursor of that shard's table.
    pub fn scan(
        &self,
        cursor: &mut u64,
        count: &mut usize,
        mut visit: impl FnMut(&[u8], &Value),
    ) -> Option<ShardId> {
        let (mut shard, mut within) = (*cursor % (1 << ShardId::BITS), *cursor >> ShardId::BITS);
        while shard < self.placement.shards() as u64 {
            *cursor = within << ShardId::BITS | shard;
            let id = ShardId::new(shard as usize);
            let Some(store) = self.stores.iter().find(|store| store.id == id) else {
                return Some(id);
            };
            let dictionary = &store.dbs[self.db].dictionary;
            if *count == 0 && !dictionary.is_empty() {
                return None;
            }
            within = dictionary.scan(within, (*count).max(1), |position| {
                *count = count.saturating_sub(1);
                if !dictionary.has_expired(position, self.clock) {
                    visit(dictionary.key(position), dictionary.value(position));
                }
            });
            if within > 0 {
                *cursor = within << ShardId::BITS | shard;
                return None;
            }
            shard += 1;
        }
        *cursor = 0;
        None
    }

    /// Empties database `db`. O(shards): the keys are freed elsewhere.
    pub fn flush(&mut self, db: usize) {
        for store in 0..self.stores.len() {
            self.effects.changes += self.place(store, db).replace_all(Dictionary::default()) as u64;
        }
        self.invalidate_all();
    }

    /// The first shard speaks for all. Even if another has yet to do its share, it will do so before
    /// any read that a client sends on hearing of this.
    fn invalidate_all(&mut self) {
        if self.effects.invalidates
            && self.stores.first().is_some_and(|store| store.id.index() == 0)
            && !matches!(self.effects.events.back(), Some(Event::Flushed))
        {
            self.effects.events.push_back(Event::Flushed);
        }
    }

    /// Replaces everything by loaded data: for each shard, a dictionary for each database.
    pub fn install(&mut self, loaded: Vec<Vec<Dictionary>>) {
        for (store, dictionaries) in loaded.into_iter().enumerate() {
            for (db, dictionary) in dictionaries.into_iter().enumerate() {
                self.place(store, db).replace_all(dictionary);
            }
        }
    }

    /// Swaps the contents of two different databases. O(shards).
    pub fn swap(&mut self, first: usize, second: usize) {
        for store in 0..self.stores.len() {
            let of_first = self.place(store, first).exchange(Dictionary::default());
            let of_second = self.place(store, second).exchange(of_first);
            self.place(store, first).exchange(of_second);
        }
        self.effects.changes += 1;
        self.invalidate_all();
    }
}
