//! Taking over pending entries.
//!
//! A claim whose reply reaches `max-reply-size` stops there, and leaves the other entries as they are.

use super::deliveries::as_consumer;
use super::ids::{Ids, parse_start};
use super::replies::{close_array, group_of, write_entry};
use crate::command::prelude::*;
use crate::resp::number::parse_integer;
use crate::store::Millis;
use crate::store::stream::{Entry, Stream, StreamId};

/// Reads an integer, with an error that says `what` it is for.
fn integer(args: &mut Args, what: &str, command: &str) -> Result<i64, Error> {
    let invalid = || format!("ERR Invalid {what} argument for {command}").into();
    parse_integer(args.bytes()?).ok_or_else(invalid)
}

fn write_claimed(entry: Entry, only_id: bool, reply: &mut Reply) {
    if only_id { entry.id.write(reply) } else { write_entry(entry, reply) }
}

#[derive(Default)]
struct Options {
    delivered_at: Option<Millis>,
    deliveries: Option<u64>,
    force: bool,
    only_ids: bool,
    last_id: StreamId,
}

impl Options {
    fn parse(mut args: Args, now: Millis) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(word) = args.next() {
            let has_more = !args.is_empty();
            let mut number = |what| integer(&mut args, what, "XCLAIM");
            match Keyword::new(word).as_bytes() {
                b"FORCE" => options.force = true,
                b"JUSTID" => options.only_ids = true,
                b"IDLE" if has_more => {
                    options.delivered_at = now.checked_sub(number("IDLE option")?)
                }
                b"TIME" if has_more => options.delivered_at = Some(number("TIME option")?),
                b"RETRYCOUNT" if has_more => {
                    options.deliveries = number("RETRYCOUNT option")?.try_into().ok();
                }
                b"LASTID" if has_more => options.last_id = args.parse()?,
                _ => return Err(Error::quoting("ERR Unrecognized XCLAIM option '", word, "'")),
            }
        }
        // The client's clock may be ahead of ours, which is no reason to refuse it.
        options.delivered_at.take_if(|time| !(0..=now).contains(time));
        Ok(options)
    }
}

/// `XCLAIM key group consumer min-idle-time id [id ...] [option ...]`. O(ids × log n).
pub fn xclaim(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let names @ [key, group, _] = [args.key()?, args.bytes()?, args.bytes()?];
    group_of(cx.keys.read::<Stream>(key)?, key, group)?;
    let min_idle = integer(&mut args, "min-idle-time", "XCLAIM")?;
    let ids: Ids = args.iter().map_while(|word| StreamId::parse(word).ok()).collect();
    args.take(ids.len());
    let options = Options::parse(args, cx.keys.clock.now)?;

    let (limit, start) = (ReplyLimit::new(cx.config.max_reply_size, reply), reply.len());
    let claimed = as_consumer(cx, names, |log, work| {
        work.group.last_delivered = work.group.last_delivered.max(options.last_id);
        work.delivered_at = options.delivered_at.unwrap_or(work.now);
        let mut claimed = 0;
        for id in ids {
            let Some(entry) = log.get(id) else {
                work.drop_pending(id);
                continue;
            };
            let before = match work.group.pending().get(&id) {
                Some(pending) if pending.is_idle_for(min_idle, work.now) => pending.deliveries,
                None if options.force => 1,
                _ => continue,
            };
            work.assign(id, options.deliveries.unwrap_or(before + u64::from(!options.only_ids)));
            write_claimed(entry, options.only_ids, reply);
            claimed += 1;
            if !options.only_ids && limit.check(reply).is_err() {
                break;
            }
        }
        work.note_activity();
        claimed
    })?;
    close_array(start, claimed, reply);
    if claimed > 0 && (options.force || options.delivered_at.is_some()) {
        // A client that waits to claim entries may get these sooner than it expects any.
        cx.keys.wake(key);
    }
    Ok(())
}

/// `XAUTOCLAIM key group consumer min-idle-time start [COUNT count] [JUSTID]`. O(count × log n).
pub fn xautoclaim(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    /// How many pending entries it looks at for each that it may return.
    const ATTEMPTS: usize = 10;
    const MAX_COUNT: usize = i64::MAX as usize / 16;
    const BAD_COUNT: Error = Error::new("ERR COUNT must be > 0");

    let names @ [key, group, _] = [args.key()?, args.bytes()?, args.bytes()?];
    let stream = cx.keys.read::<Stream>(key);
    let min_idle = integer(&mut args, "min-idle-time", "XAUTOCLAIM")?;
    let (from, mut count, mut only_ids) = (parse_start(args.bytes()?)?, 100, false);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"COUNT" => {
                count = Some(args.at_least(1, BAD_COUNT)?)
                    .filter(|&count| count <= MAX_COUNT)
                    .ok_or(BAD_COUNT)?;
            }
            b"JUSTID" => only_ids = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    group_of(stream?, key, group)?;

    let (limit, start) = (ReplyLimit::new(cx.config.max_reply_size, reply), reply.len());
    let (mut claimed, mut deleted) = (0, Ids::new());
    let cursor = as_consumer(cx, names, |log, work| {
        let mut next = work.group.pending().up_from(&from).next().cloned();
        for _ in 0..count * ATTEMPTS {
            let has_room = claimed + deleted.len() < count && limit.check(reply).is_ok();
            let Some(pending) = next.take_if(|_| has_room) else { break };
            let id = pending.id;
            match log.get(id) {
                None => {
                    work.drop_pending(id);
                    deleted.push(id);
                }
                Some(entry) if pending.is_idle_for(min_idle, work.now) => {
                    work.assign(id, pending.deliveries + u64::from(!only_ids));
                    write_claimed(entry, only_ids, reply);
                    claimed += 1;
                }
                Some(_) => {}
            }
            next = work.group.pending().up_from(&id).find(|next| next.id > id).cloned();
        }
        work.note_activity();
        next.map_or(StreamId::ZERO, |next| next.id)
    })?;
    let mut head = Reply::new(reply.protocol);
    head.array(3);
    cursor.write(&mut head);
    head.array(claimed);
    reply.insert(start, head.as_bytes());
    reply.array(deleted.len());
    deleted.iter().for_each(|id| id.write(reply));
    Ok(())
}
