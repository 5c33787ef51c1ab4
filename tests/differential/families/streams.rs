//! Streams. Ids that come from the clock, and so idempotent adds, are left to `tests/streams`.

use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::support::streams::{without_fields, without_times};
use crate::support::{Program, Value};
use crate::words::{self, LIFETIME_UNIT, Word, pick, text};

const KEYS: &[&str] = &["e1", "{t}e"];
/// The start of ids in the year 2096. They go to a stream of their own, which takes no others then.
const LATER: &str = "4000000000000-";
const ONLY_IN_REDIS: [&str; 5] = ["XACKDEL", "XCFGSET", "XDELEX", "XIDMPRECORD", "XNACK"];

pub const FAMILY: Family = Family {
    fillers: &[
        "XADD stream newid +( member value )",
        "XADD stream 3-* member value",
        "XADD later laterid member value",
        "XGROUP CREATE stream group 0 MKSTREAM",
        "XREADGROUP GROUP group consumer COUNT 2 STREAMS stream >",
    ],
    commands: &[
        "XACK stream group +( id )",
        "XACKDEL stream group [ references ] IDS #( id )",
        "XADD stream { NOMKSTREAM | MAXLEN count | MAXLEN ~ count | MINID = id | LIMIT count } newid member value",
        "XADD stream references [ MAXLEN ~ count | MINID id | IDMP member member | IDMPAUTO member ] newid member value",
        "XAUTOCLAIM stream group consumer idle start { COUNT count | JUSTID }",
        "XCFGSET stream { IDMP-DURATION integer | IDMP-MAXSIZE integer }",
        "XCLAIM stream group consumer idle +( id ) { IDLE idle | TIME index | RETRYCOUNT index | FORCE | JUSTID | LASTID id }",
        "XDEL stream +( id )",
        "XDELEX stream [ references ] IDS #( id )",
        "XGROUP CREATE stream group ( id | $ ) { MKSTREAM | ENTRIESREAD index }",
        "XGROUP CREATECONSUMER stream group consumer",
        "XGROUP DELCONSUMER stream group consumer",
        "XGROUP DESTROY stream group",
        "XGROUP SETID stream group ( id | $ | 0 ) [ ENTRIESREAD index ]",
        "XIDMPRECORD later member member laterid",
        "XINFO CONSUMERS stream group",
        "XINFO GROUPS stream",
        "XINFO STREAM stream [ FULL [ COUNT index ] ]",
        "XLEN stream",
        "XNACK stream group ( SILENT | FAIL | FATAL ) IDS #( id ) { RETRYCOUNT index | FORCE }",
        "XPENDING stream group [ [ IDLE idle ] start end index [ consumer ] ]",
        "XRANGE stream start end [ COUNT index ]",
        "XREAD { COUNT index | BLOCK 1 | MAXCOUNT count } STREAMS ( stream cursorid | stream stream cursorid cursorid )",
        "XREAD MAXSIZE integer STREAMS stream stream 0 0",
        "XREADGROUP GROUP group consumer { COUNT index | BLOCK 1 | NOACK } STREAMS ( stream > | stream id | stream stream > 0 )",
        "XREADGROUP GROUP group consumer { COUNT count | CLAIM idle | MAXCOUNT count | NOACK } STREAMS stream stream > >",
        "XREVRANGE stream end start [ COUNT index ]",
        "XSETID stream id { ENTRIESADDED integer | MAXDELETEDID id }",
        "XTRIM stream ( MAXLEN [ = | ~ ] count | MINID [ = | ~ ] id ) { LIMIT count | references }",
    ],
    keys: KEYS,
    word,
    is_avoided,
    excuses,
    lacks: |peer, name| peer == Program::Valkey && ONLY_IN_REDIS.contains(&&*name.to_uppercase()),
    inspect: |kind, key| match kind {
        "stream" => vec![Request::new([&b"XINFO"[..], b"STREAM", key, b"FULL", b"COUNT", b"0"])],
        _ => Vec::new(),
    },
    ..Family::PLAIN
};

