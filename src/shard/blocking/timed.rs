//! Serves the blocked commands that time alone has fed, as the end of a lease does, and those that a
//! flush or a purge has fed without their other shards at hand.

use std::rc::Rc;
use std::time::Duration;

use crate::instance::Barriers;
use crate::shard::worker::Worker;

/// How often it looks whether writes are taken again.
const RETRY: Duration = Duration::from_millis(100);

impl Worker {
    /// The server has one such task. It sleeps while no wake-up is set.
    pub async fn serve_when_due(self: Rc<Self>) {
        let instance = self.instance();
        loop {
            let keys = instance.wakeups.due().await;
            // The commands may name keys on any shard.
            let mut loan = loop {
                while !instance.can_keep_writes() {
                    tokio::time::sleep(RETRY).await;
                }
                instance.unpaused(Barriers::WRITES_PAUSED).await;
                let loan = self.borrow(self.router.placement.all()).await;
                if !instance.is_paused(Barriers::WRITES_PAUSED) {
                    break loan;
                }
            };
            loan.run(0, None, |cx| {
                for (db, key) in &keys {
                    cx.keys.db = *db;
                    cx.keys.wake(key);
                }
                cx.follow_events();
            });
            drop(loan);
            tokio::task::yield_now().await;
        }
    }
}
