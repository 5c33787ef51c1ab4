//! The members that a draw chooses among, and the ways to choose.

use std::ops::Range;

use smallvec::SmallVec;

use crate::command::Error;
use crate::sample::{Draw, Sampler};
use crate::store::sorted_set::WeightedSampler;
use crate::store::{Live, SortedSet};

/// Members are chosen this many at a time, so that the cache misses of reading them overlap.
pub const BLOCK: usize = 64;

pub type Block = SmallVec<[usize; BLOCK]>;

/// Takes the result of a draw: first its size, and then its positions, a block at a time.
pub trait Sink {
    fn begin(&mut self, size: usize) -> Result<(), Error>;

    fn take(&mut self, positions: &[usize]) -> Result<(), Error>;

    fn take_all(&mut self, positions: &[usize]) -> Result<(), Error> {
        self.begin(positions.len())?;
        self.take(positions)
    }
}

impl Sink for Vec<usize> {
    fn begin(&mut self, size: usize) -> Result<(), Error> {
        self.reserve(size);
        Ok(())
    }

    fn take(&mut self, positions: &[usize]) -> Result<(), Error> {
        self.extend(positions);
        Ok(())
    }
}

pub enum Candidates<'a> {
    /// A draw that ignores the scores needs no order, and chooses positions directly.
    All(Live<'a>),
    Ranks(&'a SortedSet, Range<usize>),
}

impl Candidates<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::All(live) => live.len(),
            Self::Ranks(_, ranks) => ranks.len(),
        }
    }

    /// O(candidates).
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        let (all, ranked) = match self {
            Self::All(live) => (Some(live.iter()), None),
            Self::Ranks(set, ranks) => (None, Some(set.positions(ranks.clone()))),
        };
        all.into_iter().flatten().chain(ranked.into_iter().flatten())
    }

    /// Draws uniformly. O(count), times log n by rank.
    #[inline(always)]
    pub fn draw(
        &self,
        sampler: &mut Sampler,
        draw: Draw,
        visit: impl FnMut(&[usize]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match self {
            Self::All(live) => live.draw(sampler, draw, visit),
            Self::Ranks(set, ranks) => numbered(
                sampler,
                draw,
                ranks.len(),
                |offset| set.position(ranks.start + offset),
                visit,
            ),
        }
    }
}

/// Draws uniformly from the positions that `position_of` gives for the numbers below `len`.
pub fn numbered(
    sampler: &mut Sampler,
    draw: Draw,
    len: usize,
    position_of: impl Fn(usize) -> usize,
    mut visit: impl FnMut(&[usize]) -> Result<(), Error>,
) -> Result<(), Error> {
    sampler.draw(draw, len, |numbers| {
        numbers.chunks(BLOCK).try_for_each(|numbers| {
            visit(&numbers.iter().map(|&number| position_of(number)).collect::<Block>())
        })
    })
}

/// O(count · log n).
pub fn by_weight(
    mut by_score: WeightedSampler,
    draw: Draw,
    sampler: &mut Sampler,
    sink: &mut impl Sink,
) -> Result<(), Error> {
    let size = draw.size(by_score.candidates());
    sink.begin(size)?;
    in_blocks(size, sink, |to_come| {
        // Hiding a member costs more than drawing it, and only matters to later draws.
        let hide = to_come > 0 && matches!(draw, Draw::Distinct(_));
        if hide { by_score.take(sampler) } else { by_score.pick(sampler) }
    })
}

/// Gives `sink` the `size` positions that `next` chooses. That is told how many are yet to come.
#[inline(always)]
pub fn in_blocks(
    size: usize,
    sink: &mut impl Sink,
    mut next: impl FnMut(usize) -> usize,
) -> Result<(), Error> {
    let mut block = Block::new();
    for to_come in (0..size).rev() {
        block.push(next(to_come));
        if block.len() == BLOCK || to_come == 0 {
            sink.take(&block)?;
            block.clear();
        }
    }
    Ok(())
}
