//! Times and counts the commands of one batch.
//!
//! Each command starts when the one before it ended, so it costs one reading of the cycle counter.
//! Even that is a twentieth of a small command, so a *run* of equal ones is timed as a whole. One of
//! them, chosen at random before it starts, is also timed alone, and stands for all in the histogram.
//! So the totals are exact, and the percentiles are those of a fair sample.

use std::sync::atomic::Ordering::Relaxed;

use super::hotkeys::recorder::Cost;
use super::stats::{LATENCY_BUCKETS, WorkerStats};
use super::tracking::Scope;
use super::{Client, Instance, Observers};
use crate::config::Config;

const LONGEST_RUN: usize = 16;

/// Calls of one command in a row.
#[derive(Clone, Copy, Default)]
struct Run {
    id: usize,
    len: u8,
    done: u8,
    /// How many had been done at the last reading of the clock.
    timed: u8,
    /// A bit for each call after which the clock is read.
    readings: u16,
    /// The call that stands for all, and its time. Until that is known, the mean of those before it.
    sampled: u8,
    nanos: u64,
}

#[derive(Clone)]
pub struct Meter<'a> {
    pub instance: &'a Instance,
    pub stats: &'a WorkerStats,
    pub config: &'a Config,
    pub client: Option<&'a Client>,
    /// When the last command ended, in the clock's own units.
    pub mark: u64,
    run: Run,
    /// Those of this batch. No runs are made while any of them looks at each command.
    pub observers: Observers,
}

impl<'a> Meter<'a> {
    #[inline]
    pub fn start(
        instance: &'a Instance,
        stats: &'a WorkerStats,
        config: &'a Config,
        client: Option<&'a Client>,
    ) -> Self {
        let mut observers = instance.stats.observers.get();
        if !observers.is_empty() {
            observers = narrowed(observers, client);
        }
        let mark = instance.stats.clock.raw();
        Self { instance, stats, config, client, mark, run: Run::default(), observers }
    }

    /// For the rest of a transaction, after a command that has switched an observer on or off.
    pub fn review_observers(&mut self) {
        self.observers = narrowed(self.instance.stats.observers.get(), self.client);
    }

    /// Whether the command that has just run is part of a run. If there is none, it starts one with
    /// as many of the `recurrences` that follow it as it can.
    #[inline(always)]
    pub fn is_in_run(&mut self, id: usize, recurrences: impl FnOnce(usize) -> usize) -> bool {
        if self.run.len > 0 {
            if self.run.id == id {
                return true;
            }
            self.close_run();
        }
        let times_each = self.observers.intersects(Observers::OF_COMMANDS.union(Observers::TIMES));
        let len = 1 + if times_each { 0 } else { recurrences(LONGEST_RUN - 1) };
        if len > 1 {
            // The low bits of a clock from before the first call are random enough.
            let random = self.mark.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            let sampled = ((random * len as u64) >> 32) as u8;
            let readings = 1 << (len - 1) | 1 << sampled | 1 << sampled >> 1;
            self.run = Run { id, len: len as u8, readings, sampled, ..Run::default() };
        }
        len > 1
    }

    /// Counts a call of the run. Returns its microseconds if it was slow, which is looked at for
    /// those that are `large`, and for a few others.
    #[inline(always)]
    pub fn called_in_run(&mut self, is_large: bool) -> Option<u64> {
        let is_read = self.run.readings >> self.run.done & 1 == 1;
        self.run.done += 1;
        if is_read || is_large { self.time_run() } else { None }
    }

    fn time_run(&mut self) -> Option<u64> {
        let (nanos, run) = (self.lap(self.mark), &mut self.run);
        let calls = u64::from(run.done - std::mem::replace(&mut run.timed, run.done));
        self.stats.commands[run.id].calls.add(calls);
        self.stats.commands[run.id].nanos.add(nanos);
        if run.done <= run.sampled + 1 {
            run.nanos = if calls > 1 { nanos / calls } else { nanos };
        }
        if run.done == run.len {
            self.close_run();
        }
        self.if_slow((nanos / 1000).saturating_sub(calls - 1))
    }

    /// Call after the last command of a batch, which may have stopped within a run.
    #[inline(always)]
    pub fn end_run(&mut self) {
        if self.run.len > 0 {
            self.run.len = self.run.done;
            if self.run.timed < self.run.done { _ = self.time_run() } else { self.close_run() }
        }
    }

