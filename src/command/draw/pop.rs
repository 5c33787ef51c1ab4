//! `DRAWPOP`: a draw that is removed, moved or leased, and that may wait for a candidate.

use super::candidates::Sink;
use super::drawn::Drawn;
use super::except::Excluded;
use super::lease;
use super::options::{Lease, Options, Verb};
use super::pool::Pool;
use crate::command::prelude::*;
use crate::sample::Draw;
use crate::store::table::Records;
use crate::store::{Concern, Kind, Kinds, Millis};

/// `DRAWPOP key count [option ...]`. As `DRAW`, and then the cost of removing and adding.
pub fn drawpop(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let options = Options::parse(Verb::Pop, args)?;
    // Purging one key can move another, so values are held only once all are purged.
    options.operands().chain([options.key]).for_each(|key| _ = cx.keys.peek(key));
    match options.lease {
        Some(lease) => pop_with_lease(cx, &options, lease, reply),
        None => pop(cx, &options, reply),
    }
}

fn pop(cx: &mut Context, options: &Options, reply: &mut Reply) -> Result<(), Error> {
    let (keys, clock) = (&cx.keys, cx.keys.clock);
    let excluded = Excluded::of(options.except.and_then(|other| keys.revisit(other.key)), clock)?;
    let Some(value) = keys.revisit(options.key) else {
        return find_nothing(cx, options, None, reply);
    };
    let (pool, mut positions) = (Pool::new(value, options, clock)?, Vec::new());
    let destination = options.into.and_then(|into| keys.revisit(into.key));
    if destination.is_some_and(|destination| destination.kind() != value.kind()) {
        return Err(Error::new("WRONGTYPE INTO needs a destination of the source's type"));
    }
    pool.draw(options.draw, &excluded, cx.sampler, &mut positions)?;
    if positions.is_empty() {
        return find_nothing(cx, options, None, reply);
    }
    pool.listing(cx.config.max_reply_size, reply).take_all(&positions)?;
    let drawn = Drawn::copy(value.kind(), pool.table, &positions);
    drawn.remove_from(&mut cx.keys, options.key, &mut positions)?;
    if let Some(into) = options.into {
        drawn.add_to(&mut cx.keys, into.key)?;
    }
    Ok(())
}

fn pop_with_lease(
    cx: &mut Context,
    options: &Options,
    Lease { leases: operand, millis }: Lease,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (keys, clock, count) = (&cx.keys, cx.keys.clock, options.draw.size(usize::MAX));
    let pool =
        keys.revisit(options.key).map(|value| Pool::new(value, options, clock)).transpose()?;
    let leases = lease::of(keys.revisit(operand.key))?;
    // The leases are left out of the draw anyway, and must still end.
    let other = options.except.filter(|other| other.key != operand.key);
    let excluded = Excluded::of(other.and_then(|other| keys.revisit(other.key)), clock)?;

    let ended = leases.into_iter().flat_map(|leases| lease::ended(leases, clock.now, &excluded));
    let renewed: Records = ended.take(count).collect();
    let (wanted, mut positions) = (count - renewed.iter().len(), Vec::new());
    let mut drawn = None;
    if let Some(pool) = pool.filter(|_| wanted > 0) {
        // A member that has been added again while it is leased must not get a second holder.
        let excluded = excluded.and_leased(leases);
        pool.draw(Draw::Distinct(wanted), &excluded, cx.sampler, &mut positions)?;
        drawn = (!positions.is_empty()).then(|| Drawn::copy(Kind::Set, pool.table, &positions));
    }
    if drawn.is_none() && wanted == count {
        let next_end = leases.and_then(|leases| lease::next_end(leases, clock.now));
        return find_nothing(cx, options, next_end, reply);
    }

    let none = Records::default();
    let members = [&renewed, drawn.as_ref().map_or(&none, Drawn::records)];
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    reply.array(count - wanted + positions.len());
    for member in members.into_iter().flat_map(Records::iter) {
        member.key_element().write(reply);
        limit.check(reply)?;
    }
    if let Some(drawn) = &drawn {
        drawn.remove_from(&mut cx.keys, options.key, &mut positions)?;
    }
    Ok(lease::grant(&mut cx.keys, operand.key, members, clock.now + millis)?)
}

/// Replies with no member, and under `BLOCK` asks to wait for whatever could bring a candidate.
fn find_nothing(
    cx: &mut Context,
    options: &Options,
    next_end: Option<Millis>,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.array(0);
    let Some(timeout) = options.block.filter(|_| options.draw != Draw::Distinct(0)) else {
        return Ok(());
    };
    let fitting = [Kind::Set, Kind::Hash, Kind::SortedSet].into_iter();
    let fitting = fitting.filter(|&kind| options.check_kind(kind).is_ok());
    let [of_candidates, of_leases] = options.filters().map(Some);
    let source = Concern { kinds: fitting.fold(Kinds::NONE, Kinds::or), filter: of_candidates };
    let is_hidden = cx.keys.revisit(options.key).is_some();
    let wait = cx.block([], Kinds::NONE, timeout);
    wait.keys.push((options.key.into(), source));
    // Nothing at the destination is awaited, but it must be known to have a writer to come.
    wait.keys.extend(options.into.map(|into| (into.key.into(), Concern::default())));
    // A change to a filter can only bring an ended lease, or show what it has hidden.
    let kinds = if options.lease.is_some() { Kinds::ANY } else { Kinds::NONE };
    for filter in [options.except, options.lease.map(|lease| lease.leases)].into_iter().flatten() {
        wait.keys.push((filter.key.into(), Concern { kinds, filter: of_leases }));
        wait.hidden_by.extend(is_hidden.then(|| filter.key.into()));
    }
    (wait.retry_at, wait.has_source, wait.ends_empty) = (next_end, true, true);
    Ok(())
}
