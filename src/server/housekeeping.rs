//! Closes clients that have been idle for `timeout`, or over a soft output limit for too long.
//!
//! It looks once a second while some client could come to that, and otherwise sets no timer.
//! The links of replication have timeouts and limits of their own.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tracing::debug;

use crate::instance::{Client, ClientKind, Instance, Signals};
use crate::shard::Worker;

const PERIOD: Duration = Duration::from_secs(1);

/// What earlier rounds saw of a client.
struct Record {
    /// When it last ran a batch, and its unsent output. A change in either is a sign of life.
    activity: (i64, usize),
    idle_since: Instant,
    over_limit_since: Option<Instant>,
}

pub(super) async fn run(worker: Rc<Worker>) {
    let instance = worker.instance();
    let mut reconfigurations = instance.reconfigurations();
    let mut records = HashMap::new();
    loop {
        let mut earlier = std::mem::take(&mut records);
        for client in instance.clients.all().iter().filter(|client| !client.is_killed()) {
            let record = inspect(instance, client, earlier.remove(&client.id));
            records.extend(record.map(|record| (client.id, record)));
        }
        if records.is_empty() {
            tokio::select! {
                () = instance.clients.backlog.notified() => {}
                () = instance.clients.joined.notified(), if watches_everyone(instance) => {}
                _ = reconfigurations.changed() => {}
            }
        }
        tokio::time::sleep(PERIOD).await;
    }
}

fn watches_everyone(instance: &Instance) -> bool {
    let config = instance.config();
    config.timeout > 0 || config.client_output_buffer_limit.normal.soft > 0
}

/// Closes the client if its time is up. Returns a record if it needs another look.
fn inspect(instance: &Instance, client: &Client, earlier: Option<Record>) -> Option<Record> {
    let (config, now, unsent) = (instance.config(), Instant::now(), client.unsent());
    let (limit, waits) = match &*client.profile.lock() {
        profile if profile.is_monitor => (config.client_output_buffer_limit.pubsub, true),
        profile if profile.kind == ClientKind::Normal => {
            (config.client_output_buffer_limit.normal, profile.blocked)
        }
        profile if profile.kind == ClientKind::PubSub => {
            (config.client_output_buffer_limit.pubsub, true)
        }
        _ => return None,
    };
    let activity = (client.last_active.load(Relaxed), unsent);
    let unchanged = earlier.as_ref().filter(|earlier| earlier.activity == activity && !waits);
    let idle_since = unchanged.map_or(now, |earlier| earlier.idle_since);
    let over_limit_since = (limit.soft > 0 && unsent > limit.soft)
        .then(|| earlier.and_then(|earlier| earlier.over_limit_since).unwrap_or(now));

    if over_limit_since.is_some_and(|since| (now - since).as_secs() >= limit.soft_seconds) {
        client.close_for_output(&instance.stats);
    } else if config.timeout > 0 && (now - idle_since).as_secs() >= config.timeout {
        debug!("Closing the connection of {}, which has passed timeout", client.endpoints.remote);
        client.signal(Signals::KILL);
    } else if over_limit_since.is_some() || watches_everyone(instance) {
        return Some(Record { activity, idle_since, over_limit_since });
    }
    None
}
