//! A command's keys and what it does to them, in the terms of Redis's key specifications.

use crate::command::prelude::*;

/// Where some of a command's keys are.
pub enum Place {
    /// From `first` to the word `span` further on, or to a negative `span` from the end.
    Range {
        first: usize,
        span: isize,
        step: usize,
    },
    Counted {
        count_at: usize,
        step: usize,
    },
    /// Only `COMMAND GETKEYS` can tell.
    Unknown,
}

pub fn specifications(command: &Command) -> Vec<(Place, Access)> {
    let [leading, others] = command.access;
    let single = |first| (Place::Range { first, span: 0, step: 1 }, leading);
    let range = |first: usize, last: isize, step| {
        let span = if last < 0 { last } else { last - first.cast_signed() };
        (Place::Range { first, span, step }, others)
    };
    match command.keys {
        Keys::None => Vec::new(),
        Keys::Range { first, last, .. } if first.cast_signed() == last => vec![single(first)],
        Keys::Range { first, last, step } if leading == others => vec![range(first, last, step)],
        Keys::Range { first, last, step } => vec![single(first), range(first + step, last, step)],
        Keys::Counted { count_at, step, destination } => {
            let counted = (Place::Counted { count_at, step }, others);
            destination.then(|| single(1)).into_iter().chain([counted]).collect()
        }
        Keys::FirstAnd(_) | Keys::FirstAndOptions(_) => vec![single(1), (Place::Unknown, others)],
        Keys::Found { usually, .. } => {
            usually.map(single).into_iter().chain([(Place::Unknown, others)]).collect()
        }
    }
}

/// The first key, the last and the step, as far as they are the same in every request.
pub fn fixed_range(keys: Keys) -> [isize; 3] {
    match keys {
        Keys::Range { first, last, step } => [first.cast_signed(), last, step.cast_signed()],
        Keys::Counted { destination: true, .. } | Keys::FirstAnd(_) | Keys::FirstAndOptions(_) => {
            [1, 1, 1]
        }
        Keys::Found { usually: Some(at), .. } => [at.cast_signed(), at.cast_signed(), 1],
        Keys::Counted { .. } | Keys::Found { .. } | Keys::None => [0, 0, 0],
    }
}

pub fn flags(access: Access) -> Vec<&'static str> {
    let kind = match (access.contains(Access::BLIND), access.contains(Access::DELETE)) {
        (true, true) => "RM",
        (true, false) => "OW",
        _ if access.intersects(Access::WRITES | Access::REWRITES) => "RW",
        _ => "RO",
    };
    let operations = [
        (Access::READ, "access"),
        (Access::UPDATE, "update"),
        (Access::INSERT, "insert"),
        (Access::DELETE, "delete"),
    ];
    let done = operations.into_iter().filter(|(operation, _)| access.contains(*operation));
    [kind].into_iter().chain(done.map(|(_, name)| name)).collect()
}
