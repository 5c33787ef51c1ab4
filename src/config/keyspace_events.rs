//! The letters of `notify-keyspace-events`.

use super::syntax::Syntax;

bitflags::bitflags! {
    /// Which classes of events are published, and on which channels.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyspaceEvents: u32 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        /// This and the next are for types that tombola lacks.
        const MODULE = 1 << 9;
        const ARRAY = 1 << 10;
        const ALL = (1 << 11) - 1;
        const NEW = 1 << 11;
        const OVERWRITTEN = 1 << 12;
        const TYPE_CHANGED = 1 << 13;
        const MISS = 1 << 14;

        const KEYSPACE = 1 << 15;
        const KEYEVENT = 1 << 16;
        const SUBKEYSPACE = 1 << 17;
        const SUBKEYEVENT = 1 << 18;
        const SUBKEYSPACE_ITEM = 1 << 19;
        const SUBKEYSPACE_EVENT = 1 << 20;
        const CHANNELS = ((1 << 6) - 1) << 15;
    }
}

impl KeyspaceEvents {
    /// Whether events of any of these classes are published anywhere.
    pub fn publishes(self, classes: Self) -> bool {
        self.intersects(classes) && self.intersects(Self::CHANNELS)
    }
}

/// In the order in which Redis shows them.
const LETTERS: [(u8, KeyspaceEvents); 22] = [
    (b'A', KeyspaceEvents::ALL),
    (b'g', KeyspaceEvents::GENERIC),
    (b'$', KeyspaceEvents::STRING),
    (b'l', KeyspaceEvents::LIST),
    (b's', KeyspaceEvents::SET),
    (b'h', KeyspaceEvents::HASH),
    (b'z', KeyspaceEvents::SORTED_SET),
    (b'x', KeyspaceEvents::EXPIRED),
    (b'e', KeyspaceEvents::EVICTED),
    (b't', KeyspaceEvents::STREAM),
    (b'd', KeyspaceEvents::MODULE),
    (b'a', KeyspaceEvents::ARRAY),
    (b'n', KeyspaceEvents::NEW),
    (b'o', KeyspaceEvents::OVERWRITTEN),
    (b'c', KeyspaceEvents::TYPE_CHANGED),
    (b'K', KeyspaceEvents::KEYSPACE),
    (b'E', KeyspaceEvents::KEYEVENT),
    (b'm', KeyspaceEvents::MISS),
    (b'S', KeyspaceEvents::SUBKEYSPACE),
    (b'T', KeyspaceEvents::SUBKEYEVENT),
    (b'I', KeyspaceEvents::SUBKEYSPACE_ITEM),
    (b'V', KeyspaceEvents::SUBKEYSPACE_EVENT),
];

pub struct EventLetters;

impl Syntax<KeyspaceEvents> for EventLetters {
    fn parse(&self, text: &[u8], _: &KeyspaceEvents) -> Result<KeyspaceEvents, String> {
        let class = |given| LETTERS.iter().find(|(letter, _)| letter == given).map(|named| named.1);
        let events: Option<_> = text.iter().map(class).collect();
        events.ok_or_else(|| "Invalid event class character. Use 'Ag$lshzxeKEtmdnocaSTIV'.".into())
    }

    fn show(&self, events: &KeyspaceEvents) -> Vec<u8> {
        let mut left = *events;
        let take = |(letter, class)| left.contains(class).then(|| left -= class).map(|()| letter);
        LETTERS.into_iter().filter_map(take).collect()
    }
}
