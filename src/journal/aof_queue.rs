//! What the journal has passed on to the log, and the log has yet to write.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

use super::listening::Listening;
use super::mark::Mark;

/// Lets a worker write the log itself, which spares it a trip to the log's thread and back.
pub trait LogWriter: Send + Sync {
    /// Writes what is queued, without syncing. Returns false if it has left that to the thread.
    fn write_now(&self) -> bool;
}

pub struct LogQueue {
    /// Commands for the current file, and then for each file that follows it.
    pub(super) pieces: VecDeque<Piece>,
    pub(super) writer: Option<Arc<dyn LogWriter>>,
    /// The writer holds commands that it hasn't made safe yet.
    pub(super) writing: bool,
    pub(super) failing: bool,
    /// The thread sleeps until it is woken.
    pub(super) asleep: bool,
    /// The thread is wanted at once.
    pub(super) urgent: bool,
    /// A worker has written since the thread last looked.
    pub(super) is_dirty: bool,
    pub(super) always: bool,
    pub(super) closing: bool,
    /// How many bytes of commands it has been given, how many of them are synced, and how many
    /// somebody wants to be.
    pub(super) appended: u64,
    pub(super) synced: u64,
    pub(super) sync_wanted: u64,
    _listening: Listening,
}

#[derive(Default)]
pub struct Piece {
    /// A file to switch to before these commands.
    pub file: Option<File>,
    pub commands: Vec<u8>,
}

/// What the writer takes in one go.
#[derive(Default)]
pub struct Work {
    pub pieces: VecDeque<Piece>,
    /// The tickets that it covers.
    pub mark: Mark,
    /// Replies wait until it is synced.
    pub always: bool,
    pub closing: bool,
    /// How many bytes of commands there have been with these.
    pub appended: u64,
    pub is_sync_wanted: bool,
}

impl LogQueue {
    pub fn new(listening: Listening) -> Self {
        Self {
            pieces: VecDeque::new(),
            writer: None,
            writing: false,
            failing: false,
            asleep: false,
            urgent: false,
            is_dirty: false,
            always: false,
            closing: false,
            appended: 0,
            synced: 0,
            sync_wanted: 0,
            _listening: listening,
        }
    }

    pub(super) fn append(&mut self, bytes: &[u8]) {
        self.appended += bytes.len() as u64;
        match self.pieces.back_mut() {
            Some(piece) => piece.commands.extend_from_slice(bytes),
            None => self.pieces.push_back(Piece { file: None, commands: bytes.to_vec() }),
        }
    }

    /// Sends what follows to another file.
    pub fn switch_to(&mut self, file: File) {
        self.pieces.push_back(Piece { file: Some(file), commands: Vec::new() });
    }

    pub fn queued_bytes(&self) -> usize {
        self.pieces.iter().map(|piece| piece.commands.len()).sum()
    }

    pub(super) fn is_drained(&self) -> bool {
        self.pieces.is_empty() && !self.writing
    }

    /// Whether the queue holds work that takes a sync, which no worker should wait for.
    pub(super) fn needs_thread(&self) -> bool {
        let syncs = |piece: &Piece| self.always || piece.file.is_some();
        self.closing || self.failing || self.pieces.iter().any(syncs)
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.urgent || self.needs_thread()
    }

    /// Whether to wake the thread now. One that only naps finds plain work by itself.
    pub(super) fn needs_waking(&mut self) -> bool {
        !self.pieces.is_empty() && std::mem::take(&mut self.asleep) || self.needs_thread()
    }
}
