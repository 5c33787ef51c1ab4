//! The arguments of `DRAW` and `DRAWPOP`, and which of them go together.

use std::sync::LazyLock;
use std::time::Duration;

use ahash::RandomState;

use crate::command::sorted_set::range::{Bounds, By};
use crate::command::table::{Access, OptionKeys};
use crate::command::{Args, Error, Keyword};
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::sample::Draw;
use crate::store::{Kind, Millis};

/// The end of such a lease is still exact as a score.
const LONGEST_LEASE: Millis = 1 << 52;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Draw,
    Pop,
}

pub struct Options<'a> {
    pub key: &'a [u8],
    pub draw: Draw,
    pub weighted: bool,
    pub scores: Option<Bounds<'a>>,
    pub seed: Option<&'a [u8]>,
    pub offset: Option<usize>,
    pub with_values: bool,
    pub into: Option<Operand<'a>>,
    pub except: Option<Operand<'a>>,
    pub lease: Option<Lease<'a>>,
    /// The longest wait, if it may wait. The inner `None` is for ever.
    pub block: Option<Option<Duration>>,
    /// The bounds of `BYSCORE` as they were written.
    range: [&'a [u8]; 2],
}

/// A key that an option names.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub key: &'a [u8],
    words_after: usize,
}

#[derive(Clone, Copy)]
pub struct Lease<'a> {
    pub leases: Operand<'a>,
    pub millis: Millis,
}

/// Where the keys of a request's options stand. Routing and access checks ask the handler's own
/// parser, so a request has more keys exactly when the handler will use them.
pub fn other_keys(verb: Verb, request: Request) -> OptionKeys {
    let Ok(options) = Options::parse(verb, Args::new(request.split_at(1).1)) else {
        return [None; 2];
    };
    let place = |operand: Option<Operand>, access| {
        operand.map(|operand| (request.len() - 1 - operand.words_after, access))
    };
    let leases = place(options.lease.map(|lease| lease.leases), Access::READ_UPDATE);
    let mut keys =
        [place(options.except, Access::READ), place(options.into, Access::UPDATE).or(leases)];
    keys.sort_unstable_by_key(|key| key.map_or(usize::MAX, |(at, _)| at));
    keys
}

/// Whether a request is sure not to have `option`.
#[inline]
pub fn lacks(request: Request, option: &[u8]) -> bool {
    !request.iter().skip(3).any(|word| word.eq_ignore_ascii_case(option))
}

/// Reads one of the arguments of `option`.
pub fn argument_of<'a>(option: &Keyword, args: &mut Args<'a>) -> Result<&'a [u8], Error> {
    args.next().ok_or_else(|| Error::quoting("ERR ", option.as_bytes(), " lacks an argument"))
}

pub fn repeated(option: &Keyword) -> Error {
    Error::quoting("ERR ", option.as_bytes(), " is given twice")
}

pub fn unknown(option: &[u8]) -> Error {
    Error::quoting("ERR syntax error, unknown option '", option, "'")
}

impl<'a> Options<'a> {
    /// Refuses all that is wrong whatever the key holds.
    pub fn parse(verb: Verb, mut args: Args<'a>) -> Result<Self, Error> {
        let mut options = Self {
            key: args.key()?,
            draw: args.parse()?,
            weighted: false,
            scores: None,
            seed: None,
            offset: None,
            with_values: false,
            into: None,
            except: None,
            lease: None,
            block: None,
            range: [b""; 2],
        };
        while let Some(word) = args.next() {
            options.read(word, &mut args)?;
        }
        options.conflict(verb).map_or(Ok(options), |conflict| Err(Error::new(conflict)))
    }

