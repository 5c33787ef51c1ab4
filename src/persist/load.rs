//! Reads a snapshot into dictionaries that no shard holds yet, so that a bad one changes nothing.
//!
//! One thread cuts the input into records, and a thread for each shard decodes those of its keys.
//! Keys that have expired are loaded too: a log or a primary may yet speak of them.

use std::io::Read;
use std::ops::Range;
use std::thread;

use crossbeam::channel::{self, Receiver, Sender};
use tracing::warn;

use super::facts::Facts;
use crate::config::Config;
use crate::instance::Loading;
use crate::rdb::value;
use crate::rdb::{self, Dialect, Fault, Item, Reader, Record};
use crate::script::{Libraries, Vm};
use crate::store::memory::allocator;
use crate::store::{Deadline, Dictionary, Placement};

/// Records go to a decoding thread in parcels of about this many bytes.
const PARCEL: usize = 128 * 1024;
const QUEUED_PARCELS: usize = 4;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{0}")]
    Damaged(String),
    /// Another copy of the same snapshot would fail too.
    #[error("{0}")]
    Unsupported(String),
    #[error("the server is stopping")]
    Abandoned,
}

impl From<rdb::Error> for LoadError {
    fn from(error: rdb::Error) -> Self {
        match error.fault {
            Fault::Version(_) | Fault::Type(_) => Self::Unsupported(error.to_string()),
            _ => Self::Damaged(error.to_string()),
        }
    }
}

pub struct Loaded {
    /// For each shard, a dictionary for each database.
    pub shards: Vec<Vec<Dictionary>>,
    pub libraries: Libraries,
    pub facts: Facts,
    /// It holds something that tombola can't, which was left out.
    pub skipped: bool,
    /// How many bytes it took up.
    pub size: u64,
}

impl Loaded {
    pub fn keys(&self) -> usize {
        self.shards.iter().flatten().map(Dictionary::len).sum()
    }
}

#[derive(Default)]
struct Parcel {
    bytes: Vec<u8>,
    records: Vec<Packed>,
    /// How many bytes of the snapshot it stands for.
    share: u64,
}

struct Packed {
    db: usize,
    key: Range<usize>,
    payload: Range<usize>,
    payload_offset: u64,
    deadline: Option<Deadline>,
    type_byte: u8,
}

/// Reads a whole snapshot, and checks its checksum. Blocks.
pub fn load(source: impl Read, loading: &Loading, config: &Config) -> Result<Loaded, LoadError> {
    note_size(loading.status().2);
    let reader = Reader::new(source)?;
    let dialect = reader.dialect();
    thread::scope(|scope| {
        let (mut senders, mut decoders) = (Vec::new(), Vec::new());
        for _ in 0..config.shards {
            let (sender, parcels) = channel::bounded(QUEUED_PARCELS);
            let decoder =
                thread::Builder::new().name("load".into()).spawn_scoped(scope, move || {
                    decode_all(&parcels, dialect, config.databases, loading)
                });
            decoders.push(decoder.map_err(|error| {
                LoadError::Unsupported(format!("can't start a thread: {error}"))
            })?);
            senders.push(sender);
        }
        let header = cut(reader, loading, senders, config);
        let joined = decoders
            .into_iter()
            .map(|decoder| decoder.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        // A decoder that gives up makes the cutter stop, so its error is the cause.
        let shards = joined.collect::<Result<_, _>>()?;
        header.map(|loaded| Loaded { shards, ..loaded })
    })
}

fn note_size(bytes: u64) {
    allocator::note_data_size(usize::try_from(bytes).unwrap_or(usize::MAX));
}

/// Returns all but the keys.
fn cut(
    mut reader: Reader<impl Read>,
    loading: &Loading,
    senders: Vec<Sender<Parcel>>,
    config: &Config,
) -> Result<Loaded, LoadError> {
    let placement = Placement::new(config.shards);
    let mut parcels: Vec<_> = senders.iter().map(|_| Parcel::default()).collect();
    let send = |shard: usize, parcel| {
        senders[shard].send(parcel).map_err(|_| LoadError::Damaged("decoding has stopped".into()))
    };
    let (mut facts, mut skipped, mut shared_out) = (Facts::default(), false, 0);
    let (mut libraries, mut vm) = (Libraries::default(), None::<Vm>);
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Aux { name, value } => facts.insert(name, value),
            Item::Library(source) => match vm.get_or_insert_default().read_stored_library(source) {
                Ok(library) => libraries
                    .add(library)
                    .map_err(|conflict| LoadError::Damaged(conflict.to_string()))?,
                Err(reason) => {
                    let reason = String::from_utf8_lossy(&reason);
                    pass_over(None, &format!("a function library ({reason})"), config)?;
                    skipped = true;
                }
            },
            Item::Unsupported { key, type_name, .. } => {
                pass_over(key, &type_name, config)?;
                skipped = true;
            }
            Item::Record(record) => {
                let shard = placement.shard_of(record.key).index();
                parcels[shard].add(&record, config.databases)?;
                let read = reader.bytes_consumed();
                parcels[shard].share += read - std::mem::replace(&mut shared_out, read);
                if parcels[shard].bytes.len() + parcels[shard].records.len() >= PARCEL {
                    send(shard, std::mem::take(&mut parcels[shard]))?;
                    note_size(read);
                }
            }
        }
    }
    let size = reader.bytes_consumed();
    loading.advance(size - shared_out);
    parcels.into_iter().enumerate().try_for_each(|(shard, parcel)| send(shard, parcel))?;
    Ok(Loaded { shards: Vec::new(), libraries, facts, skipped, size })
}

