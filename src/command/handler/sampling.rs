//! What the drawing commands of all families share: the count, and the copy from
//! a table into the reply.

use crate::command::budget::{BULK_FRAMING, ReplyLimit};
use crate::command::{Args, Error, Parse};
use crate::resp::Reply;
use crate::sample::{Draw, Sampler};
use crate::store::{Fields, Live, Table};

impl Parse for Draw {
    #[inline]
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        let size = |count: i64| usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX);
        match i64::parse(argument)? {
            i64::MIN => Err(Error::NOT_NEGATABLE),
            count @ 0.. => Ok(Self::Distinct(size(count))),
            count => Ok(Self::Repeating(size(count))),
        }
    }
}

/// Reads `count [option]` for a draw whose `option` adds each member's value, as `WITHVALUES` does.
#[inline(always)]
pub fn count_and_option(mut args: Args, option: &str) -> Result<Option<(Draw, bool)>, Error> {
    let Some(draw) = args.optional::<Draw>()? else { return Ok(None) };
    let with_values = args.flag(option);
    args.end()?;
    if with_values && draw.size(usize::MAX) as u64 > i64::MAX as u64 / 2 {
        return Err(Error::OUT_OF_RANGE);
    }
    Ok(Some((draw, with_values)))
}

/// A table, and those of its positions that can be drawn.
#[derive(Clone, Copy)]
pub struct Source<'a>(&'a Table, Live<'a>);

impl<'a> Source<'a> {
    /// For a table without deadlines.
    #[inline(always)]
    pub fn all(table: &'a Table) -> Self {
        Self(table, Live::all(table.len()))
    }

    #[inline(always)]
    pub fn live(fields: Fields<'a>) -> Self {
        Self(fields.table, fields.positions())
    }
}

/// Draws from a table and lets `write` add the records at each block of positions to the reply, whose
/// header is the caller's to write. `with_values` says whether the values count toward its size.
/// O(count).
#[inline(always)]
pub fn positions(
    sampler: &mut Sampler,
    limit: ReplyLimit,
    (Source(table, live), draw, with_values): (Source, Draw, bool),
    reply: &mut Reply,
    mut write: impl FnMut(&[usize], &mut Reply),
) -> Result<(), Error> {
    limit.admit(draw.size(live.len()), || {
        let (keys, values) = if live.is_all() { table.lengths() } else { (0, 0) };
        (keys + if with_values { values + BULK_FRAMING * table.len() } else { 0 }) / table.len()
    })?;
    live.draw(
        sampler,
        draw,
        #[inline(always)]
        |positions| {
            write(positions, reply);
            // Large elements are shared, so a block adds little memory beyond the limit.
            limit.check(reply)
        },
    )
}

/// Replies with an array of members drawn from `source`, which may be missing.
#[inline(always)]
pub fn members(
    sampler: &mut Sampler,
    max_reply: usize,
    source: Option<Source>,
    draw: Draw,
    reply: &mut Reply,
) -> Result<(), Error> {
    listed::<false>(sampler, max_reply, source, draw, reply)
}

/// The same, or with `PAIRS` fields and their values.
#[inline(always)]
pub fn listed<const PAIRS: bool>(
    sampler: &mut Sampler,
    max_reply: usize,
    source: Option<Source>,
    draw: Draw,
    reply: &mut Reply,
) -> Result<(), Error> {
    let limit = ReplyLimit::new(max_reply, reply);
    let size = draw.size(source.map_or(0, |Source(_, live)| live.len()));
    if PAIRS {
        reply.pairs(size)
    } else {
        reply.array(size)
    }
    let Some(source @ Source(table, _)) = source else { return Ok(()) };
    positions(sampler, limit, (source, draw, PAIRS), reply, |drawn, reply| {
        if PAIRS { table.write_pairs(drawn, reply) } else { table.write_keys(drawn, reply) }
    })
}

/// Replies with one member of `source`, or with null if that is missing.
#[inline(always)]
pub fn one(sampler: &mut Sampler, source: Option<Source>, reply: &mut Reply) {
    match source {
        Some(Source(table, live)) => {
            table.get(live.nth(sampler.one(live.len()))).key_element().write(reply)
        }
        None => reply.null(),
    }
}
