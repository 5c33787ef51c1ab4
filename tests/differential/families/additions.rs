//! What Redis 8 and Valkey 9 have added to the oldest types. Most of it only one of them has.

use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::{self, FAR_SECOND, Word, pick};

pub const FAMILY: Family =
    Family { commands: COMMANDS, word, is_avoided, excuses, lacks, ..Family::PLAIN };

const COMMANDS: &[&str] = &[
    "BLMOVEM list list ( LEFT | RIGHT ) ( LEFT | RIGHT ) timeout [ ( COUNT | EXACTLY ) count ( OBO | BULK ) ]",
    "DELEX string [ IFEQ bit | IFNE value | IFDEQ digest | IFDNE digest ]",
    "DELIFEQ string ( bit | value )",
    "DIGEST string",
    "HIMPORT DISCARD fieldset",
    "HIMPORT DISCARDALL",
    "HIMPORT PREPARE fieldset member member [ member ]",
    "HIMPORT PREPARE fieldset member member",
    "HIMPORT SET hash fieldset value value [ value ]",
    "HIMPORT SET hash fieldset value value",
    "HSETEX hash ( NX | XX ) [ FNX | FXX ] [ EX lifetime | PXAT millisecond | KEEPTTL ] FIELDS #( member value )",
    "INCREX string [ BYINT integer ] [ LBOUND integer ] [ UBOUND integer ] [ SATURATE ] [ EX lifetime [ ENX ] | PXAT millisecond [ ENX ] | PERSIST ]",
    "INCREX string BYFLOAT float [ LBOUND float ] [ UBOUND float ] [ SATURATE ] [ PX lifetime [ ENX ] | EXAT second | PERSIST ]",
    "INCREX string { BYINT integer | BYFLOAT float | LBOUND value | UBOUND value | SATURATE | EX lifetime | PERSIST | ENX }",
    "LMOVEM list list ( LEFT | RIGHT ) ( LEFT | RIGHT ) [ ( COUNT | EXACTLY ) count ( OBO | BULK ) ]",
    "MSETEX #( string value ) { NX | XX | KEEPTTL | EX lifetime | PX lifetime | EXAT second | PXAT millisecond }",
    "SDIFFCARD #( set ) { LIMIT count }",
    "SET string bit { IFEQ bit | IFEQ bit | NX | GET | KEEPTTL | EX lifetime | PXAT millisecond }",
    "SET string bit { IFEQ bit | IFNE bit | IFDEQ digest | IFDNE digest | XX | GET | EX lifetime }",
    "SUNIONCARD #( set ) { LIMIT count | APPROX }",
    "ZINTER #( zset | zset | set ) [ WEIGHTS =( score ) ] AGGREGATE COUNT WITHSCORES",
    "ZINTERSTORE zset #( zset | zset | set ) [ WEIGHTS =( score ) ] AGGREGATE COUNT",
    "ZUNION #( zset | zset | set ) [ WEIGHTS =( score ) ] AGGREGATE COUNT WITHSCORES",
    "ZUNIONSTORE zset #( zset | zset | set ) [ WEIGHTS =( score ) ] AGGREGATE COUNT",
];

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    Some(match class {
        // So few values that comparisons often hold.
        "bit" => pick(&["0", "1"], rng),
        "digest" if rng.random_ratio(1, 8) => words::of("value", spread, rng),
        // Of the two bits, and of nothing.
        "digest" => pick(
            &["1982e3a7bb241055", "65cd25028f98f158", "65CD25028F98F158", "xxxxxxxxxxxxxxxx"],
            rng,
        ),
        "fieldset" => pick(&["f", "f", "f", "F", ""], rng),
        _ => return None,
    })
}

fn lacks(peer: Program, command: &str) -> bool {
    const OF_REDIS: [&str; 8] =
        ["blmovem", "delex", "digest", "himport", "increx", "lmovem", "sdiffcard", "sunioncard"];
    match peer {
        Program::Valkey => command.split('|').next().is_some_and(|name| OF_REDIS.contains(&name)),
        _ => command == "delifeq",
    }
}

fn is_avoided(peer: Program, request: &Request) -> bool {
    let has_any = |options: &[&str]| options.iter().any(|option| request.has(option));
    let values = |option| request.positions(option).map(|at| at + 1);
    let has_past = |option, far| {
        values(option).any(|at| request.integer(at).is_some_and(|time| (1..far).contains(&time)))
    };
    match (request.name().as_str(), peer) {
        // The peers keep such a key until they next look at it, and count it meanwhile.
        ("MSETEX", _) => has_past("EXAT", FAR_SECOND) || has_past("PXAT", FAR_SECOND * 1000),
        // Valkey refuses to have it twice.
        ("SET", Program::Valkey) if values("IFEQ").count() > 1 => true,
        // These options are the other peer's.
        ("SET", Program::Valkey) => has_any(&["IFNE", "IFDEQ", "IFDNE"]),
        ("ZINTER" | "ZINTERSTORE" | "ZUNION" | "ZUNIONSTORE", Program::Valkey) => {
            request.has("COUNT")
        }
        ("HSETEX", Program::Redis8) => has_any(&["NX", "XX"]),
        // Redis sends two replies: the old value, and then an error.
        ("SET", _) => {
            request.has("GET")
                && values("IFDEQ").chain(values("IFDNE")).any(|at| request.word(at).len() != 16)
        }
        _ => false,
    }
}

fn excuses(peer: Program, request: &Request, ours: &Value, theirs: &Value) -> bool {
    let Value::Error(text) = ours else { return false };
    match (request.name().as_str(), theirs) {
        _ if peer != Program::Valkey => false,
        // Valkey has other words for a wrong count.
        ("MSETEX", Value::Error(_)) => text.contains("numkeys") || text.contains("key-value pairs"),
        // It tests the condition on the key before it reads the time.
        ("HSETEX", Value::Integer(0)) => {
            (request.has("NX") || request.has("XX"))
                && (text.contains("not an integer") || text.contains("expire time"))
        }
        _ => false,
    }
}
