//! `DRAWKEYS`: a uniform draw from the keys of a database, or from those that pass a filter.

use std::collections::HashSet;

use super::options::{argument_of, repeated, unknown};
use crate::acl::{Need, User};
use crate::command::prelude::*;
use crate::sample::{Draw, Sampler};
use crate::store::{Kind, Value};
use crate::text::glob;

/// Probing gives up after one key in this many. A probe misses the cache where a pass doesn't, so
/// this keeps a failed attempt cheap beside the pass that follows it.
const KEYS_PER_PROBE: usize = 32;

#[derive(Default)]
struct Filter<'a> {
    pattern: Option<&'a [u8]>,
    kind: Option<Kind>,
}

impl<'a> Filter<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let mut filter = Self::default();
        while let Some(word) = args.next() {
            let option = Keyword::new(word);
            let mut argument = || argument_of(&option, &mut args);
            let was_given = match option.as_bytes() {
                b"MATCH" => filter.pattern.replace(argument()?).is_some(),
                b"TYPE" => filter.kind.replace(kind_named(argument()?)?).is_some(),
                _ => return Err(unknown(word)),
            };
            if was_given {
                return Err(repeated(&option));
            }
        }
        filter.pattern.take_if(|pattern| *pattern == b"*");
        Ok(filter)
    }
}

fn kind_named(name: &[u8]) -> Result<Kind, Error> {
    let mut kinds =
        [Kind::Str, Kind::Set, Kind::Hash, Kind::List, Kind::SortedSet, Kind::Stream].into_iter();
    let kind = kinds.find(|kind| name.eq_ignore_ascii_case(kind.name().as_bytes()));
    kind.ok_or_else(|| Error::quoting("ERR unknown TYPE '", name, "'"))
}

/// `DRAWKEYS count [MATCH pattern] [TYPE type]`. O(count), and with a filter O(keys) at worst.
pub fn drawkeys(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let count = args.bytes()?;
    let (draw, Filter { pattern, kind }) = (Draw::parse(count)?, Filter::parse(args)?);
    let user = Some(&session.user).filter(|user| !user.is_unrestricted());
    let (command, keys) = (cx.command, cx.keys.live_keys());
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let open = |population: usize, reply: &mut Reply| {
        reply.array(draw.size(population));
        limit.admit(draw.size(population), || 0)
    };
    let show = |key: &[u8], reply: &mut Reply| {
        reply.bulk(key);
        limit.check(reply)
    };
    let show_each = |numbers: &[usize], reply: &mut Reply| {
        numbers.iter().try_for_each(|&number| show(keys.get(number).0, reply))
    };
    if pattern.is_none() && kind.is_none() && user.is_none() {
        open(keys.len(), reply)?;
        return cx.sampler.draw(draw, keys.len(), |numbers| show_each(numbers, reply));
    }

    let may_read =
        |user: &User, key| user.check(command, Some(count), [(key, Need::READ)], []).is_ok();
    let passes = |(key, value): (_, &Value)| {
        kind.is_none_or(|kind| kind == value.kind())
            && pattern.is_none_or(|pattern| glob::matches(pattern, key))
            && user.is_none_or(|user| may_read(user, key))
    };
    if let Some(numbers) = probe(cx.sampler, draw, keys.len(), |number| passes(keys.get(number))) {
        open(numbers.len(), reply)?;
        return show_each(&numbers, reply);
    }
    let passing = keys.iter().filter(|&entry| passes(entry)).map(|(key, _)| key);
    let (sample, population) = reservoir(cx.sampler, draw.size(usize::MAX), passing);
    open(population, reply)?;
    if let Draw::Distinct(_) = draw {
        return sample.iter().try_for_each(|key| show(key, reply));
    }
    // Each draw repeats one of the keys seen so far, each with the chance 1/population, or else
    // is a new one: and the sample's next key is as good as any.
    let mut seen = 0;
    (0..draw.size(population)).try_for_each(|_| {
        let index = cx.sampler.one(population).min(seen);
        seen += usize::from(index == seen);
        show(sample[index], reply)
    })
}

/// Tries random numbers below `population` until enough have passed, or gives up.
///
/// Wins when the count is small and many keys pass. Whether it succeeds doesn't depend on which of
/// the passing keys it meets, so its results are uniform.
fn probe(
    sampler: &mut Sampler,
    draw: Draw,
    population: usize,
    passes: impl Fn(usize) -> bool,
) -> Option<Vec<usize>> {
    let wanted = draw.size(usize::MAX);
    let (mut found, mut seen) = (Vec::new(), HashSet::with_hasher(ahash::RandomState::new()));
    let mut probes = population / KEYS_PER_PROBE;
    while found.len() < wanted {
        if probes < wanted - found.len() {
            return None;
        }
        probes -= 1;
        let number = sampler.one(population);
        if passes(number) && (matches!(draw, Draw::Repeating(_)) || seen.insert(number)) {
            found.push(number);
        }
    }
    Some(found)
}

/// Up to `count` of `items`, a uniform subset in uniform order, and how many there were. These
/// are the first places of an inside-out Fisher-Yates shuffle, so one pass needs O(count) memory.
fn reservoir<T>(
    sampler: &mut Sampler,
    count: usize,
    items: impl Iterator<Item = T>,
) -> (Vec<T>, usize) {
    let (mut sample, mut population) = (Vec::new(), 0);
    for item in items {
        population += 1;
        let place = sampler.one(population);
        if sample.len() < count {
            sample.push(item);
            sample.swap(place, population - 1);
        } else if place < count {
            sample[place] = item;
        }
    }
    (sample, population)
}
