//! Behaviour of commands that a comparison of replies can't show: what depends on time, on several
//! clients, or on sizes.

mod blocking;
mod expiry;
mod floats;
mod importing;
mod moves;
mod notifications;
mod scanning;
mod sizes;
#[path = "../support/mod.rs"]
mod support;
mod transactions;

use support::{Client, Value};

/// `prefix0`, `prefix1` and so on.
fn names(prefix: &str, numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers.map(|number| format!("{prefix}{number}")).collect()
}

/// Sends the commands in one write, and fails if any does.
#[track_caller]
fn run_all<T: AsRef<str>>(client: &mut Client, commands: impl IntoIterator<Item = T>) {
    for reply in client.pipeline(commands) {
        assert!(!matches!(reply, Value::Error(_)), "{reply:?}");
    }
}

/// Runs the commands as a transaction, and returns the reply to `EXEC` in its `Debug` form.
#[track_caller]
fn transact(client: &mut Client, commands: &[&str]) -> String {
    run_all(client, ["MULTI"].iter().chain(commands));
    format!("{:?}", client.call("EXEC"))
}

/// The server's time, in milliseconds.
fn now(client: &mut Client) -> i64 {
    let time: Vec<i64> = client.call("TIME").texts().iter().map(|n| n.parse().unwrap()).collect();
    time[0] * 1000 + time[1] / 1000
}

/// Waits until the server's clock has advanced by more than `millis`.
fn let_pass(client: &mut Client, millis: i64) {
    let end = now(client) + millis;
    while now(client) <= end {
        std::thread::yield_now();
    }
}
