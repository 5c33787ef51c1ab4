//! Which positions to draw. Knows no keys and no protocol.
//!
//! Every result is exactly uniform given uniform random words: no step rounds, and no step depends
//! on anything but the number of positions. `docs/sampling.md` has the argument.

mod marks;
#[cfg(test)]
mod tests;
mod uniform;

use std::collections::VecDeque;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::marks::{Hashed, Stamps};

/// Draws with repeats are made this many at a time, so they need no memory that grows.
const BLOCK: usize = 256;
/// Scratch space beyond this many positions is given back after the draw that needed it.
const KEPT_SCRATCH: usize = 64 * 1024;
/// Up to this count, few positions share a stamp, and searching those drawn is quick when they do.
const MAX_SEARCHED: usize = 256;

/// What a command's `count` asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Draw {
    /// Up to this many different positions.
    Distinct(usize),
    /// Exactly this many positions, each drawn independently.
    Repeating(usize),
}

impl Draw {
    /// How many positions the draw yields from `population`.
    pub fn size(self, population: usize) -> usize {
        match self {
            Self::Distinct(count) => count.min(population),
            Self::Repeating(_) if population == 0 => 0,
            Self::Repeating(count) => count,
        }
    }
}

/// A generator and the scratch space for its draws.
pub struct Sampler {
    rng: StdRng,
    /// Words drawn early, which single draws use up in order.
    foreseen: VecDeque<u64>,
    positions: Vec<usize>,
    stamps: Stamps,
    hashed: Hashed,
}

impl Sampler {
    /// A sampler keyed by the operating system, whose past draws reveal nothing of the next.
    pub fn unpredictable() -> Self {
        Self::with(rand::make_rng())
    }

