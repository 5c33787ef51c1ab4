//! The sparse encoding: runs of registers with one rank, which must add up to all registers.
//!
//! | bits | run |
//! |---|---|
//! | `00nnnnnn` | n + 1 empty registers |
//! | `01nnnnnn nnnnnnnn` | the same, for more than 64 |
//! | `1rrrrrnn` | n + 1 registers of rank r + 1 |
//!
//! The same registers can be written in several ways. A change splits and joins runs just where
//! Redis does, so that a replica has its primary's bytes.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::register::{CORRUPTED, REGISTERS, Sighting};
use crate::command::Error;

/// Where the runs begin in a value.
pub const START: usize = 16;
const MAX_RANK: u8 = 32;
const MAX_RANKED_RUN: usize = 4;
const MAX_SHORT_RUN: usize = 64;

#[derive(Clone, Copy)]
pub struct Run {
    pub rank: u8,
    pub len: usize,
    /// How many bytes it takes.
    pub size: usize,
}

impl Run {
    #[inline(always)]
    fn at(value: &[u8], at: usize) -> Option<Self> {
        let first = *value.get(at)?;
        Some(match first >> 6 {
            0 => Self { rank: 0, len: usize::from(first) + 1, size: 1 },
            1 => {
                let len = u16::from_be_bytes([first & 63, *value.get(at + 1)?]);
                Self { rank: 0, len: usize::from(len) + 1, size: 2 }
            }
            _ => Self { rank: (first >> 2 & 31) + 1, len: usize::from(first & 3) + 1, size: 1 },
        })
    }
}

fn ranked_run(rank: u8, len: usize) -> u8 {
    0x80 | (rank - 1) << 2 | (len - 1) as u8
}

fn push_run(out: &mut SmallVec<[u8; 8]>, rank: u8, len: usize) {
    match (rank, len) {
        (_, 0) => {}
        (0, ..=MAX_SHORT_RUN) => out.push((len - 1) as u8),
        (0, _) => out.extend((0x4000 | (len - 1) as u16).to_be_bytes()),
        _ => out.push(ranked_run(rank, len)),
    }
}

/// Shows each run with its first register. Fails, maybe after some, if the value is damaged.
#[inline]
pub fn for_each_run(value: &[u8], mut visit: impl FnMut(usize, Run)) -> Result<(), Error> {
    let (mut at, mut first) = (START, 0);
    while at < value.len() {
        let run = Run::at(value, at).filter(|run| first + run.len <= REGISTERS).ok_or(CORRUPTED)?;
        visit(first, run);
        (at, first) = (at + run.size, first + run.len);
    }
    if first == REGISTERS { Ok(()) } else { Err(CORRUPTED) }
}

/// The run that holds some register.
struct Place {
    run: Run,
    at: usize,
    /// Where the run before it begins, if there is one, and else `at`.
    previous: usize,
    first_register: usize,
}

fn locate(value: &[u8], register: usize) -> Option<Place> {
    let (mut at, mut previous, mut first_register) = (START, START, 0);
    loop {
        while let Some(len) = value[at..].first_chunk().and_then(len_of_short_runs)
            && first_register + len <= register
        {
            (previous, at, first_register) = (at + 7, at + 8, first_register + len);
        }
        let run = Run::at(value, at)?;
        if register < first_register + run.len {
            return Some(Place { run, at, previous, first_register });
        }
        (previous, at, first_register) = (at, at + run.size, first_register + run.len);
    }
}

/// How many registers eight bytes cover, if each is a run. In a long value nearly all are.
#[inline(always)]
fn len_of_short_runs(bytes: &[u8; 8]) -> Option<usize> {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    const EACH_PAIR: u64 = u64::MAX / 0xffff;
    let word = u64::from_le_bytes(*bytes);
    let ranked = word >> 7 & EACH_BYTE;
    let lens = word & (EACH_BYTE * 0x3f - ranked * 0x3c);
    let pairs = (lens + (lens >> 8)) & (EACH_PAIR * 0xff);
    let sum = (pairs.wrapping_mul(EACH_PAIR) >> 48) as usize;
    (word >> 6 & EACH_BYTE & !ranked == 0).then_some(sum + bytes.len())
}

pub enum Outcome {
    Unchanged,
    Raised,
    /// The rank is too high for this encoding, or the value would get too long.
    NoRoom,
}

/// Raises a register, in a value that may grow to `max_len`. O(the value).
pub fn raise(value: &mut Cow<[u8]>, sighting: Sighting, max_len: usize) -> Result<Outcome, Error> {
    let Sighting { register, rank } = sighting;
    if rank > MAX_RANK {
        return Ok(Outcome::NoRoom);
    }
    let Place { run, at, previous, first_register } = locate(value, register).ok_or(CORRUPTED)?;
    if run.rank >= rank {
        return Ok(Outcome::Unchanged);
    }
    let (mut pieces, before) = (SmallVec::new(), register - first_register);
    push_run(&mut pieces, run.rank, before);
    push_run(&mut pieces, rank, 1);
    push_run(&mut pieces, run.rank, run.len - before - 1);
    if pieces.len() > run.size && value.len() + pieces.len() - run.size > max_len {
        return Ok(Outcome::NoRoom);
    }
    if let Cow::Borrowed(original) = *value {
        *value = [&original[..at], &pieces, &original[at + run.size..]].concat().into();
    } else {
        value.to_mut().splice(at..at + run.size, pieces);
    }
    join_runs(value.to_mut(), previous);
    Ok(Outcome::Raised)
}

/// Joins neighbours of one rank, among the few runs from `at` on.
fn join_runs(value: &mut Vec<u8>, mut at: usize) {
    /// The run before a split, its three pieces, and the run after.
    const STEPS: usize = 5;
    for _ in 0..STEPS {
        let Some(run) = Run::at(value, at) else { return };
        let joins = |next: &Run| {
            run.rank > 0 && next.rank == run.rank && run.len + next.len <= MAX_RANKED_RUN
        };
        match Run::at(value, at + run.size).filter(joins) {
            Some(next) => {
                value.remove(at);
                value[at] = ranked_run(run.rank, run.len + next.len);
            }
            None => at += run.size,
        }
    }
}
