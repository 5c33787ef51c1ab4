//! The times at which commands that wait for a key may find something, though nothing has changed.
//!
//! A key has one wake-up however many wait for it, so they keep their order and don't all wake.

use std::collections::BTreeSet;
use std::time::Duration;

use ahash::AHashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::store::{Millis, now};

/// No wake-up lies further ahead. One whose commands have left is then soon gone, and the others are
/// set again.
const FURTHEST: Millis = 60_000;
/// How many keys are handed out at once.
const SLICE: usize = 256;

/// A database, and a key in it.
type Key = (usize, Box<[u8]>);

#[derive(Default)]
pub struct Wakeups {
    set: Mutex<Set>,
    sooner: Notify,
}

#[derive(Default)]
struct Set {
    by_key: AHashMap<Key, Millis>,
    by_time: BTreeSet<(Millis, Key)>,
}

impl Wakeups {
    /// Does nothing if the key has an earlier one. O(log n).
    pub fn set(&self, at: Millis, db: usize, key: &[u8]) {
        let (at, key) = (at.min(now() + FURTHEST), (db, Box::from(key)));
        let Set { by_key, by_time } = &mut *self.set.lock();
        match by_key.get(&key) {
            Some(&earlier) if earlier <= at => return,
            Some(&later) => _ = by_time.remove(&(later, key.clone())),
            None => {}
        }
        if by_time.first().is_none_or(|&(first, _)| at < first) {
            self.sooner.notify_one();
        }
        by_key.insert(key.clone(), at);
        by_time.insert((at, key));
    }

    /// Waits until some are due, and takes them.
    pub async fn due(&self) -> Vec<Key> {
        loop {
            let first = self.set.lock().by_time.first().map(|&(at, _)| at - now());
            match first.map(u64::try_from) {
                None => self.sooner.notified().await,
                Some(Ok(millis @ 1..)) => {
                    let nap = Duration::from_millis(millis);
                    tokio::time::timeout(nap, self.sooner.notified()).await.ok();
                }
                Some(_) => break,
            }
        }
        let (Set { by_key, by_time }, now, mut keys) = (&mut *self.set.lock(), now(), Vec::new());
        while keys.len() < SLICE && by_time.first().is_some_and(|&(at, _)| at <= now) {
            keys.extend(
                by_time.pop_first().map(|(_, key)| key).inspect(|key| _ = by_key.remove(key)),
            );
        }
        keys
    }
}
