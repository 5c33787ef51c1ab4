use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::words::{self, Word, pick};

/// Commands on any key stay away from these, which keeps them short enough for the peers.
const KEYS: &[&str] = &["t1", "t2", "{t}t"];

pub const FAMILY: Family = Family {
    fillers: &["SET strand letters"],
    commands: &[
        "LCS strand ( strand | key ) { LEN | IDX | MINMATCHLEN count | WITHMATCHLEN }",
        "LCS ( strand | key ) strand IDX [ MINMATCHLEN index ] [ WITHMATCHLEN ]",
    ],
    word,
    is_avoided: |_, request| request.name() == "LCS" && !names_a_strand(request),
    ..Family::PLAIN
};

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    match class {
        "strand" => Some(pick(KEYS, rng)),
        "letters" => {
            let len = rng.random_range(0..if spread > words::FEW { 200 } else { 70 });
            Some((0..len).map(|_| b"m1\0w"[rng.random_range(0..4)]).collect())
        }
        _ => None,
    }
}

/// Two long strings would take the peers seconds, or more memory than they allow.
fn names_a_strand(request: &Request) -> bool {
    KEYS.iter().any(|key| [request.word(1), request.word(2)].contains(&key.as_bytes()))
}
