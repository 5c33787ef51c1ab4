//! Adding entries, and the id that the next must exceed.

use super::ids;
use super::producers::{self, Message};
use super::trim::{TrimOptions, Trimmed};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::store::Millis;
use crate::store::stream::{BlockLimits, MAX_ENTRY_BYTES, Stream, StreamId, Trim};

#[derive(Clone, Copy, PartialEq)]
enum NewId {
    /// `*`.
    Automatic,
    /// `millis-*`.
    Within(u64),
    Exact(StreamId),
}

impl Parse for NewId {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        if argument == b"*" {
            return Ok(Self::Automatic);
        }
        match ids::split(argument)? {
            (millis, Some(b"*")) => Ok(Self::Within(millis)),
            _ => StreamId::parse(argument).map(Self::Exact),
        }
    }
}

impl NewId {
    fn after(self, last: StreamId, now: Millis) -> Result<StreamId, Error> {
        let next = last.next().ok_or(Error::new(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        let id = match self {
            Self::Automatic => next.max(StreamId::new(now.cast_unsigned(), 0)),
            Self::Within(millis) if millis == next.millis => next,
            Self::Within(millis) => StreamId::new(millis, 0),
            Self::Exact(id) => id,
        };
        (id > last).then_some(id).ok_or(Error::new(
            "ERR The ID specified in XADD is equal or smaller than the target stream top item",
        ))
    }
}

/// All that comes before the fields.
struct Options<'a> {
    may_create: bool,
    message: Option<Message<'a>>,
    trim: Option<Trim>,
    id: NewId,
}

impl<'a> Options<'a> {
    fn parse(args: &mut Args<'a>, cx: &Context) -> Result<Self, Error> {
        let (mut may_create, mut message, mut trim) = (true, None, TrimOptions::default());
        let mut id = None;
        while id.is_none()
            && let Some(word) = args.next()
        {
            let option = Keyword::new(word);
            match option.as_bytes() {
                b"NOMKSTREAM" => may_create = false,
                b"IDMP" | b"IDMPAUTO" if args.len() > usize::from(option.as_bytes() == b"IDMP") => {
                    if message.is_some() {
                        return Err(Error::new(
                            "ERR syntax error, IDMP/IDMPAUTO specified multiple times",
                        ));
                    }
                    message = Some(Message::parse(&option, args)?);
                }
                _ if trim.accept(&option, args)? => {}
                _ => id = Some(NewId::parse(word)?),
            }
        }
        // A primary passes the option on beside the id that it has chosen.
        if message.is_some()
            && id.is_some_and(|id| id != NewId::Automatic)
            && cx.keys.clock.expiring
        {
            return Err(Error::new(
                "ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs",
            ));
        }
        let trim = trim.finish(cx)?;
        Ok(Self { may_create, message, trim, id: id.ok_or_else(|| Error::arity("xadd"))? })
    }
}

pub fn has_no_options(request: Request) -> bool {
    request.get(2).and_then(<[u8]>::first).is_some_and(u8::is_ascii_digit)
}

/// `XADD key [option ...] * | id field value [field value ...]`. O(fields + trimmed).
pub fn xadd(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let Options { may_create, message, trim, id } = Options::parse(&mut args, cx)?;
    let fields = args.pairs().filter(|_| !args.is_empty()).ok_or_else(|| Error::arity("xadd"))?;
    if id == NewId::Exact(StreamId::ZERO) {
        return Err(Error::new("ERR The ID specified in XADD must be greater than 0-0"));
    }
    let (config, clock) = (cx.config, cx.keys.clock);
    let message = message.map(|message| message.identify(fields.clone()));
    let found = cx.keys.inspect::<Stream>(key)?;
    if found.is_none() && !may_create {
        reply.null();
        return Ok(());
    }
    if let Some((producer, message)) = message.as_ref().filter(|_| id == NewId::Automatic) {
        let state = found.and_then(|stream| stream.idempotency.as_ref());
        let original = state.and_then(|state| state.find(producer, message, clock.now));
        // Redis passes on a duplicate too, with its `*`. It stays one though we may have forgotten.
        if original.is_some() || !clock.expiring {
            original.unwrap_or_default().write(reply);
            return producers::count_duplicate(cx, key);
        }
    }
    let id = id.after(found.map_or(StreamId::ZERO, |stream| stream.log.last_id), clock.now)?;
    if args.iter().map(<[u8]>::len).sum::<usize>() > MAX_ENTRY_BYTES {
        return Err(Error::new("ERR Elements are too large to be stored"));
    }

    let limits = BlockLimits {
        entries: config.stream_node_max_entries,
        bytes: config.stream_node_max_bytes,
    };
    let mut stream = cx.keys.edit_or_create::<Stream>(key)?;
    stream.log.add(id, fields, limits);
    if let Some(state) = &mut stream.idempotency {
        state.purge(clock.now);
    }
    if let Some((producer, message)) = &message {
        producers::state_of(&mut stream, config).remember(producer, message, id);
    }
    stream.notify("xadd");
    let trimmed = trim.and_then(|trim| Trimmed::apply(trim, &mut stream));
    if trimmed.is_some() {
        stream.notify("xtrim");
    }
    drop(stream);
    id.write(reply);
    if cx.keys.effects.is_recording() {
        let message = message.as_ref().map(|(producer, message)| [*producer, message]);
        record(cx, key, (id, args), message, trimmed);
    }
    Ok(())
}

fn record(
    cx: &mut Context,
    key: &[u8],
    (id, fields): (StreamId, Args),
    message: Option<[&[u8]; 2]>,
    trimmed: Option<Trimmed>,
) {
    let id = id.text();
    let Some([producer, message]) = message else {
        let options: Vec<_> = trimmed.iter().flat_map(Trimmed::options).collect();
        let options = options.iter().map(Vec::as_slice);
        let head: smallvec::SmallVec<[_; 6]> =
            [b"XADD", key].into_iter().chain(options).chain([id.as_ref()]).collect();
        return cx.keys.record(&head, fields.iter());
    };
    // With `IDMP`, a replica that remembers the message a moment longer would skip the entry.
    cx.keys.record(&[b"XADD", key, id.as_ref()], fields.iter());
    cx.keys.record(&[b"XIDMPRECORD", key, producer, message], [id]);
    trimmed.inspect(|trimmed| trimmed.record(cx, key));
}

/// `XSETID key last-id [ENTRIESADDED count] [MAXDELETEDID id]`. O(1).
pub fn xsetid(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let smaller = |than: &str| format!("ERR The ID specified in XSETID is smaller than {than}");
    let (key, id) = (args.key()?, args.parse::<StreamId>()?);
    let (mut added, mut max_deleted) = (None, StreamId::ZERO);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"ENTRIESADDED" => {
                let negative = Error::new("ERR entries_added must be positive");
                added = Some(u64::try_from(args.parse::<i64>()?).map_err(|_| negative)?);
            }
            b"MAXDELETEDID" => {
                max_deleted = args.parse()?;
                if id < max_deleted {
                    return Err(smaller("the provided max_deleted_entry_id").into());
                }
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let log = &cx.keys.inspect::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?.log;
    if id < log.max_deleted_id {
        return Err(smaller("current max_deleted_entry_id").into());
    }
    // A stand-in has none of the entries that this depends on.
    if log.last().is_some_and(|last| id < last.id) || cx.on_stand_ins {
        return Err(smaller("the target stream top item").into());
    }
    if added.is_some_and(|added| added < log.len() as u64) {
        return Err(Error::new(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    let mut stream = cx.keys.edit_or_create::<Stream>(key)?;
    let log = &mut stream.log;
    (log.last_id, log.entries_added) = (id, added.unwrap_or(log.entries_added));
    if max_deleted != StreamId::ZERO {
        log.max_deleted_id = max_deleted;
    }
    stream.keep_quiet();
    stream.notify("xsetid");
    reply.ok();
    Ok(())
}
