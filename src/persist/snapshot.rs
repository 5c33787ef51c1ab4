//! Writes a snapshot: one instant across all shards, while clients go on writing.
//!
//! The instant is a loan of every shard. After it, the shards are borrowed in turn for a slice of
//! their keys. Large values are only noted then, and streamed at the end, each in one run of the
//! file. Another thread does the writing.

use std::fs::File;
use std::io::{self, Write};

use tokio::sync::{MutexGuard, mpsc};

use super::facts::{Fact, TOMBOLA_VERSION};
use crate::instance::persistence::Transfer;
use crate::instance::{self, REDIS_VERSION};
use crate::rdb::stream::{self, Piece};
use crate::rdb::write::{self, Layout};
use crate::rdb::{Dialect, FileWriter, Target, value};
use crate::script::Libraries;
use crate::shard::{Loan, Worker};
use crate::store::stream::Revision;
use crate::store::table::TableSnapshot;
use crate::store::{Deadline, Dictionary, List, Recorder, ShardSet, Stream, Value};

/// How many bytes are encoded while a shard waits. A value that takes more is large.
const SLICE: usize = 128 * 1024;
/// How many slices may wait for the disk.
const QUEUED_SLICES: usize = 16;
/// Syncing this often keeps the last sync short, and the log's syncs from queueing behind it.
const SYNC_EVERY: usize = 32 * 1024 * 1024;

/// The right to take a snapshot. There is one at a time.
pub type Turn<'a> = MutexGuard<'a, ()>;

/// A snapshot whose instant has passed. It must be [written](Self::write), or else the shards go
/// on saving keys for it.
pub struct Snapshot<'w> {
    worker: &'w Worker,
    header: Vec<u8>,
    target: Target,
    _turn: Turn<'w>,
}

/// What one shard has recorded since it was last asked.
struct Collector {
    target: Target,
    keys: Vec<u8>,
    db: Option<usize>,
    large: Vec<Large>,
}

/// A large value: all that precedes its elements in the file, and the way to those.
struct Large {
    header: Vec<u8>,
    elements: Elements,
}

enum Elements {
    Table(TableSnapshot),
    /// A copy of a list or a stream shares its blocks until they change.
    List(Box<List>),
    Stream(Box<Stream>, Revision),
}

impl Collector {
    fn new(target: Target) -> Self {
        Self { target, keys: Vec::new(), db: None, large: Vec::new() }
    }
}

impl Recorder for Collector {
    fn record(&mut self, db: usize, key: &[u8], deadline: Option<Deadline>, value: &Value) {
        let (layout, expiry) =
            (value::layout_for(value, self.target), value::unix_millis(deadline));
        let elements = match (value, layout) {
            _ if value.heap_bytes() <= SLICE => None,
            (Value::List(list), _) => Some(Elements::List(list.clone())),
            (Value::Stream(stream), Layout::Stream(revision)) => {
                Some(Elements::Stream(stream.clone(), revision))
            }
            _ => value
                .table()
                .and_then(|table| table.snapshot(key, value::record_encoder(layout)))
                .map(Elements::Table),
        };
        if let Some(elements) = elements {
            let mut header = Vec::new();
            write::select_db(&mut header, db as u64);
            write::key_header(&mut header, expiry, layout, key);
            if !matches!(elements, Elements::Stream(..)) {
                write::collection_header(&mut header, layout, value.elements() as u64);
            }
            return self.large.push(Large { header, elements });
        }
        if self.db.replace(db) != Some(db) {
            write::select_db(&mut self.keys, db as u64);
        }
        write::key_header(&mut self.keys, expiry, layout, key);
        value::encode_as(&mut self.keys, value, layout);
    }
}

