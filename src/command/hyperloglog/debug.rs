//! `PFDEBUG` and `PFSELFTEST`, which test suites use.

use super::format::{self, Encoding};
use super::register::{REGISTERS, Sighting};
use super::write::raise_all;
use super::{estimate, sparse};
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

/// `PFSELFTEST`. It grows one value through both encodings, beside plain registers.
pub fn pfselftest(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    /// Six standard errors.
    const TOLERANCE: f64 = 0.05;
    let (mut text, mut registers, mut added) = (Str::from_slice(format::EMPTY), [0; REGISTERS], 0);
    for total in [1, 10, 100, 1000, 10_000, 100_000_u32] {
        let sightings = (added..total).map(|number| Sighting::of(&number.to_le_bytes()));
        for Sighting { register, rank } in sightings.clone() {
            registers[register] = rank.max(registers[register]);
        }
        raise_all(&mut &mut text, sightings, cx.config.hll_sparse_max_bytes)?;
        added = total;
        let encoding = Encoding::of(&text)?;
        if encoding.registers(&text)? != registers {
            return Err(format!("TESTFAILED wrong registers after {total} elements").into());
        }
        let count = estimate::count(&encoding.histogram(&text)?);
        if (count as f64 / f64::from(total) - 1.0).abs() > TOLERANCE {
            return Err(format!("TESTFAILED an estimate of {count} for {total} elements").into());
        }
    }
    reply.ok();
    Ok(())
}
