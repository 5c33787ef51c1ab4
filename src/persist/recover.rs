//! Loads the data at start-up. Files that can't be understood stop the start, and
//! are left as they are.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::time::Instant;

use tracing::{info, warn};

use super::aof::format::{Fault, Reader};
use super::aof::{Directory, Generation};
use super::files::in_file;
use super::playback::{Playback, install_snapshot};
use super::position;
use super::source::{Source, choose};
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
    /// The fingerprint of the append-only file of Redis's that the data has come from, now or earlier.
    pub imported: Option<String>,
}

/// Loads the newest data.
pub async fn recover(worker: &Worker) -> Result<Recovered, String> {
    let config = worker.instance().config().clone();
    let (snapshot, directory) = (config.dir.join(&config.dbfilename), Directory::of(&config));
    let started = Instant::now();
    let (source, imported) = choose(&directory, &snapshot, &config)?;
    let mut recovered = match source {
        Source::Nothing => return Ok(Recovered::default()),
        Source::Snapshot => load_snapshot(worker, &snapshot).await?,
        Source::Redis(theirs) => theirs.load(worker).await.map(|()| Recovered::default())?,
        Source::Log(base) => {
            worker.instance().persistence.loading.begin(directory.sizes().unwrap_or_default().1);
            let of_base = load_base(worker, &directory.base(base)).await?;
            info!("Replaying the changes since");
            let generation = Some(replay_logs(worker, &directory, base, &config).await?);
            let position = position::take_from_log(&directory, config.databases)
                .map_err(|error| in_file(&directory.position(), error))?;
            Recovered { generation, position, ..of_base }
        }
    };
    recovered.position.take_if(|_| recovered.skipped_in.is_some());
    info!("The data was loaded in {:.3} s", started.elapsed().as_secs_f64());
    Ok(Recovered { imported, ..recovered })
}

/// For a load of this one file.
pub(super) async fn load_snapshot(worker: &Worker, path: &Path) -> Result<Recovered, String> {
    let size = fs::metadata(path).map_err(|error| in_file(path, error))?.len();
    worker.instance().persistence.loading.begin(size);
    load_base(worker, path).await
}

async fn load_base(worker: &Worker, path: &Path) -> Result<Recovered, String> {
    let loaded = install_snapshot(worker, path).await?;
    Ok(Recovered {
        position: position::from_facts(&loaded.facts, worker.instance().config().databases),
        skipped_in: loaded.skipped.then(|| path.into()),
        ..Recovered::default()
    })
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
        let mut reader = Reader::open(&path)?;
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

async fn replay_log(worker: &Worker, reader: &mut Reader<BufReader<File>>) -> Result<(), Stop> {
    let mut playback = Playback::new();
    loop {
        let offset = reader.offset;
        let Some(record) = reader.next_record().map_err(Stop::Fault)? else { return Ok(()) };
        playback.play(worker, record).await.map_err(|reason| Stop::Command(offset, reason))?;
        worker.instance().persistence.loading.advance(reader.offset - offset);
    }
}

fn cut(path: &Path, len: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(len)?;
    file.sync_all()
}
