//! Brings the contents of files into the shards: a snapshot all at once, and commands step by step.
//!
//! Clients are answered meanwhile, and a load that is abandoned ends at once.

use std::fs::File;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tracing::info;

use super::files::in_file;
use super::load::{self, LoadError, Loaded};
use super::replay::Replayer;
use crate::command::plan::Origin;
use crate::shard::Worker;

/// For how long commands are replayed before the worker's other tasks get a turn.
const SLICE: Duration = Duration::from_millis(5);

/// Makes the snapshot that the file begins with the data. Returns what else it tells.
pub async fn install_snapshot(worker: &Worker, path: &Path) -> Result<Loaded, String> {
    info!("Loading {}", path.display());
    let instance = worker.instance();
    let (config, loading) = (instance.config().clone(), instance.persistence.loading.clone());
    let file = File::open(path).map_err(|error| in_file(path, error))?;
    // A stop doesn't wait for this thread, which may be in the middle of a large value.
    let (done, outcome) = oneshot::channel();
    let read = move || drop(done.send(load::load(file, &loading, &config)));
    thread::Builder::new().name("load".into()).spawn(read).map_err(|error| in_file(path, error))?;
    let loaded = tokio::select! {
        outcome = outcome => outcome.expect("loading has panicked"),
        () = instance.persistence.loading.abandonment() => Err(LoadError::Abandoned),
    };
    let mut loaded = loaded.map_err(|error| in_file(path, error))?;
    instance.persistence.status().keys_loaded = loaded.keys();
    let shards = std::mem::take(&mut loaded.shards);
    worker.borrow(worker.router.placement.all()).await.keyspace(0).install(shards);
    instance.scripts.set_libraries(std::mem::take(&mut loaded.libraries));
    Ok(loaded)
}

/// Replays the commands of one file. That is read on the worker's own thread, which has no more to
/// do than to tell clients of the load.
pub struct Playback {
    replayer: Replayer,
    slice_began: Instant,
}

impl Playback {
    pub fn new() -> Self {
        Self { replayer: Replayer::new(Origin::Log, 0), slice_began: Instant::now() }
    }

    /// Applies whole commands and transactions.
    pub async fn play(&mut self, worker: &Worker, commands: &[u8]) -> Result<(), String> {
        self.replayer.input().extend(commands);
        while self.replayer.advance(worker).await? {
            if self.slice_began.elapsed() >= SLICE {
                worker.pump();
                tokio::task::yield_now().await;
                if worker.instance().persistence.loading.is_abandoned() {
                    return Err(LoadError::Abandoned.to_string());
                }
                self.slice_began = Instant::now();
            }
        }
        if self.replayer.input().buffered() > 0 {
            return Err("it ends in the middle of a command or transaction".into());
        }
        Ok(())
    }
}
