//! What a stream remembers of each producer's recent messages, so that none is added twice.
//!
//! A message is remembered from the time in its entry's id on. As with keys, what has expired is
//! hidden at once, and purged by later writes.

use super::id::StreamId;
use super::ordered::{Item, Name, Ordered, name_bytes};
use crate::store::expiry::deadline::Millis;

/// For how many seconds messages are remembered, and how many for each producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    pub seconds: u64,
    pub messages: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self { seconds: 100, messages: 100 }
    }
}

impl Retention {
    pub const MAX: Self = Self { seconds: 86_400, messages: 10_000 };

    fn has_ended(self, id: StreamId, now: Millis) -> bool {
        id.millis.saturating_add(self.seconds * 1000) <= now.cast_unsigned()
    }
}

#[derive(Clone)]
pub struct Message {
    /// The producer's own id for it.
    pub name: Name,
    pub id: StreamId,
    number: u64,
}

impl Item for Message {
    type Key = u64;

    fn key(&self) -> &u64 {
        &self.number
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name)
    }
}

impl Item for (Name, u64) {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.0
    }
}

#[derive(Clone)]
pub struct Producer {
    pub name: Name,
    /// From the oldest on.
    pub messages: Ordered<Message>,
    numbers: Ordered<(Name, u64)>,
}

impl Item for Producer {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn heap_bytes(&self) -> usize {
        name_bytes(&self.name) + self.messages.heap_bytes() + self.numbers.heap_bytes()
    }
}

impl Producer {
    fn forget_oldest(&mut self) {
        if let Some(oldest) = self.messages.pop_first() {
            self.numbers.remove(&oldest.name);
        }
    }
}

#[derive(Clone)]
pub struct Idempotency {
    retention: Retention,
    producers: Ordered<Producer>,
    /// How many messages have ever been remembered, and how many came again.
    pub added: u64,
    pub duplicates: u64,
    /// The producer at which purging goes on.
    next_purged: Option<Name>,
}

impl Idempotency {
    /// `retention` is at most [`Retention::MAX`].
    pub fn new(retention: Retention) -> Self {
        Self {
            retention,
            producers: Ordered::default(),
            added: 0,
            duplicates: 0,
            next_purged: None,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.producers.heap_bytes()
    }

    pub fn retention(&self) -> Retention {
        self.retention
    }

    /// Forgets all messages, too.
    pub fn set_retention(&mut self, retention: Retention) {
        *self = Self { added: self.added, duplicates: self.duplicates, ..Self::new(retention) };
    }

    /// With the messages that have expired, and aren't purged yet.
    pub fn producers(&self) -> &Ordered<Producer> {
        &self.producers
    }

    /// How many producers and messages it remembers. O(producers + expired messages).
    pub fn tracked(&self, now: Millis) -> (usize, usize) {
        let has_ended = |message: &&Message| self.retention.has_ended(message.id, now);
        let live = self.producers.iter().map(|Producer { messages, .. }| {
            messages.len() - messages.iter().take_while(has_ended).count()
        });
        live.filter(|&live| live > 0).fold((0, 0), |(count, sum), live| (count + 1, sum + live))
    }

    /// The entry that a message has become. O(log n).
    pub fn find(&self, producer: &[u8], message: &[u8], now: Millis) -> Option<StreamId> {
        let producer = self.producers.get(producer)?;
        let id = producer.messages.get(&producer.numbers.get(message)?.1)?.id;
        (!self.retention.has_ended(id, now)).then_some(id)
    }

    /// Notes the entry that a message has become, whatever was known of it. O(log n).
    pub fn remember(&mut self, name: &[u8], message: &[u8], id: StreamId) {
        if self.producers.get(name).is_none() {
            let (messages, numbers) = Default::default();
            self.producers.insert(Producer { name: name.into(), messages, numbers });
        }
        let Some(mut producer) = self.producers.get_mut(name) else { return };
        if let Some((_, number)) = producer.numbers.remove(message) {
            producer.messages.remove(&number);
        }
        let number = producer.messages.last().map_or(0, |last| last.number + 1);
        let name = Name::from(message);
        producer.numbers.insert((name.clone(), number));
        producer.messages.insert(Message { name, id, number });
        if producer.messages.len() as u64 > self.retention.messages {
            producer.forget_oldest();
        }
        self.added = self.added.saturating_add(1);
    }

    /// Purges the expired messages of the next two producers: more than one write can add.
    pub fn purge(&mut self, now: Millis) {
        let from = self.next_purged.take();
        let mut names = self.producers.up_from(from.as_deref().unwrap_or_default());
        let [first, second, next] = [(); 3].map(|()| names.next().map(|it| it.name.clone()));
        drop(names);
        self.next_purged = next;
        for name in [first, second].into_iter().flatten() {
            let Some(mut producer) = self.producers.get_mut(&name) else { continue };
            while producer.messages.first().is_some_and(|it| self.retention.has_ended(it.id, now)) {
                producer.forget_oldest();
            }
            if producer.messages.is_empty() {
                drop(producer);
                self.producers.remove(&name);
            }
        }
    }
}
