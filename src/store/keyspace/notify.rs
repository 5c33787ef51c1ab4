//! Keyspace notifications: messages that name a key, and what has happened to it.
//!
//! A handler names its own event. The keyspace adds those that follow from any change: `new`,
//! `overwritten`, `type_changed`, `keymiss`, expiry, eviction, and `del` for an emptied collection.

use super::effects::{Effects, Event, Message};
use super::view::Keyspace;
use crate::config::KeyspaceEvents;

impl Keyspace<'_> {
    /// Publishes `event` for `key` as the unit ends, if its `class` is switched on.
    #[inline(always)]
    pub fn notify(&mut self, class: KeyspaceEvents, event: &str, key: &[u8]) {
        self.effects.notify(self.db, class, event, key);
    }

    /// The same for an event of a hash that concerns some of its `fields`.
    #[inline(always)]
    pub fn notify_fields(
        &mut self,
        event: &str,
        key: &[u8],
        fields: impl IntoIterator<Item: AsRef<[u8]>>,
    ) {
        self.effects.notify_fields(self.db, event, key, fields);
    }
}

impl Effects {
    /// Whether events name fields, so that a handler has to remember those that it changes.
    #[inline(always)]
    pub fn notifies_fields(&self) -> bool {
        const SUBKEY_CHANNELS: KeyspaceEvents = KeyspaceEvents::CHANNELS
            .difference(KeyspaceEvents::KEYSPACE)
            .difference(KeyspaceEvents::KEYEVENT);
        self.notified.intersects(SUBKEY_CHANNELS) && self.notified.contains(KeyspaceEvents::HASH)
    }

    #[inline(always)]
    pub(super) fn notify(&mut self, db: usize, class: KeyspaceEvents, event: &str, key: &[u8]) {
        if self.notified.intersects(class) {
            self.publish_event(db, event.as_bytes(), key);
        }
    }

    #[inline(always)]
    pub(super) fn notify_fields(
        &mut self,
        db: usize,
        event: &str,
        key: &[u8],
        fields: impl IntoIterator<Item: AsRef<[u8]>>,
    ) {
        self.notify(db, KeyspaceEvents::HASH, event, key);
        if self.notifies_fields() {
            self.publish_field_event(db, event.as_bytes(), key, fields);
        }
    }

    #[cold]
    fn publish_event(&mut self, db: usize, event: &[u8], key: &[u8]) {
        self.publish_on((KeyspaceEvents::KEYSPACE, "keyspace", db), &[key], &[event]);
        self.publish_on((KeyspaceEvents::KEYEVENT, "keyevent", db), &[event], &[key]);
    }

    #[cold]
    #[inline(never)]
    fn publish_field_event(
        &mut self,
        db: usize,
        event: &[u8],
        key: &[u8],
        fields: impl IntoIterator<Item: AsRef<[u8]>>,
    ) {
        let with_length = |name: &[u8]| [format!("{}:", name.len()).as_bytes(), name].concat();
        let fields: Vec<_> = fields.into_iter().collect();
        let list: Vec<_> = fields.iter().map(|field| with_length(field.as_ref())).collect();
        let list = &list.join(&b',')[..];
        let by_key = (KeyspaceEvents::SUBKEYSPACE, "subkeyspace", db);
        self.publish_on(by_key, &[key], &[event, b"|", list]);
        let by_event = (KeyspaceEvents::SUBKEYEVENT, "subkeyevent", db);
        self.publish_on(by_event, &[event], &[&with_length(key), b"|", list]);
        // Such a key would make the channel's name ambiguous.
        if !key.contains(&b'\n') {
            let by_field = (KeyspaceEvents::SUBKEYSPACE_ITEM, "subkeyspaceitem", db);
            for field in &fields {
                self.publish_on(by_field, &[key, b"\n", field.as_ref()], &[event]);
            }
        }
        let by_both = (KeyspaceEvents::SUBKEYSPACE_EVENT, "subkeyspaceevent", db);
        self.publish_on(by_both, &[event, b"|", key], &[list]);
    }

    fn publish_on(
        &mut self,
        (switch, prefix, db): (KeyspaceEvents, &str, usize),
        name: &[&[u8]],
        payload: &[&[u8]],
    ) {
        if self.notified.contains(switch) {
            let mut digits = itoa::Buffer::new();
            let head = [b"__", prefix.as_bytes(), b"@", digits.format(db).as_bytes(), b"__:"];
            let (channel, payload) = (joined(head.iter().chain(name)), joined(payload.iter()));
            self.events.push_back(Event::Published(Message { channel, payload, sharded: false }));
        }
    }
}

/// In one allocation.
fn joined<'a>(parts: impl Iterator<Item = &'a &'a [u8]> + Clone) -> Box<[u8]> {
    let mut all = Vec::with_capacity(parts.clone().map(|part| part.len()).sum());
    parts.for_each(|part| all.extend_from_slice(part));
    all.into()
}
