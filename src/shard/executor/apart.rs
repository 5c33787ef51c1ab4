//! Runs a part on its shard, while other shards run theirs.

use super::hand_in::{AFTER_ALL, Contribution, Piece};
use super::part::{Part, Segment, Task};
use crate::command::Context;
use crate::command::budget::{self, ENOUGH_OUTPUT, ReplyLimit};
use crate::command::plan::{Batch, Call, Origin, Step};
use crate::config::Config;
use crate::instance::{Instance, Meter, WorkerStats};
use crate::journal::Mark;
use crate::resp::Reply;
use crate::sample::Sampler;
use crate::store::{Clock, Effects, Journalling, Keyspace, Placement, Records, Store};

/// How many tasks are looked over at once.
const LOOKAHEAD: usize = 32;

/// What a worker reuses from one part to the next.
#[derive(Default)]
pub struct Scratch {
    effects: Effects,
    pieces: Vec<Piece>,
    merged: Records,
}

/// A shard in a worker's hands, with all that running a part on it takes.
pub struct Executor<'a> {
    pub stores: &'a mut [Box<Store>],
    pub sampler: &'a mut Sampler,
    pub scratch: &'a mut Scratch,
    pub instance: &'a Instance,
    pub config: &'a Config,
    pub stats: &'a WorkerStats,
    pub placement: &'a Placement,
}

impl Executor<'_> {
    /// Runs all segments of a part, in the database of each or else in `only_db`.
    pub fn run(&mut self, part: &mut Part, only_db: Option<usize>) {
        let (mut number, mut foreseen) = (part.numbered_after, 0);
        for index in 0..part.segments.len() {
            if index >= foreseen {
                foreseen = self.look_ahead(part, index, only_db);
            }
            let Part { segments, tasks, reply, clock, shard, .. } = part;
            let segment = &mut segments[index];
            let Some(batch) = segment.batch.take() else { continue };
            number = number.map(|before| before + u64::from(segment.writes));
            segment.number = number;
            let db = only_db.unwrap_or(batch.db);
            let has_failed = self.run_segment(segment, &batch, tasks, (db, *clock), reply);
            if let Some(number) = number.filter(|_| segment.writes) {
                let Scratch { effects: Effects { records, .. }, pieces, merged } = self.scratch;
                let journal = &self.instance.journal;
                if let Some(hand_in) = segment.hand_in.take() {
                    let own =
                        Contribution { number: (*shard, number), records, pieces, has_failed };
                    hand_in.add(own, &batch, journal, merged);
                } else {
                    let receipt = batch.client.as_ref().map(|client| &client.write_offset);
                    journal.hand_in(&Mark::of(*shard, number), records, receipt);
                }
            }
            segment.batch = Some(batch);
        }
    }

    /// Runs a batch that only reads, and whose keys lie at the positions `located` in database 0.
    #[inline]
    pub fn run_reads(
        &mut self,
        batch: &Batch,
        located: &[u32],
        clock: Clock,
        reply: &mut Reply,
    ) -> usize {
        self.scratch.effects.reset(0, Journalling::Off);
        self.context(batch, 0, clock).0.run_in_order(batch, None, located, reply)
    }

    #[inline(always)]
    fn context<'c>(
        &'c mut self,
        batch: &'c Batch,
        db: usize,
        clock: Clock,
    ) -> (Context<'c>, &'c mut Vec<Piece>) {
        let Scratch { effects, pieces, .. } = self.scratch;
        let keys = Keyspace::new(self.stores, self.placement, db, clock, effects);
        let meter = Meter::start(self.instance, self.stats, self.config, batch.client.as_deref());
        (Context::new(keys, self.sampler, self.config, meter), pieces)
    }

    /// Prefetches for the tasks of some segments from `first` on, and returns where those end.
    fn look_ahead(&mut self, part: &mut Part, first: usize, only_db: Option<usize>) -> usize {
        let Part { segments, tasks, clock, .. } = part;
        let Some(batch) = segments[first].batch.as_ref().filter(|_| tasks.len() > 2) else {
            return first;
        };
        self.scratch.effects.reset(0, Journalling::Off);
        let (mut cx, mut end, mut seen) = (self.context(batch, 0, *clock).0, first, 0);
        cx.sampler.forget();
        while let Some(segment) = segments.get(end).filter(|_| seen < LOOKAHEAD) {
            if let Some(batch) = &segment.batch {
                cx.keys.db = only_db.unwrap_or(batch.db);
                for task in tasks[segment.tasks.clone()].iter_mut().take(8 * LOOKAHEAD) {
                    task.hint = cx.prefetch(batch, &batch.plan.calls[task.call as usize]);
                }
            }
            (end, seen) = (end + 1, seen + segment.tasks.len());
        }
        end
    }

    /// Returns whether a replayed call has failed.
    #[inline(always)]
    fn run_segment(
        &mut self,
        segment: &mut Segment,
        batch: &Batch,
        tasks: &mut [Task],
        (db, clock): (usize, Clock),
        reply: &mut Reply,
    ) -> bool {
        let journalling = match segment.number.filter(|_| segment.writes) {
            None => Journalling::Off,
            Some(_) if segment.is_whole() => Journalling::Whole,
            Some(_) => Journalling::Part,
        };
        self.scratch.effects.reset(db, journalling);
        let clock = Clock { expiring: batch.origin == Origin::Client, ..clock };
        let (mut cx, pieces) = self.context(batch, db, clock);
        let (start, started) = (reply.len(), cx.meter.mark);
        reply.protocol = batch.protocol;
        pieces.clear();
        let tasks = &mut tasks[segment.tasks.clone()];
        segment.ran = match tasks {
            [] => cx.run_in_order(batch, None, &[], reply),
            _ if batch.origin != Origin::Client => cx.replay_tasks(batch, tasks, pieces, reply),
            _ => cx.run_tasks(batch, tasks, pieces, reply),
        };
        cx.meter.end_run();
        segment.reply = start..reply.len();
        if batch.plan.exec.is_some() {
            segment.nanos = cx.meter.instance.stats.clock.delta_as_nanos(started, cx.meter.mark);
        }
        self.stats.changes.add(self.scratch.effects.changes);
        batch.origin != Origin::Client && segment.ran < tasks.len()
    }
}