impl<'w> Snapshot<'w> {
    /// Makes this the instant. `loan` holds every shard, and `facts` go into the header.
    pub fn begin(
        worker: &'w Worker,
        turn: Turn<'w>,
        loan: &mut Loan,
        facts: &[Fact],
        mut target: Target,
    ) -> Self {
        let dictionaries = loan.stores.iter().flat_map(|store| store.dictionaries());
        let header =
            header(dictionaries, &worker.instance().scripts.libraries(), facts, &mut target);
        loan.keyspace(0).begin_capture(|| Collector::new(target));
        Self { worker, header, target, _turn: turn }
    }

    /// Writes everything to `file`, and gives that back. If `durable`, most of it is synced by then.
    pub async fn write(mut self, file: File, durable: bool) -> io::Result<File> {
        let (slices, queue) = mpsc::channel(QUEUED_SLICES);
        let writing = tokio::task::spawn_blocking(move || write_slices(queue, file, durable));
        let header = std::mem::take(&mut self.header);
        // Sending fails only if the writer has, and then its error is the one to report.
        if self.produce(header, &slices).await.is_err() {
            let mut loan = self.worker.borrow(self.worker.router.placement.all()).await;
            loan.stores.iter_mut().for_each(|store| store.end_capture());
        }
        drop(slices);
        writing.await?
    }

    async fn produce(
        &self,
        header: Vec<u8>,
        slices: &mpsc::Sender<Vec<u8>>,
    ) -> Result<(), mpsc::error::SendError<Vec<u8>>> {
        let send = async |slice| {
            tokio::task::yield_now().await;
            self.worker.pump();
            slices.send(slice).await
        };
        send(header).await?;
        let (mut large, fresh) = (Vec::new(), || Collector::new(self.target));
        let mut unfinished = self.worker.router.placement.all();
        while !unfinished.is_empty() {
            for &shard in unfinished.clone().iter() {
                let mut loan = self.worker.borrow(ShardSet::of(shard)).await;
                let store = &mut loan.stores[0];
                let early =
                    store.recorder::<Collector>().map_or(0, |collector| collector.keys.len());
                let finished = store.advance_capture(|collector: &Collector| {
                    collector.keys.len() < early + SLICE && collector.large.len() < 64
                });
                let collected = store
                    .recorder::<Collector>()
                    .map_or_else(fresh, |held| std::mem::replace(held, fresh()));
                if finished {
                    store.end_capture();
                    unfinished.remove(shard);
                }
                drop(loan);
                large.extend(collected.large);
                send(collected.keys).await?;
            }
        }
        for Large { header, elements } in large {
            send(header).await?;
            match elements {
                Elements::List(list) => {
                    for slice in sliced(list.iter_from(0), |item, out| write::string(out, item)) {
                        send(slice).await?;
                    }
                }
                Elements::Stream(whole, revision) => {
                    for slice in sliced(stream::pieces(&whole, revision), Piece::write) {
                        send(slice).await?;
                    }
                }
                Elements::Table(reader) => loop {
                    let (slice, finished) = self.read_tap(&reader).await;
                    send(slice).await?;
                    if finished {
                        break;
                    }
                },
            }
        }
        Ok(())
    }

    async fn read_tap(&self, reader: &TableSnapshot) -> (Vec<u8>, bool) {
        let key = reader.key();
        let loan =
            self.worker.borrow(ShardSet::of(self.worker.router.placement.shard_of(&key))).await;
        // The key may have moved to another database meanwhile, and others may hold its name.
        let tables = loan.stores[0]
            .dictionaries()
            .filter_map(|dictionary: &Dictionary| dictionary.value(dictionary.find(&key)?).table());
        let mut slice = Vec::with_capacity(SLICE + SLICE / 4);
        let finished = reader.read(tables, &mut slice, SLICE);
        (slice, finished)
    }
}

/// What `write` makes of the `items`, in slices.
fn sliced<T>(
    mut items: impl Iterator<Item = T>,
    write: impl Fn(T, &mut Vec<u8>),
) -> impl Iterator<Item = Vec<u8>> {
    std::iter::from_fn(move || {
        let mut slice = Vec::with_capacity(SLICE);
        while slice.len() < SLICE
            && let Some(item) = items.next()
        {
            write(item, &mut slice);
        }
        (!slice.is_empty()).then_some(slice)
    })
}

