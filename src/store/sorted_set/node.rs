//! The nodes of a sorted set's tree, and what can be done to one node or to two neighbours.
//!
//! Each field of a node's items lies in an array of its own, so a search, a rank and a weighted
//! draw each read only the few cache lines that they need. Members stay in the table, and are
//! looked at only to order equal scores.

use smallvec::SmallVec;

use super::score::score_of;
use crate::store::memory::size_class::allocated;
use crate::store::table::Table;

/// A node that reaches this many items is split. It makes a leaf 512 bytes.
pub const WIDTH: usize = 42;
/// A node with fewer items than this takes some from a neighbour, or joins it.
pub const MIN_ITEMS: usize = WIDTH / 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub score: f64,
    pub position: u32,
}

/// A record of the table, to be compared with others.
pub struct Probe<'a> {
    pub entry: Entry,
    member: &'a [u8],
    table: &'a Table,
}

impl<'a> Probe<'a> {
    #[inline]
    pub fn new(table: &'a Table, position: usize) -> Self {
        let record = table.get(position);
        let entry = Entry { score: score_of(record), position: position as u32 };
        Self { entry, member: record.key(), table }
    }

    /// Whether it sorts after the record at `position`.
    #[inline]
    pub fn follows(&self, position: usize) -> bool {
        let other = self.table.get(position);
        (score_of(other), other.key()) < (self.entry.score, self.member)
    }
}

/// Entries in ascending order.
#[derive(Clone)]
pub struct Row {
    len: usize,
    scores: [f64; WIDTH],
    positions: [u32; WIDTH],
}

impl Row {
    pub const EMPTY: Self = Self { len: 0, scores: [0.0; WIDTH], positions: [0; WIDTH] };

    #[inline]
    pub fn scores(&self) -> &[f64] {
        &self.scores[..self.len]
    }

    #[inline]
    pub fn positions(&self) -> &[u32] {
        &self.positions[..self.len]
    }

    #[inline]
    pub fn get(&self, index: usize) -> Entry {
        Entry { score: self.scores[index], position: self.positions[index] }
    }

    #[inline]
    pub fn set(&mut self, index: usize, entry: Entry) {
        (self.scores[index], self.positions[index]) = (entry.score, entry.position);
    }

    /// Counts the entries that sort before `probe`, or are it.
    #[inline]
    pub fn count_through(&self, probe: &Probe) -> usize {
        let Entry { score, position } = probe.entry;
        // Unlike a binary search, a count has no load that waits for another.
        let below = self.scores().iter().filter(|&&other| other < score).count();
        if self.scores().get(below) != Some(&score) {
            return below;
        }
        let equal = self.scores()[below..].iter().filter(|&&other| other == score).count();
        let ties = &self.positions[below..below + equal];
        // Finding the entry itself reads no member. Leases that were granted together all tie.
        match ties.iter().position(|&other| other == position) {
            Some(index) => below + index + 1,
            None => below + ties.partition_point(|&other| probe.follows(other as usize)),
        }
    }

    #[inline]
    pub fn insert(&mut self, index: usize, entry: Entry) {
        self.scores.copy_within(index..self.len, index + 1);
        self.positions.copy_within(index..self.len, index + 1);
        self.set(index, entry);
        self.len += 1;
    }

    #[inline]
    pub fn remove(&mut self, index: usize) -> Entry {
        let entry = self.get(index);
        self.scores.copy_within(index + 1..self.len, index);
        self.positions.copy_within(index + 1..self.len, index);
        self.len -= 1;
        entry
    }

    fn share(&mut self, right: &mut Self, kept: usize) {
        let lens = (self.len, right.len);
        share(&mut self.scores, &mut right.scores, lens, kept);
        share(&mut self.positions, &mut right.positions, lens, kept);
        (self.len, right.len) = (kept, self.len + right.len - kept);
    }
}

/// Moves items between two arrays that hold `lens` of them, until the left one holds `kept`.
fn share<T: Copy>(left: &mut [T], right: &mut [T], lens: (usize, usize), kept: usize) {
    let (left_len, right_len) = lens;
    if let Some(moved) = left_len.checked_sub(kept) {
        right.copy_within(..right_len, moved);
        right[..moved].copy_from_slice(&left[kept..left_len]);
    } else {
        let moved = kept - left_len;
        left[left_len..kept].copy_from_slice(&right[..moved]);
        right.copy_within(moved..right_len, 0);
    }
}

/// The sum of those `weights` that are positive.
#[inline]
pub fn total(weights: &[f64]) -> f64 {
    let positive = |weight: f64| if weight > 0.0 { weight } else { 0.0 };
    // Four sums that don't wait for each other.
    let (groups, rest) = weights.as_chunks::<4>();
    let (mut a, mut b, mut c, mut d) = (0.0, 0.0, 0.0, 0.0);
    for group in groups {
        a += positive(group[0]);
        b += positive(group[1]);
        c += positive(group[2]);
        d += positive(group[3]);
    }
    rest.iter().fold((a + c) + (b + d), |sum, &weight| sum + positive(weight))
}

