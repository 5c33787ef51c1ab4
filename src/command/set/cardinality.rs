//! The sizes of intersections, unions and differences of sets, found without building them.

use ahash::AHashSet;

use super::algebra::{Operands, common_members, operands};
use crate::command::hyperloglog;
use crate::command::prelude::*;
use crate::store::Set;

const fn counting(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, -3, handler).keys(Keys::counted(1)).numeric()
}

pub const FAMILY: Family = Family {
    group: "set",
    category: Category::SET,
    commands: &[
        counting("sdiffcard", sdiffcard).doc(
            "numkeys key [key ...] [LIMIT limit]",
            "Counts the members of the first set that no other has.",
        ),
        counting("sintercard", sintercard)
            .doc("numkeys key [key ...] [LIMIT limit]", "Counts the members that all sets have."),
        counting("sunioncard", sunioncard).doc(
            "numkeys key [key ...] [APPROX] [LIMIT limit]",
            "Counts the members that any set has, exactly or by a HyperLogLog.",
        ),
    ],
};

/// Reads `numkeys key [key ...]` and the options, and returns the sets and the limit. `other` may
/// read an option of its own.
fn query<'a>(
    cx: &'a mut Context,
    mut args: Args,
    mut other: impl FnMut(&mut Args) -> bool,
) -> Result<(Operands<'a>, usize), Error> {
    let count = args.at_least(1, Error::new("ERR numkeys should be greater than 0"))?;
    let keys = args
        .take(count)
        .ok_or(Error::new("ERR Number of keys can't be greater than number of args"))?;
    let mut limit = 0;
    while !args.is_empty() {
        if args.flag("LIMIT") {
            limit = args.at_least(0, Error::new("ERR LIMIT can't be negative"))?;
        } else if !other(&mut args) {
            return Err(Error::SYNTAX);
        }
    }
    Ok((operands(cx, keys)?, if limit == 0 { usize::MAX } else { limit }))
}

/// `SINTERCARD numkeys key [key ...] [LIMIT limit]`. O(the smallest set × sets).
fn sintercard(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (sets, limit) = query(cx, args, |_| false)?;
    reply.count(common_members(sets).take(limit).count());
    Ok(())
}

/// `SDIFFCARD numkeys key [key ...] [LIMIT limit]`. O(the first set × sets), or O(all members) if
/// that is less.
fn sdiffcard(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (sets, limit) = query(cx, args, |_| false)?;
    let Some((Some(first), others)) = sets.split_first() else {
        reply.count(0);
        return Ok(());
    };
    // A smaller set is walked, and a larger one searched.
    let (smaller, larger): (Vec<&Set>, Vec<_>) =
        others.iter().flatten().partition(|set| set.len() < first.len());
    let members = smaller.iter().flat_map(|set| set.iter());
    let excluded: AHashSet<_> = members.filter_map(|member| first.find(member.key())).collect();
    let kept = first.iter().enumerate().filter(|(position, member)| {
        !excluded.contains(position) && !larger.iter().any(|set| set.contains(member.key()))
    });
    reply.count(kept.take(limit).count());
    Ok(())
}

/// `SUNIONCARD numkeys key [key ...] [APPROX] [LIMIT limit]`. O(all members).
fn sunioncard(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut estimates = false;
    let (sets, limit) = query(cx, args, |args| {
        let is_approx = args.flag("APPROX");
        estimates |= is_approx;
        is_approx
    })?;
    let sets = sets.into_iter().flatten().collect();
    reply.count(if estimates { estimated_union(sets, limit) } else { exact_union(sets, limit) });
    Ok(())
}

/// The largest set is only searched, so the memory follows what the others add to it.
fn exact_union(mut sets: Vec<&Set>, limit: usize) -> usize {
    sets.sort_by_key(|set| set.len());
    let Some(largest) = sets.pop() else { return 0 };
    let mut seen = AHashSet::new();
    let members = sets.iter().flat_map(|set| set.iter()).map(|member| member.key());
    let added = members.filter(|member| !largest.contains(member) && seen.insert(*member));
    largest.len().min(limit) + added.take(limit.saturating_sub(largest.len())).count()
}

/// Takes the same little memory, whatever the sets.
fn estimated_union(sets: Vec<&Set>, limit: usize) -> usize {
    let members = sets.iter().flat_map(|set| set.iter()).map(|member| member.key());
    usize::try_from(hyperloglog::distinct(members)).map_or(limit, |count| count.min(limit))
}
