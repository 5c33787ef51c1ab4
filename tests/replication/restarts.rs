//! A restart costs no full transfer, unless the data may differ.

use std::fs;
use std::sync::Arc;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::contents::assert_equal;
use crate::support::{Client, Program, Server, eventually};
use crate::writes::{BRIEF_KEYS, PLAIN, fill, under_load};
use crate::{
    await_info, await_reply, catch_up, follow, number, replica_of, restart, seed, start, start_in,
    syncs, tombola,
};

const SAVING: &str = "--save 3600 1";
const LOGGING: &str = "--appendonly yes --appendfsync always";

/// The files and the port of a server that has stopped cleanly.
struct Stopped(Arc<TempDir>, u16);

impl Stopped {
    fn from(mut server: Server) -> Self {
        server.signal(Signal::TERM);
        assert!(server.wait().success());
        Self(server.dir.clone(), server.port)
    }

    fn start(&self, program: Program, settings: &str) -> Server {
        start_in(program, self.0.clone(), self.1, settings)
    }
}

fn following(primary: &Server, settings: &str) -> String {
    format!("--replicaof 127.0.0.1 {} {settings}", primary.port)
}

/// The stream names a database only when that changes, so a restart has to remember it.
fn client_in_database_5(server: &Server) -> Client {
    let mut client = server.client();
    client.pipeline(["SELECT 5", "INCR n"]);
    client
}

#[test]
fn a_replica_goes_on_where_it_stopped() {
    for program in [Program::Tombola, Program::Redis8, Program::Valkey] {
        for settings in [SAVING, LOGGING] {
            let primary = start(program, "");
            let replica = replica_of(primary.port, settings);
            let mut client = client_in_database_5(&primary);
            catch_up(&primary, &replica);
            let stopped = Stopped::from(replica);
            client.check("INCR n", "2");
            assert_equal(
                &primary,
                &stopped.start(Program::Tombola, &following(&primary, settings)),
            );
            assert_eq!(syncs(&primary), (1, 1), "{program:?} {settings}");
        }
    }
}

#[test]
fn a_replica_that_stops_under_load_goes_on_and_so_does_its_own() {
    for settings in [SAVING, LOGGING] {
        let primary = tombola("--shards 3 --repl-backlog-size 100mb");
        let settings = following(&primary, &format!("--repl-backlog-size 100mb {settings}"));
        let mut middle = vec![tombola(&settings)];
        let last = replica_of(middle[0].port, "");
        under_load(&[(&primary, PLAIN)], seed(), || {
            for _ in 0..2 {
                catch_up(&primary, &last);
                let stopped = Stopped::from(middle.remove(0));
                middle.push(stopped.start(Program::Tombola, &settings));
            }
        });
        assert_equal(&primary, &middle[0]);
        assert_equal(&primary, &last);
        assert_eq!([syncs(&primary), syncs(&middle[0])], [(1, 2), (0, 1)]);
    }
}

#[test]
fn a_primary_goes_on_and_tells_its_replicas_what_expired_meanwhile() {
    for program in [Program::Tombola, Program::Redis8, Program::Valkey] {
        for settings in [SAVING, LOGGING] {
            let (primary, replica) = (tombola(settings), start(program, ""));
            follow(&replica, primary.port);
            catch_up(&primary, &replica);
            client_in_database_5(&primary).check("SET brief 1 PX 300", "OK");
            primary.client().check("WAIT 1 0", "1");
            let stopped = Stopped::from(primary);
            let mut client = replica.client();
            client.check("SELECT 5", "OK");
            await_reply(&mut client, "GET brief", "nil");

            let primary = stopped.start(Program::Tombola, settings);
            client_in_database_5(&primary).check("RPUSH brief anew", "1");
            assert_equal(&primary, &replica);
            assert_eq!(syncs(&primary), (0, 1), "{program:?} {settings}");
        }
    }
}

#[test]
fn keys_that_expire_while_a_primary_stops_cost_no_full_transfer() {
    for settings in [SAVING, LOGGING] {
        let primary = tombola(&format!("--shards 3 {settings}"));
        let replica = replica_of(primary.port, "");
        fill(&primary, 2000);
        let offset = number(&primary, "master_repl_offset");
        under_load(&[(&primary, &[PLAIN, BRIEF_KEYS].concat())], seed(), || {
            eventually("much is written", || {
                number(&primary, "master_repl_offset") > offset + 20_000
            });
        });
        primary
            .client()
            .pipeline((1..400).map(|millis| format!("SET brief{millis} 1 PX {millis}")));
        let primary = Stopped::from(primary).start(Program::Tombola, settings);
        await_reply(&mut primary.client(), "KEYS brief*", "[]");
        assert_equal(&primary, &replica);
        assert_eq!(syncs(&primary), (0, 1));
    }
}

