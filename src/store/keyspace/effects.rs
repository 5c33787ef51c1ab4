//! What commands leave behind besides their replies: a count of changes, events that take effect
//! when their unit ends, and records for the journal.

use std::collections::VecDeque;

use super::records::Records;
use crate::config::KeyspaceEvents;

#[derive(Default)]
pub struct Effects {
    /// Elements changed by commands. Expiry doesn't count.
    pub changes: u64,
    /// Those of the running unit, in their order.
    pub events: VecDeque<Event>,
    pub records: Records,
    /// Whether the running command has said how to repeat it.
    pub described: bool,
    /// The running command is one shard's share of a split one, which is recorded as a whole.
    pub is_share: bool,
    /// The address of the argument that the running command last used as a key, or 0.
    pub last_used: usize,
    /// The keyspace notifications that are switched on.
    pub notified: KeyspaceEvents,
    /// Some client caches keys, and must hear of changes.
    pub invalidates: bool,
    /// The running client's commands don't count as uses of their keys.
    pub is_no_touch: bool,
    pub(super) journalling: Journalling,
}

/// Something that other clients may learn of only once the whole unit has run.
pub enum Event {
    /// A key that clients wait for has changed.
    Ready {
        db: usize,
        key: Box<[u8]>,
    },
    Published(Message),
    /// What clients have cached of a key is stale. The running client may have asked for that.
    Changed {
        key: Box<[u8]>,
        is_asked_for: bool,
    },
    /// So is all that they have cached.
    Flushed,
}

impl Event {
    pub fn message(&self) -> Option<&Message> {
        if let Self::Published(message) = self { Some(message) } else { None }
    }
}

pub struct Message {
    pub channel: Box<[u8]>,
    pub payload: Box<[u8]>,
    /// Its channel is one of `SPUBLISH`.
    pub sharded: bool,
}

/// How some work stands to the journal.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Journalling {
    /// Nobody listens, or the work only reads.
    #[default]
    Off,
    Whole,
    /// The work is one shard's part. Its records are put into units as the parts are merged.
    Part,
}

impl Effects {
    /// Starts afresh for work in database `db`.
    #[inline]
    pub fn reset(&mut self, db: usize, journalling: Journalling) {
        self.records.reset(db);
        self.events.clear();
        (self.changes, self.journalling) = (0, journalling);
    }

    #[inline]
    pub fn is_recording(&self) -> bool {
        matches!(self.journalling, Journalling::Whole | Journalling::Part)
    }

    /// See [`Records::add`].
    #[inline(always)]
    pub fn record<T: AsRef<[u8]>>(
        &mut self,
        db: usize,
        head: &[&[u8]],
        tail: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) {
        if self.is_recording() {
            self.records.add(db, head, tail);
        }
    }

    /// What has been recorded since the last call must be repeated wholly or not at all.
    #[inline]
    pub fn end_unit(&mut self) {
        if self.journalling == Journalling::Whole {
            self.records.end_unit();
        }
    }
}
