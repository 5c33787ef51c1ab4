//! The arguments of the commands on fields that expire.

use crate::command::key::expiry::{self, Condition, TimeForm};
use crate::command::prelude::*;
use crate::resp::number::parse_integer;
use crate::store::{Clock, Deadline, Millis};

/// Redis stores a field's deadline in 46 bits, so a later one could not be handed to it.
const LATEST: Millis = (1 << 46) - 1;

pub fn field_deadline(
    command: &str,
    form: TimeForm,
    time: i64,
    clock: Clock,
) -> Result<Deadline, Error> {
    if time < 0 {
        return Err(Error::new("ERR invalid expire time, must be >= 0"));
    }
    // Replay must take a later one, which can come from Valkey or from `RESTORE`.
    let latest = if clock.expiring { LATEST } else { Millis::MAX };
    let deadline = form.deadline(time, clock).filter(|deadline| deadline.millis() <= latest);
    deadline.ok_or_else(|| expiry::invalid_time(command))
}

/// Reads `FIELDS numfields field [field ...]`, to the end, for a command that has no options.
pub fn fields(mut args: Args) -> Result<Args, Error> {
    if !args.flag("FIELDS") {
        return Err(Error::new(
            "ERR Mandatory argument FIELDS is missing or not at the right position",
        ));
    }
    if args.at_least(1, Error::new("ERR Number of fields must be a positive integer"))?
        != args.len()
    {
        return Err(Error::new("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(args)
}

/// Reads options in any order. `FIELDS` must be one of them, and `fields` reads what follows it.
/// The others go to `other`.
fn fields_among_options<'a>(
    mut args: Args<'a>,
    fields: impl Fn(&mut Args<'a>) -> Result<Args<'a>, Error>,
    mut other: impl FnMut(&[u8], &mut Args<'a>) -> Result<(), Error>,
) -> Result<Args<'a>, Error> {
    let mut found = None;
    while let Some(option) = args.next() {
        if !option.eq_ignore_ascii_case(b"FIELDS") {
            other(option, &mut args)?;
        } else if found.is_some() {
            return Err(Error::new("ERR FIELDS keyword specified multiple times"));
        } else {
            found = Some(fields(&mut args)?);
        }
    }
    found.ok_or(Error::new("ERR missing FIELDS argument"))
}

/// Takes `each` words for each of `count` fields.
fn take_fields<'a>(
    args: &mut Args<'a>,
    count: &[u8],
    each: usize,
    bad_count: Error,
) -> Result<Args<'a>, Error> {
    let count = parse_integer(count).filter(|count| (1..=i32::MAX.into()).contains(count));
    let words = count.ok_or(bad_count)? as usize * each;
    args.take(words).ok_or(Error::new("ERR wrong number of arguments"))
}

fn unknown(option: &[u8]) -> Error {
    Error::quoting("ERR unknown argument: ", option, "")
}

/// Reads what follows the time of `HEXPIRE` and its relatives.
pub fn condition_and_fields<'a>(
    args: Args<'a>,
    clock: Clock,
) -> Result<(Condition, Args<'a>), Error> {
    let fields = |args: &mut Args<'a>| match (args.next(), args.peek()) {
        (Some(count), Some(_)) => take_fields(
            args,
            count,
            1,
            Error::new("ERR Parameter `numFields` should be greater than 0"),
        ),
        _ => Err(Error::new("ERR FIELDS requires at least numfields and one field argument")),
    };
    let mut condition = Condition::empty();
    let fields = fields_among_options(args, fields, |option, _| {
        condition |= Condition::named(option).ok_or_else(|| unknown(option))?;
        Ok(())
    })?;
    // Valkey lets `XX` go with `GT` or `LT`, so replay must take several.
    if condition.iter().count() > 1 && clock.expiring {
        return Err(Error::new("ERR Multiple condition flags specified"));
    }
    Ok((condition, fields))
}

/// What the options say about the fields' deadlines.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    Unstated,
    /// The command's one option that takes no time: `KEEPTTL` or `PERSIST`.
    Word,
    Until(Deadline),
}

impl Lifetime {
    /// Takes in `option`, which is `word` or has a time after it.
    fn read(
        &mut self,
        (command, word): (&str, &str),
        option: &[u8],
        args: &mut Args,
        clock: Clock,
    ) -> Result<(), Error> {
        let form = TimeForm::named(Keyword::new(option).as_bytes());
        if form.is_none() && !option.eq_ignore_ascii_case(word.as_bytes()) {
            return Err(unknown(option));
        }
        // Valkey takes an option twice and passes both on, without a look at the earlier time.
        if !clock.expiring {
            let next = args.iter().nth(1).map(Keyword::new);
            if form.is_some() && next.is_some_and(|next| TimeForm::named(next.as_bytes()).is_some())
            {
                args.next();
                return Ok(());
            }
        } else if *self != Self::Unstated {
            let text =
                format!("ERR Only one of EX, PX, EXAT, PXAT or {word} arguments can be specified");
            return Err(text.into());
        }
        *self = match form {
            Some(form) => {
                let time = args.optional()?.ok_or(Error::new("ERR missing expire time"))?;
                Self::Until(field_deadline(command, form, time, clock)?)
            }
            None => Self::Word,
        };
        Ok(())
    }
}

/// What follows the key of `HGETEX` or `HSETEX`.
pub struct Options<'a> {
    pub key_must_exist: Option<bool>,
    /// Whether all of the fields must exist, or none.
    pub must_exist: Option<bool>,
    pub lifetime: Lifetime,
    /// For `HSETEX`, with their values.
    pub fields: Args<'a>,
}

impl<'a> Options<'a> {
    pub fn of_hgetex(args: Args<'a>, clock: Clock) -> Result<Self, Error> {
        let mut lifetime = Lifetime::Unstated;
        let fields = fields_among_options(
            args,
            |args| counted_words("hgetex", args, 1),
            |option, args| lifetime.read(("hgetex", "PERSIST"), option, args, clock),
        )?;
        Ok(Self { key_must_exist: None, must_exist: None, lifetime, fields })
    }

    pub fn of_hsetex(args: Args<'a>, clock: Clock) -> Result<Self, Error> {
        let (mut key_must_exist, mut must_exist, mut lifetime) = (None, None, Lifetime::Unstated);
        let option = |option: &[u8], args: &mut Args| match Keyword::new(option).as_bytes() {
            name @ (b"NX" | b"XX") => {
                let wanted = name == b"XX";
                let conflicts = key_must_exist.replace(wanted) == Some(!wanted);
                if conflicts { Err(Error::SYNTAX) } else { Ok(()) }
            }
            b"FNX" | b"FXX" if must_exist.is_some() => {
                Err(Error::new("ERR Only one of FXX or FNX arguments can be specified"))
            }
            name @ (b"FNX" | b"FXX") => {
                must_exist = Some(name == b"FXX");
                Ok(())
            }
            _ => lifetime.read(("hsetex", "KEEPTTL"), option, args, clock),
        };
        let fields = fields_among_options(args, |args| counted_words("hsetex", args, 2), option)?;
        Ok(Self { key_must_exist, must_exist, lifetime, fields })
    }
}

/// Reads `numfields`, and `each` words for each field.
fn counted_words<'a>(command: &str, args: &mut Args<'a>, each: usize) -> Result<Args<'a>, Error> {
    let count = args.next().ok_or_else(|| Error::arity(command))?;
    take_fields(args, count, each, Error::new("ERR invalid number of fields"))
}
