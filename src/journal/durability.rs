//! Replies' wait for the log, and the hand-over to whoever writes it.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::futures::Notified;

use super::aof_queue::{LogQueue, LogWriter, Work};
use super::mark::Mark;
use super::tail::JournalTail;
use super::tickets::Journal;
use crate::config::{AppendFsync, Config};

/// How a wait for the log ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    Safe,
    Failing,
}

impl Journal {
    /// Whether a reply that reflects the tickets up to `mark` may leave.
    #[inline]
    pub fn is_safe(&self, mark: &Mark) -> bool {
        self.safe.has_reached(mark)
    }

    /// Waits until a reply that reflects the tickets up to `mark` may leave.
    pub async fn durability(&self, mark: &Mark) -> Durability {
        // The worker's other connections run first, so that one write serves them all.
        if !self.is_safe(mark) {
            tokio::task::yield_now().await;
        }
        loop {
            let progress = self.progress.notified();
            if self.is_safe(mark) {
                return Durability::Safe;
            }
            let writer = {
                let mut tail = self.tail();
                let has_passed = tail.has_passed(mark);
                tail.awaited |= !has_passed;
                match tail.log.as_ref().filter(|_| has_passed) {
                    _ if self.is_safe(mark) => return Durability::Safe,
                    Some(log) if log.failing => return Durability::Failing,
                    Some(log) if !log.always => log.writer.clone(),
                    _ => None,
                }
            };
            if !writer.is_some_and(|writer| writer.write_now()) {
                progress.await;
            }
        }
    }

    /// A place in the log, after all that has been passed on.
    pub fn logged(&self) -> u64 {
        self.tail().log.as_ref().map_or(0, |log| log.appended)
    }

    /// Whether the log is synced up to a place. One of an earlier log counts as this one's end.
    pub fn is_synced(&self, logged: u64) -> bool {
        self.tail().log.as_ref().is_some_and(|log| log.synced >= logged.min(log.appended))
    }

    /// Has the log synced up to a place, whatever `appendfsync` says.
    pub fn ask_for_sync(&self, logged: u64) {
        self.tell_log_thread(|log| {
            log.sync_wanted = log.sync_wanted.max(logged.min(log.appended));
            log.urgent |= log.sync_wanted > log.synced;
        });
    }

    pub fn next_sync(&self) -> Notified<'_> {
        self.synced.notified()
    }

    /// For the writer.
    pub fn log_synced(&self, appended: u64) {
        if let Some(log) = &mut self.tail().log {
            log.synced = appended;
        }
        self.synced.notify_waiters();
    }

    /// Takes on the settings. They are read under the journal's lock, so that the latest win.
    pub fn configure<C: Deref<Target = Arc<Config>>>(&self, config: impl FnOnce() -> C) {
        let mut tail = self.tail();
        let config = config();
        if let Some(log) = &mut tail.log {
            log.always = config.appendfsync == AppendFsync::Always;
            log.urgent = true;
            self.log_bell.notify_one();
        }
        if let Some(backlog) = &mut tail.backlog {
            backlog.configure(&config);
        }
    }

    pub fn set_log_writer(&self, writer: Arc<dyn LogWriter>) {
        self.tell_log_thread(|log| log.writer = Some(writer));
    }

    /// Asks the log's thread to finish what is queued, and end.
    pub fn close_log(&self) {
        self.tell_log_thread(|log| log.closing = true);
    }

    /// Asks the log's thread to write at once.
    pub fn hurry_log(&self) {
        self.tell_log_thread(|log| log.urgent = true);
    }

    fn tell_log_thread(&self, change: impl FnOnce(&mut LogQueue)) {
        self.tail().log.as_mut().map(change);
        self.log_bell.notify_one();
    }

    /// Takes the queue away, once no writer reads it.
    pub fn remove_log(&self) {
        let mut tail = self.tail();
        tail.log = None;
        self.safe.raise_to(&tail.end());
        self.progress.notify_waiters();
    }

    /// For the log's thread: sleeps until it is wanted, or for `nap` at most. With `is_idle` and
    /// nothing queued it sleeps until there is something.
    pub fn await_log_work(&self, nap: Duration, is_idle: bool) {
        let mut tail = self.tail();
        let Some(log) = tail.log.as_mut().filter(|log| !log.is_wanted()) else { return };
        log.asleep = is_idle && log.pieces.is_empty() && !log.is_dirty;
        if log.asleep {
            self.log_bell.wait(&mut tail);
        } else {
            self.log_bell.wait_for(&mut tail, nap);
        }
    }

    /// For the log's thread: takes what there is.
    pub fn take_log_work(&self) -> Work {
        let mut tail = self.tail();
        if let Some(log) = &mut tail.log {
            (log.urgent, log.is_dirty) = (false, false);
        }
        take_work(&mut tail)
    }

    /// For a worker: takes what there is, unless that is for the thread.
    pub fn take_plain_log_work(&self) -> Option<Work> {
        let mut tail = self.tail();
        tail.log.as_mut().filter(|log| !log.always && !log.needs_thread())?.is_dirty = true;
        Some(take_work(&mut tail))
    }

    /// For the writer: all that it has taken, up to `mark`, is as safe as promised.
    pub fn log_succeeded(&self, mark: &Mark) {
        let mut tail = self.tail();
        if let Some(log) = &mut tail.log {
            (log.writing, log.failing) = (false, false);
        }
        // Tickets without records may have been passed on meanwhile.
        self.safe.raise_to(&if tail.is_settled() { tail.end() } else { mark.clone() });
        drop(tail);
        self.progress.notify_waiters();
    }

    /// For the writer: it can't write now, and will try again.
    pub fn log_failed(&self) {
        if let Some(log) = &mut self.tail().log {
            log.failing = true;
        }
        self.progress.notify_waiters();
    }
}

fn take_work(tail: &mut JournalTail) -> Work {
    let mark = tail.end();
    let Some(log) = &mut tail.log else {
        return Work { mark, always: true, closing: true, ..Work::default() };
    };
    log.writing = true;
    Work {
        pieces: std::mem::take(&mut log.pieces),
        mark,
        always: log.always,
        closing: log.closing,
        appended: log.appended,
        is_sync_wanted: log.sync_wanted > log.synced,
    }
}
