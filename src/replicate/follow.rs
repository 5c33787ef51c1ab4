//! The replica's side: takes a snapshot if it must, and then applies the primary's stream.
//!
//! The backlog gets the primary's bytes as they are applied, so its end is always the place from
//! which to go on, for this replica and for any that follow it.

use std::io;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval};
use tracing::{error, info, warn};

use super::failover;
use super::link::{Framing, Link, Offer, TICK, Transferred};
use crate::command::plan::Origin;
use crate::instance::persistence::{Job, Transfer};
use crate::instance::replication::{LinkState, Position, Stage};
use crate::instance::{self, Barriers, Client, ClientKind, Instance, Loading};
use crate::journal::Durability;
use crate::persist::load::{self, LoadError, Loaded};
use crate::persist::off_thread;
use crate::persist::position::STREAM_DB;
use crate::persist::replay::Replayer;
use crate::shard::Worker;

/// The pause before reconnecting starts here, and doubles up to [`TICK`].
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Each try at a transfer that can't be stored costs the primary a snapshot.
const LONGEST_DISK_PAUSE: Duration = Duration::from_secs(60);

enum Failure {
    /// Worth another try.
    Link(io::Error),
    /// A full transfer couldn't be stored, so the old data stays.
    Disk(String),
    /// The primary has what we can't hold or do.
    Data(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Link(error)
    }
}

/// Shows the link among the clients, where `CLIENT KILL` can end it.
struct Registered<'a>(&'a Instance, Arc<Client>);

impl Drop for Registered<'_> {
    fn drop(&mut self) {
        self.0.clients.remove(&self.1);
    }
}

/// Follows a primary until the task is aborted, or until that sends what can't be applied.
pub(super) async fn follow(worker: Rc<Worker>, (host, port): (String, u16)) {
    let instance = worker.instance();
    let mut pause = FIRST_PAUSE;
    loop {
        let Err(failure) = connect_and_follow(&worker, &host, port).await;
        instance.set_barrier(Barriers::PRIMARY_DOWN, true);
        if instance.replication.abort_failover() {
            warn!("The failover is given up, since the replica hasn't taken over");
        }
        let longest = if matches!(failure, Failure::Disk(_)) { LONGEST_DISK_PAUSE } else { TICK };
        {
            let mut link = instance.replication.link.lock();
            if link.state == LinkState::Up {
                pause = FIRST_PAUSE;
            }
            let reason = match failure {
                Failure::Data(reason) => {
                    error!(
                        "Replication has stopped, and the data here no longer follows the primary's: {reason}"
                    );
                    return link.set_down(LinkState::Stopped, reason);
                }
                Failure::Disk(reason) => format!("its data can't be written to {reason}"),
                Failure::Link(error) => error.to_string(),
            };
            if link.last_error != reason {
                warn!("The link to the primary is down: {reason}");
            }
            link.set_down(LinkState::Connecting, reason);
        }
        pause = pause.min(longest);
        tokio::time::sleep(pause).await;
        pause *= 2;
    }
}

/// Waits until the log, if there is one, has all that has been applied.
///
/// A replica that can't log leaves its primary until it can. So it confirms nothing, counts for
/// nothing, and neither side holds writes for it.
async fn await_log(instance: &Instance) -> io::Result<()> {
    let durability = instance.journal.durability(&instance.journal.issued()).await;
    if durability == Durability::Failing || instance.barriers().contains(Barriers::LOG_FAILING) {
        let reason = instance.persistence.status().log_error.clone();
        return Err(io::Error::other(format!(
            "this replica can't write its append-only file: {reason}"
        )));
    }
    Ok(())
}

async fn connect_and_follow(
    worker: &Worker,
    host: &str,
    port: u16,
) -> Result<std::convert::Infallible, Failure> {
    let instance = worker.instance();
    await_log(instance).await?;
    let config = instance.config().clone();
    let (mut link, endpoints) = Link::connect(host, port, &config).await?;
    let registered = Registered(instance, instance.clients.register(endpoints));
    registered.1.profile.lock().kind = ClientKind::Primary;
    let work = async {
        // A transfer or a step for a link that was killed may still be on its way to the shards.
        drop(instance.replication.installing.lock().await);
        instance.journal.catch_up(&instance.journal.issued()).await;
        let known = instance
            .journal
            .tail()
            .backlog
            .as_ref()
            .map(|backlog| (backlog.history.id.clone(), backlog.end()));
        let hands_over = instance.replication.is_failover_at(Stage::Switching);
        let offer = link.negotiate(&config, known, hands_over).await?;
        failover::end_at(instance, Stage::Switching);
        match offer {
            Offer::Full { id, offset } => {
                instance.replication.link.lock().state = LinkState::Syncing;
                let loaded = receive(instance, &mut link).await?;
                info!("Received {} keys from the primary", loaded.keys());
                keeping_alive(&mut link, install(instance, loaded, id, offset)).await?;
            }
            Offer::Continue { id } => {
                info!("The primary goes on where the link broke");
                if let (Some(id), Some(backlog)) = (id, &mut instance.journal.tail().backlog)
                    && id != backlog.history.id
                {
                    backlog.rename(id);
                }
            }
        }
        apply_stream(worker, &mut link).await
    };
    tokio::select! {
        failure = work => failure,
        () = registered.1.signalled(instance::Signals::KILL) => Err(io::Error::other("it was killed").into()),
    }
}

