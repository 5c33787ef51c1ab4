//! The view that a command works through: one database, on one shard or on several.
//!
//! A command may name only keys that its entry in the command table declares, since those decide
//! which shards the view holds. From its first key of another shard on, it works on an empty
//! stand-in, and then gets an error. No method ever shows a key that has expired. A hash may
//! still hold fields that have: use the methods of `fields.rs` for it.

use std::sync::Arc;

use super::change::{Expiry, Place, WrongType, discard};
use super::dictionary::Dictionary;
use super::edit::Edit;
use super::effects::Effects;
use super::heat::HotKey;
use super::observers::Watch;
use super::waiters::{Concern, Filters, Queue, Waiter};
use crate::store::Store;
use crate::store::expiry::deadline::{Clock, Deadline};
use crate::store::placement::{Placement, ShardId};
use crate::store::value::{Typed, Value};

pub struct Keyspace<'a> {
    /// In ascending order of their shards.
    pub stores: &'a mut [Box<Store>],
    pub placement: &'a Placement,
    /// The selected database. Commands that reach into another one set this, and set it back.
    pub db: usize,
    pub clock: Clock,
    pub effects: &'a mut Effects,
    /// The running command may change data, and so purges the expired keys that it meets.
    pub writing: bool,
    /// Where the next key looked for may lie. A wrong hint costs one comparison.
    pub hint: usize,
    /// The address of a key whose store is known, and that store's index. It spares a hash.
    located: (*const [u8], usize),
    stand_in: Option<Box<Store>>,
}

/// The index of the stand-in, among the stores.
const STAND_IN: usize = usize::MAX;
const NOWHERE: (*const [u8], usize) =
    (std::ptr::slice_from_raw_parts(std::ptr::null(), 0), STAND_IN);

impl<'a> Keyspace<'a> {
    #[inline]
    pub fn new(
        stores: &'a mut [Box<Store>],
        placement: &'a Placement,
        db: usize,
        clock: Clock,
        effects: &'a mut Effects,
    ) -> Self {
        let (hint, located) = (usize::MAX, NOWHERE);
        Self { stores, placement, db, clock, effects, writing: true, hint, located, stand_in: None }
    }

    /// Counts a command on `shard`. Its `key` there, if given, must outlive the view.
    #[inline(always)]
    pub fn begin_local(&mut self, shard: ShardId, key: Option<&[u8]>) {
        let Some(index) = self.index_of(shard) else { return };
        self.stores[index].counts.commands += 1;
        if let Some(key) = key {
            self.located = (key, index);
        }
    }

    /// Whether the shards are those of a replica.
    #[inline(always)]
    pub fn is_following(&self) -> bool {
        self.stores.first().is_some_and(|store| store.is_following())
    }

    #[inline(always)]
    fn index_of(&self, shard: ShardId) -> Option<usize> {
        match &*self.stores {
            [only] => (only.id == shard || only.duties.is_mirror).then_some(0),
            stores => stores.binary_search_by_key(&shard, |store| store.id).ok(),
        }
    }

    /// Whether the view has the shard of `key`.
    pub fn reaches(&self, key: &[u8]) -> bool {
        self.index_of(self.placement.shard_of(key)).is_some()
    }

    /// Whether a key outside the view has been named since the last call.
    #[inline(always)]
    pub fn has_strayed(&mut self) -> bool {
        self.stand_in.is_some() && self.stand_in.take().is_some()
    }

    /// Which of the view's stores holds `key`.
    #[inline(always)]
    fn home(&self, key: &[u8]) -> usize {
        if std::ptr::eq(key, self.located.0) { self.located.1 } else { self.home_by_hash(key) }
    }

    #[inline]
    fn home_by_hash(&self, key: &[u8]) -> usize {
        let home = self.index_of(self.placement.shard_of(key));
        home.filter(|_| self.stand_in.is_none()).unwrap_or(STAND_IN)
    }

