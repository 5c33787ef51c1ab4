//! What the tasks of replication report, and how commands wait for them.

use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::store::{Millis, now};

/// A replica's link to its primary.
#[derive(Clone, Default)]
pub struct Link {
    pub state: LinkState,
    pub last_heard: Millis,
    /// When it was last up, or else when the server became a replica.
    pub down_since: Millis,
    pub last_error: String,
}

impl Link {
    /// Notes that the link is not up, and why.
    pub fn set_down(&mut self, state: LinkState, error: String) {
        if self.state == LinkState::Up {
            self.down_since = now();
        }
        (self.state, self.last_error) = (state, error);
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum LinkState {
    #[default]
    Connecting,
    Syncing,
    Up,
    /// The primary sent what can't be applied. Only `REPLICAOF` starts again.
    Stopped,
}

/// A place in a replication stream. All servers that are at one position hold the same data.
#[derive(Clone, PartialEq, Eq)]
pub struct Position {
    /// The name of the history, and how many bytes of it lie before the place.
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected there.
    pub db: usize,
}

impl Position {
    /// Whether the offset and the name are such as a primary gives.
    pub fn is_plausible(id: &str, offset: u64) -> bool {
        offset < 1 << 62 && id.len() == 40 && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
    }
}

/// A primary's handover to one of its replicas.
#[derive(Clone)]
pub struct Failover {
    pub stage: Stage,
    /// Without one, the first replica to catch up takes over.
    pub target: Option<(String, u16)>,
    pub until: Option<Instant>,
    /// When the time is up, the target takes over even so.
    pub force: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    WaitingForSync,
    /// This server has become the target's replica, and is asking that to take over.
    Switching,
    /// It is to become a primary again.
    Aborting,
}

pub struct Replication {
    /// The name of the data's history until there is a backlog to hold it.
    pub first_id: String,
    pub link: Mutex<Link>,
    /// Writes are paused while there is one.
    pub failover: Mutex<Option<Failover>>,
    /// A replica has attached or has said how far it is, or a failover has moved on.
    pub heard: Notify,
    /// How many replicas count toward `min-replicas-to-write`.
    pub good_replicas: AtomicUsize,
    /// The generation of the settings whose `replicaof` has taken effect.
    pub role_settled: watch::Sender<u64>,
    /// Held while a full transfer takes the old data's place, on disk and in memory. The role
    /// doesn't change meanwhile.
    pub installing: tokio::sync::Mutex<()>,
    /// How often the server has turned from a primary into a replica.
    pub demotions: AtomicU64,
    pub full_syncs: AtomicU64,
    pub partial_syncs: AtomicU64,
    pub refused_partial_syncs: AtomicU64,
    /// How often a replica was turned away because it doesn't know the deadlines of fields.
    pub unfit_replicas: AtomicU64,
    last_turned_away: AtomicI64,
}

impl Replication {
    /// Notes that a replica is too old for the data.
    pub fn turn_replica_away(&self) {
        self.unfit_replicas.fetch_add(1, Relaxed);
        self.last_turned_away.store(now(), Relaxed);
    }

    /// Whether such a replica still asks, as it does every second.
    pub fn is_turning_replica_away(&self) -> bool {
        const LONGEST_GAP: Millis = 5000;
        now() - self.last_turned_away.load(Relaxed) < LONGEST_GAP
    }

    pub fn is_failover_at(&self, stage: Stage) -> bool {
        self.failover.lock().as_ref().is_some_and(|failover| failover.stage == stage)
    }

    /// Returns whether there was a failover.
    pub fn abort_failover(&self) -> bool {
        let was_there = self
            .failover
            .lock()
            .as_mut()
            .map(|failover| failover.stage = Stage::Aborting)
            .is_some();
        self.heard.notify_waiters();
        was_there
    }

    /// `CONFIG RESETSTAT`.
    pub fn reset_statistics(&self) {
        for count in [
            &self.full_syncs,
            &self.partial_syncs,
            &self.refused_partial_syncs,
            &self.unfit_replicas,
        ] {
            count.store(0, Relaxed);
        }
    }
}

impl Default for Replication {
    fn default() -> Self {
        Self {
            first_id: super::random_id(),
            link: Mutex::new(Link { down_since: now(), ..Link::default() }),
            failover: Mutex::default(),
            heard: Notify::new(),
            good_replicas: 0.into(),
            role_settled: watch::Sender::new(0),
            installing: ().into(),
            demotions: 0.into(),
            full_syncs: 0.into(),
            partial_syncs: 0.into(),
            refused_partial_syncs: 0.into(),
            unfit_replicas: 0.into(),
            last_turned_away: 0.into(),
        }
    }
}
