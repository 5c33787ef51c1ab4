//! Converts between the store's values and their RDB encoding.

use std::convert::Infallible;

use super::write::{self, Layout};
use super::{Dialect, Kind, Refusal, Sink, Target, stream};
use crate::store::sorted_set::score_of;
use crate::store::table::Encode;
use crate::store::{Deadline, Hash, List, Set, SortedSet, Str, Stream, Value};

pub fn deadline_at(unix_millis: u64) -> Deadline {
    Deadline::at(unix_millis.try_into().unwrap_or(i64::MAX))
}

pub fn unix_millis(deadline: Option<Deadline>) -> Option<u64> {
    deadline.map(|deadline| deadline.millis().cast_unsigned())
}

/// How a hash is written whose fields have deadlines.
pub fn expiring_layout(dialect: Dialect) -> Layout {
    match dialect {
        Dialect::Redis => Layout::RedisExpiringHash,
        Dialect::Valkey => Layout::ExpiringHash,
    }
}

/// How a value is written for this reader.
pub fn layout_for(value: &Value, target: Target) -> Layout {
    match value {
        Value::Str(_) => Layout::String,
        Value::List(_) => Layout::List,
        Value::Set(_) => Layout::Set,
        Value::Hash(_) if value.has_deadlines() => expiring_layout(target.dialect),
        Value::Hash(_) => Layout::Hash,
        Value::SortedSet(_) => Layout::SortedSet,
        Value::Stream(stream) => Layout::Stream(stream.revision().min(target.streams)),
    }
}

/// How the records of a value's table are written.
pub fn record_encoder(layout: Layout) -> Encode {
    match layout {
        Layout::Hash => |out, record, _| write::hash_field(out, record.key(), record.value()),
        Layout::ExpiringHash => |out, record, deadline| {
            write::expiring_hash_field(out, record.key(), record.value(), unix_millis(deadline))
        },
        Layout::RedisExpiringHash => |out, record, deadline| {
            write::redis_expiring_hash_field(
                out,
                record.key(),
                record.value(),
                unix_millis(deadline),
            )
        },
        Layout::SortedSet => {
            |out, record, _| write::sorted_set_member(out, record.key(), score_of(record))
        }
        Layout::Set | Layout::String | Layout::List | Layout::Stream(_) => {
            |out, record, _| write::string(out, record.key())
        }
    }
}

/// Appends a whole value, in a layout that [`layout_for`] gave. O(size).
pub fn encode_as(out: &mut Vec<u8>, value: &Value, layout: Layout) {
    let Ok(()) = encode_in_steps(out, value, layout, |_| Ok::<_, Infallible>(()));
}

/// The same, but lets `drain` empty the buffer after each element.
#[inline]
pub fn encode_in_steps<E>(
    out: &mut Vec<u8>,
    value: &Value,
    layout: Layout,
    mut drain: impl FnMut(&mut Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    if let Value::Str(text) = value {
        write::string(out, text);
        return drain(out);
    }
    if let (Value::Stream(stream), Layout::Stream(revision)) = (value, layout) {
        return stream::pieces(stream, revision).try_for_each(|piece| {
            piece.write(out);
            drain(out)
        });
    }
    write::collection_header(out, layout, value.elements() as u64);
    if let Value::List(list) = value {
        for item in list.iter_from(0) {
            write::string(out, item);
            drain(out)?;
        }
    } else if let Some(table) = value.table() {
        let encode = record_encoder(layout);
        for (position, record) in table.iter().enumerate() {
            encode(out, record, table.deadline(position));
            drain(out)?;
        }
    }
    Ok(())
}

/// Reads a value, and gives up with [`Refusal::TOO_LARGE`] as soon as that would take more than `limit`
/// bytes. A collection may come out empty. O(size).
pub fn decode_within(
    dialect: Dialect,
    type_byte: u8,
    payload: &[u8],
    limit: Option<usize>,
) -> Result<Value, super::Error> {
    decode_in_steps(dialect, type_byte, payload, limit, &mut |_| ())
}

/// The same, but tells `progress` of about every megabyte of elements.
pub fn decode_in_steps(
    dialect: Dialect,
    type_byte: u8,
    payload: &[u8],
    limit: Option<usize>,
    progress: &mut dyn FnMut(usize),
) -> Result<Value, super::Error> {
    /// More than room for one element takes, so that reserving alone never reaches the limit.
    const RESERVED_BYTES: usize = 64;

    // The count is only a claim, so it reserves no more than the payload could fill.
    let max_reserved = (payload.len() / 4).min(limit.unwrap_or(usize::MAX) / RESERVED_BYTES);
    let mut builder =
        Builder { value: Str::new().into(), max_reserved, limit, unreported: 0, progress };
    super::decode(dialect, type_byte, payload, &mut builder)?;
    builder.admit(0).map_err(|refusal| super::Error::new(refusal.into(), payload.len() as u64))?;
    Ok(builder.value)
}

struct Builder<'p> {
    value: Value,
    max_reserved: usize,
    limit: Option<usize>,
    unreported: usize,
    progress: &'p mut dyn FnMut(usize),
}

