//! The globals that scripts see, and the guards that keep one script from changing them for the next.
//!
//! Stock Lua has no read-only tables. Scripts get an empty *proxy* in place of each shared table, and
//! the few functions that pass over metatables are guarded. The registry knows each proxy's table.

use std::ffi::CString;

use super::libraries::{bit, cjson, cmsgpack, loops, patterns, random, structs};
use super::lua::{Guard, Kind, Raise, Stack};
use crate::text::before_nul;

const READ_ONLY: &str = "Attempt to modify a readonly table";
/// These reach files or the terminal, or other functions' globals. `newproxy` gives finalizers,
/// which would run in the middle of a later script.
const REMOVED: [&str; 6] = ["dofile", "loadfile", "print", "getfenv", "setfenv", "newproxy"];

const TABLE_GUARDS: &[(&str, Guard)] = &[
    ("insert", |stack| loops::count_insert(stack).and_then(|()| refuse_proxy(stack))),
    ("remove", loops::count_remove),
    ("concat", loops::count_walk),
    ("maxn", loops::count_walk),
    ("foreachi", loops::count_walk),
    ("foreach", |stack| loops::count_walk(stack).and_then(|()| see_through_proxy(stack))),
];

/// A script has called `collectgarbage`, whose settings outlast it.
#[derive(Clone, Copy)]
pub(super) struct SteeredCollector;

/// Turns a new interpreter's `globals` into the sandbox's, all but the table `redis`.
pub(super) fn furnish(stack: &mut Stack, globals: usize) -> Result<(), Raise> {
    REMOVED.iter().try_for_each(|name| stack.set_field(globals, name, Stack::push_nil))?;
    stack.set_natives(globals, &[("load", load), ("loadstring", loadstring)])?;
    wrap(stack, globals, "pcall", |stack, pcall| stack.push_amended(pcall, unwrap_error))?;
    stack.keep_unprotected_messages()?;
    let guards: [(_, Guard); 7] = [
        ("rawset", refuse_proxy),
        ("setmetatable", refuse_proxy),
        ("rawget", see_through_proxy),
        ("next", see_through_proxy),
        ("pairs", copy_proxy),
        ("unpack", loops::check_unpack),
        ("collectgarbage", note_steering),
    ];
    guard_all(stack, globals, &guards)?;

    type Change = fn(&mut Stack, usize) -> Result<(), Raise>;
    let stock: [(_, Change); 5] = [
        ("coroutine", |stack, coroutine| stack.push_copy(coroutine)),
        ("math", |stack, math| {
            stack.set_natives(math, random::FUNCTIONS).and(stack.push_copy(math))
        }),
        ("os", |stack, os| {
            stack.push_wrapped("clock", |stack| stack.push_field(os, "clock")).map(drop)
        }),
        ("string", |stack, string| {
            stack.set_natives(string, &[("rep", loops::rep)])?;
            stack.set_natives(string, patterns::FUNCTIONS).and(stack.push_copy(string))
        }),
        ("table", |stack, table| {
            guard_all(stack, table, TABLE_GUARDS)?;
            wrap(stack, table, "sort", |stack, sort| stack.push_stoppable_sort(sort))?;
            stack.push_copy(table)
        }),
    ];
    for (name, change) in stock {
        wrap(stack, globals, name, |stack, library| {
            change(stack, library).and_then(|()| seal(stack))
        })?;
    }
    let added = [bit::push, cjson::push, cmsgpack::push, structs::push];
    for (name, push) in ["bit", "cjson", "cmsgpack", "struct"].into_iter().zip(added) {
        stack.set_field(globals, name, |stack| push(stack).and_then(|()| seal(stack)))?;
    }

    // All strings share one metatable, which leads to the real table `string`.
    stack.push_string("")?;
    let metatable = stack.push_metatable(stack.top())?.ok_or("strings have no metatable")?;
    stack.set_field(metatable, "__metatable", |stack| {
        stack.push_wrapped("__index", |stack| stack.push_field(globals, "string"))?;
        seal(stack)
    })?;
    stack.pop(2);
    Ok(())
}

/// Replaces a field by what `push` makes of it.
fn wrap(
    stack: &mut Stack,
    table: usize,
    name: &str,
    push: impl FnOnce(&mut Stack, usize) -> Result<(), Raise>,
) -> Result<(), Raise> {
    stack.push_field(table, name)?;
    let original = stack.top();
    stack.set_field(table, name, |stack| push(stack, original))?;
    stack.pop(1);
    Ok(())
}

fn guard_all(stack: &mut Stack, table: usize, guards: &[(&str, Guard)]) -> Result<(), Raise> {
    guards.iter().try_for_each(|&(name, guard)| {
        wrap(stack, table, name, |stack, original| stack.push_guarded(original, guard))
    })
}

