//! Loans: shards in one task's hands, for work that needs them at once.
//!
//! An idle shard is taken on the spot, with no message and no wake-up. Any other comes to the
//! borrower in its turn. Its line waits until it is back, and its worker's connections carry on.

use std::ops::{Deref, DerefMut};

use super::mailbox::Mailbox;
use super::message::{Delivery, Holdings, Shard};
use super::router::Gates;
use super::worker::Worker;
use crate::command::Context;
use crate::instance::stats::Census;
use crate::instance::{self, Client, Instance, Meter, UnplannedWrites};
use crate::journal::Ticket;
use crate::sample::Sampler;
use crate::store::{Clock, Journalling, Keyspace, ShardId, ShardSet};

/// Borrowed shards, which go back when this is dropped. Only a script holds it across an `await`.
pub struct Loan<'w> {
    worker: &'w Worker,
    /// `None` only while the loan is dropped.
    holdings: Option<Box<Holdings>>,
    /// Where the shards arrive that weren't idle.
    awaited: Option<Mailbox<'w>>,
    pub(super) unplanned: Option<UnplannedWrites<'w>>,
}

/// The time for work that holds its gates. Read there, it follows the common order.
#[inline]
pub(super) fn clock_under(_: &Gates) -> Clock {
    Clock { now: instance::now(), expiring: true }
}

impl Worker {
    /// Borrows `shards`, to read or to write. This withdraws no shared key, and a change recalls
    /// one only as it is made. So what clients could notice may be changed only with all shards.
    pub async fn borrow(&self, shards: ShardSet) -> Loan<'_> {
        self.borrow_in(&shards, 0, true).await
    }

    /// Borrows `shards` for work that starts in database `db`, and that `writes` or only reads.
    pub async fn borrow_in(&self, shards: &[ShardId], db: usize, writes: bool) -> Loan<'_> {
        self.pump();
        let mut loan = {
            let gates = &mut self.router.enter(shards);
            let unplanned = (writes && shards.len() == self.router.placement.shards())
                .then(|| self.instance().shared_keys.begin_unplanned_writes());
            let mut loan = self.claim(shards, gates, db, writes);
            loan.unplanned = unplanned;
            loan
        };
        loan.complete().await;
        loan
    }

    /// Borrows every shard, at a moment when the journal has passed on all earlier changes.
    pub async fn borrow_at_end_of_journal(&self) -> Loan<'_> {
        let journal = &self.instance().journal;
        let _listening = journal.listen();
        let loan = self.borrow(self.router.placement.all()).await;
        // All earlier work has run, and needs no shard to hand its records in.
        journal.catch_up(&loan.ticket.as_ref().map(Ticket::before).unwrap_or_default()).await;
        loan
    }

    /// Counts what the shards hold, borrowing one at a time.
    pub async fn census(&self) -> Census {
        let mut census = Census::default();
        while let Some(shard) = census.missing(self.router.placement.shards()) {
            census.add(&self.visit(shard, 0).await.keyspace(0));
        }
        census
    }

    /// Borrows one shard to read it, and notes how long its line is.
    pub(super) async fn visit(&self, shard: ShardId, db: usize) -> Loan<'_> {
        let loan = self.borrow_in(&[shard], db, false).await;
        let waiting = self.router.inbox(shard).gate.enter().waiting();
        self.instance().stats.workers[shard.index()].queue_depth.set(waiting as u64);
        loan
    }

    /// Takes a place in the order for `shards`, whose `gates` are held, and those that are idle.
    /// Leaves the gates.
    #[inline(always)]
    pub(super) fn claim(
        &self,
        shards: &[ShardId],
        gates: &mut Gates,
        db: usize,
        writes: bool,
    ) -> Loan<'_> {
        let mut holdings = self.spare_holdings.borrow_mut().pop().unwrap_or_default();
        (holdings.clock, holdings.writes) = (clock_under(gates), writes);
        holdings.ticket = self.instance().journal.ticket(shards, writes);
        let busy = gates.iter().filter(|line| !line.is_idle()).count();
        let awaited = (busy > 0).then(|| Mailbox::open(self, busy));
        for line in gates.iter_mut() {
            if let Some(Shard { store, sampler }) = line.take_if_idle() {
                holdings.stores.push(store);
                holdings.samplers.push(sampler);
            } else if let Some(mailbox) = &awaited {
                line.queue_loan(mailbox.address());
            }
        }
        gates.clear();
        let journalling =
            if writes && holdings.ticket.is_some() { Journalling::Whole } else { Journalling::Off };
        holdings.effects.reset(db, journalling);
        Loan { worker: self, holdings: Some(holdings), awaited, unplanned: None }
    }
}

