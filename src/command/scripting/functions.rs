//! `FUNCTION`. The libraries are data: they are read and changed with all shards in hand.

use std::time::Duration;

use crate::command::admin::introspection::help_for;
use crate::command::prelude::*;
use crate::rdb::{Fault, dump};
use crate::script::{Conflict, Libraries, Library, Vm};
use crate::text::glob;

/// How long a library's own code may run as a client loads it, as in Redis.
const PATIENCE: Duration = Duration::from_millis(500);
const NO_ROOM: &str = "ERR the libraries would take more than max-script-cache";

const fn reading(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::data(name, arity, handler).with(Flags::NOSCRIPT.union(Flags::ALL_SHARDS))
}

const fn changing(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    reading(name, arity, handler).with(Flags::WRITE)
}

const fn urgent(name: &'static str, handler: SessionHandler) -> Command {
    Command::session(name, 2, handler).with(Flags::NOSCRIPT.union(Flags::ALLOW_BUSY))
}

pub const FAMILY: Family = Family {
    group: "scripting",
    category: Category::SCRIPTING,
    commands: &[
        Command::container("function").doc("", "Commands about libraries of functions."),
        changing("function|delete", 3, delete).doc("library", "Removes a library."),
        reading("function|dump", 2, dump)
            .with(Flags::BULKY)
            .doc("", "Returns all libraries in the form that `FUNCTION RESTORE` takes."),
        changing("function|flush", -2, flush).doc("[ASYNC | SYNC]", "Removes all libraries."),
        help_for!("function"),
        urgent("function|kill", kill).doc("", "Ends the running function, unless it has written."),
        reading("function|list", -2, list)
            .with(Flags::BULKY)
            .doc("[LIBRARYNAME pattern] [WITHCODE]", "Describes libraries and their functions."),
        changing("function|load", -3, load)
            .with(Flags::DENYOOM)
            .doc("[REPLACE] code", "Adds a library, and returns its name."),
        changing("function|restore", -3, restore).with(Flags::DENYOOM).doc(
            "serialized-value [FLUSH | APPEND | REPLACE]",
            "Adds the libraries from the output of `FUNCTION DUMP`.",
        ),
        urgent("function|stats", stats)
            .doc("", "Tells of the running function, and counts the libraries."),
    ],
};

fn current(cx: &Context) -> Libraries {
    Libraries::clone(&cx.meter.instance.scripts.libraries())
}

/// What the log or a primary has is not held to the limits, since it was taken once.
fn is_replayed(cx: &Context) -> bool {
    !cx.keys.clock.expiring
}

fn read_library(cx: &Context, source: &[u8]) -> Result<Library, Error> {
    let library = if is_replayed(cx) {
        Vm::lend(|vm| vm.read_stored_library(source))
    } else {
        Vm::lend(|vm| vm.read_library(source, cx.config.max_script_memory, PATIENCE))
    };
    Ok(library?)
}

fn install(cx: &mut Context, libraries: Libraries) -> Result<(), Error> {
    let scripts = &cx.meter.instance.scripts;
    let room = cx.config.max_script_cache.max(scripts.libraries().bytes());
    if libraries.bytes() > room && !is_replayed(cx) {
        return Err(Error::new(NO_ROOM));
    }
    scripts.set_libraries(libraries);
    cx.keys.effects.changes += 1;
    Ok(())
}

/// `FUNCTION LOAD [REPLACE] code`. O(size + functions of all libraries).
fn load(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut replaces = false;
    while args.len() > 1 {
        if !args.flag("REPLACE") {
            return Err(Error::quoting("ERR Unknown option given: ", args.bytes()?, ""));
        }
        replaces = true;
    }
    let (library, mut libraries) = (read_library(cx, args.bytes()?)?, current(cx));
    let name = library.name.clone();
    if replaces {
        libraries.remove(&name);
    }
    libraries.add(library).map_err(|conflict| match conflict {
        Conflict::Library(name) => format!("ERR Library '{name}' already exists"),
        conflict => format!("ERR {conflict}"),
    })?;
    install(cx, libraries).map(|()| reply.bulk(name))
}

/// `FUNCTION DELETE library`.
fn delete(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut libraries = current(cx);
    if !libraries.remove(&String::from_utf8_lossy(args.bytes()?)) {
        return Err(Error::new("ERR Library not found"));
    }
    install(cx, libraries).map(|()| reply.ok())
}

