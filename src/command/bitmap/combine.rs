//! `BITOP`. A source that is missing, or shorter than another, counts as padded with zeros.

use crate::command::prelude::*;
use crate::store::{Expiry, Str, Typed};

/// The result is made in blocks that stay in the nearest cache while all sources pass over them.
const BLOCK: usize = 8 * 1024;

#[derive(Clone, Copy)]
pub enum Operator {
    And,
    Or,
    Xor,
    Not,
    /// In the first source, and in no other.
    Diff,
    /// In another source, but not in the first.
    Diff1,
    /// In the first source, and in another.
    AndOr,
    /// In exactly one source.
    One,
}

impl Operator {
    fn parse(name: &[u8], sources: usize) -> Result<Self, Error> {
        let name = Keyword::new(name);
        let operator = match name.as_bytes() {
            b"AND" => Self::And,
            b"OR" => Self::Or,
            b"XOR" => Self::Xor,
            b"NOT" => Self::Not,
            b"DIFF" => Self::Diff,
            b"DIFF1" => Self::Diff1,
            b"ANDOR" => Self::AndOr,
            b"ONE" => Self::One,
            _ => return Err(Error::SYNTAX),
        };
        let needs = match operator {
            Self::Not if sources > 1 => " must be called with a single source key.",
            Self::Diff | Self::Diff1 | Self::AndOr if sources < 2 => {
                " must be called with at least two source keys."
            }
            _ => return Ok(operator),
        };
        Err(Error::quoting("ERR BITOP ", name.as_bytes(), needs))
    }

    /// O(the lengths of the sources).
    pub fn apply(self, first: &[u8], others: &[&[u8]]) -> Vec<u8> {
        let len = others.iter().map(|other| other.len()).fold(first.len(), usize::max);
        let (mut result, mut scratch) = (Vec::with_capacity(len), Vec::new());
        for start in (0..len).step_by(BLOCK) {
            let end = len.min(start + BLOCK);
            let part = |source: &[u8]| start.min(source.len())..end.min(source.len());
            result.extend_from_slice(&first[part(first)]);
            result.resize(end, 0);
            let others = others.iter().map(|other| &other[part(other)]);
            self.apply_to_block(&mut result[start..], others, &mut scratch);
        }
        result
    }

    /// `block` starts as a copy of the first source.
    fn apply_to_block<'a>(
        self,
        block: &mut [u8],
        others: impl Iterator<Item = &'a [u8]>,
        scratch: &mut Vec<u8>,
    ) {
        match self {
            Self::And => others.for_each(|other| {
                merge(block, other, |a, b| a & b);
                block[other.len()..].fill(0);
            }),
            Self::Or => others.for_each(|other| merge(block, other, |a, b| a | b)),
            Self::Xor => others.for_each(|other| merge(block, other, |a, b| a ^ b)),
            Self::Not => block.iter_mut().for_each(|byte| *byte = !*byte),
            Self::Diff => others.for_each(|other| merge(block, other, |a, b| a & !b)),
            Self::Diff1 | Self::AndOr => {
                let union = zeros(scratch, block.len());
                others.for_each(|other| merge(union, other, |a, b| a | b));
                let flip = if matches!(self, Self::Diff1) { 0xff } else { 0 };
                merge(block, union, |first, union| (first ^ flip) & union);
            }
            Self::One => {
                let repeated = zeros(scratch, block.len());
                for other in others {
                    for ((seen, repeated), byte) in block.iter_mut().zip(&mut *repeated).zip(other)
                    {
                        *repeated |= *seen & byte;
                        *seen |= byte;
                    }
                }
                merge(block, repeated, |seen, repeated| seen & !repeated);
            }
        }
    }
}

#[inline(always)]
fn merge(block: &mut [u8], other: &[u8], operation: impl Fn(u8, u8) -> u8) {
    block.iter_mut().zip(other).for_each(|(byte, &other)| *byte = operation(*byte, other));
}

fn zeros(scratch: &mut Vec<u8>, len: usize) -> &mut [u8] {
    scratch.clear();
    scratch.resize(len, 0);
    scratch
}

/// `BITOP operator destkey key [key ...]`. O(the lengths of the sources).
pub fn bitop(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (name, destination) = (args.bytes()?, args.key()?);
    let operator = Operator::parse(name, args.len())?;
    // The keys after one of another type are not looked for, and so are no misses.
    let wrong = args.iter().position(|key| cx.keys.inspect::<Str>(key).is_err());
    let keys = args.iter().take(wrong.map_or(usize::MAX, |at| at + 1));
    let sources = cx.keys.get_all(keys).into_iter().map(|value| match value {
        Some(value) => Str::of(value).map(|text| &**text).ok_or(Error::WRONG_TYPE),
        None => Ok(&[][..]),
    });
    let sources = sources.collect::<Result<Vec<_>, _>>()?;
    let (first, others) = sources.split_first().ok_or(Error::SYNTAX)?;
    let result = operator.apply(first, others);
    reply.count(result.len());
    if result.is_empty() {
        cx.delete_and_record(destination);
        return Ok(());
    }
    let result = Str::from_vec(result);
    cx.keys.set(destination, result.clone(), Expiry::Never);
    cx.keys.notify(KeyspaceEvents::STRING, "set", destination);
    // Valkey, and Redis before 8.2, know only these four.
    if !matches!(operator, Operator::And | Operator::Or | Operator::Xor | Operator::Not) {
        cx.keys.record(&[b"SET", destination], [&*result]);
    }
    Ok(())
}
