//! Finds the data at start-up, and loads it. Files that can't be understood stop the start, and
//! are left as they are.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::time::Instant;

use tracing::{info, warn};

use super::aof::format::{Fault, Reader};
use super::aof::{Directory, Generation};
use super::facts::{BASE_ID, SUPERSEDES_BASE, fact};
use super::files::{in_file, off_thread};
use super::load::{self, Loaded};
use super::position;
use super::replay::Replayer;
use crate::command::plan::Origin;
use crate::config::Config;
use crate::instance::replication::Position;
use crate::shard::Worker;

/// What was found at start-up, besides the data.
#[derive(Default)]
pub struct Recovered {
    /// The generation to append to, if the data came from the log.
    pub generation: Option<Generation>,
    /// Where in a replication stream the data is, if that is certain.
    pub position: Option<Position>,
    /// The snapshot, if it has keys that were skipped.
    pub skipped_in: Option<PathBuf>,
}

/// Loads the newest data.
pub async fn recover(worker: &Worker) -> Result<Recovered, String> {
    let config = worker.instance().config().clone();
    let (snapshot, directory) = (config.dir.join(&config.dbfilename), Directory::of(&config));
    let started = Instant::now();
    let mut recovered = match choose(&directory, &snapshot, &config)? {
        Source::Nothing => return Ok(Recovered::default()),
        Source::Snapshot => load_snapshot(worker, &snapshot).await?,
        Source::Log(base) => {
            let of_base = load_snapshot(worker, &directory.base(base)).await?;
            let generation = Some(replay_logs(worker, &directory, base, &config).await?);
            let position = position::take_from_log(&directory, config.databases)
                .map_err(|error| in_file(&directory.position(), error))?;
            Recovered { generation, position, ..of_base }
        }
    };
    recovered.position.take_if(|_| recovered.skipped_in.is_some());
    info!("The data was loaded in {:.3} s", started.elapsed().as_secs_f64());
    Ok(recovered)
}

enum Source {
    Nothing,
    Snapshot,
    Log(Generation),
}

/// Decides which files hold the data, and refuses to pass over a log that may.
fn choose(directory: &Directory, snapshot: &Path, config: &Config) -> Result<Source, String> {
    let has_snapshot = snapshot.try_exists().map_err(|error| in_file(snapshot, error))?;
    let log_counts = config.appendonly || !has_snapshot;
    if let Some(path) = directory.redis_log() {
        let advice = "this is Redis's log, which tombola doesn't read. Start Redis on it, run SAVE, \
                      stop it, and move the log away: tombola then loads the snapshot";
        if log_counts {
            return Err(in_file(&path, advice));
        }
        warn!("{}", in_file(&path, advice));
    }
    let base = directory.newest_base().map_err(|error| in_file(&directory.path, error))?;
    let Some(base) = base else {
        if log_counts {
            check_logs_without_base(directory, has_snapshot)?;
        }
        return Ok(if has_snapshot { Source::Snapshot } else { Source::Nothing });
    };
    if !has_snapshot {
        return Ok(Source::Log(base));
    }
    let superseded = fact(snapshot, SUPERSEDES_BASE)?;
    if superseded.is_some() && superseded == fact(&directory.base(base), BASE_ID).unwrap_or(None) {
        return Ok(Source::Snapshot);
    }
    if config.appendonly {
        return Ok(Source::Log(base));
    }
    let log = directory.path.display();
    warn!("Loading the snapshot since appendonly is off, though {log} may be newer");
    Ok(Source::Snapshot)
}

/// A crash while the log is first turned on leaves a log with no base, and then the snapshot is the
/// best there is. Otherwise the base has been lost.
fn check_logs_without_base(directory: &Directory, has_snapshot: bool) -> Result<(), String> {
    for generation in directory.logs().map_err(|error| in_file(&directory.path, error))? {
        let path = directory.log(generation);
        let mut reader = open_log(&path)?;
        let has_changes = !matches!(reader.next_record(), Ok(None));
        if reader.continues || has_changes && !has_snapshot {
            return Err(in_file(&path, "its base is missing; move it away to start without it"));
        }
        if has_changes {
            warn!("{}", in_file(&path, "passing over this log, since it has no base"));
        }
    }
    Ok(())
}

