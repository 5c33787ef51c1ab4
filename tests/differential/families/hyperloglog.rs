use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::{self, Word, pick, text};

/// Commands on any key stay away from these. Where a `PFADD` meets damage, the peers keep what its
/// earlier elements have changed.
const KEYS: &[&str] = &["p1", "p2", "{t}p"];
/// Counting one key changes its bytes in the peers, so no other is counted alone.
const COUNTED: &str = "counted";

pub const FAMILY: Family = Family {
    fillers: &["PFADD ( hll | countedhll ) +( element )"],
    commands: &[
        "PFADD hll { element }",
        "PFCOUNT countedhll",
        "PFCOUNT hll +( hll )",
        "PFDEBUG ( ENCODING | DECODE | TODENSE ) countedhll",
        "PFMERGE ( hll | countedhll ) { hll | countedhll }",
    ],
    word,
    is_avoided,
    excuses,
    ..Family::PLAIN
};

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    Some(match class {
        "hll" if rng.random_ratio(1, 10) => words::of("key", spread, rng),
        "hll" => pick(KEYS, rng),
        "countedhll" => text(COUNTED),
        "element" if rng.random_ratio(1, 10) => words::of("member", spread, rng),
        "element" => text(rng.random_range(0..spread * spread)),
        _ => return None,
    })
}

fn is_avoided(peer: Program, request: &Request) -> bool {
    match request.name().as_str() {
        "PFCOUNT" => request.0.len() == 2 && request.word(1) != COUNTED.as_bytes(),
        // Only in tombola does a change of encoding break a watch, and this key has none. tombola
        // quotes at most 128 bytes of an argument.
        "PFDEBUG" => request.word(2) != COUNTED.as_bytes() || request.word(1).len() > 128,
        // Valkey's `COMMAND GETKEYSANDFLAGS` insists on a source.
        "PFMERGE" => peer == Program::Valkey && request.0.len() == 2,
        _ => false,
    }
}

fn excuses(_: Program, request: &Request, ours: &Value, theirs: &Value) -> bool {
    let (Value::Bulk(ours), Value::Bulk(theirs)) = (ours, theirs) else { return false };
    // All but the cached count.
    request.name() == "GET"
        && request.word(1) == COUNTED.as_bytes()
        && (ours.get(..8), ours.get(16..)) == (theirs.get(..8), theirs.get(16..))
}
