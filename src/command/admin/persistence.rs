//! Commands that save, stop the server, and carry one key's value in RDB form.

use tokio::sync::oneshot;

use super::introspection::{ADMIN, ANYTIME};
use crate::command::Followup;
use crate::command::hash::expiry::FieldDeadlines;
use crate::command::key::object::payload_of;
use crate::command::prelude::*;
use crate::config::MaxmemoryPolicy;
use crate::instance::Barriers;
use crate::instance::persistence::{Job, Stop};
use crate::rdb::write::Layout;
use crate::rdb::{Fault, Refusal, Target, dump, value};
use crate::store::{Deadline, Value};

const SAVING: Error = Error::new("ERR Background save already in progress");

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::session("bgrewriteaof", 1, bgrewriteaof)
            .with(ADMIN)
            .doc("", "Starts to rewrite the append-only file."),
        Command::session("bgsave", -1, bgsave)
            .with(ADMIN)
            .doc("[SCHEDULE]", "Starts to save a snapshot."),
        Command::read("dump", 2, dump)
            .with(Flags::BULKY)
            .category(Category::KEYSPACE)
            .doc("key", "Returns a key's value in the form that `RESTORE` takes."),
        Command::session("lastsave", 1, lastsave)
            .fast()
            .with(ANYTIME)
            .category(Category::ADMIN.union(Category::DANGEROUS))
            .doc("", "Returns the Unix time of the last good snapshot."),
        Command::grow("restore", -4, restore)
            .access(Access::OVERWRITE)
            .with(Flags::AMPLIFIES)
            .category(Category::KEYSPACE.union(Category::DANGEROUS))
            .doc(
                "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
                "Makes a key from the output of `DUMP`.",
            ),
        Command::session("save", 1, save)
            .with(ADMIN)
            .with(Flags::NO_MULTI)
            .doc("", "Saves a snapshot, and replies when it is on disk. Other clients carry on."),
        Command::session("shutdown", -1, shutdown)
            .with(ADMIN)
            .with(ANYTIME)
            .with(Flags::NO_MULTI.union(Flags::ALLOW_BUSY))
            .doc(
                "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
                "Saves if the settings say so, and stops the server.",
            ),
    ],
};

/// Where to hear of a snapshot that has been asked for.
struct Saving {
    instant: oneshot::Receiver<()>,
    outcome: oneshot::Receiver<Result<(), String>>,
}

fn request_save(session: &Session) -> Result<Saving, Error> {
    let persistence = &session.instance.persistence;
    let mut status = persistence.status();
    if status.save.is_pending() {
        return Err(SAVING);
    }
    status.save.scheduled = true;
    let ((begun, instant), (done, outcome)) = (oneshot::channel(), oneshot::channel());
    persistence.request(Job::Save { begun, done });
    Ok(Saving { instant, outcome })
}

/// `SAVE`.
fn save(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let outcome = request_save(session)?.outcome;
    session.answer_after(false, reply, async move {
        let saved = outcome.await.unwrap_or(Err("the server is stopping".into()));
        saved.map_err(|reason| format!("can't save {reason}"))
    });
    Ok(())
}

/// `BGSAVE [SCHEDULE]`.
fn bgsave(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let may_wait = args.flag("SCHEDULE") || cx.in_transaction;
    args.end()?;
    let rewriting = session.instance.persistence.status().rewrite.is_pending();
    if rewriting && !may_wait {
        return Err(Error::new(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in \
             order to schedule a BGSAVE whenever possible.",
        ));
    }
    let instant = request_save(session)?.instant;
    if rewriting || cx.in_transaction {
        reply.simple("Background saving scheduled");
    } else {
        // The client's next command must come after the snapshot's instant.
        session.hold_until(async { drop(instant.await) });
        reply.simple("Background saving started");
    }
    Ok(())
}

/// `BGREWRITEAOF`.
fn bgrewriteaof(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let persistence = &session.instance.persistence;
    let mut status = persistence.status();
    if status.rewrite.is_pending() {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    status.rewrite.scheduled = true;
    persistence.request(Job::RewriteLog);
    reply.simple(if status.save.is_pending() || cx.in_transaction {
        "Background append only file rewriting scheduled"
    } else {
        "Background append only file rewriting started"
    });
    Ok(())
}

/// `LASTSAVE`.
fn lastsave(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.integer(session.instance.persistence.status().last_save / 1000);
    Ok(())
}

/// `SHUTDOWN [NOSAVE | SAVE] [NOW] [FORCE] [ABORT]`. It replies only if it fails.
fn shutdown(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (done, outcome) = oneshot::channel();
    let mut stop = Stop { client: Some(session.client.id), done: Some(done), ..Stop::default() };
    let alone = args.len() == 1;
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"SAVE" if stop.save != Some(false) => stop.save = Some(true),
            b"NOSAVE" if stop.save != Some(true) => stop.save = Some(false),
            b"NOW" => stop.now = true,
            b"FORCE" => stop.force = true,
            // A server that is stopping has closed its connections, so none could ask.
            b"ABORT" if alone => return Err(Error::new("ERR No shutdown in progress.")),
            _ => return Err(Error::SYNTAX),
        }
    }
    if stop.save != Some(false) && session.instance.barriers().contains(Barriers::BUSY) {
        return Err(Error::new(session.instance.scripts.busy_error()));
    }
    session.instance.request_stop(stop);
    let mut reply = Reply::new(reply.protocol);
    session.followup = Some(Followup::Reply(Box::pin(async move {
        if !matches!(outcome.await, Ok(Err(_))) {
            std::future::pending::<()>().await;
        }
        reply.error(b"ERR Errors trying to SHUTDOWN. Check logs.");
        reply
    })));
    Ok(())
}

