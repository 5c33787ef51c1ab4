//! Hot keys: their owner shares them, every worker reads them in place, and writers withdraw them.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use smallvec::SmallVec;
use tokio::time::{Instant, timeout_at};

use super::executor::Part;
use super::mirror::{Lease, Mirror, reads_to_share};
use super::worker::Worker;
use crate::command::plan::Batch;
use crate::command::table::Flags;
use crate::instance::{self, SharedKey};
use crate::resp::Reply;
use crate::store::{Clock, HotKey};

/// How often an owner looks at whether its shared keys are still hot.
const REVIEW: Duration = Duration::from_secs(1);
/// A key stays shared down to this part of the rate that has made it hot.
const COOLED: u64 = 4;
/// The most that a batch may cost to be served from shared keys, since a writer may wait for it.
const MAX_COST: usize = 64 * 1024;

impl Worker {
    /// Whether any of a batch's reads might be served from shared keys.
    #[inline]
    pub(super) fn may_share(&self, batch: &Batch) -> bool {
        let plan = &batch.plan;
        self.instance().shared_keys.count() > 0
            && plan.has(Flags::READS_ONE_KEY)
            && plan.cost <= MAX_COST
            && !plan.is_joint
            && !plan.is_observed
            && !plan.needs_session
            && batch.watched.is_empty()
    }

    /// Runs a batch at once if it only reads shared keys. Returns how many units have run.
    #[inline]
    pub(super) fn read_shared(&self, batch: &Batch, output: &mut Reply) -> Option<usize> {
        let mut mirror = self.router.mirrors.of(self.id);
        // The time comes first: the keys that are current after it were so at that time.
        let clock = Clock { now: instance::now(), expiring: true };
        self.router.mirrors.refresh(self.id, &mut mirror, clock.now);
        let database = mirror.database(batch.db)?;
        let mut positions = SmallVec::<[u32; 64]>::new();
        for call in &batch.plan.calls {
            positions.push(database.locate(batch, call)? as u32);
        }
        let sampler = &mut *self.sampler.borrow_mut();
        let answered = self.execute(database.store.stores(), sampler, |executor| {
            executor.run_reads(batch, &positions, clock, output)
        });
        let hits = database.store.take_hits();
        for (call, &at) in batch.plan.calls.iter().zip(&positions).take(hits as usize) {
            database.count_read(call, at as usize);
        }
        self.stats().shared_reads.add(hits);
        Some(answered)
    }

    /// Runs a part whose keys are all in database `db` of the mirror.
    pub(super) fn read_part(&self, mirror: &mut Mirror, db: usize, part: &mut Part) {
        let Some(database) = mirror.database(db) else { return };
        let sampler = &mut *self.sampler.borrow_mut();
        self.execute(database.store.stores(), sampler, |executor| executor.run(part, Some(0)));
        self.stats().shared_reads.add(database.store.take_hits());
    }

    /// Withdraws the shared keys that a batch may change. It counts only if no key is announced
    /// between this and the batch's passing its gates.
    #[inline]
    pub(super) fn withdraw_written(&self, batch: &Batch) {
        let shared_keys = &self.instance().shared_keys;
        if !batch.plan.writes || shared_keys.count() == 0 {
            return;
        }
        for (command, request) in batch.requests().filter(|(command, _)| command.has(Flags::WRITE))
        {
            // A script withdraws the keys that it doesn't declare as it comes to them.
            let is_sweeping = command.has(Flags::ALL_SHARDS) && !command.has(Flags::SCRIPT);
            shared_keys.withdraw_for(is_sweeping, command.keys.of(request));
        }
    }

    /// Shares the own shard's keys as they become hot, and takes them back as they cool.
    pub(super) async fn share_hot_keys(self: Rc<Self>) {
        let (upkeep, mut shared) = (&self.router.inbox(self.id).upkeep, Vec::new());
        let mut next_review = Instant::now();
        loop {
            if shared.is_empty() {
                upkeep.share.notified().await;
                next_review = Instant::now() + REVIEW;
            } else {
                timeout_at(next_review, upkeep.share.notified()).await.ok();
            }
            let hot = std::mem::take(&mut *upkeep.hot.lock());
            if !hot.is_empty() {
                self.share(hot, &mut shared).await;
            }
            if Instant::now() >= next_review {
                self.review(&mut shared).await;
                next_review = Instant::now() + REVIEW;
            }
        }
    }

    /// Adds to `shared` those of the `hot` keys that are now, each with the time.
    async fn share(&self, hot: Vec<HotKey>, shared: &mut Vec<(Arc<SharedKey>, Instant)>) {
        let (router, instance) = (&self.router, self.instance());
        // Writes that are in line already run before the loan. All later ones find the announcement.
        let (announced, mut loan) = {
            let gates = &mut router.enter(&[self.id]);
            let announce = |hot| instance.shared_keys.announce(hot);
            let announced: Vec<_> = hot.into_iter().filter_map(announce).collect();
            (announced, self.claim(&[self.id], gates, 0, false))
        };
        loan.complete().await;
        let lease = |key| Lease::new(&router.mirrors, key);
        let leases: Vec<_> = announced.into_iter().map(lease).collect();
        for lease @ Lease { shared: key, .. } in &leases {
            match loan.keyspace(key.db).share(&key.key, Box::new(lease.clone())) {
                Some(value) => lease.grant(value),
                None => instance.shared_keys.withdraw(key),
            }
        }
        let mark = loan.ticket.as_ref().map(|ticket| ticket.mark.clone());
        drop(loan);
        // Replies from shared keys don't wait for the journal, so it must have all that they show.
        if let Some(mark) = mark {
            instance.journal.durability(&mark).await;
        }
        router.mirrors.install(&leases).await;
        for Lease { shared: key, .. } in leases {
            shared.retain(|(former, _)| (former.db, &former.key) != (key.db, &key.key));
            shared.push((key, Instant::now()));
        }
    }

    fn hot_rate(&self) -> u64 {
        reads_to_share(self.router.placement.shards()).into()
    }

    /// Measures the shared keys, each since its time, and takes back those that have cooled.
    async fn review(&self, shared: &mut Vec<(Arc<SharedKey>, Instant)>) {
        self.router.mirrors.collect_reads();
        let (mut loan, now) = (self.borrow_in(&[self.id], 0, false).await, Instant::now());
        shared.retain_mut(|(key, since)| {
            let (mut keys, elapsed) = (loan.keyspace(key.db), now - *since);
            if elapsed >= REVIEW / 2 || key.is_withdrawn() {
                let reads = key.reads.swap(0, Relaxed);
                keys.note_uses(&key.key, reads);
                key.reads_per_second.store((reads as f64 / elapsed.as_secs_f64()) as u64, Relaxed);
                *since = now;
            }
            let stays = !key.is_withdrawn()
                && key.reads_per_second.load(Relaxed) >= self.hot_rate() / COOLED;
            if !stays {
                keys.unshare(&key.key);
            }
            stays
        });
    }
}
