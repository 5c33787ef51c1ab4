//! Lengths and strings, the two primitives that the rest of the format is made of.
//!
//! They are read through [`Input`], so that a file and a payload in memory share one parser.

use super::format::length_tag::{BITS_14, BITS_32, BITS_64};
use super::{Fault, Refusal, lzf};
/// An element of any packed string.
pub(super) use crate::store::listpack::Element as Entry;

/// A source of bytes that are lent, not copied.
pub(super) trait Input {
    /// The next `len` bytes. `len` is untrusted.
    fn bytes(&mut self, len: u64) -> Result<&[u8], Fault>;

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        self.bytes(N as u64)?.first_chunk().copied().ok_or(Fault::Truncated)
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, Fault> {
        self.array().map(|[byte]| byte)
    }

    /// A little-endian two's complement integer of `N` bytes, from 1 to 8.
    #[inline]
    fn signed<const N: usize>(&mut self) -> Result<i64, Fault> {
        let mut wide = [0; 8];
        wide[8 - N..].copy_from_slice(&self.array::<N>()?);
        Ok(i64::from_le_bytes(wide) >> (64 - 8 * N))
    }

    #[inline]
    fn length(&mut self) -> Result<u64, Fault> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline]
    fn length_from(&mut self, first: u8) -> Result<u64, Fault> {
        Ok(match first {
            0..BITS_14 => first.into(),
            BITS_14..BITS_32 => u16::from_be_bytes([first - BITS_14, self.byte()?]).into(),
            BITS_32 => u32::from_be_bytes(self.array()?).into(),
            BITS_64 => u64::from_be_bytes(self.array()?),
            _ => return Err(Fault::Invalid("length")),
        })
    }

    /// Reads a string up to where its bytes begin.
    #[inline]
    fn string_header(&mut self) -> Result<StringHeader, Fault> {
        Ok(match self.byte()? {
            0xc0 => StringHeader::Integer(self.signed::<1>()?),
            0xc1 => StringHeader::Integer(self.signed::<2>()?),
            0xc2 => StringHeader::Integer(self.signed::<4>()?),
            0xc3 => StringHeader::Compressed { stored_len: self.length()?, len: self.length()? },
            first => StringHeader::Plain { len: self.length_from(first)? },
        })
    }

    #[inline]
    fn skip_string(&mut self) -> Result<(), Fault> {
        match self.string_header()? {
            StringHeader::Integer(_) => Ok(()),
            StringHeader::Plain { len } | StringHeader::Compressed { stored_len: len, .. } => {
                self.bytes(len).map(drop)
            }
        }
    }

    /// Replaces the contents of `out` with the next string.
    #[inline]
    fn copy_string(&mut self, out: &mut Vec<u8>) -> Result<(), Fault> {
        out.clear();
        match self.string_header()? {
            StringHeader::Plain { len } => out.extend_from_slice(self.bytes(len)?),
            StringHeader::Integer(number) => {
                out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            }
            StringHeader::Compressed { stored_len, len } => {
                lzf::decompress(self.bytes(stored_len)?, len, out)?;
            }
        }
        Ok(())
    }
}

pub(super) enum StringHeader {
    Plain {
        len: u64,
    },
    /// Stands for its decimal digits. No bytes follow.
    Integer(i64),
    Compressed {
        stored_len: u64,
        len: u64,
    },
}

impl Input for &[u8] {
    #[inline]
    fn bytes(&mut self, len: u64) -> Result<&[u8], Fault> {
        split_off(self, len)
    }
}

/// As [`Input::bytes`], but the result outlives the borrow of `input`.
#[inline]
pub(super) fn split_off<'a>(input: &mut &'a [u8], len: u64) -> Result<&'a [u8], Fault> {
    match usize::try_from(len).ok().and_then(|len| input.split_off(..len)) {
        Some(bytes) => Ok(bytes),
        None => Err(Fault::Truncated),
    }
}

/// Room for one string that isn't stored as it reads. Allocates only to decompress.
pub(super) struct Scratch {
    digits: itoa::Buffer,
    expanded: Vec<u8>,
    max_expanded: usize,
}

impl Scratch {
    pub(super) fn new(max_expanded: usize) -> Self {
        Self { digits: itoa::Buffer::new(), expanded: Vec::new(), max_expanded }
    }

    /// Takes the next string off `input`.
    #[inline]
    pub(super) fn read<'s, 'i: 's>(&'s mut self, input: &mut &'i [u8]) -> Result<&'s [u8], Fault> {
        match input.string_header()? {
            StringHeader::Plain { len } => split_off(input, len),
            StringHeader::Integer(number) => Ok(self.digits.format(number).as_bytes()),
            StringHeader::Compressed { len, .. } if len > self.max_expanded as u64 => {
                Err(Refusal::TOO_LARGE.into())
            }
            StringHeader::Compressed { stored_len, len } => {
                lzf::decompress(input.bytes(stored_len)?, len, &mut self.expanded)?;
                Ok(&self.expanded)
            }
        }
    }

    #[inline]
    pub(super) fn spell<'s>(&'s mut self, entry: Entry<'s>) -> &'s [u8] {
        match entry {
            Entry::Bytes(bytes) => bytes,
            Entry::Integer(number) => self.digits.format(number).as_bytes(),
        }
    }
}
