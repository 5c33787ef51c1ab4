//! Takes a batch to its shards, or its shards to the batch.
//!
//! A batch goes to its shards' workers with the rest of its worker's turn, unless it has to have
//! them all in one hand. It runs on the spot if it reads shared keys alone. So it does if it needs
//! only the own shard, or is brief, and finds them idle.

use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::executor::{self, Part, Results, Segment};
use super::loan::Loan;
use super::message::Delivery;
use super::worker::{Arrived, Worker};
use crate::command::Session;
use crate::command::plan::Batch;
use crate::command::table::Flags;
use crate::instance::{Barriers, Meter};
use crate::journal::Mark;
use crate::resp::Reply;
use crate::script::fiber;

/// The most that brief work costs, the bytes that it may come in, and the shards that it may hold
/// without need.
const BRIEF_COST: usize = 640;
const BRIEF_BYTES: usize = 64 * 1024;
const BRIEF_SHARDS: usize = 4;
/// How often brief work looks again for idle shards, before it queues.
const TRIES_ON_THE_SPOT: usize = 8;

pub struct Outcome {
    /// How many of the batch's units have been answered. The others must be planned again: after
    /// the output has gone, after making room under `maxmemory`, or after a pause.
    pub answered: usize,
    /// Of those others, which have run even so, and had their replies dropped. Else empty.
    pub put_off: Vec<bool>,
    /// What the journal must have made safe before the replies leave.
    pub mark: Option<Mark>,
}

impl Worker {
    /// Runs a batch that has some unit, and appends its replies to `output`.
    #[inline]
    pub async fn run_batch(
        &self,
        batch: &Arc<Batch>,
        mut session: Option<&mut Session>,
        output: &mut Reply,
    ) -> Outcome {
        self.pump();
        let plan = &batch.plan;
        let mut sharing = self.may_share(batch);
        if sharing
            && !plan.writes
            && let Some(answered) = self.read_shared(batch, output)
        {
            return Outcome { answered, put_off: Vec::new(), mark: None };
        }
        let mut needs_loan = plan.is_joint
            || plan.needs_session
            || plan.shards.len() != 1 && (plan.is_observed || plan.shards.is_empty());
        if needs_loan && plan.has(Flags::PAUSES) {
            return out_of_line(self.run_pausable(batch, session, output)).await;
        }
        let is_brief = is_brief(batch);
        let is_own = !needs_loan && *plan.shards == [self.id];
        let mut loan = if is_brief || is_own { self.borrow_if_idle(batch) } else { None };
        if loan.is_none() && is_brief {
            loan = out_of_line(self.borrow_once_idle(batch)).await;
        }
        if loan.is_none() && !needs_loan {
            // Parts that run apart can't stop at `maxmemory`, so they need their room beforehand.
            let instance = self.instance();
            let limit = if plan.has(Flags::DENYOOM) {
                instance.memory_limit(&instance.config())
            } else {
                0
            };
            let mut _reservation = None;
            if limit > 0 && plan.shards.len() > 1 {
                _reservation = batch.most_growth().and_then(|bytes| instance.reserve(bytes, limit));
                needs_loan = _reservation.is_none();
            }
            sharing &= !plan.stays_together && (limit == 0 || plan.shards.len() > 1);
            if !needs_loan
                && let Some(outcome) =
                    self.gather(batch, self.submit(batch, sharing).collect().await, output)
            {
                return outcome;
            }
        }
        let loan = loan.take().unwrap_or_else(|| self.claim_for(batch));
        let outcome = if loan.is_complete() {
            run_with(loan, batch, session.as_deref_mut(), output)
        } else {
            out_of_line(self.run_in_turn(loan, batch, session.as_deref_mut(), output)).await
        };
        match session.filter(|session| session.visit.is_some()) {
            Some(session) => out_of_line(self.run_visits(batch, session, output, outcome)).await,
            None => outcome,
        }
    }

