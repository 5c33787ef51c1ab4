//! The entries of a stream, in blocks.
//!
//! Every block has an entry that isn't deleted, and all such entries lie below the next block's id.

use smallvec::SmallVec;

use super::block::{Block, Entry, Pairs};
use super::id::StreamId;
use super::ordered::Ordered;

/// No entry is larger, and no block takes another one past this size.
pub const MAX_ENTRY_BYTES: usize = 1 << 30;

/// When a block is full. Zero is no limit.
#[derive(Clone, Copy)]
pub struct BlockLimits {
    pub entries: usize,
    pub bytes: usize,
}

/// What trimming leaves.
#[derive(Clone, Copy, Debug)]
pub enum Threshold {
    MaxLen(usize),
    MinId(StreamId),
}

#[derive(Clone, Default)]
pub struct Entries {
    blocks: Ordered<Block>,
    len: usize,
    first_id: StreamId,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn heap_bytes(&self) -> usize {
        self.blocks.heap_bytes()
    }

    pub fn blocks(&self) -> &Ordered<Block> {
        &self.blocks
    }

    /// Zero if there are no entries. O(1).
    pub fn first_id(&self) -> StreamId {
        self.first_id
    }

    /// O(block).
    pub fn last(&self) -> Option<Entry<'_>> {
        self.blocks.last()?.entries().last()
    }

    fn block_of(&self, id: StreamId) -> Option<&Block> {
        self.blocks.down_from(&id).next().filter(|block| id <= block.last())
    }

    /// O(log n).
    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        self.block_of(id)?.entries().find(|entry| entry.id >= id).filter(|entry| entry.id == id)
    }

    /// The entries from `start` up. O(log n) to begin.
    pub fn up_from(&self, start: StreamId) -> impl Iterator<Item = Entry<'_>> {
        let blocks = self.blocks.up_from(&self.block_of(start).map_or(start, Block::base));
        blocks.flat_map(Block::entries).skip_while(move |entry| entry.id < start)
    }

    /// The entries with higher ids than `id`.
    pub fn after(&self, id: StreamId) -> impl Iterator<Item = Entry<'_>> {
        id.next().into_iter().flat_map(|start| self.up_from(start))
    }

    /// The entries from `end` down. O(log n) to begin.
    pub fn down_from(&self, end: StreamId) -> impl Iterator<Item = Entry<'_>> {
        self.blocks.down_from(&end).flat_map(move |block| {
            let entries: Vec<_> = block.entries().take_while(|entry| entry.id <= end).collect();
            entries.into_iter().rev()
        })
    }

    /// Adds an entry with a higher id than all others. O(its size).
    pub(super) fn push<'a>(&mut self, id: StreamId, fields: impl Pairs<'a>, limits: BlockLimits) {
        let size: usize = fields.clone().map(|(name, value)| name.len() + value.len()).sum();
        let or_any = |limit| if limit == 0 { usize::MAX } else { limit };
        let has_room = |block: &Block| {
            block.listpack_len() + size < or_any(limits.bytes).min(MAX_ENTRY_BYTES)
                && block.slots() < or_any(limits.entries)
        };
        if !self.blocks.last().is_some_and(has_room) {
            self.blocks.insert(Block::new(id, fields));
        } else if let Some(mut block) = self.blocks.last_mut() {
            block.push(id, fields);
        }
        if self.is_empty() {
            self.first_id = id;
        }
        self.len += 1;
    }

    /// Adds a block from a snapshot. Returns false if it is out of order.
    pub fn push_block(&mut self, block: Block) -> bool {
        // Redis's trimming can leave such a block behind.
        let Some(first) = block.entries().next().map(|entry| entry.id) else { return true };
        let follows = |previous: &Block| {
            previous.last() < block.base() || previous.entries().all(|it| it.id < block.base())
        };
        if first == StreamId::ZERO || !self.blocks.last().is_none_or(follows) {
            return false;
        }
        if self.is_empty() {
            self.first_id = first;
        }
        self.len += block.len();
        self.blocks.insert(block)
    }

    /// Returns whether there was such an entry. O(log n).
    pub(super) fn remove(&mut self, id: StreamId) -> bool {
        let (Some(block), Some(entry)) = (self.block_of(id), self.get(id)) else { return false };
        self.remove_from(block.base(), &[entry.offset]);
        if id == self.first_id {
            self.find_first();
        }
        true
    }

    fn remove_from(&mut self, base: StreamId, offsets: &[usize]) {
        self.len -= offsets.len();
        if self.blocks.get(&base).is_some_and(|block| block.len() == offsets.len()) {
            self.blocks.remove(&base);
        } else if !offsets.is_empty()
            && let Some(mut block) = self.blocks.get_mut(&base)
        {
            offsets.iter().for_each(|&offset| block.delete_at(offset));
        }
    }

    fn find_first(&mut self) {
        let first = self.blocks.first().and_then(|block| block.entries().next());
        self.first_id = first.map_or(StreamId::ZERO, |entry| entry.id);
    }

    fn is_below(&self, block: &Block, threshold: Threshold) -> bool {
        match threshold {
            Threshold::MaxLen(len) => self.len - block.len() >= len,
            Threshold::MinId(id) => block.last() < id,
        }
    }

    /// Removes the blocks that lie wholly below `threshold`, with at most `limit` entries in all.
    /// O(blocks removed).
    pub(super) fn trim_blocks(&mut self, threshold: Threshold, limit: usize) {
        let before = self.len;
        while let Some(block) = self.blocks.first()
            && before - self.len + block.len() <= limit
            && self.is_below(block, threshold)
        {
            self.len -= block.len();
            self.blocks.pop_first();
        }
        if self.len < before {
            self.find_first();
        }
    }

    /// Removes the entries below `threshold` and up to `end` that `may_go` agrees to. It begins no
    /// block that could take it past `limit` entries. O(entries looked at).
    pub(super) fn trim_entries(
        &mut self,
        threshold: Threshold,
        (limit, end): (usize, StreamId),
        mut may_go: impl FnMut(StreamId) -> bool,
    ) {
        let (before, mut from) = (self.len, Some(StreamId::ZERO));
        while let Some(block) = from.and_then(|from| self.blocks.up_from(&from).next())
            && before - self.len + block.len() <= limit
            && block.base() <= end
        {
            let (base, is_below) = (block.base(), self.is_below(block, threshold));
            let mut offsets = SmallVec::<[usize; 16]>::new();
            for entry in block.entries() {
                match threshold {
                    Threshold::MaxLen(len) if self.len - offsets.len() <= len => break,
                    Threshold::MinId(id) if entry.id >= id => break,
                    _ => offsets.extend(may_go(entry.id).then_some(entry.offset)),
                }
            }
            self.remove_from(base, &offsets);
            from = base.next().filter(|_| is_below);
        }
        if self.len < before {
            self.find_first();
        }
    }
}
