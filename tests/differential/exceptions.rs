//! Every place where tombola may differ from Redis 8.10 or from Valkey 9, each with its reason.
//! Where those two disagree, tombola follows Redis.

use crate::families::FAMILIES;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::LEXSETS;

/// Commands that no peer has.
pub const OUR_OWN: &[&str] = &["draw", "drawkeys", "drawpop"];

/// Commands on data that `tests/operations` compares instead: they need a second server or a setting,
/// or their reply is a picture.
pub const WITHOUT_GRAMMAR: &[&str] = &["debug|populate", "lolwut", "migrate"];

/// Whether a peer's command, which `COMMAND DOCS` puts in `group`, is absent on purpose.
pub fn is_absent(group: &str, command: &str) -> bool {
    match command.split('|').next().unwrap_or_default() {
        // tombola loads no modules. Vector sets, JSON, search, time series and the probabilistic
        // types all come from one.
        name if group == "module" || name == "module" => true,
        // It has no such type.
        _ if group == "array" => true,
        // These serve a cluster of several nodes.
        "restore-asking" | "trimslots" => true,
        _ if group == "cluster" => true,
        // It hands out the files of Redis's own log.
        "backup" => true,
        _ => false,
    }
}

/// Options of the peers that are absent on purpose, by command.
pub const ABSENT_OPTIONS: &[(&str, &str)] = &[
    // It selects among a cluster's slots.
    ("hotkeys|start", "SLOTS"),
    // These are about a node's duties in a cluster.
    ("shutdown", "FAILOVER"),
    ("shutdown", "SAFE"),
    // It kills Valkey's child process.
    ("bgsave", "CANCEL"),
];

/// Commands that only the other peer has.
pub fn lacks(peer: Program, command: &str) -> bool {
    const OF_VALKEY: [&str; 3] = ["client|capa", "client|import-source", "script|show"];
    let is_of = |parent| command.split('|').next() == Some(parent);
    // The peers' tables don't list the subcommands of `DEBUG`.
    command.starts_with("debug|")
        || peer == Program::Valkey && is_of("hotkeys")
        || peer != Program::Valkey && (is_of("commandlog") || OF_VALKEY.contains(&command))
        || FAMILIES.iter().any(|family| (family.lacks)(peer, command))
}

/// Flags, categories and the like that only one of the two tables may give a command.
pub fn excuses_trait(peer: Program, command: &str, name: &str) -> bool {
    let valkey = peer == Program::Valkey;
    match name {
        _ if FAMILIES.iter().any(|family| (family.excuses_trait)(peer, command, name)) => true,
        // Valkey has renamed the flag.
        "skip_slowlog" | "skip_commandlog" if valkey => command == "exec",
        // Only Redis answers these during a load.
        "loading" if valkey && command.starts_with("cluster|") => matches!(
            &command["cluster|".len()..],
            "count-failure-reports" | "keyslot" | "links" | "replicas" | "slaves"
        ),
        // Valkey has added these. Redis refuses the two inside `MULTI` without the flag.
        "no_multi" if valkey => matches!(command, "multi" | "watch" | "client|reply"),
        "loading" if valkey => matches!(command, "memory|malloc-stats" | "memory|purge"),
        "allow_busy" if valkey => command == "select" || command.starts_with("client|"),
        "stale" if valkey => matches!(command, "script|exists" | "script|flush"),
        "arity 3" | "arity -3" if valkey => command == "script|debug",
        // Redis refuses new subscriptions past `maxmemory`, and tombola doesn't count them toward it.
        "denyoom" if !valkey => matches!(command, "subscribe" | "psubscribe" | "ssubscribe"),
        // tombola has no use for Redis's own marks on the commands that run scripts.
        "skip_monitor" | "script_runner" => true,
        // Only `repl-diskless-load swapdb`, which tombola lacks, gives this flag a meaning.
        "no_async_loading" => true,
        // These positions are of channels, and serve only to route in a cluster.
        _ => {
            name.starts_with("keys")
                && matches!(command, "spublish" | "ssubscribe" | "sunsubscribe")
        }
    }
}

