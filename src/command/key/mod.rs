//! Commands on keys, whatever they hold.

pub(super) mod database;
pub(super) mod expiry;
pub(super) mod migrate;
pub(super) mod object;
pub(super) mod sort;

use super::admin::introspection::help_for;
use super::handler::scan::{self, Cursor, Scan};
use crate::command::prelude::*;
use crate::resp::OwnedRequest;
use crate::text::glob;

/// A command that reveals nothing of what its keys hold.
const fn probing(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::read(name, arity, handler).access(Access::NONE).category(Category::KEYSPACE)
}

/// A command that reads the keys of all shards.
pub(super) const fn whole_database(
    name: &'static str,
    arity: i32,
    handler: DataHandler,
) -> Command {
    Command::data(name, arity, handler)
        .with(Flags::READONLY.union(Flags::ALL_SHARDS))
        .category(Category::KEYSPACE)
}

const fn changing(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::write(name, arity, handler).category(Category::KEYSPACE)
}

const fn deleting(name: &'static str) -> Command {
    changing(name, -2, del)
        .plain_if(|request| request.len() == 2)
        .keys(Keys::ALL)
        .access(Access::BLIND.union(Access::DELETE))
        .split(Merge::Sum)
}

const fn renaming(name: &'static str, handler: DataHandler, to_new_key: Access) -> Command {
    changing(name, 3, handler)
        .keys(Keys::FIRST_TWO)
        .access_by_key(Access::READ_DELETE, Access::BLIND.union(to_new_key))
}

pub const FAMILY: Family = Family {
    group: "generic",
    // `OBJECT` without a subcommand is in no category.
    category: Category::empty(),
    commands: &[
        changing("copy", -3, copy)
            .with(Flags::AMPLIFIES)
            .with(Flags::DENYOOM)
            .keys(Keys::FIRST_TWO)
            .access_by_key(Access::READ, Access::OVERWRITE)
            .doc("source destination [DB database] [REPLACE]", "Copies a value to another key."),
        deleting("del").doc("key [key ...]", "Deletes keys."),
        probing("exists", -2, exists)
            .with(Flags::NO_TOUCH)
            .fast()
            .keys(Keys::ALL)
            .split(Merge::Sum)
            .doc("key [key ...]", "Counts those of the keys that exist."),
        whole_database("keys", 2, keys)
            .split(Merge::Concatenate)
            .with(Flags::BULKY)
            .category(Category::DANGEROUS)
            .doc("pattern", "Lists all keys that match a pattern."),
        changing("move", 3, move_key)
            .fast()
            .access(Access::READ_UPDATE)
            .doc("key database", "Moves a key to another database."),
        Command::container("object").doc("", "Shows how values are stored and used."),
        probing("object|encoding", 3, object::encoding)
            .keys(Keys::range(2, 2))
            .doc("key", "Names the form in which a value is stored."),
        probing("object|freq", 3, object::freq)
            .keys(Keys::range(2, 2))
            .doc("key", "Returns a key's counter of uses, under an LFU policy."),
        help_for!("object").category(Category::KEYSPACE),
        probing("object|idletime", 3, object::idletime)
            .keys(Keys::range(2, 2))
            .doc("key", "Returns the seconds since a key was last used, unless the policy is LFU."),
        probing("object|refcount", 3, object::refcount)
            .keys(Keys::range(2, 2))
            .doc("key", "Returns 1, since no two keys share a value."),
        whole_database("randomkey", 1, randomkey).doc("", "Draws a key uniformly."),
        renaming("rename", rename, Access::UPDATE)
            .doc("key newkey", "Renames a key, replacing any of that name."),
        renaming("renamenx", renamenx, Access::INSERT)
            .fast()
            .doc("key newkey", "Renames a key, if the new name is free."),
        Command::session("scan", -2, scan)
            .with(Flags::READONLY.union(Flags::VISITS_SHARDS))
            .category(Category::KEYSPACE)
            .doc(
                "cursor [MATCH pattern] [COUNT count] [TYPE type]",
                "Walks through the keys of the database.",
            ),
        probing("touch", -2, touch)
            .fast()
            .keys(Keys::ALL)
            .split(Merge::Sum)
            .doc("key [key ...]", "Marks keys as used, and counts those that exist."),
        probing("type", 2, type_of)
            .with(Flags::NO_TOUCH)
            .fast()
            .doc("key", "Names the type of a key's value."),
        deleting("unlink")
            .fast()
            .doc("key [key ...]", "The same as `DEL`: both free large values in the background."),
    ],
};

const SAME_OBJECT: Error = Error::new("ERR source and destination objects are the same");

/// `DEL` and `UNLINK`: `key [key ...]`. O(keys).
fn del(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(args.iter().filter(|key| cx.delete_key(key)).count());
    Ok(())
}

/// `EXISTS key [key ...]`. O(keys).
fn exists(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(args.iter().filter(|key| cx.keys.probe(key).is_some()).count());
    Ok(())
}

