//! Commands on whole databases, and the time.

use std::time::SystemTime;

use super::whole_database;
use crate::command::admin::introspection::ANYTIME;
use crate::command::prelude::*;

/// A command that replaces the contents of databases.
const fn sweeping(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::data(name, arity, handler)
        .with(Flags::WRITE.union(Flags::ALL_SHARDS))
        .category(Category::KEYSPACE.union(Category::DANGEROUS))
}

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        whole_database("dbsize", 1, dbsize)
            .split(Merge::Sum)
            .fast()
            .doc("", "Counts the keys of the database."),
        sweeping("flushall", -1, flushall)
            .split(Merge::Same)
            .doc("[ASYNC | SYNC]", "Deletes the keys of all databases."),
        sweeping("flushdb", -1, flushdb)
            .split(Merge::Same)
            .doc("[ASYNC | SYNC]", "Deletes the keys of the database."),
        sweeping("swapdb", 3, swapdb)
            .fast()
            .doc("index1 index2", "Swaps the contents of two databases."),
        Command::data("time", 1, time)
            .fast()
            .with(ANYTIME)
            .doc("", "Returns the server's time, in seconds and microseconds."),
    ],
};

/// `DBSIZE`. O(shards × log n).
fn dbsize(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.live_keys().len());
    Ok(())
}

/// `FLUSHDB [ASYNC | SYNC]`. O(shards).
fn flushdb(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    flush("FLUSHDB", cx.keys.db..cx.keys.db + 1, cx, args, reply)
}

/// `FLUSHALL [ASYNC | SYNC]`. O(shards × databases).
fn flushall(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    flush("FLUSHALL", 0..cx.keys.databases(), cx, args, reply)
}

/// In either mode the keys are gone at once, and their memory is freed in the background.
fn flush(
    command: &str,
    databases: std::ops::Range<usize>,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if !args.flag("ASYNC") {
        args.flag("SYNC");
    }
    args.end()?;
    databases.for_each(|db| cx.keys.flush(db));
    // Even if there was nothing here: a replica may hold keys of its own.
    cx.keys.record(&[], [command]);
    reply.ok();
    Ok(())
}

/// `SWAPDB index1 index2`. O(shards).
fn swapdb(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (first, second) = (args.bytes()?, args.bytes()?);
    for (index, error) in
        [(first, "ERR invalid first DB index"), (second, "ERR invalid second DB index")]
    {
        i64::parse(index).ok().and_then(|n| i32::try_from(n).ok()).ok_or(Error::new(error))?;
    }
    let (one, other) = (cx.database(first)?, cx.database(second)?);
    if one == other {
        cx.keys.effects.changes += 1;
    } else {
        cx.keys.swap(one, other);
    }
    cx.keys.record(&[b"SWAPDB"], [first, second]);
    reply.ok();
    Ok(())
}

/// `TIME`. O(1).
fn time(_: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    // The batch's clock counts only milliseconds.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    reply.array(2);
    reply.bulk_integer(now.as_secs());
    reply.bulk_integer(now.subsec_micros());
    Ok(())
}
