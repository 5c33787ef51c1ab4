//! `SET` and its relatives, and `GETEX`, which shares its options.

use super::compare::Comparison;
use super::lifetime::{Lifetime, positive_deadline};
use crate::command::key::expiry::{self, TimeForm};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::store::{Expiry, Str};

/// What must hold for a string to be set.
#[derive(Clone, Copy)]
enum Condition<'a> {
    Always,
    Exists(bool),
    Compares(Comparison, &'a [u8]),
}

impl<'a> Condition<'a> {
    /// Takes in `option`, and says whether it is a condition. One may be repeated, but not joined
    /// by another.
    #[inline(always)]
    fn read(&mut self, option: &[u8], args: &mut Args<'a>) -> Result<bool, Error> {
        *self = match (*self, option, Comparison::named(option)) {
            (Self::Always | Self::Exists(false), b"NX", _) => Self::Exists(false),
            (Self::Always | Self::Exists(true), b"XX", _) => Self::Exists(true),
            (Self::Always, _, Some(how)) => Self::Compares(how, args.bytes()?),
            (Self::Compares(before, _), _, Some(how)) if how == before => {
                Self::Compares(how, args.bytes()?)
            }
            _ => return Ok(false),
        };
        Ok(true)
    }

    #[inline(always)]
    fn holds(self, cx: &mut Context, key: &[u8]) -> Result<bool, Error> {
        match self {
            Self::Always => Ok(true),
            Self::Exists(wanted) => Ok(cx.keys.peek(key).is_some() == wanted),
            Self::Compares(how, argument) => {
                // A stand-in has other bytes, and a primary passes on only a command that has held.
                let is_stand_in = cx.on_stand_ins;
                Ok(how.holds(cx.keys.inspect::<Str>(key)?, argument)? || is_stand_in)
            }
        }
    }
}

/// Replies with the string at `key` or with null, and returns whether there is one.
#[inline]
pub fn show(cx: &mut Context, key: &[u8], reply: &mut Reply) -> Result<bool, Error> {
    let text = cx.keys.read::<Str>(key)?;
    Str::show(text, reply);
    Ok(text.is_some())
}

#[inline(always)]
fn put(cx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    cx.keys.set(key, Str::from_slice(value), expiry);
    cx.keys.notify(KeyspaceEvents::STRING, "set", key);
}

/// `SET key value [NX | XX | IFEQ | IFNE value | IFDEQ | IFDNE digest] [GET]
/// [EX | PX | EXAT | PXAT time | KEEPTTL]`. O(1), or O(the old string) with a comparison.
pub fn set(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, value) = (args.key()?, args.bytes()?);
    if !args.is_empty() {
        return set_with_options(cx, key, value, args, reply);
    }
    put(cx, key, value, Expiry::Never);
    reply.ok();
    Ok(())
}

/// Whether a `SET` has no option but the deadline that primaries send.
pub fn is_plain(request: Request) -> bool {
    request.len() == 3 || request.len() == 5 && request.get(3) == Some(b"PXAT")
}

/// What a `SET` does to its key.
pub fn access(request: Request) -> Access {
    let gets = request.iter().skip(3).any(|option| option.eq_ignore_ascii_case(b"GET"));
    if gets {
        Access::READ_UPDATE
    } else if Comparison::is_among(request, 3) {
        Access::UPDATE
    } else {
        Access::OVERWRITE
    }
}

#[inline(never)]
fn set_with_options(
    cx: &mut Context,
    key: &[u8],
    value: &[u8],
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (mut condition, mut get, mut lifetime) = (Condition::Always, false, Lifetime::Unstated);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"GET" => get = true,
            option if condition.read(option, &mut args)? => {}
            option => lifetime.read(option, b"KEEPTTL", &mut args)?,
        }
    }
    let expiry = lifetime.of_new_value("set", cx)?;
    if get {
        show(cx, key, reply)?;
    }
    let allowed = condition.holds(cx, key)?;
    if allowed {
        assign(cx, key, value, expiry);
    }
    match (get, allowed) {
        (true, _) => {}
        (false, true) => reply.ok(),
        (false, false) => reply.null(),
    }
    Ok(())
}

/// Sets a string, and records that without conditions and with an absolute deadline.
fn assign(cx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    if matches!(expiry, Expiry::At(deadline) if cx.keys.clock.has_passed(deadline)) {
        cx.delete_and_record(key);
        return;
    }
    put(cx, key, value, expiry);
    if let Expiry::At(_) = expiry {
        cx.keys.notify(KeyspaceEvents::GENERIC, "expire", key);
    }
    record(cx, key, value, expiry);
}

