//! A HyperLogLog as a string: `HYLL`, a byte for the encoding, three spare ones, the cached count in
//! eight, and the registers. The count is little-endian, and its top bit marks it as stale.
//!
//! A client can store any bytes. [`Encoding::of`] must have accepted those that the others here get.

use std::ops::Range;

use super::register::{Histogram, REGISTERS, Registers};
use super::{dense, estimate, sparse};
use crate::command::Error;

pub const HEADER: usize = sparse::START;
const ENCODING: usize = 4;
const COUNT: Range<usize> = 8..HEADER;
const STALE: u8 = 0x80;

/// Sparse, with a stale count, and one run of empty registers.
pub const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80\x7f\xff";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Dense = 0,
    Sparse = 1,
}

impl Encoding {
    #[inline]
    pub fn of(value: &[u8]) -> Result<Self, Error> {
        match value {
            [b'H', b'Y', b'L', b'L', 0, ..] if value.len() == HEADER + dense::LEN => {
                Ok(Self::Dense)
            }
            [b'H', b'Y', b'L', b'L', 1, ..] if value.len() >= HEADER => Ok(Self::Sparse),
            _ => Err(Error::new("WRONGTYPE Key is not a valid HyperLogLog string value.")),
        }
    }

    /// Raises each of the `registers` to its rank in `value`.
    pub fn merge_into(self, registers: &mut Registers, value: &[u8]) -> Result<(), Error> {
        match self {
            Self::Dense => dense::merge_into(registers, &value[HEADER..]),
            Self::Sparse => sparse::for_each_run(value, |first, run| {
                if run.rank > 0 {
                    let highest = &mut registers[first..first + run.len];
                    highest.iter_mut().for_each(|highest| *highest = run.rank.max(*highest));
                }
            })?,
        }
        Ok(())
    }

    pub fn registers(self, value: &[u8]) -> Result<Registers, Error> {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers, value)?;
        Ok(registers)
    }

    pub fn histogram(self, value: &[u8]) -> Result<Histogram, Error> {
        if self == Self::Dense {
            return Ok(estimate::histogram(&self.registers(value)?));
        }
        let mut histogram = [0; 64];
        sparse::for_each_run(value, |_, run| histogram[usize::from(run.rank)] += run.len as u32)?;
        Ok(histogram)
    }
}

pub fn cached_count(value: &[u8]) -> Option<u64> {
    let count = value[COUNT].first_chunk().filter(|count| count[7] & STALE == 0)?;
    Some(u64::from_le_bytes(*count))
}

pub fn cache_count(value: &mut [u8], count: u64) {
    value[COUNT].copy_from_slice(&count.to_le_bytes());
}

pub fn mark_stale(value: &mut [u8]) {
    value[COUNT.end - 1] |= STALE;
}

/// A dense value with these `registers`, and otherwise the header of `old`.
pub fn dense(old: &[u8], registers: &Registers) -> Vec<u8> {
    let mut value = Vec::with_capacity(HEADER + dense::LEN);
    value.extend_from_slice(&old[..HEADER]);
    value[ENCODING] = Encoding::Dense as u8;
    dense::append(registers, &mut value);
    value
}

pub fn to_dense(sparse: &[u8]) -> Result<Vec<u8>, Error> {
    Ok(dense(sparse, &Encoding::Sparse.registers(sparse)?))
}