/// Replaces the table on top by a proxy for it.
pub(super) fn seal(stack: &mut Stack) -> Result<(), Raise> {
    let (table, proxy) = (stack.top(), stack.push_table(0)?);
    let metatable = stack.push_library(&[("__newindex", |_| Err(READ_ONLY.into()))])?;
    stack.set_field(metatable, "__index", |stack| stack.push_copy(table))?;
    // `getmetatable` gives this in place of the real one.
    stack.set_field(metatable, "__metatable", |stack| stack.push_copy(proxy))?;
    stack.set_metatable(proxy);
    let registry = stack.push_registry()?;
    stack.push_copy(proxy)?;
    stack.push_copy(table)?;
    stack.set(registry)?;
    stack.pop(1);
    stack.replace_table(table);
    Ok(())
}

/// Makes it an error to read a field that a table lacks.
pub(super) fn make_strict(stack: &mut Stack, table: usize) -> Result<(), Raise> {
    stack.push_library(&[("__index", |stack| match stack.argument_text(2) {
        Some(name) => {
            let before = b"Script attempted to access nonexistent global variable '";
            Err([before, before_nul(name), b"'"].concat().into())
        }
        None => Err("Second argument to luaProtectedTableError must be a string or number".into()),
    })])?;
    stack.set_metatable(table);
    Ok(())
}

/// If the first argument is a proxy, pushes its table.
#[inline]
fn push_behind_proxy(stack: &mut Stack) -> Result<bool, Raise> {
    if stack.kind(1) != Kind::Table || stack.push_metatable(1)?.is_none() {
        return Ok(false);
    }
    let registry = stack.push_registry()?;
    stack.push_copy(1)?;
    Ok(stack.get(registry) == Kind::Table)
}

fn refuse_proxy(stack: &mut Stack) -> Result<(), Raise> {
    if push_behind_proxy(stack)? { Err(Raise::Bare(READ_ONLY)) } else { Ok(()) }
}

/// For functions that show a table's contents, and never the table.
fn see_through_proxy(stack: &mut Stack) -> Result<(), Raise> {
    if push_behind_proxy(stack)? {
        stack.replace_table(1);
    }
    Ok(())
}

fn copy_proxy(stack: &mut Stack) -> Result<(), Raise> {
    if push_behind_proxy(stack)? {
        let (table, copy) = (stack.top(), stack.push_table(0)?);
        stack.each(table, |stack, key, value| {
            stack.push_copy(key)?;
            stack.push_copy(value)?;
            stack.set(copy).map(|()| true)
        })?;
        stack.replace_table(1);
    }
    Ok(())
}

fn note_steering(stack: &mut Stack) -> Result<(), Raise> {
    stack.set_local(SteeredCollector);
    Ok(())
}

/// After `pcall`. Scripts for old versions of Redis expect a command's error as a string.
fn unwrap_error(stack: &mut Stack) -> Result<usize, Raise> {
    if !stack.is_true(1) && stack.kind(2) == Kind::Table {
        match stack.push_field(2, "err")? {
            Kind::String | Kind::Number => stack.replace_table(2),
            _ => stack.pop(1),
        }
    }
    Ok(stack.top())
}

fn loadstring(stack: &mut Stack) -> Result<usize, Raise> {
    let source = stack.string_argument(1)?;
    compile(stack, source, source)
}

fn load(stack: &mut Stack) -> Result<usize, Raise> {
    if stack.kind(1) != Kind::Function {
        return Err(stack.expected(1, "function"));
    }
    let mut source = Vec::new();
    loop {
        stack.push_copy(1)?;
        let called = stack.holding(source.len(), |stack| stack.call(0, None));
        if called.is_err() {
            return as_results(stack, called);
        }
        let is_end = stack.kind(stack.top()) == Kind::Nil;
        match stack.text(stack.top()) {
            Some([]) => break,
            Some(piece) => source.extend_from_slice(piece),
            None if is_end => break,
            None => {
                stack.push_string("reader function must return a string")?;
                return as_results(stack, Err(Raise::Top));
            }
        }
        stack.pop(1);
        stack.admit(source.len())?;
        stack.spend(8)?;
    }
    stack.pop(1);
    compile(stack, &source, b"=(load)")
}

/// The second argument, if any, names the chunk.
fn compile(stack: &mut Stack, source: &[u8], name: &[u8]) -> Result<usize, Raise> {
    let name = if stack.is_missing(2) { name } else { stack.string_argument(2)? };
    let name = CString::new(before_nul(name)).unwrap_or_default();
    let loaded = stack.load(source, &name);
    as_results(stack, loaded)
}

/// The value on top, or nil and the error.
fn as_results(stack: &mut Stack, outcome: Result<(), Raise>) -> Result<usize, Raise> {
    let Err(Raise::Top) = outcome else { return outcome.map(|()| 1) };
    stack.push_nil()?;
    stack.push_copy(stack.top() - 1).map(|()| 2)
}
