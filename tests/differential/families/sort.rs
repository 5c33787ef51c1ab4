//! `SORT`, whose patterns name the other families' keys.

use rand::RngExt;

use super::Family;
use crate::request::Request;
use crate::words::{self, pick};

pub const FAMILY: Family = Family {
    fillers: &["RPUSH numbers +( digit )", "SET weight ( float | integer )"],
    commands: &[
        "SORT ( list | numbers | zset ) { BY lookup | LIMIT index index | GET # | ASC | DESC | ALPHA }",
        "SORT ( list | numbers | zset | set ) { BY lookup | GET lookup | DESC | ALPHA | LIMIT count count } STORE list",
        "SORT_RO ( numbers | set ) { BY lookup | LIMIT index index | DESC | ALPHA } [ ALPHA ]",
        "SORT_RO ( numbers | zset | list ) { BY lookup | ALPHA | LIMIT index index } GET # GET lookup [ DESC ]",
    ],
    keys: &["n1", "{t}n"],
    word: |class, spread, rng| match class {
        "numbers" => Some(pick(FAMILY.keys, rng)),
        "digit" => {
            Some(words::of(if rng.random_ratio(1, 4) { "score" } else { "count" }, spread, rng))
        }
        "weight" => Some(pick(&["wm0", "wm1", "w1", "w2"], rng)),
        "lookup" => Some(pick(
            &["w*", "w*", "v*", "h*->m1", "h*->", "*", "{t}h*->m0", "none", "l*", "#"],
            rng,
        )),
        _ => None,
    },
    is_avoided: |_, request| request.name().starts_with("SORT") && has_open_order(request),
    // The misses of `BY` come in the order in which each server holds the collection.
    notifies_otherwise: |request| request.name().starts_with("SORT") && request.has("BY"),
    // The peers compare texts only up to a NUL byte, unless they store them.
    excuses: |_, request, ours, theirs| {
        let [ours, theirs] = [ours, theirs].map(|reply| format!("{reply:?}"));
        request.name().starts_with("SORT")
            && request.has("ALPHA")
            && (ours + &theirs).contains("\\x00")
    },
    ..Family::PLAIN
};

/// Redis promises no order among equal texts.
fn has_open_order(request: &Request) -> bool {
    request.has("ALPHA") && request.positions("BY").any(|at| request.word(at + 1).contains(&b'*'))
}
