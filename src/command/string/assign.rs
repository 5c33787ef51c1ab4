//! `SET` and its relatives, and `GETEX`, which shares its options.

use crate::command::key::expiry::{self, TimeForm};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::store::{Deadline, Expiry, Str};

/// What the options say about a key's deadline.
#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Unstated,
    /// The command's one option that takes no time: `KEEPTTL` or `PERSIST`.
    Word,
    Timed(TimeForm, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Takes in `option`, which is `word` or has a time after it. An option may be repeated, but
    /// not joined by another.
    fn read(&mut self, option: &[u8], word: &[u8], args: &mut Args<'a>) -> Result<(), Error> {
        *self = match (*self, TimeForm::named(option)) {
            (Self::Unstated | Self::Word, None) if option == word => Self::Word,
            (Self::Unstated, Some(form)) => Self::Timed(form, args.bytes()?),
            (Self::Timed(before, _), Some(form)) if form == before => {
                Self::Timed(form, args.bytes()?)
            }
            _ => return Err(Error::SYNTAX),
        };
        Ok(())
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

/// `SET key value [NX | XX] [GET] [EX | PX | EXAT | PXAT time | KEEPTTL]`. O(1).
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
    if gets { Access::READ_UPDATE } else { Access::OVERWRITE }
}

#[inline(never)]
fn set_with_options(
    cx: &mut Context,
    key: &[u8],
    value: &[u8],
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (mut must_exist, mut get, mut lifetime) = (None, false, Lifetime::Unstated);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"NX" if must_exist != Some(true) => must_exist = Some(false),
            b"XX" if must_exist != Some(false) => must_exist = Some(true),
            b"GET" => get = true,
            option => lifetime.read(option, b"KEEPTTL", &mut args)?,
        }
    }
    let expiry = match lifetime {
        Lifetime::Unstated => Expiry::Never,
        Lifetime::Word => Expiry::Keep,
        Lifetime::Timed(form, time) => Expiry::At(positive_deadline("set", form, time, cx)?),
    };
    if get {
        show(cx, key, reply)?;
    }
    let allowed = must_exist.is_none_or(|must_exist| must_exist == cx.keys.peek(key).is_some());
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

/// The string commands take no time of zero or less, although `EXPIRE` does.
fn positive_deadline(
    command: &str,
    form: TimeForm,
    time: &[u8],
    cx: &Context,
) -> Result<Deadline, Error> {
    let time = i64::parse(time)?;
    let deadline = form.deadline(time, cx.keys.clock).filter(|_| time > 0);
    deadline.ok_or_else(|| expiry::invalid_time(command))
}

/// Sets a string, and records that without conditions and with an absolute deadline.
fn assign(cx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    if matches!(expiry, Expiry::At(deadline) if cx.keys.clock.has_passed(deadline)) {
        if cx.delete_key(key) {
            cx.keys.record(&[b"DEL"], [key]);
        }
        return;
    }
    put(cx, key, value, expiry);
    if let Expiry::At(_) = expiry {
        cx.keys.notify(KeyspaceEvents::GENERIC, "expire", key);
    }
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