    #[inline(always)]
    pub(super) fn place(&mut self, store: usize, db: usize) -> Place<'_> {
        let (store, index) = match self.stores.get_mut(store) {
            Some(store) => (store, db),
            None => {
                self.located = NOWHERE;
                (stand_in(&mut self.stand_in), 0)
            }
        };
        store.open(index);
        let Store { dbs, counts, duties, .. } = &mut **store;
        Place {
            db: &mut dbs[index],
            number: db,
            clock: self.clock,
            hint: self.hint,
            writing: self.writing,
            counts,
            duties,
            effects: self.effects,
        }
    }

    #[inline(always)]
    pub(super) fn place_of(&mut self, key: &[u8]) -> Place<'_> {
        self.place(self.home(key), self.db)
    }

    /// The selected database's dictionary on `shard`, if the view has that.
    #[inline(always)]
    pub(super) fn dictionary_on(&self, shard: ShardId) -> Option<&Dictionary> {
        Some(&self.stores[self.index_of(shard)?].dbs[self.db].dictionary)
    }

    /// Counts as a hit or a miss, and as a use. O(1).
    #[inline(always)]
    pub fn get(&mut self, key: &[u8]) -> Option<&Value> {
        let mut place = self.place(self.home(key), self.db);
        let position = place.locate_counted(key)?;
        place.note_use(key, position);
        if let Some(heat) = &mut place.duties.heat
            && let Some(reads_per_second) = heat.note_read(place.number, position, place.clock.now)
        {
            heat.hot.push(HotKey { db: place.number, key: key.into(), reads_per_second });
        }
        Some(place.db.dictionary.value(position))
    }

    /// As [`get`](Self::get), for a write that looks first: it is neither a hit nor a miss.
    #[inline]
    pub fn peek(&mut self, key: &[u8]) -> Option<&Value> {
        let mut place = self.place_of(key);
        let position = place.find(key)?;
        Some(place.db.dictionary.value(position))
    }

    /// As [`get`](Self::get), for a command that asks about a key without using it. With its deadline.
    #[inline]
    pub fn probe(&mut self, key: &[u8]) -> Option<(&Value, Option<Deadline>)> {
        let mut place = self.place_of(key);
        let position = place.locate_counted(key)?;
        Some((place.db.dictionary.value(position), place.db.dictionary.deadline(position)))
    }

    /// About what a key and its value take. It is no hit, no miss and no use.
    pub fn memory_usage(&mut self, key: &[u8]) -> Option<usize> {
        let mut place = self.place_of(key);
        place.locate(key).map(|position| place.db.dictionary.bytes_of(position))
    }

    /// O(1).
    #[inline(always)]
    pub fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.get(key).map(|value| T::of(value).ok_or(WrongType)).transpose()
    }

    /// As [`read`](Self::read), for a write that looks first.
    pub fn inspect<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.peek(key).map(|value| T::of(value).ok_or(WrongType)).transpose()
    }

    /// The values of several keys at once.
    pub fn get_all<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Vec<Option<&Value>> {
        // Purging one key can move another, so positions hold only once all are purged.
        for key in keys.clone() {
            self.get(key);
        }
        keys.map(|key| self.revisit(key)).collect()
    }

    /// The value of a key that the command has looked up already, beside those of others.
    #[inline]
    pub fn revisit(&self, key: &[u8]) -> Option<&Value> {
        let dictionary = self.dictionary_on(self.placement.shard_of(key))?;
        dictionary.find_live(key, self.clock).map(|position| dictionary.value(position))
    }

    /// Opens an existing value for change.
    #[inline(always)]
    pub fn edit<T: Typed>(&mut self, key: &[u8]) -> Result<Option<Edit<'_, T>>, WrongType> {
        let mut place = self.place_of(key);
        let Some(position) = place.find(key) else { return Ok(None) };
        place.edit(position).map(Some)
    }

    /// Opens a value for change, starting from an empty one if the key is missing. An empty string
    /// stays even if the edit ends in an error, so validate first.
    #[inline]
    pub fn edit_or_create<T: Typed>(&mut self, key: &[u8]) -> Result<Edit<'_, T>, WrongType> {
        let mut place = self.place_of(key);
        let found = place.find(key);
        place.edit_or_add(key, found)
    }

    /// Gives a key a value, whatever it held. An empty collection deletes the key.
    #[inline(always)]
    pub fn set(&mut self, key: &[u8], value: impl Into<Value>, expiry: Expiry) {
        let value = value.into();
        if value.elements() == 0 {
            self.delete(key);
            return;
        }
        self.place_of(key).set(key, value, expiry);
        self.effects.changes += 1;
    }

    /// Removes a key, and returns its value and deadline.
    pub fn take(&mut self, key: &[u8]) -> Option<(Value, Option<Deadline>)> {
        let mut place = self.place_of(key);
        let position = place.find(key)?;
        let deadline = place.db.dictionary.deadline(position);
        place.effects.changes += 1;
        Some((place.remove(position), deadline))
    }

    /// Returns whether the key was there. O(1): a large value is freed elsewhere.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        self.take(key).map(|(value, _)| discard(value)).is_some()
    }

    /// `None` for a missing key, and else the key's deadline if it has one.
    pub fn deadline(&mut self, key: &[u8]) -> Option<Option<Deadline>> {
        let mut place = self.place_of(key);
        place.find(key).map(|position| place.db.dictionary.deadline(position))
    }

    /// Sets or clears the deadline of a key, if that exists. O(log n).
    pub fn set_deadline(&mut self, key: &[u8], deadline: Option<Deadline>) {
        let mut place = self.place_of(key);
        if let Some(position) = place.find(key) {
            place.set_deadline(position, deadline);
            place.effects.changes += 1;
        }
    }

    /// Says how to repeat the running command's change: the words of `head`, then those of `tail`.
    ///
    /// A command that changes something is otherwise recorded as it was sent. One that depends on
    /// chance, on the time or on rounding must call this, once or more, with plain commands.
    #[inline]
    pub fn record<T: AsRef<[u8]>>(
        &mut self,
        head: &[&[u8]],
        tail: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) {
        self.effects.described = true;
        if !self.effects.is_share && self.stand_in.is_none() {
            self.effects.record(self.db, head, tail);
        }
    }

    pub fn watch(&mut self, key: &[u8]) -> Watch {
        let Place { db, clock, .. } = self.place_of(key);
        let position = db.dictionary.find_live(key, clock);
        db.observers.watch(key, position.and_then(|at| db.dictionary.next_expiry(at, clock)))
    }

    /// Queues a blocked command at one of its keys.
    pub fn wait(&mut self, key: &[u8], waiter: &Arc<Waiter>, concern: Concern) {
        self.place_of(key).db.observers.wait(key, waiter, concern);
    }

    pub fn queue(&mut self, key: &[u8]) -> Option<&mut Queue> {
        self.place_of(key).db.observers.queue(key)
    }

    /// Has the commands that wait for `key` run again as the unit ends, though it hasn't changed.
    pub fn wake(&mut self, key: &[u8]) {
        self.place_of(key).wake(key);
    }

    /// The next command, from `place` in the queue of `key` on, that may have something to answer now.
    pub fn next_waiter(
        &mut self,
        key: &[u8],
        place: &mut usize,
        in_vain: &Filters,
    ) -> Option<Arc<Waiter>> {
        let Place { db, clock, .. } = self.place_of(key);
        let holds = db.dictionary.find_live(key, clock).map(|at| db.dictionary.value(at).kind());
        db.observers.next_waiter(key, holds, place, in_vain)
    }
}

#[cold]
fn stand_in(slot: &mut Option<Box<Store>>) -> &mut Box<Store> {
    slot.get_or_insert_with(|| Box::new(Store::new(ShardId::default(), 1)))
}
