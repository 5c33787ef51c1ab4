//! Starts and stops tracking, and adds up what the workers have recorded.
//!
//! Its lock is taken before a recorder's, never under one. No timer ends a `DURATION`: the
//! recorders know the deadline, and whoever first finds it past stops the run.

use std::time::{Duration, Instant};

use ahash::RandomState;
use parking_lot::{Mutex, MutexGuard};

use super::recorder::{Options, Recorder, Totals};
use super::sketch::Ranking;
use crate::instance::cpu::CpuTime;
use crate::instance::observers::Observers;
use crate::instance::stats::Stats;
use crate::store::{Millis, now};

#[derive(Default)]
pub struct Tracker {
    /// The latest, until it is reset.
    run: Mutex<Option<Run>>,
}

/// Tracking is active, and must be stopped first.
pub struct InProgress;

struct Run {
    options: Options,
    started: Instant,
    started_at: Millis,
    cpu_at_start: CpuTime,
    /// Its final length, once it has stopped.
    ended: Option<Length>,
}

#[derive(Clone, Copy)]
pub struct Length {
    pub elapsed: Duration,
    /// What the whole process used meanwhile.
    pub cpu: CpuTime,
}

impl Run {
    fn length(&self) -> Length {
        self.ended.unwrap_or_else(|| Length {
            elapsed: self.started.elapsed().min(self.options.duration.unwrap_or(Duration::MAX)),
            cpu: CpuTime::used().unwrap_or_default().since(self.cpu_at_start),
        })
    }

    fn is_due(&self) -> bool {
        self.options.duration.is_some_and(|duration| self.started.elapsed() >= duration)
    }
}

pub struct Results {
    pub is_active: bool,
    pub options: Options,
    pub started_at: Millis,
    pub length: Length,
    pub totals: Totals,
    /// In nanoseconds.
    pub by_time: Ranking,
    pub by_bytes: Ranking,
}

impl Tracker {
    /// May still be true past the deadline, until [`expire`](Self::expire) is called.
    pub fn is_active(&self) -> bool {
        self.run.lock().as_ref().is_some_and(|run| run.ended.is_none())
    }

    /// Stops the run if its time is up.
    pub fn expire(&self, stats: &Stats) {
        drop(self.current(stats));
    }

    /// Drops the results of the run before.
    pub fn start(&self, stats: &Stats, options: Options) -> Result<(), InProgress> {
        let mut run = self.stopped(stats)?;
        let (started, hasher) = (Instant::now(), RandomState::new());
        let deadline = options.duration.and_then(|duration| started.checked_add(duration));
        for worker in &stats.workers {
            let recorder = Recorder::new(options, deadline, hasher.clone());
            *worker.hotkeys.lock() = Some(Box::new(recorder));
        }
        let cpu_at_start = CpuTime::used().unwrap_or_default();
        *run = Some(Run { options, started, started_at: now(), cpu_at_start, ended: None });
        stats.observers.set(Observers::HOTKEYS, true);
        Ok(())
    }

    /// Returns whether tracking was active.
    pub fn stop(&self, stats: &Stats) -> bool {
        let mut run = self.current(stats);
        run.as_mut().filter(|run| run.ended.is_none()).map(|run| self.end(run, stats)).is_some()
    }

    /// Frees the results.
    pub fn reset(&self, stats: &Stats) -> Result<(), InProgress> {
        let mut run = self.stopped(stats)?;
        stats.workers.iter().for_each(|worker| *worker.hotkeys.lock() = None);
        *run = None;
        Ok(())
    }

    /// Holds up one worker at a time, for as long as it takes to read its sketches.
    pub fn results(&self, stats: &Stats) -> Option<Results> {
        let run = self.current(stats);
        let run = run.as_ref()?;
        let mut results = Results {
            is_active: run.ended.is_none(),
            options: run.options,
            started_at: run.started_at,
            length: run.length(),
            totals: Totals::default(),
            by_time: Ranking::default(),
            by_bytes: Ranking::default(),
        };
        each_recorder(stats, |recorder| {
            results.totals.add(recorder.totals);
            results.by_time.add(&recorder.by_time);
            results.by_bytes.add(&recorder.by_bytes);
        });
        Some(results)
    }

    /// Whether the latest run is active, and its totals. O(workers).
    pub fn status(&self, stats: &Stats) -> Option<(bool, Totals)> {
        let (run, mut totals) = (self.current(stats), Totals::default());
        each_recorder(stats, |recorder| totals.add(recorder.totals));
        run.as_ref().map(|run| (run.ended.is_none(), totals))
    }

    fn current(&self, stats: &Stats) -> MutexGuard<'_, Option<Run>> {
        let mut run = self.run.lock();
        if let Some(run) = run.as_mut().filter(|run| run.ended.is_none() && run.is_due()) {
            self.end(run, stats);
        }
        run
    }

    fn stopped(&self, stats: &Stats) -> Result<MutexGuard<'_, Option<Run>>, InProgress> {
        let run = self.current(stats);
        if run.as_ref().is_some_and(|run| run.ended.is_none()) { Err(InProgress) } else { Ok(run) }
    }

    fn end(&self, run: &mut Run, stats: &Stats) {
        stats.observers.set(Observers::HOTKEYS, false);
        each_recorder(stats, |recorder| recorder.is_stopped = true);
        run.ended = Some(run.length());
    }
}

fn each_recorder(stats: &Stats, mut visit: impl FnMut(&mut Recorder)) {
    for worker in &stats.workers {
        if let Some(recorder) = worker.hotkeys.lock().as_deref_mut() {
            visit(recorder);
        }
    }
}
