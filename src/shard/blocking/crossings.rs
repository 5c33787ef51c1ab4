//! Which keys blocked commands that span shards are waiting for.
//!
//! Redis serves a blocked client in the same step as the push that feeds it. If that client's
//! command also names a key on another shard, the step needs that shard too. So such a command
//! announces its keys before it blocks, and a write to an announced key borrows every shard.
//! Writers look here while they hold their gates, so none that is ordered later misses it.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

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
}

#[derive(Default)]
struct Stripe {
    /// The length of the list, so that an empty one needs no lock.
    len: AtomicUsize,
    /// The hash of each key, and how many commands have announced that.
    keys: Mutex<Vec<(u64, usize)>>,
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
        Self { placement, spanning: AtomicUsize::new(0), stripes }
    }

    fn stripe(&self, hash: u64) -> &Stripe {
        &self.stripes[hash as usize % STRIPES]
    }

    fn count(&self, hash: u64, change: isize) {
        let Stripe { len, keys } = self.stripe(hash);
        let mut keys = keys.lock();
        match keys.iter_mut().find(|(known, _)| *known == hash) {
            Some((_, count)) => *count = count.strict_add_signed(change),
            None => keys.push((hash, 1)),
        }
        keys.retain(|&(_, count)| count > 0);
        len.store(keys.len(), SeqCst);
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

    fn is_announced(&self, key: &[u8]) -> bool {
        let hash = self.placement.hash(key);
        let Stripe { len, keys } = self.stripe(hash);
        len.load(SeqCst) > 0 && keys.lock().iter().any(|&(known, _)| known == hash)
    }

    /// Whether a batch must borrow every shard.
    #[inline]
    pub fn concern(&self, batch: &Batch) -> bool {
        let is_announced = |key| self.is_announced(key);
        self.spanning.load(SeqCst) > 0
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
