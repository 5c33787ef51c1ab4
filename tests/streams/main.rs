//! Streams, where the differential test doesn't reach: waiting, time, small blocks, files, replicas.
//!
//! `STREAMS_SEED` replays a random run, or looks further.

mod agreement;
mod blocking;
mod limits;
mod persistence;
mod producers;
mod replication;
#[path = "../support/mod.rs"]
mod support;
mod workload;

use self::support::{Client, Program, Server, Value, streams};

/// Blocks so small that a few entries fill several.
const SMALL_BLOCKS: &[&str] = &["--stream-node-max-entries", "4", "--stream-node-max-bytes", "160"];

fn start(program: Program, settings: &[&str]) -> Server {
    let own: &[&str] = match program {
        Program::Tombola => &["--shards", "4"],
        _ => &["--repl-diskless-sync-delay", "0"],
    };
    Server::start_program(program, &[SMALL_BLOCKS, own, settings].concat())
}

/// Runs commands, none of which may fail.
#[track_caller]
fn run<T: AsRef<str>>(client: &mut Client, commands: impl IntoIterator<Item = T>) {
    for (number, reply) in client.pipeline(commands).iter().enumerate() {
        assert!(!matches!(reply, Value::Error(_)), "command {number}: {reply:?}");
    }
}

/// All streams, as far as `peer` knows what they hold.
fn contents(server: &Server, peer: Program) -> Vec<String> {
    let mut client = server.client();
    let keys = client.call("KEYS *").sorted_texts();
    let describe =
        |key: &String| format!("{key}: {:?}", streams::contents(&mut client, key.as_bytes(), peer));
    keys.iter().map(describe).collect()
}

fn dump(client: &mut Client, key: &str) -> Vec<u8> {
    let Value::Bulk(payload) = client.call(&format!("DUMP {key}")) else { panic!("no {key}") };
    payload
}

fn restore(client: &mut Client, key: &str, payload: &[u8]) -> Value {
    client.call_with([b"RESTORE", key.as_bytes(), b"0", payload, b"REPLACE"])
}
