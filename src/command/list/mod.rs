//! Commands on one list, apart from the pops and the moves.

pub(super) mod moves;
pub(super) mod pop;

use std::ops::Range;

use crate::command::prelude::*;
use crate::store::List;
use crate::store::list::End;
use crate::store::table::Element;

const fn pushing(name: &'static str, handler: DataHandler) -> Command {
    Command::grow(name, -3, handler).fast().plain().access(Access::INSERT)
}

pub const FAMILY: Family = Family {
    group: "list",
    category: Category::LIST,
    commands: &[
        Command::read("lindex", 3, lindex).doc("key index", "Returns the element at an index."),
        Command::grow("linsert", 5, linsert)
            .access(Access::INSERT)
            .doc("key BEFORE | AFTER pivot element", "Inserts an element beside another."),
        Command::read("llen", 2, llen)
            .fast()
            .access(Access::NONE)
            .doc("key", "Counts the elements of a list."),
        Command::read("lpos", -3, lpos).with(Flags::BULKY).doc(
            "key element [RANK rank] [COUNT count] [MAXLEN length]",
            "Finds the indexes at which a list has an element.",
        ),
        pushing("lpush", |cx, args, reply| push(End::Front, cx, args, reply))
            .doc("key element [element ...]", "Adds elements at the head of a list."),
        pushing("lpushx", |cx, args, reply| push_if_present(End::Front, cx, args, reply))
            .doc("key element [element ...]", "Adds elements at the head of a list that exists."),
        Command::read("lrange", 4, lrange)
            .with(Flags::BULKY)
            .doc("key start stop", "Lists the elements in a range of indexes."),
        Command::write("lrem", 4, lrem).access(Access::DELETE).doc(
            "key count element",
            "Removes copies of an element: from the tail if the count is negative, all if it is 0.",
        ),
        Command::grow("lset", 4, lset)
            .doc("key index element", "Replaces the element at an index."),
        Command::write("ltrim", 4, ltrim)
            .access(Access::DELETE)
            .doc("key start stop", "Removes the elements outside a range of indexes."),
        pushing("rpush", |cx, args, reply| push(End::Back, cx, args, reply))
            .doc("key element [element ...]", "Adds elements at the tail of a list."),
        pushing("rpushx", |cx, args, reply| push_if_present(End::Back, cx, args, reply))
            .doc("key element [element ...]", "Adds elements at the tail of a list that exists."),
    ],
};

/// The position that `index` names among `len` elements. A negative one counts from the end.
fn position(index: i64, len: usize) -> Option<usize> {
    let index = if index < 0 { index + len as i64 } else { index };
    usize::try_from(index).ok().filter(|&position| position < len)
}

/// The positions from `start` to `stop`, both included, that exist among `len` elements.
pub(super) fn positions(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index.min(len) };
    let start = absolute(start).max(0);
    start as usize..(absolute(stop) + 1).clamp(start, len) as usize
}

/// The end that a signed count starts from, and its size.
fn directed(count: i64) -> (End, usize) {
    let size = usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX);
    (if count < 0 { End::Back } else { End::Front }, size)
}

#[inline(always)]
fn push_event(end: End) -> &'static str {
    if end == End::Front { "lpush" } else { "rpush" }
}

#[inline(always)]
fn pop_event(end: End) -> &'static str {
    if end == End::Front { "lpop" } else { "rpop" }
}

/// `LPUSH` and `RPUSH`: `key element [element ...]`. O(elements).
#[inline]
fn push(end: End, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut list = cx.keys.edit_or_create::<List>(args.key()?)?;
    args.iter().for_each(|element| list.push(end, element));
    list.changed(args.len());
    list.notify(push_event(end));
    reply.count(list.len());
    Ok(())
}

/// `LPUSHX` and `RPUSHX`: `key element [element ...]`. O(elements).
fn push_if_present(end: End, cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    if cx.keys.inspect::<List>({ args }.key()?)?.is_some() {
        return push(end, cx, args, reply);
    }
    reply.count(0);
    Ok(())
}

/// `LLEN key`. O(1).
fn llen(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read::<List>(args.key()?)?.map_or(0, List::len));
    Ok(())
}

/// `LINDEX key index`. O(blocks).
fn lindex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let element = match cx.keys.read::<List>(args.key()?)? {
        Some(list) => position(args.parse()?, list.len()).and_then(|index| list.get(index)),
        None => None,
    };
    Element::write_optional(element, reply);
    Ok(())
}

