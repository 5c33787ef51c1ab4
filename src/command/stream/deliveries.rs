//! What one command does to a group on behalf of a consumer, and its record.

use smallvec::SmallVec;

use super::ids::Ids;
use super::replies::no_key_or_group;
use crate::command::prelude::*;
use crate::store::Millis;
use crate::store::stream::{Group, Log, MAX_DELIVERIES, Name, Stream, StreamId};

/// A consumer at work in its group.
pub struct Deliveries<'a> {
    pub group: &'a mut Group,
    pub consumer: Name,
    pub now: Millis,
    /// The time that the entries get as that of their delivery.
    pub delivered_at: Millis,
    /// How many changes its work counts as toward a snapshot, if not one for each entry.
    pub counts_as: Option<usize>,
    changes: Changes,
}

#[derive(Default)]
struct Changes {
    /// Each with its count of deliveries.
    assigned: SmallVec<[(StreamId, u64); 8]>,
    dropped: Ids,
}

impl Deliveries<'_> {
    /// Makes an entry pending with the consumer.
    pub fn assign(&mut self, id: StreamId, deliveries: u64) {
        self.group.assign(id, &self.consumer, self.delivered_at, deliveries);
        self.changes.assigned.push((id, deliveries.min(MAX_DELIVERIES)));
    }

    /// Notes that the consumer is active, if it has been assigned anything.
    pub fn note_activity(&mut self) {
        if !self.changes.assigned.is_empty() {
            self.group.note_activity(&self.consumer, self.now);
        }
    }

    /// Takes a deleted entry off the pending ones.
    pub fn drop_pending(&mut self, id: StreamId) {
        if self.group.acknowledge(id) {
            self.changes.dropped.push(id);
        }
    }
}

/// Lets `work` act for a consumer, which is created if need be, and records all that has changed.
pub fn as_consumer<R>(
    cx: &mut Context,
    [key, name, consumer]: [&[u8]; 3],
    work: impl FnOnce(&Log, &mut Deliveries) -> R,
) -> Result<R, Error> {
    let (now, missing) = (cx.keys.clock.now, || no_key_or_group(key, name));
    let stream = cx.keys.edit::<Stream>(key)?;
    let mut stream =
        stream.filter(|stream| stream.groups.get(name).is_some()).ok_or_else(missing)?;
    let Stream { log, groups, .. } = &mut *stream;
    let mut group = groups.edit(name).ok_or_else(missing)?;
    let (before, (consumer, is_new)) = (group.last_delivered, group.see(consumer, now));
    let changes = Changes::default();
    let mut deliveries = Deliveries {
        group: &mut group,
        consumer,
        now,
        delivered_at: now,
        counts_as: None,
        changes,
    };
    let outcome = work(log, &mut deliveries);
    let Deliveries {
        consumer,
        delivered_at,
        counts_as,
        changes: Changes { assigned, dropped },
        ..
    } = deliveries;
    let moved_to =
        (group.last_delivered != before).then_some((group.last_delivered, group.entries_read));
    drop(group);

    let each = (assigned.len() + dropped.len()).max(moved_to.is_some().into());
    stream.changed(usize::from(is_new) + counts_as.unwrap_or(each));
    stream.keep_quiet();
    if is_new {
        stream.notify("xgroup-createconsumer");
    }
    drop(stream);
    if !cx.keys.effects.is_recording() {
        return Ok(outcome);
    }

    if is_new {
        cx.keys.record(&[b"XGROUP", b"CREATECONSUMER", key, name], [&consumer]);
    }
    for run in assigned.chunk_by(|a, b| a.1 == b.1) {
        let ids: Vec<_> = run.iter().map(|(id, _)| id.text()).collect();
        let mut head = vec![b"XCLAIM", key, name, &consumer, b"0"];
        head.extend(ids.iter().map(AsRef::as_ref));
        let (time, count) = (delivered_at.to_string(), run[0].1.to_string());
        cx.keys.record(&head, ["TIME", &time, "RETRYCOUNT", &count, "FORCE", "JUSTID"]);
    }
    if !dropped.is_empty() {
        cx.keys.record(&[b"XACK", key, name], dropped.iter().map(|id| id.text()));
    }
    if let Some((id, read)) = moved_to {
        let read = read.map_or(-1, u64::cast_signed).to_string();
        cx.keys
            .record(&[b"XGROUP", b"SETID", key, name, id.text().as_ref()], ["ENTRIESREAD", &read]);
    }
    Ok(outcome)
}
