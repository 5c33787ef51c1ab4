//! A full transfer, on the primary's side.
//!
//! The snapshot goes through a nameless temporary file, so that a slow replica holds up neither
//! the shards nor the next snapshot.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use tokio::io::AsyncWrite;
use tokio::sync::oneshot;
use tracing::info;

use super::attached::{Attached, PIECE, send};
use super::link::TICK;
use crate::command::{Attachment, Make};
use crate::instance::{self, Client, Instance};
use crate::journal::{Backlog, History};
use crate::persist::snapshot::{Snapshot, stream_revision};
use crate::persist::{off_thread, position};
use crate::rdb::Target;
use crate::shard::{self, Loan, Worker};
use crate::store::stream::Revision;

/// The place in the stream at which a snapshot was taken.
struct Begun {
    id: String,
    offset: u64,
    attached: Option<Attached>,
}

/// Sends a snapshot. Returns the replica's place in the backlog, unless it wants no more.
pub(super) async fn send_snapshot(
    worker: &Rc<Worker>,
    client: &Arc<Client>,
    attachment: &Attachment,
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<Option<Attached>> {
    let instance = worker.instance();
    // A snapshot must run to its end, so it gets a task that outlives this connection.
    let (begins, begun) = oneshot::channel();
    let taking =
        shard::spawn(take_snapshot(worker.clone(), client.clone(), attachment.clone(), begins));
    let Ok(Begun { id, offset, attached }) = keeping_alive(writer, instance, begun).await? else {
        let error = taking.await?.err().unwrap_or(io::ErrorKind::Other.into());
        send(writer, format!("-ERR no full transfer: {error}\r\n").as_bytes(), instance).await?;
        return Err(error);
    };
    info!("The replica {} gets a full transfer", client.endpoints.remote);
    instance.replication.full_syncs.fetch_add(1, SeqCst);
    if attachment.reports {
        send(writer, format!("+FULLRESYNC {id} {offset}\r\n").as_bytes(), instance).await?;
    }
    let mut file = keeping_alive(writer, instance, taking).await???;
    send(writer, format!("${}\r\n", file.stream_position()?).as_bytes(), instance).await?;
    file.rewind()?;
    loop {
        let piece;
        (file, piece) = off_thread(move || {
            let mut piece = Vec::with_capacity(PIECE);
            let read = (&file).take(PIECE as u64).read_to_end(&mut piece);
            (file, read.map(|_| piece))
        })
        .await;
        match &piece?[..] {
            [] => return Ok(attached),
            piece => send(writer, piece, instance).await?,
        }
    }
}

/// Waits for `work`, with a blank line each second so that the replica doesn't give up.
async fn keeping_alive<T>(
    writer: &mut (impl AsyncWrite + Unpin),
    instance: &Instance,
    mut work: impl Future<Output = T> + Unpin,
) -> io::Result<T> {
    loop {
        match tokio::time::timeout(TICK, &mut work).await {
            Ok(outcome) => return Ok(outcome),
            Err(_) => send(writer, b"\n", instance).await?,
        }
    }
}

/// Takes a snapshot, and attaches the replica to the stream at that very instant.
async fn take_snapshot(
    worker: Rc<Worker>,
    client: Arc<Client>,
    attachment: Attachment,
    begins: oneshot::Sender<Begun>,
) -> io::Result<File> {
    let instance = worker.instance();
    let turn = instance.persistence.snapshot_turn.lock().await;
    if begins.is_closed() {
        return Err(io::ErrorKind::ConnectionAborted.into());
    }
    let file = tempfile::tempfile_in(&instance.config().dir).or_else(|_| tempfile::tempfile())?;
    let listening = instance.journal.listen();
    let (make, of_files) = (attachment.make(), Target::of_files(&instance.config()));
    let target = if attachment.snapshot_only {
        of_files
    } else {
        Target {
            dialect: make.field_deadlines().unwrap_or(of_files.dialect),
            streams: make.streams(),
        }
    };

    let mut loan = worker.borrow_at_end_of_journal().await;
    // Redis would drop the data that it has before it found that it can't load ours.
    if let Some(reason) = misfit(&loan, instance, make).filter(|_| !attachment.snapshot_only) {
        instance.replication.turn_replica_away();
        return Err(io::Error::other(reason));
    }
    let (begun, db) = {
        let mut stream = instance.journal.tail();
        if stream.following && stream.backlog.is_none() {
            return Err(io::Error::other("this replica has no primary's data"));
        }
        stream.restart();
        // A backlog makes every later write dearer, so a mere backup doesn't start one.
        if stream.backlog.is_none() && !attachment.snapshot_only {
            let history = History::named(instance::random_id());
            stream.backlog = Some(Backlog::new(history, 0, &instance.config(), listening));
        }
        match &mut stream.backlog {
            Some(backlog) => {
                let (id, offset) = (backlog.history.id.clone(), backlog.end());
                let attached = (!attachment.snapshot_only)
                    .then(|| Attached::to(backlog, instance, &client, &attachment, offset));
                (Begun { id, offset, attached }, backlog.relayed_db)
            }
            None => (Begun { id: instance::random_id(), offset: 0, attached: None }, 0),
        }
    };
    let facts = match position::current(instance) {
        Some(position) => position::to_facts(&position).to_vec(),
        None => vec![(position::STREAM_DB, db.to_string())],
    };
    let snapshot = Snapshot::begin(&worker, turn, &mut loan, &facts, target);
    drop(loan);
    begins.send(begun).ok();
    instance.replication.heard.notify_waiters();
    snapshot.write(file, false).await
}

/// Why a replica can't be sent the data, if it can't. It may go without the times at which
/// consumers were active, since no command depends on those.
fn misfit(loan: &Loan, instance: &Instance, make: Make) -> Option<&'static str> {
    let dictionaries = || loan.stores.iter().flat_map(|store| store.dictionaries());
    if make == Make::Redis62
        && (stream_revision(dictionaries()).is_some() || !instance.scripts.libraries().is_empty())
    {
        return Some("there are streams or functions, which Redis 6 can't be sent");
    }
    if make.field_deadlines().is_none()
        && dictionaries().any(|dictionary| dictionary.deadlines().hashes() > 0)
    {
        return Some(
            "some hash fields have deadlines, which only tombola, Redis 8 and Valkey 9 can be sent, \
             and Redis 7.4 if the primary has `repl-oldest-redis 7.4`",
        );
    }
    (stream_revision(dictionaries()) > Some(make.streams().max(Revision::Activity))).then_some(
        "some streams have producers or released entries, which only tombola and Redis 8 can be sent",
    )
}
