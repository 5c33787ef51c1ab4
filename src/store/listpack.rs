//! The elements of a listpack, which is how Redis packs strings and integers into one buffer.
//!
//! Each is a tag, its contents, and its own size, for walking backwards. Here they are only walked
//! forwards. Reading is checked, so it is safe on any bytes.

use crate::resp::number::parse_integer;

/// A listpack begins with its size in four bytes, and the number of its elements in two.
pub const HEADER_LEN: usize = 6;
pub const END_MARK: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element<'a> {
    Bytes(&'a [u8]),
    /// Stands for its decimal digits.
    Integer(i64),
}

impl<'a> Element<'a> {
    /// The shortest form of `text`, which is shorter than 4 GB.
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        parse_integer(text).map_or(Self::Bytes(text), Self::Integer)
    }

    /// Takes the next element off `rest`. `None` if that is empty or damaged.
    #[inline]
    pub fn read(rest: &mut &'a [u8]) -> Option<Self> {
        let before = rest.len();
        let element = match *rest.split_off_first()? {
            tag @ 0x00..=0x7f => Self::Integer(tag.into()),
            tag @ 0x80..=0xbf => Self::Bytes(rest.split_off(..usize::from(tag & 0x3f))?),
            tag @ 0xc0..=0xdf => {
                // Shifting up and back drops the tag and extends the sign of the 13 bits that remain.
                let bits = i16::from_be_bytes([tag, *rest.split_off_first()?]);
                Self::Integer((bits << 3 >> 3).into())
            }
            tag @ 0xe0..=0xef => {
                let len = u16::from_be_bytes([tag & 0x0f, *rest.split_off_first()?]);
                Self::Bytes(rest.split_off(..usize::from(len))?)
            }
            0xf0 => {
                let len = signed(rest, 4)? as u32;
                Self::Bytes(rest.split_off(..len as usize)?)
            }
            0xf1 => Self::Integer(signed(rest, 2)?),
            0xf2 => Self::Integer(signed(rest, 3)?),
            0xf3 => Self::Integer(signed(rest, 4)?),
            0xf4 => Self::Integer(signed(rest, 8)?),
            _ => return None,
        };

        // The size has seven bits to a byte. How many bytes that takes can't be computed: for sizes
        // such as 16383, some releases put a zero in front and others don't.
        let (size, mut trailer) = ((before - rest.len()) as u64, 0);
        while trailer < size {
            trailer = (trailer << 7) | u64::from(rest.split_off_first()? & 0x7f);
        }
        (trailer == size).then_some(element)
    }

    /// The same for one that must be an integer.
    #[inline]
    pub fn read_integer(rest: &mut &[u8]) -> Option<i64> {
        if let Element::Integer(number) = Element::read(rest)? { Some(number) } else { None }
    }

    /// How many bytes [`write`](Self::write) appends.
    #[inline]
    pub fn encoded_len(self) -> usize {
        let size = self.head().1 + self.contents().len();
        size + trailer_len(size)
    }

    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        let ((head, head_len), contents) = (self.head(), self.contents());
        out.extend_from_slice(&head.to_le_bytes()[..head_len]);
        out.extend_from_slice(contents);
        let size = head_len + contents.len();
        let last = trailer_len(size) - 1;
        out.push((size >> (7 * last)) as u8);
        out.extend((0..last).rev().map(|place| (size >> (7 * place)) as u8 | 0x80));
    }

    /// The bytes before any string's contents, from the lowest up, and how many they are.
    #[inline]
    fn head(self) -> (u128, usize) {
        let short = |tag: u16, bits: u16| ((tag | bits).swap_bytes().into(), 2);
        let long = |tag: u128, number: i64, len: usize| (tag | (number as u128) << 8, 1 + len);
        match self {
            Self::Integer(number @ 0..0x80) => (number as u128, 1),
            Self::Integer(number @ -0x1000..0x1000) => short(0xc000, number as u16 & 0x1fff),
            Self::Integer(number @ -0x8000..0x8000) => long(0xf1, number, 2),
            Self::Integer(number @ -0x80_0000..0x80_0000) => long(0xf2, number, 3),
            Self::Integer(number @ -0x8000_0000..0x8000_0000) => long(0xf3, number, 4),
            Self::Integer(number) => long(0xf4, number, 8),
            Self::Bytes(bytes) => match bytes.len() {
                len @ ..0x40 => (0x80 | len as u128, 1),
                len @ ..0x1000 => short(0xe000, len as u16),
                len => long(0xf0, len as i64, 4),
            },
        }
    }

    #[inline]
    fn contents(self) -> &'a [u8] {
        if let Self::Bytes(bytes) = self { bytes } else { &[] }
    }
}

#[inline]
fn trailer_len(size: usize) -> usize {
    size.ilog2() as usize / 7 + 1
}

/// A little-endian two's complement integer of `len` bytes, from 1 to 8.
#[inline]
fn signed(rest: &mut &[u8], len: usize) -> Option<i64> {
    let mut wide = [0; 8];
    wide[8 - len..].copy_from_slice(rest.split_off(..len)?);
    Some(i64::from_le_bytes(wide) >> (64 - 8 * len))
}
