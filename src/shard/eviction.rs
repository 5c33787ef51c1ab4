//! Holds the data of all shards to the one budget of `maxmemory`.
//!
//! Keys are evicted in short slices, one slice at a time. If one is not enough, a task goes on
//! between the workers' turns, and the *allowance* lets writes run meanwhile: they may refill half of
//! what the last slice has freed. A write that adds more than a little waits until it has freed twice
//! as much itself. So memory falls however fast clients write, and none waits for another's room.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::MutexGuard;

use super::pace::{Pace, WORK_PER_SLICE};
use super::router::Eviction;
use super::worker::Worker;
use crate::instance::Barriers;
use crate::store::UsagePolicy;

/// Growth up to this size is left to the allowance.
const SMALL_GROWTH: usize = 4096;

impl Worker {
    /// For any connection that finds the data over `maxmemory`. Returns whether writes are welcome
    /// even so. It takes one slice at most, and no shard if nothing can be evicted.
    pub async fn start_eviction(&self) -> bool {
        // A replica evicts only what its primary does, and a load must bring back all the data.
        if self.instance().barriers().intersects(Barriers::REPLICA | Barriers::LOADING) {
            return true;
        }
        if self.must_evict(true)
            && let Ok(turn) = self.router.eviction.turn.try_lock()
        {
            self.instance().unless_busy(self.evict_slice(turn, usize::MAX)).await;
        }
        let (instance, config) = (self.instance(), self.instance().config());
        instance.can_evict(&config) || !instance.is_over(config.maxmemory)
    }

    /// For a connection whose writes have added `growth` bytes, or have found no room.
    pub async fn make_room(&self, growth: usize) {
        let (is_small, mut owed) = (growth <= SMALL_GROWTH, 2 * growth.max(SMALL_GROWTH));
        while self.must_evict(is_small) {
            let turn = self.router.eviction.turn.lock().await;
            if !self.must_evict(is_small) {
                return;
            }
            owed = self.evict_slice(turn, owed).await.map_or(0, |freed| owed.saturating_sub(freed));
            if owed == 0 || is_small {
                return;
            }
            tokio::task::yield_now().await;
        }
    }

    fn must_evict(&self, with_allowance: bool) -> bool {
        let (instance, config) = (self.instance(), self.instance().config());
        let limit = if with_allowance { instance.memory_limit(&config) } else { config.maxmemory };
        instance.is_over(limit)
            && instance.can_evict(&config)
            && !instance.barriers().intersects(Barriers::REPLICA | Barriers::LOADING)
            && !instance.is_paused(Barriers::WRITES_PAUSED)
    }

    /// Returns how many bytes it has freed, unless it had nothing to do. While there is an
    /// allowance, `enough` end it early.
    async fn evict_slice(&self, _turn: MutexGuard<'_, ()>, enough: usize) -> Option<usize> {
        let instance = self.instance();
        let mut loan = self.borrow(self.router.placement.all()).await;
        let config = Arc::clone(&instance.config());
        let (most, before) = (config.maxmemory, loan.keyspace(0).heap_bytes());
        let is_held = loan.stores[0].is_following() || instance.is_paused(Barriers::WRITES_PAUSED);
        if most == 0 || before <= most || is_held {
            return None;
        }
        let is_behind = instance.memory_limit(&config) > most;
        let target = if is_behind { most.max(before.saturating_sub(enough)) } else { most };
        let started = Instant::now();
        let after = loan.run(0, None, |cx| {
            cx.keys.evict(&config, cx.sampler, target, WORK_PER_SLICE);
            cx.follow_events();
            cx.keys.heap_bytes()
        });
        instance.note_latency("eviction-cycle", started.elapsed());
        let freed = before.saturating_sub(after);
        if after > most {
            instance.allow_memory(after + freed / 2);
            self.router.eviction.unfinished.notify_one();
        } else {
            instance.allow_memory(0);
        }
        Some(freed)
    }

    /// Goes on where a slice was not enough.
    pub async fn finish_evictions(self: Rc<Self>) {
        let Eviction { turn, unfinished } = &self.router.eviction;
        loop {
            unfinished.notified().await;
            self.instance().unpaused(Barriers::WRITES_PAUSED).await;
            let mut pace = Pace::default();
            while let turn = turn.lock().await
                && self.must_evict(false)
                && self.evict_slice(turn, usize::MAX).await.is_some()
            {
                pace.pause().await;
            }
            self.instance().allow_memory(0);
        }
    }

    /// Has every shard note what the eviction policy needs to know.
    pub async fn track_usage_as_configured(&self) {
        let mut loan = self.borrow(self.router.placement.all()).await;
        let policy = UsagePolicy::of(&self.instance().config());
        loan.stores.iter_mut().for_each(|store| store.duties.usage_policy = policy);
    }

    pub async fn follow_eviction_policy(self: Rc<Self>) {
        let mut reconfigurations = self.instance().reconfigurations();
        while reconfigurations.changed().await.is_ok() {
            self.track_usage_as_configured().await;
            self.router.eviction.unfinished.notify_one();
        }
    }
}
