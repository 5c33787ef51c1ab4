//! Commands on the members of one sorted set, by name or by chance.

pub(super) mod algebra;
pub(super) mod pop;
pub(super) mod range;

use super::handler::sampling::{self, Source};
use super::handler::scan::{self, Cursor, Scan};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::{Double, parse_double};
use crate::sample::{Draw, Sampler};
use crate::store::sorted_set::score_of;
use crate::store::{Record, SortedSet};

pub const FAMILY: Family = Family {
    group: "sorted-set",
    category: Category::SORTEDSET,
    commands: &[
        Command::grow("zadd", -4, |cx, args, reply| zadd(Rules::empty(), cx, args, reply))
            .plain_if(has_plain_scores)
            .fast()
            .touches(Touch::Member)
            .doc(
                "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
                "Adds members to a sorted set, or changes their scores.",
            ),
        Command::read("zcard", 2, zcard)
            .fast()
            .access(Access::NONE)
            .doc("key", "Counts the members of a sorted set."),
        Command::grow("zincrby", 4, |cx, args, reply| zadd(Rules::INCR, cx, args, reply))
            .plain_if(has_plain_scores)
            .fast()
            .access(Access::READ_UPDATE)
            .doc("key increment member", "Adds a number to a member's score."),
        Command::read("zmscore", -3, zmscore)
            .fast()
            .doc("key member [member ...]", "Returns the scores of members."),
        Command::read("zrandmember", -2, zrandmember)
            .with(Flags::COUNTED)
            .touches(Touch::Draw)
            .doc(
                "key [count [WITHSCORES]]",
                "Draws members uniformly: distinct ones, or with repeats if the count is negative.",
            ),
        Command::read("zrank", -3, |cx, args, reply| zrank(End::Min, cx, args, reply))
            .fast()
            .doc("key member [WITHSCORE]", "Returns a member's rank, from the lowest score."),
        Command::write("zrem", -3, zrem)
            .access(Access::DELETE)
            .plain()
            .fast()
            .doc("key member [member ...]", "Removes members from a sorted set."),
        Command::read("zrevrank", -3, |cx, args, reply| zrank(End::Max, cx, args, reply))
            .fast()
            .doc("key member [WITHSCORE]", "Returns a member's rank, from the highest score."),
        Command::read("zscan", -3, zscan).with(Flags::BULKY).doc(
            "key cursor [MATCH pattern] [COUNT count] [NOSCORES]",
            "Walks through the members of a sorted set.",
        ),
        Command::read("zscore", 3, zscore)
            .fast()
            .touches(Touch::Member)
            .doc("key member", "Returns a member's score."),
    ],
};

/// The end of a sorted set that a command starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Min,
    Max,
}

/// Adds a member and its score to a list that was opened with [`Reply::pairs`].
#[inline(always)]
pub(super) fn write_scored(record: Record, reply: &mut Reply) {
    reply.pair();
    record.key_element().write(reply);
    reply.double(score_of(record));
}

fn write_optional_score(score: Option<f64>, reply: &mut Reply) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

bitflags::bitflags! {
    /// The options of `ZADD`.
    #[derive(Clone, Copy)]
    struct Rules: u8 {
        const NX = 1;
        const XX = 1 << 1;
        const GT = 1 << 2;
        const LT = 1 << 3;
        const CH = 1 << 4;
        const INCR = 1 << 5;
    }
}

/// What `ZADD` did with one member, and the score that it then has.
enum Outcome {
    Added(f64),
    Updated(f64),
    Unchanged(f64),
    Skipped,
}

impl Rules {
    fn named(word: &[u8]) -> Option<Self> {
        // Most calls have no option, and a score rarely starts with a letter.
        word.first().filter(|first| first.is_ascii_alphabetic())?;
        let mut all = Self::all().iter_names();
        all.find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes())).map(|(_, rule)| rule)
    }

    fn check(self, members: usize) -> Result<(), Error> {
        let problem = if members == 0 {
            return Err(Error::SYNTAX);
        } else if self.contains(Self::NX | Self::XX) {
            "ERR XX and NX options at the same time are not compatible"
        } else if (self & (Self::NX | Self::GT | Self::LT)).bits().count_ones() > 1 {
            "ERR GT, LT, and/or NX options at the same time are not compatible"
        } else if self.contains(Self::INCR) && members > 1 {
            "ERR INCR option supports a single increment-element pair"
        } else {
            return Ok(());
        };
        Err(Error::new(problem))
    }

    /// Fails only with `INCR`, and so only for a command's one member.
    #[inline]
    fn apply(self, set: &mut SortedSet, member: &[u8], score: f64) -> Result<Outcome, Error> {
        let only_present = self.contains(Self::XX);
        let present = if only_present { set.table().find(member) } else { set.add(member, score) };
        let position = match present {
            Some(position) if !self.contains(Self::NX) => position,
            None if !only_present => return Ok(Outcome::Added(score)),
            _ => return Ok(Outcome::Skipped),
        };
        let before = score_of(set.table().get(position));
        let after = if self.contains(Self::INCR) { before + score } else { score };
        if after.is_nan() {
            return Err(Error::new("ERR resulting score is not a number (NaN)"));
        }
        if self.contains(Self::GT) && after <= before || self.contains(Self::LT) && after >= before
        {
            return Ok(Outcome::Skipped);
        }
        let updated = set.rescore(position, member, after);
        Ok(if updated { Outcome::Updated(after) } else { Outcome::Unchanged(after) })
    }
}

