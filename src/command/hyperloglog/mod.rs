//! Commands on HyperLogLogs: strings, in Redis's format, that estimate how many distinct elements
//! they have been shown.

mod debug;
mod dense;
mod estimate;
mod format;
mod register;
mod sparse;
mod write;

use self::format::Encoding;
use self::register::{REGISTERS, Registers, Sighting};
use self::write::raise_all;
use crate::command::prelude::*;
use crate::store::Str;

pub const FAMILY: Family = Family {
    group: "hyperloglog",
    category: Category::HYPERLOGLOG,
    commands: &[
        Command::grow("pfadd", -2, pfadd)
            .fast()
            .with(Flags::AMPLIFIES)
            .quick_if(|_| true)
            .plain()
            .access(Access::INSERT)
            .doc("key [element ...]", "Adds elements to a HyperLogLog."),
        Command::read("pfcount", -2, pfcount)
            .numeric()
            .quick_if(|request| request.len() == 2)
            .keys(Keys::ALL)
            .access(Access::READ.union(Access::REWRITES))
            .doc("key [key ...]", "Estimates how many distinct elements HyperLogLogs have in all."),
        Command::grow("pfdebug", 3, debug::pfdebug)
            .with(Flags::ADMIN.union(Flags::AMPLIFIES).union(Flags::BULKY))
            .keys(Keys::range(2, 2))
            .access(Access::READ.union(Access::REWRITES))
            .doc("subcommand key", "For tests: `ENCODING`, `DECODE`, `GETREG` or `TODENSE`."),
        Command::grow("pfmerge", -2, pfmerge)
            .with(Flags::AMPLIFIES)
            .numeric()
            .keys(Keys::ALL)
            .access_by_key(Access::READ.union(Access::INSERT), Access::READ)
            .doc("destkey [sourcekey ...]", "Adds the elements of HyperLogLogs to another."),
        Command::data("pfselftest", 1, debug::pfselftest)
            .with(Flags::ADMIN)
            .doc("", "Checks that both encodings agree, and that estimates are close."),
    ],
};

/// `PFADD key [element ...]`. O(elements), each with a walk through a sparse value.
fn pfadd(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, max_len) = (args.key()?, cx.config.hll_sparse_max_bytes);
    let sightings = args.iter().map(Sighting::of);
    if let Some(mut text) = cx.keys.edit::<Str>(key)? {
        let raised = raise_all(&mut text, sightings, max_len)?;
        text.changed(raised);
        text.notify("pfadd");
        reply.flag(raised > 0);
        return Ok(());
    }
    let mut text = cx.keys.edit_or_create::<Str>(key)?;
    *text = Str::from_slice(format::EMPTY);
    let raised = raise_all(&mut text, sightings, max_len)?;
    text.changed(1 + raised);
    text.notify("pfadd");
    reply.flag(true);
    Ok(())
}

/// `PFCOUNT key [key ...]`. O(1) for one key that hasn't changed since it was last counted, and
/// else O(keys · registers).
fn pfcount(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    if args.len() > 1 {
        let (registers, _) = union(cx, args)?;
        reply.integer(estimate::count(&estimate::histogram(&registers)).cast_signed());
        return Ok(());
    }
    let key = args.key()?;
    let Some(text) = cx.keys.read::<Str>(key)? else {
        reply.count(0);
        return Ok(());
    };
    let encoding = Encoding::of(text)?;
    if let Some(count) = format::cached_count(text) {
        reply.integer(count.cast_signed());
        return Ok(());
    }
    // A read may change no byte, so the count is remembered beside them.
    let count = text.memoized(|| encoding.histogram(text).map(|ranks| estimate::count(&ranks)))?;
    // It runs as a write only where it repeats what a primary has done.
    if cx.keys.writing {
        format::cache_count(cx.keys.edit_or_create::<Str>(key)?.padded_to(0), count);
    }
    reply.integer(count.cast_signed());
    Ok(())
}

/// The highest rank of each register, and whether any of the values is dense.
fn union(cx: &mut Context, keys: Args) -> Result<(Registers, bool), Error> {
    let (mut registers, mut any_dense) = ([0; REGISTERS], false);
    for key in keys.iter() {
        let Some(text) = cx.keys.read::<Str>(key)? else { continue };
        let encoding = Encoding::of(text)?;
        encoding.merge_into(&mut registers, text)?;
        any_dense |= encoding == Encoding::Dense;
    }
    Ok((registers, any_dense))
}

/// `PFMERGE destkey [sourcekey ...]`. O(keys · registers).
fn pfmerge(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (destination, max_len) =
        (args.peek().ok_or(Error::SYNTAX)?, cx.config.hll_sparse_max_bytes);
    let (registers, any_dense) = union(cx, args)?;
    let mut text = cx.keys.edit_or_create::<Str>(destination)?;
    if text.is_empty() {
        *text = Str::from_slice(format::EMPTY);
    }
    if any_dense {
        *text = Str::from_vec(format::dense(&text, &registers));
    } else {
        // One by one, since the bytes of a sparse value depend on the way it came about.
        let used = registers.iter().enumerate().filter(|(_, rank)| **rank > 0);
        raise_all(&mut text, used.map(|(register, &rank)| Sighting { register, rank }), max_len)?;
    }
    format::mark_stale(text.padded_to(0));
    text.notify("pfadd");
    reply.ok();
    Ok(())
}

/// What a HyperLogLog would count that had been shown just these `elements`. O(elements).
pub(super) fn distinct<'a>(elements: impl Iterator<Item = &'a [u8]>) -> u64 {
    let mut registers = [0; REGISTERS];
    for Sighting { register, rank } in elements.map(Sighting::of) {
        registers[register] = rank.max(registers[register]);
    }
    estimate::count(&estimate::histogram(&registers))
}
