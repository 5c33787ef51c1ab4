//! Moves between lists, blocking or not.
//!
//! A move of one element is recorded as `LMOVE`, and one of several as a push and a pop.

use super::pop::{parse_timeout, plain_pop};
use super::{pop_event, push_event};
use crate::command::prelude::*;
use crate::store::list::End;
use crate::store::table::Element;
use crate::store::{Kind, List};

const fn moving(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::grow(name, arity, handler)
        .keys(Keys::FIRST_TWO)
        .access_by_key(Access::READ_DELETE, Access::INSERT)
}

pub const FAMILY: Family = Family {
    group: "list",
    category: Category::LIST,
    commands: &[
        moving("blmove", 6, lmove).with(Flags::BLOCKING).doc(
            "source destination LEFT | RIGHT LEFT | RIGHT timeout",
            "As `LMOVE`, but waits for an element.",
        ),
        moving("blmovem", -6, |cx, args, reply| lmovem(true, cx, args, reply)).with(Flags::BLOCKING.union(Flags::BULKY)).doc(
            "source destination LEFT | RIGHT LEFT | RIGHT timeout [<COUNT count | EXACTLY count> <OBO | BULK>]",
            "As `LMOVEM`, but waits until there are enough elements.",
        ),
        moving("brpoplpush", 4, rpoplpush)
            .with(Flags::BLOCKING)
            .doc("source destination timeout", "As `RPOPLPUSH`, but waits for an element."),
        moving("lmove", 5, lmove).doc(
            "source destination LEFT | RIGHT LEFT | RIGHT",
            "Moves an element from an end of one list to an end of another.",
        ),
        moving("lmovem", -5, |cx, args, reply| lmovem(false, cx, args, reply)).with(Flags::BULKY).doc(
            "source destination LEFT | RIGHT LEFT | RIGHT [<COUNT count | EXACTLY count> <OBO | BULK>]",
            "Moves several elements between lists: one by one, or in bulk so that they keep their order.",
        ),
        moving("rpoplpush", 3, rpoplpush)
            .doc("source destination", "Moves the tail of one list to the head of another."),
    ],
};

/// `LMOVE source destination LEFT | RIGHT LEFT | RIGHT`, and `BLMOVE` with a timeout. O(1).
fn lmove(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (source, destination) = (args.key()?, args.key()?);
    transfer(cx, (source, args.parse()?), (destination, args.parse()?), args.next(), reply)
}

/// `RPOPLPUSH source destination`, and `BRPOPLPUSH` with a timeout. O(1).
fn rpoplpush(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    transfer(cx, (args.key()?, End::Back), (args.key()?, End::Front), args.next(), reply)
}

/// Moves one element. With a `timeout` argument, waits for it.
fn transfer(
    cx: &mut Context,
    (source, from): (&[u8], End),
    (destination, to): (&[u8], End),
    timeout: Option<&[u8]>,
    reply: &mut Reply,
) -> Result<(), Error> {
    let timeout = timeout.map(|timeout| parse_timeout(timeout, cx.keys.clock)).transpose()?;
    let list = cx.keys.inspect::<List>(source)?;
    let element = list.and_then(|list| list.peek(from));
    let large = list.and_then(|list| list.peek_large(from));
    Element::write_optional(element, reply);
    let Some(len) = element.map(|element| element.bytes().len()) else {
        if let Some(timeout) = timeout {
            cx.block([source], Kind::List, timeout);
        }
        return Ok(());
    };
    // Pushing first checks the destination's type before any change, and keeps a list of one
    // that is rotated from losing its deadline.
    let mut list = cx.keys.edit_or_create::<List>(destination)?;
    match large {
        Some(large) => list.push_large(to, large),
        None => list.push(to, reply.last_bulk(len)),
    }
    list.notify(push_event(to));
    drop(list);
    cx.counted_as(0, |cx| discard(cx, source, from, 1))?;
    let side = |end| if end == End::Front { "LEFT" } else { "RIGHT" };
    cx.keys.record(&[b"LMOVE", source, destination], [side(from), side(to)]);
    Ok(())
}

/// Removes `count` elements that have gone to another list.
fn discard(cx: &mut Context, key: &[u8], end: End, count: usize) -> Result<(), Error> {
    let mut list = cx.keys.edit_or_create::<List>(key)?;
    list.trim(end, count);
    list.notify(pop_event(end));
    Ok(())
}

/// How many elements `LMOVEM` moves, and in which order.
struct Amount {
    least: usize,
    most: usize,
    keeps_order: bool,
}

impl Amount {
    fn parse(mut args: Args) -> Result<Self, Error> {
        if args.is_empty() {
            return Ok(Self { least: 1, most: 1, keeps_order: true });
        }
        let is_complete = args.len() == 3;
        let is_exact = args.flag("EXACTLY");
        if !is_complete || !is_exact && !args.flag("COUNT") {
            return Err(Error::SYNTAX);
        }
        let most = args.at_least(1, Error::new("ERR count should be greater than 0"))?;
        let keeps_order = !args.flag("OBO") && args.flag("BULK");
        args.end()?;
        Ok(Self { least: if is_exact { most } else { 1 }, most, keeps_order })
    }
}

/// `LMOVEM source destination LEFT | RIGHT LEFT | RIGHT [COUNT | EXACTLY count OBO | BULK]`, and
/// `BLMOVEM` with a timeout before the options. O(count).
fn lmovem(blocks: bool, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (source, destination) = (args.key()?, args.key()?);
    let (from, to): (End, End) = (args.parse()?, args.parse()?);
    let timeout = blocks.then(|| parse_timeout(args.bytes()?, cx.keys.clock)).transpose()?;
    let amount = Amount::parse(args)?;
    // A stand-in is shorter than the real list, and the destination may still refuse.
    let least = if cx.on_stand_ins { 1 } else { amount.least };
    let Some(list) = cx.keys.inspect::<List>(source)?.filter(|list| list.len() >= least) else {
        if let Some(timeout) = timeout {
            cx.block([source], Kind::List, timeout);
        }
        reply.null_array();
        return Ok(());
    };
    let (len, count) = (list.len(), amount.most.min(list.len()));
    // In the order that they will have in the destination.
    let mut moved = List::default();
    moved.push_from(if amount.keeps_order { from.opposite() } else { to }, list, from, count);

    let mut list = cx.keys.edit_or_create::<List>(destination)?;
    if source == destination {
        list.trim(from, count);
        list.notify(pop_event(from));
    }
    list.push_from(to, &moved, to.opposite(), count);
    list.changed(count);
    list.notify(push_event(to));
    drop(list);
    if source != destination {
        cx.counted_as(0, |cx| discard(cx, source, from, count))?;
    }
    reply.array(count);
    moved.elements(End::Front).for_each(|element| element.write(reply));

    if source == destination && count == len {
        // A list that is emptied even for a moment would lose its deadline.
        record_push(cx, destination, End::Back, &moved);
        record_pop(cx, source, End::Front, count);
    } else {
        record_pop(cx, source, from, count);
        record_push(cx, destination, to, &moved);
    }
    Ok(())
}

fn record_push(cx: &mut Context, key: &[u8], end: End, elements: &List) {
    if cx.keys.effects.is_recording() {
        let command = if end == End::Front { b"LPUSH" } else { b"RPUSH" };
        cx.keys.record(&[command, key], elements.walk(end.opposite()).collect::<Vec<_>>());
    }
}

fn record_pop(cx: &mut Context, key: &[u8], end: End, count: usize) {
    cx.keys.record(&[plain_pop(end), key], [itoa::Buffer::new().format(count)]);
}