/// Requests that are never sent, because the two datasets could part.
pub fn is_avoided(peer: Program, request: &Request) -> bool {
    match peer {
        _ if FAMILIES.iter().any(|family| (family.is_avoided)(peer, request)) => true,
        Program::Valkey => is_avoided_for_valkey(request),
        _ => is_avoided_for_redis(request),
    }
}

fn is_avoided_for_redis(request: &Request) -> bool {
    // Redis reads scores and their bounds with C's `strtod`. tombola refuses what only that takes,
    // as Valkey does: a hexadecimal number, and in a bound a leading blank or a NUL byte.
    let is_odd = |word: &Vec<u8>| match word.strip_prefix(b"(").unwrap_or(word) {
        [b'0', b'x', ..] => true,
        [b' ' | 0, ..] => is_by_score(request),
        _ => false,
    };
    request.name().starts_with('Z') && request.0.iter().any(is_odd)
        // This option is Valkey's.
        || request.name() == "ZSCAN" && request.has("NOSCORES")
}

fn is_by_score(request: &Request) -> bool {
    request.name().ends_with("BYSCORE") || request.name() == "ZCOUNT" || request.has("BYSCORE")
}

fn has_negative_offset(request: &Request) -> bool {
    request.positions("LIMIT").any(|at| request.integer(at + 1).is_some_and(|offset| offset < 0))
}

fn is_avoided_for_valkey(request: &Request) -> bool {
    const FLAGS: [&str; 8] = ["NX", "XX", "GT", "LT", "FNX", "FXX", "KEEPTTL", "PERSIST"];
    let name = request.name();
    let mut integers = (2..request.0.len()).filter_map(|at| request.integer(at));
    if name.starts_with('Z') {
        // A negative offset selects nothing. In a large sorted set Valkey counts it from the end.
        // It reads the bound of a range only up to a NUL byte, and then takes nothing for zero.
        is_by_score(request) && request.has("\0")
            || name.contains("RANGE") && has_negative_offset(request)
    } else if is_about_field_deadlines(&name) {
        // Redis keeps a field's deadline in 46 bits, and Valkey in 63.
        integers.any(|time| time >= 1 << 46)
            // Valkey takes an option twice, and finds `FIELDS` even in the key's place.
            || FLAGS
                .iter()
                .any(|option| request.positions(option).count() > 1)
            || request.positions("FIELDS").any(|at| at == 1)
            // It leaves a key that is named as a condition out of what it sends to replicas.
            || FLAGS.iter().any(|option| request.positions(option).any(|at| at == 1))
            // It lets `XX` go with `GT` or `LT`.
            || request.has("XX") && (request.has("GT") || request.has("LT"))
            // It takes no option after the fields.
            || request.positions("FIELDS").next().is_some_and(|fields| {
                let mut options = FLAGS.iter().chain(&["EX", "PX", "EXAT", "PXAT"]);
                options.any(|option| request.positions(option).any(|at| at > fields))
            })
    } else {
        // Valkey cuts this index to 32 bits, and so overwrites an element that wasn't meant.
        name == "LSET" && request.integer(2).is_some_and(|index| i32::try_from(index).is_err())
    }
}

/// Writes whose effect may be undefined, so that a replica stops at them: a range of names has no
/// meaning where scores differ. Only the keys of the class `lexset` keep their scores equal. And
/// what a negative offset selects depends on the server's make and version.
pub fn may_be_undefined(request: &Request) -> bool {
    let is_lexset = |at| LEXSETS.iter().any(|key| key.as_bytes() == request.word(at));
    match request.name().as_str() {
        "ZREMRANGEBYLEX" => !is_lexset(1),
        "ZRANGESTORE" if has_negative_offset(request) => true,
        "ZRANGESTORE" => is_lexset(1) || request.has("BYLEX") && !is_lexset(2),
        "ZADD" => is_lexset(1) && request.0[2..].iter().step_by(2).any(|score| score != b"0"),
        _ => false,
    }
}

/// Valkey wrote these anew, with a parser and error texts of its own.
fn is_about_field_deadlines(name: &str) -> bool {
    let endings =
        ["EXPIRE", "EXPIREAT", "EXPIRETIME", "TTL", "PERSIST", "GETDEL", "GETEX", "SETEX"];
    name.starts_with('H') && endings.iter().any(|ending| name.ends_with(ending))
}

