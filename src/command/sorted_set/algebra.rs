//! Unions, intersections and differences of sorted sets. A plain set counts as one whose scores
//! are all 1.

use std::collections::HashMap;

use crate::command::handler::operands::operands;
use crate::command::prelude::*;
use crate::resp::number::parse_double;
use crate::store::sorted_set::score_of;
use crate::store::table::Element;
use crate::store::{Record, SortedSet, Table, Value};

const fn combining(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, -3, handler).keys(Keys::counted(1)).with(Flags::BULKY)
}

const fn storing(name: &'static str, handler: DataHandler) -> Command {
    Command::grow(name, -4, handler)
        .with(Flags::AMPLIFIES)
        .keys(Keys::Counted { count_at: 2, step: 1, destination: true })
        .access_by_key(Access::OVERWRITE, Access::READ)
}

const COMBINING: &str = "numkeys key [key ...] [WEIGHTS weight [weight ...]] \
    [AGGREGATE SUM | MIN | MAX | COUNT] [WITHSCORES]";
const STORING: &str = "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] \
    [AGGREGATE SUM | MIN | MAX | COUNT]";

pub const FAMILY: Family = Family {
    group: "sorted-set",
    category: Category::SORTEDSET,
    commands: &[
        combining("zdiff", |cx, args, reply| show(Operation::Difference, cx, args, reply)).doc(
            "numkeys key [key ...] [WITHSCORES]",
            "Lists the members of the first sorted set that no other has.",
        ),
        storing("zdiffstore", |cx, args, reply| store(Operation::Difference, cx, args, reply))
            .doc("destination numkeys key [key ...]", "Stores the difference of sorted sets."),
        combining("zinter", |cx, args, reply| show(Operation::Intersection, cx, args, reply))
            .doc(COMBINING, "Lists the members that all sorted sets have."),
        Command::read("zintercard", -3, zintercard).keys(Keys::counted(1)).doc(
            "numkeys key [key ...] [LIMIT limit]",
            "Counts the members that all sorted sets have.",
        ),
        storing("zinterstore", |cx, args, reply| store(Operation::Intersection, cx, args, reply))
            .doc(STORING, "Stores the intersection of sorted sets."),
        combining("zunion", |cx, args, reply| show(Operation::Union, cx, args, reply))
            .doc(COMBINING, "Lists the members that any sorted set has."),
        storing("zunionstore", |cx, args, reply| store(Operation::Union, cx, args, reply))
            .doc(STORING, "Stores the union of sorted sets."),
    ],
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Difference,
    Intersection,
    Union,
}

/// What a command does with its result.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Show,
    Store,
    Count,
}

#[derive(Clone, Copy)]
enum Aggregate {
    Sum,
    Min,
    Max,
    /// The sum of the weights alone.
    Count,
}

impl Parse for Aggregate {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        match Keyword::new(argument).as_bytes() {
            b"SUM" => Ok(Self::Sum),
            b"MIN" => Ok(Self::Min),
            b"MAX" => Ok(Self::Max),
            b"COUNT" => Ok(Self::Count),
            _ => Err(Error::SYNTAX),
        }
    }
}

impl Aggregate {
    fn of(self, so_far: f64, next: f64) -> f64 {
        match self {
            Self::Sum | Self::Count => nan_to_zero(so_far + next),
            Self::Min if next < so_far => next,
            Self::Max if next > so_far => next,
            Self::Min | Self::Max => so_far,
        }
    }
}

/// Infinity times zero, and the sum of opposite infinities, are zero by Redis's convention.
fn nan_to_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

type Scored<'a> = (Element<'a>, f64);

#[derive(Clone, Copy)]
struct Operand<'a> {
    /// `None` for a missing key.
    table: Option<&'a Table>,
    has_scores: bool,
    weight: f64,
}

impl<'a> Operand<'a> {
    fn fits(value: &Value) -> bool {
        matches!(value, Value::SortedSet(_) | Value::Set(_))
    }

    fn of(value: Option<&'a Value>) -> Self {
        let (table, has_scores) = match value {
            Some(Value::SortedSet(set)) => (Some(set.table()), true),
            Some(Value::Set(set)) => (Some(&**set), false),
            _ => (None, false),
        };
        Self { table, has_scores, weight: 1.0 }
    }

    fn len(self) -> usize {
        self.table.map_or(0, Table::len)
    }

    fn weighted(self, record: Record) -> f64 {
        self.weight * if self.has_scores { score_of(record) } else { 1.0 }
    }

    fn score(self, member: &[u8]) -> Option<f64> {
        let table = self.table?;
        Some(self.weighted(table.get(table.find(member)?)))
    }

    fn members(self) -> impl Iterator<Item = Scored<'a>> {
        let records = self.table.into_iter().flat_map(Table::iter);
        records.map(move |record| (record.key_element(), nan_to_zero(self.weighted(record))))
    }
}

/// `numkeys key [key ...]` and the options after them.
struct Query<'a> {
    operation: Operation,
    /// There is at least one. Unless the first is special, the smallest comes first, which is also
    /// the order in which Redis adds scores up.
    operands: Vec<Operand<'a>>,
    aggregate: Aggregate,
    /// Even if a later `AGGREGATE` has overridden it.
    names_count: bool,
    with_scores: bool,
    /// Zero for none.
    limit: usize,
}