    /// Runs a batch on a stack of its own, so that its scripts can let this thread's other tasks run.
    async fn run_pausable(
        &self,
        batch: &Batch,
        session: Option<&mut Session>,
        output: &mut Reply,
    ) -> Outcome {
        let (instance, plan) = (self.instance(), &batch.plan);
        let _pausable = instance.scripts.begin_pausable();
        let unplanned = (plan.has(Flags::ALL_SHARDS) && plan.has(Flags::WRITE))
            .then(|| instance.shared_keys.begin_unplanned_writes());
        let mut loan = self.borrow_if_idle(batch);
        if loan.is_none() {
            loan = self.borrow_once_idle(batch).await;
        }
        let mut loan = loan.unwrap_or_else(|| self.claim_for(batch));
        loan.unplanned = unplanned;
        if !loan.complete_unless_busy().await {
            return self.refuse_as_busy(batch, session, output);
        }
        let meanwhile = async || {
            self.pump();
            tokio::task::yield_now().await;
        };
        fiber::run(|| run_with(loan, batch, session, output), meanwhile).await
    }

    /// Runs a batch once its `loan` is complete.
    async fn run_in_turn(
        &self,
        mut loan: Loan<'_>,
        batch: &Batch,
        session: Option<&mut Session>,
        output: &mut Reply,
    ) -> Outcome {
        if !loan.complete_unless_busy().await {
            return self.refuse_as_busy(batch, session, output);
        }
        run_with(loan, batch, session, output)
    }

    /// Goes on with a command that visits one shard after another.
    async fn run_visits(
        &self,
        batch: &Batch,
        session: &mut Session,
        output: &mut Reply,
        mut outcome: Outcome,
    ) -> Outcome {
        while let Some(visit) = &session.visit {
            let Some(loan) = self.instance().unless_busy(self.visit(visit.next, batch.db)).await
            else {
                return self.refuse_as_busy(batch, Some(session), output);
            };
            let Outcome { mark, .. } = run_with(loan, batch, Some(session), output);
            outcome.mark.get_or_insert_default().include(mark.unwrap_or_default());
        }
        outcome
    }

    #[cold]
    fn refuse_as_busy(
        &self,
        batch: &Batch,
        session: Option<&mut Session>,
        output: &mut Reply,
    ) -> Outcome {
        let units = batch.plan.exec.as_ref().map_or(&batch.plan.calls[..], std::slice::from_ref);
        let answered = session.map_or(0, |session| {
            units.iter().for_each(|unit| session.refuse_as_busy(unit.command, self.id, output));
            units.len()
        });
        Outcome { answered, put_off: Vec::new(), mark: None }
    }

