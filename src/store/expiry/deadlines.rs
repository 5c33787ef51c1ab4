//! The deadlines of some positions in a dense array, by position and in order.

use super::by_position::ByPosition;
use super::deadline::{Clock, Deadline};
use super::order::{Entry, Order};
use crate::store::memory::size_class::allocated;

/// Takes no memory until it gets its first.
#[derive(Clone, Default)]
pub struct Deadlines(Option<Box<Contents>>);

#[derive(Clone, Default)]
struct Contents {
    by_position: ByPosition,
    in_order: Order,
    sum: u128,
}

impl Deadlines {
    pub const NONE: &Self = &Self(None);

    #[inline]
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |contents| contents.in_order.len())
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        let Some(Contents { by_position, in_order, .. }) = self.0.as_deref() else { return 0 };
        allocated(size_of::<Contents>()) + by_position.heap_bytes() + in_order.heap_bytes()
    }

    /// The sum of all deadlines, from which their mean follows.
    pub fn sum(&self) -> u128 {
        self.0.as_ref().map_or(0, |contents| contents.sum)
    }

    /// O(1).
    #[inline]
    pub fn get(&self, position: usize) -> Option<Deadline> {
        self.0.as_ref()?.by_position.get(position)
    }

    /// Sets or clears a deadline, and returns the one before. O(log n).
    #[inline]
    pub fn set(&mut self, position: usize, deadline: Option<Deadline>) -> Option<Deadline> {
        let before = self.get(position);
        if before != deadline {
            self.replace(position, before, deadline);
        }
        before
    }

    fn replace(&mut self, position: usize, before: Option<Deadline>, after: Option<Deadline>) {
        let Contents { by_position, in_order, sum } = &mut **self.0.get_or_insert_default();
        if let Some(before) = before {
            in_order.remove(Entry::new(before, position));
            *sum -= u128::from(before.millis().unsigned_abs());
        }
        let Some(after) = after else { return by_position.remove(position) };
        by_position.insert(position, after);
        in_order.insert(Entry::new(after, position));
        *sum += u128::from(after.millis().unsigned_abs());
    }

    /// Mirrors a dense array's removal of `position`, whose place the entry at `last` takes.
    #[inline(always)]
    pub fn swap_remove(&mut self, position: usize, last: usize) {
        if self.0.is_some() {
            self.move_last(position, last);
        }
    }

    fn move_last(&mut self, position: usize, last: usize) {
        let moved = self.set(last, None);
        if position != last {
            self.set(position, moved);
        }
        self.0.iter_mut().for_each(|contents| contents.by_position.truncate(last));
    }

    /// The deadline with `rank` others before it, and its position. O(log n).
    #[inline]
    pub fn nth(&self, rank: usize) -> Option<(Deadline, usize)> {
        self.0.as_ref()?.in_order.get(rank).map(Entry::parts)
    }

    #[inline]
    pub fn first(&self) -> Option<(Deadline, usize)> {
        self.nth(0)
    }

    #[inline]
    pub fn last(&self) -> Option<Deadline> {
        Some(self.0.as_ref()?.in_order.last()?.parts().0)
    }

    /// How many have passed. O(log n).
    #[inline]
    pub fn passed(&self, clock: Clock) -> usize {
        match (&self.0, self.first()) {
            (Some(contents), Some((first, _))) if clock.has_passed(first) => {
                contents.in_order.count_through(Entry::new(Deadline::at(clock.now), usize::MAX))
            }
            _ => 0,
        }
    }

    /// See [`ByPosition::nth_without`].
    pub fn nth_without(all: [&Self; 2], number: usize) -> usize {
        let all = all.into_iter().filter_map(|one| Some(&one.0.as_ref()?.by_position));
        ByPosition::nth_without(all, number)
    }

    /// Checks them as those of an array of `len`.
    #[cfg(test)]
    pub fn assert_invariants(&self, len: usize) {
        let mut all: Vec<_> = (0..len).filter_map(|at| Some((self.get(at)?, at))).collect();
        all.sort_unstable();
        assert!(all == self.0.as_ref().map_or(Vec::new(), |all| all.in_order.checked_entries()));
        assert_eq!(self.sum(), all.iter().map(|(at, _)| at.millis() as u128).sum());
    }
}
