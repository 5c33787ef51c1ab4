//! What clients and signals meet while the data is loading.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::{Pid, Signal, kill_process};

use crate::contents::fill;
use crate::support::{Client, Program, Server, encode, eventually};
use crate::{Dir, await_info, crash, files_in, run};

/// A server that needn't be ready. It is killed when this is dropped.
struct Starting(Child);

impl Starting {
    /// Returns once it answers.
    fn new(dir: &Dir, arguments: &[&str]) -> (Self, Client) {
        let (mut command, port) = (Command::new(Program::Tombola.path()), Server::free_port());
        command.args(["--port", &port.to_string(), "--dir"]).arg(dir.path()).args(arguments);
        let server = Self(command.stdout(Stdio::null()).spawn().unwrap());
        eventually("it listens", || Client::connect(port).is_ok());
        let mut client = Client::connect(port).unwrap();
        client.check("PING", "-LOADING Redis is loading the dataset in memory");
        (server, client)
    }

    fn assert_stops(mut self) {
        eventually("it exits", || self.0.try_wait().unwrap().is_some());
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Starting {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// A folder whose snapshot is a pipe, so that a load takes as long as the test wants.
fn with_slow_snapshot() -> (Dir, File) {
    let dir = crash(Server::start(&[]));
    let path = dir.path().join("dump.rdb");
    mkfifoat(CWD, &path, Mode::RWXU).unwrap();
    (dir, File::options().read(true).write(true).open(path).unwrap())
}

#[test]
fn clients_are_told_of_the_load_and_served_after_it() {
    let source = Server::start(&[]);
    fill(&mut source.client(), "", 10);
    run(&mut source.client(), ["SAVE"]);
    let (dir, mut pipe) = with_slow_snapshot();
    let (_server, mut client) = Starting::new(&dir, &["--enable-debug-command", "yes"]);
    for command in ["GET number", "SET a 1", "EVAL return 0", "SAVE", "DEBUG POPULATE 1", "SYNC"] {
        assert!(client.call(command).error().starts_with("LOADING "), "{command}");
    }
    assert_eq!(client.info("loading"), "1");
    assert_eq!(client.info("loading_loaded_perc"), "0.00");
    run(&mut client, ["SELECT 0", "CONFIG SET maxmemory-policy allkeys-lfu"]);

    pipe.write_all(&fs::read(source.path().join("dump.rdb")).unwrap()).unwrap();
    drop(pipe);
    await_info(&mut client, "loading", "0");
    run(&mut client, ["OBJECT FREQ number"]);
    client.check("GET number", r#""-10""#);
}

#[test]
fn a_stop_during_the_load_of_a_snapshot_waits_for_nothing_and_writes_nothing() {
    for signal in [Some(Signal::INT), Some(Signal::TERM), None] {
        let (dir, _pipe) = with_slow_snapshot();
        let (server, mut client) = Starting::new(&dir, &["--pidfile", "pid"]);
        match signal {
            Some(signal) => kill_process(Pid::from_child(&server.0), signal).unwrap(),
            None => client.send("SHUTDOWN SAVE"),
        }
        server.assert_stops();
        assert!(files_in(dir.path()).is_empty());
    }
}

#[test]
fn a_replay_shows_its_progress_evicts_nothing_and_can_be_stopped() {
    let dir = crash(Server::start(&[]));
    // Few bytes, and a long time's work.
    let mut commands = encode(["SETRANGE", "s", "999999", "x"]);
    commands.extend((0..199_999).flat_map(|_| encode(["COPY", "s", "t", "REPLACE"])));
    fs::write(dir.path().join("appendonly.aof"), &commands).unwrap();
    let before = files_in(dir.path());
    let settings = "--appendonly yes --maxmemory 1mb --maxmemory-policy allkeys-random";
    let (server, mut client) = Starting::new(&dir, &Vec::from_iter(settings.split(' ')));
    assert_eq!(client.info("loading_total_bytes"), commands.len().to_string());
    assert_eq!(client.info("evicted_keys"), "0");
    kill_process(Pid::from_child(&server.0), Signal::TERM).unwrap();
    server.assert_stops();
    assert_eq!(files_in(dir.path()), before);
}
