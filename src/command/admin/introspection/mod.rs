//! `COMMAND`, and the `HELP` of every command that has subcommands. All of it comes from the table.

mod describe;
mod keys;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use crate::command::prelude::*;
use crate::command::table::{CommandTable, TableHandler};
use crate::resp::OwnedRequest;
use crate::text::glob;

/// Runs whatever state the data is in.
pub(in crate::command) const ANYTIME: Flags = Flags::LOADING.union(Flags::STALE);
/// For operators only.
pub(in crate::command) const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);

/// A command about the server or the connection.
pub(in crate::command) const fn service(
    name: &'static str,
    arity: i32,
    handler: SessionHandler,
) -> Command {
    Command::session(name, arity, handler).with(ANYTIME).with(Flags::NOSCRIPT)
}

/// The same, for operators only.
pub(in crate::command) const fn admin(
    name: &'static str,
    arity: i32,
    handler: SessionHandler,
) -> Command {
    service(name, arity, handler).with(Flags::ADMIN)
}

/// The table entry of a command's `HELP`.
macro_rules! help_for {
    ($parent:literal) => {
        Command::table(concat!($parent, "|help"), 2, |table, _, _, reply| {
            $crate::command::admin::introspection::help(table, $parent, reply);
            Ok(())
        })
        .with($crate::command::admin::introspection::ANYTIME)
        .doc("", "Lists the subcommands.")
    };
}
pub(in crate::command) use help_for;

const fn about(name: &'static str, arity: i32, handler: TableHandler) -> Command {
    Command::table(name, arity, handler).with(ANYTIME)
}

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::CONNECTION,
    commands: &[
        about("command", -1, info).doc("", "Describes all commands."),
        about("command|count", 2, count).doc("", "Counts the commands."),
        about("command|docs", -2, docs)
            .doc("[command [command ...]]", "Gives the summary and the arguments of commands."),
        about("command|getkeys", -3, getkeys)
            .doc("command [argument [argument ...]]", "Picks out the keys of a request."),
        about("command|getkeysandflags", -3, getkeysandflags).doc(
            "command [argument [argument ...]]",
            "Picks out the keys of a request, with what it does to each.",
        ),
        help_for!("command"),
        about("command|info", -2, info).doc(
            "[command [command ...]]",
            "Gives the arity, flags, keys and categories of commands.",
        ),
        about("command|list", -2, list).doc(
            "[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]",
            "Lists the names of commands.",
        ),
    ],
};

/// The commands that `rename-command` hasn't disabled.
fn enabled<'t>(table: &'t CommandTable, session: &Session) -> Vec<&'t Command> {
    let renames = &session.config.renames;
    let is_enabled =
        |command: &&Command| !renames.is_disabled(command.parent().unwrap_or(command.name));
    table.iter().filter(is_enabled).collect()
}

fn top_level<'t>(table: &'t CommandTable, session: &Session) -> Vec<&'t Command> {
    enabled(table, session).into_iter().filter(|command| command.name_words == 1).collect()
}

/// The command that clients know as `name`.
fn known_as<'t>(table: &'t CommandTable, session: &Session, name: &[u8]) -> Option<&'t Command> {
    let renames = &session.config.renames;
    let is_in_place =
        |command: &&Command| !renames.has_moved(command.parent().unwrap_or(command.name));
    table.named(name).filter(is_in_place).or_else(|| table.named(renames.original_of(name)?))
}

/// How a manual writes a call of the command.
fn usage(command: &Command) -> String {
    let name = command.name.replace('|', " ").to_uppercase();
    format!("{name} {}", command.syntax).trim_end().into()
}

pub(in crate::command) fn help(table: &CommandTable, parent: &str, reply: &mut Reply) {
    let (subcommands, parent) = (table.subcommands(parent), parent.to_uppercase());
    reply.array(1 + 2 * subcommands.len());
    reply.simple(&format!("{parent} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for command in subcommands {
        reply.simple(&usage(command)[parent.len() + 1..]);
        reply.simple(&format!("    {}", command.summary.replace('`', "")));
    }
}

/// `COMMAND COUNT`.
fn count(
    table: &CommandTable,
    session: &mut Session,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.count(top_level(table, session).len());
    Ok(())
}

/// `COMMAND` and `COMMAND INFO [command ...]`.
fn info(
    table: &CommandTable,
    session: &mut Session,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let commands: Vec<_> = if args.is_empty() {
        top_level(table, session).into_iter().map(Some).collect()
    } else {
        args.iter().map(|name| known_as(table, session, name)).collect()
    };
    let limit = ReplyLimit::new(session.config.max_reply_size, reply);
    reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe::info(table, command, reply),
            None => reply.null(),
        }
        limit.check(reply)?;
    }
    Ok(())
}

/// `COMMAND DOCS [command ...]`.
fn docs(
    table: &CommandTable,
    session: &mut Session,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let named = distinct(args.iter().filter_map(|name| known_as(table, session, name)));
    describe::docs(table, &if args.is_empty() { top_level(table, session) } else { named }, reply);
    Ok(())
}

/// Each command once, where it first appears.
pub(in crate::command) fn distinct<'t>(
    commands: impl Iterator<Item = &'t Command>,
) -> Vec<&'t Command> {
    let mut seen = BTreeSet::new();
    commands.filter(|command| seen.insert(command.id)).collect()
}

/// `COMMAND LIST [FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]`.
fn list(
    table: &CommandTable,
    session: &mut Session,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let mut commands = enabled(table, session);
    if args.flag("FILTERBY") {
        let (filter, value) = (Keyword::new(args.bytes()?), args.bytes()?);
        match filter.as_bytes() {
            b"MODULE" => commands.clear(),
            b"ACLCAT" => {
                let category = Category::named(value).unwrap_or(Category::empty());
                commands.retain(|command| command.categories.intersects(category));
            }
            b"PATTERN" => {
                commands
                    .retain(|command| glob::matches_ignoring_case(value, command.name.as_bytes()));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    args.end()?;
    reply.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

/// `COMMAND GETKEYS command [argument ...]`.
fn getkeys(
    table: &CommandTable,
    session: &mut Session,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let request = args.iter().collect();
    reply.bulks(keys_of(table, session, &request)?.iter().map(|(key, _)| key));
    Ok(())
}

/// `COMMAND GETKEYSANDFLAGS command [argument ...]`.
fn getkeysandflags(
    table: &CommandTable,
    session: &mut Session,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let request = args.iter().collect();
    let keys = keys_of(table, session, &request)?;
    reply.array(keys.len());
    for (key, access) in keys {
        reply.array(2);
        reply.bulk(key);
        describe::statuses(&keys::flags(access), reply);
    }
    Ok(())
}

fn keys_of<'r>(
    table: &CommandTable,
    session: &Session,
    request: &'r OwnedRequest,
) -> Result<Vec<(&'r [u8], Access)>, Error> {
    let request = request.as_request();
    let command = table
        .find_renamed(&session.config.renames, request)
        .map_err(|_| Error::new("ERR Invalid command specified"))?;
    if matches!(command.keys, Keys::None) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !command.takes(request.len()) {
        return Err(Error::new("ERR Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> = command.accesses(request).collect();
    let leading = usize::from(matches!(command.keys, Keys::Counted { destination: true, .. }));
    if keys.len() <= leading && !command.has(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::new("ERR Invalid arguments specified for command"));
    }
    Ok(keys)
}
