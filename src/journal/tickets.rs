//! Issues tickets, and takes them back with their records.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam::utils::CachePadded;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::Notify;

use super::backlog::{Backlog, Replica};
use super::listening::{Listeners, Listening};
use super::mark::{Counts, Mark};
use super::tail::{JournalTail, Receipt};
use crate::store::{Records, ShardId};

pub struct Journal {
    listeners: Listeners,
    issued: Counts,
    /// The tickets that have been passed on, and are as safe as the log promises.
    pub(super) safe: Counts,
    tail: CachePadded<Mutex<JournalTail>>,
    /// Wakes the log's thread.
    pub(super) log_bell: Condvar,
    /// Wakes those who wait for tickets to be passed on, or to become safe.
    pub(super) progress: Notify,
    pub(super) synced: Notify,
}

/// Some work's place in the journal. If it writes, it must be handed in, or later work on its
/// shards waits for ever.
#[derive(Clone)]
pub struct Ticket {
    /// All that the work can reflect, itself included.
    pub mark: Mark,
    /// Then the mark holds its own numbers.
    pub writes: bool,
}

impl Journal {
    pub fn new(shards: usize) -> Self {
        Self {
            listeners: Listeners::default(),
            issued: Counts::new(shards),
            safe: Counts::new(shards),
            tail: CachePadded::new(Mutex::new(JournalTail::new(shards))),
            log_bell: Condvar::new(),
            progress: Notify::new(),
            synced: Notify::new(),
        }
    }

    /// Work that takes its gates from now on gets a ticket.
    pub fn listen(&self) -> Listening {
        self.listeners.add()
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.listeners.any()
    }

    /// Call while holding the gates of `shards`.
    #[inline]
    pub fn ticket(&self, shards: &[ShardId], writes: bool) -> Option<Ticket> {
        let number =
            |&shard: &ShardId| (shard, self.issue(shard, writes.into()) + u64::from(writes));
        self.is_on().then(|| Ticket { mark: Mark(shards.iter().map(number).collect()), writes })
    }

    /// Issues a run of a shard's numbers, and returns the one before it. Call while holding its
    /// gate, if the journal is on.
    #[inline]
    pub fn issue(&self, shard: ShardId, count: u64) -> u64 {
        let issued = self.issued.of(shard);
        if count == 0 { issued.load(SeqCst) } else { issued.fetch_add(count, SeqCst) }
    }

    /// Takes the records of work that has ended, with its `numbers` on the shards that it could
    /// change.
    pub fn hand_in(&self, numbers: &Mark, records: &Records, receipt: Option<&Receipt>) {
        let mut tail = self.tail();
        tail.accept(numbers, records, receipt, |tail, passed| {
            if tail.is_settled() {
                self.safe.raise_to(passed);
            }
        });
        if tail.log.as_mut().is_some_and(|log| log.needs_waking()) {
            self.log_bell.notify_one();
        }
        if std::mem::take(&mut tail.awaited) {
            drop(tail);
            self.progress.notify_waiters();
        }
    }

    /// On a replica: passes on the primary's bytes that have been `applied`, after which `db` is
    /// selected. With `None` some of them couldn't be, and the data has no place in the primary's
    /// history any more. No snapshot may find it with one.
    pub fn relay(&self, applied: Option<&[u8]>, db: usize) {
        let backlog = &mut self.tail().backlog;
        let Some(bytes) = applied else { return *backlog = None };
        if let Some(backlog) = backlog {
            backlog.append(bytes);
            backlog.relayed_db = db;
        }
    }

    /// All tickets that there have been.
    pub fn issued(&self) -> Mark {
        self.issued.mark_all()
    }

    /// All tickets that there have been on `shards`.
    pub fn issued_on(&self, shards: &[ShardId]) -> Mark {
        self.issued.mark(shards.iter().copied())
    }

    pub fn tail(&self) -> MutexGuard<'_, JournalTail> {
        self.tail.lock()
    }

    /// Waits until the tickets up to `mark` have been passed on. It takes no longer than running
    /// their work does.
    pub async fn catch_up(&self, mark: &Mark) {
        loop {
            let progress = self.progress.notified();
            {
                let mut tail = self.tail();
                if tail.has_passed(mark) {
                    return;
                }
                tail.awaited = true;
            }
            progress.await;
        }
    }

    /// How many bytes the replication stream has had.
    pub fn offset(&self) -> u64 {
        self.tail().backlog.as_ref().map_or(0, Backlog::end)
    }

    pub fn online_replicas(&self) -> Vec<Arc<Replica>> {
        let tail = self.tail();
        let replicas = tail.backlog.iter().flat_map(|backlog| &backlog.replicas);
        replicas.filter(|replica| replica.online.load(SeqCst)).cloned().collect()
    }

    pub fn ask_replicas_to_report(&self) {
        let JournalTail { backlog, following, .. } = &mut *self.tail();
        if let Some(backlog) = backlog.as_mut().filter(|_| !*following) {
            backlog.append(b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n");
        }
    }
}

impl Ticket {
    /// All that comes before this ticket on its shards.
    pub fn before(&self) -> Mark {
        let before = |&(shard, number)| (shard, number - u64::from(self.writes));
        Mark(self.mark.0.iter().map(before).collect())
    }
}
