//! Every workload that `compare` knows, with its goals.

use super::{Method, Traffic, Workload, row, speed, traffic};
use crate::{
    compare::{
        expiry::Expiring::{Fields, Keys},
        layout::Mode,
        probes::Probe::{DbSize, Get, HGet, HLen, HRandField, RandomKey},
    },
    data::{
        Dataset,
        Kind::{self, Hash, Set, Zset},
        Shape::{Integer, Text, Url, Uuid},
    },
    deadlines::Deadlines::Distant,
};

const SETS: Dataset = Dataset::new(Set, 64, 1000);
const HASHES: Dataset = Dataset::new(Hash, 64, 1000);
const HOT_SET: Dataset = Dataset::new(Set, 1, 1000);
const HUGE_SET: Dataset = Dataset::new(Set, 1, 1_000_000);
/// Stays well above a million while it is popped. Redis has finished rehashing at this size.
const FRONTIER: Dataset = Dataset::new(Set, 1, 2_000_000);
/// So many that none is hot.
const COLD_SETS: Dataset = Dataset::new(Set, 10_000, 100);
const WEIGHTS: Dataset = Dataset::new(Zset, 1, 100_000);
const STRINGS: Dataset = Dataset::new(Kind::String, 10_000, 1);
const LOCKS: Dataset = Dataset::new(Kind::String, 1000, 1);
const MANY_STRINGS: Dataset = Dataset::new(Kind::String, 1_000_000, 1);
const SOME_STRINGS: Dataset = Dataset::new(Kind::String, 100_000, 1);
const SINGLE_FIELDS: Dataset = Dataset::new(Hash, 300_000, 1);
/// The members are the bits that `{number}` chooses among.
const BITMAPS: Dataset = Dataset::new(Kind::String, 16, 8 << 20).shaped(Text(1 << 20));
const PLACES: Dataset = Dataset::new(Kind::Geo, 4, 100_000);
/// The load makes its own keys.
const NEW_KEYS: Dataset = Dataset::new(Kind::None, 64, 1000);

const DRAW_1: &[&str] = &["SRANDMEMBER {key}"];
const DRAW_10: &[&str] = &["SRANDMEMBER {key} 10"];
const DRAW_100: &[&str] = &["SRANDMEMBER {key} 100"];
const SET: &[&str] = &["SET {key} {member} => +OK"];
const POP_AND_REFILL: &[&str] = &["SPOP {key} => $16 ; SADD {key} {unique} => :"];
/// Writes come in pairs, so that each changes a set and sizes stay level.
const NINE_TO_ONE: &[&str] = &["18 SRANDMEMBER {key} 10 => *10$16", POP_AND_REFILL[0]];
const TRANSACTION: &[&str] = &["MULTI ; SET {key} {member} ; SET {key2} {member} ; EXEC => *2"];
const DRAW_AND_LOOK_UP: &[&str] =
    &["MULTI ; SRANDMEMBER {key} ; HGET {key}:hash {member} ; EXEC => *2$16"];
const TEN_SETS: &[&str] = &["MULTI ; 10x SET {key2} {member} ; EXEC => *10"];
const SIXTEEN_DRAWS: &[&str] = &["MULTI ; 16x SRANDMEMBER {key2} 10 ; EXEC => *16*10$16"];
const MGET_4: &[&str] = &["MGET {key} {key2} {key2} {key2} => *4$16"];
/// Each member is in one set of a pair, so half of the moves find it, however long they go on.
const MOVES: &[&str] =
    &["SMOVE {key} {key}:moved {member} => :", "SMOVE {key}:moved {key} {member} => :"];
const FLIP_BITS: &[&str] = &["SETBIT {key} {number} 1 => :", "SETBIT {key} {number} 0 => :"];
/// About 75 places lie in the circle.
const NEAREST_10: &[&str] =
    &["GEOSEARCH {key} FROMMEMBER {member} BYRADIUS 1500 m ASC COUNT 10 => *10$16"];
const COMPARE_AND_DELETE: &str =
    "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0";
const COUNT_UNDER_BUILT_NAME: &str =
    "redis.call('get', ARGV[1]) return redis.call('incr', ARGV[1] .. ':count')";
