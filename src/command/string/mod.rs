//! Commands on strings.

mod assign;
mod compare;
mod counter;
mod increx;
mod lifetime;

use self::assign::{getex, getset, mset, msetex, msetnx, set, set_expiring, show};
use self::compare::{delex, delex_access, delifeq, digest};
use self::counter::{add, decrby, incrbyfloat};
use self::increx::increx;
use super::key::expiry::TimeForm;
use crate::command::prelude::*;
use crate::store::{Str, Typed};

/// A command that changes a string and shows what it holds.
const fn exchanging(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::grow(name, arity, handler).fast().access(Access::READ_UPDATE)
}

const CREATE: Access = Access::BLIND.union(Access::INSERT);
const KEYS_WITH_VALUES: Keys = Keys::Range { first: 1, last: -1, step: 2 };

pub const FAMILY: Family = Family {
    group: "string",
    category: Category::STRING,
    commands: &[
        Command::grow("append", 3, append).access(Access::INSERT).with(Flags::AMPLIFIES).fast().doc("key value", "Adds to the end of a string."),
        exchanging("decr", 2, |cx, mut args, reply| add(cx, args.key()?, -1, reply))
            .plain()
            .doc("key", "Subtracts one from an integer."),
        exchanging("decrby", 3, decrby).plain().doc("key decrement", "Subtracts from an integer."),
        Command::write("delex", -2, delex).fast().access(Access::DELETE).access_by_options(delex_access).doc(
            "key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]",
            "Deletes a key, if its string or that string's digest compares as asked.",
        ),
        Command::write("delifeq", 3, delifeq)
            .fast()
            .access(Access::BLIND.union(Access::DELETE))
            .doc("key value", "Deletes a key if it holds a given string."),
        Command::read("digest", 2, digest).fast().doc("key", "Returns the XXH3 hash of a string, in hexadecimal."),
        Command::read("get", 2, get).fast().touches(Touch::Value).doc("key", "Returns a string."),
        Command::write("getdel", 2, getdel).with(Flags::CONSUMES)
            .fast()
            .access(Access::READ_DELETE)
            .doc("key", "Returns a string, and deletes its key."),
        Command::write("getex", -2, getex).fast().access(Access::READ_UPDATE).doc(
            "key [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | PERSIST]",
            "Returns a string, and changes when it expires.",
        ),
        Command::read("getrange", 4, getrange).doc("key start end", "Returns part of a string."),
        exchanging("getset", 3, getset).with(Flags::CONSUMES).doc("key value", "Sets a string, and returns the old one."),
        exchanging("incr", 2, |cx, mut args, reply| add(cx, args.key()?, 1, reply))
            .plain()
            .touches(Touch::Value)
            .doc("key", "Adds one to an integer."),
        exchanging("incrby", 3, |cx, mut args, reply| add(cx, args.key()?, args.parse()?, reply))
            .plain()
            .doc("key increment", "Adds to an integer."),
        exchanging("incrbyfloat", 3, incrbyfloat).doc("key increment", "Adds to a decimal number."),
        exchanging("increx", -2, increx).doc(
            "key [BYFLOAT float | BYINT integer] [SATURATE] [LBOUND min] [UBOUND max] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | PERSIST] [ENX]",
            "Adds to a number within bounds, and sets when it expires.",
        ),
        Command::read("mget", -2, mget)
            .fast()
            .keys(Keys::ALL).split(Merge::Concatenate)
            .doc("key [key ...]", "Returns several strings."),
        Command::grow("mset", -3, mset).access(Access::OVERWRITE)
            .keys(KEYS_WITH_VALUES).split(Merge::Same)
            .doc("key value [key value ...]", "Sets several strings in one step."),
        Command::grow("msetex", -4, msetex)
            .keys(Keys::Counted { count_at: 1, step: 2, destination: false })
            .access(Access::OVERWRITE)
            .doc(
                "numkeys key value [key value ...] [NX | XX] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | KEEPTTL]",
                "Sets several strings in one step, and when they expire.",
            ),
        Command::grow("msetnx", -3, msetnx)
            .access(CREATE)
            .keys(KEYS_WITH_VALUES)
            .doc("key value [key value ...]", "Sets several strings, if none of the keys exists."),
        Command::grow("psetex", 4, |cx, args, reply| {
            set_expiring("psetex", TimeForm::PX, cx, args, reply)
        })
        .access(Access::OVERWRITE)
        .doc("key milliseconds value", "Sets a string that expires after some milliseconds."),
        Command::grow("set", -3, set).plain_if(assign::is_plain).access(Access::READ_UPDATE).access_by_options(assign::access).touches(Touch::Value).doc(
            "key value [NX | XX | IFEQ old-value | IFNE old-value | IFDEQ digest | IFDNE digest] [GET] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | KEEPTTL]",
            "Sets a string, whatever the key held.",
        ),
        Command::grow("setex", 4, |cx, args, reply| {
            set_expiring("setex", TimeForm::EX, cx, args, reply)
        })
        .access(Access::OVERWRITE)
        .doc("key seconds value", "Sets a string that expires after some seconds."),
        Command::grow("setnx", 3, msetnx)
            .access(CREATE)
            .fast()
            .doc("key value", "Sets a string if the key is missing."),
        Command::grow("setrange", 4, setrange).with(Flags::AMPLIFIES)
            .doc("key offset value", "Overwrites part of a string, padding it with zero bytes."),
        Command::read("strlen", 2, strlen)
            .fast()
            .access(Access::NONE)
            .doc("key", "Returns the length of a string."),
        Command::read("substr", 4, getrange).doc("key start end", "The old name of `GETRANGE`."),
    ],
};

