//! tombola follows Redis and Valkey, and they follow tombola.

use crate::contents::assert_equal;
use crate::support::{Program, Server, eventually};
use crate::writes::{DRAWS, PLAIN, common_writes, play, under_load};
use crate::{catch_up, follow, number, replica_of, seed, start, syncs, tombola};

#[test]
fn tombola_follows_redis() {
    stays_equal(&start(Program::Redis, ""), &tombola("--shards 4"));
}

#[test]
fn tombola_follows_redis_8() {
    stays_equal(&start(Program::Redis8, ""), &tombola("--shards 4"));
}

#[test]
fn redis_8_follows_tombola() {
    follows_tombola(Program::Redis8);
}

#[test]
fn tombola_follows_valkey() {
    stays_equal(&start(Program::Valkey, ""), &tombola("--shards 4"));
}

#[test]
fn redis_follows_tombola() {
    follows_tombola(Program::Redis);
}

#[test]
fn valkey_follows_tombola() {
    follows_tombola(Program::Valkey);
}

fn follows_tombola(program: Program) {
    let (primary, replica) = (tombola("--shards 4"), start(program, ""));
    stays_equal(&primary, &replica);
    let offset = number(&primary, "master_repl_offset");
    under_load(&[(&primary, &[PLAIN, DRAWS].concat())], seed(), || {
        eventually("much is drawn", || number(&primary, "master_repl_offset") > offset + 50_000);
    });
    primary.client().check("WAIT 1 0", "1");
    assert_equal(&primary, &replica);
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
}

/// Through a full transfer, every write that both know, and a partial resynchronisation.
fn stays_equal(primary: &Server, replica: &Server) {
    let (seed, commands) = (seed(), common_writes(&[primary, replica]));
    (seed..).take(3).for_each(|seed| play(primary, seed, &commands));
    follow(replica, primary.port);
    assert_equal(primary, replica);
    for seed in (seed + 3..).take(25) {
        play(primary, seed, &commands);
        assert_equal(primary, replica);
    }
    primary.client().check("CLIENT KILL TYPE replica", "1");
    play(primary, seed, &commands);
    assert_equal(primary, replica);
    assert_eq!(syncs(primary), (1, 1));
}

#[test]
fn hashes_that_redis_8_imports_arrive() {
    let primary = start(Program::Redis8, "");
    let mut client = primary.client();
    client.pipeline(["HIMPORT PREPARE user name age", "HIMPORT SET a user x 1"]);
    let replica = replica_of(primary.port, "");
    client.check("HIMPORT SET b user y 2", "OK");
    // Redis has another form for one that is too large to pack.
    let words = (0..600).map(|number| format!("{number:070}")).collect::<Vec<_>>().join(" ");
    client.check(&format!("HIMPORT PREPARE wide {words}"), "OK");
    client.check(&format!("HIMPORT SET c wide {words}"), "OK");
    assert_equal(&primary, &replica);
    replica.client().check("HGET b age", r#""2""#);
}

#[test]
fn a_lifetime_that_msetex_was_given_twice_arrives() {
    for program in [Program::Redis8, Program::Valkey] {
        let primary = start(program, "");
        let replica = replica_of(primary.port, "");
        primary.client().check("MSETEX 1 k v EX 1000 EX 2000", "1");
        assert_equal(&primary, &replica);
    }
}

#[test]
fn options_that_valkeys_hsetex_was_given_twice_arrive() {
    let primary = start(Program::Valkey, "");
    let replica = replica_of(primary.port, "");
    for options in ["EX 1000 NX EX 2000", "KEEPTTL KEEPTTL", "PX x PX 3000000"] {
        primary.client().check(&format!("HSETEX h {options} FIELDS 1 f v"), "1");
        assert_equal(&primary, &replica);
    }
}

#[test]
fn the_writes_of_a_script_arrive() {
    let primary = start(Program::Redis, "");
    let replica = replica_of(primary.port, "");
    let script = "redis.call('SADD', 's', 1, 2, 3) redis.call('SET', 'k', redis.call('SPOP', 's'))";
    primary.client().call_with(["EVAL", script, "0"]);
    assert_equal(&primary, &replica);
    replica.client().check("DBSIZE", "2");
}

#[test]
fn a_migration_from_redis_and_back_takes_one_full_transfer() {
    [Program::Redis, Program::Redis8, Program::Valkey].into_iter().for_each(migrate_and_return);
}

fn migrate_and_return(program: Program) {
    let redis = start(program, "--repl-ping-replica-period 1000");
    let tombola = replica_of(redis.port, "--repl-ping-replica-period 1000");
    for (old, new) in [(&redis, &tombola), (&tombola, &redis)] {
        old.client().pipeline(["SELECT 3", "INCR n"]);
        catch_up(old, new);
        new.client().check("REPLICAOF NO ONE", "OK");
        follow(old, new.port);
        new.client().pipeline(["INCR n", "SELECT 3", "INCR n"]);
        assert_equal(new, old);
    }
    assert_eq!([syncs(&redis), syncs(&tombola)], [(1, 1), (0, 1)]);
}

#[test]
fn a_replica_that_is_taken_for_redis_6_is_sent_no_streams_and_no_functions() {
    let (primary, redis) = (tombola("--repl-oldest-redis 6.2"), start(Program::Redis, ""));
    let mut client = primary.client();
    follow(&redis, primary.port);
    let library = "#!lua name=l\nredis.register_function('f', function() end)";
    for (add, remove) in [
        (&["XADD", "x", "*", "a", "1"][..], "DEL x"),
        (&["FUNCTION", "LOAD", library], "FUNCTION FLUSH"),
    ] {
        assert_equal(&primary, &redis);
        let refusals = number(&primary, "sync_refused_field_deadlines");
        client.call_with(add);
        eventually("it is cut off, and then refused", || {
            number(&primary, "sync_refused_field_deadlines") >= refusals + 2
        });
        client.call(remove);
    }
    assert!(redis.log().contains("which Redis 6 can't be sent"));
}
