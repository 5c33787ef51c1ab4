//! Decides which files hold the newest data, and refuses to pass over any that may.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::aof::format::Reader;
use super::aof::{Directory, Generation};
use super::facts::{BASE_ID, SUPERSEDES_BASE, SUPERSEDES_REDIS, TOMBOLA_VERSION, fact};
use super::files::in_file;
use super::import::RedisAof;
use crate::config::Config;

pub enum Source {
    Nothing,
    Snapshot,
    Log(Generation),
    Redis(RedisAof),
}

/// Also returns the fingerprint of Redis's append-only file, if the data has all that that has.
pub fn choose(
    directory: &Directory,
    snapshot: &Path,
    config: &Config,
) -> Result<(Source, Option<String>), String> {
    let has_snapshot = snapshot.try_exists().map_err(|error| in_file(snapshot, error))?;
    let base = directory.newest_base().map_err(|error| in_file(&directory.path, error))?;
    if has_snapshot && !config.appendonly {
        return Ok((Source::Snapshot, pass_over_logs(base, directory, snapshot, config)?));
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
    let Some(theirs) = theirs else { return Ok((own, None)) };
    let (fingerprint, path) = (Some(theirs.fingerprint.clone()), theirs.path.display());
    // Redis doesn't look at its snapshot beside its append-only file either.
    let is_ours =
        |file: &PathBuf| base.is_some() || matches!(fact(file, TOMBOLA_VERSION), Ok(Some(_)));
    match newest.filter(is_ours) {
        None => {
            if !config.appendonly {
                warn!("Loading {path} though appendonly is off, since there is no snapshot");
            }
            Ok((Source::Redis(theirs), fingerprint))
        }
        Some(newest) if fact(&newest, SUPERSEDES_REDIS)? == fingerprint => {
            info!(
                "{path} is Redis's and out of date; it can be removed, with any files that it lists"
            );
            Ok((own, fingerprint))
        }
        Some(newest) => Err(format!(
            "{path} is Redis's and {} is tombola's, and each may have changes that the other lacks. \
             Move the first away to keep tombola's data. To load Redis's, move away {} and any {}",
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

/// Warns of those that may be newer than the snapshot. Returns the fingerprint of Redis's if that is older.
fn pass_over_logs(
    base: Option<Generation>,
    directory: &Directory,
    snapshot: &Path,
    config: &Config,
) -> Result<Option<String>, String> {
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
    let Ok(Some(theirs)) = RedisAof::find(config) else { return Ok(None) };
    let superseded = fact(snapshot, SUPERSEDES_REDIS)?.filter(|seen| *seen == theirs.fingerprint);
    if superseded.is_none() {
        warn(&theirs.path);
    }
    Ok(superseded)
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
