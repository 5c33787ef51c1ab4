//! The primary's side: sends one replica a snapshot if it needs one, and then the stream.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tracing::{info, warn};

use super::attached::{Attached, PIECE, send};
use super::compat_filter::CompatFilter;
use super::transfer::send_snapshot;
use crate::command::Attachment;
use crate::instance::{Client, ClientKind, Instance, Signals};
use crate::journal::Replica;
use crate::resp::number::parse_integer;
use crate::resp::{Input, Limits};
use crate::shard::Worker;
use crate::transport::stream::Stream;

/// Serves a connection that has sent `PSYNC` or `SYNC`, until it ends.
pub async fn feed(
    worker: &Rc<Worker>,
    stream: Stream,
    client: &Arc<Client>,
    attachment: Attachment,
) {
    client.profile.lock().kind = ClientKind::Replica;
    let (reader, mut writer) = tokio::io::split(stream);
    let work = async {
        let mut settled = worker.instance().replication.role_settled.subscribe();
        drop(settled.wait_for(|&settled| settled >= attachment.promoted_at).await);
        let attached = match resume(worker.instance(), client, &attachment) {
            Some((attached, id)) => {
                info!("The replica {} goes on where its link broke", client.endpoints.remote);
                send(&mut writer, format!("+CONTINUE {id}\r\n").as_bytes(), worker.instance())
                    .await?;
                Some(attached)
            }
            None => send_snapshot(worker, client, &attachment, &mut writer).await?,
        };
        let Some(attached) = &attached else { return writer.shutdown().await };
        let (instance, replica) = (worker.instance(), attached.replica());
        let filter = CompatFilter::for_replica(&attachment);
        replica.heard(None, None);
        replica.online.store(true, SeqCst);
        instance.replication.heard.notify_waiters();
        tokio::select! {
            result = send_stream(worker, client, replica, filter, &mut writer) => result,
            result = take_reports(instance, client, replica, reader) => result,
        }
    };
    let result = tokio::select! {
        result = work => result,
        () = client.signalled(Signals::KILL) => Err(io::Error::other("it was killed")),
    };
    if let Err(error) = result {
        warn!("The link to the replica {} is down: {error}", client.endpoints.remote);
    }
}

/// Attaches a replica whose place in the stream is still in the backlog. Returns the history's name.
fn resume(
    instance: &Arc<Instance>,
    client: &Arc<Client>,
    attachment: &Attachment,
) -> Option<(Attached, String)> {
    let (id, offset) = attachment.known.as_ref().filter(|_| !attachment.snapshot_only)?;
    let mut stream = instance.journal.tail();
    let Some(backlog) = stream.backlog.as_mut().filter(|backlog| {
        backlog.continues(id, *offset)
            && (CompatFilter::for_replica(attachment).is_none()
                || *offset >= backlog.field_deadlines_until)
    }) else {
        instance.replication.refused_partial_syncs.fetch_add(1, SeqCst);
        return None;
    };
    instance.replication.partial_syncs.fetch_add(1, SeqCst);
    let attached = Attached::to(backlog, instance, client, attachment, *offset);
    Some((attached, backlog.history.id.clone()))
}

async fn send_stream(
    worker: &Worker,
    client: &Client,
    replica: &Arc<Replica>,
    mut filter: Option<CompatFilter>,
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let instance = worker.instance();
    let mut piece = Vec::new();
    loop {
        let finishing = client.signals().contains(Signals::FINISH);
        piece.clear();
        if !instance
            .journal
            .tail()
            .backlog
            .as_ref()
            .is_some_and(|backlog| backlog.read(replica, &mut piece, PIECE))
        {
            return Err(io::Error::other("it was dropped"));
        }
        if !piece.is_empty() {
            if let Some(filter) = &mut filter {
                filter.pass(&mut piece).map_err(|name| turn_away(instance, replica, &name))?;
            }
            send(writer, &piece, instance).await?;
        } else if finishing {
            // The replica's close then ends `take_reports`, with nothing left unread.
            writer.shutdown().await?;
            return std::future::pending().await;
        } else {
            tokio::select! {
                () = replica.more.notified() => {}
                () = client.signalled(Signals::FINISH) => {}
            }
        }
        // Letting the other connections run first makes for fewer and larger writes.
        worker.pump();
        tokio::task::yield_now().await;
    }
}

/// Keeps a replica from coming back to the place where it would be sent the command `name`.
fn turn_away(instance: &Instance, replica: &Replica, name: &str) -> io::Error {
    if let Some(backlog) = &mut instance.journal.tail().backlog {
        backlog.field_deadlines_until =
            backlog.field_deadlines_until.max(replica.sent.load(SeqCst));
    }
    instance.replication.turn_replica_away();
    io::Error::other(format!("it doesn't know the feature in this form, and can't be sent {name}"))
}

/// Reads `REPLCONF ACK offset [FACK offset]`, which is all that a replica has to say.
async fn take_reports(
    instance: &Instance,
    client: &Client,
    replica: &Replica,
    mut reader: impl AsyncRead + Unpin,
) -> io::Result<()> {
    let mut input = Input::default();
    let limits = Limits { max_bulk_len: 1024, authenticated: false };
    loop {
        match reader.read(input.room()).await? {
            0 if client.signals().contains(Signals::FINISH) => return Ok(()),
            0 => return Err(io::Error::other("it closed the connection")),
            count => input.received(count),
        }
        let (mut applied, mut synced) = (None, None);
        while input.has(0, limits).map_err(io::Error::other)? {
            let request = input.request(0);
            let offset_after = |at, name: &[u8]| {
                request.get(at).filter(|word| word.eq_ignore_ascii_case(name))?;
                u64::try_from(parse_integer(request.get(at + 1)?)?).ok()
            };
            (applied, synced) =
                (offset_after(1, b"ACK").or(applied), offset_after(3, b"FACK").or(synced));
            input.release(1);
        }
        replica.heard(applied, synced);
        instance.replication.heard.notify_waiters();
    }
}
