//! Puts a primary's data in the place of a replica's: on disk first, and then in memory.
//!
//! So the files never lag behind what clients can see, and a crash finds the old data or the new.
//! Renaming the new file is the step between the two.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tracing::error;

use super::aof::Generation;
use super::facts::Fact;
use super::files::{in_file, off_thread, publish};
use super::persister::Persister;
use super::{position, snapshot};
use crate::instance::Instance;
use crate::instance::persistence::{Outcome, Transfer};
use crate::journal::LogQueue;
use crate::rdb::Target;
use crate::shard::Loan;
use crate::store::Dictionary;

/// The data, until the shards have it.
type Pending = Option<Transfer>;

/// A snapshot that is complete but for its name. Unless it gets that, it is removed.
struct Unpublished {
    file: File,
    temporary: PathBuf,
}

impl Persister {
    /// Under the log, the old data stays if the new can't be written.
    pub async fn install(&mut self, transfer: Transfer, done: Outcome) {
        let (config, mut pending) = (self.instance.config().clone(), Some(transfer));
        let result = if done.is_closed() {
            Ok(())
        } else if config.appendonly {
            let installed = self.install_as_base(&mut pending, &done).await;
            installed.map_err(|error| in_file(&self.directory.path, error))
        } else {
            self.stop_log().await.inspect_err(|reason| error!("{reason}")).ok();
            self.install_unlogged(&mut pending, !config.save.is_empty(), &done).await;
            Ok(())
        };
        done.send(result).ok();
        off_thread(move || drop(pending)).await;
    }

    async fn install_as_base(&mut self, pending: &mut Pending, done: &Outcome) -> io::Result<()> {
        let (generation, log) = self.prepare_generation(false).await?;
        let result = self.switch_generation(generation, log, pending, done).await;
        let (directory, installed) = (self.directory.clone(), pending.is_none());
        let obsolete =
            move |other| if installed { other < generation } else { other == generation };
        let removed = off_thread(move || directory.remove(obsolete)).await;
        // Without a writer, or behind a generation of other data, later changes would be lost.
        let complete = if installed { result.is_ok() } else { removed.is_ok() };
        let result = if installed { result } else { result.and(removed) };
        if let Err(error) = &result
            && !complete
        {
            self.stop_log().await.ok();
            self.instance.persistence.status().log_complete = false;
            self.refuse_unlogged_writes(&in_file(&self.directory.path, error));
        }
        result
    }

    async fn switch_generation(
        &mut self,
        generation: Generation,
        log: File,
        pending: &mut Pending,
        done: &Outcome,
    ) -> io::Result<()> {
        let (instance, worker) = (self.instance.clone(), self.worker.clone());
        let (facts, temporary) = (self.base_facts(), self.directory.temporary());
        let base = Unpublished::write(pending, facts, Target::TOMBOLA, temporary).await?;
        let Some(_rights) = claim(&instance, done).await else { return Ok(()) };
        base.publish(&self.directory.base(generation)).await?;

        let queue = LogQueue::new(instance.journal.listen());
        let mut loan = worker.borrow_at_end_of_journal().await;
        self.replace_data(&mut loan, pending);
        self.attach_log(log, queue)?;
        drop(loan);
        let sizes = self.directory.sizes().unwrap_or_default();
        let mut status = instance.persistence.status();
        (status.log_complete, status.log_sizes) = (true, sizes);
        Ok(())
    }

    /// Snapshots promise nothing about the latest changes, so one that fails is merely tried again.
    async fn install_unlogged(&mut self, pending: &mut Pending, saving: bool, done: &Outcome) {
        let (instance, worker) = (self.instance.clone(), self.worker.clone());
        let written = if saving { Some(self.write_snapshot(pending).await) } else { None };
        let Some(_rights) = claim(&instance, done).await else { return };
        if let Some(written) = written {
            instance.persistence.status().save.begin();
            let published = async { written?.publish(&self.snapshot_path).await }.await;
            self.end_save(published.map(|()| self.changes())).ok();
        }
        self.replace_data(&mut worker.borrow_at_end_of_journal().await, pending);
    }

    async fn write_snapshot(&mut self, pending: &mut Pending) -> io::Result<Unpublished> {
        let mut facts = self.prepare_save().await?;
        let whole = pending.iter().filter(|transfer| !transfer.lacks_keys);
        facts.extend(whole.flat_map(|transfer| position::to_facts(&transfer.position)));
        let target = Target::of_files(&self.instance.config());
        Unpublished::write(pending, facts, target, self.snapshot_path.with_added_extension("tmp"))
            .await
    }

    /// `loan` holds every shard at the end of the journal.
    fn replace_data(&self, loan: &mut Loan, pending: &mut Pending) {
        let Transfer { shards, libraries, position, lacks_keys } =
            pending.take().expect("it is installed once");
        let keys: usize = shards.iter().flatten().map(Dictionary::len).sum();
        loan.keyspace(0).install(shards);
        self.instance.invalidate_all();
        self.instance.scripts.set_libraries(libraries);
        self.worker.stats().changes.add(keys as u64 + 1);
        let mut backlog = position::backlog_at(&self.instance, position);
        backlog.lacks_keys = lacks_keys;
        self.instance.journal.tail().backlog = Some(backlog);
    }
}

/// Waits until no snapshot is being taken, and keeps the role as it is. Returns nothing if the
/// replica no longer wants the data, as after a promotion.
async fn claim<'a>(instance: &'a Instance, done: &Outcome) -> Option<impl Sized + use<'a>> {
    let turn = instance.persistence.snapshot_turn.lock().await;
    let role = instance.replication.installing.lock().await;
    (!done.is_closed()).then_some((turn, role))
}

impl Unpublished {
    async fn write(
        pending: &mut Pending,
        facts: Vec<Fact>,
        target: Target,
        temporary: PathBuf,
    ) -> io::Result<Self> {
        let unpublished = Self { file: File::create(&temporary)?, temporary };
        let file = unpublished.file.try_clone()?;
        let transfer = pending.take().expect("it is written before it is installed");
        let (written, transfer) =
            off_thread(move || (snapshot::write_loaded(&transfer, &facts, target, file), transfer))
                .await;
        *pending = Some(transfer);
        written.map(|()| unpublished)
    }

    async fn publish(self, path: &Path) -> io::Result<()> {
        let path = path.to_owned();
        off_thread(move || publish(&self.file, &self.temporary, &path)).await
    }
}

impl Drop for Unpublished {
    fn drop(&mut self) {
        fs::remove_file(&self.temporary).ok();
    }
}
