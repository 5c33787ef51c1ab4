//! Loads the files again while the server runs, as tests ask it to. Clients wait meanwhile.

use std::time::Duration;

use super::files::in_file;
use super::persister::Persister;
use super::recover::{load_snapshot, recover};
use crate::instance::persistence::{Outcome, Reload};
use crate::instance::{Barriers, Pauser};

impl Persister {
    /// Fails if a log has been replayed in part. The server must then stop without saving, since only
    /// the files have all the data.
    pub async fn reload(&mut self, from: Reload, done: Outcome) -> Result<(), String> {
        self.instance.pause(Pauser::Reload, Barriers::PAUSED, Duration::MAX);
        drop(self.worker.borrow_at_end_of_journal().await);
        let result = match from {
            _ if self.instance.config().replicaof.is_some() => {
                Err("a replica's data is its primary's".into())
            }
            Reload::Snapshot { saves } => self.reload_snapshot(saves).await,
            Reload::Log => match self.finish_log_for_replay().await {
                Ok(()) => Ok(self.replay_log().await?),
                refused => refused,
            },
        };
        self.instance.invalidate_all();
        self.instance.unpause(Pauser::Reload);
        done.send(result.map_err(|reason| format!("can't reload: {reason}"))).ok();
        Ok(())
    }

    async fn reload_snapshot(&mut self, saves: bool) -> Result<(), String> {
        if saves {
            self.save(|| ()).await?;
        } else if self.instance.journal.is_on() {
            return Err("the append-only file or replicas would keep the data as it is now".into());
        }
        load_snapshot(&self.worker, &self.snapshot_path).await.map(drop)
    }

    async fn finish_log_for_replay(&mut self) -> Result<(), String> {
        if !self.instance.persistence.status().log_complete {
            return Err("there is no complete append-only file".into());
        }
        {
            let backlog = &mut self.instance.journal.tail().backlog;
            if backlog.as_ref().is_some_and(|backlog| !backlog.replicas.is_empty()) {
                return Err("replicas would get the file's commands a second time".into());
            }
            *backlog = None;
        }
        self.stop_log().await
    }

    async fn replay_log(&mut self) -> Result<(), String> {
        let path = self.directory.path.clone();
        self.lock_log()?;
        self.set_following(true).await;
        let generation = recover(&self.worker).await?.generation;
        let generation =
            generation.ok_or_else(|| in_file(&path, "the append-only file is gone"))?;
        self.resume_log(generation).await.map_err(|error| in_file(&path, error))?;
        self.set_following(false).await;
        Ok(())
    }
}
