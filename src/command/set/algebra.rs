//! Intersections, unions and differences of sets.

use super::write_members;
use crate::command::handler::operands;
use crate::command::prelude::*;
use crate::store::{Record, Set, Typed};

const fn combining(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, -2, handler).keys(Keys::ALL).with(Flags::BULKY)
}

const fn storing(name: &'static str, handler: DataHandler) -> Command {
    Command::grow(name, -3, handler)
        .with(Flags::AMPLIFIES)
        .keys(Keys::ALL)
        .access_by_key(Access::OVERWRITE, Access::READ)
}

pub const FAMILY: Family = Family {
    group: "set",
    category: Category::SET,
    commands: &[
        combining("sdiff", |cx, args, reply| show(difference, cx, args, reply))
            .doc("key [key ...]", "Lists the members of the first set that no other has."),
        storing("sdiffstore", |cx, args, reply| store("sdiffstore", difference, cx, args, reply))
            .doc("destination key [key ...]", "Stores the difference of sets."),
        combining("sinter", |cx, args, reply| show(intersection, cx, args, reply))
            .doc("key [key ...]", "Lists the members that all sets have."),
        storing("sinterstore", |cx, args, reply| {
            store("sinterstore", intersection, cx, args, reply)
        })
        .doc("destination key [key ...]", "Stores the intersection of sets."),
        combining("sunion", |cx, args, reply| show(union, cx, args, reply))
            .doc("key [key ...]", "Lists the members that any set has."),
        storing("sunionstore", |cx, args, reply| store("sunionstore", union, cx, args, reply))
            .doc("destination key [key ...]", "Stores the union of sets."),
    ],
};

/// The operands of an operation. A missing key is `None`.
pub(super) type Operands<'a> = Vec<Option<&'a Set>>;

pub(super) fn operands<'a>(cx: &'a mut Context, keys: Args) -> Result<Operands<'a>, Error> {
    operands::operands(cx, keys, |value| Set::of(value).is_some(), |value| value.and_then(Set::of))
}

fn collect<'a>(members: impl Iterator<Item = Record<'a>>) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert_record(member);
    }
    set
}

/// O(the smallest set × sets).
pub(super) fn common_members(sets: Operands<'_>) -> impl Iterator<Item = Record<'_>> {
    let mut sets: Vec<_> = sets.into_iter().collect::<Option<_>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let candidates = sets.first().copied().into_iter().flat_map(|smallest| smallest.iter());
    candidates.filter(move |member| sets[1..].iter().all(|set| set.contains(member.key())))
}

fn intersection(sets: Operands) -> Set {
    collect(common_members(sets))
}

/// O(all members).
fn union(sets: Operands) -> Set {
    collect(sets.into_iter().flatten().flat_map(|set| set.iter()))
}

/// O(the first set × sets), or O(all members) if that is less.
fn difference(sets: Operands) -> Set {
    let Some((Some(first), others)) = sets.split_first() else { return Set::default() };
    let others = || others.iter().flatten();
    if first.len().saturating_mul(others().count())
        <= first.len() + others().map(|set| set.len()).sum::<usize>()
    {
        return collect(
            first.iter().filter(|member| !others().any(|set| set.contains(member.key()))),
        );
    }
    let mut rest = Set::clone(first);
    for member in others().flat_map(|set| set.iter()) {
        rest.remove(member.key());
    }
    rest
}

/// `SDIFF`, `SINTER` and `SUNION`: `key [key ...]`.
fn show(
    operation: fn(Operands) -> Set,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    write_members(&operation(operands(cx, args)?), reply);
    Ok(())
}

/// Their `STORE` forms: `destination key [key ...]`.
fn store(
    event: &str,
    operation: fn(Operands) -> Set,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let destination = args.key()?;
    let result = operation(operands(cx, args)?);
    reply.count(result.len());
    cx.store_result(destination, result, event);
    Ok(())
}
