//! One draw from one collection: which way its options choose, and the reply that shows the chosen.

use super::candidates::{BLOCK, Candidates, Sink, by_weight};
use super::except::Excluded;
use super::options::Options;
use super::seeded;
use crate::command::Error;
use crate::command::budget::ReplyLimit;
use crate::command::sorted_set::write_scored;
use crate::resp::Reply;
use crate::sample::{Draw, Sampler};
use crate::store::sorted_set::{InfiniteWeight, WeightedSampler};
use crate::store::{Clock, Record, SortedSet, Table, Value};

pub struct Pool<'a> {
    pub table: &'a Table,
    candidates: Candidates<'a>,
    sorted: Option<&'a SortedSet>,
    options: &'a Options<'a>,
}

impl From<InfiniteWeight> for Error {
    fn from(_: InfiniteWeight) -> Self {
        Self::new("ERR WEIGHTED needs finite scores with a finite sum")
    }
}

impl<'a> Pool<'a> {
    #[inline(always)]
    pub fn new(value: &'a Value, options: &'a Options<'a>, clock: Clock) -> Result<Self, Error> {
        options.check_kind(value.kind())?;
        let (table, sorted) = match value {
            Value::Set(set) => (&**set, None),
            Value::Hash(hash) => (&**hash, None),
            Value::SortedSet(set) => (set.table(), Some(set)),
            Value::Str(_) | Value::List(_) | Value::Stream(_) => return Err(Error::WRONG_TYPE),
        };
        let candidates = match (sorted, options.scores) {
            (Some(set), Some(scores)) => Candidates::Ranks(set, scores.ranks(set)),
            (Some(set), None) if options.weighted => Candidates::Ranks(set, 0..set.len()),
            _ => Candidates::All(table.live(clock)),
        };
        Ok(Self { table, candidates, sorted, options })
    }

    #[inline(always)]
    pub fn draw(
        &self,
        draw: Draw,
        excluded: &Excluded,
        sampler: &mut Sampler,
        sink: &mut impl Sink,
    ) -> Result<(), Error> {
        let Self { table, candidates, options, .. } = self;
        match (candidates, options.seed) {
            (Candidates::Ranks(set, ranks), _) if options.weighted && excluded.is_empty() => {
                by_weight(WeightedSampler::new(set, ranks.clone())?, draw, sampler, sink)
            }
            (Candidates::Ranks(set, ranks), _) if options.weighted => {
                excluded.draw_by_weight((set, ranks.clone()), draw, sampler, sink)
            }
            (_, Some(seed)) => {
                let skipped = options.offset.unwrap_or(0).min(candidates.len());
                let places = skipped..skipped + draw.size(candidates.len() - skipped);
                let left =
                    candidates.positions().filter(|&at| !excluded.contains(table.get(at).key()));
                sink.take_all(&seeded::page(seed, table, left, places))
            }
            _ if excluded.is_empty() => {
                sink.begin(draw.size(candidates.len()))?;
                candidates.draw(sampler, draw, |positions| sink.take(positions))
            }
            _ => excluded.draw((table, candidates), draw, sampler, sink),
        }
    }

    /// The sink that writes a draw as the reply.
    pub fn listing<'r>(&'r self, max_reply: usize, reply: &'r mut Reply) -> Listing<'r> {
        Listing { pool: self, limit: ReplyLimit::new(max_reply, reply), reply }
    }

    #[inline(always)]
    fn write_with_value(&self, record: Record, reply: &mut Reply) {
        if self.sorted.is_some() {
            write_scored(record, reply);
        } else {
            reply.pair();
            record.key_element().write(reply);
            record.value_element().write(reply);
        }
    }
}

pub struct Listing<'r> {
    pool: &'r Pool<'r>,
    limit: ReplyLimit,
    reply: &'r mut Reply,
}

impl Sink for Listing<'_> {
    #[inline(always)]
    fn begin(&mut self, size: usize) -> Result<(), Error> {
        let Pool { table, candidates, options, .. } = self.pool;
        // The mean length of all members says nothing about those that a filter favours.
        let is_even = matches!(candidates, Candidates::All(live) if live.is_all())
            && options.except.is_none();
        self.limit.admit(size, || if is_even { table.lengths().0 / table.len() } else { 0 })?;
        if options.with_values {
            self.reply.pairs(size);
        } else {
            self.reply.array(size);
        }
        Ok(())
    }

    #[inline]
    fn take(&mut self, positions: &[usize]) -> Result<(), Error> {
        let Self { pool, limit, reply } = self;
        for block in positions.chunks(BLOCK) {
            if pool.options.with_values {
                pool.table.gather(block).for_each(|record| pool.write_with_value(record, reply));
            } else {
                pool.table.write_keys(block, reply);
            }
            // Large elements are shared, so a block adds little memory beyond the limit.
            limit.check(reply)?;
        }
        Ok(())
    }
}
