//! `LCS`: the longest subsequence that two strings have in common.

mod table;
#[cfg(test)]
mod tests;

use self::table::{Match, Table};
use crate::command::prelude::*;
use crate::store::{Str, Typed, Value};

pub const FAMILY: Family = Family {
    group: "string",
    category: Category::STRING,
    commands: &[Command::read("lcs", -3, lcs).with(Flags::BULKY).keys(Keys::FIRST_TWO).doc(
        "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
        "Finds the longest subsequence that two strings have in common.",
    )],
};

#[derive(Default)]
struct Options {
    only_len: bool,
    indexes: bool,
    min_match_len: usize,
    with_match_len: bool,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"LEN" => options.only_len = true,
                b"IDX" => options.indexes = true,
                b"MINMATCHLEN" => options.min_match_len = args.parse::<i64>()?.max(0) as usize,
                b"WITHMATCHLEN" => options.with_match_len = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.only_len && options.indexes {
            return Err(Error::new(
                "ERR If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(options)
    }
}

/// `LCS key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]`. O(n · m / 64).
fn lcs(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    let values = cx.keys.get_all([args.key()?, args.key()?].into_iter());
    let (first, second) = (text_of(values[0])?, text_of(values[1])?);
    let options = Options::parse(args)?;
    let table = Table::new(first, second).ok_or(Error::new(
        "ERR the strings are too long for LCS: it would take too much time or memory",
    ))?;
    if options.only_len {
        reply.count(table.common_len());
    } else if options.indexes {
        write_matches(table.matches(), &options, reply);
    } else {
        let matches = table.matches();
        let parts = matches.iter().rev().flat_map(|found| &first[found.starts[0]..][..found.len]);
        reply.bulk(parts.copied().collect::<Vec<_>>());
    }
    limit.check(reply)
}

fn text_of(value: Option<&Value>) -> Result<&[u8], Error> {
    let Some(value) = value else { return Ok(b"") };
    Ok(Str::of(value).ok_or(Error::new("ERR The specified keys must contain string values"))?)
}

fn write_matches(mut matches: Vec<Match>, options: &Options, reply: &mut Reply) {
    let common_len = matches.iter().map(|found| found.len).sum();
    matches.retain(|found| found.len >= options.min_match_len);
    reply.map(2);
    reply.bulk("matches");
    reply.array(matches.len());
    for Match { starts, len } in matches {
        reply.array(2 + usize::from(options.with_match_len));
        for start in starts {
            reply.array(2);
            reply.count(start);
            reply.count(start + len - 1);
        }
        if options.with_match_len {
            reply.count(len);
        }
    }
    reply.bulk("len");
    reply.count(common_len);
}
