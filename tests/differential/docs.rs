//! tombola has every command and option that `COMMAND DOCS` of either peer shows.

use std::collections::{BTreeMap, BTreeSet};

use crate::exceptions;
use crate::support::{Program, Server, Value};

#[test]
fn no_command_or_option_of_redis_is_missing() {
    has_all_of(Program::Redis8);
}

#[test]
fn no_command_or_option_of_valkey_is_missing() {
    has_all_of(Program::Valkey);
}

fn has_all_of(peer: Program) {
    let ours = commands(&Server::start(&[]).client().call("COMMAND DOCS"));
    let theirs = commands(&Server::start_program(peer, &[]).client().call("COMMAND DOCS"));
    assert!(theirs["set"].options.contains("KEEPTTL") && theirs.contains_key("config|get"));
    let mut missing = Vec::new();
    for (name, Entry { group, options }) in theirs {
        match ours.get(&name) {
            Some(ours) => {
                let is_due =
                    |option: &&String| !exceptions::ABSENT_OPTIONS.contains(&(&name, option));
                let options = options.difference(&ours.options).filter(is_due);
                missing.extend(options.map(|option| format!("{name} {option}")));
            }
            None if exceptions::is_absent(&group, &name) => {}
            None => missing.push(name),
        }
    }
    assert!(missing.is_empty(), "only {peer:?} has: {}", missing.join(", "));
}

struct Entry {
    group: String,
    options: BTreeSet<String>,
}

/// The commands and subcommands that a reply describes, by name.
fn commands(docs: &Value) -> BTreeMap<String, Entry> {
    let mut all = BTreeMap::new();
    for [name, doc] in docs.items().as_chunks().0 {
        let group = field(doc, "group").unwrap().text();
        all.insert(name.text(), Entry { group, options: options(doc) });
        all.extend(field(doc, "subcommands").into_iter().flat_map(commands));
    }
    all
}

/// The tokens among the arguments of a command or of an argument, at any depth.
fn options(doc: &Value) -> BTreeSet<String> {
    let nested = field(doc, "arguments").into_iter().flat_map(Value::items).flat_map(options);
    // `MIGRATE` has the empty string for a token, in the place of a key.
    let token = field(doc, "token").map(Value::text).filter(|token| !token.is_empty());
    nested.chain(token.map(|token| token.to_uppercase())).collect()
}

fn field<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    map.items().as_chunks().0.iter().find(|[key, _]| key.text() == name).map(|[_, value]| value)
}
