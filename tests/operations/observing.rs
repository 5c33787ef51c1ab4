//! Notifications, monitors and the logs of commands show what has happened, in its order.

use crate::support::{Server, Value, eventually};
use crate::{assert_has, expect, field};

#[test]
fn a_pipeline_across_shards_is_notified_and_monitored_in_its_order() {
    let server = Server::start(&["--shards", "4", "--notify-keyspace-events", "E$"]);
    let (mut subscriber, mut client) = (server.client(), server.client());
    subscriber.call("SUBSCRIBE __keyevent@0__:set");
    client.pipeline((0..500).map(|key| format!("SET {key} v")));
    (0..500).for_each(|key| assert_eq!(subscriber.read().texts()[2], key.to_string()));

    let mut monitor = server.client();
    monitor.check("MONITOR", "OK");
    client.pipeline((0..500).map(|key| format!("GET {key}")));
    (0..500).for_each(|key| assert_has(&monitor.read().text(), &format!(r#"] "GET" "{key}""#)));
}

#[test]
fn keys_that_nobody_touches_are_notified_as_they_expire_or_are_evicted() {
    let server =
        Server::start(&["--notify-keyspace-events", "Exeh", "--maxmemory-policy", "allkeys-lru"]);
    let (mut subscriber, mut client) = (server.client(), server.client());
    client.check("HSET hash brief 1 lasting 2", "2");
    subscriber.call("PSUBSCRIBE __keyevent@0__:*ed");
    for (command, event) in [
        ("SET key v PX 20", ["__keyevent@0__:expired", "key"]),
        ("HPEXPIRE hash 20 FIELDS 1 brief", ["__keyevent@0__:hexpired", "hash"]),
        ("CONFIG SET maxmemory 1", ["__keyevent@0__:evicted", "hash"]),
    ] {
        client.call(command);
        assert_eq!(subscriber.read().texts()[2..], event);
    }
}

#[test]
fn the_letters_of_the_setting_survive_being_shown() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (given, shown) in [("KEA", "AKE"), ("mcon", "nocm"), ("VAn", "AnV"), ("adtexzhsl$g", "A")] {
        client.check(&format!("CONFIG SET notify-keyspace-events {given}"), "OK");
        assert_eq!(client.call("CONFIG GET notify-keyspace-events").texts()[1], shown);
    }
    assert_has(client.call("CONFIG SET notify-keyspace-events Kq").error(), "Invalid event class");
}

#[test]
fn no_password_reaches_a_monitor_or_the_slow_log() {
    let server = Server::start(&["--slowlog-log-slower-than", "0"]);
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.check("MONITOR", "OK");
    client.pipeline([
        "AUTH hunter2",
        "HELLO 2 AUHT me hunter2",
        "HELLO AUTH me hunter2",
        "HELLO 2 SETNAME n AUTH me hunter2 AUTH me hunter2",
        "MIGRATE nowhere 1  0 1 COPY AUTH hunter2 AUTH2 me hunter2 KEYS missing",
        "MIGRATE nowhere 1 missing 0 1 AUHT hunter2",
        "CONFIG SET timeout 0 masterauth hunter2",
        "CONFIG SET masterauht hunter2",
        "ACL SETUSER me >hunter2",
        "CONFIG SET timeout 77",
        "ECHO end",
    ]);
    let mut seen = format!("{:?}", client.call("SLOWLOG GET -1"));
    assert_has(&seen, r#""timeout", "77""#);
    while !seen.ends_with(r#""ECHO" "end""#) {
        seen += &monitor.read().text();
    }
    assert!(!seen.contains("hunter2"), "{seen}");
}

#[test]
fn a_monitor_that_does_not_read_is_closed() {
    let server = Server::start(&["--client-output-buffer-limit", "pubsub 1mb 0 0"]);
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.check("MONITOR", "OK");
    let echo = format!("EXISTS {}", "x".repeat(200_000));
    eventually("it is closed", || {
        client.call(&echo);
        client.info("client_output_buffer_limit_disconnections") == "1"
    });
}

fn logged(log: &Value) -> Vec<String> {
    log.items().iter().rev().map(|entry| entry.items()[3].texts()[..2].join(" ")).collect()
}

#[test]
fn a_blocked_command_enters_the_slow_log_when_its_wait_is_over() {
    let server = Server::start(&["--shards", "4"]);
    let (mut popper, mut client) = (server.client(), server.client());
    client.check("CONFIG SET slowlog-log-slower-than 0", "OK");
    popper.send("BLPOP a b c 0");
    eventually("it blocks", || client.info("blocked_clients") == "1");
    assert!(!logged(&client.call("SLOWLOG GET -1")).contains(&"BLPOP a".into()));
    client.call("RPUSH b x");
    popper.read();
    client.check("CONFIG SET slowlog-log-slower-than -1", "OK");
    let mut log = logged(&client.call("SLOWLOG GET -1"));
    log.retain(|entry| entry != "INFO everything");
    assert_eq!(log, ["CONFIG SET", "SLOWLOG GET", "RPUSH b", "BLPOP a"]);
}

#[test]
fn large_requests_and_replies_are_logged_with_their_sizes() {
    let limits =
        ["--commandlog-request-larger-than", "1000", "--commandlog-reply-larger-than", "1000"];
    let server = Server::start(&[&["--shards", "4"], &limits[..]].concat());
    let mut client = server.client();
    client.pipeline([
        &format!("SET big {}", "x".repeat(1000)),
        "GET small",
        "GET big",
        "MGET a b c big",
    ]);
    let replies = client.call("COMMANDLOG GET -1 LARGE-REPLY");
    assert_eq!(logged(&replies), ["GET big", "MGET a"]);
    assert_eq!(replies.items()[1].items()[2].integer(), 1009);
    assert_eq!(logged(&client.call("COMMANDLOG GET -1 LARGE-REQUEST")), ["SET big"]);
    client.check("COMMANDLOG RESET LARGE-REQUEST", "OK");
    client.check("COMMANDLOG LEN LARGE-REQUEST", "0");
}

#[test]
fn latency_keeps_the_events_past_its_threshold() {
    let server =
        Server::start(&["--enable-debug-command", "local", "--latency-monitor-threshold", "200"]);
    let mut client = server.client();
    client.check("DEBUG SLEEP 0.25", "OK");
    let latest = client.call("LATENCY LATEST");
    let event = latest.items().iter().find(|event| event.items()[0].text() == "command").unwrap();
    assert!(event.items()[3].integer() >= 250, "{latest:?}");
    assert!(!client.call("LATENCY HISTORY command").items().is_empty());
    assert_has(&client.call("LATENCY GRAPH command").text(), "####");
    assert_has(&client.call("LATENCY DOCTOR").text(), "SLOWLOG");
    client.check("LATENCY RESET command other", "1");
    client.check("LATENCY HISTORY command", "[]");
}

#[test]
fn the_acl_log_names_the_command_that_was_refused() {
    let server = Server::start(&["--user", "narrow on nopass +ping"]);
    let mut client = server.client();
    client.pipeline(["AUTH narrow x", "PING"]);
    client.send("GET key");
    expect(&mut client, "-NOPERM User narrow has no permissions to run the 'get' command");
    let log = server.client().call("ACL LOG");
    assert_has(&field(&log.items()[0], "client-info").text(), " cmd=get ");
}
