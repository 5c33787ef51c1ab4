//! `BITFIELD`: integers of any width, at any bit of a string.

use std::ops::Range;

use smallvec::SmallVec;

use super::offset::{self, Offsets};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::store::Str;

#[derive(Clone, Copy)]
struct Field {
    is_signed: bool,
    width: usize,
    offset: usize,
}

/// What becomes of a number that its field can't hold.
#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

type Operations = SmallVec<[(Field, Action); 8]>;

impl Field {
    fn parse(args: &mut Args, offsets: Offsets) -> Result<Self, Error> {
        let encoding = args.bytes()?.split_first();
        let (is_signed, width) = match encoding.map(|(sign, width)| (sign, parse_integer(width))) {
            Some((b'i', Some(width @ 1..=64))) => (true, width as usize),
            Some((b'u', Some(width @ 1..=63))) => (false, width as usize),
            _ => {
                return Err(Error::new(
                    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
                ));
            }
        };
        let offset = match args.bytes()? {
            [b'#', index @ ..] => offsets.parse(index, width)?,
            offset => offsets.parse(offset, 1)?,
        };
        Ok(Self { is_signed, width, offset })
    }

    /// The bytes that it touches, which are at most nine.
    fn bytes(self) -> Range<usize> {
        self.offset / 8..(self.offset + self.width).div_ceil(8)
    }

    /// Those bytes, at the top of one number.
    fn window(self, text: &[u8]) -> u128 {
        let Range { start, end } = self.bytes();
        let present = &text[start.min(text.len())..end.min(text.len())];
        let mut window = [0; 16];
        window[..present.len()].copy_from_slice(present);
        u128::from_be_bytes(window)
    }

    /// The number in the top bits of `bits`.
    fn leading(self, bits: u128) -> i64 {
        let spare = 128 - self.width;
        if self.is_signed { (bits.cast_signed() >> spare) as i64 } else { (bits >> spare) as i64 }
    }

    fn get(self, text: &[u8]) -> i64 {
        self.leading(self.window(text) << (self.offset % 8))
    }

    /// The text must be long enough.
    fn set(self, text: &mut [u8], number: i64) {
        let placed = |bits: u128| bits << (128 - self.width) >> (self.offset % 8);
        let window = self.window(text) & !placed(u128::MAX) | placed(number as u128);
        text[self.bytes()].copy_from_slice(&window.to_be_bytes()[..self.bytes().len()]);
    }

    fn max(self) -> i64 {
        ((1_u64 << (self.width - usize::from(self.is_signed))) - 1).cast_signed()
    }

    fn fit(self, number: i128, overflow: Overflow) -> Option<i64> {
        let min = if self.is_signed { -self.max() - 1 } else { 0 };
        let nearest = number.clamp(min.into(), self.max().into());
        match overflow {
            Overflow::Wrap => Some(self.leading(number.cast_unsigned() << (128 - self.width))),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == number).then_some(nearest as i64),
        }
    }

    /// The number that Redis takes the argument of `SET` for. A negative one counts as too large if
    /// the field is unsigned, or if it lies 2⁶³ or more below the largest of a narrow field.
    fn as_assigned(self, number: i64) -> i128 {
        let is_far = self.width < 64 && self.max().checked_sub(number).is_none();
        if self.is_signed && !is_far { number.into() } else { number.cast_unsigned().into() }
    }
}

fn parse(mut args: Args, offsets: Offsets) -> Result<Operations, Error> {
    let (mut operations, mut overflow) = (Operations::new(), Overflow::Wrap);
    while let Some(name) = args.keyword() {
        match (name.as_bytes(), args.len()) {
            (b"GET", 2..) => operations.push((Field::parse(&mut args, offsets)?, Action::Get)),
            (name @ (b"SET" | b"INCRBY"), 3..) => {
                let action = if name == b"SET" { Action::Set } else { Action::Add };
                let field = Field::parse(&mut args, offsets)?;
                operations.push((field, action(args.parse()?, overflow)));
            }
            (b"OVERFLOW", 1..) => {
                overflow = match Keyword::new(args.bytes()?).as_bytes() {
                    b"WRAP" => Overflow::Wrap,
                    b"SAT" => Overflow::Saturate,
                    b"FAIL" => Overflow::Fail,
                    _ => return Err(Error::new("ERR Invalid OVERFLOW type specified")),
                }
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(operations)
}

/// How long the string must be for the writes, if there are any.
fn written_len(operations: &Operations) -> Option<usize> {
    let writes = operations.iter().filter(|(_, action)| !matches!(action, Action::Get));
    writes.map(|(field, _)| field.bytes().end).max()
}

/// A request that is well formed and writes nothing needs only the right to read.
pub fn access(request: Request) -> Access {
    let mut args = Args::new(request.split_at(2).1);
    while !args.is_empty() {
        let arguments = if args.flag("GET") { Some(2) } else { args.flag("OVERFLOW").then_some(1) };
        if arguments.and_then(|count| args.take(count)).is_none() {
            return Access::READ_UPDATE;
        }
    }
    Access::READ
}

/// Whether all offsets are near. Each follows an encoding.
pub fn is_quick(request: Request) -> bool {
    let mut pairs = request.iter().skip(3).zip(request.iter().skip(4));
    pairs.all(|pair| {
        let offset = match pair {
            ([b'i' | b'u', width @ ..], [b'#', index @ ..]) => {
                parse_integer(index).zip(parse_integer(width)).map(|(a, b)| a.saturating_mul(b))
            }
            ([b'i' | b'u', ..], offset) => parse_integer(offset),
            _ => None,
        };
        offset.is_none_or(offset::is_near)
    })
}

/// `BITFIELD_RO key [GET encoding offset ...]`. O(operations).
pub fn bitfield_ro(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, operations) = (args.key()?, parse(args, Offsets::of(cx))?);
    if written_len(&operations).is_some() {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read(cx, key, &operations, reply)
}

fn read(
    cx: &mut Context,
    key: &[u8],
    operations: &Operations,
    reply: &mut Reply,
) -> Result<(), Error> {
    let text = cx.keys.read::<Str>(key)?.map_or(&[][..], |text| text);
    reply.array(operations.len());
    operations.iter().for_each(|(field, _)| reply.integer(field.get(text)));
    Ok(())
}

/// `BITFIELD key [operation ...]`. Amortised O(operations + padding).
pub fn bitfield(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, operations) = (args.key()?, parse(args, Offsets::of(cx))?);
    let Some(len) = written_len(&operations) else { return read(cx, key, &operations, reply) };
    let mut text = cx.keys.edit_or_create::<Str>(key)?;
    let grows = len > text.len();
    let (bytes, mut changes) = (text.padded_to(len), 0);
    reply.array(operations.len());
    for (field, action) in operations {
        let old = field.get(bytes);
        let (number, overflow) = match action {
            Action::Get => {
                reply.integer(old);
                continue;
            }
            Action::Set(number, overflow) => (field.as_assigned(number), overflow),
            Action::Add(number, overflow) => (i128::from(old) + i128::from(number), overflow),
        };
        let Some(new) = field.fit(number, overflow) else {
            reply.null();
            continue;
        };
        field.set(bytes, new);
        changes += usize::from(grows || new != old);
        reply.integer(if matches!(action, Action::Set(..)) { old } else { new });
    }
    text.changed(changes);
    text.notify("setbit");
    // The string has grown even if every write has failed, and a replica's must too.
    text.changed(changes.max(grows.into()));
    Ok(())
}
