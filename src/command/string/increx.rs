//! `INCREX`: a counter with bounds and a lifetime, as rate limits need.

use std::fmt::Display;

use super::assign;
use super::lifetime::{Lifetime, positive_deadline};
use crate::command::handler::extended::Extended;
use crate::command::prelude::*;
use crate::store::{Expiry, Str};

/// A kind of number to count in.
trait Number: Parse + Copy + PartialOrd + Display {
    const ZERO: Self;
    /// What an argument isn't, if it can't be read.
    const DESCRIPTION: &str;
    const EVENT: &str;
    const STEP_TOO_LARGE: Error;

    /// The least and the greatest that are finite.
    fn extremes() -> (Self, Self);
    fn is_finite(self) -> bool;
    /// These two are `None` if the result is out of range.
    fn sum(self, other: Self) -> Option<Self>;
    fn difference(self, other: Self) -> Option<Self>;
    fn write(self, reply: &mut Reply);

    fn argument(name: &str, argument: &[u8]) -> Result<Self, Error> {
        Self::parse(argument).map_err(|_| format!("ERR {name} is not {}", Self::DESCRIPTION).into())
    }
}

impl Number for i64 {
    const ZERO: Self = 0;
    const DESCRIPTION: &str = "an integer or out of range";
    const EVENT: &str = "incrby";
    const STEP_TOO_LARGE: Error = Error::new("ERR applied increment would overflow");

    fn extremes() -> (Self, Self) {
        (Self::MIN, Self::MAX)
    }

    fn is_finite(self) -> bool {
        true
    }

    fn sum(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn difference(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn write(self, reply: &mut Reply) {
        reply.integer(self);
    }
}

impl Number for Extended {
    const ZERO: Self = Self::ZERO;
    const DESCRIPTION: &str = "a valid float";
    const EVENT: &str = "incrbyfloat";
    const STEP_TOO_LARGE: Error = Error::new("ERR applied increment would be Infinity");

    fn extremes() -> (Self, Self) {
        (-Self::largest(), Self::largest())
    }

    fn is_finite(self) -> bool {
        self.is_finite()
    }

    fn sum(self, other: Self) -> Option<Self> {
        self.plus(other).ok()
    }

    fn difference(self, other: Self) -> Option<Self> {
        self.sum(-other)
    }

    /// With more digits than [`Reply::double`] could give.
    fn write(self, reply: &mut Reply) {
        if reply.is_resp3() {
            reply.raw(format!(",{self}\r\n").as_bytes());
        } else {
            reply.bulk(self.to_string());
        }
    }
}

enum Increment {
    Integer(i64),
    Float(Extended),
}

/// The options apart from the increment, which decides how the bounds are read.
struct Options<'a> {
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    saturates: bool,
    lifetime: Lifetime<'a>,
    /// `ENX`: a deadline that the key has already stays.
    keeps_deadline: bool,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>) -> Result<(Increment, Self), Error> {
        let (mut increment, mut lower, mut upper) = (None, None, None);
        let (mut saturates, mut lifetime, mut keeps_deadline) = (false, Lifetime::Unstated, false);
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"BYINT" if increment.is_none() => {
                    increment =
                        Some(Increment::Integer(i64::argument("Increment", args.bytes()?)?));
                }
                b"BYFLOAT" if increment.is_none() => {
                    let float = Extended::argument("Increment", args.bytes()?)?;
                    if !float.is_finite() {
                        return Err(Error::new("ERR BYFLOAT increment cannot be Infinity"));
                    }
                    increment = Some(Increment::Float(float));
                }
                b"LBOUND" if lower.is_none() => lower = Some(args.bytes()?),
                b"UBOUND" if upper.is_none() => upper = Some(args.bytes()?),
                b"SATURATE" if !saturates => saturates = true,
                b"ENX" if !keeps_deadline => keeps_deadline = true,
                option if lifetime == Lifetime::Unstated => {
                    lifetime.read(option, b"PERSIST", &mut args)?
                }
                _ => return Err(Error::SYNTAX),
            }
            if keeps_deadline && lifetime == Lifetime::Word {
                return Err(Error::SYNTAX);
            }
        }
        let options = Self { lower, upper, saturates, lifetime, keeps_deadline };
        Ok((increment.unwrap_or(Increment::Integer(1)), options))
    }

    fn bounds<N: Number>(&self) -> Result<(N, N), Error> {
        let (least, greatest) = N::extremes();
        let lower = self.lower.map_or(Ok(least), |bound| N::argument("LBOUND", bound))?;
        let upper = self.upper.map_or(Ok(greatest), |bound| N::argument("UBOUND", bound))?;
        if lower > upper {
            return Err(Error::new("ERR LBOUND can't be greater than UBOUND"));
        }
        Ok((lower, upper))
    }

    fn expiry(&self, cx: &Context) -> Result<Expiry, Error> {
        match self.lifetime {
            Lifetime::Timed(form, time) => {
                positive_deadline("increx", form, time, cx).map(Expiry::At)
            }
            _ if self.keeps_deadline => Err(Error::new("ERR ENX flag requires an expiration")),
            Lifetime::Unstated => Ok(Expiry::Keep),
            Lifetime::Word => Ok(Expiry::Never),
        }
    }
}

