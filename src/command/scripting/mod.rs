//! `EVAL`, `FCALL` and `SCRIPT`. The executor runs the scripts themselves.

pub(super) mod functions;

use std::sync::Arc;

use super::admin::introspection::help_for;
use crate::command::prelude::*;
use crate::command::table::Naming;
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::script::{Arguments, Script, Sha, Vm};

const fn runner(name: &'static str, naming: Naming) -> Command {
    Command::script(name, naming)
        .with(Flags::NOSCRIPT.union(Flags::STALE).union(Flags::NO_MANDATORY_KEYS))
        .access(Access::READ_UPDATE)
}

const fn reader(name: &'static str, naming: Naming) -> Command {
    runner(name, naming).with(Flags::READONLY).access(Access::READ)
}

const fn manager(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(Flags::NOSCRIPT)
}

const BY_SOURCE: &str = "script numkeys [key [key ...]] [arg [arg ...]]";
const BY_SHA: &str = "sha1 numkeys [key [key ...]] [arg [arg ...]]";
const BY_NAME: &str = "function numkeys [key [key ...]] [arg [arg ...]]";

pub const FAMILY: Family = Family {
    group: "scripting",
    category: Category::SCRIPTING,
    commands: &[
        runner("eval", Naming::Source).doc(BY_SOURCE, "Runs a Lua script as one step."),
        reader("eval_ro", Naming::Source).doc(BY_SOURCE, "Runs a script that may only read."),
        runner("evalsha", Naming::Sha).doc(BY_SHA, "Runs a script from the cache."),
        reader("evalsha_ro", Naming::Sha).doc(BY_SHA, "Runs a cached script that may only read."),
        runner("fcall", Naming::Function).doc(BY_NAME, "Runs a function as one step."),
        reader("fcall_ro", Naming::Function).doc(BY_NAME, "Runs a function that only reads."),
        Command::container("script").doc("", "Commands about the cache of scripts."),
        manager("script|debug", 3, debug)
            .doc("<YES | SYNC | NO>", "Takes only `NO`, since there is no debugger."),
        manager("script|exists", -3, exists)
            .doc("sha1 [sha1 ...]", "Tells which scripts are in the cache."),
        manager("script|flush", -2, flush)
            .role(Role::ScriptCache)
            .doc("[ASYNC | SYNC]", "Empties the cache."),
        help_for!("script"),
        manager("script|kill", 2, kill)
            .with(Flags::ALLOW_BUSY)
            .doc("", "Ends the script that has run longest, unless it has written."),
        manager("script|load", 3, load)
            .role(Role::ScriptCache)
            .with(Flags::STALE)
            .doc("script", "Puts a script in the cache, and returns its SHA-1."),
        manager("script|show", 3, show)
            .with(Flags::STALE)
            .doc("sha1", "Returns the source of a cached script."),
    ],
};

/// Splits `numkeys [key ...] [arg ...]`.
#[inline]
pub fn script_arguments(naming: Naming, words: Request) -> Result<Arguments, Error> {
    let (count, rest) = words.split_at(1);
    let count = parse_integer(count.name()).ok_or(match naming {
        Naming::Function => Error::new("ERR Bad number of keys provided"),
        Naming::Source | Naming::Sha => Error::NOT_AN_INTEGER,
    })?;
    match usize::try_from(count) {
        Ok(count) if count <= rest.len() => {
            let (keys, values) = rest.split_at(count);
            Ok(Arguments { keys, values })
        }
        Ok(_) => Err(Error::new("ERR Number of keys can't be greater than number of args")),
        Err(_) => Err(Error::new("ERR Number of keys can't be negative")),
    }
}

/// Compiles a script, and puts it in the cache: for good if it `is_loaded`, and else if there is room.
pub fn add_script(
    cx: &Context,
    vm: &mut Vm,
    source: &[u8],
    is_loaded: bool,
) -> Result<Arc<Script>, Error> {
    let script = Arc::new(Script::new(source)?);
    vm.compile(&script, cx.config.max_script_memory)?;
    let cache = &cx.meter.instance.scripts.cache;
    if !cache.add(script.clone(), is_loaded, cx.config.max_script_cache) && is_loaded {
        return Err(Error::new(
            "ERR the loaded scripts would take more than max-script-cache; SCRIPT FLUSH drops them",
        ));
    }
    Ok(script)
}

/// `SCRIPT LOAD script`. O(size).
fn load(_: &mut Session, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let source = args.bytes()?;
    reply.bulk(Vm::lend(|vm| add_script(cx, vm, source, true))?.sha.to_string());
    Ok(())
}

/// `SCRIPT SHOW sha1`. O(size).
fn show(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let cache = &session.instance.scripts.cache;
    let shown = Sha::parse(args.bytes()?)
        .and_then(|sha| cache.with(sha, |script| reply.bulk(&script.source)));
    shown.ok_or(Error::new("NOSCRIPT No matching script."))
}

/// `SCRIPT EXISTS sha1 [sha1 ...]`.
fn exists(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.array(args.len());
    for name in args.iter() {
        let found =
            Sha::parse(name).and_then(|sha| session.instance.scripts.cache.with(sha, |_| ()));
        reply.flag(found.is_some());
    }
    Ok(())
}

/// `SCRIPT FLUSH [ASYNC | SYNC]`. O(scripts).
fn flush(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    _ = args.flag("ASYNC") || args.flag("SYNC");
    if !args.is_empty() {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    session.instance.scripts.cache.flush();
    reply.ok();
    Ok(())
}

/// `SCRIPT DEBUG <YES | SYNC | NO>`.
fn debug(_: &mut Session, _: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    match Keyword::new(args.bytes()?).as_bytes() {
        b"NO" => reply.ok(),
        b"YES" | b"SYNC" => return Err(Error::new("ERR tombola has no debugger for scripts")),
        _ => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}

/// `SCRIPT KILL`.
fn kill(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.instance.kill_script(false).map(|()| reply.ok()).map_err(Error::new)
}
