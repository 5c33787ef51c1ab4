//! Statistics. Each worker counts in a block of its own, and readers add the blocks up.

mod census;
mod rates;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

pub use self::census::Census;
use self::rates::Rates;
use super::hotkeys::recorder::Recorder;
use super::observers::ActiveObservers;

/// Latencies are counted in buckets of up to 1, 2, 4, … microseconds.
pub const LATENCY_BUCKETS: usize = 28;

/// A number that only one thread raises, which spares it the cost of a locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// A [`Counter`] that can be reset. Zeroing it from another thread could be undone by its owner,
/// so a reset moves the baseline instead.
#[derive(Default)]
pub struct Tally {
    total: Counter,
    baseline: Counter,
}

impl Tally {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.total.add(amount);
    }

    pub fn get(&self) -> u64 {
        self.total.get().saturating_sub(self.baseline.get())
    }

    fn reset(&self) {
        self.baseline.set(self.total.get());
    }
}

/// One command's [`CommandStats`], added up over the workers.
#[derive(Default)]
pub struct CommandTotals {
    pub calls: u64,
    pub nanos: u64,
    pub rejected: u64,
    pub failed: u64,
    pub latency: [u64; LATENCY_BUCKETS],
}

impl CommandTotals {
    pub fn is_unused(&self) -> bool {
        self.calls + self.rejected + self.failed == 0
    }

    /// For each bucket, its bound in microseconds and how many calls took less than that.
    pub fn histogram(&self) -> impl Iterator<Item = (u64, u64)> {
        self.latency.iter().enumerate().scan(0, |below, (bucket, count)| {
            *below += count;
            Some((1 << bucket, *below))
        })
    }

    /// How many calls the histogram holds.
    pub fn timed(&self) -> u64 {
        self.latency.iter().sum()
    }

    /// The least bound, in microseconds, under which this percentage of the calls stayed.
    pub fn percentile(&self, percent: f64) -> u64 {
        let rank = self.timed() as f64 * percent / 100.0;
        self.histogram().find(|&(_, below)| below as f64 >= rank).map_or(0, |(bound, _)| bound)
    }
}

#[derive(Default)]
pub struct CommandStats {
    pub calls: Counter,
    pub nanos: Counter,
    /// Refused before running.
    pub rejected: Counter,
    pub failed: Counter,
    pub latency: [Counter; LATENCY_BUCKETS],
}

#[derive(Default)]
pub struct WorkerStats {
    /// By command id.
    pub commands: Box<[CommandStats]>,
    pub bytes_received: Tally,
    pub bytes_sent: Tally,
    pub reads: Tally,
    pub writes: Tally,
    /// Of hot keys that the worker has read in place.
    pub shared_reads: Tally,
    pub scripts_on_own_shards: Tally,
    pub scripts_on_all_shards: Tally,
    /// Elements changed since the start. Never reset.
    pub changes: Counter,
    /// What the worker's shard holds now, in bytes. Whoever holds the shard sets it.
    pub data_bytes: Counter,
    /// Whether its shard has any key, and any with a deadline.
    pub has_keys: Counter,
    pub has_volatile_keys: Counter,
    /// How many turns were in the shard's line behind the last census.
    pub queue_depth: Counter,
    /// From `HOTKEYS START` until `HOTKEYS RESET`.
    pub hotkeys: Mutex<Option<Box<Recorder>>>,
}

/// Of the commands that have entered the slow log.
#[derive(Clone, Copy, Default)]
pub struct SlowTotals {
    pub count: u64,
    pub micros: u64,
    pub most_micros: u64,
}

pub struct Stats {
    pub workers: Box<[CachePadded<WorkerStats>]>,
    pub clock: quanta::Clock,
    pub observers: ActiveObservers,
    pub connections_received: AtomicU64,
    pub connections_rejected: AtomicU64,
    pub input_limit_disconnections: AtomicU64,
    pub output_limit_disconnections: AtomicU64,
    pub evicted_clients: AtomicU64,
    /// Of the links to a primary and to replicas.
    pub replication_bytes_received: AtomicU64,
    pub replication_bytes_sent: AtomicU64,
    /// How many workers send through io_uring.
    pub rings: AtomicU64,
    pub slow: Mutex<SlowTotals>,
    /// Error replies by code.
    pub errors: Mutex<BTreeMap<String, u64>>,
    pub(super) rates: Mutex<Rates>,
    /// By command id.
    pub command_names: Vec<&'static str>,
    /// What the commands' counters showed at the last reset.
    baselines: Mutex<Vec<CommandTotals>>,
}