/// The latest revision that any stream needs.
pub fn stream_revision<'a>(dictionaries: impl Iterator<Item = &'a Dictionary>) -> Option<Revision> {
    dictionaries.filter_map(Dictionary::stream_revision).max()
}

/// The start of a snapshot of `dictionaries`, in the oldest format that can hold them. Changes the
/// `target`'s dialect if that has no room for their streams.
fn header<'a>(
    dictionaries: impl Iterator<Item = &'a Dictionary>,
    libraries: &Libraries,
    facts: &[Fact],
    target: &mut Target,
) -> Vec<u8> {
    let (dictionaries, mut header) = (Vec::from_iter(dictionaries), Vec::new());
    let streams = stream_revision(dictionaries.iter().copied()).min(Some(target.streams));
    if streams > Some(Revision::Activity) {
        target.dialect = Dialect::Redis;
    }
    let fields_expire = dictionaries.iter().any(|dictionary| dictionary.deadlines().hashes() > 0);
    let hashes = fields_expire.then(|| value::expiring_layout(target.dialect));
    let layouts = hashes.into_iter().chain(streams.map(Layout::Stream));
    write::header_for(&mut header, layouts, !libraries.is_empty());
    let usual = [
        ("redis-ver", REDIS_VERSION.into()),
        (TOMBOLA_VERSION, env!("CARGO_PKG_VERSION").into()),
        ("ctime", (instance::now() / 1000).to_string()),
    ];
    for (name, value) in usual.iter().chain(facts) {
        write::aux(&mut header, name.as_bytes(), value.as_bytes());
    }
    libraries.sources().for_each(|source| write::library(&mut header, source));
    header
}

struct Output {
    writer: FileWriter<File>,
    durable: bool,
    unsynced: usize,
}

impl Output {
    fn new(file: File, durable: bool) -> Self {
        Self { writer: FileWriter::new(file), durable, unsynced: 0 }
    }

    fn write(&mut self, slice: &[u8]) -> io::Result<()> {
        self.writer.write_all(slice)?;
        self.unsynced += slice.len();
        if self.durable && self.unsynced >= SYNC_EVERY {
            self.writer.get_ref().sync_data()?;
            self.unsynced = 0;
        }
        Ok(())
    }
}

fn write_slices(mut queue: mpsc::Receiver<Vec<u8>>, file: File, durable: bool) -> io::Result<File> {
    let mut output = Output::new(file, durable);
    while let Some(slice) = queue.blocking_recv() {
        output.write(&slice)?;
    }
    output.writer.finish()
}

/// Writes and syncs a snapshot of data that no shard holds yet. Blocks.
pub(super) fn write_loaded(
    Transfer { shards, libraries, .. }: &Transfer,
    facts: &[Fact],
    mut target: Target,
    file: File,
) -> io::Result<()> {
    let mut output = Output::new(file, true);
    let mut slice = header(shards.iter().flatten(), libraries, facts, &mut target);
    let mut drain = |slice: &mut Vec<u8>| {
        if slice.len() >= SLICE {
            output.write(slice)?;
            slice.clear();
        }
        io::Result::Ok(())
    };
    let databases = shards.iter().flat_map(|dictionaries| dictionaries.iter().enumerate());
    for (db, dictionary) in databases.filter(|(_, dictionary)| !dictionary.is_empty()) {
        write::select_db(&mut slice, db as u64);
        for position in 0..dictionary.len() {
            let (found, expiry) =
                (dictionary.value(position), value::unix_millis(dictionary.deadline(position)));
            let layout = value::layout_for(found, target);
            write::key_header(&mut slice, expiry, layout, dictionary.key(position));
            value::encode_in_steps(&mut slice, found, layout, &mut drain)?;
        }
    }
    output.write(&slice)?;
    output.writer.finish()?.sync_all()
}
