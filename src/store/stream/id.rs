//! The ids of entries.

use std::fmt;

use crate::resp::Reply;

/// Usually a time in milliseconds, and a number among the entries of that millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub millis: u64,
    pub sequence: u64,
}

impl StreamId {
    /// No entry has this one.
    pub const ZERO: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub const fn new(millis: u64, sequence: u64) -> Self {
        Self { millis, sequence }
    }

    pub fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    /// As clients write it.
    pub fn text(self) -> IdText {
        let (mut text, mut digits) = (IdText { bytes: [b'-'; 41], len: 0 }, itoa::Buffer::new());
        let millis = digits.format(self.millis).as_bytes();
        text.bytes[..millis.len()].copy_from_slice(millis);
        let start = millis.len() + 1;
        let sequence = digits.format(self.sequence).as_bytes();
        text.len = start + sequence.len();
        text.bytes[start..text.len].copy_from_slice(sequence);
        text
    }

    pub fn write(self, reply: &mut Reply) {
        reply.bulk(self.text());
    }
}

impl From<StreamId> for u128 {
    fn from(id: StreamId) -> Self {
        Self::from(id.millis) << 64 | Self::from(id.sequence)
    }
}

impl From<u128> for StreamId {
    fn from(number: u128) -> Self {
        Self::new((number >> 64) as u64, number as u64)
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}-{}", self.millis, self.sequence)
    }
}

pub struct IdText {
    bytes: [u8; 41],
    len: usize,
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