impl Context<'_> {
    /// Returns how many tasks have run. Other shards may have run later calls by now, so it can
    /// stop early only if all those are reads. Shared strings cost no memory, and are a reason to
    /// only if output has a limit.
    #[inline(always)]
    fn run_tasks(
        &mut self,
        batch: &Batch,
        tasks: &mut [Task],
        pieces: &mut Vec<Piece>,
        reply: &mut Reply,
    ) -> usize {
        let plan = &batch.plan;
        self.in_transaction = plan.exec.is_some();
        let mut call_limit = ReplyLimit::new(self.config.max_reply_size, reply);
        let limit = self.in_transaction.then_some(call_limit);
        let (enough_size, enough_len) = (reply.size() + ENOUGH_OUTPUT, reply.len() + ENOUGH_OUTPUT);
        let mut recorded = (0, 0);
        for index in 0..tasks.len() {
            let begins_call = index == 0 || tasks[index - 1].call != tasks[index].call;
            let (task, later) = tasks[index..].split_first_mut().expect("the index is in range");
            let mut next = later.iter().map(|next| &plan.calls[next.call as usize]);
            if reply.size() > enough_size
                && (self.config.client_output_buffer_limit.normal.hard > 0
                    || reply.len() > enough_len)
                && !self.in_transaction
                && task.call as usize >= plan.reads_from
                && begins_call
            {
                return index;
            }
            let (call, mut has_changed) = (&plan.calls[task.call as usize], false);
            self.keys.hint = task.hint as usize;
            budget::within_transaction(
                limit,
                call.command,
                reply,
                #[inline(always)]
                |reply| {
                    if let Step::Split(_) = call.step {
                        if begins_call {
                            call_limit = ReplyLimit::new(self.config.max_reply_size, reply);
                        }
                        has_changed = self.run_share(batch, call, task, call_limit, reply);
                        if !next.next().is_some_and(|next| std::ptr::eq(next, call)) {
                            task.nanos = self.meter.lap(self.meter.mark);
                        }
                    } else {
                        self.call(None, call, batch.request(call), next, reply);
                    }
                },
            );
            if !self.in_transaction {
                self.end_unit();
            }
            task.reply_end = reply.len();
            self.note_records(task.call, has_changed, &mut recorded, pieces);
        }
        self.end_unit();
        self.keep_pace_with_expiry(batch);
        self.note_records(AFTER_ALL, false, &mut recorded, pieces);
        tasks.len()
    }

    /// Returns how many tasks have run before any failed. The reply is that one's error.
    fn replay_tasks(
        &mut self,
        batch: &Batch,
        tasks: &[Task],
        pieces: &mut Vec<Piece>,
        reply: &mut Reply,
    ) -> usize {
        let (start, mut recorded) = (reply.len(), (0, 0));
        self.begin_replay(batch.origin);
        for (index, task) in tasks.iter().enumerate() {
            let call = &batch.plan.calls[task.call as usize];
            self.keys.hint = task.hint as usize;
            let result = self.apply(None, call.command, batch.request(call), reply);
            reply.truncate(start);
            self.end_unit();
            self.note_records(task.call, false, &mut recorded, pieces);
            if let Err(error) = result {
                reply.raw(error.text());
                return index;
            }
        }
        tasks.len()
    }

    /// Ascribes to `call` what has been recorded since there were `recorded` bytes and records.
    #[inline(always)]
    fn note_records(
        &self,
        call: u32,
        has_changed: bool,
        recorded: &mut (usize, usize),
        pieces: &mut Vec<Piece>,
    ) {
        let effects = &self.keys.effects;
        if effects.is_recording() {
            let now = (effects.records.as_bytes().len(), effects.records.count());
            let before = std::mem::replace(recorded, now);
            if has_changed || now != before {
                let (bytes, records) = (before.0..now.0, now.1 - before.1);
                pieces.push(Piece { call, bytes, records, has_changed });
            }
        }
    }

    /// Returns whether the call must be recorded for this share's sake.
    fn run_share(
        &mut self,
        batch: &Batch,
        call: &Call,
        task: &Task,
        limit: ReplyLimit,
        reply: &mut Reply,
    ) -> bool {
        let arguments =
            batch.request(call).slice(task.words.start as usize..task.words.end as usize);
        let (start, changes) = (reply.len(), self.keys.effects.changes);
        self.keys.begin_local(self.keys.stores[0].id, arguments.get(0));
        self.keys.effects.is_share = true;
        let result = limit
            .check_split(call.command, reply.size())
            .and_then(|()| self.check_role(call.command))
            .and_then(|()| self.handle(None, call.command, arguments, reply));
        self.keys.effects.is_share = false;
        if let Err(error) = &result {
            reply.truncate(start);
            reply.error(error.text());
        }
        result.is_ok() && (self.keys.effects.changes != changes || self.keys.effects.described)
    }
}