pub(super) async fn load_snapshot(worker: &Worker, path: &Path) -> Result<Recovered, String> {
    info!("Loading {}", path.display());
    let (config, owned) = (worker.instance().config().clone(), path.to_owned());
    let read = move || -> Result<Loaded, String> {
        let opened = File::open(owned).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (size, file) = opened.map_err(|error| error.to_string())?;
        load::load(file, Some(size), &config).map_err(|error| error.to_string())
    };
    let loaded = off_thread(read).await.map_err(|error| in_file(path, error))?;
    worker.instance().persistence.status().keys_loaded = loaded.keys();
    worker.borrow(worker.router.placement.all()).await.keyspace(0).install(loaded.shards);
    worker.instance().scripts.set_libraries(loaded.libraries);
    Ok(Recovered {
        generation: None,
        position: position::from_facts(&loaded.facts, worker.instance().config().databases),
        skipped_in: loaded.skipped.then(|| path.into()),
    })
}

fn open_log(path: &Path) -> Result<Reader<BufReader<File>>, String> {
    let opened = File::open(path)
        .map_err(Fault::from)
        .and_then(|file| Reader::new(BufReader::with_capacity(1 << 20, file)));
    opened.map_err(|fault| in_file(path, fault))
}

/// Replays the logs that follow `base`, and returns the last one's generation. Each failed rewrite
/// has left one, so only one is open at a time.
async fn replay_logs(
    worker: &Worker,
    directory: &Directory,
    base: Generation,
    config: &Config,
) -> Result<Generation, String> {
    let newest =
        directory.logs().map_err(|error| in_file(&directory.path, error))?.pop().unwrap_or(base);
    let (mut last, mut torn) = (base, None);
    for generation in base..=newest.max(base) {
        let path = directory.log(generation);
        let mut reader = open_log(&path)?;
        if generation > base && !reader.continues {
            break;
        }
        last = generation;
        let start = reader.offset;
        let result = replay_log(worker, &mut reader).await;
        // The next file is made before the last one is finished, so an empty one may follow a tear.
        if let Some((path, offset)) = torn.as_ref().filter(|_| reader.offset > start) {
            return Err(in_file(Path::new(path), Fault::Damaged(*offset)));
        }
        match result {
            Ok(()) => {}
            Err(Stop::Fault(Fault::Torn(offset)))
                if config.aof_load_truncated && torn.is_none() =>
            {
                torn = Some((path, offset))
            }
            Err(Stop::Fault(fault @ Fault::Torn(_))) => {
                return Err(in_file(
                    &path,
                    format!("{fault}; `--aof-load-truncated yes` cuts it off"),
                ));
            }
            Err(Stop::Fault(fault)) => return Err(in_file(&path, fault)),
            Err(Stop::Command(offset, reason)) => {
                return Err(in_file(&path, format!("in the record at offset {offset}: {reason}")));
            }
        }
    }
    if let Some((path, offset)) = torn {
        warn!("{}", in_file(&path, format!("cutting off a torn record at offset {offset}")));
        cut(&path, offset).map_err(|error| in_file(&path, error))?;
    }
    Ok(last)
}

enum Stop {
    Fault(Fault),
    Command(u64, String),
}

/// Reads on the worker's own thread, which is fine while there are no clients.
async fn replay_log(worker: &Worker, reader: &mut Reader<BufReader<File>>) -> Result<(), Stop> {
    let (mut replayer, mut reported) = (Replayer::new(Origin::Log, 0), Instant::now());
    loop {
        let offset = reader.offset;
        let Some(record) = reader.next_record().map_err(Stop::Fault)? else { return Ok(()) };
        replayer.input().extend(record);
        while replayer.advance(worker).await.map_err(|reason| Stop::Command(offset, reason))? {}
        if replayer.input().buffered() > 0 {
            return Err(Stop::Command(
                offset,
                "it ends in the middle of a command or transaction".into(),
            ));
        }
        if reported.elapsed().as_secs() > 0 {
            info!("Replaying the log: {} MB", reader.offset >> 20);
            reported = Instant::now();
        }
    }
}

fn cut(path: &Path, len: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(len)?;
    file.sync_all()
}
