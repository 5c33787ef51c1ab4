//! `FAILOVER` between tombola and its peers, `WAITAOF`, and what clients of a replica observe.

use std::thread;

use rustix::process::Signal;

use crate::support::{Program, Server, Value, eventually};
use crate::{await_info, catch_up, follow, number, replica_of, start, tombola};

/// Each kind of server with tombola, in both roles.
const PAIRS: [(Program, Program); 5] = [
    (Program::Tombola, Program::Tombola),
    (Program::Tombola, Program::Redis8),
    (Program::Redis8, Program::Tombola),
    (Program::Tombola, Program::Valkey),
    (Program::Valkey, Program::Tombola),
];

fn pair((primary, replica): (Program, Program), settings: &str) -> (Server, Server) {
    let (primary, replica) = (start(primary, settings), start(replica, settings));
    follow(&replica, primary.port);
    await_info(&replica, "master_link_status", "up");
    eventually("the replica reports", || {
        primary.client().pipeline(["SET up 1", "WAIT 1 100"])[1].integer() == 1
    });
    (primary, replica)
}

#[test]
fn a_failover_under_load_loses_no_write_and_needs_no_transfer() {
    for programs in PAIRS {
        let (primary, replica) = pair(programs, "");
        let acknowledged = thread::scope(|scope| {
            let writer = scope.spawn(|| {
                let (mut client, mut count) = (primary.client(), 0);
                loop {
                    for reply in client.pipeline(["INCR a", "INCR b", "INCR c"]) {
                        match reply {
                            Value::Integer(_) => count += 1,
                            refusal if refusal.error().starts_with("READONLY") => return count,
                            other => panic!("{other:?}"),
                        }
                    }
                }
            });
            eventually("writes flow", || primary.client().call("EXISTS c").integer() == 1);
            primary.client().check(&format!("FAILOVER TO 127.0.0.1 {}", replica.port), "OK");
            writer.join().unwrap()
        });
        await_info(&primary, "master_failover_state", "no-failover");
        await_info(&replica, "role", "master");
        let counters = replica.client().call("MGET a b c").texts();
        assert_eq!(
            counters.iter().map(|count| count.parse::<u64>().unwrap()).sum::<u64>(),
            acknowledged
        );
        replica.client().check("SET after 1", "OK");
        catch_up(&replica, &primary);
        primary.client().check("GET after", r#""1""#);
        assert_eq!(number(&replica, "sync_full"), 0, "{programs:?}");
    }
}

#[test]
fn a_failover_to_a_silent_replica_times_out_or_is_aborted() {
    let (primary, replica) = pair(PAIRS[0], "");
    let (mut operator, mut writer) = (primary.client(), primary.client());
    operator
        .check("FAILOVER TO 127.0.0.1 1", "-ERR FAILOVER target HOST and PORT is not a replica.");
    replica.signal(Signal::STOP);
    writer.check("INCR n", "1");
    operator.check("FAILOVER TIMEOUT 50", "OK");
    writer.check("INCR n", "2");

    operator.check("FAILOVER", "OK");
    operator.check("FAILOVER", "-ERR FAILOVER already in progress.");
    operator.check("REPLICAOF NO ONE", "-ERR REPLICAOF not allowed while failing over.");
    assert_eq!(operator.info("master_failover_state"), "waiting-for-sync");
    writer.send("INCR n");
    await_info(&primary, "blocked_clients", "1");
    operator.check("FAILOVER ABORT", "OK");
    assert_eq!(writer.read().integer(), 3);

    operator.check(&format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 10", replica.port), "OK");
    await_info(&primary, "master_failover_state", "failover-in-progress");
    writer.check("CLIENT CAPA redirect", "OK");
    writer.send("INCR n");
    await_info(&primary, "blocked_clients", "1");
    drop(replica);
    assert_eq!(writer.read().integer(), 4);
    assert_eq!(operator.info("master_failover_state"), "no-failover");
}

#[test]
fn waitaof_counts_the_logs_that_have_synced() {
    for programs in PAIRS {
        let (primary, replica) = pair(programs, "--appendonly yes --appendfsync always");
        let mut client = primary.client();
        client.check("SET key v", "OK");
        client.check("WAITAOF 1 1 0", "[1, 1]");
        if programs.1 == Program::Tombola {
            replica.client().check("CONFIG SET appendfsync no", "OK");
            client.check("SET key w", "OK");
            client.check("WAIT 1 0", "1");
            client.check("WAITAOF 1 1 100", "[1, 0]");
            replica.client().check("CONFIG SET appendfsync everysec", "OK");
            client.check("WAITAOF 1 1 0", "[1, 1]");
        }
    }
}

#[test]
fn waitaof_has_the_log_synced_whatever_the_policy() {
    let server = tombola("--appendonly yes --appendfsync no");
    let mut client = server.client();
    client.check("SET key v", "OK");
    client.check("WAITAOF 0 0 0", "[0, 0]");
    client.check("WAITAOF 1 0 0", "[1, 0]");
    let replies = client.pipeline(["MULTI", "SET key w", "WAITAOF 1 0 0", "EXEC"]);
    assert_eq!(format!("{:?}", replies[3]), "[OK, [0, 0]]");
}

#[test]
fn a_replica_notifies_monitors_and_invalidates_for_its_primarys_writes() {
    let primary = tombola("");
    let replica = replica_of(primary.port, "--notify-keyspace-events E$ --shards 4");
    let [mut subscriber, mut monitor, mut cache] = [(); 3].map(|()| replica.client());
    subscriber.call("SUBSCRIBE __keyevent@0__:set");
    cache.pipeline(["HELLO 3", "CLIENT TRACKING ON", "GET 150"]);
    monitor.check("MONITOR", "OK");
    primary.client().pipeline((0..300).map(|key| format!("SET {key} v")));
    for key in 0..300 {
        assert_eq!(subscriber.read().texts()[2], key.to_string());
        let mut lines = std::iter::repeat_with(|| monitor.read().text());
        let line = lines.find(|line| line.contains("SET")).unwrap();
        assert!(
            line.ends_with(&format!(r#"[0 127.0.0.1:{}] "SET" "{key}" "v""#, primary.port)),
            "{line}"
        );
    }
    assert_eq!(format!("{:?}", cache.read()), r#">["invalidate", ["150"]]"#);
    // A full transfer replaces all that was cached.
    let other = tombola("");
    follow(&replica, other.port);
    assert_eq!(format!("{:?}", cache.read()), r#">["invalidate", nil]"#);
}

#[test]
fn a_client_that_follows_redirects_is_sent_to_the_primary() {
    let primary = tombola("");
    let replica = replica_of(primary.port, "");
    let (mut client, redirect) =
        (replica.client(), format!("-REDIRECT 127.0.0.1:{}", primary.port));
    client.check("CLIENT CAPA redirect", "OK");
    client.check("GET key", &redirect);
    client.check("READONLY", "OK");
    client.check("GET key", "nil");
    client.check("SET key v", &redirect);
}