    #[inline]
    fn borrow_if_idle(&self, batch: &Batch) -> Option<Loan<'_>> {
        let plan = &batch.plan;
        let gates = &mut self.router.enter(&plan.shards);
        (gates.iter().all(|line| line.is_idle()) && !self.router.crossings.concern(batch)).then(
            || {
                self.withdraw_written(batch);
                self.claim(&plan.shards, gates, batch.db, plan.writes)
            },
        )
    }

    /// Gives those who use the shards a moment to finish. Joining their lines at once would start
    /// a convoy: whoever finds a line must join it too, and each turn there costs a trip.
    async fn borrow_once_idle(&self, batch: &Batch) -> Option<Loan<'_>> {
        for _ in 0..TRIES_ON_THE_SPOT {
            // Whoever has them may be waiting for this very core.
            std::thread::yield_now();
            tokio::task::yield_now().await;
            self.pump();
            if let Some(loan) = self.borrow_if_idle(batch) {
                return Some(loan);
            }
        }
        None
    }

    /// Claims the batch's shards, or all of them if blocked clients call for it.
    fn claim_for(&self, batch: &Batch) -> Loan<'_> {
        let gates = &mut self.router.enter(&batch.plan.shards);
        if !self.router.crossings.concern(batch) {
            self.withdraw_written(batch);
            return self.claim(&batch.plan.shards, gates, batch.db, batch.plan.writes);
        }
        gates.clear();
        let all = self.router.placement.all();
        let gates = &mut self.router.enter(&all);
        self.withdraw_written(batch);
        self.claim(&all, gates, batch.db, batch.plan.writes)
    }

    /// Borrows the shards of a batch, for the caller to run it.
    pub async fn borrow_for(&self, batch: &Batch) -> Loan<'_> {
        self.pump();
        let mut loan = self.claim_for(batch);
        loan.complete().await;
        loan
    }

    /// Applies a batch of replayed calls with one key each, on all their shards at once. Returns the
    /// first call that has failed, with its error, or `None` if the batch needs a loan instead.
    pub async fn replay_apart(&self, batch: &Arc<Batch>) -> Option<Result<(), (usize, Vec<u8>)>> {
        let mailbox = self.submit(batch, false);
        // From here on it has its place in the order, even if the caller is stopped.
        self.post(&mut self.outbox.borrow_mut());
        let arrived = mailbox.collect().await;
        let failures = segments(&arrived).filter_map(|(part, segment)| part.failure(segment));
        let failure = failures.min().map(|(call, error)| (call, error.to_vec()));
        let has_run = segments(&arrived).next().is_some();
        self.recycle(arrived);
        has_run.then(|| failure.map_or(Ok(()), Err))
    }

    /// Appends the replies that have `arrived`. `None` if the batch has bounced.
    #[inline]
    fn gather(&self, batch: &Batch, arrived: Arrived, output: &mut Reply) -> Option<Outcome> {
        let mut outcome = Outcome { answered: 0, put_off: Vec::new(), mark: None };
        for (part, segment) in segments(&arrived) {
            if let Some(number) = segment.number {
                outcome.mark.get_or_insert_default().push(part.shard, number);
            }
        }
        match segments(&arrived).next()? {
            (part, whole) if whole.is_whole() => {
                part.copy_replies(whole, output);
                outcome.answered = whole.ran;
            }
            _ => {
                outcome.put_off = self.merge(batch, &arrived, output);
                outcome.answered = batch.units() - outcome.put_off.len();
            }
        }
        self.recycle(arrived);
        Some(outcome)
    }

    fn merge(&self, batch: &Batch, arrived: &Arrived, output: &mut Reply) -> Vec<bool> {
        let (mut ranks, mut shared) = (self.ranks.borrow_mut(), None);
        let mut results = SmallVec::<[Results; 16]>::new();
        for (part, segment) in segments(arrived) {
            if part.is_shared {
                shared = Some(results.len());
            } else {
                ranks[part.shard.index()] = results.len() as u16;
            }
            results.push(Results::of(part, segment));
        }
        let config = self.instance().config();
        let mut meter =
            Meter::start(self.instance(), self.stats(), &config, batch.client.as_deref());
        executor::merge_replies(batch, (&mut results, &ranks, shared), &mut meter, output)
    }

    /// Keeps the parts for another turn from which no other batch has replies to take.
    #[inline]
    fn recycle(&self, arrived: Arrived) {
        for delivery in arrived {
            if let Delivery::Done(part, _) = delivery
                && let Some(part) = Rc::into_inner(part)
            {
                self.outbox.borrow_mut().recycle(part);
            }
        }
    }
}

/// Keeps the code and the state of a slower path out of those that every request runs through.
#[inline(never)]
fn out_of_line<'a, T>(work: impl Future<Output = T> + 'a) -> Pin<Box<dyn Future<Output = T> + 'a>> {
    Box::pin(work)
}

#[inline(always)]
fn segments(arrived: &Arrived) -> impl Iterator<Item = (&Part, &Segment)> {
    arrived.iter().filter_map(|delivery| match delivery {
        Delivery::Done(part, index) => Some((&***part, &part.segments[*index])),
        Delivery::Lent(_) | Delivery::Bounced => None,
    })
}

/// Whether a batch has a transaction or a command with several keys, and is so short that sending
/// it to the shards would cost more than running it.
#[inline]
fn is_brief(batch: &Batch) -> bool {
    let plan = &batch.plan;
    (plan.has_several_keys || plan.exec.is_some())
        && plan.cost <= BRIEF_COST
        && (plan.shards.len() <= BRIEF_SHARDS || plan.is_joint || plan.needs_session)
        && batch.request_bytes() <= BRIEF_BYTES
}

#[inline(always)]
fn run_with(
    mut loan: Loan,
    batch: &Batch,
    session: Option<&mut Session>,
    output: &mut Reply,
) -> Outcome {
    let client = batch.client.as_deref();
    let is_paused = batch.plan.has(Flags::WRITE.union(Flags::PUBLISHES))
        && loan.instance().is_paused(Barriers::WRITES_PAUSED);
    let answered = if is_paused {
        0
    } else {
        loan.run(batch.db, client, |cx| cx.run_in_order(batch, session, &[], output))
    };
    let mark = loan.ticket.as_ref().map(|ticket| ticket.mark.clone());
    if loan.ticket.as_ref().is_some_and(|ticket| ticket.writes) {
        loan.receipt = client.map(|client| client.write_offset.clone());
    }
    Outcome { answered, put_off: Vec::new(), mark }
}