/// Replies for which Valkey isn't asked at all. Redis refuses these two commands inside a
/// transaction and carries on, while Valkey aborts it.
pub fn is_unasked(peer: Program, ours: &Value) -> bool {
    let refusals = ["ERR MULTI calls can not be nested", "ERR WATCH inside MULTI is not allowed"];
    peer == Program::Valkey && refusals.contains(&error(ours))
}

/// Replies that may differ, although the effect on the data is the same.
pub fn excuses(peer: Program, request: &Request, ours: &Value, theirs: &Value) -> bool {
    // tombola quotes at most 128 bytes of an argument.
    let quoting = ["ERR Unsupported option ", "ERR unknown argument: "];
    let quoted = quoting.iter().find_map(|start| error(ours).strip_prefix(start));
    quoted.is_some_and(|quoted| quoted.len() >= 128 && error(theirs).starts_with(error(ours)))
        || peer == Program::Valkey && excuses_valkey(request, ours, theirs)
        || FAMILIES.iter().any(|family| (family.excuses)(peer, request, ours, theirs))
}

fn excuses_valkey(request: &Request, ours: &Value, theirs: &Value) -> bool {
    match request.name().as_str() {
        // Redis rounds a field's deadline up to seconds, and Valkey to the nearest.
        "HEXPIRETIME" if matches!((ours, theirs), (Value::Array(_), Value::Array(_))) => {
            let is_rounded_up = |(ours, theirs): (&Value, &Value)| {
                ours == theirs
                    || theirs.integer() > 0 && *ours == Value::Integer(theirs.integer() + 1)
            };
            ours.items().len() == theirs.items().len()
                && ours.items().iter().zip(theirs.items()).all(is_rounded_up)
        }
        // Both must refuse, but in their own words.
        name if is_about_field_deadlines(name) => {
            !error(ours).is_empty() && !error(theirs).is_empty()
        }
        // Redis finds no key of an unknown type, and Valkey refuses to look.
        "SCAN" => error(theirs).starts_with("ERR unknown type name"),
        // Redis looks at the key before the lifetime, and Valkey after.
        "GETEX" => {
            (*ours == Value::Null || error(ours).starts_with("WRONGTYPE"))
                && ["ERR value is not an integer", "ERR invalid expire time"]
                    .iter()
                    .any(|start| error(theirs).starts_with(start))
        }
        _ => false,
    }
}

/// The reply with its scores spelled one way, where the peer's spelling depends on the size of the
/// sorted set. tombola spells them as the peers do in a small one.
pub fn with_plain_scores(request: &Request, mut reply: Value) -> Value {
    fn respell(value: &mut Value, is_scan: bool) {
        match value {
            // A large sorted set keeps the sign of zero.
            Value::Bulk(text) if text == b"-0" => *text = "0".into(),
            Value::Double(text) if text == "-0" => *text = "0".into(),
            // A scan of a large one prints 17 digits.
            Value::Bulk(text) if is_scan => {
                if let Ok(score) = String::from_utf8_lossy(text).parse::<f64>() {
                    *text = score.to_string().into();
                }
            }
            // Where two last digits read back the same, the peers may choose the other one.
            Value::Bulk(text) => *text = with_nearest_digit(text).map_or(text.clone(), Into::into),
            Value::Double(text) => {
                *text = with_nearest_digit(text.as_bytes()).unwrap_or(text.clone())
            }
            Value::Array(items) => items.iter_mut().for_each(|item| respell(item, is_scan)),
            _ => {}
        }
    }
    let name = request.name();
    if name.trim_start_matches('B').starts_with('Z') {
        respell(&mut reply, name == "ZSCAN");
    }
    reply
}

/// A fraction of 16 digits or more, spelled with as many digits in one way.
fn with_nearest_digit(text: &[u8]) -> Option<String> {
    let text = str::from_utf8(text).ok().filter(|text| text.len() > 16 && !text.contains('e'))?;
    let decimals = text.split_once('.')?.1.len();
    Some(format!("{:.decimals$}", text.parse::<f64>().ok()?))
}

/// Empty for a reply that is no error.
fn error(reply: &Value) -> &str {
    if let Value::Error(text) = reply { text } else { "" }
}
