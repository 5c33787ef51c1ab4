//! `INFO` and `LOLWUT`. Only some sections need the shards, and those count one at a time.

use super::introspection::ANYTIME;
use crate::acl::Need;
use crate::command::prelude::*;
use crate::instance::report::{self, Fields};
use crate::instance::stats::{Census, CommandTotals};
use crate::instance::{Instance, REDIS_VERSION, fields};

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::session("info", -1, info)
            .with(ANYTIME.union(Flags::VISITS_SHARDS))
            .category(Category::DANGEROUS)
            .doc("[section [section ...]]", "Describes the server, and gives its statistics."),
        Command::data("lolwut", -1, lolwut).with(Flags::READONLY).fast().doc(
            "[VERSION version]",
            "Draws a ticket, and names the server's version. `VERSION` has no effect.",
        ),
    ],
};

struct Section {
    title: &'static str,
    is_default: bool,
    needs_census: bool,
    source: Source,
}

enum Source {
    Server(fn(&Instance, &Census) -> Fields),
    /// It names keys, and gets a test for those that the user may know of.
    Keys(fn(&Instance, KeyFilter) -> Fields),
}

type KeyFilter<'a> = &'a dyn Fn(&[u8]) -> bool;

const fn section(title: &'static str, fields: fn(&Instance, &Census) -> Fields) -> Section {
    Section { title, is_default: true, needs_census: false, source: Source::Server(fields) }
}

const SECTIONS: &[Section] = &[
    section("Server", |instance, _| fields::server(instance)),
    section("Clients", |instance, _| fields::clients(instance)),
    section("Memory", |instance, _| report::memory(instance)),
    section("Persistence", |instance, _| report::persistence(instance)),
    Section { needs_census: true, ..section("Stats", fields::statistics) },
    section("Replication", |instance, _| report::replication(instance)),
    section("CPU", |_, _| fields::cpu()),
    section("Hotkeys", |instance, _| fields::hotkeys(instance)),
    section("Modules", |_, _| Fields::new()),
    Section { is_default: false, ..section("Commandstats", command_statistics) },
    section("Errorstats", error_statistics),
    Section { is_default: false, ..section("Latencystats", latency_statistics) },
    section("Cluster", |instance, _| {
        vec![("cluster_enabled".into(), u8::from(instance.config().cluster_enabled).to_string())]
    }),
    Section { needs_census: true, ..section("Shards", shards) },
    Section {
        title: "Sharedkeys",
        is_default: false,
        needs_census: false,
        source: Source::Keys(shared_keys),
    },
    Section { needs_census: true, ..section("Keyspace", keyspace) },
];

/// `INFO [section ...]`. O(clients + shards × commands).
fn info(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let asks = |name: &str| args.iter().any(|asked| asked.eq_ignore_ascii_case(name.as_bytes()));
    let (all, default) = (asks("all") || asks("everything"), args.is_empty() || asks("default"));
    let is_wanted =
        |section: &&Section| all || default && section.is_default || asks(section.title);
    let mut census: Census = session.resume().unwrap_or_default();
    if SECTIONS.iter().filter(is_wanted).any(|section| section.needs_census) {
        census.add(&cx.keys);
        if let Some(shard) = census.missing(cx.config.shards) {
            session.continue_on(shard, census);
            return Ok(());
        }
    }
    let may_know = |key: &[u8]| {
        session.user.check(cx.command, args.peek(), [(key, Need::empty())], []).is_ok()
    };
    let write = |section: &Section| {
        let mut text = format!("# {}\r\n", section.title);
        let fields = match section.source {
            Source::Server(fields) => fields(&session.instance, &census),
            Source::Keys(fields) => fields(&session.instance, &may_know),
        };
        for (name, value) in fields {
            // A value may quote a client or a peer, and must not start a line of its own.
            text.extend([&name, ":", &value.replace(char::is_control, " "), "\r\n"]);
        }
        text
    };
    reply.verbatim(&SECTIONS.iter().filter(is_wanted).map(write).collect::<Vec<_>>().join("\r\n"));
    Ok(())
}

/// `LOLWUT [VERSION version]`.
fn lolwut(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    if args.len() >= 2 && args.flag("VERSION") {
        args.parse::<i64>()?;
    }
    let (ticket, version) = (cx.sampler.one(1_000_000), env!("CARGO_PKG_VERSION"));
    reply.verbatim(&format!(
        "Ticket {ticket:06} wins. tombola {version}, as Redis ver. {REDIS_VERSION}\n"
    ));
    Ok(())
}

fn command_statistics(instance: &Instance, _: &Census) -> Fields {
    let field = |(name, CommandTotals { calls, nanos, rejected, failed, .. })| {
        let (micros, each) = (nanos / 1000, nanos as f64 / 1000.0 / calls.max(1) as f64);
        let value = format!(
            "calls={calls},usec={micros},usec_per_call={each:.2},rejected_calls={rejected},\
             failed_calls={failed}"
        );
        (format!("cmdstat_{name}"), value)
    };
    instance.stats.commands().filter(|(_, totals)| !totals.is_unused()).map(field).collect()
}

fn latency_statistics(instance: &Instance, _: &Census) -> Fields {
    let field = |(name, totals): (&str, CommandTotals)| {
        let percentile = |percent| format!("p{percent}={}.000", totals.percentile(percent));
        (format!("latency_percentiles_usec_{name}"), [50.0, 99.0, 99.9].map(percentile).join(","))
    };
    instance.stats.commands().filter(|(_, totals)| totals.timed() > 0).map(field).collect()
}

fn error_statistics(instance: &Instance, _: &Census) -> Fields {
    let field = |(code, count)| (format!("errorstat_{code}"), format!("count={count}"));
    instance.stats.errors.lock().iter().map(field).collect()
}

fn shards(instance: &Instance, census: &Census) -> Fields {
    let mut fields = Fields::new();
    for (number, (shard, worker)) in census.shards.iter().zip(&instance.stats.workers).enumerate() {
        let (keys, bytes, commands) = (shard.keys, shard.bytes, shard.counts.commands);
        let depth = worker.queue_depth.get();
        let value = format!("keys={keys},memory={bytes},commands={commands},queue_depth={depth}");
        fields.push((format!("shard{number}"), value));
    }
    fields
}

fn shared_keys(instance: &Instance, may_know: KeyFilter) -> Fields {
    let mut fields = Fields::new();
    let ranked = instance.shared_keys.hottest().into_iter().enumerate();
    for (rank, (shared, rate)) in ranked.filter(|(_, (shared, _))| may_know(&shared.key)) {
        let value = format!("db={},key={},reads_per_sec={rate}", shared.db, shared.label());
        fields.push((format!("shared_key{rank}"), value));
    }
    fields
}

fn keyspace(_: &Instance, census: &Census) -> Fields {
    let mut fields = Fields::new();
    for (number, database) in &census.databases {
        let (keys, expires, hashes) =
            (database.keys, database.expiring_keys, database.expiring_hashes);
        let ttl = census.mean_ttl(database);
        let value = format!("keys={keys},expires={expires},avg_ttl={ttl},subexpiry={hashes}");
        fields.push((format!("db{number}"), value));
    }
    fields
}