/// `FUNCTION FLUSH [ASYNC | SYNC]`.
fn flush(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    if args.len() > 1 {
        return Err(Error::SURPLUS);
    }
    if !(args.is_empty() || args.flag("ASYNC") || args.flag("SYNC")) {
        return Err(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    install(cx, Libraries::default()).map(|()| reply.ok())
}

/// `FUNCTION DUMP`. O(size).
fn dump(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.bulk(dump::seal_libraries(cx.meter.instance.scripts.libraries().sources()));
    Ok(())
}

/// `FUNCTION RESTORE serialized-value [FLUSH | APPEND | REPLACE]`. O(size).
fn restore(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    if args.len() > 2 {
        return Err(Error::SURPLUS);
    }
    let (sealed, policy) = (args.bytes()?, args.keyword().unwrap_or(Keyword::new(b"APPEND")));
    let mut libraries = match policy.as_bytes() {
        b"FLUSH" => Libraries::default(),
        b"APPEND" | b"REPLACE" => current(cx),
        _ => {
            return Err(Error::new(
                "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
            ));
        }
    };
    let limit = if is_replayed(cx) { usize::MAX } else { cx.config.max_script_cache };
    let sources = dump::open_libraries(sealed, limit).map_err(|fault| {
        Error::new(match fault {
            Fault::Type(_) => "ERR given type is not a function",
            Fault::Refused(_) => NO_ROOM,
            _ => "ERR DUMP payload version or checksum are wrong",
        })
    })?;
    let added: Vec<_> =
        sources.iter().map(|source| read_library(cx, source)).collect::<Result<_, _>>()?;
    if policy.as_bytes() == b"REPLACE" {
        added.iter().for_each(|library| _ = libraries.remove(&library.name));
    }
    for library in added {
        libraries.add(library).map_err(|conflict| format!("ERR {conflict}"))?;
    }
    install(cx, libraries)?;
    // The payload may be in a later format than a replica reads, so the record has our own.
    let sealed = dump::seal_libraries(sources.iter().map(Vec::as_slice));
    cx.keys.record(&[b"FUNCTION", b"RESTORE", &sealed], [policy.as_bytes()]);
    reply.ok();
    Ok(())
}

/// `FUNCTION LIST [LIBRARYNAME pattern] [WITHCODE]`. O(functions).
fn list(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (mut with_code, mut pattern) = (false, None);
    while !args.is_empty() {
        if !with_code && args.flag("WITHCODE") {
            with_code = true;
        } else if pattern.is_none() && args.flag("LIBRARYNAME") {
            pattern =
                Some(args.next().ok_or(Error::new("ERR library name argument was not given"))?);
        } else {
            return Err(Error::quoting("ERR Unknown argument ", args.bytes()?, ""));
        }
    }
    let libraries = cx.meter.instance.scripts.libraries();
    let listed = libraries.iter().filter(|library| {
        pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, library.name.as_bytes()))
    });
    reply.array(listed.clone().count());
    for library in listed {
        reply.map(3 + usize::from(with_code));
        ["library_name", &library.name, "engine", "LUA", "functions"]
            .iter()
            .for_each(|word| reply.bulk(word));
        reply.array(library.functions.len());
        for function in &library.functions {
            reply.map(3);
            ["name", &function.name, "description"].iter().for_each(|word| reply.bulk(word));
            reply.optional_bulk(function.description.as_deref());
            reply.bulk("flags");
            reply.set(function.flags.names().count());
            function.flags.names().for_each(|name| reply.simple(&name));
        }
        if with_code {
            reply.bulk("library_code");
            reply.bulk(&library.source);
        }
    }
    Ok(())
}

/// `FUNCTION STATS`.
fn stats(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let scripts = &session.instance.scripts;
    reply.map(2);
    reply.bulk("running_script");
    match scripts.longest_running() {
        Some(running) if running.is_function => {
            let request = running.request.as_request();
            reply.map(3);
            reply.bulk("name");
            reply.optional_bulk(request.get(1));
            reply.bulk("command");
            reply.bulks(request.iter());
            reply.bulk("duration_ms");
            reply.count(running.started.elapsed().as_millis() as usize);
        }
        Some(running) if running.is_busy() => return Err(Error::new(scripts.busy_error())),
        _ => reply.null(),
    }
    let libraries = scripts.libraries();
    reply.bulk("engines");
    reply.map(1);
    reply.bulk("LUA");
    reply.map(2);
    reply.bulk("libraries_count");
    reply.count(libraries.iter().len());
    reply.bulk("functions_count");
    reply.count(libraries.count_functions());
    Ok(())
}

/// `FUNCTION KILL`.
fn kill(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.instance.kill_script(true).map(|()| reply.ok()).map_err(Error::new)
}