const COUNT_IN_LOOP: &str = "for i = 1, 2 do redis.call('incr', KEYS[1]) end return 0";
const RELEASE: &[&str] = &["SET {key} token => +OK ; EVALSHA {sha} 1 {key} token => :"];
const FAIL_TO_RELEASE: &[&str] = &["EVALSHA {sha} 1 {key} token => :"];
const AOF_NO: &str = "--appendonly yes --appendfsync no";
const AOF_EVERYSEC: &str = "--appendonly yes --appendfsync everysec";
const ALLKEYS_LRU: &str = "--maxmemory-policy allkeys-lru";
const ALLKEYS_LFU: &str = "--maxmemory-policy allkeys-lfu";
const VOLATILE_LRU: &str = "--maxmemory-policy volatile-lru";
const WEIGHTED: Traffic = traffic(WEIGHTS, 16, &["DRAW {key} 1 WEIGHTED => *1$16"]);
/// The filled scores count up, so they serve as running totals.
const RUNNING_TOTALS: &[&str] = &["ZRANGEBYSCORE {key} {number} +inf LIMIT 0 1 => *1$16"];
/// The sets that are left out lie all over the shards.
const UNSEEN: Traffic = traffic(
    HUGE_SET.with_subsets(),
    16,
    &[
        "DRAW {key} 20 EXCEPT {key}:a => *20$16",
        "DRAW {key} 20 EXCEPT {key}:b => *20$16",
        "DRAW {key} 20 EXCEPT {key}:c => *20$16",
        "DRAW {key} 20 EXCEPT {key}:d => *20$16",
        "DRAW {key} 20 EXCEPT {key}:e => *20$16",
        "DRAW {key} 20 EXCEPT {key}:f => *20$16",
    ],
);
const UNSEEN_BY_SCRIPT: &[&str] = &["EVALSHA {sha} 2 {key} {key}:a => *20$16"];
/// Nearly always it makes just two calls.
const DRAW_AND_REJECT: &str = "local kept, n = {}, 0 \
    while n < 20 do \
    local drawn = redis.call('SRANDMEMBER', KEYS[1], 21) \
    local seen = redis.call('SMISMEMBER', KEYS[2], unpack(drawn)) \
    kept, n = {}, 0 \
    for i = 1, #drawn do if seen[i] == 0 and n < 20 then n = n + 1 kept[n] = drawn[i] end end \
    end return kept";

