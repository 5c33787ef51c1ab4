//! What pops leave for the log and for replicas.

use crate::acl::Users;
use crate::command::{COMMANDS, Context};
use crate::config::Config;
use crate::instance::{Instance, Meter};
use crate::resp::{OwnedRequest, Reply};
use crate::sample::Sampler;
use crate::store::{Clock, Effects, Journalling, Keyspace, Placement, ShardId, Store};

/// Runs `commands` on an empty store, and returns the words that the last one records.
fn recorded(commands: &[&str]) -> String {
    let mut config = Config::default();
    config.set("shards", "1").unwrap();
    let instance =
        Instance::new(config.clone(), Users::new(&[], None), COMMANDS.names(), Vec::new());
    let mut stores = [Box::new(Store::new(ShardId::new(0), 1))];
    let (placement, mut effects) = (Placement::new(1), Effects::default());
    let (clock, mut sampler) = (Clock { now: 1000, expiring: true }, Sampler::seeded(0, 0));
    for command in commands {
        effects.reset(0, Journalling::Whole);
        let keys = Keyspace::new(&mut stores, &placement, 0, clock, &mut effects);
        let meter = Meter::start(&instance, &instance.stats.workers[0], &config, None);
        let owned: OwnedRequest = command.split(' ').collect();
        let (request, mut reply) = (owned.as_request(), Reply::default());
        let mut cx = Context::new(keys, &mut sampler, &config, meter);
        cx.replay(COMMANDS.find(request).unwrap(), request, &mut reply).expect(command);
        cx.end_unit();
    }
    let lines = str::from_utf8(effects.records.as_bytes()).unwrap().lines();
    lines.filter(|line| !line.starts_with(['*', '$'])).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_pop_is_recorded_as_the_removal_of_what_it_drew() {
    assert_eq!(recorded(&["ZADD z 0 a 1 b", "DRAWPOP z 2 WEIGHTED"]), "ZREM z b");
    assert_eq!(recorded(&["SADD s a b", "DRAWPOP s 2"]), "DEL s");
    assert!(["SREM s a", "SREM s b"].contains(&&*recorded(&["SADD s a b", "DRAWPOP s 1"])));
    assert!(["HDEL h a", "HDEL h b"].contains(&&*recorded(&["HSET h a 1 b 2", "DRAWPOP h 1"])));
}

#[test]
fn a_move_is_recorded_as_one_transaction() {
    assert_eq!(recorded(&["SADD s a", "DRAWPOP s 1 INTO t"]), "MULTI DEL s SADD t a EXEC");
    assert_eq!(
        recorded(&["ZADD z 0.1 a 5 b", "DRAWPOP z 2 BYSCORE 0 1 INTO t"]),
        "MULTI ZREM z a ZADD t 0.1 a EXEC"
    );
    assert_eq!(
        recorded(&["HSET h f v", "HPEXPIRE h 500 FIELDS 1 f", "DRAWPOP h 1 INTO t"]),
        "MULTI DEL h HSET t f v HPEXPIREAT t 1500 FIELDS 1 f EXEC"
    );
}

#[test]
fn a_lease_is_recorded_with_its_end() {
    let lease = "DRAWPOP s 9 LEASE l 500 EXCEPT x";
    assert_eq!(recorded(&["ZADD l 1000 a 1001 b", lease]), "ZADD l 1500 a");
    assert_eq!(recorded(&["SADD s a b", "SADD x b", lease]), "MULTI SREM s a ZADD l 1500 a EXEC");
}

#[test]
fn a_draw_that_removes_nothing_records_nothing() {
    for command in ["DRAW z 2 WEIGHTED", "DRAWPOP z 0 INTO t", "DRAWPOP z 1 BYSCORE 8 9 INTO t"] {
        assert_eq!(recorded(&["ZADD z 1 a 2 b", command]), "");
    }
}

#[test]
fn a_pop_that_chooses_among_sorted_sets_is_recorded_as_a_plain_one() {
    assert_eq!(recorded(&["ZADD z 1 a", "BZPOPMAX missing z 0"]), "ZPOPMAX z");
    assert_eq!(recorded(&["ZADD z 1 a", "BZMPOP 0 2 missing z MIN COUNT 3"]), "ZPOPMIN z 3");
}