/// Children, and for each its first entry, its number of entries, and their positive scores' sum.
#[derive(Clone)]
pub struct Branch {
    pub firsts: Row,
    counts: [u32; WIDTH],
    sums: [f64; WIDTH],
    pub children: SmallVec<[Node; WIDTH]>,
}

impl Branch {
    pub fn empty() -> Box<Self> {
        let children = SmallVec::new();
        Box::new(Self { firsts: Row::EMPTY, counts: [0; WIDTH], sums: [0.0; WIDTH], children })
    }

    #[inline]
    pub fn counts(&self) -> &[u32] {
        &self.counts[..self.firsts.len]
    }

    /// The child that holds the entry at `rank`, and that entry's rank within it.
    #[inline]
    pub fn child_at(&self, mut rank: usize) -> (usize, usize) {
        let mut index = 0;
        while let Some(beyond) = rank.checked_sub(self.counts[index] as usize) {
            (index, rank) = (index + 1, beyond);
        }
        (index, rank)
    }

    /// The child that holds `probe`, or should.
    #[inline]
    pub fn child_for(&self, probe: &Probe) -> usize {
        self.firsts.count_through(probe).saturating_sub(1)
    }

    /// Describes a child afresh. Its sum is never adjusted by a difference: that would keep the
    /// rounding error of every score that was ever there.
    #[inline]
    pub fn refresh(&mut self, index: usize) {
        let child = &self.children[index];
        self.firsts.set(index, child.row().get(0));
        self.counts[index] = child.count();
        self.sums[index] = total(child.weights());
    }

    pub fn insert(&mut self, index: usize, child: Node) {
        self.counts.copy_within(index..self.firsts.len, index + 1);
        self.sums.copy_within(index..self.firsts.len, index + 1);
        self.firsts.insert(index, child.row().get(0));
        self.children.insert(index, child);
        self.refresh(index);
    }

    pub fn remove(&mut self, index: usize) -> Node {
        self.counts.copy_within(index + 1..self.firsts.len, index);
        self.sums.copy_within(index + 1..self.firsts.len, index);
        self.firsts.remove(index);
        self.children.remove(index)
    }

    fn share(&mut self, right: &mut Self, kept: usize) {
        let lens = (self.firsts.len, right.firsts.len);
        share(&mut self.counts, &mut right.counts, lens, kept);
        share(&mut self.sums, &mut right.sums, lens, kept);
        self.firsts.share(&mut right.firsts, kept);
        if kept < lens.0 {
            right.children.insert_many(0, self.children.drain(kept..));
        } else {
            self.children.extend(right.children.drain(..kept - lens.0));
        }
    }
}

#[derive(Clone)]
pub enum Node {
    Leaf(Box<Row>),
    Branch(Box<Branch>),
}

impl Node {
    /// An entry for each item: a leaf's own, or the first of each child.
    #[inline]
    pub fn row(&self) -> &Row {
        match self {
            Self::Leaf(row) => row,
            Self::Branch(branch) => &branch.firsts,
        }
    }

    #[inline]
    pub fn items(&self) -> usize {
        self.row().len
    }

    /// How many entries lie below it.
    #[inline]
    pub fn count(&self) -> u32 {
        match self {
            Self::Leaf(row) => row.len as u32,
            Self::Branch(branch) => branch.counts().iter().sum(),
        }
    }

    /// A weight for each item. Those below zero stand for zero.
    #[inline]
    pub fn weights(&self) -> &[f64] {
        match self {
            Self::Leaf(row) => row.scores(),
            Self::Branch(branch) => &branch.sums[..branch.firsts.len],
        }
    }

    /// What the node itself takes, without its children.
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Leaf(_) => allocated(size_of::<Row>()),
            Self::Branch(_) => allocated(size_of::<Branch>()),
        }
    }

    /// Moves the items beyond the first `kept` to a new node.
    pub fn split_off(&mut self, kept: usize) -> Self {
        let mut right = match self {
            Self::Leaf(_) => Self::Leaf(Box::new(Row::EMPTY)),
            Self::Branch(_) => Self::Branch(Branch::empty()),
        };
        self.share(&mut right, kept);
        right
    }

    /// Moves items to or from its right neighbour, until it has `kept`.
    pub fn share(&mut self, right: &mut Self, kept: usize) {
        match (self, right) {
            (Self::Leaf(left), Self::Leaf(right)) => left.share(right, kept),
            (Self::Branch(left), Self::Branch(right)) => left.share(right, kept),
            _ => unreachable!("all leaves lie at one depth"),
        }
    }
}