/// `GET key`. O(1).
fn get(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    show(cx, args.key()?, reply)?;
    Ok(())
}

/// `GETDEL key`. O(1).
fn getdel(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    if show(cx, key, reply)? {
        cx.delete_key(key);
    }
    Ok(())
}

/// `MGET key [key ...]`. O(keys).
fn mget(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    reply.array(args.len());
    args.iter().try_for_each(|key| {
        Str::show(cx.keys.get(key).and_then(Str::of), reply);
        limit.check(reply)
    })
}

/// `STRLEN key`. O(1).
fn strlen(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read::<Str>(args.key()?)?.map_or(0, |text| text.len()));
    Ok(())
}

/// `GETRANGE key start end`. O(the part).
fn getrange(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, start, end) = (args.key()?, args.parse::<i64>()?, args.parse::<i64>()?);
    let empty = Str::default();
    let text = cx.keys.read::<Str>(key)?.unwrap_or(&empty);
    let len = text.len() as i64;
    // Unlike a list's, a range that ends before the string still holds its first byte.
    let offset =
        |index: i64| if index < 0 { (len + index).max(0) } else { index.min(len) } as usize;
    let part = offset(start)..text.len().min(offset(end) + 1);
    let backward = start < 0 && start > end;
    text.show_part(if backward || part.is_empty() { 0..0 } else { part }, reply);
    Ok(())
}

/// `APPEND key value`. Amortised O(value).
fn append(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, value) = (args.key()?, args.bytes()?);
    let len = cx.keys.inspect::<Str>(key)?.map_or(0, |text| text.len());
    write_at("append", cx, key, len, value, reply)
}

/// `SETRANGE key offset value`. O(value + padding).
fn setrange(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, offset, value) = (args.key()?, args.parse::<i64>()?, args.bytes()?);
    let offset = usize::try_from(offset).map_err(|_| Error::new("ERR offset is out of range"))?;
    let len = cx.keys.inspect::<Str>(key)?.map_or(0, |text| text.len());
    if value.is_empty() {
        reply.count(len);
        return Ok(());
    }
    write_at("setrange", cx, key, offset, value, reply)
}

/// Puts `value` at `offset` in a string that grows to hold it, and replies with the new length.
fn write_at(
    event: &str,
    cx: &mut Context,
    key: &[u8],
    offset: usize,
    value: &[u8],
    reply: &mut Reply,
) -> Result<(), Error> {
    // No setting allows a string that a snapshot or a replica couldn't read back.
    // A replay repeats what was allowed then, under whatever setting.
    let allowed = if cx.keys.clock.expiring { cx.config.proto_max_bulk_len } else { usize::MAX };
    let max = allowed.min(u32::MAX as usize);
    let end = offset.checked_add(value.len()).filter(|&end| end <= max);
    end.ok_or(Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)"))?;
    /// Any string that is longer fails the same commands, as it is no number.
    const STAND_IN_LEN: usize = 64;
    let offset = if cx.on_stand_ins { offset.min(STAND_IN_LEN) } else { offset };
    let mut text = cx.keys.edit_or_create::<Str>(key)?;
    text.write_at(offset, value);
    text.notify(event);
    reply.count(text.len());
    Ok(())
}
