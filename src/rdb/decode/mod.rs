//! The second stage of reading: from one value's bytes to its elements, in any encoding.
//!
//! Elements are lent to the sink straight from the payload, unless they are stored compressed or
//! as integers. A payload must be used to its last byte.

use super::format::{Encoding, Packing, VALKEY_NO_EXPIRY};
use super::input::{Entry, Input, Scratch};
use super::packed::Entries;
use super::template::{self, Column};
use super::{Dialect, Error, Fault, Kind, Refusal, stream};
use crate::store::Stream;

#[cfg(test)]
mod tests;

/// Receives one value: [`begin`](Self::begin) once, then only elements of that kind. A stream
/// comes whole instead.
///
/// It is for the sink to notice duplicates, and collections without elements, which some Redis
/// releases have saved. After an error, what the sink holds is incomplete.
pub trait Sink {
    /// A compressed string that is longer than this is refused before it is unpacked.
    fn max_unpacked(&self) -> usize {
        usize::MAX
    }

    /// `len_hint` estimates the number of elements. It is never more than the payload has bytes.
    fn begin(&mut self, kind: Kind, len_hint: usize) -> Result<(), Refusal>;

    fn string(&mut self, value: &[u8]) -> Result<(), Refusal>;

    /// Items come from head to tail.
    fn list_item(&mut self, item: &[u8]) -> Result<(), Refusal>;

    fn set_member(&mut self, member: &[u8]) -> Result<(), Refusal>;

    /// `expires_at_ms` is Unix time, and may be in the past.
    fn hash_field(
        &mut self,
        field: &[u8],
        value: &[u8],
        expires_at_ms: Option<u64>,
    ) -> Result<(), Refusal>;

    /// Members come in any order. `score` is never NaN.
    fn sorted_set_member(&mut self, member: &[u8], score: f64) -> Result<(), Refusal>;

    fn stream(&mut self, stream: Stream);
}

/// Feeds the value in `payload` to `sink`. O(size of the value).
///
/// An error's offset counts from the start of the payload: see [`Error::in_record`].
pub fn decode(
    dialect: Dialect,
    type_byte: u8,
    payload: &[u8],
    sink: &mut impl Sink,
) -> Result<(), Error> {
    let Some(encoding) = Encoding::of(dialect, type_byte) else {
        return Err(Error::new(Fault::Type(type_byte), 0));
    };
    let mut decoder = Decoder {
        max_hint: payload.len(),
        first: Scratch::new(sink.max_unpacked()),
        second: Scratch::new(sink.max_unpacked()),
        sink,
    };
    let mut rest = payload;
    let fault = match decoder.value(encoding, &mut rest) {
        Ok(()) if rest.is_empty() => return Ok(()),
        Ok(()) => Fault::Invalid("bytes after the value"),
        Err(fault) => fault,
    };
    Err(Error::new(fault, (payload.len() - rest.len()) as u64))
}

struct Decoder<'a, S> {
    sink: &'a mut S,
    max_hint: usize,
    /// Two, because a field and its value are lent together.
    first: Scratch,
    second: Scratch,
}

