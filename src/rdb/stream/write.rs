//! Writes a stream piece by piece, so that a snapshot can pause anywhere.

use std::iter::once;

use super::NEVER;
use crate::rdb::write;
use crate::store::Millis;
use crate::store::stream::{Block, Consumer, Group, Idempotency, Revision, Stream, StreamId};

/// Stands for a count of entries read that is unknown.
const UNKNOWN: u64 = u64::MAX;

pub enum Piece<'a> {
    Number(u64),
    Text(&'a [u8]),
    Time(Millis),
    /// As two numbers.
    Id(StreamId),
    /// As 16 bytes.
    RawId(StreamId),
    Block(&'a Block),
}

use Piece::{Id, Number, RawId, Text, Time};

impl Piece<'_> {
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Number(number) => write::length(out, number),
            Text(text) => write::string(out, text),
            Time(time) => out.extend_from_slice(&time.to_le_bytes()),
            Id(id) => [id.millis, id.sequence].into_iter().for_each(|n| write::length(out, n)),
            RawId(id) => out.extend_from_slice(&u128::from(id).to_be_bytes()),
            Self::Block(block) => {
                write::string(out, &u128::from(block.base()).to_be_bytes());
                write::length(out, block.listpack_len() as u64);
                block.write_listpack(out);
            }
        }
    }
}

fn count<'a>(count: usize) -> impl Iterator<Item = Piece<'a>> {
    once(Number(count as u64))
}

/// `pieces`, if they are `wanted`.
fn only_if<I: IntoIterator>(wanted: bool, pieces: I) -> impl Iterator<Item = I::Item> {
    wanted.then_some(pieces).into_iter().flatten()
}

/// All that `revision` can hold of a stream. One with released entries needs their revision.
pub fn pieces(stream: &Stream, revision: Revision) -> impl Iterator<Item = Piece<'_>> {
    let Stream { log, groups, idempotency } = stream;
    debug_assert!(revision == Revision::Releases || stream.revision() < Revision::Releases);
    let counts = [Id(log.first_id()), Id(log.max_deleted_id), Number(log.entries_added)];
    count(log.blocks().len())
        .chain(log.blocks().iter().map(Piece::Block))
        .chain(count(log.len()))
        .chain([Id(log.last_id)])
        .chain(only_if(revision >= Revision::Counts, counts))
        .chain(count(groups.len()))
        .chain(groups.iter().flat_map(move |each| group(each, revision)))
        .chain(only_if(revision >= Revision::Idempotency, producers(idempotency.as_deref())))
}

fn group(group: &Group, revision: Revision) -> impl Iterator<Item = Piece<'_>> {
    let pending = group.pending().iter().flat_map(|pending| {
        [RawId(pending.id), Time(pending.delivered_at()), Number(pending.deliveries)]
    });
    let released = group.by_delivery().take(group.released()).map(|pending| RawId(pending.id));
    [Text(group.name()), Id(group.last_delivered)]
        .into_iter()
        .chain(only_if(
            revision >= Revision::Counts,
            [Number(group.entries_read.unwrap_or(UNKNOWN))],
        ))
        .chain(count(group.pending().len()))
        .chain(pending)
        .chain(count(group.consumers().len()))
        .chain(group.consumers().iter().flat_map(move |each| consumer(each, revision)))
        .chain(only_if(revision >= Revision::Releases, count(group.released()).chain(released)))
}

fn consumer(consumer: &Consumer, revision: Revision) -> impl Iterator<Item = Piece<'_>> {
    [Text(&consumer.name), Time(consumer.seen_at)]
        .into_iter()
        .chain(only_if(revision >= Revision::Activity, [Time(consumer.active_at.unwrap_or(NEVER))]))
        .chain(count(consumer.pending.len()))
        .chain(consumer.pending.iter().copied().map(RawId))
}

fn producers(state: Option<&Idempotency>) -> impl Iterator<Item = Piece<'_>> {
    let retention = state.map(Idempotency::retention).unwrap_or_default();
    let each = state.into_iter().flat_map(|state| state.producers().iter()).flat_map(|producer| {
        let messages = producer.messages.iter().flat_map(|it| [Text(&it.name), Id(it.id)]);
        once(Text(&producer.name)).chain(count(producer.messages.len())).chain(messages)
    });
    [Number(retention.seconds), Number(retention.messages)]
        .into_iter()
        .chain(count(state.map_or(0, |state| state.producers().len())))
        .chain(each)
        .chain(state.map_or([0, 0], |state| [state.added, state.duplicates]).map(Number))
}