impl Stats {
    pub fn new(workers: usize, command_names: Vec<&'static str>) -> Self {
        let worker = |_| WorkerStats {
            commands: command_names.iter().map(|_| CommandStats::default()).collect(),
            ..WorkerStats::default()
        };
        Self {
            workers: (0..workers).map(worker).map(CachePadded::new).collect(),
            clock: quanta::Clock::new(),
            observers: ActiveObservers::default(),
            connections_received: 0.into(),
            connections_rejected: 0.into(),
            input_limit_disconnections: 0.into(),
            output_limit_disconnections: 0.into(),
            evicted_clients: 0.into(),
            replication_bytes_received: 0.into(),
            replication_bytes_sent: 0.into(),
            rings: 0.into(),
            slow: Mutex::default(),
            errors: Mutex::default(),
            rates: Mutex::default(),
            baselines: Mutex::default(),
            command_names,
        }
    }

    /// One counter, added up over the workers.
    pub fn total(&self, counter: impl Fn(&WorkerStats) -> &Counter) -> u64 {
        self.workers.iter().map(|worker| counter(worker).get()).sum()
    }

    /// Since the last reset.
    pub fn command(&self, id: usize) -> CommandTotals {
        let baselines = self.baselines.lock();
        let mut totals = self.command_since_start(id);
        if let Some(baseline) = baselines.get(id) {
            totals.calls -= baseline.calls;
            totals.nanos -= baseline.nanos;
            totals.rejected -= baseline.rejected;
            totals.failed -= baseline.failed;
            totals.latency.iter_mut().zip(baseline.latency).for_each(|(total, old)| *total -= old);
        }
        totals
    }

    /// The names and totals of all commands.
    pub fn commands(&self) -> impl Iterator<Item = (&'static str, CommandTotals)> {
        self.command_names.iter().enumerate().map(|(id, &name)| (name, self.command(id)))
    }

    fn command_since_start(&self, id: usize) -> CommandTotals {
        let mut totals = CommandTotals::default();
        for stats in self.workers.iter().map(|worker| &worker.commands[id]) {
            totals.calls += stats.calls.get();
            totals.nanos += stats.nanos.get();
            totals.rejected += stats.rejected.get();
            totals.failed += stats.failed.get();
            for (total, count) in totals.latency.iter_mut().zip(&stats.latency) {
                *total += count.get();
            }
        }
        totals
    }

    /// `CONFIG RESETSTAT`.
    pub fn reset(&self) {
        let mut baselines = self.baselines.lock();
        *baselines = (0..self.command_names.len()).map(|id| self.command_since_start(id)).collect();
        for worker in &self.workers {
            let traffic =
                [&worker.bytes_received, &worker.bytes_sent, &worker.reads, &worker.writes];
            let work = [
                &worker.shared_reads,
                &worker.scripts_on_own_shards,
                &worker.scripts_on_all_shards,
            ];
            traffic.into_iter().chain(work).for_each(Tally::reset);
        }
        for count in [
            &self.connections_received,
            &self.connections_rejected,
            &self.input_limit_disconnections,
            &self.output_limit_disconnections,
            &self.evicted_clients,
            &self.replication_bytes_received,
            &self.replication_bytes_sent,
        ] {
            count.store(0, Relaxed);
        }
        self.errors.lock().clear();
        *self.slow.lock() = SlowTotals::default();
        *self.rates.lock() = Rates::default();
    }

    pub fn count_slow(&self, micros: u64) {
        let slow = &mut *self.slow.lock();
        (slow.count, slow.micros) = (slow.count + 1, slow.micros + micros);
        slow.most_micros = slow.most_micros.max(micros);
    }

    pub fn count_error(&self, error: &[u8]) {
        /// Scripts can make up any number of codes. Those past this many, or unlike a code, count as `ERR`.
        const MAX_CODES: usize = 128;
        let mut errors = self.errors.lock();
        let word = error.split(u8::is_ascii_whitespace).next().filter(|word| {
            (1..=32).contains(&word.len())
                && word.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
        });
        let code = word.and_then(|word| str::from_utf8(word).ok());
        let code = code.filter(|&code| errors.len() < MAX_CODES || errors.contains_key(code));
        *errors.entry(code.unwrap_or("ERR").into()).or_default() += 1;
    }
}
