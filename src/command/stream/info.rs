//! `XINFO`.

use super::producers::retention_of;
use super::replies::{no_group, write_all, write_entry};
use crate::command::prelude::*;
use crate::store::Millis;
use crate::store::stream::{Consumer, Group, Log, Retention, Stream, StreamId};

/// Adds the name of a field, for its value to follow.
fn field<'r>(name: &str, reply: &'r mut Reply) -> &'r mut Reply {
    reply.bulk(name);
    reply
}

fn write_counter(count: u64, reply: &mut Reply) {
    reply.integer(count.try_into().unwrap_or(i64::MAX));
}

/// Adds three fields.
fn write_progress(log: &Log, group: &Group, reply: &mut Reply) {
    group.last_delivered.write(field("last-delivered-id", reply));
    let read = group.entries_read.map(u64::cast_signed);
    for (name, count) in [("entries-read", read), ("lag", log.lag(group))] {
        match count {
            Some(count) => field(name, reply).integer(count),
            None => field(name, reply).null(),
        }
    }
}

/// `XINFO GROUPS key`. O(groups).
pub fn groups(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let stream = cx.keys.read::<Stream>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    reply.array(stream.groups.len());
    for group in stream.groups.iter() {
        reply.map(6);
        field("name", reply).bulk(group.name());
        field("consumers", reply).count(group.consumers().len());
        field("pending", reply).count(group.pending().len());
        write_progress(&stream.log, group, reply);
    }
    Ok(())
}

/// `XINFO CONSUMERS key group`. O(consumers).
pub fn consumers(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.keys.clock.now);
    let stream = cx.keys.read::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let consumers = stream.groups.get(name).ok_or_else(|| no_group(key, name))?.consumers();
    let since = |time: Millis| (now - time).max(0);
    reply.array(consumers.len());
    for consumer in consumers.iter() {
        reply.map(4);
        field("name", reply).bulk(&consumer.name);
        field("pending", reply).count(consumer.pending.len());
        field("idle", reply).integer(since(consumer.seen_at));
        field("inactive", reply).integer(consumer.active_at.map_or(-1, since));
    }
    Ok(())
}

/// Reads `[FULL [COUNT count]]`, as how many entries each list is to show.
fn parse_depth(mut args: Args) -> Result<Option<usize>, Error> {
    const DEFAULT: usize = 10;

    if args.is_empty() {
        return Ok(None);
    }
    if !args.flag("FULL") || !args.is_empty() && (args.len() != 2 || !args.flag("COUNT")) {
        return Err(Error::SURPLUS);
    }
    Ok(Some(match args.optional::<i64>()? {
        None | Some(..0) => DEFAULT,
        Some(0) => usize::MAX,
        Some(count) => count as usize,
    }))
}

/// `XINFO STREAM key [FULL [COUNT count]]`. O(producers), and with `FULL` O(what it shows).
pub fn stream(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (config, now) = (cx.config, cx.keys.clock.now);
    let limit = ReplyLimit::new(config.max_reply_size, reply);
    let stream = cx.keys.read::<Stream>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let (Stream { log, groups, .. }, depth) = (stream, parse_depth(args)?);
    reply.map(if depth.is_some() { 15 } else { 16 });
    write_counts(stream, retention_of(stream, config), now, reply);
    let Some(depth) = depth else {
        field("groups", reply).count(groups.len());
        let first = log.up_from(StreamId::ZERO).next();
        for (name, entry) in [("first-entry", first), ("last-entry", log.last())] {
            match entry {
                Some(entry) => write_entry(entry, field(name, reply)),
                None => field(name, reply).null(),
            }
        }
        return Ok(());
    };
    let entries = log.up_from(StreamId::ZERO).take(depth);
    write_all(entries, limit, field("entries", reply), write_entry)?;
    field("groups", reply).array(groups.len());
    groups.iter().try_for_each(|group| write_group(log, group, depth, limit, reply))
}

/// Adds thirteen fields.
fn write_counts(stream: &Stream, retention: Retention, now: Millis, reply: &mut Reply) {
    let (log, state) = (&stream.log, stream.idempotency.as_deref());
    field("length", reply).count(log.len());
    // These name Redis's index. Ours has the same keys, and a root above its chunks.
    field("radix-tree-keys", reply).count(log.blocks().len());
    field("radix-tree-nodes", reply).count(1 + log.blocks().chunks());
    log.last_id.write(field("last-generated-id", reply));
    log.max_deleted_id.write(field("max-deleted-entry-id", reply));
    write_counter(log.entries_added, field("entries-added", reply));
    log.first_id().write(field("recorded-first-entry-id", reply));
    write_counter(retention.seconds, field("idmp-duration", reply));
    write_counter(retention.messages, field("idmp-maxsize", reply));
    let (producers, messages) = state.map_or((0, 0), |state| state.tracked(now));
    field("pids-tracked", reply).count(producers);
    field("iids-tracked", reply).count(messages);
    write_counter(state.map_or(0, |state| state.added), field("iids-added", reply));
    write_counter(state.map_or(0, |state| state.duplicates), field("iids-duplicates", reply));
}

fn write_group(
    log: &Log,
    group: &Group,
    depth: usize,
    limit: ReplyLimit,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.map(8);
    field("name", reply).bulk(group.name());
    write_progress(log, group, reply);
    field("pel-count", reply).count(group.pending().len());
    field("nacked-count", reply).count(group.released());
    let pending = group.pending().iter().take(depth);
    write_all(pending, limit, field("pending", reply), |pending, reply| {
        reply.array(4);
        pending.id.write(reply);
        reply.bulk(pending.consumer.as_deref().unwrap_or_default());
        reply.integer(pending.delivered_at());
        write_counter(pending.deliveries, reply);
    })?;
    field("consumers", reply).array(group.consumers().len());
    group.consumers().iter().try_for_each(|each| write_consumer(group, each, depth, limit, reply))
}

fn write_consumer(
    group: &Group,
    consumer: &Consumer,
    depth: usize,
    limit: ReplyLimit,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.map(5);
    field("name", reply).bulk(&consumer.name);
    field("seen-time", reply).integer(consumer.seen_at);
    field("active-time", reply).integer(consumer.active_at.unwrap_or(-1));
    field("pel-count", reply).count(consumer.pending.len());
    let pending = consumer.pending.iter().filter_map(|id| group.pending().get(id)).take(depth);
    write_all(pending, limit, field("pending", reply), |pending, reply| {
        reply.array(3);
        pending.id.write(reply);
        reply.integer(pending.delivered_at());
        write_counter(pending.deliveries, reply);
    })
}
