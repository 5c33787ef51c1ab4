//! Keys and their values, in the same dense structure as a set, so that keys are drawn and scanned
//! as members are. Outside the store it is read-only, and shows expired keys too.

use std::sync::Arc;

use super::entry::{Entry, Readers};
use super::usage::Stamp;
use crate::store::expiry::deadline::{Clock, Deadline, now};
use crate::store::expiry::keys::KeyDeadlines;
use crate::store::memory::prefetch::prefetch;
use crate::store::snapshot::unsaved::Unsaved;
use crate::store::stream::{Census, Revision};
use crate::store::table::column::Column;
use crate::store::table::{Shape, Table, same};
use crate::store::value::Value;

type SharedEntry = (Box<[u8]>, Box<dyn Readers>);

/// What each key takes in the columns.
const COLUMN_BYTES: usize = size_of::<Entry>() + size_of::<Stamp>();

pub struct Dictionary {
    /// Always indexed, so that removal moves the last key, as it does in the columns beside it.
    keys: Table,
    values: Column<Entry>,
    /// The keys whose values are shared, with their readers. Any change recalls those first.
    shared: Vec<SharedEntry>,
    deadlines: KeyDeadlines,
    value_bytes: usize,
    streams: Census,
    pub(super) usage: Column<Stamp>,
    /// During a snapshot: the keys that it still needs, and the database that they were in.
    pub(in crate::store) unsaved: Option<(Unsaved, usize)>,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            keys: Table::indexed(Shape::Keys, 0),
            values: Column::default(),
            shared: Vec::new(),
            deadlines: KeyDeadlines::default(),
            value_bytes: 0,
            streams: Census::default(),
            usage: Column::default(),
            unsaved: None,
        }
    }
}

impl Dictionary {
    #[inline]
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn heap_bytes(&self) -> usize {
        if self.is_empty() {
            return 0;
        }
        self.keys.heap_bytes()
            + self.len() * COLUMN_BYTES
            + self.deadlines.heap_bytes()
            + self.value_bytes
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        self.keys.find(key)
    }

    #[inline(always)]
    pub fn key(&self, position: usize) -> &[u8] {
        self.keys.get(position).key()
    }

    #[inline(always)]
    pub fn value(&self, position: usize) -> &Value {
        self.values[position].value()
    }

    #[inline]
    pub fn deadline(&self, position: usize) -> Option<Deadline> {
        self.deadlines.of_key(position)
    }

    /// A position that probably has `key`. No key is compared.
    #[inline(always)]
    pub(in crate::store) fn guess(&self, key: &[u8]) -> Option<usize> {
        self.keys.guess(key)
    }

    /// As [`guess`](Self::guess), and prefetches the key and the value there.
    #[inline(always)]
    pub(in crate::store) fn warm(&self, key: &[u8]) -> Option<usize> {
        self.keys.warm(key).inspect(|&position| {
            prefetch(std::slice::from_ref(&self.values[position]), 0);
            prefetch(std::slice::from_ref(&self.usage[position]), 0);
        })
    }

    /// As [`find`](Self::find), but without hashing if `hint` is the answer.
    #[inline(always)]
    pub(in crate::store) fn find_near(&self, key: &[u8], hint: usize) -> Option<usize> {
        if hint < self.len() && same(self.key(hint), key) { Some(hint) } else { self.find(key) }
    }

    /// As [`find`](Self::find), for a key that hasn't expired.
    pub(in crate::store) fn find_live(&self, key: &[u8], clock: Clock) -> Option<usize> {
        self.find(key).filter(|&position| !self.has_expired(position, clock))
    }

    /// See [`Table::scan`].
    pub fn scan(&self, cursor: u64, count: usize, visit: impl FnMut(usize)) -> u64 {
        self.keys.scan(cursor, count, visit)
    }

    #[inline(always)]
    pub fn deadlines(&self) -> &KeyDeadlines {
        &self.deadlines
    }

    /// The latest revision that any of its streams needs. O(1).
    pub fn stream_revision(&self) -> Option<Revision> {
        self.streams.latest()
    }

    /// Whether the key has passed its deadline, or every field of its hash has. O(1).
    #[inline(always)]
    pub(in crate::store) fn has_expired(&self, position: usize, clock: Clock) -> bool {
        self.deadlines.has_ended(position, clock)
    }

    /// When a live key expires, or the next of its fields.
    pub(super) fn next_expiry(&self, position: usize, clock: Clock) -> Option<Deadline> {
        let field = self.value(position).table().and_then(|table| table.next_deadline(clock));
        [self.deadline(position), field].into_iter().flatten().min()
    }

    /// About what one key adds to [`heap_bytes`](Self::heap_bytes).
    pub(super) fn bytes_of(&self, position: usize) -> usize {
        const INDEX_BYTES: usize = 8;
        const DEADLINE_BYTES: usize = 22;
        let deadlines = [self.deadline(position), self.deadlines.of_first_field(position)];
        let (key, value) = (self.key(position), self.value(position));
        let deadline_bytes = deadlines.iter().flatten().count() * DEADLINE_BYTES;
        INDEX_BYTES + COLUMN_BYTES + key.len() + value.heap_bytes() + deadline_bytes
    }

    /// Adds a key to a dictionary that no shard holds yet. Returns false if it has that key.
    pub fn load(&mut self, key: &[u8], value: Value, deadline: Option<Deadline>) -> bool {
        let is_new = self.keys.insert(key, b"").is_none();
        if is_new {
            let position = self.push_value(value, Stamp::at(now()));
            self.set_deadline(position, deadline);
        }
        is_new
    }

