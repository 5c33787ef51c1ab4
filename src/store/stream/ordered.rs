//! Items in the order of their keys: the one index behind blocks, groups and pending entries.
//!
//! They lie in chunks, none of them empty. A copy shares the chunks until they change, so that a
//! snapshot can hold on to a large stream. Unlike a `BTreeMap`, it knows what memory it takes.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::store::memory::size_class::{Snug, allocated, allocated_shared};

/// The most items in a chunk.
pub(super) const CHUNK: usize = 128;

/// A copy must take as much memory as the original, and a change must leave the key as it is.
pub trait Item: Clone {
    type Key: Ord + ?Sized;

    fn key(&self) -> &Self::Key;

    fn heap_bytes(&self) -> usize {
        0
    }
}

type Chunk<T> = Arc<Vec<T>>;

pub struct Ordered<T> {
    chunks: VecDeque<Chunk<T>>,
    len: usize,
    /// What the chunks and their items take.
    bytes: usize,
}

impl<T> Default for Ordered<T> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), len: 0, bytes: 0 }
    }
}

impl<T> Clone for Ordered<T> {
    /// O(chunks).
    fn clone(&self) -> Self {
        let mut chunks = VecDeque::with_capacity(self.chunks.capacity());
        chunks.extend(self.chunks.iter().cloned());
        Self { chunks, ..*self }
    }
}

/// As `Arc::make_mut`, but a copy keeps the capacity that has been counted.
pub(super) fn own<T: Clone>(shared: &mut Arc<Vec<T>>) -> &mut Vec<T> {
    if Arc::strong_count(shared) > 1 {
        let mut copy = Vec::with_capacity(shared.capacity());
        copy.extend_from_slice(shared);
        *shared = Arc::new(copy);
    }
    Arc::make_mut(shared)
}

fn chunk_bytes<T>(chunk: &Chunk<T>) -> usize {
    allocated_shared(chunk.capacity() * size_of::<T>())
}

