//! Conditions on what a string holds, and the deletions that depend on one.

use xxhash_rust::xxh3::xxh3_64;

use crate::command::prelude::*;
use crate::resp::Request;
use crate::store::{Str, Typed};

const DIGEST_LEN: usize = 16;

/// How a string is compared with an argument. The ways are named for their options.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Comparison {
    by_digest: bool,
    wants_equal: bool,
}

impl Comparison {
    /// The comparison that an option in upper case calls for.
    pub fn named(option: &[u8]) -> Option<Self> {
        let (by_digest, wants_equal) = match option {
            b"IFEQ" => (false, true),
            b"IFNE" => (false, false),
            b"IFDEQ" => (true, true),
            b"IFDNE" => (true, false),
            _ => return None,
        };
        Some(Self { by_digest, wants_equal })
    }

    /// Whether any word from position `first` on could be such an option.
    pub fn is_among(request: Request, first: usize) -> bool {
        request.iter().skip(first).any(|word| Self::named(Keyword::new(word).as_bytes()).is_some())
    }

    /// A missing string equals nothing. O(the string).
    pub fn holds(self, text: Option<&Str>, argument: &[u8]) -> Result<bool, Error> {
        let is_equal = match text {
            None => false,
            Some(text) if !self.by_digest => **text == *argument,
            Some(_) if argument.len() != DIGEST_LEN => {
                return Err(Error::new("ERR must be exactly 16 hexadecimal characters"));
            }
            Some(text) => argument.eq_ignore_ascii_case(digest_of(text).as_bytes()),
        };
        Ok(is_equal == self.wants_equal)
    }
}

fn digest_of(text: &[u8]) -> String {
    format!("{:0DIGEST_LEN$x}", xxh3_64(text))
}

/// `DIGEST key`. O(the string).
pub fn digest(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let digest = cx.keys.read::<Str>(args.key()?)?.map(|text| digest_of(text));
    reply.optional_bulk(digest.as_deref().map(str::as_bytes));
    Ok(())
}

/// What a `DELEX` does to its key.
pub fn delex_access(request: Request) -> Access {
    if Comparison::is_among(request, 2) { Access::DELETE } else { Access::BLIND | Access::DELETE }
}

/// `DELEX key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]`. O(the string).
pub fn delex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    const NO_STRING: Error =
        Error::new("ERR Key should be of string type if conditions are specified");
    const NO_CONDITION: Error =
        Error::new("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
    let key = args.key()?;
    let allowed = match (args.keyword(), args.next(), args.next()) {
        (None, ..) => true,
        (Some(option), Some(argument), None) => match cx.keys.get(key) {
            Some(value) => {
                let text = Str::of(value).ok_or(NO_STRING)?;
                Comparison::named(option.as_bytes())
                    .ok_or(NO_CONDITION)?
                    .holds(Some(text), argument)?
            }
            None => false,
        },
        _ => return Err(Error::arity("delex")),
    };
    reply.flag(allowed && cx.delete_and_record(key));
    Ok(())
}

/// `DELIFEQ key value`. O(the string).
pub fn delifeq(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, value) = (args.key()?, args.bytes()?);
    let is_equal = cx.keys.inspect::<Str>(key)?.is_some_and(|text| **text == *value);
    reply.flag(is_equal && cx.delete_and_record(key));
    Ok(())
}
