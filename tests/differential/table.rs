//! tombola's command table, as `COMMAND` shows it, beside the grammar and beside the peers'.

use std::collections::{BTreeMap, BTreeSet};

use crate::families::FAMILIES;
use crate::generate::Generator;
use crate::support::{Client, Program, Server, Value};
use crate::{exceptions, grammar, scripts};

/// The entries of all commands and subcommands, by name.
fn table(client: &mut Client) -> BTreeMap<String, Vec<Value>> {
    let commands = client.call("COMMAND");
    let subcommands = commands.items().iter().flat_map(|entry| entry.items()[9].items());
    let entries = commands.items().iter().chain(subcommands).map(Value::items);
    entries.map(|entry| (entry[0].text(), entry.to_vec())).collect()
}

#[test]
fn every_data_command_has_a_grammar() {
    let server = Server::start(&[]);
    let is_covered = |name: &str| {
        let words = name.to_uppercase().replace('|', " ") + " ";
        grammar::all().any(|line| format!("{line} ").starts_with(&words))
            || scripts::CASES.contains(&format!(
                "\n> {}",
                words.replace(' ', " | ").trim_end_matches([' ', '|'])
            ))
    };
    let mut missing = table(&mut server.client());
    missing.retain(|name, entry| {
        entry[2].texts().iter().any(|flag| flag == "write" || flag == "readonly")
            && !is_covered(name)
            && !exceptions::OUR_OWN.contains(&name.as_str())
            && !exceptions::WITHOUT_GRAMMAR.contains(&name.as_str())
    });
    assert!(missing.is_empty(), "no grammar for {:?}", missing.keys());
}

#[test]
fn arities_flags_key_positions_and_categories_are_the_peers() {
    [Program::Valkey, Program::Redis8].into_iter().for_each(compare_tables);
}

fn compare_tables(peer: Program) {
    let (tombola, other) = (Server::start(&[]), Server::start_program(peer, &[]));
    let theirs = table(&mut other.client());
    let traits = |entry: &[Value]| -> BTreeSet<String> {
        let numbers = [format!("arity {:?}", entry[1]), format!("keys {:?}", &entry[3..6])];
        numbers.into_iter().chain(entry[2].texts()).chain(entry[6].texts()).collect()
    };
    let mut differences = Vec::new();
    for (name, entry) in table(&mut tombola.client()) {
        match theirs.get(&name) {
            Some(theirs) => {
                let (ours, theirs) = (traits(&entry), traits(theirs));
                for lone in ours.symmetric_difference(&theirs) {
                    let owner = if ours.contains(lone) { Program::Tombola } else { peer };
                    if !exceptions::excuses_trait(peer, &name, lone) {
                        differences.push(format!("{name}: only {owner:?} has {lone}"));
                    }
                }
            }
            None if exceptions::OUR_OWN.contains(&name.as_str()) => {}
            None if exceptions::lacks(peer, &name) => {}
            None => differences.push(format!("{name}: {peer:?} has no such command")),
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn requests_need_the_same_access_to_the_same_keys_as_in_the_peers() {
    [Program::Valkey, Program::Redis8].into_iter().for_each(compare_access);
}

fn compare_access(peer: Program) {
    let (tombola, other) = (Server::start(&[]), Server::start_program(peer, &[]));
    let mut clients = [tombola.client(), other.client()];
    let mut generator = Generator::new(1);
    let mut differences = BTreeMap::new();
    for line in grammar::all() {
        for _ in 0..10 {
            let request = generator.request(line);
            if exceptions::lacks(peer, &request.name().to_lowercase())
                || FAMILIES.iter().any(|family| (family.is_avoided)(peer, &request))
            {
                continue;
            }
            let words = [vec!["COMMAND".into(), "GETKEYSANDFLAGS".into()], request.0.clone()];
            let [ours, theirs] =
                clients.each_mut().map(|client| access(peer, &client.call_with(words.concat())));
            if ours != theirs {
                differences.insert(line, format!("{request}: tombola {ours}, {peer:?} {theirs}\n"));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.into_values().collect::<String>());
}

/// The keys in a reply to `COMMAND GETKEYSANDFLAGS`, with their flags. Where Valkey's differ from
/// Redis's, they must still call for the same permissions.
fn access(peer: Program, reply: &Value) -> String {
    let Value::Array(keys) = reply else { return format!("{reply:?}") };
    let describe = |key: &Value| {
        let flags = key.items()[1].texts();
        if peer == Program::Redis8 {
            return format!("{:?}{flags:?}", key.items()[0]);
        }
        let has = |any: &[&str]| flags.iter().any(|flag| any.contains(&flag.as_str()));
        let read = if has(&["access"]) { "R" } else { "" };
        let write = if has(&["insert", "update", "delete"]) { "W" } else { "" };
        format!("{:?}%{read}{write}", key.items()[0])
    };
    keys.iter().map(describe).collect::<Vec<_>>().join(" ")
}