/// `LSET key index element`. O(blocks).
fn lset(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut list = cx.keys.edit::<List>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let index = position(args.parse()?, list.len()).ok_or(Error::new("ERR index out of range"))?;
    list.set(index, args.bytes()?);
    list.notify("lset");
    reply.ok();
    Ok(())
}

/// `LRANGE key start stop`. O(blocks + the range).
fn lrange(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, start, stop) = (args.key()?, args.parse()?, args.parse()?);
    let Some(list) = cx.keys.read::<List>(key)? else {
        reply.array(0);
        return Ok(());
    };
    let range = positions(start, stop, list.len());
    reply.array(range.len());
    list.elements_from(range.start).take(range.len()).for_each(|element| element.write(reply));
    Ok(())
}

/// `LTRIM key start stop`. O(the blocks removed).
fn ltrim(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, start, stop) = (args.key()?, args.parse()?, args.parse()?);
    let mut is_idle = false;
    if let Some(mut list) = cx.keys.edit::<List>(key)? {
        let len = list.len();
        let kept = positions(start, stop, len);
        list.trim(End::Back, len - kept.end);
        list.trim(End::Front, kept.start);
        is_idle = kept.len() == len;
        list.changed((len - kept.len()).max(1));
        list.notify("ltrim");
    }
    // As in Redis, a trim that removes nothing breaks a watch and is notified, but is no change.
    cx.keys.effects.changes -= u64::from(is_idle);
    reply.ok();
    Ok(())
}

/// `LINSERT key BEFORE | AFTER pivot element`. O(n).
fn linsert(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let after = match Keyword::new(args.bytes()?).as_bytes() {
        b"BEFORE" => false,
        b"AFTER" => true,
        _ => return Err(Error::SYNTAX),
    };
    let (pivot, element) = (args.bytes()?, args.bytes()?);
    let Some(mut list) = cx.keys.edit::<List>(key)? else {
        reply.count(0);
        return Ok(());
    };
    let Some(index) = list.walk(End::Front).position(|other| other == pivot) else {
        reply.integer(-1);
        return Ok(());
    };
    list.insert(index + usize::from(after), element);
    list.notify("linsert");
    reply.count(list.len());
    Ok(())
}

/// `LREM key count element`. O(n).
fn lrem(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, (end, count), element) =
        (args.key()?, directed(negatable(&mut args)?), args.bytes()?);
    let mut removed = 0;
    if let Some(mut list) = cx.keys.edit::<List>(key)? {
        removed = list.remove(end, element, unlimited_if_zero(count));
        list.changed(removed);
        list.notify("lrem");
    }
    reply.count(removed);
    Ok(())
}

/// Reads an integer whose opposite is one too.
fn negatable(args: &mut Args) -> Result<i64, Error> {
    Some(args.parse()?).filter(|&number| number != i64::MIN).ok_or(Error::NOT_NEGATABLE)
}

fn unlimited_if_zero(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

/// `LPOS key element [RANK rank] [COUNT count] [MAXLEN length]`. O(n).
fn lpos(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    const ZERO_RANK: Error = Error::new(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list",
    );
    let (key, element) = (args.key()?, args.bytes()?);
    let (mut rank, mut count, mut max_len) = (1, None, 0);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"RANK" => rank = Some(negatable(&mut args)?).filter(|&n| n != 0).ok_or(ZERO_RANK)?,
            b"COUNT" => count = Some(args.at_least(0, Error::new("ERR COUNT can't be negative"))?),
            b"MAXLEN" => max_len = args.at_least(0, Error::new("ERR MAXLEN can't be negative"))?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let (end, rank) = directed(rank);
    let matches = cx.keys.read::<List>(key)?.into_iter().flat_map(|list| {
        let searched = list.walk(end).take(unlimited_if_zero(max_len)).enumerate();
        let index = move |walked| if end == End::Front { walked } else { list.len() - 1 - walked };
        searched.filter(|&(_, other)| other == element).map(move |(walked, _)| index(walked))
    });
    let mut matches = matches.skip(rank - 1);
    if let Some(count) = count {
        let indexes: Vec<_> = matches.take(unlimited_if_zero(count)).collect();
        reply.array(indexes.len());
        indexes.into_iter().for_each(|index| reply.count(index));
    } else if let Some(index) = matches.next() {
        reply.count(index);
    } else {
        reply.null();
    }
    Ok(())
}
