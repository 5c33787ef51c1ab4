//! Streams between primaries and replicas of every make.

use crate::support::{Program, Server, eventually};
use crate::workload::Workload;
use crate::{contents, dump, restore, run, start};

const OURS: Program = Program::Tombola;

fn replica_of(primary: &Server, program: Program) -> Server {
    let replica = start(program, &[]);
    run(&mut replica.client(), [format!("REPLICAOF 127.0.0.1 {}", primary.port)]);
    replica
}

fn number(server: &Server, field: &str) -> u64 {
    server.client().info(field).parse().unwrap()
}

fn catch_up(primary: &Server, replica: &Server) {
    let offset = number(primary, "master_repl_offset");
    let mut client = replica.client();
    eventually("the replica catches up", || {
        let info = client.call("INFO replication").text();
        assert!(!info.contains("master_link_stopped:1"), "{info}");
        info.contains("master_link_status:up") && number(replica, "slave_repl_offset") >= offset
    });
}

#[test]
fn every_make_of_replica_follows_tombola() {
    for program in [OURS, Program::Redis8, Program::Valkey, Program::Redis] {
        let (primary, mut workload) = (start(OURS, &[]), Workload::new(OURS, program));
        primary.client().pipeline(workload.take(500));
        let replica = replica_of(&primary, program);
        for count in [0, 300, 300, 300, 300, 300] {
            primary.client().pipeline(workload.take(count));
            catch_up(&primary, &replica);
            assert_eq!(contents(&replica, program), contents(&primary, program), "{program:?}");
        }
        assert_eq!(number(&primary, "sync_full"), 1, "{program:?}");
        assert_eq!(number(&replica, "total_error_replies"), 0, "{program:?}");
    }
}

/// The peers don't pass all on, so the measure is a replica of their own make.
#[test]
fn tombola_follows_every_make_of_primary() {
    for program in [Program::Redis8, Program::Valkey, Program::Redis] {
        let (primary, mut workload) = (start(program, &[]), Workload::new(program, program));
        primary.client().pipeline(workload.take(500));
        let replicas = [OURS, program].map(|program| replica_of(&primary, program));
        for count in [None, Some(300), Some(300), Some(300), Some(300), Some(300)] {
            primary.client().pipeline(count.map_or(Vec::new(), |count| workload.take(count)));
            let [ours, theirs] = replicas.each_ref().map(|replica| {
                catch_up(&primary, replica);
                contents(replica, program)
            });
            assert_eq!(ours, theirs, "{program:?}");
        }
    }
}

#[test]
fn what_a_waiting_consumer_is_given_reaches_the_replica() {
    let primary = start(OURS, &[]);
    let (replica, mut consumer) = (replica_of(&primary, OURS), primary.client());
    run(&mut primary.client(), ["XGROUP CREATE s g $ MKSTREAM"]);
    catch_up(&primary, &replica);
    let mut reader = replica.client();
    reader.send("XREAD BLOCK 0 STREAMS s $");
    consumer.send("XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
    for server in [&primary, &replica] {
        eventually("the client waits", || number(server, "blocked_clients") == 1);
    }
    run(&mut primary.client(), ["XADD s * f v"]);
    assert_eq!(consumer.read(), reader.read());
    catch_up(&primary, &replica);
    assert_eq!(contents(&replica, OURS), contents(&primary, OURS));
}

#[test]
fn a_replica_is_cut_off_before_what_it_does_not_know() {
    let primary = start(OURS, &[]);
    let client = &mut primary.client();
    run(client, ["XADD s 1 f v", "XGROUP CREATE s g 0", "XREADGROUP GROUP g c STREAMS s >"]);
    let replica = replica_of(&primary, Program::Valkey);
    catch_up(&primary, &replica);
    run(client, ["XNACK s g FAIL IDS 1 1", "SET later 1"]);
    // Once on the way, and once as it comes back.
    eventually("it is refused", || number(&primary, "sync_refused_field_deadlines") >= 2);
    replica.client().check("KEYS *", r#"["s"]"#);

    run(client, ["XACK s g 1", "DEL later"]);
    catch_up(&primary, &replica);
    assert_eq!(contents(&replica, Program::Valkey), contents(&primary, Program::Valkey));
}

#[test]
fn a_payload_of_redis_7_is_passed_on_in_its_own_revision() {
    let (primary, old) = (start(OURS, &[]), start(Program::Redis, &[]));
    let commands = ["XADD s 1 f v", "XGROUP CREATE s g 0", "XREADGROUP GROUP g c STREAMS s >"];
    run(&mut old.client(), commands);
    let replica = replica_of(&primary, Program::Redis);
    catch_up(&primary, &replica);
    assert_eq!(restore(&mut primary.client(), "s", &dump(&mut old.client(), "s")).text(), "OK");
    catch_up(&primary, &replica);
    assert_eq!(contents(&replica, Program::Redis), contents(&old, Program::Redis));
    assert_eq!(number(&primary, "sync_full"), 1);
}
