//! Which bits a request may name.

use crate::command::prelude::*;
use crate::resp::number::parse_integer;

/// Whether padding a string up to this bit is too brief to hold anyone up.
pub fn is_near(offset: i64) -> bool {
    const NEAR_BYTES: i64 = 16 << 20;
    (0..NEAR_BYTES * 8).contains(&offset)
}

/// Reads the offsets of bits.
#[derive(Clone, Copy)]
pub struct Offsets {
    /// The length of the longest string.
    max_len: usize,
    on_stand_ins: bool,
}

impl Offsets {
    pub fn of(cx: &Context) -> Self {
        /// No string is longer than a snapshot can hold, with a field that begins in its last byte.
        const MAX_LEN: usize = u32::MAX as usize - size_of::<u64>();
        // A replay repeats what was allowed then, under whatever setting.
        let allowed = if cx.keys.clock.expiring { cx.config.proto_max_bulk_len } else { MAX_LEN };
        Self { max_len: allowed.min(MAX_LEN), on_stand_ins: cx.on_stand_ins }
    }

    /// The bit that is `argument` steps of `width` bits into a string.
    #[inline]
    pub fn parse(self, argument: &[u8], width: usize) -> Result<usize, Error> {
        /// Any string that is longer fails the same commands, as it is no number.
        const STAND_IN_BITS: usize = 64 * 8;
        let offset = parse_integer(argument)
            .and_then(|steps| usize::try_from(steps).ok()?.checked_mul(width))
            .filter(|offset| offset / 8 < self.max_len)
            .ok_or(Error::new("ERR bit offset is not an integer or out of range"))?;
        Ok(if self.on_stand_ins { offset.min(STAND_IN_BITS) } else { offset })
    }
}
