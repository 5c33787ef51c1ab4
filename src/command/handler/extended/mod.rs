//! The x87's 80-bit floating point, in software.
//!
//! Redis adds floats as C's `long double`, so on x86-64 `0.1 + 0.2` prints as `0.3`. This reads,
//! adds and prints the same on every machine.

mod digits;
mod parse;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Neg;

use rustc_apfloat::ieee::X87DoubleExtended as X87;
use rustc_apfloat::{Float, Round};

use crate::command::{Error, Parse};

/// How many decimal places are printed, before trailing zeros are dropped.
const PLACES: usize = 17;

/// Never NaN.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Extended(X87);

impl Extended {
    pub const ZERO: Self = Self(X87::ZERO);

    pub fn largest() -> Self {
        Self(X87::largest())
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    pub fn plus(self, other: Self) -> Result<Self, Error> {
        Some(Self((self.0 + other.0).value))
            .filter(|sum| sum.is_finite())
            .ok_or(Error::new("ERR increment would produce NaN or Infinity"))
    }

    /// The number of thousandths, rounded up. Saturates.
    pub fn thousandths(self) -> i128 {
        let product = (self.0 * X87::from_u128(1000).value).value;
        product.to_i128_r(128, Round::TowardPositive, &mut true).value
    }

    /// The magnitude of a finite number, as an integer and the power of two that scales it.
    fn parts(self) -> (u64, i32) {
        const BIAS: i32 = 16383 + 63;
        let bits = self.0.to_bits();
        (bits as u64, ((bits >> 64) as i32 & 0x7fff).max(1) - BIAS)
    }
}

impl Neg for Extended {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Parse for Extended {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        parse::number(argument).map(Self).ok_or(Error::NOT_A_FLOAT)
    }
}

/// As C's `%.17Lf`, without trailing zeros and without a sign on zero.
impl fmt::Display for Extended {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const ONE: u128 = 10_u128.pow(PLACES as u32);
        let sign = if self.0.is_negative() { "-" } else { "" };
        if !self.is_finite() {
            return write!(f, "{sign}inf");
        }
        let (significand, exponent) = self.parts();
        if exponent >= 0 {
            let whole = digits::times_power(&significand.to_string(), 2, exponent.unsigned_abs());
            return write!(f, "{sign}{whole}");
        }
        let units = halve_rounding(u128::from(significand) * ONE, exponent.unsigned_abs());
        match (units / ONE, units % ONE) {
            (0, 0) => f.write_str("0"),
            (whole, 0) => write!(f, "{sign}{whole}"),
            (whole, fraction) => {
                write!(f, "{sign}{whole}.{}", format!("{fraction:0PLACES$}").trim_end_matches('0'))
            }
        }
    }
}

/// `number / 2^times` to the nearest integer, ties to even. The number is below 2^126, and `times`
/// is positive.
fn halve_rounding(number: u128, times: u32) -> u128 {
    let times = times.min(127);
    (number + (1 << (times - 1)) - 1 + (number >> times & 1)) >> times
}
