use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::{self, Word, pick, text};

const KEYS: &[&str] = &["b1", "b2", "{t}b"];

pub const FAMILY: Family = Family {
    fillers: &["BITFIELD bitmap SET encoding bitoffset fieldvalue"],
    commands: &[
        "BITCOUNT bitmap [ index index [ BYTE | BIT ] | index ]",
        "BITFIELD bitmap { GET encoding fieldoffset | OVERFLOW ( WRAP | SAT ) | SET encoding fieldoffset fieldvalue | INCRBY encoding fieldoffset fieldvalue }",
        "BITFIELD bitmap INCRBY encoding bitoffset 1 +( OVERFLOW ( WRAP | SAT | FAIL ) ( SET | INCRBY ) encoding fieldoffset fieldvalue )",
        "BITFIELD_RO bitmap { GET encoding fieldoffset | GET encoding fieldoffset | OVERFLOW SAT }",
        "BITOP ( AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE ) bitmap +( bitmap )",
        "BITPOS bitmap bit [ index [ index [ BYTE | BIT ] ] ]",
        "GETBIT bitmap bitoffset",
        "SETBIT bitmap bitoffset bit",
    ],
    keys: KEYS,
    word,
    is_avoided,
    // Of a bad end and a bad unit, Valkey reports the unit.
    excuses: |peer, request, ours, theirs| {
        let both_refuse = matches!((ours, theirs), (Value::Error(_), Value::Error(_)));
        both_refuse
            && peer == Program::Valkey
            && request.name() == "BITCOUNT"
            && request.0.len() == 5
    },
    ..Family::PLAIN
};

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    let odd = rng.random_ratio(1, 10);
    Some(match class {
        "bitmap" if odd => words::of("key", spread, rng),
        "bitmap" => pick(KEYS, rng),
        "bit" | "bitoffset" | "fieldvalue" if odd => words::of("integer", spread, rng),
        "bit" => text(rng.random_range(0..2)),
        // Past the lengths at which tombola changes how it stores a string.
        "bitoffset" if rng.random_ratio(1, 30) => text(rng.random_range(130_000..132_000)),
        "bitoffset" => text(rng.random_range(0..spread * 60)),
        "fieldoffset" if rng.random() => words::of("bitoffset", spread, rng),
        "fieldoffset" => [b"#".into(), words::of("count", spread, rng)].concat(),
        // Around a power of two, where some field overflows.
        "fieldvalue" => {
            let power =
                (1_i64 << rng.random_range(0..64)).wrapping_mul([1, -1][rng.random_range(0..2)]);
            text(power.wrapping_add(rng.random_range(-2..3)))
        }
        "encoding" if odd => pick(&["i64", "u63", "i63", "i1", "u1", "u64", "i0", "I8", "u"], rng),
        "encoding" => {
            text(format_args!("{}{}", ['i', 'u'][rng.random_range(0..2)], rng.random_range(1..64)))
        }
        _ => return None,
    })
}

fn is_avoided(peer: Program, request: &Request) -> bool {
    let is_valkey = peer == Program::Valkey;
    let is_far = |offset: i64| (1 << 20..1 << 32).contains(&offset);
    let index = |word: &Word| str::from_utf8(word.strip_prefix(b"#")?).ok()?.parse::<i64>().ok();
    match request.name().as_str() {
        "SETBIT" => request.integer(2).is_some_and(is_far),
        // Only Valkey takes a start with no end.
        "BITCOUNT" => !is_valkey && request.0.len() == 3,
        "BITOP" => is_valkey && ["DIFF", "DIFF1", "ANDOR", "ONE"].iter().any(|op| request.has(op)),
        "BITFIELD" | "BITFIELD_RO" => {
            let writes = || request.positions("SET").chain(request.positions("INCRBY"));
            let opens_with_write = writes().any(|at| at == 2);
            writes().any(|at| request.integer(at + 2).is_some_and(is_far))
                // Valkey lets the product with the width overflow.
                || request.0.iter().filter_map(index).any(|index| is_far(index) || is_valkey && index.unsigned_abs() > 1 << 56)
                // If all writes fail, the peers pad the string, but tell no replica and no watch.
                || request.has("FAIL") && !opens_with_write
        }
        _ => false,
    }
}
