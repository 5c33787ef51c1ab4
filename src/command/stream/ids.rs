//! Ids as arguments.

use smallvec::SmallVec;

use crate::command::prelude::*;
use crate::resp::number::parse_integer;
use crate::store::stream::StreamId;
use crate::text::before_nul;

const INVALID_ID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");

pub type Ids = SmallVec<[StreamId; 8]>;

/// As lenient as Redis, which falls back on C's `strtoull` for what is no signed integer. So blanks,
/// zeros and a sign may lead, and a minus then wraps around.
fn parse_part(text: &[u8]) -> Option<u64> {
    if let Some(number) = parse_integer(text) {
        return number.try_into().ok();
    }
    let start = text.iter().position(|byte| !matches!(byte, b' ' | b'\t'..=b'\r'))?;
    let text = str::from_utf8(&text[start..]).ok()?;
    match text.strip_prefix('-') {
        Some(digits) if !digits.starts_with('+') => digits.parse().ok().map(u64::wrapping_neg),
        _ => text.parse().ok(),
    }
}

/// The milliseconds of an id, and the text of its sequence if it has one.
pub fn split(argument: &[u8]) -> Result<(u64, Option<&[u8]>), Error> {
    const MAX_LEN: usize = 127;

    if argument.len() > MAX_LEN {
        return Err(INVALID_ID);
    }
    let mut parts = before_nul(argument).splitn(2, |&byte| byte == b'-');
    Ok((parts.next().and_then(parse_part).ok_or(INVALID_ID)?, parts.next()))
}

fn parse_or(argument: &[u8], sequence: u64) -> Result<StreamId, Error> {
    let (millis, given) = split(argument)?;
    Ok(StreamId::new(millis, given.map_or(Some(sequence), parse_part).ok_or(INVALID_ID)?))
}

impl Parse for StreamId {
    /// Without a sequence, that is zero.
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        parse_or(argument, 0)
    }
}

/// An id, or `-` or `+` for the lowest and the highest.
pub fn parse_bound(argument: &[u8], sequence: u64) -> Result<StreamId, Error> {
    match before_nul(argument) {
        b"-" => Ok(StreamId::ZERO),
        b"+" => Ok(StreamId::MAX),
        _ => parse_or(argument, sequence),
    }
}

/// An end of a range, and whether a `(` leaves it out.
fn parse_end(argument: &[u8], sequence: u64) -> Result<(StreamId, bool), Error> {
    match argument {
        [b'(', id @ ..] if !id.is_empty() => Ok((parse_or(id, sequence)?, true)),
        _ => Ok((parse_bound(argument, sequence)?, false)),
    }
}

/// The lowest id that a range includes.
pub fn parse_start(argument: &[u8]) -> Result<StreamId, Error> {
    match parse_end(argument, 0)? {
        (id, true) => id.next().ok_or(Error::new("ERR invalid start ID for the interval")),
        (id, false) => Ok(id),
    }
}

/// The highest id that it includes.
pub fn parse_stop(argument: &[u8]) -> Result<StreamId, Error> {
    match parse_end(argument, u64::MAX)? {
        (id, true) => id.previous().ok_or(Error::new("ERR invalid end ID for the interval")),
        (id, false) => Ok(id),
    }
}

pub fn parse_all(args: Args) -> Result<Ids, Error> {
    args.iter().map(StreamId::parse).collect()
}