/// Nothing is dropped unless the user has said so.
fn pass_over(key: Option<&[u8]>, type_name: &str, config: &Config) -> Result<(), LoadError> {
    let type_name = type_name.escape_debug();
    let what = match key {
        Some(key) => format!("key {} of type {type_name}", shown(key)),
        None => type_name.to_string(),
    };
    if !config.skip_unsupported_keys {
        return Err(LoadError::Unsupported(format!(
            "tombola can't hold {what}; `--skip-unsupported-keys yes` loads the rest"
        )));
    }
    warn!("Skipping {what}");
    Ok(())
}

fn shown(key: &[u8]) -> String {
    format!("\"{}\"", key[..key.len().min(128)].escape_ascii())
}

impl Parcel {
    fn add(&mut self, record: &Record, databases: usize) -> Result<(), LoadError> {
        let db = usize::try_from(record.db).ok().filter(|&db| db < databases).ok_or_else(|| {
            LoadError::Unsupported(format!(
                "key {} is in database {}, but `databases` is {databases}",
                shown(record.key),
                record.db
            ))
        })?;
        let mut pack = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        };
        let (key, payload) = (pack(record.key), pack(record.payload));
        let deadline = record.expires_at_ms.map(value::deadline_at);
        self.records.push(Packed {
            db,
            key,
            payload,
            payload_offset: record.payload_offset,
            deadline,
            type_byte: record.type_byte,
        });
        Ok(())
    }
}

fn decode_all(
    parcels: &Receiver<Parcel>,
    dialect: Dialect,
    databases: usize,
    loading: &Loading,
) -> Result<Vec<Dictionary>, LoadError> {
    let mut dictionaries: Vec<_> = (0..databases).map(|_| Dictionary::default()).collect();
    for Parcel { bytes, records, mut share } in parcels {
        if loading.is_abandoned() {
            return Err(LoadError::Abandoned);
        }
        // One value may take most of the time.
        let mut progress = |bytes: usize| {
            let part = share.min(bytes as u64);
            share -= part;
            loading.advance(part);
        };
        for record in records {
            let key = &bytes[record.key];
            let payload = &bytes[record.payload];
            let value =
                value::decode_in_steps(dialect, record.type_byte, payload, None, &mut progress);
            let value = value.map_err(|error| error.in_record(key, record.payload_offset))?;
            if value.elements() > 0 && !dictionaries[record.db].load(key, value, record.deadline) {
                return Err(LoadError::Damaged(format!(
                    "key {} comes a second time at offset {}",
                    shown(key),
                    record.payload_offset
                )));
            }
        }
        loading.advance(share);
    }
    Ok(dictionaries)
}
