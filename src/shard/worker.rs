//! A worker: the thread that owns one shard, and serves some of the connections.
//!
//! No task waits on the inbox. Instead every task that stays busy calls [`Worker::pump`] between
//! its steps, and so does the runtime before it sleeps. A sender therefore needs to wake only a
//! worker that is really asleep.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use slab::Slab;
use smallvec::SmallVec;

use super::executor::{Executor, Part, Scratch};
use super::gate::Handover;
use super::message::{Delivery, Holdings, Return, Shard};
use super::outbox::Outbox;
use super::router::{Inlet, Router};
use super::spin_wait::SpinWait;
use crate::instance::{Instance, WorkerStats};
use crate::sample::Sampler;
use crate::store::memory::allocator;
use crate::store::{ShardId, Store};

/// The most parts that one call to `pump` runs, so that a flood of them starves no connection.
const PARTS_PER_PUMP: usize = 16;
/// A change of this many bytes, or of a sixteenth, leaves garbage worth returning.
pub(super) const WORTH_RECLAIMING: usize = 1024 * 1024;
/// By how much for each shard `used_memory_peak` may fall short.
const PEAK_GRAIN: usize = 64 * 1024;

#[expect(clippy::vec_box, reason = "they are handed around as pointers")]
pub struct Worker {
    pub id: ShardId,
    pub router: Arc<Router>,
    pub(super) inlet: Inlet,
    pub(super) mailboxes: RefCell<Slab<Slot>>,
    pub(super) outbox: RefCell<Outbox>,
    /// Reused from batch to batch.
    pub(super) spare_holdings: RefCell<Vec<Box<Holdings>>>,
    scratch: RefCell<Scratch>,
    /// For each shard, which of the segments that are being merged it has run.
    pub(super) ranks: RefCell<Box<[u16]>>,
    /// For work that has no shard, and for draws from shared keys.
    pub(super) sampler: RefCell<Sampler>,
    pub(super) spin_wait: SpinWait,
    /// A delivery has woken one of its tasks.
    pub(super) has_woken: Cell<bool>,
}

pub(super) type Arrived = SmallVec<[Delivery; 4]>;

/// What is in a mailbox.
#[derive(Default)]
pub(super) struct Slot {
    pub arrived: Arrived,
    pub missing: usize,
    pub waker: Option<Waker>,
    pub abandoned: bool,
}

impl Worker {
    pub(super) fn new(router: Arc<Router>, inlet: Inlet) -> Self {
        let shards = router.placement.shards();
        Self {
            id: inlet.id,
            router,
            inlet,
            mailboxes: RefCell::default(),
            outbox: RefCell::new(Outbox::new(shards)),
            spare_holdings: RefCell::default(),
            scratch: RefCell::default(),
            ranks: RefCell::new(vec![0; shards].into()),
            sampler: RefCell::new(Sampler::unpredictable()),
            spin_wait: SpinWait::new(shards),
            has_woken: Cell::new(false),
        }
    }

    #[inline]
    pub fn instance(&self) -> &Arc<Instance> {
        &self.router.instance
    }

    #[inline]
    pub fn stats(&self) -> &WorkerStats {
        &self.instance().stats.workers[self.id.index()]
    }

    /// Handles what is in the inbox.
    #[inline]
    pub fn pump(&self) {
        if self.router.inbox(self.id).doorbell.answer() {
            self.read_mail();
        }
    }

    fn read_mail(&self) {
        self.spin_wait.note_progress();
        while let Ok(returned) = self.inlet.returns.try_recv() {
            self.receive(returned);
        }
        if !self.inlet.parts.is_empty() {
            self.run_parts();
        }
    }

    fn run_parts(&self) {
        let turn = self.router.inbox(self.id).gate.enter().take_for_parts(PARTS_PER_PUMP);
        let Some((mut shard, count)) = turn else { return };
        // Each was sent before its turn could be seen.
        for mut part in self.inlet.parts.iter().take(count) {
            part.prefetch_requests();
            self.run_part(&mut shard, &mut part);
            self.send_back(part.sender, Return::Done(part));
        }
        self.give_back(shard);
    }

    pub(super) fn run_part(&self, Shard { store, sampler }: &mut Shard, part: &mut Part) {
        self.execute(std::slice::from_mut(store), sampler, |executor| executor.run(part, None));
        if part.segments.iter().any(|segment| segment.writes) {
            self.take_stock(store);
        }
    }

