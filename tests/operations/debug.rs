//! `DEBUG`, as far as no peer is needed to say what it should do.

use std::thread;
use std::time::{Duration, Instant};

use crate::assert_has;
use crate::support::{Server, eventually};

const ENABLED: [&str; 4] = ["--enable-debug-command", "yes", "--shards", "3"];

#[test]
fn debug_is_refused_unless_it_was_enabled_at_the_start() {
    let server = Server::start(&[]);
    let mut client = server.client();
    assert_has(client.call("DEBUG POPULATE 10").error(), "ERR DEBUG command not allowed");
    assert_has(client.call("CONFIG SET enable-debug-command yes").error(), "immutable");
    assert_has(
        client.call("EVAL redis.call('debug','populate',10) 0").error(),
        "not allowed from script",
    );
    client.check("DBSIZE", "0");
}

#[test]
fn the_right_to_write_gives_none_to_debug() {
    let server =
        Server::start(&[&ENABLED[..], &["--user", "writer on nopass ~* +@write +@read"]].concat());
    let mut client = server.client();
    client.check("AUTH writer x", "OK");
    assert_has(client.call("DEBUG POPULATE 10").error(), "NOPERM");
}

#[test]
fn reloads_lose_no_write_and_double_none() {
    let settings = [&ENABLED[..], &["--appendonly", "yes"]].concat();
    let server = Server::start(&settings);
    let mut client = server.client();
    client.check("DEBUG POPULATE 1000", "OK");
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut writer = server.client();
            for round in 1..=300 {
                assert_eq!(
                    format!("{:?}", writer.pipeline(["INCR a", "INCR b"])),
                    format!("[{round}, {round}]")
                );
            }
        });
        for command in ["DEBUG RELOAD", "DEBUG LOADAOF"].repeat(3) {
            client.check(command, "OK");
        }
    });
    assert_has(client.call("DEBUG RELOAD NOSAVE").error(), "can't reload");
    let digest = client.call("DEBUG DIGEST");
    let server = server.restart(&settings);
    assert_eq!(server.client().call("DEBUG DIGEST"), digest);
    server.client().check("DBSIZE", "1002");
}

#[test]
fn a_reload_without_saving_goes_back_to_the_snapshot() {
    let server = Server::start(&ENABLED);
    let mut client = server.client();
    client.check("SET key old", "OK");
    assert_has(client.call("DEBUG RELOAD NOSAVE").error(), "dump.rdb");
    assert_has(client.call("DEBUG LOADAOF").error(), "no complete append-only file");
    client.pipeline(["SAVE", "SET key new", "DEBUG RELOAD NOSAVE"]);
    client.check("GET key", r#""old""#);
    assert_has(&client.call("DEBUG OBJECT key").text(), " encoding:embstr serializedlength:4 ");
}

#[test]
fn without_active_expiry_a_key_is_hidden_but_not_purged() {
    let server = Server::start(&ENABLED);
    let mut client = server.client();
    client.pipeline(["DEBUG SET-ACTIVE-EXPIRE 0", "SET {a}brief v PX 1"]);
    thread::sleep(Duration::from_millis(100));
    client.check("SET {a}other v", "OK");
    client.check("GET {a}brief", "nil");
    assert_eq!(client.info("expired_keys"), "0");
    client.check("DEBUG SET-ACTIVE-EXPIRE 1", "OK");
    eventually("it is purged", || client.info("expired_keys") == "1");
}

#[test]
fn a_sleep_holds_other_clients_back() {
    let server = Server::start(&ENABLED);
    let (mut sleeper, mut other, started) = (server.client(), server.client(), Instant::now());
    sleeper.send("DEBUG SLEEP 0.5");
    let mut sightings = 0;
    while let blocked = other.info("blocked_clients")
        && started.elapsed() < Duration::from_millis(500)
    {
        sightings += usize::from(blocked != "0");
    }
    // One request may have been under way as the sleep began.
    assert!(sightings <= 1, "{sightings} replies have shown the sleeper");
    assert_eq!(sleeper.read().text(), "OK");
}

#[test]
fn populating_stops_at_maxmemory() {
    let server = Server::start(&[&ENABLED[..], &["--maxmemory", "1mb"]].concat());
    assert_has(server.client().call("DEBUG POPULATE 9000000000000 key 1000").error(), "OOM");
}
