//! The options that say when a string expires.

use crate::command::key::expiry::{self, TimeForm};
use crate::command::prelude::*;
use crate::store::{Deadline, Expiry};

/// What the options say about a key's deadline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime<'a> {
    Unstated,
    /// The command's one option that takes no time: `KEEPTTL` or `PERSIST`.
    Word,
    Timed(TimeForm, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Takes in `option`, which is `word` or has a time after it. An option may be repeated, but
    /// not joined by another.
    pub fn read(&mut self, option: &[u8], word: &[u8], args: &mut Args<'a>) -> Result<(), Error> {
        *self = match (*self, TimeForm::named(option)) {
            (Self::Unstated | Self::Word, None) if option == word => Self::Word,
            (Self::Unstated, Some(form)) => Self::Timed(form, args.bytes()?),
            (Self::Timed(before, _), Some(form)) if form == before => {
                Self::Timed(form, args.bytes()?)
            }
            _ => return Err(Error::SYNTAX),
        };
        Ok(())
    }

    /// For a command whose word is `KEEPTTL`.
    #[inline]
    pub fn of_new_value(self, command: &str, cx: &Context) -> Result<Expiry, Error> {
        Ok(match self {
            Self::Unstated => Expiry::Never,
            Self::Word => Expiry::Keep,
            Self::Timed(form, time) => Expiry::At(positive_deadline(command, form, time, cx)?),
        })
    }
}

/// The string commands take no time of zero or less, although `EXPIRE` does.
pub fn positive_deadline(
    command: &str,
    form: TimeForm,
    time: &[u8],
    cx: &Context,
) -> Result<Deadline, Error> {
    let time = i64::parse(time)?;
    let deadline = form.deadline(time, cx.keys.clock).filter(|_| time > 0);
    deadline.ok_or_else(|| expiry::invalid_time(command))
}
