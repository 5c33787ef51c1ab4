//! The large form of a table: chunks of records, an index, and the records' deadlines.

use super::chunks::Chunks;
use super::column::CHUNK;
use super::index::{self, Hash, Index, Keys};
use super::record::{Contents, Record};
use super::slots::Slots;
use super::snapshot_link::SnapshotLink;
use crate::store::expiry::deadline::Deadline;
use crate::store::expiry::deadlines::Deadlines;
use crate::store::memory::size_class::{Snug, allocated};

#[derive(Clone)]
pub(super) struct Indexed {
    chunks: Chunks,
    index: Index,
    deadlines: Deadlines,
    pub(super) link: SnapshotLink,
    /// What the chunks have allocated.
    allocated: usize,
    /// The total lengths of the keys and of the values.
    key_bytes: usize,
    value_bytes: usize,
}

impl Indexed {
    /// Indexes a packed table, with room in the index for `capacity` records.
    pub fn new(mut first: Slots, capacity: usize) -> Self {
        let mut deadlines = Deadlines::default();
        first.deadlines().enumerate().for_each(|(at, deadline)| _ = deadlines.set(at, deadline));
        first.drop_deadlines();
        let records = || (0..first.len()).map(|position| first.get(position));
        let key_bytes = records().map(|record| record.key().len()).sum();
        let value_bytes = records().map(|record| record.value().len()).sum();
        let allocated = first.heap_bytes();
        let chunks = Chunks { len: first.len(), all: vec![first] };
        let index = Index::of(&chunks, capacity);
        Self {
            chunks,
            index,
            deadlines,
            link: SnapshotLink::default(),
            allocated,
            key_bytes,
            value_bytes,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.chunks.len
    }

    #[inline]
    pub fn chunks(&self) -> &[Slots] {
        &self.chunks.all
    }

    #[inline]
    pub(super) fn contents(&self) -> (&Chunks, &Deadlines) {
        (&self.chunks, &self.deadlines)
    }

    #[inline(always)]
    pub fn heap_bytes(&self) -> usize {
        allocated(size_of::<Self>())
            + self.chunks.all.heap_bytes()
            + self.allocated
            + self.index.heap_bytes()
            + self.deadlines.heap_bytes()
    }

    pub fn lengths(&self) -> (usize, usize) {
        (self.key_bytes, self.value_bytes)
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Record<'_> {
        self.chunks.get(position)
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        self.index.find(&self.chunks, index::hash(key), key)
    }

    #[inline(always)]
    pub fn guess(&self, key: &[u8]) -> Option<usize> {
        self.index.guess(index::hash(key))
    }

    #[inline(always)]
    pub fn prefetch_entry(&self, key: &[u8]) {
        self.index.prefetch(index::hash(key));
    }

    pub fn scan(&self, cursor: u64, count: usize, visit: impl FnMut(usize)) -> u64 {
        self.index.scan(&self.chunks, cursor, count, visit)
    }

    /// Appends a record, unless its key is present: then returns that key's position.
    #[inline]
    pub fn insert(&mut self, contents: Contents) -> Option<usize> {
        let hash = index::hash(contents.key);
        let present = self.index.find(&self.chunks, hash, contents.key);
        if present.is_none() {
            self.push(hash, contents);
        }
        present
    }

    fn push(&mut self, hash: Hash, contents: Contents) {
        self.index.push(&self.chunks, hash);
        let chunk = self.len() / CHUNK;
        if chunk == self.chunks.all.len() {
            self.chunks.all.grow_for(chunk + 1);
            self.chunks.all.push(Slots::new(self.chunks.all[0].layout().shape));
        }
        self.change(chunk, |slots| slots.push(contents));
        self.chunks.len += 1;
        self.key_bytes += contents.key.len();
        self.value_bytes += contents.value.len();
    }

    pub fn replace(&mut self, position: usize, contents: Contents) {
        self.link.before_change(&self.chunks, &self.deadlines, position, None);
        self.value_bytes =
            self.value_bytes + contents.value.len() - self.get(position).value().len();
        self.change(position / CHUNK, |slots| slots.replace(position % CHUNK, contents));
    }

    #[inline]
    pub fn set_deadline(
        &mut self,
        position: usize,
        deadline: Option<Deadline>,
    ) -> Option<Deadline> {
        self.link.before_change(&self.chunks, &self.deadlines, position, None);
        self.deadlines.set(position, deadline)
    }

    /// Prefetches the index's entries of the records at `positions`, and of as many of the last.
    #[inline]
    pub fn prefetch_removals(&self, positions: &[usize]) {
        if self.len() <= CHUNK {
            return;
        }
        let moving = self.len() - positions.len()..self.len();
        moving.clone().for_each(|position| self.chunks.prefetch(position));
        for position in positions.iter().copied().chain(moving) {
            self.prefetch_entry(self.get(position).key());
        }
    }

    pub fn swap_remove(&mut self, position: usize) {
        let last = self.len() - 1;
        self.link.before_change(&self.chunks, &self.deadlines, position, Some(last));
        self.index.swap_remove(&self.chunks, position);
        self.deadlines.swap_remove(position, last);
        let record = self.chunks.get(position);
        self.key_bytes -= record.key().len();
        self.value_bytes -= record.value().len();

        let chunks = [position / CHUNK, last / CHUNK];
        let mut vacated = position;
        if let Ok([hole, tail]) = self.chunks.all.get_disjoint_mut(chunks) {
            let moved = tail.get(last % CHUNK);
            self.allocated -= hole.heap_bytes();
            hole.replace(position % CHUNK, moved.into());
            self.allocated += hole.heap_bytes();
            vacated = last;
        }
        self.change(last / CHUNK, |tail| tail.swap_remove(vacated % CHUNK));
        self.chunks.len = last;

        let all = &mut self.chunks.all;
        if last > 0 && last.is_multiple_of(CHUNK) {
            self.allocated -= all.pop().map_or(0, |empty| empty.heap_bytes());
            all.trim();
        }
    }

    #[inline]
    fn change(&mut self, chunk: usize, change: impl FnOnce(&mut Slots)) {
        let slots = &mut self.chunks.all[chunk];
        self.allocated -= slots.heap_bytes();
        change(slots);
        self.allocated += slots.heap_bytes();
    }
}

impl Drop for Indexed {
    fn drop(&mut self) {
        self.link.hand_over(&mut self.chunks, &mut self.deadlines);
    }
}

#[cfg(test)]
impl Indexed {
    pub fn assert_invariants(&self) {
        let (last, full) = self.chunks.all.split_last().unwrap();
        assert!(full.iter().all(|slots| slots.len() == CHUNK));
        assert!(last.len() > 0 || full.is_empty());
        assert_eq!(self.len(), full.len() * CHUNK + last.len());
        self.chunks.all.iter().for_each(Slots::assert_invariants);
        assert_eq!(self.allocated, self.chunks.all.iter().map(Slots::heap_bytes).sum());
        let records = || (0..self.len()).map(|position| self.get(position));
        assert_eq!(self.key_bytes, records().map(|record| record.key().len()).sum());
        assert_eq!(self.value_bytes, records().map(|record| record.value().len()).sum());
        self.deadlines.assert_invariants(self.len());
        assert!(!self.chunks.all.iter().any(Slots::has_deadlines));
        self.index.assert_invariants(&self.chunks);
    }

    pub fn index_layout(&self) -> (usize, usize) {
        self.index.layout()
    }
}
