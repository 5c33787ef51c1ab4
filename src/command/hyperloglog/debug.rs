//! `PFDEBUG`, with which test suites look inside a value.

use super::format::{self, Encoding};
use super::sparse;
use crate::command::prelude::*;
use crate::store::Str;

/// `PFDEBUG <ENCODING | DECODE | GETREG | TODENSE> key`. O(registers).
pub fn pfdebug(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (subcommand, key) = (args.bytes()?, args.key()?);
    let text = cx.keys.edit::<Str>(key)?;
    let mut text = text.ok_or(Error::new("ERR The specified key does not exist"))?;
    let is_sparse = Encoding::of(&text)? == Encoding::Sparse;
    match Keyword::new(subcommand).as_bytes() {
        b"ENCODING" => reply.simple(if is_sparse { "sparse" } else { "dense" }),
        b"DECODE" if is_sparse => reply.bulk(describe_runs(&text)?),
        b"DECODE" => return Err(Error::new("ERR HLL encoding is not sparse")),
        name @ (b"GETREG" | b"TODENSE") => {
            if is_sparse {
                *text = Str::from_vec(format::to_dense(&text)?);
            }
            if name == b"GETREG" {
                let registers = Encoding::Dense.registers(&text)?;
                reply.array(registers.len());
                registers.iter().for_each(|&rank| reply.integer(rank.into()));
            } else {
                reply.flag(is_sparse);
            }
        }
        _ => return Err(Error::quoting("ERR Unknown PFDEBUG subcommand '", subcommand, "'")),
    }
    Ok(())
}

fn describe_runs(value: &[u8]) -> Result<String, Error> {
    let mut runs = Vec::new();
    sparse::for_each_run(value, |_, run| {
        runs.push(match (run.rank, run.size) {
            (0, 1) => format!("z:{}", run.len),
            (0, _) => format!("Z:{}", run.len),
            (rank, _) => format!("v:{rank},{}", run.len),
        });
    })?;
    Ok(runs.join(" "))
}
