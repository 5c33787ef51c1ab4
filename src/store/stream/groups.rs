//! The consumer groups of a stream, with the totals that decide how a snapshot holds it.

use std::ops::{Deref, DerefMut};

use super::group::Group;
use super::id::StreamId;
use super::ordered::{Item, ItemMut, Name, Ordered};
use crate::store::memory::lazy_free::dispose;

/// Reads as the groups by name.
#[derive(Clone, Default)]
pub struct Groups {
    by_name: Ordered<Group>,
    totals: Totals,
}

#[derive(Clone, Default)]
struct Totals {
    consumers: usize,
    released: usize,
}

impl Totals {
    fn add(&mut self, group: &Group) {
        self.consumers += group.consumers().len();
        self.released += group.released();
    }

    fn subtract(&mut self, group: &Group) {
        self.consumers -= group.consumers().len();
        self.released -= group.released();
    }
}

impl Deref for Groups {
    type Target = Ordered<Group>;

    fn deref(&self) -> &Ordered<Group> {
        &self.by_name
    }
}

impl Groups {
    pub(super) fn have_consumers(&self) -> bool {
        self.totals.consumers > 0
    }

    pub(super) fn have_released_entries(&self) -> bool {
        self.totals.released > 0
    }

    /// Returns false if the name is taken.
    pub fn add(&mut self, group: Group) -> bool {
        if self.get(group.name()).is_some() {
            return false;
        }
        self.totals.add(&group);
        self.by_name.insert(group)
    }

    /// Returns whether there was such a group. A large one is freed elsewhere.
    pub fn destroy(&mut self, name: &[u8]) -> bool {
        let Some(group) = self.by_name.remove(name) else { return false };
        self.totals.subtract(&group);
        let bytes = group.heap_bytes();
        dispose(group, bytes);
        true
    }

    pub fn edit(&mut self, name: &[u8]) -> Option<GroupMut<'_>> {
        let group = self.by_name.get_mut(name)?;
        self.totals.subtract(&group);
        Some(GroupMut { group, totals: &mut self.totals })
    }

    /// Whether some group has yet to read an entry, or to acknowledge it. O(groups).
    pub fn need(&self, id: StreamId) -> bool {
        self.iter().any(|group| group.last_delivered < id || group.pending().get(&id).is_some())
    }

    /// Acknowledges an entry in all groups, and names those where it was pending. O(groups).
    pub fn forget(&mut self, id: StreamId) -> Vec<Name> {
        let holders = self.iter().filter(|group| group.pending().get(&id).is_some());
        let names: Vec<_> = holders.map(|group| group.name().clone()).collect();
        for name in &names {
            self.edit(name).map(|mut group| group.acknowledge(id));
        }
        names
    }
}

/// A group that is being changed.
pub struct GroupMut<'a> {
    group: ItemMut<'a, Group>,
    totals: &'a mut Totals,
}

impl Deref for GroupMut<'_> {
    type Target = Group;

    fn deref(&self) -> &Group {
        &self.group
    }
}

impl DerefMut for GroupMut<'_> {
    fn deref_mut(&mut self) -> &mut Group {
        &mut self.group
    }
}

impl Drop for GroupMut<'_> {
    fn drop(&mut self) {
        self.totals.add(&self.group);
    }
}
