//! Commands on hashes, apart from those about fields that expire.

pub(super) mod expiry;
pub(super) mod import;

use super::handler::extended::Extended;
use super::handler::sampling::{self, Source};
use super::handler::scan::{self, Cursor, Scan};
use crate::command::prelude::*;
use crate::resp::number::parse_integer;
use crate::store::table::Element;
use crate::store::{Fields, Record};

pub const FAMILY: Family = Family {
    group: "hash",
    category: Category::HASH,
    commands: &[
        Command::write("hdel", -3, hdel)
            .access(Access::DELETE)
            .plain()
            .fast()
            .touches(Touch::Member)
            .doc("key field [field ...]", "Removes fields from a hash."),
        Command::read("hexists", 3, hexists)
            .fast()
            .access(Access::NONE)
            .touches(Touch::Member)
            .doc("key field", "Says whether a hash has a field."),
        Command::read("hget", 3, hget)
            .fast()
            .touches(Touch::Member)
            .doc("key field", "Returns the value of a field."),
        Command::read("hgetall", 2, hgetall)
            .with(Flags::BULKY)
            .doc("key", "Lists all fields with their values."),
        Command::grow("hincrby", 4, hincrby)
            .plain()
            .fast()
            .access(Access::READ_UPDATE)
            .touches(Touch::Member)
            .doc("key field increment", "Adds an integer to a field."),
        Command::grow("hincrbyfloat", 4, hincrbyfloat)
            .fast()
            .access(Access::READ_UPDATE)
            .doc("key field increment", "Adds a decimal number to a field."),
        Command::read("hkeys", 2, hkeys)
            .with(Flags::BULKY)
            .doc("key", "Lists all fields of a hash."),
        Command::read("hlen", 2, hlen)
            .fast()
            .access(Access::NONE)
            .doc("key", "Counts the fields of a hash."),
        Command::read("hmget", -3, hmget)
            .fast()
            .doc("key field [field ...]", "Returns the values of fields."),
        Command::grow("hmset", -4, hmset)
            .plain()
            .fast()
            .doc("key field value [field value ...]", "Sets fields, and replies OK."),
        Command::read("hrandfield", -2, hrandfield).with(Flags::COUNTED).touches(Touch::Draw).doc(
            "key [count [WITHVALUES]]",
            "Draws fields uniformly: distinct ones, or with repeats if the count is negative.",
        ),
        Command::read("hscan", -3, hscan).with(Flags::BULKY).doc(
            "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
            "Walks through the fields of a hash.",
        ),
        Command::grow("hset", -4, hset)
            .plain()
            .fast()
            .touches(Touch::Member)
            .doc("key field value [field value ...]", "Sets fields, and counts the new ones."),
        Command::grow("hsetnx", 4, hsetnx)
            .access(Access::INSERT)
            .fast()
            .doc("key field value", "Sets a field if it is missing."),
        Command::read("hstrlen", 3, hstrlen)
            .fast()
            .access(Access::NONE)
            .doc("key field", "Returns the length of a field's value."),
        Command::read("hvals", 2, hvals)
            .with(Flags::BULKY)
            .doc("key", "Lists all values of a hash."),
    ],
};

/// `HSET key field value [field value ...]`. O(fields).
fn hset(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(set_fields("hset", cx, args)?);
    Ok(())
}

/// `HMSET key field value [field value ...]`. O(fields).
fn hmset(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    set_fields("hmset", cx, args)?;
    reply.ok();
    Ok(())
}

fn set_fields(command: &str, cx: &mut Context, mut args: Args) -> Result<usize, Error> {
    let key = args.key()?;
    let pairs = args.pairs().ok_or_else(|| Error::arity(command))?;
    let mut hash = cx.keys.edit_or_create_fields(key, pairs.clone().map(|(field, _)| field))?;
    let added = pairs.clone().filter(|(field, value)| hash.set(field, value, None)).count();
    hash.changed(args.len() / 2);
    hash.notify_fields("hset", pairs.map(|(field, _)| field));
    Ok(added)
}

/// `HSETNX key field value`. O(1).
fn hsetnx(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, field, value) = (args.key()?, args.bytes()?, args.bytes()?);
    let mut hash = cx.keys.edit_or_create_fields(key, [field].into_iter())?;
    let added = hash.insert(field, value).is_none();
    hash.changed(added.into());
    hash.notify_fields("hset", [field]);
    reply.flag(added);
    Ok(())
}

/// `HDEL key field [field ...]`. O(fields).
fn hdel(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (mut removed, names_fields) = (0, cx.keys.effects.notifies_fields());
    if let Some(mut hash) = cx.keys.edit_fields(args.key()?, args.iter())? {
        let mut names = Vec::new();
        removed = if names_fields {
            names.extend(args.iter().filter(|field| hash.remove(field)));
            names.len()
        } else {
            hash.remove_all(args.iter())
        };
        hash.changed(removed);
        hash.notify_fields("hdel", names);
    }
    reply.count(removed);
    Ok(())
}

