//! Keeps the files in step with the data and the settings: takes snapshots, and starts, rewrites
//! and stops the log. It does one thing at a time.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use tracing::{error, info, warn};

use super::aof::{Directory, Generation, Writer};
use super::facts::{BASE_ID, Fact, SUPERSEDES_BASE, SUPERSEDES_REDIS, fact};
use super::files::{in_file, off_thread, publish};
use super::lock::Lock;
use super::recover::{Recovered, recover};
use super::snapshot::Snapshot;
use super::{original, position, schedule};
use crate::instance::persistence::Status;
use crate::instance::replication::Position;
use crate::instance::{self, Barriers, Instance};
use crate::journal::LogQueue;
use crate::rdb::Target;
use crate::shard::Worker;

pub struct Persister {
    pub(super) worker: Rc<Worker>,
    pub(super) instance: Arc<Instance>,
    pub(super) snapshot_path: PathBuf,
    pub(super) directory: Directory,
    snapshot_lock: Option<Lock>,
    log_lock: Option<Lock>,
    writer: Option<Writer>,
    /// A file with skipped keys that has no second name yet. Nothing is replaced until it has.
    unkept_original: Option<PathBuf>,
    /// For every snapshot and base, if the data has come from Redis's append-only file.
    superseded_redis: Option<Fact>,
}

impl Persister {
    /// Locks the files, loads the data, and starts the log if it is on.
    pub async fn open(worker: Rc<Worker>) -> Result<Self, String> {
        let instance = worker.instance().clone();
        let config = instance.config().clone();
        let (snapshot_path, directory) =
            (config.dir.join(&config.dbfilename), Directory::of(&config));
        let mut persister = Self {
            worker,
            instance,
            snapshot_path,
            directory,
            snapshot_lock: None,
            log_lock: None,
            writer: None,
            unkept_original: None,
            superseded_redis: None,
        };
        if !config.save.is_empty()
            && let Err(error) = lock(&mut persister.snapshot_lock, &persister.snapshot_path)
        {
            let reason = in_file(&persister.snapshot_path, &error);
            if error.kind() == io::ErrorKind::WouldBlock {
                return Err(reason);
            }
            warn!("Snapshots will fail: {reason}");
        }
        // Recovery may cut the log, so it needs the lock even with the log off.
        if config.appendonly
            || persister.directory.path.exists() && !persister.snapshot_path.exists()
        {
            persister.lock_log()?;
        }
        // Until the log is attached nothing may expire, just as on a replica: a later record may lift
        // a deadline, and a deletion that the log missed would leave it with other data.
        persister.set_following(true).await;
        let Recovered { generation, position, skipped_in, imported } =
            recover(&persister.worker).await?;
        persister.unkept_original = skipped_in;
        persister.superseded_redis = imported.map(|fingerprint| (SUPERSEDES_REDIS, fingerprint));
        if let Err(error) = persister.keep_original().await {
            warn!("Snapshots will fail: {error}");
        }
        persister.instance.persistence.status().changes_saved = persister.changes();
        match generation.filter(|_| config.appendonly) {
            Some(generation) => persister
                .resume_log(generation)
                .await
                .map_err(|error| in_file(&persister.directory.path, error))?,
            None if config.appendonly => persister.rewrite_log().await?,
            None => persister.log_lock = None,
        }
        if let Some(position) = position {
            position::resume(&persister.instance, position);
        }
        persister.set_following(config.replicaof.is_some()).await;
        Ok(persister)
    }

    pub(super) fn lock_log(&mut self) -> Result<(), String> {
        lock(&mut self.log_lock, &self.directory.path)
            .map_err(|error| in_file(&self.directory.path, error))
    }

    pub(super) async fn set_following(&self, following: bool) {
        let mut loan = self.worker.borrow(self.worker.router.placement.all()).await;
        loan.keyspace(0).set_following(following);
    }

