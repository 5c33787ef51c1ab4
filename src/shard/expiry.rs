//! Reclaims expired keys and fields that nobody touches. It sleeps until the next deadline, so a
//! shard without deadlines costs nothing.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::pace::{Pace, WORK_PER_SLICE};
use super::worker::Worker;
use crate::instance::{self, Barriers};
use crate::store::{Millis, ShardSet};

/// Deadlines this close together are purged in one go.
const GRAIN: Duration = Duration::from_millis(20);
/// The wall clock may be set forward while a timer runs.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

impl Worker {
    pub(super) async fn purge_when_due(self: Rc<Self>) {
        let upkeep = &self.router.inbox(self.id).upkeep;
        let (instance, mut pace) = (self.instance(), Pace::default());
        let may_purge =
            || instance.purges_expired() && !instance.is_paused(Barriers::WRITES_PAUSED);
        loop {
            let due = upkeep.next_purge.load(Relaxed);
            match u64::try_from(due.saturating_sub(instance::now())) {
                _ if due == Millis::MAX => upkeep.purge_sooner.notified().await,
                Ok(millis @ 1..) => {
                    let nap = (Duration::from_millis(millis) + GRAIN).min(LONGEST_SLEEP);
                    tokio::time::timeout(nap, upkeep.purge_sooner.notified()).await.ok();
                }
                _ if !may_purge() => tokio::time::sleep(GRAIN).await,
                _ => {
                    let mut loan = self.borrow(ShardSet::of(self.id)).await;
                    let started = Instant::now();
                    if !loan.stores[0].is_following() && may_purge() {
                        loan.run(0, None, |cx| {
                            cx.keys.purge(&mut { WORK_PER_SLICE });
                            cx.follow_events();
                        });
                    }
                    // Giving the shard back plans the next purge.
                    upkeep.next_purge.store(Millis::MAX, Relaxed);
                    drop(loan);
                    instance.note_latency("expire-cycle", started.elapsed());
                    pace.pause().await;
                }
            }
        }
    }
}
