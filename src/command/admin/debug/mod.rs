//! `DEBUG`: what test suites ask of a server. It works only where `enable-debug-command` allows.

mod digest;
mod protocol;

use std::time::Duration;

use tokio::sync::oneshot;

use super::introspection::{ADMIN, ANYTIME, help_for};
use crate::command::key::object::{encoding_of, payload_of};
use crate::command::prelude::*;
use crate::instance::persistence::{Job, Reload};
use crate::instance::{Barriers, Pauser};
use crate::rdb::Target;
use crate::resp::number::parse_double;
use crate::store::{Expiry, Str};

const DEBUGGING: Flags = ADMIN.union(ANYTIME).union(Flags::DEBUG);

const fn of_server(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(DEBUGGING)
}

const fn of_data(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::data(name, arity, handler).with(DEBUGGING)
}

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("debug").with(DEBUGGING).doc("", "Commands for tests."),
        of_data("debug|digest", 2, digest::of_all)
            .with(Flags::ALL_SHARDS)
            .doc("", "Returns a digest of all data, the same as Redis gives for it."),
        of_data("debug|digest-value", -2, digest::of_keys)
            .keys(Keys::range(2, -1))
            .access(Access::READ)
            .doc("[key [key ...]]", "Returns a digest of each value."),
        help_for!("debug").with(DEBUGGING),
        of_server("debug|loadaof", 2, |session, _, _, reply| reload(session, Reload::Log, reply))
            .with(Flags::NO_MULTI)
            .doc("", "Replaces the data by a replay of the append-only file."),
        of_data("debug|object", 3, object)
            .keys(Keys::range(2, 2))
            .doc("key", "Describes how a value is stored."),
        of_data("debug|populate", -3, populate)
            .with(
                Flags::WRITE.union(Flags::DENYOOM).union(Flags::AMPLIFIES).union(Flags::ALL_SHARDS),
            )
            .doc(
                "count [prefix [size]]",
                "Adds the strings `key:0`, `key:1` and so on, where they are missing.",
            ),
        of_data("debug|protocol", 3, protocol::sample)
            .doc("type", "Replies with a sample of one of the protocol's types."),
        of_server("debug|reload", -2, reload_snapshot)
            .with(Flags::NO_MULTI)
            .doc("[NOSAVE]", "Saves a snapshot, and replaces the data by what that holds."),
        of_server("debug|set-active-expire", 3, set_active_expire)
            .doc("enabled", "With 0, has expired keys purged only by writes to them."),
        of_server("debug|sleep", 3, sleep).doc("seconds", "Holds all clients back for a time."),
    ],
};

/// `DEBUG OBJECT key`. O(size).
fn object(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    /// A payload's type, version and checksum.
    const FRAMING: usize = 11;
    /// Redis's clock of uses counts seconds in this many bits.
    const CLOCK_BITS: u32 = 24;
    let (key, clock) = (args.key()?, cx.keys.clock);
    let idle = cx.keys.usage(key, cx.config).map_or(0, |usage| usage.idle / 1000);
    let (value, _) = cx.keys.probe(key).ok_or(Error::NO_SUCH_KEY)?;
    let (encoding, length) =
        (encoding_of(value), payload_of(value, clock, Target::of_files(cx.config)).len() - FRAMING);
    let used = (clock.now / 1000 - idle) % (1 << CLOCK_BITS);
    // An address would help only an attacker.
    reply.simple(&format!(
        "Value at:0x0 refcount:1 encoding:{encoding} serializedlength:{length} lru:{used} lru_seconds_idle:{idle}"
    ));
    Ok(())
}

/// `DEBUG POPULATE count [prefix [size]]`. O(count × size).
fn populate(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (count, prefix) = (args.at_least(0, Error::NOT_POSITIVE)?, args.next().unwrap_or(b"key"));
    let size = if args.is_empty() { 0 } else { args.at_least(0, Error::NOT_POSITIVE)? };
    args.end().map_err(|_| Error::SURPLUS)?;
    if size > cx.config.proto_max_bulk_len.min(u32::MAX as usize) {
        return Err(Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)"));
    }
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        if cx.limited_memory().is_some_and(|used| used > cx.config.maxmemory) {
            return Err(format!("OOM maxmemory was reached after {number} keys").into());
        }
        if cx.keys.peek(&key).is_none() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(if size == 0 { value.len() } else { size }, 0);
            cx.keys.set(&key, Str::from_slice(&value), Expiry::Never);
            cx.keys.record(&[b"SET", &key], [value]);
        }
    }
    reply.ok();
    Ok(())
}

/// `DEBUG RELOAD [NOSAVE]`.
fn reload_snapshot(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let saves = !args.flag("NOSAVE");
    args.end().map_err(|_| Error::new("ERR DEBUG RELOAD only supports the NOSAVE option."))?;
    reload(session, Reload::Snapshot { saves }, reply)
}

fn reload(session: &mut Session, from: Reload, reply: &mut Reply) -> Result<(), Error> {
    let (done, outcome) = oneshot::channel();
    session.instance.persistence.request(Job::Reload { from, done });
    session.answer_after(false, reply, async {
        outcome.await.unwrap_or(Err("the server is stopping".into()))
    });
    Ok(())
}

/// `DEBUG SET-ACTIVE-EXPIRE enabled`.
fn set_active_expire(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.instance.set_purges_expired(args.parse::<i64>()? != 0);
    reply.ok();
    Ok(())
}

/// `DEBUG SLEEP seconds`. To its clients the server hangs, as a Redis does.
fn sleep(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let long =
        parse_double(args.bytes()?).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let long = long.ok_or(Error::NOT_A_FLOAT)?;
    session.instance.pause(Pauser::Sleep, Barriers::PAUSED, long);
    if cx.in_transaction {
        std::thread::sleep(long);
        reply.ok();
        return Ok(());
    }
    // The slow log is to see the time.
    session.blocked_nanos = Some(u64::try_from(long.as_nanos()).unwrap_or(u64::MAX / 2));
    session.answer_after(false, reply, async move {
        tokio::time::sleep(long).await;
        Ok(())
    });
    Ok(())
}
