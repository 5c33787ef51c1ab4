//! How commands reach the tasks that keep the files and stop the server, and what those report.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{mpsc, oneshot};

use super::loading::Loading;
use super::replication::Position;
use crate::script::Libraries;
use crate::store::{Dictionary, Millis, now};

pub type Outcome = oneshot::Sender<Result<(), String>>;

/// A request to the task that sees the server through its life.
pub enum Job {
    /// `begun` is dropped once the snapshot's instant has passed.
    Save {
        begun: oneshot::Sender<()>,
        done: Outcome,
    },
    RewriteLog,
    /// Nothing changes if `done` has been closed in time.
    Install {
        transfer: Transfer,
        done: Outcome,
    },
    Reload {
        from: Reload,
        done: Outcome,
    },
    Stop(Stop),
}

/// The files that are to take the data's place.
#[derive(Clone, Copy)]
pub enum Reload {
    Snapshot { saves: bool },
    Log,
}

/// A primary's data, which is to take the place of ours.
pub struct Transfer {
    /// For each shard, a dictionary for each database.
    pub shards: Vec<Vec<Dictionary>>,
    pub libraries: Libraries,
    pub position: Position,
    /// Some of the primary's keys were skipped.
    pub lacks_keys: bool,
}

#[derive(Default)]
pub struct Stop {
    /// Whether to take a last snapshot. If unsaid, that depends on the setting `save`.
    pub save: Option<bool>,
    /// Don't wait for replicas.
    pub now: bool,
    /// Stop even if data is lost by that.
    pub force: bool,
    /// The client that asked. It stays connected, to hear of a failure.
    pub client: Option<u64>,
    pub done: Option<Outcome>,
}

/// The course of snapshots, or of rewrites of the log.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub scheduled: bool,
    pub running_since: Option<Millis>,
    pub last_ended: Millis,
    pub last_seconds: Option<i64>,
    /// How many in a row have failed.
    pub failures: u32,
    pub succeeded: u64,
}

impl Progress {
    pub fn is_pending(&self) -> bool {
        self.scheduled || self.running_since.is_some()
    }

    pub fn last_failed(&self) -> bool {
        self.failures > 0
    }

    pub fn begin(&mut self) {
        (self.scheduled, self.running_since) = (false, Some(now()));
    }

    pub fn end(&mut self, succeeded: bool) {
        self.last_ended = now();
        self.last_seconds = self.running_since.take().map(|since| (self.last_ended - since) / 1000);
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        self.succeeded += u64::from(succeeded);
    }
}

#[derive(Clone, Default)]
pub struct Status {
    pub save: Progress,
    pub last_save: Millis,
    /// The count of all changes at the instant of the last good snapshot.
    pub changes_saved: u64,
    pub keys_loaded: usize,
    pub rewrite: Progress,
    /// The log's files hold all the data.
    pub log_complete: bool,
    /// The sizes of the log's base, and of that with the changes since.
    pub log_sizes: (u64, u64),
    pub log_error: String,
}

pub struct Persistence {
    pub loading: Arc<Loading>,
    status: Mutex<Status>,
    jobs: mpsc::UnboundedSender<Job>,
    waiting_jobs: tokio::sync::Mutex<mpsc::UnboundedReceiver<Job>>,
    /// Held while a snapshot is taken, for whatever purpose.
    pub snapshot_turn: tokio::sync::Mutex<()>,
}

impl Default for Persistence {
    fn default() -> Self {
        let (jobs, waiting) = mpsc::unbounded_channel();
        let status = Status { last_save: now(), ..Status::default() };
        Self {
            loading: Arc::default(),
            status: status.into(),
            jobs,
            waiting_jobs: waiting.into(),
            snapshot_turn: ().into(),
        }
    }
}

impl Persistence {
    pub async fn next_job(&self) -> Job {
        self.waiting_jobs.lock().await.recv().await.expect("the sender lives as long")
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock()
    }

    pub fn request(&self, job: Job) {
        self.jobs.send(job).ok();
    }
}
