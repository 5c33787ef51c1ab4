//! Chooses keys to give way at `maxmemory`.
//!
//! A round draws a uniform sample from the keys of all shards and databases that the policy allows,
//! and evicts the coldest one in `maxmemory-samples` of it. That is what Redis's pool of candidates
//! approaches, and no candidate has time to go stale.

use std::cmp::Reverse;
use std::convert::Infallible;

use super::dictionary::Dictionary;
use super::usage::Usage;
use super::view::Keyspace;
use crate::config::{Config, KeyspaceEvents, MaxmemoryPolicy as Policy};
use crate::sample::{Draw, Sampler};
use crate::store::Store;

const VICTIMS_PER_ROUND: usize = 32;
/// Eviction goes further than it must, so that not every write has to borrow every shard: by this
/// share of the bytes or of the keys that it may evict, whichever is less, and [`MAX_MARGIN`] at most.
const MARGIN_DIVISOR: usize = 256;
const MAX_MARGIN: usize = 1024 * 1024;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Its store in the view, and its database.
    dictionary: (usize, usize),
    position: usize,
}

impl Keyspace<'_> {
    /// Gives a key the seconds idle or the frequency that it had elsewhere, if that is tracked.
    pub fn set_usage(&mut self, key: &[u8], idle: Option<u64>, frequency: Option<u8>) {
        let place = self.place_of(key);
        let stamp = place.duties.usage_policy.stamp_for(idle, frequency, place.clock.now);
        if let Some(stamp) = stamp
            && let Some(position) = place.db.dictionary.find(key)
        {
            place.db.dictionary.usage[position] = stamp;
        }
    }

    /// Counts `uses` of a key that were made elsewhere.
    pub fn note_uses(&mut self, key: &[u8], uses: u64) {
        let place = self.place_of(key);
        if let Some(position) = place.db.dictionary.find(key).filter(|_| uses > 0) {
            let stamp = &mut place.db.dictionary.usage[position];
            place.duties.usage_policy.note_uses(stamp, uses, place.clock.now);
        }
    }

    /// A hit or a miss, but no use.
    pub fn usage(&mut self, key: &[u8], config: &Config) -> Option<Usage> {
        let mut place = self.place_of(key);
        let position = place.locate_counted(key)?;
        let (dictionary, now) = (&place.db.dictionary, place.clock.now);
        let stamp = dictionary.usage[position];
        let idle = if dictionary.is_shared(position) { 0 } else { stamp.idle(now) };
        Some(Usage { idle, frequency: stamp.frequency(config.lfu_decay_time, now) })
    }

    /// What the view's shards hold. O(shards).
    pub fn heap_bytes(&self) -> usize {
        self.stores.iter().map(|store| store.heap_bytes()).sum()
    }

    /// Deletes keys until the view holds a little under `limit` bytes, or `work` is spent, or the
    /// policy allows no more. What has expired goes first.
    pub fn evict(&mut self, config: &Config, sampler: &mut Sampler, limit: usize, mut work: usize) {
        self.purge(&mut work);
        let mut used = self.heap_bytes();
        let mut victims = Vec::new();
        let (target, volatile) = (
            limit - (limit / MARGIN_DIVISOR).min(MAX_MARGIN),
            config.maxmemory_policy.is_volatile(),
        );
        let candidates = self.all_dictionaries().map(|(_, keys)| evictable(keys, volatile));
        let mut extra_keys = candidates.sum::<usize>() / MARGIN_DIVISOR;
        while work > 0 && (used > limit || used > target && extra_keys > 0) {
            extra_keys -= usize::from(used <= limit);
            if victims.is_empty() {
                victims = self.victims(config, sampler);
            }
            let Some(Candidate { dictionary: (store, db), position }) = victims.pop() else {
                break;
            };
            let mut place = self.place(store, db);
            used -= place.db.dictionary.heap_bytes();
            place.counts.evicted_keys += 1;
            place.notify(KeyspaceEvents::EVICTED, "evicted", position);
            place.drop_key(position, &mut work);
            place.effects.end_unit();
            used += place.db.dictionary.heap_bytes();
            let last = Candidate { dictionary: (store, db), position: place.db.dictionary.len() };
            if let Some(moved) = victims.iter_mut().find(|victim| **victim == last) {
                moved.position = position;
            }
        }
    }

    /// Those of one round. The last should go first.
    fn victims(&self, config: &Config, sampler: &mut Sampler) -> Vec<Candidate> {
        let volatile = config.maxmemory_policy.is_volatile();
        match config.maxmemory_policy {
            Policy::NoEviction => return Vec::new(),
            Policy::VolatileTtl => {
                let nearest = self.all_dictionaries().filter_map(|(dictionary, keys)| {
                    let (deadline, position) = keys.deadlines().nearest_key()?;
                    Some((deadline, Candidate { dictionary, position }))
                });
                return nearest.min().map(|(_, candidate)| candidate).into_iter().collect();
            }
            Policy::AllkeysRandom | Policy::VolatileRandom => {
                return self.sample(VICTIMS_PER_ROUND, volatile, sampler);
            }
            _ => {}
        }
        let sample = self.sample(VICTIMS_PER_ROUND * config.maxmemory_samples, volatile, sampler);
        let coldness = |Candidate { dictionary: (store, db), position }| {
            let Store { dbs, duties, .. } = &*self.stores[store];
            // The reads of a shared key leave no stamp, and it is shared because they are many.
            let keys = Some(&dbs[db].dictionary).filter(|keys| !keys.is_shared(position))?;
            Some(duties.usage_policy.coldness(keys.usage[position], self.clock.now))
        };
        let mut ranked: Vec<_> = sample.into_iter().map(|one| (coldness(one), one)).collect();
        let count = ranked.len().div_ceil(config.maxmemory_samples);
        if count < ranked.len() {
            ranked.select_nth_unstable_by_key(count, |&(coldness, _)| Reverse(coldness));
            ranked.truncate(count);
        }
        ranked.sort_unstable_by_key(|&(coldness, _)| coldness);
        ranked.into_iter().map(|(_, candidate)| candidate).collect()
    }

    fn all_dictionaries(&self) -> impl Iterator<Item = ((usize, usize), &Dictionary)> {
        let stores = self.stores.iter().enumerate();
        stores
            .flat_map(|(index, store)| store.occupied().map(move |(db, keys)| ((index, db), keys)))
    }

    /// Up to `count` different keys, or with `volatile` keys that have a deadline, in uniform order.
    fn sample(&self, count: usize, volatile: bool, sampler: &mut Sampler) -> Vec<Candidate> {
        let mut total = 0;
        let numbered = self.all_dictionaries().map(|(dictionary, keys)| {
            let first = total;
            total += evictable(keys, volatile);
            (first, dictionary, keys)
        });
        let (parts, mut sample): (Vec<_>, _) = (numbered.collect(), Vec::with_capacity(count));
        let candidate = |&number: &usize| {
            let (first, dictionary, keys) =
                parts[parts.partition_point(|part| part.0 <= number) - 1];
            let position =
                if volatile { keys.deadlines().nth_key(number - first)? } else { number - first };
            Some(Candidate { dictionary, position })
        };
        let Ok(()) = sampler.draw(Draw::Distinct(count), total, |numbers| {
            sample.extend(numbers.iter().filter_map(candidate));
            Ok::<_, Infallible>(())
        });
        sample
    }
}

fn evictable(keys: &Dictionary, volatile: bool) -> usize {
    if volatile { keys.deadlines().keys() } else { keys.len() }
}
