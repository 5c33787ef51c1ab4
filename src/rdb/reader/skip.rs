//! Finds the end of a value without decoding it. The format stores no sizes, so this means
//! walking the value's lengths.
//!
//! Every turn of every loop takes a byte at least, so a false count ends with the input.

use crate::rdb::format::{Encoding, Foreign};
use crate::rdb::input::Input;
use crate::rdb::{Fault, template};
use crate::store::stream::Revision;

use Part::{Bytes, Length, Repeated, Text};

/// The shape of a piece of input.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Length,
    Text,
    Bytes(u64),
    /// A count, and then these parts that many times.
    Repeated(&'static [Part]),
}

const TIME: Part = Bytes(8);
const STREAM_ID: Part = Bytes(16);

pub(super) fn parts(input: &mut impl Input, shape: &[Part]) -> Result<(), Fault> {
    for part in shape {
        match *part {
            Length => drop(input.length()?),
            Text => input.skip_string()?,
            Bytes(len) => drop(input.bytes(len)?),
            Repeated(element) => repeat(input, |input| parts(input, element))?,
        }
    }
    Ok(())
}

#[inline]
fn repeat<I: Input>(
    input: &mut I,
    element: impl Fn(&mut I) -> Result<(), Fault>,
) -> Result<(), Fault> {
    (0..input.length()?).try_for_each(|_| element(input))
}

pub(super) fn value(input: &mut impl Input, encoding: Encoding) -> Result<(), Fault> {
    match encoding {
        Encoding::String
        | Encoding::PackedList(_)
        | Encoding::PackedSet(_)
        | Encoding::PackedHash(_)
        | Encoding::PackedSortedSet(_)
        | Encoding::RedisExpiringListpack { earliest_first: false } => input.skip_string(),
        Encoding::RedisExpiringListpack { earliest_first: true } => parts(input, &[TIME, Text]),
        Encoding::List | Encoding::Set | Encoding::Quicklist => repeat(input, Input::skip_string),
        Encoding::Quicklist2 => parts(input, &[Repeated(&[Length, Text])]),
        Encoding::Hash => parts(input, &[Repeated(&[Text, Text])]),
        Encoding::ValkeyExpiringHash => parts(input, &[Repeated(&[Text, Text, TIME])]),
        Encoding::RedisExpiringHash { earliest_first: false } => {
            parts(input, &[Repeated(&[Length, Text, Text])])
        }
        Encoding::RedisExpiringHash { earliest_first: true } => {
            parts(input, &[TIME, Repeated(&[Length, Text, Text])])
        }
        Encoding::TemplateHash { packed_values } => template::skip(input, packed_values),
        Encoding::Stream(revision) => stream(input, revision),
        Encoding::SortedSet => parts(input, &[Repeated(&[Text, Bytes(8)])]),
        Encoding::TextSortedSet => repeat(input, |input| {
            input.skip_string()?;
            match input.byte()? {
                // NaN and the infinities have no text.
                253.. => Ok(()),
                len => input.bytes(len.into()).map(drop),
            }
        }),
    }
}

/// Returns the name of the value's type, as `TYPE` would give it.
pub(super) fn foreign_value(input: &mut impl Input, foreign: Foreign) -> Result<String, Fault> {
    match foreign {
        Foreign::Module => module_data(input),
        Foreign::Array => array(input).map(|()| "array".into()),
    }
}

/// Returns the name that the module gave its data type.
pub(super) fn module_data(input: &mut impl Input) -> Result<String, Fault> {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

    // Nine characters of six bits each, above ten bits of version.
    let id = input.length()?;
    let name = (0..9).map(|place| char::from(ALPHABET[(id >> (58 - 6 * place)) as usize % 64]));
    module_fields(input)?;
    Ok(name.collect())
}

/// What modules have attached to the next key: for each, a class and its fields.
pub(super) fn key_metadata(input: &mut impl Input) -> Result<(), Fault> {
    repeat(input, |input| {
        input.bytes(4)?;
        module_fields(input)
    })
}

/// Each field is tagged as an integer (signed or not), a float, a double or a string.
fn module_fields(input: &mut impl Input) -> Result<(), Fault> {
    loop {
        let field = match input.length()? {
            0 => return Ok(()),
            1 | 2 => Length,
            3 => Bytes(4),
            4 => Bytes(8),
            5 => Text,
            _ => return Err(Fault::Invalid("module data")),
        };
        parts(input, &[field])?;
    }
}

fn stream(input: &mut impl Input, revision: Revision) -> Result<(), Fault> {
    // Blocks of entries under their first IDs, the entry count, and the last ID.
    parts(input, &[Repeated(&[Text, Text]), Length, Length, Length])?;
    if revision >= Revision::Counts {
        // The first ID, the highest deleted ID, and the number of entries ever added.
        parts(input, &[Length; 5])?;
    }
    repeat(input, |input| consumer_group(input, revision))?;
    if revision >= Revision::Idempotency {
        // For idempotent adds: two limits, each producer's recent IDs, and two counters.
        const PRODUCERS: Part = Repeated(&[Text, Repeated(&[Text, Length, Length])]);
        parts(input, &[Length, Length, PRODUCERS, Length, Length])?;
    }
    Ok(())
}

fn consumer_group(input: &mut impl Input, revision: Revision) -> Result<(), Fault> {
    const IDS: Part = Repeated(&[STREAM_ID]);

    // The name and the last delivered ID.
    parts(input, &[Text, Length, Length])?;
    if revision >= Revision::Counts {
        let _entries_read = input.length()?;
    }
    let pending = Repeated(&[STREAM_ID, TIME, Length]);
    let consumers = match revision {
        Revision::Original | Revision::Counts => Repeated(&[Text, TIME, IDS]),
        _ => Repeated(&[Text, TIME, TIME, IDS]),
    };
    parts(input, &[pending, consumers])?;
    if revision >= Revision::Releases {
        // Pending entries that their consumers have given back.
        parts(input, &[IDS])?;
    }
    Ok(())
}

fn array(input: &mut impl Input) -> Result<(), Fault> {
    let count = input.length()?;
    let has_insert_position = input.length()? != 0;
    if has_insert_position {
        input.length()?;
    }
    for _ in 0..count {
        let _index = input.length()?;
        // Tags for a string, an integer, a double and a short string.
        let element = match input.length()? {
            0 | 3 => Text,
            1 | 2 => Bytes(8),
            _ => return Err(Fault::Invalid("array element")),
        };
        parts(input, &[element])?;
    }
    Ok(())
}
