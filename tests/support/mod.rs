//! What the integration tests share: real servers on free ports, and a plain client.

// Each test binary uses its own part of this.
#![allow(dead_code, unused_imports)]

mod client;
mod server;
pub mod streams;

use std::time::{Duration, Instant};

pub use self::client::{Client, Value, encode};
pub use self::server::{Program, Server};

/// Long enough for anything on a loaded machine. Reaching it means a hang.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Runs `test` against a server with one shard, and against one with several.
pub fn with_any_shards(test: impl Fn(&Server)) {
    for shards in ["1", "4"] {
        println!("with {shards} shards");
        test(&Server::start(&["--shards", shards]));
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Sends a command that is to wait, and returns once it does.
#[track_caller]
pub fn waiting(server: &Server, command: &str) -> Client {
    let (mut observer, mut client) = (server.client(), server.client());
    let id = client.call("CLIENT ID").integer();
    client.send(command);
    eventually(command, || {
        observer.call(&format!("CLIENT LIST ID {id}")).text().contains(" flags=b ")
    });
    client
}
