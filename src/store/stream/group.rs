//! A consumer group: how far it has read, and the entries that await an acknowledgement.
//!
//! Each pending entry is listed by its id, by the time of its delivery, and with its consumer. One
//! that has been released has no consumer, and comes before all others in time.

use super::id::StreamId;
use super::ordered::{Item, Name, Ordered, name_bytes};
use crate::store::expiry::deadline::Millis;

/// The count of deliveries stops here.
pub const MAX_DELIVERIES: u64 = i64::MAX as u64;

/// A place in the order of deliveries: a time, and a number for those of one millisecond.
type Turn = (Millis, u64);
const RELEASED: Millis = -1;

#[derive(Clone)]
pub struct Pending {
    pub id: StreamId,
    pub deliveries: u64,
    /// `None` once it is released.
    pub consumer: Option<Name>,
    turn: Turn,
}

impl Pending {
    /// Zero once it is released.
    pub fn delivered_at(&self) -> Millis {
        self.turn.0.max(0)
    }

    pub fn idle(&self, now: Millis) -> Millis {
        (now - self.delivered_at()).max(0)
    }

    /// Whether a claim for entries that have been idle so long takes it.
    pub fn is_idle_for(&self, min_idle: Millis, now: Millis) -> bool {
        self.consumer.is_none() || self.idle(now) >= min_idle
    }
}

impl Item for Pending {
    type Key = StreamId;

    fn key(&self) -> &StreamId {
        &self.id
    }
}

impl Item for StreamId {
    type Key = Self;

    fn key(&self) -> &Self {
        self
    }
}

impl Item for (Turn, StreamId) {
    type Key = Turn;

    fn key(&self) -> &Turn {
        &self.0
    }
}

#[derive(Clone)]
pub struct Consumer {
    pub name: Name,
    /// When it last asked for entries, and when it last got any.
    pub seen_at: Millis,
    pub active_at: Option<Millis>,
    pub pending: Ordered<StreamId>,
}

impl Item for Consumer {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name) + self.pending.heap_bytes()
    }
}

#[derive(Clone)]
pub struct Group {
    name: Name,
    pub last_delivered: StreamId,
    /// How many entries the stream had been given, up to that one. Deletions can make it unknown.
    pub entries_read: Option<u64>,
    pending: Ordered<Pending>,
    by_delivery: Ordered<(Turn, StreamId)>,
    consumers: Ordered<Consumer>,
    released: usize,
    turns: u64,
}

impl Item for Group {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name)
            + self.pending.heap_bytes()
            + self.by_delivery.heap_bytes()
            + self.consumers.heap_bytes()
    }
}

impl Group {
    pub fn new(name: &[u8], last_delivered: StreamId, entries_read: Option<u64>) -> Self {
        Self {
            name: name.into(),
            last_delivered,
            entries_read,
            pending: Ordered::default(),
            by_delivery: Ordered::default(),
            consumers: Ordered::default(),
            released: 0,
            turns: 0,
        }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    pub fn pending(&self) -> &Ordered<Pending> {
        &self.pending
    }

    pub fn consumers(&self) -> &Ordered<Consumer> {
        &self.consumers
    }

    /// How many of the pending entries have no consumer.
    pub fn released(&self) -> usize {
        self.released
    }

    /// The pending entries, from the one that has been idle longest.
    pub fn by_delivery(&self) -> impl Iterator<Item = &Pending> {
        self.by_delivery.iter().filter_map(|(_, id)| self.pending.get(id))
    }

    /// Notes that a consumer has asked for entries. Returns its name, and whether it is new.
    pub fn see(&mut self, name: &[u8], now: Millis) -> (Name, bool) {
        if let Some(mut consumer) = self.consumers.get_mut(name) {
            consumer.seen_at = now;
            return (consumer.name.clone(), false);
        }
        let (name, pending) = (Name::from(name), Ordered::default());
        let consumer = Consumer { name: name.clone(), seen_at: now, active_at: None, pending };
        (name, self.consumers.insert(consumer))
    }

    /// Notes that it has got some.
    pub fn note_activity(&mut self, name: &[u8], now: Millis) {
        if let Some(mut consumer) = self.consumers.get_mut(name) {
            consumer.active_at = Some(now);
        }
    }

    /// Removes a consumer with its pending entries, and returns how many those were. O(those).
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.pending.iter().for_each(|&id| _ = self.acknowledge(id));
        Some(consumer.pending.len())
    }

    /// Makes an entry pending with a `consumer` that has been [seen](Self::see). O(log n).
    pub fn assign(&mut self, id: StreamId, consumer: &Name, at: Millis, deliveries: u64) {
        self.put(id, Some(consumer.clone()), at.max(0), deliveries);
        if let Some(mut consumer) = self.consumers.get_mut(consumer) {
            consumer.pending.insert(id);
        }
    }

    /// Makes an entry pending with no consumer, so that any claim takes it. O(log n).
    pub fn release(&mut self, id: StreamId, deliveries: u64) {
        self.put(id, None, RELEASED, deliveries);
        self.released += 1;
    }

    fn put(&mut self, id: StreamId, consumer: Option<Name>, at: Millis, deliveries: u64) {
        self.acknowledge(id);
        self.turns += 1;
        let (turn, deliveries) = ((at, self.turns), deliveries.min(MAX_DELIVERIES));
        self.pending.insert(Pending { id, deliveries, consumer, turn });
        self.by_delivery.insert((turn, id));
    }

    /// Returns whether the entry was pending. O(log n).
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(&id) else { return false };
        self.by_delivery.remove(&pending.turn);
        match pending.consumer {
            Some(name) => _ = self.consumers.get_mut(&name).map(|mut it| it.pending.remove(&id)),
            None => self.released -= 1,
        }
        true
    }
}
