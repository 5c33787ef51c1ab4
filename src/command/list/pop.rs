//! Pops from lists, blocking or not, and what pops from sorted sets share with them.
//!
//! A pop that may block or choose among keys is recorded as the plain pop that it came to.

use std::time::Duration;

use super::pop_event;
use crate::command::handler::extended::Extended;
use crate::command::prelude::*;
use crate::store::list::End;
use crate::store::table::Element;
use crate::store::{Clock, Kind, List, Typed};

pub(in crate::command) const fn popping(
    name: &'static str,
    arity: i32,
    handler: DataHandler,
) -> Command {
    Command::write(name, arity, handler).access(Access::READ_DELETE).with(Flags::CONSUMES)
}

pub const FAMILY: Family = Family {
    group: "list",
    category: Category::LIST,
    commands: &[
        popping("blmpop", -5, blmpop)
            .with(Flags::BLOCKING.union(Flags::BULKY))
            .keys(Keys::counted(2))
            .doc(
                "timeout numkeys key [key ...] LEFT | RIGHT [COUNT count]",
                "As `LMPOP`, but waits for an element.",
            ),
        popping("blpop", -3, |cx, args, reply| blocking_pop(End::Front, cx, args, reply))
            .with(Flags::BLOCKING)
            .keys(Keys::range(1, -2))
            .doc(
                "key [key ...] timeout",
                "Pops the head of the first list that has one, or waits.",
            ),
        popping("brpop", -3, |cx, args, reply| blocking_pop(End::Back, cx, args, reply))
            .with(Flags::BLOCKING)
            .keys(Keys::range(1, -2))
            .doc(
                "key [key ...] timeout",
                "Pops the tail of the first list that has one, or waits.",
            ),
        popping("lmpop", -4, lmpop).with(Flags::BULKY).keys(Keys::counted(1)).doc(
            "numkeys key [key ...] LEFT | RIGHT [COUNT count]",
            "Pops elements from the first list that has any.",
        ),
        popping("lpop", -2, |cx, args, reply| pop("lpop", End::Front, cx, args, reply))
            .plain()
            .fast()
            .with(Flags::COUNTED)
            .doc("key [count]", "Removes and returns elements at the head of a list."),
        popping("rpop", -2, |cx, args, reply| pop("rpop", End::Back, cx, args, reply))
            .plain()
            .fast()
            .with(Flags::COUNTED)
            .doc("key [count]", "Removes and returns elements at the tail of a list."),
    ],
};

impl Parse for End {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        match Keyword::new(argument).as_bytes() {
            b"LEFT" => Ok(Self::Front),
            b"RIGHT" => Ok(Self::Back),
            _ => Err(Error::SYNTAX),
        }
    }
}

/// Reads a timeout in seconds, rounded up to milliseconds. Zero is `None`, and waits for ever.
pub(in crate::command) fn parse_timeout(
    argument: &[u8],
    clock: Clock,
) -> Result<Option<Duration>, Error> {
    let seconds = Extended::parse(argument)
        .map_err(|_| Error::new("ERR timeout is not a float or out of range"))?;
    match seconds.thousandths() {
        ..0 => Err(Error::new("ERR timeout is negative")),
        0 => Ok(None),
        millis if millis <= i128::from(i64::MAX) - i128::from(clock.now) => {
            Ok(Some(Duration::from_millis(millis as u64)))
        }
        _ => Err(Error::new("ERR timeout is out of range")),
    }
}

/// Reads `key [key ...] timeout`.
pub(in crate::command) fn keys_and_timeout(
    mut args: Args,
    clock: Clock,
) -> Result<(Args, Option<Duration>), Error> {
    let keys = args.take(args.len().saturating_sub(1)).ok_or(Error::SYNTAX)?;
    Ok((keys, parse_timeout(args.bytes()?, clock)?))
}

/// `numkeys key [key ...] end [COUNT count]`, where `E` names the ends of a collection.
pub(in crate::command) struct MultiPop<'a, E> {
    pub keys: Args<'a>,
    pub end: E,
    pub count: usize,
}

