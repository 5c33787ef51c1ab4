//! Commands on one set, and `SMOVE`.

pub(super) mod algebra;
pub(super) mod cardinality;

use smallvec::SmallVec;

use super::handler::sampling::{self, Source};
use super::handler::scan::{self, Cursor, Scan};
use crate::command::prelude::*;
use crate::resp::OwnedRequest;
use crate::sample::Draw;
use crate::store::Set;

pub const FAMILY: Family = Family {
    group: "set",
    category: Category::SET,
    commands: &[
        Command::grow("sadd", -3, sadd)
            .access(Access::INSERT)
            .plain()
            .fast()
            .touches(Touch::Member)
            .doc("key member [member ...]", "Adds members to a set."),
        Command::read("scard", 2, scard)
            .fast()
            .access(Access::NONE)
            .doc("key", "Counts the members of a set."),
        Command::read("sismember", 3, sismember)
            .fast()
            .access(Access::NONE)
            .touches(Touch::Member)
            .doc("key member", "Says whether a set has a member."),
        Command::read("smembers", 2, smembers)
            .with(Flags::BULKY)
            .doc("key", "Lists all members of a set."),
        Command::read("smismember", -3, smismember)
            .fast()
            .doc("key member [member ...]", "Says for each member whether a set has it."),
        Command::write("smove", 4, smove)
            .fast()
            .keys(Keys::FIRST_TWO)
            .access_by_key(Access::READ_DELETE, Access::INSERT)
            .doc("source destination member", "Moves a member from one set to another."),
        Command::write("spop", -2, spop)
            .with(Flags::CONSUMES)
            .fast()
            .with(Flags::COUNTED)
            .access(Access::READ_DELETE)
            .touches(Touch::Draw)
            .doc("key [count]", "Draws distinct members uniformly, and removes them."),
        Command::read("srandmember", -2, srandmember)
            .with(Flags::COUNTED)
            .touches(Touch::Draw)
            .doc(
                "key [count]",
                "Draws members uniformly: distinct ones, or with repeats if the count is negative.",
            ),
        Command::write("srem", -3, srem)
            .access(Access::DELETE)
            .plain()
            .fast()
            .touches(Touch::Member)
            .doc("key member [member ...]", "Removes members from a set."),
        Command::read("sscan", -3, sscan)
            .with(Flags::BULKY)
            .doc("key cursor [MATCH pattern] [COUNT count]", "Walks through the members of a set."),
    ],
};

/// `SADD key member [member ...]`. O(members).
fn sadd(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut set = cx.keys.edit_or_create::<Set>(args.key()?)?;
    let added = set.add_all(args.iter());
    set.changed(added);
    set.notify("sadd");
    reply.count(added);
    Ok(())
}

/// `SREM key member [member ...]`. O(members).
fn srem(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut removed = 0;
    if let Some(mut set) = cx.keys.edit::<Set>(args.key()?)? {
        removed = set.remove_all(args.iter());
        set.changed(removed);
        set.notify("srem");
    }
    reply.count(removed);
    Ok(())
}

/// `SCARD key`. O(1).
fn scard(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read::<Set>(args.key()?)?.map_or(0, |set| set.len()));
    Ok(())
}

/// `SISMEMBER key member`. O(1).
fn sismember(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, member) = (args.key()?, args.bytes()?);
    reply.flag(cx.keys.read::<Set>(key)?.is_some_and(|set| set.contains(member)));
    Ok(())
}

/// `SMISMEMBER key member [member ...]`. O(members).
fn smismember(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let set = cx.keys.read::<Set>(args.key()?)?;
    reply.array(args.len());
    args.iter().for_each(|member| reply.flag(set.is_some_and(|set| set.contains(member))));
    Ok(())
}

/// `SMEMBERS key`. O(n).
fn smembers(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    match cx.keys.read::<Set>(args.key()?)? {
        Some(set) => write_members(set, reply),
        None => reply.set(0),
    }
    Ok(())
}

pub(super) fn write_members(set: &Set, reply: &mut Reply) {
    reply.set(set.len());
    set.iter().for_each(|member| member.key_element().write(reply));
}

