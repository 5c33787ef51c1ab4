//! Values that other threads read in place: the owner's side, and the readers'.

use std::sync::{Arc, Weak};

use super::dictionary::Dictionary;
use super::entry::Readers;
use super::view::Keyspace;
use crate::store::databases::Store;
use crate::store::expiry::deadline::{Deadline, Millis};
use crate::store::placement::ShardId;
use crate::store::value::{Kind, Value};

/// What a reader needs of a key.
#[derive(Clone)]
pub struct SharedValue {
    value: Arc<Value>,
    deadline: Option<Deadline>,
    /// Nothing more of it expires before this time. From then on only its owner may answer for it.
    pub good_until: Millis,
}

/// Tells whether any reader still holds a value.
#[derive(Default)]
pub struct Holders(Weak<Value>);

impl SharedValue {
    pub fn holders(&self) -> Holders {
        Holders(Arc::downgrade(&self.value))
    }
}

impl Holders {
    /// For the owner, which holds it too.
    pub fn any(&self) -> bool {
        self.0.strong_count() > 1
    }
}

impl Keyspace<'_> {
    /// Lets `readers` hold a key's value, until a change recalls them. O(1).
    ///
    /// Serving a blocked client can change a key that no request names. So lists and streams stay
    /// private, and any other key does while a blocked command names it.
    pub fn share(&mut self, key: &[u8], readers: Box<dyn Readers>) -> Option<SharedValue> {
        self.writing = false;
        let mut place = self.place_of(key);
        if place.db.observers.has_waiters(key) {
            return None;
        }
        let (position, dictionary) = (place.locate(key)?, &mut place.db.dictionary);
        if matches!(dictionary.value(position).kind(), Kind::List | Kind::Stream) {
            return None;
        }
        let deadline = dictionary.deadline(position);
        let good_until =
            dictionary.next_expiry(position, place.clock).map_or(Millis::MAX, Deadline::millis);
        Some(SharedValue { value: dictionary.share(position, readers), deadline, good_until })
    }

    /// Recalls the readers of a key, if it has any.
    pub fn unshare(&mut self, key: &[u8]) {
        let dictionary = &mut self.place_of(key).db.dictionary;
        if let Some(position) = dictionary.find(key) {
            dictionary.unshare(position);
        }
    }
}

/// Shared values of one database, from any shards, in the form of a shard. Handlers read it as
/// they do any other, in database 0. Keys lie at `0..len`, and removal moves the last one.
pub struct MirrorStore([Box<Store>; 1]);

impl Default for MirrorStore {
    fn default() -> Self {
        let mut store = Store::new(ShardId::default(), 1);
        store.duties.is_mirror = true;
        Self([Box::new(store)])
    }
}

impl MirrorStore {
    fn dictionary(&mut self) -> &mut Dictionary {
        &mut self.0[0].dbs[0].dictionary
    }

    #[inline(always)]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        self.0[0].dbs[0].dictionary.find(key)
    }

    /// Appends a key that is absent.
    pub fn push(&mut self, key: &[u8], shared: SharedValue) {
        self.dictionary().push_shared(key, shared.value, shared.deadline);
    }

    pub fn swap_remove(&mut self, position: usize) {
        self.dictionary().swap_remove_shared(position);
    }

    /// For a view that only reads, before any value's `good_until`.
    #[inline]
    pub fn stores(&mut self) -> &mut [Box<Store>] {
        &mut self.0
    }

    /// How many reads have found their key since the last call.
    #[inline]
    pub fn take_hits(&mut self) -> u64 {
        std::mem::take(&mut self.0[0].counts.hits)
    }
}
