//! Commands on a range of a sorted set, by rank, by score or by member.
//!
//! Writes are recorded by rank, which means the same everywhere. A primary of another make passes
//! them on as it got them, and one whose meaning depends on the server is refused.

mod bounds;

use std::ops::Range;

pub(in crate::command) use self::bounds::{Bounds, By};
use super::{End, write_scored};
use crate::command::prelude::*;
use crate::store::{Record, SortedSet};

const fn listing(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, -4, handler).with(Flags::BULKY)
}

const fn removing(name: &'static str, handler: DataHandler) -> Command {
    Command::write(name, 4, handler).access(Access::DELETE)
}

pub const FAMILY: Family = Family {
    group: "sorted-set",
    category: Category::SORTEDSET,
    commands: &[
        Command::read("zcount", 4, |cx, args, reply| count(By::Score, cx, args, reply))
            .fast()
            .doc("key min max", "Counts the members in a range of scores."),
        Command::read("zlexcount", 4, |cx, args, reply| count(By::Member, cx, args, reply))
            .fast()
            .doc("key min max", "Counts the members in a range of names."),
        listing("zrange", |cx, args, reply| show(None, cx, args, reply)).doc(
            "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
            "Lists the members in a range of ranks, scores or names.",
        ),
        listing("zrangebylex", |cx, args, reply| {
            show(Some((By::Member, End::Min)), cx, args, reply)
        })
        .doc("key min max [LIMIT offset count]", "Lists the members in a range of names."),
        listing("zrangebyscore", |cx, args, reply| {
            show(Some((By::Score, End::Min)), cx, args, reply)
        })
        .doc(
            "key min max [WITHSCORES] [LIMIT offset count]",
            "Lists the members in a range of scores.",
        ),
        Command::grow("zrangestore", -5, zrangestore)
            .with(Flags::AMPLIFIES)
            .keys(Keys::FIRST_TWO)
            .access_by_key(Access::OVERWRITE, Access::READ)
            .doc(
                "destination source start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
                "Stores the members in a range of ranks, scores or names.",
            ),
        removing("zremrangebylex", |cx, args, reply| remove(By::Member, cx, args, reply))
            .doc("key min max", "Removes the members in a range of names."),
        removing("zremrangebyrank", |cx, args, reply| remove(By::Rank, cx, args, reply))
            .doc("key start stop", "Removes the members in a range of ranks."),
        removing("zremrangebyscore", |cx, args, reply| remove(By::Score, cx, args, reply))
            .doc("key min max", "Removes the members in a range of scores."),
        listing("zrevrange", |cx, args, reply| show(Some((By::Rank, End::Max)), cx, args, reply))
            .doc(
                "key start stop [WITHSCORES]",
                "Lists the members in a range of ranks, counted from the highest score.",
            ),
        listing("zrevrangebylex", |cx, args, reply| {
            show(Some((By::Member, End::Max)), cx, args, reply)
        })
        .doc("key max min [LIMIT offset count]", "Lists a range of names, the last first."),
        listing("zrevrangebyscore", |cx, args, reply| {
            show(Some((By::Score, End::Max)), cx, args, reply)
        })
        .doc(
            "key max min [WITHSCORES] [LIMIT offset count]",
            "Lists a range of scores, the highest first.",
        ),
    ],
};

const NEGATIVE_OFFSET: Error = Error::new(
    "ERR servers disagree on a negative LIMIT offset, so the primary's result is unknown",
);
const NAMES_OUT_OF_ORDER: Error = Error::new(
    "ERR a range of names is undefined where scores differ, so the primary's result is unknown",
);

/// What the name of one of the older commands says. `ZRANGE` leaves it to its options.
type Preset = Option<(By, End)>;

/// What follows the key of `ZRANGE` and its kin.
struct Query<'a> {
    bounds: Bounds<'a>,
    from: End,
    offset: i64,
    /// A negative count takes all.
    count: i64,
    with_scores: bool,
}