impl Builder<'_> {
    /// Checks that the value, with an element of `bytes` more, stays within the limit.
    #[inline]
    fn admit(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.unreported += bytes + 1;
        if self.unreported >= 1 << 20 {
            (self.progress)(std::mem::take(&mut self.unreported));
        }
        match self.limit {
            Some(limit) if self.value.heap_bytes() + bytes > limit => Err(Refusal::TOO_LARGE),
            _ => Ok(()),
        }
    }
}

const MISPLACED: Refusal = Refusal("an element of another type");

fn fresh(added: bool) -> Result<(), Refusal> {
    if added { Ok(()) } else { Err(Refusal::DUPLICATE) }
}

impl Sink for Builder<'_> {
    fn max_unpacked(&self) -> usize {
        self.limit.unwrap_or(usize::MAX)
    }

    fn begin(&mut self, kind: Kind, len_hint: usize) -> Result<(), Refusal> {
        let reserved = len_hint.min(self.max_reserved);
        self.value = match kind {
            Kind::String => Str::new().into(),
            Kind::List => List::default().into(),
            Kind::Set => Set::with_capacity(reserved).into(),
            Kind::Hash => Hash::with_capacity(reserved).into(),
            Kind::SortedSet => SortedSet::default().into(),
        };
        Ok(())
    }

    fn string(&mut self, value: &[u8]) -> Result<(), Refusal> {
        self.admit(value.len())?;
        self.value = Str::from_slice(value).into();
        Ok(())
    }

    fn list_item(&mut self, item: &[u8]) -> Result<(), Refusal> {
        self.admit(item.len())?;
        let Value::List(list) = &mut self.value else { return Err(MISPLACED) };
        list.push_back(item);
        Ok(())
    }

    fn set_member(&mut self, member: &[u8]) -> Result<(), Refusal> {
        self.admit(member.len())?;
        let Value::Set(set) = &mut self.value else { return Err(MISPLACED) };
        fresh(set.add(member))
    }

    fn hash_field(
        &mut self,
        field: &[u8],
        value: &[u8],
        expires_at_ms: Option<u64>,
    ) -> Result<(), Refusal> {
        self.admit(field.len() + value.len())?;
        let Value::Hash(hash) = &mut self.value else { return Err(MISPLACED) };
        fresh(hash.set(field, value, expires_at_ms.map(deadline_at)))
    }

    fn sorted_set_member(&mut self, member: &[u8], score: f64) -> Result<(), Refusal> {
        self.admit(member.len() + size_of_val(&score))?;
        let Value::SortedSet(sorted) = &mut self.value else { return Err(MISPLACED) };
        fresh(sorted.insert(member, score))
    }

    fn stream(&mut self, stream: Stream) {
        self.value = stream.into();
    }
}
