//! Reads of one stream by id.

use super::ids::{parse_start, parse_stop};
use super::replies::{write_all, write_entry};
use crate::command::prelude::*;
use crate::store::stream::{Stream, StreamId};

/// `XLEN key`. O(1).
pub fn xlen(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read::<Stream>(args.key()?)?.map_or(0, |stream| stream.log.len()));
    Ok(())
}

/// `XRANGE key start end [COUNT count]`. O(log n + count).
pub fn xrange(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, start, end) = (args.key()?, args.bytes()?, args.bytes()?);
    range(cx, key, (parse_start(start)?, parse_stop(end)?), false, args, reply)
}

/// `XREVRANGE key end start [COUNT count]`. O(log n + count).
pub fn xrevrange(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, end, start) = (args.key()?, args.bytes()?, args.bytes()?);
    range(cx, key, (parse_start(start)?, parse_stop(end)?), true, args, reply)
}

fn range(
    cx: &mut Context,
    key: &[u8],
    (start, end): (StreamId, StreamId),
    is_reverse: bool,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let mut count = usize::MAX;
    while args.flag("COUNT") {
        count = args.parse::<i64>()?.max(0) as usize;
    }
    args.end()?;
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    match cx.keys.read::<Stream>(key)? {
        None => reply.array(0),
        Some(_) if count == 0 => reply.null_array(),
        Some(stream) if is_reverse => {
            let entries = stream.log.down_from(end).take_while(|entry| entry.id >= start);
            write_all(entries.take(count), limit, reply, write_entry)?;
        }
        Some(stream) => {
            let entries = stream.log.up_from(start).take_while(|entry| entry.id <= end);
            write_all(entries.take(count), limit, reply, write_entry)?;
        }
    }
    Ok(())
}
