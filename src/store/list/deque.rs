//! The operations on a list, in terms of its blocks.

use super::block::Block;
use super::chain::Chain;
use super::end::End;
use crate::store::table::Element;

/// Cloning is O(blocks).
#[derive(Clone, Default)]
pub struct List(pub(super) Chain);

/// A large element that has been looked up in one list, to be pushed to another without a copy.
pub struct LargeElement(Block);

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.elements()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether all elements lie in one block.
    pub fn is_packed(&self) -> bool {
        self.is_empty() || self.0.len() == 1
    }

    /// O(1). Blocks that are shared with a clone count in full.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    /// The number of the block that lies `inward` blocks from `end`, if there is one.
    #[inline]
    fn block_from(&self, end: End, inward: usize) -> Option<usize> {
        let from_back = self.0.len().checked_sub(inward + 1)?;
        Some(if end == End::Front { inward } else { from_back })
    }

    /// The block that holds the element at `index`, and its index there. O(blocks).
    fn locate(&self, index: usize) -> Option<(usize, usize)> {
        let from_back = self.len().checked_sub(index)?.checked_sub(1)?;
        let (end, mut rest) =
            if index <= from_back { (End::Front, index) } else { (End::Back, from_back) };
        (0..).map_while(|inward| self.block_from(end, inward)).find_map(|at| {
            let len = self.0.get(at).len();
            if rest < len {
                return Some((at, if end == End::Front { rest } else { len - 1 - rest }));
            }
            rest -= len;
            None
        })
    }

    /// O(blocks).
    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        self.elements_from(index).next()
    }

    /// The elements from `index` to the back. O(blocks) to start.
    #[inline]
    pub fn elements_from(&self, index: usize) -> impl Iterator<Item = Element<'_>> {
        let (first, mut skipped) = self.locate(index).unwrap_or((self.0.len(), 0));
        (first..self.0.len())
            .flat_map(move |at| self.0.get(at).elements_from(std::mem::take(&mut skipped)))
    }

    /// The bytes of [`elements_from`](Self::elements_from).
    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = &[u8]> {
        self.elements_from(index).map(Element::bytes)
    }

    /// All elements, starting at `end`.
    #[inline]
    pub fn elements(&self, end: End) -> impl Iterator<Item = Element<'_>> {
        let blocks = (0..).map_while(move |inward| self.block_from(end, inward));
        blocks.flat_map(move |at| self.0.get(at).elements(end))
    }

    /// The bytes of [`elements`](Self::elements).
    #[inline]
    pub fn walk(&self, end: End) -> impl Iterator<Item = &[u8]> {
        self.elements(end).map(Element::bytes)
    }

    /// The element at `end`. O(1).
    #[inline]
    pub fn peek(&self, end: End) -> Option<Element<'_>> {
        self.0.get(self.block_from(end, 0)?).elements(end).next()
    }

    /// The element at `end`, if replies hold it by reference. O(1).
    #[inline]
    pub fn peek_large(&self, end: End) -> Option<LargeElement> {
        let block = self.0.get(self.block_from(end, 0)?);
        block.is_shared().then(|| LargeElement(block.clone()))
    }

    /// Amortised O(1).
    pub fn push_back(&mut self, element: &[u8]) {
        self.push(End::Back, element);
    }

    /// Amortised O(1).
    #[inline]
    pub fn push(&mut self, end: End, element: &[u8]) {
        match self.block_from(end, 0) {
            Some(outer) if self.0.get(outer).has_room_for(element) => {
                self.0.change(outer, |block| block.push(end, element));
            }
            _ => self.push_block(end, Block::of(element)),
        }
    }

    /// Amortised O(1), whatever the element's size.
    pub fn push_large(&mut self, end: End, element: LargeElement) {
        self.push_block(end, element.0);
    }

    /// Pushes at `to`, one by one, the first `count` elements that `source` has at `from`. Large
    /// ones are shared. O(count).
    pub fn push_from(&mut self, to: End, source: &Self, from: End, mut count: usize) {
        for block in (0..).map_while(|nth| source.block_from(from, nth)).map(|at| source.0.get(at))
        {
            if count == 0 {
                break;
            } else if block.is_shared() {
                self.push_block(to, block.clone());
            } else {
                block.elements(from).take(count).for_each(|element| self.push(to, element.bytes()));
            }
            count = count.saturating_sub(block.len());
        }
    }

    fn push_block(&mut self, end: End, block: Block) {
        if let Some(outer) = self.block_from(end, 0) {
            self.0.seal(outer);
        }
        self.0.insert(if end == End::Front { 0 } else { self.0.len() }, block);
    }

    /// Removes up to `count` elements at `end`. O(the blocks that they lie in).
    #[inline]
    pub fn trim(&mut self, end: End, mut count: usize) {
        while count > 0
            && let Some(outer) = self.block_from(end, 0)
        {
            let Some(rest) = count.checked_sub(self.0.get(outer).len()) else {
                return self.0.change(outer, |block| block.trim(end, count));
            };
            self.0.remove(outer);
            count = rest;
        }
    }

    /// Puts an element before the one at `index`, or at the back if there is none. O(blocks).
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        match self.locate(index) {
            None => self.push_back(element),
            // A block of its own spares copying a neighbour, which may be huge.
            Some((at, 0)) if !self.0.get(at).has_room_for(element) => {
                self.0.insert(at, Block::of(element));
                self.0.compact(at..at + 1);
            }
            Some((at, index)) => self.splice(at, index, 0, element),
        }
    }

    /// Replaces the element at `index`, if there is one. O(blocks).
    pub fn set(&mut self, index: usize, element: &[u8]) {
        if let Some((at, index)) = self.locate(index) {
            self.splice(at, index, 1, element);
        }
    }

    fn splice(&mut self, at: usize, index: usize, replaced: usize, element: &[u8]) {
        self.0.change(at, |block| block.splice(index, replaced, element));
        let (mut next, mut end) = (at, at + 1);
        while next < end {
            if self.0.get(next).is_overfull() {
                let back = self.0.change(next, Block::split);
                self.0.insert(next + 1, back);
                end += 1;
            } else {
                next += 1;
            }
        }
        self.0.compact(at..end);
    }

    /// Removes up to `limit` copies of `element`, those nearest to `end` first, and returns how
    /// many. O(the blocks up to the last of them).
    pub fn remove(&mut self, end: End, element: &[u8], limit: usize) -> usize {
        let (mut removed, mut visited) = (0, 0);
        while removed < limit
            && let Some(at) = self.block_from(end, visited)
        {
            let found =
                self.0.get(at).elements(end).filter(|other| other.bytes() == element).count();
            let taken = found.min(limit - removed);
            if taken > 0 {
                let spared = if end == End::Front { 0 } else { found - taken };
                self.0.change(at, |block| block.remove(element, spared..spared + taken));
            }
            removed += taken;
            visited += 1;
        }
        if removed > 0 {
            let first = if end == End::Front { 0 } else { self.0.len() - visited };
            self.0.compact(first..first + visited);
        }
        removed
    }
}
