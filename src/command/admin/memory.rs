//! `MEMORY`: what takes memory.

use super::introspection::help_for;
use crate::command::prelude::*;
use crate::instance::MemoryReport;
use crate::instance::report::human;
use crate::instance::stats::Census;
use crate::store::memory::allocator;
use crate::store::release_memory;

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("memory").doc("", "Shows what takes memory."),
        help_for!("memory"),
        Command::read("memory|usage", -3, memory_usage)
            .keys(Keys::range(2, 2))
            .access(Access::NONE)
            .doc("key [SAMPLES count]", "Returns the bytes that a key and its value take."),
        Command::session("memory|doctor", 2, doctor)
            .doc("", "Says in words what takes more memory than it should."),
        Command::session("memory|malloc-stats", 2, malloc_stats)
            .doc("", "Returns the allocator's own statistics."),
        Command::session("memory|purge", 2, purge).doc("", "Gives free memory back to the system."),
        Command::session("memory|stats", 2, stats)
            .with(Flags::VISITS_SHARDS)
            .doc("", "Says what the data takes, and what takes memory beside it."),
    ],
};

/// `MEMORY USAGE key [SAMPLES count]`. O(1): values know their size, so the answer covers all
/// elements however few samples would have done.
fn memory_usage(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    while args.flag("SAMPLES") {
        if args.parse::<i64>()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    args.end()?;
    match cx.keys.memory_usage(key) {
        Some(bytes) => reply.count(bytes),
        None => reply.null(),
    }
    Ok(())
}

/// `MEMORY STATS`. O(clients + shards).
fn stats(session: &mut Session, cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut census: Census = session.resume().unwrap_or_default();
    census.add(&cx.keys);
    if let Some(shard) = census.missing(cx.config.shards) {
        session.continue_on(shard, census);
        return Ok(());
    }
    let memory = MemoryReport::of(&session.instance);
    let keys: usize = census.shards.iter().map(|shard| shard.keys).sum();
    let sizes = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.data),
        ("startup.allocated", memory.at_start),
        ("replication.backlog", memory.backlog),
        ("clients.slaves", memory.replicas),
        ("clients.normal", memory.clients),
        ("aof.buffer", memory.log_queue),
        ("lua.caches", memory.scripts),
        ("functions.caches", memory.libraries),
        ("script.VMs", memory.interpreters),
        ("overhead.total", memory.overhead()),
        ("keys.count", keys),
        (
            "keys.bytes-per-key",
            memory.data.saturating_sub(memory.at_start).checked_div(keys).unwrap_or(0),
        ),
        ("dataset.bytes", memory.data),
        ("allocator.resident", memory.resident),
        ("fragmentation.bytes", memory.slack()),
    ];
    let ratios = [
        ("dataset.percentage", memory.data_percentage()),
        ("peak.percentage", memory.peak_percentage()),
        ("fragmentation", memory.fragmentation()),
    ];
    reply.map(sizes.len() + ratios.len());
    for (name, size) in sizes {
        reply.bulk(name);
        reply.count(size);
    }
    for (name, ratio) in ratios {
        reply.bulk(name);
        reply.double(ratio);
    }
    Ok(())
}

/// `MEMORY DOCTOR`.
fn doctor(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    /// Threads and code take a few megabytes, whatever the data.
    const NOTABLE: usize = 32 * 1024 * 1024;
    let memory = MemoryReport::of(&session.instance);
    let findings = [
        (
            memory.slack(),
            "The process holds",
            "that is neither data nor a buffer. MEMORY PURGE may free some.",
        ),
        (memory.peak - memory.data, "The data has been larger by", "than it is now."),
        (memory.clients, "Clients' buffers take", "outside maxmemory. CLIENT LIST shows whose."),
        (
            memory.backlog,
            "The backlog for replicas takes",
            "outside maxmemory. INFO replication shows who lags.",
        ),
        (memory.log_queue, "The append-only file has", "yet to write."),
        (
            memory.scripts + memory.libraries + memory.interpreters,
            "Scripts take",
            "outside maxmemory.",
        ),
    ];
    let notable = findings.iter().filter(|(bytes, ..)| *bytes > NOTABLE.max(memory.data / 2));
    let text: String = notable
        .map(|(bytes, before, after)| format!("{before} {} {after}\n", human(*bytes)))
        .collect();
    reply.verbatim(if text.is_empty() {
        "Nothing takes more memory than it should.\n"
    } else {
        &text
    });
    Ok(())
}

/// `MEMORY MALLOC-STATS`.
fn malloc_stats(_: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.verbatim(&allocator::statistics());
    Ok(())
}

/// `MEMORY PURGE`.
fn purge(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.hold_until(release_memory());
    reply.ok();
    Ok(())
}
