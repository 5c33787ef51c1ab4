//! Long runs of writes to one key each are replayed on all shards at once, and all else in order.

use std::time::{SystemTime, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::contents::{assert_equal, assert_same, contents};
use crate::relay::{Fault, Relay};
use crate::support::{Client, Program, Server, eventually};
use crate::writes::under_load;
use crate::{
    await_info, await_reply, catch_up, follow, number, replica_of, restart, seed, start, syncs,
    tombola,
};

/// Writes to one key, of which most show if one is lost, doubled or out of order. Each `#` becomes
/// a random digit.
const ONE_KEY: &[&str] = &[
    "INCR n#",
    "INCRBY n# 1#",
    "APPEND t# #",
    "APPEND t# #",
    "SET u# ##",
    "SADD s# m## m## m##",
    "SREM s# m## m##",
    "SPOP s#",
    "HINCRBY h# f# 1",
    "HSET h# g# ##",
    "RPUSH l# ##",
    "ZINCRBY z# 1# m#",
    "PEXPIREAT n# 900000000000#",
];

/// What must wait for all earlier writes, and hold up all later ones. Each `;` starts a command.
const BARRIERS: &[&str] = &[
    "RENAME t# t#;RENAME l# l#",
    "SMOVE s# s# m##;SMOVE s# s# m##;LMOVE l# l# LEFT RIGHT",
    "MSET t# # t# # n# #",
    "SINTERSTORE s# s# s#;SUNIONSTORE s# s# s#",
    "COPY h# h# REPLACE;DEL t# l# n#",
    "MOVE t# 1;MOVE l# 0",
    "SWAPDB 0 1",
    "SELECT 0",
    "SELECT 1",
    "MULTI;APPEND t# x;RENAME t# t#;SELECT 1;APPEND t# y;EXEC",
    "MULTI;INCR n#;APPEND t# #;RPUSH l# #;EXEC",
];

/// Lengths around the shortest run that is sent to the shards, and around the longest step. The
/// last is long enough to have a step of its own wherever the steps begin.
const RUNS: [usize; 8] = [1, 63, 64, 65, 200, 511, 513, 1200];

fn with_digits(form: &str, rng: &mut StdRng) -> String {
    let fill = |letter| if letter == '#' { rng.random_range('0'..='9') } else { letter };
    form.chars().map(fill).collect()
}

/// Sends a run before each of `barriers`, and one after the last.
fn play(client: &mut Client, barriers: &[&str], rng: &mut StdRng) {
    for barrier in barriers.iter().chain(&["PING"]) {
        let len = *RUNS.choose(rng).unwrap();
        let forms: Vec<_> = (0..len).map(|_| *ONE_KEY.choose(rng).unwrap()).collect();
        client.pipeline(with_digits(&format!("{};{barrier}", forms.join(";")), rng).split(';'));
    }
}

/// Every kind of barrier, with the flushes early enough to leave much to compare.
fn rounds() -> [Vec<&'static str>; 3] {
    [vec![], vec!["FLUSHDB"], vec!["FLUSHALL"]].map(|flush| [&flush[..], BARRIERS].concat())
}

#[test]
fn replicas_with_other_numbers_of_shards_and_their_replicas_end_up_equal() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let primary = tombola("--shards 3");
    let relay = Relay::to(primary.port, []);
    let middle = replica_of(relay.port, "--shards 4");
    let (last, direct) =
        (replica_of(middle.port, "--shards 2"), replica_of(primary.port, "--shards 7"));
    let client = &mut primary.client();
    for barriers in rounds() {
        // One replica gets the stream all at once, and another as it is written.
        relay.hold();
        play(client, &barriers, rng);
        relay.release();
        for replica in [&middle, &last, &direct] {
            assert_equal(&primary, replica);
        }
    }
    assert_eq!((syncs(&primary), syncs(&middle)), ((2, 0), (1, 0)));
}

#[test]
fn a_replica_of_redis_ends_up_equal_while_its_clients_read() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let primary = start(Program::Redis, "");
    let replica = replica_of(primary.port, "--shards 2");
    let reads = &["GET t#", "SRANDMEMBER s# 3", "MGET n# n# t#", "LLEN l#", "DBSIZE"][..];
    let client = &mut primary.client();
    under_load(&[(&replica, reads); 4], seed(), || {
        for barriers in rounds() {
            play(client, &barriers, rng);
            assert_equal(&primary, &replica);
        }
    });
    assert_eq!(syncs(&primary), (1, 0));
}

