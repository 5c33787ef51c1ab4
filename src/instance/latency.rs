//! The events that took at least `latency-monitor-threshold`.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;

const MAX_SAMPLES: usize = 160;

#[derive(Default)]
pub struct LatencyEvents(pub Mutex<BTreeMap<&'static str, History>>);

#[derive(Default)]
pub struct History {
    /// The worst of each second, oldest first. There is at least one.
    pub samples: VecDeque<Sample>,
    pub worst_millis: u64,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub unix_seconds: i64,
    pub millis: u64,
}

impl LatencyEvents {
    pub(super) fn add(&self, event: &'static str, millis: u64) {
        let (mut events, unix_seconds) = (self.0.lock(), super::now() / 1000);
        let History { samples, worst_millis } = events.entry(event).or_default();
        *worst_millis = millis.max(*worst_millis);
        match samples.back_mut().filter(|last| last.unix_seconds == unix_seconds) {
            Some(last) => last.millis = millis.max(last.millis),
            None => samples.push_back(Sample { unix_seconds, millis }),
        }
        if samples.len() > MAX_SAMPLES {
            samples.pop_front();
        }
    }
}
