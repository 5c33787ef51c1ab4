//! Draws in proportion to score, without changing the set.
//!
//! A draw walks down the tree and chooses a child by its sum, with a fresh random number at each
//! level. Members outside the range, those left out, and those drawn already are hidden by an *overlay*: copies of
//! the weights of the nodes above them. Its sums are added up afresh from what is left, never
//! subtracted, so small weights are exactly as good once a giant beside them has gone. No draw is
//! ever rejected and tried again.

use std::ops::Range;

use smallvec::SmallVec;

use super::node::{Node, WIDTH, total};
use super::score::score_of;
use super::set::SortedSet;
use super::tree::Tree;
use crate::sample::Sampler;

/// A candidate's score is infinite, or their sum is.
#[derive(Clone, Copy, Debug)]
pub struct InfiniteWeight;

/// The members with positive scores in a range of ranks.
pub struct WeightedSampler<'a> {
    tree: Option<&'a Tree>,
    top: Overlay,
    len: usize,
}

/// The weights of one node's items, as this draw sees them.
struct Overlay {
    weights: SmallVec<[f64; WIDTH]>,
    total: f64,
    /// The children that differ from the tree's, by index.
    children: Vec<(usize, Box<Overlay>)>,
}

impl<'a> WeightedSampler<'a> {
    /// O(log n).
    pub fn new(set: &'a SortedSet, ranks: Range<usize>) -> Result<Self, InfiniteWeight> {
        Self::unchecked(set, ranks).checked()
    }

    /// The same without the members at `hidden` positions, as far as those make the sum infinite.
    /// O(log n) for each infinite score, or O(ranks) if finite ones overflow.
    pub fn without(
        set: &'a SortedSet,
        ranks: Range<usize>,
        hidden: &impl Fn(usize) -> bool,
    ) -> Result<Self, InfiniteWeight> {
        let mut this = Self::unchecked(set, ranks.clone());
        for rank in set.count_scores(|score| score < f64::INFINITY).max(ranks.start)..ranks.end {
            if !hidden(set.position(rank)) {
                return Err(InfiniteWeight);
            }
            this.hide(rank);
        }
        if !this.top.total.is_finite() {
            this.hide_all(hidden);
        }
        this.checked()
    }

    fn checked(self) -> Result<Self, InfiniteWeight> {
        if self.top.total.is_finite() { Ok(self) } else { Err(InfiniteWeight) }
    }

    fn unchecked(set: &'a SortedSet, ranks: Range<usize>) -> Self {
        let len = ranks.end.saturating_sub(set.count_scores(|score| score <= 0.0).max(ranks.start));
        let top = match set.tree() {
            Some(tree) => Overlay::within(tree.root(), ranks),
            None => {
                let scores = set.range(0..ranks.end).map(score_of);
                Overlay::of(scores.collect()).hiding_all_but(ranks)
            }
        };
        Self { tree: set.tree(), top, len }
    }

    /// How many members can be drawn.
    pub fn candidates(&self) -> usize {
        self.len
    }

    /// Draws a member, which stays, and returns its position. There must be one. O(log n).
    pub fn pick(&self, sampler: &mut Sampler) -> usize {
        let mut index = choose(&self.top.weights, self.top.total, sampler);
        let mut node = match self.tree {
            None => return index,
            Some(tree) => tree.root(),
        };
        let (mut overlay, mut weights) = (Some(&self.top), &self.top.weights[..]);
        while let Node::Branch(branch) = node {
            let total = weights[index];
            node = &branch.children[index];
            overlay = overlay.and_then(|parent| Some(&*parent.children[parent.find(index)?].1));
            weights = overlay.map_or_else(|| node.weights(), |overlay| &overlay.weights);
            index = choose(weights, total, sampler);
        }
        node.row().positions()[index] as usize
    }

    /// As [`pick`](Self::pick), but the member can't be drawn again. O(log n) time and memory.
    pub fn take(&mut self, sampler: &mut Sampler) -> usize {
        self.len -= 1;
        match self.tree {
            None => self.top.take_item(sampler),
            Some(tree) => self.top.take(tree.root(), sampler),
        }
    }

    /// Keeps the candidate at `rank` from being drawn. O(log n) time and memory.
    pub fn hide(&mut self, rank: usize) {
        self.len -= 1;
        match self.tree {
            None => self.top.set(rank, 0.0),
            Some(tree) => self.top.hide(tree.root(), rank),
        }
    }

    /// The same for all candidates at `hidden` positions. O(candidates).
    pub fn hide_all(&mut self, hidden: &impl Fn(usize) -> bool) {
        self.len = match self.tree {
            None => self.top.hide_items(hidden),
            Some(tree) => self.top.hide_all(tree.root(), hidden),
        };
    }
}

impl Overlay {
    fn of(weights: SmallVec<[f64; WIDTH]>) -> Self {
        Self { total: total(&weights), weights, children: Vec::new() }
    }

    fn copy(node: &Node) -> Self {
        Self::of(SmallVec::from_slice(node.weights()))
    }

    fn hiding_all_but(mut self, items: Range<usize>) -> Self {
        self.weights[..items.start].fill(0.0);
        self.weights[items.end..].fill(0.0);
        self.total = total(&self.weights);
        self
    }

