//! The arguments of `XREAD` and `XREADGROUP`.

use std::ops::Range;
use std::time::Duration;

use crate::command::admin::wait::parse_millis;
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::store::{Clock, Millis};

/// Where the keys of a request are: in the first half of all that follows `STREAMS`.
pub fn keys(request: Request) -> Range<usize> {
    let mut at = 1;
    while let Some(word) = request.get(at) {
        at += match Keyword::new(word).as_bytes() {
            b"STREAMS" if (request.len() - at) % 2 == 1 => {
                return at + 1..at + 1 + (request.len() - at) / 2;
            }
            b"NOACK" => 1,
            b"BLOCK" | b"CLAIM" | b"COUNT" | b"MAXCOUNT" | b"MAXSIZE" => 2,
            b"GROUP" => 3,
            _ => break,
        };
    }
    0..0
}

pub struct Options<'a> {
    /// The group and the consumer.
    pub reader: Option<[&'a [u8]; 2]>,
    /// The most entries from each stream, and from all.
    pub count: usize,
    pub max_count: usize,
    /// No entry is begun once the reply has this many bytes, unless it is the first.
    pub max_size: usize,
    /// The inner `None` waits for ever.
    pub block: Option<Option<Duration>>,
    pub claim_idle: Option<Millis>,
    pub acknowledges: bool,
    pub keys: Args<'a>,
    pub ids: Args<'a>,
}

impl<'a> Options<'a> {
    pub fn parse(mut args: Args<'a>, in_group: bool, clock: Clock) -> Result<Self, Error> {
        let mut options = Self {
            reader: None,
            count: usize::MAX,
            max_count: usize::MAX,
            max_size: usize::MAX,
            block: None,
            claim_idle: None,
            acknowledges: true,
            keys: args,
            ids: args,
        };
        let group_only = |name: &str| {
            let text = "option is only supported by XREADGROUP. You called XREAD instead.";
            if in_group { Ok(()) } else { Err(Error::from(format!("ERR The {name} {text}"))) }
        };
        loop {
            match args.keyword().ok_or(Error::SYNTAX)?.as_bytes() {
                b"NOACK" => options.acknowledges = group_only("NOACK").map(|()| false)?,
                _ if args.is_empty() => return Err(Error::SYNTAX),
                b"STREAMS" => break,
                b"GROUP" if args.len() > 1 => {
                    group_only("GROUP")?;
                    options.reader = Some([args.bytes()?, args.bytes()?]);
                }
                b"COUNT" => options.count = positive(args.parse()?).unwrap_or(usize::MAX),
                b"MAXCOUNT" => {
                    options.max_count = positive(args.parse()?)
                        .ok_or(Error::new("ERR MAXCOUNT must be a positive integer"))?;
                }
                b"MAXSIZE" => {
                    options.max_size = positive(args.parse()?)
                        .ok_or(Error::new("ERR MAXSIZE must be a positive integer"))?;
                }
                b"BLOCK" => {
                    let timeout = parse_millis(args.bytes()?, clock)?;
                    options.block = Some((!timeout.is_zero()).then_some(timeout));
                }
                b"CLAIM" => {
                    group_only("CLAIM")?;
                    options.claim_idle = Some(parse_min_idle(args.bytes()?)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        let keys = args.take(args.len().div_ceil(2)).filter(|keys| keys.len() == args.len());
        (options.keys, options.ids) = (keys.ok_or_else(|| unbalanced(in_group))?, args);
        if in_group && options.reader.is_none() {
            return Err(Error::new("ERR Missing GROUP option for XREADGROUP"));
        }
        if options.count != usize::MAX && options.max_count < options.count {
            return Err(Error::new("ERR MAXCOUNT must be greater than or equal to COUNT"));
        }
        Ok(options)
    }
}

fn positive(number: i64) -> Option<usize> {
    usize::try_from(number).ok().filter(|&number| number > 0)
}

fn parse_min_idle(argument: &[u8]) -> Result<Millis, Error> {
    match parse_integer(argument) {
        None => Err(Error::new("ERR min-idle-time is not an integer or out of range")),
        Some(..0) => Err(Error::new("ERR min-idle-time must be a positive integer")),
        Some(millis) => Ok(millis),
    }
}

fn unbalanced(in_group: bool) -> Error {
    let (command, ids) =
        if in_group { ("xreadgroup", "ID or '>'") } else { ("xread", "ID, '+', or '$'") };
    let rule = format!("for each stream key an {ids} must be specified.");
    format!("ERR Unbalanced '{command}' list of streams: {rule}").into()
}
