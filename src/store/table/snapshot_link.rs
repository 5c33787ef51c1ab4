//! The table's end of a snapshot in progress: it encodes each record before that first changes.

use std::sync::Arc;

use parking_lot::Mutex;

use super::chunks::Chunks;
use super::record::Record;
use crate::store::expiry::deadline::Deadline;
use crate::store::expiry::deadlines::Deadlines;
use crate::store::snapshot::unsaved::Unsaved;

/// Appends one record to a buffer.
pub type Encode = fn(&mut Vec<u8>, Record, Option<Deadline>);

/// What a table and its reader share.
pub(super) struct Progress {
    pub unsaved: Unsaved,
    pub encode: Encode,
    /// Records that were about to change.
    pub early: Vec<u8>,
    /// The key that holds the table now.
    pub key: Box<[u8]>,
    /// The table's contents, if it has been dropped.
    pub remains: Option<(Chunks, Deadlines)>,
}

/// The table's end. A copy of a table has no reader.
#[derive(Default)]
pub(super) struct SnapshotLink(pub Mutex<Option<Arc<Mutex<Progress>>>>);

impl Clone for SnapshotLink {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl SnapshotLink {
    /// Call before the record at `position` changes. If it is removed, `last` takes its place.
    #[inline]
    pub fn before_change(
        &mut self,
        chunks: &Chunks,
        deadlines: &Deadlines,
        position: usize,
        last: Option<usize>,
    ) {
        if self.0.get_mut().is_some() {
            self.save_early(chunks, deadlines, position, last);
        }
    }

    #[inline(never)]
    fn save_early(
        &mut self,
        chunks: &Chunks,
        deadlines: &Deadlines,
        position: usize,
        last: Option<usize>,
    ) {
        let link = self.0.get_mut();
        link.take_if(|shared| Arc::strong_count(shared) == 1);
        let Some(shared) = link else { return };
        let Progress { unsaved, encode, early, .. } = &mut *shared.lock();
        if unsaved.take(position) {
            encode(early, chunks.get(position), deadlines.get(position));
        }
        if let Some(last) = last {
            unsaved.moved(last, position);
        }
    }

    /// Leaves a dying table's contents to the reader, if there is one.
    pub fn hand_over(&mut self, chunks: &mut Chunks, deadlines: &mut Deadlines) {
        if let Some(shared) = self.0.get_mut().take() {
            shared.lock().remains = Some((std::mem::take(chunks), std::mem::take(deadlines)));
        }
    }
}
