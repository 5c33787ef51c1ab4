//! Holds the buffers of all clients together to `maxmemory-clients`.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tracing::warn;

use crate::instance::{ClientKind, Instance, Signals};
use crate::shard::Worker;

const PERIOD: Duration = Duration::from_millis(100);
/// A lower limit counts as this one, or the client that would raise it again might not get through.
const LOWEST_LIMIT: usize = 128 * 1024;

pub(super) async fn run(worker: Rc<Worker>) {
    let instance = worker.instance();
    let mut reconfigurations = instance.reconfigurations();
    loop {
        let limit = {
            let config = instance.config();
            config.maxmemory_clients.of(config.maxmemory)
        };
        if limit > 0 {
            evict(instance, limit.max(LOWEST_LIMIT));
            tokio::time::sleep(PERIOD).await;
        } else {
            reconfigurations.changed().await.ok();
        }
    }
}

/// Closes the clients that take most, until the others fit. The links of replication never count.
fn evict(instance: &Instance, limit: usize) {
    let mut clients = instance.clients.all();
    clients.retain(|client| {
        let kind = client.profile.lock().kind;
        matches!(kind, ClientKind::Normal | ClientKind::PubSub) && !client.is_killed()
    });
    let mut sized: Vec<_> = clients.iter().map(|client| (client.buffered(), client)).collect();
    let mut total: usize = sized.iter().map(|(bytes, _)| bytes).sum();
    sized.retain(|&(bytes, client)| total > limit && bytes > 0 && !client.profile.lock().no_evict);
    sized.sort_unstable_by_key(|&(bytes, _)| bytes);
    while total > limit
        && let Some((bytes, client)) = sized.pop()
    {
        warn!("Closing the connection of {}, for maxmemory-clients", client.endpoints.remote);
        instance.stats.evicted_clients.fetch_add(1, Relaxed);
        client.signal(Signals::KILL);
        total -= bytes;
    }
}
