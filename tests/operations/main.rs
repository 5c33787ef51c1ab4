//! What an operator relies on: access, limits, configuration, monitoring and the process itself.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod caching;
mod clients;
mod cluster;
mod configuration;
mod control;
mod debug;
mod dialogues;
mod hotkeys;
mod introspection;
mod limits;
mod listeners;
mod migrate;
mod monitoring;
mod observing;
mod process;
mod pubsub;
mod renaming;
mod reports;
mod tls;

use std::ffi::OsStr;
use std::fs;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use support::{Client, Program, Server, Value};
use tempfile::TempDir;

/// A scratch directory with these files.
fn directory(files: &[(&str, &[u8])]) -> Arc<TempDir> {
    let dir = TempDir::new().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(dir.path().join(name), bytes).unwrap());
    Arc::new(dir)
}

fn start_in(dir: &Arc<TempDir>, arguments: &[&str]) -> Result<Server, String> {
    Server::try_start(Program::Tombola, dir.clone(), Server::free_port(), arguments)
}

/// Starts from the file `tombola.conf` in `dir`.
fn start_from_file(dir: &Arc<TempDir>, arguments: &[&str]) -> Result<Server, String> {
    let port = Server::free_port();
    let mut command = tombola(dir);
    command.args(["tombola.conf", "--port", &port.to_string()]).args(arguments);
    Server::launch(Program::Tombola, command, dir.clone(), port)
}

fn tombola(dir: &TempDir) -> Command {
    let mut command = Command::new(Program::Tombola.path());
    command.current_dir(dir.path()).env_remove("NOTIFY_SOCKET").env_remove("UPSTART_JOB");
    command
}

/// A process that is killed when this is dropped.
struct Background(Child);

impl Background {
    fn start(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|error| panic!("can't run {command:?}: {error}")))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// All that a program prints.
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("can't run {command:?}: {error}"));
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()
}

fn redis_cli(port: u16, arguments: &[impl AsRef<OsStr>]) -> String {
    output_of(Command::new("redis-cli").args(["-p", &port.to_string()]).args(arguments))
}

/// The value of `name` in a map, or in an array of names and values.
#[track_caller]
fn field<'a>(map: &'a Value, name: &str) -> &'a Value {
    let pair = map.items().chunks(2).find(|pair| pair[0].text() == name);
    &pair.unwrap_or_else(|| panic!("no {name} in {map:?}"))[1]
}

/// Checks the next thing that arrives against the `Debug` form of a [`Value`].
#[track_caller]
fn expect(client: &mut Client, expected: &str) {
    assert_eq!(format!("{:?}", client.read()), expected);
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