    pub(super) fn changes(&self) -> u64 {
        self.instance.stats.total(|worker| &worker.changes)
    }

    fn status(&self) -> Status {
        self.instance.persistence.status().clone()
    }

    /// Whether [`tend`](Self::tend) may find work without being asked.
    pub fn needs_ticks(&self) -> bool {
        let config = self.instance.config();
        !config.save.is_empty() || config.appendonly
    }

    /// Does what the settings and the state of the files call for.
    pub async fn tend(&mut self) {
        let config = self.instance.config().clone();
        if !config.appendonly
            && let Err(reason) = self.stop_log().await
        {
            error!("{reason}");
        }
        if self.writer.is_some() {
            let directory = self.directory.clone();
            if let Ok(sizes) = off_thread(move || directory.sizes()).await {
                self.instance.persistence.status().log_sizes = sizes;
            }
        }
        if schedule::is_rewrite_due(&self.status(), &config, instance::now()) {
            self.rewrite_log().await.ok();
        }
        if schedule::is_save_due(&self.status(), &config, self.changes(), instance::now()) {
            self.save(|| ()).await.ok();
        }
    }

    /// Takes a snapshot, and calls `begun` just after its instant.
    pub async fn save(&mut self, begun: impl FnOnce()) -> Result<(), String> {
        self.instance.persistence.status().save.begin();
        let result = self.try_save(begun).await;
        self.end_save(result)
    }

    /// Reports a snapshot's failure, or the count of changes at its instant.
    pub(super) fn end_save(&self, result: io::Result<u64>) -> Result<(), String> {
        let result = result.map_err(|error| in_file(&self.snapshot_path, error));
        let mut status = self.instance.persistence.status();
        status.save.end(result.is_ok());
        self.instance.set_barrier(Barriers::SAVE_FAILED, result.is_err());
        let changes = result.inspect_err(|reason| error!("Can't save {reason}"))?;
        (status.last_save, status.changes_saved) = (instance::now(), changes);
        info!("Saved {}", self.snapshot_path.display());
        Ok(())
    }

    /// Gets the right to replace the snapshot. Returns the facts that set the new one beside the log.
    pub(super) async fn prepare_save(&mut self) -> io::Result<Vec<Fact>> {
        lock(&mut self.snapshot_lock, &self.snapshot_path)?;
        self.keep_original().await?;
        let superseded = if self.writer.is_some() { None } else { self.directory.newest_base()? };
        let id = superseded.and_then(|base| fact(&self.directory.base(base), BASE_ID).ok()?);
        let of_log = id.map(|id| (SUPERSEDES_BASE, id));
        Ok(of_log.into_iter().chain(self.superseded_redis.clone()).collect())
    }

    /// The facts of a new base.
    pub(super) fn base_facts(&self) -> Vec<Fact> {
        [(BASE_ID, instance::random_id())]
            .into_iter()
            .chain(self.superseded_redis.clone())
            .collect()
    }

    /// Returns the count of changes at the snapshot's instant.
    async fn try_save(&mut self, begun: impl FnOnce()) -> io::Result<u64> {
        let mut facts = self.prepare_save().await?;
        let turn = self.instance.persistence.snapshot_turn.lock().await;
        let temporary = self.snapshot_path.with_added_extension("tmp");
        let file = File::create(&temporary)?;

        let target = Target::of_files(&self.instance.config());
        let mut loan = self.worker.borrow_at_end_of_journal().await;
        facts.extend(position::current(&self.instance).iter().flat_map(position::to_facts));
        let (snapshot, changes) =
            (Snapshot::begin(&self.worker, turn, &mut loan, &facts, target), self.changes());
        drop(loan);
        begun();
        finish(snapshot, file, temporary, self.snapshot_path.clone()).await?;
        Ok(changes)
    }