impl<S: Sink> Decoder<'_, S> {
    fn value(&mut self, encoding: Encoding, input: &mut &[u8]) -> Result<(), Fault> {
        let mut packed = Scratch::new(self.sink.max_unpacked());
        match encoding {
            Encoding::String => {
                self.begin(Kind::String, 1)?;
                self.sink.string(self.first.read(input)?)?;
            }
            Encoding::List => {
                for _ in 0..self.begin_counted(Kind::List, input)? {
                    self.sink.list_item(self.first.read(input)?)?;
                }
            }
            Encoding::Set => {
                for _ in 0..self.begin_counted(Kind::Set, input)? {
                    self.sink.set_member(self.first.read(input)?)?;
                }
            }
            Encoding::Hash => {
                for _ in 0..self.begin_counted(Kind::Hash, input)? {
                    let field = self.first.read(input)?;
                    self.sink.hash_field(field, self.second.read(input)?, None)?;
                }
            }
            Encoding::ValkeyExpiringHash => self.valkey_expiring_hash(input)?,
            Encoding::RedisExpiringHash { earliest_first } => {
                self.redis_expiring_hash(earliest_first, input)?;
            }
            Encoding::TemplateHash { packed_values } => self.template_hash(packed_values, input)?,
            Encoding::Stream(revision) => {
                self.sink.stream(stream::read(input, revision, self.sink.max_unpacked())?);
            }
            Encoding::SortedSet => self.sorted_set(input, binary_score)?,
            Encoding::TextSortedSet => self.sorted_set(input, text_score)?,
            Encoding::Quicklist => {
                for _ in 0..self.begin_counted(Kind::List, input)? {
                    self.packed_items(Entries::new(Packing::Ziplist, packed.read(input)?)?)?;
                }
            }
            Encoding::Quicklist2 => {
                for _ in 0..self.begin_counted(Kind::List, input)? {
                    self.quicklist_node(input.length()?, packed.read(input)?)?;
                }
            }
            Encoding::PackedList(packing) => {
                let entries = Entries::new(packing, packed.read(input)?)?;
                self.begin(Kind::List, entries.len_hint())?;
                self.packed_items(entries)?;
            }
            Encoding::PackedSet(packing) => {
                self.packed_set(Entries::new(packing, packed.read(input)?)?)?;
            }
            Encoding::PackedHash(packing) => {
                self.packed_hash(Entries::new(packing, packed.read(input)?)?)?;
            }
            Encoding::PackedSortedSet(packing) => {
                self.packed_sorted_set(Entries::new(packing, packed.read(input)?)?)?;
            }
            Encoding::RedisExpiringListpack { earliest_first } => {
                if earliest_first {
                    // Of no use here: expiries inside a listpack are absolute.
                    input.bytes(8)?;
                }
                self.packed_expiring_hash(Entries::new(Packing::Listpack, packed.read(input)?)?)?;
            }
        }
        Ok(())
    }

    fn begin(&mut self, kind: Kind, len_hint: usize) -> Result<(), Refusal> {
        self.sink.begin(kind, len_hint.min(self.max_hint))
    }

    /// Reads and returns the count that opens a collection.
    fn begin_counted(&mut self, kind: Kind, input: &mut &[u8]) -> Result<u64, Fault> {
        let count = input.length()?;
        // Every element takes a byte at least, so a larger count can be refused before the sink
        // makes room for it.
        if count > input.len() as u64 {
            return Err(Fault::Truncated);
        }
        self.begin(kind, count as usize)?;
        Ok(count)
    }

    fn valkey_expiring_hash(&mut self, input: &mut &[u8]) -> Result<(), Fault> {
        for _ in 0..self.begin_counted(Kind::Hash, input)? {
            let field = self.first.read(input)?;
            let value = self.second.read(input)?;
            let expiry = match input.signed::<8>()? {
                VALKEY_NO_EXPIRY => None,
                time => Some(field_expiry(time.into())?),
            };
            self.sink.hash_field(field, value, expiry)?;
        }
        Ok(())
    }

    fn redis_expiring_hash(
        &mut self,
        earliest_first: bool,
        input: &mut &[u8],
    ) -> Result<(), Fault> {
        // Zero means no expiry, so relative times are counted from just before the earliest.
        let origin = if earliest_first { i128::from(input.signed::<8>()?) - 1 } else { 0 };
        for _ in 0..self.begin_counted(Kind::Hash, input)? {
            let expiry = match input.length()? {
                0 => None,
                time => Some(field_expiry(origin + i128::from(time))?),
            };
            let field = self.first.read(input)?;
            self.sink.hash_field(field, self.second.read(input)?, expiry)?;
        }
        Ok(())
    }

    fn template_hash(&mut self, packed_values: bool, input: &mut &[u8]) -> Result<(), Fault> {
        let [mut for_fields, mut for_values] = [self.sink.max_unpacked(); 2].map(Scratch::new);
        let mut fields = Column::fields(input, &mut for_fields)?;
        let count = fields.count()?;
        let mut values = if packed_values {
            Column::packed_values(for_values.read(input)?)?.1
        } else {
            Column::plain(count, input)?
        };
        if values.count()? != count {
            return Err(template::INVALID);
        }
        self.begin(Kind::Hash, count as usize)?;
        for _ in 0..count {
            let field = fields.next(&mut self.first)?;
            self.sink.hash_field(field, values.next(&mut self.second)?, None)?;
        }
        Ok(())
    }

    fn sorted_set(
        &mut self,
        input: &mut &[u8],
        score: impl Fn(&mut &[u8]) -> Result<f64, Fault>,
    ) -> Result<(), Fault> {
        for _ in 0..self.begin_counted(Kind::SortedSet, input)? {
            let member = self.first.read(input)?;
            self.sink.sorted_set_member(member, score(input)?)?;
        }
        Ok(())
    }

    fn quicklist_node(&mut self, container: u64, node: &[u8]) -> Result<(), Fault> {
        const SINGLE_ITEM: u64 = 1;
        const LISTPACK: u64 = 2;

        match container {
            SINGLE_ITEM => Ok(self.sink.list_item(node)?),
            LISTPACK => self.packed_items(Entries::new(Packing::Listpack, node)?),
            _ => Err(Fault::Invalid("quicklist node")),
        }
    }

    fn packed_items(&mut self, mut entries: Entries) -> Result<(), Fault> {
        while let Some(item) = entries.next()? {
            self.sink.list_item(self.first.spell(item))?;
        }
        Ok(())
    }

    fn packed_set(&mut self, mut entries: Entries) -> Result<(), Fault> {
        self.begin(Kind::Set, entries.len_hint())?;
        while let Some(member) = entries.next()? {
            self.sink.set_member(self.first.spell(member))?;
        }
        Ok(())
    }

    fn packed_hash(&mut self, mut entries: Entries) -> Result<(), Fault> {
        self.begin(Kind::Hash, entries.len_hint() / 2)?;
        while let Some(field) = entries.next()? {
            let value = self.second.spell(entries.partner()?);
            self.sink.hash_field(self.first.spell(field), value, None)?;
        }
        Ok(())
    }

    fn packed_expiring_hash(&mut self, mut entries: Entries) -> Result<(), Fault> {
        self.begin(Kind::Hash, entries.len_hint() / 3)?;
        while let Some(field) = entries.next()? {
            let value = self.second.spell(entries.partner()?);
            let expiry = match entries.partner()? {
                Entry::Integer(0) => None,
                Entry::Integer(time) => Some(field_expiry(time.into())?),
                Entry::Bytes(_) => return Err(INVALID_EXPIRY),
            };
            self.sink.hash_field(self.first.spell(field), value, expiry)?;
        }
        Ok(())
    }

    fn packed_sorted_set(&mut self, mut entries: Entries) -> Result<(), Fault> {
        self.begin(Kind::SortedSet, entries.len_hint() / 2)?;
        while let Some(member) = entries.next()? {
            let score = match entries.partner()? {
                Entry::Integer(score) => score as f64,
                Entry::Bytes(text) => parse_score(text)?,
            };
            self.sink.sorted_set_member(self.first.spell(member), score)?;
        }
        Ok(())
    }
}

const INVALID_EXPIRY: Fault = Fault::Invalid("field expiry");
const INVALID_SCORE: Fault = Fault::Invalid("score");

fn field_expiry(time: i128) -> Result<u64, Fault> {
    if (0..=i64::MAX.into()).contains(&time) { Ok(time as u64) } else { Err(INVALID_EXPIRY) }
}

#[inline]
fn binary_score(input: &mut &[u8]) -> Result<f64, Fault> {
    let score = f64::from_le_bytes(input.array()?);
    if score.is_nan() { Err(INVALID_SCORE) } else { Ok(score) }
}

/// The three highest lengths stand for NaN and the infinities.
fn text_score(input: &mut &[u8]) -> Result<f64, Fault> {
    match input.byte()? {
        253 => Err(INVALID_SCORE),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        len => parse_score(input.bytes(len.into())?),
    }
}

fn parse_score(text: &[u8]) -> Result<f64, Fault> {
    let score = str::from_utf8(text).ok().and_then(|text| text.parse::<f64>().ok());
    score.filter(|score| !score.is_nan()).ok_or(INVALID_SCORE)
}
