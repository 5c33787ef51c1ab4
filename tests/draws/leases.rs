//! `LEASE`.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::support::{Program, Server, eventually, with_any_shards};
use crate::{fit, numbered, ordered_pairs, seeded_server, waiting};

pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as i64
}

#[test]
fn ended_leases_come_first_and_oldest_first_and_all_get_one_new_end() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.pipeline(["SADD new a b", "ZADD taken 3 third 1 first 2 second 9e15 live"]);
        let before = now();
        client.check("DRAWPOP new 2 LEASE taken 600000", r#"["first", "second"]"#);
        let drawn = client.call("DRAWPOP new 2 lease taken 600000").texts();
        assert!(drawn == ["third", "a"] || drawn == ["third", "b"], "{drawn:?}");
        assert_eq!(client.call("DRAWPOP new 9 LEASE taken 600000").items().len(), 1);
        client.check("DRAWPOP new 9 LEASE taken 600000", "[]");
        client.check("EXISTS new", "0");
        client.check(&format!("ZCOUNT taken {} {}", before + 600_000, now() + 600_000), "5");

        client.pipeline(["ZREM taken first", "ZADD taken XX 1 second 1 first"]);
        client.check("DRAWPOP new 9 LEASE taken 600000", r#"["second"]"#);
    });
}

#[test]
fn a_member_that_is_added_again_gets_no_second_holder() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.pipeline(["SADD new live ended", "ZADD taken 9e15 live 1 ended"]);
        client.check("DRAWPOP new 9 LEASE taken 600000", r#"["ended"]"#);
        let mut waiter = waiting(server, "DRAWPOP new 9 LEASE taken 600000 BLOCK 0");
        client.check("ZREM taken live", "1");
        assert_eq!(waiter.read().texts(), ["live"]);
    });
}

#[test]
fn except_holds_for_ended_leases_too_unless_it_names_the_leases() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.pipeline(["SADD new a b", "ZADD taken 1 c 2 d", "SADD done a c"]);
        client.check("DRAWPOP new 9 LEASE taken 600000 EXCEPT done", r#"["d", "b"]"#);
        client.check("DRAWPOP new 9 EXCEPT taken LEASE taken 600000", r#"["c", "a"]"#);
    });
}

#[test]
fn what_is_leased_is_drawn_with_exact_odds() {
    let server = seeded_server();
    let mut client = server.client();
    let trial = [
        "DEL taken",
        "ZADD taken 9e15 held",
        "SADD new m0 held m1 m2 m3",
        "DRAWPOP new 2 LEASE taken 9",
    ];
    let replies = client.pipeline(trial.repeat(1200));
    let pairs = replies.chunks(4).map(|replies| replies[3].texts().join(" "));
    assert!(fit(pairs, &ordered_pairs(&numbered([1.0; 4]), true)));
}

#[test]
fn the_end_of_a_lease_wakes_the_waiters_one_by_one_in_their_order() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.call("ZADD taken 9e15 url");
        let mut waiters =
            [(); 4].map(|()| Some(waiting(server, "DRAWPOP new 1 LEASE taken 40 BLOCK 0")));
        // The first gives up, and each of the others dies with the lease.
        let end = now() + 200;
        client.call(&format!("ZADD taken XX {end} url"));
        waiters[0] = None;
        for (turn, waiter) in (0..).zip(waiters.iter_mut().flatten()) {
            assert_eq!(waiter.read().texts(), ["url"]);
            assert!(now() >= end + 40 * turn);
        }
    });
}