/// `SMOVE source destination member`. O(1).
fn smove(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (source, destination, member) = (args.key()?, args.key()?, args.bytes()?);
    let Some(from) = cx.keys.inspect::<Set>(source)? else {
        reply.flag(false);
        return Ok(());
    };
    let present = from.contains(member);
    cx.keys.inspect::<Set>(destination)?;
    if present && source != destination {
        let mut from = cx.keys.edit_or_create::<Set>(source)?;
        from.remove(member);
        from.notify("srem");
        drop(from);
        let mut to = cx.keys.edit_or_create::<Set>(destination)?;
        let added = to.add(member);
        to.changed(added.into());
        to.notify("sadd");
    }
    reply.flag(present);
    Ok(())
}

/// `SRANDMEMBER key [count]`. O(count).
fn srandmember(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, count) = (args.key()?, args.next());
    args.end()?;
    let draw = count.map(Draw::parse).transpose()?;
    let set = cx.keys.read::<Set>(key)?.map(|set| Source::all(set));
    match draw {
        Some(draw) => sampling::members(cx.sampler, cx.config.max_reply_size, set, draw, reply)?,
        None => sampling::one(cx.sampler, set, reply),
    }
    Ok(())
}

/// `SPOP key [count]`. O(count).
fn spop(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    match args.len() {
        0 => pop_one(cx, key, reply),
        1 => pop_many(cx, key, args.at_least(0, Error::NOT_POSITIVE)?, reply),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_one(cx: &mut Context, key: &[u8], reply: &mut Reply) -> Result<(), Error> {
    let Some(mut set) = cx.keys.edit::<Set>(key)? else {
        reply.null();
        return Ok(());
    };
    let position = cx.sampler.one(set.len());
    let member = set.get(position).key_element();
    let (len, shared) = (member.bytes().len(), member.shared());
    member.write(reply);
    set.remove_at(position);
    set.notify("spop");
    drop(set);
    cx.keys.record(&[b"SREM", key], [shared.as_deref().unwrap_or_else(|| reply.last_bulk(len))]);
    Ok(())
}

fn pop_many(cx: &mut Context, key: &[u8], count: usize, reply: &mut Reply) -> Result<(), Error> {
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let is_recording = cx.keys.effects.is_recording();
    let Some(set) = cx.keys.inspect::<Set>(key)?.filter(|_| count > 0) else {
        reply.set(0);
        return Ok(());
    };
    let everything = count >= set.len();
    reply.set(count.min(set.len()));
    let mut drawn = SmallVec::<[usize; 32]>::new();
    let draw = (Source::all(set), Draw::Distinct(count), false);
    sampling::positions(cx.sampler, limit, draw, reply, |positions, reply| {
        set.write_keys(positions, reply);
        if !everything {
            drawn.extend_from_slice(positions);
        }
    })?;
    if everything {
        cx.remove_all(key, "spop");
        cx.keys.record(&[b"DEL"], [key]);
        return Ok(());
    }
    let recorded = if is_recording { &drawn[..] } else { &[] };
    let popped: OwnedRequest = recorded.iter().map(|&position| set.get(position).key()).collect();
    let mut set = cx.keys.edit_or_create::<Set>(key)?;
    set.remove_each_at(&mut drawn);
    set.changed(drawn.len());
    set.notify("spop");
    drop(set);
    cx.keys.record(&[b"SREM", key], popped.as_request().iter());
    Ok(())
}

/// `SSCAN key cursor [MATCH pattern] [COUNT count]`. O(count).
fn sscan(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, cursor) = (args.key()?, args.parse::<Cursor>()?);
    let clock = cx.keys.clock;
    let (next, members) = match cx.keys.read::<Set>(key)? {
        Some(set) => Scan::parse(args, scan::no_other_option)?.step(set, clock, cursor),
        None => (Cursor(0), Vec::new()),
    };
    scan::open_reply(next, members.len(), reply);
    members.iter().for_each(|member| member.key_element().write(reply));
    Ok(())
}
