//! What the data of all shards takes, and may take. Nothing here needs a shard.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::state::Instance;
use crate::config::{Config, MaxmemoryPolicy};
use crate::store::{Millis, Store, now};

/// Ends a promise of memory when it is dropped.
pub struct Reservation<'a>(&'a AtomicUsize, usize);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

impl Instance {
    /// What the data of all shards takes, in bytes. O(shards).
    pub fn used_memory(&self) -> usize {
        self.stats.total(|worker| &worker.data_bytes) as usize
    }

    /// Notes that the data takes `used`. Returns the most that it has taken, and when that was.
    pub fn note_peak(&self, used: usize) -> (usize, Millis) {
        let mut peak = self.peak.lock();
        if used > peak.0 {
            *peak = (used, now());
        }
        *peak
    }

    /// A limit of 0 is none.
    #[inline]
    pub fn is_over(&self, limit: usize) -> bool {
        limit > 0 && self.used_memory() > limit
    }

    /// The size past which a write has to wait for room: `maxmemory`, or the allowance.
    #[inline]
    pub fn memory_limit(&self, config: &Config) -> usize {
        match config.maxmemory {
            0 => 0,
            most if config.maxmemory_policy == MaxmemoryPolicy::NoEviction => most,
            most => most.max(self.allowance.load(Relaxed)),
        }
    }

    pub fn allow_memory(&self, allowance: usize) {
        self.allowance.store(allowance, Relaxed);
    }

    /// Whether any shard has a key that the policy lets go. O(shards).
    pub fn can_evict(&self, config: &Config) -> bool {
        match config.maxmemory_policy {
            MaxmemoryPolicy::NoEviction => false,
            policy if policy.is_volatile() => {
                self.stats.total(|shard| &shard.has_volatile_keys) > 0
            }
            _ => self.stats.total(|shard| &shard.has_keys) > 0,
        }
    }

    /// Tells other threads how large a shard is now, and returns that. Call it while holding that.
    #[inline]
    pub fn note_size(&self, store: &Store) -> usize {
        let (size, (has_keys, has_volatile_keys)) = (store.heap_bytes(), store.has_keys());
        let stats = &self.stats.workers[store.id.index()];
        for (noted, value) in [
            (&stats.data_bytes, size as u64),
            (&stats.has_keys, has_keys.into()),
            (&stats.has_volatile_keys, has_volatile_keys.into()),
        ] {
            // Writing the same again would still take the line from the caches of its readers.
            if noted.get() != value {
                noted.set(value);
            }
        }
        size
    }

    /// Promises `bytes` of `limit` to some work, if they are neither used nor promised.
    pub fn reserve(&self, bytes: usize, limit: usize) -> Option<Reservation<'_>> {
        let reserved = &self.reserved;
        let promised = reserved.fetch_add(bytes, Relaxed) + bytes;
        Some(Reservation(reserved, bytes)).filter(|_| self.used_memory() + promised <= limit)
    }
}
