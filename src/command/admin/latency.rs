//! `LATENCY`: which commands take how long, and which events have held the server up.

use super::introspection::{ADMIN, ANYTIME, admin, distinct, help_for};
use crate::command::prelude::*;
use crate::command::table::CommandTable;
use crate::instance::latency::{History, Sample};

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("latency").doc("", "Commands about latency."),
        admin("latency|doctor", 2, doctor).doc("", "Sums up the events in words."),
        admin("latency|graph", 3, graph).doc("event", "Draws the history of an event."),
        help_for!("latency"),
        Command::table("latency|histogram", -2, histogram).with(ANYTIME.union(ADMIN)).doc(
            "[command [command ...]]",
            "Counts the calls of commands that took under 1, 2, 4, … microseconds.",
        ),
        admin("latency|history", 3, history).doc(
            "event",
            "Returns the latest times at which an event was slow, with its milliseconds.",
        ),
        admin("latency|latest", 2, latest)
            .doc("", "Returns the latest and the worst sample of each event that has been slow."),
        admin("latency|reset", -2, reset)
            .doc("[event [event ...]]", "Forgets some events, or all."),
    ],
};

/// `LATENCY HISTOGRAM [command ...]`. A command stands for its subcommands too.
fn histogram(
    table: &CommandTable,
    session: &mut Session,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let named = distinct(args.iter().filter_map(|name| table.named(name))).into_iter();
    let named =
        named.flat_map(|command| [command].into_iter().chain(table.subcommands(command.name)));
    let commands = if args.is_empty() { table.iter().collect() } else { distinct(named) };
    let totals =
        commands.iter().map(|command| (command.name, session.instance.stats.command(command.id)));
    let totals: Vec<_> = totals.filter(|(_, totals)| totals.timed() > 0).collect();
    reply.map(totals.len());
    for (name, totals) in totals {
        let mut buckets: Vec<_> = totals.histogram().filter(|&(_, below)| below > 0).collect();
        buckets.dedup_by_key(|(_, below)| *below);
        reply.bulk(name);
        reply.map(2);
        reply.bulk("calls");
        reply.integer(totals.timed().cast_signed());
        reply.bulk("histogram_usec");
        reply.map(buckets.len());
        for (bound, below) in buckets {
            reply.integer(bound.cast_signed());
            reply.integer(below.cast_signed());
        }
    }
    Ok(())
}

/// `LATENCY LATEST`.
fn latest(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let events = session.instance.latency.0.lock();
    let latest =
        events.iter().filter_map(|(name, history)| Some((name, history, history.samples.back()?)));
    reply.array(events.len());
    for (name, history, last) in latest {
        reply.array(4);
        reply.bulk(name);
        reply.integer(last.unix_seconds);
        reply.integer(last.millis.cast_signed());
        reply.integer(history.worst_millis.cast_signed());
    }
    Ok(())
}

fn samples_of(session: &Session, event: &[u8]) -> Vec<Sample> {
    let events = session.instance.latency.0.lock();
    let history = str::from_utf8(event).ok().and_then(|event| events.get(event));
    history.map_or_else(Vec::new, |history| history.samples.clone().into())
}

/// `LATENCY HISTORY event`.
fn history(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let samples = samples_of(session, args.bytes()?);
    reply.array(samples.len());
    for Sample { unix_seconds, millis } in samples {
        reply.array(2);
        reply.integer(unix_seconds);
        reply.integer(millis.cast_signed());
    }
    Ok(())
}

/// `LATENCY GRAPH event`: a bar for each sample, oldest first.
fn graph(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    const WIDTH: u64 = 60;
    let event = args.bytes()?;
    let samples = samples_of(session, event);
    let millis = || samples.iter().map(|sample| sample.millis);
    let (Some(low), Some(high)) = (millis().min(), millis().max()) else {
        return Err(Error::quoting("ERR No samples available for event '", event, "'"));
    };
    let mut text = format!("{} - high {high} ms, low {low} ms\n", event.escape_ascii());
    for Sample { unix_seconds, millis } in &samples {
        let (ago, bar) = (
            cx.keys.clock.now / 1000 - unix_seconds,
            "#".repeat((millis * WIDTH).div_ceil(high) as usize),
        );
        text += &format!("{ago:>7} s ago {millis:>7} ms {bar}\n");
    }
    reply.verbatim(&text);
    Ok(())
}

/// `LATENCY DOCTOR`.
fn doctor(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let describe = |(name, History { samples, worst_millis }): (&&str, &History)| {
        let mean = samples.iter().map(|sample| sample.millis).sum::<u64>() / samples.len() as u64;
        let advice = match *name {
            "command" => "SLOWLOG GET names the commands.",
            "aof-fsync-always" => "The disk is slow for appendfsync always.",
            _ => "That is little work, so the machine may be short of cores or memory.",
        };
        format!(
            "{name}: slow in {} seconds, by {mean} ms on average and {worst_millis} ms at worst. {advice}\n",
            samples.len()
        )
    };
    let report: String = session.instance.latency.0.lock().iter().map(describe).collect();
    reply.verbatim(&match cx.config.latency_monitor_threshold {
        _ if !report.is_empty() => report,
        0 => "Latency monitoring is off. CONFIG SET latency-monitor-threshold <milliseconds> turns it on.\n".into(),
        threshold => format!("Nothing has taken {threshold} ms or more.\n"),
    });
    Ok(())
}

/// `LATENCY RESET [event ...]`.
fn reset(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let mut events = session.instance.latency.0.lock();
    let before = events.len();
    events.retain(|name, _| !args.is_empty() && args.iter().all(|given| given != name.as_bytes()));
    reply.count(before - events.len());
    Ok(())
}