    fn close_run(&mut self) {
        let Run { id, done, timed, nanos, .. } = std::mem::take(&mut self.run);
        self.stats.commands[id].calls.add((done - timed).into());
        self.note_latency(id, nanos / 1000, done.into());
    }

    #[inline(always)]
    fn note_latency(&self, id: usize, micros: u64, calls: u64) {
        if self.config.latency_tracking {
            let bucket = (u64::BITS - micros.leading_zeros()) as usize;
            self.stats.commands[id].latency[bucket.min(LATENCY_BUCKETS - 1)].add(calls);
        }
    }

    #[inline(always)]
    fn if_slow(&self, micros: u64) -> Option<u64> {
        (micros >= self.instance.slow_from.load(Relaxed)).then_some(micros)
    }

    /// Moves the mark to now, and returns the nanoseconds since the mark `started`.
    #[inline]
    pub fn lap(&mut self, started: u64) -> u64 {
        let clock = &self.instance.stats.clock;
        self.mark = clock.raw();
        clock.delta_as_nanos(started, self.mark)
    }

    /// Counts a command that took `nanos`. Returns its microseconds if it was slow.
    #[inline]
    pub fn called(&mut self, id: usize, nanos: u64) -> Option<u64> {
        let stats = &self.stats.commands[id];
        stats.calls.add(1);
        stats.nanos.add(nanos);
        self.note_latency(id, nanos / 1000, 1);
        self.if_slow(nanos / 1000)
    }

    /// Charges a command's cost to its keys. The time that this takes is charged to no command.
    pub fn charge<'k>(&mut self, keys: impl Iterator<Item = &'k [u8]> + Clone, cost: Cost) {
        let (instance, started) = (self.instance, self.instance.stats.clock.raw());
        let mut recorder = self.stats.hotkeys.lock();
        if let Some(recorder) = recorder.as_mut().filter(|recorder| recorder.is_recording()) {
            recorder.record(keys, cost);
            recorder.totals.overhead_nanos += self.lap(started);
            return;
        }
        drop(recorder);
        instance.hotkeys.expire(&instance.stats);
        self.observers -= Observers::HOTKEYS;
        self.lap(started);
    }

    #[cold]
    pub fn failed(&self, id: usize, error: &[u8]) {
        self.stats.commands[id].failed.add(1);
        self.instance.stats.count_error(error);
    }
}

/// Those of the server's observers that concern a batch of `client`.
#[cold]
fn narrowed(mut observers: Observers, client: Option<&Client>) -> Observers {
    if observers.intersects(Observers::CACHES | Observers::NO_TOUCH) {
        let profile = client.map(|client| client.profile.lock());
        let mode = profile.as_ref().and_then(|profile| profile.tracking.as_ref());
        observers.set(Observers::READS, mode.is_some_and(|mode| mode.scope != Scope::Broadcast));
        observers.set(Observers::NO_TOUCH, profile.is_some_and(|profile| profile.no_touch));
    }
    observers
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::acl::Users;

    #[test]
    fn runs_leave_the_total_exact_and_the_histogram_unbiased() {
        let users = Users::new(&[], None);
        let mut instance = Instance::new(Config::default(), users, vec!["get"], Vec::new());
        let time;
        (instance.stats.clock, time) = quanta::Clock::mock();
        let (config, mut rng) = (instance.config(), StdRng::seed_from_u64(1));
        let (mut calls, mut nanos, mut slow) = (0, 0, 0);
        for _ in 0..20_000 {
            let mut meter = Meter::start(&instance, &instance.stats.workers[0], &config, None);
            let len = rng.random_range(2..=LONGEST_RUN);
            // The first of a batch is slow, as with a cold cache. A few batches stop early.
            for call in 0..if rng.random_ratio(1, 50) { len / 2 } else { len } {
                let cost = rng.random_range(2100..3900) * if call == 0 { 16 } else { 1 };
                time.increment(cost);
                assert!(meter.is_in_run(0, |_| len - 1));
                meter.called_in_run(rng.random_ratio(1, 9));
                (calls, nanos, slow) = (calls + 1, nanos + cost, slow + u64::from(call == 0));
            }
            meter.end_run();
        }
        let totals = instance.stats.command(0);
        assert_eq!(
            (totals.calls, totals.nanos, totals.latency.iter().sum()),
            (calls, nanos, calls)
        );
        assert_eq!(totals.latency[..2], [0, 0], "none took under 2 µs");
        assert!(totals.latency[6].abs_diff(slow) < slow / 20, "{:?}, {slow}", totals.latency);
    }
}