    fn read(&mut self, word: &[u8], args: &mut Args<'a>) -> Result<(), Error> {
        let option = Keyword::new(word);
        let mut argument = || argument_of(&option, args);
        let was_given = match option.as_bytes() {
            b"WEIGHTED" => std::mem::replace(&mut self.weighted, true),
            b"WITHVALUES" => std::mem::replace(&mut self.with_values, true),
            b"BYSCORE" => {
                self.range = [argument()?, argument()?];
                self.scores
                    .replace(Bounds::parse(By::Score, self.range[0], self.range[1])?)
                    .is_some()
            }
            b"SEED" => self.seed.replace(argument()?).is_some(),
            b"OFFSET" => {
                let offset = parse_integer(argument()?).and_then(|offset| offset.try_into().ok());
                let offset = offset.ok_or(Error::new("ERR OFFSET must be an integer from 0 up"))?;
                self.offset.replace(offset).is_some()
            }
            b"INTO" => self.into.replace(Operand::read(&option, args)?).is_some(),
            b"EXCEPT" => self.except.replace(Operand::read(&option, args)?).is_some(),
            b"LEASE" => {
                let leases = Operand::read(&option, args)?;
                let millis = parse_integer(argument_of(&option, args)?);
                let millis = millis.filter(|millis| (1..=LONGEST_LEASE).contains(millis));
                let millis =
                    millis.ok_or(Error::new("ERR LEASE needs milliseconds from 1 to 2^52"))?;
                self.lease.replace(Lease { leases, millis }).is_some()
            }
            b"BLOCK" => {
                let millis = parse_integer(argument()?).and_then(|millis| millis.try_into().ok());
                let millis = millis.ok_or(Error::new("ERR BLOCK needs milliseconds from 0 up"))?;
                self.block.replace((millis > 0).then(|| Duration::from_millis(millis))).is_some()
            }
            _ => return Err(unknown(word)),
        };
        if was_given { Err(repeated(&option)) } else { Ok(()) }
    }

    fn conflict(&self, verb: Verb) -> Option<&'static str> {
        let (popping, repeating) = (verb == Verb::Pop, matches!(self.draw, Draw::Repeating(_)));
        let (seeded, paged) = (self.seed.is_some(), self.offset.is_some());
        let into_itself = self.into.is_some_and(|into| into.key == self.key);
        let leasing = self.lease.is_some();
        let leases_itself = self.lease.is_some_and(|lease| lease.leases.key == self.key);
        let needs_values = self.weighted || self.scores.is_some() || self.with_values;
        let conflicts = [
            (popping && repeating, "ERR value is out of range, must be positive"),
            (popping && paged, "ERR OFFSET can only be used with DRAW"),
            (!popping && self.into.is_some(), "ERR INTO can only be used with DRAWPOP"),
            (into_itself, "ERR INTO needs a destination other than the source"),
            (!popping && self.block.is_some(), "ERR BLOCK can only be used with DRAWPOP"),
            (!popping && leasing, "ERR LEASE can only be used with DRAWPOP"),
            (leasing && self.into.is_some(), "ERR LEASE can't be combined with INTO"),
            (leases_itself, "ERR LEASE needs a key other than the source"),
            (
                leasing && needs_values,
                "ERR LEASE is for sets, and can't be combined with WEIGHTED, BYSCORE or WITHVALUES",
            ),
            (seeded && self.weighted, "ERR SEED can't be combined with WEIGHTED"),
            (seeded && repeating, "ERR SEED can't be combined with a negative count"),
            (paged && !seeded, "ERR OFFSET needs SEED"),
        ];
        conflicts.into_iter().find_map(|(arises, text)| arises.then_some(text))
    }

    /// Refuses a key that can't be drawn from, or not with these options.
    pub fn check_kind(&self, kind: Kind) -> Result<(), Error> {
        let misfit = match kind {
            Kind::Str | Kind::List | Kind::Stream => return Err(Error::WRONG_TYPE),
            Kind::Set | Kind::Hash if self.weighted => "WRONGTYPE WEIGHTED needs a sorted set",
            Kind::Set | Kind::Hash if self.scores.is_some() => {
                "WRONGTYPE BYSCORE needs a sorted set"
            }
            Kind::Set if self.with_values => "WRONGTYPE WITHVALUES needs a hash or a sorted set",
            Kind::Hash | Kind::SortedSet if self.lease.is_some() => "WRONGTYPE LEASE needs a set",
            Kind::Set | Kind::Hash | Kind::SortedSet => return Ok(()),
        };
        Err(Error::new(misfit))
    }

    /// The keys that the options name.
    pub fn operands(&self) -> impl Iterator<Item = &'a [u8]> {
        let operands = [self.into, self.except, self.lease.map(|lease| lease.leases)];
        operands.into_iter().flatten().map(|operand| operand.key)
    }

    /// Hashes of all that decides whether there is a candidate, and whether a lease has ended.
    pub fn filters(&self) -> [u64; 2] {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let keys = (self.except.map(|other| other.key), self.lease.map(|lease| lease.leases.key));
        [HASHER.hash_one((keys, self.key, self.weighted, self.range)), HASHER.hash_one(keys)]
    }
}

impl<'a> Operand<'a> {
    fn read(option: &Keyword, args: &mut Args<'a>) -> Result<Self, Error> {
        Ok(Self { key: argument_of(option, args)?, words_after: args.len() })
    }
}