    /// A sampler that repeats its draws. Each `stream` of one seed is independent of the others.
    pub fn seeded(seed: u64, stream: u64) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        key[8..16].copy_from_slice(&stream.to_le_bytes());
        Self::with(StdRng::from_seed(key))
    }

    fn with(rng: StdRng) -> Self {
        Self {
            rng,
            foreseen: VecDeque::new(),
            positions: Vec::new(),
            stamps: Stamps::default(),
            hashed: Hashed::default(),
        }
    }

    /// 64 uniform bits.
    #[inline]
    pub fn word(&mut self) -> u64 {
        self.rng.next_u64()
    }

    /// One position in `0..population`, which must not be empty.
    #[inline]
    pub fn one(&mut self, population: usize) -> usize {
        let mut position = [0];
        if !self
            .foreseen
            .pop_front()
            .is_some_and(|word| uniform::split(word, &mut position, |_| population))
        {
            uniform::roll(&mut self.rng, &mut position, |_| population);
        }
        position[0]
    }

    /// Draws the word for a later call of [`one`](Self::one) now, and says what that would make of
    /// it. This is for prefetching, and must decide nothing.
    #[inline(always)]
    pub fn foresee(&mut self, population: usize) -> usize {
        let (word, mut position) = (self.word(), [0]);
        self.foreseen.push_back(word);
        uniform::split(word, &mut position, |_| population);
        position[0]
    }

    /// Drops foreseen words that no draw has used.
    #[inline]
    pub fn forget(&mut self) {
        self.foreseen.clear();
    }

    /// Passes the drawn positions to `visit`, in order and perhaps in blocks, until it fails. O(count).
    #[inline(always)]
    pub fn draw<E>(
        &mut self,
        draw: Draw,
        population: usize,
        mut visit: impl FnMut(&[usize]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut left = draw.size(population);
        while left > 0 {
            match draw {
                Draw::Repeating(_) => self.repeat(left.min(BLOCK), population),
                Draw::Distinct(_) => self.distinct(left, population),
            }
            left -= self.positions.len();
            self.show(&mut visit)?;
        }
        Ok(())
    }

    /// As [`draw`](Self::draw), from just those `wanted` positions of `population` that pass.
    /// O(count × population / wanted).
    ///
    /// It draws more than it needs, and keeps the first that pass. A distinct draw that gets too few
    /// starts again, which favours none of them: how many it got says nothing of which.
    pub fn draw_where<E>(
        &mut self,
        draw: Draw,
        (wanted, population): (usize, usize),
        passes: impl Fn(usize) -> bool,
        mut visit: impl FnMut(&[usize]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut left = draw.size(wanted);
        while left > 0 {
            let failing = population - wanted;
            let tries =
                |count: usize| count + (count * (4 * failing / wanted + 1) / 3 + 4).min(failing);
            match draw {
                Draw::Repeating(_) => self.repeat(tries(left.min(BLOCK)), population),
                Draw::Distinct(_) => self.distinct(tries(left), population),
            }
            self.positions.retain(|&position| passes(position));
            self.positions.truncate(left);
            if self.positions.len() == left || matches!(draw, Draw::Repeating(_)) {
                left -= self.positions.len();
                self.show(&mut visit)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn show<T>(&mut self, visit: impl FnOnce(&[usize]) -> T) -> T {
        let visited = visit(&self.positions);
        if self.positions.capacity() > KEPT_SCRATCH {
            self.positions = Vec::new();
            self.hashed = Hashed::default();
        }
        visited
    }

    fn repeat(&mut self, count: usize, population: usize) {
        self.positions.resize(count, 0);
        uniform::fill(&mut self.rng, &mut self.positions, population);
    }

    fn distinct(&mut self, count: usize, population: usize) {
        let Self { rng, positions, stamps, hashed, .. } = self;
        if count > population / 4 {
            shuffle(rng, positions, count, population);
        } else if population <= Stamps::POSITIONS {
            let mut mark = stamps.begin();
            reject(rng, positions, count, population, |position, _| mark(position));
        } else if count <= MAX_SEARCHED {
            let mut mark = stamps.begin();
            let is_new = |position, kept: &[usize]| mark(position) || !kept.contains(&position);
            reject(rng, positions, count, population, is_new);
        } else {
            let mut mark = hashed.begin(count);
            reject(rng, positions, count, population, |position, _| mark(position));
        }
    }
}

/// Draws with repeats and skips those already seen.
///
/// Wins while `count` is small beside `population`: it never touches the positions that it doesn't
/// draw, and at most a quarter of its tries are wasted.
#[inline(always)]
fn reject(
    rng: &mut StdRng,
    positions: &mut Vec<usize>,
    count: usize,
    population: usize,
    mut is_new: impl FnMut(usize, &[usize]) -> bool,
) {
    positions.resize(count, 0);
    let (positions, mut kept) = (&mut positions[..], 0);
    while kept < count {
        uniform::fill(rng, &mut positions[kept..], population);
        // Until the first repeat, nothing has to move.
        while kept < count && is_new(positions[kept], &positions[..kept]) {
            kept += 1;
        }
        for at in kept + 1..count {
            let position = positions[at];
            positions[kept] = position;
            kept += usize::from(is_new(position, &positions[..kept]));
        }
    }
}

/// The first `count` steps of a Fisher-Yates shuffle of all positions.
///
/// Wins when `count` is a large share of `population`, where rejection would keep missing. Listing
/// the positions is then O(count) too.
fn shuffle(rng: &mut StdRng, positions: &mut Vec<usize>, count: usize, population: usize) {
    positions.clear();
    positions.extend(0..population);
    let per_word = uniform::per_word(population);
    let mut offsets = [0; uniform::MAX_PER_WORD];
    for start in (0..count).step_by(per_word) {
        let offsets = &mut offsets[..per_word.min(count - start)];
        uniform::roll(rng, offsets, |i| population - start - i);
        for (at, offset) in (start..).zip(offsets) {
            positions.swap(at, at + *offset);
        }
    }
    positions.truncate(count);
}
