//! `INFO`, `CLIENT INFO` and `MEMORY` have Redis's fields, with true figures.

use std::collections::BTreeSet;

use crate::support::{Client, Program, Server, eventually};
use crate::{assert_has, field};

/// Parts of the names of the fields that describe what tombola doesn't have.
const LEFT_OUT: &[(&str, &str)] = &[
    ("Redis's build", "redis_git redis_build gcc_version atomicvar monotonic_clock"),
    (
        "its event loop and threads",
        "hz lru_clock eventloop io_thread main_thread active_clients client_processing avg_pipeline reply_buffer listener",
    ),
    ("forks", "fork cow_ current_save_keys _children"),
    ("jemalloc", "allocator_ defrag rss_overhead"),
    ("clusters, modules and backups", "cluster module backup migrate_cached"),
    (
        "its own data structures",
        "template rehashing _distrib_ _shared _unshared full_sync_buffer used_memory_vm_",
    ),
    (
        "its sampling of deadlines, and eviction in a cycle",
        "keys_active expired_stale expired_time_cap expire_cycle keys_expired eviction_exceeded",
    ),
    (
        "writable replicas, unchecked payloads, certificates as users",
        "slave_expires sanitizations tls_cert unexpected_error",
    ),
    ("rates that follow from the totals", "repl_kbps"),
];

#[test]
fn every_field_of_redis_is_there_unless_its_subject_is_not() {
    let names = |client: &mut Client| -> BTreeSet<String> {
        client.pipeline(["SET key v", "NOSUCH"]);
        let (info, own) =
            (client.call("INFO everything").text(), client.call("CLIENT INFO").text());
        let fields = info.lines().filter_map(|line| line.split_once(':'));
        fields
            .chain(own.split(' ').filter_map(|pair| pair.split_once('=')))
            .map(|(name, _)| name.into())
            .collect()
    };
    let [ours, theirs] = [Program::Tombola, Program::Redis8]
        .map(|program| Server::start_program(program, &[]))
        .map(|server| names(&mut server.client()));
    let is_left_out = |name: &&String| {
        LEFT_OUT.iter().flat_map(|(_, parts)| parts.split(' ')).any(|part| name.contains(part))
    };
    let missing: Vec<_> = theirs.difference(&ours).filter(|name| !is_left_out(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn the_peak_outlasts_the_data_and_a_large_value_is_freed_lazily() {
    let server = Server::start(&["--shards", "2"]);
    let mut client = server.client();
    let empty = client.info("used_memory");
    assert_eq!(client.info("used_memory_startup"), empty);
    client.check("SETRANGE large 50000000 x", "50000001");
    let stats = client.call("MEMORY STATS");
    assert_eq!(field(&stats, "keys.count").integer(), 1);
    client.check("DEL large", "1");
    assert_eq!(
        client.info("used_memory_peak"),
        field(&stats, "total.allocated").integer().to_string()
    );
    eventually("it is freed", || client.info("lazyfreed_objects") == "1");
    assert_eq!(client.info("lazyfree_pending_objects"), "0");
    assert_has(&client.call("MEMORY DOCTOR").text(), "has been larger by 4");
    assert_has(&client.call("MEMORY MALLOC-STATS").text(), "mimalloc");
}

#[test]
fn keys_that_several_clients_watch_or_wait_for_count_once() {
    let server = Server::start(&["--shards", "4"]);
    let [mut one, mut other, mut operator] = [(); 3].map(|()| server.client());
    one.pipeline(["WATCH a b", "UNWATCH", "WATCH c", "WATCH c d"]);
    other.call("WATCH d e");
    one.send("BLPOP x y 0");
    other.send("BLPOP y z 100");
    eventually("both block", || operator.info("blocked_clients") == "2");
    let counts = ["total_watched_keys", "total_blocking_keys", "clients_in_timeout_table"];
    assert_eq!(counts.map(|name| operator.info(name)), ["3", "3", "1"]);
    drop((one, other));
    eventually("they are gone", || counts.map(|name| operator.info(name)) == ["0"; 3]);
}

#[test]
fn a_client_shows_its_own_traffic() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline(["PING"; 3]);
    assert_has(&client.call("CLIENT INFO").text(), " tot-net-in=68 tot-net-out=21 tot-cmds=3 ");
}

#[test]
fn what_is_absent_on_purpose_says_so() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        "JSON.GET key",
        "-ERR unknown command 'JSON.GET', with args beginning with: 'key' (tombola has no JSON type; see docs/compatibility.md)",
    );
    assert_has(
        client.call("EVAL redis.call('bf.add','k','v') 0").error(),
        "has no probabilistic types",
    );
    let redis = Server::start_program(Program::Redis8, &[]);
    let (ours, theirs) =
        (client.call("COMMAND LIST").texts(), redis.client().call("COMMAND LIST").texts());
    for name in theirs.iter().filter(|name| !name.contains('|') && !ours.contains(name)) {
        let error = client.call(name);
        assert_has(error.error(), "docs/compatibility.md");
        let beginnings =
            ["ERR unknown command '", "ERR This instance has cluster support disabled"];
        assert!(beginnings.iter().any(|start| error.error().starts_with(start)), "{error:?}");
    }
}
