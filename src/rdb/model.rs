//! For tests: a naive store that snapshots load into, and the fixtures to load.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use super::{Dialect, Error, Item, Kind, Reader, Refusal, Sink, decode};
use crate::store::stream::{Group, Stream, StreamId};

type Bytes = Vec<u8>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    String(Bytes),
    List(Vec<Bytes>),
    Set(BTreeSet<Bytes>),
    Hash(BTreeMap<Bytes, (Bytes, Option<u64>)>),
    SortedSet(BTreeMap<Bytes, f64>),
    /// The ids of its entries, and of those that are pending in each group.
    Stream(Vec<String>, Vec<Vec<String>>),
}

impl Value {
    pub fn list(items: &[&str]) -> Self {
        Self::List(items.iter().map(|&item| item.into()).collect())
    }

    pub fn set(members: &[&str]) -> Self {
        Self::Set(members.iter().map(|&member| member.into()).collect())
    }

    pub fn hash(fields: &[(&str, &str, Option<u64>)]) -> Self {
        let entries =
            fields.iter().map(|&(field, value, expiry)| (field.into(), (value.into(), expiry)));
        Self::Hash(entries.collect())
    }

    pub fn sorted_set(members: &[(&str, f64)]) -> Self {
        Self::SortedSet(members.iter().map(|&(member, score)| (member.into(), score)).collect())
    }

    /// Panics if the decoder breaks a promise that [`Sink`] makes.
    pub fn decode(dialect: Dialect, type_byte: u8, payload: &[u8]) -> Result<Self, Error> {
        let mut builder = Builder { value: None, max_hint: payload.len() };
        decode(dialect, type_byte, payload, &mut builder)?;
        Ok(builder.value.expect("begin is called"))
    }
}

struct Builder {
    value: Option<Value>,
    max_hint: usize,
}

fn unique(is_new: bool) -> Result<(), Refusal> {
    is_new.then_some(()).ok_or(Refusal::DUPLICATE)
}

impl Sink for Builder {
    fn begin(&mut self, kind: Kind, len_hint: usize) -> Result<(), Refusal> {
        assert!(self.value.is_none() && len_hint <= self.max_hint);
        self.value = Some(match kind {
            Kind::String => Value::String(Vec::new()),
            Kind::List => Value::list(&[]),
            Kind::Set => Value::set(&[]),
            Kind::Hash => Value::hash(&[]),
            Kind::SortedSet => Value::sorted_set(&[]),
        });
        Ok(())
    }

    fn string(&mut self, value: &[u8]) -> Result<(), Refusal> {
        let Some(Value::String(string)) = &mut self.value else { panic!("not a string") };
        string.extend_from_slice(value);
        Ok(())
    }

    fn list_item(&mut self, item: &[u8]) -> Result<(), Refusal> {
        let Some(Value::List(list)) = &mut self.value else { panic!("not a list") };
        list.push(item.into());
        Ok(())
    }

    fn set_member(&mut self, member: &[u8]) -> Result<(), Refusal> {
        let Some(Value::Set(set)) = &mut self.value else { panic!("not a set") };
        unique(set.insert(member.into()))
    }

    fn hash_field(
        &mut self,
        field: &[u8],
        value: &[u8],
        expiry: Option<u64>,
    ) -> Result<(), Refusal> {
        let Some(Value::Hash(hash)) = &mut self.value else { panic!("not a hash") };
        unique(hash.insert(field.into(), (value.into(), expiry)).is_none())
    }

    fn sorted_set_member(&mut self, member: &[u8], score: f64) -> Result<(), Refusal> {
        let Some(Value::SortedSet(set)) = &mut self.value else { panic!("not a sorted set") };
        assert!(!score.is_nan());
        unique(set.insert(member.into(), score).is_none())
    }

    fn stream(&mut self, stream: Stream) {
        let entries = stream.log.up_from(StreamId::ZERO).map(|entry| entry.id.to_string());
        let pending = |group: &Group| group.pending().iter().map(|it| it.id.to_string()).collect();
        let groups = stream.groups.iter().map(pending).collect();
        self.value = Some(Value::Stream(entries.collect(), groups));
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// From database and key to value and expiry.
    pub keys: BTreeMap<(u64, Bytes), (Value, Option<u64>)>,
    pub libraries: Vec<Bytes>,
    /// Key and type name of what was skipped, in file order.
    pub unsupported: Vec<(Option<Bytes>, String)>,
}

impl Snapshot {
    pub fn load(source: impl Read) -> Result<Self, Error> {
        let mut snapshot = Self::default();
        let mut reader = Reader::new(source)?;
        let dialect = reader.dialect();
        while let Some(item) = reader.next_item()? {
            match item {
                Item::Record(record) => {
                    let value = Value::decode(dialect, record.type_byte, record.payload)
                        .map_err(|error| error.in_record(record.key, record.payload_offset))?;
                    snapshot
                        .keys
                        .insert((record.db, record.key.into()), (value, record.expires_at_ms));
                }
                Item::Unsupported { key, type_name, .. } => {
                    snapshot.unsupported.push((key.map(Vec::from), type_name));
                }
                Item::Library(source) => snapshot.libraries.push(source.into()),
                Item::Aux { .. } => {}
            }
        }
        Ok(snapshot)
    }

    pub fn insert(&mut self, db: u64, key: &str, value: Value, expires_at_ms: Option<u64>) {
        self.keys.insert((db, key.into()), (value, expires_at_ms));
    }
}

const FIXTURE_FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/rdb");

pub fn fixture(name: &str) -> Bytes {
    std::fs::read(format!("{FIXTURE_FOLDER}/{name}")).expect(name)
}

/// Every fixture's name and bytes, in a fixed order.
pub fn fixtures() -> BTreeMap<String, Bytes> {
    let all: BTreeMap<_, _> = std::fs::read_dir(FIXTURE_FOLDER)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .filter(|name| name.ends_with(".rdb"))
        .map(|name| (name.clone(), fixture(&name)))
        .collect();
    assert!(!all.is_empty());
    all
}
