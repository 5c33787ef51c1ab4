//! The log: one line for each event, on the terminal or in `logfile`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::{Config, LogLevel};

pub struct Log(reload::Handle<LevelFilter, Registry>);

impl Log {
    /// Starts the process's one log.
    pub fn start(config: &Config) -> Result<Self, String> {
        let sink = match &config.logfile {
            None => Sink::Terminal,
            Some(path) => {
                let path = config.dir.join(path);
                let file = open(&path)
                    .map_err(|e| format!("can't open logfile {}: {e}", path.display()))?;
                Sink::File(path, file)
            }
        };
        if matches!(sink, Sink::File(..)) {
            log_panics();
        }
        let (level, handle) = reload::Layer::new(filter(config.loglevel));
        let lines = fmt::layer()
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(Mutex::new(sink));
        Registry::default()
            .with(level)
            .with(lines)
            .try_init()
            .map_err(|error| error.to_string())?;
        Ok(Self(handle))
    }

    /// Starts it on the terminal, whatever the settings say.
    pub fn start_for_check() -> Result<(), String> {
        let lines = fmt::layer().with_target(false).without_time().with_writer(|| Sink::Terminal);
        Registry::default().with(lines).try_init().map_err(|error| error.to_string())
    }

    /// Fails if there is no place for `logfile`. Whether it may be written depends on the user.
    pub fn check(config: &Config) -> Result<(), String> {
        match config.logfile.as_ref().map(|path| config.dir.join(path)) {
            Some(path) if path.is_dir() || !path.parent().is_some_and(Path::is_dir) => Err(
                format!("can't open logfile {}: it is not a file in a directory", path.display()),
            ),
            _ => Ok(()),
        }
    }

    pub fn set_level(&self, level: LogLevel) {
        self.0.reload(filter(level)).ok();
    }
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}

/// A panic prints its message on standard error, which nobody may be reading.
fn log_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        tracing::error!("{panic}");
    }));
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

enum Sink {
    Terminal,
    File(PathBuf, File),
}

impl Write for Sink {
    /// Takes one whole event.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = one_line(event);
        match self {
            Self::Terminal => io::stdout().write_all(&line)?,
            Self::File(path, file) => {
                // Opening it anew follows a rotation. The old one serves when descriptors run out.
                if let Ok(current) = open(path) {
                    *file = current;
                }
                file.write_all(&line)?;
            }
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Escapes control characters, so that no text that an event quotes can pose as another event.
pub(super) fn one_line(event: &[u8]) -> Vec<u8> {
    let mut line = Vec::with_capacity(event.len());
    for &byte in event.strip_suffix(b"\n").unwrap_or(event) {
        if byte.is_ascii_control() { line.extend(byte.escape_ascii()) } else { line.push(byte) }
    }
    line.push(b'\n');
    line
}