/// Loads the primary's snapshot beside the data that is being served.
async fn receive(instance: &Instance, link: &mut Link) -> Result<Loaded, Failure> {
    let framing = link.framing().await?;
    let progress = Loading::default();
    progress.begin(if let Framing::Length(size) = framing { size } else { 0 });
    let (sender, pieces) = mpsc::channel(8);
    let config = instance.config().clone();
    let source = Transferred { pieces, piece: io::Cursor::default() };
    let loading = off_thread(move || load::load(source, &progress, &config));
    let reached_end = link.transfer(framing, sender).await?;
    match keeping_alive(link, loading).await {
        Ok(loaded) if reached_end => Ok(loaded),
        // What is left would be taken for commands.
        Ok(_) => Err(io::Error::other("its snapshot ends early").into()),
        Err(LoadError::Damaged(reason)) => {
            Err(io::Error::other(format!("its snapshot is damaged: {reason}")).into())
        }
        Err(error) => Err(Failure::Data(error.to_string())),
    }
}

/// Waits for `work`, and shows the primary meanwhile that we live. Should the link break, the work
/// is still worth finishing: the next link can go on from it.
async fn keeping_alive<T>(link: &mut Link, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    loop {
        match tokio::time::timeout(TICK, &mut work).await {
            Ok(outcome) => return outcome,
            Err(_) => drop(link.keep_alive().await),
        }
    }
}

/// Has the primary's data put in place of ours, on disk and in memory.
async fn install(
    instance: &Instance,
    loaded: Loaded,
    id: String,
    offset: u64,
) -> Result<(), Failure> {
    let (db, databases) =
        (loaded.facts.number(STREAM_DB).unwrap_or(0), instance.config().databases);
    let db = usize::try_from(db).ok().filter(|&db| db < databases).ok_or_else(|| {
        Failure::Data(format!(
            "the primary writes to database {db}, but `databases` is {databases}"
        ))
    })?;
    let position = Position { id, offset, db };
    let Loaded { shards, libraries, skipped, .. } = loaded;
    let transfer = Transfer { shards, libraries, position, lacks_keys: skipped };
    let (done, outcome) = oneshot::channel();
    instance.persistence.request(Job::Install { transfer, done });
    outcome.await.map_err(io::Error::other)?.map_err(Failure::Disk)
}

async fn apply_stream(
    worker: &Worker,
    link: &mut Link,
) -> Result<std::convert::Infallible, Failure> {
    let instance = worker.instance();
    {
        let mut status = instance.replication.link.lock();
        (status.state, status.last_heard) = (LinkState::Up, instance::now());
        status.last_error.clear();
    }
    instance.set_barrier(Barriers::PRIMARY_DOWN, false);
    let db = instance.journal.tail().backlog.as_ref().map_or(0, |backlog| backlog.relayed_db);
    let mut replayer = Replayer::new(Origin::Primary, db);
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut disk = DiskProgress::default();
    loop {
        let is_paused = instance.is_paused(Barriers::WRITES_PAUSED);
        let synced = instance.journal.next_sync();
        let mut is_report_due = disk.review(instance);
        tokio::select! {
            biased;
            () = std::future::ready(()), if is_report_due => {}
            _ = ticks.tick() => is_report_due = true,
            () = synced, if disk.awaited.is_some() => {}
            () = instance.unpaused(Barriers::WRITES_PAUSED), if is_paused => {}
            count = link.read(replayer.input().room()), if !is_paused => {
                let count = count?;
                replayer.input().received(count);
                instance.stats.replication_bytes_received.fetch_add(count as u64, Relaxed);
                instance.replication.link.lock().last_heard = instance::now();
            }
        }
        while !instance.is_paused(Barriers::WRITES_PAUSED)
            && replayer.advance(worker).await.map_err(|reason| diverged(instance, reason))?
        {
            tokio::task::yield_now().await;
        }
        // A disk that can't keep up slows the link down, or the log's queue would grow for ever.
        await_log(instance).await?;
        if std::mem::take(&mut replayer.acknowledgement_due) || is_report_due {
            let silent = instance::now() - instance.replication.link.lock().last_heard;
            if silent / 1000 > instance.config().repl_timeout.cast_signed() && !is_paused {
                return Err(io::Error::other(
                    "the primary was silent for longer than repl-timeout",
                )
                .into());
            }
            disk.review(instance);
            let (applied, synced) = (
                instance.journal.offset().to_string(),
                disk.synced.map(|offset| offset.to_string()),
            );
            let mut words = vec![&b"REPLCONF"[..], b"ACK", applied.as_bytes()];
            words.extend(synced.iter().flat_map(|synced| [b"FACK", synced.as_bytes()]));
            link.send(&words).await?;
        }
    }
}

/// How much of the primary's stream the log here has synced, for its `WAITAOF`.
#[derive(Default)]
struct DiskProgress {
    synced: Option<u64>,
    /// The next offset to report, and its place in the log.
    awaited: Option<(u64, u64)>,
}

impl DiskProgress {
    /// Call while all that has been applied is in the log. Returns whether more is synced now.
    fn review(&mut self, instance: &Instance) -> bool {
        let (journal, before) = (&instance.journal, self.synced);
        if !instance.config().appendonly || !instance.persistence.status().log_complete {
            *self = Self::default();
            return false;
        }
        let end = (journal.offset(), journal.logged());
        let mut unsynced = None;
        for (offset, logged) in self.awaited.into_iter().chain([end]) {
            if journal.is_synced(logged) {
                self.synced = Some(offset);
            } else {
                unsynced.get_or_insert((offset, logged));
            }
        }
        self.awaited = unsynced;
        self.synced != before
    }
}

/// Going on from the same place would only meet the same command, so the place is forgotten.
fn diverged(instance: &Instance, reason: String) -> Failure {
    instance.journal.tail().backlog = None;
    Failure::Data(reason)
}
