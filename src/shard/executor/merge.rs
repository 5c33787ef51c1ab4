//! Puts the replies from a batch's segments back in the order of its calls.

use std::ops::Range;

use smallvec::SmallVec;

use super::part::{Part, Segment, Task};
use crate::command::budget::{self, ReplyLimit};
use crate::command::plan::{Batch, Call, Step};
use crate::command::table::Merge;
use crate::instance::{Meter, Observers};
use crate::resp::Reply;
use crate::resp::number::parse_integer;

/// The results of one segment that are yet to be merged.
#[derive(Clone)]
pub struct Results<'p> {
    reply: &'p Reply,
    tasks: &'p [Task],
    /// How many of those have run, and where the first one's reply starts.
    ran: usize,
    start: usize,
    nanos: u64,
}

/// What one task has left in its part.
struct Answer<'p> {
    reply: &'p Reply,
    range: Range<usize>,
    nanos: u64,
}

impl<'p> Results<'p> {
    #[inline(always)]
    pub fn of(part: &'p Part, segment: &'p Segment) -> Self {
        let (tasks, start) = (&part.tasks[segment.tasks.clone()], segment.reply.start);
        Self { reply: &part.reply, tasks, ran: segment.ran, start, nanos: segment.nanos }
    }

    /// The next task, and its reply if it has run.
    #[inline(always)]
    fn next(&mut self) -> (&'p Task, Option<Answer<'p>>) {
        let task = self.tasks.split_off_first().expect("every call has its tasks");
        let Some(left) = self.ran.checked_sub(1) else { return (task, None) };
        let range = std::mem::replace(&mut self.start, task.reply_end)..task.reply_end;
        self.ran = left;
        (task, Some(Answer { reply: self.reply, range, nanos: task.nanos }))
    }

    #[inline(always)]
    fn next_is_for(&self, call: usize) -> bool {
        self.tasks.first().is_some_and(|task| task.call as usize == call)
    }
}

impl Part {
    /// The replies of a segment that is a whole batch.
    pub fn copy_replies(&self, segment: &Segment, output: &mut Reply) {
        output.copy_from(&self.reply, segment.reply.clone());
    }

    /// The replayed call of a segment that has failed, and its error.
    pub fn failure(&self, segment: &Segment) -> Option<(usize, &[u8])> {
        let task = self.tasks[segment.tasks.clone()].get(segment.ran)?;
        Some((task.call as usize, self.reply.written(segment.reply.clone())))
    }
}

impl<'p> Answer<'p> {
    /// The type of its reply, the rest of the first line, and where the second line starts.
    fn first_line(&self) -> (u8, &'p [u8], usize) {
        let reply = self.reply.written(self.range.clone());
        let end = reply.iter().position(|&byte| byte == b'\r').unwrap_or(1);
        (reply[0], &reply[1..end], self.range.start + end + 2)
    }
}

/// Appends the replies up to the first call that didn't run. Returns, for each call from there on,
/// whether it has run and been counted even so.
///
/// `results[ranks[shard]]` are a shard's, and `results[rank]` for `shared` those of the calls that
/// have read shared keys.
pub fn merge_replies(
    batch: &Batch,
    (results, ranks, shared): (&mut [Results], &[u16], Option<usize>),
    meter: &mut Meter,
    output: &mut Reply,
) -> Vec<bool> {
    let plan = &batch.plan;
    let mut limit = None;
    if let Some(exec) = &plan.exec {
        output.array(plan.calls.len());
        limit = Some(ReplyLimit::new(meter.config.max_reply_size, output));
        meter.count(exec.command, batch.request(exec), results.iter().map(|of| of.nanos).sum());
    }
    let (mut put_off, mut shares) = (Vec::new(), SmallVec::<[Answer; 8]>::new());
    for (index, call) in plan.calls.iter().enumerate() {
        let Step::Split(first) = call.step else {
            let rank = shared
                .filter(|&rank| results[rank].next_is_for(index))
                .unwrap_or_else(|| ranks[plan.shard_of(call).index()].into());
            match results[rank].next().1 {
                Some(answer) if put_off.is_empty() => budget::within_transaction(
                    limit,
                    call.command,
                    output,
                    #[inline(always)]
                    |output| output.copy_from(answer.reply, answer.range),
                ),
                answer => put_off.push(answer.is_some()),
            }
            continue;
        };
        shares.clear();
        let (mut next, mut has_run) = (Some(first), true);
        while let Some(shard) = next {
            let (task, share) = results[usize::from(ranks[shard.index()])].next();
            next = task.next_share;
            has_run &= share.map(|share| shares.push(share)).is_some();
        }
        if has_run && put_off.is_empty() {
            budget::within_transaction(limit, call.command, output, |output| {
                let (start, nanos) = (output.len(), shares.iter().map(|share| share.nanos).sum());
                merge_shares(call, &shares, meter, output);
                meter.count(call.command, batch.request(call), nanos);
                if meter.observers.intersects(Observers::OF_COMMANDS) {
                    meter.weigh(call.command, batch.request(call), nanos, output, start);
                }
            });
        } else {
            // It is counted as it is merged, so not yet.
            put_off.push(false);
        }
    }
    put_off
}

fn merge_shares(call: &Call, shares: &[Answer], meter: &mut Meter, output: &mut Reply) {
    let command = call.command;
    let limit = ReplyLimit::new(meter.config.max_reply_size, output);
    let start = output.len();
    let mut total = 0;
    for share in shares {
        match share.first_line() {
            (b'-', error, _) => {
                meter.failed(command.id, error);
                return output.error(error);
            }
            (_, number, _) => total += parse_integer(number).unwrap_or(0),
        }
    }
    match command.split {
        Some(Merge::Sum) => output.integer(total),
        Some(Merge::Concatenate) => {
            output.array(total as usize);
            let copied = shares.iter().try_for_each(|share| {
                output.copy_from(share.reply, share.first_line().2..share.range.end);
                limit.check_split(command, output.size())
            });
            if let Err(error) = copied {
                output.truncate(start);
                output.error(error.text());
                meter.failed(command.id, error.text());
            }
        }
        Some(Merge::Same) | None => output.copy_from(shares[0].reply, shares[0].range.clone()),
    }
}
