//! `SORT` and `SORT_RO`. A pattern names keys on any shard, so a request with one takes them all.

use std::cmp::Ordering;
use std::ops::Range;

use crate::command::handler::extended::Extended;
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::parse_double;
use crate::store::list::End;
use crate::store::{Hash, Kind, List, Str, Typed, Value};
use crate::text::before_nul;

const TYPES: Category = Category::SET.union(Category::SORTEDSET).union(Category::LIST);

pub const FAMILY: Family = Family {
    group: "generic",
    category: TYPES.union(Category::DANGEROUS),
    commands: &[
        Command::grow("sort", -2, |cx, args, reply| sort(cx, args, true, reply))
            .with(Flags::BULKY.union(Flags::AMPLIFIES))
            .keys(Keys::FirstAnd(destination_at))
            .access_by_key(Access::READ, Access::OVERWRITE)
            .reads_any_key(option_with_pattern)
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA] [STORE destination]",
                "Sorts the elements of a list, set or sorted set, by themselves or by other keys.",
            ),
        Command::read("sort_ro", -2, |cx, args, reply| sort(cx, args, false, reply))
            .with(Flags::BULKY)
            .keys(Keys::FirstAnd(|_| None))
            .reads_any_key(option_with_pattern)
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA]",
                "As `SORT`, without `STORE`.",
            ),
    ],
};

/// The options of a request that have values, each with the place of its first.
fn options_with_values(request: Request) -> impl Iterator<Item = (Keyword, usize)> {
    let mut next = 2;
    std::iter::from_fn(move || {
        loop {
            let (option, at) = (Keyword::new(request.get(next)?), next + 1);
            next = at
                + match option.as_bytes() {
                    b"LIMIT" => 2,
                    b"BY" | b"GET" | b"STORE" => 1,
                    _ => 0,
                };
            if next > at && at < request.len() {
                return Some((option, at));
            }
        }
    })
}

fn destination_at(request: Request) -> Option<usize> {
    let stores = options_with_values(request).filter(|(option, _)| option.as_bytes() == b"STORE");
    stores.last().map(|(_, at)| at)
}

fn option_with_pattern(request: Request) -> Option<&'static str> {
    options_with_values(request).find_map(|(option, at)| match option.as_bytes() {
        b"BY" => request.get(at).and_then(Pattern::parse).map(|_| "BY"),
        b"GET" => Some("GET"),
        _ => None,
    })
}

/// `before*after` or `before*after->field`, where an element takes the star's place.
#[derive(Clone, Copy)]
struct Pattern<'a> {
    before: &'a [u8],
    after: &'a [u8],
    field: Option<&'a [u8]>,
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        // Redis looks for the marks only up to a NUL byte.
        let visible = before_nul(text);
        let star = memchr::memchr(b'*', visible)?;
        let arrow = memchr::memmem::find(&visible[star..], b"->").map(|at| star + at);
        let arrow = arrow.filter(|at| at + 2 < visible.len());
        let after = &text[star + 1..arrow.unwrap_or(text.len())];
        Some(Self { before: &text[..star], after, field: arrow.map(|at| &text[at + 2..]) })
    }

    /// A key of another type than is needed counts as missing.
    fn look_up<'c>(self, cx: &'c mut Context, element: &[u8]) -> Option<&'c [u8]> {
        let (key, clock) = ([self.before, element, self.after].concat(), cx.keys.clock);
        // The last key may have had this very address.
        cx.keys.effects.last_used = 0;
        let value = cx.keys.get(&key)?;
        let Some(field) = self.field else { return Str::of(value).map(|text| &**text) };
        let hash = Hash::of(value)?;
        let position = hash.find(field).filter(|&at| !clock.hides(hash.deadline(at)))?;
        Some(hash.get(position).value())
    }
}

#[derive(Default)]
struct Options<'a> {
    by: Option<Pattern<'a>>,
    /// `BY` has had a pattern without a star.
    keeps_order: bool,
    limit: Option<(i64, i64)>,
    gets: Vec<&'a [u8]>,
    is_descending: bool,
    is_alphabetic: bool,
    destination: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>, may_store: bool) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"ASC" => options.is_descending = false,
                b"DESC" => options.is_descending = true,
                b"ALPHA" => options.is_alphabetic = true,
                b"LIMIT" if args.len() >= 2 => options.limit = Some((args.parse()?, args.parse()?)),
                b"STORE" if may_store => options.destination = Some(args.key()?),
                b"BY" => {
                    options.by = Pattern::parse(args.bytes()?);
                    options.keeps_order |= options.by.is_none();
                }
                b"GET" => options.gets.push(args.bytes()?),
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    /// The ranks that `LIMIT` leaves of `len`.
    fn ranks(&self, len: usize) -> Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = len.min(offset.max(0) as usize);
        start..usize::try_from(count).map_or(len, |count| len.min(start.saturating_add(count)))
    }
}