    /// Appends a key that is absent, and returns its position.
    pub(super) fn push(&mut self, key: &[u8], value: Value, stamp: Stamp) -> usize {
        let present = self.keys.insert(key, b"");
        debug_assert!(present.is_none());
        self.push_value(value, stamp)
    }

    #[inline]
    fn push_value(&mut self, value: Value, stamp: Stamp) -> usize {
        if let Value::Stream(stream) = &value {
            self.streams.add(stream);
        }
        self.values.push(Entry::Own(value));
        self.usage.push(stamp);
        self.account(self.len() - 1, 0);
        self.len() - 1
    }

    /// Follow with [`account`](Self::account).
    #[inline(always)]
    pub(in crate::store) fn value_mut(&mut self, position: usize) -> &mut Value {
        self.unshare(position);
        match &mut self.values[position] {
            Entry::Own(value) => value,
            Entry::Shared(_) => unreachable!("the value was taken back just above"),
        }
    }

    /// Takes a stream out of the census of revisions before it changes, or puts it back afterwards.
    #[inline(always)]
    pub(in crate::store) fn count_stream(&mut self, position: usize, is_in: bool) {
        match self.values[position].value() {
            Value::Stream(stream) if is_in => self.streams.add(stream),
            Value::Stream(stream) => self.streams.remove(stream),
            _ => {}
        }
    }

    /// Gives a key another value, and returns the old one. Follow with [`account`](Self::account).
    #[inline(always)]
    pub(in crate::store) fn replace(&mut self, position: usize, value: Value) -> Value {
        if let Value::Stream(stream) = &value {
            self.streams.add(stream);
        }
        let old = std::mem::replace(self.value_mut(position), value);
        if let Value::Stream(stream) = &old {
            self.streams.remove(stream);
        }
        old
    }

    /// Takes note of a value that has changed, and took `bytes_before` until then.
    #[inline(always)]
    pub(in crate::store) fn account(&mut self, position: usize, bytes_before: usize) {
        let value = self.values[position].value();
        let bytes = value.heap_bytes();
        self.value_bytes = self.value_bytes + bytes - bytes_before;
        if value.has_deadlines()
            || self.deadlines.hashes() > 0 && self.deadlines.of_first_field(position).is_some()
        {
            self.deadlines.set(position, self.deadlines.of_key(position), value.field_span());
        }
    }

    #[inline]
    pub(in crate::store) fn set_deadline(&mut self, position: usize, deadline: Option<Deadline>) {
        self.unshare(position);
        if self.deadlines.of_key(position) != deadline {
            self.deadlines.set(position, deadline, self.value(position).field_span());
        }
    }

    pub(in crate::store) fn swap_remove(&mut self, position: usize) -> Value {
        self.unshare(position);
        let last = self.len() - 1;
        self.deadlines.swap_remove(position, last);
        self.usage.swap_remove(position);
        if let Some((unsaved, _)) = &mut self.unsaved {
            unsaved.moved(last, position);
        }
        self.keys.remove_at(position);
        let value = self.values.swap_remove(position).into_value();
        self.value_bytes -= value.heap_bytes();
        if let Value::Stream(stream) = &value {
            self.streams.remove(stream);
        }
        value
    }
}

/// Sharing values with other threads.
impl Dictionary {
    #[inline(always)]
    pub(in crate::store) fn is_shared(&self, position: usize) -> bool {
        !self.shared.is_empty() && matches!(self.values[position], Entry::Shared(_))
    }

    /// Lets `readers` hold a value until they are recalled. O(1): nothing is copied.
    pub(super) fn share(&mut self, position: usize, readers: Box<dyn Readers>) -> Arc<Value> {
        self.unshare(position);
        let value = Arc::new(self.values[position].take());
        self.values[position] = Entry::Shared(value.clone());
        self.shared.push((self.key(position).into(), readers));
        value
    }

    /// Waits for any readers of a value, and makes it this dictionary's own again.
    #[inline(always)]
    pub(super) fn unshare(&mut self, position: usize) {
        if self.is_shared(position) {
            self.recall(position);
        }
    }

    #[cold]
    fn recall(&mut self, position: usize) {
        let key = self.keys.get(position).key();
        for (_, readers) in self.shared.extract_if(.., |(shared, _)| **shared == *key) {
            readers.recall();
        }
        self.values[position] = Entry::Own(self.values[position].take());
    }

    pub(super) fn unshare_all(&mut self) {
        while let Some((key, _)) = self.shared.last() {
            self.recall(self.find(key).expect("a key is recalled before it is removed"));
        }
    }

    /// For a mirror: appends a key that is absent, with another dictionary's value.
    pub(super) fn push_shared(&mut self, key: &[u8], value: Arc<Value>, at: Option<Deadline>) {
        self.keys.insert(key, b"");
        self.deadlines.set(self.len() - 1, at, None);
        self.usage.push(Stamp::at(0));
        self.values.push(Entry::Shared(value));
    }

    /// For a mirror: lets go of a key, and moves the last one into its place.
    pub(super) fn swap_remove_shared(&mut self, position: usize) {
        self.deadlines.swap_remove(position, self.len() - 1);
        self.keys.remove_at(position);
        self.values.swap_remove(position);
        self.usage.swap_remove(position);
    }
}
