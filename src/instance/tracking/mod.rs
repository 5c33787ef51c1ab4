//! Client-side caching: tells clients when what they have read is stale.
//!
//! A read is remembered, and a change is announced, while its shard is held. So the two are in the
//! order of the data, and no announcement is lost between them. For that, a client that tracks never
//! reads a shared key in place. A connection takes its messages only between batches, so none can
//! overtake the reply that it is about.

mod mode;
mod readers;
mod trackers;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::mode::{Scope, TrackingMode};
pub use self::trackers::Tracking;
use super::clients::{Client, ClientKind};
use super::observers::Observers;
use super::state::Instance;
use crate::resp::{Protocol, Reply};

/// How many keys one read evicts at most, after the limit has been lowered.
const EVICTIONS_PER_READ: usize = 64;

impl Instance {
    /// Gives a client a mode, or with `None` ends its tracking.
    pub fn set_tracking(&self, client: &Arc<Client>, mode: Option<TrackingMode>) {
        if mode.is_none() && client.profile.lock().tracking.is_none() {
            return;
        }
        let mut trackers = self.tracking.trackers.write().expect("a panic ends the process");
        trackers.by_id.remove(&client.id);
        trackers.by_prefix.retain(|_, ids| !(ids.remove(&client.id) && ids.is_empty()));
        if let Some(mode) = &mode {
            trackers.by_id.insert(client.id, client.clone());
            for prefix in &mode.prefixes {
                trackers.by_prefix.entry(prefix.clone()).or_default().insert(client.id);
            }
        }
        client.profile.lock().tracking = mode;
        self.stats.observers.set(Observers::CACHES, !trackers.by_id.is_empty());
        if trackers.by_id.is_empty() {
            self.tracking.readers.clear();
        }
    }

    /// Notes that `client` has read `keys`, if it caches this read.
    pub fn remember_reads<'k>(&self, client: &Client, keys: impl Iterator<Item = &'k [u8]>) {
        if !client.profile.lock().tracking.as_ref().is_some_and(TrackingMode::caches_this_read) {
            return;
        }
        let (trackers, readers) = (self.tracking.trackers(), &self.tracking.readers);
        let most = self.config().tracking_table_max_keys;
        for key in keys {
            readers.add(key, client.id, |ids| ids.retain(|id| trackers.by_id.contains_key(id)));
            let surplus = if most == 0 { 0 } else { readers.totals().0.saturating_sub(most) };
            for (key, ids) in (0..surplus.min(EVICTIONS_PER_READ)).filter_map(|_| readers.evict()) {
                for reader in ids.iter().filter_map(|id| trackers.by_id.get(id)) {
                    self.send_invalidation(reader, Some(&[&key]));
                }
            }
        }
    }

    /// Announces changed keys, each with the client that has asked for the change.
    pub fn invalidate<'k>(&self, changes: impl Iterator<Item = (&'k [u8], Option<u64>)> + Clone) {
        let (trackers, readers) = (self.tracking.trackers(), &self.tracking.readers);
        let is_spared = |client: &Client, writer| {
            writer == Some(client.id)
                && client.profile.lock().tracking.as_ref().is_some_and(|mode| mode.no_loop)
        };
        for (key, writer) in changes.clone() {
            for reader in readers.take(key).iter().filter_map(|id| trackers.by_id.get(id)) {
                if is_spared(reader, writer) {
                    // Its transaction may have read the key again since.
                    readers.add(key, reader.id, |_| ());
                } else {
                    self.send_invalidation(reader, Some(&[key]));
                }
            }
        }
        for (prefix, ids) in &trackers.by_prefix {
            let matching: BTreeSet<_> =
                changes.clone().filter(|(key, _)| key.starts_with(prefix)).collect();
            let listeners = ids.iter().take_while(|_| !matching.is_empty());
            for client in listeners.filter_map(|id| trackers.by_id.get(id)) {
                let Some(user) = self.users().get(&client.profile.lock().user).cloned() else {
                    continue;
                };
                let heard = matching
                    .iter()
                    .filter(|&&(key, writer)| !is_spared(client, writer) && user.may_know_of(key));
                let mut keys: Vec<_> = heard.map(|(key, _)| *key).collect();
                keys.dedup();
                if !keys.is_empty() {
                    self.send_invalidation(client, Some(&keys));
                }
            }
        }
    }

    /// Has every client drop all that it has cached.
    pub fn invalidate_all(&self) {
        let trackers = self.tracking.trackers();
        self.tracking.readers.clear();
        trackers.by_id.values().for_each(|client| self.send_invalidation(client, None));
    }

    /// `None` stands for all keys.
    pub fn send_invalidation(&self, tracker: &Arc<Client>, keys: Option<&[&[u8]]>) {
        let mode = tracker.profile.lock().tracking.as_ref().map(|mode| (mode.redirect, mode.scope));
        let Some((redirect, scope)) = mode else { return };
        let Some(receiver) = redirect.map_or(Some(tracker.clone()), |id| self.clients.get(id))
        else {
            return report_broken_redirect(tracker);
        };
        let (protocol, kind) = {
            let profile = receiver.profile.lock();
            (profile.protocol, profile.kind)
        };
        let mut message = Reply::new(protocol);
        if protocol == Protocol::Resp3 {
            message.push(2);
            message.bulk("invalidate");
        } else if redirect.is_some() && kind == ClientKind::PubSub {
            message.push(3);
            ["message", "__redis__:invalidate"].iter().for_each(|word| message.bulk(word));
        } else {
            // It would be taken for a reply.
            return;
        }
        match keys {
            Some(keys) => message.bulks(keys),
            None => message.null(),
        }
        // A client's own reads bound what it is sent, but for a broadcast.
        let limits = self.config().client_output_buffer_limit;
        let is_bounded = scope != Scope::Broadcast && kind != ClientKind::PubSub;
        let limit = if is_bounded { limits.normal } else { limits.pubsub };
        self.delivery(limit).offer(&receiver, message.as_bytes());
    }
}

/// Once, since the client must then drop its whole cache anyway.
fn report_broken_redirect(tracker: &Client) {
    let mut profile = tracker.profile.lock();
    let mut message = Reply::new(profile.protocol);
    let Some(mode) = profile.tracking.as_mut().filter(|mode| !mode.is_broken) else { return };
    mode.is_broken = true;
    if message.is_resp3() {
        message.push(2);
        message.bulk("tracking-redir-broken");
        message.integer(mode.redirect.unwrap_or(0).cast_signed());
        tracker.push(message.as_bytes());
    }
}
