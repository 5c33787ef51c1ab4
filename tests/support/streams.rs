//! Replies about streams, in a form that two servers can agree on.

use super::{Client, Program, Value};

/// A reply to `command`, with all that depends on the clock, or on the index, set to zero. What
/// stands for "never" stays.
pub fn without_times(command: &str, mut reply: Value) -> Value {
    fn clear(time: &mut Value) {
        if let Value::Integer(time) = time {
            *time = (*time).min(0);
        }
    }
    fn visit(value: &mut Value, is_info: bool) {
        let (Value::Array(items) | Value::Map(items)) = value else { return };
        items.iter_mut().for_each(|item| visit(item, is_info));
        match &mut items[..] {
            // A pending or a claimed entry.
            [Value::Bulk(_), Value::Bulk(_) | Value::Array(_), time, Value::Integer(_)]
            | [Value::Bulk(_), time, Value::Integer(_)] => clear(time),
            fields if is_info => {
                for [name, value] in fields.as_chunks_mut().0 {
                    let names = [
                        "idle",
                        "inactive",
                        "seen-time",
                        "active-time",
                        "radix-tree-keys",
                        "radix-tree-nodes",
                    ];
                    if is_among(name, &names) {
                        clear(value);
                    }
                }
            }
            _ => {}
        }
    }
    if ["XINFO", "XPENDING", "XREADGROUP"].contains(&command) {
        visit(&mut reply, command == "XINFO");
    }
    reply
}

fn is_among(name: &Value, names: &[&str]) -> bool {
    matches!(name, Value::Bulk(name) if names.iter().any(|known| known.as_bytes() == name))
}

fn remove_fields(value: &mut Value, names: &[&str]) {
    let (Value::Array(items) | Value::Map(items)) = value else { return };
    items.iter_mut().for_each(|item| remove_fields(item, names));
    while let Some(pair) = items.chunks_exact(2).position(|pair| is_among(&pair[0], names)) {
        items.drain(2 * pair..2 * pair + 2);
    }
}

/// A reply to `XINFO` without the fields that `peer` lacks, or reckons in another way.
pub fn without_fields(mut reply: Value, peer: Program) -> Value {
    if matches!(peer, Program::Valkey | Program::Redis) {
        remove_fields(&mut reply, &["idmp-duration", "idmp-maxsize", "nacked-count"]);
        remove_fields(
            &mut reply,
            &["pids-tracked", "iids-tracked", "iids-added", "iids-duplicates"],
        );
        remove_fields(&mut reply, &["entries-read", "lag"]);
    }
    reply
}

fn full_info(client: &mut Client, key: &[u8]) -> Value {
    let full = client.call_with([&b"XINFO"[..], b"STREAM", key, b"FULL", b"COUNT", b"0"]);
    without_times("XINFO", full)
}

/// All of a stream that a copy on `peer`, or from it, must have too.
pub fn contents(client: &mut Client, key: &[u8], peer: Program) -> Value {
    let mut reply = without_fields(full_info(client, key), peer);
    // No server passes these on exactly.
    remove_fields(&mut reply, &["active-time", "iids-duplicates"]);
    reply
}

/// What every make of primary passes on: Redis and Valkey keep idle consumers, and some
/// deliveries, to themselves.
pub fn essentials(client: &mut Client, key: &[u8]) -> Value {
    fn without_counts(value: &mut Value) {
        let Value::Array(items) = value else { return };
        match &items[..] {
            [Value::Bulk(_), Value::Bulk(_), Value::Integer(_), Value::Integer(_)] => {
                items.truncate(2)
            }
            _ => items.iter_mut().for_each(without_counts),
        }
    }
    let mut reply = contents(client, key, Program::Valkey);
    remove_fields(&mut reply, &["consumers"]);
    without_counts(&mut reply);
    reply
}