impl<'a> Query<'a> {
    fn parse(
        operation: Operation,
        output: Output,
        cx: &'a mut Context,
        mut args: Args,
    ) -> Result<Self, Error> {
        let count @ 1.. = args.parse::<i64>()? else { return Err(no_keys(operation, output)) };
        let keys = usize::try_from(count).ok().and_then(|count| args.take(count));
        let mut operands = operands(cx, keys.ok_or(Error::SYNTAX)?, Operand::fits, Operand::of)?;

        let combines_scores = operation != Operation::Difference && output != Output::Count;
        let (mut aggregate, mut with_scores, mut limit) = (Aggregate::Sum, false, 0);
        let mut names_count = false;
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"WEIGHTS" if combines_scores && args.len() >= operands.len() => {
                    for operand in &mut operands {
                        operand.weight = parse_double(args.bytes()?)
                            .ok_or(Error::new("ERR weight value is not a float"))?;
                    }
                }
                b"AGGREGATE" if combines_scores => {
                    aggregate = args.parse()?;
                    names_count |= matches!(aggregate, Aggregate::Count);
                }
                b"WITHSCORES" if output == Output::Show => with_scores = true,
                b"LIMIT" if output == Output::Count => {
                    limit = args.at_least(0, Error::new("ERR LIMIT can't be negative"))?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        if let Aggregate::Count = aggregate {
            operands.iter_mut().for_each(|operand| operand.has_scores = false);
        }
        if operation != Operation::Difference {
            operands.sort_by_key(|operand| operand.len());
        }
        Ok(Self { operation, operands, aggregate, names_count, with_scores, limit })
    }

    /// The result, in the order of a sorted set.
    fn run(&self) -> Vec<Scored<'a>> {
        let mut result = match self.operation {
            Operation::Difference => self.difference(),
            Operation::Intersection => self.intersection().collect(),
            Operation::Union => self.union(),
        };
        // Adding zero makes the two zeros equal.
        result.sort_unstable_by(|a, b| {
            (a.1 + 0.0).total_cmp(&(b.1 + 0.0)).then_with(|| a.0.bytes().cmp(b.0.bytes()))
        });
        result
    }

    /// O(the smallest operand × operands).
    fn intersection(&self) -> impl Iterator<Item = Scored<'a>> {
        self.operands[0].members().filter_map(|(member, first)| {
            let add = |so_far, other: &Operand| {
                Some(self.aggregate.of(so_far, other.score(member.bytes())?))
            };
            Some((member, self.operands[1..].iter().try_fold(first, add)?))
        })
    }

    /// O(all members).
    fn union(&self) -> Vec<Scored<'a>> {
        let largest = self.operands.last().map_or(0, |operand| operand.len());
        let mut scores = HashMap::with_capacity_and_hasher(largest, ahash::RandomState::new());
        for (member, score) in self.operands.iter().flat_map(|operand| operand.members()) {
            let add = |(_, so_far): &mut Scored| *so_far = self.aggregate.of(*so_far, score);
            scores.entry(member.bytes()).and_modify(add).or_insert((member, score));
        }
        scores.into_values().collect()
    }

    /// O(all members): each other operand is searched or walked, whichever is less work.
    fn difference(&self) -> Vec<Scored<'a>> {
        let first = self.operands[0];
        let Some(table) = first.table else { return Vec::new() };
        let mut kept = vec![true; table.len()];
        for other in self.operands[1..].iter().filter_map(|operand| operand.table) {
            if other.len() < table.len() {
                let common = other.iter().filter_map(|record| table.find(record.key()));
                common.for_each(|position| kept[position] = false);
            } else {
                for (kept, record) in kept.iter_mut().zip(table.iter()) {
                    *kept = *kept && !other.contains(record.key());
                }
            }
        }
        first.members().zip(kept).filter_map(|(member, kept)| kept.then_some(member)).collect()
    }
}

fn no_keys(operation: Operation, output: Output) -> Error {
    let stem = match operation {
        Operation::Difference => "zdiff",
        Operation::Intersection => "zinter",
        Operation::Union => "zunion",
    };
    let suffix = match output {
        Output::Show => "",
        Output::Store => "store",
        Output::Count => "card",
    };
    format!("ERR at least 1 input key is needed for '{stem}{suffix}' command").into()
}

/// `ZDIFF`, `ZINTER` and `ZUNION`.
fn show(
    operation: Operation,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let query = Query::parse(operation, Output::Show, cx, args)?;
    let result = query.run();
    if !query.with_scores {
        reply.array(result.len());
        result.iter().for_each(|(member, _)| member.write(reply));
        return Ok(());
    }
    reply.pairs(result.len());
    for (member, score) in result {
        reply.pair();
        member.write(reply);
        reply.double(score);
    }
    Ok(())
}

/// Their `STORE` forms.
fn store(
    operation: Operation,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let destination = args.key()?;
    let query = Query::parse(operation, Output::Store, cx, args)?;
    let counts = query.names_count;
    let result: SortedSet =
        query.run().into_iter().map(|(member, score)| (member.bytes(), score)).collect();
    reply.count(result.len());
    // Older replicas and Valkey don't know `COUNT`, so they get the result itself.
    if counts && cx.keys.effects.is_recording() {
        if cx.keys.peek(destination).is_some() {
            cx.keys.record(&[b"DEL"], [destination]);
        }
        cx.record_members(destination, &result);
    }
    let event = match operation {
        Operation::Difference => "zdiffstore",
        Operation::Intersection => "zinterstore",
        Operation::Union => "zunionstore",
    };
    cx.store_result(destination, result, event);
    Ok(())
}

/// `ZINTERCARD numkeys key [key ...] [LIMIT limit]`.
fn zintercard(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let query = Query::parse(Operation::Intersection, Output::Count, cx, args)?;
    let limit = if query.limit == 0 { usize::MAX } else { query.limit };
    reply.count(query.intersection().take(limit).count());
    Ok(())
}
