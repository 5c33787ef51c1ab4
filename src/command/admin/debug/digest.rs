//! Digests of the data, computed as Redis computes them, so that two servers can be compared.
//!
//! They cover whether a key or a field has a deadline, but not when that is, nor a stream's groups.

use sha1::{Digest as _, Sha1};

use crate::command::prelude::*;
use crate::resp::number::Double;
use crate::store::list::End;
use crate::store::listpack::Element;
use crate::store::sorted_set::score_of;
use crate::store::stream::StreamId;
use crate::store::{Clock, Fields, Value};

#[derive(Clone, Copy, Default)]
struct Digest([u8; 20]);

impl Digest {
    /// For what has no order.
    fn include(&mut self, bytes: &[u8]) {
        self.0.iter_mut().zip(Sha1::digest(bytes)).for_each(|(own, other)| *own ^= other);
    }

    fn append(&mut self, bytes: &[u8]) {
        self.include(bytes);
        self.0 = Sha1::digest(self.0).into();
    }

    fn of_pair(first: &[u8], second: &[u8]) -> Self {
        let mut digest = Self::default();
        digest.append(first);
        digest.append(second);
        digest
    }

    /// The number is Redis's for the value's type.
    fn append_type(&mut self, number: u32) {
        self.append(&number.to_be_bytes());
    }

    fn add_value(&mut self, value: &Value, expires: bool, clock: Clock) {
        match value {
            Value::Str(text) => {
                self.append_type(0);
                self.append(text);
            }
            Value::List(list) => {
                self.append_type(1);
                list.walk(End::Front).for_each(|element| self.append(element));
            }
            Value::Set(set) => {
                self.append_type(2);
                set.iter().for_each(|member| self.include(member.key()));
            }
            Value::SortedSet(sorted) => {
                self.append_type(3);
                for member in sorted.table().iter() {
                    let score = Double::new(score_of(member));
                    self.include(&Self::of_pair(member.key(), score.as_ref()).0);
                }
            }
            Value::Hash(hash) => {
                self.append_type(4);
                for position in (Fields { table: hash, clock }).positions().iter() {
                    let mut field =
                        Self::of_pair(hash.get(position).key(), hash.get(position).value());
                    if hash.deadline(position).is_some() {
                        field.include(b"!!hexpire!!");
                    }
                    self.include(&field.0);
                }
            }
            Value::Stream(stream) => {
                self.append_type(6);
                for entry in stream.log.up_from(StreamId::ZERO) {
                    self.append(format!("{}.{}", entry.id.millis, entry.id.sequence).as_bytes());
                    entry.strings().for_each(|string| match string {
                        Element::Bytes(bytes) => self.append(bytes),
                        Element::Integer(number) => self.append(number.to_string().as_bytes()),
                    });
                }
            }
        }
        if expires {
            self.include(b"!!expire!!");
        }
    }

    fn write(self, reply: &mut Reply) {
        reply.simple(&self.0.map(|byte| format!("{byte:02x}")).concat());
    }
}

/// `DEBUG DIGEST`. O(all data).
pub fn of_all(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let (mut all, clock) = (Digest::default(), cx.keys.clock);
    for db in 0..cx.keys.databases() {
        let mut is_first = true;
        for part in cx.keys.stores.iter().filter_map(|store| store.dictionaries().nth(db)) {
            for position in part.deadlines().live(part.len(), clock).iter() {
                if std::mem::take(&mut is_first) {
                    all.append(&(db as u32).to_be_bytes());
                }
                let mut key = Digest::default();
                key.append(part.key(position));
                key.add_value(part.value(position), part.deadline(position).is_some(), clock);
                all.include(&key.0);
            }
        }
    }
    all.write(reply);
    Ok(())
}

/// `DEBUG DIGEST-VALUE [key ...]`. O(their sizes).
pub fn of_keys(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let clock = cx.keys.clock;
    reply.array(args.len());
    for key in args.iter() {
        let mut digest = Digest::default();
        if let Some((value, deadline)) = cx.keys.probe(key) {
            digest.add_value(value, deadline.is_some(), clock);
        }
        digest.write(reply);
    }
    Ok(())
}
