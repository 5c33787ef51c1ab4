//! `daemonize` and `pidfile`.
//!
//! The program starts itself again in place of a fork, and the first process waits until the
//! second is ready. So its exit status says whether the server runs, and errors reach the terminal.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};

use rustix::stdio::{dup2_stderr, dup2_stdout};
use tracing::warn;

use crate::config::Config;

/// Set in the second process.
const MARK: &str = "TOMBOLA_IS_DAEMON";

/// The second process's pipe to the first.
pub struct Parent(File);

/// Starts the server in the background, and returns once it is ready or has failed. It gets this
/// process's `arguments` and standard `input`.
pub fn launch(config: &Config, arguments: &[OsString], input: &[u8]) -> io::Result<ExitCode> {
    // A pipe would be empty the second time, and the server would run without its password.
    if config.file.as_ref().is_some_and(|file| !file.is_file() || file.starts_with("/dev/stdin")) {
        return Err(io::Error::other(
            "daemonize needs a configuration file that can be read twice",
        ));
    }
    let (mut readiness, writer) = io::pipe()?;
    let mut daemon = Command::new(env::current_exe()?)
        .args(arguments)
        .env(MARK, "1")
        .stdin(Stdio::piped())
        .stdout(writer)
        .spawn()?;
    // If it has failed before reading this, it has said why.
    daemon.stdin.take().map(|mut pipe| pipe.write_all(input));
    if readiness.read_exact(&mut [0]).is_ok() {
        return Ok(ExitCode::SUCCESS);
    }
    daemon.wait()?;
    Ok(ExitCode::FAILURE)
}

/// Keeps the way to the first process, if this is the one that [`launch`] started.
pub fn detach() -> io::Result<Option<Parent>> {
    if env::var_os(MARK).is_none() {
        return Ok(None);
    }
    let pipe = io::stdout().as_fd().try_clone_to_owned()?;
    dup2_stdout(nowhere()?)?;
    Ok(Some(Parent(pipe.into())))
}

impl Parent {
    /// Lets the first process exit, and leaves the terminal. Until now, Ctrl-C has stopped both.
    pub fn release(mut self) -> io::Result<()> {
        rustix::process::setsid()?;
        dup2_stderr(nowhere()?)?;
        self.0.write_all(b"\n")
    }
}

fn nowhere() -> io::Result<File> {
    File::options().write(true).open("/dev/null")
}

/// Removes the file when it is dropped.
pub struct PidFile(PathBuf);

impl PidFile {
    /// As in Redis, a file that can't be written doesn't stop the server.
    pub fn write(config: &Config) -> Option<Self> {
        let path = config.dir.join(config.pidfile.as_ref()?);
        let written = fs::write(&path, format!("{}\n", std::process::id()));
        written
            .inspect_err(|error| warn!("Can't write pidfile {}: {error}", path.display()))
            .ok()?;
        Some(Self(path))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}
