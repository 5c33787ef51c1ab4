//! Commands on the bits of a string. Bit 0 is the highest of the first byte.

mod bits;
mod combine;
mod field;
mod offset;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::offset::Offsets;
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::store::Str;

pub const FAMILY: Family = Family {
    group: "bitmap",
    category: Category::BITMAP,
    commands: &[
        Command::read("bitcount", -2, bitcount)
            .numeric()
            .doc("key [start [end [BYTE | BIT]]]", "Counts the bits that are set."),
        Command::grow("bitfield", -2, field::bitfield)
            .with(Flags::AMPLIFIES)
            .numeric()
            .quick_if(field::is_quick)
            .access(Access::READ_UPDATE)
            .access_by_options(field::access)
            .doc(
                "key [<GET encoding offset | [OVERFLOW WRAP | SAT | FAIL] <SET encoding offset value | INCRBY encoding offset increment>> ...]",
                "Reads, sets and adds to integers of any width, at any bit of a string.",
            ),
        Command::read("bitfield_ro", -2, field::bitfield_ro)
            .fast()
            .numeric()
            .doc("key [GET encoding offset ...]", "Reads integers of any width, at any bit of a string."),
        Command::grow("bitop", -4, combine::bitop)
            .with(Flags::AMPLIFIES)
            .keys(Keys::range(2, -1))
            .access_by_key(Access::OVERWRITE, Access::READ)
            .doc(
                "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey key [key ...]",
                "Combines strings bit by bit, and stores the result.",
            ),
        Command::read("bitpos", -3, bitpos)
            .numeric()
            .doc("key bit [start [end [BYTE | BIT]]]", "Finds the first bit that is set, or clear."),
        Command::read("getbit", 3, getbit).fast().numeric().doc("key offset", "Returns one bit."),
        Command::grow("setbit", 4, setbit)
            .with(Flags::AMPLIFIES)
            .numeric()
            .quick_if(sets_near_bit)
            .plain()
            .access(Access::READ_UPDATE)
            .doc("key offset value", "Sets or clears one bit, and returns what it was."),
    ],
};

fn sets_near_bit(request: Request) -> bool {
    request.get(2).and_then(parse_integer).is_some_and(offset::is_near)
}

/// `GETBIT key offset`. O(1).
fn getbit(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, offset) = (args.key()?, Offsets::of(cx).parse(args.bytes()?, 1)?);
    reply.flag(cx.keys.read::<Str>(key)?.is_some_and(|text| bits::get(text, offset)));
    Ok(())
}

/// `SETBIT key offset value`. Amortised O(1 + padding).
fn setbit(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, offset) = (args.key()?, Offsets::of(cx).parse(args.bytes()?, 1)?);
    let bit = match args.bytes()? {
        b"0" => false,
        b"1" => true,
        _ => return Err(Error::new("ERR bit is not an integer or out of range")),
    };
    let mut text = cx.keys.edit_or_create::<Str>(key)?;
    let (byte, old) = (offset / 8, bits::get(&text, offset));
    if old != bit || byte >= text.len() {
        text.padded_to(byte + 1)[byte] ^= u8::from(old != bit) << (7 - offset % 8);
        text.notify("setbit");
    }
    reply.flag(old);
    Ok(())
}

/// A part of a string, with both its ends. Those that are negative count from the string's end.
struct Span {
    start: i64,
    end: Option<i64>,
    /// How many bits make one step of `start` and `end`.
    unit: usize,
}

impl Span {
    fn unit_named(word: Option<&[u8]>) -> Result<usize, Error> {
        match word.map(Keyword::new).as_ref().map(Keyword::as_bytes) {
            None | Some(b"BYTE") => Ok(8),
            Some(b"BIT") => Ok(1),
            Some(_) => Err(Error::SYNTAX),
        }
    }

    /// As with `GETRANGE`, a span that ends before the string still holds its first step.
    fn bits_in(&self, text: &[u8]) -> Range<usize> {
        let len = text.len() * 8 / self.unit;
        let place = |index: i64| match usize::try_from(index) {
            Ok(index) => index,
            Err(_) => len.saturating_sub(index.unsigned_abs() as usize),
        };
        let end = len.min(place(self.end.unwrap_or(-1)) + 1);
        place(self.start).min(end) * self.unit..end * self.unit
    }
}

/// `BITCOUNT key [start [end [BYTE | BIT]]]`. O(the span).
fn bitcount(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let (start, end) = (args.optional()?.unwrap_or(0), args.optional()?);
    let span = Span { start, end, unit: Span::unit_named(args.next())? };
    let is_backward = start < 0 && end.is_some_and(|end| end < start);
    let text = cx.keys.read::<Str>(key)?.filter(|_| !is_backward);
    reply.count(text.map_or(0, |text| bits::count(text, span.bits_in(text))));
    Ok(())
}

/// `BITPOS key bit [start [end [BYTE | BIT]]]`. O(the span, up to the bit).
fn bitpos(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let bit = match args.parse::<i64>()? {
        0 => false,
        1 => true,
        _ => return Err(Error::new("ERR The bit argument must be 1 or 0.")),
    };
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let (start, end) = (args.optional()?.unwrap_or(0), args.next());
    let unit = Span::unit_named(args.next())?;
    let span = Span { start, end: end.map(i64::parse).transpose()?, unit };
    let found = match cx.keys.read::<Str>(key)? {
        Some(text) => {
            let range = span.bits_in(text);
            // With no end given, the string counts as followed by zeros.
            let padding = (!bit && end.is_none() && !range.is_empty()).then_some(range.end);
            bits::find(text, range, bit).or(padding)
        }
        None => (!bit).then_some(0),
    };
    reply.integer(found.map_or(-1, |position| position as i64));
    Ok(())
}
