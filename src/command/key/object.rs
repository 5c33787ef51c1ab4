//! What `OBJECT` tells of a key. None of it counts as a use.

use crate::command::prelude::*;
use crate::rdb::{Target, dump, value};
use crate::resp::number::parse_integer;
use crate::store::{Clock, Hash, Typed, Value};

const NO_FREQUENCY: Error = Error::new(
    "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that \
     when switching between policies at runtime LRU and LFU data will take some time to adjust.",
);
const NO_IDLE_TIME: Error = Error::new(
    "ERR An LFU maxmemory policy is selected, idle time not tracked. Please note that when \
     switching between policies at runtime LRU and LFU data will take some time to adjust.",
);

/// Looks at a key. If that is missing it counts as a miss, but no notification says so.
fn unreported<T>(cx: &mut Context, key: &[u8], look: impl FnOnce(&mut Context, &[u8]) -> T) -> T {
    let notified = std::mem::take(&mut cx.keys.effects.notified);
    let found = look(cx, key);
    cx.keys.effects.notified = notified;
    found
}

/// `OBJECT FREQ key`. O(1).
pub fn freq(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    match unreported(cx, args.key()?, |cx, key| cx.keys.usage(key, cx.config)) {
        Some(_) if !cx.config.maxmemory_policy.is_lfu() => return Err(NO_FREQUENCY),
        Some(usage) => reply.integer(usage.frequency.into()),
        None => reply.null(),
    }
    Ok(())
}

/// `OBJECT IDLETIME key`. O(1).
pub fn idletime(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    match unreported(cx, args.key()?, |cx, key| cx.keys.usage(key, cx.config)) {
        Some(_) if cx.config.maxmemory_policy.is_lfu() => return Err(NO_IDLE_TIME),
        Some(usage) => reply.integer(usage.idle / 1000),
        None => reply.null(),
    }
    Ok(())
}

/// `OBJECT ENCODING key`. O(1).
pub fn encoding(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let name = unreported(cx, args.key()?, |cx, key| Some(encoding_of(cx.keys.probe(key)?.0)));
    reply.optional_bulk(name.map(str::as_bytes));
    Ok(())
}

/// `OBJECT REFCOUNT key`. No two keys share a value.
pub fn refcount(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    if unreported(cx, args.key()?, |cx, key| cx.keys.probe(key).is_some()) {
        reply.integer(1);
    } else {
        reply.null();
    }
    Ok(())
}

/// What `DUMP` gives for a value. O(size).
pub fn payload_of(found: &Value, clock: Clock, target: Target) -> Vec<u8> {
    let live = Hash::of(found).and_then(|hash| hash.without_expired(clock)).map(Value::from);
    let found = live.as_ref().unwrap_or(found);
    let layout = value::layout_for(found, target);
    dump::seal(layout, |out| value::encode_as(out, found, layout))
}

/// Redis's name for its form that is nearest to the value's, since tools know no others.
pub fn encoding_of(value: &Value) -> &'static str {
    /// The longest string that Redis calls embedded.
    const EMBEDDED: usize = 44;
    match value {
        Value::Str(text) if parse_integer(text).is_some() => "int",
        Value::Str(text) if text.len() <= EMBEDDED => "embstr",
        Value::Str(_) => "raw",
        Value::Set(set) if set.is_packed() => "listpack",
        Value::Hash(hash) if hash.is_packed() && hash.has_deadlines() => "listpackex",
        Value::Hash(hash) if hash.is_packed() => "listpack",
        Value::Set(_) | Value::Hash(_) => "hashtable",
        Value::List(list) if list.is_packed() => "listpack",
        Value::List(_) => "quicklist",
        Value::SortedSet(sorted) if sorted.table().is_packed() => "listpack",
        Value::SortedSet(_) => "skiplist",
        Value::Stream(_) => "stream",
    }
}
