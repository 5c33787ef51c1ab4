//! Every write to a collection, one below, at and one above each size at which tombola stores it
//! in another way.

use std::collections::BTreeSet;

use crate::pair::Pair;
use crate::request::{Request, Sequence, Step};
use crate::support::{Program, Server};

/// Exact allocations, the packed form, the index's first growth, and a chunk.
const TABLE_SIZES: &[usize] = &[2, 16, 128, 224, 1024];
/// The first split of a leaf, and of a branch, under rising scores.
const TREE_SIZES: &[usize] = &[138, 1322];
/// From here on the index grows in steps.
const INCREMENTAL_SIZE: usize = 7168;
/// Elements of 14 bytes take 16 in a list: half a block, a block, and two.
const LIST_SIZES: &[usize] = &[2, 128, 256, 512];
/// The widest slot under a score, a short value and none, the longest short frame in a list, a
/// list's block, and the length from which an element is shared.
const LENGTHS: &[usize] = &[244, 251, 253, 255, 4086, 16 * 1024];

/// The words that add a member, given its name and its number.
type Entry = fn(String, usize) -> Vec<String>;

/// Each write is made to a fresh copy `k` of the collection, and `all` is another. `first`, `mid` and `last` stand
/// for its members, and `new` for one that it lacks.
struct Family {
    category: &'static str,
    sizes: &'static [&'static [usize]],
    /// The command that fills it, and its arguments.
    fill: (&'static str, Entry),
    /// A change that trips over whatever a write has left wrong, and the read that shows it all.
    after: [&'static str; 2],
    writes: &'static [&'static str],
}

#[rustfmt::skip]
const SETS: Family = Family {
    category: "set",
    sizes: &[TABLE_SIZES, &[INCREMENTAL_SIZE]],
    fill: ("SADD", |member, _| vec![member]),
    after: ["SREM k first", "SMEMBERS k"],
    writes: &[
        "SADD k mid", "SADD k new", "SREM k new", "SREM k last", "SREM k mid", "SPOP k", "SPOP k 0",
        "SPOP k 2", "SMOVE all k mid", "SMOVE k k mid", "SMOVE k other mid", "SMOVE other k new",
        "SUNIONSTORE k k all", "SINTERSTORE k k all", "SDIFFSTORE k k other",
        "SORT k ALPHA STORE other",
    ],
};

#[rustfmt::skip]
const HASHES: Family = Family {
    category: "hash",
    sizes: &[TABLE_SIZES],
    fill: ("HSET", |field, _| vec![field, "1".into()]),
    after: ["HDEL k first", "HGETALL k"],
    writes: &[
        "HSET k mid 1", "HSET k mid new", "HSET k new 1", "HMSET k last 2 new 3", "HSETNX k mid 2",
        "HSETNX k new 2", "HDEL k new", "HDEL k last", "HDEL k mid", "HINCRBY k mid 0",
        "HINCRBY k last 99", "HINCRBYFLOAT k new 0.5", "HPERSIST k FIELDS 1 mid",
        "HEXPIRE k 1000000 XX FIELDS 1 mid", "HPEXPIRE k 0 FIELDS 1 last",
        "HEXPIREAT k 4000000000 FIELDS 1 last", "HPEXPIREAT k 4000000000000 FIELDS 2 first new",
        "HGETDEL k FIELDS 2 mid new", "HGETEX k PERSIST FIELDS 1 mid", "HGETEX k EXAT 1 FIELDS 1 mid",
        "HSETEX k FNX FIELDS 1 mid 2", "HSETEX k EXAT 4000000000 FIELDS 1 new 2",
        "HIMPORT PREPARE pair mid new", "HIMPORT SET k pair 2 3",
    ],
};

#[rustfmt::skip]
const SORTED_SETS: Family = Family {
    category: "sortedset",
    sizes: &[TABLE_SIZES, TREE_SIZES],
    fill: ("ZADD", |member, number| vec![number.to_string(), member]),
    after: ["ZREM k first", "ZRANGE k 0 -1 WITHSCORES"],
    writes: &[
        "ZADD k 0 first", "ZADD k NX 5 mid", "ZADD k XX 5 new", "ZADD k GT -1 mid", "ZADD k -1 last",
        "ZADD k -1 new", "ZADD k inf new", "ZINCRBY k 0 mid", "ZINCRBY k 9999 mid", "ZREM k new",
        "ZREM k mid", "ZPOPMIN k 0", "ZPOPMIN k 2", "ZPOPMAX k", "BZPOPMIN k 1", "BZPOPMAX k 1",
        "SORT k BY none DESC LIMIT 1 200 STORE other",
        "ZMPOP 1 k MAX COUNT 2", "BZMPOP 1 1 k MIN", "ZREMRANGEBYRANK k 1 0", "ZREMRANGEBYRANK k 1 30",
        "ZREMRANGEBYSCORE k -inf 3", "ZREMRANGEBYLEX k + -", "ZRANGESTORE k k 0 -1",
        "ZUNIONSTORE k 2 k all", "ZINTERSTORE k 2 k all", "ZDIFFSTORE k 2 k other",
    ],
};