#[rustfmt::skip]
const ODD_IDS: &[&str] = &[
    "0", "0-0", "0-1", "-", "+", "3-", "-3", "3-1-1", "+3-+1", " 3", "3 ", "03-01", "3--1", "3--0", "",
    "(", "(3", "(-", "3-x", "3-18446744073709551615", "3-18446744073709551616", "18446744073709551615-*",
    "18446744073709551615-18446744073709551615", "(18446744073709551615-18446744073709551615", "(0-0",
];

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    let odd = rng.random_ratio(1, 12);
    Some(match class {
        "stream" if odd => words::of("key", spread, rng),
        "stream" => pick(KEYS, rng),
        "later" => text("e9"),
        "laterid" => text(format_args!("{LATER}{}", rng.random_range(0..2))),
        "group" => pick(if odd { &["", "g\0"] } else { &["g1", "g1", "g1", "g2"] }, rng),
        "consumer" => pick(&["c1", "c1", "c2", ""], rng),
        "references" => pick(&["KEEPREF", "DELREF", "ACKED", "acked"], rng),
        "idle" => pick(&["0", "0", "0", "-1", "1000000", "5000000"], rng),
        "id" | "newid" | "start" | "end" | "cursorid" if odd => pick(ODD_IDS, rng),
        "newid" => pick(&["1-*", "2-*", "3-*", "3-*", "3-*", "2-1", "3-7"], rng),
        "id" if rng.random_ratio(1, 4) => text(rng.random_range(1..5)),
        "id" => text(format_args!("3-{}", rng.random_range(0..8))),
        "start" | "end" => match rng.random_range(0..4) {
            0 | 1 => text(if class == "start" { "-" } else { "+" }),
            _ => [pick(&["", "("], rng), word("id", spread, rng)?].concat(),
        },
        "cursorid" if rng.random() => pick(&["0", "$", "+", ">"], rng),
        "cursorid" => word("id", spread, rng)?,
        _ => return None,
    })
}

fn is_avoided(peer: Program, request: &Request) -> bool {
    let name = request.name();
    if !name.starts_with('X') {
        return false;
    }
    let after = |option| request.positions(option).filter_map(|at| request.integer(at + 1));
    let is_claim = name.ends_with("CLAIM");
    let mut idle_times =
        after("IDLE").chain(after("CLAIM")).chain(request.integer(4).filter(|_| is_claim));
    let depends_on_time = idle_times.any(|time| time > 0 && time % LIFETIME_UNIT != 0)
        || after("BLOCK").any(|time| time == 0 || time > 2)
        || name == "XADD" && request.has("*")
        // Redis forgets a message with an old id within a second, and tombola at once.
        || name == "XIDMPRECORD" && !request.word(4).starts_with(LATER.as_bytes());
    // Redis allocates for as many ids.
    let is_large = name == "XAUTOCLAIM" && after("COUNT").any(|count| count > 1000);
    let late_options =
        ["KEEPREF", "DELREF", "ACKED", "IDMP", "IDMPAUTO", "MAXCOUNT", "MAXSIZE", "CLAIM"];
    let is_late =
        ONLY_IN_REDIS.contains(&&*name) || late_options.iter().any(|option| request.has(option));
    // Valkey finds no last entry if the stream's last id is higher.
    let asks_for_last = name == "XREAD" && request.has("+");
    depends_on_time || is_large || peer == Program::Valkey && (is_late || asks_for_last)
}

fn excuses(peer: Program, request: &Request, ours: &Value, theirs: &Value) -> bool {
    let name = request.name();
    if let (Value::Error(ours), Value::Error(theirs)) = (ours, theirs) {
        // tombola quotes at most 128 bytes of an argument.
        let is_cut = ours.len() > 128 && theirs.starts_with(ours.trim_end_matches('\''));
        let is_reworded = peer == Program::Valkey && theirs.starts_with("ERR Unbalanced 'xread'");
        return name.starts_with('X') && (is_cut || is_reworded);
    }
    let [ours, theirs] = [ours, theirs].map(|reply| {
        let reply = without_times(&name, reply.clone());
        if name == "XINFO" && peer == Program::Valkey { without_fields(reply, peer) } else { reply }
    });
    name.starts_with('X') && ours == theirs
}
