//! The events that took at least `latency-monitor-threshold`.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;

use super::state::Instance;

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

impl Instance {
    pub fn note_latency(&self, event: &'static str, took: Duration) {
        let millis = took.as_millis() as u64;
        if millis == 0 || !(1..=millis).contains(&self.config().latency_monitor_threshold) {
            return;
        }
        let (mut events, unix_seconds) = (self.latency.0.lock(), super::now() / 1000);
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
