//! The recent bytes of the replication stream. All replicas read from this one copy, so a slow one
//! costs memory up to its limit, and never time.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::listening::Listening;
use crate::config::Config;
use crate::store::{Millis, now};

const BLOCK: usize = 16 * 1024;

/// The name of a stream of changes, as `PSYNC` knows it.
#[derive(Clone)]
pub struct History {
    pub id: String,
    /// The name that it had before the last failover, and how many bytes it had then.
    pub former: Option<(String, u64)>,
}

impl History {
    pub fn named(id: String) -> Self {
        Self { id, former: None }
    }
}

/// A replica that reads from the backlog.
pub struct Replica {
    /// The id of its connection, and how to close that.
    pub client: u64,
    hang_up: Box<dyn Fn() + Send + Sync>,
    /// Where it listens for its own clients.
    pub host: String,
    pub port: u16,
    /// It is expected to say how far it is. A client of the older `SYNC` never does.
    pub reports: bool,
    /// How much of the stream it has been sent.
    pub sent: AtomicU64,
    report: Mutex<Report>,
    /// It was dropped for being too far behind.
    pub overflowed: AtomicBool,
    /// It has its snapshot, and is being sent the stream.
    pub online: AtomicBool,
    pub more: Notify,
}

/// What a replica has told us.
#[derive(Clone, Copy)]
struct Report {
    /// How much of the stream it has applied. Until it says so, it may not have its snapshot.
    applied: Option<u64>,
    /// How much its own log has synced, if it has one.
    synced: Option<u64>,
    last_heard: Millis,
}

impl Replica {
    /// Notes a sign of life, and how far the replica is if it has said so.
    pub fn heard(&self, applied: Option<u64>, synced: Option<u64>) {
        let mut report = self.report.lock();
        let (applied, synced) = (report.applied.max(applied), report.synced.max(synced));
        *report = Report { applied, synced, last_heard: now() };
    }

    pub fn synced(&self) -> Option<u64> {
        self.report.lock().synced
    }

    pub fn applied(&self) -> Option<u64> {
        self.report.lock().applied
    }

    pub fn silent_seconds(&self) -> u64 {
        (now() - self.report.lock().last_heard).max(0).cast_unsigned() / 1000
    }
}

pub struct Backlog {
    pub history: History,
    /// All but the last are full.
    blocks: VecDeque<Vec<u8>>,
    /// How many bytes of the stream came before the first block, and up to the end of the last.
    start: u64,
    end: u64,
    pub replicas: Vec<Arc<Replica>>,
    /// How much is kept for replicas that may come back, and at most for one that is behind.
    kept: u64,
    limit: u64,
    /// On a replica: the database that the primary's stream has selected at its end.
    pub relayed_db: usize,
    /// Before this offset lies a command that replicas without field deadlines can't be sent.
    pub field_deadlines_until: u64,
    /// Keys of the primary's were skipped, so an offset doesn't stand for the data that it has there.
    pub lacks_keys: bool,
    /// It was made at a primary's start for the replicas of its last run, and none has come yet.
    inherited: bool,
    _listening: Listening,
}

impl Backlog {
    /// An empty backlog for a stream that has had `offset` bytes.
    pub fn new(history: History, offset: u64, config: &Config, listening: Listening) -> Self {
        let mut backlog = Self {
            history,
            blocks: VecDeque::new(),
            start: offset,
            end: offset,
            replicas: Vec::new(),
            kept: 0,
            limit: 0,
            relayed_db: 0,
            field_deadlines_until: 0,
            lacks_keys: false,
            inherited: false,
            _listening: listening,
        };
        backlog.configure(config);
        backlog
    }

