//! Reading what is new in several streams, alone or in a group, and waiting for it.

use super::deliveries::{Deliveries, as_consumer};
use super::ids::Ids;
use super::read_options::Options;
use super::replies::{close, close_array, naming, write_entry};
use crate::command::prelude::*;
use crate::resp::OwnedRequest;
use crate::store::stream::{Entry, Group, Log, Pending, Stream, StreamId};
use crate::store::{Kind, Kinds, Millis};

/// Writes the entries of one stream after another, and knows when there are enough.
struct Output<'r> {
    reply: &'r mut Reply,
    start: usize,
    streams: usize,
    /// Where the entries of the current stream begin, how many it has given, and may give.
    stream_start: usize,
    in_stream: usize,
    count: usize,
    /// How many entries all have given, and may give.
    total: usize,
    max_count: usize,
    /// The size of the buffer from which no entry is begun.
    max_size: usize,
}

impl<'r> Output<'r> {
    fn new(options: &Options, reply: &'r mut Reply) -> Self {
        let Options { count, max_count, max_size, .. } = *options;
        let (start, max_size) = (reply.len(), reply.size().saturating_add(max_size));
        let (streams, stream_start, in_stream, total) = (0, start, 0, 0);
        Self { reply, start, streams, stream_start, in_stream, count, total, max_count, max_size }
    }

    fn is_full(&self) -> bool {
        self.total >= self.max_count || self.total > 0 && self.reply.size() >= self.max_size
    }

    fn open_stream(&mut self, key: &[u8]) {
        if !self.reply.is_resp3() {
            self.reply.array(2);
        }
        self.reply.bulk(key);
        (self.stream_start, self.in_stream) = (self.reply.len(), 0);
    }

    /// The reply, if it is to get another entry of this stream.
    fn next_entry(&mut self) -> Option<&mut Reply> {
        if self.in_stream >= self.count || self.is_full() {
            return None;
        }
        (self.in_stream, self.total) = (self.in_stream + 1, self.total + 1);
        Some(self.reply)
    }

    fn close_stream(&mut self) {
        close_array(self.stream_start, self.in_stream, self.reply);
        self.streams += 1;
    }

    /// Returns whether any stream has answered.
    fn finish(self) -> bool {
        match self.streams {
            0 => self.reply.null_array(),
            len if self.reply.is_resp3() => close(b'%', self.start, len, self.reply),
            len => close_array(self.start, len, self.reply),
        }
        self.streams > 0
    }
}

/// `XREAD [option ...] STREAMS key [key ...] id [id ...]`. O(keys × log n + entries).
pub fn xread(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (options, mut cursors) = (Options::parse(args, false, cx.keys.clock)?, Ids::new());
    for (key, id) in options.keys.iter().zip(options.ids.iter()) {
        let log = cx.keys.read::<Stream>(key)?.map(|stream| &stream.log);
        cursors.push(match id {
            b"$" => log.map(|log| log.last_id).unwrap_or_default(),
            b"+" => log.and_then(|log| log.last()?.id.previous()).unwrap_or_default(),
            b">" => {
                return Err(Error::new(
                    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP \
                     <group> <consumer> option.",
                ));
            }
            id => StreamId::parse(id)?,
        });
    }

    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let mut output = Output::new(&options, reply);
    for (key, &cursor) in options.keys.iter().zip(&cursors) {
        if output.is_full() {
            break;
        }
        let stream = cx.keys.read::<Stream>(key)?;
        let log = stream.map(|stream| &stream.log).filter(|log| cursor < log.last_id);
        let mut entries = log.into_iter().flat_map(|log| log.after(cursor)).peekable();
        if entries.peek().is_none() {
            continue;
        }
        output.open_stream(key);
        for entry in entries {
            let Some(reply) = output.next_entry() else { break };
            write_entry(entry, reply);
            limit.check(reply)?;
        }
        output.close_stream();
    }
    if !output.finish()
        && let Some(timeout) = options.block
    {
        // `$` means what was last when the wait began.
        let before_ids = args.iter().take(args.len() - cursors.len());
        let mut request: OwnedRequest = [&b"XREAD"[..]].into_iter().chain(before_ids).collect();
        for (id, cursor) in options.ids.iter().zip(cursors.iter().map(|cursor| cursor.text())) {
            request.push(if id == b"$" { cursor.as_ref() } else { id });
        }
        cx.block(options.keys.iter(), Kind::Stream, timeout).request = Some(request);
    }
    Ok(())
}

/// `None` for `>`, and else the id after which the consumer wants its pending entries again.
fn parse_group_cursor(id: &[u8]) -> Result<Option<StreamId>, Error> {
    match id {
        b">" => Ok(None),
        &[sign @ (b'$' | b'+')] => Err(format!(
            "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the \
             history of this consumer by specifying a proper ID, or use the > ID to get new \
             messages. The {0} ID would just return an empty result set.",
            char::from(sign)
        )
        .into()),
        id => StreamId::parse(id).map(Some),
    }
}

