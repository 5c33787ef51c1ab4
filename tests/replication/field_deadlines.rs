//! Each make of replica gets the deadlines of hash fields in its own form, or is turned away.

use crate::contents::{assert_equal, assert_same, contents};
use crate::support::{Program, Value, eventually};
use crate::{await_info, await_reply, catch_up, follow, number, replica_of, start, syncs, tombola};

#[test]
fn redis_is_turned_away_for_as_long_as_fields_have_deadlines() {
    let (primary, redis) = (tombola(""), start(Program::Redis, ""));
    let mut client = primary.client();
    client.check("HSET h f 1", "1");
    follow(&redis, primary.port);
    assert_equal(&primary, &redis);
    let before = contents(&redis);

    client.pipeline(["HSETEX h EX 9999 FIELDS 1 g 2", "SET after 1"]);
    eventually("Redis says why", || redis.log().contains("some hash fields have deadlines"));
    await_info(&redis, "master_link_status", "down");
    assert!(primary.log().contains("can't be sent HPEXPIREAT"));
    assert!(number(&primary, "sync_refused_field_deadlines") >= 2);
    assert_same(&before, &contents(&redis));

    client.check("HPERSIST h FIELDS 1 g", "[1]");
    assert_equal(&primary, &redis);
    assert!(!redis.log().contains("CRITICAL"));
}

#[test]
fn redis_is_not_sent_a_restored_hash_with_deadlines() {
    let (primary, redis, source) = (tombola(""), start(Program::Redis, ""), tombola(""));
    source.client().check("HSETEX h EX 9999 FIELDS 1 f 1", "1");
    let Value::Bulk(payload) = source.client().call("DUMP h") else { panic!() };
    follow(&redis, primary.port);
    catch_up(&primary, &redis);
    primary.client().call_with([&b"RESTORE"[..], b"h", b"0", &payload]);
    await_info(&redis, "master_link_status", "down");
    eventually("tombola says why", || primary.log().contains("can't be sent HPEXPIREAT"));
}

#[test]
fn redis_8_gets_field_deadlines_in_a_transfer_in_the_stream_and_from_restore() {
    let (primary, redis) = (tombola("--shards 3"), start(Program::Redis8, ""));
    let mut client = primary.client();
    // A large hash is written record by record, and a small one at once.
    client.pipeline((0..8000).map(|field| format!("HSET large {field} {field:020}")));
    client.pipeline([
        "HEXPIRE large 9999 FIELDS 2 7 7777",
        "HSET h f 1",
        "HSETEX h EX 9999 FIELDS 1 g 2",
    ]);
    follow(&redis, primary.port);
    assert_equal(&primary, &redis);
    client.pipeline([
        "HPERSIST large FIELDS 1 7",
        "HSETEX h EX 8888 FIELDS 1 i 3",
        "HPEXPIRE h 1 FIELDS 1 f",
    ]);
    await_reply(&mut client, "HLEN h", "2");
    assert_equal(&primary, &redis);
    assert_eq!(syncs(&primary), (1, 0));

    let Value::Bulk(payload) = client.call("DUMP h") else { panic!() };
    client.call_with([&b"RESTORE"[..], b"copy", b"0", &payload]);
    assert_equal(&primary, &redis);
    assert!(!redis.log().contains("CRITICAL"), "{}", redis.log());
    assert_eq!(syncs(&primary), (1, 0));

    // Redis has worked out for itself when the next field is due.
    redis.client().pipeline(["REPLICAOF NO ONE", "HPEXPIRE h 1 FIELDS 1 g"]);
    await_reply(&mut redis.client(), "HLEN h", "1");
    redis.client().check("HLEN large", "8000");
}

#[test]
fn a_field_deadline_too_late_for_redis_is_taken_from_valkey() {
    let primary = start(Program::Valkey, "");
    let replica = replica_of(primary.port, "");
    catch_up(&primary, &replica);
    primary.client().pipeline(["HSET h f v", "HPEXPIREAT h 1125899906842624 FIELDS 1 f"]);
    catch_up(&primary, &replica);
    let [ours, theirs] =
        [&replica, &primary].map(|server| server.client().call("HPEXPIRETIME h FIELDS 1 f"));
    assert_eq!(ours, theirs);
}

#[test]
fn a_chain_from_redis_8_to_redis_8_needs_one_transfer() {
    let (first, last) = (start(Program::Redis8, ""), start(Program::Redis8, ""));
    let middle = replica_of(first.port, "");
    follow(&last, middle.port);
    catch_up(&first, &last);
    let commands = "HINCRBYFLOAT h f 1.5;HEXPIRE h 9999 FIELDS 1 f;HINCRBYFLOAT h f 1;\
        HIMPORT PREPARE p a b;HIMPORT SET t p 1 2";
    first.client().pipeline(commands.split(';'));
    assert_equal(&first, &last);
    assert_eq!(syncs(&middle), (1, 0));
}

#[test]
fn a_payload_of_one_family_is_not_passed_on_to_the_other() {
    for (from, to) in [(Program::Redis8, Program::Valkey), (Program::Valkey, Program::Redis8)] {
        let (first, last) = (start(from, ""), start(to, ""));
        let middle = replica_of(first.port, "");
        follow(&last, middle.port);
        catch_up(&first, &last);
        let mut client = first.client();
        client.check("HSETEX h EX 9999 FIELDS 1 f 1", "1");
        let Value::Bulk(payload) = client.call("DUMP h") else { panic!() };
        client.call_with([&b"RESTORE"[..], b"copy", b"0", &payload]);
        assert_equal(&first, &last);
    }
}

#[test]
fn a_redis_that_shows_no_version_gets_them_if_the_operator_vouches_for_it() {
    // So it shakes hands as 7.4 does.
    let (primary, redis) = (tombola(""), start(Program::Redis8, "--repl-rdb-channel no"));
    let mut client = primary.client();
    client.check("HSETEX h EX 9999 FIELDS 1 f 1", "1");
    follow(&redis, primary.port);
    eventually("Redis says what to do", || redis.log().contains("repl-oldest-redis 7.4"));
    client.check("CONFIG SET repl-oldest-redis 7.4", "OK");
    assert_equal(&primary, &redis);
    client.check("HSETEX h EX 8888 FIELDS 1 g 2", "1");
    assert_equal(&primary, &redis);
    assert_eq!(syncs(&primary), (1, 0));
}

#[test]
fn the_cure_is_allowed_while_a_needed_replica_is_turned_away() {
    let (primary, redis) = (tombola("--min-replicas-to-write 1"), start(Program::Redis, ""));
    let mut client = primary.client();
    client.check("HPERSIST h FIELDS 1 f", "-NOREPLICAS Not enough good replicas to write.");
    follow(&redis, primary.port);
    await_reply(&mut client, "HSET h f 1", "1");
    client.check("HEXPIRE h 9999 FIELDS 1 f", "[1]");
    eventually("writes fail", || format!("{:?}", client.call("DEL k")).contains("too old"));
    client.check("HPERSIST h FIELDS 1 f", "[1]");
    await_reply(&mut client, "SET k 1", "OK");
    assert_equal(&primary, &redis);
}