    async fn keep_original(&mut self) -> io::Result<()> {
        let Some(path) = self.unkept_original.clone() else { return Ok(()) };
        let kept = off_thread(move || original::keep(&path)).await.map_err(|error| {
            io::Error::other(format!(
                "can't keep the original, which has the skipped keys: {error}"
            ))
        })?;
        warn!("The original, with the keys that were skipped, is kept as {}", kept.display());
        self.unkept_original = None;
        Ok(())
    }

    pub(super) async fn resume_log(&mut self, generation: Generation) -> io::Result<()> {
        self.directory.remove(|other| other > generation)?;
        let file = File::options().write(true).open(self.directory.log(generation))?;
        // The last process may have died before it synced what clients are about to see.
        file.sync_data()?;
        let (listening, worker) = (self.instance.journal.listen(), self.worker.clone());
        let _loan = worker.borrow_at_end_of_journal().await;
        self.attach_log(file, LogQueue::new(listening))?;
        let mut status = self.instance.persistence.status();
        (status.log_complete, status.log_sizes) = (true, self.directory.sizes()?);
        Ok(())
    }

    /// Sends changes from now on to `file`. Call with a loan at the end of the journal.
    pub(super) fn attach_log(&mut self, file: File, queue: LogQueue) -> io::Result<()> {
        let journal = &self.instance.journal;
        let mut stream = journal.tail();
        stream.restart();
        stream.log.get_or_insert(queue).switch_to(file);
        drop(stream);
        journal.configure(|| self.instance.config());
        if self.writer.is_none() {
            self.writer =
                Some(Writer::start(&self.instance).inspect_err(|_| journal.remove_log())?);
        }
        Ok(())
    }

    /// Starts a new generation of the log, whose base is the data as it is now. With the log off,
    /// that generation ends at once.
    pub async fn rewrite_log(&mut self) -> Result<(), String> {
        self.instance.persistence.status().rewrite.begin();
        let result =
            self.try_rewrite_log().await.map_err(|error| in_file(&self.directory.path, error));
        if result.is_ok() {
            let sizes = self.directory.sizes().unwrap_or_default();
            let mut status = self.instance.persistence.status();
            (status.log_complete, status.log_sizes) = (true, sizes);
            info!("Rewrote the append-only file in {}", self.directory.path.display());
        }
        let complete = self.instance.persistence.status().log_complete;
        if !complete || !self.instance.config().appendonly {
            self.stop_log().await.ok();
        }
        if !complete && let Err(reason) = &result {
            self.refuse_unlogged_writes(reason);
        }
        self.instance.persistence.status().rewrite.end(result.is_ok());
        result.inspect_err(|reason| error!("Can't write the append-only file in {reason}"))
    }

    /// Gets the right to replace the log, and makes the next generation's file.
    pub(super) async fn prepare_generation(
        &mut self,
        continues: bool,
    ) -> io::Result<(Generation, File)> {
        lock(&mut self.log_lock, &self.directory.path)?;
        self.keep_original().await?;
        // The writer takes no other file until it has finished this one, so they would only pile up.
        if self.writer.is_some() && self.instance.barriers().contains(Barriers::LOG_FAILING) {
            return Err(io::Error::other(self.instance.persistence.status().log_error.clone()));
        }
        let directory = self.directory.clone();
        off_thread(move || directory.create_log(continues)).await
    }

    async fn try_rewrite_log(&mut self) -> io::Result<()> {
        let continues = self.instance.persistence.status().log_complete;
        let (generation, log) = self.prepare_generation(continues).await?;
        let written = self.write_base(generation, log).await;
        let directory = self.directory.clone();
        off_thread(move || match written {
            Ok(()) => directory.remove(|other| other < generation),
            Err(error) => {
                // A log that neither has a base nor continues another can never be loaded.
                if !continues && matches!(directory.base(generation).try_exists(), Ok(false)) {
                    directory.remove(|other| other == generation).ok();
                }
                Err(error)
            }
        })
        .await
    }