/// `TOUCH key [key ...]`. O(keys).
fn touch(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let is_no_touch = std::mem::take(&mut cx.keys.effects.is_no_touch);
    reply.count(args.iter().filter(|key| cx.keys.get(key).is_some()).count());
    cx.keys.effects.is_no_touch = is_no_touch;
    Ok(())
}

/// `TYPE key`. O(1).
fn type_of(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.simple(cx.keys.probe(args.key()?).map_or("none", |(value, _)| value.kind().name()));
    Ok(())
}

/// `RENAME key newkey`. O(1).
fn rename(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, new_key) = (args.key()?, args.key()?);
    cx.keys.peek(key).ok_or(Error::NO_SUCH_KEY)?;
    if key != new_key {
        transfer(cx, key, cx.keys.db, new_key);
    }
    reply.ok();
    Ok(())
}

/// `RENAMENX key newkey`. O(1).
fn renamenx(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, new_key) = (args.key()?, args.key()?);
    cx.keys.peek(key).ok_or(Error::NO_SUCH_KEY)?;
    reply.flag(cx.keys.peek(new_key).is_none() && transfer(cx, key, cx.keys.db, new_key));
    Ok(())
}

/// `MOVE key database`. O(1).
fn move_key(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, db) = (args.key()?, cx.database(args.bytes()?)?);
    if db == cx.keys.db {
        return Err(SAME_OBJECT);
    }
    let free = in_database(cx, db, |cx| cx.keys.peek(key).is_none());
    reply.flag(free && transfer(cx, key, db, key));
    Ok(())
}

/// Moves a value and its deadline to `new_key` in database `db`. Returns whether there was one.
fn transfer(cx: &mut Context, key: &[u8], db: usize, new_key: &[u8]) -> bool {
    let Some((value, deadline)) = cx.counted_as(0, |cx| cx.keys.take(key)) else { return false };
    let is_move = db != cx.keys.db;
    let (from, to) = if is_move { ("move_from", "move_to") } else { ("rename_from", "rename_to") };
    let arrival = in_database(cx, db, |cx| cx.replace_key(new_key, value, deadline));
    cx.keys.notify(KeyspaceEvents::GENERIC, from, key);
    in_database(cx, db, |cx| arrival.notify(cx, to, new_key));
    true
}

fn in_database<T>(cx: &mut Context, db: usize, work: impl FnOnce(&mut Context) -> T) -> T {
    let selected = std::mem::replace(&mut cx.keys.db, db);
    let result = work(cx);
    cx.keys.db = selected;
    result
}

/// `COPY source destination [DB database] [REPLACE]`. O(n).
fn copy(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (source, destination) = (args.key()?, args.key()?);
    let (mut db, mut replace) = (cx.keys.db, false);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"DB" => db = cx.database(args.bytes()?)?,
            b"REPLACE" => replace = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if db == cx.keys.db && source == destination {
        return Err(SAME_OBJECT);
    }
    let free = replace || in_database(cx, db, |cx| cx.keys.peek(destination).is_none());
    let value = cx.keys.get(source).filter(|_| free).cloned();
    reply.flag(value.is_some());
    if let Some(value) = value {
        let deadline = cx.keys.deadline(source).flatten();
        in_database(cx, db, |cx| {
            cx.replace_key(destination, value, deadline).notify(cx, "copy_to", destination)
        });
    }
    Ok(())
}

/// `RANDOMKEY`. O(shards).
fn randomkey(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let keys = cx.keys.live_keys();
    reply.optional_bulk((!keys.is_empty()).then(|| keys.get(cx.sampler.one(keys.len())).0));
    Ok(())
}

/// `KEYS pattern`. O(n).
fn keys(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (pattern, keys) = (args.bytes()?, cx.keys.live_keys());
    let names = keys.iter().map(|(key, _)| key);
    let matching = names.filter(|key| pattern == b"*" || glob::matches(pattern, key));
    reply.bulks(matching.collect::<Vec<_>>());
    Ok(())
}

/// `SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]`. O(count).
fn scan(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (Cursor(cursor), mut wanted) = (args.parse()?, None);
    let scan = Scan::parse(args, |option, args| match option {
        b"TYPE" => args.bytes().map(|name| wanted = Some(name)),
        _ => scan::no_other_option(option, args),
    })?;
    let (mut cursor, mut count, mut found) =
        session.resume().unwrap_or((cursor, scan.count, OwnedRequest::default()));
    let wanting = cx.keys.scan(&mut cursor, &mut count, |key, value| {
        let kind = value.kind().name().as_bytes();
        if wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(kind)) && scan.matches(key) {
            found.push(key);
        }
    });
    if let Some(shard) = wanting {
        session.continue_on(shard, (cursor, count, found));
        return Ok(());
    }
    let found = found.as_request();
    scan::open_reply(Cursor(cursor), found.len(), reply);
    found.iter().for_each(|key| reply.bulk(key));
    Ok(())
}
