//! What a replica has on disk: after a full transfer, and when its disk is full.

use crate::contents::{assert_equal, assert_same, contents};
use crate::file_limit::limit_files;
use crate::support::{Program, Server, eventually};
use crate::writes::fill;
use crate::{await_info, catch_up, follow, number, replica_of, restart, start, syncs, tombola};

const LOGGING: &str = "--appendonly yes --appendfsync always";

/// Leaves room for what the server prints, which goes to a file too.
const ROOM: u64 = 50_000;

#[track_caller]
fn await_link_error(replica: &Server, phrase: &str) {
    eventually(phrase, || {
        let info = replica.client().call("INFO replication").text();
        info.lines().any(|line| line.starts_with("master_link_error") && line.contains(phrase))
    });
}

#[test]
fn a_migration_survives_a_kill_right_after_the_promotion() {
    let redis = start(Program::Redis8, "--enable-debug-command yes");
    redis.client().check("DEBUG POPULATE 30000", "OK");
    let server = replica_of(redis.port, LOGGING);
    // Whatever isn't on disk by now can't get there by luck before the kill.
    limit_files(&server, Some(ROOM));
    let replies = server.client().pipeline(["REPLICAOF NO ONE", "SET after 1"]);
    assert_eq!(format!("{replies:?}"), "[OK, OK]");
    restart(server, LOGGING).client().check("DBSIZE", "30001");
}

#[test]
fn what_a_replica_confirms_right_after_a_transfer_survives_a_kill() {
    let primary = tombola("");
    fill(&primary, 2000);
    let replica = tombola(LOGGING);
    replica.client().check("SET old 1", "OK");
    follow(&replica, primary.port);
    await_info(&primary, "connected_slaves", "1");
    assert_eq!(primary.client().pipeline(["SET after 1", "WAIT 1 0"])[1].integer(), 1);
    let replica = restart(replica, LOGGING);
    assert_same(&contents(&primary), &contents(&replica));
}

#[test]
fn with_snapshots_alone_a_transfer_is_saved_and_counts_as_changes() {
    let primary = tombola("");
    fill(&primary, 300);
    primary.client().pipeline(["SELECT 3", "HSETEX h EX 9999 FIELDS 1 f v", "SET k v EX 9999"]);
    let replica = replica_of(primary.port, "--save 3600 1 --shards 3");
    assert!(number(&replica, "rdb_changes_since_last_save") >= 302);
    let replica = restart(replica, "");
    assert_same(&contents(&primary), &contents(&replica));
}

#[test]
fn a_transfer_whose_snapshot_fails_is_served_and_saved_later() {
    let (primary, replica) = (tombola(""), tombola("--save 3600 1"));
    fill(&primary, 300);
    limit_files(&replica, Some(ROOM));
    follow(&replica, primary.port);
    assert_equal(&primary, &replica);
    assert_eq!(replica.client().info("rdb_last_bgsave_status"), "err");
    limit_files(&replica, None);
    await_info(&replica, "rdb_last_bgsave_status", "ok");
    assert_same(&contents(&primary), &contents(&restart(replica, "")));
}

#[test]
fn a_transfer_that_cannot_be_logged_leaves_the_old_data_and_its_log() {
    let (primary, replica) = (tombola(""), tombola(LOGGING));
    fill(&primary, 300);
    replica.client().check("SET old 1", "OK");
    limit_files(&replica, Some(ROOM));
    follow(&replica, primary.port);
    await_link_error(&replica, "can't be written");
    primary.client().check("WAIT 1 50", "0");
    replica.client().pipeline([
        "REPLICAOF NO ONE",
        "SET promoted 1",
        "BGREWRITEAOF",
        "SET later 1",
    ]);
    let replica = restart(replica, LOGGING);
    assert_eq!(replica.client().call("KEYS *").sorted_texts(), ["later", "old", "promoted"]);

    limit_files(&replica, Some(ROOM));
    follow(&replica, primary.port);
    await_link_error(&replica, "can't be written");
    limit_files(&replica, None);
    assert_equal(&primary, &replica);
    assert_eq!(replica.path().join("appendonlydir").read_dir().unwrap().count(), 2);
}

#[test]
fn a_replica_that_cannot_log_confirms_nothing_takes_nothing_and_catches_up_later() {
    let write = format!("RPUSH list {}", "x".repeat(100_000));
    for policy in ["always", "everysec", "no"] {
        let settings = format!("--appendonly yes --appendfsync {policy}");
        let primary = tombola("--repl-backlog-size 100mb");
        let (replica, mut client) = (replica_of(primary.port, &settings), primary.client());
        limit_files(&replica, Some(ROOM));
        client.check(&write, "1");
        client.check("WAIT 1 100", "0");
        await_link_error(&replica, "can't write its append-only file");
        client.pipeline([&write; 50]);
        client.check("WAIT 1 100", "0");
        replica.client().check("LLEN list", "1");
        await_info(&primary, "connected_slaves", "0");

        limit_files(&replica, None);
        client.check("WAIT 1 0", "1");
        catch_up(&primary, &replica);
        replica.client().check("LLEN list", "51");
        assert_eq!(syncs(&primary), (1, 1));
    }
}
