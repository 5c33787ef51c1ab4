//! `XGROUP`. None of it breaks a `WATCH`, unless it makes the stream.

use super::ids::parse_bound;
use super::replies::no_group;
use crate::command::prelude::*;
use crate::store::stream::{Group, Log, Stream, StreamId};

const NO_KEY: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);
const NAME_TAKEN: Error = Error::new("BUSYGROUP Consumer Group name already exists");

#[derive(Default)]
struct Options {
    makes_stream: bool,
    entries_read: Option<u64>,
}

impl Options {
    fn parse(mut args: Args, creates: bool) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"MKSTREAM" if creates => options.makes_stream = true,
                b"ENTRIESREAD" if !args.is_empty() => match args.parse::<i64>()? {
                    ..-1 => {
                        return Err(Error::new("ERR value for ENTRIESREAD must be positive or -1"));
                    }
                    count => options.entries_read = count.try_into().ok(),
                },
                _ => return Err(Error::SURPLUS),
            }
        }
        Ok(options)
    }

    fn entries_read(&self, log: &Log) -> Option<u64> {
        self.entries_read.map(|count| count.min(log.entries_added))
    }
}

/// `XGROUP CREATE key group id | $ [MKSTREAM] [ENTRIESREAD count]`. O(log groups).
pub fn create(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args, true)?;
    let found = cx.keys.inspect::<Stream>(key)?;
    if found.is_none() && !options.makes_stream {
        return Err(NO_KEY);
    }
    if args.len() > 3 {
        return Err(Error::SURPLUS);
    }
    let id = match id {
        b"$" => found.map_or(StreamId::ZERO, |stream| stream.log.last_id),
        id => StreamId::parse(id)?,
    };
    let existed = found.is_some();
    // A stand-in may have come from another key, and lack the groups that are named with this one.
    if found.is_some_and(|stream| stream.groups.get(name).is_some() || cx.on_stand_ins) {
        return Err(NAME_TAKEN);
    }
    let mut stream = cx.keys.edit_or_create::<Stream>(key)?;
    let group = Group::new(name, id, options.entries_read(&stream.log));
    stream.groups.add(group);
    if existed {
        stream.keep_quiet();
    }
    stream.notify("xgroup-create");
    reply.ok();
    Ok(())
}

/// Lets `change` alter a group, which is named `event` if it says that it has.
fn change_group(
    cx: &mut Context,
    (key, name): (&[u8], &[u8]),
    event: &str,
    change: impl FnOnce(&Log, &mut Group) -> Result<bool, Error>,
) -> Result<bool, Error> {
    let mut stream = cx.keys.edit::<Stream>(key)?.ok_or(NO_KEY)?;
    let Stream { log, groups, .. } = &mut *stream;
    let group = groups.edit(name).ok_or_else(|| no_group(key, name));
    let outcome = group.and_then(|mut group| change(log, &mut group));
    stream.changed(usize::from(outcome == Ok(true)));
    stream.keep_quiet();
    stream.notify(event);
    outcome
}

/// `XGROUP SETID key group id | $ [ENTRIESREAD count]`. O(log groups).
pub fn set_id(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args, false)?;
    change_group(cx, (key, name), "xgroup-setid", |log, group| {
        if args.len() > 2 {
            return Err(Error::SURPLUS);
        }
        group.last_delivered = if id == b"$" { log.last_id } else { parse_bound(id, 0)? };
        group.entries_read = options.entries_read(log);
        Ok(true)
    })?;
    reply.ok();
    Ok(())
}

/// `XGROUP DESTROY key group`. O(log groups): a large group is freed elsewhere.
pub fn destroy(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, name) = (args.key()?, args.bytes()?);
    let mut stream = cx.keys.edit::<Stream>(key)?.ok_or(NO_KEY)?;
    let existed = stream.groups.destroy(name);
    stream.changed(existed.into());
    stream.keep_quiet();
    stream.notify("xgroup-destroy");
    drop(stream);
    if existed {
        cx.keys.wake(key);
    }
    reply.flag(existed);
    Ok(())
}

/// `XGROUP CREATECONSUMER key group consumer`. O(log consumers).
pub fn create_consumer(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (place, name, now) = ((args.key()?, args.bytes()?), args.bytes()?, cx.keys.clock.now);
    reply.flag(change_group(cx, place, "xgroup-createconsumer", |_, group| {
        Ok(group.consumers().get(name).is_none() && group.see(name, now).1)
    })?);
    Ok(())
}

/// `XGROUP DELCONSUMER key group consumer`. O(its pending entries × log n).
pub fn delete_consumer(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (place, name, mut pending) = ((args.key()?, args.bytes()?), args.bytes()?, None);
    change_group(cx, place, "xgroup-delconsumer", |_, group| {
        pending = group.remove_consumer(name);
        Ok(pending.is_some())
    })?;
    reply.count(pending.unwrap_or(0));
    Ok(())
}