#[test]
fn a_primary_that_comes_back_with_older_data_sends_it_whole() {
    let primary = tombola(SAVING);
    let replica = replica_of(primary.port, "");
    primary.client().pipeline(["SET a 1", "SAVE", "SET b 1", "WAIT 1 0"]);
    replica.signal(Signal::STOP);
    let primary = restart(primary, SAVING);
    // Enough for the backlog to hold the replica's offset again.
    primary.client().pipeline(["SET c 1"; 20]);
    replica.signal(Signal::CONT);
    assert_equal(&primary, &replica);
    assert_eq!(syncs(&primary), (1, 0));
}

#[test]
fn a_log_that_has_changed_since_the_stop_has_no_position() {
    let primary = tombola("");
    let stopped = Stopped::from(replica_of(primary.port, LOGGING));
    let note = stopped.0.path().join("appendonlydir/appendonly.aof.position");
    let noted = fs::read(&note).unwrap();
    stopped.start(Program::Tombola, LOGGING).client().check("SET stray 1", "OK");
    // A release that doesn't know the note leaves it there.
    fs::write(&note, noted).unwrap();
    assert_equal(&primary, &stopped.start(Program::Tombola, &following(&primary, LOGGING)));
    assert_eq!(syncs(&primary), (2, 0));
}

#[test]
fn a_killed_replica_does_not_apply_its_logged_writes_twice() {
    let primary = tombola("");
    let settings = following(&primary, &format!("{LOGGING} {SAVING}"));
    let replica =
        Stopped::from(replica_of(primary.port, &settings)).start(Program::Tombola, &settings);
    primary.client().pipeline(["INCR n", "WAIT 1 0"]);
    assert_equal(&primary, &restart(replica, &settings));
}

#[test]
fn an_old_primary_follows_its_heir_without_a_full_transfer() {
    for settings in [SAVING, LOGGING] {
        let old = tombola(settings);
        let heir = replica_of(old.port, "");
        client_in_database_5(&old);
        let stopped = Stopped::from(old);
        await_info(&heir, "master_link_status", "down");
        heir.client().pipeline(["REPLICAOF NO ONE", "INCR n"]);
        // A second restart in which nothing happens forgets nothing.
        let stopped = Stopped::from(stopped.start(Program::Tombola, settings));
        let old = stopped.start(Program::Tombola, settings);
        follow(&old, heir.port);
        assert_equal(&heir, &old);
        assert_eq!(syncs(&heir), (0, 1));
    }
}

#[test]
fn redis_and_tombola_go_on_from_the_snapshots_of_each_other() {
    let primary = tombola("");
    let mut replica = replica_of(primary.port, SAVING);
    let mut client = client_in_database_5(&primary);
    for program in [Program::Redis8, Program::Tombola, Program::Valkey] {
        catch_up(&primary, &replica);
        let stopped = Stopped::from(replica);
        client.call("INCR n");
        replica = stopped.start(program, &following(&primary, SAVING));
        assert_equal(&primary, &replica);
    }
    assert_eq!(syncs(&primary), (1, 3));
}

#[test]
fn data_with_skipped_keys_has_no_position() {
    let primary = start(Program::Redis8, "");
    primary.client().pipeline(["ARSET events 0 a", "SET k v"]);
    let stopped =
        Stopped::from(replica_of(primary.port, &format!("--skip-unsupported-keys yes {SAVING}")));
    let redis = stopped.start(Program::Redis8, &following(&primary, ""));
    catch_up(&primary, &redis);
    redis.client().check("EXISTS events", "1");
}

#[test]
fn a_stop_that_fails_leaves_replication_and_expiry_running() {
    let primary = tombola("");
    let replica = replica_of(primary.port, "");
    for server in [&primary, &replica] {
        fs::create_dir(server.path().join("dump.rdb")).unwrap();
        server.client().check("SHUTDOWN SAVE", "-ERR Errors trying to SHUTDOWN. Check logs.");
    }
    primary.client().pipeline(["SET k v", "SET brief 1 PX 1"]);
    await_info(&primary, "expired_keys", "1");
    assert_equal(&primary, &replica);
    assert_eq!(syncs(&primary), (1, 1));
}

#[test]
fn a_backlog_that_no_replica_comes_back_to_is_dropped() {
    let settings = &format!("--repl-backlog-size 20kb {SAVING}");
    let primary = tombola(settings);
    drop(replica_of(primary.port, ""));
    let primary = Stopped::from(primary).start(Program::Tombola, settings);
    assert_eq!(number(&primary, "repl_backlog_active"), 1);
    fill(&primary, 100);
    await_info(&primary, "repl_backlog_active", "0");
}