    #[inline(always)]
    pub(super) fn execute<T>(
        &self,
        stores: &mut [Box<Store>],
        sampler: &mut Sampler,
        work: impl FnOnce(&mut Executor) -> T,
    ) -> T {
        let (instance, stats, placement) = (self.instance(), self.stats(), &self.router.placement);
        let (config, scratch) = (&instance.config(), &mut *self.scratch.borrow_mut());
        work(&mut Executor { stores, sampler, scratch, instance, config, stats, placement })
    }

    fn send_back(&self, to: ShardId, what: Return) {
        if to == self.id { self.receive(what) } else { self.router.send_back(to, what) }
    }

    fn receive(&self, returned: Return) {
        match returned {
            Return::Done(part) => self.deliver_part(part),
            Return::Lent(shard, mailbox) => self.deliver(mailbox, Delivery::Lent(shard)),
        }
    }

    pub(super) fn deliver_part(&self, mut part: Box<Part>) {
        part.segments.iter_mut().for_each(|segment| segment.batch = None);
        let part = Rc::new(part);
        for (index, segment) in part.segments.iter().enumerate() {
            self.deliver(segment.mailbox, Delivery::Done(part.clone(), index));
        }
    }

    /// Answers a mailbox whose batch has been taken out of the outbox.
    pub(super) fn bounce(&self, mailbox: usize) {
        self.mailboxes.borrow_mut()[mailbox].missing = 1;
        self.deliver(mailbox, Delivery::Bounced);
    }

    #[inline]
    fn deliver(&self, mailbox: usize, delivery: Delivery) {
        let mut mailboxes = self.mailboxes.borrow_mut();
        let slot = &mut mailboxes[mailbox];
        slot.arrived.push(delivery);
        slot.missing -= 1;
        if slot.abandoned {
            drop(mailboxes);
            self.clear_abandoned(mailbox);
        } else if let Some(waker) = slot.waker.take_if(|_| slot.missing == 0) {
            self.has_woken.set(true);
            waker.wake();
        }
    }

    /// Gives back the shards in a mailbox that nobody waits at, and frees it once all have come.
    pub(super) fn clear_abandoned(&self, mailbox: usize) {
        let mut mailboxes = self.mailboxes.borrow_mut();
        let arrived = std::mem::take(&mut mailboxes[mailbox].arrived);
        if mailboxes[mailbox].missing == 0 {
            mailboxes.remove(mailbox);
        }
        drop(mailboxes);
        for delivery in arrived {
            if let Delivery::Lent(shard) = delivery {
                self.give_back(shard);
            }
        }
    }

    /// Passes any shard on to the next in its line, or lets it rest.
    #[inline]
    pub(super) fn give_back(&self, mut shard: Shard) {
        let id = shard.store.id;
        if let Some(heat) = shard.store.duties.heat.as_mut().filter(|heat| !heat.hot.is_empty()) {
            let upkeep = &self.router.inbox(id).upkeep;
            upkeep.hot.lock().append(&mut heat.hot);
            upkeep.share.notify_one();
        }
        match self.router.inbox(id).gate.give_back(shard) {
            Handover::Nothing => {}
            Handover::WakeWorker => self.router.wake(id),
            Handover::Lend(shard, to) => self.send_back(to.worker, Return::Lent(shard, to.mailbox)),
        }
    }

    /// Follows up on writes to a shard in this worker's hands. O(1).
    pub(super) fn take_stock(&self, store: &Store) {
        let (instance, upkeep) = (self.instance(), &self.router.inbox(store.id).upkeep);
        let size = instance.note_size(store);
        if size.abs_diff(upkeep.surveyed_at.load(Relaxed)) > PEAK_GRAIN {
            upkeep.surveyed_at.store(size, Relaxed);
            let used = instance.used_memory();
            instance.note_peak(used);
            if size.abs_diff(upkeep.reclaimed_at.load(Relaxed)) > WORTH_RECLAIMING.max(size / 16) {
                upkeep.reclaimed_at.store(size, Relaxed);
                upkeep.reclaim.notify_one();
                allocator::note_data_size(used);
            }
        }
        if let Some(due) = store.next_purge()
            && due < upkeep.next_purge.load(Relaxed)
        {
            upkeep.next_purge.store(due, Relaxed);
            upkeep.purge_sooner.notify_one();
        }
    }
}
