//! When two replies agree: exactly, but for what Redis leaves to order, chance and the clock.
//!
//! tombola answers first. The peer then gets each request along with others that show what chance
//! could have given, and that make its data follow tombola's luck.

use std::collections::BTreeSet;
use std::mem::discriminant;

use crate::exceptions;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::FAR_SECOND;

/// The most that may pass between a step on one server and the same step on the other.
const LAG_SECONDS: i64 = 300;

/// The key that the peer pops from, in place of the one that a request names.
pub const COPY: &str = "the copy";

pub enum Verdict {
    Agree,
    Differ,
    /// Redis promises nothing here, so the two datasets may have parted.
    Unspecified,
}

/// What the peer is sent for one request.
pub struct Inquiry {
    /// Its reply holds all that a draw, a scan or a range could yield.
    pub population: Option<Request>,
    pub before: Vec<Request>,
    pub request: Request,
    pub after: Vec<Request>,
}

impl Inquiry {
    pub fn new(request: &Request, ours: &Value) -> Self {
        let key = request.word(1);
        let mut inquiry =
            Self { population: None, before: vec![], request: request.clone(), after: vec![] };
        inquiry.population = match request.name().as_str() {
            "SRANDMEMBER" | "SPOP" => Some(Request::on("SMEMBERS", key, "")),
            "HRANDFIELD" if request.0.len() == 4 => Some(Request::on("HGETALL", key, "")),
            "HRANDFIELD" => Some(Request::on("HKEYS", key, "")),
            "ZRANDMEMBER" if request.0.len() == 4 => Some(with_scores(key)),
            "ZRANDMEMBER" => Some(Request::on("ZRANGE", key, "0 -1")),
            "SORT" | "SORT_RO" => Some(Request::on("TYPE", key, "")),
            "RANDOMKEY" => Some(Request::new(["KEYS", "*"])),
            _ => whole_scan(request).or_else(|| lexical_source(request).map(with_scores)),
        };
        if request.name() == "SPOP" && request.0.len() > 1 {
            // The peer pops from a copy, and the original loses what tombola popped.
            inquiry.before.push(Request::new([b"COPY", key, COPY.as_bytes()]));
            inquiry.request.0[1] = COPY.into();
            inquiry.after.push(Request::new(["DEL", COPY]));
            for member in leaves(ours) {
                if let Value::Bulk(member) = member {
                    inquiry.after.push(Request::new([b"SREM", key, member]));
                }
            }
        }
        inquiry
    }
}

fn with_scores(key: &[u8]) -> Request {
    Request::on("ZRANGE", key, "0 -1 WITHSCORES")
}

fn cursor_position(request: &Request) -> Option<usize> {
    match request.name().as_str() {
        "SCAN" => Some(1),
        "SSCAN" | "HSCAN" | "ZSCAN" => Some(2),
        _ => None,
    }
}

/// The same scan, from start to end in one step.
fn whole_scan(request: &Request) -> Option<Request> {
    let mut whole = request.clone();
    *whole.0.get_mut(cursor_position(request)?)? = "0".into();
    whole.0.extend(["COUNT".into(), "1000000".into()]);
    Some(whole)
}

/// The sorted set that a request ranges over by member.
fn lexical_source(request: &Request) -> Option<&[u8]> {
    match request.name().as_str() {
        "ZRANGESTORE" if request.has("BYLEX") => Some(request.word(2)),
        name if name.contains("LEX") || request.has("BYLEX") => Some(request.word(1)),
        _ => None,
    }
}

