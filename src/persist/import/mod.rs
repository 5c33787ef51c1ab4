//! Loads the append-only file of Redis or Valkey. Its parts are only ever read.
//!
//! Since Redis 7.0 a manifest lists a base and increments; before, there was one file. The first
//! part may begin with a snapshot, and all the rest is commands.

mod commands;
mod manifest;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use tracing::{info, warn};
use xxhash_rust::xxh3::Xxh3;

use self::commands::Commands;
use super::aof::format::Fault;
use super::files::in_file;
use super::playback::{Playback, install_snapshot};
use crate::acl::absent;
use crate::config::Config;
use crate::shard::Worker;

/// About how many bytes of commands are replayed together.
const RUN: usize = 64 * 1024;
/// How many bytes at each end of a part go into the fingerprint.
const SAMPLE: u64 = 4096;

pub struct RedisAof {
    /// The manifest, or the one file.
    pub path: PathBuf,
    /// With their sizes.
    parts: Vec<(PathBuf, u64)>,
    /// It changes when Redis writes, but not when the files are copied.
    pub fingerprint: String,
}

impl RedisAof {
    /// Looks where Redis would, with these settings.
    pub fn find(config: &Config) -> Result<Option<Self>, String> {
        let directory = config.dir.join(&config.appenddirname);
        let single = config.dir.join(&config.appendfilename);
        let path = directory.join(&config.appendfilename).with_added_extension("manifest");
        let names = match fs::read(&path) {
            Ok(text) => manifest::parts(&text).map_err(|error| in_file(&path, error))?,
            Err(_) if !path.is_file() => Vec::new(),
            Err(error) => return Err(in_file(&path, error)),
        };
        if names.is_empty() {
            return single.is_file().then(|| Self::of(single.clone(), vec![single])).transpose();
        }
        let locate = |name| match directory.join(&name) {
            // Redis 7 writes the manifest before it moves an older one's file in.
            part if name == config.appendfilename && !part.exists() => single.clone(),
            part => part,
        };
        Self::of(path, names.into_iter().map(locate).collect()).map(Some)
    }

    fn of(path: PathBuf, paths: Vec<PathBuf>) -> Result<Self, String> {
        let (mut parts, mut hasher) = (Vec::new(), Xxh3::new());
        for part in paths {
            let size = sample(&part, &mut hasher).map_err(|error| {
                in_file(&part, format!("{error}. Move {} away to start without it", path.display()))
            })?;
            parts.push((part, size));
        }
        Ok(Self { path, parts, fingerprint: format!("{:032x}", hasher.digest128()) })
    }

    pub async fn load(&self, worker: &Worker) -> Result<(), String> {
        info!("Importing {}, which is left as it is", self.path.display());
        let loading = &worker.instance().persistence.loading;
        loading.begin(self.parts.iter().map(|(_, size)| size).sum());
        let mut skipped = BTreeSet::new();
        for (index, (path, size)) in self.parts.iter().enumerate() {
            let mut file = File::open(path).map_err(|error| in_file(path, error))?;
            let has_snapshot = index == 0 && begins_with_snapshot(&file);
            let start = if has_snapshot { install_snapshot(worker, path).await?.size } else { 0 };
            file.seek(SeekFrom::Start(start)).map_err(|error| in_file(path, error))?;
            let commands = Commands::new(BufReader::with_capacity(1 << 20, file), start);
            let end = replay(worker, commands, &mut skipped).await;
            let end = end.map_err(|reason| in_file(path, reason))?;
            if end >= *size {
                continue;
            }
            let torn = in_file(path, Fault::Torn(end));
            if self.parts[index + 1..].iter().any(|&(_, size)| size > 0) {
                return Err(torn + ", and is not the last");
            }
            if !worker.instance().config().aof_load_truncated {
                return Err(torn + "; `--aof-load-truncated yes` leaves it out");
            }
            warn!("{torn}; leaving out the last {} bytes", size - end);
        }
        Ok(())
    }
}

/// Feeds `hasher` the size and both ends of a file, and returns the size.
fn sample(path: &Path, hasher: &mut Xxh3) -> io::Result<u64> {
    let mut file = File::open(path)?;
    let size = file.metadata()?.len();
    let mut bytes = size.to_le_bytes().to_vec();
    for start in [0, size.saturating_sub(SAMPLE)] {
        file.seek(SeekFrom::Start(start))?;
        file.by_ref().take(SAMPLE).read_to_end(&mut bytes)?;
    }
    hasher.update(&bytes);
    Ok(size)
}

fn begins_with_snapshot(mut file: &File) -> bool {
    let mut magic = [0; 5];
    file.read_exact(&mut magic).is_ok() && matches!(&magic, b"REDIS" | b"VALKE")
}

/// Returns the offset after the last command or transaction that is whole. Adds to `skipped` the
/// names of the commands that tombola lacks, if it may pass over those.
async fn replay(
    worker: &Worker,
    mut commands: Commands<BufReader<File>>,
    skipped: &mut BTreeSet<String>,
) -> Result<u64, String> {
    let (instance, config) = (worker.instance(), worker.instance().config().clone());
    let (mut playback, mut run, mut in_transaction) = (Playback::new(), Vec::new(), false);
    // Where the run begins in the file; and where its whole units end, there and in the run.
    let (mut begin, mut end, mut whole) = (commands.offset, commands.offset, 0);
    loop {
        let (offset, start) = (commands.offset, run.len());
        let (name, is_torn) = match commands.next(&mut run) {
            Err(Fault::Torn(_)) => (None, true),
            name => (name.map_err(|fault| fault.to_string())?, false),
        };
        let is_last = name.is_none();
        let name = name.map_or(&[][..], |name| &run[name]);
        let name = config.renames.original_of(name).unwrap_or(name);
        in_transaction |= name.eq_ignore_ascii_case(b"MULTI");
        in_transaction &= !name.eq_ignore_ascii_case(b"EXEC");
        if let Some(note) = absent::note(name) {
            let name = name[..name.len().min(64)].to_ascii_uppercase().escape_ascii().to_string();
            if !config.skip_unsupported_keys {
                return Err(format!(
                    "can't apply {name} at offset {offset} {note}; `--skip-unsupported-keys yes` \
                     loads the rest"
                ));
            }
            if skipped.insert(name.clone()) {
                warn!("Skipping every {name}");
            }
            run.truncate(start);
        }
        if !in_transaction && !is_torn {
            (end, whole) = (commands.offset, run.len());
        }
        if is_last || whole >= RUN {
            let played = playback.play(worker, &run[..whole]).await;
            played.map_err(|reason| format!("between offsets {begin} and {end}: {reason}"))?;
            instance.persistence.loading.advance(end - begin);
            (begin, whole) = (end, 0);
            run.clear();
        }
        if is_last {
            return Ok(end);
        }
    }
}