    /// Shows only the entries at `ranks` below `node`. At most two paths are copied.
    fn within(node: &Node, ranks: Range<usize>) -> Self {
        let mut overlay = Self::copy(node);
        let Node::Branch(branch) = node else { return overlay.hiding_all_but(ranks) };
        let mut first = 0;
        for (index, &count) in branch.counts().iter().enumerate() {
            let count = count as usize;
            let clip = |rank: usize| rank.saturating_sub(first).min(count);
            let shown = clip(ranks.start)..clip(ranks.end);
            if shown.is_empty() {
                overlay.weights[index] = 0.0;
            } else if shown.len() < count {
                let child = Self::within(&branch.children[index], shown);
                overlay.weights[index] = child.total;
                overlay.children.push((index, Box::new(child)));
            }
            first += count;
        }
        overlay.total = total(&overlay.weights);
        overlay
    }

    fn find(&self, child: usize) -> Option<usize> {
        self.children.iter().position(|&(index, _)| index == child)
    }

    fn set(&mut self, index: usize, weight: f64) {
        self.weights[index] = weight;
        self.total = total(&self.weights);
    }

    /// Chooses an item, hides it, and returns its index.
    fn take_item(&mut self, sampler: &mut Sampler) -> usize {
        let index = choose(&self.weights, self.total, sampler);
        self.set(index, 0.0);
        index
    }

    /// Chooses an entry below `node`, hides it, and returns its position.
    fn take(&mut self, node: &Node, sampler: &mut Sampler) -> usize {
        let Node::Branch(branch) = node else {
            return node.row().positions()[self.take_item(sampler)] as usize;
        };
        let index = choose(&self.weights, self.total, sampler);
        let child = &branch.children[index];
        self.change_child(index, child, |overlay| overlay.take(child, sampler))
    }

    /// Hides the entry at `rank` below `node`.
    fn hide(&mut self, node: &Node, rank: usize) {
        let Node::Branch(branch) = node else { return self.set(rank, 0.0) };
        let (index, rank) = branch.child_at(rank);
        let child = &branch.children[index];
        self.change_child(index, child, |overlay| overlay.hide(child, rank));
    }

    /// Hides the items whose indexes are `hidden`, and returns how many are left.
    fn hide_items(&mut self, hidden: impl Fn(usize) -> bool) -> usize {
        let mut left = 0;
        for (index, weight) in
            self.weights.iter_mut().enumerate().filter(|(_, weight)| **weight > 0.0)
        {
            if hidden(index) { *weight = 0.0 } else { left += 1 }
        }
        self.total = total(&self.weights);
        left
    }

    /// Hides the entries below `node` whose positions are `hidden`, and returns how many are left.
    fn hide_all(&mut self, node: &Node, hidden: &impl Fn(usize) -> bool) -> usize {
        let Node::Branch(branch) = node else {
            return self.hide_items(|index| hidden(node.row().positions()[index] as usize));
        };
        let mut left = 0;
        for (index, child) in branch.children.iter().enumerate() {
            if self.weights[index] > 0.0 {
                let below =
                    self.change_child(index, child, |overlay| overlay.hide_all(child, hidden));
                // A child that is all hidden is never entered, and one that is all there needs no copy.
                if below == 0 || below == child.count() as usize {
                    self.children.retain(|&(other, _)| other != index);
                }
                left += below;
            }
        }
        left
    }

    /// Lets `change` work on the overlay of the `child` at `index`, and takes over its new total.
    fn change_child<T>(
        &mut self,
        index: usize,
        child: &Node,
        change: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let found = self.find(index).unwrap_or_else(|| {
            self.children.push((index, Box::new(Self::copy(child))));
            self.children.len() - 1
        });
        let overlay = &mut self.children[found].1;
        let (result, left) = (change(overlay), overlay.total);
        self.set(index, left);
        result
    }
}

/// Chooses among the positive `weights`, whose sum is `total`, in proportion to them.
#[inline]
fn choose(weights: &[f64], total: f64, sampler: &mut Sampler) -> usize {
    const TINY: f64 = 1e-150;
    /// 2^600. Multiplying by it is exact.
    const MAGNIFIED: f64 = f64::from_bits((1023 + 600) << 52);

    // A fraction of a subnormal total would be rounded to a handful of values.
    let scale = if total < TINY { MAGNIFIED } else { 1.0 };
    let target = fraction(sampler) * (total * scale);
    let (mut passed, mut chosen) = (0.0, 0);
    for (index, &weight) in weights.iter().enumerate() {
        if weight > 0.0 {
            (passed, chosen) = (passed + weight * scale, index);
            if target < passed {
                break;
            }
        }
    }
    // If rounding has put the target beyond them all, it belongs to the last.
    chosen
}

/// A uniform number from 0 to 1, with all 53 significant bits however small it is. Small weights
/// come first in a node, so their chances aren't rounded to multiples of 2^-53.
#[inline]
fn fraction(sampler: &mut Sampler) -> f64 {
    const WORDS: f64 = (1_u128 << u64::BITS) as f64;
    let word = sampler.word();
    let finer = if word >> f64::MANTISSA_DIGITS == 0 { fraction(sampler) } else { 0.0 };
    (word as f64 + finer) / WORDS
}