#[test]
fn the_logs_of_a_primary_and_of_its_replica_load_at_any_number_of_shards() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let primary = tombola("--shards 2 --appendonly yes");
    let replica = replica_of(primary.port, "--shards 4 --appendonly yes");
    await_info(&replica, "aof_rewrite_in_progress", "0");
    let client = &mut primary.client();
    play(client, &[BARRIERS, &["FLUSHDB"], BARRIERS].concat(), rng);
    // A replica confirms only what its log has.
    client.check("WAIT 1 0", "1");
    let expected = contents(&primary);
    for mut server in [replica, primary] {
        for shards in [5, 1] {
            server = restart(server, &format!("--shards {shards} --appendonly yes"));
            assert_same(&expected, &contents(&server));
        }
    }
}

#[test]
fn a_link_that_is_cut_inside_runs_loses_and_repeats_nothing() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let primary = tombola("--shards 2 --repl-backlog-size 16mb");
    let relay =
        Relay::to(primary.port, (0..6).map(|_| Fault::Cut(rng.random_range(5_000..30_000))));
    let replica = replica_of(relay.port, "--shards 4");
    let client = &mut primary.client();
    eventually("every cut has been made", || {
        play(client, BARRIERS, rng);
        catch_up(&primary, &replica);
        syncs(&primary).1 >= 6
    });
    assert_equal(&primary, &replica);
    assert_eq!(syncs(&primary), (1, 6));
}

#[test]
fn clients_of_a_replica_see_the_writes_of_a_run_in_their_order() {
    const KEYS: usize = 16;
    const LAPS: usize = 1000;
    let primary = tombola("--shards 1");
    let relay = Relay::to(primary.port, []);
    let replica = replica_of(relay.port, "--shards 4");
    let keys: Vec<_> = (0..KEYS).map(|key| format!("k{key}")).collect();
    relay.hold();
    for _ in 0..LAPS / 100 {
        let laps = keys.iter().cycle().take(100 * KEYS);
        primary.client().pipeline(laps.map(|key| format!("APPEND {key} x")));
    }
    relay.release();
    let mut readers: Vec<_> = (0..4).map(|_| replica.client()).collect();
    let mut look = |reader: usize| {
        // Each key is read before the one that is written before it, which can't be behind.
        let replies =
            readers[reader].pipeline(keys.iter().rev().map(|key| format!("STRLEN {key}")));
        let lengths: Vec<_> = replies.iter().map(|reply| reply.integer()).collect();
        assert!(lengths.is_sorted(), "{lengths:?}");
        lengths[0] == LAPS as i64
    };
    eventually("the replica has all", || (0..100).any(|turn| look(turn % 4)));
}

/// Sends runs that are still being applied when this returns, as they all arrive at once.
fn flood(primary: &Server, relay: &Relay, rng: &mut StdRng) {
    relay.hold();
    let mut client = primary.client();
    for _ in 0..4 {
        client.pipeline((0..1000).map(|_| with_digits(ONE_KEY.choose(rng).unwrap(), rng)));
    }
    relay.release();
}

/// Waits until `replica` has begun on what came after `offset`.
fn await_progress(replica: &mut Client, offset: &str) {
    // Polling with pauses would miss the middle.
    eventually("the replica goes on", || (0..100).any(|_| replica_offset(replica) != offset));
}

fn replica_offset(replica: &mut Client) -> String {
    let info = replica.call("INFO replication").text();
    info.lines().find(|line| line.starts_with("slave_repl_offset:")).unwrap().into()
}

#[test]
fn a_replica_that_is_interrupted_inside_runs_goes_on_from_the_right_place() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let primary = tombola("--shards 2 --repl-backlog-size 16mb");
    let relay = Relay::to(primary.port, []);
    let mut replica = replica_of(relay.port, "--shards 4");
    for interruption in ["CLIENT KILL TYPE master", "SAVE"].repeat(3) {
        let mut client = replica.client();
        let offset = replica_offset(&mut client);
        flood(&primary, &relay, rng);
        await_progress(&mut client, &offset);
        assert!(matches!(&*format!("{:?}", client.call(interruption)), "1" | "OK"));
        if interruption == "SAVE" {
            replica = restart(replica, &format!("--replicaof 127.0.0.1 {} --shards 3", relay.port));
        }
        assert_equal(&primary, &replica);
    }
    assert_eq!(syncs(&primary), (1, 6));
}

#[test]
fn a_replica_that_is_promoted_inside_runs_has_passed_on_all_that_it_applied() {
    let rng = &mut StdRng::seed_from_u64(seed());
    for _ in 0..3 {
        let primary = tombola("--shards 2");
        let relay = Relay::to(primary.port, []);
        let middle = replica_of(relay.port, "--shards 4");
        let last = replica_of(middle.port, "--shards 3");
        let mut client = middle.client();
        let offset = replica_offset(&mut client);
        flood(&primary, &relay, rng);
        await_progress(&mut client, &offset);
        client.check("REPLICAOF NO ONE", "OK");
        client.check("SET promoted 1", "OK");
        assert_equal(&middle, &last);
        assert_eq!(syncs(&middle).0, 1);
    }
}

