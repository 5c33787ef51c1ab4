//! Which clients have read which keys. As in Redis, a key is its name alone, in any database.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ahash::RandomState;
use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};

use crate::store::Hash;

/// So many that two workers seldom want the same lock.
const STRIPES: usize = 64;

pub(super) struct Readers {
    /// Each field is a key, and its value the ids of its readers in ascending order.
    stripes: Box<[CachePadded<Mutex<Hash>>]>,
    hasher: RandomState,
    keys: AtomicUsize,
    entries: AtomicUsize,
    evictions: AtomicUsize,
}

impl Default for Readers {
    fn default() -> Self {
        Self {
            stripes: (0..STRIPES).map(|_| CachePadded::default()).collect(),
            hasher: RandomState::new(),
            keys: 0.into(),
            entries: 0.into(),
            evictions: 0.into(),
        }
    }
}

fn ids_in(value: &[u8]) -> Vec<u64> {
    value.as_chunks().0.iter().map(|id| u64::from_be_bytes(*id)).collect()
}

impl Readers {
    fn stripe(&self, key: &[u8]) -> MutexGuard<'_, Hash> {
        self.stripes[self.hasher.hash_one(key) as usize % STRIPES].lock()
    }

    /// How many keys there are, and how many pairs of a key and a client.
    pub fn totals(&self) -> (usize, usize) {
        (self.keys.load(Relaxed), self.entries.load(Relaxed))
    }

    /// O(the key's readers) if this one is new. `keep_live` drops those that have gone.
    pub fn add(&self, key: &[u8], reader: u64, keep_live: impl FnOnce(&mut Vec<u64>)) {
        let mut stripe = self.stripe(key);
        let known = stripe.value(key).unwrap_or_default();
        let Err(at) = known.as_chunks().0.binary_search(&reader.to_be_bytes()) else { return };
        let mut ids = ids_in(known);
        let before = ids.len();
        ids.insert(at, reader);
        // A key that never changes would otherwise collect every client that has ever come.
        if before >= 8 && before.is_power_of_two() {
            keep_live(&mut ids);
        }
        stripe.update(key, &ids.iter().flat_map(|id| id.to_be_bytes()).collect::<Vec<_>>());
        self.keys.fetch_add(usize::from(before == 0), Relaxed);
        self.entries.fetch_add(ids.len().wrapping_sub(before), Relaxed);
    }

    /// Forgets a key, and returns its readers.
    pub fn take(&self, key: &[u8]) -> Vec<u64> {
        let mut stripe = self.stripe(key);
        stripe.find(key).map_or_else(Vec::new, |position| self.take_at(&mut stripe, position))
    }

    /// The same for some key.
    pub fn evict(&self) -> Option<(Vec<u8>, Vec<u64>)> {
        (0..STRIPES).find_map(|_| {
            let turn = self.evictions.fetch_add(1, Relaxed);
            let mut stripe = self.stripes[turn % STRIPES].lock();
            let position = (turn / STRIPES).checked_rem(stripe.len())?;
            Some((stripe.get(position).key().to_vec(), self.take_at(&mut stripe, position)))
        })
    }

    fn take_at(&self, stripe: &mut Hash, position: usize) -> Vec<u64> {
        let ids = ids_in(stripe.get(position).value());
        stripe.remove_at(position);
        self.keys.fetch_sub(1, Relaxed);
        self.entries.fetch_sub(ids.len(), Relaxed);
        ids
    }

    pub fn clear(&self) {
        for stripe in &self.stripes {
            let mut stripe = stripe.lock();
            self.keys.fetch_sub(stripe.len(), Relaxed);
            self.entries.fetch_sub(stripe.lengths().1 / size_of::<u64>(), Relaxed);
            *stripe = Hash::default();
        }
    }
}
