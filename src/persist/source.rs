//! Decides which files hold the newest data, and refuses to pass over any that may.

use std::path::Path;

use tracing::{info, warn};

use super::aof::format::Reader;
use super::aof::{Directory, Generation};
use super::facts::{BASE_ID, SUPERSEDES_BASE, SUPERSEDES_REDIS, fact};
use super::files::in_file;
use super::import::RedisAof;
use crate::config::Config;

pub enum Source {
    Nothing,
    Snapshot,
    Log(Generation),
    Redis(RedisAof),
}

pub fn choose(directory: &Directory, snapshot: &Path, config: &Config) -> Result<Source, String> {
    let has_snapshot = snapshot.try_exists().map_err(|error| in_file(snapshot, error))?;
    let base = directory.newest_base().map_err(|error| in_file(&directory.path, error))?;
    if has_snapshot && !config.appendonly {
        warn_of_newer_files(base, directory, snapshot, config)?;
        return Ok(Source::Snapshot);
    }
    let theirs = RedisAof::find(config)?;
    let (own, newest) = match base {
        Some(base) if !has_snapshot || !supersedes(snapshot, &directory.base(base))? => {
            (Source::Log(base), Some(directory.base(base)))
        }
        _ if has_snapshot => (Source::Snapshot, Some(snapshot.into())),
        _ => (Source::Nothing, None),
    };
    if base.is_none() {
        check_logs_without_base(directory, has_snapshot || theirs.is_some())?;
    }
    let Some(theirs) = theirs else { return Ok(own) };
    let Some(newest) = newest else { return Ok(Source::Redis(theirs)) };
    match fact(&newest, SUPERSEDES_REDIS) {
        Ok(Some(seen)) if seen == theirs.fingerprint => {
            let path = theirs.path.display();
            info!(
                "{path} is Redis's and out of date; it can be removed, with any files that it lists"
            );
            Ok(own)
        }
        // Redis doesn't look at the snapshot beside its append-only file either.
        Ok(None) | Err(_) if base.is_none() => Ok(Source::Redis(theirs)),
        _ => Err(format!(
            "{} is Redis's and {} is tombola's, and each may have changes that the other lacks. Move \
             the first away to keep tombola's data. To load Redis's, move away {} and any {}",
            theirs.path.display(),
            newest.display(),
            snapshot.display(),
            directory.pattern(),
        )),
    }
}

/// Whether the snapshot was saved after the log with this base had stopped.
fn supersedes(snapshot: &Path, base: &Path) -> Result<bool, String> {
    let superseded = fact(snapshot, SUPERSEDES_BASE)?;
    Ok(superseded.is_some() && superseded == fact(base, BASE_ID).unwrap_or(None))
}

fn warn_of_newer_files(
    base: Option<Generation>,
    directory: &Directory,
    snapshot: &Path,
    config: &Config,
) -> Result<(), String> {
    let warn = |path: &Path| {
        warn!(
            "Loading the snapshot since appendonly is off, though {} may be newer",
            path.display()
        )
    };
    if let Some(base) = base
        && !supersedes(snapshot, &directory.base(base))?
    {
        warn(&directory.path);
    }
    if let Ok(Some(theirs)) = RedisAof::find(config)
        && fact(snapshot, SUPERSEDES_REDIS)? != Some(theirs.fingerprint)
    {
        warn(&theirs.path);
    }
    Ok(())
}

/// A crash while the log is first turned on leaves a log with no base, and then the other data is
/// the best there is. Otherwise the base has been lost.
fn check_logs_without_base(directory: &Directory, has_other_data: bool) -> Result<(), String> {
    for generation in directory.logs().map_err(|error| in_file(&directory.path, error))? {
        let path = directory.log(generation);
        let mut reader = Reader::open(&path)?;
        let has_changes = !matches!(reader.next_record(), Ok(None));
        if reader.continues || has_changes && !has_other_data {
            return Err(in_file(&path, "its base is missing; move it away to start without it"));
        }
        if has_changes {
            warn!("{}", in_file(&path, "passing over this file, since it has no base"));
        }
    }
    Ok(())
}