    /// Switches to `log`, and saves the data of that instant as its base.
    async fn write_base(&mut self, generation: Generation, log: File) -> io::Result<()> {
        let (instance, worker) = (self.instance.clone(), self.worker.clone());
        let turn = instance.persistence.snapshot_turn.lock().await;
        let temporary = self.directory.temporary();
        let file = File::create(&temporary)?;
        let queue = LogQueue::new(instance.journal.listen());

        let mut loan = worker.borrow_at_end_of_journal().await;
        self.attach_log(log, queue)?;
        let snapshot =
            Snapshot::begin(&worker, turn, &mut loan, &self.base_facts(), Target::TOMBOLA);
        drop(loan);
        finish(snapshot, file, temporary, self.directory.base(generation)).await
    }

    /// Before a stop: fails unless the log, if it is on, will hold all the data once it is closed.
    pub async fn secure_log(&mut self) -> Result<(), String> {
        let status = self.status();
        if self.instance.barriers().contains(Barriers::LOG_FAILING) {
            return Err(in_file(&self.directory.path, status.log_error));
        }
        let incomplete = self.instance.config().appendonly && !status.log_complete;
        if incomplete { self.rewrite_log().await } else { Ok(()) }
    }

    /// At a stop: closes the log, and notes where in the replication stream it ends.
    pub async fn close(&mut self) -> Result<(), String> {
        let complete = self.writer.is_some() && self.instance.persistence.status().log_complete;
        let (position, _lock) = (self.position().await, self.log_lock.take());
        self.stop_log().await?;
        // Had it moved meanwhile, the log could end anywhere between.
        if complete
            && position == self.position().await
            && let Some(position) = position
        {
            let directory = self.directory.clone();
            if let Err(error) =
                off_thread(move || position::note_for_log(&directory, &position)).await
            {
                let reason = in_file(&self.directory.position(), error);
                warn!("The next start will cost a full transfer: {reason}");
            }
        }
        Ok(())
    }

    async fn position(&self) -> Option<Position> {
        let _loan = self.worker.borrow_at_end_of_journal().await;
        position::current(&self.instance)
    }

    /// Writes out and closes the log, if it is open.
    pub(super) async fn stop_log(&mut self) -> Result<(), String> {
        if self.writer.is_some() {
            self.instance.journal.catch_up(&self.instance.journal.issued()).await;
        }
        self.close_log().await
    }

    /// The same, without waiting for work that is under way.
    pub async fn close_log(&mut self) -> Result<(), String> {
        let Some(writer) = self.writer.take() else {
            self.instance.set_barrier(Barriers::LOG_FAILING, false);
            self.log_lock = None;
            return Ok(());
        };
        let closed = writer.close().await;
        self.instance.persistence.status().log_complete = false;
        self.log_lock = None;
        closed
            .map_err(|error| {
                format!(
                    "Can't finish the append-only file in {}",
                    in_file(&self.directory.path, error)
                )
            })
            .inspect_err(|reason| self.refuse_unlogged_writes(reason))
    }

    /// For when no log runs. If one should, writes are refused until it starts or is turned off.
    pub(super) fn refuse_unlogged_writes(&self, reason: &str) {
        if self.instance.config().appendonly {
            self.instance.persistence.status().log_error = reason.into();
            self.instance.set_barrier(Barriers::LOG_FAILING, true);
        }
    }
}

fn lock(held: &mut Option<Lock>, subject: &Path) -> io::Result<()> {
    if held.is_none() {
        *held = Some(Lock::beside(subject)?);
    }
    Ok(())
}

/// Writes a snapshot to its temporary file, and puts that in place of the one at `path`.
async fn finish(
    snapshot: Snapshot<'_>,
    file: File,
    temporary: PathBuf,
    path: PathBuf,
) -> io::Result<()> {
    let written = snapshot.write(file, true).await;
    off_thread(move || {
        let published = written.and_then(|file| publish(&file, &temporary, &path));
        published.inspect_err(|_| drop(fs::remove_file(&temporary)))
    })
    .await
}
