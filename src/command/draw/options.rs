//! The arguments of `DRAW` and `DRAWPOP`, and which of them go together.

use crate::command::sorted_set::range::{Bounds, By};
use crate::command::{Args, Error, Keyword};
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::sample::Draw;
use crate::store::Kind;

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
    pub into: Option<Destination<'a>>,
}

#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub key: &'a [u8],
    words_after: usize,
}

/// Where the destination stands in a `DRAWPOP`. Routing and access checks ask the handler's own
/// parser, so a request has a second key exactly when the handler will use one.
pub fn destination_at(request: Request) -> Option<usize> {
    let options = Options::parse(Verb::Pop, Args::new(request.split_at(1).1)).ok()?;
    Some(request.len() - 1 - options.into?.words_after)
}

/// Whether a draw costs what it returns. A seed makes it look at every member.
pub fn lacks_seed(request: Request) -> bool {
    !request.iter().skip(3).any(|word| word.eq_ignore_ascii_case(b"SEED"))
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
                self.scores.replace(Bounds::parse(By::Score, argument()?, argument()?)?).is_some()
            }
            b"SEED" => self.seed.replace(argument()?).is_some(),
            b"OFFSET" => {
                let offset = parse_integer(argument()?).and_then(|offset| offset.try_into().ok());
                let offset = offset.ok_or(Error::new("ERR OFFSET must be an integer from 0 up"))?;
                self.offset.replace(offset).is_some()
            }
            b"INTO" => {
                let key = argument()?;
                self.into.replace(Destination { key, words_after: args.len() }).is_some()
            }
            _ => return Err(unknown(word)),
        };
        if was_given { Err(repeated(&option)) } else { Ok(()) }
    }

    fn conflict(&self, verb: Verb) -> Option<&'static str> {
        let (popping, repeating) = (verb == Verb::Pop, matches!(self.draw, Draw::Repeating(_)));
        let (seeded, paged) = (self.seed.is_some(), self.offset.is_some());
        let into_itself = self.into.is_some_and(|into| into.key == self.key);
        let conflicts = [
            (popping && repeating, "ERR value is out of range, must be positive"),
            (popping && paged, "ERR OFFSET can only be used with DRAW"),
            (!popping && self.into.is_some(), "ERR INTO can only be used with DRAWPOP"),
            (into_itself, "ERR INTO needs a destination other than the source"),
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
            Kind::Set | Kind::Hash | Kind::SortedSet => return Ok(()),
        };
        Err(Error::new(misfit))
    }
}
