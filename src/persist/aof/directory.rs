//! The log's files. Generation N is a snapshot, `<name>.N.base`, and the changes after it,
//! `<name>.N.log`. The data is the newest base and every log that continues from it, so there is
//! no manifest to keep in step: renaming a finished base into place is what completes a rewrite.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::format;
use crate::config::Config;
use crate::persist::files::{publish, sync_parent};

pub type Generation = u64;

#[derive(Clone)]
pub struct Directory {
    pub path: PathBuf,
    name: PathBuf,
}

impl Directory {
    pub fn of(config: &Config) -> Self {
        Self { path: config.dir.join(&config.appenddirname), name: config.appendfilename.clone() }
    }

    fn file(&self, generation: Generation, kind: &str) -> PathBuf {
        self.path.join(&self.name).with_added_extension(format!("{generation}.{kind}"))
    }

    pub fn base(&self, generation: Generation) -> PathBuf {
        self.file(generation, "base")
    }

    pub fn log(&self, generation: Generation) -> PathBuf {
        self.file(generation, "log")
    }

    /// The generations that have a file of this kind, oldest first.
    fn generations(&self, kind: &str) -> io::Result<Vec<Generation>> {
        let entries = match fs::read_dir(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut generations = Vec::new();
        for entry in entries {
            let path = entry?.path();
            let generation = path
                .file_stem()
                .map(Path::new)
                .and_then(|stem| stem.extension()?.to_str()?.parse().ok());
            generations
                .extend(generation.filter(|&generation| path == self.file(generation, kind)));
        }
        generations.sort_unstable();
        Ok(generations)
    }

    pub fn newest_base(&self) -> io::Result<Option<Generation>> {
        Ok(self.generations("base")?.pop())
    }

    pub fn logs(&self) -> io::Result<Vec<Generation>> {
        self.generations("log")
    }

    /// Its bases and logs, as a shell would name them.
    pub fn pattern(&self) -> String {
        format!("{}.*.{{base,log}}", self.path.join(&self.name).display())
    }

    /// Starts the next generation's log. It appears with its header, or not at all.
    pub fn create_log(&self, continues: bool) -> io::Result<(Generation, File)> {
        fs::create_dir_all(&self.path)?;
        sync_parent(&self.path)?;
        let generation = self.logs()?.pop().max(self.newest_base()?).map_or(1, |last| last + 1);
        let temporary = self.temporary();
        let mut file = File::create(&temporary)?;
        file.write_all(&format::header(continues))?;
        let path = self.log(generation);
        // A log that is never used would cut later ones off from their base.
        publish(&file, &temporary, &path).inspect_err(|_| _ = fs::remove_file(&path))?;
        Ok((generation, file))
    }

    pub fn temporary(&self) -> PathBuf {
        self.path.join(&self.name).with_added_extension("tmp")
    }

    /// Where a clean stop notes the log's place in the replication stream.
    pub fn position(&self) -> PathBuf {
        self.path.join(&self.name).with_added_extension("position")
    }

    /// Removes the files of the generations that `obsolete` picks.
    pub fn remove(&self, obsolete: impl Fn(Generation) -> bool) -> io::Result<()> {
        for kind in ["base", "log"] {
            for generation in
                self.generations(kind)?.into_iter().rev().filter(|&generation| obsolete(generation))
            {
                fs::remove_file(self.file(generation, kind))?;
            }
        }
        sync_parent(&self.temporary())
    }

    /// The size of the newest base, and of that with its logs.
    pub fn sizes(&self) -> io::Result<(u64, u64)> {
        let Some(newest) = self.newest_base()? else { return Ok((0, 0)) };
        let base = fs::metadata(self.base(newest))?.len();
        let logs = self.logs()?.into_iter().filter(|&generation| generation >= newest);
        Ok((
            base,
            base + logs
                .map(|generation| Ok(fs::metadata(self.log(generation))?.len()))
                .sum::<io::Result<u64>>()?,
        ))
    }
}
