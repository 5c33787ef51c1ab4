//! The inboxes of all workers: their gates, their channels, and waking their owners.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use crossbeam::channel::{self, Receiver, Sender};
use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use tokio::sync::Notify;

use super::blocking::Crossings;
use super::executor::Part;
use super::gate::{Doorbell, Gate, Line};
use super::message::{Address, Return, Shard};
use super::mirror::{Mirrors, reads_to_share};
use crate::config::Config;
use crate::instance::Instance;
use crate::sample::Sampler;
use crate::store::{Heat, HotKey, Millis, Placement, ShardId, Store};

/// The channels are unbounded, yet hold at most one message for each connection or task and shard,
/// since each waits for its answers before it sends more.
pub(super) struct Inbox {
    pub gate: CachePadded<Gate<Shard, Address>>,
    pub parts: Sender<Box<Part>>,
    /// What comes back to the worker's mailboxes. It needs no gate, and never waits.
    returns: Sender<Return>,
    pub doorbell: CachePadded<Doorbell>,
    pub alarm: Notify,
    pub upkeep: Upkeep,
}

/// How whoever holds a shard calls for its worker's tasks.
pub(super) struct Upkeep {
    /// When the expiry task means to look next, and the bell that makes it look sooner.
    pub next_purge: AtomicI64,
    pub purge_sooner: Notify,
    /// The shard's size when reclaiming memory was last called for.
    pub reclaimed_at: AtomicUsize,
    /// Its size when the data's peak was last looked at.
    pub surveyed_at: AtomicUsize,
    pub reclaim: Notify,
    /// Keys that have become hot, and the bell of the task that shares them.
    pub hot: Mutex<Vec<HotKey>>,
    pub share: Notify,
}

/// The receiving end of an inbox, from which a worker is made.
pub struct Inlet {
    pub(super) id: ShardId,
    pub(super) parts: Receiver<Box<Part>>,
    pub(super) returns: Receiver<Return>,
}

pub struct Router {
    pub instance: Arc<Instance>,
    pub placement: Placement,
    pub crossings: Crossings,
    pub(super) mirrors: Arc<Mirrors>,
    pub(super) eviction: Eviction,
    inboxes: Box<[CachePadded<Inbox>]>,
}

#[derive(Default)]
pub(super) struct Eviction {
    /// With a slice for each waiting writer in the shards' lines, readers would wait for them all.
    pub turn: tokio::sync::Mutex<()>,
    pub unfinished: Notify,
}

/// The gates of some shards, held, in ascending order.
pub(super) type Gates<'a> = SmallVec<[MutexGuard<'a, Line<Shard, Address>>; 16]>;

impl Router {
    pub fn new(instance: Arc<Instance>) -> (Arc<Self>, Vec<Inlet>) {
        let config = instance.config();
        let placement = Placement::new(config.shards);
        let (inboxes, inlets): (Vec<_>, _) = placement.each().map(|id| open(id, &config)).unzip();
        let crossings = Crossings::new(placement.clone());
        let mirrors = Arc::new(Mirrors::new(instance.clone()));
        (
            Arc::new(Self {
                instance,
                placement,
                crossings,
                mirrors,
                eviction: Eviction::default(),
                inboxes: inboxes.into(),
            }),
            inlets,
        )
    }

    #[inline]
    pub(super) fn inbox(&self, shard: ShardId) -> &Inbox {
        &self.inboxes[shard.index()]
    }

    /// Takes the gates of `shards`, which are in ascending order.
    #[inline(always)]
    pub(super) fn enter(&self, shards: &[ShardId]) -> Gates<'_> {
        let mut gates = Gates::new();
        shards.iter().for_each(|&shard| gates.push(self.inbox(shard).gate.enter()));
        gates
    }

    pub(super) fn send_back(&self, to: ShardId, what: Return) {
        // A channel closes only when the server has stopped, and then nobody waits.
        self.inbox(to).returns.send(what).ok();
        self.wake(to);
    }

    /// Tells a worker that it has been left some work.
    #[inline]
    pub(super) fn wake(&self, worker: ShardId) {
        let inbox = self.inbox(worker);
        if inbox.doorbell.ring() {
            inbox.alarm.notify_one();
        }
    }
}

fn open(id: ShardId, config: &Config) -> (CachePadded<Inbox>, Inlet) {
    let sampler = match config.seed {
        Some(seed) => Sampler::seeded(seed, id.index() as u64),
        None => Sampler::unpredictable(),
    };
    let mut store = Box::new(Store::new(id, config.databases));
    // Seeded draws must come from the shard's own generator.
    if config.shards > 1 && config.seed.is_none() {
        store.duties.heat = Some(Box::new(Heat::new(reads_to_share(config.shards))));
    }
    let shard = Shard { store, sampler: Box::new(sampler) };
    let (parts, part_receiver) = channel::unbounded();
    let (returns, return_receiver) = channel::unbounded();
    let upkeep = Upkeep {
        next_purge: Millis::MAX.into(),
        purge_sooner: Notify::new(),
        reclaimed_at: 0.into(),
        surveyed_at: 0.into(),
        reclaim: Notify::new(),
        hot: Mutex::default(),
        share: Notify::new(),
    };
    let inbox = Inbox {
        gate: CachePadded::new(Gate::new(shard)),
        parts,
        returns,
        doorbell: CachePadded::default(),
        alarm: Notify::new(),
        upkeep,
    };
    (CachePadded::new(inbox), Inlet { id, parts: part_receiver, returns: return_receiver })
}