impl<T: Item> Ordered<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn chunks(&self) -> usize {
        self.chunks.len()
    }

    /// O(1).
    pub fn heap_bytes(&self) -> usize {
        allocated(self.chunks.capacity() * size_of::<Chunk<T>>()) + self.bytes
    }

    pub fn first(&self) -> Option<&T> {
        self.chunks.front()?.first()
    }

    pub fn last(&self) -> Option<&T> {
        self.chunks.back()?.last()
    }

    /// The chunk that `key` belongs in, and where it is there or would be. O(log n).
    fn locate(&self, key: &T::Key) -> (usize, Result<usize, usize>) {
        let chunk = self.chunks.partition_point(|chunk| chunk[0].key() <= key).saturating_sub(1);
        let search = |items: &Chunk<T>| items.binary_search_by(|item| item.key().cmp(key));
        (chunk, self.chunks.get(chunk).map_or(Err(0), search))
    }

    pub fn get(&self, key: &T::Key) -> Option<&T> {
        let (chunk, at) = self.locate(key);
        at.ok().map(|at| &self.chunks[chunk][at])
    }

    pub fn get_mut(&mut self, key: &T::Key) -> Option<ItemMut<'_, T>> {
        let (chunk, at) = self.locate(key);
        at.ok().map(|at| self.open(chunk, at))
    }

    pub fn last_mut(&mut self) -> Option<ItemMut<'_, T>> {
        let at = self.chunks.back()?.len() - 1;
        Some(self.open(self.chunks.len() - 1, at))
    }

    fn open(&mut self, chunk: usize, at: usize) -> ItemMut<'_, T> {
        let item = &mut own(&mut self.chunks[chunk])[at];
        self.bytes -= item.heap_bytes();
        ItemMut { item, total: &mut self.bytes }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.chunks.iter().flat_map(|chunk| chunk.iter())
    }

    /// The items from `key` up. O(log n) to begin.
    pub fn up_from<'a>(&'a self, key: &T::Key) -> impl Iterator<Item = &'a T> + use<'a, T> {
        let (chunk, Ok(at) | Err(at)) = self.locate(key);
        let mut chunks = self.chunks.range(chunk..);
        let first = chunks.next().map_or(&[][..], |first| &first[at..]);
        first.iter().chain(chunks.flat_map(|chunk| chunk.iter()))
    }

    /// The items from `key` down. O(log n) to begin.
    pub fn down_from<'a>(&'a self, key: &T::Key) -> impl Iterator<Item = &'a T> + use<'a, T> {
        let (chunk, at) = self.locate(key);
        let end = at.map_or_else(|at| at, |at| at + 1);
        let last = self.chunks.get(chunk).map_or(&[][..], |last| &last[..end]);
        self.chunks.range(..chunk).flat_map(|chunk| chunk.iter()).chain(last).rev()
    }

    /// Adds an item unless its key is taken, and returns whether it has. O(log n).
    pub fn insert(&mut self, item: T) -> bool {
        let (mut chunk, Err(mut at)) = self.locate(item.key()) else { return false };
        (self.len, self.bytes) = (self.len + 1, self.bytes + item.heap_bytes());
        if self.chunks.is_empty() {
            self.add_chunk(0, Vec::new());
        } else if self.chunks[chunk].len() == CHUNK {
            // Keys mostly come in ascending order, and then leave full chunks behind.
            let is_last = at == CHUNK && chunk + 1 == self.chunks.len();
            let cut = if is_last { CHUNK } else { CHUNK / 2 };
            let upper = self.change(chunk, |items| {
                let upper = items.split_off(cut);
                items.fit();
                upper
            });
            self.add_chunk(chunk + 1, upper);
            if at >= cut {
                (chunk, at) = (chunk + 1, at - cut);
            }
        }
        self.change(chunk, |items| {
            items.grow_for(items.len() + 1);
            items.insert(at, item);
        });
        true
    }

    /// O(log n).
    pub fn remove(&mut self, key: &T::Key) -> Option<T> {
        let (chunk, at) = self.locate(key);
        at.ok().map(|at| self.remove_at(chunk, at))
    }

    pub fn pop_first(&mut self) -> Option<T> {
        (!self.is_empty()).then(|| self.remove_at(0, 0))
    }

    fn remove_at(&mut self, chunk: usize, at: usize) -> T {
        let item = self.change(chunk, |items| {
            let item = items.remove(at);
            items.trim();
            item
        });
        (self.len, self.bytes) = (self.len - 1, self.bytes - item.heap_bytes());
        if self.chunks[chunk].is_empty() {
            self.take_chunk(chunk);
        } else if !self.join(chunk) && chunk > 0 {
            self.join(chunk - 1);
        }
        item
    }

    /// Makes one chunk of this and the next, if both are thin. Returns whether it has.
    fn join(&mut self, chunk: usize) -> bool {
        let joined = self.chunks.get(chunk + 1).map(|next| self.chunks[chunk].len() + next.len());
        let Some(len) = joined.filter(|&len| len <= CHUNK / 2) else { return false };
        let next = self.take_chunk(chunk + 1).map(Arc::unwrap_or_clone);
        self.change(chunk, |items| {
            items.grow_for(len);
            items.extend(next.into_iter().flatten());
        });
        true
    }

    fn change<R>(&mut self, chunk: usize, change: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let chunk = &mut self.chunks[chunk];
        self.bytes -= chunk_bytes(chunk);
        let result = change(own(chunk));
        self.bytes += chunk_bytes(chunk);
        result
    }

    fn add_chunk(&mut self, at: usize, items: Vec<T>) {
        let chunk = Arc::new(items);
        self.bytes += chunk_bytes(&chunk);
        self.chunks.insert(at, chunk);
    }

    fn take_chunk(&mut self, at: usize) -> Option<Chunk<T>> {
        let chunk = self.chunks.remove(at)?;
        self.bytes -= chunk_bytes(&chunk);
        if self.chunks.len() < self.chunks.capacity() / 4 {
            self.chunks = self.chunks.drain(..).collect();
        }
        Some(chunk)
    }
}

/// An item that is being changed. Its memory is counted anew when this is dropped.
pub struct ItemMut<'a, T: Item> {
    item: &'a mut T,
    total: &'a mut usize,
}

impl<T: Item> Deref for ItemMut<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.item
    }
}

impl<T: Item> DerefMut for ItemMut<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.item
    }
}

impl<T: Item> Drop for ItemMut<'_, T> {
    fn drop(&mut self) {
        *self.total += self.item.heap_bytes();
    }
}

/// The name of a group, a consumer or a producer, which several items may hold.
pub type Name = Arc<[u8]>;

pub(super) fn name_bytes(name: &Name) -> usize {
    allocated(2 * size_of::<usize>() + name.len())
}
