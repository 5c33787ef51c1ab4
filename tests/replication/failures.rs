//! Transfers that fail, peers that stall, and streams that can't be applied.

use rustix::process::Signal;

use crate::contents::assert_equal;
use crate::relay::{Fault, Relay};
use crate::support::{Program, Server, eventually};
use crate::writes::fill;
use crate::{await_info, catch_up, follow, number, replica_of, start, syncs, tombola};

#[test]
fn old_data_is_served_until_a_transfer_has_arrived_and_checks_out() {
    let (primary, replica) = (tombola(""), tombola(""));
    fill(&primary, 100);
    let mut client = replica.client();
    client.check("SET old 1", "OK");
    let faults = [Fault::Cut(50_000), Fault::Flip(50_000), Fault::Hold(100_000)];
    let relay = Relay::to(primary.port, faults);
    follow(&replica, relay.port);
    eventually("the third transfer is nearly over", || relay.is_holding());
    await_info(&replica, "master_sync_in_progress", "1");
    client.check("KEYS *", r#"["old"]"#);
    for reason in ["during the transfer", "its snapshot is damaged"] {
        assert!(replica.log().contains(reason), "{reason}");
    }
    relay.release();
    assert_equal(&primary, &replica);
}

#[test]
fn a_slow_replica_is_dropped_at_its_hard_limit() {
    is_dropped_at("replica 2mb 0 0");
}

#[test]
fn a_slow_replica_is_dropped_at_its_soft_limit() {
    is_dropped_at("replica 0 2mb 1");
}

fn is_dropped_at(limit: &str) {
    let primary = tombola("");
    let mut client = primary.client();
    client.call_with(["CONFIG", "SET", "client-output-buffer-limit", limit]);
    let relay = Relay::to(primary.port, []);
    let replica = replica_of(relay.port, "");
    relay.hold();
    // More than the sockets between them can hold.
    let write = format!("SET k {}", "v".repeat(256 * 1024));
    (0..200).for_each(|_| client.check(&write, "OK"));
    await_info(&primary, "client_output_buffer_limit_disconnections", "1");
    await_info(&primary, "connected_slaves", "0");
    assert!(primary.log().contains("client-output-buffer-limit"));
    client.check("SET k last", "OK");
    assert!(number(&primary, "mem_replication_backlog") < 2 << 20);
    relay.release();
    assert_equal(&primary, &replica);
    assert_eq!(syncs(&primary), (2, 0));
}

#[test]
fn a_silent_primary_is_given_up_and_tried_again() {
    let primary = tombola("");
    let relay = Relay::to(primary.port, []);
    let replica = replica_of(relay.port, "");
    relay.hold();
    replica.client().check("CONFIG SET repl-timeout 1", "OK");
    await_info(
        &replica,
        "master_link_error",
        "the primary was silent for longer than repl-timeout",
    );
    replica.client().check("CONFIG SET repl-timeout 60", "OK");
    primary.client().check("SET k v", "OK");
    relay.release();
    assert_equal(&primary, &replica);
    assert_eq!(syncs(&primary).0, 1);
}

#[test]
fn a_silent_replica_stops_counting_and_is_then_dropped() {
    let primary = tombola("--min-replicas-to-write 1 --min-replicas-max-lag 1");
    let replica = replica_of(primary.port, "");
    await_info(&primary, "min_slaves_good_slaves", "1");
    replica.signal(Signal::STOP);
    await_info(&primary, "min_slaves_good_slaves", "0");
    primary.client().check("CONFIG SET repl-timeout 1", "OK");
    await_info(&primary, "connected_slaves", "0");
    replica.signal(Signal::CONT);
    await_info(&primary, "min_slaves_good_slaves", "1");
    assert_eq!(syncs(&primary).0, 1);
}

#[track_caller]
fn assert_stops(replica: &Server, reason: &str) {
    await_info(replica, "master_link_stopped", "1");
    let mut client = replica.client();
    let error = client.info("master_link_error");
    assert!(error.contains(reason), "{error}");
    assert_eq!([client.info("master_link_status"), client.info("slave_priority")], ["down", "0"]);
    assert!(replica.log().contains(&error));
}

#[test]
fn a_command_that_cannot_be_applied_stops_replication_by_name() {
    let primary = start(Program::Redis8, "");
    let replica = replica_of(primary.port, "");
    let last = replica_of(replica.port, "");
    let mut client = primary.client();
    client.pipeline([
        "SET before 1",
        "MULTI",
        "SET with 1",
        "ARSET log 0 v",
        "EXEC",
        "SET after 1",
    ]);
    assert_stops(&replica, "ARSET");
    replica.client().check("KEYS *", r#"["before"]"#);
    await_info(&last, "master_link_status", "down");

    follow(&replica, primary.port);
    assert_stops(&replica, "key \"log\"");
    replica.client().check("KEYS *", r#"["before"]"#);

    client.check("DEL log", "1");
    follow(&replica, primary.port);
    assert_equal(&primary, &replica);
    assert_equal(&primary, &last);
}

#[test]
fn a_database_that_the_replica_lacks_stops_replication() {
    let primary = tombola("");
    let (middle, small) = (replica_of(primary.port, ""), replica_of(primary.port, "--databases 2"));
    primary.client().pipeline(["SELECT 9", "SET k v", "DEL k"]);
    assert_stops(&small, "SELECT");
    // No key is left there, but the stream will go on without another `SELECT`.
    catch_up(&primary, &middle);
    follow(&small, middle.port);
    assert_stops(&small, "database 9");
}
