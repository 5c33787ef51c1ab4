//! What is encoded in strings and scores: bitmaps, HyperLogLogs and places, and also `LCS`. These
//! tests go where the differential test's small values don't.

mod bitmaps;
mod geo;
mod hyperloglog;
mod lcs;
mod notifications;
#[path = "../support/mod.rs"]
mod support;

use self::support::{Client, Program, Server, Value, eventually};

/// tombola and a peer, which are sent the same requests.
struct Twins {
    ours: Client,
    theirs: Client,
    _servers: [Server; 2],
}

impl Twins {
    fn start(peer: Program) -> Self {
        let servers = [Server::start(&["--shards", "2"]), Server::start_program(peer, &[])];
        Self { ours: servers[0].client(), theirs: servers[1].client(), _servers: servers }
    }

    /// The reply, which must be the same from both.
    #[track_caller]
    fn agree(&mut self, command: &str) -> Value {
        self.agree_on(&command.split(' ').map(str::as_bytes).collect::<Vec<_>>())
    }

    #[track_caller]
    fn agree_on(&mut self, words: &[&[u8]]) -> Value {
        let (ours, theirs) = (self.ours.call_with(words), self.theirs.call_with(words));
        assert_eq!(ours, theirs, "{:.300}", words.join(&b' ').escape_ascii().to_string());
        ours
    }
}

/// A primary, and a replica that has caught up with it and keeps a log.
fn replicated(primary: Program, replica: Program) -> [Server; 2] {
    let no_delay = ["--repl-diskless-sync-delay", "0"];
    let settings = if primary == Program::Tombola { &[][..] } else { &no_delay };
    let primary = Server::start_program(primary, settings);
    let port = primary.port.to_string();
    let settings = ["--replicaof", "127.0.0.1", &port, "--appendonly", "yes"];
    let replica = Server::start_program(replica, &settings);
    eventually("the link is up", || replica.client().info("master_link_status") == "up");
    [primary, replica]
}

fn catch_up([primary, replica]: &[Server; 2]) {
    let (mark, mut replica) = (primary.client().call("INCR mark").integer(), replica.client());
    let mark = Value::Bulk(mark.to_string().into());
    eventually("the replica catches up", || replica.call("GET mark") == mark);
}

#[track_caller]
fn bytes(value: Value) -> Vec<u8> {
    let Value::Bulk(bytes) = value else { panic!("not a bulk string: {value:?}") };
    bytes
}
