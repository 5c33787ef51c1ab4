//! Listing, acknowledging and releasing pending entries.

use super::ids::{self, parse_start, parse_stop};
use super::replies::{group_of, write_all};
use crate::command::prelude::*;
use crate::store::Millis;
use crate::store::stream::{Group, MAX_DELIVERIES, Pending, Stream, StreamId};

/// `XACK key group id [id ...]`. O(ids × log n).
pub fn xack(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name, mut count) = (args.key()?, args.bytes()?, 0);
    if cx.keys.read::<Stream>(key)?.is_some_and(|stream| stream.groups.get(name).is_some()) {
        let ids = ids::parse_all(args)?;
        let mut stream = cx.keys.edit_or_create::<Stream>(key)?;
        if let Some(mut group) = stream.groups.edit(name) {
            count = ids.into_iter().filter(|&id| group.acknowledge(id)).count();
        }
        stream.changed(count);
        stream.keep_quiet();
    }
    reply.count(count);
    Ok(())
}

/// `XNACK key group SILENT | FAIL | FATAL IDS numids id [id ...] [RETRYCOUNT count] [FORCE]`.
/// O(ids × log n).
pub fn xnack(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name) = (args.key()?, args.bytes()?);
    group_of(cx.keys.inspect::<Stream>(key)?, key, name)?;
    let recount: fn(u64) -> u64 = match Keyword::new(args.bytes()?).as_bytes() {
        b"SILENT" => |deliveries| deliveries.saturating_sub(1),
        b"FAIL" => |deliveries| deliveries,
        b"FATAL" => |_| MAX_DELIVERIES,
        _ => return Err(Error::new("ERR mode must be SILENT, FAIL, or FATAL")),
    };
    let (mut ids, mut deliveries, mut force) = (None, None, false);
    while let Some(word) = args.next() {
        match Keyword::new(word).as_bytes() {
            b"IDS" if !args.is_empty() => {
                let count =
                    args.at_least(1, Error::new("ERR numids must be a positive integer"))?;
                let mismatch = Error::new("ERR number of IDs doesn't match numids");
                ids = Some(args.take(count).ok_or(mismatch)?);
            }
            b"RETRYCOUNT" if !args.is_empty() => {
                let negative = Error::new("ERR Invalid RETRYCOUNT value, must be >= 0");
                deliveries = Some(u64::try_from(args.parse::<i64>()?).map_err(|_| negative)?);
            }
            b"FORCE" => force = true,
            _ => return Err(Error::quoting("ERR Unrecognized XNACK option '", word, "'")),
        }
    }
    let ids = ids::parse_all(ids.ok_or(Error::new("ERR syntax error, expected IDS keyword"))?)?;

    let (mut stream, mut count) = (cx.keys.edit_or_create::<Stream>(key)?, 0);
    let Stream { log, groups, .. } = &mut *stream;
    if let Some(mut group) = groups.edit(name) {
        for id in ids {
            let before = match group.pending().get(&id) {
                Some(pending) => pending.deliveries,
                None if force && log.get(id).is_some() => 0,
                None => continue,
            };
            group.release(id, deliveries.unwrap_or(recount(before)));
            count += 1;
        }
    }
    stream.changed(count);
    stream.keep_quiet();
    drop(stream);
    if count > 0 {
        cx.keys.wake(key);
    }
    reply.count(count);
    Ok(())
}

/// `[IDLE min-idle-time] start end count [consumer]`.
struct Selection<'a> {
    min_idle: Millis,
    start: StreamId,
    end: StreamId,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Selection<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle = if args.flag("IDLE") { args.parse()? } else { 0 };
        let (start, end, count) = (args.bytes()?, args.bytes()?, args.parse::<i64>()?);
        let (start, end) = (parse_start(start)?, parse_stop(end)?);
        Ok(Self { min_idle, start, end, count: count.max(0) as usize, consumer: args.next() })
    }
}

/// `XPENDING key group [[IDLE min-idle-time] start end count [consumer]]`. O(entries looked at), or
/// O(consumers) for the summary.
pub fn xpending(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.keys.clock.now);
    let selection = (!args.is_empty()).then(|| Selection::parse(args)).transpose()?;
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let group = group_of(cx.keys.read::<Stream>(key)?, key, name)?;
    let Some(Selection { min_idle, start, end, count, consumer }) = selection else {
        return write_summary(group, limit, reply);
    };
    let from_start: Box<dyn Iterator<Item = &Pending>> = match consumer {
        None => Box::new(group.pending().up_from(&start)),
        Some(name) => {
            let consumer = group.consumers().get(name).into_iter();
            let ids = consumer.flat_map(|consumer| consumer.pending.up_from(&start));
            Box::new(ids.filter_map(|id| group.pending().get(id)))
        }
    };
    let in_range = from_start.take_while(|pending| pending.id <= end);
    let selected = in_range.filter(|pending| pending.is_idle_for(min_idle, now)).take(count);
    write_all(selected, limit, reply, |pending, reply| {
        reply.array(4);
        pending.id.write(reply);
        reply.bulk(pending.consumer.as_deref().unwrap_or_default());
        reply.integer(if pending.consumer.is_some() { pending.idle(now) } else { -1 });
        reply.integer(pending.deliveries.cast_signed());
    })
}

fn write_summary(group: &Group, limit: ReplyLimit, reply: &mut Reply) -> Result<(), Error> {
    let pending = group.pending();
    reply.array(4);
    reply.count(pending.len());
    for end in [pending.first(), pending.last()] {
        match end {
            Some(end) => end.id.write(reply),
            None => reply.null(),
        }
    }
    if pending.is_empty() {
        reply.null_array();
        return Ok(());
    }
    let busy = group.consumers().iter().filter(|consumer| !consumer.pending.is_empty());
    write_all(busy, limit, reply, |consumer, reply| {
        reply.array(2);
        reply.bulk(&consumer.name);
        reply.bulk_integer(consumer.pending.len());
    })
}
