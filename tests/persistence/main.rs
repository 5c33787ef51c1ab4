//! Data survives crashes, full disks and damaged files, and moves to and from Redis.

mod contents;
mod crashes;
mod damage;
mod failures;
#[path = "../crashes/file_limit.rs"]
mod file_limit;
mod import;
mod loading;
mod migration;
mod replay;
mod restore;
mod snapshots;
#[path = "../support/mod.rs"]
mod support;
mod switching;

// The differential test's generator of requests, of which only a part is needed here.
#[allow(dead_code)]
#[path = "../differential/exceptions.rs"]
mod exceptions;
#[allow(dead_code)]
#[path = "../differential/families/mod.rs"]
mod families;
#[allow(dead_code)]
#[path = "../differential/generate.rs"]
mod generate;
#[allow(dead_code)]
#[path = "../differential/grammar.rs"]
mod grammar;
#[allow(dead_code)]
#[path = "../differential/request.rs"]
mod request;
#[allow(dead_code)]
#[path = "../differential/words.rs"]
mod words;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use self::support::{Client, Program, Server, Value, eventually};

type Dir = Arc<TempDir>;

const LOGGING: &[&str] = &["--appendonly", "yes", "--appendfsync", "always"];
const FIRST_LOG: &str = "appendonlydir/appendonly.aof.1.log";
const FIRST_BASE: &str = "appendonlydir/appendonly.aof.1.base";

fn logging_with<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [LOGGING, more].concat()
}

/// Kills the server, and keeps its files.
fn crash(server: Server) -> Dir {
    server.dir.clone()
}

#[track_caller]
fn start_in(dir: &Dir, arguments: &[&str]) -> Server {
    Server::try_start(Program::Tombola, dir.clone(), Server::free_port(), arguments).unwrap()
}

/// Checks that tombola refuses to start, and says each of `phrases`.
#[track_caller]
fn assert_refused(dir: &Dir, arguments: &[&str], phrases: &[&str]) {
    let started = Server::try_start(Program::Tombola, dir.clone(), Server::free_port(), arguments);
    let said = started.err().expect("the server has started");
    assert!(phrases.iter().all(|phrase| said.contains(phrase)), "{phrases:?} not in: {said}");
}

/// A new directory with a copy of the snapshot in `source`.
fn copy_snapshot(source: &Path) -> Dir {
    let dir = Arc::new(TempDir::new().unwrap());
    fs::copy(source.join("dump.rdb"), dir.path().join("dump.rdb")).unwrap();
    dir
}

/// Everything in a folder and below, but for what the servers have printed.
fn files_in(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = glob::glob(&format!("{}/**/*", dir.display())).unwrap().map(Result::unwrap);
    let paths =
        paths.filter(|path| path.is_file() && path.extension().is_none_or(|end| end != "txt"));
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// Runs commands, none of which may fail.
#[track_caller]
fn run<T: AsRef<str>>(client: &mut Client, commands: impl IntoIterator<Item = T>) {
    for (number, reply) in client.pipeline(commands).iter().enumerate() {
        assert!(!matches!(reply, Value::Error(_)), "command {number}: {reply:?}");
    }
}

#[track_caller]
fn await_info(client: &mut Client, field: &str, value: &str) {
    eventually(&format!("{field} is {value}"), || client.info(field) == value);
}

#[track_caller]
fn await_rewrite(client: &mut Client) {
    await_info(client, "aof_rewrite_in_progress", "0");
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
}
