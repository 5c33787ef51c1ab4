//! Writes the log. Whatever has queued up during one write goes into the next, so many clients
//! share each.
//!
//! A worker whose replies wait for a mere write makes it itself. The log's thread does all that
//! needs a sync, retries after a failure, and writes what nobody waits for.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tracing::{error, info};

use super::appender::Appender;
use crate::config::AppendFsync;
use crate::instance::{Barriers, Instance};
use crate::journal::LogWriter;
use crate::persist::off_thread;

const SYNC_EVERY: Duration = Duration::from_secs(1);
const RETRY_EVERY: Duration = Duration::from_millis(200);
/// How often the thread looks for work while the log is in use. Waking it for each change would
/// cost the workers a system call each.
const NAP: Duration = Duration::from_millis(50);
/// How long a worker waits for another's write, before it goes on with its other connections.
const WORKERS_PATIENCE: Duration = Duration::from_micros(200);
/// With this much written and not synced, replies wait for the sync under `everysec` too.
const MAX_UNSYNCED: usize = 64 * 1024 * 1024;

pub struct Writer {
    instance: Arc<Instance>,
    thread: JoinHandle<io::Result<()>>,
}

struct Log {
    instance: Arc<Instance>,
    appender: Mutex<Appender>,
}

impl Writer {
    /// Starts to write what the journal's log queue gets. That begins with a file to write to.
    pub fn start(instance: &Arc<Instance>) -> io::Result<Self> {
        let log = Arc::new(Log { instance: instance.clone(), appender: Mutex::default() });
        instance.journal.set_log_writer(log.clone());
        let thread = thread::Builder::new().name("log".into()).spawn(move || log.run())?;
        Ok(Self { instance: instance.clone(), thread })
    }

    /// Writes and syncs what is queued, and takes the queue out of the journal.
    pub async fn close(self) -> io::Result<()> {
        let Self { instance, thread } = self;
        instance.journal.close_log();
        let result = off_thread(move || {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
        .await;
        instance.journal.remove_log();
        instance.set_barrier(Barriers::LOG_FAILING, false);
        result
    }
}

impl LogWriter for Log {
    fn write_now(&self) -> bool {
        let journal = &self.instance.journal;
        let appender = self.appender.try_lock_for(WORKERS_PATIENCE);
        let is_written = if let Some(mut appender) = appender
            && appender.unsynced() < MAX_UNSYNCED
            && let Some(work) = journal.take_plain_log_work()
        {
            appender.write(work.pieces).inspect(|()| journal.log_succeeded(&work.mark)).is_ok()
        } else {
            false
        };
        if !is_written {
            journal.hurry_log();
        }
        is_written
    }
}

impl Log {
    fn run(&self) -> io::Result<()> {
        let journal = &self.instance.journal;
        let (mut failing, mut is_idle, mut last_sync) = (false, true, Instant::now());
        let mut synced = 0;
        loop {
            journal.await_log_work(NAP, is_idle);
            let mut appender = self.appender.lock();
            let work = journal.take_log_work();
            let is_lazy = self.instance.config().appendfsync == AppendFsync::No;
            let was_synced = synced;
            is_idle = work.pieces.is_empty()
                && appender.unsynced() == 0
                && (is_lazy || synced == work.appended);
            let mut result = appender.write(work.pieces);
            if work.closing {
                return result.and_then(|()| appender.sync());
            }
            let is_behind = appender.unsynced() >= MAX_UNSYNCED && !is_lazy;
            if (work.always || failing || is_behind) && appender.unsynced() > 0
                || work.is_sync_wanted
            {
                last_sync = Instant::now();
                result = result.and_then(|()| appender.sync()).inspect(|()| synced = work.appended);
                if work.always {
                    self.instance.note_latency("aof-fsync-always", last_sync.elapsed());
                }
            }
            if result.is_ok() {
                if std::mem::take(&mut failing) {
                    info!("The append-only file can be written again");
                }
                self.instance.set_barrier(Barriers::LOG_FAILING, false);
                journal.log_succeeded(&work.mark);
                if is_lazy {
                    appender.forget(usize::MAX);
                } else if synced < work.appended && last_sync.elapsed() >= SYNC_EVERY {
                    last_sync = Instant::now();
                    result =
                        sync_while_others_write(&mut appender).inspect(|()| synced = work.appended);
                }
                if synced != was_synced {
                    journal.log_synced(synced);
                }
            }
            if let Err(error) = result {
                appender.distrust();
                self.report(&error, std::mem::replace(&mut failing, true));
                drop(appender);
                thread::sleep(RETRY_EVERY);
            }
        }
    }

    fn report(&self, error: &io::Error, was_failing: bool) {
        if !was_failing {
            error!(
                "Can't write the append-only file, so writes are refused until that changes: {error}"
            );
            self.instance.persistence.status().log_error = error.to_string();
        }
        self.instance.set_barrier(Barriers::LOG_FAILING, true);
        self.instance.journal.log_failed();
    }
}

fn sync_while_others_write(appender: &mut MutexGuard<Appender>) -> io::Result<()> {
    let (file, covered) = (appender.file(), appender.unsynced());
    MutexGuard::unlocked(appender, || file.map_or(Ok(()), |file| file.sync_data()))?;
    appender.forget(covered);
    Ok(())
}
