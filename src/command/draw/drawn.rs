//! What `DRAWPOP` has drawn: copied out of its source, removed there, and added to a destination.
//! Each step is recorded and notified as the plain commands that repeat it.

use crate::config::KeyspaceEvents;
use crate::resp::OwnedRequest;
use crate::resp::number::Double;
use crate::store::sorted_set::score_of;
use crate::store::table::Records;
use crate::store::{Deadline, Keyspace, Kind, Record, Set, SortedSet, Table, WrongType};

/// Copies of records, because each removal moves others in the table.
pub struct Drawn {
    records: Records,
    source: Source,
}

/// The type that the records come from.
enum Source {
    Set,
    /// With each field's deadline.
    Hash(Vec<Option<Deadline>>),
    SortedSet,
}

impl Drawn {
    /// Copies the records at `positions` from the table of a `kind`.
    pub fn copy(kind: Kind, table: &Table, positions: &[usize]) -> Self {
        let source = match kind {
            Kind::Hash => Source::Hash(positions.iter().map(|&at| table.deadline(at)).collect()),
            Kind::SortedSet => Source::SortedSet,
            _ => Source::Set,
        };
        Self { records: positions.iter().map(|&at| table.get(at)).collect(), source }
    }

    fn members(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        self.records.iter().map(Record::key)
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    /// They are still at the `positions` that they were copied from. O(members), times log n for a
    /// sorted set.
    pub fn remove_from(
        &self,
        keys: &mut Keyspace,
        key: &[u8],
        positions: &mut [usize],
    ) -> Result<(), WrongType> {
        let members = self.members();
        if keys.peek(key).is_some_and(|value| value.elements() == members.len()) {
            keys.delete(key);
            keys.notify(KeyspaceEvents::GENERIC, "del", key);
            keys.record(&[b"DEL"], [key]);
            return Ok(());
        }
        let command = match self.source {
            Source::Set => {
                let mut set = keys.edit_or_create::<Set>(key)?;
                set.remove_each_at(positions);
                set.changed(positions.len());
                set.notify("srem");
                b"SREM"
            }
            Source::Hash(_) => {
                let mut hash = keys.edit_or_create_fields(key, members.clone())?;
                let removed = members.clone().filter(|field| hash.remove(field)).count();
                hash.changed(removed);
                hash.notify_fields("hdel", members.clone());
                b"HDEL"
            }
            Source::SortedSet => {
                let mut set = keys.edit_or_create::<SortedSet>(key)?;
                let removed = members.clone().filter(|member| set.remove(member)).count();
                set.changed(removed);
                set.notify("zrem");
                b"ZREM"
            }
        };
        keys.record(&[command, key], members);
        Ok(())
    }

    /// Replaces the values and deadlines of members that are there already.
    pub fn add_to(&self, keys: &mut Keyspace, key: &[u8]) -> Result<(), WrongType> {
        let (records, count) = (self.records.iter(), self.records.iter().len());
        match &self.source {
            Source::Set => {
                let mut set = keys.edit_or_create::<Set>(key)?;
                let added = records.filter(|&member| set.insert_record(member).is_none()).count();
                set.changed(added);
                set.notify("sadd");
            }
            Source::Hash(deadlines) => {
                let mut hash = keys.edit_or_create_fields(key, self.members())?;
                for (record, &deadline) in records.zip(deadlines) {
                    let position = hash.put_record(record);
                    hash.set_deadline(position, deadline);
                }
                hash.changed(count);
                hash.notify_fields("hset", self.members());
                for (field, _) in self.members().zip(deadlines).filter(|(_, at)| at.is_some()) {
                    hash.notify_fields("hexpire", [field]);
                }
            }
            Source::SortedSet => {
                let mut set = keys.edit_or_create::<SortedSet>(key)?;
                let differs =
                    self.records.iter().any(|new| set.score(new.key()) != Some(score_of(new)));
                records.for_each(|record| set.insert_record(record));
                set.changed(count);
                if differs {
                    set.notify("zadd");
                }
            }
        }
        if keys.effects.is_recording() {
            self.record_addition(keys, key);
        }
        Ok(())
    }

    fn record_addition(&self, keys: &mut Keyspace, key: &[u8]) {
        let members = self.members();
        let mut words = OwnedRequest::default();
        match &self.source {
            Source::Set => keys.record(&[b"SADD", key], members),
            Source::Hash(deadlines) => {
                for record in self.records.iter() {
                    words.push(record.key());
                    words.push(record.value());
                }
                keys.record(&[b"HSET", key], words.as_request().iter());
                for (field, deadline) in members.zip(deadlines) {
                    let Some(at) = deadline.map(|at| at.millis().to_string()) else { continue };
                    keys.record(&[b"HPEXPIREAT", key, at.as_bytes(), b"FIELDS", b"1"], [field]);
                }
            }
            Source::SortedSet => {
                for record in self.records.iter() {
                    words.push(Double::new(score_of(record)).as_ref());
                    words.push(record.key());
                }
                keys.record(&[b"ZADD", key], words.as_request().iter());
            }
        }
    }
}
