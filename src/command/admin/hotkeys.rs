//! `HOTKEYS`: which keys cost the most time and traffic.

use std::time::Duration;

use super::introspection::{ADMIN, help_for};
use crate::command::prelude::*;
use crate::instance::hotkeys::recorder::Options;
use crate::instance::hotkeys::tracker::Results;

const fn hotkeys(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(ADMIN)
}

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("hotkeys").doc("", "Commands that find the busiest keys."),
        hotkeys("hotkeys|get", 2, get)
            .doc("", "Returns the keys that have cost the most since tracking started."),
        help_for!("hotkeys"),
        hotkeys("hotkeys|reset", 2, reset).doc("", "Frees the results, once tracking has stopped."),
        hotkeys("hotkeys|start", -2, start).doc(
            "METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio]",
            "Starts tracking the `k` keys, or 10, that cost the most time or traffic.",
        ),
        hotkeys("hotkeys|stop", 2, stop).doc("", "Stops tracking, and keeps the results."),
    ],
};

const ALREADY_STARTED: Error = Error::new("ERR hotkey tracking session already in progress");
const NOT_STOPPED: Error =
    Error::new("ERR hotkey tracking session in progress, stop tracking first");
const DEFAULT_COUNT: usize = 10;
/// Outside a cluster, a server has all slots.
const LAST_SLOT: i64 = 16_383;

/// `HOTKEYS START METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio]`.
fn start(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (tracker, stats) = (&session.instance.hotkeys, &session.instance.stats);
    tracker.expire(stats);
    // Redis says this before it looks at the arguments.
    if tracker.is_active() {
        return Err(ALREADY_STARTED);
    }
    tracker.start(stats, options(args)?).map_err(|_| ALREADY_STARTED)?;
    // The rest of a transaction is tracked too.
    cx.review_observers();
    reply.ok();
    Ok(())
}

fn options(mut args: Args) -> Result<Options, Error> {
    let (by_time, by_bytes) = metrics(&mut args)?;
    let mut options =
        Options { by_time, by_bytes, count: DEFAULT_COUNT, duration: None, sample_ratio: 1 };
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"COUNT" => options.count = up_to(&mut args, 64, "ERR COUNT must be between 1 and 64")?,
            b"DURATION" => {
                let seconds =
                    up_to(&mut args, 1_000_000, "ERR DURATION must be between 1 and 1000000")?;
                options.duration = Some(Duration::from_secs(seconds as u64));
            }
            b"SAMPLE" => {
                options.sample_ratio =
                    up_to(&mut args, i32::MAX as usize, "ERR SAMPLE ratio must be positive")?;
            }
            b"SLOTS" if !args.is_empty() => {
                return Err(Error::new("ERR SLOTS parameter cannot be used in non-cluster mode"));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

/// Reads `METRICS count [CPU] [NET]`. Returns whether each of the two is named.
fn metrics(args: &mut Args) -> Result<(bool, bool), Error> {
    if !args.flag("METRICS") || args.is_empty() {
        return Err(Error::new("ERR METRICS parameter is required"));
    }
    let count = up_to(args, 2, "ERR METRICS count must be > 0 and <= 2")?;
    let names = args
        .take(count)
        .ok_or(Error::new("ERR METRICS count does not match number of metric types provided"))?;
    let times =
        |metric: &[u8]| names.iter().filter(|name| name.eq_ignore_ascii_case(metric)).count();
    match (times(b"CPU"), times(b"NET")) {
        (2, _) => Err(Error::new("ERR METRICS CPU defined more than once!")),
        (_, 2) => Err(Error::new("ERR METRICS NET defined more than once!")),
        (0, 0) => Err(Error::new("ERR METRICS no valid metrics passed. Supported: CPU|NET")),
        // Redis passes over an unknown metric beside a known one.
        (cpu, net) if cpu + net < count => Err(Error::SYNTAX),
        (cpu, net) => Ok((cpu > 0, net > 0)),
    }
}

/// Reads an integer from 1 to `most`. Anything else gets `error`.
fn up_to(args: &mut Args, most: usize, error: &'static str) -> Result<usize, Error> {
    let number = args.at_least(1, Error::new(error))?;
    if number <= most { Ok(number) } else { Err(Error::new(error)) }
}

/// `HOTKEYS STOP`. Null if tracking wasn't active.
fn stop(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    if session.instance.hotkeys.stop(&session.instance.stats) {
        reply.ok();
    } else {
        reply.null();
    }
    Ok(())
}

/// `HOTKEYS RESET`.
fn reset(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.instance.hotkeys.reset(&session.instance.stats).map_err(|_| NOT_STOPPED)?;
    reply.ok();
    Ok(())
}

/// `HOTKEYS GET`. Null if there are no results, and otherwise one map for this one node.
fn get(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    match session.instance.hotkeys.results(&session.instance.stats) {
        Some(results) => {
            reply.array(1);
            describe(&results, reply);
        }
        None => reply.null(),
    }
    Ok(())
}

fn describe(results: &Results, reply: &mut Reply) {
    let Results { options, totals, length, .. } = results;
    let field = |reply: &mut Reply, name: &[u8], number: u128| {
        reply.bulk(name);
        reply.integer(number.try_into().unwrap_or(i64::MAX));
    };
    reply.map(7 + 3 * usize::from(options.by_time) + 2 * usize::from(options.by_bytes));
    field(reply, b"tracking-active", results.is_active.into());
    field(reply, b"sample-ratio", options.sample_ratio as u128);
    reply.bulk("selected-slots");
    reply.array(1);
    reply.array(2);
    reply.integer(0);
    reply.integer(LAST_SLOT);
    field(reply, b"all-commands-all-slots-us", totals.nanos.div_ceil(1000).into());
    field(reply, b"net-bytes-all-commands-all-slots", totals.bytes.into());
    reply.bulk("collection-start-time-unix-ms");
    reply.integer(results.started_at);
    field(reply, b"collection-duration-ms", length.elapsed.as_millis());
    if options.by_time {
        field(reply, b"total-cpu-time-user-ms", length.cpu.user.as_millis());
        field(reply, b"total-cpu-time-sys-ms", length.cpu.system.as_millis());
    }
    if options.by_bytes {
        field(reply, b"total-net-bytes", totals.sampled_bytes.into());
    }
    for (is_tracked, name, ranking, unit) in [
        (options.by_time, "by-cpu-time-us", &results.by_time, 1000),
        (options.by_bytes, "by-net-bytes", &results.by_bytes, 1),
    ] {
        if is_tracked {
            let keys = ranking.top(options.count);
            reply.bulk(name);
            reply.array(2 * keys.len());
            for key in keys {
                field(reply, &key.name(), key.weight.div_ceil(unit).into());
            }
        }
    }
}