impl<'a> Query<'a> {
    fn parse(preset: Preset, storing: bool, mut args: Args<'a>) -> Result<Self, Error> {
        let (mut min, mut max) = (args.bytes()?, args.bytes()?);
        let (mut by, mut from) = preset.unzip();
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"WITHSCORES" if !storing => with_scores = true,
                b"LIMIT" if args.len() >= 2 => (offset, count) = (args.parse()?, args.parse()?),
                b"REV" if from.is_none() => from = Some(End::Max),
                b"BYLEX" if by.is_none() => by = Some(By::Member),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Min));
        if by == By::Rank && count != -1 {
            return Err(Error::new(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        }
        if by == By::Member && with_scores {
            return Err(Error::new(
                "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        if by != By::Rank && from == End::Max {
            (min, max) = (max, min);
        }
        Ok(Self { bounds: Bounds::parse(by, min, max)?, from, offset, count, with_scores })
    }

    /// Refuses a query for which another server may have selected other members.
    fn check_unambiguous(&self, set: &SortedSet, is_stand_in: bool) -> Result<(), Error> {
        if self.count == 0 || matches!(self.bounds, Bounds::Ranks(..)) {
            return Ok(());
        }
        if !self.bounds.is_well_defined(set, is_stand_in) {
            return Err(NAMES_OUT_OF_ORDER);
        }
        // Redis selects nothing. Valkey counts from the range's end if the set is a skiplist,
        // which depends on its settings and on the set's history.
        let from_end = -(self.bounds.ranks(set).len() as i64)..0;
        let may_select = from_end.contains(&self.offset) || is_stand_in && self.offset < 0;
        if may_select { Err(NEGATIVE_OFFSET) } else { Ok(()) }
    }

    /// The ranks that it selects. O(log n), whatever the offset.
    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let within = self.bounds.ranks(set);
        let (frame, chosen) = if let Bounds::Ranks(..) = self.bounds {
            (0..set.len(), within)
        } else {
            let up_to = |limit, number| usize::try_from(number).unwrap_or(limit).min(limit);
            let skipped = up_to(within.len(), self.offset);
            let taken = up_to(within.len() - skipped, self.count);
            (within, skipped..skipped + taken)
        };
        match self.from {
            End::Min => frame.start + chosen.start..frame.start + chosen.end,
            End::Max => frame.end - chosen.end..frame.end - chosen.start,
        }
    }
}

/// `ZRANGE` and the older commands that it stands for. O(log n + members listed).
fn show(preset: Preset, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, query) = (args.key()?, Query::parse(preset, false, args)?);
    let Some(set) = cx.keys.read::<SortedSet>(key)? else {
        reply.array(0);
        return Ok(());
    };
    let records = set.range(query.ranks(set));
    if query.with_scores {
        reply.pairs(records.len());
    } else {
        reply.array(records.len());
    }
    let write = |record: Record| {
        if query.with_scores {
            write_scored(record, reply);
        } else {
            record.key_element().write(reply);
        }
    };
    match query.from {
        End::Min => records.for_each(write),
        End::Max => records.rev().for_each(write),
    }
    Ok(())
}

/// `ZRANGESTORE destination source start stop [option ...]`. O(members stored · log n).
fn zrangestore(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (destination, source, query) = (args.key()?, args.key()?, Query::parse(None, true, args)?);
    let (is_replayed, is_stand_in) = (!cx.keys.clock.expiring, cx.on_stand_ins);
    let (mut ranks, mut result) = (0..0, SortedSet::default());
    if let Some(set) = cx.keys.read::<SortedSet>(source)? {
        if is_replayed {
            query.check_unambiguous(set, is_stand_in)?;
        }
        ranks = query.ranks(set);
        result = set.range(ranks.clone()).collect();
    }
    reply.count(result.len());
    if !ranks.is_empty() {
        cx.store_result(destination, result, "zrangestore");
        record_by_rank(cx, &[b"ZRANGESTORE", destination, source], ranks);
    } else {
        cx.delete_and_record(destination);
    }
    Ok(())
}

/// Where scores differ, a range of names depends on the shape of the tree, and a copy of the set
/// may have another. Ranks mean the same everywhere. There must be some.
fn record_by_rank(cx: &mut Context, head: &[&[u8]], ranks: Range<usize>) {
    let (mut first, mut last) = (itoa::Buffer::new(), itoa::Buffer::new());
    cx.keys.record(head, [first.format(ranks.start), last.format(ranks.end - 1)]);
}

/// `ZCOUNT` and `ZLEXCOUNT`: `key min max`. O(log n).
fn count(by: By, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, bounds) = (args.key()?, Bounds::parse(by, args.bytes()?, args.bytes()?)?);
    reply.count(cx.keys.read::<SortedSet>(key)?.map_or(0, |set| bounds.ranks(set).len()));
    Ok(())
}

/// The `ZREMRANGEBY` commands: `key min max`. O(members removed · log n).
fn remove(by: By, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, bounds) = (args.key()?, Bounds::parse(by, args.bytes()?, args.bytes()?)?);
    let (is_replayed, is_stand_in) = (!cx.keys.clock.expiring, cx.on_stand_ins);
    let Some(mut set) = cx.keys.edit::<SortedSet>(key)? else {
        reply.count(0);
        return Ok(());
    };
    if is_replayed && !bounds.is_well_defined(&set, is_stand_in) {
        return Err(NAMES_OUT_OF_ORDER);
    }
    let ranks = bounds.ranks(&set);
    reply.count(ranks.len());
    let event = match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Member => "zremrangebylex",
    };
    if ranks.len() == set.len() {
        drop(set);
        cx.remove_all(key, event);
    } else {
        ranks.clone().rev().for_each(|rank| set.remove_rank(rank, |_| ()));
        set.changed(ranks.len());
        set.notify(event);
        drop(set);
    }
    if !ranks.is_empty() {
        record_by_rank(cx, &[b"ZREMRANGEBYRANK", key], ranks);
    }
    Ok(())
}
