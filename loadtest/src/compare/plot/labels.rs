//! Workloads and modes in plain words, for a reader who has not seen the manual.

use crate::compare::{figures::Figure, layout::Mode};

const WORKLOADS: &[(&str, &str)] = &[
    ("draw1-c1", "1 member, one client, no pipeline"),
    ("draw1-p1", "1 member, no pipeline"),
    ("draw1", "1 member, pipelined"),
    ("draw10", "10 members, pipelined"),
    ("hot", "10 members of one hot set, pipelined"),
    ("hrandfield10", "10 hash fields with values, pipelined"),
    ("repeat100", "100 members with repeats, pipelined"),
    ("million100", "100 members of a million, pipelined"),
    ("pop16", "Pop 16 of two million, pipelined"),
    ("hget", "HGET, pipelined"),
    ("set", "SET, pipelined"),
    ("shards2-spread", "2 shards: 100 members, 64 sets"),
    ("shards2-hot", "2 shards: 100 members of one hot set"),
    ("shards2-million", "2 shards: 100 members of a million"),
    ("shards16-draw10", "16 shards: 10 members, 64 sets"),
    ("shards16-cold", "16 shards: 10 members, 10,000 sets"),
    ("shards16-set", "16 shards: SET"),
    ("shards16-mget4", "16 shards: MGET of 4 keys"),
    ("hot-stock", "One hot set, under redis-benchmark"),
    ("small10", "5 members of 10, pipelined"),
    ("small100", "10 members of 100, pipelined"),
    ("integers", "10 integers, pipelined"),
    ("bytes8", "10 members of 8 bytes, pipelined"),
    ("bytes24", "10 members of 24 bytes, pipelined"),
    ("uuids", "10 UUIDs, pipelined"),
    ("bytes64", "10 members of 64 bytes, pipelined"),
    ("urls", "10 URLs, pipelined"),
    ("pop", "Pop one and add one, pipelined"),
    ("mix", "9 draws to 1 write, pipelined"),
    ("hot-mix", "9 draws to 1 write on one hot set"),
    ("latency1", "1 member, no pipeline"),
    ("latency10", "10 members, pipelined"),
    ("big-set", "A set of a million"),
    ("big-hash", "A hash of a million"),
    ("big-zset", "A sorted set of a million"),
    ("small-sets", "Sets of 10"),
    ("small-hashes", "Hashes of 10"),
    ("small-zsets", "Sorted sets of 10"),
    ("strings", "String keys"),
    ("key-deadlines", "String keys with deadlines"),
    ("field-deadlines", "Hashes of one field with a deadline"),
    ("rewritten", "A hash with shortened values"),
    ("release-set", "A set of a million"),
    ("release-keys", "A million keys"),
    ("churn", "Adding and popping"),
    ("stall-set", "A set"),
    ("stall-hash", "A hash"),
    ("stall-keys", "Keys"),
    ("cost", "A set"),
    ("expire-keys", "Keys expire"),
    ("expire-keys-get", "Keys expire, one reader"),
    ("expire-fields", "Fields expire"),
    ("expire-fields-hget", "Fields expire, one reader"),
    ("expire-replica", "Fields expire on a replica"),
    ("evict-lowered", "maxmemory is lowered"),
    ("evict-nothing", "Nothing to evict"),
    ("boundary", "At a power of two"),
    ("hit-lru", "A cache under LRU"),
    ("hit-lfu", "A cache under LFU"),
    ("zrandmember10", "10 members of a sorted set, pipelined"),
    ("multi-exec", "Transaction of 2 SETs, pipelined"),
    ("stock-suite", "redis-benchmark"),
    ("bitcount", "BITCOUNT of a megabyte"),
    ("setbit", "SETBIT in a megabyte, pipelined"),
    ("pfadd", "PFADD, pipelined"),
    ("geosearch", "The 10 nearest of 100,000 places, pipelined"),
    ("xadd", "XADD to a capped stream, pipelined"),
    ("notify-expired", "SET while expiries are notified"),
    ("notify-all", "SET while all events are notified"),
    ("multi-draw-hget", "Transaction of a draw and an HGET"),
    ("multi-set10", "Transaction of 10 SETs"),
    ("multi-draw16", "Transaction of 16 draws of 10"),
    ("mget4-p1", "MGET of 4 keys, no pipeline"),
    ("mget4", "MGET of 4 keys, pipelined"),
    ("smove-p1", "SMOVE, no pipeline"),
    ("release", "Script: release a lock, pipelined"),
    ("mismatch", "Script: fail to release a lock, pipelined"),
    ("mismatch-p1", "Script: fail to release a lock, no pipeline"),
    ("proven-loop", "Script with a loop, pipelined"),
    ("undeclared", "Script with undeclared keys, pipelined"),
    ("undeclared-p1", "Script with undeclared keys, no pipeline"),
    ("databases16", "SET with 16 databases"),
    ("databases10000", "SET with 10,000 databases"),
    ("aof-no-p1", "SET, AOF unsynced, no pipeline"),
    ("aof-no", "SET, AOF unsynced, pipelined"),
    ("aof-everysec-p1", "SET, AOF synced each second, no pipeline"),
    ("aof-everysec", "SET, AOF synced each second, pipelined"),
    ("aof-always", "SET, AOF always synced, pipelined"),
    ("save-set", "One large set"),
    ("save-sets", "Sets of 10"),
    ("weights-changing", "Weighted draw, changing weights"),
    ("weights-fixed", "Weighted draw, fixed weights"),
    ("draw-cost", "DRAW"),
    ("seeded", "Seeded draw"),
    ("except", "20 of a million, 1,000 left out"),
    ("lease", "Lease 16, and acknowledge"),
    ("waiters", "SET beside idle waiters"),
    ("replica-set", "SET, with a replica"),
    ("replica-mix", "9 draws to 1 write, with a replica"),
    ("replica-lag", "Under steady writes"),
];

pub fn workload(figure: &Figure) -> String {
    let found = WORKLOADS.iter().find(|(name, _)| *name == figure.workload);
    let words = found.map_or(figure.workload, |(_, words)| words);
    match figure.detail.as_str() {
        "" => words.to_owned(),
        detail => format!("{words}: {detail}"),
    }
}

pub fn mode(figure: &Figure) -> String {
    // A scaling row names its shards itself.
    let shards = figure.shards.filter(|_| !figure.is_scaling());
    match (figure.mode, shards) {
        (Mode::Pinned, None | Some(1)) => "server on one core".to_owned(),
        (Mode::Pinned, Some(shards)) => format!("server on {shards} cores"),
        (Mode::Default, None) => "server and client share all cores".to_owned(),
        (Mode::Default, Some(1)) => "1 shard, sharing all cores".to_owned(),
        (Mode::Default, Some(shards)) => format!("{shards} shards, sharing all cores"),
    }
}

#[cfg(test)]
mod tests {
    use crate::compare::workloads;

    #[test]
    fn every_workload_has_a_label() {
        let labelled: Vec<_> = super::WORKLOADS.iter().map(|(name, _)| *name).collect();
        assert_eq!(labelled, workloads::WORKLOADS.iter().map(|row| row.name).collect::<Vec<_>>());
    }
}
