//! Which shards a request needs. This is worked out here and nowhere else, from the table alone.

use std::ops::Range;

use crate::command::table::{Command, Flags, Keys, Role};
use crate::resp::Request;
use crate::store::{Placement, ShardId, ShardSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It needs no shard.
    Anywhere,
    Local(ShardId),
    /// Each shard does its share, and the replies are merged. The first share is on this one.
    Split(ShardId),
    /// Data or a decision crosses shards, so it needs them all in one hand.
    Joint,
}

impl Step {
    /// The step of a request that has its command's arity. Adds its shards to `shards`.
    #[inline(always)]
    pub fn of(
        command: &Command,
        request: Request,
        placement: &Placement,
        shards: &mut ShardSet,
    ) -> Self {
        match Self::of_one_key(command, request, placement) {
            Some(shard) => {
                shards.insert(shard);
                Self::Local(shard)
            }
            None => Self::of_any(command, request, placement, shards),
        }
    }

    /// The shard of a command with one key, which most are.
    #[inline(always)]
    pub fn of_one_key(
        command: &Command,
        request: Request,
        placement: &Placement,
    ) -> Option<ShardId> {
        request.get(1).filter(|_| command.has_one_key).map(|key| placement.shard_of(key))
    }

    fn of_any(
        command: &Command,
        request: Request,
        placement: &Placement,
        shards: &mut ShardSet,
    ) -> Self {
        let (mut first, mut has_others) = (None, false);
        let mut note = |shard| {
            has_others |= *first.get_or_insert(shard) != shard;
            shards.insert(shard);
        };
        if command.needs_all_shards(request) {
            placement.each().for_each(&mut note);
        } else {
            for key in command.keys.of(request) {
                note(placement.shard_of(key));
            }
        }
        // Only the handler, seeing the whole request, can refuse a key without its value.
        let divides = || (request.len() - 1).is_multiple_of(words_per_key(command));
        match first {
            _ if command.has(Flags::PAUSES) => Self::Joint,
            // Subscribers must get a pipeline's messages in their order, after its writes.
            None if command.role == Role::Publish => Self::Joint,
            None => Self::Anywhere,
            Some(shard) if !has_others => Self::Local(shard),
            Some(shard) if command.split.is_some() && divides() => Self::Split(shard),
            Some(_) => Self::Joint,
        }
    }
}

fn words_per_key(command: &Command) -> usize {
    if let Keys::Range { step, .. } = command.keys { step } else { 1 }
}

/// Visits the shares of a split step, in order: a shard, and the words that are its arguments.
pub fn shares(
    command: &Command,
    request: Request,
    placement: &Placement,
    mut visit: impl FnMut(ShardId, Range<usize>),
) {
    if command.has(Flags::ALL_SHARDS) {
        return placement.each().for_each(|shard| visit(shard, 1..request.len()));
    }
    let mut current: Option<(ShardId, usize)> = None;
    for (at, key) in request.iter().enumerate().skip(1).step_by(words_per_key(command)) {
        let shard = placement.shard_of(key);
        if let Some((before, start)) = current.take_if(|(before, _)| *before != shard) {
            visit(before, start..at);
        }
        current.get_or_insert((shard, at));
    }
    if let Some((shard, start)) = current {
        visit(shard, start..request.len());
    }
}
