//! Pops from either end of a sorted set, blocking or not.
//!
//! A pop that may block or choose among keys is recorded as the plain pop that it came to.

use super::{End, write_scored};
use crate::command::list::pop::{MultiPop, first_source, keys_and_timeout, parse_timeout, popping};
use crate::command::prelude::*;
use crate::store::sorted_set::score_of;
use crate::store::{Kind, Record, SortedSet};

const fn blocking(name: &'static str, handler: DataHandler) -> Command {
    popping(name, -3, handler).fast().with(Flags::BLOCKING).keys(Keys::range(1, -2))
}

pub const FAMILY: Family = Family {
    group: "sorted-set",
    category: Category::SORTEDSET,
    commands: &[
        popping("bzmpop", -5, bzmpop)
            .with(Flags::BLOCKING.union(Flags::BULKY))
            .keys(Keys::counted(2))
            .doc(
                "timeout numkeys key [key ...] MIN | MAX [COUNT count]",
                "As `ZMPOP`, but waits for a member.",
            ),
        blocking("bzpopmax", |cx, args, reply| bzpop(End::Max, cx, args, reply)).doc(
            "key [key ...] timeout",
            "Pops the highest member of the first sorted set that has one, or waits.",
        ),
        blocking("bzpopmin", |cx, args, reply| bzpop(End::Min, cx, args, reply)).doc(
            "key [key ...] timeout",
            "Pops the lowest member of the first sorted set that has one, or waits.",
        ),
        popping("zmpop", -4, zmpop).with(Flags::BULKY).keys(Keys::counted(1)).doc(
            "numkeys key [key ...] MIN | MAX [COUNT count]",
            "Pops members from the first sorted set that has any.",
        ),
        popping("zpopmax", -2, |cx, args, reply| zpop(End::Max, cx, args, reply))
            .fast()
            .with(Flags::COUNTED)
            .doc("key [count]", "Removes and returns the members with the highest scores."),
        popping("zpopmin", -2, |cx, args, reply| zpop(End::Min, cx, args, reply))
            .fast()
            .with(Flags::COUNTED)
            .doc("key [count]", "Removes and returns the members with the lowest scores."),
    ],
};

impl Parse for End {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        match Keyword::new(argument).as_bytes() {
            b"MIN" => Ok(Self::Min),
            b"MAX" => Ok(Self::Max),
            _ => Err(Error::SYNTAX),
        }
    }
}

fn plain_pop(end: End) -> &'static [u8] {
    if end == End::Min { b"ZPOPMIN" } else { b"ZPOPMAX" }
}

fn write_flat(record: Record, reply: &mut Reply) {
    record.key_element().write(reply);
    reply.double(score_of(record));
}

/// Pops up to `count` members. `open` is told how many there are, and `write` is given each.
/// O(count · log n).
#[inline]
fn pop(
    cx: &mut Context,
    (key, end, count): (&[u8], End, usize),
    reply: &mut Reply,
    open: impl FnOnce(&mut Reply, usize),
    write: impl Fn(Record, &mut Reply),
) -> Result<(), Error> {
    let Some(mut set) = cx.keys.edit::<SortedSet>(key)? else {
        open(reply, 0);
        return Ok(());
    };
    let count = count.min(set.len());
    open(reply, count);
    for _ in 0..count {
        let rank = if end == End::Min { 0 } else { set.len() - 1 };
        set.remove_rank(rank, |record| write(record, reply));
    }
    set.changed(count);
    set.notify(if end == End::Min { "zpopmin" } else { "zpopmax" });
    Ok(())
}

/// `ZPOPMIN` and `ZPOPMAX`: `key [count]`. O(count · log n).
fn zpop(end: End, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    match args.len() {
        0 => pop(cx, (key, end, 1), reply, |reply, popped| reply.array(2 * popped), write_flat),
        1 => {
            let count = args.at_least(0, Error::NOT_POSITIVE)?;
            pop(cx, (key, end, count), reply, Reply::pairs, write_scored)
        }
        _ => Err(Error::SYNTAX),
    }
}

/// `BZPOPMIN` and `BZPOPMAX`: `key [key ...] timeout`. O(keys + log n).
fn bzpop(end: End, cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (keys, timeout) = keys_and_timeout(args, cx.keys.clock)?;
    let Some(key) = first_source::<SortedSet>(cx, keys)? else {
        cx.block(keys.iter(), Kind::SortedSet, timeout);
        reply.null_array();
        return Ok(());
    };
    reply.array(3);
    pop(cx, (key, end, 1), reply, |reply, _| reply.bulk(key), write_flat)?;
    cx.keys.record(&[plain_pop(end)], [key]);
    Ok(())
}

/// `ZMPOP numkeys key [key ...] MIN | MAX [COUNT count]`. O(keys + count · log n).
fn zmpop(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    pop_from_first(cx, &MultiPop::parse(args)?, reply)?;
    Ok(())
}

/// `BZMPOP timeout numkeys key [key ...] MIN | MAX [COUNT count]`. O(keys + count · log n).
fn bzmpop(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (timeout, request) = (args.bytes()?, MultiPop::parse(args)?);
    let timeout = parse_timeout(timeout, cx.keys.clock)?;
    if !pop_from_first(cx, &request, reply)? {
        cx.block(request.keys.iter(), Kind::SortedSet, timeout);
    }
    Ok(())
}

/// Returns whether any of the sorted sets had members.
fn pop_from_first(
    cx: &mut Context,
    &MultiPop { keys, end, count }: &MultiPop<End>,
    reply: &mut Reply,
) -> Result<bool, Error> {
    let Some(key) = first_source::<SortedSet>(cx, keys)? else {
        reply.null_array();
        return Ok(false);
    };
    reply.array(2);
    reply.bulk(key);
    // These pairs are nested in both protocols.
    pop(cx, (key, end, count), reply, Reply::array, |record, reply| {
        reply.array(2);
        write_flat(record, reply);
    })?;
    cx.keys.record(&[plain_pop(end), key], [itoa::Buffer::new().format(count)]);
    Ok(true)
}
