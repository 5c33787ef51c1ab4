//! Draws that leave out the members of other keys, without knowing how many candidates that leaves.
//!
//! Both kinds first reject what is left out, which wins while a fair share is left. Once that has
//! cost a fraction of a pass over all candidates, they make the pass. `docs/sampling.md` says why
//! they are exact.

use std::ops::Range;

use super::candidates::{BLOCK, Candidates, Sink, in_blocks, numbered};
use crate::command::Error;
use crate::sample::{Draw, Sampler};
use crate::store::sorted_set::WeightedSampler;
use crate::store::{Clock, Fields, SortedSet, Table, Value};

/// A uniform draw makes at most one try for this many candidates.
const CANDIDATES_PER_TRY: usize = 4;
/// Each of its rounds makes this many times as many tries as the last.
const ESCALATION: usize = 4;
/// A weighted one, whose tries are dearer, accepts one miss for this many.
const CANDIDATES_PER_MISS: usize = 32;

/// The collections whose members are no candidates.
#[derive(Clone, Copy, Default)]
pub struct Excluded<'a> {
    other: Option<Fields<'a>>,
    leases: Option<&'a Table>,
}

impl<'a> Excluded<'a> {
    /// From the value of the key after `EXCEPT`.
    pub fn of(other: Option<&'a Value>, clock: Clock) -> Result<Self, Error> {
        let misfit = Error::new("WRONGTYPE EXCEPT needs a set, a hash or a sorted set");
        let table = other.map(|other| other.table().ok_or(misfit)).transpose()?;
        Ok(Self { other: table.map(|table| Fields { table, clock }), leases: None })
    }

    pub fn and_leased(self, leases: Option<&'a SortedSet>) -> Self {
        Self { leases: leases.map(SortedSet::table), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.other.is_none() && self.leases.is_none()
    }

    /// O(1).
    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        self.other.is_some_and(|other| other.find(member).is_some())
            || self.leases.is_some_and(|leases| leases.contains(member))
    }

    /// Draws uniformly from the other `candidates`, which lie in `table`.
    pub fn draw(
        &self,
        (table, candidates): (&Table, &Candidates),
        draw: Draw,
        sampler: &mut Sampler,
        sink: &mut impl Sink,
    ) -> Result<(), Error> {
        let count = draw.size(candidates.len());
        let mut budget = candidates.len() / CANDIDATES_PER_TRY;
        let (mut tries, mut kept) = (count.saturating_add(count / 8 + 2), Vec::new());
        while let Some(left) = budget.checked_sub(tries) {
            let round = match draw {
                Draw::Distinct(_) => Draw::Distinct(tries),
                Draw::Repeating(_) => Draw::Repeating(tries),
            };
            kept.clear();
            kept.reserve(count);
            candidates.draw(sampler, round, |mut positions| {
                // No more are looked at than could be needed.
                while let wanted @ 1.. = (count - kept.len()).min(positions.len()).min(BLOCK) {
                    let block;
                    (block, positions) = positions.split_at(wanted);
                    let records = block.iter().zip(table.gather(block));
                    kept.extend(
                        records.filter(|(_, one)| !self.contains(one.key())).map(|(&at, _)| at),
                    );
                }
                Ok(())
            })?;
            if kept.len() == count {
                return sink.take_all(&kept);
            }
            (budget, tries) = (left, tries * ESCALATION);
        }
        kept.clear();
        kept.extend(candidates.positions().filter(|&at| !self.contains(table.get(at).key())));
        sink.begin(draw.size(kept.len()))?;
        numbered(sampler, draw, kept.len(), |number| kept[number], |block| sink.take(block))
    }

    /// Draws by weight from the other members at `ranks`. None of these is met twice, so a few heavy
    /// ones cost little.
    pub fn draw_by_weight(
        &self,
        (set, ranks): (&SortedSet, Range<usize>),
        draw: Draw,
        sampler: &mut Sampler,
        sink: &mut impl Sink,
    ) -> Result<(), Error> {
        let member = |position| set.table().get(position).key();
        let is_excluded = |position| self.contains(member(position));
        let mut misses_left = ranks.len() / CANDIDATES_PER_MISS;
        let mut by_score = WeightedSampler::new(set, ranks.clone())
            .or_else(|_| WeightedSampler::without(set, ranks, &is_excluded))?;
        let repeats = matches!(draw, Draw::Repeating(_));
        let mut drawn = std::iter::from_fn(|| {
            while by_score.candidates() > 0 {
                let position =
                    if repeats { by_score.pick(sampler) } else { by_score.take(sampler) };
                if !is_excluded(position) {
                    return Some(position);
                }
                if misses_left == 0 {
                    by_score.hide_all(&is_excluded);
                } else if repeats {
                    by_score.hide(set.rank(member(position))?.0);
                }
                misses_left = misses_left.saturating_sub(1);
            }
            None
        })
        .peekable();
        match draw {
            Draw::Repeating(count @ 1..) if drawn.peek().is_some() => {
                sink.begin(count)?;
                in_blocks(count, sink, |_| {
                    drawn.next().expect("a member that stays can come again")
                })
            }
            _ => sink.take_all(&Vec::from_iter(drawn.take(draw.size(set.len())))),
        }
    }
}