#[test]
fn an_option_that_does_not_fit_is_named_and_changes_nothing() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    client.pipeline(["SADD s a", "HSET h f v", "ZADD z 1 m", "SET text 1"]);
    let changes = client.info("rdb_changes_since_last_save");
    for (command, error) in [
        ("DRAW s 1 LEASE l 1", "ERR LEASE"),
        ("DRAW s 1 BLOCK 1", "ERR BLOCK"),
        ("DRAW s 1 EXCEPT", "ERR EXCEPT"),
        ("DRAW s 1 EXCEPT a EXCEPT a", "ERR EXCEPT"),
        ("DRAWPOP s 1 BLOCK -1", "ERR BLOCK"),
        ("DRAWPOP s 1 BLOCK 0.5", "ERR BLOCK"),
        ("DRAWPOP s 1 BLOCK 1 BLOCK 1", "ERR BLOCK"),
        ("DRAWPOP s 1 LEASE l", "ERR LEASE"),
        ("DRAWPOP s 1 LEASE l 0", "ERR LEASE"),
        ("DRAWPOP s 1 LEASE l 9223372036854775807", "ERR LEASE"),
        ("DRAWPOP s 1 LEASE s 1", "ERR LEASE"),
        ("DRAWPOP s 1 LEASE l 1 INTO t", "ERR LEASE"),
        ("DRAWPOP none 1 LEASE z 1 WITHVALUES", "ERR LEASE"),
        ("DRAWPOP h 1 LEASE z 1", "WRONGTYPE LEASE"),
        ("DRAWPOP z 1 LEASE l 1", "WRONGTYPE LEASE"),
        ("DRAWPOP s 1 LEASE h 1", "WRONGTYPE LEASE"),
        ("DRAWPOP none 1 LEASE text 1 BLOCK 0", "WRONGTYPE LEASE"),
        ("DRAWPOP s 1 LEASE z 1 EXCEPT text", "WRONGTYPE EXCEPT"),
    ] {
        assert!(client.call(command).error().starts_with(error), "{command}");
    }
    client.call("CONFIG SET max-reply-size 12");
    assert!(client.call("DRAWPOP s 2 LEASE z 1").error().contains("max-reply-size"));
    assert_eq!(client.info("rdb_changes_since_last_save"), changes);
}

#[test]
fn a_redis_replica_and_a_restart_get_the_same_leases() {
    let arguments = ["--shards", "4", "--appendonly", "yes"];
    let primary = Server::start(&arguments);
    let replica = Server::start_program(
        Program::Redis,
        &[&format!("--replicaof 127.0.0.1 {}", primary.port)],
    );
    eventually("it follows", || replica.client().info("master_link_status") == "up");
    let mut client = primary.client();
    let mut served = waiting(&primary, "DRAWPOP new 2 LEASE taken 600000 BLOCK 0");
    client.pipeline([
        "SADD new a b c d e f g",
        "SADD seen g",
        "DRAWPOP new 1 EXCEPT seen INTO moved",
    ]);
    client.call("EVAL redis.call('DRAWPOP',KEYS[1],1,'LEASE',KEYS[2],600000) 2 new taken");
    served.read();
    client.call(&format!("ZADD taken {} old", now() + 30));
    client.check("DRAWPOP none 1 LEASE taken 600000 BLOCK 0", r#"["old"]"#);
    client.check("WAIT 1 0", "1");

    let state = |server: &Server| {
        let reads = ["ZRANGE taken 0 -1 WITHSCORES", "SORT_RO new ALPHA", "SMEMBERS moved"];
        server.client().pipeline(reads)
    };
    let expected = state(&primary);
    assert_eq!(Vec::from_iter(expected.iter().map(|reply| reply.items().len())), [8, 3, 1]);
    assert_eq!(state(&replica), expected);
    assert_eq!(state(&primary.restart(&arguments)), expected);
}

#[test]
fn no_lease_is_handed_out_while_writes_are_paused_or_refused() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    for (stop, resume) in [
        ("CLIENT PAUSE 600000 WRITE", "CLIENT UNPAUSE"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"),
    ] {
        client.call("ZADD taken 9e15 url");
        let mut waiter = waiting(&server, "DRAWPOP new 1 LEASE taken 600000 BLOCK 0");
        let end = now() + 300;
        client.pipeline(["MULTI", &format!("ZADD taken {end} url"), stop, "EXEC"]);
        eventually("it has ended", || now() > end + 100);
        client.check("ZSCORE taken url", &format!("\"{end}\""));
        client.call(resume);
        assert_eq!(waiter.read().texts(), ["url"]);
    }
}