    pub fn configure(&mut self, config: &Config) {
        self.kept = config.repl_backlog_size as u64;
        self.limit = match config.client_output_buffer_limit.replica.hard {
            0 => u64::MAX,
            hard => self.kept.max(hard as u64),
        };
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Whether a replica that has `offset` bytes of history `id` can be sent just the rest.
    pub fn continues(&self, id: &[u8], offset: u64) -> bool {
        let former = self.history.former.as_ref();
        let shared = id == self.history.id.as_bytes()
            || former.is_some_and(|(former, until)| id == former.as_bytes() && offset <= *until);
        shared && (self.start..=self.end).contains(&offset)
    }

    /// Goes on under a new name. Replicas must reconnect to learn it, and lose nothing by that.
    pub fn rename(&mut self, id: String) {
        let former = std::mem::replace(&mut self.history.id, id);
        self.history.former = Some((former, self.end));
        self.inherited = false;
        self.drop_replicas();
    }

    /// Goes on under a new name after a restart. The last run may have sent more than its files hold.
    pub fn inherit(&mut self, id: String) {
        self.rename(id);
        self.inherited = true;
    }

    /// The name under which other servers may know the stream's end, if any can.
    pub fn known_name(&self) -> Option<&str> {
        match &self.history.former {
            Some((former, until)) if self.inherited => (*until == self.end).then_some(former),
            _ => Some(&self.history.id),
        }
    }

    /// Takes back [`inherit`](Self::inherit) if nothing has happened since, for following a primary.
    pub fn restore_known_name(&mut self) {
        if self.inherited
            && let Some(id) = self.known_name()
        {
            self.history = History::named(id.into());
        }
        self.inherited = false;
    }

    pub fn awaits_former_replicas(&self) -> bool {
        self.inherited
    }

    /// Whether it is inherited, and no longer has the place where the former replicas are.
    pub fn is_of_no_use(&self) -> bool {
        self.inherited && self.history.former.as_ref().is_some_and(|(_, until)| *until < self.start)
    }

    fn drop_replicas(&mut self) {
        self.replicas.drain(..).for_each(|replica| (replica.hang_up)());
    }

    /// Adds a replica that is to be sent everything after `offset`.
    pub fn attach(
        &mut self,
        client: u64,
        hang_up: impl Fn() + Send + Sync + 'static,
        (host, port): (String, u16),
        reports: bool,
        offset: u64,
    ) -> Arc<Replica> {
        let replica = Arc::new(Replica {
            client,
            hang_up: Box::new(hang_up),
            host,
            port,
            reports,
            sent: offset.into(),
            report: Mutex::new(Report { applied: None, synced: None, last_heard: now() }),
            overflowed: false.into(),
            online: false.into(),
            more: Notify::new(),
        });
        self.replicas.push(replica.clone());
        self.inherited = false;
        replica
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        self.end += bytes.len() as u64;
        while !bytes.is_empty() {
            match self.blocks.back_mut().filter(|block| block.len() < BLOCK) {
                Some(block) => {
                    let (now, later) = bytes.split_at(bytes.len().min(BLOCK - block.len()));
                    block.extend_from_slice(now);
                    bytes = later;
                }
                None => self.blocks.push_back(Vec::with_capacity(BLOCK)),
            }
        }
        let mut needed = self.end.saturating_sub(self.kept);
        self.replicas.retain(|replica| {
            let sent = replica.sent.load(SeqCst);
            if self.end - sent > self.limit {
                replica.overflowed.store(true, SeqCst);
                (replica.hang_up)();
                return false;
            }
            needed = needed.min(sent);
            replica.more.notify_one();
            true
        });
        while self.start + BLOCK as u64 <= needed {
            self.blocks.pop_front();
            self.start += BLOCK as u64;
        }
    }

    /// Appends to `out` up to about `budget` bytes that `replica` hasn't been sent. Returns false
    /// if it has been dropped.
    pub fn read(&self, replica: &Arc<Replica>, out: &mut Vec<u8>, budget: usize) -> bool {
        if !self.replicas.iter().any(|attached| Arc::ptr_eq(attached, replica)) {
            return false;
        }
        let from = (replica.sent.load(SeqCst) - self.start) as usize;
        let mut skipped = from % BLOCK;
        for block in self.blocks.range(from / BLOCK..).take(budget / BLOCK + 1) {
            let unsent = &block[std::mem::take(&mut skipped)..];
            out.extend_from_slice(unsent);
            replica.sent.fetch_add(unsent.len() as u64, SeqCst);
        }
        true
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        self.drop_replicas();
    }
}
