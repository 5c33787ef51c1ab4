//! Changing a value in place.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::change::{Place, WrongType};
use crate::config::KeyspaceEvents;
use crate::store::value::{Kind, Typed};

/// A value that is being changed in place. When the edit ends, an empty collection is deleted.
///
/// Any mutable use counts as one change, unless [`changed`](Self::changed) then says otherwise.
pub struct Edit<'a, T: Typed> {
    place: Place<'a>,
    position: usize,
    bytes_before: usize,
    changes: usize,
    /// The key is new, and no notification has said so yet.
    is_new: bool,
    is_quiet: bool,
    typed: PhantomData<T>,
}

impl<'a> Place<'a> {
    #[inline(always)]
    pub fn edit<T: Typed>(mut self, position: usize) -> Result<Edit<'a, T>, WrongType> {
        T::of(self.db.dictionary.value(position)).ok_or(WrongType)?;
        let bytes_before = self.before_change(position);
        if T::KIND == Kind::Stream {
            self.db.dictionary.count_stream(position, false);
        }
        let (changes, is_new, is_quiet) = (0, false, false);
        Ok(Edit {
            place: self,
            position,
            bytes_before,
            changes,
            is_new,
            is_quiet,
            typed: PhantomData,
        })
    }

    /// The same for the key that was `found`, or else for a new one with an empty value.
    #[inline]
    pub fn edit_or_add<T: Typed>(
        mut self,
        key: &[u8],
        found: Option<usize>,
    ) -> Result<Edit<'a, T>, WrongType> {
        let position = found.unwrap_or_else(|| self.add(key, T::default().into()));
        let mut edit = self.edit(position)?;
        edit.is_new = found.is_none();
        Ok(edit)
    }
}

impl<T: Typed> Edit<'_, T> {
    /// Says, after the last mutable use, how many elements changed. With none, no watch breaks and
    /// nothing is recorded.
    #[inline]
    pub fn changed(&mut self, elements: usize) {
        self.changes = elements;
    }

    /// Has the change recorded, but kept from watches, blocked clients and caches. That is for
    /// what is no part of the value to them, such as a stream's consumer groups.
    pub fn keep_quiet(&mut self) {
        self.is_quiet = true;
    }

    /// Names the change for keyspace notifications, if there has been any.
    #[inline(always)]
    pub fn notify(&mut self, event: &str) {
        if self.is_noticed() {
            self.place.notify(T::KIND.events(), event, self.position);
        }
    }

    /// The same for a change to some `fields` of a hash.
    #[inline(always)]
    pub fn notify_fields(&mut self, event: &str, fields: impl IntoIterator<Item: AsRef<[u8]>>) {
        if self.is_noticed() {
            let Place { db, number, effects, .. } = &mut self.place;
            effects.notify_fields(*number, event, db.dictionary.key(self.position), fields);
        }
    }

    /// Whether there is a change, and notifications are on. The first of them is about a new key.
    #[inline(always)]
    fn is_noticed(&mut self) -> bool {
        let is_noticed = !self.place.effects.notified.is_empty() && self.changes > 0;
        if is_noticed && std::mem::take(&mut self.is_new) {
            self.place.notify(KeyspaceEvents::NEW, "new", self.position);
        }
        is_noticed
    }
}

impl<T: Typed> Deref for Edit<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        T::of(self.place.db.dictionary.value(self.position)).expect("the type was checked")
    }
}

impl<T: Typed> DerefMut for Edit<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.changes = self.changes.max(1);
        T::of_mut(self.place.db.dictionary.value_mut(self.position)).expect("the type was checked")
    }
}

impl<T: Typed> Drop for Edit<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if T::KIND == Kind::Stream {
            self.place.db.dictionary.count_stream(self.position, true);
        }
        if self.changes > 0 {
            self.place.effects.changes += self.changes as u64;
            if !self.is_quiet {
                self.place.touch(self.position);
            }
            if self.is_new {
                self.is_noticed();
            }
        }
        self.place.after_change(self.position, self.bytes_before, self.is_new);
    }
}
