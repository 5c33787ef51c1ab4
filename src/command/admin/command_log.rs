//! `SLOWLOG`, and Valkey's `COMMANDLOG`, which has the same log and two of large commands.

use super::introspection::{ANYTIME, help_for};
use crate::command::prelude::*;
use crate::instance::command_log::CommandLog;

const fn about_log(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(ANYTIME.union(Flags::ADMIN))
}

const LOGS: &str = "<SLOW | LARGE-REQUEST | LARGE-REPLY>";

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("commandlog")
            .doc("", "Commands about the logs of slow and large commands."),
        about_log("commandlog|get", 4, get).doc(
            "count <SLOW | LARGE-REQUEST | LARGE-REPLY>",
            "Returns the latest entries of a log, or all for -1.",
        ),
        help_for!("commandlog"),
        about_log("commandlog|len", 3, len).doc(LOGS, "Counts the entries of a log."),
        about_log("commandlog|reset", 3, reset).doc(LOGS, "Empties a log."),
        Command::container("slowlog").doc("", "Commands about the slow log."),
        about_log("slowlog|get", -2, slowlog_get)
            .doc("[count]", "Returns the latest slow commands: 10, or `count`, or all for -1."),
        help_for!("slowlog"),
        about_log("slowlog|len", 2, len).doc("", "Counts the entries of the slow log."),
        about_log("slowlog|reset", 2, reset).doc("", "Empties the slow log."),
    ],
};

/// The log that the next argument names, or else the slow one.
fn log<'s>(session: &'s Session, mut args: Args) -> Result<&'s CommandLog, Error> {
    let logs = &session.instance.command_logs;
    match args.keyword().as_ref().map(Keyword::as_bytes) {
        Some(b"SLOW") | None => Ok(&logs.slow),
        Some(b"LARGE-REQUEST") => Ok(&logs.large_requests),
        Some(b"LARGE-REPLY") => Ok(&logs.large_replies),
        Some(_) => Err(Error::new(
            "ERR type should be one of the following: slow, large-request, large-reply",
        )),
    }
}

/// `SLOWLOG GET [count]`.
fn slowlog_get(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.len() > 1 { Err(Error::SURPLUS) } else { get(session, cx, args, reply) }
}

/// `COMMANDLOG GET count log`.
fn get(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let count = match args.len() {
        0 => 10,
        _ if args.flag("-1") => usize::MAX,
        _ => args.at_least(0, Error::new("ERR count should be greater than or equal to -1"))?,
    };
    let entries = log(session, args)?.entries.lock();
    reply.array(entries.len().min(count));
    for entry in entries.iter().take(count) {
        reply.array(6);
        reply.integer(entry.id.cast_signed());
        reply.integer(entry.unix_seconds);
        reply.integer(entry.amount.cast_signed());
        reply.bulks(&entry.words);
        reply.bulk(&entry.client_address);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

/// `SLOWLOG LEN` and `COMMANDLOG LEN log`.
fn len(session: &mut Session, _: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(log(session, args)?.entries.lock().len());
    Ok(())
}

/// `SLOWLOG RESET` and `COMMANDLOG RESET log`.
fn reset(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    log(session, args)?.entries.lock().clear();
    reply.ok();
    Ok(())
}