/// The value that `key field` names.
#[inline]
fn field_value<'a>(cx: &'a mut Context, mut args: Args) -> Result<Option<Element<'a>>, Error> {
    let (key, field) = (args.key()?, args.bytes()?);
    Ok(cx.keys.read_fields(key)?.and_then(|hash| value_of(hash, field)))
}

#[inline]
fn value_of<'a>(hash: Fields<'a>, field: &[u8]) -> Option<Element<'a>> {
    hash.get(field).map(Record::value_element)
}

/// `HGET key field`. O(1).
fn hget(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    Element::write_optional(field_value(cx, args)?, reply);
    Ok(())
}

/// `HEXISTS key field`. O(1).
fn hexists(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.flag(field_value(cx, args)?.is_some());
    Ok(())
}

/// `HSTRLEN key field`. O(1).
fn hstrlen(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(field_value(cx, args)?.map_or(0, |value| value.bytes().len()));
    Ok(())
}

/// `HMGET key field [field ...]`. O(fields).
fn hmget(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    write_values(cx.keys.read_fields(args.key()?)?, args, limit, reply)
}

pub(super) fn write_values(
    hash: Option<Fields>,
    fields: Args,
    limit: ReplyLimit,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.array(fields.len());
    fields.iter().try_for_each(|field| {
        Element::write_optional(hash.and_then(|hash| value_of(hash, field)), reply);
        limit.check(reply)
    })
}

/// `HLEN key`. O(1), or O(log n) if fields have deadlines.
fn hlen(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read_fields(args.key()?)?.map_or(0, Fields::count));
    Ok(())
}

/// `HKEYS key`. O(n).
fn hkeys(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    list(|record| record.key_element(), cx, args, reply)
}

/// `HVALS key`. O(n).
fn hvals(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    list(|record| record.value_element(), cx, args, reply)
}

/// Replies with one `part` of each record.
fn list(
    part: impl Fn(Record) -> Element,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let hash = cx.keys.read_fields(args.key()?)?;
    reply.array(hash.map_or(0, Fields::count));
    hash.into_iter().flat_map(Fields::iter).for_each(|record| part(record).write(reply));
    Ok(())
}

/// `HGETALL key`. O(n).
fn hgetall(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let hash = cx.keys.read_fields(args.key()?)?;
    reply.map(hash.map_or(0, Fields::count));
    for record in hash.into_iter().flat_map(Fields::iter) {
        record.key_element().write(reply);
        record.value_element().write(reply);
    }
    Ok(())
}

/// `HINCRBY key field increment`. O(1).
fn hincrby(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, field, increment) = (args.key()?, args.bytes()?, args.parse::<i64>()?);
    let mut hash = cx.keys.edit_or_create_fields(key, [field].into_iter())?;
    let before = hash.value(field).map_or(Some(0), parse_integer);
    let before = before.ok_or(Error::new("ERR hash value is not an integer"))?;
    let after = before.checked_add(increment).ok_or(Error::OVERFLOW)?;
    hash.update(field, itoa::Buffer::new().format(after).as_bytes());
    hash.notify_fields("hincrby", [field]);
    reply.integer(after);
    Ok(())
}

/// `HINCRBYFLOAT key field increment`. O(1).
fn hincrbyfloat(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, field, increment) = (args.key()?, args.bytes()?, args.parse::<Extended>()?);
    if !increment.is_finite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let before = cx.keys.inspect_fields(key)?.and_then(|hash| hash.get(field)).map(Record::value);
    let before = before.map_or(Ok(Extended::ZERO), Extended::parse);
    let after = before
        .map_err(|_| Error::new("ERR hash value is not a float"))?
        .plus(increment)?
        .to_string();
    // Another machine might round differently, so the record holds the result.
    expiry::update("hincrbyfloat", cx, key, [(field, after.as_bytes())].into_iter())?;
    reply.bulk(after);
    Ok(())
}

/// `HRANDFIELD key [count [WITHVALUES]]`. O(count).
fn hrandfield(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let count = sampling::count_and_option(args, "WITHVALUES")?;
    let hash = cx.keys.read_fields(key)?.map(Source::live);
    match count {
        Some((draw, true)) => {
            sampling::listed::<true>(cx.sampler, cx.config.max_reply_size, hash, draw, reply)?
        }
        Some((draw, false)) => {
            sampling::members(cx.sampler, cx.config.max_reply_size, hash, draw, reply)?
        }
        None => sampling::one(cx.sampler, hash, reply),
    }
    Ok(())
}

/// `HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]`. O(count).
fn hscan(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, cursor) = (args.key()?, args.parse::<Cursor>()?);
    let mut with_values = true;
    let no_values = |option: &[u8], _: &mut Args| {
        with_values = false;
        if option == b"NOVALUES" { Ok(()) } else { Err(Error::SYNTAX) }
    };
    let (next, records) = match cx.keys.read_fields(key)? {
        Some(hash) => Scan::parse(args, no_values)?.step(hash.table, hash.clock, cursor),
        None => (Cursor(0), Vec::new()),
    };
    scan::open_reply(next, records.len() * if with_values { 2 } else { 1 }, reply);
    for record in records {
        record.key_element().write(reply);
        if with_values {
            record.value_element().write(reply);
        }
    }
    Ok(())
}