/// `INCREX key [BYFLOAT float | BYINT integer] [SATURATE] [LBOUND min] [UBOUND max]
/// [EX | PX | EXAT | PXAT time | PERSIST] [ENX]`. O(log n).
pub fn increx(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    match Options::parse(args)? {
        (Increment::Integer(increment), options) => add(cx, key, increment, &options, reply),
        (Increment::Float(increment), options) => add(cx, key, increment, &options, reply),
    }
}

/// Replies with the new value, and with what has really been added.
fn add<N: Number>(
    cx: &mut Context,
    key: &[u8],
    increment: N,
    options: &Options,
    reply: &mut Reply,
) -> Result<(), Error> {
    let ((lower, upper), mut expiry) = (options.bounds::<N>()?, options.expiry(cx)?);
    let before = cx.keys.inspect::<Str>(key)?.map_or(Ok(N::ZERO), |text| N::parse(text))?;
    if !before.is_finite() {
        return Err(Error::new("ERR value cannot be Infinity"));
    }
    reply.array(2);
    let after = match before.sum(increment) {
        Some(sum) if (lower..=upper).contains(&sum) => sum,
        _ if !options.saturates => {
            before.write(reply);
            N::ZERO.write(reply);
            return Ok(());
        }
        sum if sum.map_or(increment > N::ZERO, |sum| sum > upper) => upper,
        _ => lower,
    };
    let step = after.difference(before).ok_or(N::STEP_TOO_LARGE)?;
    after.write(reply);
    step.write(reply);
    if options.keeps_deadline && cx.keys.deadline(key).flatten().is_some() {
        expiry = Expiry::Keep;
    }
    store(cx, key, after.to_string().as_bytes(), N::EVENT, expiry)
}

fn store(
    cx: &mut Context,
    key: &[u8],
    text: &[u8],
    event: &str,
    expiry: Expiry,
) -> Result<(), Error> {
    if matches!(expiry, Expiry::At(deadline) if cx.keys.clock.has_passed(deadline)) {
        cx.delete_and_record(key);
        return Ok(());
    }
    let mut counter = cx.keys.edit_or_create::<Str>(key)?;
    *counter = Str::from_slice(text);
    counter.notify(event);
    drop(counter);
    let change = match expiry {
        Expiry::At(deadline) => Some((Some(deadline), "expire")),
        Expiry::Never => cx.keys.deadline(key).flatten().map(|_| (None, "persist")),
        Expiry::Keep => None,
    };
    if let Some((deadline, event)) = change {
        cx.counted_as(0, |cx| cx.keys.set_deadline(key, deadline));
        cx.keys.notify(KeyspaceEvents::GENERIC, event, key);
    }
    assign::record(cx, key, text, expiry);
    Ok(())
}
