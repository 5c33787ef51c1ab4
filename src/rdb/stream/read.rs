//! Reads a stream, and refuses one that breaks any invariant of the store.
//!
//! Every turn of every loop takes a byte at least, so a false count ends with the input.

use std::collections::BTreeMap;

use super::NEVER;
use crate::rdb::input::{Input, Scratch};
use crate::rdb::{Fault, Refusal};
use crate::store::Millis;
use crate::store::stream::{
    Block, Group, Idempotency, Item, Log, Retention, Revision, Stream, StreamId,
};

const INVALID_BLOCK: Fault = Fault::Invalid("stream block");
const INVALID_GROUP: Fault = Fault::Invalid("consumer group");

/// Gives up once the stream takes more than `limit` bytes. O(size).
pub fn read(input: &mut &[u8], revision: Revision, limit: usize) -> Result<Stream, Fault> {
    let mut reader = Reader { input, revision, room: limit, scratch: Scratch::new(limit) };
    let mut stream = Stream { log: reader.log()?, ..Stream::default() };
    reader.take_room(stream.log.heap_bytes())?;
    for _ in 0..reader.input.length()? {
        let group = reader.group(&stream.log)?;
        reader.take_room(group.heap_bytes() + size_of::<Group>())?;
        ensure(stream.groups.add(group), INVALID_GROUP)?;
    }
    if revision >= Revision::Idempotency {
        stream.idempotency = reader.idempotency()?.map(Box::new);
    }
    Ok(stream)
}

fn ensure(holds: bool, fault: Fault) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(fault) }
}

struct Reader<'a, 'i> {
    input: &'a mut &'i [u8],
    revision: Revision,
    /// How much memory the parts that are still to come may take.
    room: usize,
    scratch: Scratch,
}

impl Reader<'_, '_> {
    fn admit(&self, bytes: usize) -> Result<(), Fault> {
        ensure(bytes <= self.room, Refusal::TOO_LARGE.into())
    }

    fn take_room(&mut self, bytes: usize) -> Result<(), Fault> {
        self.admit(bytes).map(|()| self.room -= bytes)
    }

    fn text(&mut self) -> Result<&[u8], Fault> {
        self.scratch.read(self.input)
    }

    fn id(&mut self) -> Result<StreamId, Fault> {
        Ok(StreamId::new(self.input.length()?, self.input.length()?))
    }

    fn raw_id(&mut self) -> Result<StreamId, Fault> {
        Ok(u128::from_be_bytes(self.input.array()?).into())
    }

    fn time(&mut self) -> Result<Millis, Fault> {
        self.input.signed::<8>()
    }

    /// One that a reply can show.
    fn counter(&mut self) -> Result<u64, Fault> {
        Ok(self.input.length()?.min(i64::MAX as u64))
    }

    fn log(&mut self) -> Result<Log, Fault> {
        let mut log = Log::default();
        for _ in 0..self.input.length()? {
            let base = u128::from_be_bytes(self.text()?.try_into().map_err(|_| INVALID_BLOCK)?);
            let block = Block::from_listpack(base.into(), self.text()?).ok_or(INVALID_BLOCK)?;
            ensure(log.entries.push_block(block), INVALID_BLOCK)?;
            self.admit(log.heap_bytes())?;
        }
        log.entries_added = self.input.length()?;
        ensure(log.entries_added == log.len() as u64, Fault::Invalid("stream length"))?;
        log.last_id = self.id()?;
        let is_highest = log.last().is_none_or(|last| last.id <= log.last_id);
        ensure(is_highest, Fault::Invalid("last id of a stream"))?;
        if self.revision >= Revision::Counts {
            let _first_id = self.id()?;
            (log.max_deleted_id, log.entries_added) = (self.id()?, self.counter()?);
        }
        Ok(log)
    }

    fn group(&mut self, log: &Log) -> Result<Group, Fault> {
        let mut group = Group::new(self.text()?, StreamId::ZERO, None);
        group.last_delivered = self.id()?;
        group.entries_read = if self.revision >= Revision::Counts {
            Some(self.input.length()?).filter(|&read| read <= i64::MAX as u64)
        } else {
            log.added_up_to(group.last_delivered)
        };
        // Each of these must be taken by one consumer, or else be released.
        let mut unclaimed = BTreeMap::new();
        for _ in 0..self.input.length()? {
            let (id, delivery) = (self.raw_id()?, (self.time()?, self.input.length()?));
            ensure(unclaimed.insert(id, delivery).is_none(), INVALID_GROUP)?;
        }
        let mut owned = Vec::new();
        for _ in 0..self.input.length()? {
            let name = self.text()?.to_vec();
            let seen_at = self.time()?;
            let active_at =
                if self.revision >= Revision::Activity { self.time()? } else { seen_at };
            let (name, is_new) = group.see(&name, seen_at.max(0));
            ensure(is_new, INVALID_GROUP)?;
            if active_at > NEVER {
                group.note_activity(&name, active_at);
            }
            for _ in 0..self.input.length()? {
                let id = self.raw_id()?;
                let (at, deliveries) = unclaimed.remove(&id).ok_or(INVALID_GROUP)?;
                owned.push((id, name.clone(), at, deliveries));
            }
            self.admit(group.heap_bytes())?;
        }
        // Those of one millisecond were most likely delivered in this order, and it packs best.
        owned.sort_unstable_by_key(|(id, ..)| *id);
        for (id, name, at, deliveries) in owned {
            group.assign(id, &name, at, deliveries);
        }
        if self.revision >= Revision::Releases {
            for _ in 0..self.input.length()? {
                let id = self.raw_id()?;
                group.release(id, unclaimed.remove(&id).ok_or(INVALID_GROUP)?.1);
            }
        }
        ensure(unclaimed.is_empty(), INVALID_GROUP).map(|()| group)
    }

    /// `None` for what Redis writes of a stream that has had no use for it.
    fn idempotency(&mut self) -> Result<Option<Idempotency>, Fault> {
        let (seconds, messages) = (self.input.length()?, self.input.length()?);
        let is_valid = (1..=Retention::MAX.seconds).contains(&seconds)
            && (1..=Retention::MAX.messages).contains(&messages);
        ensure(is_valid, Fault::Invalid("limits of a stream's producers"))?;
        let mut state = Idempotency::new(Retention { seconds, messages });
        for _ in 0..self.input.length()? {
            let producer = self.text()?.to_vec();
            for _ in 0..self.input.length()? {
                let message = self.text()?.to_vec();
                state.remember(&producer, &message, self.id()?);
                self.admit(state.heap_bytes())?;
            }
        }
        (state.added, state.duplicates) = (self.counter()?, self.counter()?);
        let is_unused = state.retention() == Retention::default()
            && state.producers().is_empty()
            && (state.added, state.duplicates) == (0, 0);
        Ok((!is_unused).then_some(state))
    }
}
