//! Finds the places in an area, and returns or stores them.

use std::ops::Range;

use smallvec::SmallVec;

use super::cell::Cell;
use super::point::Unit;
use super::query::{Form, Options, Order, Parser};
use super::shape::{Area, Shape};
use super::sort::sort_first;
use crate::command::prelude::*;
use crate::store::sorted_set::score_of;
use crate::store::{Expiry, SortedSet};

/// The most pairs of a place and an edge of a polygon that one search may try.
const MAX_EDGE_TESTS: usize = 1 << 30;

struct Found {
    position: usize,
    metres: f64,
}

/// `GEOSEARCH`, `GEORADIUS` and their kin. O(log n + the places near the area), and their sorting.
pub fn search(
    form: Form,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let destination = if form == Form::SearchStore { Some(args.key()?) } else { None };
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let (may_store, is_replayed) = (cx.keys.writing, !cx.keys.clock.expiring);
    let source = cx.keys.read::<SortedSet>(args.key()?)?;
    let (area, options) = Parser::new(form, source, destination).parse(args, may_store)?;
    let Some((set, area)) = source.zip(area) else {
        match options.destination {
            Some(destination) => store(form, cx, destination, SortedSet::default(), reply),
            None => reply.array(0),
        }
        return Ok(());
    };
    let near = ranks_near(set, &area);
    if let Shape::Polygon(vertices) = &area.shape
        && !is_replayed
        && vertices.len().saturating_mul(near.iter().map(Range::len).sum()) > MAX_EDGE_TESTS
    {
        return Err(Error::new("ERR the polygon has too many vertices for the members near it"));
    }
    let places = find(set, near, &area, &options);
    let Some(destination) = options.destination else {
        reply.array(places.len());
        return places.iter().try_for_each(|place| {
            write_place(set, place, area.unit, &options, reply);
            limit.check(reply)
        });
    };
    let with_distance =
        |place: &Found| (set.table().get(place.position).key(), place.metres / area.unit.metres);
    let result = match options.stores_distances {
        true => places.iter().map(with_distance).collect(),
        false => places.iter().map(|place| set.table().get(place.position)).collect(),
    };
    store(form, cx, destination, result, reply);
    Ok(())
}

/// The ranks of the members in each cell that covers part of the area.
fn ranks_near(set: &SortedSet, area: &Area) -> SmallVec<[Range<usize>; 9]> {
    let rank = |bound: f64| set.count_scores(|score| score < bound);
    let scores = area.cells().into_iter().map(Cell::scores);
    scores.map(|scores| rank(scores.start)..rank(scores.end)).collect()
}

fn find(
    set: &SortedSet,
    near: impl IntoIterator<Item = Range<usize>>,
    area: &Area,
    options: &Options,
) -> Vec<Found> {
    let count = options.count.unwrap_or(usize::MAX);
    let inside = near.into_iter().flat_map(|ranks| set.positions(ranks)).filter_map(|position| {
        let point = Cell::with_score(score_of(set.table().get(position))).centre();
        area.distance_within(point).map(|metres| Found { position, metres })
    });
    let mut places: Vec<_> = inside.take(if options.any { count } else { usize::MAX }).collect();
    let implied = (options.count.is_some() && !options.any).then_some(Order::Nearest);
    match options.order.or(implied) {
        Some(Order::Nearest) => sort_first(&mut places, count, |place| place.metres),
        Some(Order::Farthest) => sort_first(&mut places, count, |place| -place.metres),
        None => {}
    }
    places.truncate(count);
    places
}

fn write_place(set: &SortedSet, place: &Found, unit: Unit, options: &Options, reply: &mut Reply) {
    let Options { with_distance, with_hash, with_position, .. } = *options;
    let record = set.table().get(place.position);
    let details = usize::from(with_distance) + usize::from(with_hash) + usize::from(with_position);
    if details > 0 {
        reply.array(1 + details);
    }
    record.key_element().write(reply);
    if with_distance {
        unit.write(place.metres, reply);
    }
    if with_hash {
        reply.integer(score_of(record) as i64);
    }
    if with_position {
        Cell::with_score(score_of(record)).centre().write(reply);
    }
}

fn store(form: Form, cx: &mut Context, destination: &[u8], result: SortedSet, reply: &mut Reply) {
    reply.count(result.len());
    if result.len() > 0 {
        // Sines may round otherwise on a replica, so it gets the outcome instead of the search.
        cx.keys.record(&[b"DEL"], [destination]);
        cx.record_members(destination, &result);
        // Each member counts as a change, and the first comes with the key.
        cx.keys.effects.changes += result.len() as u64 - 1;
        cx.keys.set(destination, result, Expiry::Never);
        let event = if form == Form::SearchStore { "geosearchstore" } else { "georadiusstore" };
        cx.keys.notify(KeyspaceEvents::SORTED_SET, event, destination);
    } else {
        cx.delete_and_record(destination);
    }
}
