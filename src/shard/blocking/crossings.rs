//! Which keys blocked commands that span shards are waiting for.
//!
//! Redis serves a blocked client in the same step as the push that feeds it. If that client's
//! command also names a key on another shard, the step needs that shard too. So such a command
//! announces its keys before it blocks, and a write to an announced key borrows every shard.
//! Writers look here while they hold their gates, so none that is ordered later misses it.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::command::plan::Batch;
use crate::command::table::Flags;
use crate::store::Placement;

/// Keys are spread over this many stripes by their hash.
const STRIPES: usize = 4096;

pub struct Crossings {
    placement: Placement,
    /// How many announced commands span shards.
    spanning: AtomicUsize,
    stripes: Box<[Stripe]>,
    /// A Bloom filter for each stripe, so that a write to another key seldom takes a lock.
    filters: Box<[AtomicU64]>,
}

/// The hash of each key, and how many commands have announced that.
type Stripe = Mutex<Vec<(u64, usize)>>;

/// A key's stripe, and its bits in that stripe's filter.
#[inline]
fn locate(hash: u64) -> (usize, u64) {
    let bit = |shift: u32| 1 << ((hash >> shift) % 64);
    (hash as usize % STRIPES, bit(16) | bit(22) | bit(28))
}

/// Keeps a command's keys announced.
pub struct Announcement<'a> {
    crossings: &'a Crossings,
    hashes: Vec<u64>,
    spans: bool,
}

impl Crossings {
    pub fn new(placement: Placement) -> Self {
        let stripes = (0..STRIPES).map(|_| Stripe::default()).collect();
        let filters = (0..STRIPES).map(|_| AtomicU64::new(0)).collect();
        Self { placement, spanning: AtomicUsize::new(0), stripes, filters }
    }

    fn count(&self, hash: u64, change: isize) {
        let (stripe, _) = locate(hash);
        let mut keys = self.stripes[stripe].lock();
        match keys.iter_mut().find(|(known, _)| *known == hash) {
            Some((_, count)) => *count = count.strict_add_signed(change),
            None => keys.push((hash, 1)),
        }
        keys.retain(|&(_, count)| count > 0);
        let filter = keys.iter().fold(0, |filter, &(known, _)| filter | locate(known).1);
        self.filters[stripe].store(filter, SeqCst);
    }

    /// Announce every blocked command with several keys, even on one shard: serving it may feed
    /// one that spans shards.
    pub fn announce<'k>(&self, keys: impl Iterator<Item = &'k [u8]> + Clone) -> Announcement<'_> {
        let hashes: Vec<_> = keys.clone().map(|key| self.placement.hash(key)).collect();
        let mut shards = keys.map(|key| self.placement.shard_of(key));
        let spans = shards.next().is_some_and(|first| shards.any(|shard| shard != first));
        hashes.iter().for_each(|&hash| self.count(hash, 1));
        self.spanning.fetch_add(spans.into(), SeqCst);
        Announcement { crossings: self, hashes, spans }
    }

    #[inline]
    fn is_announced(&self, key: &[u8]) -> bool {
        let hash = self.placement.hash(key);
        let (stripe, bits) = locate(hash);
        self.filters[stripe].load(SeqCst) & bits == bits
            && self.stripes[stripe].lock().iter().any(|&(known, _)| known == hash)
    }

    /// Whether a batch must borrow every shard.
    #[inline]
    pub fn concern(&self, batch: &Batch) -> bool {
        self.spanning.load(SeqCst) > 0 && self.is_written_by(batch)
    }

    #[inline(never)]
    fn is_written_by(&self, batch: &Batch) -> bool {
        let is_announced = |key| self.is_announced(key);
        batch.plan.writes
            && batch.requests().any(|(command, request)| {
                command.has(Flags::WRITE) && command.keys.of(request).any(is_announced)
            })
    }
}

impl Drop for Announcement<'_> {
    fn drop(&mut self) {
        self.crossings.spanning.fetch_sub(self.spans.into(), SeqCst);
        self.hashes.iter().for_each(|&hash| self.crossings.count(hash, -1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_number_of_announced_keys_makes_another_seem_announced() {
        let crossings = Crossings::new(Placement::new(4));
        let key = |name: &str, number: usize| format!("{name}:{number}").into_bytes();
        let announce =
            |number| crossings.announce([&key("frontier", number)[..], b"taken"].into_iter());
        let mut announcements = Vec::from_iter((0..10_000).map(announce));
        assert!((0..10_000).all(|number| crossings.is_announced(&key("frontier", number))));
        assert!(!(0..10_000).any(|number| crossings.is_announced(&key("other", number))));
        announcements.truncate(1);
        assert!(crossings.is_announced(b"taken") && !crossings.is_announced(&key("frontier", 1)));
        announcements.clear();
        assert!(!crossings.is_announced(b"taken") && crossings.spanning.load(SeqCst) == 0);
    }
}
