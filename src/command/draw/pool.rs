//! The candidates of one draw, the way to choose among them, and the reply that shows the chosen.

use std::ops::Range;

use smallvec::SmallVec;

use super::options::Options;
use super::seeded;
use crate::command::Error;
use crate::command::budget::ReplyLimit;
use crate::command::sorted_set::write_scored;
use crate::resp::Reply;
use crate::sample::{Draw, Sampler};
use crate::store::sorted_set::{InfiniteWeight, WeightedSampler};
use crate::store::{Clock, Live, Record, SortedSet, Table, Value};

/// Members are chosen this many at a time, so that the cache misses of reading them overlap.
const BLOCK: usize = 64;

type Block = SmallVec<[usize; BLOCK]>;

pub struct Pool<'a> {
    pub table: &'a Table,
    live: Live<'a>,
    sorted: Option<&'a SortedSet>,
    options: &'a Options<'a>,
}

impl From<InfiniteWeight> for Error {
    fn from(_: InfiniteWeight) -> Self {
        Self::new("ERR WEIGHTED needs finite scores with a finite sum")
    }
}

impl<'a> Pool<'a> {
    pub fn new(value: &'a Value, options: &'a Options<'a>, clock: Clock) -> Result<Self, Error> {
        options.check_kind(value.kind())?;
        let (table, sorted) = match value {
            Value::Set(set) => (&**set, None),
            Value::Hash(hash) => (&**hash, None),
            Value::SortedSet(set) => (set.table(), Some(set)),
            Value::Str(_) | Value::List(_) | Value::Stream(_) => return Err(Error::WRONG_TYPE),
        };
        Ok(Self { table, live: table.live(clock), sorted, options })
    }

    /// Draws, writes the reply, and shows `drawn` the positions of what it holds.
    pub fn draw(
        &self,
        sampler: &mut Sampler,
        max_reply: usize,
        reply: &mut Reply,
        mut drawn: impl FnMut(&[usize]),
    ) -> Result<(), Error> {
        let Options { draw, weighted, scores, seed, offset, with_values, .. } = *self.options;
        let all = 0..self.live.len();
        // A draw that ignores the scores needs no order, and chooses positions directly.
        let ranked = self.sorted.filter(|_| weighted || scores.is_some());
        let ranks = ranked.zip(scores).map_or(all.clone(), |(set, scores)| scores.ranks(set));
        let by_score = ranked
            .filter(|_| weighted)
            .map(|set| WeightedSampler::new(set, ranks.clone()))
            .transpose()?;
        let skipped = offset.unwrap_or(0).min(ranks.len());
        let size =
            draw.size(by_score.as_ref().map_or(ranks.len() - skipped, WeightedSampler::candidates));

        let limit = ReplyLimit::new(max_reply, reply);
        // The mean length of all members says nothing about those that their scores favour.
        let is_even = ranked.is_none() && self.live.is_all();
        limit.admit(size, || if is_even { self.table.lengths().0 / all.len() } else { 0 })?;
        if with_values {
            reply.pairs(size);
        } else {
            reply.array(size);
        }
        let mut show = |positions: &[usize]| {
            drawn(positions);
            self.table.gather(positions).try_for_each(|record| {
                self.write(record, reply);
                limit.check(reply)
            })
        };

        let places = skipped..skipped + size;
        match (by_score, seed, ranked) {
            (Some(by_score), ..) => by_weight(by_score, draw, sampler, show),
            (_, Some(seed), Some(set)) => {
                show(&seeded::page(seed, self.table, set.positions(ranks), places))
            }
            (_, Some(seed), None) => {
                show(&seeded::page(seed, self.table, self.live.iter(), places))
            }
            (_, None, Some(set)) => by_rank(set, ranks, draw, sampler, show),
            (_, None, None) => self.live.draw(sampler, draw, show),
        }
    }

    #[inline(always)]
    fn write(&self, record: Record, reply: &mut Reply) {
        if !self.options.with_values {
            record.key_element().write(reply);
        } else if self.sorted.is_some() {
            write_scored(record, reply);
        } else {
            reply.pair();
            record.key_element().write(reply);
            record.value_element().write(reply);
        }
    }
}

/// Draws uniformly from `ranks`. O(count · log n).
fn by_rank(
    set: &SortedSet,
    ranks: Range<usize>,
    draw: Draw,
    sampler: &mut Sampler,
    mut show: impl FnMut(&[usize]) -> Result<(), Error>,
) -> Result<(), Error> {
    sampler.draw(draw, ranks.len(), |offsets| {
        offsets.chunks(BLOCK).try_for_each(|offsets| {
            show(
                &offsets.iter().map(|offset| set.position(ranks.start + offset)).collect::<Block>(),
            )
        })
    })
}

/// O(count · log n).
fn by_weight(
    mut by_score: WeightedSampler,
    draw: Draw,
    sampler: &mut Sampler,
    mut show: impl FnMut(&[usize]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut block = Block::new();
    for to_come in (0..draw.size(by_score.candidates())).rev() {
        // Hiding a member costs more than drawing it, and only matters to later draws.
        let hide = to_come > 0 && matches!(draw, Draw::Distinct(_));
        block.push(if hide { by_score.take(sampler) } else { by_score.pick(sampler) });
        if block.len() == BLOCK || to_come == 0 {
            show(&block)?;
            block.clear();
        }
    }
    Ok(())
}