#[rustfmt::skip]
pub static WORKLOADS: &[Workload] = &[
    speed("speed", "draw1-c1",     SETS,     1,  DRAW_1).connections(1),
    speed("speed", "draw1-p1",     SETS,     1,  DRAW_1).goal(1.1, 1.0),
    speed("speed", "draw1",        SETS,     16, DRAW_1).goal(2.5, 2.2),
    speed("speed", "draw10",       SETS,     16, DRAW_10).goal(7.5, 7.0),
    speed("speed", "hot",          HOT_SET,  16, DRAW_10).goal(6.0, 6.0),
    speed("speed", "hrandfield10", HASHES,   16, &["HRANDFIELD {key} 10 WITHVALUES"]).goal(7.0, 6.5),
    speed("speed", "repeat100",    SETS,     4,  &["SRANDMEMBER {key} -100"]).goal(10.0, 10.0),
    speed("speed", "million100",   HUGE_SET, 4,  DRAW_100).goal(20.0, 24.0),
    row("speed",   "pop16",        Method::Pops(traffic(FRONTIER, 16, &["SPOP {key} 16"]))).pinned_goal(5.0),
    speed("speed", "hget",         HASHES,   16, &["HGET {key} {member}"]),
    speed("speed", "set",          STRINGS,  16, SET).goal(1.8, 1.5),

    two_shards("shards2-spread",  SETS).default_goal(1.4),
    two_shards("shards2-hot",     HOT_SET).default_goal(1.5),
    two_shards("shards2-million", HUGE_SET).default_goal(1.5),
    sixteen_shards("shards16-draw10", SETS,      DRAW_10).pinned_goal(0.65),
    sixteen_shards("shards16-cold",   COLD_SETS, DRAW_10),
    sixteen_shards("shards16-set",    STRINGS,   SET).pinned_goal(0.65),
    sixteen_shards("shards16-mget4",  STRINGS,   MGET_4).pinned_goal(0.4),

    row("extra",   "hot-stock",  Method::StockDraw(HOT_SET)),
    speed("extra", "small10",    Dataset::new(Set, 64, 10),  16, &["SRANDMEMBER {key} 5"]),
    speed("extra", "small100",   Dataset::new(Set, 64, 100), 16, DRAW_10),
    speed("extra", "integers",   SETS.shaped(Integer),       16, DRAW_10),
    speed("extra", "bytes8",     SETS.shaped(Text(8)),       16, DRAW_10),
    speed("extra", "bytes24",    SETS.shaped(Text(24)),      16, DRAW_10),
    speed("extra", "uuids",      SETS.shaped(Uuid),          16, DRAW_10),
    speed("extra", "bytes64",    SETS.shaped(Text(64)),      16, DRAW_10),
    speed("extra", "urls",       SETS.shaped(Url),           16, DRAW_10),
    speed("extra", "pop",        SETS,                       8,  POP_AND_REFILL),
    speed("extra", "mix",        SETS,                       16, NINE_TO_ONE),
    speed("extra", "hot-mix",    HOT_SET,                    16, NINE_TO_ONE),
    row("extra",   "latency1",   Method::Latency(traffic(SETS, 1, DRAW_1))),
    row("extra",   "latency10",  Method::Latency(traffic(SETS, 16, DRAW_10))),

    row("memory", "big-set",         Method::Footprint(HUGE_SET)).goal(0.7, 0.7),
    row("memory", "big-hash",        Method::Footprint(Dataset::new(Hash, 1, 1_000_000))).goal(0.85, 0.85),
    row("memory", "big-zset",        Method::Footprint(Dataset::new(Zset, 1, 1_000_000))).goal(1.0, 1.0),
    row("memory", "small-sets",      Method::Footprint(Dataset::new(Set, 100_000, 10))).goal(1.0, 1.0),
    row("memory", "small-hashes",    Method::Footprint(Dataset::new(Hash, 100_000, 10))).goal(1.0, 1.0),
    row("memory", "small-zsets",     Method::Footprint(Dataset::new(Zset, 100_000, 10))).goal(1.0, 1.0),
    row("memory", "strings",         Method::Footprint(MANY_STRINGS)).goal(1.0, 1.0),
    row("memory", "key-deadlines",   Method::Footprint(MANY_STRINGS.expiring(Distant))).goal(1.0, 1.0),
    row("memory", "field-deadlines", Method::Footprint(SINGLE_FIELDS.expiring(Distant))).goal(1.0, 1.0),
    row("memory", "rewritten",       Method::Rewritten(Dataset::new(Hash, 1, 50_000).shaped(Text(8)), 240)),
    row("memory", "release-set",     Method::Release(HUGE_SET)),
    row("memory", "release-keys",    Method::Release(MANY_STRINGS)),
    row("memory", "churn",           Method::Churn(Dataset::new(Set, 1, 500_000))),

    row("growth", "stall-set",  Method::Stall(Set)),
    row("growth", "stall-hash", Method::Stall(Hash)),
    row("growth", "stall-keys", Method::Stall(Kind::String)),
    row("growth", "cost",       Method::Cost),

    row("expiry", "expire-keys",        Method::Expire(Keys, &[Get, DbSize, RandomKey])),
    row("expiry", "expire-keys-get",    Method::Expire(Keys, &[Get])),
    row("expiry", "expire-fields",      Method::Expire(Fields, &[HGet, HLen, HRandField])),
    row("expiry", "expire-fields-hget", Method::Expire(Fields, &[HGet])),
    row("expiry", "expire-replica",     Method::ExpireOnReplica),
    row("expiry", "evict-lowered",      Method::EvictLowered).server_args(ALLKEYS_LRU),
    row("expiry", "evict-nothing",      Method::EvictNothing(SOME_STRINGS)).server_args(VOLATILE_LRU).shards(16),
    // With more shards, none would hold a known number of keys.
    row("expiry", "boundary",           Method::Boundary).shards(1),

    row("hit-rate", "hit-lru", Method::HitRate).server_args(ALLKEYS_LRU).goal(1.0, 1.0),
    row("hit-rate", "hit-lfu", Method::HitRate).server_args(ALLKEYS_LFU).goal(1.0, 1.0),

    speed("zset",  "zrandmember10", Dataset::new(Zset, 64, 1000), 16, &["ZRANDMEMBER {key} 10"]),
    speed("multi", "multi-exec",    STRINGS, 4, TRANSACTION),
    row("stock",   "stock-suite",   Method::StockSuite),

    speed("types", "bitcount",  BITMAPS,  1,  &["BITCOUNT {key} => :"]),
    speed("types", "setbit",    BITMAPS,  16, FLIP_BITS),
    speed("types", "pfadd",     NEW_KEYS, 16, &["PFADD {key} {unique} => :"]),
    speed("types", "geosearch", PLACES,   4,  NEAREST_10),
    speed("types", "xadd",      NEW_KEYS, 16, &["XADD {key} MAXLEN ~ 1000 * field {member} => $"]),

    speed("notify", "notify-expired", STRINGS, 16, SET).server_args("--notify-keyspace-events Ex"),
    speed("notify", "notify-all",     STRINGS, 16, SET).server_args("--notify-keyspace-events KEA"),

    speed("cross-shard", "multi-draw-hget", SETS.with_hashes(), 1,  DRAW_AND_LOOK_UP).default_goal(0.95),
    speed("cross-shard", "multi-set10",     STRINGS,            1,  TEN_SETS).default_goal(1.2),
    speed("cross-shard", "multi-draw16",    SETS,               1,  SIXTEEN_DRAWS).default_goal(4.0),
    speed("cross-shard", "mget4-p1",        STRINGS,            1,  MGET_4).default_goal(0.85),
    speed("cross-shard", "mget4",           STRINGS,            16, MGET_4).default_goal(1.1),
    speed("cross-shard", "smove-p1",        SETS,               1,  MOVES).default_goal(0.85),

    speed("scripts", "release",      LOCKS, 16, RELEASE).script(COMPARE_AND_DELETE).default_goal(1.0),
    speed("scripts", "mismatch",     LOCKS, 16, FAIL_TO_RELEASE).script(COMPARE_AND_DELETE).default_goal(1.0),
    speed("scripts", "mismatch-p1",  LOCKS, 1,  FAIL_TO_RELEASE).script(COMPARE_AND_DELETE),
    speed("scripts", "proven-loop",  LOCKS, 16, &["EVALSHA {sha} 1 {key}:count => :"]).script(COUNT_IN_LOOP),
    speed("scripts", "undeclared",   LOCKS, 16, &["EVALSHA {sha} 0 {key} => :"]).script(COUNT_UNDER_BUILT_NAME).default_goal(0.8),
    speed("scripts", "undeclared-p1", LOCKS, 1, &["EVALSHA {sha} 0 {key} => :"]).script(COUNT_UNDER_BUILT_NAME),

    speed("databases", "databases16",    STRINGS, 16, SET).server_args("--databases 16"),
    speed("databases", "databases10000", STRINGS, 16, SET).server_args("--databases 10000"),

    speed("aof", "aof-no-p1",       STRINGS, 1,  SET).server_args(AOF_NO),
    speed("aof", "aof-no",          STRINGS, 16, SET).server_args(AOF_NO),
    speed("aof", "aof-everysec-p1", STRINGS, 1,  SET).server_args(AOF_EVERYSEC),
    speed("aof", "aof-everysec",    STRINGS, 16, SET).server_args(AOF_EVERYSEC),
    speed("aof", "aof-always",      STRINGS, 16, SET).server_args("--appendonly yes --appendfsync always"),

    row("save", "save-set",  Method::Save(None)).goal(1.0, 1.0),
    row("save", "save-sets", Method::Save(Some(10))).goal(1.0, 1.0),

    row("weighted", "weights-changing", Method::ChangingWeights(WEIGHTS)).goal(100.0, 100.0),
    row("weighted", "weights-fixed",    Method::Rivals(WEIGHTED, RUNNING_TOTALS)),
    row("weighted", "draw-cost",        Method::DrawCost),
    row("weighted", "seeded",           Method::Seeded),

    row("options", "except",  Method::Rivals(UNSEEN, UNSEEN_BY_SCRIPT)).script(DRAW_AND_REJECT).goal(5.0, 5.0),
    row("options", "lease",   Method::Leases(FRONTIER)).goal(3.0, 3.0),
    row("options", "waiters", Method::BesideWaiters(traffic(STRINGS, 16, SET))).shards(2),

    row("replica", "replica-set", Method::Replicated(traffic(STRINGS, 16, SET))),
    row("replica", "replica-mix", Method::Replicated(traffic(SETS, 16, NINE_TO_ONE))),
    row("replica", "replica-lag", Method::Lag(STRINGS, 20_000)),
];

/// What a second core adds.
const fn two_shards(name: &'static str, data: Dataset) -> Workload {
    row("scaling", name, Method::Scaling(traffic(data, 64, DRAW_100), 2, Mode::Default))
        .connections(16)
}

/// What the shards of a large machine cost, apart from what its cores add.
const fn sixteen_shards(
    name: &'static str,
    data: Dataset,
    templates: &'static [&'static str],
) -> Workload {
    row("scaling", name, Method::Scaling(traffic(data, 16, templates), 16, Mode::Pinned))
        .connections(256)
}