/// Records that a string has been set.
#[inline]
pub fn record(cx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    match expiry {
        Expiry::Never => cx.keys.record(&[b"SET", key], [value]),
        Expiry::Keep => cx.keys.record(&[b"SET", key, value], ["KEEPTTL"]),
        Expiry::At(deadline) => cx.keys.record(
            &[b"SET", key, value, b"PXAT"],
            [itoa::Buffer::new().format(deadline.millis())],
        ),
    }
}

/// `SETEX` and `PSETEX`: `key time value`. O(log n).
pub fn set_expiring(
    command: &str,
    form: TimeForm,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (key, time, value) = (args.key()?, args.bytes()?, args.bytes()?);
    let deadline = positive_deadline(command, form, time, cx)?;
    assign(cx, key, value, Expiry::At(deadline));
    reply.ok();
    Ok(())
}

/// `GETSET key value`. O(1).
pub fn getset(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, value) = (args.key()?, args.bytes()?);
    show(cx, key, reply)?;
    assign(cx, key, value, Expiry::Never);
    Ok(())
}

/// `MSET key value [key value ...]`. O(keys).
pub fn mset(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let pairs = args.pairs().ok_or_else(|| Error::arity("mset"))?;
    pairs.for_each(|(key, value)| put(cx, key, value, Expiry::Never));
    reply.ok();
    Ok(())
}

/// `MSETNX key value [key value ...]`, and `SETNX` with one pair. O(keys).
pub fn msetnx(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let pairs = args.pairs().ok_or_else(|| Error::arity("msetnx"))?;
    let all_missing = pairs.clone().all(|(key, _)| cx.keys.peek(key).is_none());
    if all_missing {
        pairs.for_each(|(key, value)| put(cx, key, value, Expiry::Never));
    }
    reply.flag(all_missing);
    Ok(())
}

/// `MSETEX numkeys key value [key value ...] [NX | XX] [EX | PX | EXAT | PXAT time | KEEPTTL]`.
/// O(keys × log n).
pub fn msetex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    const BAD_COUNT: Error = Error::new("ERR invalid numkeys value");
    let count = i32::try_from(args.at_least(1, BAD_COUNT)?).map_err(|_| BAD_COUNT)?;
    let pairs = args.take(2 * count as usize).and_then(Args::pairs);
    let pairs = pairs.ok_or(Error::new("ERR wrong number of key-value pairs"))?;
    let (mut must_exist, mut lifetime) = (None, Lifetime::Unstated);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"NX" if must_exist != Some(true) => must_exist = Some(false),
            b"XX" if must_exist != Some(false) => must_exist = Some(true),
            // Of a repeated lifetime, Redis and Valkey make only the last absolute for replicas.
            b"PXAT" if !cx.keys.clock.expiring => {
                lifetime = Lifetime::Timed(TimeForm::PXAT, args.bytes()?)
            }
            option => lifetime.read(option, b"KEEPTTL", &mut args)?,
        }
    }
    let expiry = lifetime.of_new_value("msetex", cx)?;
    let allowed = must_exist
        .is_none_or(|wanted| pairs.clone().all(|(key, _)| cx.keys.peek(key).is_some() == wanted));
    reply.flag(allowed);
    // Unlike `SET`, it stores a key whose deadline has passed, and leaves it to expire.
    for (key, value) in pairs.filter(|_| allowed) {
        cx.keys.set(key, Str::from_slice(value), expiry);
        if let Expiry::At(_) = expiry {
            cx.keys.notify(KeyspaceEvents::GENERIC, "expire", key);
        }
        cx.keys.notify(KeyspaceEvents::STRING, "set", key);
        record(cx, key, value, expiry);
    }
    Ok(())
}

/// `GETEX key [EX | PX | EXAT | PXAT time | PERSIST]`. O(log n).
pub fn getex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, mut lifetime) = (args.key()?, Lifetime::Unstated);
    while let Some(option) = args.keyword() {
        lifetime.read(option.as_bytes(), b"PERSIST", &mut args)?;
    }
    if !show(cx, key, reply)? {
        return Ok(());
    }
    match lifetime {
        Lifetime::Unstated => {}
        Lifetime::Word => _ = expiry::persist(cx, key),
        Lifetime::Timed(form, time) => {
            let deadline = positive_deadline("getex", form, time, cx)?;
            expiry::expire_at(cx, key, deadline);
        }
    }
    Ok(())
}
