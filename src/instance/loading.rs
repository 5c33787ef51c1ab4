//! How far a load has come, in bytes of its files that have become data.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use tokio::sync::watch;
use tracing::info;

use crate::store::{Millis, now};

const REPORT_EVERY: Millis = 1000;

#[derive(Default)]
pub struct Loading {
    started: AtomicI64,
    reported: AtomicI64,
    /// 0 if it isn't known.
    total: AtomicU64,
    loaded: AtomicU64,
    abandoned: watch::Sender<bool>,
}

impl Loading {
    pub fn begin(&self, total_bytes: u64) {
        self.started.store(now(), Relaxed);
        self.reported.store(now(), Relaxed);
        self.total.store(total_bytes, Relaxed);
        self.loaded.store(0, Relaxed);
    }

    /// Counts `bytes` more, and now and then says so in the log. Any thread may call it.
    pub fn advance(&self, bytes: u64) {
        self.loaded.fetch_add(bytes, Relaxed);
        let now = now();
        let claim = |last| (now - last >= REPORT_EVERY).then_some(now);
        if self.reported.fetch_update(Relaxed, Relaxed, claim).is_ok() {
            match self.status() {
                (.., 0) => info!("Loading: {} MB", self.loaded.load(Relaxed) >> 20),
                (_, loaded, total) => {
                    info!("Loading: {}% of {} MB", loaded * 100 / total, total.div_ceil(1 << 20))
                }
            }
        }
    }

    /// When it began, the bytes that are loaded, and all bytes.
    pub fn status(&self) -> (Millis, u64, u64) {
        let total = self.total.load(Relaxed);
        (self.started.load(Relaxed), self.loaded.load(Relaxed).min(total), total)
    }

    /// Asks those who load to give up.
    pub fn abandon(&self) {
        self.abandoned.send_replace(true);
    }

    pub fn is_abandoned(&self) -> bool {
        *self.abandoned.borrow()
    }

    pub async fn abandonment(&self) {
        self.abandoned.subscribe().wait_for(|&abandoned| abandoned).await.ok();
    }
}
