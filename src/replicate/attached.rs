//! A replica's place in its primary's backlog, and the way to write to it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::io::{AsyncWrite, AsyncWriteExt};

use crate::command::Attachment;
use crate::instance::{Client, Instance, Signals};
use crate::journal::{Backlog, Replica};

/// About how many bytes are sent at once.
pub(super) const PIECE: usize = 256 * 1024;

/// Takes a replica out of the backlog when its connection ends.
pub(super) struct Attached(Arc<Instance>, Arc<Client>, Arc<Replica>);

impl Attached {
    /// Adds a replica that is to be sent everything after `offset`.
    pub fn to(
        backlog: &mut Backlog,
        instance: &Arc<Instance>,
        client: &Arc<Client>,
        attachment: &Attachment,
        offset: u64,
    ) -> Self {
        let Attachment { address, reports, .. } = attachment;
        let connection = client.clone();
        let hang_up = move || connection.signal(Signals::KILL);
        let replica = backlog.attach(client.id, hang_up, address.clone(), *reports, offset);
        Self(instance.clone(), client.clone(), replica)
    }

    pub fn replica(&self) -> &Arc<Replica> {
        &self.2
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        let Self(instance, client, replica) = self;
        if let Some(backlog) = &mut instance.journal.tail().backlog {
            backlog.replicas.retain(|other| !Arc::ptr_eq(other, replica));
        }
        if replica.overflowed.load(SeqCst) {
            client.close_for_output(&instance.stats);
        }
        instance.replication.heard.notify_waiters();
    }
}

pub(super) async fn send(
    writer: &mut (impl AsyncWrite + Unpin),
    bytes: &[u8],
    instance: &Instance,
) -> io::Result<()> {
    let timeout = Duration::from_secs(instance.config().repl_timeout);
    instance.stats.replication_bytes_sent.fetch_add(bytes.len() as u64, SeqCst);
    let write = async {
        writer.write_all(bytes).await?;
        writer.flush().await
    };
    tokio::time::timeout(timeout, write)
        .await
        .map_err(|_| io::Error::other("it read nothing within repl-timeout"))?
}