impl<'a, E: Parse> MultiPop<'a, E> {
    pub fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let keys = args.at_least(1, Error::new("ERR numkeys should be greater than 0"))?;
        let keys = args.take(keys).ok_or(Error::SYNTAX)?;
        let (end, mut count) = (args.parse()?, 1);
        if args.flag("COUNT") {
            count = args.at_least(1, Error::new("ERR count should be greater than 0"))?;
        }
        args.end()?;
        Ok(Self { keys, end, count })
    }
}

/// The first of `keys` that holds a `T`. O(keys).
pub(in crate::command) fn first_source<'a, T: Typed>(
    cx: &mut Context,
    keys: Args<'a>,
) -> Result<Option<&'a [u8]>, Error> {
    for key in keys.iter() {
        if cx.keys.inspect::<T>(key)?.is_some() {
            return Ok(Some(key));
        }
    }
    Ok(None)
}

/// Pops one element into the reply, or adds null.
#[inline]
fn pop_one(cx: &mut Context, key: &[u8], end: End, reply: &mut Reply) -> Result<(), Error> {
    match cx.keys.edit::<List>(key)? {
        Some(mut list) => {
            Element::write_optional(list.peek(end), reply);
            list.trim(end, 1);
            list.notify(pop_event(end));
        }
        None => reply.null(),
    }
    Ok(())
}

/// Pops up to `count` elements into the reply as an array, or adds null. O(count).
fn pop_many(
    cx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    reply: &mut Reply,
) -> Result<(), Error> {
    let Some(mut list) = cx.keys.edit::<List>(key)? else {
        reply.null_array();
        return Ok(());
    };
    let count = count.min(list.len());
    reply.array(count);
    list.elements(end).take(count).for_each(|element| element.write(reply));
    list.trim(end, count);
    list.changed(count);
    list.notify(pop_event(end));
    Ok(())
}

pub(super) fn plain_pop(end: End) -> &'static [u8] {
    if end == End::Front { b"LPOP" } else { b"RPOP" }
}

/// `LPOP` and `RPOP`: `key [count]`. O(count).
#[inline]
fn pop(
    command: &str,
    end: End,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let key = args.key()?;
    match args.len() {
        0 => pop_one(cx, key, end, reply),
        1 => pop_many(cx, key, end, args.at_least(0, Error::NOT_POSITIVE)?, reply),
        _ => Err(Error::arity(command)),
    }
}

/// `BLPOP` and `BRPOP`: `key [key ...] timeout`. O(keys).
fn blocking_pop(end: End, cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (keys, timeout) = keys_and_timeout(args, cx.keys.clock)?;
    let Some(key) = first_source::<List>(cx, keys)? else {
        cx.block(keys.iter(), Kind::List, timeout);
        reply.null_array();
        return Ok(());
    };
    reply.array(2);
    reply.bulk(key);
    pop_one(cx, key, end, reply)?;
    cx.keys.record(&[plain_pop(end)], [key]);
    Ok(())
}

/// `LMPOP numkeys key [key ...] LEFT | RIGHT [COUNT count]`. O(keys + count).
fn lmpop(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    pop_from_first(cx, &MultiPop::parse(args)?, reply)?;
    Ok(())
}

/// `BLMPOP timeout numkeys key [key ...] LEFT | RIGHT [COUNT count]`. O(keys + count).
fn blmpop(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (timeout, pop) = (args.bytes()?, MultiPop::parse(args)?);
    let timeout = parse_timeout(timeout, cx.keys.clock)?;
    if !pop_from_first(cx, &pop, reply)? {
        cx.block(pop.keys.iter(), Kind::List, timeout);
    }
    Ok(())
}

/// Returns whether any of the lists had elements.
fn pop_from_first(cx: &mut Context, pop: &MultiPop<End>, reply: &mut Reply) -> Result<bool, Error> {
    let Some(key) = first_source::<List>(cx, pop.keys)? else {
        reply.null_array();
        return Ok(false);
    };
    reply.array(2);
    reply.bulk(key);
    pop_many(cx, key, pop.end, pop.count, reply)?;
    cx.keys.record(&[plain_pop(pop.end), key], [itoa::Buffer::new().format(pop.count)]);
    Ok(true)
}
