//! A worker's turn as the unit of traffic between shards.
//!
//! Connections leave their batches in the outbox. The task that posts it is woken by the first, and
//! so runs after all connections that were ready with that one: a turn never waits to fill up. It
//! passes each gate once, takes one run of the journal's numbers there, and sends one message.

use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use smallvec::SmallVec;

use super::executor::Part;
use super::loan::clock_under;
use super::mailbox::Mailbox;
use super::message::Shard;
use super::mirror::Mirror;
use super::outbox::{Outbox, Submission};
use super::worker::Worker;
use crate::command::plan::Batch;
use crate::instance::Barriers;
use crate::store::{Millis, ShardId};

/// Waking a worker takes about as long as running a part of this cost.
const WAKING_COST: usize = 512;

impl Worker {
    /// Leaves a batch for its shards. With `sharing`, it may read shared keys in place.
    #[inline]
    pub(super) fn submit(&self, batch: &Arc<Batch>, sharing: bool) -> Mailbox<'_> {
        let (instance, mailbox) = (self.instance(), Mailbox::open(self, 0));
        let announcements = instance.shared_keys.announcements();
        self.withdraw_written(batch);
        let sharing = sharing && !instance.shared_keys.has_unplanned_writes();
        let mut mirror = sharing.then(|| self.router.mirrors.of(self.id));
        if let Some(mirror) = &mut mirror {
            self.router.mirrors.refresh(self.id, mirror, 0);
        }
        let submission = Submission {
            batch: batch.clone(),
            mailbox: mailbox.address().mailbox,
            is_journalled: instance.journal.is_on(),
            announcements,
            mirror_version: mirror.as_ref().map(|mirror| mirror.version),
        };
        let mut outbox = self.outbox.borrow_mut();
        let database = mirror.as_mut().and_then(|mirror| mirror.database(batch.db));
        mailbox.expect(outbox.add(submission, &self.router.placement, database));
        drop(mirror);
        if outbox.is_full() {
            self.post(&mut outbox);
        } else if let Some(waker) = outbox.waker.take() {
            waker.wake();
        }
        mailbox
    }

    pub(super) async fn post_each_turn(self: Rc<Self>) {
        poll_fn(|cx| {
            let mut outbox = self.outbox.borrow_mut();
            self.post(&mut outbox);
            outbox.waker = Some(cx.waker().clone());
            Poll::Pending
        })
        .await
    }

    /// Gives the turn's batches their places in the order, and has their parts run.
    pub(super) fn post(&self, outbox: &mut Outbox) {
        if outbox.submissions.is_empty() {
            return;
        }
        let (router, journal) = (&*self.router, &self.instance().journal);
        let mut mirror = outbox.shared.is_some().then(|| router.mirrors.of(self.id));
        let mut at_hand = SmallVec::<[(Shard, Box<Part>); 16]>::new();
        let mut to_wake = SmallVec::<[ShardId; 16]>::new();

        let mut gates = router.enter(&outbox.shards);
        let (clock, is_journalled) = (clock_under(&gates), journal.is_on());
        self.bounce_unfit(outbox, is_journalled, mirror.as_deref_mut(), clock.now);
        for (line, &id) in gates.iter_mut().zip(outbox.shards.iter()) {
            let part = outbox.parts[id.index()].take();
            let Some(mut part) = part.filter(|part| !part.segments.is_empty()) else { continue };
            let writers = part.segments.iter().filter(|segment| segment.writes);
            part.numbered_after = is_journalled.then(|| journal.issue(id, writers.count() as u64));
            (part.clock, part.sender) = (clock, self.id);
            let inbox = router.inbox(id);
            if (id == self.id || part.cost <= WAKING_COST && inbox.doorbell.is_asleep())
                && let Some(shard) = line.take_if_idle()
            {
                at_hand.push((shard, part));
            } else {
                line.queue_part();
                inbox.parts.send(part).ok();
                to_wake.extend((id != self.id).then_some(id));
            }
        }
        drop(gates);

        outbox.begin_turn();
        to_wake.into_iter().for_each(|id| router.wake(id));
        // The mirror goes first, since a write in another part may have to lock it.
        if let (Some(mut mirror), Some((mut part, db))) = (mirror, outbox.shared.take()) {
            (part.clock, part.numbered_after, part.is_shared) = (clock, None, true);
            self.read_part(&mut mirror, db, &mut part);
            self.deliver_part(part);
        }
        // The own part may be long, and others' shards must not wait for it.
        at_hand.sort_unstable_by_key(|(shard, _)| shard.store.id == self.id);
        for (mut shard, mut part) in at_hand {
            self.run_part(&mut shard, &mut part);
            self.give_back(shard);
            self.deliver_part(part);
        }
    }

    /// Under the gates: sends back the batches for which something has changed since they were
    /// split, or which blocked clients need to have all shards.
    #[inline]
    fn bounce_unfit(
        &self,
        outbox: &mut Outbox,
        is_journalled: bool,
        mirror: Option<&mut Mirror>,
        now: Millis,
    ) {
        let mut submissions = std::mem::take(&mut outbox.submissions);
        let announcements = self.instance().shared_keys.announcements();
        for late in submissions.iter().filter(|one| one.announcements != announcements) {
            self.withdraw_written(&late.batch);
        }
        let mirror = mirror.filter(|_| !self.instance().shared_keys.has_unplanned_writes());
        let version = mirror.map(|mirror| {
            self.router.mirrors.refresh(self.id, mirror, now);
            mirror.version
        });
        // A loan that waits behind a script can be given up, and a part can't.
        let may_pause = self.instance().scripts.may_pause();
        // Nor can a part be put off.
        let is_paused = self.instance().barriers().contains(Barriers::WRITES_PAUSED);
        for submission in submissions.drain(..) {
            if may_pause
                || is_paused && submission.batch.plan.writes
                || is_journalled && !submission.is_journalled
                || submission.mirror_version.is_some() && submission.mirror_version != version
                || self.router.crossings.concern(&submission.batch)
            {
                outbox.remove(submission.mailbox);
                self.bounce(submission.mailbox);
            }
        }
        outbox.submissions = submissions;
    }
}