pub fn judge(
    peer: Program,
    request: &Request,
    ours: &Value,
    theirs: &Value,
    population: &Value,
) -> Verdict {
    if ours == theirs && lexical_source(request).is_none()
        || exceptions::excuses(peer, request, ours, theirs)
    {
        return Verdict::Agree;
    }
    let agree = match request.name().as_str() {
        // Valkey reads weights in its own way: none in hexadecimal, and each only up to a NUL byte.
        "SORT" | "SORT_RO"
            if peer == Program::Valkey && format!("{ours:?}{theirs:?}").contains("into double") =>
        {
            return Verdict::Unspecified;
        }
        _ if discriminant(ours) != discriminant(theirs) => false,
        _ if matches!(ours, Value::Error(_) | Value::Simple(_)) => ours == theirs,
        "SMEMBERS" | "SINTER" | "SUNION" | "SDIFF" | "HKEYS" | "HVALS" | "KEYS" => {
            sorted(ours, 1) == sorted(theirs, 1)
        }
        // `BY` may have left a set in its own order.
        "SORT" | "SORT_RO" if is_unsorted(request) && format!("{population:?}") == "set" => {
            matches!(ours, Value::Array(_)) && ours.items().len() == theirs.items().len()
        }
        "HGETALL" => sorted(ours, 2) == sorted(theirs, 2),
        "SRANDMEMBER" | "SPOP" | "HRANDFIELD" | "ZRANDMEMBER" | "RANDOMKEY" => {
            same_shape(ours, theirs) && could_be_drawn(request, ours, population)
        }
        "SCAN" | "SSCAN" | "HSCAN" | "ZSCAN" => could_be_scanned(request, ours, population),
        "TTL" | "HTTL" | "EXPIRETIME" | "HEXPIRETIME" => same_times(ours, theirs, 1),
        "PTTL" | "HPTTL" | "PEXPIRETIME" | "HPEXPIRETIME" => same_times(ours, theirs, 1000),
        "DUMP" | "TIME" | "MEMORY" | "OBJECT" => same_shape(ours, theirs),
        _ if lexical_source(request).is_some() && has_unequal_scores(population) => {
            return Verdict::Unspecified;
        }
        _ => ours == theirs,
    };
    if agree { Verdict::Agree } else { Verdict::Differ }
}

fn is_unsorted(request: &Request) -> bool {
    request.positions("BY").any(|at| !request.word(at + 1).contains(&b'*'))
}

fn children(value: &Value) -> Option<&[Value]> {
    matches!(value, Value::Array(_) | Value::Set(_) | Value::Map(_)).then(|| value.items())
}

/// All that a reply holds, however it is nested.
pub fn leaves(value: &Value) -> Vec<&Value> {
    children(value).map_or_else(|| vec![value], |items| items.iter().flat_map(leaves).collect())
}

/// The leaves in groups of `width`, in an order of their own.
fn sorted(value: &Value, width: usize) -> Vec<Vec<&Value>> {
    let mut entries: Vec<_> = leaves(value).chunks(width).map(<[_]>::to_vec).collect();
    entries.sort();
    entries
}

/// Whether the two have the same types and lengths throughout.
fn same_shape(ours: &Value, theirs: &Value) -> bool {
    let [a, b] = [ours, theirs].map(|value| children(value).unwrap_or_default());
    discriminant(ours) == discriminant(theirs)
        && a.len() == b.len()
        && a.iter().zip(b).all(|(a, b)| same_shape(a, b))
}

fn could_be_drawn(request: &Request, ours: &Value, population: &Value) -> bool {
    let width = if request.0.len() == 4 { 2 } else { 1 };
    let (drawn, population) = (sorted(ours, width), sorted(population, width));
    let may_repeat = request.integer(2).is_some_and(|count| count < 0);
    drawn.iter().all(|entry| population.binary_search(entry).is_ok())
        && (may_repeat || drawn.windows(2).all(|pair| pair[0] != pair[1]))
}

/// One step yields a part of the whole, and all of it if it is both the first and the last.
fn could_be_scanned(request: &Request, ours: &Value, whole: &Value) -> bool {
    let (Some([Value::Bulk(next), found @ Value::Array(_)]), Some([_, whole])) =
        (children(ours), children(whole))
    else {
        return false;
    };
    let name = request.name();
    let paired =
        name == "ZSCAN" && !request.has("NOSCORES") || name == "HSCAN" && !request.has("NOVALUES");
    let [found, whole] =
        [found, whole].map(|value| BTreeSet::from_iter(sorted(value, 1 + usize::from(paired))));
    let is_first = cursor_position(request).is_some_and(|at| request.word(at) == b"0");
    if is_first && next == b"0" { found == whole } else { found.is_subset(&whole) }
}

/// Codes and absolute deadlines are exact. What came from a lifetime depends on the clock.
fn same_times(ours: &Value, theirs: &Value, per_second: i64) -> bool {
    let is_exact = |time: i64| time < 0 || (time / per_second).abs_diff(FAR_SECOND) < 10;
    same_shape(ours, theirs)
        && leaves(ours).into_iter().zip(leaves(theirs)).all(|pair| match pair {
            (&Value::Integer(ours), &Value::Integer(theirs)) if !is_exact(theirs) => {
                ours >= 0 && (ours - theirs).abs() <= LAG_SECONDS * per_second
            }
            (ours, theirs) => ours == theirs,
        })
}

fn has_unequal_scores(with_scores: &Value) -> bool {
    leaves(with_scores).into_iter().skip(1).step_by(2).collect::<BTreeSet<_>>().len() > 1
}