/// `DUMP key`. O(size).
fn dump(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let clock = cx.keys.clock;
    let sealed =
        cx.keys.get(args.key()?).map(|found| payload_of(found, clock, Target::of_files(cx.config)));
    reply.optional_bulk(sealed.as_deref());
    Ok(())
}

/// How large a new value of `key` may be. A payload can unpack to hundreds of times its size.
fn room_for_value(cx: &mut Context, key: &[u8]) -> Option<usize> {
    /// Any other write that begins under the limit may end a little past it.
    const OVERSHOOT: usize = 64 * 1024;

    let (used, max) = (cx.limited_memory()?, cx.config.maxmemory);
    let room = if cx.config.maxmemory_policy == MaxmemoryPolicy::NoEviction {
        max.saturating_sub(used) + cx.keys.peek(key).map_or(0, |replaced| replaced.heap_bytes())
    } else {
        // Eviction can make room for it, but not within a transaction that has passed the limit.
        if cx.in_transaction && used > cx.meter.instance.memory_limit(cx.config) { 0 } else { max }
    };
    Some(room.saturating_add(OVERSHOOT))
}

/// `RESTORE key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]`. O(size).
fn restore(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, ttl, sealed) = (args.key()?, args.bytes()?, args.bytes()?);
    let (mut replace, mut absolute, mut idle, mut frequency) = (false, false, None, None);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"REPLACE" => replace = true,
            b"ABSTTL" => absolute = true,
            b"IDLETIME" if frequency.is_none() => {
                let invalid = Error::new("ERR Invalid IDLETIME value, must be >= 0");
                idle = Some(u64::try_from(args.parse::<i64>()?).map_err(|_| invalid)?);
            }
            b"FREQ" if idle.is_none() => {
                let invalid = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
                frequency = Some(u8::try_from(args.parse::<i64>()?).map_err(|_| invalid)?);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    if !replace && cx.keys.peek(key).is_some() {
        return Err(Error::new("BUSYKEY Target key name already exists."));
    }
    let deadline = match i64::parse(ttl)? {
        ..0 => return Err(Error::new("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        ttl => {
            Some(Deadline::at(if absolute { ttl } else { ttl.saturating_add(cx.keys.clock.now) }))
        }
    };
    let opened = dump::open(sealed)
        .map_err(|_| Error::new("ERR DUMP payload version or checksum are wrong"))?;
    let limit = room_for_value(cx, key);
    let restored =
        match value::decode_within(opened.dialect, opened.type_byte, opened.payload, limit) {
            Ok(restored) if restored.elements() > 0 => restored,
            Err(error) if matches!(error.fault, Fault::Refused(Refusal::TOO_LARGE)) => {
                return Err(Error::new("OOM command not allowed when used memory > 'maxmemory'."));
            }
            _ => return Err(Error::new("ERR Bad data format")),
        };

    if deadline.is_some_and(|deadline| cx.keys.clock.has_passed(deadline)) {
        cx.delete_and_record(key);
    } else {
        // The payload may be in a later format than a replica reads, so the record has our own.
        let recorded = cx.keys.effects.is_recording().then(|| {
            let streams = opened.stream_revision().unwrap_or(Target::TOMBOLA.streams);
            // No payload with deadlines on fields suits both Redis and Valkey, but commands do.
            let layout = match restored {
                Value::Hash(_) => Layout::Hash,
                _ => value::layout_for(&restored, Target { streams, ..Target::TOMBOLA }),
            };
            let payload = dump::seal(layout, |out| value::encode_as(out, &restored, layout));
            (payload, FieldDeadlines::of(&restored))
        });
        let (payload, fields) = recorded.unwrap_or_default();
        cx.replace_key(key, restored, deadline).notify(cx, "restore", key);
        cx.keys.set_usage(key, idle, frequency);
        let at = deadline.map_or(0, Deadline::millis).to_string();
        cx.keys.record(&[b"RESTORE", key, at.as_bytes(), &payload], ["REPLACE", "ABSTTL"]);
        fields.record(cx, key);
    }
    reply.ok();
    Ok(())
}