/// `XREADGROUP GROUP group consumer [option ...] STREAMS key [key ...] id [id ...]`.
/// O((keys + entries) × log n). It stops at `max-reply-size` as it does at `MAXSIZE`.
pub fn xreadgroup(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut options = Options::parse(args, true, cx.keys.clock)?;
    options.max_size = options.max_size.min(cx.config.max_reply_size);
    let [group, consumer] = options.reader.unwrap_or_default();
    for (key, id) in options.keys.iter().zip(options.ids.iter()) {
        if cx.keys.read::<Stream>(key)?.is_none_or(|stream| stream.groups.get(group).is_none()) {
            let end = "' in XREADGROUP with GROUP option";
            return Err(naming(
                ["NOGROUP No such key '", "' or consumer group '", end],
                key,
                group,
            ));
        }
        parse_group_cursor(id)?;
    }

    let (mut output, mut retry_at) = (Output::new(&options, reply), None::<Millis>);
    for (key, id) in options.keys.iter().zip(options.ids.iter()) {
        if output.is_full() {
            break;
        }
        let cursor = parse_group_cursor(id)?;
        as_consumer(cx, [key, group, consumer], |log, work| {
            let claimable_at =
                options.claim_idle.and_then(|idle| next_claimable(log, work.group, idle));
            retry_at = retry_at.into_iter().chain(claimable_at).min();
            if cursor.is_none()
                && claimable_at.is_none_or(|at| at > work.now)
                && unread(log, work.group).next().is_none()
            {
                return;
            }
            output.open_stream(key);
            work.counts_as = Some(cursor.is_none().into());
            match cursor {
                Some(cursor) => deliver_again(log, work, cursor, &mut output),
                None => deliver(log, work, &options, &mut output),
            }
            output.close_stream();
        })?;
    }
    if !output.finish()
        && let Some(timeout) = options.block
    {
        let wait = cx.block(options.keys.iter(), Kinds::ANY, timeout);
        (wait.needs_key, wait.retry_at) = (true, retry_at);
    }
    Ok(())
}

fn unread<'a>(log: &'a Log, group: &Group) -> impl Iterator<Item = Entry<'a>> + use<'a> {
    let cursor = Some(group.last_delivered).filter(|&cursor| cursor < log.last_id);
    cursor.into_iter().flat_map(|cursor| log.after(cursor))
}

/// When the first pending entry that still exists will have been idle for `min_idle`.
fn next_claimable(log: &Log, group: &Group, min_idle: Millis) -> Option<Millis> {
    let first = group.by_delivery().find(|pending| log.get(pending.id).is_some())?;
    let is_due = first.consumer.is_none() || min_idle == 0;
    Some(if is_due { 0 } else { first.delivered_at().saturating_add(min_idle) })
}

/// Delivers the entries that may be claimed, and then new ones.
fn deliver(log: &Log, work: &mut Deliveries, options: &Options, output: &mut Output) {
    let now = work.now;
    let write = |entry: Entry, before: Option<&Pending>, reply: &mut Reply| {
        if options.claim_idle.is_none() {
            return write_entry(entry, reply);
        }
        reply.array(4);
        entry.write(reply);
        reply.integer(before.map_or(0, |pending| pending.idle(now)));
        reply.integer(before.map_or(0, |pending| pending.deliveries.cast_signed()));
    };
    if let Some(min_idle) = options.claim_idle {
        let mut claimed = Vec::new();
        for pending in work.group.by_delivery().take_while(|it| it.is_idle_for(min_idle, now)) {
            let Some(entry) = log.get(pending.id) else { continue };
            let Some(reply) = output.next_entry() else { break };
            write(entry, Some(pending), reply);
            claimed.push((pending.id, pending.deliveries + 1));
        }
        claimed.into_iter().for_each(|(id, deliveries)| work.assign(id, deliveries));
    }
    for entry in unread(log, work.group) {
        let Some(reply) = output.next_entry() else { break };
        write(entry, None, reply);
        log.advance(work.group, entry.id);
        if options.acknowledges {
            work.assign(entry.id, 1);
        }
    }
    work.note_activity();
}

/// Delivers the consumer's own pending entries after `cursor`. Of a deleted one, only the id is left.
fn deliver_again(log: &Log, work: &mut Deliveries, cursor: StreamId, output: &mut Output) {
    let (group, mut delivered) = (&*work.group, Vec::new());
    let own = group.consumers().get(&work.consumer).zip(cursor.next());
    for &id in own.iter().flat_map(|(consumer, start)| consumer.pending.up_from(start)) {
        let Some(reply) = output.next_entry() else { break };
        if let Some((entry, pending)) = log.get(id).zip(group.pending().get(&id)) {
            write_entry(entry, reply);
            delivered.push((id, pending.deliveries + 1));
        } else {
            reply.array(2);
            id.write(reply);
            reply.null_array();
        }
    }
    delivered.into_iter().for_each(|(id, deliveries)| work.assign(id, deliveries));
}