/// `SORT key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC | DESC] [ALPHA] [STORE destination]`.
/// O(n + m log m), where m is the last rank that is asked for.
fn sort(cx: &mut Context, mut args: Args, may_store: bool, reply: &mut Reply) -> Result<(), Error> {
    let (key, mut options) = (args.key()?, Options::parse(args, may_store)?);
    let (empty, is_scripted) = (List::default().into(), cx.in_script);
    let source = cx.keys.get(key).unwrap_or(&empty);
    // A set has no order to keep, and what is stored or computed must not depend on chance.
    if options.keeps_order
        && source.kind() == Kind::Set
        && (options.destination.is_some() || is_scripted)
    {
        (options.keeps_order, options.by, options.is_alphabetic) = (false, None, true);
    }
    let ranks = options.ranks(source.elements());
    let elements = if options.keeps_order {
        elements_of(source, options.is_descending, ranks)?
    } else {
        let all = elements_of(source, false, 0..source.elements())?;
        sorted(cx, all, &options, ranks)?
    };

    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let Some(destination) = options.destination else {
        reply.array(elements.len() * options.gets.len().max(1));
        return each_result(cx, &elements, &options.gets, |found| {
            reply.optional_bulk(found);
            limit.check(reply)
        });
    };
    let (mut list, is_replayed) = (List::default(), !cx.keys.clock.expiring);
    each_result(cx, &elements, &options.gets, |found| {
        list.push_back(found.unwrap_or_default());
        // Patterns can repeat one large value any number of times.
        if options.gets.is_empty() || is_replayed {
            Ok(())
        } else {
            limit.admit_bytes(list.heap_bytes())
        }
    })?;
    reply.count(list.len());
    // Servers differ in the order of ties, and in which of the keys have expired.
    if cx.keys.effects.is_recording() && (!list.is_empty() || cx.keys.peek(destination).is_some()) {
        cx.keys.record(&[b"DEL"], [destination]);
        for chunk in list.walk(End::Front).collect::<Vec<_>>().chunks(1024) {
            cx.keys.record(&[b"RPUSH", destination], chunk);
        }
    }
    if list.is_empty() {
        cx.delete_key(destination);
    } else {
        cx.counted_as(list.len(), |cx| cx.store_result(destination, list, "sortstore"));
    }
    Ok(())
}

/// Copies of the elements at some `ranks` of a collection's own order, or of its reverse.
fn elements_of(
    source: &Value,
    is_reversed: bool,
    ranks: Range<usize>,
) -> Result<Vec<Vec<u8>>, Error> {
    let (len, count) = (source.elements(), ranks.len());
    Ok(match source {
        Value::List(list) => {
            let end = if is_reversed { End::Back } else { End::Front };
            list.walk(end).skip(ranks.start).take(count).map(Vec::from).collect()
        }
        Value::Set(set) => ranks.map(|position| set.get(position).key().into()).collect(),
        Value::SortedSet(sorted) if is_reversed => sorted
            .range(len - ranks.end..len - ranks.start)
            .rev()
            .map(|record| record.key().into())
            .collect(),
        Value::SortedSet(sorted) => sorted.range(ranks).map(|record| record.key().into()).collect(),
        _ => return Err(Error::WRONG_TYPE),
    })
}

/// An element, and what it is sorted by.
struct Weighed {
    element: Vec<u8>,
    score: f64,
    text: Option<Vec<u8>>,
    /// Ties between texts keep the collection's order.
    place: usize,
}

fn sorted(
    cx: &mut Context,
    elements: Vec<Vec<u8>>,
    options: &Options,
    ranks: Range<usize>,
) -> Result<Vec<Vec<u8>>, Error> {
    let (mut all, mut is_numeric, mut copied) = (Vec::with_capacity(elements.len()), true, 0);
    let limit = ReplyLimit::new(cx.config.max_reply_size, &Reply::default());
    let is_replayed = !cx.keys.clock.expiring;
    for (place, element) in elements.into_iter().enumerate() {
        let weight = options.by.map_or(Some(&element[..]), |by| by.look_up(cx, &element));
        let (mut score, mut text) = (0.0, None);
        if !options.is_alphabetic {
            let number = weight.map_or(Some(0.0), |text| parse_weight(text, is_replayed));
            (score, is_numeric) = (number.unwrap_or(0.0), is_numeric && number.is_some());
        } else if options.by.is_some() {
            // A list can name one large value any number of times.
            copied += weight.map_or(0, <[u8]>::len);
            limit.admit_bytes(copied)?;
            text = weight.map(Vec::from);
        }
        all.push(Weighed { element, score, text, place });
    }
    if !is_numeric {
        return Err(Error::new("ERR One or more scores can't be converted into double"));
    }
    let compare = |one: &Weighed, other: &Weighed| {
        let order = if options.is_alphabetic && options.by.is_some() {
            one.text.cmp(&other.text)
        } else {
            let by_score = one.score.partial_cmp(&other.score).unwrap_or(Ordering::Equal);
            by_score.then_with(|| one.element.cmp(&other.element))
        };
        (if options.is_descending { order.reverse() } else { order })
            .then(one.place.cmp(&other.place))
    };
    if ranks.end < all.len() {
        all.select_nth_unstable_by(ranks.end, compare);
        all.truncate(ranks.end);
    }
    all.sort_unstable_by(compare);
    Ok(all.drain(ranks).map(|weighed| weighed.element).collect())
}

/// Unlike a score it may be hexadecimal. Valkey stops at a NUL byte, and a replica has to follow it.
fn parse_weight(text: &[u8], is_replayed: bool) -> Option<f64> {
    let text = if is_replayed { before_nul(text) } else { text };
    let hexadecimal =
        || Extended::parse(text).ok().filter(|_| text.iter().any(|byte| b"xX".contains(byte)));
    parse_double(text).or_else(|| parse_double(hexadecimal()?.to_string().as_bytes()))
}

/// Visits what stands for each element in the result.
fn each_result(
    cx: &mut Context,
    elements: &[Vec<u8>],
    gets: &[&[u8]],
    mut visit: impl FnMut(Option<&[u8]>) -> Result<(), Error>,
) -> Result<(), Error> {
    let gets = if gets.is_empty() { &[&b"#"[..]] } else { gets };
    let patterns: Vec<_> = gets.iter().map(|&text| (text == b"#", Pattern::parse(text))).collect();
    for element in elements {
        for &(is_itself, pattern) in &patterns {
            visit(if is_itself {
                Some(element)
            } else {
                pattern.and_then(|pattern| pattern.look_up(cx, element))
            })?;
        }
    }
    Ok(())
}