#[rustfmt::skip]
const LISTS: Family = Family {
    category: "list",
    sizes: &[LIST_SIZES],
    fill: ("RPUSH", |element, _| vec![element]),
    after: ["LPOP k", "LRANGE k 0 -1"],
    writes: &[
        "LPUSH k new", "RPUSH k new", "LPUSHX k new", "RPUSHX k x", "LINSERT k BEFORE new new",
        "LINSERT k BEFORE mid new", "LINSERT k AFTER last new", "LSET k -1 last", "LSET k -1 x",
        "LREM k 0 new", "LREM k -1 mid", "LTRIM k 0 -1", "LTRIM k 1 -2", "LPOP k 0", "RPOP k 2",
        "BLPOP k 1", "BRPOP k 1", "LMPOP 1 k RIGHT COUNT 2", "BLMPOP 1 1 k LEFT", "RPOPLPUSH k k",
        "BRPOPLPUSH k other 1", "LMOVE k k LEFT LEFT", "BLMOVE k k LEFT RIGHT 1", "SORT k ALPHA DESC STORE k",
        "LMOVEM k k LEFT RIGHT COUNT 3 BULK", "BLMOVEM k other RIGHT LEFT 1 COUNT 200 OBO",
    ],
};

impl Family {
    fn sequence(&self, size: usize, length: usize) -> Sequence {
        let member = |number: usize| format!("{number:m>length$}");
        let request = |line: &str| {
            Request::new(line.split(' ').map(|word| match word {
                "first" => member(0),
                "mid" => member(size / 2),
                "last" => member(size - 1),
                "new" => member(size),
                _ => word.into(),
            }))
        };
        let (command, words) = self.fill;
        let members = (0..size).flat_map(|number| words(member(number), number));
        let fill = Request::new([command.into(), "original".into()].into_iter().chain(members));
        let trial = |&write| {
            ["DEL other", "COPY original all REPLACE", "COPY original k REPLACE", write]
                .into_iter()
                .chain(self.after)
        };
        let requests = [fill].into_iter().chain(self.writes.iter().flat_map(trial).map(request));
        let steps = requests.map(|request| Step { client: 0, request }).collect();
        Sequence {
            resp3: size.is_multiple_of(2),
            pipeline: 6,
            scripted: false,
            notified: false,
            steps,
        }
    }

    fn agrees_on_every_boundary(&self) {
        let around = |&limit: &usize| limit - 1..=limit + 1;
        let sizes = self.sizes.iter().copied().flatten().flat_map(around).map(|size| (size, 14));
        let lengths = LENGTHS.iter().flat_map(around).map(|length| (3, length));
        let mut pair = Pair::start(Program::Redis8, "1");
        for (size, length) in sizes.chain(lengths) {
            if let Some(found) = pair.play(&self.sequence(size, length)).first() {
                panic!("with {size} elements of {length} bytes:\n{found}");
            }
        }
    }
}

#[test]
fn sets_agree_on_every_boundary() {
    SETS.agrees_on_every_boundary();
}

#[test]
fn hashes_agree_on_every_boundary() {
    HASHES.agrees_on_every_boundary();
}

#[test]
fn sorted_sets_agree_on_every_boundary() {
    SORTED_SETS.agrees_on_every_boundary();
}

#[test]
fn lists_agree_on_every_boundary() {
    LISTS.agrees_on_every_boundary();
}

#[test]
fn every_write_to_a_collection_is_tried_on_the_boundaries() {
    let server = Server::start(&[]);
    let names = |category: &str| -> BTreeSet<_> {
        let names = server.client().call(&format!("ACL CAT {category}")).texts();
        names.iter().map(|name| name.split('|').next().unwrap().to_owned()).collect()
    };
    for family in [SETS, HASHES, SORTED_SETS, LISTS] {
        let tried = family.writes.iter().map(|line| crate::grammar::name(line).to_lowercase());
        let mut untried = &(&names(family.category) & &names("write")) - &tried.collect();
        untried.retain(|name| !crate::exceptions::OUR_OWN.contains(&name.as_str()));
        assert!(untried.is_empty(), "{untried:?}");
    }
}
