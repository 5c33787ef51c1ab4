//! A batch's calls, and the rules for which may run together.

use super::step::Step;
use crate::command::budget::{MANY_ELEMENTS, elements_asked};
use crate::command::table::{Command, Flags, Role};
use crate::resp::Request;
use crate::store::{Placement, ShardId, ShardSet};

/// The most calls of a pipeline in one batch, which bounds how long a connection holds a shard.
const MAX_CALLS: usize = 256;
/// How many quick calls in a row may ride on the loan of a joint one, which is cheaper for all than
/// giving the shards back between two such calls.
const MAX_RIDERS: usize = 8;
/// What a call costs beside its elements, counted in elements.
const CALL_COST: usize = 4;
/// And what a brief script costs more.
const SCRIPT_COST: u16 = 64;

#[derive(Clone, Copy)]
pub struct Call {
    pub command: &'static Command,
    /// The number of its request in the input.
    pub request: usize,
    pub step: Step,
    /// It has been counted already, on a run whose reply had to be dropped.
    pub is_repeat: bool,
    /// About how long it runs, in the time that one element takes. A slow one has the maximum.
    pub cost: u16,
}

impl Call {
    #[inline(always)]
    pub fn new(command: &'static Command, request: usize, step: Step) -> Self {
        Self { command, request, step, is_repeat: false, cost: 0 }
    }

    /// Whether a worker may run it on a key that another has shared. Writers wait for such reads.
    #[inline(always)]
    pub fn is_shareable(&self) -> bool {
        const MAX_COST: u16 = 4096;
        self.command.has(Flags::READS_ONE_KEY) && self.cost <= MAX_COST
    }
}

#[derive(Default)]
pub struct Plan {
    pub calls: Vec<Call>,
    pub shards: ShardSet,
    /// The calls are one transaction, which this `EXEC` ends.
    pub exec: Option<Call>,
    /// It must run in one hand, with all its shards.
    pub is_joint: bool,
    /// Its calls must run in their order, and on the shards themselves.
    pub is_observed: bool,
    /// It must run on its connection's thread.
    pub needs_session: bool,
    /// It may have something for the journal.
    pub writes: bool,
    pub publishes: bool,
    /// The calls from here on only read, so they can be dropped and run again later.
    pub reads_from: usize,
    /// It has to be able to stop anywhere, so it must not spread over shards that run apart.
    pub stays_together: bool,
    pub has_several_keys: bool,
    /// The sum of its calls' costs.
    pub cost: usize,
    /// All flags of all its commands.
    flags: Flags,
    elements: usize,
    riders: usize,
}

impl Plan {
    #[inline]
    pub fn clear(&mut self) {
        let mut calls = std::mem::take(&mut self.calls);
        calls.clear();
        let mut shards = std::mem::take(&mut self.shards);
        shards.clear();
        *self = Self { calls, shards, ..Self::default() };
    }

    /// Drops the later calls. It may name more shards than it then needs.
    pub fn keep_first(&mut self, count: usize) {
        self.calls.truncate(count);
        self.cost = self.calls.iter().map(|call| usize::from(call.cost)).sum();
    }

    /// Whether any of its commands has any of these flags.
    #[inline(always)]
    pub fn has(&self, any_of: Flags) -> bool {
        self.flags.intersects(any_of)
    }

    pub fn is_about_subscriptions(&self) -> bool {
        matches!(&self.calls[..], [only] if only.command.flags.contains(Flags::PUBSUB | Flags::SUBSCRIBED))
            && self.exec.is_none()
    }

    /// Where a call runs that isn't split, if the shards run apart.
    #[inline(always)]
    pub fn shard_of(&self, call: &Call) -> ShardId {
        if let Step::Local(shard) = call.step { shard } else { self.shards[0] }
    }

    /// Whether the replies to its first `units` may say that something has changed.
    #[inline]
    pub fn confirms_writes(&self, units: usize) -> bool {
        let calls = if self.exec.is_some() { &self.calls } else { &self.calls[..units] };
        self.writes && calls.iter().any(|call| call.command.has(Flags::WRITE))
    }

    /// Adds the next call of a pipeline, if it can join. The first always can.
    #[inline(always)]
    pub fn offer(
        &mut self,
        command: &'static Command,
        request: Request,
        number: usize,
        placement: &Placement,
    ) -> bool {
        let call = |step| Call::new(command, number, step);
        if let Some(shard) = Step::of_one_key(command, request, placement) {
            return self.join(call(Step::Local(shard)), request, &[shard]);
        }
        let mut shards = ShardSet::default();
        let step = Step::of(command, request, placement, &mut shards);
        self.join(call(step), request, &shards)
    }

    #[inline(always)]
    fn join(&mut self, call: Call, request: Request, shards: &[ShardId]) -> bool {
        let Call { command, step, .. } = call;
        // A write commits parts that run apart to all that comes before it, however large. One
        // that changes a value in place also has to copy it, if an earlier reply holds it.
        let commits_much = command.has(Flags::WRITE)
            && (self.elements > MANY_ELEMENTS
                || self.has(Flags::SHOWS_VALUES) && command.has(Flags::AMPLIFIES));
        let is_within = shards.iter().all(|&shard| self.shards.has(shard));
        let joins = if self.calls.is_empty() {
            true
        } else if self.calls.len() == MAX_CALLS || self.needs_session || command.has(Flags::ALONE) {
            false
        } else if step == Step::Joint {
            self.riders = 0;
            self.is_joint && *shards == *self.shards
        } else if self.is_joint {
            self.riders += 1;
            is_within && command.is_quick(request) && self.riders <= MAX_RIDERS
        } else {
            !(self.stays_together || commits_much) || is_within && self.shards.len() <= 1
        };
        if joins {
            if !is_within {
                shards.iter().for_each(|&shard| self.shards.insert(shard));
            }
            self.stays_together |= commits_much;
            self.needs_session |= command.has(Flags::ALONE);
            self.note(call, request);
        }
        joins
    }

    /// Adds a call that can't be parted from the others: one of a transaction, or of a replay.
    #[inline]
    pub fn add(
        &mut self,
        command: &'static Command,
        request: Request,
        number: usize,
        placement: &Placement,
    ) {
        let step = Step::of(command, request, placement, &mut self.shards);
        if command.has(Flags::VISITS_SHARDS) {
            self.shards = placement.all();
        }
        self.needs_session |= command.needs_session();
        self.note(Call::new(command, number, step), request);
    }

    #[inline(always)]
    fn note(&mut self, call: Call, request: Request) {
        let command = call.command;
        let elements = elements_asked(command, request);
        let cost =
            if command.is_quick(request) { elements.saturating_add(CALL_COST) } else { usize::MAX };
        let cost = u16::try_from(cost).unwrap_or(u16::MAX);
        self.calls.push(Call { cost, ..call });
        self.cost += usize::from(cost);
        self.elements = self.elements.saturating_add(elements);
        self.flags |= command.flags;
        if command.has(Flags::WRITE) {
            (self.writes, self.reads_from) = (true, self.calls.len());
        }
        if !command.has_one_key && call.step != Step::Anywhere {
            self.has_several_keys |= request.len() > 2;
            self.is_joint |= call.step == Step::Joint;
            self.publishes |= command.role == Role::Publish || command.has(Flags::PAUSES);
            self.writes |= self.publishes;
            if command.has(Flags::SCRIPT)
                && let Some(call) = self.calls.last_mut()
            {
                self.cost += usize::from(SCRIPT_COST);
                call.cost = cost.saturating_add(SCRIPT_COST);
            }
        }
    }
}
