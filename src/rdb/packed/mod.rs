//! The formats that hold a small collection inside one string: listpack, ziplist, zipmap, intset.
//!
//! All four are walked front to back, as a flat sequence of entries. A walk ends well only if it
//! used every byte and met as many entries as the header announced.

use super::Fault;
use super::format::Packing;
use super::input::{Entry, Input, split_off};
use crate::store::listpack::END_MARK;

#[cfg(test)]
mod tests;

/// In a ziplist or zipmap, says that a length is in the next four bytes.
const WIDE_LENGTH: u8 = 0xfe;

/// A walk over the entries of a packed string.
#[derive(Clone)]
pub(super) struct Entries<'a> {
    packing: Packing,
    /// What is left between the header and the end mark.
    rest: &'a [u8],
    /// Absent if the count didn't fit the header.
    announced: Option<usize>,
    seen: usize,
    /// Bytes per entry of an intset.
    width: u32,
}

impl<'a> Entries<'a> {
    pub(super) fn new(packing: Packing, bytes: &'a [u8]) -> Result<Self, Fault> {
        let mut entries = Self { packing, rest: bytes, announced: None, seen: 0, width: 0 };
        entries.read_header().map_err(|_| entries.invalid())?;
        Ok(entries)
    }

    /// How many entries to expect. Never more than there are bytes.
    pub(super) fn len_hint(&self) -> usize {
        self.announced.unwrap_or(0).min(self.rest.len())
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Entry<'a>>, Fault> {
        if self.rest.is_empty() {
            return match self.announced {
                Some(announced) if announced != self.seen => Err(self.invalid()),
                _ => Ok(None),
            };
        }
        let entry = match self.packing {
            Packing::Listpack => Entry::read(&mut self.rest).ok_or(INVALID_ENTRY),
            Packing::Ziplist => ziplist_entry(&mut self.rest),
            Packing::Zipmap => zipmap_entry(&mut self.rest, self.seen % 2 == 1),
            Packing::Intset => intset_entry(&mut self.rest, self.width),
        };
        self.seen += 1;
        entry.map(Some).map_err(|_| self.invalid())
    }

    /// The next entry, where it belongs with the one before and so must be there.
    #[inline]
    pub(super) fn partner(&mut self) -> Result<Entry<'a>, Fault> {
        self.next()?.ok_or_else(|| self.invalid())
    }

    fn read_header(&mut self) -> Result<(), Fault> {
        let size = self.rest.len();
        match self.packing {
            Packing::Intset => {
                self.width = u32::from_le_bytes(self.rest.array()?);
                self.announced = Some(u32::from_le_bytes(self.rest.array()?) as usize);
                return Ok(());
            }
            Packing::Zipmap => {
                let pairs = self.rest.byte()?;
                self.announced = (pairs < WIDE_LENGTH).then_some(usize::from(pairs) * 2);
            }
            Packing::Listpack | Packing::Ziplist => {
                if u32::from_le_bytes(self.rest.array()?) as usize != size {
                    return Err(self.invalid());
                }
                if self.packing == Packing::Ziplist {
                    let _offset_of_last_entry = self.rest.bytes(4)?;
                }
                let count = u16::from_le_bytes(self.rest.array()?);
                self.announced = (count < u16::MAX).then_some(count.into());
            }
        }
        match self.rest.split_off_last() {
            Some(&END_MARK) => Ok(()),
            _ => Err(self.invalid()),
        }
    }

    /// Stands in for any fault inside the string: running out of bytes in here doesn't mean that
    /// the file is cut short.
    fn invalid(&self) -> Fault {
        Fault::Invalid(match self.packing {
            Packing::Zipmap => "zipmap",
            Packing::Ziplist => "ziplist",
            Packing::Listpack => "listpack",
            Packing::Intset => "intset",
        })
    }
}

const INVALID_ENTRY: Fault = Fault::Invalid("entry");

fn ziplist_entry<'a>(rest: &mut &'a [u8]) -> Result<Entry<'a>, Fault> {
    let _size_of_previous_entry = narrow_or_wide_length(rest)?;
    let len = match rest.byte()? {
        tag @ 0x00..=0x3f => tag.into(),
        tag @ 0x40..=0x7f => u16::from_be_bytes([tag & 0x3f, rest.byte()?]).into(),
        0x80..=0xbf => u32::from_be_bytes(rest.array()?).into(),
        0xc0 => return rest.signed::<2>().map(Entry::Integer),
        0xd0 => return rest.signed::<4>().map(Entry::Integer),
        0xe0 => return rest.signed::<8>().map(Entry::Integer),
        0xf0 => return rest.signed::<3>().map(Entry::Integer),
        0xfe => return rest.signed::<1>().map(Entry::Integer),
        tag @ 0xf1..=0xfd => return Ok(Entry::Integer((tag - 0xf1).into())),
        _ => return Err(INVALID_ENTRY),
    };
    split_off(rest, len).map(Entry::Bytes)
}

/// Only a value, never a field, has unused bytes after it.
fn zipmap_entry<'a>(rest: &mut &'a [u8], is_value: bool) -> Result<Entry<'a>, Fault> {
    let len = narrow_or_wide_length(rest)?;
    let unused = if is_value { rest.byte()? } else { 0 };
    let entry = split_off(rest, len.into())?;
    rest.bytes(unused.into())?;
    Ok(Entry::Bytes(entry))
}

fn narrow_or_wide_length(rest: &mut &[u8]) -> Result<u32, Fault> {
    match rest.byte()? {
        END_MARK => Err(INVALID_ENTRY),
        WIDE_LENGTH => rest.array().map(u32::from_le_bytes),
        len => Ok(len.into()),
    }
}

fn intset_entry(rest: &mut &[u8], width: u32) -> Result<Entry<'static>, Fault> {
    Ok(Entry::Integer(match width {
        2 => rest.signed::<2>()?,
        4 => rest.signed::<4>()?,
        8 => rest.signed::<8>()?,
        _ => return Err(INVALID_ENTRY),
    }))
}