/// `ZADD key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]`, and `ZINCRBY`.
/// O(members · log n).
fn zadd(
    mut rules: Rules,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let key = args.key()?;
    while let Some(rule) = args.peek().and_then(Rules::named) {
        rules |= rule;
        args.next();
    }
    let pairs = args.pairs().ok_or(Error::SYNTAX)?;
    rules.check(pairs.len())?;
    let mut scores = smallvec::SmallVec::<[f64; 8]>::with_capacity(pairs.len());
    for (score, _) in pairs.clone() {
        scores.push(parse_double(score).ok_or(Error::NOT_A_FLOAT)?);
    }

    let mut set = cx.keys.edit_or_create::<SortedSet>(key)?;
    let (mut added, mut updated, mut result) = (0, 0, None);
    let applied: Result<(), Error> = pairs.zip(&scores).try_for_each(|((_, member), &score)| {
        match rules.apply(&mut set, member, score)? {
            Outcome::Added(score) => (added, result) = (added + 1, Some(score)),
            Outcome::Updated(score) => (updated, result) = (updated + 1, Some(score)),
            Outcome::Unchanged(score) => result = Some(score),
            Outcome::Skipped => {}
        }
        Ok(())
    });
    set.changed(added + updated);
    set.notify(if rules.contains(Rules::INCR) { "zincr" } else { "zadd" });
    applied?;
    if rules.contains(Rules::INCR) {
        write_optional_score(result, reply);
    } else {
        reply.count(if rules.contains(Rules::CH) { added + updated } else { added });
    }
    Ok(())
}

/// Whether only pairs follow the key. Redis takes some scores that are none here.
fn has_plain_scores(request: Request) -> bool {
    request.iter().skip(2).step_by(2).all(|score| parse_double(score).is_some())
}

/// `ZREM key member [member ...]`. O(members · log n).
fn zrem(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut removed = 0;
    if let Some(mut set) = cx.keys.edit::<SortedSet>(args.key()?)? {
        removed = args.iter().filter(|member| set.remove(member)).count();
        set.changed(removed);
        set.notify("zrem");
    }
    reply.count(removed);
    Ok(())
}

/// `ZCARD key`. O(1).
fn zcard(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.count(cx.keys.read::<SortedSet>(args.key()?)?.map_or(0, SortedSet::len));
    Ok(())
}

/// `ZSCORE key member`. O(1).
fn zscore(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, member) = (args.key()?, args.bytes()?);
    write_optional_score(cx.keys.read::<SortedSet>(key)?.and_then(|set| set.score(member)), reply);
    Ok(())
}

/// `ZMSCORE key member [member ...]`. O(members).
fn zmscore(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let set = cx.keys.read::<SortedSet>(args.key()?)?;
    reply.array(args.len());
    for member in args.iter() {
        write_optional_score(set.and_then(|set| set.score(member)), reply);
    }
    Ok(())
}

/// `ZRANK` and `ZREVRANK`: `key member [WITHSCORE]`. O(log n).
fn zrank(from: End, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, member) = (args.key()?, args.bytes()?);
    if args.len() > 1 {
        return Err(Error::arity(if from == End::Min { "zrank" } else { "zrevrank" }));
    }
    let with_score = args.flag("WITHSCORE");
    args.end()?;
    let found = cx.keys.read::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((if from == End::Min { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            reply.array(2);
            reply.count(rank);
            reply.double(score);
        }
        Some((rank, _)) => reply.count(rank),
        None if with_score => reply.null_array(),
        None => reply.null(),
    }
    Ok(())
}

/// `ZRANDMEMBER key [count [WITHSCORES]]`. O(count).
fn zrandmember(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let count = sampling::count_and_option(args, "WITHSCORES")?;
    let (max_reply, set) = (cx.config.max_reply_size, cx.keys.read::<SortedSet>(key)?);
    let table = set.map(|set| Source::all(set.table()));
    match count {
        Some((draw, true)) => draw_scored(cx.sampler, max_reply, set, draw, reply)?,
        Some((draw, false)) => sampling::members(cx.sampler, max_reply, table, draw, reply)?,
        None => sampling::one(cx.sampler, table, reply),
    }
    Ok(())
}

/// Replies with members and their scores drawn from `set`, which may be missing.
fn draw_scored(
    sampler: &mut Sampler,
    max_reply: usize,
    set: Option<&SortedSet>,
    draw: Draw,
    reply: &mut Reply,
) -> Result<(), Error> {
    let limit = ReplyLimit::new(max_reply, reply);
    reply.pairs(draw.size(set.map_or(0, SortedSet::len)));
    let Some(set) = set else { return Ok(()) };
    // A score's bytes would overstate one that prints short, and refuse a reply that fits.
    sampling::positions(
        sampler,
        limit,
        (Source::all(set.table()), draw, false),
        reply,
        |drawn, reply| {
            set.table().gather(drawn).for_each(|record| write_scored(record, reply));
        },
    )
}

/// `ZSCAN key cursor [MATCH pattern] [COUNT count] [NOSCORES]`. O(count).
fn zscan(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, cursor) = (args.key()?, args.parse::<Cursor>()?);
    let clock = cx.keys.clock;
    let Some(set) = cx.keys.read::<SortedSet>(key)? else {
        scan::open_reply(Cursor(0), 0, reply);
        return Ok(());
    };
    let mut with_scores = true;
    let scan = Scan::parse(args, |option, args| {
        with_scores = false;
        if option == b"NOSCORES" { Ok(()) } else { scan::no_other_option(option, args) }
    })?;
    let (next, records) = scan.step(set.table(), clock, cursor);
    scan::open_reply(next, records.len() * if with_scores { 2 } else { 1 }, reply);
    for record in records {
        record.key_element().write(reply);
        if with_scores {
            reply.bulk_padded(Double::new(score_of(record)).padded());
        }
    }
    Ok(())
}
