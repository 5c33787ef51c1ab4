//! Who has subscribed to which channels, and the delivery of messages to them.
//!
//! One lock covers a whole delivery, so all subscribers see any two messages in the same order,
//! and those of one transaction together.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;

use super::clients::{Client, Clients};
use super::stats::Stats;
use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};
use crate::store::Message;
use crate::text::glob;

/// The kinds of thing that a client can subscribe to. Each has names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    /// A channel of `SPUBLISH`, which no pattern matches. It is unrelated to this server's shards.
    ShardChannel,
}

/// The subscribers of one name, by their ids. It is never empty.
type Audience = BTreeMap<u64, Arc<Client>>;
type Audiences = HashMap<Vec<u8>, Audience>;

/// The subscribers of all channels and patterns.
#[derive(Default)]
pub struct PubSub {
    by_topic: Mutex<[Audiences; 3]>,
}

/// One client's channels and patterns.
#[derive(Default)]
pub struct Subscriptions {
    pub channels: BTreeSet<Vec<u8>>,
    pub patterns: BTreeSet<Vec<u8>>,
    pub shard_channels: BTreeSet<Vec<u8>>,
}

impl Subscriptions {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.channels.is_empty() && self.patterns.is_empty() && self.shard_channels.is_empty()
    }

    pub fn of(&mut self, topic: Topic) -> &mut BTreeSet<Vec<u8>> {
        match topic {
            Topic::Channel => &mut self.channels,
            Topic::Pattern => &mut self.patterns,
            Topic::ShardChannel => &mut self.shard_channels,
        }
    }

    /// The count that confirms a change to `topic`.
    pub fn count(&self, topic: Topic) -> usize {
        match topic {
            Topic::Channel | Topic::Pattern => self.channels.len() + self.patterns.len(),
            Topic::ShardChannel => self.shard_channels.len(),
        }
    }
}

impl PubSub {
    pub fn subscribe(
        &self,
        client: &Arc<Client>,
        own: &mut Subscriptions,
        topic: Topic,
        name: &[u8],
    ) {
        if own.of(topic).insert(name.into()) {
            client.profile.lock().shard_channels = own.shard_channels.len();
            let audiences = &mut self.by_topic.lock()[topic as usize];
            audiences.entry(name.into()).or_default().insert(client.id, client.clone());
        }
    }

    pub fn unsubscribe(&self, client: &Client, own: &mut Subscriptions, topic: Topic, name: &[u8]) {
        if own.of(topic).remove(name) {
            client.profile.lock().shard_channels = own.shard_channels.len();
            let audiences = &mut self.by_topic.lock()[topic as usize];
            if let Some(audience) = audiences.get_mut(name) {
                audience.remove(&client.id);
                if audience.is_empty() {
                    audiences.remove(name);
                }
            }
        }
    }

    /// Ends all of a client's subscriptions.
    pub fn leave(&self, client: &Client, own: &mut Subscriptions) {
        for topic in [Topic::Channel, Topic::Pattern, Topic::ShardChannel] {
            while let Some(name) = own.of(topic).first().cloned() {
                self.unsubscribe(client, own, topic, &name);
            }
        }
    }

    /// How many names have subscribers.
    pub fn count(&self, topic: Topic) -> usize {
        self.by_topic.lock()[topic as usize].len()
    }

    /// The names that have subscribers and match `pattern`. O(names).
    pub fn names(&self, topic: Topic, pattern: Option<&[u8]>) -> Vec<Vec<u8>> {
        let matches = |name: &&Vec<u8>| pattern.is_none_or(|pattern| glob::matches(pattern, name));
        self.by_topic.lock()[topic as usize].keys().filter(matches).cloned().collect()
    }

    pub fn subscribers(&self, topic: Topic, name: &[u8]) -> usize {
        self.by_topic.lock()[topic as usize].get(name).map_or(0, BTreeMap::len)
    }

    /// The ids of the clients with a subscription that `chosen` picks. O(subscriptions).
    pub fn find(&self, chosen: impl Fn(&Client, Topic, &[u8]) -> bool) -> BTreeSet<u64> {
        let by_topic = self.by_topic.lock();
        let mut ids = BTreeSet::new();
        for topic in [Topic::Channel, Topic::Pattern, Topic::ShardChannel] {
            for (name, audience) in &by_topic[topic as usize] {
                let picked = audience.values().filter(|client| chosen(client, topic, name));
                ids.extend(picked.map(|client| client.id));
            }
        }
        ids
    }

    /// How many subscriptions would take a message now. O(those + patterns).
    pub fn listeners(&self, message: &Message) -> usize {
        let mut count = 0;
        for_each_audience(&self.by_topic.lock(), message, |audience, _| {
            count += audience.values().filter(|client| !client.is_killed()).count();
        });
        count
    }

    /// Returns how many subscriptions took a message. O(those + messages × patterns).
    pub(super) fn publish<'m>(
        &self,
        messages: impl IntoIterator<Item = &'m Message>,
        delivery: Delivery,
    ) -> usize {
        let (by_topic, mut count) = (self.by_topic.lock(), 0);
        for message in messages {
            for_each_audience(&by_topic, message, |to, words| count += delivery.deliver(to, words));
        }
        count
    }
}

/// Visits those whom a message is for, with the words that they get.
fn for_each_audience(
    [channels, patterns, shard_channels]: &[Audiences; 3],
    Message { channel, payload, sharded }: &Message,
    mut visit: impl FnMut(&Audience, &[&[u8]]),
) {
    let (named, kind) = if *sharded { (shard_channels, "smessage") } else { (channels, "message") };
    if let Some(audience) = named.get(&**channel) {
        visit(audience, &[kind.as_bytes(), channel, payload]);
    }
    for (pattern, audience) in patterns.iter().filter(|_| !sharded) {
        if glob::matches(pattern, channel) {
            visit(audience, &[b"pmessage", pattern, channel, payload]);
        }
    }
}

/// What it takes to hold subscribers to their limit. That is done as messages are delivered, since
/// one transaction can publish any amount before a subscriber's own task gets a turn.
pub(super) struct Delivery<'a> {
    pub limit: OutputLimit,
    pub clients: &'a Clients,
    pub stats: &'a Stats,
}

impl Delivery<'_> {
    fn deliver(&self, audience: &Audience, words: &[&[u8]]) -> usize {
        let mut encodings = [None, None];
        let mut count = 0;
        for client in audience.values().filter(|client| !client.is_killed()) {
            let protocol = client.profile.lock().protocol;
            let message =
                encodings[protocol as usize].get_or_insert_with(|| encode(protocol, words));
            self.offer(client, message.as_bytes());
            count += 1;
        }
        count
    }

    /// Queues an encoded message, or closes the client if that would pass its limit.
    pub fn offer(&self, client: &Client, message: &[u8]) {
        if client.is_killed() {
            return;
        }
        let unsent = client.unsent() + message.len();
        if self.limit.hard > 0 && unsent > self.limit.hard {
            return client.close_for_output(self.stats);
        }
        client.push(message);
        if self.limit.soft > 0 && unsent > self.limit.soft {
            self.clients.backlog.notify_one();
        }
    }
}

fn encode(protocol: Protocol, words: &[&[u8]]) -> Reply {
    let mut message = Reply::new(protocol);
    message.push(words.len());
    words.iter().for_each(|word| message.bulk(word));
    message
}
