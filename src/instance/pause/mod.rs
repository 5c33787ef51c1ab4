//! Holding clients' commands back: for `CLIENT PAUSE`, a failover, or a reload.
//!
//! A pause raises a barrier. Batches that pass the gates after that take a loan, and check it again
//! once they have their shards. So when every shard has been borrowed once, no write is under way.
//! Nothing expires or is evicted meanwhile.

mod list;

use std::time::{Duration, Instant};

use self::list::Pause;
pub use self::list::{Pauser, Pauses};
use super::{Barriers, Instance};

impl Instance {
    /// Raises `barriers` for that `long`. A second pause of one pauser can only add to the first.
    pub fn pause(&self, by: Pauser, barriers: Barriers, long: Duration) {
        let until = Instant::now().checked_add(long);
        self.change_pauses(|active| match active.iter_mut().find(|pause| pause.by == by) {
            Some(pause) => {
                pause.barriers |= barriers;
                pause.until = pause.until.zip(until).map(|(one, other)| one.max(other));
            }
            None => active.push(Pause { by, barriers, until }),
        });
    }

    pub fn unpause(&self, by: Pauser) {
        self.change_pauses(|active| active.retain(|pause| pause.by != by));
        self.pauses.ended.notify_waiters();
    }

    /// Whether a pause has raised `barrier`, and still lasts.
    #[inline]
    pub fn is_paused(&self, barrier: Barriers) -> bool {
        self.barriers().intersects(barrier) && self.is_still_paused(barrier)
    }

    #[cold]
    fn is_still_paused(&self, barrier: Barriers) -> bool {
        self.change_pauses(|_| ());
        self.barriers().intersects(barrier)
    }

    /// Waits until no pause holds `barrier` up.
    pub async fn unpaused(&self, barrier: Barriers) {
        while let ended = self.pauses.ended.notified()
            && self.is_paused(barrier)
        {
            let next = self.pauses.active.lock().iter().filter_map(|pause| pause.until).min();
            let nap = next.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
            tokio::time::timeout(nap, ended).await.ok();
        }
    }

    /// No timer ends a pause: whoever finds its barrier up comes here.
    fn change_pauses(&self, change: impl FnOnce(&mut Vec<Pause>)) {
        let (mut active, now) = (self.pauses.active.lock(), Instant::now());
        active.retain(|pause| pause.until.is_none_or(|until| until > now));
        change(&mut active);
        let raised: Barriers = active.iter().map(|pause| pause.barriers).collect();
        for barrier in Barriers::PAUSED.iter() {
            self.set_barrier(barrier, raised.contains(barrier));
        }
    }
}
