//! The entries of `COMMAND INFO` and `COMMAND DOCS`.

use super::keys::{self, Place};
use super::syntax::{self, Argument, Shape};
use crate::command::prelude::*;
use crate::command::table::CommandTable;

/// What syntaxes call their keys.
const KEY_NAMES: [&str; 6] = ["key", "newkey", "source", "destination", "other-key", "leases"];

pub fn statuses(words: &[impl AsRef<str>], reply: &mut Reply) {
    reply.set(words.len());
    words.iter().for_each(|word| reply.simple(word.as_ref()));
}

pub fn info(table: &CommandTable, command: &Command, reply: &mut Reply) {
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity.into());
    let shared = (command.flags & Flags::REDIS).iter_names();
    let mut flags: Vec<_> = shared.map(|(name, _)| name.to_lowercase()).collect();
    if matches!(
        command.keys,
        Keys::Counted { .. } | Keys::FirstAnd(_) | Keys::FirstAndOptions(_) | Keys::Found { .. }
    ) {
        flags.push("movablekeys".into());
    }
    statuses(&flags, reply);
    keys::fixed_range(command.keys).iter().for_each(|&number| reply.integer(number as i64));
    let categories: Vec<_> = command.categories.names().map(|name| format!("@{name}")).collect();
    statuses(&categories, reply);
    // Tips are for the clients of a cluster.
    reply.set(0);
    let specifications = keys::specifications(command);
    reply.set(specifications.len());
    for (place, access) in specifications {
        key_specification(&place, access, command.access_of.is_some(), reply);
    }
    let subcommands = table.subcommands(command.name);
    reply.array(subcommands.len());
    subcommands.iter().for_each(|subcommand| info(table, subcommand, reply));
}

fn key_specification(place: &Place, access: Access, varies: bool, reply: &mut Reply) {
    reply.map(3);
    reply.bulk("flags");
    let mut flags = keys::flags(access);
    flags.extend(varies.then_some("variable_flags"));
    statuses(&flags, reply);
    let mut step_of_search = |name: &str, kind: &str, numbers: &[(&str, isize)]| {
        reply.bulk(name);
        reply.map(2);
        ["type", kind, "spec"].iter().for_each(|word| reply.bulk(word));
        reply.map(numbers.len());
        for &(name, number) in numbers {
            reply.bulk(name);
            reply.integer(number as i64);
        }
    };
    match *place {
        Place::Range { first, span, step } => {
            step_of_search("begin_search", "index", &[("index", first.cast_signed())]);
            let range = [("lastkey", span), ("keystep", step.cast_signed()), ("limit", 0)];
            step_of_search("find_keys", "range", &range);
        }
        Place::Counted { count_at, step } => {
            step_of_search("begin_search", "index", &[("index", count_at.cast_signed())]);
            let counted = [("keynumidx", 0), ("firstkey", 1), ("keystep", step.cast_signed())];
            step_of_search("find_keys", "keynum", &counted);
        }
        Place::Unknown => {
            step_of_search("begin_search", "unknown", &[]);
            step_of_search("find_keys", "unknown", &[]);
        }
    }
}

pub fn docs(table: &CommandTable, commands: &[&Command], reply: &mut Reply) {
    reply.map(commands.len());
    for command in commands {
        let arguments = syntax::parse(command.syntax);
        reply.bulk(command.name);
        reply.map(2 + usize::from(!arguments.is_empty()) + usize::from(command.has_subcommands));
        let summary = command.summary.replace('`', "");
        ["summary", &summary, "group", command.group].iter().for_each(|word| reply.bulk(word));
        if !arguments.is_empty() {
            let specifications = keys::specifications(command).len();
            let mut key_specs =
                (0..specifications).chain(specifications.checked_sub(1).into_iter().cycle());
            argument_list(&arguments, &mut key_specs, reply);
        }
        if command.has_subcommands {
            reply.bulk("subcommands");
            docs(table, &table.subcommands(command.name), reply);
        }
    }
}

/// `key_specs` gives each key among the arguments the index of its specification.
fn argument_list(
    arguments: &[Argument],
    key_specs: &mut impl Iterator<Item = usize>,
    reply: &mut Reply,
) {
    reply.bulk("arguments");
    reply.array(arguments.len());
    for argument in arguments {
        let is_key = matches!(argument.shape, Shape::Value(name) if KEY_NAMES.contains(&name));
        let key_spec = is_key.then(|| key_specs.next()).flatten();
        let (kind, parts) = match &argument.shape {
            Shape::Value(_) if key_spec.is_some() => ("key", None),
            Shape::Value(_) => ("string", None),
            Shape::Token => ("pure-token", None),
            Shape::OneOf(parts) => ("oneof", Some(parts)),
            Shape::Block(parts) => ("block", Some(parts)),
        };
        let flags =
            [argument.optional.then_some("optional"), argument.multiple.then_some("multiple")];
        let flags: Vec<_> = flags.into_iter().flatten().collect();
        let present =
            [key_spec.is_some(), argument.token.is_some(), !flags.is_empty(), parts.is_some()];
        reply.map(2 + present.into_iter().filter(|&is_present| is_present).count());
        ["name", &argument.name(), "type", kind].iter().for_each(|word| reply.bulk(word));
        if let Some(index) = key_spec {
            reply.bulk("key_spec_index");
            reply.count(index);
        }
        if let Some(token) = argument.token {
            reply.bulk("token");
            reply.bulk(token);
        }
        if !flags.is_empty() {
            reply.bulk("flags");
            statuses(&flags, reply);
        }
        if let Some(parts) = parts {
            argument_list(parts, key_specs, reply);
        }
    }
}