#[test]
fn a_late_run_reaches_keys_that_have_expired_on_the_replica_meanwhile() {
    const KEYS: usize = 300;
    let primary = tombola("--shards 2 --appendonly yes");
    let relay = Relay::to(primary.port, []);
    let replica = replica_of(relay.port, "--shards 4");
    let (mut client, mut reader) = (primary.client(), replica.client());
    let each = |form: &str| -> Vec<_> {
        (0..KEYS).map(|key| form.replace('#', &key.to_string())).collect()
    };
    // A machine that stalls may miss a deadline, and then gets a later one.
    let mut lifetime = 250;
    eventually("the deadlines are lifted in time", || {
        lifetime *= 2;
        relay.release();
        let soon = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() + lifetime;
        client.pipeline([each("SET k# a"), each(&format!("PEXPIREAT k# {soon}"))].concat());
        catch_up(&primary, &replica);
        relay.hold();
        client.pipeline(each("APPEND k# b"));
        client.pipeline(each("PERSIST k#")).iter().all(|reply| reply.integer() == 1)
    });
    await_reply(&mut reader, "DBSIZE", "0");
    relay.release();
    assert_equal(&primary, &replica);
    reader.check("MGET k0 k299", r#"["ab", "ab"]"#);
    // The log has the same deadlines, which have passed by now.
    let primary = restart(primary, "--shards 3 --appendonly yes");
    assert_same(&contents(&replica), &contents(&primary));
}

/// A primary, and a replica in which `clash` is a string that the primary no longer has.
fn diverged() -> (Server, Server) {
    let primary = start(Program::Redis, "--repl-ping-replica-period 1000");
    let replica = replica_of(primary.port, "--shards 4");
    let mut client = primary.client();
    client.check("SET clash v", "OK");
    let script = "redis.set_repl(redis.REPL_NONE) return redis.call('DEL', 'clash')";
    assert_eq!(client.call_with(["EVAL", script, "0"]).integer(), 1);
    catch_up(&primary, &replica);
    (primary, replica)
}

#[test]
fn the_first_command_that_fails_inside_a_run_stops_the_replica_by_name() {
    let (primary, replica) = diverged();
    let last = replica_of(replica.port, "--shards 2");
    let mut run: Vec<_> = (0..200).map(|key| format!("SET k{key} v")).collect();
    run.insert(100, "SADD clash a".into());
    run.insert(150, "SREM clash a".into());
    let mut client = primary.client();
    client.pipeline(run);
    await_info(&replica, "master_link_stopped", "1");
    client.check("SET after v", "OK");

    let mut reader = replica.client();
    let error = reader.info("master_link_error");
    assert!(error.starts_with("can't apply SADD: WRONGTYPE"), "{error}");
    assert!(error.ends_with("some later commands on other keys may have been applied"), "{error}");
    assert!(replica.log().contains(&error));
    let earlier: Vec<_> = (0..100).map(|key| format!("k{key}")).collect();
    reader.check(&format!("EXISTS {}", earlier.join(" ")), "100");
    reader.check("MGET clash after", r#"["v", nil]"#);
    // What was applied in part is passed on to nobody.
    await_info(&last, "master_link_status", "down");
    last.client().check("KEYS *", r#"["clash"]"#);

    follow(&replica, primary.port);
    assert_equal(&primary, &replica);
    assert_equal(&primary, &last);
    assert_eq!(number(&primary, "sync_full"), 2);
}

#[test]
fn an_unknown_command_inside_a_run_stops_the_replica_just_before_it() {
    let primary = start(Program::Redis8, "");
    let replica = replica_of(primary.port, "--shards 4");
    let mut run: Vec<_> = (0..1500).map(|key| format!("SET k{key} v")).collect();
    run.insert(1200, "ARSET log 0 v".into());
    primary.client().pipeline(run);
    await_info(&replica, "master_link_stopped", "1");
    let mut reader = replica.client();
    assert_eq!(reader.info("master_link_error"), "can't apply ARSET: tombola has no such command");
    reader.check("DBSIZE", "1200");
    reader.check("MGET k1199 k1200", r#"["v", nil]"#);
}

#[test]
fn arguments_that_only_the_primary_takes_stop_the_replica_just_before_them() {
    for refused in ["ZINCRBY z 0x10 a", "ZADD z 1 b 0x10 a", "ZREMRANGEBYSCORE z 0x0 0x10"] {
        let primary = start(Program::Redis, "");
        let replica = replica_of(primary.port, "--shards 4");
        let mut run: Vec<_> = (0..300).map(|key| format!("SET k{key} v")).collect();
        run.splice(100..100, ["ZADD z 1 c".into(), refused.into()]);
        primary.client().pipeline(run);
        await_info(&replica, "master_link_stopped", "1");
        replica.client().check("DBSIZE", "101");
    }
}
