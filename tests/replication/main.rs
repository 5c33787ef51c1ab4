//! Replication between real processes, and the tools that users put around it.
//!
//! `scripts/setup.sh` installs the peers. `REPLICATION_SEED` replays a failure.

mod contents;
mod cuts;
mod diskless;
mod durability;
mod envoy;
mod every_write;
mod expiry;
mod failover;
mod failures;
mod field_deadlines;
#[path = "../crashes/file_limit.rs"]
mod file_limit;
mod following;
mod parallel_replay;
mod peers;
mod relay;
mod restarts;
mod roles;
mod script;
mod sentinel;
#[path = "../support/mod.rs"]
mod support;
mod tool;
mod twemproxy;
mod writes;

// The differential test's generator, of which only a part is needed here.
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

use std::sync::Arc;

use tempfile::TempDir;

use self::support::{Client, Program, Server, eventually};

/// Starts a server with settings that are words between spaces.
fn start(program: Program, settings: &str) -> Server {
    start_in(program, Arc::new(TempDir::new().unwrap()), Server::free_port(), settings)
}

fn start_in(program: Program, dir: Arc<TempDir>, port: u16, settings: &str) -> Server {
    // Redis and Valkey would wait five seconds for more replicas.
    let delay = if program == Program::Tombola { "" } else { "--repl-diskless-sync-delay 0" };
    let words: Vec<_> = delay.split_whitespace().chain(settings.split_whitespace()).collect();
    Server::try_start(program, dir, port, &words).unwrap()
}

/// Kills a tombola, and starts it again on the same files and port.
fn restart(server: Server, settings: &str) -> Server {
    server.restart(&settings.split_whitespace().collect::<Vec<_>>())
}

fn tombola(settings: &str) -> Server {
    start(Program::Tombola, settings)
}

/// Starts a tombola that follows `port`, and waits until it does.
fn replica_of(port: u16, settings: &str) -> Server {
    let replica = tombola(&format!("--replicaof 127.0.0.1 {port} {settings}"));
    await_info(&replica, "master_link_status", "up");
    replica
}

fn follow(replica: &Server, port: u16) {
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {port}"), "OK");
}

#[track_caller]
fn await_info(server: &Server, field: &str, value: &str) {
    let (mut client, line) = (server.client(), format!("\n{field}:{value}\r"));
    eventually(&line, || client.call("INFO everything").text().contains(&line));
}

#[track_caller]
fn await_reply(client: &mut Client, command: &str, expected: &str) {
    eventually(command, || format!("{:?}", client.call(command)) == expected);
}

#[track_caller]
fn number(server: &Server, field: &str) -> u64 {
    server.client().info(field).parse().unwrap()
}

/// How many full transfers and partial resynchronisations a server has given.
fn syncs(server: &Server) -> (u64, u64) {
    (number(server, "sync_full"), number(server, "sync_partial_ok"))
}

/// Waits until `replica` has all that `primary` has now.
#[track_caller]
fn catch_up(primary: &Server, replica: &Server) {
    let offset = number(primary, "master_repl_offset");
    let (mut ahead, mut behind) = (primary.client(), replica.client());
    eventually("the replica catches up", || {
        let info = behind.call("INFO replication").text();
        assert!(!info.contains("master_link_stopped:1"), "{info}");
        info.contains("master_link_status:up")
            && info.contains(&format!("master_replid:{}", ahead.info("master_replid")))
            && number(replica, "slave_repl_offset") >= offset
    });
}

fn seed() -> u64 {
    let seed = std::env::var("REPLICATION_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("REPLICATION_SEED={seed}");
    seed
}