impl Deref for Loan<'_> {
    type Target = Holdings;

    #[inline]
    fn deref(&self) -> &Holdings {
        self.holdings.as_ref().expect("the loan has not been dropped")
    }
}

impl DerefMut for Loan<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Holdings {
        self.holdings.as_mut().expect("the loan has not been dropped")
    }
}

impl Loan<'_> {
    #[inline]
    pub(super) fn instance(&self) -> &Instance {
        self.worker.instance()
    }

    #[inline]
    pub(super) fn is_complete(&self) -> bool {
        self.awaited.is_none()
    }

    /// Waits for the shards that weren't idle.
    pub(super) async fn complete(&mut self) {
        let Some(mailbox) = self.awaited.take() else { return };
        for delivery in mailbox.collect().await {
            if let Delivery::Lent(Shard { store, sampler }) = delivery {
                let at = self.stores.partition_point(|other| other.id < store.id);
                self.stores.insert(at, store);
                self.samplers.insert(at, sampler);
            }
        }
    }

    /// The same, but it gives up and returns false if a script keeps the server busy.
    pub(super) async fn complete_unless_busy(&mut self) -> bool {
        let instance = self.worker.instance();
        if !self.is_complete() && instance.scripts.may_pause() {
            return instance.unless_busy(self.complete()).await.is_some();
        }
        self.complete().await;
        true
    }

    pub fn keyspace(&mut self, db: usize) -> Keyspace<'_> {
        let placement = &self.worker.router.placement;
        let Holdings { stores, clock, effects, .. } = &mut **self;
        Keyspace::new(stores, placement, db, *clock, effects)
    }

    /// Lets `work` run commands in database `db`, with the generator of the first shard.
    #[inline(always)]
    pub fn run<T>(
        &mut self,
        db: usize,
        client: Option<&Client>,
        work: impl FnOnce(&mut Context) -> T,
    ) -> T {
        let worker = self.worker;
        let Holdings { stores, samplers, clock, effects, .. } = &mut **self;
        let (config, mut own_sampler) = (worker.instance().config(), None);
        // A script that pauses has a shard, and so leaves the worker's generator to other tasks.
        let sampler: &mut Sampler = match samplers.first_mut() {
            Some(sampler) => sampler,
            None => &mut *own_sampler.insert(worker.sampler.borrow_mut()),
        };
        let keys = Keyspace::new(stores, &worker.router.placement, db, *clock, effects);
        let meter = Meter::start(worker.instance(), worker.stats(), &config, client);
        work(&mut Context::new(keys, sampler, &config, meter))
    }
}

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        let (worker, Some(mut holdings)) = (self.worker, self.holdings.take()) else { return };
        let Holdings { stores, samplers, writes, effects, ticket, receipt, .. } = &mut *holdings;
        worker.stats().changes.add(effects.changes);
        if let Some(ticket) = ticket.as_ref().filter(|ticket| ticket.writes) {
            worker.instance().journal.hand_in(
                &ticket.mark,
                &effects.records,
                receipt.take().as_ref(),
            );
        }
        while let (Some(store), Some(sampler)) = (stores.pop(), samplers.pop()) {
            if *writes {
                worker.take_stock(&store);
            }
            worker.give_back(Shard { store, sampler });
        }
        worker.spare_holdings.borrow_mut().push(holdings);
    }
}
