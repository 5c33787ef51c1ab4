//! Pausing, unblocking and evicting other clients, and the modes of one's own connection.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::support::{Client, Server, Value, eventually};
use crate::{assert_has, expect};

fn await_blocked(client: &mut Client, count: usize) {
    eventually("clients are blocked", || client.info("blocked_clients") == count.to_string());
}

#[test]
fn nothing_changes_from_the_reply_to_a_pause_until_its_end() {
    const WRITES: [&[&str]; 4] = [
        &["INCR a", "INCR b", "INCR c", "INCR d"],
        &["MSET e 1 f 2", "INCR a"],
        &["MULTI", "INCR b", "INCR c", "EXEC"],
        &["EVAL redis.call('incr',KEYS[1]) 1 d"],
    ];
    let server = Server::start(&["--shards", "4"]);
    let (mut operator, done) = (server.client(), AtomicBool::new(false));
    thread::scope(|scope| {
        for writes in WRITES {
            let (mut client, done) = (server.client(), &done);
            scope.spawn(move || {
                while !done.load(Relaxed) {
                    let replies = client.pipeline(writes.repeat(20));
                    assert!(
                        !replies.iter().any(|reply| matches!(reply, Value::Error(_))),
                        "{replies:?}"
                    );
                }
            });
        }
        let pauses = scope.spawn(|| {
            for _ in 0..30 {
                let replies = operator.pipeline(["CLIENT PAUSE 60000 WRITE", "MGET a b c d"]);
                await_blocked(&mut operator, WRITES.len());
                assert_eq!(operator.call("MGET a b c d"), replies[1]);
                operator.check("CLIENT UNPAUSE", "OK");
                eventually("writes go on", || operator.call("MGET a b c d") != replies[1]);
            }
        });
        let outcome = pauses.join();
        done.store(true, Relaxed);
        server.client().call("CLIENT UNPAUSE");
        outcome.unwrap();
    });
}

#[test]
fn a_pause_of_all_ends_by_itself() {
    let server = Server::start(&[]);
    let (mut client, started) = (server.client(), Instant::now());
    server.client().check("CLIENT PAUSE 200", "OK");
    client.check("PING", "PONG");
    assert!(started.elapsed() >= Duration::from_millis(200));
    assert_eq!(client.info("paused_actions"), "none");
}

#[test]
fn nothing_is_purged_or_evicted_during_a_pause() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    client.pipeline([
        "MULTI",
        "SET lasting v",
        "SET brief v PX 1",
        "CLIENT PAUSE 60000 WRITE",
        "CONFIG SET maxmemory 1",
        "EXEC",
    ]);
    thread::sleep(Duration::from_millis(100));
    client.check("MGET brief lasting", r#"[nil, "v"]"#);
    assert_eq!([client.info("expired_keys"), client.info("evicted_keys")], ["0", "0"]);
    client.check("CLIENT UNPAUSE", "OK");
    eventually("both go", || !client.call("INFO keyspace").text().contains("db0"));
}

#[test]
fn a_wait_is_ended_as_a_timeout_or_an_error() {
    let server = Server::start(&["--shards", "4"]);
    let (mut waiter, mut operator) = (server.client(), server.client());
    let id = waiter.call("CLIENT ID").integer();
    for (command, timed_out) in [
        ("BLPOP a b c 0", "*nil"),
        ("BZPOPMIN z 0", "*nil"),
        ("WAIT 1 0", "0"),
        ("WAITAOF 0 1 0", "[0, 0]"),
    ] {
        for (how, reply) in
            [("TIMEOUT", timed_out), ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK")]
        {
            waiter.send(command);
            await_blocked(&mut operator, 1);
            operator.check(&format!("CLIENT UNBLOCK {id} {how}"), "1");
            expect(&mut waiter, reply);
            operator.check(&format!("CLIENT UNBLOCK {id}"), "0");
        }
    }
    operator.check("RPUSH a kept", "1");
    operator.check("LLEN a", "1");
}

#[test]
fn a_client_that_does_not_touch_leaves_the_counter_of_uses() {
    let server = Server::start(&[
        "--maxmemory-policy",
        "allkeys-lfu",
        "--lfu-log-factor",
        "0",
        "--lfu-decay-time",
        "0",
    ]);
    let mut client = server.client();
    client.pipeline(["SET key 1", "CLIENT NO-TOUCH ON", "GET key", "INCR key", "MGET key other"]);
    client.check("OBJECT FREQ key", "5");
    client.check("TOUCH key", "1");
    server.client().call("GET key");
    client.check("OBJECT FREQ key", "7");
    client.pipeline(["RESET", "GET key"]);
    client.check("OBJECT FREQ key", "8");
}

#[test]
fn the_largest_client_that_is_not_exempt_is_evicted() {
    let server = Server::start(&["--maxmemory-clients", "3mb"]);
    let [mut exempt, mut large, mut small] = [(); 3].map(|()| server.client());
    exempt.check("CLIENT NO-EVICT ON", "OK");
    assert_has(&exempt.call("CLIENT INFO").text(), " flags=e ");
    for (client, size) in [(&mut small, 1000), (&mut exempt, 2_000_000), (&mut large, 1_500_000)] {
        client.pipeline(["MULTI", &format!("SET key {}", "x".repeat(size))]);
    }
    assert!(large.is_closed());
    exempt.check("EXEC", "[OK]");
    small.check("EXEC", "[OK]");
    assert_eq!(small.info("evicted_clients"), "1");
}

#[test]
fn the_command_of_a_client_that_hangs_up_during_a_pause_never_runs() {
    let server = Server::start(&[]);
    let (mut operator, mut popper) = (server.client(), server.client());
    operator.pipeline(["RPUSH queue job", "CLIENT PAUSE 60000 WRITE"]);
    popper.send("BLPOP queue 0");
    await_blocked(&mut operator, 1);
    drop(popper);
    eventually("its place is free", || operator.info("connected_clients") == "1");
    operator.check("CLIENT UNPAUSE", "OK");
    operator.check("LPOP queue", r#""job""#);
}

#[test]
fn a_blocked_read_that_tries_again_is_held_to_the_rules_of_that_time() {
    let server = Server::start(&["--user", "reader on nopass ~* +@all"]);
    let (mut operator, mut reader) = (server.client(), server.client());
    operator.pipeline([
        "XADD s 1-1 secret 1",
        "XGROUP CREATE s g 0",
        "XREADGROUP GROUP g first STREAMS s >",
    ]);
    reader.check("AUTH reader x", "OK");
    reader.send("XREADGROUP GROUP g second BLOCK 0 CLAIM 60000 STREAMS s >");
    await_blocked(&mut operator, 1);
    // The claim brings the reader's next try forward, and its rules change before that.
    operator.pipeline([
        "MULTI",
        "XCLAIM s g first 0 1-1 IDLE 59000",
        "XADD s 2-1 f v",
        "XDEL s 2-1",
        "EXEC",
        "ACL SETUSER reader resetkeys",
    ]);
    expect(&mut reader, "-NOPERM No permissions to access a key");
}
